"""Runs the manual's examples and the demo. `pages.py` renews what these tests compare with."""

import re
import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image

from pages import BLOCK, DOCS, PAGES, run

ROOT = DOCS.parent
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
# These are rounding error, or depend on it, and so on the processor.
OWN = re.compile(rf"(gap|kkt|n_iter) {NUMBER.pattern}")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def assert_same_output(shown, printed):
    texts = [OWN.sub(r"\1", text) for text in (shown, printed)]
    assert NUMBER.sub("#", texts[0]).split() == NUMBER.sub("#", texts[1]).split()
    numbers = [list(map(float, NUMBER.findall(text))) for text in texts]
    np.testing.assert_allclose(*numbers, rtol=5e-3)


def assert_same_figure(shown, drawn):
    with Image.open(shown) as old, Image.open(drawn) as new:
        assert old.size == new.size
        if old.info["Software"] == new.info["Software"]:  # another matplotlib draws otherwise
            is_changed = np.abs(np.asarray(old, int) - np.asarray(new, int)).max(axis=2) > 128
            assert is_changed.mean() < 1e-3


def test_the_tutorial_shows_all_that_it_prints():
    assert DOCS / "tutorial.md" in PAGES
    blocks = list(BLOCK.finditer((DOCS / "tutorial.md").read_text("utf8")))
    assert ["print(" in block["code"] for block in blocks] == [bool(b["output"]) for b in blocks]


@pytest.mark.filterwarnings("error::lassors.ConvergenceWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page):
    for block, printed in run(page):
        assert_same_output(block["output"], printed)
    for figure in Path().glob("*.png"):
        assert f"(images/{figure.name})" in page.read_text("utf8")
        assert_same_figure(DOCS / "images" / figure.name, figure)


def test_the_readme_runs_and_installs_as_the_manual_does():
    pages = ROOT / "README.md", DOCS / "index.md"
    run(pages[0])
    ours, theirs = (re.findall(r'pip install "[^"]*"', page.read_text("utf8")) for page in pages)
    assert ours == theirs != []


def test_demo(tmp_path, capsys):
    demo = runpy.run_path(str(ROOT / "examples/demo.py"))
    demo["diabetes"](tmp_path)
    demo["wide"](tmp_path, n=100, p=500, n_true=4)
    printed = capsys.readouterr().out
    assert "bmi" in printed
    assert "MCP chosen by EBIC keeps 4 true features" in printed
    assert sorted(file.name for file in tmp_path.glob("*.png")) == ["diabetes.png", "wide.png"]
