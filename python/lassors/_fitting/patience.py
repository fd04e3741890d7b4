"""Ends a search once its error has stayed clearly over its least.

The paths are solved a window of the grid at a time, and each goes on from its own last fit. So
what is kept is the start of the search that has no patience.
"""

from collections.abc import Iterator

import numpy as np

from lassors._fitting.problem import Grid
from lassors._fitting.validation import Curve, Validation

# A window reaches at most this many alphas past the earliest possible end. Each window sets the
# solvers up anew, which costs about as much as that many fits.
_MOST_WASTED = 12


def measure_blends(
    candidate: Validation, grid: Grid, relax: list[float]
) -> Iterator[tuple[Validation, Curve]]:
    """As `Validation.measure_blends`, until the patience has run out at every value of `relax`."""
    if candidate.patience is None:
        return candidate.measure_blends(grid, relax)
    first = grid._replace(window=(0, min(1 + candidate.patience + _MOST_WASTED, grid.length)))
    validations, curves = zip(*candidate.measure_blends(first, relax), strict=True)
    while (done := len(curves[0].alphas)) < grid.length and (
        curves[0].paths[0]["stop_reason"] == "completed"
    ):
        if not (length := max(map(_next_length, validations, curves))):
            break
        window = grid._replace(window=(done, min(done + length, grid.length)))
        added = candidate.measure_blends(window, relax, curves[0].paths)
        curves = tuple(curve.join(lower) for curve, (_, lower) in zip(curves, added, strict=True))
    return zip(validations, curves, strict=True)


def is_overfit(validation: Validation, curve: Curve) -> bool:
    """Whether the patience runs out anywhere on the curve."""
    return validation.patience is not None and validation.patience in _runs(validation, curve)


def until_overfit(validation: Validation, curve: Curve) -> Curve:
    """The curve up to the alpha at which the patience runs out, if it does."""
    if validation.patience is None or not is_overfit(validation, curve):
        return curve
    shorter = curve.cut(0, _runs(validation, curve).index(validation.patience) + 1)
    shorter.paths[0]["stop_reason"] = "overfit"
    return shorter


def _next_length(validation: Validation, curve: Curve) -> int:
    """How many alphas to solve next, or 0 if the patience has run out."""
    assert validation.patience is not None
    runs = _runs(validation, curve)
    if validation.patience in runs:
        return 0
    if runs[-1]:
        return validation.patience - runs[-1]
    # An error that rises is taken to keep its last step, until it is over the limit.
    mean, se, best, _ = validation.choose(curve)
    before, last = mean[-2:].tolist()
    room, rise = float(mean[best] + se[best]) - last, last - before
    is_near = rise > 0 and room < _MOST_WASTED * rise
    return validation.patience + (int(room / rise) if is_near else _MOST_WASTED)


def _runs(validation: Validation, curve: Curve) -> list[int]:
    """At each alpha: for how many in a row the error has been over its least so far by more than
    the standard error there."""
    mean, se, *_ = validation.choose(curve)
    runs, least, limit, run = [], np.inf, np.inf, 0
    for error, margin in zip(mean.tolist(), se.tolist(), strict=True):
        if error < least:
            least, limit = error, error + margin
        run = run + 1 if error > limit else 0
        runs.append(run)
    return runs
