"""An option of the loss that is estimated from the held-out predictions of a simpler one.

A fit's own means lie too near y on wide X, and would show no overdispersion.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lassors._fitting.folds import make_folds
from lassors._fitting.paths import cut, predictor

if TYPE_CHECKING:
    from lassors._fitting.problem import Grid, Problem
    from lassors._losses.base import Loss

# `fit_cv`'s defaults. The user's `tol` and `max_iter` are about their own fit.
_N_FOLDS = 5
_TOL = 1e-6
# The grid goes on to each of these powers of ten in turn, for as long as its last alpha is best.
_DECADES = (2, 4, 6)
_ALPHAS_A_DECADE = 15


def after_pilot(problem: Problem, grid: Grid) -> Loss:
    """The problem's loss with all its options. `grid` is any grid, which is reshaped here."""
    if (simpler := problem.loss.pilot()) is None:
        return problem.loss
    settings = problem.settings._replace(
        standardize=problem.design.has_columns, tol=_TOL, max_iter=None, relax=0.0
    )
    pilot = problem._replace(loss=simpler, settings=settings, prepared=None)
    try:
        folds = make_folds(pilot, None, max(min(_N_FOLDS, problem.rows.n_weighted), 2), None, 0)
    except ValueError as error:
        (name,) = (name for name, value in problem.loss.options.items() if value is None)
        raise ValueError(
            f"{name}=None is estimated by cross-validation, for which there are too few samples "
            f"({error}); pass a number"
        ) from None
    tests, weights = [test for _, test in folds], problem.rows.weights
    totals = np.array([len(test) if weights is None else weights[test].sum() for test in tests])
    for decades in _DECADES:
        longer = grid._replace(alphas=_ALPHAS_A_DECADE * decades + 1, eps=10.0**-decades)
        paths = pilot.solve_grid(longer, False, folds)[1:]
        errors = totals @ np.array([path["test_loss"] for path in paths])
        if (best := int(errors.argmin())) < len(errors) - 1:
            break
    eta = [
        predictor(pilot, cut(path, best, best + 1), test)[:, 0]
        for path, test in zip(paths, tests, strict=True)
    ]
    return problem.loss.after_pilot(problem.rows.take(np.concatenate(tests)), np.concatenate(eta))
