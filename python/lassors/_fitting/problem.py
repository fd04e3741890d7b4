"""A checked problem and a checked grid: what the three functions hand to the core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

import lassors._lassors as _lassors
from lassors._checks import tables, vectors
from lassors._checks.bounds import check_blocks
from lassors._checks.resources import require_memory
from lassors._checks.scalars import count, flag, real
from lassors._checks.types import Array, Floats, Fold, Ints
from lassors._fitting.columns import spread_numbers, spread_start
from lassors._fitting.footprint import naming_the_path, require_room
from lassors._fitting.groups import FeatureGroups, check_groups
from lassors._fitting.levels import centre_levels
from lassors._fitting.progress import Progress
from lassors._fitting.settings import Settings, check_settings, with_solver
from lassors._fitting.work import log_work
from lassors._losses import make_loss
from lassors._losses.base import Given, Loss
from lassors._losses.rows import Rows
from lassors._matrices.design import Design
from lassors._matrices.kinds import check_design
from lassors._matrices.matching import Encoding, describe
from lassors._matrices.names import with_feature_names
from lassors._results.model import Model

if TYPE_CHECKING:
    from lassors._lassors import _Path

_Result = TypeVar("_Result", bound=Model)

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

    @property
    def n_outputs(self) -> int:
        return self.loss.n_outputs(self.rows, self.classes)

    @property
    def has_blocks(self) -> bool:
        """Whether the penalty may act on several coefficients together."""
        return self.feature_groups is not None or (self.settings.joint and self.n_outputs > 1)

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
        """The same data under other arguments, which differ only in `gamma` or `l1_ratio`."""
        settings = check_settings(self.design, arguments)
        settings = with_solver(settings, self.design, arguments, self.n_outputs)
        return self._replace(settings=settings._replace(**self.loss.options))

    def as_named(self, result: _Result) -> _Result:
        """A Lasso that was asked for as `gamma=inf` keeps the user's words."""
        penalty = self.settings.named_penalty
        if penalty == result.penalty:
            return result
        options = (result.options or {}) | {"penalty": penalty, "gamma": self.settings.gamma}
        return replace(result, penalty=penalty, options=options)

    def solve_one(
        self, alpha: object, coef_init: object, trace: object, progress: bool | None
    ) -> _Path:
        ((path,),) = self._solve(
            np.array([real("alpha", alpha)]),
            [self.settings.relax],
            progress,
            1.0,
            single=True,
            coef_init=None if coef_init is None else self._feasible_start(coef_init),
            trace=flag("trace", trace),
        )
        return path

    def solve_grid(
        self, grid: Grid, progress: bool | None, folds: Sequence[Fold] = ()
    ) -> list[_Path]:
        """The path on all rows, then those of the folds."""
        return self.solve_blends(grid, [self.settings.relax], progress, folds)[0]

    def solve_blends(
        self, grid: Grid, relax: list[float], progress: bool | None, folds: Sequence[Fold]
    ) -> list[list[_Path]]:
        """`solve_grid` at each value of `relax`. They share the fits and the refits."""
        require_room(self, grid, relax, len(folds))
        with naming_the_path(grid, len(folds)):
            return self._solve(
                grid.alphas,
                relax,
                progress,
                grid.tol_share,
                eps=grid.eps,
                max_features=grid.max_features,
                max_deviance_ratio=grid.max_deviance_ratio,
                folds=folds,
            )

    def _solve(
        self,
        alphas: Floats | int,
        relax: list[float],
        progress: bool | None,
        tol_share: float,
        **options: Any,
    ) -> list[list[_Path]]:
        forced = progress is not None and flag("progress", progress)
        settings = self.settings
        # The gap is measured against the null model's loss, which an outlier must not loosen.
        share = tol_share * self.loss.tol_share(self.rows, settings.fit_intercept)
        is_tightened = share < 1 and settings.penalty == "l1"
        if self.rows.follow_up is not None:
            options["risk_sets"] = self.rows.follow_up.risk_sets
        if self.feature_groups is not None:
            options["feature_groups"] = self.feature_groups.codes
        offset, n_outputs = self.rows.offset, self.n_outputs
        try:
            with self.design.open() as matrix, Progress(forced) as bar:
                paths = _lassors.solve(
                    matrix,
                    self.rows.y.ravel("F"),
                    settings._replace(tol=share * settings.tol) if is_tightened else settings,
                    alphas=alphas,
                    weights=self.rows.weights,
                    offset=None if offset is None else offset.ravel("F"),
                    outputs=n_outputs,
                    penalty_factor=self.penalty_factor,
                    bounds=settings.bounds,
                    relax=relax if any(relax) else (),
                    progress=bar if forced or progress is None else None,
                    **options,
                )
                bar.finish(len(paths) * len(paths[0]["alphas"]))
        except _lassors.BadEntry as error:
            raise self.design.explain(error) from None
        for path in paths:
            log_work(path["work"])
        blends = [[_blend(path, i) for path in paths] for i in range(len(relax))]
        for path in chain.from_iterable(blends):
            if n_outputs > 1:
                path["intercept"] = path["intercept"].reshape(-1, n_outputs)
            if is_tightened:
                path["converged"] |= self._meets_tol(path)
        return centre_levels(self, blends, options)

    def _meets_tol(self, path: _Path) -> Array:
        """Whether each fit of a convex problem is as close as the user asked."""
        tol = self.settings.tol
        return np.where(
            path["alphas"] > 0, path["gap"] <= tol * path["null_loss"], path["kkt"] <= tol
        )

    def _feasible_start(self, coef_init: object) -> Floats:
        design = self.design
        given = spread_start(coef_init, design, self.n_outputs)
        start = tables.check_start(given, design.shape[1], self.n_outputs, design.names)
        if self.settings.positive:
            start = np.maximum(start, 0.0)
        if self.penalty_factor is not None:
            start = np.where(np.isinf(self.penalty_factor), 0.0, start)
        return start.ravel()


