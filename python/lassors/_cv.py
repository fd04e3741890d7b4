"""`fit_cv`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from lassors._design import check_design
from lassors._folds import make_folds
from lassors._metrics import Metric, check_metric, metric_name, score_fold
from lassors._problem import check_problem
from lassors._results import CVFit, PathFit
from lassors._settings import check_settings
from lassors._types import Floats, MatrixLike


def fit_cv(
    X: MatrixLike,
    y: ArrayLike,
    *,
    cv: object = 5,
    groups: ArrayLike | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = 0,
    metric: Metric | None = None,
    alphas: int | ArrayLike = 100,
    eps: float | None = None,
    max_features: int | None = None,
    loss: str = "squared",
    huber_delta: float | None = None,
    penalty: str = "l1",
    gamma: float | None = None,
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    standardize: bool | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    positive: bool = False,
    solver: object = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_threads: int | None = None,
    memory_budget: int | None = None,
    progress: bool | None = None,
) -> CVFit:
    """Fits a path, and chooses alpha by cross-validation.

    The path on all rows sets the grid, and every fold fits all of it. Folds share X, and
    standardize on their own training rows. The arguments not listed here are those of `fit_path`.

    Parameters
    ----------
    cv : int, scikit-learn splitter, or iterable of (train, test) index pairs
        A count makes shuffled folds of the rows that have weight, stratified under the logistic
        loss.
    groups : array of shape (n,), optional
        Rows with the same label stay in one fold. A splitter is given them.
    random_state : int, Generator, RandomState or None
        Seeds the shuffle where `cv` is a count.
    metric : str or callable, optional
        The error to minimize: `"deviance"` (the default: twice the loss, which under the squared
        loss is the MSE), `"mse"`, `"mae"`, `"misclassification"`, `"auc"` (as 1 - AUC), or
        `f(y, mean, sample_weight)`. There `mean` is the predicted mean or probability, and under
        the logistic loss y is 0 or 1.

    Returns
    -------
    CVFit

    Warns
    -----
    ConvergenceWarning
        If a fit misses `tol`, on all rows or in a fold, or the classes are separable.
    """
    design = check_design(X)
    settings = check_settings(
        design.kind,
        loss=loss,
        huber_delta=huber_delta,
        penalty=penalty,
        gamma=gamma,
        l1_ratio=l1_ratio,
        fit_intercept=fit_intercept,
        standardize=standardize,
        positive=positive,
        solver=solver,
        tol=tol,
        max_iter=max_iter,
        n_threads=n_threads,
        memory_budget=memory_budget,
    )
    problem = check_problem(design, y, settings, sample_weight, offset, penalty_factor)
    folds = make_folds(problem, X, cv, groups, random_state)
    metric = check_metric(metric, problem, folds)
    path, fold_paths = problem.solve_path(alphas, eps, max_features, progress, folds)
    if not len(path):
        raise ValueError(
            f"the first fit already has more than max_features={max_features} nonzero "
            "coefficients; raise max_features or the alphas"
        )
    tests = [test for _, test in folds]
    scores = [score_fold(metric, problem, *pair) for pair in zip(fold_paths, tests, strict=True)]
    weights = problem.weights
    test_weights = [len(test) if weights is None else weights[test].sum() for test in tests]
    return _choose(path, np.array(scores), np.array(test_weights), metric_name(metric))


def _choose(path: PathFit, scores: Floats, test_weights: Floats, metric: str) -> CVFit:
    shares = test_weights / test_weights.sum()
    mean = shares @ scores
    # Deviations are squared as shares of the largest, so that no unit of y overflows.
    unit = np.maximum(np.abs(scores).max(axis=0), np.finfo(np.float64).tiny)
    with np.errstate(invalid="ignore"):
        variance = shares @ ((scores - mean) / unit) ** 2
        se = np.where(np.isinf(mean), np.inf, unit * np.sqrt(variance / max(len(scores) - 1, 1)))
    best = int(np.argmin(mean))
    one_se = int(np.argmax(mean <= mean[best] + se[best]))
    return CVFit(
        path=path,
        scores=scores,
        mean=mean,
        se=se,
        best=path[best],
        one_se=path[one_se],
        metric=metric,
    )
