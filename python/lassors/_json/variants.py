"""A model's variants in JSON. Of a million, only the few that predictions need are listed."""

from itertools import pairwise
from typing import Any

import numpy as np

from lassors._checks.types import Array, Ints
from lassors._json.fields import Field
from lassors._matrices.genotypes.variants import fitted_variants
from lassors._matrices.matching import Encoding
from lassors._matrices.names import is_named

_TEXTS = "id", "chromosome", "allele1", "allele2"
# A `.bim` file's positions are smaller in size, so a variant that is put here is near no other.
_NOWHERE = -(2**53)


class FittedVariants:
    """Which of a model's coefficients are those of variants, and what it knows of each."""

    def __init__(self, width: int, names: Array | None, encoding: Encoding) -> None:
        self._encoding = encoding
        self.mask = ~np.isnan(encoding["means"]) if "means" in encoding else np.zeros(width, bool)
        self._has_id = np.zeros(width, bool)
        if names is not None and "alleles" in encoding:
            self._has_id = is_named(encoding["alleles"][:, 0])
            self._names, self._columns = names, np.flatnonzero(self._has_id)
            self._variants = fitted_variants(encoding, names, self._columns)

    def ranges(self) -> list[dict[str, Any]]:
        edges = np.flatnonzero(np.diff(1 * self.mask + self._has_id, prepend=0, append=0)).tolist()
        return [
            {"start": start, "stop": stop, "has_ids": bool(self._has_id[start])}
            for start, stop in pairwise(edges)
            if self.mask[start]
        ]

    def needed(self, used: Ints) -> set[int]:
        """Those in use, and any at the same place: they decide which of several is the one."""
        needed = set(used[self.mask[used]].tolist())
        places = set()
        for start in used[self._has_id[used]]:
            variants, j = self._variants, self._columns.searchsorted(start)
            # An older model may know no chromosome, and a file may put every variant at 0.
            is_placed = variants.positions[j] > 0 or variants.ids[j] != self._names[start]
            if variants.chromosomes[j] and is_placed:
                places.add((variants.chromosomes[j], variants.positions[j]))
        for place in places:
            needed.update(self._columns[self._variants.at(*place)].tolist())
        return needed

    def write(self, name: str, start: int) -> dict[str, Any]:
        entry = {"kind": "variant", "name": name, "start": start}
        if self._has_id[start]:
            variants, j = self._variants, self._columns.searchsorted(start)
            texts = variants.ids[j], variants.chromosomes[j], *variants.alleles[j]
            entry |= dict(zip(_TEXTS, texts, strict=True), position=int(variants.positions[j]))
        entry["fill"] = float(self._encoding["means"][start])
        if "missing" in self._encoding and not np.isnan(self._encoding["missing"][start]):
            entry["missing"] = float(self._encoding["missing"][start])
        return entry


class VariantReader:
    """Makes the variants' part of an `Encoding`. One that is not listed has a mean of 0."""

    def __init__(self, ranges: Field, width: int) -> None:
        self.mask, self._has_id, stop = np.zeros(width, bool), np.zeros(width, bool), 0
        for field in ranges.items():
            start = field["start"].integer(stop, width - 1)
            stop = field["stop"].integer(start + 1, width)
            self.mask[start:stop], self._has_id[start:stop] = True, field["has_ids"].flag()
            field.refuse_others()
        self.has_ids = bool(self._has_id.any())
        self._tallies: dict[int, tuple[float, float]] = {}
        self._places: dict[int, tuple[list[str], int]] = {}

    def read(self, field: Field, start: int) -> None:
        missing = field["missing"].number(0, 1) if "missing" in field.value else np.nan
        self._tallies[start] = field["fill"].number(0, 2), missing
        if self._has_id[start]:
            position = field["position"].integer(_NOWHERE + 1, -_NOWHERE)
            self._places[start] = [field[name].text() for name in _TEXTS], position

    def encoding(self) -> Encoding:
        if not self.mask.any():
            return {}
        width = len(self.mask)
        means, missing = np.where(self.mask, 0.0, np.nan), np.full(width, np.nan)
        for start, tally in self._tallies.items():
            means[start], missing[start] = tally
        encoding: Encoding = {"means": means, "missing": missing}
        if self.has_ids:
            texts, positions = (
                np.full((width, len(_TEXTS)), None),
                np.full(width, _NOWHERE, np.int64),
            )
            texts[self._has_id] = np.array([".", "0", "0", "0"], object)
            for start, place in self._places.items():
                texts[start], positions[start] = place
            ids, chromosomes = texts[self._has_id, :2].T
            encoding["alleles"] = texts[:, 2:].copy()
            encoding["places"] = ids, chromosomes, positions[self._has_id]
        return encoding
