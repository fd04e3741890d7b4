"""Several responses with `joint=False` are solved apart, and still make one path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model

import lassors
from work import counted


def draw(n, p, outputs=4, noise=1.0):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    coef = rng.standard_normal((p, outputs)) * (rng.random((p, outputs)) < 6 / p)
    return X, X @ coef + noise * np.arange(1, outputs + 1) * rng.standard_normal((n, outputs))


@pytest.mark.parametrize("shape", [(60, 200), (400, 20)])
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("extra", ["none", "bounds", "groups", "free", "mcp", "enet"])
def test_each_response_has_its_own_path(extra, store, shape):
    (X, Y), (n, p) = draw(*shape), shape
    options = {
        "bounds": {"bounds": (-0.3, 0.5)},
        "groups": {"feature_groups": np.arange(p) // 4},
        "free": {"penalty_factor": np.arange(p) > 1},
        "mcp": {"penalty": "mcp"},
        "enet": {"l1_ratio": 0.5, "fit_intercept": False},
    }.get(extra, {}) | {"sample_weight": np.arange(n) % 3, "tol": 1e-11}
    offset = X[:, :4]
    path = lassors.fit_path(store(X), Y, joint=False, offset=offset, alphas=15, eps=0.1, **options)
    alone = [
        lassors.fit_path(X, y, alphas=path.alphas, offset=shift, **options)
        for y, shift in zip(Y.T, offset.T, strict=True)
    ]
    assert path.converged.all()
    assert path.n_nonzero[0] == 2 * (extra == "free") < path.n_nonzero[1]
    assert_allclose(path.objective, sum(one.objective for one in alone), rtol=1e-9)
    for k, one in enumerate(alone):
        assert_allclose([fit.coef[k] for fit in path], [fit.coef for fit in one], atol=1e-4)
        assert_allclose([fit.intercept[k] for fit in path], one.intercept, atol=1e-4)


def test_relax_refits_every_response_on_the_columns_of_all():
    X, Y = draw(400, 20)
    fit = lassors.fit(X, Y, 0.7, joint=False, relax=1)
    plain = lassors.fit(X, Y, 0.7, joint=False)
    assert not plain.coef[:, plain.support].all()
    refit = linear_model.LinearRegression().fit(X[:, plain.support], Y)
    assert_allclose(fit.coef[:, plain.support], refit.coef_, atol=1e-6)


def test_the_gap_bounds_the_summed_objective():
    X, Y = draw(60, 200)
    with pytest.warns(lassors.ConvergenceWarning):
        rough = lassors.fit(X, Y, 0.02, joint=False, max_iter=1)
    exact = linear_model.Lasso(0.02, tol=1e-10, max_iter=10**6).fit(X, Y)
    least = ((Y - exact.predict(X)) ** 2).sum() / 120 + 0.02 * np.abs(exact.coef_).sum()
    assert 0 < rough.objective - least <= rough.gap
    warm = lassors.fit(X, Y, 0.02, joint=False, coef_init=exact.coef_)
    assert warm.objective == pytest.approx(least, rel=1e-9)
    assert warm.n_iter < lassors.fit(X, Y, 0.02, joint=False).n_iter


@pytest.mark.parametrize("penalty", ["l1", "mcp"])
def test_the_path_ends_by_all_the_responses(penalty):
    X, Y = draw(60, 200, noise=0.3)
    options = {"joint": False, "penalty": penalty, "tol": 1e-10}
    whole = lassors.fit_path(X, Y, max_deviance_ratio=1, **options)
    narrow = lassors.fit_path(X, Y, max_features=25, **options)
    shallow = lassors.fit_path(X, Y, max_deviance_ratio=0.9, **options)
    assert (narrow.stop_reason, len(narrow)) == ("max_features", np.argmax(whole.n_nonzero > 25))
    assert shallow.stop_reason == "saturated"
    assert len(shallow) == np.argmax(whole.deviance_ratio > 0.9) + 1
    for path in narrow, shallow:
        assert_allclose(path.objective, whole.objective[: len(path)], rtol=1e-8)


def test_the_folds_errors_are_sums_and_threads_change_nothing():
    X, Y = draw(60, 100)
    cv, other = (lassors.fit_cv(X, Y, joint=False, alphas=20, n_threads=k) for k in (1, 3))
    alone = [lassors.fit_cv(X, y, alphas=cv.path.alphas).scores for y in Y.T]
    assert_allclose(cv.scores, sum(alone), rtol=1e-4)
    assert_array_equal(cv.path.coef, other.path.coef)


@pytest.mark.parametrize("shape", [(100, 1500), (2000, 60)])
def test_they_cost_no_more_than_their_own_paths(shape):
    X, Y = draw(*shape, outputs=8)
    with counted() as together:
        path = lassors.fit_path(X, Y, joint=False)
    with counted() as apart:
        for y in Y.T:
            lassors.fit_path(X, y, alphas=path.alphas)
    assert together["surveys"] == 1
    assert together["factorizations"] <= 1.5 * apart["factorizations"] + 8
    assert together["reads"] < 1.5 * apart["reads"] + 8 * X.size


def test_groups_on_a_tall_x_share_their_gram_matrix():
    (X, Y), groups = draw(5000, 60, outputs=8), np.arange(60) // 4
    with counted() as together:
        lassors.fit_path(X, Y, joint=False, feature_groups=groups)
    with counted() as one:
        lassors.fit_path(X, Y[:, 0], feature_groups=groups)
    assert together["reads"] < 4 * one["reads"]
