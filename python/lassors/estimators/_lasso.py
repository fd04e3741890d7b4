"""`ElasticNet` and `Lasso`."""

from __future__ import annotations

import warnings
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin
from sklearn.utils import metadata_routing

from lassors._checks.numbers import LARGEST, SMALLEST, to_array
from lassors._checks.scalars import flag, real
from lassors._checks.types import Array, Floats, MatrixLike
from lassors._checks.vectors import check_finite, check_response
from lassors._fitting.convergence import report_misses, warn_as
from lassors._fitting.paths import coefficients, cut
from lassors._fitting.problem import check_problem
from lassors._losses.squared import Squared
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._drop_in import DropIn, fit_arguments, result_dtype, to_csr
from lassors.estimators._inputs import read_weights
from lassors.estimators._path_functions import enet_path

# One cache line from each of this many rows fits the first cache.
_BAND_ROWS = 256


class ElasticNet(MultiOutputMixin, DropIn):  # type: ignore[misc]
    """Least squares with L1 and ridge penalties, in place of scikit-learn's `ElasticNet`.

    Minimizes `||y - X w - b||^2 / (2 n) + alpha * (l1_ratio * ||w||_1 + (1 - l1_ratio) *
    ||w||^2 / 2)`, for each column of y on its own.

    Parameters
    ----------
    alpha : float
        The strength of the penalty, at least 0.
    l1_ratio : float
        From 0 (ridge) to 1 (the Lasso).
    fit_intercept : bool
        Whether to fit b, which is never penalized.
    max_iter : int or None
        The most iterations of the solver.
    tol : float
        The fit has converged at a duality gap of `tol * ||y||^2 / n`, with y centred if there is
        an intercept.
    warm_start : bool
        Start from the last fit's coefficients, where their shape allows.
    positive : bool
        Keep the coefficients at 0 or above.
    precompute, copy_X, random_state, selection
        Accepted and unused. X is never changed.

    Attributes
    ----------
    coef_ : ndarray of shape (p,) or (n_targets, p)
        float32 where X is, as are `intercept_` and `dual_gap_`.
    intercept_ : float or ndarray of shape (n_targets,)
    dual_gap_ : float or ndarray of shape (n_targets,)
        A bound on the objective's distance from the optimum.
    n_iter_ : int or list of int
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        Only where X was a data frame whose column names are all text.
    """

    __metadata_request__fit: ClassVar = {"check_input": metadata_routing.UNUSED}

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: bool | ArrayLike = False,
        max_iter: int | None = 1000,
        copy_X: bool = True,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
        random_state: int | np.random.RandomState | None = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.copy_X = copy_X
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.random_state = random_state
        self.selection = selection

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
    ) -> Self:
        """Fits the model, and returns the estimator.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
        y : array of shape (n,) or (n, n_targets)
        sample_weight : float or array of shape (n,), optional
        check_input : bool
            Accepted and unused: the checks are part of the fit's first pass over X.
        """
        if (alpha := real("alpha", self.alpha)) == 0:
            warnings.warn(
                "With alpha=0, this is least squares with no penalty, which is what "
                "scikit-learn's LinearRegression is for.",
                stacklevel=2,
            )
        design = self._design_to_fit(X, y)
        n_rows, n_columns = design.shape
        y = to_array("y", y)
        targets = _targets(y, n_rows)
        starts: list[Array | None] = [None] * len(targets)
        if flag("warm_start", self.warm_start):
            starts = self._previous_coef(len(targets), n_columns)
        options: dict[str, Any] = {
            **self._options(),
            "l1_ratio": self.l1_ratio,
            "sample_weight": read_weights(sample_weight, n_rows),
        }
        problem = check_problem(fit_arguments(design, targets[0], options))
        fits = problem.solve_targets(targets, alpha, starts, progress=False)
        coef = coefficients(fits).to_dense(n_columns).astype(result_dtype(design), copy=False)
        with warn_as(ConvergenceWarning):
            for missed in np.flatnonzero(~fits["converged"]).tolist():
                report_misses(problem.settings, [cut(fits, missed, missed + 1)])

        # scikit-learn drops the axis of a single column of y everywhere but in the intercept.
        which = 0 if len(targets) == 1 else slice(None)
        intercepts = fits["intercept"].astype(coef.dtype)
        self.coef_ = coef[which]
        self.intercept_ = intercepts[0] if y.ndim == 1 else intercepts
        if not self.fit_intercept:
            self.intercept_ = 0.0
        self.dual_gap_ = fits["gap"].astype(coef.dtype)[which]
        self.n_iter_ = np.maximum(fits["n_iter"], 1).tolist()[which]
        return self

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` in CSR form, with a row for each target."""
        return to_csr(np.atleast_2d(self.coef_))


class Lasso(ElasticNet):
    """Least squares with an L1 penalty, in place of scikit-learn's `Lasso`.

    Minimizes `||y - X w - b||^2 / (2 n) + alpha * ||w||_1`. It is `ElasticNet` with `l1_ratio=1`,
    and has its other parameters and its attributes. As in scikit-learn, `path` is `ElasticNet`'s
    too, whose `l1_ratio` is 0.5 by default.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: bool | ArrayLike = False,
        copy_X: bool = True,
        max_iter: int | None = 1000,
        tol: float = 1e-6,
        warm_start: bool = False,
        positive: bool = False,
        random_state: int | np.random.RandomState | None = None,
        selection: str = "cyclic",
    ) -> None:
        super().__init__(
            alpha,
            l1_ratio=1.0,
            fit_intercept=fit_intercept,
            precompute=precompute,
            copy_X=copy_X,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
            positive=positive,
            random_state=random_state,
            selection=selection,
        )


def _targets(y: Array, n_rows: int) -> Floats:
    """The columns of y as rows, all checked before the first is fitted."""
    if y.ndim != 2 or y.shape[1] < 2:
        return Squared().read(y, n_rows, None)[0][None]
    if y.dtype.kind in "biuf" and len(y) == n_rows:
        targets: Floats = _transposed(y)
        sizes = np.maximum(targets.max(axis=1), -targets.min(axis=1))
        if ((sizes == 0) | ((sizes >= SMALLEST) & (sizes <= LARGEST))).all():
            return targets
    # Slower, but it converts any dtype, and names what is wrong.
    columns = [check_finite(f"column {k} of y", column, n_rows) for k, column in enumerate(y.T)]
    return np.array([check_response(column, n_rows) for column in columns])


def _transposed(y: Array) -> Floats:
    """Contiguous, in float64. A copy goes by bands of rows, which stay in the cache."""
    if y.flags.f_contiguous:
        return np.require(y.T, np.float64, ["C", "A"])
    targets = np.empty(y.shape[::-1])
    for top in range(0, len(y), _BAND_ROWS):
        targets[:, top : top + _BAND_ROWS] = y[top : top + _BAND_ROWS].T
    return targets
