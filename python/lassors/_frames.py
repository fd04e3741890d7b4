"""From a data frame to its values and column names."""

from collections import Counter
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np

from lassors._numbers import is_instance, to_numeric
from lassors._resources import require_memory
from lassors._types import Array


def split_frame(X: Any) -> tuple[Any, Array | None]:
    """An array or sparse matrix, with NaN for nulls, and the names. Other objects pass through."""
    if is_instance(X, "pandas", "DataFrame"):
        names = _names(X.columns)
        values = _whole_pandas(X)
        if values is not None:
            return values, names
        X = X.set_axis(names, axis="columns")
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(
            "X is a lazy frame; collect it first, or for a Dask frame pass "
            "X.to_dask_array(lengths=True)"
        )
    if not isinstance(frame, nw.DataFrame):
        return X, None
    names = _names(frame.columns)
    dtypes = frame.schema.dtypes()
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
        return X.to_numpy(dtype=None if len(dtypes) == 1 else np.float64)
    if all(is_instance(dtype, "pandas", "SparseDtype") for dtype in dtypes) and all(
        dtype.kind in "biuf" and dtype.fill_value == 0 for dtype in dtypes
    ):
        return X.sparse.to_coo()
    return None


def _column(series: Any, dtype: Any) -> Array:
    if dtype.is_numeric() or dtype == nw.Boolean:
        floats = series.cast(nw.Float64)
        if floats.null_count():  # libraries differ in what they turn a null into
            return np.where(floats.is_null().to_numpy(), np.nan, floats.fill_null(0).to_numpy())
        values: Array = floats.to_numpy()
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
