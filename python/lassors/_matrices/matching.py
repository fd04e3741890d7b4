"""What a model keeps of its X, and how it finds its columns in another.

Columns match by position, and must then have the same names where both have any. The exceptions
are levels, which match by value, records, which match by key, and the variants of PLINK files,
which match by ID.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, TypedDict

import numpy as np

from lassors._checks.types import Array, Floats, Ints, MatrixLike
from lassors._matrices.design import Design, Placement, Span
from lassors._matrices.genotypes.lookup import files_in, find_variants
from lassors._matrices.genotypes.packed import UNREAD, GenotypeDesign
from lassors._matrices.genotypes.variants import fitted_variants
from lassors._matrices.kinds import as_records, check_design, masked_as_missing
from lassors._matrices.names import difference, is_named, listed, original_names, origins, own_names
from lassors._matrices.tables.columns import Category, Interaction
from lassors._matrices.tables.learn import missing_level
from lassors._matrices.tables.options import check_unknown
from lassors._matrices.tables.predicting import members_in_use, rebuild, with_gaps_filled
from lassors._matrices.tables.raw import RawColumns
from lassors._matrices.tables.records import Records
from lassors._matrices.tables.schema import Schema


class Encoding(TypedDict, total=False):
    """What names do not say of a fitted X. It is pickled, so it holds no class of ours."""

    table: dict[str, Any]  # `Schema.to_plain`
    factors: list[tuple[str, int, list[Any]]]  # what older results have in its place
    unnamed: Array
    means: Floats  # of each variant, and NaN for other columns
    missing: Floats  # the share of each variant's calls, likewise
    alleles: Array  # (p, 2), with None for a column that is not from a PLINK file
    places: tuple[Array, Array, Ints]  # the ID, chromosome and position of each column that is


class _Span(NamedTuple):
    name: str
    start: int
    stop: int


class _Columns(NamedTuple):
    """Some columns of an X: their numbers, their names or None, and its spans by first column."""

    numbers: Ints
    names: Array
    spans: dict[int, Span]

    def originals(self) -> "_Columns":
        """With each raw column once, at its first column and under its own name."""
        spans = []
        for span in self.spans.values():
            start = int(np.searchsorted(self.numbers, span.start))
            spans.append(_Span(span.name, start, start + span.stop - span.start))
        kept = np.diff(origins(spans, len(self.names)), prepend=-1) > 0
        return _Columns(self.numbers[kept], original_names(self.names, spans), self.spans)

    def agrees_with(self, other: "_Columns") -> bool:
        if len(self.names) != len(other.names):
            return False
        odd = self.names != other.names
        return not (is_named(self.names[odd]) & is_named(other.names[odd])).any()


def describe(design: Design, n_threads: int | None = None) -> Encoding | None:
    """None where the names say it all. It reads genotypes, unless their means are known."""
    encoding: Encoding = {}
    if (schema := design.schema).described or schema.imputes:
        encoding["table"] = schema.to_plain()
    if design.unnamed is not None:
        encoding["unnamed"] = design.unnamed
    if design.has_calls:
        encoding["means"], encoding["missing"] = np.full((2, design.shape[1]), np.nan)
        for part, columns in design.parts():
            if isinstance(part, GenotypeDesign):
                encoding["means"][columns] = part.means(n_threads)
                encoding["missing"][columns] = part.missing_shares()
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


def schema_of(width: int, names: Array | None, encoding: Encoding | None) -> Schema:
    """The description of a model's columns, from what it has stored."""
    if encoding is not None and "table" in encoding:
        return Schema.from_plain(width, names, encoding["table"])
    factors = [] if encoding is None else encoding.get("factors", [])
    return Schema(width, names, [Category(*fields) for fields in factors])


def is_plain(schema: Schema, encoding: Encoding | None) -> bool:
    """Whether the model takes the columns of X as they stand, and needs only their names."""
    return not (schema.built or schema.imputes or (encoding or {}).keys() - {"table"})


