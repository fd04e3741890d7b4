"""Where the fit next changes, beyond the end of a grid.

A fit can stand still over any range of alpha. Under a ridge term the grid's start has the units of
y, which the term itself has not; and columns of unlike scales enter far apart. A scout crosses
such a range with one fit for each power of 10, on all rows and in no fold.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._fitting import paths
from lassors._fitting.problem import Grid, Problem
from lassors._results.criteria import position_above

if TYPE_CHECKING:
    from lassors._lassors import _Path

# Alphas stay within this many powers of 10 of 1, and of each other, so that they remain floats.
MOST_DECADES = 290
# Under this share of the null model's, a loss from a Gram matrix is mostly rounding error.
ROUNDING = 1e-13
# How many powers of 10 a scout covers. The next is tried only while a ridge term rules the fit.
_REACHES = (10, 50, MOST_DECADES)
# The fit has changed once its loss has, by this share.
_CHANGED = 1e-4
# A coefficient that a ridge term rules grows tenfold as alpha falls tenfold. This is half of that.
_GROWTH = 5.0
# A path is not finished while this share of the columns is out, and its loss falls by that share.
_MANY_OUT, _UNFINISHED = 0.2, 1e-3
# A scout needs to see the loss move, not to certify it, so its time is bounded.
_MOST_ITERATIONS = 200


class Range(NamedTuple):
    high: float
    low: float


def may_change_below(problem: Problem, path: _Path) -> bool:
    """Whether, over its last power of 10, the path looks held back and not finished."""
    alphas, sizes = path["alphas"], paths.n_nonzero(path)
    last = len(alphas) - 1
    if last == 0:
        return True
    earlier = position_above(alphas, -1, 10)
    is_ruled = _ruled_by_ridge(problem, path, earlier, last)
    n_allowed = int(problem.is_allowed.sum())
    n_out = n_allowed - sizes[-1]
    # Under MCP and SCAD a coefficient comes to rest soon after it enters.
    recent = earlier if problem.settings.penalty.is_l1 else position_above(alphas, -1, 2)
    if sizes[-1] <= sizes[recent]:
        return bool(n_out > 0 or is_ruled.any())
    # Columns still enter. Those that just have grow as fast as any, but they are not the most.
    if 2 * is_ruled.sum() > len(is_ruled):
        return True
    # With more rows than columns, nearly all are in by the end, unless their values are small.
    if problem.rows.n_weighted <= n_allowed or n_out <= _MANY_OUT * n_allowed:
        return False
    return _loss_at(problem, path, earlier) > (1 + _UNFINISHED) * _loss_at(problem, path, last)


def next_change_below(problem: Problem, path: _Path, grid: Grid, start: float) -> float | None:
    """An alpha at which the loss is clearly under the path's last, and at 10 times which it is not.

    `start` is the first alpha of the automatic `grid`. None if the fit has stopped changing.
    """
    target = path["loss"][-1] - _CHANGED * _loss_at(problem, path, len(path["alphas"]) - 1)
    behind = math.ceil(math.log10(start) - math.log10(path["alphas"][-1]))
    for reach in _REACHES:
        decades = min(behind + reach, MOST_DECADES, int(math.log10(start)) + MOST_DECADES)
        if decades <= behind:
            break
        ratio = 1 - target / path["null_loss"]
        scout = _solve(problem, Grid(decades + 1, 10.0**-decades, grid.max_features, ratio))
        end = len(scout["alphas"]) - 1
        if scout["stop_reason"] == "saturated":
            return float(scout["alphas"][end])
        if end < decades or not _ruled_by_ridge(problem, scout, end - 1, end).any():
            break
    return None


def changes_above(problem: Problem, start: float, grid: Grid) -> Range | None:
    """Under a ridge term: the alphas over `start` between which the fit shrinks to nothing."""
    for reach in _REACHES:
        decades = min(reach, MOST_DECADES - math.ceil(math.log10(start)))
        if decades < 1:
            return None
        alphas = start * 10.0 ** np.arange(decades, -1, -1)
        scout = _solve(problem, grid._replace(alphas=alphas, max_features=None))
        losses = paths.robust_loss(problem, scout)
        is_shrunk = losses[0] - losses <= _CHANGED * abs(losses[0] - losses[-1])
        if is_shrunk[1] and _ruled_by_ridge(problem, scout, 0, 1).any():
            break
    is_unchanged = losses - losses[-1] <= _CHANGED * losses[-1] + ROUNDING * losses[0]
    if is_unchanged[0]:
        return None
    return Range(alphas[np.argmin(is_shrunk) - 1], alphas[np.argmax(is_unchanged)])


def _solve(problem: Problem, grid: Grid) -> _Path:
    solver = None if problem.design.has_columns else problem.settings.solver
    settings = problem.settings._replace(solver=solver, max_iter=_MOST_ITERATIONS, relax=0.0)
    return problem._replace(settings=settings).solve_grid(grid, progress=False)[0]


def _ruled_by_ridge(problem: Problem, path: _Path, earlier: int, later: int) -> Array:
    """For each penalized nonzero of the earlier fit: whether it grew about as alpha fell."""
    if not problem.settings.penalty.has_ridge:
        return np.zeros(0, bool)
    before, after = (np.abs(_coef(problem, path, i)) for i in (earlier, later))
    counts = before > 0
    if problem.penalty_factor is not None:
        counts &= problem.penalty_factor > 0
    return after[counts] > _GROWTH * before[counts]


def _loss_at(problem: Problem, path: _Path, index: int) -> float:
    return float(paths.robust_loss(problem, paths.cut(path, index, index + 1))[0])


def _coef(problem: Problem, path: _Path, index: int) -> Floats:
    """With a row for each output."""
    return paths.coefficients(paths.cut(path, index, index + 1)).to_dense(problem.design.shape[1])
