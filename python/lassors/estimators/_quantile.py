"""`QuantileRegressor`."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.scalars import choice
from lassors._checks.types import MatrixLike
from lassors._checks.vectors import check_response
from lassors._fitting.convergence import warn_as
from lassors._fitting.fit import fit
from lassors._losses.quantile import Quantile
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._drop_in import DropIn
from lassors.estimators._inputs import read_target, read_weights

# The methods of `scipy.optimize.linprog`.
_SOLVERS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex")


class QuantileRegressor(DropIn):
    """Quantile regression with an L1 penalty, in place of scikit-learn's `QuantileRegressor`.

    Minimizes the weighted mean of `r (quantile - [r < 0])`, where `r = y - X w - b`, plus
    `alpha * ||w||_1`. The solution is exact. Where there are several, it may be another than
    scikit-learn's.

    Parameters
    ----------
    quantile : float
        Over 0 and under 1. The quantile of y to predict: 0.5 is the median.
    alpha : float
        The strength of the penalty, at least 0.
    fit_intercept : bool
        Whether to fit b, which is never penalized.
    solver : str
        Accepted and unused.
    solver_options : dict, optional
        `"maxiter"` is the most iterations of the solver. Other keys are accepted and unused.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
    intercept_ : float
    dual_gap_ : float
        A bound on the objective's distance from the optimum.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        Only where X was a data frame whose column names are all text.
    """

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.solver_options = solver_options

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fits the model, and returns the estimator.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
        y : array of shape (n,)
        sample_weight : float or array of shape (n,), optional
        """
        options = self._options()
        design = self._design_to_fit(X, y)
        response = check_response(read_target(y, design.shape[0]), design.shape[0])
        weights = read_weights(sample_weight, design.shape[0])
        with warn_as(ConvergenceWarning):
            result = fit(design, response, self.alpha, sample_weight=weights, **options)
        self._keep(result, response, np.float64)
        return self

    def _options(self) -> dict[str, Any]:
        choice("solver", self.solver, _SOLVERS)
        if not isinstance(self.solver_options, dict | None):
            raise TypeError(f"solver_options must be a dict or None; got {self.solver_options!r}")
        return {
            "loss": Quantile.name,
            "quantile": self.quantile,
            "fit_intercept": self.fit_intercept,
            "max_iter": (self.solver_options or {}).get("maxiter"),
        }
