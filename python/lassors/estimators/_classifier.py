"""`SparseClassifier` and `SparseClassifierCV`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score

from lassors._checks.scalars import choice, flag
from lassors._checks.types import (
    Array,
    BoundsLike,
    ColumnsLike,
    Floats,
    GroupsLike,
    Ints,
    MatrixLike,
)
from lassors._checks.vectors import check_labels, distinct
from lassors._fitting.adaptive import Adaptive
from lassors._fitting.folds import table_to_split
from lassors._losses import BINOMIAL_LOSSES, BinomialLoss, MultiClass, check_loss
from lassors._losses.binomial import Binomial
from lassors._losses.logistic import Logistic
from lassors._losses.multinomial import Multinomial
from lassors._matrices.tables.options import InteractionsLike, Missing, TermsLike, Unknown
from lassors._penalties import PenaltyName
from lassors._results.fit import Fit
from lassors._results.metrics import MetricLike
from lassors.estimators._class_weight import with_class_weight
from lassors.estimators._inputs import read_target, read_weights
from lassors.estimators._searching import DEFAULT_EPS, Rule, Sample, SearchingEstimator
from lassors.estimators._sparse import SparseEstimator, Target, read_offsets


class _Classifier(ClassifierMixin, SparseEstimator):  # type: ignore[misc]
    classes_: Array

    def decision_function(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Floats:
        """The linear predictor: (n,) for the later of two classes, else (n, n_classes).

        Like every prediction, it needs an `offset` if `fit` had one.
        """
        eta = self._decision(X, offset, unknown)
        return eta[:, 0] if eta.shape[1] == 1 else eta

    def predict(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Array:
        """The likeliest label of each row."""
        eta = self._decision(X, offset, unknown)
        if eta.shape[1] == 1:
            return self.classes_[self._first_fit()._loss.likeliest(eta[:, 0])]
        likeliest: Ints = eta.argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Floats:
        """Probabilities of shape (n, n_classes), in the order of `classes_`."""
        return np.exp(self.predict_log_proba(X, offset=offset, unknown=unknown))

    def predict_log_proba(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Floats:
        """The logarithm of `predict_proba`, finite also where that rounds to 0."""
        eta, loss = self._decision(X, offset, unknown), self._first_fit()._loss
        if isinstance(loss, Binomial):
            outcomes = np.array([False, True]) if eta.shape[1] == 1 else True
            eta = loss.log_probability(outcomes, eta)
        return log_softmax(eta, axis=1)

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """The share of rows whose label is predicted."""
        return float(accuracy_score(y, self.predict(X, offset=offset), sample_weight=sample_weight))

    def _read(self, X: MatrixLike, y: object, sample_weight: object) -> tuple[Sample, Array, Array]:
        """X with its weights, the labels, and the classes that have weight."""
        design = self._design_to_fit(X, y, sample_weight)
        n_rows = design.shape[0]
        labels = check_labels("y", read_target(y, n_rows), n_rows)
        weights = read_weights(sample_weight, n_rows)
        classes = distinct("y", labels if weights is None else labels[weights > 0])
        if len(classes) > 2 and any(isinstance(c, float) and c % 1 for c in classes.tolist()):
            raise ValueError(
                "Unknown label type: y is continuous, not classes; SparseRegressor fits that"
            )
        if self.class_weight is None:
            return Sample(X, design, weights, weights), labels, classes
        weighted = with_class_weight(self.class_weight, labels, classes, weights)
        return Sample(X, design, weighted, weights), labels, distinct("y", labels[weighted > 0])

    def _is_multinomial(self, classes: Array) -> bool:
        """Whether one model has all of more than two classes."""
        form = choice("multi_class", self.multi_class, ("ovr", Multinomial.name))
        if check_loss(self.loss, BINOMIAL_LOSSES) != Logistic.name and form != "ovr":
            raise ValueError(f"multi_class={form!r} needs loss='logistic'; got loss={self.loss!r}")
        if len(classes) <= 2:
            return False
        if form == "ovr" and self.joint is not None and flag("joint", self.joint):
            raise ValueError(
                "joint=True needs multi_class='multinomial': under 'ovr' each class has a model of "
                "its own"
            )
        return form != "ovr"

    def _upgrade(self, attributes: dict[str, Any], version: int) -> None:
        super()._upgrade(attributes, version)
        if version < 2:
            attributes.setdefault("class_weight", None)

    def _keep(self, fits: list[Fit], classes: Array) -> Self:
        self.classes_ = classes
        self.coef_ = np.vstack([fit.coef for fit in fits])
        self.intercept_ = np.hstack([fit.intercept for fit in fits])
        self.dual_gap_ = np.array([fit.gap for fit in fits])
        self.n_iter_ = np.array([max(fit.n_iter, 1) for fit in fits])
        return self


class SparseClassifier(_Classifier):
    """`lassors.fit` under a binomial or the multinomial loss, as a scikit-learn classifier.

    A class whose rows all have weight 0 is left out. The parameters not listed here are the options
    of `fit`.

    Parameters
    ----------
    alpha : float
        The strength of the penalty: `1 / (C * n)` for scikit-learn's `C`.
    loss : {"logistic", "probit", "cloglog"}
        That of two classes, or of one against the rest.
    class_weight : "balanced" or dict, optional
        A weight for each label, which multiplies `sample_weight`. `"balanced"` gives the classes
        equal total weights.
    multi_class : {"ovr", "multinomial"}
        With more than two classes, `"ovr"` fits each against the rest, and scales their
        probabilities to sum to 1. `"multinomial"` fits one model of them all, which may be `joint`.
        Two classes always have `loss`.
    coef_init : array of the shape of `coef_`, or under `"ovr"` also (p,), optional
    warm_start
        As in `SparseRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, p) for two classes, else (n_classes, p)
    intercept_ : ndarray
        One value for each row of `coef_`.
    dual_gap_, n_iter_ : ndarray
        One value for each model. The gap is NaN under MCP and SCAD.
    result_ : Fit, or under `"ovr"` a list of them for more than two classes
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        Only where X was a data frame whose column names are all text.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        loss: BinomialLoss = "logistic",
        penalty: PenaltyName = "l1",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        standardize: bool | None = None,
        penalty_factor: ColumnsLike | None = None,
        positive: bool = False,
        bounds: BoundsLike | None = None,
        feature_groups: ColumnsLike | None = None,
        overlapping_groups: GroupsLike | None = None,
        joint: bool | None = None,
        within_ratio: float = 0.0,
        relax: float = 0.0,
        class_weight: str | Mapping[Any, float] | None = None,
        multi_class: MultiClass = "ovr",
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
        coef_init: ColumnsLike | None = None,
        trace: bool = False,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.loss = loss
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.penalty_factor = penalty_factor
        self.positive = positive
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.overlapping_groups = overlapping_groups
        self.joint = joint
        self.within_ratio = within_ratio
        self.relax = relax
        self.class_weight = class_weight
        self.multi_class = multi_class
        self.feature_names = feature_names
        self.missing = missing
        self.terms = terms
        self.interactions = interactions
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.memory_budget = memory_budget
        self.progress = progress
        self.coef_init = coef_init
        self.trace = trace
        self.warm_start = warm_start

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fits the model, and returns the estimator.

        The arguments are those of `lassors.fit`. With more than two classes, `offset` has a column
        for each; under `"ovr"` it may also be one vector for all.
        """
        sample, labels, classes = self._read(X, y, sample_weight)
        targets: list[Target]
        if self._is_multinomial(classes):
            loss, n_outputs, targets = Multinomial.name, len(classes), [(labels, offset)]
        else:
            loss, n_outputs, targets = self.loss, 1, _against_the_rest(labels, classes, offset)
        fits = self._fit_at_alpha(
            sample.design, targets, n_outputs, loss=loss, sample_weight=sample.weights
        )
        return self._keep(fits, classes)


class SparseClassifierCV(_Classifier, SearchingEstimator):
    """`lassors.fit_cv` under a binomial or the multinomial loss, as a scikit-learn classifier.

    The parameters not listed here are the options of `fit_cv`.

    Parameters
    ----------
    rule, scoring, l1_ratio, gamma, relax
        As in `SparseRegressorCV`.
    class_weight : "balanced" or dict, optional
        As in `SparseClassifier`. It weights the loss, and so the deviance of the folds, but no
        other `metric` and no `scoring`.
    loss, multi_class
        As in `SparseClassifier`. Under `"ovr"` each of more than two classes has a model of its
        own, with its own grid and alpha.

    Attributes
    ----------
    alpha_ : float, or ndarray of shape (n_classes,) where each class has a model
        The alpha that `rule` chose.
    l1_ratio_, gamma_, relax_ : float, or ndarray of shape (n_classes,) where each class has a model
        The values that were kept. `alphas_` and `result_` are those of these values.
        `gamma_` is None under `penalty="l1"`.
    alphas_ : ndarray of shape (k,), or a list of them where each class has a model
    result_ : CVFit, or a list of them where each class has a model
        `coef_` is its chosen fit refined to rounding level.
    classes_, coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        As in `SparseClassifier`, at `alpha_` on all rows.
    """

    def __init__(
        self,
        *,
        cv: object = 5,
        rule: Rule = "min",
        paired: bool = False,
        metric: MetricLike | None = None,
        scoring: str | Callable[..., float] | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        alphas: int | ArrayLike = 100,
        eps: float | None = DEFAULT_EPS,
        max_features: int | None = None,
        max_deviance_ratio: float = 0.999,
        extend: bool | None = None,
        patience: int | None = None,
        adaptive: Adaptive | None = None,
        keep_predictions: bool = False,
        loss: BinomialLoss = "logistic",
        penalty: PenaltyName = "l1",
        gamma: float | ArrayLike | None = None,
        l1_ratio: float | ArrayLike = 1.0,
        fit_intercept: bool = True,
        standardize: bool | None = None,
        penalty_factor: ColumnsLike | None = None,
        positive: bool = False,
        bounds: BoundsLike | None = None,
        feature_groups: ColumnsLike | None = None,
        overlapping_groups: GroupsLike | None = None,
        joint: bool | None = None,
        within_ratio: float = 0.0,
        relax: float | ArrayLike = 0.0,
        class_weight: str | Mapping[Any, float] | None = None,
        multi_class: MultiClass = "ovr",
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
    ) -> None:
        self.cv = cv
        self.rule = rule
        self.paired = paired
        self.metric = metric
        self.scoring = scoring
        self.random_state = random_state
        self.alphas = alphas
        self.eps = eps
        self.max_features = max_features
        self.max_deviance_ratio = max_deviance_ratio
        self.extend = extend
        self.patience = patience
        self.adaptive = adaptive
        self.keep_predictions = keep_predictions
        self.loss = loss
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.penalty_factor = penalty_factor
        self.positive = positive
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.overlapping_groups = overlapping_groups
        self.joint = joint
        self.within_ratio = within_ratio
        self.relax = relax
        self.class_weight = class_weight
        self.multi_class = multi_class
        self.feature_names = feature_names
        self.missing = missing
        self.terms = terms
        self.interactions = interactions
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.memory_budget = memory_budget
        self.progress = progress

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Chooses alpha, and returns the estimator.

        The arguments are those of `fit_cv`. `offset` is as in `SparseClassifier.fit`.
        """
        sample, labels, classes = self._read(X, y, sample_weight)
        weighted = labels if sample.weights is None else labels[sample.weights > 0]
        sizes = np.bincount(np.searchsorted(classes, weighted))
        if len(classes) > 2 and sizes.min() == 1:
            raise ValueError(
                f"y has only one sample of class {classes.tolist()[sizes.argmin()]!r}; "
                "cross-validation needs at least two of each class"
            )
        cv: Any = self.cv
        if self._is_multinomial(classes):
            fits = self._fit_by_cv(sample, [(labels, offset)], Multinomial.name, cv, groups)
            return self._keep(fits, classes)
        # The classes share the folds, so a splitter sees the real labels and a generator runs once.
        if hasattr(cv, "get_n_splits"):
            metadata = {} if groups is None else {"groups": groups}
            table = table_to_split(cv, X, sample.design)
            cv, groups = list(cv.split(table, labels, **metadata)), None
        elif isinstance(cv, Iterator):
            cv = list(cv)
        targets = _against_the_rest(labels, classes, offset)
        return self._keep(self._fit_by_cv(sample, targets, self.loss, cv, groups), classes)


def _against_the_rest(labels: Array, classes: Array, offset: object) -> list[Target]:
    """Two classes keep their labels, so that `result_` predicts in them."""
    ys = [labels] if len(classes) <= 2 else [labels == label for label in classes]
    if offset is None:
        return [(y, None) for y in ys]
    return list(zip(ys, read_offsets(offset, len(labels), len(ys)), strict=True))
