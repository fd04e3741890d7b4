"""`(y - eta)^2 / 2`."""

import numpy as np

from lassors._checks.types import Floats
from lassors._losses.rowwise import RowLoss


class Squared(RowLoss):
    name = "squared"
    deviance_names = ("deviance", "mse")
    is_quadratic = True

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        return (y - eta) ** 2 / 2

    def misfit(self, mean_loss: Floats) -> Floats:
        return log_deviance(mean_loss)


def log_deviance(mean_loss: Floats) -> Floats:
    """The misfit where the scale of the noise is unknown, and each fit estimates it."""
    with np.errstate(divide="ignore"):
        return np.log(2 * mean_loss)
