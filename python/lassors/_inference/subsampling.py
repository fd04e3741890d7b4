"""`stability_selection` (Meinshausen and Bühlmann 2010), on complementary pairs of halves (Shah and
Samworth 2013).

If each half chooses q of p features, and the false ones are exchangeable, the expected number of
false ones whose frequency reaches the threshold is at most `q^2 / (p (2 threshold - 1))`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.scalars import count, real
from lassors._checks.types import BoundsLike, ColumnsLike, GroupsLike, MatrixLike
from lassors._fitting.convergence import report_misses
from lassors._fitting.fit import fit_path
from lassors._fitting.folds import check_groups_of_rows, draw_halves, make_generator
from lassors._fitting.habits import explains_habits
from lassors._fitting.paths import path_result
from lassors._fitting.problem import Grid, Problem, check_grid, check_problem
from lassors._fitting.runaway import on_rows
from lassors._fitting.tasks import Job, Prepared, Task, solve
from lassors._inference.choices import Choices
from lassors._inference.stability import Stability
from lassors._losses import LossName
from lassors._losses.cox import Ties
from lassors._losses.formulas import Loss
from lassors._matrices.tables.options import InteractionsLike, Missing, TermsLike
from lassors._penalties import PenaltyName

if TYPE_CHECKING:
    from lassors._lassors import _Path

# One call of the core fits as many halves as have their weights in these bytes.
_CALL_BYTES = 256 << 20
_LEAST_HALVES = 16
# Keeps rounding from stepping over a frequency or a bound that is met exactly.
_SLACK = 1e-12


@explains_habits
def stability_selection(
    X: MatrixLike,
    y: ArrayLike,
    *,
    threshold: float = 0.75,
    false_positives: float = 1.0,
    n_selected: int | None = None,
    pairs: int = 50,
    groups: ArrayLike | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = 0,
    alphas: int | ArrayLike = 100,
    eps: float | None = None,
    max_features: int | None = None,
    max_deviance_ratio: float = 0.999,
    loss: LossName | Loss = "squared",
    huber_delta: float | None = None,
    tweedie_power: float = 1.5,
    quantile: float = 0.5,
    dispersion: float | None = None,
    ties: Ties = "efron",
    penalty: PenaltyName = "l1",
    gamma: float | None = None,
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    standardize: bool | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    penalty_factor: ColumnsLike | None = None,
    positive: bool = False,
    bounds: BoundsLike | None = None,
    feature_groups: ColumnsLike | None = None,
    overlapping_groups: GroupsLike | None = None,
    joint: bool | None = None,
    within_ratio: float = 0.0,
    relax: float = 0.0,
    feature_names: Iterable[str] | None = None,
    missing: Missing = "error",
    terms: TermsLike | None = None,
    interactions: InteractionsLike | None = None,
    solver: object = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_threads: int | None = None,
    memory_budget: int | None = None,
    progress: bool | None = None,
) -> Stability:
    """Finds the features that a path chooses early on most random halves of the rows.

    A feature is a penalized column, or a group where there are any. Each half's path ends before it
    has more than `n_selected`, and chooses those of its last fit. The arguments not listed here are
    those of `fit_path`.

    Parameters
    ----------
    threshold : float
        Over 0.5, and at most 1: the share of the halves that selects a feature.
    false_positives : float
        The most selected features that may be expected to be noise. It sets `n_selected`.
    n_selected : int, optional
        The most features that a half chooses. By default the largest number that keeps within
        `false_positives`, and at least 1.
    pairs : int
        The number of random splits. Both halves of each are fitted. They are stratified on the
        class or on the event.
    groups : array of shape (n,), optional
        Rows with the same label stay in one half.
    random_state : int, Generator, RandomState or None
    standardize : bool, optional
        By default true, unless X is a LinearOperator.

    Returns
    -------
    Stability
    """
    problem = check_problem({**(fit_path.__kwdefaults__ or {}), **locals()}, Prepared())
    if standardize is None:
        settings = problem.settings._replace(standardize=problem.design.has_columns)
        problem = problem._replace(settings=settings)
    if problem.settings.penalty.is_ridge:
        raise ValueError("stability_selection needs l1_ratio over 0, as ridge keeps every column")
    threshold = real("threshold", threshold, 0.5, 1.0, strict=True)
    allowed = real("false_positives", false_positives, strict=True)
    n_halves = 2 * count("pairs", pairs)
    features = Choices(problem)
    room = features.count * (2 * threshold - 1)
    if n_selected is None:
        n_selected = max(int(math.sqrt(min(allowed * room, 2.0**62)) + _SLACK), 1)
    most = count("n_selected", n_selected)

    labels, random = check_groups_of_rows(groups, problem), make_generator(random_state)
    halves = (rows for _ in range(n_halves // 2) for rows in draw_halves(problem, labels, random))
    parts = map(partial(on_rows, problem), halves)
    first = next(parts)
    grid = check_grid(first, alphas, eps, max_features, max_deviance_ratio)
    # The core counts columns, so a path may go on until it has those of the largest features.
    limit = features.most_columns(most) + len(problem.unpenalized)
    grid = grid._replace(max_features=limit if max_features is None else min(limit, max_features))
    times = np.zeros(features.count)
    for path in _paths(problem, chain([first], parts), grid, progress):
        times[features.chosen(path, most)] += 1
    frequency = times / n_halves
    return Stability(
        features=features.names(path_result(first, path, grid)),
        frequency=frequency,
        selected=np.flatnonzero(frequency >= threshold - _SLACK),
        threshold=threshold,
        n_selected=most,
        false_positives=most**2 / room,
        _n_halves=n_halves,
    )


def _paths(
    problem: Problem, halves: Iterator[Problem], grid: Grid, progress: bool | None
) -> Iterator[_Path]:
    """A path for each half. One warning at most tells of fits that missed their tolerance."""
    size, missed = max(_CALL_BYTES // (8 * problem.design.shape[0]), _LEAST_HALVES), []
    while tasks := [Task(half, grid, [Job()], [0.0]) for half in islice(halves, size)]:
        for ((path,),) in solve(tasks, progress):
            missed += [] if path["converged"].all() else [path]
            yield path
    report_misses(problem.settings, missed)
