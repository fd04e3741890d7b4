"""A checked problem: what the three functions hand to the core, and make their results from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lassors import _convergence, _lassors, _vectors
from lassors._design import Design
from lassors._progress import Progress
from lassors._results import Fit, PathFit
from lassors._scalars import count, flag, real
from lassors._settings import Settings, default_huber_delta
from lassors._types import Array, Floats, Fold

if TYPE_CHECKING:
    from lassors._lassors import _Path

# exp of this is about the largest size allowed in y.
_LARGEST_LOG_MEAN = 300.0


class Problem(NamedTuple):
    design: Design
    settings: Settings
    y: Floats
    classes: Array | None
    weights: Floats | None
    offset: Floats | None
    penalty_factor: Floats | None

    @property
    def n_weighted(self) -> int:
        """The rows of positive weight."""
        return len(self.y) if self.weights is None else int(np.count_nonzero(self.weights))

    def solve_one(
        self, alpha: object, coef_init: object, trace: object, progress: bool | None
    ) -> Fit:
        (path,) = self._solve(
            np.array([real("alpha", alpha)]),
            progress,
            single=True,
            coef_init=None if coef_init is None else self._feasible_start(coef_init),
            trace=flag("trace", trace),
        )
        coef = np.zeros(self.design.shape[1])
        coef[path["indices"]] = path["values"]
        return Fit(
            coef=coef,
            intercept=path["intercept"].item(),
            alpha=path["alphas"].item(),
            objective=path["objective"].item(),
            gap=path["gap"].item(),
            kkt=path["kkt"].item(),
            converged=path["converged"].item(),
            n_iter=path["n_iter"].item(),
            support=path["indices"],
            trace=path["trace"],
            **self._description(),
        )

    def solve_path(
        self,
        alphas: object,
        eps: float | None,
        max_features: int | None,
        progress: bool | None,
        folds: Sequence[Fold] = (),
    ) -> tuple[PathFit, list[_Path]]:
        """The path on all rows, and the core's paths of the folds."""
        if eps is None:
            eps = 1e-2 if self.n_weighted < self.design.shape[1] else 1e-4
        path, *fold_paths = self._solve(
            _vectors.check_alphas(alphas),
            progress,
            eps=real("eps", eps, 0.0, 1.0, strict=True),
            max_features=None if max_features is None else count("max_features", max_features, 0),
            folds=folds,
        )
        result = PathFit(
            alphas=path["alphas"],
            intercept=path["intercept"],
            objective=path["objective"],
            gap=path["gap"],
            kkt=path["kkt"],
            converged=path["converged"],
            n_iter=path["n_iter"],
            n_nonzero=path["indptr"][1:] - path["indptr"][:-1],
            deviance_ratio=_convergence.deviance_ratio(path),
            stop_reason=path["stop_reason"],
            _indptr=path["indptr"],
            _indices=path["indices"],
            _values=path["values"],
            _mean_loss=path["loss"],
            _n_rows=self.n_weighted,
            _n_columns=self.design.shape[1],
            **self._description(),
        )
        return result, fold_paths

    def _solve(self, alphas: Floats | int, progress: bool | None, **options: Any) -> list[_Path]:
        forced = progress is not None and flag("progress", progress)
        try:
            with self.design.open() as matrix, Progress(forced) as bar:
                paths = _lassors.solve(
                    matrix,
                    self.y,
                    self.settings,
                    alphas=alphas,
                    weights=self.weights,
                    offset=self.offset,
                    penalty_factor=self.penalty_factor,
                    progress=bar if forced or progress is None else None,
                    **options,
                )
                bar.finish(len(paths) * len(paths[0]["alphas"]))
        except _lassors.BadEntry as error:
            raise self.design.explain(error) from None
        _convergence.report(paths, self.settings, automatic_grid=isinstance(alphas, int))
        return paths

    def _feasible_start(self, coef_init: object) -> Floats:
        start = _vectors.check_finite("coef_init", coef_init, self.design.shape[1], "columns")
        if self.settings.positive:
            start = np.maximum(start, 0.0)
        if self.penalty_factor is not None:
            start = np.where(np.isinf(self.penalty_factor), 0.0, start)
        return start

    def _description(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "loss": settings.loss,
            "penalty": settings.penalty,
            "feature_names": self.design.names,
            "classes": self.classes,
            "huber_delta": settings.huber_delta if settings.loss == "huber" else None,
            "_needs_offset": self.offset is not None,
        }


def check_problem(
    design: Design,
    y: object,
    settings: Settings,
    sample_weight: object,
    offset: object,
    penalty_factor: object,
) -> Problem:
    n_rows, n_columns = design.shape
    weights = None if sample_weight is None else _vectors.check_weights(sample_weight, n_rows)
    shift = None if offset is None else _vectors.check_finite("offset", offset, n_rows)
    factors = None
    if penalty_factor is not None:
        factors = _vectors.check_penalty_factor(penalty_factor, n_columns)
    classes = None
    if settings.loss == "logistic":
        response, classes = _vectors.check_classes(y, n_rows, weights)
    else:
        response = _vectors.check_response(y, n_rows, settings.loss, weights)
    if settings.loss == "huber" and not settings.huber_delta:
        residual = response if shift is None else response - shift
        settings = settings._replace(huber_delta=default_huber_delta(residual, weights))
    if settings.loss == "poisson" and shift is not None and not settings.fit_intercept:
        row = shift.argmax()
        if shift[row] > _LARGEST_LOG_MEAN:
            raise ValueError(
                f"offset has {shift[row]:g} at row {row}, and exp of it is too large; under the "
                "Poisson loss the offset is the logarithm of the exposure"
            )
    return Problem(design, settings, response, classes, weights, shift, factors)
