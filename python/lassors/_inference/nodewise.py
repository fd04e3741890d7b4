"""The directions of the debiased Lasso: each column's residual in a Lasso on the others.

That Lasso is standardized, and is least squares in the metric of the Hessian. Its alpha is
`c sqrt(2 log p / n)` times the root mean square of its own residual, unless that takes more columns
than half the rows. The core fits them, in `src/inference/nodewise.rs`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.survival import Outcome
from lassors._checks.types import Floats, Ints
from lassors._fitting import calls
from lassors._fitting.problem import Grid, Problem
from lassors._inference.estimates import DETERMINED, Question
from lassors._inference.local import Local, Measures
from lassors._losses.follow_up import FollowUp
from lassors._losses.rows import Rows
from lassors._losses.squared import Squared

# c above. A smaller one leaves less bias, and gives longer intervals. At twice this, intervals for
# nonzero coefficients cover about 10 points less often on correlated columns.
_RATE = 0.25
# With this many events for each column, no Lasso fits the chance part of Cox's Hessian.
_EVENTS_A_COLUMN = 5
# Each alpha over the one before. There are enough for a residual to fall to `DETERMINED`.
_STEP, _N_ALPHAS = 0.7, 50
_TOL = DETERMINED / 100
# Enough to find a shift of the log odds to rounding, and one past which they are as good as 0 or 1.
_HALVINGS, _FAR = 60, 40.0


class _Fits(NamedTuple):
    """As the core reads it."""

    task: object
    # A Cox task, and the predictor at which its Hessian is the metric. Else that is the weights.
    metric: tuple[object, Floats] | None
    rate: float


def nodewise(question: Question, local: Local) -> Measures:
    problem, n_columns = question.problem, int(question.is_modelled.sum())
    weights, metric, rate = local.curvature, None, _RATE
    if problem.rows.follow_up is not None:
        weights, metric, rate = _of_survival(problem, problem.rows.follow_up, local, n_columns)
    factors = calls.penalty_factors(problem)
    factors[(factors > 0) & np.isfinite(factors)] = 1.0
    n_controls = int(np.count_nonzero(question.is_modelled & (factors == 0)))
    n_penalized, n = n_columns - n_controls, int(np.count_nonzero(weights))
    most = n_controls + max(n - n_controls, 0) // 2
    has_constant = problem.settings.fit_intercept or not problem.loss.has_intercept
    regression = problem._replace(
        loss=Squared(),
        rows=Rows(np.zeros(len(weights)), calls.shares_of(weights), None),
        classes=None,
        penalty_factor=factors,
        settings=problem.settings._replace(tol=_TOL, fit_intercept=has_constant),
    )
    grid = Grid(_N_ALPHAS, _STEP ** (_N_ALPHAS - 1), most, 1 - DETERMINED / 2)
    rate *= math.sqrt(2 * math.log(max(n_penalized, 2)) / n)
    arguments = local, _Fits(calls.as_template(regression, grid), metric, rate), question.columns
    table = calls.call(_lassors.nodewise, problem, *arguments, progress=question.progress)
    return Measures(*table.T)


def _of_survival(
    problem: Problem, follow_up: FollowUp, local: Local, n_columns: int
) -> tuple[Floats, tuple[object, Floats] | None, float]:
    """The weights, the metric and c under the Cox loss.

    Its Hessian depends on the outcomes. A direction that is fitted closely in that metric does too,
    and biases the estimate away from 0. So the metric is a stand-in for the Hessian's expectation:
    each row weighs its chance of an event at its predictor, and columns are centred within strata.
    The Hessian itself serves where the columns are too few for a close fit. It also does, with a
    looser fit, where rows enter late: it alone knows which of them are compared.
    """
    (start, stop, event), strata = follow_up.outcome, follow_up.strata
    counts = calls.row_weights(problem)
    if problem.loss.sample_size(problem.rows) >= _EVENTS_A_COLUMN * n_columns:
        return local.curvature, (local.task, local.eta), _RATE
    if start is not None and start[counts > 0].max() >= stop[counts * event > 0].min():
        return local.curvature, (local.task, local.eta), 2 * _RATE
    codes = np.zeros(len(stop), np.int64) if strata is None else strata.codes
    events = np.bincount(codes, counts * event).astype(np.float64)
    weights = counts * odds_to_totals(local.eta, counts, codes, events)
    if not codes.any():
        return weights, None, _RATE
    # Where all rows die at once and have equal risks, the Hessian centres each stratum.
    ones = np.ones(len(stop))
    tied = Rows(ones, weights, None, FollowUp(Outcome(None, ones, ones), strata, is_efron=False))
    return weights, (calls.as_template(problem._replace(rows=tied)), np.zeros(len(stop))), _RATE


def odds_to_totals(log_odds: Floats, counts: Floats, groups: Ints | None, totals: Floats) -> Floats:
    """Probabilities with these log odds, but for a shift in each group that makes
    `sum(counts * probability)` its entry of `totals`."""
    from scipy.special import expit

    codes = np.zeros(len(log_odds), np.int64) if groups is None else groups
    low, high = (
        np.full(len(totals), end) for end in (-log_odds.max() - _FAR, _FAR - log_odds.min())
    )
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        shares: Floats = expit(log_odds + middle[codes])
        is_over = np.bincount(codes, counts * shares, len(totals)) > totals
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    return np.where(totals[codes] > 0, shares, 0.0)
