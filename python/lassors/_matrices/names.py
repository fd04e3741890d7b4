"""The names of the columns of X, and of the raw columns that some of them come from."""

import reprlib
from collections import Counter
from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any

import numpy as np

from lassors._checks.types import Array, Ints
from lassors._matrices.design import Design, Span


def check_names(labels: Iterable[Any], subject: str = "X") -> Array:
    names = [str(label) for label in labels]
    if len(set(names)) < len(names):
        repeated, times = Counter(names).most_common(1)[0]
        raise ValueError(f"{subject} has {times} columns named '{repeated}'; names must be unique")
    return np.array(names, dtype=object)


def own_names(names: Array | None, unnamed: Array | None, width: int) -> Array:
    """A new array with None for each column whose name is absent or made up."""
    own = np.full(width, None) if names is None else names.copy()
    if unnamed is not None:
        own[unnamed] = None
    return own


def is_named(names: Array) -> Array:
    return np.array([name is not None for name in names], dtype=bool)


def origins(spans: Sequence[Span], width: int) -> Ints:
    """For each column, the number of the raw one or the interaction that it comes from."""
    is_new = np.ones(width, np.int64)
    for span in spans:
        is_new[span.start + 1 : span.stop] = 0
    return np.cumsum(is_new, dtype=np.int64) - 1


def original_names(names: Array, spans: Sequence[Span]) -> Array:
    """With each raw column once, under its own name. One that has no name keeps its None."""
    origin = origins(spans, len(names))
    originals: Array = names[np.diff(origin, prepend=-1) > 0]
    for span in spans:
        if names[span.start] is not None:
            originals[origin[span.start]] = span.name
    return originals


def with_feature_names(design: Design, value: Any) -> Design:
    """X with the names of the argument `feature_names`. Any that X has must be the same."""
    if value is None:
        return design
    if isinstance(value, str | bytes | set | frozenset) or not isinstance(value, Iterable):
        raise TypeError(f"feature_names must list a name a column; got {reprlib.repr(value)}")
    names, width = check_names(value, "feature_names"), design.shape[1]
    own = own_names(design.names, design.unnamed, width)
    if len(names) != width:
        hint = "; it is for an X that has no names" if is_named(own).all() else ""
        raise ValueError(f"feature_names has {len(names)} names, but X has {width} columns{hint}")
    for j in np.flatnonzero(is_named(own) & (own != names))[:1]:
        raise ValueError(
            f"feature_names is for an X that has no names: it calls column {j} '{names[j]}', but X "
            f"calls it '{own[j]}'"
        )
    named = copy(design)
    named.names, named.unnamed = names, None
    return named


def difference(fitted: Array, given: Array) -> str:
    """How two lists of names differ."""
    parts = []
    for what, names, others in (("missing", fitted, set(given)), ("new", given, set(fitted))):
        if odd := [name for name in names if name not in others and name is not None]:
            parts.append(f"{what}: {listed(odd)}")
    if parts:
        return "; ".join(parts)
    j = np.argmax(is_named(fitted) & is_named(given) & (fitted != given))
    return f"their order changed, and column {j} is '{given[j]}' where it was '{fitted[j]}'"


def listed(names: Sequence[Any], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (
        ", ".join(f"'{name}'" if isinstance(name, str) else str(name) for name in names[:most])
        + more
    )
