"""The errors that cross-validation and `score` measure. Lower is always better."""

import inspect
import reprlib
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from lassors._checks.numbers import is_instance
from lassors._checks.scalars import choice
from lassors._checks.types import Array, Floats
from lassors._losses import LOSSES
from lassors._losses.base import Loss
from lassors._losses.rows import Rows

MetricName: TypeAlias = Literal["deviance", "mse", "mae", "misclassification", "auc", "concordance"]
MetricLike: TypeAlias = MetricName | Callable[..., float]

_NAMES = dict.fromkeys(name for kind in LOSSES.values() for name in kind.metrics)

# The functions of `sklearn.metrics` that compare labels, and refuse probabilities.
_OF_LABELS = frozenset(
    {
        "accuracy_score",
        "balanced_accuracy_score",
        "cohen_kappa_score",
        "f1_score",
        "fbeta_score",
        "hamming_loss",
        "jaccard_score",
        "matthews_corrcoef",
        "precision_score",
        "recall_score",
        "zero_one_loss",
    }
)


class Metric(ABC):
    name: str
    # Whether it is twice the mean loss, which the core measures in every fold.
    is_deviance = False
    # Whether an outlier adds the same to the error of every fit, and so decides nothing.
    is_linear_far_out = False
    # Whether it stays finite as a predicted probability or rate goes to 0.
    is_bounded = False
    # Whether a fold on which it cannot be measured is left out. Otherwise that is an error.
    skips_folds = False

    def fault(self, rows: Rows, subject: str) -> str | None:
        """Why it cannot be measured on these rows, which the message calls `subject`."""
        return None

    @abstractmethod
    def errors(self, rows: Rows, eta: Floats) -> Floats:
        """The error of each fit, along the last axis of `eta`, on rows that all have weight."""


def check_metric(metric: MetricLike | None, loss: Loss, n_threads: int) -> Metric:
    if is_instance(metric, "sklearn.metrics._scorer", "_BaseScorer"):
        raise TypeError(
            "metric takes a function of y and the predictions, not a scorer; give a scorer as "
            "scoring to SparseRegressorCV, SparseClassifierCV or SparseCoxCV"
        )
    if callable(metric):
        return _Function(metric, loss)
    name = choice("metric", "deviance" if metric is None else metric, _NAMES)
    if name not in loss.metrics:
        able = " or ".join(repr(kind.name) for kind in LOSSES.values() if name in kind.metrics)
        raise ValueError(f"metric={name!r} needs loss={able}")
    if name in loss.deviance_names:
        return _Deviance(name, loss, n_threads)
    if name == _Concordance.name:
        return _Concordance(n_threads)
    return _Auc() if name == _Auc.name else _MeanOfRows(name, loss)


def measure(metric: Metric, rows: Rows, eta: Floats) -> Floats:
    """The error of each fit, along the last axis of `eta`, on rows that a user gave."""
    if rows.weights is not None and not rows.weights.all():
        kept = np.flatnonzero(rows.weights)
        rows, eta = rows.take(kept), eta[kept]
    if fault := metric.fault(rows, "y"):
        raise ValueError(fault)
    return metric.errors(rows, eta)


def concordance(rows: Rows, eta: Floats) -> float:
    """Harrell's C of one fit, as an estimator's `score` gives it."""
    return 1 - float(measure(_Concordance(n_threads=1), rows, eta.reshape(-1, 1))[0])


def check_score(source: str, score: Any, *, negate: bool) -> float:
    """What a user's function returned, as an error. An infinitely bad one is never chosen."""
    if np.ndim(score) or np.asarray(score).dtype.kind not in "biuf":
        raise TypeError(f"{source} must return one number; got {reprlib.repr(score)}")
    error = -float(score) if negate else float(score)
    if not error > -np.inf:
        raise ValueError(f"{source} returned {score}, which cannot be compared with other fits'")
    return error


def takes_weights(function: Callable[..., Any]) -> bool:
    return "sample_weight" in _parameters(function)


def needs_classes(function: Callable[..., Any]) -> bool:
    """Whether it is a function of scikit-learn's that takes a column of probabilities for each
    class, and must be told the classes in case the rows lack one."""
    labels = _parameters(function).get("labels")
    bare = _bare(function)
    is_of_columns = _is_sklearns(bare) and bare.__name__ not in _OF_LABELS
    return is_of_columns and labels is not None and labels.default is None


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def _bare(function: Callable[..., Any]) -> Callable[..., Any]:
    while isinstance(function, partial):
        function = function.func
    return function


