"""Half the Tweedie deviance, for amounts that are often exactly 0.

With `mu = exp(eta)` and a power q between 1 and 2, a row's loss is
`y^(2 - q) / ((1 - q) (2 - q)) - y mu^(1 - q) / (1 - q) + mu^(2 - q) / (2 - q)`.
"""

from typing import ClassVar

import numpy as np

from lassors._checks.scalars import real
from lassors._checks.types import Array, Floats
from lassors._losses.log_link import LogLinkLoss
from lassors._losses.squared import log_deviance


def _check_power(value: object) -> float:
    power = real("tweedie_power", value, -np.inf)
    if not 1 < power < 2:
        raise ValueError(
            f"tweedie_power must be over 1 and under 2; got {power!r}. A power of 1 is "
            "loss='poisson', and one of 2 is loss='gamma'"
        )
    return power


class Tweedie(LogLinkLoss):
    name = "tweedie"
    title = "Tweedie"
    option_checks: ClassVar = {"tweedie_power": _check_power}
    has_scale = True

    def __init__(self, tweedie_power: float) -> None:
        self.tweedie_power = tweedie_power

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        # Written in log(mean / y), as the formula's terms cancel near y, and as q nears 1 or 2.
        down, up = self.tweedie_power - 1, 2 - self.tweedie_power
        positive = np.where(y > 0, y, 1.0)
        excess = eta - np.log(positive)
        relative = np.expm1(-down * excess) / down + np.expm1(up * excess) / up
        return np.where(y > 0, positive**up * relative, np.exp(up * eta) / up)

    def misfit(self, mean_loss: Floats, n_outputs: int) -> Floats:
        return log_deviance(mean_loss)

    def detail(self, classes: Array | None) -> str:
        return f" (power {self.tweedie_power:g})"

    def runaway_cause(self, column: str | None) -> str:
        return f"y is 0 in all the rows set apart by {column}"
