"""Verdicts that are easy to get wrong: nearly dependent columns, and concave paths that cycle."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

import lassors
from block_oracles import block_case, draw_y
from oracles import LOSSES, Case, assert_truthful, case_of, draw_response, in_form
from setups import SOLVERS, covers, name_of, store
from work import counted


def years(loss="squared", seed=0):
    """Raw powers of a year, and the same problem in a well-conditioned basis."""
    rng = np.random.default_rng(seed)
    year = rng.integers(1990, 2021, 400).astype(float)
    basis = np.polynomial.legendre.legvander((year - 2005) / 15, 4)[:, 1:]
    y = draw_response(rng, loss, basis @ [1.0, -0.5, 0.5, 1.0])
    return case_of(year[:, None] ** np.arange(1, 5), y, loss), case_of(basis, y, loss)


# The ways to ask for the unpenalized fit.
UNPENALIZED = {
    "alpha": lambda X, y, options: lassors.fit(X, y, 0.0, **options),
    "mcp": lambda X, y, options: lassors.fit(X, y, 0.0, **options | {"penalty": "mcp"}),
    "factors": lambda X, y, options: lassors.fit(X, y, 1, **options | {"penalty_factor": [0] * 4}),
    "path": lambda X, y, options: lassors.fit_path(X, y, alphas=[1.0, 0.0], **options)[-1],
}


@pytest.mark.parametrize("kind", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("loss", LOSSES)
def test_raw_powers_of_a_year_are_solved(loss, kind):
    raw, plain = years(loss)
    optimum, X = plain.optimum(0.0), store(raw.X, kind)
    for solve in UNPENALIZED.values():
        fit = solve(X, raw.y, raw.options)
        assert fit.converged
        assert raw.objective(fit.coef, fit.intercept, 0.0) == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("kind", ["dense", "sparse", "dask"])
@pytest.mark.parametrize("way", UNPENALIZED)
def test_raw_powers_under_cox_are_solved(way, kind):
    raw, plain = years("cox")
    fit = UNPENALIZED[way](store(raw.X, kind), raw.y, raw.options)
    assert fit.converged
    distance = raw.objective(fit.coef, fit.intercept, 0.0) - plain.optimum(0.0)
    assert distance == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("grouped", [False, True], ids=["alone", "grouped"])
@pytest.mark.parametrize(
    "model", ["squared", "logistic", "cox", "late", "responses", "multinomial"]
)
def test_unpenalized_raw_powers_under_every_kind_of_model(model, grouped):
    """The same problem in a well-conditioned basis is the oracle."""
    raw, plain = (case.X[:, :3] for case in years())
    rng = np.random.default_rng(1)
    others, kind = rng.normal(size=(400, 21)), model.replace("late", "cox")
    y = draw_y(rng, kind, np.c_[plain, others[:, :4]] @ rng.normal(size=(7, 3)) / 2)
    options = {"penalty_factor": np.r_[np.zeros(3), np.ones(21)]}
    options["feature_groups"] = np.arange(24) // 3 if grouped else None
    case = block_case(np.c_[plain, others], y, kind, **options)
    case = in_form(case, "late_strata") if model == "late" else case
    expected = lassors.fit_path(case.X, case.y, alphas=10, eps=0.01, tol=1e-10, **case.options)
    with counted() as work:
        path = lassors.fit_path(np.c_[raw, others], case.y, alphas=expected.alphas, **case.options)
    assert "qr" in work.routes
    assert work["newton_steps"] < 300
    assert path.converged.all()
    assert (np.abs(path.objective - expected.objective) <= path.gap + 1e-9).all()


def test_unpenalized_raw_powers_beside_penalized_columns():
    raw, plain = years()
    others = np.random.default_rng(1).normal(size=(400, 90))
    y, factors = raw.y + others[:, 0], np.r_[np.zeros(4), np.ones(90)]
    results = [
        lassors.fit_cv(np.c_[case.X, others], y, penalty_factor=factors, alphas=10, eps=0.05)
        for case in (raw, plain)
    ]
    np.testing.assert_allclose(results[0].path.alphas, results[1].path.alphas, rtol=1e-5)
    np.testing.assert_allclose(results[0].path.objective, results[1].path.objective, atol=1e-5)
    np.testing.assert_allclose(results[0].scores, results[1].scores, rtol=1e-3)


@pytest.mark.parametrize("solver", SOLVERS, ids=name_of)
def test_no_solver_certifies_a_fit_that_skips_a_power(solver):
    raw, plain = years()
    with warnings.catch_warnings(action="ignore", category=lassors.ConvergenceWarning):
        fit = lassors.fit(raw.X, raw.y, 0.0, solver=solver, max_iter=2000)
    distance = fit.objective - plain.optimum(0.0)
    assert distance <= fit.gap + 1e-7
    assert distance <= 1e-6 or not fit.converged


@pytest.mark.parametrize("solver", ["auto", *SOLVERS], ids=name_of)
def test_exactly_dependent_columns_are_certified_without_a_penalty(solver):
    rng = np.random.default_rng(0)
    X = np.c_[np.eye(4)[rng.integers(4, size=200)], rng.normal(size=(200, 2)) + 1000]
    case = Case(np.c_[X, X[:, 4] + X[:, 5]], X[:, 0] + X[:, 4] + rng.normal(size=200))
    if covers(solver, **case.options):
        fit = lassors.fit(case.X, case.y, 0.0, solver=solver)
        assert fit.converged
        optimum = case.objective(*case.least_squares(), 0.0)
        assert fit.objective == pytest.approx(optimum, abs=1e-6)


def raw_features(name):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    if name == "splines":
        return SplineTransformer(n_knots=12).fit_transform(X), y
    if name == "truncated_powers":
        knots = np.quantile(X[:, 4], np.linspace(0.02, 0.98, 25))
        return np.c_[X, X[:, 4] ** 2, X[:, 4] ** 3, np.maximum(X[:, 4:5] - knots, 0) ** 3], y
    return PolynomialFeatures({"quadratic": 2, "cubic": 3}[name]).fit_transform(X), y


@pytest.mark.parametrize(("alpha", "l1_ratio"), [(0.01, 1), (0.01, 0.5), (1e-4, 1), (1, 0), (0, 1)])
@pytest.mark.parametrize("name", ["quadratic", "cubic", "splines", "truncated_powers"])
def test_raw_polynomial_and_spline_features_converge(name, alpha, l1_ratio):
    case = Case(*raw_features(name), l1_ratio=l1_ratio)
    fit = lassors.fit(case.X, case.y, alpha, **case.options)
    assert fit.converged
    assert_truthful(case, fit)
    slack = case.rounding(fit.coef, fit.intercept)[0]
    for rival in filter(None, (case.cvxpy_solution(alpha), case.least_squares())):
        assert fit.objective - fit.gap - slack <= case.objective(*rival, alpha)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_concave_paths_on_wide_normal_data_converge(penalty, simd_level):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(40, 150))
        y = X[:, :5].sum(axis=1) + rng.normal(size=40)
        path = lassors.fit_path(sparse.csc_array(X) if seed % 4 == 0 else X, y, penalty=penalty)
        assert path.converged.all()
        assert_truthful(Case(X, y, penalty=penalty, standardize=True), path[-1])


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("name", ["hitters", "scheetz", "gasoline"])
def test_concave_paths_on_real_data_converge(name, penalty, real_data):
    X, y = real_data(name)
    path = lassors.fit_path(X, y, penalty=penalty)
    assert path.converged.all()
    assert_truthful(Case(X, y, penalty=penalty, standardize=True), path[-1])
