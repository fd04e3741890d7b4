"""The argument `feature_groups`."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lassors._checks import vectors
from lassors._checks.bounds import Bounds
from lassors._checks.numbers import is_missing
from lassors._checks.types import Array, Ints
from lassors._fitting import columns
from lassors._matrices.design import Design
from lassors._matrices.names import origins

_NAME = "feature_groups"


class FeatureGroups(NamedTuple):
    codes: Ints  # the number of each column's group, from 0
    option: object  # the argument that gives these groups again


def check_groups(value: object, design: Design) -> FeatureGroups | None:
    if value is None:
        return None
    if isinstance(value, str):
        return _of_columns(value, design)
    if isinstance(value, Mapping):
        return _of_dict(value, design)
    given = columns.spread(_NAME, value, design)
    labels = vectors.check_labels(_NAME, given, design.shape[1], "columns")
    return FeatureGroups(_codes(labels), columns.gather(labels, design))


def apart_if_free(
    groups: FeatureGroups | None, design: Design, bounds: Bounds | None
) -> FeatureGroups | None:
    """A block has one pair of bounds. So a missing indicator that is free, while its column is
    not, becomes a group of its own."""
    if groups is None or bounds is None or not len(flags := design.schema.indicators):
        return groups
    free = flags[bounds.lower[flags] != bounds.lower[flags - 1]]
    codes = groups.codes.copy()
    codes[free] = len(codes) + free
    return groups._replace(codes=_codes(codes))


def _of_columns(word: str, design: Design) -> FeatureGroups:
    """The levels and terms of each raw column together, and any other column alone."""
    if word != "columns":
        raise ValueError(
            f"{_NAME} must be 'columns', or hold a label for each column; got {reprlib.repr(word)}"
        )
    return FeatureGroups(origins(design.spans, design.shape[1]), "columns")


def _of_dict(value: Mapping[Any, Any], design: Design) -> FeatureGroups:
    """A column that it leaves out is alone."""
    for key, label in value.items():
        if vectors.is_several(type(label)):
            raise vectors.several_labels(_NAME, label, f"the key '{key}'", "columns")
        if is_missing(label):
            raise ValueError(f"{_NAME} has a missing value (NaN) for column '{key}'")
    found = columns.positions(_NAME, value, design)
    given = np.fromiter(value.values(), object, len(value))
    codes, is_listed = len(given) + np.arange(len(found)), found >= 0
    codes[is_listed] = _codes(given)[found[is_listed]]
    return FeatureGroups(_codes(codes), dict(value))


def _codes(labels: Array) -> Ints:
    return np.searchsorted(vectors.distinct(_NAME, labels), labels).astype(np.int64, copy=False)
