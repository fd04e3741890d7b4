"""A loss that the user writes."""

import pickle
import time
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, xlogy
from sklearn.base import clone

import lassors
from families import OWN, OwnRobust
from oracles import make_case

CASE = make_case(n=80)
X, Y = CASE.X, CASE.y
SQUARED = {
    "value": lambda y, eta: (y - eta) ** 2 / 2,
    "derivative": lambda y, eta: eta - y,
    "curvature": lambda y, eta: np.ones(len(y)),
}
# As they are usually written: these overflow, and their terms cancel.
PLAIN = {
    "squared": SQUARED,
    "logistic": {
        "value": lambda y, eta: np.log(1 + np.exp(eta)) - y * eta,
        "derivative": lambda y, eta: np.exp(eta) / (1 + np.exp(eta)) - y,
        "curvature": lambda y, eta: np.exp(eta) / (1 + np.exp(eta)) ** 2,
    },
    "poisson": {
        "value": lambda y, eta: np.exp(eta) - y - y * eta + xlogy(y, y),
        "derivative": lambda y, eta: np.exp(eta) - y,
        "curvature": lambda y, eta: np.exp(eta),
    },
    "gamma": {
        "value": lambda y, eta: y * np.exp(-eta) - np.log(y) + eta - 1,
        "derivative": lambda y, eta: 1 - y * np.exp(-eta),
        "curvature": lambda y, eta: y * np.exp(-eta),
    },
    "huber": {
        "value": lambda y, eta: (c := np.clip(y - eta, -0.5, 0.5)) * (y - eta - c / 2),
        "derivative": lambda y, eta: np.clip(eta - y, -0.5, 0.5),
        "curvature": lambda y, eta: np.abs(y - eta) <= 0.5,
    },
}


def own(methods=SQUARED, **changes):
    return SimpleNamespace(**methods | changes)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *((name, 1.0) for name in PLAIN),
        *(("squared", unit) for unit in (1e-8, 1e8)),
        *((name, unit) for name in ("poisson", "gamma") for unit in (1e-6, 1e9)),
    ],
)
def test_it_equals_the_built_in_loss(name, unit):
    case = make_case(name, sample_weight=np.arange(60) % 3)
    options = case.options | {"alphas": 12, "eps": 0.01, "tol": 1e-10, "cv": 3}
    if name == "logistic":
        options["cv"] = np.arange(60) // 2 % 3
    theirs = lassors.fit_cv(case.X, unit * case.y, **options)
    ours = lassors.fit_cv(case.X, unit * case.y, **options | {"loss": own(PLAIN[name])})
    assert ours.path.converged.all()
    assert_allclose(ours.path.alphas, theirs.path.alphas, rtol=1e-9)
    assert_allclose(ours.path.coef, theirs.path.coef, atol=1e-4 * np.abs(theirs.path.coef).max())
    assert_allclose(ours.path.deviance_ratio, theirs.path.deviance_ratio, atol=1e-5)
    assert_allclose(ours.mean, theirs.mean, rtol=1e-3)


def test_it_is_called_a_few_times_an_alpha_on_all_rows():
    sizes = []

    def counting(method):
        def counted(y, eta):
            assert y.dtype == eta.dtype == np.float64
            sizes.append((y.shape, eta.shape))
            return method(y, eta)

        return counted

    case = make_case("logistic", n=5000, p=20)
    loss = own({name: counting(method) for name, method in PLAIN["logistic"].items()})
    path = lassors.fit_path(case.X, case.y, loss=loss)
    assert path.converged.all()
    assert set(sizes) == {((5000,), (5000,))}
    assert len(sizes) < 8 * len(path)


