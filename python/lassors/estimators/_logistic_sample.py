"""The rows that a logistic drop-in classifies: their classes and their weights."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from sklearn.utils.multiclass import check_classification_targets

from lassors._checks.numbers import to_array
from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_labels, check_weights, distinct
from lassors._matrices.design import Design
from lassors.estimators._class_weight import with_class_weight
from lassors.estimators._inputs import read_target

# scikit-learn keeps a class that has no weight, and its probability tends to 0. The core needs
# weight in each class, so such a one gets this share of the total, too little to move the others.
_TRACE = 1e-12


class Sample(NamedTuple):
    """Rows to classify. A row's weight is `scale * weights[row]`."""

    design: Design
    classes: Array
    codes: Ints  # each row's place in `classes`
    weights: Floats | None
    scale: float

    @property
    def n_outputs(self) -> int:
        return 1 if len(self.classes) == 2 else len(self.classes)

    def with_class_weight(self, class_weight: object) -> Sample:
        if class_weight is None:
            return self
        classes, weights = self.classes, self.weights
        if not isinstance(class_weight, Mapping):
            classes = classes[np.bincount(self.codes, weights) > 0]
        labels = self.classes[self.codes]
        return self._replace(weights=with_class_weight(class_weight, labels, classes, weights))

    def each_against_rest(self) -> list[Sample]:
        """A sample of two classes for each class. Two classes need only the one."""
        if len(self.classes) == 2:
            return [self]
        return [
            self._replace(classes=np.array([-1, 1]), codes=(self.codes == code).astype(np.int64))
            for code in range(len(self.classes))
        ]

    def on_rows(self, rows: Ints) -> Sample:
        """The same X, with weight in these rows only. A row may be there more than once."""
        counts = np.bincount(rows, minlength=len(self.codes)).astype(np.float64)
        return self._replace(weights=counts if self.weights is None else counts * self.weights)


def read_sample(design: Design, y: object, sample_weight: object) -> Sample:
    n_rows = design.shape[0]
    labels = check_labels("y", read_target(y, n_rows), n_rows)
    classes = distinct("y", labels)
    check_classification_targets(labels)
    if len(classes) == 1:
        raise ValueError(
            f"y has only one class, {classes.tolist()[0]!r}; a classifier needs samples of at "
            "least 2 classes"
        )
    codes = np.searchsorted(classes, labels).astype(np.int64)
    if sample_weight is None:
        return Sample(design, classes, codes, None, 1.0)
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_weights(sample_weight, n_rows)
    # `check_weights` may rescale them, but here their size counts against the penalty.
    scale = float(to_array("sample_weight", sample_weight).max())
    return Sample(design, classes, codes, weights / weights.max(), scale)


def weight_in_every_class(sample: Sample) -> Floats | None:
    if sample.weights is None:
        return None
    totals = np.bincount(sample.codes, sample.weights)
    if totals.all():
        return sample.weights
    traces = np.where(totals > 0, 0.0, _TRACE * totals.sum() / np.bincount(sample.codes))
    weights: Floats = sample.weights + traces[sample.codes]
    return weights
