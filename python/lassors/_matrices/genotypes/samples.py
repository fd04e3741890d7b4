"""The samples of a `.fam` file, and whether two matrices list the same ones in the same rows."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from lassors._checks.numbers import is_instance
from lassors._checks.types import Array
from lassors._checks.warn import warn


@dataclass(frozen=True, eq=False)
class Samples:
    """A sample is its family's ID and its own together: families may reuse the latter."""

    families: Array
    ids: Array

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, rows: Array) -> "Samples":
        return Samples(self.families[rows], self.ids[rows])

    def uncommented(self) -> "Samples":
        """Those whose line does not start with `#`."""
        return self.take(np.array([family[0] != "#" for family in self.families]))

    def pairs(self) -> list[tuple[str, str]]:
        return list(zip(self.families, self.ids, strict=True))

    def differ_from(self, other: "Samples") -> Array:
        return np.asarray((self.ids != other.ids) | (self.families != other.families))

    def have_own_ids(self) -> bool:
        """Whether a sample is known without its family."""
        return len(set(self.ids)) == len(set(self.pairs()))

    def name(self, row: int) -> str:
        return f"'{self.families[row]} {self.ids[row]}'"


def check_same_samples(files: Iterable[tuple[int, Samples]], matrices: Sequence[Any]) -> None:
    """Of the matrices of `hstack`. Each PLINK file comes with the number of its matrix."""
    distinct: list[tuple[int, Samples]] = []
    for number, samples in files:
        if all(samples.differ_from(other).any() for _, other in distinct):
            distinct.append((number, samples))
    for (first, ours), (second, theirs) in combinations(distinct, 2):
        _check_order(first, ours.pairs(), second, theirs.pairs())
        # Files of one study differ in what they write for a family: its ID, the sample's, or 0.
        if ours.have_own_ids() and theirs.have_own_ids():
            _check_order(first, ours.ids.tolist(), second, theirs.ids.tolist())
    for number, matrix in enumerate(matrices):
        if distinct and (labels := _labels(matrix)):
            first, ours = distinct[0]
            keys = ours.pairs() if isinstance(labels[0], tuple) else ours.ids.tolist()
            if set(keys) == set(labels):
                _check_order(first, keys, number, labels)
    for second, theirs in distinct[1:]:
        first, ours = distinct[0]
        if first != second:
            rows = np.flatnonzero(ours.differ_from(theirs))
            warn(
                f"hstack: matrices {first} and {second} have different sample IDs in {len(rows):,} "
                f"of {len(ours):,} rows, such as {ours.name(rows[0])} and {theirs.name(rows[0])} "
                f"in row {rows[0]}. They are joined by position",
                UserWarning,
            )


def _labels(matrix: Any) -> list[Any]:
    """The index of a pandas frame as text, unless it may be mere row numbers."""
    if not is_instance(matrix, "pandas", "DataFrame"):
        return []
    index = matrix.index
    if index.nlevels == 2:
        return [(str(family), str(own)) for family, own in index]
    return list(map(str, index)) if index.dtype.kind == "O" or index.name == "IID" else []


def _check_order(
    first: int, ours: Sequence[Hashable], second: int, theirs: Sequence[Hashable]
) -> None:
    rows = {key: row for row, key in enumerate(theirs)}
    for row, key in enumerate(ours):
        if key != theirs[row] and key in rows:
            name = " ".join(key) if isinstance(key, tuple) else key
            raise ValueError(
                f"hstack joins rows by position, but sample '{name}' is in row {row} of matrix "
                f"{first} and in row {rows[key]} of matrix {second}; put them in one order first, "
                "as X[rows] does for genotypes"
            )
