"""A checked problem and a checked grid: what the three functions hand to the core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lassors._checks import tables, vectors
from lassors._checks.bounds import check_blocks
from lassors._checks.resources import require_memory
from lassors._checks.scalars import count, flag, real
from lassors._checks.types import Array, Floats, Fold, Ints
from lassors._fitting.columns import spread_numbers, spread_start
from lassors._fitting.footprint import naming_the_path, require_room
from lassors._fitting.groups import FeatureGroups, apart_if_free, check_groups
from lassors._fitting.overlap import Overlap, check_overlap
from lassors._fitting.pilot import after_pilot
from lassors._fitting.settings import Settings, check_settings, with_solver
from lassors._fitting.tasks import Job, Prepared, Task, solve, solve_stacked
from lassors._losses import read_loss
from lassors._losses.base import Given, Loss
from lassors._losses.rows import Rows
from lassors._matrices.design import Design
from lassors._matrices.matching import Encoding, describe
from lassors._matrices.tables.fitting import design_to_fit

if TYPE_CHECKING:
    from lassors._lassors import _Path

# The least that a fit holds for each pair of a column and an output.
_BYTES_A_PAIR = 16


class Grid(NamedTuple):
    """`alphas` is a decreasing array, or the length of an automatic grid."""

    alphas: Floats | int
    eps: float
    max_features: int | None
    max_deviance_ratio: float
    # Fits aim at this share of `tol`, which is relative to the null model's loss and so is loose
    # where theirs is far less. They still count as converged at `tol`.
    tol_share: float = 1.0
    # Only the alphas from the first of these positions up to the second are fitted.
    window: tuple[int, int] | None = None

    @property
    def length(self) -> int:
        return self.alphas if isinstance(self.alphas, int) else len(self.alphas)

    @property
    def is_automatic(self) -> bool:
        return isinstance(self.alphas, int)


class Problem(NamedTuple):
    design: Design
    settings: Settings
    loss: Loss
    rows: Rows
    classes: Array | None
    penalty_factor: Floats | None
    feature_groups: FeatureGroups | None = None
    encoding: Encoding | None = None
    # Shared by the problems of one call of the user's, if the core is called more than once.
    prepared: Prepared | None = None
    overlap: Overlap | None = None

    @property
    def n_outputs(self) -> int:
        return self.loss.n_outputs(self.rows, self.classes)

    @property
    def has_blocks(self) -> bool:
        """Whether the penalty may act on several coefficients together."""
        has_groups = self.feature_groups is not None or self.overlap is not None
        return has_groups or (self.settings.joint and self.n_outputs > 1)

    @property
    def unpenalized(self) -> Ints:
        """The columns whose penalty factor is 0."""
        factors = self.penalty_factor
        return np.empty(0, np.int64) if factors is None else np.flatnonzero(factors == 0)

    @property
    def is_allowed(self) -> Array:
        """A mask of the columns that neither a penalty factor nor a pair of bounds leaves out."""
        is_allowed = np.ones(self.design.shape[1], bool)
        if self.penalty_factor is not None:
            is_allowed &= np.isfinite(self.penalty_factor)
        if (bounds := self.settings.bounds) is not None:
            is_allowed &= bounds.lower < bounds.upper
        return is_allowed

    @property
    def labels(self) -> Array:
        """y as the user wrote it."""
        return self.loss.labels(self.rows, self.classes)

    def relaxed_by(self, relax: float) -> Problem:
        return self._replace(settings=self.settings._replace(relax=relax))

    def varied(self, arguments: Mapping[str, Any]) -> Problem:
        """The same data under other arguments, which differ only in the penalty's options."""
        design, loss = self.design, self.loss
        settings = check_settings(design, loss, arguments)
        return self._replace(
            settings=with_solver(settings, design, loss, arguments, self.n_outputs)
        )

    def solve_one(
        self, alpha: object, coef_init: object, trace: object, progress: bool | None
    ) -> _Path:
        grid = given_grid(np.array([real("alpha", alpha)]))
        job = Job(key=self._key(None), coef_init=self._feasible_start(coef_init))
        task = Task(self, grid, [job], [self.settings.relax], True, flag("trace", trace))
        return solve([task], progress)[0][0][0]

    def solve_targets(
        self, targets: Floats, alpha: float, starts: Sequence[object], progress: bool | None
    ) -> _Path:
        """`solve_one` with each row of `targets`, which are checked, in place of y. The fits come
        as one path. The problem has no `relax` and no categorical column."""
        jobs = [Job(k, coef_init=self._feasible_start(start)) for k, start in enumerate(starts)]
        grid = given_grid(np.array([alpha]))
        task = Task(self, grid, jobs, [self.settings.relax], single=True, targets=targets)
        return solve_stacked(task, progress)

    def solve_grid(
        self,
        grid: Grid,
        progress: bool | None,
        folds: Sequence[Fold] = (),
        after: Sequence[_Path] = (),
    ) -> list[_Path]:
        """The path on all rows, then those of the folds. Each continues its own among `after`."""
        return self.solve_blends(grid, [self.settings.relax], progress, folds, after)[0]

    def solve_blends(
        self,
        grid: Grid,
        relax: list[float],
        progress: bool | None,
        folds: Sequence[Fold],
        after: Sequence[_Path] = (),
    ) -> list[list[_Path]]:
        """`solve_grid` at each value of `relax`. They share the fits and the refits."""
        require_room(self, grid, relax, len(folds))
        with naming_the_path(grid, len(folds)):
            return solve([self.task(grid, folds, after)._replace(relax=relax)], progress)[0]

    def task(self, grid: Grid, folds: Sequence[Fold] = (), after: Sequence[_Path] = ()) -> Task:
        """What `solve_grid` solves."""
        jobs = [
            Job(fold=fold, key=self._key(fold), end=path["end"] if path else None)
            for fold, path in zip_longest([None, *folds], after)
        ]
        return Task(self, grid, jobs, [self.settings.relax])

    def expect(self, grid: Grid, folds: Sequence[Fold] = ()) -> None:
        """Has the next call of the core survey X for these paths too, which a later one fits."""
        assert self.prepared is not None
        self.prepared.expected.append(self.task(grid, folds))

    def _key(self, fold: Fold | None) -> int | None:
        return None if self.prepared is None else self.prepared.key(self, fold)

    def _feasible_start(self, coef_init: object) -> Floats | None:
        if coef_init is None:
            return None
        design = self.design
        given = spread_start(coef_init, design, self.n_outputs)
        start = tables.check_start(given, design.shape[1], self.n_outputs, design.names)
        if self.settings.positive:
            start = np.maximum(start, 0.0)
        if self.penalty_factor is not None:
            start = np.where(np.isinf(self.penalty_factor), 0.0, start)
        return start.ravel()


