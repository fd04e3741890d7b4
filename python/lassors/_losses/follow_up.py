"""When each row of survival data is at risk, and beside which others."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.survival import Outcome
from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_labels, distinct


class Strata(NamedTuple):
    """The sorted labels, and each row's position among them."""

    labels: Array
    codes: Ints


def check_strata(value: object, n_rows: int, weights: Floats | None) -> Strata:
    """A label that only rows without weight have is no stratum. Those rows join any other."""
    given = check_labels("strata", value, n_rows)
    labels = distinct("strata", given)  # all must sort, as all are looked up
    if weights is not None:
        labels = distinct("strata", given[weights > 0])
    codes = np.minimum(np.searchsorted(labels, given), len(labels) - 1)
    return Strata(labels, codes.astype(np.int64, copy=False))


@dataclass(frozen=True, eq=False)
class FollowUp:
    outcome: Outcome
    strata: Strata | None
    is_efron: bool
    # y itself, where it came as a record array: a scorer of scikit-survival's takes no other form.
    records: Array | None = None

    @cached_property
    def risk_sets(self) -> _lassors.RiskSets:
        """Sorted once, for all the folds and alphas to come."""
        start, stop, event = self.outcome
        codes = None if self.strata is None else self.strata.codes
        return _lassors.RiskSets(stop, event, start, codes, self.is_efron)

    def take(self, rows: Ints) -> FollowUp:
        start, stop, event = self.outcome
        return FollowUp(
            Outcome(None if start is None else start[rows], stop[rows], event[rows]),
            None if self.strata is None else self.strata._replace(codes=self.strata.codes[rows]),
            self.is_efron,
            None if self.records is None else self.records[rows],
        )

    def table(self) -> Floats:
        """Time and event, or start, stop and event."""
        return np.column_stack([column for column in self.outcome if column is not None])

    def losses(self, eta: Floats, weights: Floats | None, n_threads: int) -> Floats:
        """The mean loss for each column of the linear predictor."""
        return self.risk_sets.loss(np.ascontiguousarray(eta.T), weights, n_threads)

    def concordance(self, eta: Floats, weights: Floats | None, n_threads: int) -> Floats:
        """Harrell's C for each column of the linear predictor. NaN where there is no pair."""
        return self.risk_sets.concordance(np.ascontiguousarray(eta.T), weights, n_threads)
