"""Random small problems, and seeded medium ones. `make soak` runs many more of each."""

import os

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy import sparse

import lassors
import medium
from quantile_oracles import QuantileCase, assert_true
from test_properties import BoundedRecipe, block_recipes, check_cases, recipes, refusal
from work import counted

MEDIUM_CASES = int(os.environ.get("LASSORS_MEDIUM_CASES", 12)) // 3
FIRST = 100_000 * int(os.environ.get("LASSORS_SEED", 0))
SQUARED = st.just("squared")
LEVELS = st.sampled_from([0.5, 0.25, 0.9, 0.001])


def is_certified_or_says_so(caught, recipe, quantile, has_ties, as_path, max_iter):
    case, X, _ = recipe.build()
    if refusal(case):
        return
    case, unit = QuantileCase.like(case, quantile), np.abs(case.y).mean() or 1
    case = case.but(y=unit * np.round(case.y / unit)) if has_ties else case
    alpha, options = recipe.alpha_share * (case.alpha_scale or 1), case.options
    if as_path:
        fit = lassors.fit_path(X, case.y, alphas=[3 * alpha, alpha], max_iter=max_iter, **options)[
            -1
        ]
    else:
        fit = lassors.fit(X, case.y, alpha, max_iter=max_iter, **options)
    assert all(warning.category is lassors.ConvergenceWarning for warning in caught)
    assert fit.converged or any("did not converge" in str(warning.message) for warning in caught)
    # With no quirk of X and no extreme unit, rounding is no excuse.
    assert fit.converged or max_iter or recipe.quirks or recipe.x_exponent or recipe.y_exponent
    assert_true(case, fit)


def test_a_fit_is_certified_truly_or_says_that_it_is_not():
    cases = st.one_of(
        recipes(loss=SQUARED), recipes(BoundedRecipe, loss=SQUARED), block_recipes(loss=SQUARED)
    )
    limits = st.sampled_from([None] * 4 + [1, 3, 8])
    check_cases(0.12, is_certified_or_says_so, cases, LEVELS, st.booleans(), st.booleans(), limits)


def assert_has_dual_point(case, fit):
    """The rows on the fit can take the dual values that make it stationary, by least squares."""
    X, y, _, w = case._rows
    residuals, (slopes, _, ridge) = (
        y - case._eta(fit.coef, fit.intercept),
        case.tangent_at(fit.coef, fit.alpha),
    )
    thresholds = np.zeros(X.shape[1])
    thresholds[[columns[0] for _, columns in case.blocks]] = slopes
    on_fit, used = np.abs(residuals) < 1e-10, fit.support
    dual = np.where(on_fit, 0, case.quantile - (residuals < 0))
    weighted = np.c_[X / case.scales, np.ones(len(y))].T * w
    wanted = (thresholds * np.sign(fit.coef) + ridge * fit.coef * case.scales)[used]
    equations, wanted = weighted[np.r_[used, -1]], np.r_[wanted, 0]
    dual[on_fit] = np.linalg.lstsq(equations[:, on_fit], wanted - equations @ dual)[0]
    assert np.abs(equations @ dual - wanted).max() < 1e-9
    assert (np.abs(dual - case.quantile + 0.5) <= 0.5 + 1e-7).all()
    assert (np.abs(weighted[:-1] @ dual) <= thresholds + 1e-9)[fit.coef == 0].all()


@pytest.mark.parametrize("seed", range(FIRST, FIRST + MEDIUM_CASES))
def test_a_medium_problem_meets_the_kkt_conditions(seed):
    rng = np.random.default_rng([seed, 7])
    n, p = [(20_000, 20), (3000, 100), (200, 2000), (1500, 300)][seed % 4]
    design = [medium.shared_factor, medium.neighbours, medium.genotypes, medium.words][seed % 4]
    X = design(rng, n, p) * rng.uniform(0.5, 1.5, (n, p))  # no ties, so the dual point is unique
    y = X[:, rng.choice(p, 10)] @ rng.normal(size=10) + rng.standard_t(2, n)
    case = QuantileCase(
        X,
        y,
        quantile=rng.choice([0.05, 0.3, 0.5, 0.9]),
        penalty=rng.choice(["l1", "l1", "scad"]),
        l1_ratio=rng.choice([1, 1, 0.5]),
        standardize=rng.random() < 0.5,
        sample_weight=rng.uniform(0.2, 3, n) * (rng.random(n) < 0.9),
        offset=rng.normal(size=n),
    )
    stored = sparse.csc_array(X) if design is medium.words else X
    options = case.options | {"tol": 1e-10}
    path = lassors.fit_path(stored, y, alphas=12, eps=0.01 if n > 20 * p else 0.3, **options)
    assert path.converged.all()
    for fit in (path[6], path[-1], lassors.fit(stored, y, path.alphas[6], **options)):
        assert fit.coef.any()
        assert fit.objective == pytest.approx(case.objective(fit.coef, fit.intercept, fit.alpha))
        assert_has_dual_point(case, fit)


def test_a_large_ridge_needs_no_factor():
    rng = np.random.default_rng(0)
    X = (rng.random((1500, 2000)) < 0.005) * rng.uniform(0.5, 1.5, 2000)
    case = QuantileCase(X, X @ rng.normal(size=2000), quantile=0.7, l1_ratio=0.0)
    with counted() as work:
        fit = lassors.fit(sparse.csc_array(X), case.y, 1e-3, **case.options)
    assert fit.converged
    assert work["reads"] < 2e8  # with a factor for each step, 7e8
    assert_has_dual_point(case, fit)


def test_ten_times_the_rows_cost_under_ten_times_the_work():
    rng, reads = np.random.default_rng(0), []
    for n in (5000, 50_000):
        X = rng.normal(size=(n, 10))
        y = X[:, :3].sum(axis=1) + rng.standard_t(3, n)
        with counted() as work:
            assert lassors.fit_path(X, y, loss="quantile", alphas=10, eps=0.01).converged.all()
        reads.append(work["reads"])
    assert reads[1] < 10 * reads[0]