def given_grid(alphas: Floats) -> Grid:
    """Of decreasing alphas, which are all to be fitted."""
    return Grid(alphas, eps=1.0, max_features=None, max_deviance_ratio=1.0)


def check_problem(arguments: Mapping[str, Any], prepared: Prepared | None = None) -> Problem:
    """From the arguments that the three functions share, by name. Any others are ignored."""
    design = design_to_fit(arguments)
    loss = read_loss(arguments)
    settings = check_settings(design, loss, arguments)
    sample_weight, offset = arguments["sample_weight"], arguments["offset"]
    n_rows, n_columns = design.shape
    weights = None if sample_weight is None else vectors.check_weights(sample_weight, n_rows)
    factors = None
    if (penalty_factor := arguments["penalty_factor"]) is not None:
        ordered = spread_numbers("penalty_factor", penalty_factor, design, 1.0)
        factors = vectors.check_penalty_factor(ordered, n_columns, design.names)
    groups = apart_if_free(
        check_groups(arguments["feature_groups"], design), design, settings.bounds
    )
    given = Given(arguments["y"], arguments["strata"], n_rows, weights)
    loss = loss.for_y(given)
    rows, classes = loss.rows_to_fit(given)
    if (n_outputs := loss.n_outputs(rows, classes)) > 1:
        settings = with_solver(settings, design, loss, arguments, n_outputs)
        require_memory(_BYTES_A_PAIR * n_columns * n_outputs, f"a fit of {n_outputs:,} outputs")
    if offset is not None:
        rows = rows._replace(offset=tables.check_offset(offset, n_rows, n_outputs))
    loss = loss.for_rows(rows, settings.fit_intercept)
    encoding = describe(design, settings.n_threads)
    problem = Problem(design, settings, loss, rows, classes, factors, groups, encoding, prepared)
    problem = problem._replace(overlap=check_overlap(arguments, design))
    if settings.bounds is not None and problem.has_blocks:
        check_blocks(settings.bounds, *_in_blocks(problem), design.names)
    return problem._replace(loss=after_pilot(problem, given_grid(np.ones(1))))


def _in_blocks(problem: Problem) -> tuple[Ints, Ints]:
    """The columns in blocks of several coefficients, and a number for each one's block."""
    columns = np.arange(problem.design.shape[1])
    factors = np.ones(len(columns)) if problem.penalty_factor is None else problem.penalty_factor
    blocks = columns
    if problem.feature_groups is not None:
        has_left = (factors == 0) | np.isinf(factors)
        blocks = np.where(has_left, len(columns) + columns, problem.feature_groups.codes)
    if problem.settings.joint and problem.n_outputs > 1:
        is_tied = np.isfinite(factors)
    else:
        is_tied = np.bincount(blocks)[blocks] > 1
    return columns[is_tied], blocks[is_tied]


def check_grid(
    problem: Problem, alphas: object, eps: object, max_features: object, max_deviance_ratio: object
) -> Grid:
    if eps is None:
        eps = 1e-2 if problem.rows.n_weighted < problem.design.shape[1] else 1e-4
    return Grid(
        vectors.check_alphas(alphas),
        real("eps", eps, 0.0, 1.0, strict=True),
        None if max_features is None else count("max_features", max_features, 0),
        real("max_deviance_ratio", max_deviance_ratio, 0.0, 1.0, strict=True),
    )
