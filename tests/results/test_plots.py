"""What the plots draw, read back from rendered figures."""

import dataclasses
import io
import itertools
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import lassors
from calls import MISSING, draw_calls, imputed

rng = np.random.default_rng(0)
X = rng.standard_normal((60, 25))
Y = X[:, :3] @ [5, -4, 3] + rng.standard_normal(60)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_path_draws_every_feature_and_names_the_leading_ones(ax):
    path = lassors.fit_path(X, Y, alphas=np.geomspace(6, 0.01, 30))
    assert path.plot(ax) is ax
    names = [text.get_text() for text in ax.texts]
    assert len(names) == 10
    assert set(names[:3]) == {"x0", "x1", "x2"}
    for name, line in zip(names, ax.lines[1:], strict=True):
        assert_array_equal(line.get_xydata(), np.c_[path.alphas, path.coef[:, int(name[1:])]])
    assert len(ax.collections[0].get_segments()) == path.coef.any(axis=0).sum() - 10
    assert ax.get_xscale() == "log"
    assert ax.xaxis_inverted()


@pytest.mark.parametrize("alphas", [100, [0.01], [1.0, 0.1, 0.0], [0.0], [0.01, 0.01]], ids=str)
def test_names_stay_apart_and_inside_the_axes(ax, alphas):
    frame = pd.DataFrame(X).add_prefix("a rather long name ")
    lassors.fit_path(frame, Y, alphas=alphas).plot(ax)
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert len(boxes) == 10
    assert all(ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.filterwarnings("error")
def test_names_show_as_typed(ax):
    # The script g is not in the default font, but is in another that matplotlib ships.
    names = ["$a$ to $b$", r"$\oops{", "_private", "a_b^c", "<b>&amp;", "доза", "\u210a"]
    frame = pd.DataFrame(X[:, : len(names)], columns=names)
    lassors.fit_path(frame, Y, alphas=[1.0, 1e-4]).plot(ax)
    ax.figure.savefig(io.BytesIO(), format="png")
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    assert set(names) <= set(ElementTree.fromstring(svg.getvalue()).itertext())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"alphas": [1e3, 1e2]}, {"alphas": [0.1], "max_features": 0}])
def test_a_path_with_nothing_in_it(ax, options):
    lassors.fit_path(X, Y, **options).plot(ax)
    ax.figure.draw_without_rendering()
    assert not ax.texts


def test_the_curve_has_its_bars_and_both_choices(ax):
    cv = lassors.fit_cv(X, Y, alphas=20, metric="mae")
    assert cv.plot(ax) is ax
    ax.figure.draw_without_rendering()
    points, best, one_se = ax.lines
    assert_array_equal(points.get_xydata(), np.c_[cv.path.alphas, cv.mean])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(bars, np.c_[cv.mean - cv.se, cv.mean + cv.se])
    assert (best.get_xdata()[0], one_se.get_xdata()[0]) == (cv.best.alpha, cv.one_se.alpha)
    assert ax.get_ylabel() == "cross-validated mae"
    sizes = [int(label.get_text()) for label in ax.child_axes[0].get_xticklabels()]
    assert (sizes[0], sizes[-1]) == (0, cv.path.n_nonzero[-1])


@pytest.mark.filterwarnings("error")
def test_an_infinite_error_leaves_the_rest_of_the_curve(ax):
    cv = lassors.fit_cv(X, Y, alphas=5)
    spoilt = {name: np.r_[getattr(cv, name)[:-1], np.inf] for name in ("mean", "se")}
    dataclasses.replace(cv, **spoilt).plot(ax).figure.draw_without_rendering()
    assert cv.mean[0] < ax.get_ylim()[1] < np.inf


def test_traces(ax):
    lasso = lassors.fit(X, Y, 0.01, trace=True)
    assert lasso.plot_trace(ax) is ax
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "duality gap")
    assert_allclose(ax.lines[0].get_ydata(), lasso.trace["gap"], atol=1e-14)

    mcp = lassors.fit(X, Y, 0.1, penalty="mcp", trace=True)
    objective = mcp.trace["objective"]
    drawn = mcp.plot_trace(ax).lines[1].get_ydata()
    assert_allclose(drawn, objective - objective.min(), atol=1e-14)
    assert drawn.min() > 0

    with pytest.raises(ValueError, match="trace=True"):
        lassors.fit(X, Y, 0.1).plot_trace(ax)


def test_without_axes_each_plot_gets_a_figure():
    matplotlib.use("agg")
    path = lassors.fit_path(X, Y)
    first, second = path.plot(), path.plot()
    assert first.figure is not second.figure is pyplot.gcf()
    pyplot.close("all")


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        lassors.fit_path(X, Y).plot()


UNITS = 10.0 ** np.linspace(-3, 3, 25)
WEIGHTS = np.arange(60) % 3


