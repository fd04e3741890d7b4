"""What the losses whose mean is `exp(eta)` share."""

from typing import ClassVar, Self

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._checks.vectors import check_nonnegative
from lassors._losses.rows import Rows
from lassors._losses.rowwise import RowLoss

# exp of this is about the largest size allowed in y.
_LARGEST_LOG_MEAN = 300.0


class LogLinkLoss(RowLoss):
    # What a sentence calls it.
    title: ClassVar[str]
    link = "log"
    needs_nonnegative_y = True

    def check_values(self, y: Floats, weights: Floats | None) -> Floats:
        """A finite y, as the core reads it."""
        return check_nonnegative("y", y)

    def read(self, y: object, n_rows: int, weights: Floats | None) -> tuple[Floats, None]:
        values = self.check_values(super().read(y, n_rows, weights)[0], weights)
        if not (values if weights is None else values[weights > 0]).any():
            raise ValueError(
                f"y is zero in every row that has weight; {self.title} needs a value over 0"
            )
        return values, None

    def read_new(
        self, y: object, n_rows: int, weights: Floats | None, classes: Array | None
    ) -> Floats:
        return self.check_values(super().read_new(y, n_rows, weights, classes), weights)

    def extent(self, offset: Floats) -> Floats:
        """How far each offset lies on a side where the loss grows exponentially."""
        return np.abs(offset)

    def for_rows(self, rows: Rows, fit_intercept: bool) -> Self:
        if rows.offset is not None and not fit_intercept:
            extent = self.extent(rows.offset)
            if extent[row := extent.argmax()] > _LARGEST_LOG_MEAN:
                size = "large" if rows.offset[row] > 0 else "small"
                raise ValueError(
                    f"offset has {rows.offset[row]:g} at row {row}, and exp of it is too {size}; "
                    f"under the {self.title} loss the offset is the logarithm of the "
                    "exposure"
                )
        return self

    def training_fault(self, y: Floats, classes: Array | None, subject: str) -> str | None:
        return None if y.any() else f"y is zero in all of {subject}"

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)
