"""What the `Sparse*` estimators share: their parameters go to `fit` or `fit_cv` by name."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from copy import copy
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.numbers import is_instance, to_array
from lassors._checks.scalars import count, flag
from lassors._checks.tables import check_offset
from lassors._checks.types import Array, Floats, MatrixLike
from lassors._checks.vectors import check_finite
from lassors._fitting.convergence import warn_as
from lassors._fitting.fit import fit
from lassors._losses.logistic import Logistic
from lassors._matrices.design import Design
from lassors._results.fit import Fit
from lassors._results.model import lone_offset
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._tables import TableEstimator

# One model's y and offset.
Target: TypeAlias = tuple[ArrayLike, ArrayLike | None]

# The parameters that a pickle may lack, with the values that keep its model.
_LATER_PARAMETERS = {
    "feature_groups": None,
    "overlapping_groups": None,
    "joint": None,
    "within_ratio": 0.0,
    "multi_class": "ovr",
    "tweedie_power": 1.5,
    "dispersion": None,
    "quantile": 0.5,
    "loss": Logistic.name,  # only the classifiers ever lacked it
    "bounds": None,
    "relax": 0.0,
    "feature_names": None,
    "missing": "error",
    "terms": None,
    "interactions": None,
}


class SparseEstimator(TableEstimator):
    """One linear model, or one for each class."""

    def _fit_at_alpha(
        self, design: Design, targets: list[Target], n_outputs: int = 1, **given: Any
    ) -> list[Fit]:
        """A model for each target. Only a single target may have several outputs."""
        options = self._options(fit) | given
        del options["coef_init"]
        starts = self._starts(len(targets), n_outputs, design.shape[1])
        with warn_as(ConvergenceWarning):
            fits = [
                fit(design, y, offset=offset, coef_init=start, **options)
                for (y, offset), start in zip(targets, starts, strict=True)
            ]
        self.result_ = one_or_list(fits)
        return fits

    def _options(self, function: Callable[..., object]) -> dict[str, Any]:
        """Those parameters that `function` takes. A subclass may have more."""
        return {name: getattr(self, name) for name in _keywords(function) if name in vars(self)}

    def _starts(self, n_models: int, n_outputs: int, n_columns: int) -> list[Array | None]:
        if flag("warm_start", self.warm_start):
            previous = self._previous_coef(n_models * n_outputs, n_columns)
            if previous[0] is not None:
                return previous if n_outputs == 1 else [np.array(previous)]
        if self.coef_init is None or n_outputs > 1:
            return [self.coef_init] * n_models
        if is_instance(self.coef_init, "pandas", "DataFrame") and n_models == len(self.coef_init):
            return [row for _, row in self.coef_init.iterrows()]
        given, widths = to_array("coef_init", self.coef_init), (n_columns, self.n_features_in_)
        has_rows = given.ndim == 2 and len(given) == n_models and given.shape[1] in widths
        return list(given) if has_rows else [self.coef_init] * n_models

    def _decision(self, X: MatrixLike, offset: ArrayLike | None, unknown: str = "warn") -> Floats:
        """The linear predictor, with a column for each model or output."""
        design = self._design_to_predict(X, unknown)
        if offset is None and self._first_fit()._needs_offset:
            raise ValueError("this model was fitted with an offset: pass offset= to predict")
        offset = lone_offset(offset, design.shape[0])
        n_threads = None if self.n_threads is None else count("n_threads", self.n_threads)
        eta = self._linear(design, n_threads)
        if offset is not None and self._first_fit()._n_outputs > 1:
            eta += check_offset(offset, *eta.shape)
        elif offset is not None:
            eta += np.transpose(read_offsets(offset, *eta.shape))
        return eta

    def _keep_one(self, fit: Fit) -> None:
        """The attributes of an estimator that has one model."""
        self.coef_ = fit.coef.copy()
        self.intercept_ = copy(fit.intercept)
        self.dual_gap_: Any = fit.gap
        self.n_iter_: Any = max(fit.n_iter, 1)

    def _upgrade(self, attributes: dict[str, Any], version: int) -> None:
        super()._upgrade(attributes, version)
        for name in _LATER_PARAMETERS.keys() & self._get_param_names():
            attributes.setdefault(name, _LATER_PARAMETERS[name])


def read_offsets(offset: object, n_rows: int, n_models: int) -> list[Floats]:
    """One for each model, from a vector that they share or from a column each."""
    array = to_array("offset", offset)
    if n_models > 1 and array.shape == (n_rows, n_models):
        return [check_finite(f"column {k} of offset", one, n_rows) for k, one in enumerate(array.T)]
    return [check_finite("offset", array, n_rows)] * n_models


@cache
def _keywords(function: Callable[..., object]) -> list[str]:
    return list(inspect.signature(function).parameters)


def one_or_list(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
