"""With `r = y - eta`: `r^2 / 2` up to `|r| = delta`, then `delta |r| - delta^2 / 2`.

Beyond delta a row pulls on the fit with one force at any distance, yet its loss grows with that
distance. Whatever is measured against the size of the loss therefore uses `pull_in`.
"""

from typing import ClassVar, Self

import numpy as np

from lassors._checks.scalars import real
from lassors._checks.types import Array, Floats
from lassors._losses.rows import Rows
from lassors._losses.rowwise import RowLoss
from lassors._losses.squared import log_deviance

# An outlier is this many median absolute residuals from the fit. That is 6.7 deviations of normal
# noise, which no row reaches by chance.
_OUTLIER_DISTANCE = 10.0
# Keeps rounding in a sum of weights from stepping over an exact quantile.
_SLACK = 1 - 1e-12


def _check_delta(value: object) -> float:
    return 0.0 if value is None else real("huber_delta", value, strict=True)


class Huber(RowLoss):
    name = "huber"
    option_checks: ClassVar = {"huber_delta": _check_delta}
    has_named_solvers = True
    resists_outliers = True

    def __init__(self, huber_delta: float) -> None:
        """A delta of 0 is yet to be taken from the data."""
        self.huber_delta = huber_delta

    def for_rows(self, rows: Rows, fit_intercept: bool) -> Self:
        if self.huber_delta:
            return self
        return type(self)(_default_delta(rows.y_less_offset, rows.weights))

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        return self._of_residuals(y - eta)

    def misfit(self, mean_loss: Floats, n_outputs: int) -> Floats:
        return log_deviance(mean_loss)

    def pull_in(self, residuals: Floats, weights: Floats | None) -> Floats:
        typical = _medians(np.abs(residuals), weights)
        limit = np.maximum(_OUTLIER_DISTANCE * typical, self.huber_delta)
        return np.clip(residuals, -limit, limit)

    def robust_means(self, residuals: Floats, weights: Floats | None, means: Floats) -> Floats:
        robust = means.copy()
        for i, sizes in enumerate(np.abs(residuals, out=residuals).T):
            # Finding the median is slow. It matters only if half the rows are near enough to 0.
            largest = sizes.max()
            is_near = sizes <= largest / _OUTLIER_DISTANCE
            share = (
                np.count_nonzero(is_near) / len(sizes)
                if weights is None
                else weights @ is_near / weights.sum()
            )
            if largest > self.huber_delta and share >= _SLACK / 2:
                robust[i] = self._mean(self.pull_in(sizes[:, None], weights)[:, 0], weights)
        return robust

    def tol_share(self, rows: Rows, fit_intercept: bool) -> float:
        residuals = rows.y_less_offset[:, None]
        if fit_intercept:
            residuals = residuals - _medians(residuals, rows.weights)
        whole = self._mean(residuals[:, 0], rows.weights)
        near = self._mean(self.pull_in(residuals, rows.weights)[:, 0], rows.weights)
        return near / whole if near > 0 else 1.0

    def detail(self, classes: Array | None) -> str:
        return f" (delta {self.huber_delta:.4g})"

    def _mean(self, residuals: Floats, weights: Floats | None) -> float:
        return float(np.average(self._of_residuals(residuals), weights=weights))

    def _of_residuals(self, residuals: Floats) -> Floats:
        clipped = np.clip(residuals, -self.huber_delta, self.huber_delta)
        return clipped * (residuals - clipped / 2)


def _default_delta(values: Floats, weights: Floats | None) -> float:
    """A tenth of the interquartile range, or of the mean distance from the median, or else 1."""
    lower, median, upper = _quantiles(values, weights, np.array([0.25, 0.5, 0.75]))
    spread = upper - lower or np.average(np.abs(values - median), weights=weights)
    return float(spread) / 10 or 1.0


def _quantiles(values: Floats, weights: Floats | None, levels: Floats) -> Floats:
    """By the inverted CDF, under which integer weights act as repeated rows."""
    if weights is None:
        ordered, weights = np.sort(values), np.ones(len(values))
    else:
        order = np.argsort(values)
        ordered, weights = values[order], weights[order]
    cumulative = np.cumsum(weights)
    quantiles: Floats = ordered[np.searchsorted(cumulative, cumulative[-1] * _SLACK * levels)]
    return quantiles


def _medians(values: Floats, weights: Floats | None) -> Floats:
    """That quantile of each column."""
    if weights is None:
        middle = (len(values) - 1) // 2
        return np.partition(values, middle, axis=0)[middle, :]
    return np.array([_quantiles(column, weights, np.array([0.5]))[0] for column in values.T])
