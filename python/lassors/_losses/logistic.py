"""`log(1 + exp(eta)) - y eta`, with y = 1 for the later of two sorted labels."""

import reprlib

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_labels, distinct
from lassors._losses.rows import Rows
from lassors._losses.rowwise import RowLoss


class Logistic(RowLoss):
    name = "logistic"
    metrics = (*RowLoss.metrics, "misclassification", "auc")
    has_classes = True
    separated = 1e-3

    def read(self, y: object, n_rows: int, weights: Floats | None) -> tuple[Floats, Array]:
        """Rows without weight have no say in which the two labels are."""
        labels = check_labels("y", y, n_rows)
        classes = distinct("y", labels if weights is None else labels[weights > 0])
        if len(classes) == 2:
            return (labels == classes[1:]).astype(np.float64), classes
        shown = reprlib.repr(classes[:7].tolist())
        if len(classes) == 1:
            among = "" if weights is None else " among the rows that have weight"
            raise ValueError(f"y has only one class{among}, {shown}; the logistic loss needs two")
        raise ValueError(
            f"y has {len(classes)} classes, {shown}; the logistic loss needs exactly two "
            "(SparseClassifier takes more)"
        )

    def read_new(
        self, y: object, n_rows: int, weights: Floats | None, classes: Array | None
    ) -> Floats:
        assert classes is not None
        labels = check_labels("y", y, n_rows)
        is_later = labels == classes[1:]
        is_unknown = ~is_later & (labels != classes[:1])
        if weights is not None:
            is_unknown &= weights > 0
        if is_unknown.any():
            row = int(is_unknown.argmax())
            raise ValueError(
                f"y has the label {labels.tolist()[row]!r} at row {row}, but the model was fitted "
                f"on the classes {classes.tolist()}"
            )
        y_as_read: Floats = is_later.astype(np.float64)
        return y_as_read

    def labels(self, rows: Rows, classes: Array | None) -> Array:
        assert classes is not None
        return classes[rows.y.astype(np.intp)]

    def fold_classes(self, y: Floats) -> Ints:
        return y.astype(np.int64)

    def training_fault(self, y: Floats, subject: str) -> str | None:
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

    def predict(self, eta: Floats, classes: Array | None) -> Array:
        """The likelier label."""
        assert classes is not None
        return classes[(eta > 0).astype(np.intp)]

    def probabilities(self, eta: Floats) -> Floats:
        return self.mean(np.stack([-eta, eta], axis=1))

    def detail(self, classes: Array | None) -> str:
        assert classes is not None
        return f" ({classes[1]} against {classes[0]})"

    def runaway_cause(self, column: str | None) -> str:
        if column is None:
            return "The classes are separable, or nearly so"
        return f"The classes are separable, in some rows or in all, along {column}"
