"""`gamma` as a list, and `np.inf` as the Lasso."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso

import lassors
from oracles import ALL_LOSSES, make_case

# At small alphas MCP separates the classes.
pytestmark = pytest.mark.filterwarnings("ignore:.*no minimizer")

CASE = make_case(n=80, p=30)
X, Y = CASE.X, CASE.y
GAMMAS = [3, np.inf, 12]


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_infinity_is_the_lasso_on_standardized_columns(penalty):
    fit = lassors.fit(X, Y, 0.1, penalty=penalty, gamma=np.inf)
    theirs = Lasso(0.1, tol=1e-12, max_iter=10**5).fit(X / X.std(axis=0), Y)
    assert_allclose(fit.coef, theirs.coef_ / X.std(axis=0), atol=1e-7)
    assert 0 <= fit.gap < 1e-6
    assert f"gap={fit.gap:.2g}" in repr(fit)
    assert "kkt=" in repr(lassors.fit(X, Y, 0.1, penalty=penalty))
    assert (fit.penalty, fit.options["penalty"], fit.options["gamma"]) == (penalty, penalty, np.inf)
    assert_array_equal(lassors.fit(X, Y, 0.1, **fit.options).coef, fit.coef)
    assert "gamma inf (the Lasso)" in pickle.loads(pickle.dumps(fit)).summary()


@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_so_is_its_path_under_every_loss(loss):
    case = make_case(loss)
    options = {"loss": loss, "alphas": 8, "standardize": False, "l1_ratio": 0.8}
    path = lassors.fit_path(case.X, case.y, penalty="mcp", gamma=np.inf, **options)
    lasso = lassors.fit_path(case.X, case.y, **options)
    assert_array_equal(path.coef, lasso.coef)
    assert np.isfinite(path.gap).all()
    assert path[3].options["gamma"] == np.inf
    assert "gap" in path.summary()


@pytest.mark.parametrize("loss", ALL_LOSSES)
def test_a_list_keeps_the_value_of_least_error(loss):
    case = make_case(loss, n=100)
    options = {"loss": loss, "penalty": "mcp", "alphas": 10, "eps": 0.02, "relax": [0, 0.5]}
    cv = lassors.fit_cv(case.X, case.y, gamma=GAMMAS, **options)
    alone = {gamma: lassors.fit_cv(case.X, case.y, gamma=gamma, **options) for gamma in GAMMAS}
    least = min(one.mean.min() for one in alone.values())
    assert cv.mean.min() == pytest.approx(least, rel=1e-11)
    assert_array_equal(cv.scores, alone[cv.options["gamma"]].scores)
    assert_array_equal(cv.best.coef, alone[cv.options["gamma"]].best.coef)


def test_the_values_share_the_folds_even_without_a_seed():
    seen = []

    def error(y, mean, weights):
        seen.append(y.tobytes())
        return np.mean((y - mean) ** 2)

    lassors.fit_cv(X, Y, penalty="mcp", gamma=GAMMAS, alphas=2, random_state=None, metric=error)
    assert len(set(seen)) == 5


@pytest.mark.parametrize("gammas", [GAMMAS, np.array([3.0, 12.0]), (12, 3)], ids=str)
def test_ties_go_to_the_larger(gammas):
    cv = lassors.fit_cv(X, Y, penalty="scad", gamma=gammas, alphas=[1e3])
    assert cv.options["gamma"] == max(gammas)


@pytest.mark.parametrize(
    ("kind", "loss"),
    [("Regressor", "poisson"), ("Classifier", "logistic"), ("Cox", "cox")],
)
@pytest.mark.parametrize("gammas", [GAMMAS, [np.inf]], ids=str)
def test_the_estimators_search_it_with_l1_ratio(gammas, kind, loss):
    case = make_case(loss, n=100)
    options = {"penalty": "mcp", "alphas": 10, "eps": 0.02}
    model = getattr(lassors, f"Sparse{kind}CV")(gamma=gammas, l1_ratio=[0.5, 1], **options)
    model.set_params(**{"loss": loss} if kind == "Regressor" else {}).fit(case.X, case.y)
    alone = {
        (ratio, gamma): lassors.fit_cv(
            case.X, case.y, loss=loss, l1_ratio=ratio, gamma=gamma, **options
        )
        for ratio in (0.5, 1)
        for gamma in gammas
    }
    kept = min(alone, key=lambda key: alone[key].mean.min())
    assert (model.l1_ratio_, model.gamma_) == kept
    assert_allclose(model.coef_.ravel(), alone[kept].best.coef, atol=5e-3)
    assert np.isfinite(model.dual_gap_).all() == (model.gamma_ == np.inf)


def test_each_class_has_its_own_and_the_lasso_has_none():
    labels = np.digitize(Y, np.quantile(Y, [0.3, 0.7]))
    model = lassors.SparseClassifierCV(alphas=3, eps=0.3)
    assert model.fit(X, labels).gamma_ is None
    model.set_params(penalty="mcp", gamma=GAMMAS).fit(X, labels)
    assert list(model.gamma_) == [cv.options["gamma"] for cv in model.result_]


@pytest.mark.parametrize(
    ("function", "options", "kind", "message"),
    [
        (lassors.fit_path, {"gamma": [3, 4]}, TypeError, "only cross-validation takes a list"),
        (lassors.fit_cv, {"gamma": []}, ValueError, "gamma is empty"),
        (lassors.fit_cv, {"gamma": [3, 1]}, ValueError, "gamma must be over 1.*got 1.0"),
        (lassors.fit_cv, {"gamma": [3, np.nan]}, ValueError, "gamma must be over 1.*got nan"),
        (lassors.fit_cv, {"gamma": -np.inf}, ValueError, "gamma must be over 1"),
        (lassors.fit_cv, {"gamma": [3, "4"]}, TypeError, "gamma must be a number"),
        (lassors.fit_cv, {"gamma": [3], "penalty": "l1"}, ValueError, "needs penalty='mcp'"),
    ],
)
def test_bad_values(function, options, kind, message):
    with pytest.raises(kind, match=message):
        function(X, Y, **{"penalty": "mcp"} | options)


def test_on_colon_a_list_does_as_well_as_the_lasso(real_data):
    X, y = real_data("colon")
    default, listed = (
        lassors.fit_cv(np.log2(X), y, loss="logistic", penalty="mcp", gamma=gamma).mean.min()
        for gamma in (None, [3, 10, 30, np.inf])
    )
    assert (default, listed) == pytest.approx((1.17, 0.75), abs=0.05)
