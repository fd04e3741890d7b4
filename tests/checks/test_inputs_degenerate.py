"""Degenerate problems, each with its defined answer. A ConvergenceWarning is an error here."""

import warnings

import numpy as np
import pytest

import lassors
from families import LINKS
from oracles import ALL_LOSSES, AMOUNTS, assert_optimal, assert_truthful, make_case
from setups import TOL, assert_same, each_setup, store


def is_convex(setup):
    return setup.penalty == "l1"


def has_grid(setup):
    return setup.entry in ("fit_path", "fit_cv")


def automatic_path(setup, case, **options):
    options = case.options | {"alphas": 5, "eps": 0.1} | options
    result = setup.call(store(case.X, setup.kind), case.y, **options)
    path = getattr(result, "path", result)
    assert np.isfinite(path.alphas).all()
    assert (path.alphas > 0).all()
    return path


@each_setup()
def test_constant_columns_with_an_intercept(setup):
    weights = 0.3 * (np.arange(60) % 5 > 0)
    case = setup.case(sample_weight=weights)
    constant_where_weighted = np.where(weights > 0, 0.7, np.arange(60))
    X = np.column_stack([case.X, np.zeros(60), np.full(60, 0.1), constant_where_weighted])
    for factor in (1.0, 0.0):
        result = setup.solve(case.but(X=X, penalty_factor=np.repeat([1, factor], [8, 3])))
        assert not result.coef[8:].any()
        np.testing.assert_allclose(result.coef[:8], setup.solve(case).coef, atol=1e-4)


@each_setup(lambda setup: setup.entry == "fit_cv")
def test_a_column_that_is_constant_within_a_fold(setup):
    case = setup.case()
    folds = [(np.arange(45), np.arange(45, 60))]
    X = np.column_stack([case.X, np.where(np.arange(60) < 45, 0.1, 1e3 * case.X[:, 4])])
    options = case.options | {"cv": folds, "penalty_factor": np.append(np.ones(8), 0)}
    result = setup.call(store(X, setup.kind), case.y, **options)
    expected = setup.call(store(case.X, setup.kind), case.y, cv=folds, **case.options)
    np.testing.assert_allclose(result.scores, expected.scores, rtol=1e-4)


@each_setup(lambda setup: setup.loss != "cox")
def test_a_constant_column_without_an_intercept(setup):
    case = setup.case(fit_intercept=False)
    case = case.but(X=np.column_stack([case.X, np.full(60, 3.0)]))
    result = setup.solve(case, 0.01)
    assert result.coef[-1] != 0
    assert_optimal(case, result, TOL)


@each_setup(lambda setup: setup.loss not in ("logistic", "proportions", "cox", *LINKS))
def test_constant_y(setup):
    case = setup.case(huber_delta=None, sample_weight=np.linspace(0.1, 1, 60))
    case = case.but(y=np.full(60, 0.7))
    fits = [setup.solve(case), setup.solve(case, 0.0)]
    for fit in fits + (list(automatic_path(setup, case)) if has_grid(setup) else []):
        assert not fit.coef.any()
        assert fit.intercept == pytest.approx(
            0.7 if setup.loss in ("squared", "huber", "own_robust") else np.log(0.7)
        )
        assert fit.converged
        assert not fit.gap > 1e-15
    if has_grid(setup):
        assert automatic_path(setup, case).alphas[0] == 1


@each_setup()
def test_duplicate_columns(setup):
    case = setup.case()
    doubled = case.but(X=np.column_stack([case.X, case.X[:, :2]]))
    result = setup.solve(doubled)
    assert_optimal(doubled, result, TOL)
    if is_convex(setup):
        sums = result.coef[:2] + result.coef[8:]
        np.testing.assert_allclose(sums, setup.solve(case).coef[:2], atol=1e-4)
    if is_convex(setup) and setup.covers(l1_ratio=0.5):
        result = setup.solve(doubled.but(l1_ratio=0.5))
        assert result.coef[:2].all()
        np.testing.assert_allclose(result.coef[:2], result.coef[8:], atol=1e-4)


@each_setup(lambda setup: setup.loss != "logistic" or is_convex(setup))
def test_an_active_set_that_reaches_the_rank(setup):
    case = setup.case(n=40, p=30)
    case = case.but(X=case.X[:, :5] @ np.random.default_rng(0).normal(size=(5, 30)) / 2)
    result = setup.solve(case, 0.002, tol=1e-6)
    assert len(result.support) >= 5 or not is_convex(setup)
    assert_optimal(case, result)


@each_setup()
def test_no_penalty(setup):
    case = setup.case(n=150, p=5)
    units = 10 ** np.linspace(-3, 4, 5) if setup.kind != "operator" else np.ones(5)
    expected, _ = case.but(penalty="l1").cvxpy_solution(0.0)
    scaled = case.but(X=case.X * units)
    for result in (setup.solve(scaled, 0.0), setup.solve(scaled, 1.0, penalty_factor=np.zeros(5))):
        assert result.converged
        np.testing.assert_allclose(result.coef * units, expected, atol=1e-4)


