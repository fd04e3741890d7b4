"""The plan: which route runs on either side of each of its thresholds, and what is counted."""

import numpy as np
import pytest
from scipy import signal, sparse

import lassors
from block_oracles import block_case, draw_y
from oracles import assert_truthful
from work import counted


def neighbours(n, p, rho=0.5):
    noise = np.random.default_rng(0).normal(size=(n, p))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)


def levels(n, p):
    codes = np.random.default_rng(0).integers(p // 3, size=(3, n))
    return np.hstack([np.eye(p // 3)[one] for one in codes])


def words(n, p):
    shares = 1 / np.arange(10, p + 10)
    return 1.0 * np.random.default_rng(0).multinomial(20, shares / shares.sum(), n)


def solve(X, model="squared", group_size=None, alphas=20, eps=0.05, l1_ratio=1.0, **options):
    """The counts of a path, which must converge with a true report of its last fit."""
    rng = np.random.default_rng(1)
    eta = X[:, :40] @ rng.normal(size=(min(X.shape[1], 40), 3))
    groups = None if group_size is None else np.arange(X.shape[1]) // group_size
    y = draw_y(rng, model, eta / eta.std(axis=0))
    case = block_case(X, y, model, feature_groups=groups, l1_ratio=l1_ratio)
    stored = sparse.csc_array(X) if np.count_nonzero(X) < X.size / 4 else X
    with counted() as work:
        path = lassors.fit_path(stored, case.y, alphas=alphas, eps=eps, **case.options, **options)
    assert path.converged.all()
    assert_truthful(case, path[-1])
    return work


# A route, a problem that takes it, and a neighbour that does not.
SIDES = {
    "very_tall": ("moments", (neighbours, 4000, 200, {}), (neighbours, 3990, 200, {})),
    "few_columns": ("moments", (neighbours, 300, 100, {}), (neighbours, 300, 101, {})),
    "deep": (
        "moments",
        (neighbours, 300, 150, {"eps": 1e-3}),
        (neighbours, 300, 150, {"eps": 3e-3}),
    ),
    "all_at_once": ("all_columns", (neighbours, 40, 64, {}), (neighbours, 40, 65, {})),
    "tall": (
        "all_columns",
        (neighbours, 400, 100, {"model": "poisson", "eps": 1e-3}),
        (neighbours, 399, 100, {"model": "poisson", "eps": 1e-3}),
    ),
    "budget": (
        "sketch",
        (neighbours, 50, 4000, {}),
        (neighbours, 50, 4000, {"memory_budget": 150_000}),
    ),
    "shared_rows": (
        "shared_passes",
        (neighbours, 1000, 20, {"model": "logistic"}),
        (neighbours, 999, 20, {"model": "logistic"}),
    ),
    "shared_groups": (
        "shared_passes",
        (neighbours, 2000, 20, {"model": "logistic", "group_size": 4}),
        (neighbours, 2000, 20, {"model": "huber", "group_size": 4}),
    ),
    "sparse_gram": (
        "sparse_gram",
        (levels, 5000, 240, {"eps": 1e-3}),
        (levels, 4000, 240, {"eps": 1e-3}),
    ),
    "quasi_newton": (
        "quasi_newton",
        (levels, 3000, 900, {"model": "logistic", "l1_ratio": 0}),
        (levels, 18_000, 900, {"model": "logistic", "l1_ratio": 0}),
    ),
    "classes": (
        "factored",
        (neighbours, 200, 30, {"model": "multinomial"}),
        (neighbours, 200, 30, {"model": "multinomial", "group_size": 3}),
    ),
    "block_factor": (
        "block_factor",
        (lambda n, p: neighbours(n, p, 0.995), 300, 60, {"group_size": 3, "eps": 1e-3}),
        (lambda n, p: neighbours(n, p, 0.0), 3000, 240, {"group_size": 3}),
    ),
    "block_gram": (
        "block_gram",
        (neighbours, 400, 60, {"model": "responses"}),
        (neighbours, 10, 60, {"model": "responses"}),
    ),
    "single_precision": (
        "single_precision",
        (neighbours, 100, 4000, {"model": "responses", "group_size": 5}),
        (words, 100, 1500, {"model": "responses", "eps": 0.01}),
    ),
    "radial": (
        "radial",
        (neighbours, 200, 3000, {"group_size": 6}),
        (neighbours, 200, 3000, {"group_size": 2}),
    ),
    "lanes": (
        "lanes",
        (words, 500, 2000, {"model": "multinomial", "group_size": 3}),
        (words, 500, 2000, {"model": "logistic", "group_size": 3}),
    ),
}


@pytest.mark.parametrize("name", SIDES)
def test_a_route_runs_on_one_side_only(name):
    route, *sides = SIDES[name]
    ran = [route in solve(draw(n, p), **options).routes for draw, n, p, options in sides]
    assert ran == [True, False]


@pytest.mark.parametrize("model", ["squared", "logistic", "cox", "multinomial"])
def test_counts_do_not_depend_on_the_threads(model):
    one, two = (solve(neighbours(300, 2000), model, n_threads=count) for count in (1, 2))
    assert one.jobs == two.jobs
    assert one["reads"] > 300 * 2000
    assert one["screens"] > 0
    assert one["factorizations"] > 0
    assert (one["newton_steps"] > 0) == (model != "squared")


@pytest.mark.parametrize("l1_ratio", [1.0, 0.0])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_trace_does_not_change_the_method(loss, l1_ratio):
    X = neighbours(30, 3000)
    y, fits, routes = X[:, 0] + X[:, 9] > 0, [], []
    for trace in (False, True):
        with counted() as work:
            fits.append(lassors.fit(X, y, 0.05, loss=loss, l1_ratio=l1_ratio, trace=trace))
        routes.append(work.routes)
    assert routes[0] == routes[1]
    assert np.array_equal(fits[0].coef, fits[1].coef)
    assert fits[1].trace["objective"][-1] == pytest.approx(fits[1].objective)
