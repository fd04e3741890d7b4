"""The plots of a path, a cross-validation curve and a convergence trace.

matplotlib is an extra, so it is imported only when something is drawn.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lassors._results.summaries import error_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

    from lassors._results.cv import CVFit
    from lassors._results.fit import Fit
    from lassors._results.path import PathFit

_Floats = NDArray[np.float64]

_MOST_NAMES = 10
_LINE_HEIGHT = 1.35  # of a name, in font sizes
_LEADER_POINTS = 14.0  # between the end of a line and its name
# Ratios of the first alpha to the last between which matplotlib's own labels run into each other.
_SHORT_SPANS = (5.0, 100.0)


def plot_path(path: PathFit, ax: Axes | None = None) -> Axes:
    """Draws each coefficient against alpha, and names those that stay in the model longest."""
    ax = _axes(ax)
    from matplotlib.collections import LineCollection

    alphas = path.alphas
    features, coef = _lines(path)
    # Time in the model does not depend on a column's units. Size only breaks ties.
    order = np.lexsort((-np.abs(coef).max(axis=1, initial=0.0), -np.count_nonzero(coef, axis=1)))
    leading, others = order[:_MOST_NAMES], order[_MOST_NAMES:]

    ax.plot(alphas, np.zeros_like(alphas), color="0.4", linewidth=0.6, zorder=1)
    if len(alphas) == 1:
        ax.plot(np.repeat(alphas, len(others)), coef[others, 0], ".", color="0.75")
    elif len(others):
        curves = [np.column_stack([alphas, coef[j]]) for j in others]
        ax.add_collection(LineCollection(curves, colors="0.75", linewidths=0.6, zorder=1))
    marker = "o" if len(alphas) == 1 else ""
    colors = [ax.plot(alphas, coef[j], marker=marker)[0].get_color() for j in leading]
    several = f"norm of a column's {path._n_outputs} coefficients"
    ax.set_ylabel(path._loss.coefficient_label if path._n_outputs == 1 else several)
    _alpha_axis(ax, path)

    if len(leading):
        known = path.feature_names
        names = [f"x{j}" if known is None else str(known[j]) for j in features[leading]]
        _name_lines(ax, alphas[-1], coef[leading, -1], names, colors)
    return ax


def plot_cv(cv: CVFit, ax: Axes | None = None) -> Axes:
    """Draws the mean error with bars of one standard error, and marks both choices of alpha."""
    ax = _axes(ax)
    alphas = cv.path.alphas
    se = np.where(np.isfinite(cv.se), cv.se, 0.0)
    ax.errorbar(alphas, cv.mean, yerr=se, fmt="o", markersize=3, ecolor="0.75", elinewidth=1)
    for name, fit, style in (("best", cv.best, "--"), ("one_se", cv.one_se, ":")):
        label = f"{name}: alpha = {fit.alpha:.3g}, {len(fit.support)} nonzero"
        ax.axvline(fit.alpha, color="0.15", linestyle=style, linewidth=1.2, label=label)
    relax = f", at relax = {cv.relax:g}" if cv.relax else ""
    ax.set_ylabel(f"cross-validated {error_name(cv)}{relax}", parse_math=False)
    _alpha_axis(ax, cv.path)
    ax.legend(loc="best", fontsize="small", framealpha=1.0)
    return ax


def plot_trace(fit: Fit, ax: Axes | None = None) -> Axes:
    """Draws the gap at each iteration or, where there is none, the objective above its lowest."""
    if fit.trace is None:
        raise ValueError("This fit has no trace: call fit with trace=True.")
    ax = _axes(ax)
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


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def _lines(path: PathFit) -> tuple[NDArray[np.int64], _Floats]:
    """The columns that are ever in use, and for each its coefficient or their norm, by alpha."""
    features = np.unique(path._coefficients.indices)
    lines = np.zeros((len(features), len(path)))
    for i, fit in enumerate(path._coefficients.by_fit(path._n_outputs)):
        places = np.searchsorted(features, fit.indices)
        if path._n_outputs == 1:
            lines[places, i] = fit.values
        else:
            np.hypot.at(lines[:, i], places, fit.values)
    return features, lines


def _alpha_axis(ax: Axes, path: PathFit) -> None:
    """Lets alpha fall from left to right, with the size of the model along the top."""
    from matplotlib.ticker import LogLocator, NullFormatter

    alphas, n_nonzero = path.alphas, path.n_nonzero
    positive = alphas[alphas > 0]
    if len(positive) == len(alphas):
        ax.set_xscale("log")
        if len(alphas) and _SHORT_SPANS[0] < alphas[0] / alphas[-1] < _SHORT_SPANS[1]:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_xscale("symlog", linthresh=positive.min(initial=1.0))
    ax.autoscale_view()
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("alpha")
    if len(alphas) == 0 or alphas[-1] == 0:  # a secondary axis does not follow a symlog scale
        return

    # Ticks go on the alphas nearest to even steps along the axis, as a given grid may be uneven.
    place = ax.xaxis.get_transform().transform(alphas)
    steps = np.linspace(place[0], place[-1], 7)
    nearest = np.unique(np.abs(place[:, None] - steps).argmin(axis=0))
    top = ax.secondary_xaxis("top")
    top.set_xticks(alphas[nearest], [str(count) for count in n_nonzero[nearest]])
    top.tick_params(which="minor", top=False, labeltop=False)
    top.set_xlabel("nonzero coefficients" if path._n_outputs == 1 else "columns in use")


def _name_lines(
    ax: Axes, x: float, ends: _Floats, names: list[str], colors: list[ColorType]
) -> None:
    """Writes each name beside the end of its line, clear of the others and inside the axes."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.transforms import ScaledTranslation

    pixels_a_point = ax.figure.dpi / 72
    size = FontProperties(size="small").get_size_in_points()
    ax.get_ylim()  # settles the limits that the transform below reads
    pixels = ax.transData.transform(np.column_stack([np.full(len(ends), x), ends]))[:, 1]
    step = min(_LINE_HEIGHT * size * pixels_a_point / ax.bbox.height, 1 / len(names))
    heights = _spread((pixels - ax.bbox.y0) / ax.bbox.height, step)

    shift = ScaledTranslation(_LEADER_POINTS / 72, 0, ax.figure.dpi_scale_trans)
    families = _font_families("".join(names))
    widest = 0.0
    for name, end, height, color in zip(names, ends, heights, colors, strict=True):
        text = ax.annotate(
            name,
            (x, end),
            xytext=(x, height),
            textcoords=ax.get_xaxis_transform() + shift,
            arrowprops={"arrowstyle": "-", "color": color, "lw": 0.5, "relpos": (0, 0.5)},
            color=color,
            fontsize=size,
            fontfamily=families,
            verticalalignment="center",
            parse_math=False,
            usetex=False,
        )
        widest = max(widest, text.get_window_extent().width)

    # The lines keep at least half of the width, however long a name is.
    share = min((widest + 6 * pixels_a_point) / ax.bbox.width, 0.5)
    scale = ax.xaxis.get_transform()
    left, last = scale.transform(np.array([ax.get_xlim()[0], x]))
    right = scale.inverted().transform(np.array([left + (last - left) / (1 - share)]))
    ax.set_xlim(right=right[0])


