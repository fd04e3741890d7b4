"""`class_weight`, as weights of the rows."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from lassors._checks.scalars import real
from lassors._checks.types import Array, Floats
from lassors._checks.vectors import check_weights


def with_class_weight(
    class_weight: object, labels: Array, classes: Array, weights: Floats | None
) -> Floats:
    """Each row's weight times its class's. `classes` are the sorted labels that have weight."""
    weighted = np.ones(len(labels)) if weights is None else weights.copy()
    rows = np.flatnonzero(weighted)
    class_of = np.searchsorted(classes, labels[rows])
    if isinstance(class_weight, Mapping):
        factors = _from_mapping(class_weight, classes.tolist())
    elif isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(class_of, weighted[rows]).astype(np.float64)
        factors = totals.mean() / totals
    else:
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict from labels to weights; got "
            f"{reprlib.repr(class_weight)}"
        )
    weighted[rows] *= factors[class_of]
    return check_weights(weighted, len(labels))


def _from_mapping(class_weight: Mapping[Any, object], classes: list[Any]) -> Floats:
    # As in scikit-learn, a key that is no class may be one that these rows lack. It is taken for a
    # mistake only where a class has no entry.
    unknown = [label for label in class_weight if label not in classes]
    if unknown and any(label not in class_weight for label in classes):
        raise ValueError(
            f"class_weight has an entry for {unknown[0]!r}, but the classes of y are "
            f"{reprlib.repr(classes)}"
        )
    factors = [real(f"class_weight[{label!r}]", class_weight.get(label, 1.0)) for label in classes]
    if not any(factors):
        raise ValueError("class_weight is 0 for every class")
    return np.array(factors)
