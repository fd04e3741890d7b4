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

import lassors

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
