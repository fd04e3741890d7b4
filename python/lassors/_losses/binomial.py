"""Half the binomial deviance under any link: `-y log p - (1 - y) log(1 - p)`, less y's entropy.

y is 1 for the later of two sorted labels and 0 for the earlier, or it is a proportion.
"""

import numbers
from abc import abstractmethod

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_finite, check_labels, distinct
from lassors._losses.base import Given, Loss
from lassors._losses.classes import ClassLoss, show
from lassors._losses.rowwise import RowLoss


class _TwoOutcomes(RowLoss):
    """What labels and proportions share."""

    metrics = (*RowLoss.metrics, "misclassification", "auc")
    # The predictor at which both outcomes are as likely.
    even_odds = 0.0

    @abstractmethod
    def log_probability(self, is_success: Array | bool, eta: Floats) -> Floats:
        """Of each row's outcome, finite also where that rounds to 0. The arguments broadcast."""

    def mean(self, eta: Floats) -> Floats:
        """The probability of the later class, or of a success."""
        return np.exp(self.log_probability(True, eta))

    def probabilities(self, eta: Floats) -> Floats:
        return np.stack([np.exp(self.log_probability(False, eta)), self.mean(eta)], axis=1)

    def likeliest(self, eta: Floats) -> Ints:
        return (eta > self.even_odds).astype(np.int64)

    def misclassified(self, y: Floats, eta: Floats) -> Floats:
        return np.abs(self.likeliest(eta) - y)


class Binomial(_TwoOutcomes, ClassLoss):
    """Of labels. A link is a subclass with `log_probability`."""

    def for_y(self, given: Given) -> Loss:
        """Numbers from 0 to 1 are proportions, unless the rows with weight have only two."""
        labels = check_labels("y", given.y, given.n_rows)
        kind = labels.dtype.kind
        if not (kind == "O" or (kind == "f" and ((labels > 0) & (labels < 1)).any())):
            return self
        values = distinct("y", labels if given.weights is None else labels[given.weights > 0])
        ends = values[[0, -1]].tolist()
        is_within = all(isinstance(end, numbers.Number) and 0 <= end <= 1 for end in ends)  # type: ignore[operator]
        return Proportions(self) if len(values) > 2 and is_within else self

    def for_classes(self, classes: Array | None) -> Loss:
        return Proportions(self) if classes is None else self

    def check_classes(self, classes: Array, n_rows: int) -> None:
        if len(classes) > 2:
            raise ValueError(
                f"y has {len(classes)} classes, {show(classes)}; the {self.name} loss needs "
                "exactly two, or proportions from 0 to 1 (loss='multinomial' and SparseClassifier "
                "take more classes)"
            )

    def training_fault(self, y: Floats, classes: Array | None, subject: str) -> str | None:
        if np.ptp(y) > 0:
            return None
        return (
            f"{subject} has only one class; use stratified folds, and at least two rows of each "
            "class"
        )

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        return -self.log_probability(y > 0, eta)

    def detail(self, classes: Array | None) -> str:
        assert classes is not None
        return f" ({classes[1]} against {classes[0]})"


class Proportions(_TwoOutcomes):
    """A row stands for its successes and its failures, with weights `w y` and `w (1 - y)`."""

    def __init__(self, labels: Binomial) -> None:
        """`labels` is the loss of two labels under the same link."""
        self._labels = labels
        for trait in ("name", "link", "even_odds", "has_named_solvers"):
            setattr(self, trait, getattr(labels, trait))

    def log_probability(self, is_success: Array | bool, eta: Floats) -> Floats:
        return self._labels.log_probability(is_success, eta)

    def mean(self, eta: Floats) -> Floats:
        return self._labels.mean(eta)

    def probabilities(self, eta: Floats) -> Floats:
        return self._labels.probabilities(eta)

    def read(self, y: object, n_rows: int, weights: Floats | None) -> tuple[Floats, None]:
        return self.read_new(y, n_rows, weights, None), None

    def read_new(
        self, y: object, n_rows: int, weights: Floats | None, classes: Array | None
    ) -> Floats:
        shares = check_finite("y", y, n_rows)
        if (is_outside := (shares < 0) | (shares > 1)).any():
            row = is_outside.argmax()
            raise ValueError(
                f"y must hold proportions, from 0 to 1, but has {shares[row]:g} at row {row}"
            )
        return shares

    def training_fault(self, y: Floats, classes: Array | None, subject: str) -> str | None:
        return None if y.max() > 0 and y.min() < 1 else f"y is {y[0]:g} in all of {subject}"

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        from scipy.special import entr

        success, failure = self.log_probability(True, eta), self.log_probability(False, eta)
        cross_entropy = -y * success - (1 - y) * failure
        losses: Floats = np.maximum(cross_entropy - entr(y) - entr(1 - y), 0)
        return losses

    def detail(self, classes: Array | None) -> str:
        return " (proportions)"

    def runaway_cause(self, column: str | None) -> str:
        return f"The proportions are all 0 or 1 in rows set apart by {column}"