def _blend(path: _Path, index: int) -> _Path:
    """The path at one of the values of `relax`, if it has any."""
    if not path["relaxed"]:
        return path
    blend = path["relaxed"][index]
    blend["trace"] = path["trace"]
    return blend


def check_problem(arguments: Mapping[str, Any]) -> Problem:
    """From the arguments that the three functions share, by name. Any others are ignored."""
    design = with_feature_names(check_design(arguments["X"]), arguments["feature_names"])
    settings = check_settings(design, arguments)
    sample_weight, offset = arguments["sample_weight"], arguments["offset"]
    n_rows, n_columns = design.shape
    weights = None if sample_weight is None else vectors.check_weights(sample_weight, n_rows)
    factors = None
    if (penalty_factor := arguments["penalty_factor"]) is not None:
        ordered = spread_numbers("penalty_factor", penalty_factor, design, 1.0)
        factors = vectors.check_penalty_factor(ordered, n_columns, design.names)
    groups = check_groups(arguments["feature_groups"], design)
    given = Given(arguments["y"], arguments["strata"], n_rows, weights)
    loss = make_loss(settings.loss, settings).for_y(given)
    rows, classes = loss.rows_to_fit(given)
    if (n_outputs := loss.n_outputs(rows, classes)) > 1:
        settings = with_solver(settings, design, arguments, n_outputs)
        require_memory(_BYTES_A_PAIR * n_columns * n_outputs, f"a fit of {n_outputs:,} outputs")
    if offset is not None:
        rows = rows._replace(offset=tables.check_offset(offset, n_rows, n_outputs))
    if (resolved := loss.for_rows(rows, settings.fit_intercept)) is not loss:
        settings = settings._replace(**resolved.options)
    encoding = describe(design, settings.n_threads)
    problem = Problem(design, settings, resolved, rows, classes, factors, groups, encoding)
    if settings.bounds is not None and problem.has_blocks:
        check_blocks(settings.bounds, *_in_blocks(problem), design.names)
    return problem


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
