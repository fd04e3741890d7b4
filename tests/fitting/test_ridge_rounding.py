"""A ridge term bounds what rounding can hide in its columns, however nearly they repeat."""

import numpy as np
import pytest

import lassors

N, ALPHA = 200, 0.1
rng = np.random.default_rng(0)
REPEATED = rng.standard_normal((N, 12))[:, [0, 1, 2, *range(2, 11)]]
X = REPEATED + 1e-8 * np.outer(rng.standard_normal(N), np.arange(12) == 3)
Y = X[:, :3].sum(axis=1) + rng.standard_normal(N)
FACTORS = np.arange(12) >= 2
OPTIONS = {"l1_ratio": 0, "penalty_factor": FACTORS, "standardize": False}


@pytest.mark.parametrize("solver", ["auto", "picasso", "fista"])
def test_the_gap_beside_unpenalized_columns_is_small_and_true(solver):
    fit = lassors.fit(X, Y, ALPHA, solver=solver, **OPTIONS)
    x, y = X - X.mean(axis=0), Y - Y.mean()
    coef = np.linalg.solve(x.T @ x / N + ALPHA * np.diag(FACTORS), x.T @ y / N)
    least = (np.mean((y - x @ coef) ** 2) + ALPHA * FACTORS @ coef**2) / 2
    assert fit.converged
    assert -1e-14 < fit.objective - least <= fit.gap + 1e-14


@pytest.mark.parametrize(
    ("loss", "y"),
    [("cox", np.c_[np.exp(-Y), np.ones(N)]), ("multinomial", np.digitize(Y, [-1, 1]))],
)
def test_a_near_repeat_is_certified_as_an_exact_one_is(loss, y):
    near, exact = (lassors.fit(x, y, ALPHA, loss=loss, **OPTIONS) for x in (X, REPEATED))
    assert near.converged
    assert near.objective == pytest.approx(exact.objective, abs=1e-7)
