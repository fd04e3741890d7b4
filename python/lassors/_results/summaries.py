"""What the summaries of the results say."""

from __future__ import annotations

import numpy as np

from lassors._checks.scalars import count
from lassors._checks.types import Ints
from lassors._results import groups
from lassors._results.fields import CVFields, FitFields, PathFields
from lassors._results.tables import Column, Table

# The rows that a notebook shows.
MAX_ROWS = 20
# More outputs than this do not fit side by side.
_MOST_OUTPUTS = 6
_THE_REST = "summary(max_rows=None) or to_frame() has all"


def of_fit(fit: FitFields, max_rows: int | None) -> Table:
    most = None if max_rows is None else count("max_rows", max_rows)
    size = f"{np.count_nonzero(fit.coef)} of {fit.coef.size} coefficients are nonzero"
    if fit._n_outputs > 1:
        size += f", in {len(fit.support)} of {fit._width} columns"
    if (codes := fit._groups) is not None:
        size += f", in {len(np.unique(codes[fit.support]))} of {len(np.unique(codes))} groups"
    named = []
    if fit._latent is not None and (active := groups.active(fit)) is not None:
        size += f", in {len(active)} of {groups.n_groups(fit._latent)} groups"
        rest = f", and {len(active) - most} more" if most and len(active) > most else ""
        named = [f"groups: {', '.join(map(str, active[:most]))}{rest}"] if len(active) else []
    gap = "" if np.isnan(fit.gap) else f"gap {fit.gap:.2g}, "
    table = _by_column if fit._n_outputs <= _MOST_OUTPUTS else _by_coefficient
    caption = [
        f"{_model(fit)}, alpha {fit.alpha:.6g}",
        size,
        *named,
        f"objective {fit.objective:.6g}, {gap}kkt {fit.kkt:.2g}: "
        f"{'converged' if fit.converged else 'NOT converged'}, n_iter {fit.n_iter}",
    ]
    return table(fit, caption, most)


def _by_column(fit: FitFields, caption: list[str], most: int | None) -> Table:
    """A line for each column of X, largest first, with the outputs side by side."""
    coef = np.atleast_2d(fit.coef)[:, fit.support]
    shown = np.argsort(-np.abs(coef).max(axis=0), kind="stable")[:most]
    names, values = fit._names_of(fit.support[shown]), coef[:, shown]
    if fit._loss.has_intercept:
        names = ["(intercept)", *names]
        values = np.column_stack([np.atleast_1d(fit.intercept), values])
    headings = ["coef"] if fit._n_outputs == 1 else map(str, fit._output_labels)
    cells = ([f"{value:.6g}" for value in output] for output in values)
    columns = list(map(Column, headings, cells))
    columns += _groups_of(fit, fit.support[shown], n_blank=len(names) - len(shown))
    return Table(caption, columns, names, _left_out(len(fit.support) - len(shown)))


def _by_coefficient(fit: FitFields, caption: list[str], most: int | None) -> Table:
    """A line for each nonzero coefficient, largest first."""
    outputs, features = np.nonzero(fit.coef)
    values = fit.coef[outputs, features]
    shown = np.argsort(-np.abs(values), kind="stable")[:most]
    columns = [
        Column("coef", [f"{value:.6g}" for value in values[shown]]),
        Column("output", list(map(str, fit._output_labels[outputs[shown]]))),
        *_groups_of(fit, features[shown]),
    ]
    names = fit._names_of(features[shown])
    return Table(caption, columns, names, _left_out(len(values) - len(shown)))


def _groups_of(fit: FitFields, features: Ints, n_blank: int = 0) -> list[Column]:
    """Where groups overlap, a column of those through which each feature is in the model."""
    if fit._latent is None:
        return []
    return [Column("groups", [""] * n_blank + groups.of_columns(fit, fit._latent, features))]


def _left_out(n_rows: int) -> str:
    return f"... and {n_rows} smaller; {_THE_REST}" if n_rows else ""


def of_path(path: PathFields, max_rows: int | None) -> Table:
    k = len(path)
    n_shown = k if max_rows is None else min(k, count("max_rows", max_rows))
    rows = np.linspace(0, k - 1, n_shown).round().astype(int)
    certificate = "gap" if path.penalty == "l1" or _gamma(path) == np.inf else "kkt"
    columns = {
        "index": [str(i) for i in rows],
        "alpha": [f"{alpha:.4g}" for alpha in path.alphas[rows]],
        "nonzero": [str(size) for size in path.n_nonzero[rows]],
        "deviance ratio": [f"{ratio:.4f}" for ratio in path.deviance_ratio[rows]],
        certificate: [f"{value:.1e}" for value in getattr(path, certificate)[rows]],
    }
    note = f"{n_shown} of {k} alphas shown; {_THE_REST}" if n_shown < k else ""
    caption = [_model(path), _progress(path)]
    return Table(caption, list(map(Column._make, columns.items())), note=note)


