"""The regressors and classifiers keep scikit-learn's contract, and work inside its tools."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import exceptions
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import SelectFromModel
from sklearn.metrics import mean_absolute_error
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

import lassors
from likeness import VERSION
from setups import ESTIMATORS, VECTOR_ESTIMATORS

every_estimator = pytest.mark.parametrize("name", VECTOR_ESTIMATORS)


def problem(model, n=80, p=12):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    y = 2 * X[:, 0] - 2 * X[:, 1] + rng.standard_normal(n)
    return X, y > 0 if is_classifier(model) else y


# Several checks fit classes that are separable, and the warning that says so is right.
@pytest.mark.filterwarnings("ignore:The classes are separable")
@pytest.mark.parametrize("name", [name for name in ESTIMATORS if "Cox" not in name])
def test_check_estimator(name):
    model = getattr(lassors, name)()
    results = check_estimator(model, on_skip=None)
    # scikit-learn skips its array API check unless SCIPY_ARRAY_API was set before SciPy loaded.
    not_passed = {result["check_name"] for result in results if result["status"] != "passed"}
    assert not_passed <= {"check_array_api_input"}
    assert len(results) > 50
    check_dataframe_column_names_consistency(name, model)


@every_estimator
def test_in_a_pipeline_searched_by_two_processes(name):
    model = getattr(lassors, name)()
    X, y = problem(model)
    pipeline = make_pipeline(StandardScaler(), model)
    key = f"{name.lower()}__positive"
    search = GridSearchCV(pipeline, {key: [True, False]}, cv=3, n_jobs=2, error_score="raise")
    search.fit(X, y)
    alone = [
        cross_val_score(clone(pipeline).set_params(**{key: positive}), X, y, cv=3).mean()
        for positive in (True, False)
    ]
    assert_allclose(search.cv_results_["mean_test_score"], alone)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Lasso", {"alpha": 0.2}),
        ("ElasticNet", {"alpha": 0.2, "l1_ratio": 1.0}),
        ("LassoCV", {"eps": 0.1}),
        ("ElasticNetCV", {"l1_ratio": 1.0, "eps": 0.1}),
        ("LogisticRegression", {"C": 0.4, "penalty": "l1"}),
        ("SparseRegressor", {"alpha": 0.2}),
        ("SparseClassifier", {"alpha": 0.03}),
        ("SparseRegressorCV", {"rule": "1se"}),
        ("SparseClassifierCV", {"rule": "1se"}),
    ],
)
def test_select_from_model_keeps_the_support(name, parameters):
    model = getattr(lassors, name)(**parameters)
    X, y = problem(model)
    kept = SelectFromModel(model).fit(X, y).get_support(indices=True)
    assert_array_equal(kept, np.flatnonzero(clone(model).fit(X, y).coef_))
    assert {0, 1} <= set(kept) < set(range(X.shape[1]))


@pytest.mark.parametrize(
    ("model", "is_small"),
    [
        (lassors.Lasso(0.01), True),
        (lassors.MultiTaskLasso(0.01), True),
        (lassors.ElasticNet(0.01, l1_ratio=1), True),
        (lassors.ElasticNet(0.01), False),
        (lassors.SparseRegressor(0.01, l1_ratio=0.5), True),
        (lassors.SparseRegressor(0.01, l1_ratio=0), True),
        (lassors.SparseRegressor(0.01, penalty="mcp"), False),
        (lassors.LogisticRegression("l1"), True),
        (lassors.LogisticRegression(l1_ratio=1), VERSION >= (1, 8)),
        (lassors.LogisticRegressionCV(Cs=2, l1_ratios=[1]), VERSION >= (1, 8)),
        (lassors.LogisticRegression(), False),
    ],
    ids=str,
)
def test_the_default_thresholds_of_select_from_model_are_the_manuals(model, is_small):
    X, y = problem(model)
    y = np.c_[y, -y] if isinstance(model, lassors.MultiTaskLasso) else y
    selector = SelectFromModel(clone(model).fit(X, y), prefit=True).fit(X, y)
    mean = np.abs(selector.estimator_.coef_).mean()
    assert selector.threshold_ == pytest.approx(1e-5 if is_small else mean)


@pytest.mark.parametrize("name", ["SparseRegressorCV", "SparseClassifierCV"])
def test_a_scorer_that_takes_any_keyword_gets_the_weights(name):
    def scorer(model, X, y, **metadata):
        return -mean_absolute_error(y, model.predict(X), **metadata)

    model = getattr(lassors, name)(alphas=5, eps=0.1, cv=3)
    X, y = problem(model)
    weights = np.linspace(0.1, 3, len(y))
    ours, named = (
        clone(model).set_params(scoring=one).fit(X, 1 * y, sample_weight=weights).result_.scores
        for one in (scorer, "neg_mean_absolute_error")
    )
    assert_allclose(ours, named)


@every_estimator
def test_weights_are_routed_through_a_pipeline(name):
    model = getattr(lassors, name)()
    X, y = problem(model)
    weights = np.linspace(0.1, 3, len(y))
    direct = clone(model).fit(X, y, sample_weight=weights)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(clone(model).set_fit_request(sample_weight=True))
        routed.fit(X, y, sample_weight=weights)
    assert_array_equal(routed[-1].coef_, direct.coef_)
    assert not np.allclose(direct.coef_, model.fit(X, y).coef_)


@pytest.mark.parametrize("category", [lassors.ConvergenceWarning, exceptions.ConvergenceWarning])
@every_estimator
def test_either_filter_catches_the_warning(name, category):
    model = getattr(lassors, name)(max_iter=1, tol=1e-12)
    model.set_params(**{"alphas": [1e-2]} if name.endswith("CV") else {"alpha": 1e-2})
    X, y = problem(model, p=60)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", category)
        model.fit(X, y)
    assert [warning.filename for warning in caught] == [__file__]
    assert "max_iter" in str(caught[0].message)
    assert np.isfinite(model.coef_).all()


def test_the_functions_keep_their_own_warning():
    X, y = problem(lassors.Lasso(), p=60)
    with pytest.raises(ValueError, match="max_iter"):
        lassors.Lasso(max_iter=0).fit(X, y)
    with pytest.warns(lassors.ConvergenceWarning) as caught:
        lassors.fit(X, y, 1e-2, max_iter=1)
    assert caught[0].category is lassors.ConvergenceWarning


@every_estimator
def test_a_failed_fit_leaves_the_estimator_unfitted(name):
    model = getattr(lassors, name)()
    X, y = problem(model)
    with pytest.raises(ValueError, match="shape"):
        model.fit(X, y[1:])
    with pytest.raises(exceptions.NotFittedError):
        model.predict(X)


def test_scikit_learn_and_matplotlib_load_on_first_use():
    code = """
import sys, lassors
assert not {"sklearn", "matplotlib"} & set(sys.modules)
lassors.Lasso
assert "sklearn" in sys.modules and "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
