"""X in whatever form it came, ready for the core. The core checks the values as it reads them."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lassors import _lassors
from lassors._numbers import (
    LARGEST,
    SMALLEST,
    is_instance,
    is_sparse,
    place,
    to_array,
    to_float64,
    to_numeric,
)
from lassors._resources import default_threads, require_memory
from lassors._types import Array, Floats, Ints, MatrixKind, MatrixLike

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LONGEST_SIDE = 2**31 - 1

# The least that a fit holds for each row and each column, whatever X stores.
_BYTES_A_LINE = 64
_STORED = frozenset(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8)))


class Coefficients(NamedTuple):
    """One row of coefficients a fit, in CSR form."""

    indptr: Ints
    indices: Ints
    values: Floats

    def to_scipy(self, n_columns: int) -> "csr_array[np.float64, tuple[int, int]]":
        from scipy.sparse import csr_array

        shape = (len(self.indptr) - 1, n_columns)
        return csr_array((self.values, self.indices, self.indptr), shape=shape, copy=True)


class Design(NamedTuple):
    """`data` is an array that the core reads in place, canonical CSC, an operator or Dask array."""

    kind: MatrixKind
    data: Any
    shape: tuple[int, int]
    names: Array | None

    def open(self) -> AbstractContextManager[_lassors.Matrix]:
        data = self.data
        if self.kind == "dense":
            return nullcontext(_lassors.Matrix.dense(data))
        if self.kind == "sparse":
            parts = data.data, data.indices, data.indptr
            return nullcontext(_lassors.Matrix.sparse(*parts, self.shape[0]))
        if self.kind == "operator":
            from lassors._operator import wrap

            return nullcontext(_lassors.Matrix.operator(wrap(data)))
        from lassors._distributed import open_matrix

        return open_matrix(data)

    def times(
        self, coef: Coefficients, *, rows: Ints | None = None, n_threads: int | None = None
    ) -> Floats:
        """`X[rows] @ coef.T`. Rows are given only for an X that a fit has already checked."""
        n_rows = self.shape[0] if rows is None else len(rows)
        require_memory(8 * n_rows * (len(coef.indptr) - 1), "predicting every row at every alpha")
        try:
            if self.kind == "dask":
                from lassors._distributed import predict

                chosen = self.data if rows is None else self.data[rows]
                return predict(chosen, coef.to_scipy(self.shape[1]))
            with self.open() as matrix:
                threads = n_threads or default_threads()
                return _lassors.predict(
                    matrix, *coef, n_threads=threads, rows=rows, check=rows is None
                )
        except _lassors.BadEntry as error:
            raise self.explain(error) from None

    def explain(self, error: _lassors.BadEntry) -> ValueError:
        kind, row, column = error.args
        where = place("X", (row, column), self.names)
        if kind == "tiny":
            name = where.partition(", ")[2]
            return ValueError(f"X varies by less than {SMALLEST:g} in {name}; rescale it")
        if kind == "huge":
            return ValueError(f"X has a value over {LARGEST:g} in size at {where}; rescale it")
        what = "a missing value (NaN)" if kind == "nan" else "infinity"
        return ValueError(f"X has {what} at {where}")


def check_design(X: MatrixLike) -> Design:
    """Reads no value of a numeric array, and copies it only if the core cannot use it in place."""
    names = None
    if type(X) is not np.ndarray:
        if isinstance(X, Design):  # the estimators check X once, and fit it many times
            return X
        if hasattr(type(X), "columns") or hasattr(X, "columns"):
            from lassors._frames import split_frame

            X, names = split_frame(X)
        if is_sparse(X):
            from lassors._sparse import to_csc

            shape = _check_shape(X.shape)
            return Design("sparse", to_csc(X), shape, names)
        if is_instance(X, "scipy.sparse.linalg", "LinearOperator"):
            return _held_elsewhere("operator", X)
        if is_instance(X, "dask.array", "Array"):
            if np.isnan(X.shape).any():
                raise ValueError("X has chunks of unknown size; call X.compute_chunk_sizes()")
            return _held_elsewhere("dask", X)
        given, X = type(X).__name__, to_array("X", X)
        if X.ndim == 0:
            raise TypeError(
                "X must be an array, a sparse matrix, a data frame, a LinearOperator or a "
                f"Dask array; got {given}"
            )
    shape = _check_shape(X.shape)
    return Design("dense", _in_place(X), shape, names)


def _held_elsewhere(kind: MatrixKind, X: Any) -> Design:
    shape = _check_shape(X.shape)
    if X.dtype is not None and X.dtype.kind not in "biuf":
        raise TypeError(f"X must hold real numbers, but has dtype {X.dtype}")
    return Design(kind, X, shape, None)


def _in_place(X: Array) -> Array:
    if X.dtype not in _STORED:
        if X.dtype != np.bool_:
            numeric = to_numeric("X", X)
            return to_float64("X", X) if numeric is X else numeric
        X = X.view(np.uint8)
    flags = X.flags
    if flags.aligned and (flags.c_contiguous or flags.f_contiguous):
        return X
    require_memory(X.nbytes, "a contiguous copy of X")
    return X.copy(order="K")


def _check_shape(shape: tuple[int, ...]) -> tuple[int, int]:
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
