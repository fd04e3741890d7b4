"""What each method of `infer` is asked, and what it answers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_labels, distinct
from lassors._fitting.calls import row_weights
from lassors._fitting.problem import Problem
from lassors._inference.features import Levels

# A column is determined by the others if they leave under this share of its sum of squares.
DETERMINED = 1e-8
# A sandwich under this share of its value for unrelated rows is rounding error: the scores cancel
# exactly, as those of a cluster's own indicator do.
_CANCELLED = 1e-16


class Question(NamedTuple):
    problem: Problem  # its penalty factors leave the reference levels out
    columns: Ints  # those to estimate, in increasing order; each varies
    is_modelled: Array  # a mask of all the columns that vary and are not left out
    references: list[Levels]
    is_robust: bool
    clusters: Ints | None  # each row's, from 0
    progress: bool | None

    @property
    def cluster_factor(self) -> float:
        """G / (G - 1), for G clusters that have weight."""
        if self.clusters is None:
            return 1.0
        count = len(np.unique(self.clusters[row_weights(self.problem) > 0]))
        return count / (count - 1)

    def robust_variance(self, sandwich: Floats, expected: Floats) -> Floats:
        """Of the scores of some directions. `expected` is the variance that the model implies."""
        return np.where(sandwich > _CANCELLED * expected, self.cluster_factor * sandwich, np.nan)


class Estimates(NamedTuple):
    """For each column that was asked. Both are NaN where a coefficient is not identified, and `se`
    alone where the residuals say nothing of the noise."""

    estimate: Floats
    se: Floats
    freedom: float = math.inf  # of the t distribution


def check_clusters(value: object, problem: Problem) -> Ints | None:
    if value is None:
        return None
    labels = check_labels("clusters", value, len(problem.rows.y))
    codes = np.searchsorted(distinct("clusters", labels), labels).astype(np.int64)
    if not np.ptp(codes[row_weights(problem) > 0]):
        raise ValueError(
            "clusters puts every row that has weight in one cluster; a variance needs at least two"
        )
    return codes
