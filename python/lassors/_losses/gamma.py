"""`y / mu - log(y / mu) - 1`, with `mu = exp(eta)`, for amounts over 0."""

import numpy as np

from lassors._checks.types import Floats
from lassors._losses.log_link import LogLinkLoss
from lassors._losses.squared import log_deviance


class Gamma(LogLinkLoss):
    name = "gamma"
    title = "Gamma"
    has_scale = True

    def check_values(self, y: Floats, weights: Floats | None) -> Floats:
        """A row without weight may have a 0, as the mean size of no claims often does."""
        if super().check_values(y, weights).all():
            return y
        is_refused = y == 0 if weights is None else (y == 0) & (weights > 0)
        if is_refused.any():
            raise ValueError(
                f"y has 0 at row {is_refused.argmax()}, but the Gamma loss needs values over 0; "
                "the Tweedie loss, loss='tweedie', takes zeros"
            )
        return np.where(y > 0, y, y.max())

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        shortfall = np.log(y) - eta
        losses: Floats = np.expm1(shortfall) - shortfall
        return losses

    def misfit(self, mean_loss: Floats, n_outputs: int) -> Floats:
        return log_deviance(mean_loss)
