"""From a data frame to its values and column names."""

import sys
from collections import Counter
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from lassors._checks.numbers import is_instance, to_numeric
from lassors._checks.resources import require_memory
from lassors._checks.types import Array


def split_frame(X: Any) -> tuple[Any, Array | None]:
    """An array or sparse matrix, with NaN for nulls, and the names. Other objects pass through."""
    if is_instance(X, "narwhals", "DataFrame"):
        X = X.to_native()
    if is_instance(X, "pyarrow", "RecordBatch"):
        X = sys.modules["pyarrow"].Table.from_batches([X])
    if is_instance(X, "pyarrow", "Table"):
        _names(X.column_names)  # narwhals has its own words for a repeated name
    if is_instance(X, "pandas", "DataFrame"):
        names = _names(X.columns)
        values = _whole_pandas(X)
        if values is not None:
            return values, names
        X = X.set_axis(names, axis="columns")
    # narwhals is dropping its support for Dask, and warns of that.
    is_dask = is_instance(X, "dask.dataframe", "DataFrame")
    frame = None if is_dask else nw.from_native(X, pass_through=True)
    if is_dask or isinstance(frame, nw.LazyFrame):
        raise TypeError(
            "X is a lazy frame; collect it first, or for a Dask frame pass "
            "X.to_dask_array(lengths=True)"
        )
    if not isinstance(frame, nw.DataFrame):
        return X, None
    names = _names(frame.columns)
    try:
        dtypes = frame.schema.dtypes()
    except NotImplementedError as error:  # narwhals does not know every Arrow type
        raise TypeError(f"X has a column of type {error}; cast it to plain numbers") from error
    if set(dtypes) in ({nw.Float64()}, {nw.Float32()}, {nw.Int8()}, {nw.UInt8()}):
        whole = frame.to_numpy()
        if whole.dtype.kind != "O":
            return whole, names
    require_memory(8 * len(frame) * len(names), "converting X to float64")
    values = np.empty(frame.shape, order="F")
    for j, (name, dtype) in enumerate(zip(names, dtypes, strict=True)):
        values[:, j] = _column(frame.get_column(name), dtype)
    return values, names


def _names(columns: Any) -> Array:
    names = [str(column) for column in columns]
    if len(set(names)) < len(names):
        repeated, times = Counter(names).most_common(1)[0]
        raise ValueError(f"X has {times} columns named '{repeated}'; names must be unique")
    return np.array(names, dtype=object)


def _whole_pandas(X: Any) -> Any:
    """All values at once, where one kind of storage holds them: no copy, and no loop."""
    dtypes = set(X.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return X.to_numpy(dtype=None if len(dtypes) == 1 else _common_float(dtypes))
    if all(is_instance(dtype, "pandas", "SparseDtype") for dtype in dtypes) and all(
        dtype.kind in "biuf" and dtype.fill_value == 0 for dtype in dtypes
    ):
        # Left to itself, pandas makes objects of booleans beside numbers.
        common = _common_float({dtype.subtype for dtype in dtypes})
        return X.astype(sys.modules["pandas"].SparseDtype(common, 0)).sparse.to_coo()
    return None


def _common_float(dtypes: set[np.dtype[Any]]) -> type[np.floating[Any]]:
    """float32 where NumPy, and so scikit-learn, would join the columns as that."""
    return np.float32 if dtypes and np.result_type(*dtypes) == np.float32 else np.float64


def _column(series: Any, dtype: Any) -> Array:
    if dtype.is_numeric() or dtype == nw.Boolean:
        # Arrow refuses to round an integer over 2**53, so NumPy converts those.
        numbers = series if dtype in (nw.Int64, nw.UInt64) else series.cast(nw.Float64)
        if numbers.null_count():  # libraries differ in what they turn a null into
            return np.where(numbers.is_null().to_numpy(), np.nan, numbers.fill_null(0).to_numpy())
        values: Array = numbers.to_numpy()
        return values
    if dtype in (nw.Object, nw.Unknown):
        return to_numeric("X", np.asarray(series.to_native()), series.name)
    if dtype == nw.String:
        if series.null_count() == len(series):  # a column of None alone counts as text
            return np.full(len(series), np.nan)
        what = "text"
    else:
        what = "dates or times" if dtype.is_temporal() else f"values of type {dtype}"
    raise TypeError(
        f"X must hold real numbers, but column '{series.name}' has {what}; "
        "encode it as numbers or drop it"
    )
