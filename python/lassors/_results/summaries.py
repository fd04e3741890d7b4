"""The results as plain text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lassors._checks.scalars import count

if TYPE_CHECKING:
    from lassors._results.cv import CVFit
    from lassors._results.fit import Fit
    from lassors._results.path import PathFit


class Text(str):
    """A string that a prompt or a notebook shows as it prints: unquoted, and never as markup."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def of_fit(fit: Fit, max_rows: int | None) -> Text:
    largest_first = fit.support[np.argsort(-np.abs(fit.coef[fit.support]), kind="stable")]
    shown = largest_first if max_rows is None else largest_first[: count("max_rows", max_rows)]
    names = [f"x{j}" if fit.feature_names is None else fit.feature_names[j] for j in shown]
    values = [f"{value:.6g}" for value in fit.coef[shown]]
    if fit._loss.has_intercept:
        names, values = ["(intercept)", *names], [f"{fit.intercept:.6g}", *values]
    gap = "" if np.isnan(fit.gap) else f"gap {fit.gap:.2g}, "
    lines = [
        f"{_model(fit)}, alpha {fit.alpha:.6g}",
        f"{len(fit.support)} of {len(fit.coef)} coefficients are nonzero",
        f"objective {fit.objective:.6g}, {gap}kkt {fit.kkt:.2g}: "
        f"{'converged' if fit.converged else 'NOT converged'}, n_iter {fit.n_iter}",
        "",
    ]
    # Names come last, so that those in a wide script do not push the numbers out of line.
    lines += map("  ".join, zip(_table({"coef": values}), ["feature", *names], strict=True))
    if len(shown) < len(fit.support):
        lines.append(f"... and {len(fit.support) - len(shown)} smaller")
    return Text("\n".join(lines))


def of_path(path: PathFit, max_rows: int | None) -> Text:
    k = len(path)
    n_shown = k if max_rows is None else min(k, count("max_rows", max_rows))
    rows = np.linspace(0, k - 1, n_shown).round().astype(int)
    certificate = "gap" if path.penalty == "l1" else "kkt"
    columns = {
        "index": [str(i) for i in rows],
        "alpha": [f"{alpha:.4g}" for alpha in path.alphas[rows]],
        "nonzero": [str(size) for size in path.n_nonzero[rows]],
        "deviance ratio": [f"{ratio:.4f}" for ratio in path.deviance_ratio[rows]],
        certificate: [f"{value:.1e}" for value in getattr(path, certificate)[rows]],
    }
    return Text("\n".join([_model(path), _progress(path), "", *_table(columns)]))


def of_cv(cv: CVFit) -> Text:
    path = cv.path
    rows = [int(np.argmax(path.alphas == fit.alpha)) for fit in (cv.best, cv.one_se)]
    columns = {
        "": ["best", "one_se"],
        "index": [str(i) for i in rows],
        "alpha": [f"{alpha:.4g}" for alpha in path.alphas[rows]],
        "nonzero": [str(size) for size in path.n_nonzero[rows]],
        error_name(cv): [f"{mean:.5g}" for mean in cv.mean[rows]],
        "se": [f"{se:.3g}" for se in cv.se[rows]],
    }
    lines = [f"{_model(path)}, {len(cv.scores)} folds", _progress(path), "", *_table(columns)]
    if 0 < rows[0] == len(path) - 1:
        lines += ["", "The best alpha is the smallest one tried: a longer path may do better."]
    return Text("\n".join(lines))


def error_name(cv: CVFit) -> str:
    return {"auc": "1 - AUC", "concordance": "1 - C"}.get(cv.metric, cv.metric)


def keywords(result: Fit | PathFit) -> str:
    """The model as it is typed."""
    ridge = "" if result.l1_ratio in (None, 1) else f", l1_ratio={result.l1_ratio:g}"
    return f"loss={result.loss!r}, penalty={result.penalty!r}{ridge}"


def _model(result: Fit | PathFit) -> str:
    return f"{result.loss} loss{result._loss.detail(result.classes)}, {_penalty(result)}"


def _penalty(result: Fit | PathFit) -> str:
    if result.l1_ratio in (None, 1):
        return f"{result.penalty.upper()} penalty"
    if result.l1_ratio == 0:
        return "ridge penalty"
    mix = "elastic net" if result.penalty == "l1" else f"{result.penalty.upper()} and ridge"
    return f"{mix} penalty (l1_ratio {result.l1_ratio:g})"


def _progress(path: PathFit) -> str:
    return f"{len(path)} alphas ({path.stop_reason}), of which {path.converged.sum()} converged"


def _table(columns: dict[str, list[str]]) -> list[str]:
    """Lines of right-aligned columns, each under its heading."""
    aligned = []
    for heading, cells in columns.items():
        width = max(map(len, (heading, *cells)))
        aligned.append([cell.rjust(width) for cell in (heading, *cells)])
    return ["  ".join(row) for row in zip(*aligned, strict=True)]
