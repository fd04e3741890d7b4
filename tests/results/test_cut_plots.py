"""Fits that diverge do not flatten the useful part of a plot."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.datasets import load_breast_cancer, load_diabetes

import lassors


def drawn(result, **options):
    """The axes, and the number of fits on them."""
    ax = result.plot(Figure().subplots(), **options)
    return ax, len(ax.lines[0].get_xdata())


@pytest.fixture(scope="module")
def nki70():
    file = Path(os.environ.get("LASSORS_DATA", "")) / "nki70.csv.gz"
    if not file.exists():
        pytest.skip("needs nki70.csv.gz in the folder that LASSORS_DATA names")
    factors = ["Diam", "N", "ER", "Grade"]
    table = pd.read_csv(file, dtype=dict.fromkeys(factors, "category"))
    X, y = table.drop(columns=["time", "event"]), table[["time", "event"]]
    free = dict.fromkeys([*factors, "Age"], 0)
    return lassors.fit_cv(X, y, loss="cox", penalty_factor=free)


def test_nki70_shows_its_first_genes(nki70):
    ax, shown = drawn(nki70.path)
    assert np.abs(nki70.path.coef).max() > 1000
    assert shown >= 20
    assert np.abs(ax.get_ylim()).max() < 10
    assert f"cut after {shown} of 100 fits" in ax.get_xlabel()
    names = list(nki70.path.feature_names)
    for text, line in zip(ax.texts, ax.lines[1:], strict=True):
        assert_array_equal(line.get_ydata(), nki70.path.coef[:shown, names.index(text.get_text())])
        assert line.get_ydata().any()


def test_nki70_shows_the_bottom_of_its_curve(nki70):
    ax, shown = drawn(nki70)
    assert nki70.mean.max() > 100 * nki70.mean.min()
    assert shown >= 20
    assert np.ptp(ax.get_ylim()) < 25 * nki70.se[nki70.mean.argmin()]
    assert f"cut after {shown} of 100 fits" in ax.get_xlabel()


@pytest.fixture(scope="module")
def few_events():
    rng = np.random.default_rng(9)
    X = rng.normal(size=(90, 48))
    y = np.c_[rng.exponential(np.exp(-X[:, 0])), np.arange(90) % 3 == 0]
    return lassors.fit_cv(X, y, loss="cox", alphas=30)


def test_whole_draws_every_fit(few_events):
    for result in (few_events, few_events.path):
        ax, shown = drawn(result)
        assert few_events.mean.argmin() < shown < len(few_events.path)
        assert "cut" in ax.get_xlabel()
        ax, shown = drawn(result, whole=True)
        assert (shown, ax.get_xlabel()) == (len(few_events.path), "alpha")
        with pytest.raises(TypeError, match="whole must be True or False"):
            drawn(result, whole="no")


def test_a_curve_is_never_cut_before_its_best_fit(few_events):
    mean = np.r_[np.inf, 1e6, np.linspace(2, 1, len(few_events.path) - 2)]
    assert drawn(dataclasses.replace(few_events, mean=mean, best=few_events.path[-1]))[1] == len(
        mean
    )


def test_a_fit_with_no_minimizer_is_left_out():
    X = np.random.default_rng(0).normal(size=(40, 5))
    with pytest.warns(lassors.ConvergenceWarning, match="no minimizer"):
        path = lassors.fit_path(X, X[:, 0] + X[:, 1] > 0, loss="logistic", penalty="mcp")
    ax, shown = drawn(path)
    assert shown == np.count_nonzero(path.deviance_ratio < 0.999) < len(path)
    assert np.abs(ax.get_ylim()).max() < 10


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    ("load", "loss"), [(load_diabetes, "squared"), (load_breast_cancer, "logistic")]
)
def test_ordinary_results_are_whole(load, loss, standardize):
    cv = lassors.fit_cv(*load(return_X_y=True), loss=loss, standardize=standardize, alphas=20)
    for result in (cv, cv.path):
        ax, shown = drawn(result)
        assert (shown, ax.get_xlabel()) == (20, "alpha")
