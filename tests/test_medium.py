"""Medium problems over every option converge, and their gaps are true.

`make soak` runs hundreds, by setting LASSORS_MEDIUM_CASES. LASSORS_SEED picks other problems.
"""

import os

import numpy as np
import pytest

import lassors
import medium
from block_oracles import block_case, draw_overlap, draw_y, repeated, with_overlap
from families import FAMILIES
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
    assert_converges(*medium.draw(seed))


@pytest.mark.parametrize("seed", range(FIRST, FIRST + max(CASES // 2, len(FAMILIES))))
def test_a_medium_problem_of_each_family_converges(seed):
    assert_converges(*medium.draw(seed, FAMILIES))


@pytest.mark.parametrize("seed", range(FIRST, FIRST + max(CASES // 4, 3)))
def test_a_medium_problem_converges_with_overlapping_groups(seed):
    plain, X, eps, _, name = medium.draw(seed, ("squared", "logistic", "poisson"))
    options = plain.options | {"penalty": "l1", "bounds": None}
    case = block_case(plain.X, plain.y, options.pop("loss"), **options)
    groups = draw_overlap(np.random.default_rng(seed), X.shape[1], 12)
    path = lassors.fit_path(X, case.y, alphas=20, eps=max(eps, 0.05), **with_overlap(case, groups))
    assert path.converged.all(), name
    copied = repeated(case, groups)[0]
    rival = lassors.fit(copied.X, case.y, path.alphas[-1], tol=1e-10, **copied.options)
    point = rival.coef, rival.intercept, rival.alpha
    assert copied.kkt(*point) < 1e-4
    excess = (path.objective[-1] - copied.objective(*point)) / copied.null_objective
    assert -1e-9 <= excess <= path.gap[-1] / copied.null_objective + 1e-12


def assert_converges(case, X, eps, relax, name):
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
