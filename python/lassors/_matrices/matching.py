"""What a model keeps of its X, and how it finds its columns in another.

Columns match by position, and must then have the same names where both have any. The exceptions
are levels, which match by value, and the variants of PLINK files, which match by ID.
"""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple, TypedDict

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._checks.warn import warn
from lassors._matrices.design import Design, Factor, Placement
from lassors._matrices.genotypes.lookup import files_in, find_variants
from lassors._matrices.genotypes.packed import GenotypeDesign
from lassors._matrices.genotypes.variants import Variants, place_in
from lassors._matrices.names import difference, is_named, listed, original_names, origins, own_names


class Encoding(TypedDict, total=False):
    """What names do not say of a fitted X. It is pickled, so it holds no class of ours."""

    factors: list[tuple[str, int, list[Any]]]
    unnamed: Array
    means: Floats  # of each variant, and NaN for other columns
    alleles: Array  # (p, 2), with None for a column that is not from a PLINK file
    places: tuple[Array, Array, Ints]  # the ID, chromosome and position of each column that is


class _Columns(NamedTuple):
    """Some columns of an X: their numbers, their names or None, and its factors by first column."""

    numbers: Ints
    names: Array
    factors: dict[int, Factor]

    def originals(self) -> "_Columns":
        """With each categorical column once, at its first level and under its own name."""
        factors = [
            factor._replace(start=int(np.searchsorted(self.numbers, start)))
            for start, factor in self.factors.items()
        ]
        kept = np.diff(origins(factors, len(self.names)), prepend=-1) > 0
        return _Columns(self.numbers[kept], original_names(self.names, factors), self.factors)

    def agrees_with(self, other: "_Columns") -> bool:
        if len(self.names) != len(other.names):
            return False
        odd = self.names != other.names
        return not (is_named(self.names[odd]) & is_named(other.names[odd])).any()


def describe(design: Design, n_threads: int | None = None) -> Encoding | None:
    """None where the names say it all. It reads genotypes, unless their means are known."""
    encoding: Encoding = {}
    if design.factors:
        encoding["factors"] = [(name, start, levels) for name, start, levels in design.factors]
    if design.unnamed is not None:
        encoding["unnamed"] = design.unnamed
    if design.has_calls:
        encoding["means"] = np.full(design.shape[1], np.nan)
        for part, columns in design.parts():
            if isinstance(part, GenotypeDesign):
                encoding["means"][columns] = part.means(n_threads)
    if files := list(files_in(design)):
        encoding["alleles"] = np.full((design.shape[1], 2), None)
        for _, variants, columns in files:
            encoding["alleles"][columns] = variants.alleles
        encoding["places"] = (
            np.concatenate([file.variants.ids for file in files]),
            np.concatenate([file.variants.chromosomes for file in files]),
            np.concatenate([file.variants.positions for file in files]),
        )
    return encoding or None


def match(
    design: Design,
    width: int,
    names: Array | None,
    encoding: Encoding | None,
    support: Callable[[], Ints],
) -> Design:
    """X, made to take the coefficients of a model of `width` columns that uses `support()`."""
    is_plain = encoding is None and not design.factors and design.shape[1] == width
    if is_plain and (names is None or design.names is None or np.array_equal(names, design.names)):
        return design
    encoding = encoding or {}
    placement = Placement(np.full(width, -1, np.int64), np.zeros(width, bool))
    ours, theirs = np.ones(width, bool), np.ones(design.shape[1], bool)
    if names is not None and "alleles" in encoding and (files := list(files_in(design))):
        ours = ~is_named(encoding["alleles"][:, 0])
        for file in files:
            theirs[file.columns] = False
        columns, used = np.flatnonzero(~ours), support()
        variants, used = _fitted_variants(encoding, names, columns), used[~ours[used]]
        placement.columns[used], placement.turned[used] = find_variants(
            variants, names[columns], columns.searchsorted(used), files
        )
    factors = [Factor(*fields) for fields in encoding.get("factors", [])]
    fitted = _select(ours, names, encoding.get("unnamed"), factors)
    given = _select(theirs, design.names, design.unnamed, list(design.factors))
    _place_others(placement, fitted, given, design)
    if "means" in encoding and design.has_calls:
        fills, means = np.full(design.shape[1], np.nan), encoding["means"]
        is_placed = placement.columns >= 0
        fills[placement.columns[is_placed]] = np.where(placement.turned, 2 - means, means)[
            is_placed
        ]
        design = design.filled(fills)
    matched = copy(design)
    matched.placement = placement
    return matched


