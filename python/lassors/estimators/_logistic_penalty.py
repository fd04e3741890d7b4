"""The strength of the logistic drop-ins' penalty: `C`, or its inverse `alpha`.

scikit-learn has `C` and `Cs` up to 1.9, and prefers `alpha` and `alphas` from 1.10. Both are taken.
"""

import math
import numbers
import reprlib
from typing import Any, NamedTuple

import numpy as np

from lassors._checks.scalars import count, is_integer, real
from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import MOST_ALPHAS

# The `l1_ratio` that a `penalty` stands for. The other penalties leave it to that argument.
RATIO_OF = {"l2": 0.0, "l1": 1.0}
PENALTIES = (*RATIO_OF, "elasticnet", "deprecated")

_DEFAULT_COUNT = 10
# An automatic grid runs from C = 10^-4 to 10^4.
_DECADES = 4


def is_deprecated(value: object) -> bool:
    """Whether it is scikit-learn's default for an argument that it is retiring."""
    return isinstance(value, str) and value == "deprecated"


def inverse(values: Any) -> Floats:
    """C from alpha, or alpha from C. No penalty is an alpha of 0 and an infinite C."""
    with np.errstate(divide="ignore", over="ignore"):
        inverted: Floats = 1 / np.abs(np.asarray(values, np.float64))
    return inverted


def read_strength(C: object, alpha: object) -> float:
    """C, from whichever of the two is not at its default of 1."""
    from_C = 1.0 if is_deprecated(C) else _read_C("C", C)
    from_alpha = float(inverse(real("alpha", alpha)))
    if 1 not in (from_C, from_alpha) and not math.isclose(from_C, from_alpha):
        raise ValueError(
            f"give either alpha or C, which is 1 / alpha, but not both; got alpha={alpha} and C={C}"
        )
    return from_alpha if from_C == 1 else from_C


class Strengths(NamedTuple):
    """What a search tries, in both forms. The form that was given is kept exactly."""

    Cs: Array
    alphas: Array
    is_by_alpha: bool

    def mean(self, places: Ints) -> tuple[float, float]:
        """C and alpha, where the form that was given is averaged over these places."""
        mean = float(np.mean((self.alphas if self.is_by_alpha else self.Cs)[places], dtype=float))
        return (float(inverse(mean)), mean) if self.is_by_alpha else (mean, float(inverse(mean)))


def read_strengths(Cs: Any, alphas: Any) -> Strengths:
    """From whichever of the two is not at its default, or else from `Cs`."""
    are_same_count = is_integer(Cs) and is_integer(alphas) and Cs == alphas
    if are_same_count or (not is_deprecated(Cs) and _is_default(alphas)):
        values = _grid("Cs", Cs) if is_integer(Cs) else _listed_strengths("Cs", Cs)
        return Strengths(values, inverse(values), is_by_alpha=False)
    if not (is_deprecated(Cs) or _is_default(Cs)):
        raise ValueError("give either alphas or Cs, which are 1 / alphas, but not both")
    values = _grid("alphas", alphas) if is_integer(alphas) else _listed_strengths("alphas", alphas)
    return Strengths(inverse(values), values, is_by_alpha=True)


def listed(name: str, value: Any, expected: str) -> list[Any]:
    if np.ndim(value) != 1 or len(value) == 0:
        raise ValueError(f"{name} must be {expected}; got {reprlib.repr(value)}")
    return list(value)


def _is_default(value: object) -> bool:
    return is_integer(value) and value == _DEFAULT_COUNT


def _grid(name: str, value: object) -> Floats:
    """From the strongest penalty to the weakest."""
    if (length := count(name, value)) > MOST_ALPHAS:
        raise ValueError(f"{name} asks for {length:,} fits; the limit is {MOST_ALPHAS:,}")
    last = _DECADES if name == "Cs" else -_DECADES
    return np.logspace(-last, last, length)


def _listed_strengths(name: str, value: object) -> Array:
    values = listed(name, value, "a count or a list of values")
    check = _read_C if name == "Cs" else real
    for one in values:
        check(name, one)
    return np.array(values)


def _read_C(name: str, value: object) -> float:
    """Over 0. Infinity means no penalty."""
    if isinstance(value, numbers.Real) and value == math.inf:
        return math.inf
    return real(name, value, strict=True)


class NoRatios(np.ndarray[Any, np.dtype[np.object_]]):
    """The legacy `l1_ratio_` of a search that was given no `l1_ratios`: an array of None.

    From scikit-learn 1.8, `SelectFromModel` asks `np.isclose` whether that attribute is 1. A plain
    array of None raises. This one answers no, and is otherwise plain, in print and in a pickle too.
    """

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.isclose and all(value is None for value in self.flat):
            return np.zeros(self.shape, bool)
        return super().__array_function__(function, types, args, kwargs)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))
