"""The `Sparse*` estimators on a raw table."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV

import lassors
from lassors.terms import Hinges, Steps
from raw_tables import COLUMNS, EXACT, MODEL, RAW, TABLE, TARGETS, N, Y, as_polars, by_hand, draw

NEW, GRID = draw(20, seed=3), {"alphas": [0.05, 0.01], "cv": 3}
ESTIMATORS = {
    "regressor": (lassors.SparseRegressor(), "responses"),
    "regressor CV": (lassors.SparseRegressorCV(loss="poisson", **GRID), "poisson"),
    "classifier": (lassors.SparseClassifier(warm_start=True), "multinomial"),
    "classifier CV": (lassors.SparseClassifierCV(scoring="roc_auc", **GRID), "logistic"),
    "Cox": (lassors.SparseCox(), "cox"),
    "Cox CV": (lassors.SparseCoxCV(**GRID), "cox"),
}
GETTER = {"importance_getter": "feature_importances_"}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_fits_the_columns_built_by_hand(name):
    plain, y = clone(ESTIMATORS[name][0]).set_params(**EXACT), TARGETS[ESTIMATORS[name][1]][0]
    weights = np.arange(N) % 5 > 0
    model = clone(plain).set_params(**MODEL).fit(TABLE, y, sample_weight=weights)
    model = pickle.loads(pickle.dumps(model))
    plain.fit(by_hand(TABLE, TABLE[weights]), y, sample_weight=weights)
    assert_allclose(model.coef_, plain.coef_, atol=1e-4)
    assert (model.n_features_in_, list(model.feature_names_in_)) == (6, RAW)
    method = "predict_proba" if "classifier" in name else "predict"
    expected = getattr(plain, method)(by_hand(NEW, TABLE[weights]))
    for X in NEW, as_polars(NEW), NEW.to_dict("records"):
        assert_allclose(getattr(model, method)(X), expected, rtol=1e-3, atol=1e-4)
    for X in NEW.assign(site="south"), NEW.assign(site="south").to_dict("records")[0]:
        for predict in model.predict, getattr(model, method):
            with pytest.raises(ValueError, match="unseen.*'south'"):
                predict(X, unknown="error")

    owners = [{part.split("[")[0].split(">")[0] for part in one.split(":")} for one in COLUMNS]
    norms = [np.linalg.norm(model.coef_[..., [raw in own for own in owners]]) for raw in RAW]
    assert_allclose(model.feature_importances_, norms)
    assert not hasattr(clone(model), "feature_importances_")


def test_selection_keeps_the_raw_columns_that_matter():
    X, y = TABLE[["site", "sex", "dose", "age"]], 2 * TABLE["dose"].fillna(0)
    model = lassors.SparseRegressor(0.05, missing="impute", standardize=True)
    selector = SelectFromModel(model, **GETTER).fit(X, y)
    assert list(selector.get_feature_names_out()) == ["dose"]
    assert selector.transform(X).shape == (N, 1)
    numbers = TABLE[["age", "dose", "size"]]
    assert list(RFE(model, n_features_to_select=1, **GETTER).fit(numbers, y).support_) == [0, 1, 0]


def test_a_search_over_terms():
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=N)})
    grid = {"terms": [None, {"x": Steps(2)}, {"x": Hinges([0])}]}
    search = GridSearchCV(lassors.SparseRegressor(1e-4), grid, cv=3).fit(X, np.abs(X["x"]))
    assert search.best_params_ == {"terms": {"x": Hinges([0])}}


def test_a_scorer_is_given_raw_rows():
    X, seen = TABLE[["age", "dose"]].to_numpy(), set()

    def scorer(model, rows, y):
        seen.add(rows.shape[1])
        return -np.mean((model.predict(rows.copy()) - y) ** 2)

    ours, usual = (
        lassors.SparseRegressorCV(missing="impute", scoring=scoring, **GRID).fit(X, Y).result_
        for scoring in (scorer, None)
    )
    assert seen == {2}
    assert_allclose(ours.scores, usual.scores)


def test_numbered_columns_still_go_by_position():
    X = pd.DataFrame(np.c_[Y, Y**2])
    model = lassors.SparseRegressor().fit(X, np.sin(Y))
    assert_allclose(model.predict(X.set_axis([5, 6], axis=1)), model.predict(X))
