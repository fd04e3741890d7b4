"""A frame of several kinds of columns, read one column at a time.

Numbers go to a dense part, or to one for each dtype. Sparse columns, and an indicator for each
level of a categorical or text one, go to one sparse part. So the memory taken follows the frame's
own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from lassors._checks.numbers import is_instance, to_numeric
from lassors._checks.resources import require_memory
from lassors._checks.types import Array
from lassors._matrices.categories import Levels, read_levels, read_text
from lassors._matrices.dense import DenseDesign, missing_as_nan
from lassors._matrices.design import Design, Factor, Part
from lassors._matrices.names import check_names
from lassors._matrices.runs import Run, indicators, sparse_part
from lassors._matrices.stack import joined
from lassors._matrices.tables.columns import level_labels

_FLOAT64 = np.dtype(np.float64)
# The dtypes that the core reads in place, and that hold a column with no null.
_NARROW = {nw.Boolean: np.uint8, nw.UInt8: np.uint8, nw.Int8: np.int8, nw.Float32: np.float32}

# One array is quicker to fit than a stack, and worth this many bytes or this many times the memory.
_SMALL_COPY, _MOST_GROWTH = 1 << 20, 3


class _Dense(NamedTuple):
    series: Any
    dtype: Any  # in narwhals
    storage: np.dtype[Any]  # the narrowest that would do
    column: int


def is_sparse_dtype(dtype: Any) -> bool:
    """Of a pandas column of numbers whose unstored entries are 0."""
    if not is_instance(dtype, "pandas", "SparseDtype") or dtype.kind not in "biuf":
        return False
    return isinstance(dtype.fill_value, int | float | np.generic) and bool(dtype.fill_value == 0)


def is_worth_splitting(n_rows: int, dtypes: Sequence[np.dtype[Any]], common: np.dtype[Any]) -> bool:
    """Whether dense columns of these dtypes would grow too much as one array."""
    joined = len(dtypes) * common.itemsize
    apart = sum(dtype.itemsize for dtype in dtypes)
    return n_rows * joined > _SMALL_COPY and joined > _MOST_GROWTH * apart


def read_columns(frame: Any, dtypes: Sequence[Any], takes_categories: bool) -> Design:
    names: list[str] = []
    dense, sparse, factors = [], [], []
    for name, dtype in zip(frame.columns, dtypes, strict=True):
        series, start = frame.get_column(name), len(names)
        if takes_categories and (found := _levels(series, dtype)) is not None:
            sparse.append(indicators(start, len(found.levels), found.codes))
            factors.append(Factor(name, start, found.levels, found.is_ordered, found.text_of))
            names += [f"{name}[{label}]" for label in level_labels(found.levels)]
            continue
        names.append(name)
        if is_sparse_dtype(getattr(native := series.to_native(), "dtype", None)):
            rows, values = native.array.sp_index.to_int_index().indices, native.array.sp_values
            sparse.append(Run(start, np.array([len(rows)]), rows, values))
        else:
            narrow = _NARROW.get(type(dtype))
            storage = _FLOAT64 if narrow is None or series.null_count() else np.dtype(narrow)
            dense.append(_Dense(series, dtype, storage, start))
    check_names([*names, *(factor.name for factor in factors)])
    parts = _dense_parts(len(frame), dense)
    if sparse:
        parts.append(sparse_part(len(frame), sparse))
    return joined(parts, np.array(names, dtype=object), factors)


def _levels(series: Any, dtype: Any) -> Levels | None:
    if isinstance(dtype, (nw.Categorical, nw.Enum)):
        return read_levels(series.to_native())
    may_be_text = isinstance(dtype, (nw.String, nw.Object, nw.Unknown))
    return read_text(series.to_native()) if may_be_text else None


def _dense_parts(n_rows: int, columns: list[_Dense]) -> list[Part]:
    is_split = is_worth_splitting(n_rows, [column.storage for column in columns], _FLOAT64)
    by_storage: dict[np.dtype[Any], list[_Dense]] = {}
    for column in columns:
        by_storage.setdefault(column.storage if is_split else _FLOAT64, []).append(column)
    parts = []
    for storage, members in by_storage.items():
        require_memory(storage.itemsize * n_rows * len(members), f"converting X to {storage}")
        values = np.empty((n_rows, len(members)), storage, order="F")
        for j, member in enumerate(members):
            values[:, j] = _numbers(member)
        parts.append(Part(DenseDesign(values), np.array([member.column for member in members])))
    return parts


def _numbers(column: _Dense) -> Array:
    series, dtype = column.series, column.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        # Arrow refuses to round an integer over 2**53, so NumPy converts those.
        is_ready = column.storage != _FLOAT64 or type(dtype) in (nw.Int64, nw.UInt64, nw.Float64)
        numbers = series if is_ready else series.cast(nw.Float64)
        if numbers.null_count():  # libraries differ in what they turn a null into
            return np.where(numbers.is_null().to_numpy(), np.nan, numbers.fill_null(0).to_numpy())
        values: Array = numbers.to_numpy()
        return values
    if dtype in (nw.String, nw.Unknown) and series.null_count() == len(series):
        return np.full(len(series), np.nan)  # a column of None alone has no type of number
    if dtype in (nw.Object, nw.Unknown) or _holds_objects(series.to_native()):
        return to_numeric("X", missing_as_nan(np.asarray(series.to_native())), series.name)
    what = "dates or times" if dtype.is_temporal() else f"values of type {dtype}"
    raise TypeError(
        f"X must hold real numbers, but column '{series.name}' has "
        f"{'text' if dtype == nw.String else what}; encode it as numbers or drop it"
    )


def _holds_objects(column: Any) -> bool:
    """narwhals calls such a column text by its first entries alone."""
    return is_instance(column, "pandas", "Series") and column.dtype == object