def _select(
    mask: Array, names: Array | None, unnamed: Array | None, factors: list[Factor]
) -> _Columns:
    by_start = {factor.start: factor for factor in factors}
    return _Columns(np.flatnonzero(mask), own_names(names, unnamed, len(mask))[mask], by_start)


def _fitted_variants(encoding: Encoding, names: Array, columns: Array) -> Variants:
    alleles = encoding["alleles"][columns]
    if "places" in encoding:
        return Variants(*encoding["places"], alleles)
    # An older model knows a place only from a name that was made of it.
    ids, chromosomes = names[columns], np.full(len(columns), "", object)
    positions = np.zeros(len(columns), np.int64)
    for j, name in enumerate(ids):
        if place := place_in(name):
            ids[j], (chromosomes[j], positions[j]) = ".", place
    return Variants(ids, chromosomes, positions, alleles)


def _place_others(placement: Placement, fitted: _Columns, given: _Columns, design: Design) -> None:
    # Indicators that the user made stand for a categorical column, in either direction.
    if not (fitted.factors and given.factors) and fitted.agrees_with(given):
        placement.columns[fitted.numbers] = given.numbers
        return
    ours, theirs = fitted.originals(), given.originals()
    if not ours.agrees_with(theirs):
        are_named = is_named(ours.names).all() and is_named(theirs.names).all()
        if are_named or len(ours.names) == len(theirs.names):
            raise ValueError(
                f"the columns of X differ from those at fit: {difference(ours.names, theirs.names)}"
            )
        beside = " beside its variants" if len(given.numbers) < design.shape[1] else ""
        levels = ", counting each level" if fitted.factors or given.factors else ""
        raise ValueError(
            f"X has {len(given.numbers)} columns{beside}, but the model was fitted on "
            f"{len(fitted.numbers)}{levels}"
        )
    placement.columns[ours.numbers] = theirs.numbers
    n_entries = _count_entries(design)
    for start, other_start in zip(ours.numbers.tolist(), theirs.numbers.tolist(), strict=True):
        factor, other = ours.factors.get(start), theirs.factors.get(other_start)
        if factor is not None and other is not None:
            _place_levels(placement, factor, other, n_entries)
        elif factor is not None:
            raise TypeError(
                f"column '{factor.name}' was categorical at fit, but holds numbers in X; give it "
                "as a categorical column of a frame"
            )
        elif other is not None:
            raise TypeError(f"column '{other.name}' is categorical in X, but held numbers at fit")


def _count_entries(design: Design) -> Ints:
    """The rows that each sparse column stores. Every indicator is such a column."""
    counts = np.zeros(design.shape[1], np.int64)
    for part, columns in design.parts():
        if part.kind == "sparse":
            counts[columns] = np.diff(part.data.indptr)
    return counts


def _place_levels(placement: Placement, fitted: Factor, given: Factor, n_entries: Ints) -> None:
    columns = {level: column for column, level in enumerate(given.levels, given.start)}
    placement.columns[fitted.start : fitted.stop] = [columns.pop(one, -1) for one in fitted.levels]
    if unseen := [level for level, column in columns.items() if n_entries[column]]:
        warn(
            f"column '{given.name}' has levels that were unseen at fit, and add 0 to the linear "
            f"predictor: {listed(unseen)}",
            UserWarning,
        )
