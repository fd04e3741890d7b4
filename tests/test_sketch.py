"""The 8-bit sketch never hides a column that violates the optimality conditions."""

import numpy as np
import pytest

import lassors
from oracles import Case, assert_truthful

ALPHA = 0.1
each_order = pytest.mark.parametrize("order", "CF")


def planted(columns, margins, rng):
    """A problem whose residual, at the solution on column 0, has these correlations over ALPHA.

    Columns with a positive margin must enter, however little, and the others may stay out.
    """
    n = len(columns)
    anchor, noise = rng.normal(size=(2, n))
    anchor = (anchor - anchor.mean()) / anchor.std()
    noise -= noise.mean() + anchor * (anchor @ noise) / n
    residual = ALPHA * anchor + noise
    wanted = ALPHA * (1 + margins) * rng.choice([-1, 1], len(margins))
    X = columns + np.outer(noise, (wanted - residual @ columns / n) / (noise @ noise / n))
    return np.column_stack([anchor, X]), 2 * anchor + residual


def plain(rng, n, p):
    return rng.normal(size=(n, p))


def one_outlier(rng, n, p):
    """The outlier sets the column's scale, and all else in it rounds to 0."""
    columns = rng.normal(size=(n, p))
    columns[rng.integers(n, size=p), np.arange(p)] = 1e3
    return columns


def large_mean(rng, n, p):
    return rng.normal(size=(n, p)) + 1e5


def halfway(rng, n, p):
    """Values midway between the levels of an 8-bit grid."""
    columns = (rng.integers(-100, 100, (n, p)) + 0.5) / 50
    columns[0], columns[1] = 127 / 50, -127 / 50
    return columns


@each_order
@pytest.mark.parametrize(
    ("columns", "unit"),
    [(plain, 1), (plain, 1e-100), (plain, 1e100), (one_outlier, 1), (large_mean, 1), (halfway, 1)],
)
def test_a_hair_over_the_threshold(columns, unit, order, simd_level):
    rng = np.random.default_rng(0)
    n, p = 80, 600
    margins = np.full(p, -0.02)
    margins[hidden := 456] = 1e-6
    X, y = planted(columns(rng, n, p), margins, rng)
    X = np.array(X * unit, order=order)
    alphas = ALPHA * unit * np.array([3, 1.5, 1])
    for fit in (
        lassors.fit(X, y, alphas[-1], tol=0),
        lassors.fit_path(X, y, alphas=alphas, tol=0)[-1],
    ):
        assert list(fit.support) == [0, 1 + hidden]


@each_order
@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_outliers_in_x_y_and_the_weights(loss, order, simd_level):
    rng = np.random.default_rng(1)
    X = np.array(rng.standard_cauchy((120, 1500)), order=order)
    y = np.sign(X[:, :5]).sum(axis=1) + rng.standard_cauchy(120)
    case = Case(X, y, loss, standardize=True, sample_weight=rng.lognormal(0, 3, 120))
    for fit in lassors.fit_path(X, y, alphas=8, eps=0.05, **case.options):
        assert_truthful(case, fit)


def test_millions_of_rows():
    """Column and residual are at full scale and of one sign, so 32-bit sums would overflow."""
    n, p = 2_000_000, 65  # with fewer columns, or the squared loss, no sketch is made
    signs = np.random.default_rng(2).integers(0, 2, n + p, np.int8) * 2 - 1
    X = np.lib.stride_tricks.sliding_window_view(signs, n)[:p].copy().T
    options = {"loss": "logistic", "fit_intercept": False, "tol": 1e-10}
    path = lassors.fit_path(X, X[:, 40], alphas=[0.501, 0.499], **options)
    assert list(path.n_nonzero) == [0, 1]
    assert path.coef[1, 40] == pytest.approx(np.log(0.501 / 0.499), rel=0.01)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_the_answer_is_the_same_without_a_sketch(loss):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(100, 3000))
    y = X[:, :5].sum(axis=1) > 0
    options = {"loss": loss, "alphas": 10, "eps": 0.1, "tol": 1e-12}
    without = lassors.fit_path(X, y, memory_budget=X.size - 1, **options)
    np.testing.assert_allclose(lassors.fit_path(X, y, **options).coef, without.coef, atol=1e-5)


@pytest.mark.parametrize("penalty", ["l1", "mcp"])
def test_a_step_down_of_three_hundred_decades_is_forecast_safely(penalty):
    rng = np.random.default_rng(0)
    X, y = 1e120 * rng.normal(size=(100, 67)), 1e120 * rng.normal(size=100)
    X[:, 5] = 0
    options = {"alphas": [1e239, 1e-100], "penalty": penalty, "standardize": False}
    path = lassors.fit_path(X, y, fit_intercept=False, **options)
    np.testing.assert_allclose(path.coef[-1], np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-9)
