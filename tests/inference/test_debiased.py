"""The debiased Lasso against its formulas, with scikit-learn's Lasso, and its promises."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.linear_model import lars_path

import lassors
from lassors._inference import nodewise


def wide(n=60, p=90, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    return X, X[:, 0] - X[:, 1] + rng.standard_normal(n)


def debiased(X, y, *features, **options):
    return lassors.infer(X, y, *features, method="debiased", **options)


def direction(X, j, h, controls):
    """By least angle regression, on the grid of alphas and with the ends that the docs give."""
    n, p = X.shape
    roots = np.sqrt(h / h.sum())
    scaled = roots[:, None] * (X - roots**2 @ X)
    scaled /= np.linalg.norm(scaled, axis=0)
    basis = np.linalg.qr(scaled[:, [k for k in controls if k != j]])[0]
    scaled -= basis @ (basis.T @ scaled)
    others, x = np.delete(scaled, [j, *controls], axis=1), scaled[:, j]
    knots, _, coefs = lars_path(others, x, method="lasso")
    rate, last, over = 0.25 * np.sqrt(2 * np.log(p - len(controls)) / n), x, np.inf
    for alpha in knots[0] * 0.7 ** np.arange(50):
        coef = np.array([np.interp(-alpha, -knots, line) for line in coefs])
        if np.count_nonzero(coef) + basis.shape[1] > len(controls) + (n - len(controls)) // 2:
            break
        z = x - others @ coef
        excess = n * alpha - rate * np.linalg.norm(z)
        if excess < 0:
            return (z + excess / (excess - over) * (last - z)) / roots
        last, over = z, excess
    return last / roots


@pytest.mark.parametrize(
    ("loss", "shape", "controls", "robust"),
    [
        ("squared", (60, 90), [], False),
        ("squared", (60, 90), [1, 7], True),
        ("logistic", (120, 40), [], False),
        ("squared", (340, 360), [7], False),  # the engine, on a sketch
        ("logistic", (400, 30), [7], True),  # the engine, on one Gram matrix
    ],
)
def test_it_follows_its_formulas(loss, shape, controls, robust):
    (X, y), n = wide(*shape), shape[0]
    factors = np.ones(shape[1])
    factors[controls] = 0
    options = {"loss": loss, "penalty_factor": factors}
    y = y if loss == "squared" else 1.0 * (y > 0)
    cv = lassors.fit_cv(X, y, standardize=True, patience=10, **options)
    fit = cv.one_se if loss == "squared" else cv.best
    mean = fit.predict(X) if loss == "squared" else expit(fit.decision_function(X))
    u, h = y - mean, np.ones(n) if loss == "squared" else mean * (1 - mean)
    odds = brentq(lambda g: (1 - 1 / (1 + g * h)).sum() - len(fit.support) - 1, 0, 1e6, xtol=1e-14)
    left = (h / (1 + odds * h)).sum() / h.sum()
    found = debiased(X, y, [1, 5], robust=robust, **options)
    for j, estimate, se in zip([1, 5], found.estimate, found.se, strict=True):
        z = direction(X, j, h, controls)
        slope, noise = left * (z * h) @ X[:, j], u @ u / n if loss == "squared" else 1.0
        variance = z**2 @ (u**2 if robust else noise * h)
        assert estimate == pytest.approx(fit.coef[j] + z @ u / slope, rel=1e-6)
        assert se == pytest.approx(np.sqrt(variance) / slope, rel=1e-6)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_homotopy_and_the_engine_agree(fit_intercept):
    """Rows without weight make X too tall for the homotopy, and change nothing else."""
    X, y = wide(40, 150)
    X[:, 9], X[:, 11] = X[:, 8], 2.0
    options = {
        "features": range(8),
        "fit_intercept": fit_intercept,
        "penalty_factor": 1.0 * (np.arange(150) != 3),
    }
    rows = np.arange(400) % 40
    padded = debiased(X[rows], y[rows], sample_weight=np.arange(400) < 40, **options)
    found = debiased(X, y, **options)
    np.testing.assert_allclose([found.estimate, found.se], [padded.estimate, padded.se], rtol=1e-5)


@pytest.mark.parametrize("is_few", [True, False])
@pytest.mark.parametrize("kind", ["plain", "strata", "late"])
def test_cox_is_near_the_classical_answer_on_tall_data(kind, is_few, monkeypatch):
    """The first two columns follow the strata or the time of entry, which the metric must see."""
    monkeypatch.setattr(nodewise, "_EVENTS_A_COLUMN", 0 if is_few else np.inf)
    rng = np.random.default_rng(1)
    strata, start = rng.integers(0, 5, 600), rng.uniform(0, 2, 600)
    X = rng.standard_normal((600, 6)) + rng.standard_normal((600, 1))
    X[:, :2] += {"plain": 0 * start, "strata": strata, "late": 3 * start}[kind][:, None]
    wait, event = rng.exponential(np.exp(0.4 * (X[:, 1] - X[:, 0]))), rng.random(600) < 0.7
    y = np.column_stack([start, start + wait, event] if kind == "late" else [wait, event])
    options = {"loss": "cox", "strata": strata if kind == "strata" else None}
    found, exact = debiased(X, y, **options), lassors.infer(X, y, method="classical", **options)
    assert np.abs((found.estimate - exact.estimate) / exact.se).max() < 0.5
    np.testing.assert_allclose(found.se, exact.se, rtol=0.15)


@pytest.mark.parametrize("n", [60, 340])
@pytest.mark.parametrize("loss", ["squared", "cox"])
def test_a_column_that_others_determine_is_nan(n, loss):
    X, y = wide(n, 70)
    X[:, 3], X[:, 4], X[:, 6] = -2 * X[:, 0], 7.0, np.arange(n) % 2
    options = {"loss": loss, "strata": X[:, 6] if loss == "cox" else None}
    y = np.column_stack([y, np.ones(n)]) if loss == "cox" else y
    with pytest.warns(UserWarning, match="'x0', 'x3', 'x4'.* are not identified"):
        found = debiased(X, y, range(7), **options)
    assert np.flatnonzero(np.isnan(found.p_value)).tolist() == [0, 3, 4, *[6] * (loss == "cox")]


def test_clusters_of_copies_count_as_single_rows():
    X, y = wide(80, 30)
    rows = np.arange(320) % 80
    single, copied = debiased(X, y, robust=True), debiased(X[rows], y[rows], clusters=rows)
    assert np.median(copied.se / single.se) == pytest.approx(1, abs=0.15)
    assert np.median(debiased(X[rows], y[rows], robust=True).se / single.se) < 0.65


def test_probabilities_meet_each_groups_total():
    log_odds, groups = np.linspace(-3, 3, 9), np.arange(9) % 3
    found = nodewise.odds_to_totals(log_odds, np.full(9, 2.0), groups, np.array([0.0, 1.5, 6.0]))
    np.testing.assert_allclose(np.bincount(groups, 2 * found), [0, 1.5, 6])
    np.testing.assert_allclose(np.diff(np.log(found[1::3] / (1 - found[1::3]))), 2.25)


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples/reproduce")
    return importlib.import_module("intervals")


@pytest.mark.parametrize("outcome", ["normal", "unequal", "logistic", "poisson", "cox"])
def test_intervals_cover(study, outcome):
    """A small version of the study in the docs. The Lasso's own coefficients would cover none."""
    design = study.Design(study.neighbours(100, 120, 0.5), getattr(study, outcome), largest=0.8)
    nonzero, zero, *lengths = study.coverage(design, replicates=12)
    assert nonzero > 0.83
    assert 0.92 < zero < 0.995
    assert max(lengths) < 1.5


def test_pure_noise_seldom_gives_a_finding(study):
    design = study.Design(study.neighbours(50, 80, 0.5), study.normal, n_true=0)
    holm, stable, bound = study.false_findings(design, replicates=15)
    assert holm <= 2 / 15
    assert stable <= bound <= 1
