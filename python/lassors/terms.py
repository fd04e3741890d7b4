"""The shapes that `terms` can give to the effect of a column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lassors._checks.scalars import count, is_integer, is_list

__all__ = ["Hinges", "Steps"]


@dataclass(frozen=True)
class Steps:
    """Replaces a number, or an ordered category, by indicators named `name>=value`.

    Each coefficient is the jump from one band to the next. So the Lasso fuses neighbouring bands,
    and `bounds` of `(0, inf)` make the effect rise.

    Parameters
    ----------
    cuts : int or list
        The values at which a band begins. A count m means the weighted quantiles at `k / (m + 1)`,
        as values that occur, without repeats and without the least value. Under a count, a category
        is cut before each level but the first.
    """

    cuts: int | Sequence[Any] = 20

    def __post_init__(self) -> None:
        object.__setattr__(self, "cuts", _count_or_values("cuts", self.cuts))


@dataclass(frozen=True)
class Hinges:
    """Keeps a number, and adds `max(name - knot, 0)`, named `name>knot`, for each knot.

    The effect is a broken line, and each added coefficient is its change of slope at a knot.

    Parameters
    ----------
    knots : int or list of float
        The values at which the line may bend. A count m means the weighted quantiles at
        `k / (m + 1)`, as values that occur, without repeats and without the least and the largest.
    """

    knots: int | Sequence[float] = 10

    def __post_init__(self) -> None:
        object.__setattr__(self, "knots", _count_or_values("knots", self.knots))


def _count_or_values(name: str, value: Any) -> int | list[Any]:
    """Only the column tells whether the values must be numbers or levels."""
    if is_integer(value):
        return count(name, value)
    if not is_list(value):
        raise TypeError(f"{name} must be a count, or a list of values; got {value!r}")
    if len(value) == 0:
        raise ValueError(f"{name} is empty; give a count, or a list of values")
    return [one.item() if isinstance(one, np.generic) else one for one in value]
