"""How a model's variants are found in other files.

A variant's ID gives its candidates, or its place does if it had no ID of its own or if the user
asks for that. Those nearest to its fitted place stay, and of them those whose alleles fit best. Any
that remain must agree.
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
    on_other_strand,
    place_in,
)
from lassors._matrices.names import listed


class Rules(NamedTuple):
    by_position: bool = False
    turns_strands: bool = False


class File(NamedTuple):
    """A PLINK file in an X, and the columns that it holds."""

    design: GenotypeDesign
    variants: Variants
    columns: Ints


class Candidate(NamedTuple):
    """A variant of X, and whether it counts the other allele, or is on the other strand."""

    file: File
    number: int
    turned: bool = False
    flipped: bool = False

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
        near, equals = _search(fitted, j, names[j], files, Rules())
        if not near:
            absent.append(names[j])
            continue
        if not equals:
            raise ValueError(
                f"{_other_alleles(fitted, j, names[j], near)}; only polygenic_score turns strands"
            )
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
            "those of the fitted file. polygenic_score can match by position, or do without it"
        )
    return np.array(list(owners), np.int64), np.array(turned, bool)


def locate(
    fitted: Variants, names: Array, used: Ints, files: Sequence[File], rules: Rules
) -> tuple[dict[int, Candidate], list[str], list[str]]:
    """The variants in use that X has, the names of the rest, and any other alleles that those have.

    Unlike in `find_variants`, copies of one fitted variant may share a variant of X.
    """
    if _are_the_same(fitted, files):
        starts = np.cumsum([0, *(len(file.columns) for file in files)])
        pairs = zip(used.tolist(), starts.searchsorted(used, "right") - 1, strict=True)
        return {j: Candidate(files[k], j - starts[k]) for j, k in pairs}, [], []
    found, absent, odd = {}, [], []
    for j in used.tolist():
        near, equals = _search(fitted, j, names[j], files, rules)
        if equals:
            found[j] = equals[0]
            continue
        absent.append(names[j])
        if near:
            odd.append(_other_alleles(fitted, j, names[j], near))
    return found, absent, odd


def _are_the_same(fitted: Variants, files: Sequence[File]) -> bool:
    return all(
        np.array_equal(
            getattr(fitted, field.name),
            np.concatenate([getattr(file.variants, field.name) for file in files]),
        )
        for field in fields(Variants)
    )


def _search(
    fitted: Variants, j: int, name: str, files: Sequence[File], rules: Rules
) -> tuple[list[Candidate], list[Candidate]]:
    """The results of `_nearest` and of `_choose`."""
    if name != fitted.ids[j]:
        # With no ID of its own, it is still known where X lists it and its twins just as before.
        line = fitted.ids[j], fitted.chromosomes[j], *fitted.alleles[j]
        here = _at(files, fitted.chromosomes[j], int(fitted.positions[j]))
        same = [one for one in here if (one.id, one.chromosome, *one.alleles) == line]
        if same and len(same) == len(twins := _twins(fitted, j, by_id=True)):
            return same, [same[twins.index(j)]]
    near = _nearest(fitted, j, name, files, rules)
    return near, _choose(fitted, j, name, near, rules)


def _at(files: Sequence[File], chromosome: str, position: int) -> list[Candidate]:
    return [Candidate(file, k) for file in files for k in file.variants.at(chromosome, position)]


def _nearest(
    fitted: Variants, j: int, name: str, files: Sequence[File], rules: Rules
) -> list[Candidate]:
    """The variants of X that may be the fitted one, whatever their alleles."""
    chromosome, position = fitted.chromosomes[j], int(fitted.positions[j])
    found: list[Candidate] = []
    place: tuple[str, int] | None
    if rules.by_position:
        place = (chromosome, position) if position > 0 else None
    else:
        found = [Candidate(file, k) for file in files for k in file.variants.with_id(name)]
        place = place_in(name) if name == fitted.ids[j] else (chromosome, position)
    if place and not found:
        found = _at(files, *place)
    code = chromosome_code(chromosome)
    return _best(found, lambda one: (one.place == (code, position), one.place[0] == code))


def _choose(
    fitted: Variants, j: int, name: str, near: list[Candidate], rules: Rules
) -> list[Candidate]:
    """The candidates that each would do for the fitted variant: none, one, or copies of one."""
    found = [fit for one in near if (fit := _oriented(fitted, j, one, rules)) is not None]
    if not found:
        return []
    own_id = fitted.ids[j]
    # In other species, 23 is not X.
    found = _best(found, lambda one: (one.chromosome == fitted.chromosomes[j],))
    # Either allele may come first, so their order says nothing of which place is meant.
    if is_one_place := len({one.place for one in found}) == 1:
        found = _best(found, lambda one: (n_known(one.alleles), not _may_be_another_indel(one)))
        found = _best(found, lambda one: (one.id == own_id,))
    if rules.by_position and found[0].id != own_id:
        twins = _twins(fitted, j, by_id=False)
    else:
        twins = [j] if name == own_id else _twins(fitted, j, by_id=True)
    if is_one_place and len(twins) != len(found):
        found = _best(found, lambda one: (not one.flipped, not one.turned))
    if len(twins) == len(found):
        return [found[twins.index(j)]]
    # Twins with no position may be different variants.
    if (len(twins) == 1 or fitted.positions[j] > 0) and _agree(found):
        return found
    raise ValueError(
        f"variant '{name}' is in doubt: X has {_listed(found)}, and nothing tells which of the "
        "variants was fitted; remove the others, or give each an ID of its own"
    )


def _other_alleles(fitted: Variants, j: int, name: str, near: list[Candidate]) -> str:
    return (
        f"variant '{name}' has the alleles {'/'.join(near[0].alleles)} in X, but had "
        f"{'/'.join(fitted.alleles[j])} at fit"
    )


def _best(found: list[Candidate], merit: Callable[[Candidate], tuple[int, ...]]) -> list[Candidate]:
    if len(found) < 2:
        return found
    top = max(map(merit, found))
    return [one for one in found if merit(one) == top]


def _oriented(fitted: Variants, j: int, candidate: Candidate, rules: Rules) -> Candidate | None:
    """None where its alleles are not the fitted ones."""
    if (turned := is_turned(fitted.alleles[j], candidate.alleles)) is not None:
        candidate = candidate._replace(turned=turned)
        return None if _is_another_indel(fitted, j, candidate) else candidate
    if not n_known(candidate.alleles):
        # With no call, PLINK knows neither allele. Every sample then gets the fitted mean.
        return candidate if np.isnan(candidate.counts()).all() else None
    if not rules.turns_strands or (others := on_other_strand(fitted.alleles[j])) is None:
        return None
    if (turned := is_turned(others, candidate.alleles)) is None:
        return None
    # The fitted file may have had these very alleles here, as another variant.
    is_another = (candidate.id == "." or candidate.id != fitted.ids[j]) and any(
        is_turned(fitted.alleles[k], candidate.alleles) is not None for k in _neighbours(fitted, j)
    )
    return None if is_another else candidate._replace(turned=turned, flipped=True)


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


def _twins(fitted: Variants, j: int, *, by_id: bool) -> list[int]:
    """The fitted variants that only their order tells from this one, itself included."""
    return [
        k
        for k in _neighbours(fitted, j)
        if tuple(fitted.alleles[k]) == tuple(fitted.alleles[j])
        and (not by_id or fitted.ids[k] == fitted.ids[j])
    ]


def _agree(found: list[Candidate]) -> bool:
    counts = found[0].counts()
    return all(np.array_equal(counts, one.counts(), equal_nan=True) for one in found[1:])


def _listed(found: list[Candidate]) -> str:
    return listed([one.file.variants.place_name(one.number) for one in found])
