"""`adaptive` and `keep_predictions`, against searches that are done by hand."""

import pickle

import numpy as np
import pytest
from sklearn.model_selection import KFold, TimeSeriesSplit

import lassors

RNG = np.random.default_rng(0)
X = RNG.standard_normal((60, 8)) * np.logspace(-1, 1, 8)
Y = X[:, 1] * 4 - X[:, 5] + RNG.standard_normal(60)
FOLD = np.arange(60) % 4
TIGHT = {"tol": 1e-12}


def factors_by_hand(rows, l1_ratio, y=Y, standardize=False, **options):
    first = lassors.fit_cv(
        X[rows],
        y[rows],
        cv=FOLD[rows],
        l1_ratio=l1_ratio,
        standardize=standardize,
        **TIGHT,
        **options,
    ).best
    sizes = np.linalg.norm(np.atleast_2d(first.coef), axis=0) * (
        X[rows].std(axis=0) if standardize else 1
    )
    if (groups := options.get("feature_groups")) is not None:
        sizes = np.sqrt(np.bincount(groups, sizes**2))[groups]
    with np.errstate(divide="ignore"):
        return sizes.max() / sizes


@pytest.mark.parametrize(
    ("adaptive", "y", "options"),
    [
        ("ridge", Y, {"standardize": True}),
        ("lasso", Y, {}),
        ("lasso", Y, {"feature_groups": np.arange(8) // 2, "standardize": True}),
        ("ridge", np.column_stack([Y, X[:, 0] - Y]), {}),
    ],
)
def test_each_fold_has_the_factors_of_its_own_rows(adaptive, y, options):
    cv = lassors.fit_cv(
        X, y, cv=FOLD, adaptive=adaptive, alphas=8, keep_predictions=True, **TIGHT, **options
    )
    ratio = float(adaptive == "lasso")
    expected = factors_by_hand(FOLD >= 0, ratio, y, **options)
    np.testing.assert_allclose(cv.options["penalty_factor"], expected, rtol=1e-4)
    train, test = FOLD != 2, FOLD == 2
    factors = factors_by_hand(train, ratio, y, **options)
    path = lassors.fit_path(
        X[train], y[train], alphas=cv.path.alphas, penalty_factor=factors, **TIGHT, **options
    )
    np.testing.assert_allclose(cv.predictions[test], path.decision_function(X[test]), atol=1e-4)
    errors = np.square(y[test][..., None] - cv.predictions[test]).reshape(-1, len(path))
    np.testing.assert_allclose(cv.scores[2], errors.sum(axis=0) / 15)


def test_noise_stays_noise():
    """With the factors of all the rows in every fold, the same search seems to find a signal."""
    rng = np.random.default_rng(1)
    X, y = rng.standard_normal((60, 400)), np.arange(60) % 2
    options = {"loss": "logistic", "metric": "auc", "alphas": 15}
    honest = lassors.fit_cv(X, y, adaptive="ridge", **options)
    ridge = lassors.fit(X, y, 1.0, loss="logistic", l1_ratio=0)
    leaking = lassors.fit_cv(X, y, penalty_factor=1 / np.abs(ridge.coef), **options)
    assert 1 - honest.mean.min() < 0.6
    assert 1 - leaking.mean.min() > 0.7


def test_given_factors_are_kept_and_an_empty_first_fit_leaves_only_the_unpenalized():
    factors = np.r_[0, np.inf, np.full(6, 3.0)]
    found = lassors.fit_cv(X, Y, adaptive="ridge", penalty_factor=factors).options["penalty_factor"]
    assert (found[0], found[1], found[2:].min()) == (0, np.inf, 3)
    cv = lassors.fit_cv(X, 2 * X[:, 0], adaptive="lasso", penalty_factor=factors)
    assert cv.best.support.tolist() == [0]
    assert not lassors.fit_cv(X, np.ones(60), adaptive="lasso").best.coef.any()


@pytest.mark.parametrize(
    "options",
    [
        {"cv": 2, "groups": np.arange(60) // 5, "relax": [0, 1]},
        {"cv": TimeSeriesSplit(3), "patience": 3},
        {"cv": 3, "overlapping_groups": {"a": [0, 1, 5], "b": [4, 5]}, "alphas": 20},
        {"cv": 3, "loss": "huber", "bounds": (-2, 9), "alphas": 20},
        {"cv": 3, "penalty": "mcp", "gamma": [3, np.inf], "max_features": 4},
    ],
)
def test_it_goes_with_the_other_options(options):
    cv = lassors.fit_cv(X, Y, adaptive="lasso", standardize=True, **options)
    assert cv.best.coef[5] == pytest.approx(-1, abs=0.2)
    assert cv.mean.min() < 0.4 * Y.var()


def test_predictions_are_means_where_tested_and_nan_elsewhere():
    time = np.column_stack([np.exp(-Y), np.arange(60) % 5 > 0])
    rows, offset = np.arange(60), X[:, 0]
    folds = [(rows[20:], rows[:20]), (rows[30:], rows[10:30])]
    options = {"loss": "cox", "alphas": [0.3, 0.1], **TIGHT}
    cv = lassors.fit_cv(X, time, cv=folds, offset=offset, keep_predictions=True, **options)
    first, second = (
        lassors.fit_path(X[train], time[train], offset=offset[train], **options).decision_function(
            X, offset=offset
        )
        for train, _ in folds
    )
    expected = np.vstack(
        [first[:10], (first + second)[10:20] / 2, second[20:30], np.full((30, 2), np.nan)]
    )
    np.testing.assert_allclose(cv.predictions, expected, atol=1e-5)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cv)).predictions, cv.predictions)
    assert lassors.fit_cv(X, Y, alphas=3).predictions is None


@pytest.mark.parametrize("options", [{"relax": [0, 1]}, {"patience": 2}, {"l1_ratio": 0}])
def test_predictions_follow_the_grid_that_is_kept(options):
    cv = lassors.fit_cv(X, Y, cv=4, keep_predictions=True, **options)
    np.testing.assert_allclose(np.square(cv.predictions.T - Y).mean(axis=1), cv.mean)


def test_the_estimators_take_both():
    options = {
        "cv": KFold(3),
        "adaptive": "ridge",
        "keep_predictions": True,
        "alphas": 10,
        "eps": 0.01,
    }
    model = lassors.SparseRegressorCV(**options).fit(X, Y)
    np.testing.assert_allclose(
        model.result_.predictions, lassors.fit_cv(X, Y, **options).predictions
    )
    classifier = lassors.SparseClassifierCV(**options).fit(X, Y > 0)
    assert classifier.result_.options["penalty_factor"].min() == 1


def test_bad_values_are_refused():
    with pytest.raises(ValueError, match="adaptive must be one of 'ridge', 'lasso'; got True"):
        lassors.fit_cv(X, Y, adaptive=True)
    with pytest.raises(TypeError, match="keep_predictions must be True or False"):
        lassors.fit_cv(X, Y, keep_predictions="yes")
