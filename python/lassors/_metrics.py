"""The errors that cross-validation minimizes."""

from __future__ import annotations

import inspect
import reprlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lassors._design import Coefficients
from lassors._model import mean_response
from lassors._problem import Problem
from lassors._scalars import choice
from lassors._types import Floats, Fold, Ints

if TYPE_CHECKING:
    from lassors._lassors import _Path

Metric: TypeAlias = str | Callable[..., float]

METRICS = ("deviance", "mse", "mae", "misclassification", "auc")


def check_metric(metric: Metric | None, problem: Problem, folds: list[Fold]) -> Metric:
    if callable(metric):
        return metric
    name = choice("metric", "deviance" if metric is None else metric, METRICS)
    if name in ("misclassification", "auc") and problem.classes is None:
        raise ValueError(f"metric={name!r} needs loss='logistic'")
    if name == "auc":
        for number, (_, test) in enumerate(folds):
            if np.ptp(problem.y[test]) == 0:
                raise ValueError(
                    f"metric='auc' needs both classes, but the test set of fold {number} has only "
                    "one class; use fewer folds or another metric"
                )
    return name


def metric_name(metric: Metric) -> str:
    return metric if isinstance(metric, str) else getattr(metric, "__name__", "error")


def score_fold(metric: Metric, problem: Problem, path: _Path, test: Ints) -> Floats:
    """The error on the test rows at each alpha."""
    loss = problem.settings.loss
    if metric == "deviance" or (metric == "mse" and loss == "squared"):
        assert path["test_loss"] is not None
        return 2 * path["test_loss"]
    coef = Coefficients(path["indptr"], path["indices"], path["values"])
    eta = problem.design.times(coef, rows=test, n_threads=problem.settings.n_threads)
    eta += path["intercept"]
    if problem.offset is not None:
        eta += problem.offset[test, None]
    y = problem.y[test]
    weights = np.ones(len(test)) if problem.weights is None else problem.weights[test]
    if metric == "auc":
        # Ranked by eta, as probabilities round to ties near 0 and 1.
        return np.array([1 - _auc(y, column, weights) for column in eta.T])
    with np.errstate(over="ignore"):  # an error that overflows is infinite, and never chosen
        mean = mean_response(eta, loss)
        if callable(metric):
            return _call(metric, y, mean, weights)
        if metric == "misclassification":
            errors = (eta > 0) != y[:, None]
        else:
            errors = np.abs(y[:, None] - mean) ** (2 if metric == "mse" else 1)
        scores: Floats = weights @ errors / weights.sum()
    return scores


def _auc(y: Floats, score: Floats, weights: Floats) -> float:
    """The chance that a row of class 1 outranks one of class 0, with ties as a half."""
    _, level = np.unique(score, return_inverse=True)
    ones, zeros = np.bincount(level, weights * y), np.bincount(level, weights * (1 - y))
    return float(ones @ (np.cumsum(zeros) - zeros / 2) / (ones.sum() * zeros.sum()))


def _call(metric: Callable[..., Any], y: Floats, mean: Floats, weights: Floats) -> Floats:
    """A user's metric at each alpha, on copies that it may change."""
    by_keyword = _wants_keyword(metric)
    scores = np.empty(mean.shape[1])
    for i, column in enumerate(mean.T):
        if by_keyword:
            score = metric(y.copy(), column.copy(), sample_weight=weights.copy())
        else:
            score = metric(y.copy(), column.copy(), weights.copy())
        if np.ndim(score) or np.asarray(score).dtype.kind not in "biuf":
            raise TypeError(f"metric must return one number; got {reprlib.repr(score)}")
        if not score > -np.inf:
            raise ValueError(f"metric returned {score} at alpha number {i} of a fold")
        scores[i] = score
    return scores


def _wants_keyword(metric: Callable[..., Any]) -> bool:
    """scikit-learn's metrics take `sample_weight` by keyword only."""
    try:
        return "sample_weight" in inspect.signature(metric).parameters
    except (TypeError, ValueError):
        return False
