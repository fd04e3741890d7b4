"""The limits of the coefficients."""

import reprlib
from typing import NamedTuple

import numpy as np

from lassors._checks.numbers import to_array, to_float64, to_numeric
from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import one_dimensional


class Bounds(NamedTuple):
    """One of each for every column, with `lower <= 0 <= upper`."""

    lower: Floats
    upper: Floats


def check_bounds(
    value: object, positive: bool, n_columns: int, names: Array | None
) -> tuple[Bounds | None, bool]:
    """What `bounds` and `positive` allow together. Where `positive` can say it all, it does."""
    if value is None:
        return None, positive
    pair = list(value) if isinstance(value, np.ndarray) and value.ndim else value
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        kind = ValueError if isinstance(pair, tuple | list) else TypeError
        raise kind(
            "bounds must be a pair (lower, upper), each a number or one number for each column, "
            f"or a dict of pairs; got {reprlib.repr(value)}"
        )
    lower = _check_side("lower", -1, pair[0], n_columns, names)
    upper = _check_side("upper", 1, pair[1], n_columns, names)
    if positive:
        lower[:] = 0.0
    if np.isinf(upper).all() and (np.isinf(lower).all() or not lower.any()):
        return None, not lower.any()
    return Bounds(lower, upper), positive


def check_blocks(bounds: Bounds, columns: Ints, blocks: Ints, names: Array | None) -> None:
    """Those columns are in blocks of several, which can only be kept positive, each as a whole."""
    lower, upper = bounds.lower[columns], bounds.upper[columns]
    _, firsts, block_of = np.unique(blocks, return_index=True, return_inverse=True)
    is_positive_or_free = np.isinf(upper) & (np.isinf(lower) | (lower == 0))
    is_refused = ~is_positive_or_free | (lower != lower[firsts][block_of])
    if is_refused.any():
        i = (is_refused if is_positive_or_free.all() else ~is_positive_or_free).argmax()
        raise ValueError(
            f"bounds gives ({lower[i]:g}, {upper[i]:g}) to {_column(columns[i], names)}, which "
            "feature_groups or joint puts in a block of several coefficients. Such a block can "
            "only be positive: its columns must all have (0, inf), or all have no bounds"
        )


def _check_side(side: str, sign: int, value: object, n_columns: int, names: Array | None) -> Floats:
    """A new array."""
    name = f"bounds ({side})"
    if value is None:
        raise TypeError(f"{name} is None; for no limit, give {sign * np.inf}")
    array = to_array(name, value)
    is_shared = array.ndim == 0
    array = array[None] if is_shared else one_dimensional(name, array, n_columns, "columns")
    limits: Floats = to_float64(name, to_numeric(name, array))
    if not (is_valid := sign * limits >= 0).all():
        j = is_valid.argmin()
        where = "" if is_shared else f" at {_column(j, names)}"
        if np.isnan(limits[j]):
            raise ValueError(
                f"{name} has a missing value (NaN){where}; for no limit, give {sign * np.inf}"
            )
        raise ValueError(
            f"bounds must have lower <= 0 <= upper, but the {side} bound is {limits[j]:g}{where}"
        )
    return np.repeat(limits, n_columns) if is_shared else limits


def _column(j: int | np.integer, names: Array | None) -> str:
    return f"column {j}" if names is None else f"column '{names[j]}'"
