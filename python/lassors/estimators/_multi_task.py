"""`MultiTaskElasticNet` and `MultiTaskLasso`."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from lassors._checks.numbers import to_array
from lassors._checks.scalars import flag
from lassors._checks.types import Array, Floats, MatrixLike
from lassors._fitting.convergence import warn_as
from lassors._fitting.fit import fit
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._drop_in import DropIn, result_dtype
from lassors.estimators._inputs import read_weights
from lassors.estimators._lasso import ElasticNet


class MultiTask(DropIn):
    """A drop-in whose y must have a column for each target."""

    def _read_y(self, y: object, n_rows: int) -> Array:
        array = to_array("y", y)
        if array.ndim == 1:
            single = type(self).__name__.removeprefix("MultiTask")
            raise ValueError(f"y has 1 dimension. For mono-task outputs, use {single}")
        if array.ndim != 2 or len(array) != n_rows or array.size == 0:
            raise ValueError(
                f"y must have shape ({n_rows}, n_targets), as X has {n_rows} rows; got shape "
                f"{array.shape}"
            )
        return array

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


class MultiTaskElasticNet(MultiTask, ElasticNet):
    """Several targets on the same columns, in place of scikit-learn's `MultiTaskElasticNet`.

    With `w_j` the coefficients of column j for all targets, it minimizes `||Y - X W - b||^2 /
    (2 n) + alpha * sum_j (l1_ratio * ||w_j||_2 + (1 - l1_ratio) * ||w_j||^2 / 2)`.

    Parameters
    ----------
    alpha, l1_ratio, fit_intercept, max_iter, warm_start
        As in `ElasticNet`.
    tol : float
        The fit has converged at a duality gap of `tol * ||Y||^2 / n`, with Y centred if there is
        an intercept.
    copy_X, random_state, selection
        Accepted and unused. X is never changed.

    Attributes
    ----------
    coef_ : ndarray of shape (n_targets, p)
        float32 where X is, as is `intercept_`.
    intercept_ : ndarray of shape (n_targets,)
    dual_gap_ : float
        A bound on the objective's distance from the optimum.
    eps_ : float
        `tol * ||Y||^2`, which is n times the gap to reach.
    n_iter_ : int
    n_features_in_, feature_names_in_
        As in `ElasticNet`.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = 1000,
        tol: float = 1e-6,
        warm_start: bool = False,
        random_state: int | np.random.RandomState | None = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.random_state = random_state
        self.selection = selection

    def fit(  # type: ignore[override]
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fits the model, and returns the estimator.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
        y : array of shape (n, n_targets)
        sample_weight : float or array of shape (n,), optional
        """
        design = self._design_to_fit(X, y)
        n_rows, n_columns = design.shape
        y = self._read_y(y, n_rows)
        weights = read_weights(sample_weight, n_rows)
        options: dict[str, Any] = self._options() | {"sample_weight": weights, "progress": False}
        previous: Any = getattr(self, "coef_", ())
        if flag("warm_start", self.warm_start) and np.shape(previous) == (y.shape[1], n_columns):
            options["coef_init"] = previous if y.shape[1] > 1 else np.ravel(previous)
        with warn_as(ConvergenceWarning):
            found = fit(design, y, self.alpha, l1_ratio=self.l1_ratio, **options)
        self._keep(found, y, result_dtype(design))
        self.eps_ = float(self.tol * _sum_of_squares(y, weights, self.fit_intercept))
        return self


class MultiTaskLasso(MultiTaskElasticNet):
    """Several targets on the same columns, in place of scikit-learn's `MultiTaskLasso`.

    Minimizes `||Y - X W - b||^2 / (2 n) + alpha * sum_j ||w_j||_2`. It is `MultiTaskElasticNet`
    with `l1_ratio=1`, and has its other parameters and its attributes.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        max_iter: int | None = 1000,
        tol: float = 1e-6,
        warm_start: bool = False,
        random_state: int | np.random.RandomState | None = None,
        selection: str = "cyclic",
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            copy_X=copy_X,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
            random_state=random_state,
            selection=selection,
        )


def _sum_of_squares(y: Array, weights: Floats | None, centred: bool) -> float:
    """With the weights scaled to a mean of 1."""
    y = y.astype(np.float64, copy=False)
    if centred:
        y = y - np.average(y, axis=0, weights=weights)
    return len(y) * float(np.average(np.einsum("ik,ik->i", y, y), weights=weights))
