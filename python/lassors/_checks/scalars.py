"""Checks of single values. Each error names the argument and says what it may be."""

import math
import numbers
import reprlib
from collections.abc import Collection

import numpy as np

# Counts are cut to this, which no loop reaches and every integer type of the core holds.
_LARGEST_COUNT = 2**62


def choice(name: str, value: object, valid: Collection[str]) -> str:
    if isinstance(value, str) and value in valid:
        return str(value)
    listed = ", ".join(map(repr, valid))
    raise ValueError(f"{name} must be one of {listed}; got {reprlib.repr(value)}")


def flag(name: str, value: object) -> bool:
    if value is True or value is False:
        return value
    if isinstance(value, np.bool_ | numbers.Integral) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name} must be True or False; got {reprlib.repr(value)}")


def real(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, strict: bool = False
) -> float:
    """A finite number from `low` to `high`. `strict` leaves out `low` itself."""
    number = value if type(value) is float else to_float(name, value)
    if (low < number if strict else low <= number) and number <= high and number < math.inf:
        return number
    bounds = f"{'over' if strict else 'at least'} {low:g}"
    if high < math.inf:
        bounds += f" and at most {high:g}"
    raise ValueError(f"{name} must be a finite number, {bounds}; got {number!r}")


def shares(name: str, value: object) -> list[float]:
    """One number from 0 to 1, or a list of them."""
    given = np.atleast_1d(np.asarray(value, dtype=object))
    if given.size == 0:
        raise ValueError(f"{name} is empty; give a number from 0 to 1, or a list of them")
    return [real(name, share, 0.0, 1.0) for share in given]


def is_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool | np.timedelta64)


def count(name: str, value: object, low: int = 1) -> int:
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer; got {reprlib.repr(value)}")
    number: int = int(value)  # type: ignore[call-overload]
    if number < low:
        raise ValueError(f"{name} must be at least {low}; got {number}")
    return min(number, _LARGEST_COUNT)


def to_float(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {reprlib.repr(value)}")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0  # type: ignore[arg-type]


def refuse_list(name: str, value: object) -> None:
    if is_list(value):
        raise TypeError(f"{name} must be one number here; only cross-validation takes a list")