def _is_sklearns(function: Callable[..., Any]) -> bool:
    name = getattr(function, "__name__", "error")
    return getattr(sys.modules.get("sklearn.metrics"), name, None) is function


class _Deviance(Metric):
    is_deviance = True

    def __init__(self, name: str, loss: Loss, n_threads: int) -> None:
        self.name, self._loss, self._n_threads = name, loss, n_threads
        self.is_linear_far_out = loss.resists_outliers

    def errors(self, rows: Rows, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):  # an error that overflows is infinite, and never chosen
            return 2 * self._loss.of_fits(rows, eta, self._n_threads)


class _MeanOfRows(Metric):
    is_bounded = True

    def __init__(self, name: str, loss: Loss) -> None:
        self.name, self._loss = name, loss
        self.is_linear_far_out = loss.resists_outliers and name != "mse"

    def errors(self, rows: Rows, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            if self.name == "misclassification":
                return rows.average(self._loss.misclassified(rows.y[:, None], eta))
            distances = np.abs(self._loss.observed(rows.y, eta) - self._loss.mean(eta))
            return rows.average(distances**2 if self.name == "mse" else distances)


class _Auc(Metric):
    """1 less the chance that a row of class 1 outranks one of class 0, with ties as a half."""

    name = "auc"
    is_bounded = True

    def fault(self, rows: Rows, subject: str) -> str | None:
        if rows.y.max() > 0 and rows.y.min() < 1:
            return None
        return f"metric='auc' needs both classes, but {subject} has only one class"

    def errors(self, rows: Rows, eta: Floats) -> Floats:
        weights = np.ones(len(eta)) if rows.weights is None else rows.weights
        errors = np.empty(eta.shape[1])
        # Ranked by eta, as probabilities round to ties near 0 and 1.
        for i, column in enumerate(eta.T):
            _, rank = np.unique(column, return_inverse=True)
            ones, zeros = (np.bincount(rank, weights * share) for share in (rows.y, 1 - rows.y))
            errors[i] = 1 - ones @ (np.cumsum(zeros) - zeros / 2) / (ones.sum() * zeros.sum())
        return errors


class _Concordance(Metric):
    """1 less Harrell's C: the chance that an event outranks a row which is at risk and lives on."""

    name = "concordance"
    is_bounded = True
    skips_folds = True

    def __init__(self, n_threads: int) -> None:
        self._n_threads = n_threads

    def fault(self, rows: Rows, subject: str) -> str | None:
        if not np.isnan(self.errors(rows, np.zeros((len(rows.y), 1)))[0]):
            return None
        return (
            "the concordance compares an event with a row of its stratum that is at risk and does "
            f"not die then, but {subject} has no such pair"
        )

    def errors(self, rows: Rows, eta: Floats) -> Floats:
        assert rows.follow_up is not None
        return 1 - rows.follow_up.concordance(eta, rows.weights, self._n_threads)


class _Function(Metric):
    """A user's function, or one of scikit-learn's. It gets copies, which it may change."""

    def __init__(self, function: Callable[..., Any], loss: Loss) -> None:
        self._function, self._loss = function, loss
        bare = _bare(function)
        name = getattr(bare, "__name__", "error")
        self._is_sklearns = _is_sklearns(bare)
        is_score = name.endswith("_score") or name == "matthews_corrcoef"
        self._negate = self._is_sklearns and is_score
        self._of_labels = self._is_sklearns and name in _OF_LABELS and loss.has_classes
        self._by_keyword = takes_weights(function)
        self.name = f"-{name}" if self._negate else name

    def errors(self, rows: Rows, eta: Floats) -> Floats:
        weights = np.ones(len(eta)) if rows.weights is None else rows.weights
        function, loss = self._function, self._loss
        if eta.ndim == 3 and loss.has_classes and needs_classes(function):
            function = partial(function, labels=np.arange(eta.shape[1]))
        with np.errstate(over="ignore"):
            predicted = 1.0 * loss.likeliest(eta) if self._of_labels else loss.mean_to_score(eta)
            scores = [
                self._call(function, rows.numbers(), one.copy(), weights.copy())
                for one in np.moveaxis(predicted, -1, 0)
            ]
        return np.array([check_score("metric", score, negate=self._negate) for score in scores])

    def _call(
        self, function: Callable[..., Any], y: Floats, predicted: Array, weights: Floats
    ) -> object:
        if self._by_keyword:
            return function(y, predicted, sample_weight=weights)
        if self._is_sklearns:  # such as max_error, on which weights have no effect
            return function(y, predicted)
        return function(y, predicted, weights)
