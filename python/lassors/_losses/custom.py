"""A loss of the user's: a sum over rows that is known only by its methods."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._losses.formulas import Formulas
from lassors._losses.rows import Rows
from lassors._losses.rowwise import RowLoss

# The bracket of the null model's intercept grows by this factor, as far as the largest y allowed.
_GROWTH = 4.0
_FARTHEST = 1e130
# The derivatives are checked within this many usual changes of the null model's predictor.
_SPREAD = 2.0
# The share of that intercept by which it may be off. The core finds its own.
_ROUGH = 1e-10
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Typical(NamedTuple):
    """Figures of the null model, which set the scales of the core's steps and of rounding error."""

    intercept: float = 0.0
    value: float = 1.0
    residual: float = 1.0
    curvature: float = 1.0


class Custom(RowLoss):
    name = "custom"
    link = None

    def __init__(self, loss: object, typical: Typical | None = None) -> None:
        self.formulas, self.typical = Formulas(loss), typical or Typical()

    @property
    def options(self) -> dict[str, Any]:
        return {"loss": self.formulas.loss}

    @property
    def is_likelihood(self) -> bool:
        return False

    def for_rows(self, rows: Rows, fit_intercept: bool) -> Self:
        """Checks the derivatives around the null model. The core checks them wherever it goes."""
        if rows.weights is not None:
            rows = rows.take(np.flatnonzero(rows.weights))
        formulas, y = self.formulas, rows.y
        offset = np.zeros(len(y)) if rows.offset is None else rows.offset
        intercept = self._null_intercept(rows, offset) if fit_intercept else 0.0
        eta = offset + intercept
        formulas.require_finite(y, eta)
        residual = float(np.sqrt(rows.average(formulas.derivative(y, eta) ** 2)))
        value = float(rows.average(formulas.value(y, eta)))
        # Far from its minimum a loss may be flat or straight, and then its value has the scale.
        by_value = residual**2 / (2 * value) if value else 0.0
        curvature = max(float(rows.average(formulas.curvature(y, eta))), by_value) or 1.0
        residual = residual or curvature
        # Every second row stays at the null model, and the others spread evenly around it.
        index, size = np.arange(len(y)), residual / curvature
        formulas.verify(y, eta + index % 2 * _SPREAD * size * (index * _GOLDEN_RATIO % 2 - 1), size)
        return type(self)(formulas.loss, Typical(intercept, value, residual, curvature))

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        return _flat(self.formulas.value, y, eta)

    def mean(self, eta: Floats) -> Floats:
        return _flat(self.formulas.mean, eta)

    def detail(self, classes: Array | None) -> str:
        return f" ({type(self.formulas.loss).__name__})"

    def _null_intercept(self, rows: Rows, offset: Floats) -> float:
        from scipy.optimize import brentq

        formulas, y, start = self.formulas, rows.y, -float(rows.average(offset))

        def slope(intercept: float) -> float:
            mean = rows.average(formulas.derivative(y, offset + intercept))
            return float(np.clip(mean, -_FARTHEST, _FARTHEST))

        def end(side: int) -> float:
            """An intercept on that side at which the loss rises."""
            distance = 1.0
            while not (rise := side * slope(start + side * distance)) > 0:
                if distance > _FARTHEST or np.isnan(rise):
                    # A wrong derivative is the likelier cause.
                    formulas.require_finite(y, offset + start)
                    formulas.verify(y, offset + start, float(np.abs(y).max()) or 1.0)
                    formulas.verify(y, offset + start, 1.0)
                    raise ValueError(
                        f"loss: on this y, {type(formulas.loss).__name__} has no best intercept: "
                        f"by its derivative, it never rises as eta goes to {side * np.inf}"
                    )
                distance *= _GROWTH
            return start + side * distance

        return float(brentq(slope, end(-1), end(1), xtol=1 / _FARTHEST, rtol=_ROUGH, disp=False))


def _flat(method: Callable[..., Floats], *arguments: Floats) -> Floats:
    """A method's results on arrays that broadcast, from one call on vectors."""
    arrays = np.broadcast_arrays(*arguments)
    return method(*(array.ravel() for array in arrays)).reshape(arrays[0].shape)
