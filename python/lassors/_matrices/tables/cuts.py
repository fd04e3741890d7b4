"""Where `Steps` and `Hinges` cut a column."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lassors._checks.numbers import LARGEST
from lassors._checks.scalars import to_float
from lassors._checks.types import Floats
from lassors._matrices.categories import built_in
from lassors._matrices.design import Factor
from lassors._matrices.names import listed
from lassors.terms import Hinges, Steps

# A sum of weights that is within this share of a quantile's has reached it, but for rounding.
_ROUNDING = 1e-12


def number_cuts(name: str, term: Steps | Hinges, x: Floats, weights: Floats | None) -> list[float]:
    """Increasing cuts or knots, from the values that are there and have weight."""
    given = term.cuts if isinstance(term, Steps) else term.knots
    if not isinstance(given, int):
        return _given_numbers(name, given)
    found, least, largest = _quantiles(x, weights, given), x.min(), x.max()
    # At an end, a step or a hinge would be constant, or repeat x.
    if isinstance(term, Hinges):
        return list(found[(found > least) & (found < largest)].tolist())
    # Where nearly all rows have the least value, the one step is off it.
    return found[found > least].tolist() or [float(x[x > least].min(initial=largest))]


def level_cuts(factor: Factor, term: Steps | Hinges) -> list[int]:
    """The increasing codes of the levels that begin a band. None does if there is one level."""
    subject = f"terms['{factor.name}']"
    if isinstance(term, Hinges):
        raise TypeError(f"{subject} is Hinges, which needs numbers, but the column is categorical")
    if not factor.is_ordered:
        raise TypeError(
            f"{subject} is Steps, but the column's levels have no order; give them one with "
            "pd.Categorical(..., levels, ordered=True) or pl.Enum(levels)"
        )
    levels = [level for level in factor.levels if level is not None]
    if isinstance(term.cuts, int):
        return list(range(1, len(levels)))
    cuts = [built_in(cut) for cut in term.cuts]
    if odd := [cut for cut in cuts if cut not in levels]:
        raise ValueError(f"{subject} cuts at {listed(odd)}, but its levels are {listed(levels)}")
    return sorted({levels.index(cut) for cut in cuts})


def _given_numbers(name: str, values: Sequence[Any]) -> list[float]:
    numbers = {to_float(f"each value of terms['{name}']", value) for value in values}
    for number in numbers:
        if math.isnan(number) or abs(number) > LARGEST:
            raise ValueError(f"terms['{name}'] has the value {number}; each must be finite")
    return sorted(numbers)


def _quantiles(x: Floats, weights: Floats | None, count: int) -> Floats:
    """The values at which the cumulative weight first reaches `k / (count + 1)` of its total, for
    some k from 1 to `count`."""
    if weights is None:
        ordered, totals = np.sort(x), np.arange(1.0, len(x) + 1)
    else:
        order = np.argsort(x)
        ordered, totals = x[order], np.cumsum(weights[order])
    reached = np.minimum(np.floor(totals / totals[-1] * (count + 1) * (1 + _ROUNDING)), count)
    return np.unique(ordered[np.diff(reached, prepend=0) > 0])
