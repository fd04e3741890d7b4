"""The named solvers' own options, and that each is the algorithm that it is named for."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import sparse

import lassors
from lassors.solvers import Apg, CoordinateDescent, Fista, Hosky, Ista, Picasso, Psna, SmoothLasso
from oracles import LOSSES, assert_optimal, assert_truthful, make_case
from setups import SOLVERS, covers

VARIANTS = [
    *(Picasso(rule=rule) for rule in ("randomized", "truncated_cyclic", "cyclic")),
    Picasso(strong_rule=None, delta=10.0),
    Picasso(rule="truncated_cyclic", strong_rule=None, delta=0.5),
    Apg(homotopy=False, mu0=1e6),
    Apg(mu0=1e-9),
    Hosky(variant="paper"),
    Hosky(variant="paper", start="ridge", inner_steps=5, rescale=False),
    Hosky(start="ridge", t0=1e-3, shrink=0.9),
    Fista(restart=False, homotopy=True),
    Fista(start="ridge", line_search=False),
    Fista(rescale=False),
    Ista(homotopy=True, rescale=False),
    Ista(line_search=False),
]
quiet = pytest.mark.filterwarnings("ignore::lassors.ConvergenceWarning")


def label(solver):
    changed = [f for f in dataclasses.fields(solver) if getattr(solver, f.name) != f.default]
    return "-".join([solver._name, *(f"{f.name}={getattr(solver, f.name)}" for f in changed)])


def soft(z, threshold):
    return np.sign(z) * np.maximum(np.abs(z) - threshold, 0)


def plain(X, y, alpha, solver, **options):
    return lassors.fit(X, y, alpha, solver=solver, fit_intercept=False, **options)


@pytest.mark.parametrize("solver", VARIANTS, ids=label)
def test_every_option_reaches_the_optimum(solver):
    rng = np.random.default_rng(0)
    busy = {"sample_weight": rng.integers(0, 3, 60), "positive": True}
    busy["penalty_factor"] = np.array([1, 0, 2, np.inf, 1, 1, 1, 3])
    problems = [(loss, penalty) for loss in LOSSES for penalty in ("l1", "scad")]
    for loss, penalty in (problem for problem in problems if covers(solver, *problem)):
        for options, store in (({}, np.asarray), (busy, sparse.csc_array)):
            case = make_case(loss, penalty=penalty, standardize=True, **options)
            alphas = case.alpha_scale * np.array([0.3, 0.1])
            X = store(case.X)
            path = lassors.fit_path(X, case.y, alphas=alphas, solver=solver, **case.options)
            assert path.n_nonzero[-1] > 1
            assert_truthful(case, path[0])
            assert path.converged.all()
            assert_truthful(case, path[1])


@pytest.mark.parametrize("solver", [s for s in SOLVERS if s._exact], ids=label)
def test_wide_paths_and_rounding_level(solver):
    case = make_case(n=40, p=400)
    expected = lassors.fit_path(case.X, case.y, alphas=8, eps=0.1, tol=0)
    for X in (case.X, sparse.csc_array(case.X)):
        path = lassors.fit_path(X, case.y, alphas=8, eps=0.1, tol=0, solver=solver)
        np.testing.assert_allclose(path.coef, expected.coef, atol=1e-8)
        assert_truthful(case, path[-1], 0)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", ["l1", "mcp"])
@pytest.mark.parametrize("rule", ["greedy", "cyclic"])
def test_picasso_is_the_same_with_and_without_the_sketch(loss, penalty, rule):
    case = make_case(loss, n=80, p=1500, penalty=penalty, standardize=True)
    options = case.options | {"alphas": 6, "eps": 0.6, "solver": Picasso(rule=rule), "tol": 1e-10}
    dense = lassors.fit_path(case.X, case.y, **options)
    exact = lassors.fit_path(sparse.csc_array(case.X), case.y, **options)
    np.testing.assert_allclose(dense.coef, exact.coef, atol=1e-4)
    for fit in dense:
        assert_truthful(case, fit, 1e-10)


@pytest.mark.parametrize("solver", SOLVERS, ids=label)
def test_the_trace_has_every_iteration(solver):
    case = make_case(n=50, p=30)
    fit = lassors.fit(case.X, case.y, 0.05, solver=solver, trace=True)
    trace = fit.trace
    assert {len(values) for values in trace.values()} == {fit.n_iter}
    assert trace["objective"][-1] == pytest.approx(fit.objective, rel=1e-12)
    assert trace["n_nonzero"][-1] == len(fit.support)
    assert (np.diff(trace["products"]) > 0).all()
    assert (np.diff(trace["seconds"]) >= 0).all()
    assert (trace["gap"] >= trace["objective"] - case.optimum(0.05) - 1e-9).all()
    assert np.array_equal(fit.coef, lassors.fit(case.X, case.y, 0.05, solver=solver).coef)


@quiet
@pytest.mark.parametrize("accelerated", [False, True])
def test_ista_and_fista_take_the_textbook_steps(accelerated):
    X, y, _ = lassors.datasets.make_hosky(p=80)
    options = {"line_search": False, "rescale": False}
    solver = Fista(restart=False, **options) if accelerated else Ista(**options)
    # The first step from 0 shows the step size, which comes from an estimate of the eigenvalue.
    step = (plain(X, y, 0.0, solver, max_iter=1).coef / (X.T @ y / 50)).mean()
    assert 1 / step == pytest.approx(np.linalg.norm(X, 2) ** 2 / 50, rel=0.01)
    b, w, theta, objectives = np.zeros(80), np.zeros(80), 1.0, []
    for _ in range(30):
        new, after = soft(w + step * X.T @ (y - X @ w) / 50, step * 0.1), 0.5 + np.hypot(0.5, theta)
        b, w, theta = new, new + accelerated * (theta - 1) / after * (new - b), after
        objectives.append(np.mean((y - X @ b) ** 2) / 2 + 0.1 * np.abs(b).sum())
    trace = plain(X, y, 0.1, solver, max_iter=30, trace=True).trace
    np.testing.assert_allclose(trace["objective"], objectives, rtol=1e-10)
    assert set(np.diff(trace["products"])) == {2}


@quiet
def test_coordinate_descent_takes_the_textbook_sweeps():
    X, y, _ = lassors.datasets.make_hosky()
    b, squares = np.zeros(20), (X**2).mean(axis=0)
    for j in np.tile(np.arange(20), 3):
        b[j] = soft(squares[j] * b[j] + X[:, j] @ (y - X @ b) / 50, 0.1) / squares[j]
    np.testing.assert_allclose(plain(X, y, 0.1, "cd", max_iter=3).coef, b, atol=1e-12)


@quiet
def test_a_fit_that_is_cut_short_returns_its_best_point():
    X, y, _ = lassors.datasets.make_hosky()
    solver = Fista(restart=False, line_search=False)
    objectives = plain(X, y, 1e-3, solver, max_iter=100, tol=0, trace=True).trace["objective"]
    rise = np.argmax(np.diff(objectives) > 0) + 2
    assert objectives[rise - 1] > objectives[rise - 2]
    assert plain(X, y, 1e-3, solver, max_iter=rise).objective == pytest.approx(
        objectives[rise - 2], rel=1e-13
    )


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_the_smooth_lasso_is_stationary_for_its_own_objective(store):
    weights = np.random.default_rng(0).uniform(0.5, 2, 60)
    case = make_case(sample_weight=weights)
    X, solver = case.X * np.logspace(-1, 2, 8), SmoothLasso(sharpness=30)
    fit = lassors.fit(store(X), case.y, 0.1, solver=solver, sample_weight=weights, tol=1e-9)
    residual = weights * (case.y - fit.predict(X)) / weights.sum()
    np.testing.assert_allclose(X.T @ residual, 0.1 * np.tanh(15 * fit.coef), atol=1e-6)
    assert not fit.converged
    assert_truthful(case.but(X=X), fit)
    assert 0 < fit.objective - case.but(X=X).optimum(0.1) <= 2 * np.log(2) * 0.1 * 8 / 30


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.8])
def test_shifted_psna_is_a_fixed_point_of_its_step(store, l1_ratio):
    X, y, _ = lassors.datasets.make_psna(100, 300, n_nonzero=5)
    fit = plain(store(X), y, 0.3, Psna(shift=0.4), l1_ratio=l1_ratio)
    d = X.T @ (y - X @ fit.coef) / 100 - 0.3 * (1 - l1_ratio) * fit.coef
    active = np.abs(fit.coef + d) > 0.3 * l1_ratio
    assert np.array_equal(np.flatnonzero(active), fit.support)
    np.testing.assert_allclose(d[active], 0.6 * 0.3 * l1_ratio * np.sign(fit.coef[active]), 1e-6)
    assert not fit.converged
    assert fit.gap >= fit.objective - plain(X, y, 0.3, "auto", l1_ratio=l1_ratio).objective > 0


def test_psna_in_the_papers_form_survives_singular_systems():
    case = make_case(n=20, p=200)
    path = lassors.fit_path(case.X, case.y, alphas=5, eps=1e-3, solver=Psna(newton_steps=1))
    assert (path.n_iter[1:] == 1).all()
    for fit in path:
        assert_truthful(case, fit)
    assert path.deviance_ratio[-1] > 0.9


def test_the_randomized_rule_follows_its_seed():
    X, y, _ = lassors.datasets.make_picasso(60, 300)

    def objectives(seed):
        solver = Picasso(rule="randomized", strong_rule=None, random_state=seed)
        return plain(X, y, 0.1, solver, trace=True).trace["objective"].tolist()

    assert objectives(1) == objectives(1) != objectives(2)


def test_picasso_starts_a_concave_path_from_the_convex_solution():
    case = make_case("logistic", n=200, p=30, penalty="mcp", standardize=True)
    alpha = 0.3 * case.alpha_scale
    path = lassors.fit_path(case.X, case.y, alphas=[alpha], solver="picasso", **case.options)
    start = lassors.fit(case.X, case.y, alpha, **case.but(penalty="l1").options)
    assert_optimal(case, path[0])
    assert path.objective[0] < case.objective(start.coef, start.intercept, alpha)


def test_columns_over_the_memory_budget_are_refused():
    case = make_case()
    with pytest.raises(MemoryError, match="memory_budget"):
        lassors.fit(case.X, case.y, 0.01, solver=CoordinateDescent(), memory_budget=1000)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (Picasso, {"rule": "best"}),
        (Picasso, {"strong_rule": 1.5}),
        (Picasso, {"delta": -1}),
        (Picasso, {"random_state": 0.5}),
        (Psna, {"shift": 1}),
        (Psna, {"newton_steps": 0}),
        (Apg, {"mu0": 0}),
        (Apg, {"homotopy": "yes"}),
        (Hosky, {"variant": "other"}),
        (Hosky, {"shrink": 0}),
        (Hosky, {"t0": np.nan}),
        (Hosky, {"inner_steps": 3}),
        (Fista, {"start": "one"}),
        (Ista, {"rescale": None}),
        (SmoothLasso, {"sharpness": np.inf}),
    ],
)
def test_bad_options_are_named(kind, options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        kind(**options)


def test_a_class_in_place_of_an_object():
    case = make_case()
    with pytest.raises(TypeError, match=r"call it, as in Fista\(\)"):
        lassors.fit(case.X, case.y, 0.1, solver=Fista)


def test_solvers_pickle():
    for solver in VARIANTS:
        assert pickle.loads(pickle.dumps(solver)) == solver
