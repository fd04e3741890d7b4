"""`log(1 + exp(eta)) - y eta`, with y = 1 for the later of two sorted labels."""

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._losses.classes import ClassLoss, show


class Logistic(ClassLoss):
    name = "logistic"
    metrics = (*ClassLoss.metrics, "misclassification", "auc")

    def check_classes(self, classes: Array, n_rows: int) -> None:
        if len(classes) > 2:
            raise ValueError(
                f"y has {len(classes)} classes, {show(classes)}; the logistic loss needs exactly "
                "two (loss='multinomial' and SparseClassifier take more)"
            )

    def training_fault(self, y: Floats, classes: Array | None, subject: str) -> str | None:
        if np.ptp(y) > 0:
            return None
        return (
            f"{subject} has only one class; use stratified folds, and at least two rows of each "
            "class"
        )

    def of_rows(self, y: Floats, eta: Floats) -> Floats:
        return np.logaddexp(0, (1 - 2 * y) * eta)

    def mean(self, eta: Floats) -> Floats:
        """The probability of the later class."""
        from scipy.special import expit

        return expit(eta)

    def likeliest(self, eta: Floats) -> Ints:
        return (eta > 0).astype(np.int64)

    def probabilities(self, eta: Floats) -> Floats:
        return self.mean(np.stack([-eta, eta], axis=1))

    def detail(self, classes: Array | None) -> str:
        assert classes is not None
        return f" ({classes[1]} against {classes[0]})"
