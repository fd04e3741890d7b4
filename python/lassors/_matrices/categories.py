"""The levels of a categorical or text column of pandas, polars or Arrow, and each row's code."""

import sys
from typing import Any, NamedTuple

import numpy as np

from lassors._checks.numbers import is_instance, is_missing
from lassors._checks.types import Array


class Levels(NamedTuple):
    levels: list[Any]  # built-in values, and last None if any row is missing
    codes: Array
    is_ordered: bool = False
    text_of: str | None = None  # the library, where the column was text


def read_levels(column: Any) -> Levels:
    """In the categories' order."""
    if is_instance(column, "polars", "Series"):
        levels, codes = _of_polars(column)
        is_ordered = column.dtype == sys.modules["polars"].Enum
    elif is_instance(getattr(column, "dtype", None), "pandas", "CategoricalDtype"):
        levels, codes = column.array.categories.tolist(), column.array.codes
        is_ordered = column.dtype.ordered
    else:
        if is_instance(column, "pandas", "Series"):
            column = sys.modules["pyarrow"].array(column.array)
        (levels, codes), is_ordered = _of_arrow(column), column.type.ordered
    return Levels(*_with_missing([built_in(level) for level in levels], codes), bool(is_ordered))


def read_text(column: Any) -> Levels | None:
    """Sorted. None where the column holds something other than text, or nothing."""
    if is_instance(column, "polars", "Series"):
        if column.dtype != sys.modules["polars"].String:
            return None
        library, (levels, codes) = "polars", _of_polars(column)
    elif is_instance(column, "pandas", "Series"):
        try:
            codes, values = column.factorize()
        except TypeError:  # lists cannot be hashed
            return None
        library, levels = "pandas", values.tolist()
    elif "string" in str(getattr(column, "type", "")):
        library, (levels, codes) = "pyarrow", _of_arrow(column.dictionary_encode())
    else:
        return None
    if not levels or not all(isinstance(level, str) for level in levels):
        return None
    order = sorted(range(len(levels)), key=levels.__getitem__)
    ranks = np.append(np.argsort(order), -1).astype(np.int32)
    return Levels(*_with_missing([str(levels[k]) for k in order], ranks[codes]), text_of=library)


def _with_missing(levels: list[Any], codes: Array) -> tuple[list[Any], Array]:
    if codes.min() >= 0:
        return levels, codes
    return [*levels, None], np.where(codes < 0, np.int32(len(levels)), codes.astype(np.int32))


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


def built_in(level: Any) -> Any:
    """An interval, a date or any other object stands as its text, which any pickle can hold."""
    value = level.item() if isinstance(level, np.generic) else level
    return value if type(value) in (bool, int, float, str, bytes) else str(level)
