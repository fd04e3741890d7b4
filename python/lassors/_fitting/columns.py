"""The arguments that hold a value for each column: by name, and spread over its levels and terms.

What these functions return has an entry for each coefficient, and is still to be checked.
"""

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lassors._checks.numbers import is_instance, to_array
from lassors._checks.scalars import to_float
from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.design import Design
from lassors._matrices.names import origins


def spread_numbers(name: str, value: Any, design: Design, default: float) -> object:
    """A dict may leave columns at the default."""
    if not isinstance(value, Mapping):
        return spread(name, value, design)
    numbers = [to_float(f"{name}[{key!r}]", entry) for key, entry in value.items()]
    return np.array([*numbers, default])[positions(name, value, design)]


def spread(name: str, value: Any, design: Design) -> object:
    """A series by name, or anything else by position, with an entry a column or one a level."""
    if is_instance(value, "pandas", "Series", "DataFrame") and _holds_names(value.index, design):
        found = positions(name, value.index, design)
        if found.min() < 0:
            assert design.names is not None
            column = design.names[found.argmin()]
            raise ValueError(f"{name} is indexed by name, but has no entry for column '{column}'")
        return value.iloc[found]
    if not design.spans:
        return value
    array, origin = to_array(name, value), origins(design.spans, design.shape[1])
    if array.ndim == 0 or len(array) == len(origin):
        return array
    if len(array) != origin[-1] + 1:
        counted = ", with its interactions last" if design.schema.interactions else ""
        raise ValueError(
            f"{name} must have an entry for each of the {origin[-1] + 1} columns of X{counted}, or "
            f"for each of the {len(origin)} that its levels and terms make; got {len(array)}"
        )
    return array[origin]


def spread_bounds(value: Any, design: Design) -> object:
    """Pairs by name, or a pair of whatever `spread_numbers` takes. What is given for a column
    leaves its missing indicator free: nothing says on which side of the rest those rows lie."""
    if is_instance(value, "pandas", "Series") and _holds_names(value.index, design):
        spread("bounds", value, design)  # refuses a series that lacks a column
        value = value.to_dict()
    if isinstance(value, Mapping):
        pairs = [_pair(key, entry) for key, entry in value.items()]
        found = positions("bounds", value, design)
        found[_unnamed_indicators(value, design)] = -1
        return np.array([*pairs, (-np.inf, np.inf)])[found].T
    pair = list(value) if isinstance(value, np.ndarray) and value.ndim else value
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        return value
    sides = zip(("lower", "upper"), pair, (-np.inf, np.inf), strict=True)
    return [
        None if side is None else _spread_side(f"bounds ({word})", side, design, default)
        for word, side, default in sides
    ]


def _spread_side(name: str, side: Any, design: Design, no_limit: float) -> object:
    limits = spread_numbers(name, side, design, no_limit)
    if not len(design.schema.indicators) or np.ndim(limits) != 1:  # type: ignore[arg-type]
        return limits
    if isinstance(side, Mapping):
        free = _unnamed_indicators(side, design)
    elif is_instance(side, "pandas", "Series") and _holds_names(side.index, design):
        free = _unnamed_indicators(side.index, design)
    else:
        free = [] if len(side) == design.shape[1] else design.schema.indicators.tolist()
    freed = to_array(name, limits).astype(object)
    freed[free] = no_limit
    return freed


def _unnamed_indicators(labels: Iterable[Any], design: Design) -> list[int]:
    """The missing indicators that have no entry under their own names."""
    assert design.names is not None
    named = set(map(str, labels))
    return [j for j in design.schema.indicators.tolist() if design.names[j] not in named]


def spread_start(value: Any, design: Design, n_outputs: int) -> object:
    """`coef_init`. With K outputs, a frame's columns match by name, and a dict holds K numbers."""
    name = "coef_init"
    if n_outputs == 1:
        return spread_numbers(name, value, design, 0.0)
    if isinstance(value, Mapping):
        starts = [_numbers(f"{name}[{key!r}]", entry, n_outputs) for key, entry in value.items()]
        return np.array([*starts, np.zeros(n_outputs)])[positions(name, value, design)].T
    table = value if is_instance(value, "pandas", "DataFrame") else to_array(name, value)
    if table.ndim != 2 or len(table) != n_outputs:
        return value
    return to_array(name, spread(name, table.T, design)).T


def positions(name: str, labels: Iterable[Any], design: Design) -> Ints:
    """For each column, the place of its name among the labels, or -1.

    A level, a term or an indicator that is not named has its raw column's place.
    """
    if design.names is None:
        raise ValueError(f"{name} is given by name, but X has no names; pass feature_names")
    columns: dict[str, int | slice] = {label: j for j, label in enumerate(design.names)}
    columns |= {span.name: slice(span.start, span.stop) for span in design.spans}
    found, seen = np.full(design.shape[1], -1, np.int64), set()
    for position, label in enumerate(map(str, labels)):
        if (place := columns.get(label)) is None:
            raise ValueError(f"{name} has an entry for '{label}', which is not a column of X")
        if label in seen:
            raise ValueError(f"{name} has more than one entry for column '{label}'")
        seen.add(label)
        if isinstance(place, int):
            found[place] = position
        else:
            found[place][found[place] < 0] = position
    return found


def gather(values: Array, design: Design) -> Array:
    """A new array with an entry a raw column, unless the levels of one differ. Beside a missing
    indicator such an entry could mean other bounds."""
    if design.spans and not len(design.schema.indicators):
        origin = origins(design.spans, len(values))
        gathered: Array = values[np.diff(origin, prepend=-1) > 0]
        if np.array_equal(gathered[origin], values):
            return gathered
    return values.copy()


def _holds_names(index: Any, design: Design) -> bool:
    # The index that pandas makes up names nothing, also where the columns are numbered.
    if design.names is None or (is_instance(index, "pandas", "RangeIndex") and index.start == 0):
        return False
    known = {*design.names, *(span.name for span in design.spans)}
    return not known.isdisjoint(map(str, index))


def _pair(key: object, entry: Any) -> Floats:
    if np.shape(np.asarray(entry, dtype=object)) != (2,):
        raise TypeError(f"bounds[{key!r}] must be a pair (lower, upper); got {reprlib.repr(entry)}")
    return _numbers(f"bounds[{key!r}]", entry, 2)


def _numbers(name: str, entry: Any, length: int) -> Floats:
    """From that many numbers, or from one for all."""
    given = np.asarray(entry, dtype=object)
    if given.shape not in ((), (length,)):
        raise ValueError(f"{name} must be one number, or {length}; got {reprlib.repr(entry)}")
    return np.array([to_float(name, number) for number in np.broadcast_to(given, length)])
