"""`scoring`, a list for `l1_ratio` and `class_weight`, against scikit-learn's own tools."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.class_weight import compute_sample_weight

import lassors
from lassors import SparseClassifier, SparseClassifierCV, SparseRegressor, SparseRegressorCV
from setups import store

rng = np.random.default_rng(0)
N = 120
X = rng.standard_normal((N, 8))
Y = X[:, 0] - X[:, 1] + rng.standard_normal(N)
ANSWERS = np.where(Y > 1, "yes", "no")
SIZES = np.array(["small", "medium", "large"])[np.digitize(Y, [-1.5, 1])]
WEIGHTS = rng.uniform(0.5, 2, N)
ALPHAS, FOLDS = [0.3, 0.1, 0.01], KFold(3)
GRID = {"alphas": ALPHAS, "cv": FOLDS, "tol": 1e-12}


def searched(model, y, scoring, **grid):
    """The scores of a grid search, as (folds, candidates), and the search."""
    model = model.set_params(tol=1e-12)
    search = GridSearchCV(model, {"alpha": ALPHAS, **grid}, cv=FOLDS, scoring=scoring).fit(X, y)
    return np.array([search.cv_results_[f"split{k}_test_score"] for k in range(3)]), search


def sparse_and_right(model, X, y):
    return model.score(X, y) - 0.01 * np.count_nonzero(model.coef_)


@pytest.mark.parametrize(
    ("scoring", "name"),
    [
        ("r2", "-r2"),
        ("neg_median_absolute_error", "median_absolute_error"),
        (metrics.make_scorer(metrics.max_error, greater_is_better=False), "max_error"),
        (sparse_and_right, "-sparse_and_right"),
    ],
)
def test_scoring_a_regressor(scoring, name):
    model = SparseRegressorCV(scoring=scoring, **GRID).fit(X, Y)
    scores, search = searched(SparseRegressor(), Y, scoring)
    assert_allclose(model.result_.scores, -scores, rtol=1e-6)
    assert (model.alpha_, model.result_.metric) == (search.best_params_["alpha"], name)


@pytest.mark.parametrize("class_weight", [None, {"yes": 5}])
@pytest.mark.parametrize(
    "scoring",
    [
        "accuracy",
        "roc_auc",
        "neg_log_loss",
        metrics.make_scorer(metrics.f1_score, pos_label="no"),
        sparse_and_right,
    ],
)
def test_scoring_a_classifier(scoring, class_weight):
    model = SparseClassifierCV(scoring=scoring, class_weight=class_weight, **GRID).fit(X, ANSWERS)
    scores, _ = searched(SparseClassifier(class_weight=class_weight), ANSWERS, scoring)
    assert_allclose(model.result_.scores, -scores, rtol=1e-5)


def test_a_scorer_gets_the_weights_and_the_offset():
    rows = {"sample_weight": WEIGHTS, "offset": X[:, 2]}
    scored = SparseRegressorCV(scoring="neg_mean_squared_error", **GRID).fit(X, Y, **rows)
    assert_allclose(scored.result_.scores, lassors.fit_cv(X, Y, **GRID, **rows).scores)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(X),
        pl.DataFrame(X),
        *(store(X, kind) for kind in ("sparse", "operator", "dask")),
    ],
    ids=["pandas", "polars", "sparse", "operator", "dask"],
)
def test_a_scorer_gets_the_test_rows_of_x(table):
    def by_hand(model, rows, y):
        assert hasattr(rows, "columns") == hasattr(table, "columns")
        values = rows.to_numpy() if hasattr(rows, "columns") else rows
        return -np.mean((y - np.asarray(values @ model.coef_) - model.intercept_) ** 2)

    model = SparseRegressorCV(scoring=by_hand, **GRID).fit(table, Y)
    assert_allclose(model.result_.scores, lassors.fit_cv(X, Y, **GRID).scores, rtol=1e-5)


def test_a_score_extends_the_grid_too():
    model = SparseRegressorCV(scoring="r2").fit(X, 300 * X[:, 2] + Y)
    assert {0, 1, 2} <= set(np.flatnonzero(model.coef_))


def test_a_list_for_l1_ratio():
    ratios = [0.0, 1.0, 0.3]
    model = SparseRegressorCV(l1_ratio=ratios, **GRID).fit(X, Y)
    _, search = searched(SparseRegressor(), Y, "neg_mean_squared_error", l1_ratio=ratios)
    assert {"alpha": model.alpha_, "l1_ratio": model.l1_ratio_} == search.best_params_
    assert_allclose(model.coef_, search.best_estimator_.coef_, atol=1e-9)
    assert model.result_.l1_ratio == model.l1_ratio_


def test_every_l1_ratio_has_the_same_folds():
    def fitted(l1_ratio):
        return SparseRegressorCV(l1_ratio=l1_ratio, random_state=np.random.default_rng(0)).fit(X, Y)

    model = fitted([0.0, 1.0])
    assert model.l1_ratio_ == 1
    assert_array_equal(model.result_.scores, fitted(1.0).result_.scores)


def test_each_class_has_its_own_l1_ratio():
    model = SparseClassifierCV(l1_ratio=[0.0, 1.0], **GRID).fit(X, SIZES)
    for k, label in enumerate(model.classes_):
        alone = SparseClassifierCV(l1_ratio=[0.0, 1.0], **GRID).fit(X, label == SIZES)
        assert (model.l1_ratio_[k], model.alpha_[k]) == (alone.l1_ratio_, alone.alpha_)
        assert_array_equal(model.coef_[k], alone.coef_[0])


@pytest.mark.parametrize("kind", [SparseClassifier, SparseClassifierCV])
@pytest.mark.parametrize(
    ("y", "class_weight"),
    [
        (ANSWERS, "balanced"),
        (ANSWERS, {"yes": 3}),
        (SIZES, "balanced"),
        (SIZES, {"small": 2, "medium": 0.5, "large": 1, "huge": 9}),
        (SIZES, {"medium": 0}),
    ],
)
def test_class_weight_is_a_weight_for_each_row(y, class_weight, kind):
    model = kind(class_weight=class_weight).fit(X, y)
    expected = kind().fit(X, y, sample_weight=compute_sample_weight(class_weight, y))
    assert_allclose(model.coef_, expected.coef_, atol=1e-8)
    assert_array_equal(model.classes_, expected.classes_)


def test_balanced_counts_weighted_rows_as_repeated():
    counts = np.arange(N) % 4 * (1 + (Y > 1))
    weighted = SparseClassifier(class_weight="balanced").fit(X, ANSWERS, sample_weight=counts)
    repeated = SparseClassifier(class_weight="balanced")
    repeated.fit(np.repeat(X, counts, axis=0), np.repeat(ANSWERS, counts))
    assert_allclose(weighted.intercept_, repeated.intercept_, atol=1e-8)


def test_class_weight_does_not_weight_a_metric():
    options = {"class_weight": "balanced", **GRID}
    by_metric = SparseClassifierCV(metric="misclassification", **options).fit(X, ANSWERS)
    by_scorer = SparseClassifierCV(scoring="accuracy", **options).fit(X, ANSWERS)
    assert_allclose(by_metric.result_.mean, 1 + by_scorer.result_.mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scoring": "accuracy", "metric": "auc"}, "scoring or metric, not both"),
        ({"scoring": "acuracy"}, "scoring.*acuracy"),
        ({"scoring": ["accuracy", "f1"]}, "scoring must be one name"),
        ({"scoring": metrics.accuracy_score}, "make_scorer"),
        ({"scoring": lambda model, X, y: np.nan}, "scoring returned nan"),
        ({"l1_ratio": []}, "l1_ratio is empty"),
        ({"l1_ratio": [0.5, 2]}, "l1_ratio must be.*at most 1"),
        ({"extend": "yes"}, "extend must be True or False"),
        ({"class_weight": "auto"}, "class_weight must be None, 'balanced'"),
        ({"class_weight": {"Yes": 2}}, "entry for 'Yes'.*'no', 'yes'"),
        ({"class_weight": {"yes": -1}}, "class_weight\\['yes'\\] must be"),
        ({"class_weight": {"yes": 0, "no": 0}}, "0 for every class"),
    ],
)
def test_errors(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SparseClassifierCV(**options).fit(X, ANSWERS)