def test_predictions_use_its_mean_if_it_has_one():
    case = make_case("logistic")
    plain = lassors.fit_path(case.X, case.y, alphas=5, eps=0.1, loss=own(PLAIN["logistic"]))
    assert np.array_equal(plain.predict(case.X), plain.decision_function(case.X))
    path = lassors.fit_path(
        case.X, case.y, alphas=5, eps=0.1, loss=own(PLAIN["logistic"], mean=expit)
    )
    assert_allclose(path.predict(case.X), expit(plain.predict(case.X)))
    built_in = lassors.fit_path(case.X, case.y, alphas=5, eps=0.1, loss="logistic")
    assert_allclose(path.score(case.X, case.y), built_in.score(case.X, case.y), rtol=1e-3)
    assert path.select("bic").alpha == pytest.approx(built_in.select("bic").alpha)


def test_results_and_estimators_keep_the_object():
    loss = OwnRobust(0.7)
    assert isinstance(loss, lassors.Loss)
    fit = pickle.loads(pickle.dumps(lassors.fit(X, Y, 0.05, loss=loss)))
    assert (fit.loss, fit.options["loss"]) == ("custom", loss)
    assert "custom loss (OwnRobust)" in fit.summary()
    assert np.array_equal(lassors.fit(X, Y, 0.05, **fit.options).coef, fit.coef)
    model = clone(lassors.SparseRegressor(0.05, loss=loss)).fit(X, Y)
    assert_allclose(model.predict(X), fit.predict(X))
    assert lassors.SparseRegressorCV(loss=loss, alphas=8).fit(X, Y).score(X, Y) > 0.8


def test_it_may_overwrite_its_arguments_and_reuse_its_result_from_several_threads():
    scratch = np.empty(len(Y))

    def value(y, eta):
        out = scratch[: len(y)]
        y -= eta
        np.multiply(y, y / 2, out=out)
        time.sleep(0)  # lets another thread run
        eta[:] = np.nan
        return out

    y = Y.copy()
    ours = lassors.fit_cv(X, y, alphas=8, loss=own(value=value), n_threads=3, tol=1e-10)
    assert np.array_equal(y, Y)
    assert_allclose(ours.mean, lassors.fit_cv(X, Y, alphas=8).mean, rtol=1e-4)


def test_a_row_without_weight_may_be_outside_its_domain():
    case = make_case("gamma")
    y, weights = np.r_[-1.0, case.y[1:]], np.r_[0, np.ones(59)]
    fit = lassors.fit(case.X, y, 0.05, loss=own(PLAIN["gamma"]), sample_weight=weights)
    assert_allclose(fit.coef, lassors.fit(case.X[1:], y[1:], 0.05, loss="gamma").coef, atol=1e-9)


@pytest.mark.parametrize("method", SQUARED)
@pytest.mark.parametrize("calls", [0, 30])
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_its_exception_is_passed_on(method, calls, kind):
    error, count = kind("mine"), iter(range(10**6))

    def failing(y, eta):
        if next(count) >= calls:
            raise error
        return SQUARED[method](y, eta)

    with pytest.raises(kind) as raised:
        lassors.fit_cv(X, Y, loss=own(**{method: failing}), n_threads=2)
    assert raised.value is error
    assert lassors.fit(X, Y, 0.1, loss=own()).converged


@pytest.mark.parametrize("method", SQUARED)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda found: np.where(np.arange(len(found)) == 7, np.nan, found), "returned NaN at y="),
        (lambda found: np.where(np.arange(len(found)) == 7, np.inf, found), "returned inf at y="),
        (lambda found: found.sum(), r"must return a number for each row.*got shape \(\)"),
        (lambda found: found[:, None], r"must return a number for each row.*\(80, 1\)"),
        (lambda found: None, "must return float64"),
        (lambda found: found + 0j, "must return float64"),
        (lambda found: found.astype(np.float32), "must return float64"),
    ],
)
def test_a_bad_result_names_the_method(method, spoil, message):
    loss = own(**{method: lambda y, eta: spoil(SQUARED[method](y, eta))})
    with pytest.raises((ValueError, TypeError), match=f"{method} {message}"):
        lassors.fit(X, Y, 0.1, loss=loss)


