"""The description of a model's columns. It is learned at the fit, and serves all that follows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.tables.columns import Category, Column, Interaction, Number, Raw

KINDS: dict[str, type[Column]] = {
    "number": Number,
    "category": Category,
    "interaction": Interaction,
}
_KIND_NAMES = {kind: name for name, kind in KINDS.items()}
_FIELDS = {kind: [field.name for field in fields(kind)] for kind in KINDS.values()}


@dataclass(frozen=True, eq=False)
class Schema:
    """How the raw columns of X give the `width` columns that have coefficients.

    The raw columns come in their order, and then the interactions. `described` lists only those of
    which something was learned, so a wide matrix costs nothing: any other is a plain number.
    """

    width: int
    names: Array | None  # of the coefficients
    described: Sequence[Column] = ()
    imputes: bool = False

    def to_plain(self) -> dict[str, Any]:
        """All but the width and the names, as dicts and lists of built-in values."""
        columns = [
            {"kind": _KIND_NAMES[type(one)], **{f: getattr(one, f) for f in _FIELDS[type(one)]}}
            for one in self.described
        ]
        return {"imputes": self.imputes, "columns": columns}

    @classmethod
    def from_plain(cls, width: int, names: Array | None, plain: dict[str, Any]) -> Self:
        """The inverse of `to_plain`. It checks nothing."""
        described = [
            KINDS[one["kind"]](**{name: value for name, value in one.items() if name != "kind"})
            for one in plain["columns"]
        ]
        return cls(width, names, described, plain["imputes"])

    @cached_property
    def columns(self) -> list[Column]:
        """Every raw column, plain numbers too, and then the interactions."""
        by_start, found, start = {one.start: one for one in self.described}, [], 0
        while start < self.width:
            name = f"x{start}" if self.names is None else str(self.names[start])
            found.append(by_start.get(start) or Number(name, start))
            start = found[-1].stop
        return found

    @cached_property
    def built(self) -> list[Column]:
        """Those whose columns are not simply a column of numbers in X."""
        return [one for one in self.described if not (isinstance(one, Number) and one.is_plain)]

    @cached_property
    def interactions(self) -> list[Interaction]:
        return [one for one in self.built if isinstance(one, Interaction)]

    @property
    def has_only_levels(self) -> bool:
        """Whether all that is built is an indicator for each level of some columns."""
        return all(isinstance(one, Category) and not one.cuts for one in self.built)

    @property
    def indicators(self) -> Ints:
        """The missing indicators that stand beside a number or beside steps."""
        return np.array([one.stop - 1 for one in self.built if one.has_indicator], np.int64)

    @cached_property
    def fills(self) -> Floats:
        """At each number's `start`, what stands for a missing value. NaN where nothing does."""
        fills = np.full(self.width, np.nan)
        for one in self.described:
            if isinstance(one, Number) and one.fill is not None:
                fills[one.start] = one.fill
        return fills

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {one.name: one for one in self.described}

    def members(self, interaction: Interaction) -> list[Raw]:
        """Its two raw columns, which are always described."""
        found = (self._by_name[name] for name in interaction.members)
        return [one for one in found if not isinstance(one, Interaction)]

    def names_of(self, column: Column) -> list[str]:
        """The names of its coefficients, before any that another has taken is changed."""
        if not isinstance(column, Interaction):
            return column.names()
        first, second = (
            [f"{one.name}[{label}]" for label in one.labels]
            if isinstance(one, Category)
            else [one.name]
            for one in self.members(column)
        )
        return [f"{first[i]}:{second[j]}" for i, j in zip(*column.codes, strict=True)]

    def raw_norms(self, coef: Array) -> Floats:
        """The Euclidean norm of each raw column's coefficients, over all rows of `coef`. Those of
        an interaction count for both its members, as the model needs both."""
        squares = np.square(np.atleast_2d(coef)).sum(axis=0)
        is_first = np.ones(self.width, bool)
        for one in self.built:
            is_first[one.start + 1 : one.stop] = False
        starts = np.flatnonzero(is_first)
        sums, n_raw = np.add.reduceat(squares, starts), len(starts) - len(self.interactions)
        for total, interaction in zip(sums[n_raw:], self.interactions, strict=True):
            for start in {member.start for member in self.members(interaction)}:
                sums[starts.searchsorted(start)] += total
        return np.sqrt(sums[:n_raw], dtype=np.float64)
