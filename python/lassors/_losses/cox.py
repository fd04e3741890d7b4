"""The partial likelihood of Cox's model, as half a deviance. docs/survival.md has the formula.

It is no sum over rows, as each event is compared with all the rows that are at risk then. The core
computes it, from the risk sets of the rows' `FollowUp`.
"""

from typing import ClassVar, Literal, TypeAlias, get_args

import numpy as np

from lassors._checks.scalars import choice
from lassors._checks.survival import check_outcome
from lassors._checks.types import Array, Floats, Ints
from lassors._losses.base import Given, Loss
from lassors._losses.follow_up import FollowUp, check_strata
from lassors._losses.rows import Rows

Ties: TypeAlias = Literal["efron", "breslow"]

# Within this size, exp of a linear predictor and its square are finite and over 0.
_LARGEST_LOG_RISK = 300.0


class Cox(Loss):
    name = "cox"
    link = "log"
    option_checks: ClassVar = {"ties": lambda value: choice("ties", value, get_args(Ties))}
    metrics = ("deviance", "concordance")
    coefficient_label = "coefficient (log hazard ratio)"
    has_times = True
    has_intercept = False
    separated = 1e-3

    def __init__(self, ties: str) -> None:
        self.ties = ties

    def rows_to_fit(self, given: Given) -> tuple[Rows, None]:
        rows = self.rows_to_score(given, None)
        if not self.sample_size(rows):
            among = "" if rows.weights is None else " among the rows that have weight"
            raise ValueError(f"y has no event{among}; the Cox model needs at least one")
        return rows, None

    def rows_to_score(self, given: Given, classes: Array | None) -> Rows:
        y, n_rows, weights = given.y, given.n_rows, given.weights
        outcome = check_outcome(y, n_rows)
        strata = None if given.strata is None else check_strata(given.strata, n_rows, weights)
        records = y if isinstance(y, np.ndarray) and y.dtype.names else None
        follow_up = FollowUp(outcome, strata, self.ties == "efron", records)
        return Rows(outcome.event, weights, None, follow_up)

    def labels(self, rows: Rows, classes: Array | None) -> Array:
        assert rows.follow_up is not None
        return rows.numbers() if rows.follow_up.records is None else rows.follow_up.records

    def fold_classes(self, y: Floats) -> Ints:
        return y.astype(np.int64)

    def training_fault(self, y: Floats, classes: Array | None, subject: str) -> str | None:
        if y.any():
            return None
        return f"{subject} has no event; use folds that are stratified on the event"

    def of_fits(self, rows: Rows, eta: Floats, n_threads: int) -> Floats:
        assert rows.follow_up is not None
        return rows.follow_up.losses(eta, rows.weights, n_threads)

    def mean(self, eta: Floats) -> Floats:
        """The relative risk."""
        return np.exp(eta)

    def mean_to_score(self, eta: Floats) -> Floats:
        """Only ratios of risks matter. Where X is far from 0, they are to the median row's."""
        is_far = np.abs(eta).max(axis=0) > _LARGEST_LOG_RISK
        return self.mean(eta - is_far * np.median(eta, axis=0))

    def sample_size(self, rows: Rows) -> int:
        """The events of positive weight."""
        return int(np.count_nonzero(rows.y if rows.weights is None else rows.y * rows.weights))

    def detail(self, classes: Array | None) -> str:
        return f" ({self.ties.capitalize()}'s ties)"

    def runaway_cause(self, column: str | None) -> str:
        if column is None:
            return "The fit orders the events perfectly, or nearly so"
        return f"The events are ordered perfectly along {column}, or rows with none are set apart"
