"""What all the estimators share: the checks of X, the linear predictor, warnings and pickling."""

from typing import Any

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from lassors._checks.saving import FORMAT_VERSION, check_format
from lassors._checks.types import Array, Floats, MatrixLike
from lassors._fitting import convergence
from lassors._matrices.design import Coefficients, Design
from lassors.estimators._inputs import read_design, with_names


class ConvergenceWarning(convergence.ConvergenceWarning, exceptions.ConvergenceWarning):  # type: ignore[misc]
    """What the estimators raise: a filter on either parent catches it."""


class LinearEstimator(BaseEstimator):  # type: ignore[misc]
    """A model whose predictions are made from `coef_` and `intercept_` as they stand."""

    coef_: Array
    intercept_: Any

    _read_design = staticmethod(read_design)

    def _design_to_fit(self, X: MatrixLike, y: object) -> Design:
        """Converts X once for all the fits to come, and notes its width and names."""
        design = self._read_design(X)
        validate_data(self, with_names(X, design), y, skip_check_array=True)
        return design

    def _design_to_predict(self, X: MatrixLike) -> Design:
        check_is_fitted(self)
        design = self._read_design(X)
        validate_data(self, with_names(X, design), reset=False, skip_check_array=True)
        if design.shape[1] != (width := np.shape(self.coef_)[-1]):
            raise ValueError(f"X has {design.shape[1]} columns, but coef_ has {width}")
        return design

    def _linear(self, design: Design, n_threads: int | None = None) -> Floats:
        """`X @ coef_.T + intercept_`, with a column for each row of `coef_`."""
        eta = design.times(Coefficients.from_dense(np.asarray(self.coef_)), n_threads=n_threads)
        eta += self.intercept_
        return eta

    def _previous_coef(self, n_models: int, n_columns: int) -> list[Array | None]:
        """A warm start for each model: the last fit's, where that had the same shape."""
        if self.__sklearn_is_fitted__():
            coef = np.atleast_2d(self.coef_)
            if coef.shape == (n_models, n_columns):
                return list(coef)
        return [None] * n_models

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **super().__getstate__()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        version = check_format(attributes.pop("format_version", None), type(self).__name__)
        self._upgrade(attributes, version)
        super().__setstate__(attributes)

    def _upgrade(self, attributes: dict[str, Any], version: int) -> None:
        """Adds the parameters and attributes that a pickle of that version lacks."""
