"""The logistic drop-ins across versions: `alpha`, scorers, liblinear and older pickles."""

import copy
import pickle
import re
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import log_loss, make_scorer
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import scale

from lassors import LogisticRegression, LogisticRegressionCV
from likeness import VERSION, assert_close, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
from_1_10 = pytest.mark.skipif(VERSION < (1, 10), reason="this scikit-learn has no alpha")

random = np.random.RandomState(0)
X = random.standard_normal((90, 5))
THREE = (2 * X[:, :3] + random.gumbel(size=(90, 3))).argmax(axis=1)
TWO, WEIGHTS = THREE == 1, random.uniform(0.1, 5, 90)
each_y = pytest.mark.parametrize("y", [TWO, THREE], ids=["two", "three"])


@pytest.mark.parametrize("solver", ["auto", "newton-cd", "newton-cd-gram"])
@pytest.mark.parametrize(("alpha", "C"), [(4, 0.25), (0, np.inf), (-0.0, np.inf)])
def test_alpha_is_the_inverse_of_C(alpha, C, solver):
    model = LogisticRegression(alpha=alpha, l1_ratio=0.5, solver=solver).fit(X, TWO)
    assert_array_equal(model.coef_, LogisticRegression(C=C, l1_ratio=0.5).fit(X, TWO).coef_)
    assert model.solver_ == solver


@each_y
@pytest.mark.parametrize(("alphas", "Cs"), [(4, 4), ([49, 0, 7.0], [1 / 49, np.inf, 1 / 7])])
def test_alphas_are_the_inverses_of_Cs(y, alphas, Cs):
    by_alpha = LogisticRegressionCV(alphas=alphas, scoring="neg_log_loss").fit(X, y)
    by_C = LogisticRegressionCV(Cs=Cs, scoring="neg_log_loss").fit(X, y)
    for name in "scores_", "coef_", "C_", "alpha_", "alphas_":
        assert_close(getattr(by_alpha, name), getattr(by_C, name), 1e-6, name)
    assert_allclose(by_alpha.Cs_, by_C.Cs_)
    assert list(by_alpha.alphas_) == (alphas if alphas != 4 else list(np.logspace(4, -4, 4)))
    assert by_alpha.alpha_[0] in by_alpha.alphas_


@from_1_10
@each_y
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (LogisticRegression, {"alpha": 5, "solver": "newton-cd"}),
        (LogisticRegression, {"C": 0.3, "l1_ratio": 1, "solver": "newton-cd-gram"}),
        (LogisticRegressionCV, {"alphas": 3, "solver": "newton-cg"}),
        (LogisticRegressionCV, {"alphas": [9, 3.0], "l1_ratios": [0.2, 1], "refit": False}),
    ],
    ids=["alpha", "C", "a count", "means"],
)
def test_all_the_parameters_of_1_10_give_its_attributes(y, kind, options):
    options = {"solver": "saga", "tol": 1e-12, "max_iter": 9999, "random_state": 0} | options
    theirs = getattr(linear_model, kind.__name__)(**options)
    assert_same(kind(**theirs.get_params()).fit(X, y), theirs.fit(X, y), X, 1e-5)


@each_y
@pytest.mark.parametrize("options", [{}, {"refit": False}, {"multi_class": "ovr"}], ids=str)
def test_select_from_a_default_search(y, options):
    selector = SelectFromModel(LogisticRegressionCV(Cs=3, **options)).fit(X, y)
    sizes = np.abs(selector.estimator_.coef_).sum(axis=0)
    for one in selector, copy.deepcopy(selector), pickle.loads(pickle.dumps(selector)):
        assert_array_equal(one.get_support(), sizes >= sizes.mean())


def test_a_search_with_no_ratios_still_reports_none():
    ratio = LogisticRegressionCV(Cs=2).fit(X, TWO).l1_ratio_
    assert repr(ratio) == "array([None], dtype=object)"
    assert type(pickle.loads(pickle.dumps(ratio))) is np.ndarray


def by_keywords(model, X, y, **metadata):
    return -log_loss(y, model.predict_proba(X), **metadata)


def loss_by_keywords(y, proba, **metadata):
    return -log_loss(y, proba, **metadata)


