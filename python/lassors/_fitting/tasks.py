"""Calls of the core. One call fits any number of tasks on one X, and surveys X once for them all.

A task is a problem and a grid. Each of its jobs gives a path: on all rows, in a fold, or for one
of many targets. `Prepared` carries the survey from one call to the next.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.scalars import flag
from lassors._checks.types import Array, Floats, Fold, Ints
from lassors._fitting.levels import centre_levels
from lassors._fitting.progress import Progress
from lassors._fitting.work import log_work

if TYPE_CHECKING:
    from lassors._fitting.problem import Grid, Problem
    from lassors._fitting.settings import Settings
    from lassors._lassors import _Path
    from lassors._losses.base import Loss


class Job(NamedTuple):
    """A job with a fold fits the alphas that its task's first job reached."""

    target: int = 0  # a row of the task's `targets`
    fold: Fold | None = None
    key: int | None = None  # from `Prepared.key`, if later calls will fit the same rows
    coef_init: Floats | None = None
    end: _lassors.End | None = None  # of the path that this one continues


class Task(NamedTuple):
    problem: Problem
    grid: Grid
    jobs: Sequence[Job]
    relax: Sequence[float]
    single: bool = False  # one alpha, whose fit is refined to rounding level
    trace: bool = False
    targets: Floats | None = None  # in place of the problem's y: one in each row


class Prepared:
    """What the passes over one X have found. It lives for one call of the user's."""

    def __init__(self) -> None:
        self.kept = _lassors.Kept()
        # Tasks that later calls will solve. The next call surveys X for them too.
        self.expected: list[Task] = []
        self._keys: dict[tuple[int, ...], tuple[int, object]] = {}

    def key(self, problem: Problem, fold: Fold | None) -> int:
        """A number for what the statistics of X depend on: the rows and their null model."""
        parts = problem.rows, problem.loss, problem.settings.fit_intercept, fold
        # The parts are held, so that no other object can come to have their ids.
        return self._keys.setdefault(tuple(map(id, parts)), (len(self._keys), parts))[0]


class _CoreTask(NamedTuple):
    """A task as `_lassors.solve` reads it."""

    y: Floats
    weights: Floats | None
    offset: Floats | None
    risk_sets: _lassors.RiskSets | None
    outputs: int
    loss: Loss
    penalty_factor: Floats | None
    feature_groups: Ints | None
    settings: Settings
    grid: Grid
    relax: Sequence[float]
    single: bool
    trace: bool
    survey_only: bool
    jobs: Sequence[Job]


def solve(tasks: Sequence[Task], progress: bool | None) -> list[list[list[_Path]]]:
    """For each task, each of its values of `relax` and each of its jobs: a path."""
    given = [for_core(task, survey_only=False) for task in tasks]
    rest = iter(_call_core(tasks[0].problem, given, progress, stacked=False))
    return [
        _finished(task, list(islice(rest, len(task.jobs))), core.settings.tol)
        for task, core in zip(tasks, given, strict=True)
    ]


def solve_stacked(task: Task, progress: bool | None) -> _Path:
    """The fits of all the task's jobs as one path, just as the core leaves them. Thousands of small
    fits take less time than a path for each would."""
    given = [for_core(task, survey_only=False)]
    return _call_core(task.problem, given, progress, stacked=True)[0]


def _call_core(
    first: Problem, given: list[_CoreTask], progress: bool | None, *, stacked: bool
) -> list[_Path]:
    forced = progress is not None and flag("progress", progress)
    design, settings, prepared = first.design, first.settings, first.prepared
    overlap = first.overlap
    if prepared is not None:
        given = given + [for_core(task, survey_only=True) for task in prepared.expected]
        prepared.expected.clear()
    try:
        with design.open() as matrix, Progress(forced) as bar:
            paths = _lassors.solve(
                matrix if overlap is None else overlap.repeat(matrix),
                given,
                kept=None if prepared is None else prepared.kept,
                n_threads=settings.n_threads,
                progress=bar if forced or progress is None else None,
                stacked=stacked,
            )
            bar.finish(sum(len(path["alphas"]) for path in paths))
    except _lassors.BadEntry as error:
        raise design.explain(error) from None
    for path in paths:
        log_work(path["work"])
    if overlap is not None:
        return [overlap.collapse(path, first.n_outputs) for path in paths]
    return paths


def for_core(task: Task, *, survey_only: bool) -> _CoreTask:
    problem = task.problem
    rows, settings, groups = problem.rows, problem.settings, problem.feature_groups
    # The gap is measured against the null model's loss, which an outlier must not loosen.
    share = task.grid.tol_share * problem.loss.tol_share(rows, settings.fit_intercept)
    if share < 1 and settings.penalty.is_l1:
        settings = settings._replace(tol=share * settings.tol)
    core = _CoreTask(
        rows.y.ravel("F") if task.targets is None else task.targets.ravel(),
        rows.weights,
        None if rows.offset is None else rows.offset.ravel("F"),
        None if rows.follow_up is None else rows.follow_up.risk_sets,
        problem.n_outputs,
        problem.loss,
        problem.penalty_factor,
        None if groups is None else groups.codes,
        settings,
        task.grid,
        task.relax if any(task.relax) else (),
        task.single,
        task.trace,
        survey_only,
        task.jobs,
    )
    return core if problem.overlap is None else problem.overlap.expand(core)


def _finished(task: Task, paths: list[_Path], aimed_tol: float) -> list[list[_Path]]:
    n_outputs, tol = task.problem.n_outputs, task.problem.settings.tol
    blends = [[_blend(path, i) for path in paths] for i in range(len(task.relax))]
    for path in chain.from_iterable(blends):
        if n_outputs > 1:
            path["intercept"] = path["intercept"].reshape(-1, n_outputs)
        if aimed_tol < tol:
            path["converged"] |= _meets(path, tol)
    folds = [job.fold for job in task.jobs]
    return centre_levels(task.problem, blends, folds, task.grid.max_features)


def _meets(path: _Path, tol: float) -> Array:
    """Whether each fit of a convex problem is as close as the user asked."""
    return np.where(path["alphas"] > 0, path["gap"] <= tol * path["null_loss"], path["kkt"] <= tol)


def _blend(path: _Path, index: int) -> _Path:
    """The path at one of the values of `relax`, if it has any."""
    if not path["relaxed"]:
        return path
    blend = path["relaxed"][index]
    blend["trace"], blend["end"] = path["trace"], path["end"]
    return blend
