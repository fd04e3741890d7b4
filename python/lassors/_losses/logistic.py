"""The binomial loss with `p = 1 / (1 + exp(-eta))`: for labels, `log(1 + exp(eta)) - y eta`."""

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._losses.binomial import Binomial


class Logistic(Binomial):
    name = "logistic"
    link = "logit"
    has_named_solvers = True

    def log_probability(self, is_success: Array | bool, eta: Floats) -> Floats:
        return -np.logaddexp(0, np.where(is_success, -1.0, 1.0) * eta)

    def mean(self, eta: Floats) -> Floats:
        from scipy.special import expit

        return expit(eta)

    def probabilities(self, eta: Floats) -> Floats:
        return self.mean(np.stack([-eta, eta], axis=1))
