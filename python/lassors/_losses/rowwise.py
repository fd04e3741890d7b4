"""The losses that are a sum over rows. The defaults suit a numeric y."""

from abc import abstractmethod
from typing import ClassVar

from lassors._checks.numbers import to_array
from lassors._checks.tables import n_columns
from lassors._checks.types import Array, Floats
from lassors._checks.vectors import check_finite, check_response
from lassors._losses.base import Given, Loss
from lassors._losses.rows import Rows


class RowLoss(Loss):
    metrics: ClassVar[tuple[str, ...]] = ("deviance", "mse", "mae")

    def read(self, y: object, n_rows: int, weights: Floats | None) -> tuple[Floats, Array | None]:
        """The y of a fit as the core reads it, and the classes if it has any."""
        if n_columns("y", y) > 1:
            raise ValueError(
                f"y must have shape ({n_rows},) under loss={self.name!r}; got shape "
                f"{to_array('y', y).shape}, and several responses need loss='squared'"
            )
        return check_response(y, n_rows), None

    def read_new(
        self, y: object, n_rows: int, weights: Floats | None, classes: Array | None
    ) -> Floats:
        """The y of rows to score."""
        return check_finite("y", y, n_rows)

    @abstractmethod
    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        """Each row's loss. The arguments broadcast."""

    def rows_to_fit(self, given: Given) -> tuple[Rows, Array | None]:
        self._refuse_strata(given)
        y, classes = self.read(given.y, given.n_rows, given.weights)
        return Rows(y, given.weights, None), classes

    def rows_to_score(self, given: Given, classes: Array | None) -> Rows:
        self._refuse_strata(given)
        y = self.read_new(given.y, given.n_rows, given.weights, classes)
        return Rows(y, given.weights, None)

    def of_fits(self, rows: Rows, eta: Floats, n_threads: int) -> Floats:
        return rows.average(self.of_rows(rows.y[..., None], eta))

    def _refuse_strata(self, given: Given) -> None:
        if given.strata is not None:
            raise ValueError(f"strata needs loss='cox'; got loss={self.name!r}")
