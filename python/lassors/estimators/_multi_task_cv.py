"""`MultiTaskElasticNetCV` and `MultiTaskLassoCV`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lassors.estimators._lasso_cv import LinearModelCV
from lassors.estimators._multi_task import MultiTask
from lassors.estimators._path_functions import enet_path, lasso_path


class MultiTaskElasticNetCV(MultiTask, LinearModelCV):
    """A cross-validated `MultiTaskElasticNet`, in place of scikit-learn's class of this name.

    Parameters
    ----------
    l1_ratio, eps, alphas, cv, verbose, n_jobs
        As in `ElasticNetCV`.
    fit_intercept, max_iter, tol
        As in `MultiTaskElasticNet`.
    copy_X, random_state, selection
        Accepted and unused. X is never changed.

    Attributes
    ----------
    alpha_, l1_ratio_, alphas_, mse_path_
        As in `ElasticNetCV`. An error is the mean over the targets.
    coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        As in `MultiTaskElasticNet`, for the chosen penalty on all rows.
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: float | ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        fit_intercept: bool = True,
        max_iter: int | None = 1000,
        tol: float = 1e-6,
        cv: object = None,
        copy_X: bool = True,
        verbose: bool | int = 0,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.cv = cv
        self.copy_X = copy_X
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.selection = selection


class MultiTaskLassoCV(MultiTask, LinearModelCV):
    """A cross-validated `MultiTaskLasso`, in place of scikit-learn's `MultiTaskLassoCV`.

    It has the parameters and attributes of `MultiTaskElasticNetCV`, but for `l1_ratio` and
    `l1_ratio_`.
    """

    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        fit_intercept: bool = True,
        max_iter: int | None = 1000,
        tol: float = 1e-6,
        copy_X: bool = True,
        cv: object = None,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        selection: str = "cyclic",
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.selection = selection