@pytest.mark.parametrize(
    "scoring", [by_keywords, make_scorer(loss_by_keywords, response_method="predict_proba")]
)
def test_a_scorer_that_takes_any_keyword_gets_the_weights(scoring):
    ours, named = (
        LogisticRegressionCV(Cs=3, scoring=one).fit(X, THREE, WEIGHTS)
        for one in (scoring, "neg_log_loss")
    )
    assert_close(ours.scores_, named.scores_)
    expected = -log_loss(THREE, ours.predict_proba(X), sample_weight=WEIGHTS)
    assert_allclose(ours.score(X, THREE, WEIGHTS), expected)


def test_a_scorer_that_takes_no_weights_is_warned_of():
    model = LogisticRegressionCV(
        alphas=[2, 8], scoring=lambda model, X, y: model.alpha * model.C**2
    )
    with pytest.warns(UserWarning, match="scoring takes no sample_weight"):
        model.fit(X, TWO, WEIGHTS)
    assert_allclose(model.scores_[True], [[1 / 2, 1 / 8]] * 5)


def warnings_of(model, X, y):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, y)
    assert {warning.filename for warning in caught} <= {__file__}
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("data", "prepare", "options", "cause"),
    [
        ("breast_cancer", np.asarray, {}, "penalizes the intercept, and"),
        ("breast_cancer", sparse.csr_array, {"C": 0.01}, "penalizes the intercept, and"),
        ("breast_cancer", scale, {}, None),
        ("breast_cancer", np.asarray, {"intercept_scaling": 100}, None),
        ("breast_cancer", scale, {"fit_intercept": False}, None),
        ("iris", scale, {}, "intercept and fits each class against the rest"),
        ("iris", scale, {"fit_intercept": False}, "liblinear fits each class against the rest"),
        ("iris", scale, {"multi_class": "ovr"}, "penalizes the intercept, and"),
        ("iris", scale, {"multi_class": "ovr", "intercept_scaling": 100}, None),
    ],
)
def test_liblinear_warns_with_the_true_difference(data, prepare, options, cause):
    X, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    X, ours = prepare(X), LogisticRegression(solver="liblinear", **options)
    messages = warnings_of(ours, X, y)
    assert_array_equal(ours.coef_, LogisticRegression(**options).fit(X, y).coef_)

    options = {name: value for name, value in options.items() if name != "multi_class"}
    theirs = linear_model.LogisticRegression(solver="liblinear", tol=1e-10, max_iter=999, **options)
    proba = OneVsRestClassifier(theirs).fit(X, y).predict_proba(X)
    difference = np.abs(ours.predict_proba(X) - proba).max()
    assert len(messages) == (difference > 0.05) == (cause is not None)
    for message in messages:
        assert cause in message
        assert float(re.search(r"up to (\d\.\d+)", message)[1]) == pytest.approx(
            difference, abs=0.01
        )


@pytest.mark.parametrize("options", [{}, {"refit": False}, {"multi_class": "ovr"}], ids=str)
def test_a_search_under_liblinear_warns_once(options):
    model = LogisticRegressionCV(Cs=[0.1, 1], solver="liblinear", **options)
    (message,) = warnings_of(model, X + 5, THREE)
    assert "penalizes the intercept" in message
    assert warnings_of(model.set_params(intercept_scaling=1000), X, TWO) == []


def test_liblinear_warns_with_no_figure_on_a_dask_array():
    (message,) = warnings_of(LogisticRegression(solver="liblinear"), da.from_array(X), TWO)
    assert "may differ" in message


def test_pickles_from_before_alpha_open_clone_print_and_refit():
    saved = pickle.loads((Path(__file__).parents[1] / "fixtures/logistic-2.pickle").read_bytes())
    assert len(saved) == 5
    for model, printed, proba in saved:
        assert repr(model).split() == printed.split()
        fresh = clone(model).fit(X, THREE)
        if proba is not None:
            assert_allclose(model.predict_proba(X), proba, atol=1e-12)
            assert_allclose(fresh.predict_proba(X), proba, atol=1e-6)
            assert vars(model).keys() == vars(fresh).keys()
            assert SelectFromModel(model, prefit=True).get_support().any()
        if hasattr(model, "C_"):
            assert_close(model.alpha_, 1 / fresh.C_)
            assert_close(model.alphas_, 1 / fresh.Cs_)
        assert_array_equal(model.fit(X, THREE).coef_, fresh.coef_)
