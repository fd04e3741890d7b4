"""How a model's variants are found in other files.

A variant's ID gives its candidates, or its place does if it had no ID of its own. Those nearest to
its fitted place stay, and of them those whose alleles fit best. Any that remain must agree.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.design import Design
from lassors._matrices.genotypes.packed import GenotypeDesign
from lassors._matrices.genotypes.variants import (
    Variants,
    chromosome_code,
    is_turned,
    n_known,
    place_in,
)
from lassors._matrices.names import listed


class File(NamedTuple):
    """A PLINK file in an X, and the columns that it holds."""

    design: GenotypeDesign
    variants: Variants
    columns: Ints


class Candidate(NamedTuple):
    """A variant of X, and whether it counts the other allele than the fitted one."""

    file: File
    number: int
    turned: bool = False

    @property
    def column(self) -> int:
        return int(self.file.columns[self.number])

    @property
    def id(self) -> str:
        return str(self.file.variants.ids[self.number])

    @property
    def chromosome(self) -> str:
        return str(self.file.variants.chromosomes[self.number])

    @property
    def place(self) -> tuple[str, int]:
        return chromosome_code(self.chromosome), int(self.file.variants.positions[self.number])

    @property
    def alleles(self) -> Array:
        return np.asarray(self.file.variants.alleles[self.number])

    def counts(self) -> Floats:
        """Of the fitted allele."""
        counts = self.file.design.counts(self.number)
        return 2 - counts if self.turned else counts


def files_in(design: Design) -> Iterator[File]:
    for part, columns in design.parts() if design.has_calls else ():
        if isinstance(part, GenotypeDesign) and part.variants is not None:
            yield File(part, part.variants, columns)


def find_variants(
    fitted: Variants, names: Array, used: Ints, files: Sequence[File]
) -> tuple[Ints, Array]:
    """The column of X for each fitted variant in use, and whether it holds `2 - x`."""
    if _are_the_same(fitted, files):
        return np.concatenate([file.columns for file in files])[used], np.zeros(len(used), bool)
    owners: dict[int, int] = {}
    turned, absent = [], []
    for j in used.tolist():
        if not (equals := _choose(fitted, j, names[j], files)):
            absent.append(names[j])
            continue
        chosen = next((one for one in equals if one.column not in owners), equals[0])
        if (other := owners.setdefault(chosen.column, j)) != j:
            raise ValueError(
                f"the model uses both '{names[other]}' and '{names[j]}', but X has only one "
                f"variant for the two: {_listed([chosen])}"
            )
        turned.append(chosen.turned)
    if absent:
        raise ValueError(
            f"X has no variant with the ID {listed(absent)}, which the model uses; IDs must be "
            "those of the fitted file"
        )
    return np.array(list(owners), np.int64), np.array(turned, bool)


def _are_the_same(fitted: Variants, files: Sequence[File]) -> bool:
    return all(
        np.array_equal(
            getattr(fitted, field.name),
            np.concatenate([getattr(file.variants, field.name) for file in files]),
        )
        for field in fields(Variants)
    )


def _choose(fitted: Variants, j: int, name: str, files: Sequence[File]) -> list[Candidate]:
    """The variants of X that each would do for the fitted one: none, one, or copies of one."""
    own_id, chromosome, position = fitted.ids[j], fitted.chromosomes[j], int(fitted.positions[j])
    found = [Candidate(file, k) for file in files for k in file.variants.with_id(name)]
    if not found and (place := place_in(name) if name == own_id else (chromosome, position)):
        found = [Candidate(file, k) for file in files for k in file.variants.at(*place)]
    code = chromosome_code(chromosome)
    near = _best(found, lambda one: (one.place == (code, position), one.place[0] == code))
    if not near:
        return []
    found = [fit for one in near if (fit := _oriented(fitted, j, one)) is not None]
    if not found:
        raise ValueError(
            f"variant '{name}' has the alleles {'/'.join(near[0].alleles)} in X, but had "
            f"{'/'.join(fitted.alleles[j])} at fit; a change of strand is not guessed"
        )
    # In other species, 23 is not X.
    found = _best(found, lambda one: (one.chromosome == chromosome,))
    # Either allele may come first, so their order says nothing of which place is meant.
    if len({one.place for one in found}) == 1:
        found = _best(found, lambda one: (n_known(one.alleles), not _may_be_another_indel(one)))
        found = _best(found, lambda one: (one.id == own_id, not one.turned))
    twins = [j] if name == own_id else _twins(fitted, j)
    if len(twins) == len(found):
        return [found[twins.index(j)]]
    # Twins with no position may be different variants.
    if (len(twins) == 1 or position > 0) and _agree(found):
        return found
    raise ValueError(
        f"variant '{name}' is in doubt: X has {_listed(found)}, and nothing tells which of the "
        "variants was fitted; remove the others, or give each an ID of its own"
    )


def _best(found: list[Candidate], merit: Callable[[Candidate], tuple[int, ...]]) -> list[Candidate]:
    top = max(map(merit, found), default=None)
    return [one for one in found if merit(one) == top]


def _oriented(fitted: Variants, j: int, candidate: Candidate) -> Candidate | None:
    """None where its alleles are not the fitted ones."""
    turned = is_turned(fitted.alleles[j], candidate.alleles)
    if turned is None:
        # With no call, PLINK knows neither allele. Every sample then gets the fitted mean.
        is_blank = not n_known(candidate.alleles) and np.isnan(candidate.counts()).all()
        return candidate if is_blank else None
    candidate = candidate._replace(turned=turned)
    return None if _is_another_indel(fitted, j, candidate) else candidate


def _may_be_another_indel(candidate: Candidate) -> bool:
    """AT/A and A/AT may be one variant, swapped, or an insertion and a deletion."""
    first, second = candidate.alleles
    return candidate.turned and len(first) != len(second)


def _is_another_indel(fitted: Variants, j: int, candidate: Candidate) -> bool:
    """It is if the fitted file had both, unless their IDs show a swap."""
    return _may_be_another_indel(candidate) and any(
        tuple(fitted.alleles[k]) == tuple(candidate.alleles)
        and (fitted.ids[k] == candidate.id or fitted.ids[j] != candidate.id)
        for k in _neighbours(fitted, j)
    )


def _neighbours(fitted: Variants, j: int) -> list[int]:
    """The fitted variants at the place of this one, where that is known."""
    chromosome = fitted.chromosomes[j]
    here = fitted.at(chromosome, fitted.positions[j]) if chromosome else [j]
    return [k for k in here if fitted.chromosomes[k] == chromosome]


def _twins(fitted: Variants, j: int) -> list[int]:
    """The fitted variants that only their order tells from this one, itself included."""
    key = fitted.ids[j], *fitted.alleles[j]
    return [k for k in _neighbours(fitted, j) if (fitted.ids[k], *fitted.alleles[k]) == key]


def _agree(found: list[Candidate]) -> bool:
    counts = found[0].counts()
    return all(np.array_equal(counts, one.counts(), equal_nan=True) for one in found[1:])


def _listed(found: list[Candidate]) -> str:
    return listed([one.file.variants.place_name(one.number) for one in found])
