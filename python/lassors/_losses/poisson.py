"""`exp(eta) - y - y (eta - log y)`, for counts."""

import numpy as np

from lassors._checks.types import Floats
from lassors._losses.log_link import LogLinkLoss


class Poisson(LogLinkLoss):
    name = "poisson"
    title = "Poisson"
    has_named_solvers = True

    def extent(self, offset: Floats) -> Floats:
        return offset

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        # Written in log(mean / y), as the formula's terms cancel where the counts are large.
        excess = eta - np.log(np.where(y > 0, y, 1.0))
        return np.where(y > 0, np.where(y > 0, y, 1.0) * (np.expm1(excess) - excess), np.exp(eta))

    def runaway_cause(self, column: str | None) -> str:
        return f"The counts are all 0 in rows set apart by {column}"
