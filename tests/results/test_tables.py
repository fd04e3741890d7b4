"""The results as data frames, as HTML, and as summaries that were cut."""

import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lassors

rng = np.random.default_rng(0)
NAMES = ["<script>alert(1)</script>", "a & b", "$1 to $2", 'the "last"']
X = pd.DataFrame(rng.standard_normal((60, 4)), columns=NAMES)
Y = X.to_numpy() @ [1, 0, -3, 2] + 0.1 * rng.standard_normal(60)
TAGS = {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
BACKENDS = pytest.mark.parametrize(
    ("backend", "kind"), [(None, pd.DataFrame), ("polars", pl.DataFrame)], ids=["pandas", "polars"]
)


def rows_of(frame):
    return list(zip(*(frame[name].to_list() for name in frame.columns), strict=True))


def shown(result):
    """The paragraphs and the table's rows, as a browser would read them."""
    root = ElementTree.fromstring(result._repr_html_().replace("<br>", "\n"))
    assert {node.tag for node in root.iter()} <= TAGS
    rows = [[cell.text or "" for cell in row] for row in root.iter("tr")]
    return [node.text for node in root.iter("p")], rows


@BACKENDS
def test_a_fit_has_its_nonzero_coefficients(backend, kind):
    fit = lassors.fit(X, Y, 0.3)
    frame = fit.to_frame(backend)
    assert (type(frame), list(frame.columns)) == (kind, ["feature", "coef"])
    assert rows_of(frame) == [(NAMES[j], fit.coef[j]) for j in (0, 2, 3)]
    unnamed = lassors.fit(X.to_numpy(), Y, 0.3).to_frame(backend)
    assert unnamed["feature"].to_list() == ["x0", "x2", "x3"]
    empty = lassors.fit(X, Y, 1e3).to_frame(backend)
    assert (empty.shape, empty["coef"].dtype) == ((0, 2), frame["coef"].dtype)


@BACKENDS
@pytest.mark.parametrize(
    ("y", "loss", "outputs"),
    [
        (np.c_[Y, X["a & b"]], "squared", ["y0", "y1"]),
        (pd.DataFrame({"v": Y, "u": -Y}), "squared", ["v", "u"]),
        (10 * np.digitize(Y, [-2, 2]), "multinomial", [0, 10, 20]),
        (pd.Series(np.digitize(Y, [-2, 2])).map(dict(enumerate("cab"))), "multinomial", "abc"),
    ],
)
def test_several_outputs(backend, kind, y, loss, outputs):
    fit = lassors.fit(X, y, 0.1, loss=loss, joint=False)
    frame = fit.to_frame(backend)
    assert (type(frame), list(frame.columns)) == (kind, ["feature", "output", "coef"])
    cells = [(j, k) for j in range(4) for k in range(len(outputs)) if fit.coef[k, j]]
    assert 1 < len(cells) < fit.coef.size
    assert rows_of(frame) == [(NAMES[j], outputs[k], fit.coef[k, j]) for j, k in cells]


@BACKENDS
def test_paths_have_a_row_for_each_alpha(backend, kind):
    cv = lassors.fit_cv(X, Y + 3 * np.sin(np.arange(60)), alphas=12)
    of_path, of_cv = cv.path.to_frame(backend), cv.to_frame(backend)
    assert type(of_path) is type(of_cv) is kind
    figures = ["n_nonzero", "deviance_ratio", "objective", "gap", "kkt", "converged", "n_iter"]
    assert list(of_path.columns) == ["alpha", *figures]
    assert list(of_cv.columns) == ["alpha", "mean", "se", "best", "one_se", *figures]
    for name in of_path.columns:
        values = getattr(cv.path, "alphas" if name == "alpha" else name)
        assert of_path[name].to_list() == of_cv[name].to_list() == values.tolist()
        assert not np.shares_memory(of_path[name].to_numpy(), values)
    assert rows_of(of_cv[["mean", "se"]]) == list(zip(cv.mean, cv.se, strict=True))
    assert cv.best.alpha < cv.one_se.alpha
    for name in ("best", "one_se"):
        assert cv.path.alphas[of_cv[name].to_numpy()].tolist() == [getattr(cv, name).alpha]


def test_a_backend_that_is_unknown_or_missing(monkeypatch):
    fit = lassors.fit(X, Y, 0.3)
    with pytest.raises(ValueError, match="backend must be one of 'pandas', 'polars'; got 'os'"):
        fit.to_frame("os")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas, or pass backend='polars'"):
        fit.to_frame()


def test_a_cut_summary_says_how_to_see_the_rest():
    path = lassors.fit_path(X, Y, alphas=30, eps=0.05)
    for result in (path, path[-1]):
        assert "summary(max_rows=None) or to_frame()" in result.summary(2).splitlines()[-1]
        assert "max_rows" not in result.summary(None)
    notes, rows = shown(path)
    assert notes[-1].startswith("20 of 30 alphas shown")
    assert len(rows) == 1 + 20


def test_html_shows_names_as_typed():
    fit = lassors.fit(X, Y, 1e-4)
    expected = {name: f"{value:.6g}" for name, value in zip(NAMES, fit.coef, strict=True)}
    assert dict(shown(fit)[1][2:]) == expected
    responses = pd.DataFrame({"<i>": Y, "&amp;": -Y})
    assert shown(lassors.fit(X, responses, 0.1))[1][0] == ["feature", "<i>", "&amp;"]

    def error(y, mean, sample_weight):
        return np.mean((y - mean) ** 2)

    error.__name__ = "<error>"
    cv = lassors.fit_cv(X, np.where(Y > 0, "<b>", "<a>"), loss="logistic", alphas=3, metric=error)
    notes, rows = shown(cv)
    assert notes[0].splitlines() == cv.summary().splitlines()[:2]
    assert rows[0][-2:] == ["<error>", "se"]