def _spread(wanted: _Floats, step: float) -> _Floats:
    """The heights in (0, 1) nearest to `wanted` that keep its order and lie `step` apart."""
    from scipy.optimize import isotonic_regression

    order = np.argsort(wanted, kind="stable")
    stack = step * np.arange(len(wanted))
    # With the stack taken off, "a step apart" is "never decreasing".
    base = isotonic_regression(wanted[order] - stack).x
    heights = np.empty_like(wanted)
    heights[order] = np.clip(base, step / 2, 1 - step / 2 - stack[-1]) + stack
    return heights


def _font_families(text: str) -> list[str]:
    """The user's fonts, then installed ones that have the characters which those lack."""
    from matplotlib import font_manager, rcParams

    def lacking(file: str, characters: set[str]) -> set[str]:
        font = font_manager.get_font(file)
        return {c for c in characters if not font.get_char_index(ord(c))}

    families = list(rcParams["font.family"])
    default = font_manager.findfont(font_manager.FontProperties())
    missing = lacking(default, {c for c in text if c.isprintable()})
    for entry in font_manager.fontManager.ttflist:
        if not missing:
            break
        # A "Last Resort" font claims every character, and draws a box for it.
        if entry.style != "normal" or entry.name.replace(" ", "").lstrip(".").startswith("LastRes"):
            continue
        try:
            still_missing = lacking(entry.fname, missing)
        except (OSError, RuntimeError):  # matplotlib's list can outlive a font's file
            continue
        if still_missing != missing:
            families.append(entry.name)
            missing = still_missing
    return families
