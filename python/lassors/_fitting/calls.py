"""Calls of the core's loops over columns, which plug-in penalties and intervals rest on."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.scalars import flag
from lassors._checks.types import Floats
from lassors._fitting.problem import Grid, Problem, given_grid
from lassors._fitting.progress import Progress
from lassors._fitting.tasks import Job, Task, for_core


class _Call(NamedTuple):
    matrix: _lassors.Matrix
    n_threads: int
    progress: Progress | None


def call(
    function: Callable[..., Floats],
    problem: Problem,
    *arguments: object,
    progress: bool | None = False,
) -> Floats:
    """One of the core's functions, on the problem's X."""
    forced = progress is not None and flag("progress", progress)
    try:
        with problem.design.open() as matrix, Progress(forced) as bar:
            shown = bar if forced or progress is None else None
            table = function(_Call(matrix, problem.settings.n_threads, shown), *arguments)
            bar.finish(len(table))
    except _lassors.BadEntry as error:
        raise problem.design.explain(error) from None
    return table


def row_weights(problem: Problem) -> Floats:
    weights = problem.rows.weights
    return np.ones(len(problem.rows.y)) if weights is None else weights


def shares_of(weights: Floats) -> Floats:
    """Weights of any size, scaled to a sum of 1."""
    scaled: Floats = weights / weights.max()
    scaled /= scaled.sum()
    return scaled


def as_template(problem: Problem, grid: Grid | None = None, *, single: bool = False) -> object:
    """The problem as a task of one job, with its weights spelled out."""
    weighted = problem._replace(rows=problem.rows._replace(weights=row_weights(problem)))
    task = Task(weighted, grid or given_grid(np.ones(1)), [Job()], [0.0], single)
    return for_core(task, survey_only=False)


def centres_and_spreads(problem: Problem, weights: Floats) -> tuple[Floats, Floats]:
    """Each column's weighted mean, or 0 if the model has no constant, and its root mean square
    about that. The spread of a column that adds nothing to the model is exactly 0."""
    mean, variance = call(_lassors.means_and_variances, problem, shares_of(weights))
    if problem.settings.fit_intercept or not problem.loss.has_intercept:
        return mean, np.sqrt(variance)
    return np.zeros_like(mean), np.hypot(np.sqrt(variance), mean)


def penalty_factors(problem: Problem) -> Floats:
    """A new array, with an entry for each column."""
    given = problem.penalty_factor
    return np.ones(problem.design.shape[1]) if given is None else given.copy()
