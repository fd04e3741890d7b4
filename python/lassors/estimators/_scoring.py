"""`scoring`: a scikit-learn scorer, called on each fit of each fold."""

from __future__ import annotations

import reprlib
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from sklearn import metrics
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from lassors._checks.numbers import is_instance
from lassors._checks.types import Array, Floats, Ints, MatrixLike
from lassors._fitting import paths
from lassors._fitting.problem import Problem
from lassors._fitting.validation import Scorer
from lassors._losses.rows import Rows
from lassors._matrices.design import Design
from lassors._matrices.kinds import check_design, masked_as_missing
from lassors._results.fit import Fit
from lassors._results.metrics import check_score, concordance, needs_classes
from lassors.estimators._inputs import scorer_takes_weights

if TYPE_CHECKING:
    from lassors._lassors import _Path


def make_scorer(scoring: object, X: MatrixLike, problem: Problem, rows: Rows) -> Scorer:
    """The negated score. `rows` has the weights that the scorer is given."""
    if not (isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be one name or one scorer; got {reprlib.repr(scoring)}")
    scorer = metrics.check_scoring(scoring=scoring)
    # scikit-learn's own scorers only hand X to the model, so its rows need not be copied for them.
    is_sklearns = is_instance(scorer, "sklearn.metrics._scorer", "_Scorer")
    is_weighted = rows.weights is not None and scorer_takes_weights(scorer)
    loss, labels = problem.loss, problem.labels
    if is_sklearns and loss.has_classes and problem.n_outputs > 1:
        scorer = _with_classes(scorer, problem.classes)
    kind = _Classifier if loss.has_classes else _Survival if loss.has_times else _Regressor

    def errors(path: _Path, test: Ints) -> Floats:
        table = np.empty((len(test), 0)) if is_sklearns else _rows_of(X, problem.design, test)
        tested = rows.take(test)
        found = []
        for i, eta in enumerate(np.moveaxis(paths.predictor(problem, path, test), -1, 0)):
            fit = paths.fit_result(problem, paths.cut(path, i, i + 1))
            given = {"sample_weight": np.array(tested.weights)} if is_weighted else {}
            score = scorer(kind(_Scored(fit, table, eta, tested)), table, labels[test], **given)
            found.append(check_score("scoring", score, negate=True))
        return np.array(found)

    return Scorer(_negated_name(scoring), errors)


def _with_classes(scorer: Any, classes: Array | None) -> Any:
    """One of scikit-learn's scorers, which also takes test rows that lack a class."""
    if not needs_classes(scorer._score_func):
        return scorer
    told = copy(scorer)
    told._kwargs = {"labels": classes, **scorer._kwargs}
    return told


def _negated_name(scoring: Any) -> str:
    if isinstance(scoring, str):
        return scoring.removeprefix("neg_") if scoring.startswith("neg_") else f"-{scoring}"
    name = getattr(getattr(scoring, "_score_func", scoring), "__name__", "score")
    return name if getattr(scoring, "_sign", 1) < 0 else f"-{name}"


def _rows_of(X: MatrixLike, design: Design, rows: Ints) -> MatrixLike:
    """A frame stays a frame."""
    if is_instance(X, "pandas", "DataFrame"):
        return X.iloc[rows]
    if isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
        return frame[rows.tolist()].to_native()
    # The design may have imputed X, or made terms of it.
    return (
        check_design(masked_as_missing(X)).take(rows) if design.table_options else design.take(rows)
    )


class _Scored(NamedTuple):
    """A fold's fit, with its test rows and their linear predictor, offset included."""

    fit: Fit
    table: MatrixLike
    eta: Floats
    rows: Rows


class _Candidate(BaseEstimator):  # type: ignore[misc]
    """A fold's fit as the estimator that a scorer expects. A scorer cannot pass an offset, so this
    knows that of the test rows."""

    def __init__(self, scored: _Scored) -> None:
        self.scored = scored
        self.alpha_, self.n_features_in_ = scored.fit.alpha, scored.fit._width

    def _eta(self, X: MatrixLike) -> Floats:
        fit, table, eta, _ = self.scored
        return eta.copy() if X is table else fit.decision_function(X)


class _Regressor(RegressorMixin, _Candidate):  # type: ignore[misc]
    def __init__(self, scored: _Scored) -> None:
        super().__init__(scored)
        self.coef_, self.intercept_ = scored.fit.coef, scored.fit.intercept

    def predict(self, X: MatrixLike) -> Floats:
        return self.scored.fit._loss.mean(self._eta(X))


class _Survival(_Candidate):
    """Its `score` knows the weights and the strata of the test rows too."""

    def __init__(self, scored: _Scored) -> None:
        super().__init__(scored)
        self.coef_, self.intercept_ = scored.fit.coef, scored.fit.intercept

    def decision_function(self, X: MatrixLike) -> Floats:
        return self._eta(X)

    def predict(self, X: MatrixLike) -> Floats:
        return self.scored.fit._loss.mean_to_score(self._eta(X))

    def score(self, X: MatrixLike, y: Any, sample_weight: Any = None) -> float:
        fit, table, eta, rows = self.scored
        if X is not table:
            return 1 - fit.score(X, y, metric="concordance", sample_weight=sample_weight)
        return concordance(rows, eta)


class _Classifier(ClassifierMixin, _Candidate):  # type: ignore[misc]
    def __init__(self, scored: _Scored) -> None:
        super().__init__(scored)
        assert scored.fit.classes is not None
        self.classes_: Array = scored.fit.classes
        self.coef_ = np.atleast_2d(scored.fit.coef)
        self.intercept_ = np.atleast_1d(scored.fit.intercept)

    def decision_function(self, X: MatrixLike) -> Floats:
        return self._eta(X)

    def predict(self, X: MatrixLike) -> Array:
        return self.scored.fit._loss.predict(self._eta(X), self.classes_)

    def predict_proba(self, X: MatrixLike) -> Floats:
        return self.scored.fit._loss.probabilities(self._eta(X))
