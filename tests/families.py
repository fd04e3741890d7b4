"""Further smooth losses in NumPy, for the oracles. Each is also a loss that a user could write."""

from dataclasses import dataclass

import numpy as np
from scipy import special


class Family:
    """`value`, `derivative` and `curvature` take y and the predictor. `draw` makes a y."""

    def conjugate(self, y, v):
        """By bisection for the predictor whose slope is v. It is large outside the domain."""
        eta = np.zeros(len(y))
        with np.errstate(all="ignore"):
            for step in self.reach(y) / 2.0 ** np.arange(52):
                eta += np.where(self.derivative(y, eta) < v, step, -step)
            return v * eta - self.value(y, eta)

    def reach(self, y):
        """Half the largest predictor that matters."""
        return 150.0


class Binomial(Family):
    """A link gives the loss of a success and of a failure, each with its two derivatives."""

    def _mixed(self, y, eta, order):
        with np.errstate(all="ignore"):
            one, zero = self.success(eta)[order], self.failure(eta)[order]
            return np.where(y > 0, y * one, 0) + np.where(y < 1, (1 - y) * zero, 0)

    def value(self, y, eta):
        return np.maximum(self._mixed(y, eta, 0) - special.entr(y) - special.entr(1 - y), 0)

    def derivative(self, y, eta):
        return self._mixed(y, eta, 1)

    def curvature(self, y, eta):
        return self._mixed(y, eta, 2)

    def mean(self, eta):
        return np.exp(-self.success(eta)[0])

    def failure(self, eta):
        value, slope, curvature = self.success(-eta)
        return value, -slope, curvature

    def draw(self, rng, eta, trials=1):
        return rng.binomial(trials, self.mean(np.clip(eta / 2, -30, 30))) / trials


class Probit(Binomial):
    def success(self, eta):
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-eta / np.sqrt(2))
        return -special.log_ndtr(eta), -hazard, np.clip(hazard * (hazard + eta), 0, 1)


class Cloglog(Binomial):
    def success(self, eta):
        t = np.exp(np.clip(eta, -600, 6.5))
        value = np.where(t < 1, -np.log(-np.expm1(-t)), -special.log1p(-np.exp(-np.maximum(t, 1))))
        pull = t / np.expm1(t)
        return value + np.maximum(-600 - eta, 0), -pull, pull * np.maximum(t + pull - 1, t / 2)

    def failure(self, eta):
        return (np.exp(eta),) * 3


@dataclass(frozen=True)
class NegativeBinomial(Family):
    k: float

    def value(self, y, eta):
        # The terms cancel, so they are summed in extended precision where there is any.
        y, eta, k = np.longdouble(y), np.longdouble(eta), np.longdouble(self.k)
        ratio = np.log1p(k * y) - np.logaddexp(0, np.log(k) + eta)
        odds = np.logaddexp(0, -np.log(k) - eta) - np.log1p(1 / (k * np.where(y > 0, y, 1)))
        value = y * odds - ratio / k
        return np.maximum(value, 0).astype(float)

    def derivative(self, y, eta):
        odds = eta + np.log(self.k)
        return special.expit(odds) / self.k - y * special.expit(-odds)

    def curvature(self, y, eta):
        odds = eta + np.log(self.k)
        return (y + 1 / self.k) * special.expit(odds) * special.expit(-odds)

    def draw(self, rng, eta):
        return 1.0 * rng.poisson(np.exp(np.clip(eta / 2, -5, 5)) * rng.gamma(2, 0.5, len(eta)))


class OwnLogistic(Binomial):
    """Its rows have no minimum."""

    def success(self, eta):
        miss = special.expit(-eta)
        return np.logaddexp(0, -eta), -miss, miss * special.expit(eta)


@dataclass(frozen=True)
class OwnRobust(Family):
    """The pseudo-Huber loss. Its slope is bounded, and its curvature falls as a power."""

    delta: float = 0.5

    def value(self, y, eta):
        return (eta - y) ** 2 / (1 + np.hypot(1, (eta - y) / self.delta))

    def derivative(self, y, eta):
        return (eta - y) / np.hypot(1, (eta - y) / self.delta)

    def curvature(self, y, eta):
        return np.hypot(1, (eta - y) / self.delta) ** -3

    def reach(self, y):
        return np.abs(y).max() + 1e4 * self.delta

    def draw(self, rng, eta):
        return eta + rng.standard_t(3, len(eta)) / 2


LINKS = {"probit": Probit(), "cloglog": Cloglog()}
OWN = {"own_logistic": OwnLogistic(), "own_robust": OwnRobust()}
SHARES = {f"{name}_shares": name for name in LINKS}  # these links, on a y of proportions
FAMILIES = ("negative_binomial", *LINKS, *SHARES, *OWN)


def family_of(loss, dispersion=0.5):
    """Of the argument `loss`, or of one of `FAMILIES`. None for a loss that is not in this file."""
    if not isinstance(loss, str):
        return loss
    if loss == "negative_binomial":
        return NegativeBinomial(dispersion)
    return (LINKS | OWN).get(SHARES.get(loss, loss))
