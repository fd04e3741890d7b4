"""Medium problems over every option converge, and their gaps are true.

`make soak` runs hundreds, by setting LASSORS_MEDIUM_CASES. LASSORS_SEED picks other problems.
"""

import os

import numpy as np
import pytest

import lassors
import medium
from block_oracles import block_case, draw_y
from oracles import assert_truthful

CASES = int(os.environ.get("LASSORS_MEDIUM_CASES", 12))
FIRST = 100_000 * int(os.environ.get("LASSORS_SEED", 0))
# A certificate that fails at the aim that suits most blocks; a concave penalty beside bounds of 0.
HARD = (100_050, 100_122, 100_237)


def assert_gap_is_true(case, X, fit):
    """No rival is better by more than the gap, where NumPy finds that rival stationary."""
    rival = lassors.fit(X, case.y, fit.alpha, tol=1e-11, coef_init=fit.coef, **case.options)
    point = rival.coef, rival.intercept, rival.alpha
    assert case.kkt(*point) < 1e-5
    assert fit.objective - case.objective(*point) <= fit.gap + 1e-12 * case.null_objective


@pytest.mark.parametrize("seed", sorted({*range(FIRST, FIRST + CASES), *HARD}))
def test_a_medium_problem_converges(seed):
    case, X, eps, relax, name = medium.draw(seed)
    path = lassors.fit_path(X, case.y, alphas=30, eps=eps, **case.options)
    assert path.converged.all(), name
    middle = path[len(path) // 2]
    cold = lassors.fit(X, case.y, middle.alpha, **case.options)
    for fit in (middle, path[-1], cold):
        assert fit.converged, name
        assert_truthful(case, fit)
        if case.penalty == "l1":
            assert_gap_is_true(case, X, fit)
    if relax:
        alphas = path.alphas[: len(path) // 3]
        plain, relaxed = (
            lassors.fit_path(X, case.y, alphas=alphas, relax=share, **case.options)
            for share in (0, relax)
        )
        assert relaxed.converged.all(), name
        assert (relaxed.deviance_ratio >= plain.deviance_ratio - 1e-9).all(), name


@pytest.mark.parametrize("model", ["responses", "multinomial", "squared", "logistic", "cox"])
def test_tight_bounds_converge_with_several_outputs_or_beside_a_group(model):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 100)) + rng.normal(size=(300, 1))
    y = draw_y(rng, model, X[:, :10] @ rng.normal(size=(10, 3)) / 2)
    limit, groups = np.full(100, 0.02), None
    if model not in ("responses", "multinomial"):
        limit[:4], groups = np.inf, np.maximum(np.arange(100), 3)
    case = block_case(X, y, model, joint=False, feature_groups=groups, bounds=(-limit, limit))
    path = lassors.fit_path(X, y, **case.options)
    assert path.converged.all()
    assert np.count_nonzero(np.abs(path.coef[-1]) == 0.02) > 20
    for fit in (path[len(path) // 2], path[-1]):
        assert_truthful(case, fit)
        assert_gap_is_true(case, X, fit)
