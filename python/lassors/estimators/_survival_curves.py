"""scikit-survival's methods of prediction, which its scorers call. It is not imported."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from lassors._checks.scalars import flag
from lassors._checks.survival import check_outcome, check_times
from lassors._checks.types import Array, Floats, MatrixLike
from lassors._matrices.design import Design
from lassors._matrices.tables.options import Unknown
from lassors._results.baseline import Baseline, cumulative_hazard, survival
from lassors.estimators._sparse import SparseEstimator


@dataclass(frozen=True, eq=False)
class StepFunction:
    """It is `y[i]` from the time `x[i]` up to the next, and `initial` before the first."""

    x: Floats
    y: Floats
    initial: float

    # scikit-survival's own is `a y + b`.
    a, b = 1.0, 0.0

    @property
    def domain(self) -> tuple[float, float]:
        """The follow-up. Later times may be asked for too, and get the last value."""
        return min(0.0, float(self.x[0])), float(self.x[-1])

    def __call__(self, x: ArrayLike) -> Any:
        """At one time a number, and at several an array."""
        n_passed = self.x.searchsorted(check_times(x), "right")
        values = np.where(n_passed > 0, self.y[n_passed - 1], self.initial)
        return values[0] if len(values) == 1 else values


class SurvivalCurves(SparseEstimator):
    _baseline: Baseline
    _times: Floats | None = None  # older pickles lack them

    @property
    def unique_times_(self) -> Floats:
        """The distinct times at which a fitted row had its event or was censored."""
        check_is_fitted(self)
        return np.unique(self._baseline["times"]) if self._times is None else self._times.copy()

    def predict_survival_function(
        self,
        X: MatrixLike,
        return_array: bool = False,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        unknown: Unknown = "warn",
    ) -> Array:
        """Each row's survival as a function of time, as scikit-survival gives it.

        Parameters
        ----------
        X, strata, offset, unknown
            As in `predict_survival`.
        return_array : bool, default False
            Whether to return only the values at `unique_times_`.

        Returns
        -------
        ndarray of n step functions, or of shape (n, t) with `return_array`
            Each is called with one time or several, and has its steps in `x` and `y`.
        """
        eta, times = self._decision(X, offset, unknown)[:, 0], self.unique_times_
        return _curves(times, survival(self._baseline, eta, times, strata), 1.0, return_array)

    def predict_cumulative_hazard_function(
        self,
        X: MatrixLike,
        return_array: bool = False,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        unknown: Unknown = "warn",
    ) -> Array:
        """Each row's cumulative hazard, in the forms of `predict_survival_function`."""
        eta, times = self._decision(X, offset, unknown)[:, 0], self.unique_times_
        hazards = cumulative_hazard(self._baseline, eta, times, strata)
        return _curves(times, hazards, 0.0, return_array)

    def _design_to_fit(self, X: MatrixLike, y: object, sample_weight: object = None) -> Design:
        design = super()._design_to_fit(X, y, sample_weight)
        self._times = np.unique(check_outcome(y, design.shape[0]).stop)
        return design


def _curves(times: Floats, values: Floats, initial: float, return_array: object) -> Array:
    if flag("return_array", return_array):
        return values
    return np.fromiter((StepFunction(times, row, initial) for row in values), object, len(values))
