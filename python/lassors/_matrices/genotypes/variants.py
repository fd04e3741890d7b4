"""The variants of a `.bim` file: their names, their places and their alleles."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lassors._checks.types import Array, Floats, Ints

# What PLINK writes for an allele that no sample has.
_UNKNOWN_ALLELES = frozenset({"0", "."})
# PLINK's numbers for the human chromosomes that have letters. XY is the pseudo-autosomal part of X.
_NUMBERS = {"X": "23", "Y": "24", "XY": "25", "PAR1": "25", "PAR2": "25", "M": "26", "MT": "26"}
_OTHER_STRAND = str.maketrans("ACGT", "TGCA")
_PLACE_NAME = re.compile(r"(.+?):(-?[0-9]{1,16}):[^:]+:.+")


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
            name = stem = self.place_name(j)
            while name in taken:
                taken[stem] += 1
                name = f"{stem}#{taken[stem]}"
            names[j], taken[name] = name, 1
        return names

    @classmethod
    def unknown(cls, names: Array) -> "Variants":
        """With what PLINK writes where it knows no place and no allele."""
        chromosomes, alleles = (
            np.full(shape, "0", object) for shape in (len(names), (len(names), 2))
        )
        return cls(names, chromosomes, np.zeros(len(names), np.int64), alleles)

    def take(self, columns: Ints, names: Array | None = None) -> "Variants":
        """They keep their names, though an ID that was repeated may be so no longer."""
        taken = Variants(*(getattr(self, field.name)[columns] for field in fields(self)))
        vars(taken)["names"] = self.names[columns] if names is None else names
        return taken

    def table(self, means: Floats, missing: Floats) -> dict[str, Array]:
        """The columns of `variant_table`, from the mean counts and the shares of missing calls."""
        return {
            "chromosome": np.where(self.chromosomes == "", "0", self.chromosomes),
            "id": self.names,
            "position": self.positions,
            "allele1": self.alleles[:, 0],
            "allele2": self.alleles[:, 1],
            "frequency": np.where(missing == 1, np.nan, means / 2),
            "missing": missing,
        }

    def place_name(self, j: int) -> str:
        return ":".join([self.chromosomes[j], str(self.positions[j]), *self.alleles[j]])

    def with_id(self, name: str) -> list[int]:
        j = self._by_unique_id.get(name)
        return self._by_repeated_id.get(name, []) if j is None else [j]

    def at(self, chromosome: str, position: int) -> list[int]:
        """The variants at a place, in their order, however the chromosome is spelled."""
        order, positions = self._by_position
        start, stop = positions.searchsorted([position, position + 1])
        code = chromosome_code(chromosome)
        here = order[start:stop].tolist()
        return [j for j in here if chromosome_code(self.chromosomes[j]) == code]

    @cached_property
    def _by_unique_id(self) -> dict[str, int]:
        return {self.ids[j]: j for j in np.flatnonzero(self.names == self.ids).tolist()}

    @cached_property
    def _by_repeated_id(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for j in np.flatnonzero((self.names != self.ids) & (self.ids != ".")).tolist():
            found.setdefault(self.ids[j], []).append(j)
        return found

    @cached_property
    def _by_position(self) -> tuple[Array, Ints]:
        order = np.argsort(self.positions, kind="stable")
        return order, self.positions[order]


def fitted_variants(encoding: Mapping[str, Any], names: Array, columns: Array) -> Variants:
    """Those at these columns of a model, from its `Encoding` and the names of all its columns."""
    alleles = encoding["alleles"][columns]
    if "places" in encoding:
        ids, chromosomes, positions = encoding["places"]
        return Variants(ids, chromosomes, positions, alleles)
    # An older model knows a place only from a name that was made of it.
    ids, chromosomes = names[columns], np.full(len(columns), "", object)
    positions = np.zeros(len(columns), np.int64)
    for j, name in enumerate(ids):
        if place := place_in(name):
            ids[j], (chromosomes[j], positions[j]) = ".", place
    return Variants(ids, chromosomes, positions, alleles)


@lru_cache
def chromosome_code(chromosome: str) -> str:
    """One spelling for `1`, `01`, `1.0` and `chr1`, and one for `23`, `X` and `chrX`."""
    code = chromosome.upper().removeprefix("CHR").removesuffix(".0").lstrip("0") or "0"
    return _NUMBERS.get(code, code)


def place_in(name: str) -> tuple[str, int] | None:
    """The chromosome and the position in a name of the form `chr:pos:a1:a2`."""
    found = _PLACE_NAME.fullmatch(name)
    return (found[1], int(found[2])) if found else None


def n_known(alleles: Array) -> int:
    return sum(allele not in _UNKNOWN_ALLELES for allele in alleles)


def on_other_strand(alleles: Array) -> Array | None:
    """The reverse complements. None for other alleles than bases, and for A/T, C/G and the like,
    which read the same on both strands."""
    bases = [allele.upper() for allele in alleles]
    if any(allele.strip("ACGT") for allele in bases):
        return None
    others = [allele.translate(_OTHER_STRAND)[::-1] for allele in bases]
    return None if set(others) == set(bases) else np.array(others, object)


def is_turned(fitted: Array, given: Array) -> bool | None:
    """Whether two pairs of alleles count opposite ones. None where nothing shows them the same."""
    if tuple(fitted) == tuple(given):
        return False
    ours, theirs = ([allele.upper() for allele in pair] for pair in (fitted, given))
    for turned, others in ((False, theirs), (True, theirs[::-1])):
        pairs = zip(ours, others, strict=True)
        known = [a == b for a, b in pairs if _UNKNOWN_ALLELES.isdisjoint((a, b))]
        if known and all(known):
            return turned
    return None
