"""`exp(eta) - y - y (eta - log y)`, for counts."""

from typing import Self

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._checks.vectors import check_nonnegative
from lassors._losses.rows import Rows
from lassors._losses.rowwise import RowLoss

# exp of this is about the largest size allowed in y.
_LARGEST_LOG_MEAN = 300.0


class Poisson(RowLoss):
    name = "poisson"
    needs_nonnegative_y = True

    def read(self, y: object, n_rows: int, weights: Floats | None) -> tuple[Floats, None]:
        counts = check_nonnegative("y", super().read(y, n_rows, weights)[0])
        if not (counts if weights is None else counts[weights > 0]).any():
            raise ValueError("y is zero in every row that has weight; Poisson needs a count over 0")
        return counts, None

    def read_new(
        self, y: object, n_rows: int, weights: Floats | None, classes: Array | None
    ) -> Floats:
        return check_nonnegative("y", super().read_new(y, n_rows, weights, classes))

    def for_rows(self, rows: Rows, fit_intercept: bool) -> Self:
        if rows.offset is not None and not fit_intercept:
            row = rows.offset.argmax()
            if rows.offset[row] > _LARGEST_LOG_MEAN:
                raise ValueError(
                    f"offset has {rows.offset[row]:g} at row {row}, and exp of it is too large; "
                    "under the Poisson loss the offset is the logarithm of the exposure"
                )
        return self

    def training_fault(self, y: Floats, classes: Array | None, subject: str) -> str | None:
        return None if y.any() else f"y is zero in all of {subject}"

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        # Written in log(mean / y), as the formula's terms cancel where the counts are large.
        excess = eta - np.log(np.where(y > 0, y, 1.0))
        return np.where(y > 0, np.where(y > 0, y, 1.0) * (np.expm1(excess) - excess), np.exp(eta))

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def runaway_cause(self, column: str | None) -> str:
        return f"The counts are all 0 in rows that {column} sets apart"