@each_setup()
def test_unpenalized_columns_under_a_huge_alpha(setup):
    case = setup.case(penalty_factor=np.array([0, 1, 0, 1, 1, 2, 1, 1.0]))
    expected = np.zeros(8)
    expected[[0, 2]], _ = make_case(setup.loss).but(X=case.X[:, [0, 2]]).cvxpy_solution(0.0)
    for alpha in (1e6, 1e300):
        np.testing.assert_allclose(setup.solve(case, alpha).coef, expected, atol=1e-4)
    if has_grid(setup):
        path = automatic_path(setup, case, eps=0.99)
        np.testing.assert_allclose(path.coef[0], expected, atol=1e-4)
        assert path.n_nonzero[1] > 2


@each_setup(lambda setup: setup.covers(l1_ratio=0.0))
def test_ridge(setup):
    case = setup.case(l1_ratio=0.0)
    result = setup.solve(case)
    assert result.converged
    np.testing.assert_allclose(
        result.coef, case.but(penalty="l1").cvxpy_solution(0.05)[0], atol=1e-4
    )
    if has_grid(setup):
        assert automatic_path(setup, case).alphas[0] == pytest.approx(1000 * case.alpha_scale)


@each_setup(lambda setup: setup.loss == "logistic")
def test_separable_classes(setup):
    case = setup.case(n=30, p=4)
    case = case.but(y=1.0 * (case.X[:, 0] > 0.3))
    with pytest.warns(lassors.ConvergenceWarning) as caught:
        result = setup.solve(case, 1e-10, tol=1e-6)
    assert any("separable" in str(warning.message) for warning in caught)
    assert_truthful(case, result)
    assert np.array_equal(result.predict(case.X), case.y)


def test_a_convex_grid_ends_quietly_on_separable_classes():
    X = make_case().X
    y = X[:, 0] > 0.3
    X[:, 0] += 2 * y
    path = lassors.fit_path(X, y, loss="logistic", eps=1e-8)
    assert path.stop_reason == "saturated"
    assert path.deviance_ratio[-1] > 0.999 >= path.deviance_ratio[-2]


@each_setup()
def test_one_iteration(setup):
    case = setup.case(n=200, p=60)
    alpha = 0.01 * case.alpha_scale
    grid = {} if setup.entry in ("fit", "estimator") else {"alphas": [alpha]}
    with pytest.warns(lassors.ConvergenceWarning, match="max_iter") as caught:
        result = setup.solve(case, alpha, max_iter=1, **grid)
    assert caught[0].filename.endswith("setups.py")
    assert not result.converged
    assert result.n_iter <= 1
    assert result.objective <= case.null_objective * (1 + 1e-12)
    assert_truthful(case, result)
    if is_convex(setup):
        best = lassors.fit(case.X, case.y, alpha, **case.options)
        assert result.gap >= result.objective - case.objective(best.coef, best.intercept, alpha)


@each_setup(lambda setup: is_convex(setup) and not setup.entry.startswith("estimator"))
def test_a_stale_warm_start(setup):
    case, other = setup.case(), setup.case(seed=5)
    X, options = store(case.X, setup.kind), case.options | {"solver": setup.solver, "tol": TOL}
    cold = lassors.fit(X, case.y, 0.05, **options)
    stale = lassors.fit(X, other.y, 0.001, **options).coef
    for start in (stale, -1e4 * np.ones(8)):
        kept = start.copy()
        assert_same(lassors.fit(X, case.y, 0.05, coef_init=start, **options), cold)
        assert np.array_equal(start, kept)


def test_a_warm_start_outside_the_constraints():
    case = make_case(positive=True, penalty_factor=np.array([1, 1, np.inf, 1, 1, 1, 1, 1]))
    start = np.array([-1.0, 1] * 4) * [1, -1, -1, 1, 1, 1, 1, 1]
    assert_optimal(case, lassors.fit(case.X, case.y, 0.05, coef_init=start, **case.options))


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet"])
def test_an_estimator_warm_starts_after_the_columns_changed(name):
    case = make_case()
    model = getattr(lassors, name)(0.05, warm_start=True, tol=TOL).fit(case.X[:, :5], -case.y)
    cold = getattr(lassors, name)(0.05, tol=TOL).fit(case.X, case.y)
    assert_same(model.fit(case.X, case.y), cold)


@pytest.mark.parametrize("loss", ALL_LOSSES + AMOUNTS)
@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_nothing_to_fit(loss, kind):
    case = make_case(loss)
    empty, excluded = case.but(X=0 * case.X), case.but(penalty_factor=np.full(8, np.inf))
    for each in (empty, excluded):
        path = lassors.fit_path(store(each.X, kind), each.y, alphas=3, **each.options)
        assert path.alphas[0] == 1
        assert not path.coef.any()
        np.testing.assert_allclose(path.intercept, case.null_intercept, atol=1e-6)


@pytest.mark.parametrize("loss", ["squared", "huber", "poisson", "gamma", "tweedie"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 1), (2, 40)])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_tiny_shapes(loss, shape, fit_intercept):
    rng = np.random.default_rng(0)
    case = make_case(loss, fit_intercept=fit_intercept)
    case = case.but(X=rng.normal(size=shape), y=np.array([3.0, 1.0][: shape[0]]))
    for fit in lassors.fit_path(case.X, case.y, alphas=3, **case.options):
        assert_optimal(case, fit)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_huge_linear_predictors(loss):
    case = make_case(loss, offset=np.where(np.arange(60) % 7, 0.0, 900.0))
    with warnings.catch_warnings(action="ignore", category=lassors.ConvergenceWarning):
        fit = lassors.fit(case.X, case.y, 0.05, **case.options)
    assert_truthful(case, fit)
