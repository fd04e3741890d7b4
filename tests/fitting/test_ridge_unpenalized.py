"""A ridge path keeps its route where some columns are unpenalized."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import lassors
from oracles import assert_optimal, assert_truthful, make_case
from work import counted

FREE = [0, 7, 40]
ROUTES = {
    "moments": ("lanczos", 2000, 80, np.asarray),
    "columns": ("lanczos", 90, 300, sparse.csc_array),
    "rows": ("lanczos_in_rows", 60, 300, np.asarray),
}


def ridge_case(loss, n, p, **options):
    rng = np.random.default_rng(2)
    factors = rng.uniform(0.5, 2, p)
    factors[FREE] = 0
    options |= {"penalty_factor": factors, "sample_weight": rng.uniform(0.2, 2, n)}
    return make_case(loss, n=n, p=p, l1_ratio=0, **options)


def follow(case, store=np.asarray, **grid):
    with counted() as work:
        path = lassors.fit_path(store(case.X), case.y, **grid, **case.options)
    return path, work


def least_squares(case, alpha):
    """The minimizer, by the SVD of X over the root of the ridge term."""
    roots = np.sqrt(case.sample_weight / case.sample_weight.sum())
    ridges = np.diag(np.sqrt(alpha * case.penalty_factor) * case.scales)
    ones = np.r_[case.fit_intercept * roots, np.zeros(len(ridges))]
    stacked = np.column_stack([np.vstack([roots[:, None] * case.X, ridges]), ones])
    solution = np.linalg.lstsq(stacked, np.r_[roots * case.y, np.zeros(len(ridges))], rcond=1e-13)[
        0
    ]
    return solution[:-1], solution[-1]


def assert_true_gaps(case, path):
    for fit in path[0], path[len(path) // 2], path[-1]:
        assert_optimal(
            case, fit, optimum=case.objective(*least_squares(case, fit.alpha), fit.alpha)
        )


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("name", ROUTES)
def test_the_squared_loss_projects_them_out(name, plain):
    route, n, p, store = ROUTES[name]
    case = ridge_case("squared", n, p, fit_intercept=not plain, standardize=not plain)
    alphas = np.geomspace(100, 0.01, 30)
    path, work = follow(case, store, alphas=alphas)
    _, usual = follow(case.but(penalty_factor=None), store, alphas=alphas)
    assert route in work.routes
    assert work["reads"] <= 2 * usual["reads"]
    assert_true_gaps(case, path)
    assert_allclose(path[-1].coef, least_squares(case, 0.01)[0], atol=1e-3)


@pytest.mark.parametrize("distance", [1e-1, 3e-3, 1e-5, 0])
@pytest.mark.parametrize("twin", [FREE[1], 1])
@pytest.mark.parametrize("name", ROUTES)
def test_gaps_stay_true_beside_a_near_copy(name, twin, distance):
    _, n, p, store = ROUTES[name]
    case = ridge_case("squared", n, p)
    X = case.X.copy()
    X[:, twin] = X[:, FREE[0]] + distance * X[:, twin]
    case = case.but(X=X)
    assert_true_gaps(case, follow(case, store, alphas=np.geomspace(100, 1e-4, 7))[0])


@pytest.mark.parametrize("seed", range(4))
def test_gaps_stay_true_where_the_penalized_columns_span_a_near_copy(seed):
    """Moving onto the two unpenalized columns changes no prediction, and sheds some penalty."""
    rng, n = np.random.default_rng(seed), 60
    spanning = np.linalg.svd(rng.normal(size=(n, n)))[0][:, 1:] * rng.uniform(10, 25, n - 1)
    first = rng.normal(size=n)
    X = np.c_[spanning, first, first + 1e-5 * rng.normal(size=n)]
    factors = np.r_[np.ones(n - 1), 0, 0]
    case = ridge_case("squared", n, n + 1).but(X=X, penalty_factor=factors)
    for fit in follow(case, alphas=np.geomspace(100, 1e-4, 7))[0]:
        optimum = case.objective(*least_squares(case, fit.alpha), fit.alpha)
        assert fit.objective - optimum <= fit.gap + 1e-11


@pytest.mark.parametrize("has_copy", [False, True])
@pytest.mark.parametrize("loss", ["logistic", "poisson", "cox", "tweedie"])
def test_other_losses_carry_them_beside_the_rotated_columns(loss, has_copy):
    case = ridge_case(loss, 50, 400)
    if has_copy:
        case = case.but(X=case.X[:, np.r_[: FREE[1], FREE[0], FREE[1] + 1 : 400]])
    alphas = np.geomspace(100, 0.1, 30)
    path, work = follow(case, alphas=alphas)
    _, usual = follow(case.but(penalty_factor=None), alphas=alphas)
    assert "rotation" in work.routes
    assert work["reads"] <= 2 * usual["reads"]
    assert_truthful(case, path[0])
    assert_optimal(case, path[-1])


def test_a_factor_of_zero_costs_no_more_than_a_small_one_on_near_copies():
    case = make_case("tweedie", n=150, p=20, l1_ratio=0)
    noise = np.random.default_rng(0).normal(size=(150, 1000))
    case, reads = case.but(X=np.tile(case.X, 50) + 1e-3 * noise), []
    for factor in 1e-3, 0:
        one = case.but(penalty_factor=np.r_[factor, factor, np.ones(998)])
        with counted() as work:
            fit = lassors.fit(one.X, one.y, 0.01, **one.options)
        assert fit.converged
        assert_truthful(one, fit)
        reads.append(work["reads"])
    assert reads[1] <= 1.5 * reads[0]
