"""Where scikit-learn's contract asks more of X, y, weights and folds than the functions do."""

import inspect
import numbers
from contextlib import suppress
from typing import Any, Self

import numpy as np
import sklearn
from sklearn.utils import check_array, column_or_1d

from lassors._checks.numbers import is_instance, to_array
from lassors._checks.types import Array, Floats, Fold, MatrixLike
from lassors._checks.vectors import check_weights, one_dimensional
from lassors._matrices.assembled import Assembled
from lassors._matrices.design import Design
from lassors._matrices.frame_columns import is_sparse_dtype
from lassors._matrices.kinds import check_design
from lassors._matrices.names import original_names

SKLEARN_VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))


class _Header:
    """A frame's shape and names, in the interchange protocol."""

    def __init__(self, shape: tuple[int, int], names: Array) -> None:
        self.shape, self.names = shape, names

    def __dataframe__(self) -> Self:
        return self

    def column_names(self) -> Array:
        return self.names


def with_names(X: MatrixLike, design: Design) -> MatrixLike:
    """X, or a stand-in whose column names scikit-learn can read.

    Before 1.9 it reads those of pandas and of the interchange protocol, which polars 2 lacks.
    """
    if design.names is None or SKLEARN_VERSION >= (1, 9) or is_instance(X, "pandas", "DataFrame"):
        return X
    if isinstance(X, Assembled):
        return X
    names = original_names(design.names, design.factors)
    return _Header((design.shape[0], len(names)), names)


def read_design(X: MatrixLike, *, takes_categories: bool = True) -> Design:
    """`check_design`. An X that scikit-learn refuses too gets its error's class and words."""
    try:
        return check_design(X, takes_categories=takes_categories)
    except (TypeError, ValueError) as ours:
        if type(X) in (np.ndarray, list) or is_instance(X, "pandas", "DataFrame"):
            try:
                check_array(X, ensure_all_finite=False)
            except (TypeError, ValueError) as theirs:
                kind = ValueError if isinstance(theirs, ValueError) else TypeError
                raise kind(f"{ours}\nIn scikit-learn's words: {theirs}") from None
            except OverflowError:
                raise ours from None
        raise


def read_drop_in_design(X: MatrixLike) -> Design:
    """`read_design`, and any other frame that scikit-learn's Lasso takes, with the values it sees.

    It makes numbers of categories, digits and dates, allows names to repeat, and collects a Dask
    frame. The three functions make indicators of categories, and refuse the rest.
    """
    if _has_nan_for_zero(X):
        with suppress(ValueError):  # other versions of pandas take those entries as missing
            return _as_scikit_learn_reads(X)
    try:
        return read_design(X, takes_categories=False)
    except (TypeError, ValueError) as ours:
        if not hasattr(type(X), "columns"):
            raise
        try:
            return _as_scikit_learn_reads(X)
        except Exception:  # each library of frames has its own errors
            raise ours from None


def _has_nan_for_zero(X: MatrixLike) -> bool:
    """Whether X is like what `from_spmatrix` makes of floats in pandas 3.0: all columns are sparse,
    and entries that are not stored show as NaN. That version's `to_coo` reads them as 0 again."""
    if not is_instance(X, "pandas", "DataFrame"):
        return False
    dtypes = set(X.dtypes)
    if not all(is_instance(dtype, "pandas", "SparseDtype") for dtype in dtypes):
        return False
    fills = [dtype.fill_value for dtype in dtypes if not is_sparse_dtype(dtype)]
    return bool(fills) and all(isinstance(fill, float) and np.isnan(fill) for fill in fills)


def _as_scikit_learn_reads(X: MatrixLike) -> Design:
    values = check_array(X, "csc", dtype=[np.float64, np.float32], ensure_all_finite=False)
    columns = X.column_names if hasattr(type(X), "column_names") else X.columns
    design = check_design(values)
    design.names = np.array(list(map(str, columns)), dtype=object)
    return design


def read_target(y: object, n_rows: int) -> Array:
    """y as a vector of any dtype, with scikit-learn's warning where it came as a column."""
    array = to_array("y", y)
    if array.shape == (n_rows, 1):
        column_or_1d(np.empty((1, 1)), warn=True)
    return one_dimensional("y", array, n_rows)


def read_weights(sample_weight: object, n_rows: int) -> Floats | None:
    """As in scikit-learn, one number weights every row alike."""
    if isinstance(sample_weight, numbers.Real):
        check_weights([sample_weight], 1)
        return None
    return None if sample_weight is None else check_weights(sample_weight, n_rows)


def scorer_takes_weights(scorer: Any) -> bool:
    """Whether it, or the metric that `make_scorer` wrapped, has `sample_weight` or `**kwargs`."""
    try:
        parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters
    except (TypeError, ValueError):  # a compiled function need not have a signature
        return False
    takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    return takes_any or "sample_weight" in parameters


def split(splitter: Any, design: Design, y: Array, **metadata: object) -> list[Fold]:
    """The splitter's folds, drawn once."""
    # scikit-learn's own splitters only count the rows of X, yet would copy a sparse one to CSR.
    counts_only = type(splitter).__module__.startswith("sklearn.")
    X = np.empty((design.shape[0], 0)) if counts_only else design.data
    return list(splitter.split(X, y, **metadata))
