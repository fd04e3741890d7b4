"""One more option, or one cold fit, costs a bounded multiple of its neighbour's counted work."""

import numpy as np
import pytest
from scipy import ndimage, signal, sparse

import lassors
from block_oracles import block_case, draw_y
from oracles import assert_truthful, case_of, draw_response
from work import counted


def text(loss, n=1000, p=12_000, **options):
    """Rows of 60 words by Zipf's law, scaled to a norm of 1."""
    rng, shares = np.random.default_rng(0), 1 / np.arange(5, p + 5)
    X = 1.0 * rng.multinomial(60, shares / shares.sum(), n)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    signal = X[:, :2000] @ rng.normal(size=min(p, 2000))
    return case_of(X, draw_response(rng, loss, 3 * signal / signal.std()), loss, **options)


@pytest.mark.parametrize(("loss", "reads_an_entry"), [("logistic", 600), ("poisson", 2400)])
def test_a_slight_ridge_on_text_takes_a_bounded_number_of_passes(loss, reads_an_entry):
    case = text(loss, l1_ratio=0.0)
    X, alpha = sparse.csc_array(case.X), 1e-5
    with counted() as work:
        fit = lassors.fit(X, case.y, alpha, **case.options)
    assert work.routes == {"quasi_newton"}
    assert work["reads"] < reads_an_entry * X.nnz
    assert fit.converged
    assert_truthful(case, fit)
    close = lassors.fit(X, case.y, alpha, tol=1e-13, **case.options)
    assert fit.objective - case.lower_bound(close.coef, close.intercept, alpha) <= fit.gap + 1e-10


@pytest.mark.parametrize("loss", ["logistic", "gamma", "huber", "cox"])
@pytest.mark.parametrize("is_free", [True, False])
def test_a_ridge_path_on_text_keeps_its_route_beside_other_options(loss, is_free):
    """With an intercept and two unpenalized columns, or with nothing unpenalized."""
    rng, n, p = np.random.default_rng(1), 1100, 2500
    factors = np.r_[np.inf, np.zeros(2 * is_free), rng.uniform(0.5, 2, p)][:p]
    weights = rng.integers(3, size=n) * 1.0
    case = text(loss, n, p, l1_ratio=0.0, penalty_factor=factors, sample_weight=weights)
    case = case.but(fit_intercept=is_free or loss == "cox")
    with counted() as work:
        path = lassors.fit_path(
            sparse.csc_array(case.X), case.y, alphas=np.geomspace(1, 1e-3, 6), **case.options
        )
    assert "quasi_newton" in work.routes
    assert work["screens"] == 0
    assert path.converged.all()
    assert not path[-1].coef[0]
    for fit in (path[0], path[-1]):
        assert_truthful(case, fit)


@pytest.mark.parametrize("is_plain", [True, False])
def test_ridge_for_classes_on_text_takes_a_bounded_number_of_passes(is_plain):
    rng, X = np.random.default_rng(2), text("squared", 300, 900).X
    eta = X[:, :200] @ rng.normal(size=(200, 5))
    options = {
        "penalty_factor": np.r_[np.inf, 0, 0, rng.uniform(0.5, 2, 897)],
        "sample_weight": rng.uniform(0.2, 2, 300),
        "offset": 0.3 * rng.normal(size=(300, 5)),
    }
    y = draw_y(rng, "multinomial", eta / eta.std(axis=0))
    case = block_case(X, y, "multinomial", l1_ratio=0.0, **({} if is_plain else options))
    stored, alphas = sparse.csc_array(X), [1e-1, 1e-2, 1e-3, 1e-4]
    with counted() as work:
        path = lassors.fit_path(stored, case.y, alphas=alphas, **case.options)
    assert "quasi_newton" in work.routes
    assert "all_columns" not in work.routes
    assert work["reads"] < 2000 * stored.nnz
    assert path.converged.all()
    assert_truthful(case, path[-1])
    close = lassors.fit(X, case.y, alphas[-1], tol=1e-13, **case.options)
    assert 0 <= path[-1].objective - close.objective <= path[-1].gap


def test_ridge_for_many_responses_on_text_costs_no_more_for_each():
    rng, X = np.random.default_rng(2), sparse.csc_array(text("squared", 200, 600).X)
    reads = []
    for count in (8, 64):
        Y = X[:, :50] @ rng.normal(size=(50, count)) + rng.normal(size=(200, count))
        with counted() as work:
            path = lassors.fit_path(X, Y, alphas=[1e-2, 1e-3], l1_ratio=0)
        assert path.converged.all()
        reads.append(work["reads"] / count)
    assert reads[1] < 1.5 * reads[0]


@pytest.mark.parametrize("is_warm", [False, True])
def test_columns_in_large_units_beside_text_cost_a_ridge_fit_few_more_steps(is_warm):
    plain = text("logistic", 1100, 6500, l1_ratio=0.0)
    amounts = np.random.default_rng(3).lognormal(size=(1100, 6)) * np.geomspace(1, 1e5, 6)
    steps = []
    for case in (plain, plain.but(X=np.c_[amounts, plain.X[:, 6:]])):
        X = sparse.csc_array(case.X)
        start = lassors.fit(X, case.y, 1e-4, **case.options).coef if is_warm else None
        with counted() as work:
            fit = lassors.fit(X, case.y, 1e-5, coef_init=start, **case.options)
        assert work.routes == {"quasi_newton"}
        assert fit.converged
        assert_truthful(case, fit)
        steps.append(work["newton_steps"])
    assert steps[1] < 1.5 * steps[0]


