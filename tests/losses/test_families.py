"""The negative binomial, probit and cloglog losses, beyond their optima."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import lassors
from families import LINKS, NegativeBinomial
from oracles import Case, assert_truthful, make_case, row_losses

NB = {"loss": "negative_binomial"}
PROBABILITIES = {"probit": special.ndtr, "cloglog": lambda eta: 1 - np.exp(-np.exp(eta))}


def counts(dispersion, n=2000, p=10, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    mean = np.exp(1 + X[:, :3] @ [0.6, -0.4, 0.3])
    return X, rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, n))


def assert_certified(case, fit):
    assert fit.converged
    assert_truthful(case, fit)
    assert case.kkt(fit.coef, fit.intercept, fit.alpha) < 1e-5


@pytest.mark.parametrize("link", LINKS)
def test_a_link_predicts_as_the_logistic_loss_does(link):
    case = make_case(link, n=300)
    X, labels = case.X, np.where(case.y, "yes", "no")
    fit = lassors.fit(X, labels, 0.01, loss=link)
    chance = PROBABILITIES[link](fit.decision_function(X))
    assert_allclose(fit.predict_proba(X), np.column_stack([1 - chance, chance]), atol=1e-14)
    assert np.array_equal(fit.predict(X), np.where(chance > 0.5, "yes", "no"))
    assert fit.score(X, labels, metric="misclassification") == np.mean(fit.predict(X) != labels)
    assert f"{link} loss (yes against no)" in fit.summary()

    model = lassors.SparseClassifier(0.01, loss=link).fit(X, labels)
    assert_allclose(model.predict_proba(X), fit.predict_proba(X))
    assert np.array_equal(model.predict(X), fit.predict(X))
    assert lassors.SparseClassifierCV(loss=link, alphas=8, metric="auc").fit(X, labels).coef_.any()


@pytest.mark.parametrize("link", LINKS)
def test_proportions_are_weighted_labels(link):
    case = make_case(f"{link}_shares")
    X, y = case.X, case.y
    fit = lassors.fit(X, y, 0.02, loss=link)
    labels, weights = np.repeat([1, 0], len(y)), np.r_[y, 1 - y]
    same = lassors.fit(np.vstack([X, X]), labels, 0.02, loss=link, sample_weight=weights)
    assert_allclose(fit.coef, same.coef, atol=1e-9)
    model = lassors.SparseRegressor(0.02, loss=link).fit(X, y)
    assert_allclose(model.predict(X), same.predict_proba(X)[:, 1], atol=1e-9)


def test_more_classes_go_against_the_rest_under_a_link():
    X = make_case().X
    y = np.argsort(np.argsort(X[:, 0] + X[:, 1])) // 20
    model = lassors.SparseClassifier(0.05, loss="cloglog").fit(X, y)
    chances = PROBABILITIES["cloglog"](model.decision_function(X))
    assert_allclose(model.predict_proba(X), chances / chances.sum(axis=1, keepdims=True), 1e-6)
    with pytest.raises(ValueError, match="multi_class='multinomial' needs loss='logistic'"):
        lassors.SparseClassifier(loss="probit", multi_class="multinomial").fit(X, y)
    with pytest.raises(ValueError, match="the probit loss needs exactly two"):
        lassors.fit(X, y, 0.1, loss="probit")


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("is_right", [True, False])
def test_a_predictor_of_40_is_finite_and_certified(link, is_right):
    case = make_case(link)
    offset = np.zeros(60)
    offset[:10] = 40 * (2 * case.y[:10] - 1) * (1 if is_right else -1)
    if link == "cloglog":  # one such failure would be the whole loss, and the intercept follows it
        offset[1:] = np.where(case.y == 0, np.minimum(offset, 0), offset)[1:]
    case = case.but(offset=offset)
    fit = lassors.fit(case.X, case.y, 0.1 * case.alpha_scale, **case.options)
    assert fit.coef.any()
    assert_certified(case, fit)
    rows = fit._loss.of_rows(np.c_[[0.0, 1.0]], np.array([-40.0, 40.0]))
    assert_allclose(rows, row_losses(link, np.c_[[0.0, 1.0]], np.array([-40.0, 40.0])), atol=1e-99)


@pytest.mark.parametrize("link", LINKS)
def test_separable_classes_end_with_a_warning(link):
    X = make_case().X
    with pytest.warns(lassors.ConvergenceWarning, match="separable"):
        fit = lassors.fit(X, X[:, 0] > 0.1, 0.0, loss=link)
    assert np.isfinite(fit.coef).all()


@pytest.mark.parametrize("dispersion", [1e-10, 1.0, 1e4])
@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_extreme_dispersions_and_counts_are_certified(dispersion, unit):
    plain = make_case("negative_binomial")
    case = Case(plain.X, unit * plain.y, "negative_binomial", dispersion=dispersion)
    fit = lassors.fit(case.X, case.y, 0.1 * case.alpha_scale, **case.options)
    assert fit.coef.any()
    assert_certified(case, fit)
    eta = fit.decision_function(case.X)
    assert fit.score(case.X, case.y) == pytest.approx(2 * case.mean_loss(eta), rel=1e-7)


def test_the_loss_is_half_the_deviance_of_scipys_distribution():
    y, mean, k = np.array([0.0, 1, 7, 300]), np.array([2.0, 0.3, 7, 50]), 0.4
    saturated, fitted = (stats.nbinom.logpmf(y, 1 / k, 1 / (1 + k * mu)) for mu in (y, mean))
    assert_allclose(NegativeBinomial(k).value(y, np.log(mean)), saturated - fitted, atol=1e-12)


def test_a_dispersion_of_0_is_the_poisson_loss():
    X, y = counts(0.5, n=200)
    fit, poisson = (
        lassors.fit(X, y, 0.05, dispersion=0, **NB),
        lassors.fit(X, y, 0.05, loss="poisson"),
    )
    assert np.array_equal(fit.coef, poisson.coef)
    assert fit.score(X, y) == poisson.score(X, y)


def test_the_estimate_is_likeliest_at_the_poisson_fits_held_out_means():
    X, y = counts(0.5, n=500)
    rng = np.random.default_rng(1)
    rows = {"sample_weight": rng.integers(0, 3, 500), "offset": rng.normal(size=500) / 10}
    pilot = lassors.fit_cv(
        X, y, loss="poisson", standardize=True, alphas=31, eps=0.01, keep_predictions=True, **rows
    )
    kept = rows["sample_weight"] > 0
    mean = np.exp(pilot.predictions[kept, pilot.mean.argmin()])

    def misfit(k):
        return -rows["sample_weight"][kept] @ stats.nbinom.logpmf(
            y[kept], 1 / k, 1 / (1 + k * mean)
        )

    likeliest = optimize.minimize_scalar(misfit, bounds=(0.01, 10)).x
    fit = lassors.fit(X, y, 0.05, **NB, **rows)
    assert fit.options["dispersion"] == pytest.approx(likeliest, rel=2e-3)
    assert f"(dispersion {fit.options['dispersion']:.4g})" in fit.summary()
    assert np.array_equal(lassors.fit(X, y, 0.05, **fit.options, **rows).coef, fit.coef)
    others = (
        lassors.fit_cv(X, y, alphas=4, **NB, **rows),
        lassors.fit_path(X, y, alphas=4, **NB, **rows),
    )
    assert all(other.options["dispersion"] == fit.options["dispersion"] for other in others)


@pytest.mark.parametrize(
    ("dispersion", "n", "p"), [(0.1, 2000, 10), (3.0, 2000, 10), (0.5, 200, 1000)]
)
def test_the_estimate_is_near_the_truth(dispersion, n, p):
    model = lassors.SparseRegressor(0.05, **NB).fit(*counts(dispersion, n, p))
    assert 0.75 < model.result_.options["dispersion"] / dispersion < (1.25 if n > p else 1.6)


def test_counts_that_are_not_overdispersed_get_a_dispersion_of_0():
    X, y = counts(0.5, n=200)
    assert lassors.fit(X, 5 + y % 2, 0.05, **NB).options["dispersion"] == 0


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 2, 3], {"dispersion": -1}, "dispersion must be a finite number, at least 0"),
        ([1, 2, 3], {"dispersion": np.inf}, "dispersion must be a finite number"),
        ([1, -2, 3], {}, "y .*row 1"),
        ([0, 0, 0], {}, "negative binomial needs a value over 0"),
        ([0, 0, 3], {}, "dispersion=None is estimated by cross-validation.*pass a number"),
        ([1, 2, 3], {"solver": "fista"}, "does not cover.*negative_binomial"),
    ],
)
def test_bad_input_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        lassors.fit(np.eye(3), y, 0.1, **NB, **options)
