"""Degenerate and awkward data under the quantile loss, against the linear program."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import lassors
from quantile_oracles import QuantileCase, make_quantile_case


def linear_program(X, y, quantile, alpha):
    """The least objective, as the value of the dual program."""
    n, columns = len(y), sparse.csr_array(X.T)
    limits = np.full(2 * X.shape[1], n * alpha)
    within = sparse.vstack([columns, -columns]), limits
    result = optimize.linprog(-y, *within, np.ones((1, n)), [0], (quantile - 1, quantile))
    return -result.fun / n


def degenerate(name):
    rng = np.random.default_rng(0)
    n, p = (15, 90) if name == "wide" else (300, 12)
    X = rng.normal(size=(n, p))
    if "one_hot" in name:
        X = np.hstack([np.eye(p // 3)[rng.integers(p // 3, size=n)] for _ in range(3)])
    if name == "integer":
        X = np.round(X)
    if name == "duplicate_columns":
        X[:, 6:] = X[:, :6]
    y = X[:, :3] @ [2, -1, 1] + rng.normal(size=n) * (name != "no_noise")
    if name in ("ties", "integer", "one_hot"):
        y = np.round(y)
    if "binary" in name:
        y = 1.0 * (y > 0.5)
    return (np.tile(X[:30], (10, 1)), np.tile(y[:30], 10)) if name == "repeated_rows" else (X, y)


KINDS = ["ties", "binary", "repeated_rows", "one_hot", "one_hot_binary", "integer", "wide"]


@pytest.mark.parametrize("name", [*KINDS, "duplicate_columns", "no_noise"])
@pytest.mark.parametrize("quantile", [0.5, 0.8, 0.001])
def test_degenerate_data_reach_the_linear_programs_objective(name, quantile):
    X, y = degenerate(name)
    case = QuantileCase(X, y, quantile=quantile)
    alphas = min(quantile, 1 - quantile) * np.array([0.3, 0.1, 0.01, 0])
    path = lassors.fit_path(X, y, alphas=alphas, **case.options)
    for fit in (path[1], path[-1], lassors.fit(X, y, alphas[2], **case.options)):
        assert fit.converged
        assert fit.n_iter < 200
        least = linear_program(X, y, quantile, fit.alpha)
        objective = case.objective(fit.coef, fit.intercept, fit.alpha)
        assert objective == pytest.approx(least, abs=1e-9 * case.null_objective + 1e-13)


@pytest.mark.parametrize("options", [{"penalty": "mcp"}, {"feature_groups": np.arange(12) // 3}])
@pytest.mark.parametrize("name", ["one_hot", "one_hot_binary"])
def test_a_coefficient_that_ties_hold_at_zero_is_exactly_zero(name, options):
    grid = {"alphas": 25, "eps": 0.003}
    path = lassors.fit_path(*degenerate(name), loss="quantile", quantile=0.8, **grid, **options)
    assert np.abs(path.coef[path.coef != 0]).min() > 1e-12


def fit(case, alpha=0.03, **options):
    return lassors.fit(case.X, case.y, alpha, **case.options | options)


def test_integer_weights_are_repeated_rows():
    case, counts = make_quantile_case(), np.random.default_rng(0).integers(4, size=60)
    weighted, repeated = (
        lassors.fit_path(one.X, one.y, alphas=6, eps=0.01, **one.options)
        for one in (case.but(sample_weight=counts), case.take(np.repeat(np.arange(60), counts)))
    )
    assert_allclose(weighted.alphas, repeated.alphas)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-10)
    assert_allclose(weighted.intercept, repeated.intercept, atol=1e-10)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_coefficients_scale_with_y_at_the_same_alpha(unit):
    case = make_quantile_case()
    assert_allclose(fit(case.but(y=unit * case.y)).coef, unit * fit(case).coef, rtol=1e-9)


def test_shifted_columns_and_columns_in_other_units():
    case, units = make_quantile_case(), 10.0 ** np.arange(-4, 4)
    assert_allclose(fit(case.but(X=case.X + 1.7e9)).coef, fit(case).coef, atol=1e-5)
    assert_allclose(fit(case.but(X=case.X * units), 0).coef * units, fit(case, 0).coef, rtol=1e-9)


def test_raw_powers_of_a_year_are_certified_with_no_penalty():
    rng = np.random.default_rng(0)
    year = rng.uniform(1990, 2020, (500, 1))
    y, powers = np.sin(year[:, 0] / 7) + rng.normal(size=500) / 3, np.arange(1, 4)
    result = fit(QuantileCase(year**powers, y), 0)
    assert result.converged
    least = linear_program((year / 15 - 134) ** powers, y, 0.5, 0)
    assert result.objective == pytest.approx(least, rel=1e-8)


def test_constant_y_and_constant_columns():
    case = make_quantile_case()
    path = lassors.fit_path(case.X, np.full(60, 3.0), **case.options)
    assert np.isfinite(path.alphas).all()
    assert not path.coef.any()
    assert not path.gap.any()
    assert (path.intercept == 3).all()
    padded = fit(case.but(X=np.c_[case.X, np.full(60, 5.0)]))
    assert_allclose(padded.coef, np.r_[fit(case).coef, 0], atol=1e-12, rtol=0)
    assert padded.coef[-1] == 0


def test_the_distance_of_an_outlier_changes_neither_the_fit_nor_the_choice():
    case = make_quantile_case(0.5, n=121)
    near, far = (
        lassors.fit_cv(case.X, np.r_[size, case.y[1:]], alphas=10, eps=0.01, **case.options)
        for size in (1e4, 1e10)
    )
    assert_allclose(far.path.coef, near.path.coef, atol=1e-9)
    assert_allclose(far.se, near.se, rtol=1e-5)
    assert far.path.select("bic").alpha == pytest.approx(near.path.select("bic").alpha)
    assert len(far.path.select("bic").support) >= 2


def test_a_warm_start_gives_the_cold_answer():
    case = make_quantile_case()
    cold = fit(case)
    for start in (cold.coef, 0.9 * cold.coef, np.ones(8)):
        assert_allclose(fit(case, coef_init=start).coef, cold.coef, atol=1e-12)


@pytest.mark.parametrize("value", [0, 1, -0.1, 50, np.nan, None, "median", [0.1, 0.9]])
def test_a_bad_quantile_is_refused(value):
    with pytest.raises((TypeError, ValueError), match="quantile must be"):
        fit(make_quantile_case(), quantile=value)
