"""`select` where a path is cut short, has fits without a minimizer, or y has outliers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lassors
from lassors.datasets import make_psna
from oracles import row_losses

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

rng = np.random.default_rng(0)
X = rng.standard_normal((500, 50))
NOISE = rng.standard_normal(500)
Y = X[:, :5] @ [3, -3, 2, 2, -2] + NOISE


@pytest.mark.parametrize("criterion", ["aic", "bic", "ebic", "hbic", "mbic"])
@pytest.mark.parametrize(
    ("options", "setting"),
    [
        ({"max_deviance_ratio": 0.5}, "Raise max_deviance_ratio"),
        ({"max_features": 3}, "Raise max_features"),
        ({"eps": 0.3}, "Lower eps"),
        ({"alphas": [2.0, 1.0]}, "smaller values to alphas"),
    ],
)
def test_a_path_cut_short_names_the_setting(options, setting, criterion):
    path = lassors.fit_path(X, Y, **options)
    with pytest.warns(UserWarning, match=f"{criterion.upper()} was still.*{setting}") as caught:
        assert path.select(criterion).alpha == path.alphas[-1]
    assert [warning.filename for warning in caught] == [__file__]


def test_following_the_advice_on_psnas_first_table():
    X, y, truth = make_psna(rho=0.3, noise=0.2, random_state=0)
    with pytest.warns(UserWarning, match="max_deviance_ratio"):
        cut = lassors.fit_path(X, y, eps=1e-3).select("mbic")
    whole = lassors.fit_path(X, y, eps=1e-3, max_deviance_ratio=1).select("mbic")
    assert np.linalg.norm(whole.coef - truth) < 0.5 * np.linalg.norm(cut.coef - truth)


def test_no_warning_where_a_longer_path_would_change_nothing():
    path = lassors.fit_path(X[:, :5], Y)
    assert path.select("bic").alpha == path.alphas[-1]
    # Here select's own limit, n / log p, is what max_features asks.
    wide = lassors.fit_path(X[:12], Y[:12], max_features=3)
    assert (wide.stop_reason, wide.select("aic").alpha) == ("max_features", wide.alphas[-1])


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_a_fit_without_a_minimizer_does_not_compete(penalty):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 1000))
    y = 2 * X[:, :5].sum(axis=1) + rng.logistic(size=200) > 0
    with pytest.warns(lassors.ConvergenceWarning, match="separable.*no minimizer"):
        path = lassors.fit_path(X, y, loss="logistic", penalty=penalty)
    assert np.array_equal(path[-1].predict(X), y)
    chosen = path.select("bic")
    assert set(range(5)) <= set(chosen.support)
    assert not np.array_equal(chosen.predict(X), y)
    assert np.abs(chosen.coef).max() < 100


def with_outliers(distance, y=Y):
    return np.where(np.arange(500) < 3, distance, y)


@pytest.mark.parametrize("options", [{}, {"penalty": "mcp"}, {"metric": "mae"}], ids=str)
def test_how_far_an_outlier_lies_changes_no_choice(options):
    near, *others = (
        lassors.fit_cv(X, with_outliers(distance), loss="huber", **options)
        for distance in (99, 9999, 1e9)
    )
    for cv in (near, *others):
        for choose in (lambda cv: cv.best, lambda cv: cv.one_se, lambda cv: cv.path.select("bic")):
            assert_allclose(choose(cv).coef, choose(near).coef, atol=1e-4)
            assert_allclose(choose(cv).coef[:5], [3, -3, 2, 2, -2], atol=0.7)
        assert_allclose(cv.se, near.se, rtol=1e-3)


def test_an_outlier_within_the_range_of_y_hides_no_weak_column():
    y = 100 * X[:, 0] + 0.7 * X[:, 1] + NOISE
    for distance in (400, 1e6):
        cv = lassors.fit_cv(X, with_outliers(distance, y), loss="huber", huber_delta=1.5)
        assert {0, 1} <= set(cv.one_se.support) & set(cv.path.select("bic").support)


def test_the_huber_criterion_is_as_documented():
    y, weights = with_outliers(9999), np.arange(500) % 3 + 1
    path = lassors.fit_path(X, y, loss="huber", sample_weight=weights, alphas=40)
    residuals = np.repeat(y[:, None] - path.predict(X), weights, axis=0)
    limit = np.maximum(10 * np.median(np.abs(residuals), axis=0), path.huber_delta)
    losses = row_losses("huber", np.clip(residuals, -limit, limit), 0, path.huber_delta)
    values = np.log(2 * losses.mean(axis=0)) + 2 * path.n_nonzero / 500
    assert path.select("aic").alpha == path.alphas[values.argmin()]
