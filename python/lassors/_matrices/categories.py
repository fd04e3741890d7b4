"""The levels of a categorical column of pandas, polars or Arrow, and each row's code."""

import sys
from typing import Any

import numpy as np

from lassors._checks.numbers import is_instance, is_missing
from lassors._checks.types import Array


def read_levels(name: str, column: Any) -> tuple[list[Any], Array]:
    """The levels as built-in values, in the categories' order, and the codes."""
    if is_instance(column, "polars", "Series"):
        levels, codes = _of_polars(column)
    elif not is_instance(column, "pandas", "Series"):
        levels, codes = _of_arrow(column)
    elif is_instance(column.dtype, "pandas", "CategoricalDtype"):
        levels, codes = column.array.categories.tolist(), column.array.codes
    else:
        levels, codes = _of_arrow(sys.modules["pyarrow"].array(column.array))
    if len(codes) and codes.min() < 0:
        raise ValueError(
            f"X has a missing value (NaN) at row {np.argmax(codes < 0)}, column '{name}'; give the "
            "nulls a level of their own, or drop their rows"
        )
    return [_built_in(level) for level in levels], codes


def _of_polars(column: Any) -> tuple[list[Any], Array]:
    """A `Categorical` shares its categories with other columns, and sorts as text. So its levels
    are the values that it holds, in that order."""
    polars = sys.modules["polars"]
    if column.dtype != polars.Enum:
        column = column.cast(polars.String)
        column = column.cast(polars.Enum(column.drop_nulls().unique().sort()))
    codes = column.to_physical().cast(polars.Int32).fill_null(-1)
    return column.dtype.categories.to_list(), codes.to_numpy()


def _of_arrow(column: Any) -> tuple[list[Any], Array]:
    """Each chunk has a dictionary of its own, which may repeat a value or hold a null."""
    places: dict[Any, int] = {}
    codes = [np.empty(0, np.int32)]
    for chunk in getattr(column, "chunks", [column]):
        values = chunk.dictionary.to_pylist()
        known = [-1 if is_missing(one) else places.setdefault(one, len(places)) for one in values]
        indices = chunk.indices.cast("int32").fill_null(-1).to_numpy()
        codes.append(np.array([*known, -1], np.int32)[indices])
    return list(places), np.concatenate(codes)


def _built_in(level: Any) -> Any:
    """An interval, a date or any other object stands as its text, which any pickle can hold."""
    value = level.item() if isinstance(level, np.generic) else level
    return value if type(value) in (bool, int, float, str, bytes) else str(level)
