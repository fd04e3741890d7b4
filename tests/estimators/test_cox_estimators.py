"""`SparseCox` and `SparseCoxCV`. scikit-learn's own checks make a y that is no survival table."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import lassors
from oracles import in_form, make_case

rng = np.random.default_rng(0)
PLAIN = make_case("cox", n=90)
X, Y = PLAIN.X, PLAIN.y
RECORDS = np.array([(event, time) for time, event in Y], [("died", "?"), ("days", "f8")])
CASE = in_form(PLAIN, "late_strata_breslow").but(
    sample_weight=rng.choice([0, 1, 2.5], 90), offset=rng.normal(size=90) / 2
)
OF_ROWS = {"strata": CASE.strata, "offset": CASE.offset}
TIMES = np.arange(-8.0, 8)


@pytest.fixture(params=["SparseCox", "SparseCoxCV"])
def model(request):
    options = {"alphas": 8, "eps": 0.02} if "CV" in request.param else {"alpha": 0.1}
    return getattr(lassors, request.param)(**options)


def test_predictions_are_those_of_the_kept_fit(model):
    model.set_params(ties="breslow").fit(X, CASE.y, CASE.sample_weight, **OF_ROWS)
    fit = lassors.fit(X, CASE.y, getattr(model, "alpha_", 0.1), **CASE.options)
    assert fit.coef.any()
    model = pickle.loads(pickle.dumps(model.set_params(ties="efron")))
    assert_allclose(model.coef_, fit.coef, atol=1e-9)
    assert model.intercept_ == 0
    assert_allclose(model.predict(X, offset=CASE.offset), np.exp(CASE.offset + X @ model.coef_))
    curves = model.predict_survival(X, TIMES, **OF_ROWS)
    assert_allclose(curves, CASE.survival(model.coef_, CASE, TIMES), atol=1e-12)
    score = model.score(X, CASE.y, CASE.sample_weight, **OF_ROWS)
    assert score == pytest.approx(CASE.concordance(model.coef_))
    with pytest.raises(ValueError, match="pass strata="):
        model.score(X, CASE.y, offset=CASE.offset)
    with pytest.raises(ValueError, match="pass offset="):
        model.predict_survival(X, TIMES, strata=CASE.strata)


@pytest.mark.parametrize(
    "y", [Y, RECORDS, pd.DataFrame(Y, columns=["t", "e"])], ids=["array", "records", "frame"]
)
def test_in_a_searched_pipeline(model, y):
    pipeline = make_pipeline(StandardScaler(), model)
    key = f"{type(model).__name__.lower()}__positive"
    search = GridSearchCV(pipeline, {key: [True, False]}, cv=3, error_score="raise").fit(X, y)
    assert search.best_params_ == {key: False}
    train, test = next(KFold(3).split(X))
    scaler, fitted = clone(pipeline).fit(X[train], Y[train])
    expected = PLAIN.take(test).concordance(fitted.coef_ / scaler.scale_)
    assert search.cv_results_["split0_test_score"][1] == pytest.approx(expected)


def test_strata_are_routed_to_fit_and_to_score(model):
    train, test = next(KFold(3).split(X))
    fitted = clone(model).fit(X[train], Y[train], strata=CASE.strata[train])
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(strata=True).set_score_request(strata=True)
        search = GridSearchCV(model, {"l1_ratio": [1.0]}, cv=3, error_score="raise")
        search.fit(X, Y, strata=CASE.strata)
    expected = PLAIN.but(strata=CASE.strata).take(test).concordance(fitted.coef_)
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)


def test_the_contract(model):
    name = type(model).__name__
    estimator_checks.check_no_attributes_set_in_init(name, model)
    estimator_checks.check_parameters_default_constructible(name, type(model)())
    estimator_checks.check_set_params(name, model)
    with pytest.raises(ValueError, match="requires y"):
        model.fit(X, None)
    with pytest.raises(NotFittedError):
        model.predict_survival(X, TIMES)
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    kept = SelectFromModel(model, threshold=1e-12).fit(frame, RECORDS).get_feature_names_out()
    assert_array_equal(kept, frame.columns[model.fit(frame, Y).coef_ != 0])
    with pytest.raises(ValueError, match="same order"):
        model.predict_survival(frame.iloc[:, ::-1], TIMES)


def test_a_warm_start():
    model = lassors.SparseCox(0.1, warm_start=True).fit(X[:, :3], Y).fit(X, Y[::-1]).fit(X, Y)
    assert_allclose(model.coef_, lassors.fit(X, Y, 0.1, loss="cox").coef, atol=1e-8)


def test_a_scorer_and_a_list_of_ratios():
    def search(**options):
        model = lassors.SparseCoxCV(alphas=6, l1_ratio=[0.3, 1.0], **options)
        return model.fit(X, RECORDS, CASE.sample_weight, **OF_ROWS)

    def scorer(model, X, y):
        assert y.dtype == RECORDS.dtype
        assert_allclose(model.predict(X), np.exp(model.decision_function(X)))
        return model.score(X, y)

    scored, measured = search(scoring=scorer), search(metric="concordance")
    assert_allclose(scored.result_.scores, measured.result_.scores - 1)
    assert scored.l1_ratio_ == measured.l1_ratio_
