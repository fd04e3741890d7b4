"""The results as plain text."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from lassors._checks.scalars import count
from lassors._checks.types import Array

if TYPE_CHECKING:
    from lassors._results.cv import CVFit
    from lassors._results.fit import Fit
    from lassors._results.path import PathFit

# Each heading with its cells.
_Columns: TypeAlias = Iterable[tuple[str, list[str]]]

# More outputs than this do not fit side by side.
_MOST_OUTPUTS = 6


class Text(str):
    """A string that a prompt or a notebook shows as it prints: unquoted, and never as markup."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def of_fit(fit: Fit, max_rows: int | None) -> Text:
    most = None if max_rows is None else count("max_rows", max_rows)
    size = f"{np.count_nonzero(fit.coef)} of {fit.coef.size} coefficients are nonzero"
    if fit._n_outputs > 1:
        size += f", in {len(fit.support)} of {fit._width} columns"
    if (groups := fit._groups) is not None:
        size += f", in {len(np.unique(groups[fit.support]))} of {len(np.unique(groups))} groups"
    gap = "" if np.isnan(fit.gap) else f"gap {fit.gap:.2g}, "
    table = _by_column if fit._n_outputs <= _MOST_OUTPUTS else _by_coefficient
    lines = [
        f"{_model(fit)}, alpha {fit.alpha:.6g}",
        size,
        f"objective {fit.objective:.6g}, {gap}kkt {fit.kkt:.2g}: "
        f"{'converged' if fit.converged else 'NOT converged'}, n_iter {fit.n_iter}",
        "",
        *table(fit, most),
    ]
    return Text("\n".join(lines))


def _by_column(fit: Fit, most: int | None) -> list[str]:
    """A line for each column of X, largest first, with the outputs side by side."""
    coef = np.atleast_2d(fit.coef)[:, fit.support]
    shown = np.argsort(-np.abs(coef).max(axis=0), kind="stable")[:most]
    names, values = _feature_names(fit, fit.support[shown]), coef[:, shown]
    if fit._loss.has_intercept:
        names = ["(intercept)", *names]
        values = np.column_stack([np.atleast_1d(fit.intercept), values])
    cells = ([f"{value:.6g}" for value in output] for output in values)
    columns = zip(_output_names(fit), cells, strict=True)
    return _named_table(columns, names, len(fit.support) - len(shown))


def _by_coefficient(fit: Fit, most: int | None) -> list[str]:
    """A line for each nonzero coefficient, largest first."""
    outputs, features = np.nonzero(fit.coef)
    values, known = fit.coef[outputs, features], _output_names(fit)
    shown = np.argsort(-np.abs(values), kind="stable")[:most]
    columns = {
        "coef": [f"{value:.6g}" for value in values[shown]],
        "output": [known[output] for output in outputs[shown]],
    }
    names = _feature_names(fit, features[shown])
    return _named_table(columns.items(), names, len(values) - len(shown))


def _named_table(columns: _Columns, names: list[str], n_left_out: int) -> list[str]:
    # Names come last, so that those in a wide script do not push the numbers out of line.
    lines = list(map("  ".join, zip(_table(columns), ["feature", *names], strict=True)))
    return [*lines, f"... and {n_left_out} smaller"] if n_left_out else lines


def _feature_names(fit: Fit, columns: Array) -> list[str]:
    return [f"x{j}" if fit.feature_names is None else fit.feature_names[j] for j in columns]


def _output_names(fit: Fit) -> list[str]:
    if fit._n_outputs == 1:
        return ["coef"]
    known = fit._response_names if fit.classes is None else fit.classes
    return [f"y{k}" for k in range(fit._n_outputs)] if known is None else list(map(str, known))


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
    return Text("\n".join([_model(path), _progress(path), "", *_table(columns.items())]))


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
    lines = [
        f"{_model(path)}, {len(cv.scores)} folds",
        _progress(path),
        "",
        *_table(columns.items()),
    ]
    if 0 < rows[0] == len(path) - 1:
        lines += ["", "The best alpha is the smallest one tried: a longer path may do better."]
    return Text("\n".join(lines))


def error_name(cv: CVFit) -> str:
    return {"auc": "1 - AUC", "concordance": "1 - C"}.get(cv.metric, cv.metric)


def keywords(result: Fit | PathFit) -> str:
    """The model as it is typed, and the number of its outputs."""
    ridge = "" if result.l1_ratio in (None, 1) else f", l1_ratio={result.l1_ratio:g}"
    relax = f", relax={result._relax:g}" if result._relax else ""
    outputs = "" if result._n_outputs == 1 else f", {result._n_outputs} outputs"
    return f"loss={result.loss!r}, penalty={result.penalty!r}{ridge}{relax}{outputs}"


def _model(result: Fit | PathFit) -> str:
    detail = result._loss.detail(result.classes)
    if result._n_outputs > 1 and result.classes is None:
        detail += f" ({result._n_outputs} responses)"
    bounds = "" if (result.options or {}).get("bounds") is None else ", within bounds"
    relax = f", relax {result._relax:g}" if result._relax else ""
    return f"{result.loss} loss{detail}, {_penalty(result)}{_blocks(result)}{bounds}{relax}"


def _blocks(result: Fit | PathFit) -> str:
    """What the penalty ties together."""
    options = result.options or {}
    words = "" if result._groups is None else " on groups"
    if options.get("joint"):
        words += ", joint"
    if words and options["within_ratio"]:
        words += f", within_ratio {options['within_ratio']:g}"
    return words


def _penalty(result: Fit | PathFit) -> str:
    if result.l1_ratio in (None, 1):
        return f"{result.penalty.upper()} penalty"
    if result.l1_ratio == 0:
        return "ridge penalty"
    mix = "elastic net" if result.penalty == "l1" else f"{result.penalty.upper()} and ridge"
    return f"{mix} penalty (l1_ratio {result.l1_ratio:g})"


def _progress(path: PathFit) -> str:
    return f"{len(path)} alphas ({path.stop_reason}), of which {path.converged.sum()} converged"


def _table(columns: _Columns) -> list[str]:
    """Lines of right-aligned columns, each under its heading."""
    aligned = []
    for heading, cells in columns:
        width = max(map(len, (heading, *cells)))
        aligned.append([cell.rjust(width) for cell in (heading, *cells)])
    return ["  ".join(row) for row in zip(*aligned, strict=True)]
