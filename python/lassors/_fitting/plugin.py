"""The penalty from theory (Belloni, Chen, Chernozhukov and Hansen 2012), as R's hdm has it.

With n rows and p penalized columns, `alpha = 1.1 Phi^-1(1 - g / (2 p)) / sqrt(n)`, where
`g = 0.1 / log n`. Column j's factor is `sqrt(mean(x_j^2 e^2))` for the noise e. The penalty then
outweighs every column's chance correlation with the noise, with a probability of about 1 - g.
The core estimates e, in `src/inference/plugin.rs`.
"""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.types import Floats
from lassors._fitting import calls
from lassors._fitting.problem import Problem, given_grid
from lassors._losses.rows import Rows

_MARGIN = 1.1
_RISK = 0.1


class Plugin(NamedTuple):
    """As the core reads it."""

    task: object
    alpha: float
    noise_weights: Floats
    center: Floats
    spread: Floats


def with_plugin_penalty(
    problem: Problem, word: str, progress: bool | None
) -> tuple[Problem, float]:
    """The problem with the factors from theory, and its alpha. `word` is the user's alpha."""
    if word != "plugin":
        raise TypeError(f"alpha must be a number, or 'plugin'; got {word!r}")
    penalty = problem.settings.penalty
    needs = {
        "loss='squared'": problem.loss.is_quadratic,
        "one response": problem.n_outputs == 1,
        "penalty='l1' and l1_ratio=1": penalty.is_l1 and not penalty.has_ridge,
        "columns that are not in groups": not problem.has_blocks,
        "the columns of X, which a LinearOperator hides": problem.design.has_columns,
    }
    for need, is_met in needs.items():
        if not is_met:
            raise ValueError(f"alpha='plugin' needs {need}; choose alpha with fit_cv instead")
    # Integer weights are repeated rows, as everywhere in `fit`. Others are precisions.
    weights = calls.row_weights(problem)
    copies = weights if (weights == weights.round()).all() else np.sign(weights)
    plugin = prepare_plugin(problem, copies, n_left_out=0)
    (factors,) = calls.call(_lassors.plugin_factors, problem, plugin, progress=progress)
    # The factors already have the columns' scales.
    settings = problem.settings._replace(standardize=False)
    return problem._replace(settings=settings, penalty_factor=factors), plugin.alpha


def prepare_plugin(problem: Problem, copies: Floats, n_left_out: int) -> Plugin:
    """Each row stands for that many independent `copies`. Each fit leaves `n_left_out` out."""
    weights = calls.shares_of(calls.row_weights(problem))
    center, spread = calls.centres_and_spreads(problem, weights)
    factors, n = calls.penalty_factors(problem), float(copies.sum())
    n_penalized = np.count_nonzero((factors > 0) & problem.is_allowed & (spread > 0))
    tail = _RISK / math.log(max(n, 2)) / (2 * max(int(n_penalized) - n_left_out, 1))
    alpha = _MARGIN * -NormalDist().inv_cdf(tail) / math.sqrt(n)

    y = problem.rows.y_less_offset
    if problem.settings.fit_intercept:
        y = y - y[weights.argmax()]  # so that a constant becomes exactly 0
        y -= weights @ y
    settings = problem.settings._replace(standardize=False, solver=None, relax=0.0)
    centred = problem._replace(settings=settings, rows=Rows(y, weights, None))
    task = calls.as_template(centred, given_grid(np.array([alpha])), single=True)
    noise_weights = np.divide(n * weights**2, copies, out=np.zeros(len(y)), where=copies > 0)
    return Plugin(task, alpha, noise_weights, center, spread)