def named_lines(ax):
    return {text.get_text(): line for text, line in zip(ax.texts, ax.lines[1:], strict=True)}


def assert_scaled(ax, path, deviations):
    assert ax.texts
    for name, line in named_lines(ax).items():
        j = int(name[1:])
        assert_allclose(line.get_ydata(), path.coef[:, j] * deviations[j], rtol=1e-6)


@pytest.mark.parametrize("max_features", [3, None], ids=["few columns", "all columns"])
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        sparse.csc_array,
        lambda X: lassors.hstack([X[:, :2], sparse.csc_array(X[:, 2:])]),
    ],
    ids=["dense", "sparse", "stack"],
)
def test_a_standardized_fit_is_drawn_on_that_scale(ax, form, max_features):
    raw = (X + 100) * UNITS
    options = {"standardize": True, "sample_weight": WEIGHTS, "max_features": max_features}
    path = lassors.fit_path(form(raw), Y, alphas=20, **options)
    assert_scaled(path.plot(ax), path, raw.repeat(WEIGHTS, axis=0).std(axis=0))
    assert "per standard deviation" in ax.get_ylabel()
    ax = path.plot(Figure().subplots(), standardize=False)
    assert_scaled(ax, path, np.ones(25))
    assert ax.get_ylabel() == "coefficient"


def test_genotypes_have_the_deviations_of_their_imputed_calls(ax):
    calls = draw_calls(60, 5)
    path = lassors.fit_path(lassors.Genotypes(calls, missing=MISSING), Y, standardize=True)
    assert_scaled(path.plot(ax), path, imputed(calls).std(axis=0))


def test_any_other_fit_takes_the_scale_from_x(ax):
    path = lassors.fit_path(X * UNITS, Y, alphas=20)
    with pytest.raises(ValueError, match=r"path.plot\(X=X\)"):
        path.plot(ax, standardize=True)
    with pytest.raises(ValueError, match="columns"):
        path.plot(ax, X=X[:, 1:])
    assert_scaled(path.plot(ax, X=X * UNITS), path, (X * UNITS).std(axis=0))


def test_unpenalized_columns_are_dashed_and_not_named(ax):
    frame = pd.DataFrame(X[:, :4]).add_prefix("v")
    frame.insert(0, "site", pd.Categorical(np.arange(60) % 2))
    lassors.fit_path(frame, Y, penalty_factor={"site": 0, "v1": 0}, fit_intercept=False).plot(ax)
    assert set(named_lines(ax)) == {"v0", "v2", "v3"}
    (dashed,) = ax.collections
    assert len(dashed.get_segments()) == 3
    assert dashed.get_linestyle()[0][1] is not None


def test_a_late_line_that_dwarfs_the_others_is_named(ax):
    path = lassors.fit_path(X * np.r_[np.ones(24), 1e-2], Y, eps=1e-6, max_deviance_ratio=1)
    assert np.count_nonzero(path.coef, axis=0).argmin() == np.abs(path.coef[-1]).argmax() == 24
    assert "x24" in named_lines(path.plot(ax))


def test_the_lines_of_a_group_share_a_colour(ax):
    lassors.fit_path(X[:, :4], Y, feature_groups=list("abba")).plot(ax)
    color = {name: line.get_color() for name, line in named_lines(ax).items()}
    assert color["x0"] == color["x3"] != color["x1"] == color["x2"]


@pytest.mark.parametrize(("span", "width"), [(1.5, 8), (4, 3.5), (12, 3.5), (150, 8), (1e6, 3.5)])
def test_tick_labels_stay_apart(span, width):
    ax = Figure(figsize=(width, 3), layout="constrained").subplots()
    lassors.fit_path(X, Y, alphas=np.geomspace(0.037, 0.037 / span, 8)).plot(ax)
    ax.figure.draw_without_rendering()
    for axis in (ax, ax.child_axes[0]):
        labels = [label for label in axis.get_xticklabels(which="both") if label.get_text()]
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) >= 2
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    texts = [label.get_text().replace("\N{MINUS SIGN}", "-") for label in ax.get_xticklabels()]
    assert_allclose(list(map(float, texts)), ax.get_xticks())


@pytest.mark.parametrize("y", [Y, Y[::-1]], ids=["signal", "noise"])
def test_the_legend_is_clear_of_the_bars(y):
    ax = Figure(figsize=(4, 3), layout="constrained").subplots()
    cv = lassors.fit_cv(X, y, alphas=20)
    cv.plot(ax).figure.draw_without_rendering()
    highest = ax.transData.transform((cv.best.alpha, (cv.mean + cv.se).max()))[1]
    assert highest < ax.get_legend().get_window_extent().y0
    assert ax.get_ylabel() == "cross-validated mse"