@pytest.mark.parametrize("alphas", [[1e-2] * 16 + [1e-3], np.geomspace(1e16, 1e-3, 20)])
def test_ridge_fits_that_differ_by_rounding_do_not_mislead_the_next(alphas):
    case = text("logistic", 1100, 2500, l1_ratio=0.0, offset=np.linspace(-3, 3, 1100))
    with counted() as work:
        path = lassors.fit_path(sparse.csc_array(case.X), case.y, alphas=alphas, **case.options)
    assert "quasi_newton" in work.routes
    assert path.converged.all()
    for fit in (path[5], path[-1]):
        assert_truthful(case, fit)


@pytest.mark.parametrize(("rho", "needs_factor"), [(0.0, False), (0.999, True)])
def test_one_ridge_fit_on_many_dense_columns_is_factored_only_if_it_must_be(rho, needs_factor):
    rng = np.random.default_rng(0)
    X = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(3000, 700)), axis=1)
    case = case_of(X, draw_response(rng, "logistic", X[:, 0] - X[:, 400]), "logistic", l1_ratio=0.0)
    with counted() as work:
        fit = lassors.fit(X, case.y, 1e-7, **case.options)
    assert "quasi_newton" in work.routes
    assert (work["factorizations"] > 0) == needs_factor
    assert fit.converged
    assert_truthful(case, fit)


def test_classes_on_factors_cost_a_bounded_multiple_of_two():
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(count)[rng.integers(count, size=2500)] for count in (8, 20, 70)])
    eta = X[:, :30] @ rng.normal(size=(30, 3))
    case = block_case(X, draw_y(rng, "multinomial", eta / eta.std(axis=0)), "multinomial")
    with counted() as classes:
        path = lassors.fit_path(sparse.csc_array(X), case.y, **case.options)
    with counted() as two:
        lassors.fit_path(sparse.csc_array(X), case.y == case.y[0], loss="logistic")
    assert path.converged.all()
    assert_truthful(case, path[-1])
    assert "projected" not in classes.routes
    assert classes["reads"] < 6 * two["reads"]


@pytest.mark.parametrize(
    "options", [{}, {"l1_ratio": 0.9}, {"feature_groups": np.arange(300) // 3}]
)
def test_joint_responses_on_smooth_columns_take_a_bounded_number_of_passes(options):
    rng = np.random.default_rng(0)
    X = ndimage.gaussian_filter1d(rng.normal(size=(60, 300)), 8, axis=1)
    Y = X[:, ::30] @ rng.normal(size=(10, 12)) / X.std() + rng.normal(size=(60, 12))
    case = block_case(X, Y, "responses", **options)
    with counted() as work:
        path = lassors.fit_path(X, Y, alphas=30, eps=0.01, **case.options)
    assert path.converged.all()
    assert_truthful(case, path[-1])
    assert work["reads"] < 8000 * X.size


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_unpenalized_levels_cost_about_what_penalized_ones_do(loss):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(count)[rng.integers(count, size=12_000)] for count in (8, 40, 180)])
    case = case_of(X, draw_response(rng, loss, X @ rng.normal(size=228) / 2), loss)
    reads = []
    for one in (case, case.but(penalty_factor=np.r_[0, 0, np.ones(226)])):
        with counted() as work:
            path = lassors.fit_path(sparse.csc_array(X), one.y, **one.options)
        assert path.converged.all()
        assert_truthful(one, path[-1])
        reads.append(work["reads"])
    assert reads[1] < 2 * reads[0]


def test_one_cold_fit_on_text_costs_less_than_the_path_to_it():
    case = text("logistic", n=4000, p=5000)
    X = sparse.csc_array(case.X)
    with counted() as along:
        path = lassors.fit_path(X, case.y, eps=2e-3, **case.options)
    with counted() as cold:
        fit = lassors.fit(X, case.y, path.alphas[-1], **case.options)
    assert fit.converged
    assert_truthful(case, fit)
    assert abs(fit.objective - path.objective[-1]) <= max(fit.gap, path.gap[-1])
    assert cold["reads"] < along["reads"]


def test_an_elastic_net_with_more_nonzeros_than_rows_leaves_the_factor():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 2500))
    case = case_of(X, X[:, :20].sum(axis=1) + rng.normal(size=120), "squared", l1_ratio=0.05)
    with counted() as work:
        path = lassors.fit_path(X, case.y, **case.options)
    assert path.n_nonzero[-1] > 4 * len(X)
    assert "single_precision" in work.routes
    assert path.converged.all()
    assert_truthful(case, path[-1])


@pytest.mark.parametrize("model", ["squared", "logistic"])
def test_products_in_single_precision_do_not_limit_the_tolerance(model):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 1500))
    y = draw_y(rng, model, X[:, :40] @ rng.normal(size=(40, 3)) / 6)
    case = block_case(X, y, model, feature_groups=np.arange(1500) // 5)
    with counted() as work:
        path = lassors.fit_path(X, case.y, alphas=8, eps=0.05, tol=1e-13, **case.options)
    assert "single_precision" in work.routes
    assert path.converged.all()
    assert_truthful(case, path[-1], tol=1e-13)
    assert case.kkt(path[-1].coef, path[-1].intercept, path.alphas[-1]) < 1e-11
