"""X as the rest of the package sees it. The core checks the values as it reads them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.numbers import LARGEST, SMALLEST, place
from lassors._checks.resources import default_threads, require_memory
from lassors._checks.types import Array, Floats, Ints, MatrixKind
from lassors._matrices.tables.columns import Category
from lassors._matrices.tables.schema import Schema

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LONGEST_SIDE = 2**31 - 1

# The least that a fit holds for each row and each column, whatever X stores.
_BYTES_A_LINE = 64


class Coefficients(NamedTuple):
    """Rows of coefficients in CSR form: one a fit, or with K outputs, K a fit."""

    indptr: Ints
    indices: Ints
    values: Floats

    @classmethod
    def from_dense(cls, coef: Array) -> "Coefficients":
        """Of a vector, or of each row of a matrix."""
        if coef.ndim == 1:
            (columns,) = coef.nonzero()
            ends, values = np.array([0, len(columns)]), coef[columns]
        else:
            rows, columns = coef.nonzero()
            ends, values = np.searchsorted(rows, np.arange(len(coef) + 1)), coef[rows, columns]
        return cls(ends.astype(np.int64), columns.astype(np.int64), values.astype(np.float64))

    def cut(self, start: int, stop: int) -> "Coefficients":
        """The rows from `start` up to `stop`."""
        ends = self.indptr[start : stop + 1]
        stored = slice(ends[0], ends[-1])
        return Coefficients(ends - ends[0], self.indices[stored], self.values[stored])

    def by_fit(self, n_outputs: int) -> Iterator["Coefficients"]:
        starts = range(0, len(self.indptr) - 1, n_outputs)
        return (self.cut(start, start + n_outputs) for start in starts)

    def support(self) -> Ints:
        """The columns that any row uses."""
        return np.flatnonzero(np.bincount(self.indices)).astype(np.int64, copy=False)

    def to_dense(self, n_columns: int) -> Floats:
        sizes = self.indptr[1:] - self.indptr[:-1]
        require_memory(8 * len(sizes) * n_columns, "a dense array of all the coefficients")
        coef = np.zeros((len(sizes), n_columns))
        coef[np.arange(len(sizes)).repeat(sizes), self.indices] = self.values
        return coef

    def to_scipy(self, n_columns: int) -> "csr_array[np.float64, tuple[int, int]]":
        from scipy.sparse import csr_array

        shape = (len(self.indptr) - 1, n_columns)
        return csr_array((self.values, self.indices, self.indptr), shape=shape, copy=True)


class Span(Protocol):
    """A raw column or an interaction, whose columns lie side by side."""

    @property
    def name(self) -> str: ...
    @property
    def start(self) -> int: ...
    @property
    def stop(self) -> int: ...


class Factor(NamedTuple):
    """A categorical column, whose levels' indicators lie side by side from `start` on."""

    name: str
    start: int
    levels: list[Any]  # the last is None, if any row is missing
    is_ordered: bool = False
    text_of: str | None = None  # the frame's library, where the column was text

    @property
    def stop(self) -> int:
        return self.start + len(self.levels)


class Part(NamedTuple):
    """A matrix, and the columns of the whole that it holds."""

    design: "Design"
    columns: Ints


class Placement(NamedTuple):
    """Where each of a model's columns lies in another X, or -1, and whether that holds `2 - x`."""

    columns: Ints
    turned: Array

    def move(self, coef: Coefficients) -> tuple[Coefficients, Floats]:
        """The coefficients of the other X, and what each row of them adds to its intercept."""
        n_rows = len(coef.indptr) - 1
        rows = np.arange(n_rows).repeat(np.diff(coef.indptr))
        columns, turned = self.columns[coef.indices], self.turned[coef.indices]
        shifts = np.bincount(rows[turned], 2 * coef.values[turned], n_rows).astype(np.float64)
        order = np.lexsort((columns, rows))
        order = order[columns[order] >= 0]
        ends = np.searchsorted(rows[order], np.arange(n_rows + 1)).astype(np.int64)
        values = np.where(turned, -coef.values, coef.values)
        return Coefficients(ends, columns[order], values[order]), shifts


