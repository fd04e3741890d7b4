"""Genotypes and stacks, on every set of kernels, against cvxpy and NumPy on their plain arrays."""

from functools import cache

import numpy as np
import pytest

import lassors
from block_oracles import MODELS, interleaved, make_block_case, offset_for
from calls import assembled
from oracles import ALL_LOSSES, AMOUNTS, assert_optimal, assert_truthful, in_form, make_case

pytestmark = pytest.mark.usefixtures("simd_level")
each_kind = pytest.mark.parametrize("kind", ["genotypes", "stack"])

CELLS = [(loss, "single") for loss in (*ALL_LOSSES, *AMOUNTS)]
CELLS += [(model, "groups") for model in dict.fromkeys(MODELS)]
CELLS += [(model, "joint") for model in ("responses", "multinomial")]


def make(model, blocks, n, p):
    if blocks == "single":
        case = make_case(model, n=n, p=p)
    else:
        groups = interleaved(p) if blocks == "groups" else None
        case = make_block_case(model, n=n, p=p, feature_groups=groups, joint=blocks == "joint")
    return in_form(case, "late_strata") if model == "cox" else case


def with_everything(case):
    (n, p), rng = case.X.shape, np.random.default_rng(1)
    offset = offset_for(case) if hasattr(case, "n_outputs") else rng.normal(size=n) / 2
    factors = np.r_[1, 1, 1, 0, np.inf, rng.uniform(0.7, 1.4, p - 5)]
    given = {"sample_weight": rng.integers(0, 4, n), "offset": offset, "penalty_factor": factors}
    return case.but(standardize=True, l1_ratio=0.8, **given)


@cache
def cell(model, blocks, kind):
    """The two kinds take turns with the options."""
    case = make(model, blocks, 61, 9)
    X, plain = assembled(kind, case.X)
    case = case.but(X=plain)
    if (CELLS.index((model, blocks)) + (kind == "stack")) % 2:
        case = with_everything(case)
    alpha = 0.15 * case.alpha_scale
    return case, X, alpha, case.optimum(alpha)


@each_kind
@pytest.mark.parametrize(("model", "blocks"), CELLS)
def test_cell(model, blocks, kind):
    case, X, alpha, optimum = cell(model, blocks, kind)
    fit = lassors.fit(X, case.y, alpha, **case.options)
    assert len(fit.support) > 1
    assert_optimal(case, fit, optimum=optimum)
    path = lassors.fit_path(X, case.y, alphas=[4 * alpha, alpha], **case.options)
    assert_optimal(case, path[-1], optimum=optimum)


@cache
def wide_cell(model, blocks, kind):
    case = make(model, blocks, 131, 700)
    X, plain = assembled(kind, case.X)
    case = with_everything(case.but(X=plain))
    settings = {"alphas": 8, "eps": 0.3, "tol": 1e-10, **case.options}
    return case, X, settings, lassors.fit_path(plain, case.y, **settings)


@each_kind
@pytest.mark.parametrize(("model", "blocks"), CELLS)
def test_a_wide_path_that_screens_its_columns(model, blocks, kind):
    case, X, settings, expected = wide_cell(model, blocks, kind)
    path = lassors.fit_path(X, case.y, **settings)
    assert path.converged.all()
    assert 3 < path.n_nonzero[-1] < 600
    np.testing.assert_allclose(path.alphas, expected.alphas, rtol=1e-7)
    np.testing.assert_allclose(path.objective, expected.objective, rtol=1e-7)
    assert_truthful(case, path[-1])


@each_kind
@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.0}, {"penalty": "scad"}], ids=str)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_cross_validation_of_tall_data(loss, options, kind):
    case = make_case(loss, n=2103, p=21)
    X, plain = assembled(kind, case.X)
    settings = {"loss": loss, "alphas": 10, "cv": 3, "tol": 1e-10, **options}
    ours, expected = (lassors.fit_cv(one, case.y, **settings) for one in (X, plain))
    np.testing.assert_allclose(ours.scores, expected.scores, rtol=1e-4)
    np.testing.assert_allclose(ours.path.coef, expected.path.coef, atol=1e-4)
