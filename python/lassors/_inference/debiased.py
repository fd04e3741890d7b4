"""The debiased Lasso (Zhang and Zhang 2014; van de Geer, Bühlmann, Ritov and Dezeure 2014).

Let b be a cross-validated Lasso on standardized columns, with the residual u and the Hessian H. Let
z be the residual of a Lasso of column j on the others (`nodewise.py`). Then

    estimate = b_j + z'u / (f z'H x_j)            se = sd(z'u) / (f |z'H x_j|)

where f is the share of the curvature that b's own coefficients leave: `1 - nonzeros / n` under the
squared loss. This is the degrees-of-freedom adjustment of Bellec and Zhang (2022).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.types import Array, Floats
from lassors._fitting import calls
from lassors._fitting.convergence import report
from lassors._fitting.folds import drawn_folds
from lassors._fitting.paths import coefficients, cut
from lassors._fitting.search import first_search
from lassors._inference.estimates import DETERMINED, Estimates, Question
from lassors._inference.local import local_at
from lassors._inference.nodewise import nodewise, odds_to_totals

if TYPE_CHECKING:
    from lassors._lassors import _Path

# Of the search for b. The fits far past its best would be most of the time.
_FOLDS, _PATIENCE = 5, 10


def debiased(question: Question, random_state: object) -> Estimates:
    problem, columns = question.problem, question.columns
    loss, n, weights = problem.loss, problem.rows.n_weighted, calls.row_weights(problem)
    path = _lasso(question, random_state)
    local = local_at(question, path)
    if not local.curvature.any():
        return Estimates(*np.full((2, len(columns)), np.nan))
    left = _share_left(local.curvature, len(path["indices"]) + problem.settings.fit_intercept)
    if loss.resists_outliers:
        # Under the Huber loss only a few rows have curvature, and which ones is chance.
        local = local.with_curvature(problem, weights * (local.curvature.sum() / weights.sum()))
    z = nodewise(question, local)

    variance = z.schoenfeld if loss.has_times else z.information
    if question.is_robust:
        variance = question.robust_variance(z.sandwich, z.information * local.pearson / n)
    elif loss.has_scale:
        variance = variance * local.pearson / n
    if (question.is_robust or loss.has_scale) and local.is_exact(path["intercept"][0]):
        variance = np.full(len(columns), np.nan)

    spread = calls.centres_and_spreads(problem, local.curvature)[1][columns]
    is_identified = z.information / local.curvature.sum() > DETERMINED * spread**2
    is_identified &= (spread > 0) & (z.overlap > 0) & ~_is_separated(question)
    slope = np.where(is_identified, left * z.overlap, np.nan)
    coef = coefficients(path).to_dense(problem.design.shape[1])[0, columns]
    return Estimates(coef + z.score / slope, np.sqrt(variance) / slope)


def _lasso(question: Question, random_state: object) -> _Path:
    """A path of one fit. `one_se` leaves the noise in the residuals, which is what the variance is
    estimated from. Under another link the correction is only a first step, and needs `best`."""
    problem = question.problem
    folds = drawn_folds(problem, _FOLDS, question.clusters, random_state)
    curve, choice = first_search(problem, folds, question.progress, _PATIENCE)
    chosen = choice.one_se if problem.loss.link == "identity" else choice.best
    path = cut(curve.paths[0], chosen, chosen + 1)
    report(problem, [path], automatic_grid=True)
    return path


def _share_left(curvature: Floats, n_coefficients: int) -> float:
    """`sum(h (1 - leverage)) / sum(h)`. The leverages sum to the number of coefficients, and are
    taken to have odds in proportion to h, as they do where the columns are many."""
    curved = curvature[curvature > 0]
    total = np.array([min(n_coefficients, len(curved) - 1)], np.float64)
    leverage = odds_to_totals(np.log(curved), np.ones(len(curved)), None, total)
    return float(calls.shares_of(curved) @ (1 - leverage))


def _is_separated(question: Question) -> Array:
    """For each column asked: whether it is an indicator whose rows all have an extreme outcome, or
    a level whose reference's rows do. The data then bound its coefficient on one side only."""
    problem, columns = question.problem, question.columns
    if problem.loss.link == "identity":
        return np.zeros(len(columns), bool)
    references = np.array([levels.reference for levels in question.references], np.int64)
    examined = np.union1d(columns, references)
    (found,) = calls.call(_lassors.separated, problem, calls.as_template(problem), examined)
    is_separated = np.zeros(problem.design.shape[1], bool)
    is_separated[examined] = found
    for levels in question.references:
        is_separated[levels.columns] |= is_separated[levels.reference]
    return is_separated[columns]
