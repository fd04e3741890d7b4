"""`score` on results, and scikit-learn's functions as `metric`."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics

import lassors
from oracles import LOSSES, make_case
from setups import store

N = 120
rng = np.random.default_rng(0)
WEIGHTS, OFFSET = rng.uniform(0.2, 3, N) * (rng.random(N) < 0.9), rng.random(N)
TRAIN, TEST = np.arange(80), np.arange(80, N)


@pytest.mark.parametrize("kind", ["dense", "sparse", "operator", "dask"])
@pytest.mark.parametrize(
    ("loss", "metric"),
    [
        *((loss, metric) for loss in LOSSES for metric in (None, "mse", "mae")),
        ("logistic", "auc"),
        ("logistic", "misclassification"),
        ("squared", metrics.r2_score),
    ],
)
def test_score_is_a_folds_error(loss, metric, kind):
    case = make_case(loss, n=N)
    y = np.where(case.y, "yes", "no") if loss == "logistic" else case.y
    options = {"loss": loss, "huber_delta": 0.5, "alphas": [0.3, 0.1, 0.01], "tol": 1e-12}
    train, test, both = (
        {"y": y[rows], "sample_weight": WEIGHTS[rows], "offset": OFFSET[rows]}
        for rows in (TRAIN, TEST, slice(None))
    )
    cv = lassors.fit_cv(case.X, cv=[(TRAIN, TEST)], metric=metric, **both, **options)
    path = lassors.fit_path(case.X[TRAIN], **train, **options)
    scores = path.score(store(case.X[TEST], kind), metric=metric, **test)
    assert_allclose(scores, cv.scores[0], rtol=1e-5)
    assert path[1].score(case.X[TEST], metric=metric, **test) == pytest.approx(scores[1])


def test_new_rows_need_not_be_fit_for_fitting():
    case = make_case("logistic")
    fit = lassors.fit(case.X, np.where(case.y, 2, 1), 0.05, loss="logistic")
    expected = -2 * np.log(fit.predict_proba(case.X)[:, 1]).mean()
    assert fit.score(case.X, np.full(60, 2.0)) == pytest.approx(expected)
    counts = lassors.fit(case.X, case.y, 0.05, loss="poisson")
    assert counts.score(case.X, np.zeros(60)) == pytest.approx(2 * counts.predict(case.X).mean())


@pytest.mark.parametrize(
    ("loss", "changes", "message"),
    [
        ("logistic", {"y": ["no"] * 60}, "label 'no' at row 0.*classes \\[0.0, 1.0\\]"),
        ("logistic", {"y": np.ones(60), "metric": "auc"}, "both classes"),
        ("poisson", {"y": -np.ones(60)}, "y must not be negative"),
        ("squared", {"y": np.ones(59)}, "y must have shape"),
        ("squared", {"y": np.full(60, np.nan)}, "y has a missing value"),
        ("squared", {"metric": "auc"}, "needs loss='logistic'"),
        ("squared", {"offset": None}, "fitted with an offset"),
        ("squared", {"X": pd.DataFrame(np.ones((60, 8)))}, "columns of X differ"),
    ],
)
def test_score_refuses(loss, changes, message):
    case = make_case(loss)
    data = {"X": pd.DataFrame(case.X, columns=list("abcdefgh")), "y": case.y, "offset": OFFSET[:60]}
    path = lassors.fit_path(**data, loss=loss, alphas=2)
    with pytest.raises(ValueError, match=message):
        path.score(**data | changes)


@pytest.mark.parametrize(
    ("loss", "function", "sign", "takes"),
    [
        ("logistic", metrics.roc_auc_score, -1, "probability"),
        ("logistic", metrics.average_precision_score, -1, "probability"),
        ("logistic", metrics.brier_score_loss, 1, "probability"),
        ("logistic", metrics.accuracy_score, -1, "prediction"),
        ("logistic", metrics.matthews_corrcoef, -1, "prediction"),
        ("logistic", metrics.zero_one_loss, 1, "prediction"),
        ("logistic", partial(metrics.fbeta_score, beta=0.5), -1, "prediction"),
        ("squared", metrics.r2_score, -1, "prediction"),
        ("squared", metrics.max_error, 1, "prediction"),
        ("poisson", partial(metrics.d2_tweedie_score, power=1), -1, "prediction"),
    ],
)
def test_scikit_learns_scores_are_maximized(loss, function, sign, takes):
    case = make_case(loss, n=N)
    options = {"loss": loss, "alphas": [9.0, 0.03], "tol": 1e-12}
    cv = lassors.fit_cv(case.X, case.y, cv=[(TRAIN, TEST)], metric=function, **options)
    path, X = lassors.fit_path(case.X[TRAIN], case.y[TRAIN], **options), case.X[TEST]
    predicted = path.predict_proba(X)[:, 1] if takes == "probability" else path.predict(X)
    assert_allclose(cv.mean, [sign * function(case.y[TEST], one) for one in predicted.T], rtol=1e-5)
    assert cv.best.alpha == 0.03
    assert cv.metric.startswith("-") == (sign < 0)


def test_a_users_function_is_minimized_whatever_its_name():
    def r2_score(y, mean, weights):
        return -metrics.r2_score(y, mean)

    case = make_case()
    ours, theirs = (
        lassors.fit_cv(case.X, case.y, alphas=3, metric=f) for f in (r2_score, metrics.r2_score)
    )
    assert_allclose(ours.mean, theirs.mean)
    with pytest.raises(TypeError, match="not a scorer.*scoring"):
        lassors.fit_cv(case.X, case.y, metric=metrics.get_scorer("r2"))
