"""The variants of a `.bim` file: their names, and how a model's are found among them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lassors._checks.types import Array, Ints

# What PLINK writes for an allele that no sample has.
_UNKNOWN_ALLELES = ("0", ".")


@dataclass(frozen=True, eq=False)
class Variants:
    ids: Array
    chromosomes: Array
    positions: Ints
    alleles: Array  # (p, 2): the one that is counted, and the other

    @cached_property
    def names(self) -> Array:
        """The IDs, with `chr:pos:a1:a2` for a repeated or `.` one.

        Where that is taken too, it ends in `#2`, `#3` and so on.
        """
        names, counts = self.ids.copy(), Counter(self.ids)
        taken = {name: 1 for name, count in counts.items() if count == 1 and name != "."}
        for j in [j for j, name in enumerate(self.ids) if name not in taken]:
            name = stem = self._locus(j, *self.alleles[j])
            while name in taken:
                taken[stem] += 1
                name = f"{stem}#{taken[stem]}"
            names[j], taken[name] = name, 1
        return names

    def candidates(self, name: str) -> Iterator[int]:
        """The variants that another file may have called that, the likeliest first.

        An ID may be repeated in one file alone, and a made-up name has the alleles in its order.
        """
        if (j := self._by_name.get(name)) is not None:
            yield j
        yield from self._by_id.get(name, ())
        stem, _, number = name.partition("#")
        fields = stem.rsplit(":", 3)
        if len(fields) == 4:
            here = self._by_place.get(f"{fields[0]}:{fields[1]}", ())
            alike = [j for j in here if is_turned(fields[2:], self.alleles[j]) is not None]
            yield from alike[int(number) - 1 if number.isdecimal() else 0 :]

    def _locus(self, j: int, *alleles: str) -> str:
        return ":".join([self.chromosomes[j], str(self.positions[j]), *alleles])

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.names)}

    @cached_property
    def _by_id(self) -> dict[str, list[int]]:
        """Those that were renamed."""
        found: dict[str, list[int]] = {}
        for j in np.flatnonzero(self.names != self.ids).tolist():
            found.setdefault(self.ids[j], []).append(j)
        return found

    @cached_property
    def _by_place(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for j in range(len(self.ids)):
            found.setdefault(self._locus(j), []).append(j)
        return found


def is_turned(fitted: Array | list[str], given: Array) -> bool | None:
    """Whether two pairs of alleles count opposite ones. None where they are different pairs."""
    if tuple(fitted) == tuple(given):
        return False
    ours, theirs = ([allele.upper() for allele in pair] for pair in (fitted, given))
    for turned, others in ((False, theirs), (True, theirs[::-1])):
        pairs = zip(ours, others, strict=True)
        known = [a == b for a, b in pairs if not {a, b}.intersection(_UNKNOWN_ALLELES)]
        if known and all(known):
            return turned
    return None
