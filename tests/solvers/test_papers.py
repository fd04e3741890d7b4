"""The generators, and small seeded forms of the papers' results, through the scripts that
`make reproduce` runs."""

import importlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lassors
from lassors import datasets
from lassors.solvers import Apg, Hosky, Ista, Psna


@pytest.fixture
def script(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples/reproduce")
    monkeypatch.chdir(tmp_path)
    return importlib.import_module


@pytest.mark.parametrize(
    ("name", "near", "far"),
    [
        ("make_picasso", 0.75, 0.75),
        ("make_psna", 0.3, 0.09),
        ("make_psna_banded", 0.6 / 1.18, 0.09 / 1.18),
        ("make_apg", 0.9, 0.81),
        ("make_hosky", 0.1, 0.1),
    ],
)
def test_generators(name, near, far):
    make = partial(getattr(datasets, name), 20_000, 12, n_nonzero=6)
    X, y, coef = make()
    np.testing.assert_allclose(np.corrcoef(X.T)[5, 6:8], [near, far], atol=0.02)
    np.testing.assert_allclose(np.linalg.lstsq(X, y, rcond=None)[0], coef, atol=0.1)
    assert np.count_nonzero(coef) == 6
    assert np.array_equal(y, make(random_state=np.random.default_rng(0))[1])
    assert not np.array_equal(y, make(random_state=1)[1])
    with pytest.raises(ValueError, match="n_nonzero"):
        make(n_nonzero=13)


def test_picasso_recovers_the_support(script):
    scores = [script("picasso").replicate(seed, ("greedy",), p=3000)[0] for seed in range(20)]
    error, true, false, exact = np.mean(scores, axis=0)
    assert error <= 1.45
    assert true >= 17.55
    assert false <= 0.85
    assert exact >= 0.45


def test_the_shift_lessens_psnas_error(script):
    quarter, half, none = script("psna").cell(datasets.make_psna, 5)
    assert quarter[1] >= 0.8
    assert 0.009 <= quarter[3] <= 0.012
    assert half[1] >= 0.95
    assert half[3] <= 0.006
    assert 0.016 <= none[3] <= 0.020


def hard_designs():
    wide = partial(datasets.make_psna, 200, 1000, n_nonzero=10)
    X, y, coef = wide()
    yield X, y
    yield np.column_stack([X, X[:, coef != 0]]), y
    yield wide(rho=0.9)[:2]
    yield datasets.make_picasso(200, 1000, n_nonzero=10, noise=0.2)[:2]
    for seed in range(5):
        tall = {"n": 100, "p": 30, "n_nonzero": 5, "noise": 1, "random_state": seed}
        yield datasets.make_psna(rho=0.9, **tall)[:2]
        yield datasets.make_psna(rho=0.99, **tall)[:2]
        yield datasets.make_picasso(**tall)[:2]


def test_safeguarded_newton_converges_where_the_plain_step_fails():
    options = {"fit_intercept": False, "solver": Psna(), "tol": 0}
    for X, y in hard_designs():
        top = np.abs(X.T @ y).max() / len(y)
        fits = list(lassors.fit_path(X, y, eps=1e-3, max_features=100, **options))
        # A start next to 0 is as cold as 0, and goes without the path from alpha_max.
        start = 1e-9 * fits[1].coef
        fits += [lassors.fit(X, y, s * top, coef_init=start, **options) for s in (0.1, 0.05, 0.01)]
        for fit in fits:
            gradient = X.T @ (X @ fit.coef - y) / len(y)
            residue = np.abs(gradient + fit.alpha * np.sign(fit.coef)) - fit.alpha * (fit.coef == 0)
            assert residue.max() <= 1e-8 * fit.alpha


def test_homotopy_keeps_apg_sparse_and_ahead(script):
    steps = []
    for seed in range(2):
        X, y, _ = datasets.make_apg(250, 1250, n_nonzero=25, random_state=seed)
        run = partial(script("common").traced, X, y, 1e-3, tol=1e-9)
        apg, cold = run(Apg()), run(Apg(homotopy=False), max_iter=5)
        assert apg.converged
        assert apg.n_iter <= 1000
        assert apg.trace["n_nonzero"].max() < 250 < cold.trace["n_nonzero"].max()
        steps.append([apg.n_iter, run(Ista(homotopy=True)).n_iter])
    accelerated, plain = np.sum(steps, axis=0)
    assert accelerated <= plain / 2


def test_apg_tunes_mu_on_log_sum_exp(script):
    result = script("apg").log_sum_exp(200, terms=2500, unknowns=50)
    assert result.success
    assert result.nit <= 450
    assert round(result.mu, 9) in (0.02, 0.2, 2)


@pytest.mark.parametrize(
    ("name", "p", "most"),
    [("HOSKY", 20, 15), ("HOSKY, scale-free", 20, 15), ("HOSKY, scale-free", 80, 60)],
)
def test_hosky_warms_up(script, name, p, most):
    hosky = script("hosky")
    cases = [hosky.Instance(1, p, seed) for seed in range(20)]
    assert np.median([case.steps_to(0.005, hosky.METHODS[name], 100) for case in cases]) <= most


@pytest.mark.parametrize("p", [20, 80])
def test_the_ridge_start_is_close_and_stationary(script, p):
    case = script("hosky").Instance(1, p, 0)
    fit = case.run(Hosky(variant="paper", start="ridge", t0=3, rescale=False), 1)
    assert fit.objective - case.optimum <= 0.005
    assert np.abs(fit.coef).max() <= 3
    slope = (np.log(4) / 3) ** 2 * 2 * fit.coef / 9
    assert np.abs(case.X.T @ (case.X @ fit.coef - case.y) / 50 + 1e-3 * slope).max() <= 1e-10


def test_scale_free_hosky_does_not_depend_on_units(script):
    X, y, _ = datasets.make_hosky(p=80)
    traced = script("common").traced
    objectives = [
        traced(X, unit * y, unit * 1e-3, Hosky(), max_iter=200).trace["objective"] / unit**2
        for unit in (1, 1e3, 1e-3)
    ]
    np.testing.assert_allclose(objectives[1:], [objectives[0]] * 2, rtol=1e-8)


def test_deblurring_sharpens_the_picture(script):
    deblur = script("deblur")
    X, blurred, truth = deblur.problem(32)
    for name in ("FISTA", "HOSKY"):
        fit = deblur.traced(X, blurred.ravel(), 1e-4 / 32**2, deblur.METHODS[name][0], max_iter=200)
        picture = deblur.inverse_haar(fit.coef.reshape(32, 32))
        assert deblur.psnr(picture, truth) > deblur.psnr(blurred, truth) + 3
