"""Each method on each kind of X, in any units, and with bad arguments."""

import _thread
import threading
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import lassors

RNG = np.random.default_rng(2)
X = RNG.binomial(2, 0.3, (90, 12)).astype(float)
Y = X[:, 0] - X[:, 4] + RNG.standard_normal(90)
FEATURES = [4, 0, 9]
METHODS = ["classical", "debiased", "double_selection"]


def answer(method, X, y=Y, **options):
    if method == "plugin":
        return lassors.fit(X, y, "plugin", **options).coef
    if method == "stability":
        return lassors.stability_selection(X, y, pairs=1, alphas=8, eps=0.1, **options).frequency
    found = lassors.infer(X, y, FEATURES, method=method, **options)
    return np.array([found.estimate, found.se])


@cache
def plain(method):
    return answer(method, X)


def mapped(folder):
    np.save(folder / "X.npy", X.astype(np.float32))
    return np.load(folder / "X.npy", mmap_mode="r")


KINDS = {
    "sparse": lambda _: sparse.csr_array(X),
    "mapped": mapped,
    "genotypes": lambda _: lassors.Genotypes(X.astype(np.int8), missing=-1),
    "stack": lambda _: lassors.hstack([sparse.csc_array(X[:, :5]), X[:, 5:]]),
    "frame": lambda _: pd.DataFrame(X).add_prefix("x"),
    "dask": lambda _: pytest.importorskip("dask.array").from_array(X, chunks=(45, 12)),
}


@pytest.mark.parametrize("method", [*METHODS, "plugin", "stability"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_x_gives_the_same(kind, method, tmp_path):
    assert plain(method).any()
    np.testing.assert_allclose(answer(method, KINDS[kind](tmp_path)), plain(method), 1e-5, 1e-9)


@pytest.mark.parametrize("kind", [sparse.csc_array, partial(lassors.Genotypes, missing=-1)])
def test_so_do_the_engines_nodewise_fits(kind):
    tall, y = np.tile(X, (4, 1)).astype(np.int8), np.tile(Y, 4) + np.sin(np.arange(360))
    np.testing.assert_allclose(answer("debiased", kind(tall), y), answer("debiased", tall, y), 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_units_means_and_threads_do_not_matter(method):
    units, given = np.logspace(-4, 3, 12), X + 1e6
    found = answer(method, given * units, 1e8 * Y, n_threads=2)
    np.testing.assert_allclose(found * units[FEATURES] / 1e8, plain(method), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_rows_without_weight_are_not_there(method):
    wild, y = np.vstack([X, np.full((3, 12), 1e4)]), np.r_[Y, 1e9, 0, 0]
    found = answer(method, wild, y, sample_weight=np.arange(93) < 90)
    np.testing.assert_allclose(found, plain(method), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_y_has_no_p_values(method):
    with pytest.warns(UserWarning, match="fits y exactly"):
        found = lassors.infer(X, np.full(90, 0.3), method=method)
    assert np.isnan(found.p_value).all()


class Logistic:
    def value(self, y, eta):
        return np.logaddexp(0, eta) - y * eta

    def derivative(self, y, eta):
        return expit(eta) - y

    def curvature(self, y, eta):
        return expit(eta) * expit(-eta)


def test_a_loss_of_the_users_knows_a_separated_indicator():
    y = 1.0 * (Y > 0)
    flagged = np.column_stack([X, y * (X[:, 1] == 2)])
    with pytest.warns(UserWarning, match="of 'x12' are not identified"):
        lassors.infer(flagged, y, [0, 12], loss=Logistic(), method="classical")


def test_a_loss_of_the_users_has_robust_errors():
    y = 1.0 * (Y > 0)
    expected = answer("classical", X, y, loss="logistic", robust=True)
    np.testing.assert_allclose(answer("classical", X, y, loss=Logistic()), expected, rtol=1e-6)
    # Its folds are not stratified, so its Lasso is another.
    found, expected = (
        answer("debiased", X, y, loss=one, robust=True) for one in (Logistic(), "logistic")
    )
    assert (np.abs(found - expected) < 0.3 * expected[1]).all()


@pytest.mark.parametrize(
    "loss", ["probit", "cloglog", "negative_binomial", "gamma", "tweedie", "huber"]
)
def test_the_other_losses_are_debiased_to_near_their_unpenalized_fits(loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 12))
    eta = 0.4 * (X[:, 0] - X[:, 4])
    y = rng.gamma(3, np.exp(eta) / 3)
    y = (
        y > 1
        if loss in ("probit", "cloglog")
        else rng.poisson(y)
        if loss == "negative_binomial"
        else y
    )
    found, exact = (
        answer(one, X, y, loss=loss, huber_delta=1.0) for one in ("debiased", "classical")
    )
    assert (np.abs(found - exact) < [[0.6], [0.15]] * exact[1]).all()


@pytest.mark.parametrize("method", [*METHODS, "plugin", "stability"])
def test_a_bad_value_of_x_is_named(method):
    holed = pd.DataFrame(X).add_prefix("x")
    holed.iloc[3, 7] = np.nan
    with pytest.raises(ValueError, match=r"missing value \(NaN\) at row 3, column 'x7'"):
        answer(method, holed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lasso"}, "method must be one of 'auto', 'classical'"),
        ({"adjust": "fdr"}, "adjust must be one of 'holm', 'bh'"),
        ({"level": 95}, "level must be a finite number, over 0"),
        ({"level": 1}, "level must be under 1"),
        ({"clusters": np.zeros(90)}, "in one cluster"),
        ({"clusters": [1, 2]}, "clusters"),
        ({"features": [12]}, "position 12, out of range 0 to 11"),
        ({"features": [1, -11]}, "'x1' more than once"),
        ({"features": []}, "features is empty"),
        ({"features": [0.5]}, "features must list names or positions"),
        ({"features": "age"}, "X has no names"),
        (
            {"features": "age", "feature_names": list("abcdefghijkl")},
            "'age', which is not a column",
        ),
        ({"features": 0, "penalty_factor": [np.inf, *[1] * 11]}, "has no coefficient"),
        ({"reference": {"x0": 1}}, "no categorical or banded column"),
        ({"loss": "quantile"}, "smooth loss, and loss='quantile' is not"),
        ({"loss": "multinomial", "y": np.arange(90) % 3}, "one output"),
        ({"y": np.eye(90, 3)}, "one output"),
        ({"loss": "huber", "method": "double_selection"}, "needs loss='squared'"),
        ({"X": aslinearoperator(X)}, "LinearOperator"),
        ({"X": RNG.random((90, 2001)), "method": "classical"}, "use method='debiased'"),
        ({"family": "binomial"}, "use loss"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lassors.infer(**{"X": X, "y": Y, **options})


@pytest.mark.parametrize("method", METHODS[1:])
def test_the_bar_counts_columns(method, capsys):
    lassors.infer(X, Y, method=method, progress=True)
    assert "12/12" in capsys.readouterr().err


@pytest.mark.parametrize("method", METHODS[1:])
def test_ctrl_c_ends_the_loop_over_columns(method):
    """The whole loop would take minutes, and a square of these columns 20 GB."""
    wide = np.random.default_rng(0).integers(0, 3, (90, 50_000), np.int8)
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        lassors.infer(wide, Y, method=method, n_threads=1)
    timer.join()
    np.testing.assert_array_equal(answer(method, X), plain(method))
