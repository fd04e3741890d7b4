"""The Gamma and Tweedie losses, and proportions: their inputs, scores and results."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model, metrics

import lassors
from oracles import AMOUNTS, assert_optimal, make_case, row_losses
from setups import SOLVERS, TOL, assert_same, covers, name_of, store

TRIALS = np.random.default_rng(0).integers(0, 9, 60).astype(float)


def two_rows_each(case):
    """Proportions as labels: the successes of every row, and then its failures."""
    weights = np.concatenate([TRIALS * case.y, TRIALS * (1 - case.y)])
    return np.vstack([case.X, case.X]), np.repeat([1, 0], 60), weights


@pytest.mark.parametrize("kind", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("options", [{}, {"penalty": "mcp"}, {"bounds": (-0.5, 0.6), "relax": 0.5}])
def test_proportions_equal_two_weighted_rows_each(options, kind):
    case = make_case("proportions")
    X, labels, weights = two_rows_each(case)
    options = options | {"loss": "logistic", "tol": TOL}
    fit = lassors.fit(store(case.X, kind), case.y, 0.03, sample_weight=TRIALS, **options)
    expected = lassors.fit(X, labels, 0.03, sample_weight=weights, **options)
    assert_same(fit, expected, atol=1e-6)
    assert fit.classes is None
    assert_allclose(fit.predict_proba(case.X), expected.predict_proba(case.X), atol=1e-6)
    assert_allclose(fit.predict(case.X), fit.predict_proba(case.X)[:, 1])
    for metric in ("auc", "misclassification"):
        assert fit.score(case.X, case.y, metric=metric, sample_weight=TRIALS) == pytest.approx(
            expected.score(X, labels, metric=metric, sample_weight=weights)
        )


def test_two_values_are_classes_and_a_third_makes_proportions():
    case = make_case("logistic")
    y, expected = 0.25 + case.y / 2, lassors.fit(case.X, case.y, 0.03, loss="logistic")
    third, weights = np.r_[0.5, y[1:]], np.r_[0, np.ones(59)]
    fit = lassors.fit(case.X, y, 0.03, loss="logistic")
    assert_same(fit, expected, atol=1e-12)
    assert set(fit.predict(case.X)) == set(fit.classes) == {0.25, 0.75}
    assert lassors.fit(case.X, third, 0.03, loss="logistic").classes is None
    dropped = lassors.fit(case.X, third, 0.03, loss="logistic", sample_weight=weights)
    assert dropped.classes.tolist() == [0.25, 0.75]


def test_the_forms_of_proportions():
    case = make_case("proportions")
    mixed = np.array([int(y) if y % 1 == 0 else y for y in case.y], dtype=object)
    expected = lassors.fit(case.X, case.y, 0.03, loss="logistic")
    for y in (mixed, pd.Series(case.y, dtype="Float64"), pl.Series(case.y), case.y[:, None]):
        assert_same(lassors.fit(case.X, y, 0.03, loss="logistic"), expected, atol=1e-12)


def test_proportions_that_the_model_fits_exactly_are_not_called_separable():
    X = make_case().X
    fit = lassors.fit(X, 1 / (1 + np.exp(-X[:, 0])), 0, loss="logistic")
    assert_allclose(fit.coef, np.eye(8)[0], atol=1e-8)


def test_proportions_of_0_in_rows_that_a_column_sets_apart():
    case = make_case("proportions")
    X = np.column_stack([case.X, np.arange(60) < 9])
    with pytest.warns(lassors.ConvergenceWarning, match="all 0 or 1.*column 8.*no minimizer"):
        lassors.fit(X, case.y * (1 - X[:, 8]), 0, loss="logistic")


@pytest.mark.parametrize("kind", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize(("loss", "power"), [("gamma", 2), ("tweedie", 1.5)])
def test_units_of_y_move_only_the_intercept_and_alpha(loss, power, unit, kind):
    case, options = make_case(loss), {"loss": loss, "alphas": 5, "tol": 1e-12}
    path = lassors.fit_path(store(case.X, kind), case.y * unit, **options)
    expected = lassors.fit_path(case.X, case.y, **options)
    assert_allclose(path.alphas, expected.alphas * unit ** (2 - power))
    assert_allclose(path.coef, expected.coef, atol=1e-5)
    assert_allclose(path.intercept, expected.intercept + np.log(unit), atol=1e-5)
    assert len(path.select("bic").support) == len(expected.select("bic").support) > 0


@pytest.mark.parametrize("kind", ["dense", "sparse", "dask"])
def test_tweedie_with_mostly_zeros(kind):
    case = make_case("tweedie", n=600)
    case = case.but(y=case.y * (np.arange(600) % 15 == 0))
    assert np.mean(case.y == 0) > 0.95
    path = lassors.fit_path(store(case.X, kind), case.y, alphas=20, **case.options)
    assert_optimal(case, path[-1], optimum=case.optimum(path.alphas[-1]))


def test_a_zero_without_weight_is_no_fault_under_gamma():
    case = make_case("gamma", sample_weight=TRIALS)
    y = np.where(TRIALS > 0, case.y, 0.0)
    y.flags.writeable = False
    cv, expected = (lassors.fit_cv(case.X, one, alphas=5, **case.options) for one in (y, case.y))
    assert_allclose(cv.scores, expected.scores)
    assert cv.best.score(case.X, y, sample_weight=TRIALS) == pytest.approx(
        expected.best.score(case.X, case.y, sample_weight=TRIALS)
    )


@pytest.mark.parametrize(("loss", "power"), [("gamma", 2), ("tweedie", 1.2), ("tweedie", 1.8)])
def test_ridge_and_the_deviance_are_scikit_learns(loss, power):
    case = make_case(loss)
    own = {"tweedie_power": power} if loss == "tweedie" else {}
    model = lassors.SparseRegressor(0.1, loss=loss, l1_ratio=0, **own).fit(case.X, case.y, TRIALS)
    peer = linear_model.TweedieRegressor(power=power, alpha=0.1, tol=1e-10)
    mean = peer.fit(case.X, case.y, TRIALS).predict(case.X)
    loaded = pickle.loads(pickle.dumps(model))
    assert_allclose(loaded.predict(case.X), mean, rtol=1e-5)
    assert loaded.result_.tweedie_power == own.get("tweedie_power")
    assert loaded.result_.score(case.X, case.y) == pytest.approx(
        metrics.mean_tweedie_deviance(case.y, mean, power=power), rel=1e-5
    )


@pytest.mark.parametrize(
    ("loss", "heading"),
    list(zip(AMOUNTS, ["gamma loss,", "(power 1.3)", "(proportions)"], strict=True)),
)
def test_folds_criteria_and_options(loss, heading):
    case = make_case(loss, tweedie_power=1.3)
    X, y, train, test = case.X, case.y, np.arange(40), np.arange(40, 60)
    grid = {"alphas": 8, "eps": 1e-3, "tol": 1e-12, "cv": [(train, test)]}
    cv = lassors.fit_cv(X, y, **grid, **case.options)
    fold = lassors.fit_path(X[train], y[train], alphas=cv.path.alphas, tol=1e-12, **cv.options)
    losses = row_losses(case.loss, y[test, None], fold.decision_function(X[test]), None, 1.3)
    assert_allclose(cv.mean, 2 * losses.mean(axis=0), rtol=1e-5)
    assert_allclose(fold.score(X[test], y[test]), 2 * losses.mean(axis=0))
    errors = np.abs(fold.predict(X[test]) - y[test, None]).mean(axis=0)
    assert_allclose(lassors.fit_cv(X, y, metric="mae", **grid, **cv.options).mean, errors, 1e-5)

    deviance = cv.path.score(X, y)
    assert_allclose(cv.path.deviance_ratio, 1 - deviance / (2 * case.null_objective), atol=1e-9)
    misfit = deviance if loss == "proportions" else np.log(deviance)
    best = np.argmin(misfit + 2 * cv.path.n_nonzero / 60)
    assert cv.path.select("aic").alpha == cv.path.alphas[best]
    assert heading in cv.summary().splitlines()[0]


@pytest.mark.parametrize(
    ("loss", "changes", "message"),
    [
        ("gamma", {"y": np.arange(60.0) % 7}, "0 at row 0.*Tweedie"),
        ("gamma", {"y": 2.5 - np.arange(60)}, "y must not be negative.*row 3"),
        ("tweedie", {"y": 2.5 - np.arange(60)}, "y must not be negative.*row 3"),
        ("tweedie", {"y": np.zeros(60)}, "y is zero in every row.*Tweedie"),
        ("tweedie", {"y": np.ones((60, 2))}, "several responses need loss='squared'"),
        *[
            ("tweedie", {"tweedie_power": power}, "tweedie_power must")
            for power in (1, 2, 0.5, np.nan, "1.5", None)
        ],
        ("gamma", {"offset": np.full(60, -400), "fit_intercept": False}, "offset has -400"),
        ("proportions", {"y": np.linspace(0, 1.1, 60)}, "60 classes.*proportions from 0 to 1"),
        ("proportions", {"y": np.r_[np.nan, np.linspace(0, 1, 59)]}, "NaN.*row 0"),
        (
            "proportions",
            {"y": np.r_[2, np.linspace(0, 1, 59)], "sample_weight": np.arange(60)},
            "proportions, from 0 to 1, but has 2 at row 0",
        ),
    ],
)
def test_refusals(loss, changes, message):
    case = make_case(loss)
    with pytest.raises((ValueError, TypeError), match=message):
        lassors.fit(case.X, alpha=0.1, **{"y": case.y} | case.options | changes)


@pytest.mark.parametrize(
    ("loss", "value", "message"), [("gamma", 0, "Tweedie"), ("proportions", 3, "from 0 to 1")]
)
def test_a_score_refuses_such_a_y_too(loss, value, message):
    case = make_case(loss)
    with pytest.raises(ValueError, match=message):
        lassors.fit(case.X, case.y, 0.1, **case.options).score(case.X[:2], [0.5, value])


@pytest.mark.parametrize("loss", ["tweedie", "logistic"])
def test_a_training_set_of_zeros(loss):
    y, rows = np.r_[np.zeros(57), 0.2, 0.4, 0.6], np.arange(60)
    with pytest.raises(ValueError, match="y is (zero|0) in all of the training set of fold 0"):
        lassors.fit_cv(make_case().X, y, loss=loss, cv=[(rows[:40], rows[40:])])


@pytest.mark.parametrize("solver", SOLVERS, ids=name_of)
def test_named_solvers(solver):
    for loss in ("gamma", "tweedie"):
        case = make_case(loss)
        with pytest.raises(ValueError, match=f"does not cover loss='{loss}'.*are 'auto'$"):
            lassors.fit(case.X, case.y, 0.1, loss=loss, solver=solver)
    assert covers(solver, "proportions", "l1") == (
        solver._name in {"picasso", "apg", "fista", "ista"}
    )
