"""The plots of a path, a cross-validation curve and a convergence trace.

matplotlib is an extra, so it is imported only when something is drawn.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lassors._checks.scalars import flag, is_integer
from lassors._checks.types import Floats, Ints, MatrixLike
from lassors._matrices.deviations import given_deviations
from lassors._matrices.names import listed
from lassors._results import groups, useful
from lassors._results.fields import CVFields, FitFields, PathFields
from lassors._results.summaries import error_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType


_MOST_NAMES = 10
# Of those, the ones that go to the columns that stay in the model longest.
_LONGEST = 5
_GREY = "0.75"


def plot_path(
    path: PathFields,
    ax: Axes | None,
    standardize: bool | None,
    X: MatrixLike,
    whole: bool,
    output: object = None,
) -> Axes:
    """Draws each coefficient against alpha, and names the leading ones."""
    features, is_whole = path._used(), flag("whole", whole)
    deviations, place = _deviations(path, standardize, X), _place_of(output, path)
    ax = new_axes(ax)
    from lassors._results import alpha_axis, line_names

    # Where groups overlap, each has a line, unless one output's coefficients are asked for.
    latent = path._latent if output is None else None
    if latent is None:
        lines, is_free = _lines(path, features, place), np.isin(features, path._unpenalized)
        lines *= 1.0 if deviations is None else deviations[:, None]
    else:
        features, lines = groups.lines(path, latent, deviations)
        is_free = np.zeros(len(features), bool)
    is_overfit = path.n_nonzero > path._sample_size
    shown = (
        len(path)
        if is_whole
        else useful.of_path(lines[~is_free], path.deviance_ratio, path._has_minimizer, is_overfit)
    )
    alphas, lines = path.alphas[:shown], lines[:, :shown]
    penalized = np.flatnonzero(~is_free & lines.any(axis=1))
    leading = _leading(lines, penalized)
    others = np.setdiff1d(penalized, leading)

    ax.plot(alphas, np.zeros_like(alphas), color="0.4", linewidth=0.6, zorder=1)
    _draw_unnamed(ax, alphas, lines[others], _GREY, "solid")
    _draw_unnamed(ax, alphas, lines[is_free], "0.45", "dashed")
    marker = "o" if len(alphas) == 1 else ""
    codes = features[leading] if path._groups is None else path._groups[features[leading]]
    colors: dict[object, ColorType] = {}
    for line, group in zip(lines[leading], codes, strict=True):
        colors[group] = ax.plot(alphas, line, marker=marker, color=colors.get(group))[0].get_color()
    ax.set_ylabel(
        _coefficient_label(path, place, latent is not None, is_standardized=deviations is not None),
        parse_math=False,
    )
    alpha_axis.draw(ax, alphas, _alpha_label(shown, len(path), "the rest diverge"))
    if len(leading):
        names = (
            path._names_of(features[leading])
            if latent is None
            else list(map(str, groups.names_of(path, latent, features[leading])))
        )
        line_names.draw(ax, alphas[-1], lines[leading, -1], names, [colors[g] for g in codes])
    alpha_axis.draw_sizes(ax, alphas, path.n_nonzero[:shown], _size_label(path))
    return ax


def plot_cv(cv: CVFields, ax: Axes | None = None, whole: bool = False) -> Axes:
    """Draws the mean error with bars of one standard error, and marks both choices of alpha."""
    se, length = np.where(np.isfinite(cv.se), cv.se, 0.0), len(cv.path)
    shown = length if flag("whole", whole) else useful.of_curve(cv.mean, se, cv._choices[0])
    ax = new_axes(ax)
    from lassors._results import alpha_axis

    alphas, mean, se = cv.path.alphas[:shown], cv.mean[:shown], se[:shown]
    ax.errorbar(alphas, mean, yerr=se, fmt="o", markersize=3, ecolor=_GREY, elinewidth=1)
    for name, fit, style in (("best", cv.best, "--"), ("one_se", cv.one_se, ":")):
        label = f"{name}: alpha = {fit.alpha:.3g}, {len(fit.support)} nonzero"
        ax.axvline(fit.alpha, color="0.15", linestyle=style, linewidth=1.2, label=label)
    ax.set_ylabel(f"cross-validated {error_name(cv)}{_at_relax(cv.path)}", parse_math=False)
    alpha_axis.draw(ax, alphas, _alpha_label(shown, length, "the error soars"))
    alpha_axis.draw_sizes(ax, alphas, cv.path.n_nonzero[:shown], _size_label(cv.path))
    _legend_above_data(ax)
    return ax


def plot_trace(fit: FitFields, ax: Axes | None = None) -> Axes:
    """Draws the gap at each iteration or, where there is none, the objective above its lowest."""
    if fit.trace is None:
        raise ValueError("This fit has no trace: call fit with trace=True.")
    ax = new_axes(ax)
    from matplotlib.ticker import MaxNLocator

    objective, error, label = fit.trace["objective"], fit.trace["gap"], "duality gap"
    if not np.isfinite(error).any():
        error, label = objective - objective.min(initial=np.inf), "objective above its lowest"
    # A log axis has no place for 0, so an exact answer is drawn at rounding level.
    floor = np.finfo(np.float64).eps * (abs(fit.objective) or 1.0)
    marker = "." if len(error) <= 100 else ""
    ax.plot(np.arange(len(error)), np.maximum(error, floor), marker=marker)
    ax.set(yscale="log", xlabel="iteration", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return ax


def new_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def _deviations(path: PathFields, standardize: bool | None, X: MatrixLike) -> Floats | None:
    """What the line of each column in use is multiplied by, if anything."""
    if standardize is not None and not flag("standardize", standardize):
        return None
    if X is not None:
        return given_deviations(path._match(X), path._used())
    if standardize and path._deviations is None:
        raise ValueError(
            "this path has not kept the standard deviations of its columns: pass X, as in "
            "path.plot(X=X)"
        )
    return path._deviations


def _place_of(output: object, path: PathFields) -> int | None:
    """Of the one output to draw. Responses may also go by position."""
    if output is None:
        return 0 if path._n_outputs == 1 else None
    if path._n_outputs == 1:
        raise ValueError("output picks one of several classes or responses, and this path has one")
    labels = path._output_labels.tolist()
    if path.classes is None and is_integer(output) and str(output) not in labels:
        labels = list(range(len(labels)))
    label = str(output) if path.classes is None and str(output) in labels else output
    if label not in labels:
        raise ValueError(f"output must be one of {listed(labels, 10)}; got {output!r}")
    return int(labels.index(label))


def _lines(path: PathFields, features: Ints, output: int | None) -> Floats:
    """For each column that is ever in use, by alpha: that output's coefficient, or their norm."""
    lines = np.zeros((len(features), len(path)))
    for i, fit in enumerate(path._coefficients.by_fit(path._n_outputs)):
        if output is None:
            np.hypot.at(lines[:, i], np.searchsorted(features, fit.indices), fit.values)
        else:
            own = fit.cut(output, output + 1)
            lines[np.searchsorted(features, own.indices), i] = own.values
    return lines


