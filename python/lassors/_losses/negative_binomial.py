"""Half the negative binomial deviance, for counts with the variance `mu + dispersion mu^2`.

With `mu = exp(eta)` and k for the dispersion, a row's loss is
`y log(y / mu) - (y + 1 / k) log((1 + k y) / (1 + k mu))`.
"""

import math
from typing import ClassVar, Self

import numpy as np

from lassors._checks.scalars import real
from lassors._checks.types import Array, Floats
from lassors._losses.base import Loss
from lassors._losses.poisson import Poisson
from lassors._losses.rows import Rows

# A dispersion's products with any count, and its reciprocal, stay finite between these. One that is
# under the first changes no digit of the Poisson loss.
_LEAST, _MOST = 1e-150, 1e12
# An estimate is sought from where it adds this share to the largest variance.
_LEAST_EXCESS = 1e-6
# The precision of an estimate's logarithm.
_TOL = 1e-6


def _check_dispersion(value: object) -> float | None:
    if value is None:
        return None
    dispersion = real("dispersion", value, 0.0, _MOST)
    return dispersion if dispersion >= _LEAST else 0.0


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    title = "negative binomial"
    option_checks: ClassVar = {"dispersion": _check_dispersion}
    has_named_solvers = False

    def __init__(self, dispersion: float | None) -> None:
        """A dispersion of None is yet to be estimated."""
        self.dispersion = dispersion

    def pilot(self) -> Loss | None:
        return Poisson() if self.dispersion is None else None

    def after_pilot(self, rows: Rows, eta: Floats) -> Self:
        """The dispersion of greatest likelihood."""
        from scipy.optimize import minimize_scalar
        from scipy.special import betaln

        y, mean = rows.y, np.exp(eta)
        # This is twice the log-likelihood's slope at a dispersion of 0.
        if rows.average((y - mean) ** 2 - y) <= 0:
            return type(self)(0.0)
        is_count = y > 0

        def misfit(log_k: float) -> float:
            """Minus the log-likelihood, less the terms without k."""
            k = np.exp(log_k)
            terms = (y + 1 / k) * np.logaddexp(0, log_k + eta) - y * log_k
            terms[is_count] += betaln(y[is_count], 1 / k)
            return float(rows.average(terms))

        limits = math.log(_LEAST_EXCESS / max(mean.max(), y.max(), 1)), math.log(_MOST)
        found = minimize_scalar(misfit, bounds=limits, method="bounded", options={"xatol": _TOL})
        return type(self)(float(np.exp(found.x)))

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        if not (k := self.dispersion):
            return super().of_rows(y, eta)
        # The Poisson losses of y successes and of 1 / k failures, which do not cancel as the
        # formula's terms do. `shift` is `log((1 + k y) / (1 + k mu))`.
        shift = np.log1p(k * y) - np.logaddexp(0, np.log(k) + eta)
        of_failures = (np.expm1(shift) - shift) / k
        losses: Floats = super().of_rows(y, eta + shift) + of_failures
        return losses

    def detail(self, classes: Array | None) -> str:
        return f" (dispersion {self.dispersion:.4g})"
