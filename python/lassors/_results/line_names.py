"""The names beside the ends of a path's lines. Importing this needs matplotlib."""

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import ScaledTranslation
from matplotlib.typing import ColorType
from scipy.optimize import isotonic_regression

from lassors._checks.types import Floats

_LINE_HEIGHT = 1.35  # of a name, in font sizes
_LEADER_POINTS = 14.0  # between the end of a line and its name


def draw(ax: Axes, x: float, ends: Floats, names: list[str], colors: list[ColorType]) -> None:
    """Writes each name beside the end of its line, clear of the others and inside the axes."""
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


def _spread(wanted: Floats, step: float) -> Floats:
    """The heights in (0, 1) nearest to `wanted` that keep its order and lie `step` apart."""
    order = np.argsort(wanted, kind="stable")
    stack = step * np.arange(len(wanted))
    # With the stack taken off, "a step apart" is "never decreasing".
    base = isotonic_regression(wanted[order] - stack).x
    heights = np.empty_like(wanted)
    heights[order] = np.clip(base, step / 2, 1 - step / 2 - stack[-1]) + stack
    return heights


def _font_families(text: str) -> list[str]:
    """The user's fonts, then installed ones that have the characters which those lack."""

    def lacking(file: str, characters: set[str]) -> set[str]:
        font = font_manager.get_font(file)
        return {c for c in characters if not font.get_char_index(ord(c))}

    families = list(rcParams["font.family"])
    default = font_manager.findfont(FontProperties())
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
