"""`fit_cv`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.types import BoundsLike, ColumnsLike, GroupsLike, MatrixLike
from lassors._fitting.adaptive import Adaptive, adapted
from lassors._fitting.folds import make_folds
from lassors._fitting.habits import explains_habits
from lassors._fitting.problem import check_grid
from lassors._fitting.search import check_candidates, check_extend, check_relax, search
from lassors._fitting.validation import Validation
from lassors._losses import LossName
from lassors._losses.cox import Ties
from lassors._losses.formulas import Loss
from lassors._matrices.tables.options import InteractionsLike, Missing, TermsLike
from lassors._penalties import PenaltyName
from lassors._results.cv import CVFit
from lassors._results.metrics import MetricLike, check_metric


@explains_habits
def fit_cv(
    X: MatrixLike,
    y: ArrayLike,
    *,
    cv: object = 5,
    groups: ArrayLike | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = 0,
    metric: MetricLike | None = None,
    paired: bool = False,
    alphas: int | ArrayLike = 100,
    eps: float | None = None,
    max_features: int | None = None,
    max_deviance_ratio: float = 0.999,
    extend: bool | None = None,
    patience: int | None = None,
    adaptive: Adaptive | None = None,
    keep_predictions: bool = False,
    loss: LossName | Loss = "squared",
    huber_delta: float | None = None,
    tweedie_power: float = 1.5,
    dispersion: float | None = None,
    quantile: float = 0.5,
    ties: Ties = "efron",
    penalty: PenaltyName = "l1",
    gamma: float | ArrayLike | None = None,
    l1_ratio: float = 1.0,
    fit_intercept: bool = True,
    standardize: bool | None = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    penalty_factor: ColumnsLike | None = None,
    positive: bool = False,
    bounds: BoundsLike | None = None,
    feature_groups: ColumnsLike | None = None,
    overlapping_groups: GroupsLike | None = None,
    joint: bool | None = None,
    within_ratio: float = 0.0,
    relax: float | ArrayLike = 0.0,
    feature_names: Iterable[str] | None = None,
    missing: Missing = "error",
    terms: TermsLike | None = None,
    interactions: InteractionsLike | None = None,
    solver: object = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    n_threads: int | None = None,
    memory_budget: int | None = None,
    progress: bool | None = None,
) -> CVFit:
    """Fits a path, and chooses alpha by cross-validation.

    The path on all rows sets the grid, and every fold fits the same alphas. Folds share X, and
    standardize on their own training rows. The arguments not listed here are those of `fit_path`.

    Parameters
    ----------
    cv : int, array of shape (n,), scikit-learn splitter, or iterable of (train, test) index pairs
        A count makes shuffled folds of the rows that have weight, stratified on the class or on the
        event. An array has each row's fold, in labels of any kind.
    groups : array of shape (n,), optional
        Rows with the same label stay in one fold. A splitter is given them.
    random_state : int, Generator, RandomState or None
        Seeds the shuffle where `cv` is a count.
    metric : str or callable, optional
        The error to minimize: `"deviance"` (the default: twice the loss, which under the squared
        loss is the MSE), `"mse"`, `"mae"`, `"misclassification"`, `"auc"` (as 1 - AUC, under the
        logistic loss), or `f(y, mean, sample_weight)`. There `mean` is the predicted mean or
        probability, and a class in y is its position in `classes`. With K outputs `mean` is (n, K),
        and the named errors sum over them. A function of `sklearn.metrics` for which more is
        better, such as `r2_score`, is negated. The Cox loss takes `"deviance"` (Verweij and van
        Houwelingen's), `"concordance"` (as 1 - Harrell's C), or a function, whose y is the table
        of times and events and whose `mean` is the relative risk.
    paired : bool
        If true, the standard error that `one_se` allows is that of the folds' differences from
        `best`. It is far smaller where some folds are harder than others at every alpha, as with
        heavy-tailed amounts. `se` is unchanged.
    extend : bool, optional
        Whether an automatic grid goes on, past `eps` and `max_deviance_ratio`, while a smaller
        alpha would do clearly better; under a ridge term alone, also upwards. It adds at most 200
        alphas, and never passes `max_features`. By default it does if `alphas`, `eps` and
        `max_deviance_ratio` are at their defaults.
    patience : int, optional
        End the grid, with the `stop_reason` `"overfit"`, once the error has been more than one `se`
        over its least for this many alphas in a row. The fits far past the best are often most of
        a search's time.
    adaptive : {"ridge", "lasso"}, optional
        The adaptive Lasso. A first search of that kind gives coefficients at its `best`. Each
        penalty factor is divided by the size of its column's, or its block's, as a share of the
        largest, and a 0 leaves the column out. Each fold makes its own first search, on its
        training rows. `options` has the final factors.
    keep_predictions : bool
        Keep each row's held-out `decision_function` at every alpha, in `CVFit.predictions`.

    Returns
    -------
    CVFit

    Warns
    -----
    ConvergenceWarning
        If a fit misses `tol`, on all rows or in a fold, or has no minimizer.
    """
    candidates = check_candidates(locals(), [l1_ratio])
    problem = candidates[0]
    blends = check_relax(relax)
    folds = make_folds(problem, X, cv, groups, random_state)
    error = check_metric(metric, problem.loss, problem.settings.n_threads)
    grid = check_grid(problem, alphas, eps, max_features, max_deviance_ratio)
    extends = check_extend(extend, grid, is_default_eps=eps is None)
    validation = Validation(
        problem,
        folds,
        error,
        progress,
        paired=paired,
        patience=patience,
        keep_predictions=keep_predictions,
    )
    validation, candidates = adapted(validation, candidates, adaptive, groups, random_state)
    return search(validation, candidates, grid, blends, extends).result
