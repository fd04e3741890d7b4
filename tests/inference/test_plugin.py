"""The plug-in penalty and double selection, against the iteration written out in NumPy."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import norm
from sklearn.linear_model import Lasso

import lassors


def confounded(n=80, p=120):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((n, p))
    X[:, 0] += 2 * X[:, 1] - X[:, 2]
    y = X[:, 0] + 2 * X[:, 3] - X[:, 1] + rng.standard_normal(n) * np.abs(X[:, 3])
    return X * rng.uniform(0.5, 3, p) + 4, y


def residual(X, y):
    return y - X @ np.linalg.lstsq(X, y, rcond=None)[0]


def plugin(X, y):
    """Alpha, the factors and the coefficients."""
    (n, p), X, y = X.shape, X - X.mean(axis=0), y - y.mean()
    alpha = 1.1 * norm.ppf(1 - 0.1 / np.log(n) / (2 * p)) / np.sqrt(n)
    e = residual(X[:, np.argsort(-np.abs(y @ X) / X.std(axis=0))[:5]], y)
    for step in range(15):
        factors = np.sqrt(e**2 @ X**2 / n)
        lasso = Lasso(alpha if step else alpha / 2, tol=1e-13, max_iter=10**5)
        coef = lasso.fit(X / factors, y).coef_ / factors
        e, before = residual(X[:, coef != 0], y), e
        if not coef.any() or (step and np.isclose(e.std(), before.std(), rtol=1e-5)):
            break
    return alpha, factors, coef


@pytest.mark.parametrize("shape", [(80, 120), (300, 12)])
def test_the_plugin_fit(shape):
    X, y = confounded(*shape)
    fit, (alpha, factors, coef) = lassors.fit(X, y, "plugin"), plugin(X, y)
    assert fit.alpha == pytest.approx(alpha)
    np.testing.assert_allclose(fit.options["penalty_factor"], factors, rtol=1e-8)
    np.testing.assert_allclose(fit.coef, coef, atol=1e-7)
    assert len(fit.support) >= 2
    np.testing.assert_allclose(lassors.fit(X, y, fit.alpha, **fit.options).coef, fit.coef)


def test_the_plugin_fit_has_no_units_and_takes_the_other_options():
    X, y = confounded()
    coef, units = lassors.fit(X, y, "plugin").coef, np.logspace(-4, 3, 120)
    found = lassors.fit(
        X * units, 1e-8 * (y + X[:, 5]), "plugin", offset=1e-8 * X[:, 5], standardize=True
    )
    np.testing.assert_allclose(1e8 * found.coef * units, coef, atol=1e-7)
    np.testing.assert_allclose(lassors.SparseRegressor("plugin").fit(X, y).coef_, coef)

    counts = np.arange(80) % 3
    repeated = lassors.fit(X.repeat(counts, axis=0), y.repeat(counts), "plugin")
    np.testing.assert_allclose(
        lassors.fit(X, y, "plugin", sample_weight=counts).coef, repeated.coef
    )

    factors = np.r_[np.inf, np.ones(118), 0]
    assert {0, 119} & set(lassors.fit(X, y, "plugin", penalty_factor=factors).support) == {119}


def test_the_plugin_fit_of_noise_of_a_constant_and_of_an_exact_line():
    X, _ = confounded()
    X[:, 7] = 1.5
    assert not lassors.fit(X, np.random.default_rng(0).standard_normal(80), "plugin").coef.any()
    assert not lassors.fit(X, np.full(80, 0.1), "plugin").coef.any()
    np.testing.assert_allclose(
        lassors.fit(X, 2 * X[:, 4], "plugin").coef, 2 * np.eye(120)[4], atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "huber"}, "needs loss='squared'"),
        ({"penalty": "mcp"}, "needs penalty='l1'"),
        ({"l1_ratio": 0.5}, "l1_ratio=1"),
        ({"feature_groups": np.arange(120) // 2}, "not in groups"),
        ({"y": np.eye(80, 3)}, "needs one response"),
        ({"X": aslinearoperator(np.eye(80))}, "LinearOperator"),
    ],
)
def test_the_plugin_fit_refuses_other_models(options, message):
    with pytest.raises(ValueError, match=message):
        lassors.fit(**dict(zip("Xy", confounded(), strict=True)) | options, alpha="plugin")


@pytest.mark.parametrize("shape", [(80, 120), (300, 12)])
@pytest.mark.parametrize("n_clusters", [None, 10])
def test_double_selection(shape, n_clusters):
    (X, y), n = confounded(*shape), shape[0]
    clusters = np.arange(n) % (n_clusters or n)
    features = [0, 3, 9]  # y's own support has the first two
    found = lassors.infer(
        X, y, features, method="double_selection", clusters=n_clusters and clusters
    )
    for j, estimate, se in zip(features, found.estimate, found.se, strict=True):
        others = np.delete(X, j, axis=1)
        union = (plugin(others, y)[2] != 0) | (plugin(others, X[:, j])[2] != 0)
        controls = np.column_stack([np.ones(n), others[:, union]])
        v, e = residual(controls, X[:, j]), residual(np.column_stack([controls, X[:, j]]), y)
        factor = n / (n - union.sum() - 1) * (10 / 9 if n_clusters else 1)
        assert estimate == pytest.approx(v @ y / (v @ v))
        assert se == pytest.approx(
            np.sqrt(factor * (np.bincount(clusters, v * e) ** 2).sum()) / (v @ v)
        )


def test_with_only_controls_double_selection_is_weighted_least_squares():
    X, y = confounded(60, 6)
    options = {"sample_weight": np.arange(60) % 4, "offset": X[:, 0] ** 2, "robust": True}
    found = lassors.infer(X, y, method="double_selection", penalty_factor=np.zeros(6), **options)
    exact = lassors.infer(X, y, method="classical", **options)
    np.testing.assert_allclose(found.estimate, exact.estimate)
    np.testing.assert_allclose(found.se, exact.se * np.sqrt(45 / (45 - 5 - 1)))


def test_double_selection_of_a_duplicate_is_nan():
    X, y = confounded()
    X[:, 5] = 3 * X[:, 3]
    with pytest.warns(UserWarning, match="of 'x3', 'x5' are not identified"):
        found = lassors.infer(X, y, [0, 3, 5], method="double_selection")
    assert found.p_value[0] < 1e-4


def test_the_growth_figures_of_hdm(real_data):
    found = lassors.infer(*real_data("growth"), 0, method="double_selection")
    np.testing.assert_allclose([found.estimate[0], found.se[0]], [-0.0500059, 0.0157914], atol=6e-8)
