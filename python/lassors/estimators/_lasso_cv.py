"""`ElasticNetCV` and `LassoCV`."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter

from lassors._checks.numbers import to_array
from lassors._checks.scalars import is_integer
from lassors._checks.types import Array, Fold, MatrixLike
from lassors._fitting.convergence import report, warn_as
from lassors._fitting.folds import make_folds
from lassors._fitting.paths import fit_result
from lassors._fitting.problem import Problem
from lassors._fitting.search import check_candidates, search
from lassors._fitting.validation import Validation
from lassors._results.cv import CVFit
from lassors._results.fit import Fit
from lassors._results.metrics import check_metric
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._drop_in import (
    DropIn,
    fit_arguments,
    make_grids,
    read_threads,
    result_dtype,
    route,
    splitter_router,
)
from lassors.estimators._inputs import read_target, read_weights, split
from lassors.estimators._path_functions import enet_path, lasso_path
from lassors.estimators._searching import read_l1_ratios

# A fit whose `kkt` is under this is at rounding level, and solving it again would change nothing.
_EXACT = 1e-11


class LinearModelCV(DropIn):
    """The search over l1_ratio and alpha. A class with no `l1_ratio` is the Lasso."""

    def fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> Self:
        """Chooses the penalty by cross-validation, fits all rows, and returns the estimator.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
        y : array of shape (n,), or (n, n_targets) in the multi-task classes
        sample_weight : float or array of shape (n,), optional
            Weights both the fits and each fold's error.
        **params
            Metadata for the splitter, such as `groups`. Needs metadata routing to be enabled.
        """
        routed = route(self, "fit", sample_weight, params)
        for_splitter = {} if routed is None else routed.splitter.split
        design = self._design_to_fit(X, y)
        y = self._read_y(y, design.shape[0])
        ratios = read_l1_ratios(getattr(self, "l1_ratio", 1.0))
        options = self._options() | {
            "sample_weight": read_weights(sample_weight, len(y)),
            "n_threads": read_threads(self.n_jobs),
        }
        folds = split(check_cv(self.cv), design, y, **for_splitter)
        problems = check_candidates(fit_arguments(design, y, options), ratios)
        with warn_as(ConvergenceWarning):
            searches = self._search(problems, folds)
            alphas = np.array([found.path.alphas for found in searches])
            # `fit_cv` sums the errors of the targets, where scikit-learn takes their mean.
            errors = np.array([found.scores for found in searches]) / (y.size // len(y))
            # Not `CVFit.best`, which weights the folds by their size.
            i, k = np.unravel_index(np.argmin(errors.mean(axis=1)), alphas.shape)
            best = _refined(problems[i], searches[i].path[k])

        dtype = result_dtype(design)
        is_automatic = self.alphas is None or is_integer(self.alphas)
        self.alphas_ = alphas if is_automatic and len(ratios) > 1 else alphas[0]
        self.mse_path_ = np.squeeze(errors.transpose(0, 2, 1))
        if y.dtype == np.float32:
            self.mse_path_ = self.mse_path_.astype(dtype)
        self.alpha_ = np.float64(best.alpha)
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = np.float64(ratios[i])
        self._keep(best, y, dtype)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Sends the metadata of `fit` on to the splitter."""
        return splitter_router(self)

    def _search(self, problems: list[Problem], pairs: list[Fold]) -> list[CVFit]:
        """Cross-validates each l1_ratio on scikit-learn's grid."""
        first = problems[0]
        folds = make_folds(first, first.design, pairs, None, None)
        metric = check_metric(None, first.loss, first.settings.n_threads)
        shared = Validation(first, folds, metric, bool(self.verbose))
        grids = make_grids(problems, 100 if self.alphas is None else self.alphas, self.eps, folds)
        for problem, grid in zip(problems[1:], grids[1:], strict=True):
            shared.of(problem).expect(grid)
        return [
            search(shared, [problem], grid, [0.0], extend=False).result
            for problem, grid in zip(problems, grids, strict=True)
        ]

    def _read_y(self, y: object, n_rows: int) -> Array:
        array = to_array("y", y)
        if array.ndim == 2 and array.shape[1] > 1:
            raise ValueError(
                f"y has {array.shape[1]} columns. For multi-task outputs, use "
                f"MultiTask{type(self).__name__}"
            )
        return read_target(array, n_rows)


class ElasticNetCV(LinearModelCV):
    """`ElasticNet` with a cross-validated penalty, in place of scikit-learn's `ElasticNetCV`.

    Parameters
    ----------
    l1_ratio : float or list of float
        From 0 (ridge) to 1 (the Lasso). Each value of a list is tried.
    eps : float
        An automatic grid's last alpha over its first.
    alphas : int or array
        The length of a geometric grid, which never ends early, or the values.
    fit_intercept, max_iter, tol, positive
        As in `ElasticNet`.
    cv : int, splitter or iterable of (train, test) pairs, optional
        A count makes consecutive folds, with no shuffle: 5 by default. Each fold's error counts
        alike.
    verbose : bool or int
        Show a progress bar.
    n_jobs : int, optional
        The number of threads. None and -1 mean every core that the process may use, and -2 all
        but one.
    precompute, copy_X, random_state, selection
        Accepted and unused. X is never changed.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        The pair with the least mean error.
    alphas_ : ndarray of shape (k,), or (n_l1_ratio, k) for several automatic grids
    mse_path_ : ndarray of shape (n_l1_ratio, k, n_folds)
        The mean squared error on each test fold. Axes of length 1 are dropped.
    coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        As in `ElasticNet`, for the chosen penalty on all rows.
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: float | ArrayLike = 0.5,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        fit_intercept: bool = True,
        precompute: str | bool | ArrayLike = "auto",
        max_iter: int | None = 1000,
        tol: float = 1e-6,
        cv: object = None,
        copy_X: bool = True,
        verbose: bool | int = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: int | np.random.RandomState | None = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio = l1_ratio
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.cv = cv
        self.copy_X = copy_X
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection


class LassoCV(LinearModelCV):
    """`Lasso` with a cross-validated alpha, in place of scikit-learn's `LassoCV`.

    It has the parameters and attributes of `ElasticNetCV`, but for `l1_ratio` and `l1_ratio_`.
    """

    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: int | ArrayLike | None = 100,
        fit_intercept: bool = True,
        precompute: str | bool | ArrayLike = "auto",
        max_iter: int | None = 1000,
        tol: float = 1e-6,
        copy_X: bool = True,
        cv: object = None,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: int | np.random.RandomState | None = None,
        selection: str = "cyclic",
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.max_iter = max_iter
        self.tol = tol
        self.copy_X = copy_X
        self.cv = cv
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.positive = positive
        self.random_state = random_state
        self.selection = selection


def _refined(problem: Problem, start: Fit) -> Fit:
    """A path's fit, taken to rounding level as `fit` takes its own."""
    if not start.converged or start.kkt <= _EXACT:
        return start
    path = problem.solve_one(start.alpha, start.coef, False, progress=False)
    report(problem, [path], automatic_grid=False)
    return fit_result(problem, path)