CAUCHY = {
    "value": lambda y, eta: np.log1p((eta - y) ** 2),
    "derivative": lambda y, eta: 2 * (eta - y) / (1 + (eta - y) ** 2),
    "curvature": lambda y, eta: 2 * (1 - (eta - y) ** 2) / (1 + (eta - y) ** 2) ** 2,
}


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("unit", [1.0, 1e-8, 1e8])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"derivative": lambda y, eta: y - eta}, "derivative disagrees with value"),
        ({"derivative": lambda y, eta: 1.01 * (eta - y)}, "derivative disagrees with value"),
        ({"value": lambda y, eta: (y - eta) ** 2}, "derivative disagrees with value"),
        ({"curvature": lambda y, eta: np.full(len(y), 1.1)}, "curvature disagrees with derivative"),
        ({"curvature": lambda y, eta: np.zeros(len(y))}, "curvature disagrees with derivative"),
        ({"curvature": lambda y, eta: -np.ones(len(y))}, "curvature returned -1.*must be convex"),
        ({"value": lambda y, eta: eta**2 / 2 - y * eta}, "value returned -.*must be at least 0"),
    ],
)
def test_methods_that_disagree_are_refused(changes, message, unit, fit_intercept):
    with pytest.raises(ValueError, match=message):
        lassors.fit(X, unit * Y, 0.1 * unit, loss=own(**changes), fit_intercept=fit_intercept)


@pytest.mark.parametrize("hides", [False, True])
def test_a_loss_that_is_not_convex_is_refused(hides):
    methods = (
        CAUCHY | {"curvature": lambda y, eta: np.abs(CAUCHY["curvature"](y, eta))}
        if hides
        else CAUCHY
    )
    with pytest.raises(ValueError, match="convex"):
        lassors.fit(X, Y, 0.01, loss=own(methods))


def test_a_derivative_that_is_wrong_only_where_the_fit_goes_is_refused():
    def derivative(y, eta):
        return eta - y + 0.5 * (eta > 60)

    column = np.r_[1.0, np.zeros(79)]
    with pytest.raises(ValueError, match="derivative disagrees with value"):
        lassors.fit(np.c_[X, column], Y + 100 * column, 0.001, loss=own(derivative=derivative))


def test_a_formula_that_overflows_where_the_fit_goes_gives_no_silent_answer():
    labels, plain = X[:, 0] > 0.1, PLAIN["logistic"]
    with pytest.warns(lassors.ConvergenceWarning):
        path = lassors.fit_path(X[:60], labels[:60], loss=own(plain), penalty="mcp", max_iter=100)
    assert np.isfinite(path.coef).all()
    assert np.isfinite(path.objective[path.converged]).all()
    far = np.vstack([np.r_[3000, X[0, 1:]], X])
    loss = own(plain, value=lambda y, eta: np.logaddexp(0, eta) - y * eta)
    with pytest.raises(ValueError, match="derivative returned NaN at y=1 and eta=[0-9]"):
        lassors.fit(far, np.r_[1, labels], 0.01, loss=loss)


def test_no_minimizer_is_told():
    loss = OWN["own_logistic"]
    with pytest.warns(lassors.ConvergenceWarning, match="keeps falling along.*no minimizer"):
        assert np.isfinite(lassors.fit(X, X[:, 0] > 0.1, 0.0, loss=loss).coef).all()
    with pytest.raises(ValueError, match="no best intercept"):
        lassors.fit(X, np.ones(80), 0.1, loss=loss)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": OwnRobust}, r"not a class; call it: OwnRobust\(\)"),
        ({"loss": SimpleNamespace(value=abs)}, "lacks derivative and curvature"),
        ({"loss": abs}, "A loss of your own has the methods value, derivative, curvature"),
        ({"loss": "custom"}, "loss must be one of"),
        ({"loss": own(), "solver": "fista"}, "does not cover"),
    ],
)
def test_what_is_no_loss_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lassors.fit(X, Y, 0.1, **options)
