"""The effects that a model reports, each a linear combination of its coefficients.

All levels of a factor have coefficients, and only their differences mean anything. So a level's
effect is its difference from a reference level, whose own part the intercept takes up. The bands of
`Steps` are levels too, and a band's part is the sum of the steps up to it.
"""

import reprlib
from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from lassors._checks.scalars import to_float
from lassors._checks.types import Array
from lassors._matrices.categories import built_in
from lassors._matrices.names import listed
from lassors._matrices.tables.columns import (
    NO_LEVEL,
    Category,
    Column,
    Entries,
    Interaction,
    Number,
    Raw,
    written,
)
from lassors._matrices.tables.schema import Schema

Reference: TypeAlias = Literal["first", "largest"] | Mapping[Any, Any]


class Contrasts(NamedTuple):
    """The effects of one raw column or interaction."""

    column: Column
    labels: list[str | None]  # None for the coefficient of a number itself
    shares: list[float]  # of the training weight; NaN where the result did not record them
    reference: int | None  # its place in `labels`; None where there are no levels to compare

    def effects(self, coef: Array) -> tuple[Array, Array]:
        """From all the model's coefficients, on the last axis: an effect for each label, and the
        part that the intercept takes up."""
        column = self.column
        parts = coef[..., column.start : column.stop]
        if not isinstance(column, Interaction) and column.cuts:
            entries = _level_entries(column)
            parts = np.stack([parts[..., [k for k, _ in row]].sum(axis=-1) for row in entries], -1)
        base = np.zeros(coef.shape[:-1]) if self.reference is None else parts[..., self.reference]
        return parts - base[..., None], base


def contrasts(schema: Schema, reference: object, column: Column) -> Contrasts:
    """`reference` must have passed `check_reference`."""
    labels, shares = _labels(schema, column), column.shares
    if shares is None:
        shares = [1.0 if isinstance(column, Number) else np.nan] * len(labels)
    if not has_levels(column):
        return Contrasts(column, labels, shares, None)
    assert not isinstance(column, Interaction)
    if isinstance(reference, Mapping) and column.name in reference:
        place = _given_place(column, labels, reference[column.name])
        if shares[place] == 0:
            raise ValueError(
                f"reference gives column '{column.name}' the level '{labels[place]}', which had no "
                "row of weight at the fit"
            )
    elif reference == "largest":
        if column.shares is None:
            raise ValueError(
                "reference='largest' needs the weights of the levels, which this result was saved "
                "without; name the levels in a dict, or fit it again"
            )
        place = int(np.argmax(shares))
    else:
        place = next(k for k, share in enumerate(shares) if share != 0)
    return Contrasts(column, labels, shares, place)


def check_reference(schema: Schema, value: object) -> Reference:
    """A dict comes back with its keys as text. A factor that it leaves out has its first level."""
    if not isinstance(value, Mapping):
        if isinstance(value, str) and value in ("first", "largest"):
            return "first" if value == "first" else "largest"
        raise ValueError(
            "reference must be 'first', 'largest', or a dict from a column's name to one of its "
            f"levels; got {reprlib.repr(value)}"
        )
    given = {str(name): level for name, level in value.items()}
    known = {one.name: one for one in schema.built if has_levels(one)}
    for name in given.keys() - known.keys():
        raise ValueError(f"reference names '{name}', which is no categorical or banded column of X")
    return given


def has_levels(column: Column) -> bool:
    return isinstance(column, Category) or (isinstance(column, Number) and bool(column.cuts))


def _level_entries(column: Raw) -> list[Entries]:
    """Of a column with steps, the entries of a row in each level or band."""
    if isinstance(column, Category):
        return [column.entries(code) for code in range(len(column.levels))]
    bands = [column.entries(x, False) for x in (-np.inf, *column.cuts)]
    is_filled = column.has_indicator and column.fill is not None
    return [*bands, column.entries(column.fill or 0.0, True)] if is_filled else bands


def _labels(schema: Schema, column: Column) -> list[str | None]:
    if isinstance(column, Category):
        return list(column.labels)
    if isinstance(column, Interaction):
        sides = [
            [member.labels[code] for code in codes]
            for member, codes in zip(schema.members(column), column.codes, strict=True)
            if isinstance(member, Category)
        ]
        return [":".join(levels) for levels in zip(*sides, strict=True)] or [None]
    missing = ["missing"] * column.has_indicator
    if not column.cuts:
        return [None, *(f">{written(knot)}" for knot in column.knots), *missing]
    cuts = [written(cut) for cut in column.cuts]
    inner = (f"[{low}, {high})" for low, high in pairwise(cuts))
    return [f"<{cuts[0]}", *inner, f">={cuts[-1]}", *missing]


def _given_place(column: Raw, labels: list[str | None], level: Any) -> int:
    """Of a level, of its label, or of the band that holds a number."""
    if isinstance(column, Category):
        if (code := column.code(None if level is None else built_in(level))) != NO_LEVEL:
            return code
    elif not isinstance(level, str):
        return bisect_right(column.cuts, to_float(f"reference['{column.name}']", level))
    if level not in labels:
        raise ValueError(
            f"reference gives column '{column.name}' the level {reprlib.repr(level)}, but its "
            f"levels are {listed(labels)}"
        )
    return labels.index(level)
