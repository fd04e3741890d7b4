"""Runs the manual's examples and the demo.

The `python` blocks of a page run in order, in one namespace and an empty folder. A block fenced as
`py` is only shown.
"""

import re
import runpy
import textwrap
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\b.*?\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PAGES = [page for page in sorted(ROOT.glob("docs/**/*.md")) if BLOCK.search(page.read_text("utf8"))]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def test_the_examples_are_found():
    assert ROOT / "docs/tutorial.md" in PAGES


@pytest.mark.filterwarnings("error::lassors.ConvergenceWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page):
    text = page.read_text("utf8")
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # Blank lines in front make a traceback give the page's own line numbers.
        code = "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2])
        exec(compile(code, str(page), "exec"), namespace)


def test_demo(tmp_path, capsys):
    demo = runpy.run_path(str(ROOT / "examples/demo.py"))
    demo["diabetes"](tmp_path)
    demo["wide"](tmp_path, n=100, p=500, n_true=4)
    printed = capsys.readouterr().out
    assert "bmi" in printed
    assert "MCP chosen by EBIC keeps 4 true features" in printed
    assert sorted(file.name for file in tmp_path.glob("*.png")) == ["diabetes.png", "wide.png"]
