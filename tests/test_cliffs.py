"""One more option, or one cold fit, costs a bounded multiple of its neighbour's counted work."""

import numpy as np
import pytest
from scipy import sparse

import lassors
from oracles import assert_truthful, case_of, draw_response
from work import counted


def text(loss, n=1000, p=12_000, **options):
    """Rows of 60 words by Zipf's law, scaled to a norm of 1."""
    rng, shares = np.random.default_rng(0), 1 / np.arange(5, p + 5)
    X = 1.0 * rng.multinomial(60, shares / shares.sum(), n)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    signal = X[:, :2000] @ rng.normal(size=2000)
    return case_of(X, draw_response(rng, loss, 3 * signal / signal.std()), loss, **options)


@pytest.mark.parametrize(("loss", "reads_an_entry"), [("logistic", 2000), ("poisson", 8000)])
def test_a_slight_ridge_on_text_takes_a_bounded_number_of_passes(loss, reads_an_entry):
    case = text(loss, l1_ratio=0.0)
    X, alpha = sparse.csc_array(case.X), 1e-5
    with counted() as work:
        fit = lassors.fit(X, case.y, alpha, **case.options)
    assert {"projected", "by_rows"} <= work.routes
    assert work["reads"] < reads_an_entry * X.nnz
    assert fit.converged
    assert_truthful(case, fit)
    close = lassors.fit(X, case.y, alpha, tol=1e-13, **case.options)
    assert fit.objective - case.lower_bound(close.coef, close.intercept, alpha) <= fit.gap + 1e-10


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
