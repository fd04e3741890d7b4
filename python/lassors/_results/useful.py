"""How many fits a plot shows, where those at the end of a path would flatten all the others."""

import numpy as np

from lassors._checks.types import Array, Floats

# A path diverges if it ends with coefficients this many times their size at half of its gain in
# deviance: that half is then a line about as thick as its ink. It is shown up to the lesser growth.
_DIVERGED, _SHOWN_GROWTH = 50.0, 10.0
# The same two for an error curve, in heights of its part from the first fit to the best.
_SWAMPED, _SHOWN_HEIGHTS = 10.0, 4.0
# That height counts as at least this share of the error. It is 0 if one fold's best fit is first.
_LEAST_HEIGHT = 0.05


def of_path(lines: Floats, deviance_ratio: Floats, has_minimizer: Array, is_overfit: Array) -> int:
    """`lines` has a row for each penalized column, and the others an entry for each fit."""
    length = _before_first(~has_minimizer) or len(has_minimizer)
    if length == 0:
        return 0
    gain = deviance_ratio[:length] - deviance_ratio[0]
    half = int(np.argmax(gain >= gain.max() / 2))
    early = np.abs(lines[lines[:, half] != 0, :length])
    if not len(early):
        return length
    # A median of ratios is free of the columns' units, and of a column that has only just entered.
    growth = np.quantile(early / early[:, [half]], 0.5, axis=0, method="lower")
    if growth[-1] <= _DIVERGED:
        return length
    shown = half + _before_first(growth[half:] > _SHOWN_GROWTH)
    return min(shown, _before_first(is_overfit) or shown)


def of_curve(mean: Floats, se: Floats, best: int) -> int:
    """Every fit up to the best is shown."""
    bottom, tops = mean[best] - se[best], mean + se
    leading = tops[: best + 1]
    top = leading[np.isfinite(leading)].max(initial=bottom)
    if not np.isfinite(top):
        return len(mean)
    height = max(top - bottom, _LEAST_HEIGHT * abs(mean[best]))
    swamps = tops[best:] > bottom + _SWAMPED * height
    if height == 0 or not swamps.any():
        return len(mean)
    return best + _before_first(swamps | (mean[best:] > bottom + _SHOWN_HEIGHTS * height))


def _before_first(marks: Array) -> int:
    """The number of entries before the first true one."""
    return int(marks.argmax()) if marks.any() else len(marks)