class Design(ABC):
    """One kind of X. Making one checks its shape and dtype, and reads no value."""

    kind: ClassVar[MatrixKind]
    # Whether its columns can be read, and not only multiplied.
    has_columns: ClassVar[bool] = True
    # The predictions of a path are made a few alphas at a time, to bound their memory.
    piece_bytes: ClassVar[int] = 8 << 20

    factors: Sequence[Factor] = ()
    # Whether any column holds genotypes, whose calls may be missing.
    has_calls = False
    # A mask of the columns whose names are made up, where others have names.
    unnamed: Array | None = None
    # Set where `times` takes the coefficients of a model that was fitted on other columns.
    placement: Placement | None = None
    # Set where a fit has described the raw columns, with the keywords that it did so under.
    learned: Schema | None = None
    table_options: Mapping[str, Any] = {}

    def __init__(self, X: Any, names: Array | None = None) -> None:
        self.shape = check_shape(X.shape)
        self.data = self._prepare(X)
        self.names = names

    @property
    def schema(self) -> Schema:
        """How its columns come from the raw ones."""
        if self.learned is not None:
            return self.learned
        described = [Category(one.name, one.start, one.levels) for one in self.factors]
        return Schema(self.shape[1], self.names, described)

    @property
    def spans(self) -> Sequence[Span]:
        """All that has levels, terms or a missing indicator, and then the interactions."""
        return self.factors if self.learned is None else self.learned.built

    @abstractmethod
    def _prepare(self, X: Any) -> Any:
        """X in the form that the core takes, copied only if it must be."""

    @abstractmethod
    def open(self) -> AbstractContextManager[_lassors.Matrix]:
        """X for the core."""

    def parts(self) -> Sequence[Part]:
        """The matrices that X is made of. None is a stack."""
        return [Part(self, np.arange(self.shape[1]))]

    def filled(self, fills: Floats) -> Self:
        """X with these values, one a column, for its missing calls. NaN keeps a variant's mean."""
        return self

    def take(self, rows: Ints) -> Any:
        """Those rows, as a matrix of the same kind."""
        return self.data[rows]

    def times(
        self, coef: Coefficients, *, rows: Ints | None = None, n_threads: int | None = None
    ) -> Floats:
        """`X[rows] @ coef.T`. Rows are given only for an X that a fit has already checked."""
        n_rows = self.shape[0] if rows is None else len(rows)
        require_memory(8 * n_rows * (len(coef.indptr) - 1), "predicting every row at every alpha")
        try:
            if self.placement is None:
                return self._times(coef, rows, n_threads)
            moved, shifts = self.placement.move(coef)
            products = self._times(moved, rows, n_threads)
            products += shifts
            return products
        except _lassors.BadEntry as error:
            raise self.explain(error) from None

    def times_dense(self, coef: Array, n_threads: int | None = None) -> Floats:
        """`times`, for a vector of coefficients or a matrix with one in each row."""
        return self.times(Coefficients.from_dense(coef), n_threads=n_threads)

    def linear(
        self,
        coef: Coefficients,
        intercept: Floats,
        *,
        rows: Ints | None = None,
        n_threads: int | None = None,
    ) -> Floats:
        """The linear predictors of k fits: (n, k), or (n, K, k) where `intercept` is (k, K)."""
        eta = self.times(coef, rows=rows, n_threads=n_threads)
        eta += intercept.ravel()
        if intercept.ndim == 1:
            return eta
        return eta.reshape(len(eta), *intercept.shape).swapaxes(1, 2)

    def _times(self, coef: Coefficients, rows: Ints | None, n_threads: int | None) -> Floats:
        with self.open() as matrix:
            threads = n_threads or default_threads()
            return _lassors.predict(matrix, *coef, n_threads=threads, rows=rows, check=rows is None)

    def explain(self, error: _lassors.BadEntry) -> ValueError:
        kind, row, column = error.args
        where = place("X", (row, column), self.names)
        if kind == "tiny":
            name = where.partition(", ")[2]
            return ValueError(f"X varies by less than {SMALLEST:g} in {name}; rescale it")
        if kind == "huge":
            return ValueError(f"X has a value over {LARGEST:g} in size at {where}; rescale it")
        if kind != "nan":
            return ValueError(f"X has infinity at {where}")
        is_table = self.learned is not None or self.factors
        advice = "; a fit with missing='impute' fills it in" if is_table else ""
        return ValueError(f"X has a missing value (NaN) at {where}{advice}")


def check_dtype(X: Any) -> None:
    """Of an X whose values are held elsewhere, and so cannot be converted."""
    if X.dtype is not None and X.dtype.kind not in "biuf":
        raise TypeError(f"X must hold real numbers, but has dtype {X.dtype}")


def check_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2:
        hint = "; use X.reshape(-1, 1) for one column, or X.reshape(1, -1) for one row"
        raise ValueError(
            f"X must have 2 dimensions, but has shape {shape}{hint if len(shape) == 1 else ''}"
        )
    n_rows, n_columns = int(shape[0]), int(shape[1])
    for length, unit in ((n_columns, "columns"), (n_rows, "rows")):
        if length == 0:
            raise ValueError(f"X has no {unit}: its shape is {shape}")
        if length > LONGEST_SIDE:
            raise ValueError(f"X has {length:,} {unit}; the limit is {LONGEST_SIDE:,}")
    require_memory(_BYTES_A_LINE * (n_rows + n_columns), "an X with this many rows and columns")
    return n_rows, n_columns
