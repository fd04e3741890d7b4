"""With `r = y - eta`: `r (quantile - [r < 0])`, the pinball loss.

A row pulls on the fit with one force at any distance, yet its loss grows with that distance. As
under the Huber loss, whatever is measured against the size of the loss therefore uses `pull_in`.
"""

from typing import ClassVar

import numpy as np

from lassors._checks.scalars import real
from lassors._checks.types import Array, Floats
from lassors._losses.rowwise import RowLoss
from lassors._losses.squared import log_deviance

# An outlier is this many typical residuals from the fit. Users bring this loss heavy tails, and
# those must not reach so far by chance.
_OUTLIER_DISTANCE = 100.0
# A residual under this share of the largest may be rounding error.
_ON_FIT = 1e-14


def check_quantile(value: object) -> float:
    level = real("quantile", value, -np.inf)
    if not 0 < level < 1:
        raise ValueError(f"quantile must be over 0 and under 1; got {level!r}")
    return level


class Quantile(RowLoss):
    name = "quantile"
    option_checks: ClassVar = {"quantile": check_quantile}
    resists_outliers = True
    is_smooth = False

    def __init__(self, quantile: float) -> None:
        self.quantile = quantile

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        return self._of_residuals(y - eta)

    def misfit(self, mean_loss: Floats, n_outputs: int) -> Floats:
        """That of the asymmetric Laplace distribution, at its likeliest scale."""
        return 2 * log_deviance(mean_loss)

    def pull_in(self, residuals: Floats, weights: Floats | None) -> Floats:
        limits = np.array([self._limit(column, weights) for column in residuals.T])
        return np.clip(residuals, -limits, limits)

    def robust_means(self, residuals: Floats, weights: Floats | None, means: Floats) -> Floats:
        robust = means.copy()
        for i, column in enumerate(residuals.T):
            if (limit := self._limit(column, weights)) < np.inf:
                near = np.clip(column, -limit, limit)
                robust[i] = np.average(self._of_residuals(near), weights=weights)
        return robust

    def detail(self, classes: Array | None) -> str:
        return f" (level {self.quantile:g})"

    def _limit(self, residuals: Floats, weights: Floats | None) -> float:
        """The distance of an outlier, or infinity if there is none.

        A typical residual is a quantile of their sizes, far enough out to take in the tail that
        the fit is about. Rows that lie on the fit do not count, as they may be most.
        """
        sizes, level = np.abs(residuals), max(self.quantile, 1 - self.quantile)
        largest = sizes.max()
        # Sorting is slow. It matters only if so many rows are near enough to 0.
        is_near = sizes < largest / _OUTLIER_DISTANCE
        if np.average(is_near, weights=weights) < level:
            return np.inf
        (off,) = np.nonzero(sizes > _ON_FIT * largest)
        off = off[np.argsort(sizes[off])]
        total = np.cumsum(np.ones(len(off)) if weights is None else weights[off])
        return _OUTLIER_DISTANCE * float(sizes[off[np.searchsorted(total, level * total[-1])]])

    def _of_residuals(self, residuals: Floats) -> Floats:
        return residuals * (self.quantile - (residuals < 0))