def match(
    X: MatrixLike,
    schema: Schema,
    encoding: Encoding | None,
    support: Callable[[], Ints],
    unknown: object = "warn",
) -> Design:
    """X, made to take the coefficients of a model that uses the columns `support()`."""
    unknown, width, names = check_unknown(unknown), schema.width, schema.names
    if isinstance(X, list) and not X:
        raise ValueError("X has no rows: it is an empty list")
    if (records := as_records(X)) is not None:
        return Records(records, schema, unknown)
    design, encoding = check_design(masked_as_missing(X) if schema.imputes else X), encoding or {}
    if design.learned is not None and design.learned.built and design.names is names:
        return design  # the very one that was fitted
    is_alike = is_plain(schema, encoding) and not design.factors and design.shape[1] == width
    if is_alike and (names is None or design.names is None or np.array_equal(names, design.names)):
        return design
    placement = Placement(np.full(width, -1, np.int64), np.zeros(width, bool))
    ours, theirs = np.ones(width, bool), np.ones(design.shape[1], bool)
    if names is not None and "alleles" in encoding and (files := list(files_in(design))):
        ours = ~is_named(encoding["alleles"][:, 0])
        for file in files:
            theirs[file.columns] = False
        columns, used = np.flatnonzero(~ours), support()
        used = np.union1d(used, members_in_use(schema, used))
        variants, used = fitted_variants(encoding, names, columns), used[~ours[used]]
        placement.columns[used], placement.turned[used] = find_variants(
            variants, names[columns], columns.searchsorted(used), files
        )
    spans = [one for one in schema.built if not isinstance(one, Interaction)]
    if schema.interactions:
        ours[schema.interactions[0].start :] = False
    fitted = _select(ours, names, encoding.get("unnamed"), spans)
    given = _select(theirs, design.names, design.unnamed, design.factors)
    # Indicators that the user made stand for a categorical column, in either direction.
    is_whole = schema.has_only_levels and not (spans and given.spans) and fitted.agrees_with(given)
    # By position alone, though, text in place of a number would pass for an indicator of one level.
    if is_whole and any(factor.text_of for factor in design.factors):
        is_whole = bool(is_named(fitted.names).all())
    if is_whole:
        placement.columns[fitted.numbers] = given.numbers
        _refuse_missing_levels(design)
    else:
        _place_raw(placement, fitted, given, design)
    design = _with_fitted_means(design, placement, encoding)
    if schema.built and not is_whole:
        design = rebuild(design, schema, placement, unknown)
        design = _with_fitted_means(design, placement, encoding)
    elif schema.imputes:
        design = with_gaps_filled(design, schema, placement.columns)
        design = _with_fitted_means(design, placement, encoding)
    matched = copy(design)
    matched.placement = placement
    return matched


def _with_fitted_means(design: Design, placement: Placement, encoding: Encoding) -> Design:
    """For its missing calls."""
    if "means" not in encoding or not design.has_calls:
        return design
    fills, means = np.full(design.shape[1], UNREAD), encoding["means"]
    is_placed = placement.columns >= 0
    fills[placement.columns[is_placed]] = np.where(placement.turned, 2 - means, means)[is_placed]
    return design.filled(fills)


def _refuse_missing_levels(design: Design) -> None:
    for factor in design.factors:
        if factor.levels[-1] is None:
            raise missing_level(factor.name, int(RawColumns(design).codes(factor).argmax()))


def _select(
    mask: Array, names: Array | None, unnamed: Array | None, spans: Sequence[Span]
) -> _Columns:
    by_start = {span.start: span for span in spans}
    return _Columns(np.flatnonzero(mask), own_names(names, unnamed, len(mask))[mask], by_start)


def _place_raw(placement: Placement, fitted: _Columns, given: _Columns, design: Design) -> None:
    """Gives the first column of each raw one the place of its like in X."""
    ours, theirs = fitted.originals(), given.originals()
    if not ours.agrees_with(theirs):
        are_named = is_named(ours.names).all() and is_named(theirs.names).all()
        if are_named or len(ours.names) == len(theirs.names):
            raise ValueError(
                f"the columns of X differ from those at fit: {difference(ours.names, theirs.names)}"
            )
        beside = " beside its variants" if len(given.numbers) < design.shape[1] else ""
        has_levels = all(
            isinstance(one, Category) and not one.cuts for one in fitted.spans.values()
        )
        if not has_levels:
            raise ValueError(
                f"X has {len(theirs.names)} columns{beside}, but the model was fitted on "
                f"{len(ours.names)}, and makes its terms from those"
            )
        levels = ", counting each level" if fitted.spans or given.spans else ""
        raise ValueError(
            f"X has {len(given.numbers)} columns{beside}, but the model was fitted on "
            f"{len(fitted.numbers)}{levels}"
        )
    placement.columns[ours.numbers] = theirs.numbers
    for factor in design.factors:
        start = int(ours.numbers[theirs.numbers.searchsorted(factor.start)])
        if not isinstance(ours.spans.get(start), Category):
            what = (
                "is categorical"
                if factor.text_of is None
                else f"has text, {listed(factor.levels)},"
            )
            raise TypeError(f"column '{factor.name}' {what} in X, but held numbers at fit")
