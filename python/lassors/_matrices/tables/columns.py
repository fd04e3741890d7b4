"""What a fit learns of one raw column, or of a pair: the coefficients it has, and what they mean.

Each has the coefficients from `start` up to `stop`, and only built-in values in its fields. Its
`shares` are of the training weight.
"""

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

# The coefficients that one row uses, counted from `start`, with its value for each.
Entries: TypeAlias = list[tuple[int, float]]
# The code of a value that is none of a column's levels.
NO_LEVEL = -1


@dataclass(frozen=True)
class Number:
    """Its coefficients are those of `x >= cut` for each cut, or else of x and of
    `max(x - knot, 0)` for each knot. That of the missing indicator is last."""

    name: str
    start: int
    cuts: list[float] = field(default_factory=list)
    knots: list[float] = field(default_factory=list)
    fill: float | None = None  # x where it is missing, if that is allowed
    has_indicator: bool = False
    limits: list[float] | None = None  # the least and the largest x at the fit, for plots
    # Of each band, or of the rows with a value and then of those over each knot. Then, if there is
    # an indicator, of the missing rows. None for a column with one coefficient of x.
    shares: list[float] | None = None

    @property
    def stop(self) -> int:
        return self.start + (len(self.cuts) or 1 + len(self.knots)) + self.has_indicator

    @property
    def is_plain(self) -> bool:
        """Whether its one coefficient is that of x."""
        return not (self.cuts or self.knots or self.has_indicator)

    def names(self) -> list[str]:
        steps = [f"{self.name}>={written(cut)}" for cut in self.cuts]
        line = [self.name, *(f"{self.name}>{written(knot)}" for knot in self.knots)]
        return (steps or line) + [f"{self.name}[missing]"] * self.has_indicator

    def entries(self, x: float, is_missing: bool) -> Entries:
        if self.cuts:
            found = [(k, 1.0) for k in range(bisect_right(self.cuts, x))]
        else:
            found = [(0, x), *((k, x - knot) for k, knot in enumerate(self.knots, 1) if x > knot)]
        if is_missing and self.has_indicator:
            found.append((self.stop - self.start - 1, 1.0))
        return found


@dataclass(frozen=True)
class Category:
    """It has a coefficient for each level. With cuts, it has one of `code >= cut` for each, where
    a code is a place in `levels`, and then that of the missing level."""

    name: str
    start: int
    levels: list[Any]  # the last is None, if there is a level for the missing rows
    cuts: list[int] = field(default_factory=list)
    shares: list[float] | None = None  # of each level; None in results that did not record them

    @property
    def stop(self) -> int:
        return self.start + (len(self.cuts) + self.has_indicator if self.cuts else len(self.levels))

    @property
    def has_indicator(self) -> bool:
        """Whether it has steps, and beside them the missing level."""
        return bool(self.cuts) and self.levels[-1] is None

    @cached_property
    def labels(self) -> list[str]:
        return level_labels(self.levels)

    @cached_property
    def _codes(self) -> dict[Any, int]:
        return {level: code for code, level in enumerate(self.levels)}

    def code(self, value: Any) -> int:
        """Of a built-in value, or of None. Text that is no level as it stands is trimmed."""
        if (found := self._codes.get(value)) is None and isinstance(value, str):
            found = self._codes.get(trimmed(value))
        return NO_LEVEL if found is None else found

    def was_seen(self, code: int) -> bool:
        return code != NO_LEVEL and (self.shares is None or self.shares[code] > 0)

    def names(self) -> list[str]:
        levels = [f"{self.name}[{label}]" for label in self.labels]
        steps = [f"{self.name}>={self.labels[cut]}" for cut in self.cuts]
        return steps + levels[-1:] * self.has_indicator if steps else levels

    def entries(self, code: int) -> Entries:
        if code == NO_LEVEL:
            return []
        if not self.cuts:
            return [(code, 1.0)]
        if self.levels[code] is None:
            return [(len(self.cuts), 1.0)]
        return [(k, 1.0) for k in range(bisect_right(self.cuts, code))]


@dataclass(frozen=True)
class Interaction:
    """It has a coefficient for each combination of levels that occurred, which multiplies the
    members that are numbers. A number counts as one level, of code 0."""

    name: str
    start: int
    members: list[str]  # the names of the two raw columns
    codes: list[list[int]]  # for each member, its code in each combination; the pairs are sorted
    shares: list[float] | None = None

    has_indicator = False

    @property
    def stop(self) -> int:
        return self.start + len(self.codes[0])

    @cached_property
    def _places(self) -> dict[tuple[int, ...], int]:
        return {pair: k for k, pair in enumerate(zip(*self.codes, strict=True))}

    def entries(self, codes: tuple[int, int], product: float) -> Entries:
        place = self._places.get(codes)
        return [] if place is None else [(place, product)]


Raw: TypeAlias = Number | Category
Column: TypeAlias = Raw | Interaction


def written(number: float) -> str:
    """The shortest text that reads back as the number."""
    return repr(number).removesuffix(".0")


def trimmed(text: str) -> str | None:
    """Without the blanks that pad a cell of a file. A blank cell is missing."""
    return text.strip(" \t\r\N{NO-BREAK SPACE}") or None


def level_labels(levels: list[Any]) -> list[str]:
    """Each level as text. The missing one is `missing`, or `<missing>` beside a level so called."""
    labels, missing = [str(level) for level in levels], "missing"
    if levels and levels[-1] is None:
        while missing in labels:
            missing = f"<{missing}>"
        labels[-1] = missing
    return labels
