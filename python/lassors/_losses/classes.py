"""What the losses of a y of labels share. The core reads a label as its class's number."""

import reprlib
from abc import abstractmethod

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_labels, distinct
from lassors._losses.rows import Rows
from lassors._losses.rowwise import RowLoss


class ClassLoss(RowLoss):
    has_classes = True
    separated = 1e-3

    @abstractmethod
    def check_classes(self, classes: Array, n_rows: int) -> None:
        """Refuses two or more classes that this loss cannot fit."""

    def read(self, y: object, n_rows: int, weights: Floats | None) -> tuple[Floats, Array]:
        """Rows without weight have no say in which the classes are."""
        labels = check_labels("y", y, n_rows)
        classes = distinct("y", labels if weights is None else labels[weights > 0])
        if len(classes) == 1:
            among = "" if weights is None else " among the rows that have weight"
            raise ValueError(
                f"y has only one class{among}, {show(classes)}; the {self.name} loss needs two"
            )
        self.check_classes(classes, n_rows)
        return np.maximum(_numbers(labels, classes), 0), classes

    def read_new(
        self, y: object, n_rows: int, weights: Floats | None, classes: Array | None
    ) -> Floats:
        assert classes is not None
        labels = check_labels("y", y, n_rows)
        numbers = _numbers(labels, classes)
        is_unknown = numbers < 0 if weights is None else (numbers < 0) & (weights > 0)
        if is_unknown.any():
            row = int(is_unknown.argmax())
            raise ValueError(
                f"y has the label {labels.tolist()[row]!r} at row {row}, but the model was fitted "
                f"on the classes {show(classes)}"
            )
        return np.maximum(numbers, 0)

    def labels(self, rows: Rows, classes: Array | None) -> Array:
        assert classes is not None
        return classes[rows.y.astype(np.intp)]

    def fold_classes(self, y: Floats) -> Ints:
        return y.astype(np.int64)

    def predict(self, eta: Floats, classes: Array | None) -> Array:
        """The likeliest label."""
        assert classes is not None
        return classes[self.likeliest(eta)]

    def runaway_cause(self, column: str | None) -> str:
        if column is None:
            return "The classes are separable, or nearly so"
        return f"The classes are separable, in some rows or in all, along {column}"


def show(classes: Array) -> str:
    """The first few."""
    return reprlib.repr(classes[:7].tolist())


def _numbers(labels: Array, classes: Array) -> Floats:
    """Each label's position among the classes, or -1. They match by value, whatever the dtypes."""
    numbers = np.full(len(labels), -1.0)
    for number in range(len(classes)):
        numbers[labels == classes[number : number + 1]] = number
    return numbers
