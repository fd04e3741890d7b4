"""The binomial loss with `p = 1 - exp(-exp(eta))`: any event, at the hazard `exp(eta)`."""

import math

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._losses.binomial import Binomial

# Within this size, exp of a predictor is finite and over 0.
_LARGEST_LOG_HAZARD = 700.0


class Cloglog(Binomial):
    name = link = "cloglog"
    even_odds = math.log(math.log(2))

    def log_probability(self, is_success: Array | bool, eta: Floats) -> Floats:
        from scipy.special import exprel

        hazard = _hazard(eta)
        # Each form is exact where the other loses its digits.
        rare = eta + np.log(exprel(-hazard))
        likely = np.log1p(-np.exp(-np.maximum(hazard, 1)))
        return np.where(is_success, np.where(hazard < 1, rare, likely), -hazard)

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(-_hazard(eta))


def _hazard(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, _LARGEST_LOG_HAZARD))
