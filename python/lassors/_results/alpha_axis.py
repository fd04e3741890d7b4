"""The horizontal axis of a path's plots. Importing this needs matplotlib."""

from collections.abc import Iterator

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import Locator, MaxNLocator, NullLocator

from lassors._checks.types import Floats, Ints

# In font sizes: the width of a digit, and the least space between two labels.
_DIGIT, _SPACE = 0.64, 1.0
_LABEL = "{x:.10g}"
_MOST_SIZES = 7


class _RoundAlphas(Locator):
    """The most round values whose labels stay apart, within the alphas that were drawn."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax

    def __call__(self) -> list[float]:
        shown, drawn = np.sort(self._ax.get_xlim()), self._ax.dataLim.intervalx
        low, high = max(shown[0], drawn[0]), min(shown[1], drawn[1])
        if not 0 < low <= high:
            return []
        best: list[float] = []
        for ticks in _candidates(low, high):
            inside = ticks[(low * (1 - 1e-9) <= ticks) & (ticks <= high * (1 + 1e-9))]
            if len(inside) > len(best) and self._stay_apart(inside):
                best = inside.tolist()
        return best or [float(f"{high:.3g}")]

    def _stay_apart(self, ticks: Floats) -> bool:
        points = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
        lengths = np.array([len(_LABEL.format(x=tick)) for tick in ticks])
        needed = _DIGIT * (lengths[1:] + lengths[:-1]) / 2 + _SPACE
        pixels = self._ax.get_xaxis_transform().transform(np.column_stack([ticks, ticks]))[:, 0]
        return bool((np.abs(np.diff(pixels)) >= needed * points * self._ax.figure.dpi / 72).all())


def _candidates(low: float, high: float) -> Iterator[Floats]:
    """Powers of ten and their round multiples, or even steps over a short span."""
    exponents = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for stride in range(1, len(exponents) + 1):
        for phase in range(min(stride, 3)):
            yield 10.0 ** exponents[exponents % stride == phase]
    if high < 1e3 * low:
        for multiples in ((1, 3), (1, 2, 5)):
            yield np.outer(10.0**exponents, multiples).ravel()
    if 1.001 * low < high < 10 * low:
        for n_steps in (2, 3, 5):
            yield np.asarray(MaxNLocator(n_steps, steps=[1, 2, 5, 10]).tick_values(low, high))


def draw(ax: Axes, alphas: Floats, label: str) -> None:
    """Lets alpha fall from left to right."""
    positive = alphas[alphas > 0]
    if len(positive) == len(alphas):
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(_RoundAlphas(ax))
        ax.xaxis.set_major_formatter(_LABEL)
        ax.xaxis.set_minor_locator(NullLocator())
        if len(alphas) and alphas[0] == alphas[-1]:
            ax.set_xlim(alphas[0] / 2, alphas[0] * 2)
    else:
        ax.set_xscale("symlog", linthresh=positive.min(initial=1.0))
    ax.autoscale_view()
    ax.xaxis.set_inverted(True)
    ax.set_xlabel(label)


def draw_sizes(ax: Axes, alphas: Floats, sizes: Ints, label: str) -> None:
    """Writes the size of the model along the top."""
    if len(alphas) == 0 or alphas[-1] == 0:  # a secondary axis does not follow a symlog scale
        return
    points = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
    needed = (_DIGIT * len(str(sizes.max())) + _SPACE) * points * ax.figure.dpi / 72
    place = ax.get_xaxis_transform().transform(np.column_stack([alphas, alphas]))[:, 0]
    # Ticks go on the alphas nearest to even steps along the axis, as a given grid may be uneven.
    n_steps = int(np.clip((place[-1] - place[0]) / needed, 1, _MOST_SIZES))
    steps = np.linspace(place[-1], place[0], n_steps)
    kept: list[int] = []
    for index in np.abs(place[:, None] - steps).argmin(axis=0):
        if not kept or place[kept[-1]] - place[index] >= needed:
            kept.append(index)
    kept.reverse()
    top = ax.secondary_xaxis("top")
    top.set_xticks(alphas[kept], [str(size) for size in sizes[kept]])
    top.tick_params(which="minor", top=False, labeltop=False)
    top.set_xlabel(label)
