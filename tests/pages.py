"""Runs a page of the manual. As a script, it renews the output and the figures that pages show.

The `python` blocks of a page run in order, in one namespace. A block fenced as `py` is only shown.
A `text` block straight after a `python` one is what that prints, and a figure that a page saves
is the one of that name in docs/images.

A page opens a real data set by its file's name, as in `pd.read_csv("claims.csv.gz")`. It is copied
from the folder that LASSORS_DATA names. Without it, the rest of that `##` section is not run.
"""

import contextlib
import io
import os
import re
import shutil
import tempfile
import textwrap
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(
    r"^( *)```python\b.*?\n(?P<code>.*?)^\1```(\n\n```text\n(?P<output>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)
PAGES = [page for page in sorted(DOCS.glob("**/*.md")) if BLOCK.search(page.read_text("utf8"))]
DATA_SET = re.compile(r'"(\w+\.(?:csv\.gz|npz))"')


def fetch(name):
    """Whether the data set is now in the current folder."""
    file = Path(os.environ.get("LASSORS_DATA", "")) / name
    return "LASSORS_DATA" in os.environ and file.exists() and bool(shutil.copyfile(file, name))


def run(page):
    """Each block that shows its output, with what it printed. Files go to the current folder."""
    text, namespace, outputs = page.read_text("utf8"), {"__name__": "__main__"}, []
    skipped = None
    for block in BLOCK.finditer(text):
        section = text.count("\n## ", 0, block.start())
        if section == skipped or not all(map(fetch, DATA_SET.findall(block["code"]))):
            skipped = section
            continue
        # Blank lines in front make a traceback give the page's own line numbers.
        code = "\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"])
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, str(page), "exec"), namespace)
        if block["output"] is not None:
            outputs.append((block, printed.getvalue()))
    return outputs


def renew(page):
    text = page.read_text("utf8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(run(page)):
            text = text[: block.start("output")] + printed + text[block.end("output") :]
        for figure in Path().glob("*.png"):
            shutil.copy(figure, DOCS / "images")
    if text != page.read_text("utf8"):
        page.write_text(text, "utf8")


if __name__ == "__main__":
    matplotlib.use("agg")
    for page in PAGES:
        renew(page)
