"""Folds in which unpenalized coefficients run away, and the test rows that this would spoil.

Say that a rare indicator's only case is among a fold's test rows. Its coefficient then falls for
ever, and that row's loss measures only how far the solver has drifted, which grows along the path.
The other rows' losses have limits. So the fold is scored without the rows that contradict it.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lassors._checks.types import Array, Floats, Fold, Ints
from lassors._fitting.problem import Problem
from lassors._fitting.runaway import (
    Runaway,
    chief_columns,
    follow_runaway,
    on_rows,
    restricted,
    runs_away,
)
from lassors._losses.follow_up import FollowUp
from lassors._losses.rowwise import RowLoss

# A predictor that changes by more than this is running away. Others change a hundredth as much.
_MOVED = 1.0
# Without more than this share of the test rows, the errors would say little about the data.
_MOST_LEFT_OUT = 0.1
# Under the Cox loss, the range of the moves is cut into this many bands.
_BANDS = 16


class Drift(NamedTuple):
    columns: list[int]  # those most to blame for the rows
    n_folds: int
    n_rows: int  # the distinct test rows that contradict their fold
    is_left_out: bool


def without_drift(problem: Problem, folds: list[Fold]) -> tuple[list[Fold], Drift | None]:
    """The folds without those test rows, and what was found. A fold left with none is dropped."""
    unpenalized = problem.unpenalized
    if not len(unpenalized) or problem.loss.is_quadratic or problem.loss.resists_outliers:
        return folds, None
    small = restricted(problem, unpenalized)
    kept, columns, spoiled = [], [], []
    for train, test in folds:
        trained = on_rows(small, train)
        if runs_away(trained):
            runaway = follow_runaway(trained)
            is_spoiled = _contradicts(small, runaway, train, test)
            if is_spoiled.any():
                columns += unpenalized[chief_columns(small, runaway, test[is_spoiled])].tolist()
                spoiled.append(test[is_spoiled])
            test = test[~is_spoiled]
        if len(test):
            kept.append((train, test))
    if not spoiled:
        return folds, None
    rows = np.concatenate(spoiled)
    is_few = len(rows) <= _MOST_LEFT_OUT * sum(len(test) for _, test in folds)
    drift = Drift(sorted(set(columns)), len(spoiled), len(np.unique(rows)), is_few)
    return kept if is_few else folds, drift


def _contradicts(problem: Problem, runaway: Runaway, train: Ints, test: Ints) -> Array:
    """For each test row: whether its loss grows without limit along the runaway."""
    near, far, _ = runaway
    rows, loss = problem.rows, problem.loss
    if rows.follow_up is not None:
        return _breaks_order(rows.follow_up, far - near, train, test)
    assert isinstance(loss, RowLoss)
    y, near, far = rows.y[test], near[test], far[test]
    moves = far - near
    if moves.ndim == 2:  # a class's probability vanishes if its predictor falls behind another's
        own = moves[np.arange(len(y)), y.astype(np.intp)]
        is_behind: Array = moves.max(axis=1) - own > _MOVED
        return is_behind
    with np.errstate(over="ignore"):
        return (np.abs(moves) > _MOVED) & (loss.of_rows(y, far) >= loss.of_rows(y, near))


def _breaks_order(follow_up: FollowUp, moves: Floats, train: Ints, test: Ints) -> Array:
    """An event's loss grows for ever if some row of its risk set moves up by more than it does.

    A test row is to blame if it is that row for a training event, or else if it is that event.
    """
    is_spoiled = np.zeros(len(test), bool)
    if not np.ptp(moves) > _MOVED:
        return is_spoiled
    start, stop = _timeline(follow_up)
    is_event = follow_up.outcome.event > 0
    bands = list(pairwise(np.linspace(moves.min(), moves.max(), _BANDS + 1)))
    for low, high in bands:
        times = stop[train[is_event[train] & (moves[train] <= low)]]
        n_met = _up_to(times, stop[test]) - _up_to(times, start[test])
        is_spoiled |= (moves[test] >= high) & (n_met > 0)
    others = np.concatenate([train, test[~is_spoiled]])
    for low, high in bands:
        risen, before = others[moves[others] >= high], stop[test] - 1
        n_at_risk = _up_to(start[risen], before) - _up_to(stop[risen], before)
        is_spoiled |= is_event[test] & (moves[test] <= low) & (n_at_risk > 0)
    return is_spoiled


def _timeline(follow_up: FollowUp) -> tuple[Ints, Ints]:
    """The ranks of the starts and of the stops, with one stratum after another."""
    start, stop, _ = follow_up.outcome
    times = np.concatenate([np.full(len(stop), -np.inf) if start is None else start, stop])
    ranks = np.unique(times, return_inverse=True)[1].reshape(2, -1)
    if follow_up.strata is not None:
        ranks = ranks + len(times) * follow_up.strata.codes
    return ranks[0], ranks[1]


def _up_to(values: Ints, limits: Ints) -> Ints:
    """How many values are at most each limit."""
    return np.searchsorted(np.sort(values), limits, side="right")
