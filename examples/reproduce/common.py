"""What the scripts share: tables, figures, and fits that are cut short on purpose."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import lassors

Floats = NDArray[np.float64]
OUT = Path("out")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, which also reads well in a terminal."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)


def save(figure: Figure, name: str) -> None:
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / name, dpi=90)
    print(f"\nWrote {OUT / name}")


def traced(X: Any, y: Floats, alpha: float, solver: object, **options: Any) -> lassors.Fit:
    """A fit with a trace and no intercept, which may end at `max_iter`."""
    with warnings.catch_warnings(action="ignore", category=lassors.ConvergenceWarning):
        return lassors.fit(X, y, alpha, solver=solver, fit_intercept=False, trace=True, **options)


def trace_of(fit: lassors.Fit, name: str) -> Floats:
    assert fit.trace is not None
    return fit.trace[name]


def grid(X: Floats, y: Floats, steps: int, *, last: float = 0.0, ratio: float = 0.0) -> Floats:
    """Geometric steps down from alpha_max, to the alpha `last` or to `ratio` times alpha_max."""
    top = np.abs(X.T @ y).max() / len(y)
    return np.geomspace(top, last or ratio * top, steps + 1)[1:]
