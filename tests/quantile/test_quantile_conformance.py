"""The quantile loss meets cvxpy's optimum under every penalty, option, entry point and matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lassors
from block_oracles import interleaved
from calls import MISSING, draw_calls, imputed
from oracles import draw_bounds
from quantile_oracles import QuantileCase, assert_exact, assert_true, make_quantile_case
from setups import ENTRIES, SOLVERS, Setup, store
from work import counted

RNG = np.random.default_rng(0)
N, P, ALPHA = 60, 8, 0.03
PENALTIES = {
    "lasso": {},
    "elastic_net": {"l1_ratio": 0.5},
    "ridge": {"l1_ratio": 0.0},
    "groups": {"feature_groups": interleaved(P)},
    "sparse_groups": {"feature_groups": interleaved(P), "within_ratio": 0.4, "l1_ratio": 0.8},
    "mcp": {"penalty": "mcp", "gamma": 20.0},
    "scad_net": {"penalty": "scad", "gamma": 20.0, "l1_ratio": 0.7},
    "group_mcp": {"penalty": "mcp", "gamma": 20.0, "feature_groups": interleaved(P)},
}
OPTIONS = {
    "plain": {},
    "no_intercept": {"fit_intercept": False, "standardize": True},
    "rows": {"sample_weight": RNG.choice([0, 0.3, 1, 5], N), "offset": RNG.normal(size=N)},
    "columns": {"penalty_factor": np.array([0, 1, 2, np.inf, 0.5, 1, 0, 1]), "positive": True},
}
each_penalty = pytest.mark.parametrize("penalty", PENALTIES)


def fit(case, alpha=ALPHA, **options):
    return lassors.fit(case.X, case.y, alpha, **case.options | options)


@each_penalty
@pytest.mark.parametrize("options", OPTIONS)
def test_every_penalty_with_every_option(penalty, options):
    case = make_quantile_case(**PENALTIES[penalty], **OPTIONS[options])
    result = fit(case)
    assert result.coef.any()
    assert result.kkt < 1e-10
    assert_exact(case, result)


@pytest.mark.parametrize("penalty", ["lasso", "elastic_net", "ridge", "mcp"])
@pytest.mark.parametrize("alpha", [ALPHA, 0.0])
def test_bounds_are_met_exactly(penalty, alpha):
    case = make_quantile_case(**PENALTIES[penalty])
    case = case.but(bounds=draw_bounds(np.random.default_rng(2), case.X))
    result = fit(case, alpha)
    assert np.isin(result.coef[result.support], case.limits).any()
    assert_exact(case, result)


@each_penalty
def test_a_wide_path(penalty):
    options = PENALTIES[penalty].copy()
    if "feature_groups" in options:
        options["feature_groups"] = np.arange(150) // 5
    case = make_quantile_case(0.8, n=25, p=150, **options)
    path = lassors.fit_path(case.X, case.y, alphas=8, eps=0.1, **case.options)
    assert path.converged.all()
    assert path.coef[-1].any()
    assert_exact(case, path[-1])


@pytest.mark.parametrize(
    ("entry", "kind"),
    [(entry, "dense") for entry in ENTRIES]
    + [("fit_cv", "sparse"), ("fit_path", "operator"), ("fit", "dask")],
)
def test_every_entry_point_and_kind_of_matrix(entry, kind):
    case = make_quantile_case(p=80)
    assert_exact(case, Setup(entry, "quantile", kind=kind).solve(case))


def test_genotypes():
    calls = draw_calls(90, 120)
    X = imputed(calls)
    case = QuantileCase(X, X[:, 0] - X[:, 1] + np.sin(np.arange(90)), quantile=0.7)
    genotypes = lassors.Genotypes(calls, missing=MISSING)
    assert_exact(case, lassors.fit(genotypes, case.y, ALPHA, **case.options))


@pytest.mark.parametrize("penalty", ["lasso", "elastic_net", "groups"])
@pytest.mark.parametrize("options", ["plain", "columns"])
def test_the_gap_is_true_at_every_iteration(penalty, options):
    case = make_quantile_case(**PENALTIES[penalty], **OPTIONS[options])
    traced = fit(case, trace=True)
    assert_exact(case, traced)
    objective, gap = traced.trace["objective"], traced.trace["gap"]
    assert len(gap) == traced.n_iter > 3
    assert (objective - gap <= traced.objective + 1e-12).all()
    assert objective[-1] == pytest.approx(traced.objective)
    assert gap[-1] <= traced.gap
    gaps = []
    for most in range(1, traced.n_iter):
        with pytest.warns(lassors.ConvergenceWarning, match="did not converge"):
            cut = fit(case, max_iter=most, tol=1e-12)
        assert cut.n_iter == most
        assert cut.objective == pytest.approx(case.objective(cut.coef, cut.intercept, ALPHA))
        assert cut.objective - cut.gap <= traced.objective + 1e-12
        assert cut.objective <= case.null_objective + 1e-12
        gaps.append(cut.gap)
    assert gaps[-1] < gaps[0] / (10 if options == "plain" else 1)


@pytest.mark.filterwarnings("ignore::lassors.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_dual_point_that_is_nearly_optimal_does_not_vouch_for_poor_coefficients(seed):
    """The dual point is projected off the unpenalized column, which moves only two rows."""
    factors = np.r_[0, np.ones(P - 1)]
    case = make_quantile_case(
        n=20, seed=seed, penalty_factor=factors, fit_intercept=False, l1_ratio=0.1
    )
    case.X[2:, 0] = 0
    least = fit(case).objective
    for most in range(1, 7):
        cut = fit(case, max_iter=most)
        assert cut.objective - cut.gap <= least + 1e-12


def test_a_concave_fit_that_is_cut_short_does_not_claim_to_be_stationary():
    case = make_quantile_case(**PENALTIES["mcp"])
    with pytest.warns(lassors.ConvergenceWarning):
        result = fit(case, max_iter=3)
    assert assert_true(case, result) > 1e-4


@pytest.mark.parametrize("penalty", ["lasso", "groups"])
def test_relax_refits_under_the_same_loss(penalty):
    case = make_quantile_case(**PENALTIES[penalty])
    plain, half, refit = (fit(case, 0.08, relax=share) for share in (0, 0.5, 1))
    assert 0 < len(plain.support) < P
    on_support = case.on_support(plain)
    coef, intercept = on_support.convex_solution(on_support.tangent_at(plain.coef, 0.0))
    assert_allclose(np.r_[refit.coef, refit.intercept], np.r_[coef, intercept], atol=1e-7)
    assert_allclose(half.coef, (plain.coef + refit.coef) / 2, atol=1e-12)


def test_the_grid_starts_where_a_coefficient_first_moves():
    for factors in (None, np.r_[0, np.ones(P - 1)]):
        case = make_quantile_case(n=61, penalty_factor=factors)
        path = lassors.fit_path(case.X, case.y, alphas=2, eps=0.999, **case.options)
        penalized = path.coef[:, factors is not None :]
        assert not penalized[0].any()
        assert penalized[1].any()


def test_a_solution_is_a_vertex():
    case = make_quantile_case(n=201, p=20)
    result = fit(case)
    assert 0 < len(result.support) < 20
    on_fit = np.abs(case.y - result.predict(case.X)) < 1e-13
    assert on_fit.sum() == len(result.support) + 1


@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: type(solver).__name__)
def test_a_published_solver_refuses_it_by_name(solver):
    with pytest.raises(ValueError, match="loss='quantile'"):
        fit(make_quantile_case(), solver=solver)


def test_sparse_columns_are_the_dense_ones():
    X = np.random.default_rng(1).poisson(0.03, (150, 400)) * 1.0
    case = QuantileCase(X, X[:, :40].sum(axis=1) + np.sin(np.arange(150)), l1_ratio=0.2)
    with counted() as work:
        result = lassors.fit(store(X, "sparse"), case.y, 0.004, **case.options)
    assert "interior_point" in work.routes
    assert len(result.support) > 150
    assert_exact(case, result)


def test_overlapping_groups_are_groups_on_repeated_columns():
    case, groups = make_quantile_case(), {"a": [0, 1, 2], "b": [2, 3, 4], "c": [4, 5, 6, 7]}
    result = lassors.fit(
        case.X, case.y, ALPHA, loss="quantile", quantile=0.3, overlapping_groups=groups
    )
    labels = np.repeat(range(3), [3, 3, 4])
    repeated = case.but(X=case.X[:, np.concatenate(list(groups.values()))], feature_groups=labels)
    solution = repeated.convex_solution(repeated.tangent_at(np.zeros(10), ALPHA))
    assert result.objective == pytest.approx(repeated.objective(*solution, ALPHA), rel=1e-8)
    assert "a" in result.active_groups
