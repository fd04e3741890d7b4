"""What all the estimators share: the checks of X, the linear predictor, warnings and pickling."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from lassors._checks.numbers import is_sparse
from lassors._checks.saving import FORMAT_VERSION, check_format
from lassors._checks.types import Array, Floats, Ints, MatrixLike
from lassors._fitting import convergence
from lassors._fitting.settings import check_threads
from lassors._matrices.assembled import Assembled
from lassors._matrices.design import Coefficients, Design
from lassors._matrices.matching import Encoding, describe, is_plain, match, schema_of
from lassors._matrices.names import with_feature_names
from lassors._matrices.sparse import FewRows
from lassors._matrices.tables.schema import Schema
from lassors.estimators._inputs import read_design, with_names


class ConvergenceWarning(convergence.ConvergenceWarning, exceptions.ConvergenceWarning):  # type: ignore[misc]
    """What the estimators raise: a filter on either parent catches it."""


class LinearEstimator(BaseEstimator):  # type: ignore[misc]
    """A model whose predictions are made from `coef_` and `intercept_` as they stand."""

    coef_: Array
    intercept_: Any

    # The names and the encoding of the fitted X, where scikit-learn's own records do not serve.
    _columns: tuple[Array | None, Encoding | None] | None = None

    def _read_design(self, X: MatrixLike) -> Design:
        return read_design(X)

    def _described(self, X: MatrixLike, design: Design, sample_weight: object) -> Design:
        """The columns that are fitted, from those that were read."""
        return design

    def _fitted_schema(self) -> Schema:
        names, encoding = self._columns or (getattr(self, "feature_names_in_", None), None)
        return schema_of(np.shape(self.coef_)[-1], names, encoding)

    def _design_to_fit(self, X: MatrixLike, y: object, sample_weight: object = None) -> Design:
        """Converts X once for all the fits to come, and notes its width and names."""
        design = self._read_design(X)
        validate_data(self, with_names(X, design), y, skip_check_array=True)
        names, n_threads = getattr(self, "feature_names", None), getattr(self, "n_threads", None)
        design = self._described(X, with_feature_names(design, names), sample_weight)
        encoding = describe(design, None if n_threads is None else check_threads(n_threads))
        if not is_plain(design.schema, encoding) or names is not None or isinstance(X, Assembled):
            self._columns = design.names, encoding
        elif self._columns is not None:
            del self._columns
        return design

    def _design_to_predict(self, X: MatrixLike, unknown: object = "warn") -> Design:
        # scikit-learn's checks cost more than a row's product, so they run only if they may fail.
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        has_few_rows = self._columns is None and is_sparse(X) and FewRows.suits(X)
        design = FewRows(X) if has_few_rows else self._read_design(X)
        width, names = np.shape(self.coef_)[-1], getattr(self, "feature_names_in_", None)
        is_assembled = isinstance(X, Assembled)
        is_nameless = names is None and (type(X) is np.ndarray or is_sparse(X))
        is_as_fitted = is_nameless and design.shape[1] == getattr(self, "n_features_in_", None)
        if not (is_assembled or is_as_fitted) and (self._columns is None or names is not None):
            validate_data(self, with_names(X, design), reset=False, skip_check_array=True)
        if is_assembled or self._columns is not None or design.factors:
            encoding = None if self._columns is None else self._columns[1]
            return match(design, self._fitted_schema(), encoding, self._used, unknown)
        if design.shape[1] != width:
            raise ValueError(f"X has {design.shape[1]} columns, but coef_ has {width}")
        return design

    def _used(self) -> Ints:
        return Coefficients.from_dense(np.asarray(self.coef_)).support()

    def _linear(self, design: Design, n_threads: int | None = None) -> Floats:
        """`X @ coef_.T + intercept_`, with a column for each row of `coef_`."""
        eta = design.times_dense(np.asarray(self.coef_), n_threads)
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
