"""What stability selection chooses among: the penalized columns, or their groups."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from lassors._checks.types import Array, Ints
from lassors._fitting.calls import penalty_factors
from lassors._fitting.problem import Problem
from lassors._results import groups
from lassors._results.model import Model

if TYPE_CHECKING:
    from lassors._lassors import _Path


class Choices:
    """A column of overlapping groups counts here once for each, as it does in the core."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        is_penalized = problem.is_allowed & (penalty_factors(problem) > 0)
        if not is_penalized.any():
            raise ValueError("stability_selection needs a penalized column, and X has none")
        labels = np.arange(len(is_penalized))
        if (overlap := problem.overlap) is not None:
            labels, is_penalized = overlap.groups, is_penalized[overlap.columns]
        elif problem.feature_groups is not None:
            labels = problem.feature_groups.codes
        # Each feature's label and first column, and each column's feature or else -1.
        self._labels, first, numbers = np.unique(labels[is_penalized], True, True)
        self._first = np.flatnonzero(is_penalized)[first]
        self._of_columns = np.full(len(labels), -1, np.int64)
        self._of_columns[is_penalized] = numbers
        self.count = len(self._labels)

    def names(self, result: Model) -> Array:
        """`result` is any of the problem's. It knows what columns and groups are called."""
        if (latent := result._latent) is not None:
            found = list(groups.names_of(result, latent, self._labels))
        elif self._problem.feature_groups is not None:
            found = groups.labels_of(result, self._first)
        else:
            found = result._names_of(self._first)
        return np.array([str(name) for name in found], object)

    def most_columns(self, n_features: int) -> int:
        """The columns of that many of the largest features."""
        sizes = np.bincount(self._of_columns[self._of_columns >= 0])
        return int(np.sort(sizes)[::-1][:n_features].sum())

    def chosen(self, path: _Path, most: int) -> Ints:
        """The features of the last fit before the first that has more than `most`."""
        if self._problem.overlap is None:
            ends = path["indptr"][:: self._problem.n_outputs].tolist()
            supports = [path["indices"][start:stop] for start, stop in pairwise(ends)]
        else:
            supports = [columns for columns, _ in path["parts"]]
        last = np.empty(0, np.int64)
        for support in supports:
            if len(support) > most and len(self._features(support)) > most:
                break
            last = support
        return self._features(last)

    def _features(self, columns: Ints) -> Ints:
        found = np.unique(self._of_columns[columns])
        return found[found >= 0]
