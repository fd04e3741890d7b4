"""`(y - eta)^2 / 2`, summed over the responses where y has several."""

import numpy as np

from lassors._checks.numbers import is_sparse, to_array
from lassors._checks.survival import looks_like_outcome
from lassors._checks.tables import check_responses, check_table, n_columns
from lassors._checks.types import Array, Floats
from lassors._checks.warn import warn
from lassors._losses.base import Given
from lassors._losses.rows import Rows
from lassors._losses.rowwise import RowLoss


class Squared(RowLoss):
    name = "squared"
    deviance_names = ("deviance", "mse")
    has_named_solvers = True
    has_scale = True
    is_quadratic = True
    takes_responses = True
    is_joint = True

    def rows_to_fit(self, given: Given) -> tuple[Rows, Array | None]:
        if n_columns("y", given.y) == 1:
            return super().rows_to_fit(given)
        self._refuse_strata(given)
        y, names = check_responses(given.y, given.n_rows)
        if looks_like_outcome(y, names):
            warn(
                f"y looks like times and events, but is fitted as {y.shape[1]} responses by least "
                "squares, which ignores censoring. For survival data, pass loss='cox' or use "
                "SparseCox.",
                UserWarning,
            )
        return Rows(y, given.weights, None, response_names=names), None

    def read(self, y: object, n_rows: int, weights: Floats | None) -> tuple[Floats, Array | None]:
        try:
            return super().read(y, n_rows, weights)
        except TypeError as error:
            if isinstance(y, np.ndarray) and y.dtype.names:
                raise TypeError(f"{error}; if y holds times and events, use loss='cox'") from None
            if is_sparse(y) or not all(isinstance(v, str | bytes) for v in to_array("y", y).flat):
                raise
            raise TypeError(
                f"{error}; if y holds classes, use loss='logistic' for two, or 'multinomial'"
            ) from None

    def rows_to_score(self, given: Given, classes: Array | None) -> Rows:
        if n_columns("y", given.y) == 1:
            return super().rows_to_score(given, classes)
        self._refuse_strata(given)
        y, names = check_table("y", given.y, given.n_rows)
        return Rows(y, given.weights, None, response_names=names)

    def n_outputs(self, rows: Rows, classes: Array | None) -> int:
        return 1 if rows.y.ndim == 1 else rows.y.shape[1]

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        return (y - eta) ** 2 / 2

    def misfit(self, mean_loss: Floats, n_outputs: int) -> Floats:
        return n_outputs * log_deviance(mean_loss)


def log_deviance(mean_loss: Floats) -> Floats:
    """The misfit where the scale of the noise is unknown, and each fit estimates it."""
    with np.errstate(divide="ignore"):
        return np.log(2 * mean_loss)
