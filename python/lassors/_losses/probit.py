"""The binomial loss with `p = Phi(eta)`, the normal distribution function."""

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._losses.binomial import Binomial


class Probit(Binomial):
    name = link = "probit"

    def log_probability(self, is_success: Array | bool, eta: Floats) -> Floats:
        from scipy.special import log_ndtr

        logs: Floats = log_ndtr(np.where(is_success, 1.0, -1.0) * eta)
        return logs
