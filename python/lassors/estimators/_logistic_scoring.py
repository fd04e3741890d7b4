"""The scores of `LogisticRegressionCV`: a scikit-learn scorer, called on each fit of a fold."""

import copy
import inspect
import reprlib
from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import get_scorer

from lassors._checks.numbers import is_instance, to_array
from lassors._checks.types import Array, Floats, Ints, MatrixLike
from lassors._checks.warn import warn
from lassors._matrices.design import Coefficients, Design
from lassors.estimators._inputs import scorer_takes_weights
from lassors.estimators._logistic import LogisticRegression
from lassors.estimators._logistic_fits import Fits
from lassors.estimators._logistic_penalty import inverse
from lassors.estimators._logistic_sample import Sample


def read_scoring(scoring: object) -> Any:
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be one name or one scorer; got {reprlib.repr(scoring)}")
    return get_scorer("accuracy" if scoring in (None, "warn") else scoring)


def weights_for(scorer: Any, sample_weight: object) -> dict[str, Any]:
    """What a scorer is given where metadata is not routed."""
    if sample_weight is None or not (weights := to_array("sample_weight", sample_weight)).ndim:
        return {}
    if not scorer_takes_weights(scorer):
        warn("scoring takes no sample_weight, so its scores are not weighted", UserWarning)
        return {}
    return {"sample_weight": weights}


class _FromPredictor(LogisticRegression):
    """A fit that is given its linear predictor in place of X."""

    def decision_function(self, X: MatrixLike) -> Array:
        return np.array(X[:, 0] if X.shape[1] == 1 else X)


class Scoring(NamedTuple):
    scorer: Any
    metadata: dict[str, Any]  # for all rows
    multi_class: str
    n_threads: int | None

    def of_fold(self, sample: Sample, test: Ints, fits: Fits, l1_ratio: float) -> Floats:
        """A score for each C."""
        design, y = sample.design, sample.classes[sample.codes[test]]
        n_rows, n_columns = design.shape
        metadata = {name: _on_rows(value, test, n_rows) for name, value in self.metadata.items()}
        # scikit-learn's own scorers only hand X to the model, so its rows need not be copied.
        is_sklearns = is_instance(self.scorer, "sklearn.metrics._scorer", "_Scorer")
        scorer = _knowing(self.scorer, sample.classes) if is_sklearns else self.scorer
        tables = self._predictors(design, test, fits) if is_sklearns else repeat(design.take(test))
        kind = _FromPredictor if is_sklearns else LogisticRegression
        scores = []
        for C, coef, intercept in zip(fits.outcome.Cs, fits.coef, fits.intercept, strict=True):
            model = kind(
                C=C,
                alpha=float(inverse(C)),
                l1_ratio=l1_ratio,
                multi_class=self.multi_class,
                n_jobs=self.n_threads,
            )
            model.classes_, model.n_features_in_ = sample.classes, n_columns
            model.coef_, model.intercept_ = coef, intercept
            scores.append(scorer(model, next(tables), y, **metadata))
        return np.array(scores, np.float64)

    def _predictors(self, design: Design, test: Ints, fits: Fits) -> Iterator[Floats]:
        """Of the test rows, for each C. As many as there is room for share one pass over X."""
        n_fits, n_outputs, n_columns = fits.coef.shape
        size = max(design.piece_bytes // (8 * n_outputs * max(len(test), n_columns)), 1)
        for some in (slice(start, start + size) for start in range(0, n_fits, size)):
            stored = Coefficients.from_dense(fits.coef[some].reshape(-1, n_columns))
            eta = design.linear(stored, fits.intercept[some], rows=test, n_threads=self.n_threads)
            yield from np.moveaxis(eta, 2, 0)


def _knowing(scorer: Any, classes: Array) -> Any:
    """A scorer that is told all the classes, as a test fold may lack some."""
    takes = inspect.signature(scorer._score_func).parameters
    if "labels" not in takes:
        return scorer
    known = {"labels": classes}
    if len(classes) == 2 and "pos_label" in takes:
        known["pos_label"] = classes[1]
    scorer = copy.copy(scorer)
    scorer._kwargs = known | scorer._kwargs
    return scorer


def _on_rows(value: Any, rows: Ints, n_rows: int) -> Any:
    """Those rows of metadata that has an entry for each row. Other metadata passes whole."""
    if isinstance(value, str | dict) or not hasattr(value, "__len__"):
        return value
    if isinstance(value, list | tuple):
        value = np.asarray(value) if len(value) == n_rows else value
    if getattr(value, "shape", ())[:1] != (n_rows,):
        return value
    return getattr(value, "iloc", value)[rows]