def _leading(lines: Floats, candidates: Ints) -> Ints:
    """The lines to name: those that the penalty keeps longest, then those that catch the eye."""
    sizes = np.abs(lines[candidates]).max(axis=1, initial=0.0)
    order = np.lexsort((-sizes, -np.count_nonzero(lines[candidates], axis=1)))
    longest, rest = order[:_LONGEST], order[_LONGEST:]
    largest = rest[np.argsort(-sizes[rest], kind="stable")]
    leading: Ints = candidates[np.concatenate([longest, largest])[:_MOST_NAMES]]
    return leading


def _draw_unnamed(ax: Axes, alphas: Floats, lines: Floats, color: str, style: str) -> None:
    from matplotlib.collections import LineCollection

    if len(alphas) == 1:
        ax.plot(np.repeat(alphas, len(lines)), lines[:, 0], ".", color=color)
    elif len(lines):
        curves = [np.column_stack([alphas, line]) for line in lines]
        drawn = LineCollection(curves, colors=color, linestyles=style, linewidths=0.6, zorder=1)
        ax.add_collection(drawn)


def _coefficient_label(
    path: PathFields, output: int | None, of_groups: bool, *, is_standardized: bool
) -> str:
    label = path._loss.coefficient_label
    if of_groups:
        label = "norm of a group's coefficients"
    elif output is None:
        label = f"norm of a column's {path._n_outputs} coefficients"
    elif path._n_outputs > 1:
        label += f" of {path._output_labels[output]}"
    if is_standardized:
        label += "\nper standard deviation"
    return label + _at_relax(path)


def _alpha_label(shown: int, length: int, cause: str) -> str:
    return "alpha" if shown == length else f"alpha\ncut after {shown} of {length} fits, as {cause}"


def _at_relax(path: PathFields) -> str:
    return f", at relax = {path._relax:g}" if path._relax else ""


def _size_label(path: PathFields) -> str:
    return "nonzero coefficients" if path._n_outputs == 1 else "columns in use"


def _legend_above_data(ax: Axes) -> None:
    """Makes room at the top, as matplotlib's choice of a place does not see error bars."""
    legend = ax.legend(loc="upper center", fontsize="small", framealpha=1.0)
    # A quarter more than it takes now, in case the figure's layout shrinks the axes.
    share = min(1.25 * (ax.bbox.y1 - legend.get_window_extent().y0) / ax.bbox.height, 0.5)
    bottom = ax.get_ylim()[0]
    ax.set_ylim(top=bottom + (ax.get_ylim()[1] - bottom) / (1 - share), auto=None)
