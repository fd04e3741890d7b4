"""What is known of the rows besides X."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lassors._checks.types import Array, Floats, Ints

if TYPE_CHECKING:
    from lassors._losses.follow_up import FollowUp


class Rows(NamedTuple):
    """y is as the core reads it. Of survival data it is the event, and `follow_up` has the rest.

    With K outputs the offset is (n, K), and so is a y of several responses.
    """

    y: Floats
    weights: Floats | None
    offset: Floats | None
    follow_up: FollowUp | None = None
    response_names: Array | None = None

    @property
    def n_weighted(self) -> int:
        """The rows of positive weight."""
        return len(self.y) if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def y_less_offset(self) -> Floats:
        return self.y if self.offset is None else self.y - self.offset

    def take(self, rows: Ints) -> Rows:
        return Rows(
            self.y[rows],
            None if self.weights is None else self.weights[rows],
            None if self.offset is None else self.offset[rows],
            None if self.follow_up is None else self.follow_up.take(rows),
            self.response_names,
        )

    def numbers(self) -> Floats:
        """A new array of y, with its times if it has any."""
        return self.y.copy() if self.follow_up is None else self.follow_up.table()

    def average(self, values: Floats) -> Floats:
        """For each fit, the weighted mean over the rows of the sum over the outputs."""
        values = values.sum(axis=1) if values.ndim == 3 else values
        weights = np.ones(len(values)) if self.weights is None else self.weights
        mean: Floats = weights @ values / weights.sum()
        return mean