def of_cv(cv: CVFields) -> Table:
    path, rows = cv.path, cv._choices
    columns = {
        "": ["best", "one_se"],
        "index": [str(i) for i in rows],
        "alpha": [f"{alpha:.4g}" for alpha in path.alphas[rows]],
        "nonzero": [str(size) for size in path.n_nonzero[rows]],
        error_name(cv): [f"{mean:.5g}" for mean in cv.mean[rows]],
        "se": [f"{se:.3g}" for se in cv.se[rows]],
    }
    caption, note = [f"{_model(path)}, {len(cv.scores)} folds", _progress(path)], ""
    if 0 < rows[0] == len(path) - 1:
        note = "\nThe best alpha is the smallest one tried: a longer path may do better."
    note += _of_empty_one_se(cv)
    return Table(caption, list(map(Column._make, columns.items())), note=note)


def _of_empty_one_se(cv: CVFields) -> str:
    """A note, where `one_se` uses no penalized column."""
    unpenalized = cv.path._unpenalized
    best_is_empty, is_empty = (
        np.isin(fit.support, unpenalized).all() for fit in (cv.best, cv.one_se)
    )
    if not is_empty:
        return ""
    note = f"\none_se is empty: it uses no {'penalized ' * bool(len(unpenalized))}column"
    if best_is_empty:
        return f"{note}, and nor does best."
    best, one_se = cv.scores[:, cv._choices].T
    note += f", though best does better in {(best < one_se).sum()} of {len(best)} folds."
    return note if cv._is_paired else f"{note} paired=True compares them fold by fold."


def error_name(cv: CVFields) -> str:
    """The deviance goes by its usual name, where it has one."""
    if cv.metric == "deviance":
        return cv.path._loss.deviance_names[-1]
    return {"auc": "1 - AUC", "concordance": "1 - C"}.get(cv.metric, cv.metric)


def keywords(result: FitFields | PathFields) -> str:
    """The model as it is typed, and the number of its outputs."""
    ridge = "" if result.l1_ratio in (None, 1) else f", l1_ratio={result.l1_ratio:g}"
    relax = f", relax={result._relax:g}" if result._relax else ""
    outputs = "" if result._n_outputs == 1 else f", {result._n_outputs} outputs"
    return f"loss={result.loss!r}, penalty={result.penalty!r}{ridge}{relax}{outputs}"


def _model(result: FitFields | PathFields) -> str:
    detail = result._loss.detail(result.classes)
    if result._n_outputs > 1 and result.classes is None:
        detail += f" ({result._n_outputs} responses)"
    bounds = "" if (result.options or {}).get("bounds") is None else ", within bounds"
    relax = f", relax {result._relax:g}" if result._relax else ""
    penalty = _penalty(result) + _blocks(result)
    if (gamma := _gamma(result)) is not None:
        penalty += f", gamma {gamma:g}" + " (the Lasso)" * (gamma == np.inf)
    return f"{result.loss} loss{detail}, {penalty}{bounds}{relax}"


def _blocks(result: FitFields | PathFields) -> str:
    """What the penalty ties together."""
    options = result.options or {}
    words = "" if result._groups is None else " on groups"
    if result._latent is not None:
        words = " on overlapping groups"
    if options.get("joint"):
        words += ", joint"
    if words and options["within_ratio"]:
        words += f", within_ratio {options['within_ratio']:g}"
    return words


def _gamma(result: FitFields | PathFields) -> float | None:
    return (result.options or {}).get("gamma")


def _penalty(result: FitFields | PathFields) -> str:
    if result.l1_ratio in (None, 1):
        return f"{result.penalty.upper()} penalty"
    if result.l1_ratio == 0:
        return "ridge penalty"
    mix = "elastic net" if result.penalty == "l1" else f"{result.penalty.upper()} and ridge"
    return f"{mix} penalty (l1_ratio {result.l1_ratio:g})"


def _progress(path: PathFields) -> str:
    return f"{len(path)} alphas ({path.stop_reason}), of which {path.converged.sum()} converged"
