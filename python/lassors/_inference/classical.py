"""The unpenalized fit, with Wald intervals.

The information `X'H X` is inverted on its range. A coefficient that has a part in its null space is
not identified: that of a duplicate column, or of one along which the loss falls for ever.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats, Ints
from lassors._fitting import calls
from lassors._fitting.convergence import report_misses
from lassors._fitting.paths import coefficients, has_minimizer
from lassors._fitting.problem import Problem
from lassors._inference.estimates import Estimates, Question
from lassors._inference.local import Local, Measures, local_at

if TYPE_CHECKING:
    from lassors._lassors import _Path

# At this tolerance a fit goes far enough along a runaway to leave it next to no information.
_TOL = 1e-12
# Newton's method gains about 1 a step along a runaway, and needs under 40.
_MOST_ITERATIONS = 200
# Singular values of the standardized `sqrt(H) X` under these count as 0. The first is about that of
# R's `lm`. The second is for a fit that runs away, where they are about the root of `_TOL`.
_DEPENDENT, _VANISHED = 2e-7, 1e-4
# A Gram matrix with this condition number still has ten digits in its least eigenvalue.
_WELL_CONDITIONED = 1e6
# Its eigenvalues under this share of the largest are rounding error.
_EIGENVALUE_ROUNDING = 1e-15
# Rounding tilts a null vector by about its singular value over the others'. A part in it that is
# this many times larger, or is over the limit, is real.
_TILT_MARGIN, _LARGEST_TILT, _LEAST_SINGULAR_VALUE = 30.0, 1e-2, 1e-12
# With more columns than rows, at most this many are examined one by one.
_WIDEST = 2000
# The p x p arrays that are held at once.
_SQUARES = 6


class _Inverse(NamedTuple):
    root: Floats  # the pseudo-inverse of the information is `root @ root.T`
    is_identified: Array


def fit_unpenalized(question: Question) -> _Path:
    problem, width = question.problem, int(question.is_modelled.sum())
    if width > max(problem.rows.n_weighted, _WIDEST):
        raise ValueError(
            f"method='classical' cannot identify {width:,} coefficients from "
            f"{problem.rows.n_weighted:,} rows; use method='debiased'"
        )
    require_memory(8 * _SQUARES * width**2, "method='classical', with this many columns,")
    settings = problem.settings._replace(tol=_TOL, max_iter=_MOST_ITERATIONS)
    return problem._replace(settings=settings).solve_one(0.0, None, False, question.progress)


def runs_away(problem: Problem, path: _Path) -> bool:
    return not has_minimizer(problem, path)[0]


def classical(question: Question, path: _Path) -> Estimates:
    """From the path of `fit_unpenalized`."""
    problem, modelled = question.problem, np.flatnonzero(question.is_modelled)
    is_runaway = runs_away(problem, path)
    if not is_runaway and not path["kkt"][0] <= problem.settings.tol:
        report_misses(problem.settings, [path])
    local, weights = local_at(question, path), calls.row_weights(problem)
    # The information of a standardized column. A runaway may take all the curvature away, and the
    # null model's loss is of the size of what there was.
    typical = max(local.curvature.sum(), is_runaway * path["null_loss"] * weights.sum()) or 1.0
    scale = calls.centres_and_spreads(problem, weights)[1][modelled] * math.sqrt(typical)
    inverse = _invert(question, local, modelled, scale, _VANISHED if is_runaway else _DEPENDENT)

    asked = np.searchsorted(modelled, question.columns)
    variance = np.square(inverse.root[asked]).sum(axis=1)
    freedom = problem.rows.n_weighted - inverse.root.shape[1] - problem.settings.fit_intercept
    noise = local.pearson / freedom if freedom > 0 else math.nan
    if question.is_robust:
        directions = (inverse.root[asked] @ inverse.root.T).ravel()
        measures = calls.call(_lassors.measure_directions, problem, local, modelled, directions)
        expected = variance * local.pearson / problem.rows.n_weighted
        variance = question.robust_variance(Measures(*measures.T).sandwich, expected)
    elif problem.loss.has_scale:
        variance *= noise
    uses_residuals = question.is_robust or problem.loss.has_scale
    if uses_residuals and (freedom <= 0 or local.is_exact(path["intercept"][0])):
        variance[:] = np.nan

    coef = coefficients(path).to_dense(problem.design.shape[1])[0, question.columns]
    estimate, se = np.where(inverse.is_identified[asked], [coef, np.sqrt(variance)], np.nan)
    is_t = problem.loss.has_scale and not question.is_robust and freedom > 0
    return Estimates(estimate, se, freedom if is_t else math.inf)


def _invert(
    question: Question, local: Local, columns: Ints, scale: Floats, negligible: float
) -> _Inverse:
    """`scale` standardizes the columns. Singular values up to `negligible` count as 0."""
    values, vectors = _singular(question, local, columns, scale)
    is_kept = values > negligible
    root = vectors[:, is_kept] / values[is_kept]
    part_in_null_space = np.linalg.norm(vectors[:, ~is_kept], axis=1)
    tilt = values[~is_kept].max(initial=_LEAST_SINGULAR_VALUE) * np.linalg.norm(root, axis=1)
    is_identified = part_in_null_space <= np.minimum(_TILT_MARGIN * tilt, _LARGEST_TILT)
    return _Inverse(root / scale[:, None], is_identified)


def _singular(
    question: Question, local: Local, columns: Ints, scale: Floats
) -> tuple[Floats, Floats]:
    """The singular values and the right vectors of the standardized `sqrt(H) X`.

    A Gram matrix squares the condition number. Where that costs digits, X is read again in the
    basis that the first matrix makes nearly orthonormal. That is as accurate as a QR factorization.
    """
    problem, progress = question.problem, question.progress
    gram = calls.call(_lassors.information_gram, problem, local, columns, progress=progress)
    squares, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    largest = max(squares[-1], 1.0)
    values = np.sqrt(np.maximum(squares, _EIGENVALUE_ROUNDING * largest))
    if squares[0] * _WELL_CONDITIONED > largest:
        return values, vectors
    basis = vectors / values / scale[:, None]
    products = calls.call(
        _lassors.information_products, problem, local, columns, basis.T.ravel(), progress=progress
    )
    # Row k has `X'H X` times the kth vector. Each pair is taken from the row of the lesser singular
    # value, whose product has the lesser rounding error.
    squares, turn = np.linalg.eigh(products @ basis, UPLO="U")
    factor = np.sqrt(np.maximum(squares, 0.0))[:, None] * (turn.T * values) @ vectors.T
    _, values, rows = np.linalg.svd(factor)
    return values, rows.T
