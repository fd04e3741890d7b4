"""What lets the `Sparse*` estimators take a raw table: text, gaps, terms and records."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from lassors._checks.types import Floats, MatrixLike
from lassors._matrices.design import Design
from lassors._matrices.kinds import as_records, masked_as_missing
from lassors._matrices.matching import match
from lassors._matrices.tables.fitting import learned
from lassors._matrices.tables.options import check_options, check_unknown
from lassors._matrices.tables.schema import Schema
from lassors._results.cv import CVFit
from lassors._results.fit import Fit
from lassors.estimators._base import LinearEstimator
from lassors.estimators._inputs import read_design, read_weights


class TableEstimator(LinearEstimator):
    """Its `result_` holds the description of the columns."""

    result_: Any

    @property
    def feature_importances_(self) -> Floats:
        """For each column of X, the Euclidean norm of all its coefficients in `coef_`.

        A column's levels, terms, missing indicator and interactions count, and so do all outputs.
        `SelectFromModel` and `RFE` need `importance_getter="feature_importances_"` to use it.
        """
        check_is_fitted(self)
        return self._fitted_schema().raw_norms(np.asarray(self.coef_))

    @property
    def _imputes(self) -> bool:
        missing = getattr(self, "missing", None)
        return isinstance(missing, str) and missing == "impute"

    def _first_fit(self) -> Fit:
        """Describes what was fitted, whatever `set_params` has changed since."""
        result: Fit | CVFit = self.result_[0] if isinstance(self.result_, list) else self.result_
        return result.best if isinstance(result, CVFit) else result

    def _fitted_schema(self) -> Schema:
        # A result keeps its schema between calls. Without one, `coef_` was set by hand.
        is_kept = "result_" in vars(self) and self._first_fit()._width == np.shape(self.coef_)[-1]
        return self._first_fit()._schema if is_kept else super()._fitted_schema()

    def _read_design(self, X: MatrixLike) -> Design:
        return read_design(masked_as_missing(X) if self._imputes else X)

    def _described(self, X: MatrixLike, design: Design, sample_weight: object) -> Design:
        options = check_options(vars(self))
        return learned(X, design, options, read_weights(sample_weight, design.shape[0]))

    def _design_to_predict(self, X: MatrixLike, unknown: object = "warn") -> Design:
        if as_records(X) is None:
            return super()._design_to_predict(X, check_unknown(unknown))
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return match(X, self._fitted_schema(), None, self._used, unknown)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._imputes
        tags.input_tags.sparse = not self._imputes
        return tags
