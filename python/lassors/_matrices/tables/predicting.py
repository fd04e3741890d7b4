"""Rebuilds a model's columns from the raw columns of another X."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lassors._checks.types import Array, Ints
from lassors._checks.warn import warn
from lassors._matrices.design import Design, Factor, Part, Placement
from lassors._matrices.names import listed
from lassors._matrices.stack import joined
from lassors._matrices.tables.build import build
from lassors._matrices.tables.columns import NO_LEVEL, Category, Interaction, Raw, trimmed
from lassors._matrices.tables.learn import missing_level
from lassors._matrices.tables.raw import RawColumns, imputed
from lassors._matrices.tables.schema import Schema


def rebuild(design: Design, schema: Schema, placement: Placement, unknown: str) -> Design:
    """X with its gaps filled, and after it the columns that are built.

    `placement` comes with the first column in X of each raw column, at its `start`. It is changed
    to hold the place of every column of the model.
    """
    places, turned = placement
    sources, n_read, raw = places.copy(), design.shape[1], RawColumns(design)
    factors = {factor.start: factor for factor in design.factors}
    fills, codes = _fills(schema, sources, n_read), {}
    for column in schema.built:
        if isinstance(column, Category):
            source = int(sources[column.start])
            levels, given = _levels(column, raw, factors.get(source) or source)
            codes[column.start] = _recoded(column, levels, given, schema.imputes, unknown)
            fills[source] = 0.0  # where the levels came as numbers, no coefficient reads them

    def read(column: Raw) -> Array:
        if isinstance(column, Category):
            return codes[column.start]
        if sources[column.start] < 0:  # a variant that no coefficient needs
            return np.zeros(design.shape[0])
        x = raw.numbers(int(sources[column.start]), allows_missing=column.fill is not None)
        return 2 - x if turned[column.start] else x

    parts, labels = [imputed(part, fills) for part in design.parts()], [_names(design)]
    for built, columns in build(schema, design.shape[0], read):
        places[columns] = n_read + np.arange(len(columns))
        parts.append(Part(built, places[columns]))
        labels.append(columns if schema.names is None else schema.names[columns])
        n_read += len(columns)
    return joined(parts, np.concatenate(labels), ())


def with_gaps_filled(design: Design, schema: Schema, places: Ints) -> Design:
    """Of an X that has a column for each coefficient."""
    if design.kind in ("operator", "dask"):
        return design
    fills = _fills(schema, places, design.shape[1])
    return joined([imputed(part, fills) for part in design.parts()], design.names, ())


def members_in_use(schema: Schema, support: Ints) -> Ints:
    """The `start` of each raw column of an interaction that has a coefficient in the support."""
    used: list[Interaction] = [
        one for one in schema.interactions if ((one.start <= support) & (support < one.stop)).any()
    ]
    return np.array([member.start for one in used for member in schema.members(one)], np.int64)


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and trimmed(value) is None)


def report_unseen(column: Category, values: Sequence[Any], unknown: str) -> None:
    """Of built-in values that had no row of weight at the fit."""
    if not values or unknown == "ignore":
        return
    shown = listed(["<missing>" if is_blank(value) else value for value in values])
    by_label = dict(zip(column.labels, column.levels, strict=True))
    for value in values:
        twin = by_label.get(str(value).removesuffix(".0"), by_label.get(f"{value}.0"))
        if twin is not None and type(twin) is not type(value) and twin != value:
            shown += (
                f"; {value!r} is of type {type(value).__name__}, but the fitted level {twin!r} is "
                f"of type {type(twin).__name__}"
            )
            break
    subject = f"column '{column.name}' has levels that were unseen at fit"
    if unknown == "error":
        raise ValueError(f"{subject}: {shown}")
    effect = "add 0 to the linear predictor"
    if column.cuts and any(column.code(value) != NO_LEVEL for value in values):
        effect = "take the band that their order gives them"
    warn(f"{subject}, and {effect}: {shown}", UserWarning)


def _fills(schema: Schema, places: Ints, n_columns: int) -> Array:
    fills, is_placed = np.full(n_columns, np.nan), places >= 0
    fills[places[is_placed]] = schema.fills[is_placed]
    return fills


def _names(design: Design) -> Array:
    """For errors."""
    names = [f"x{j}" for j in range(design.shape[1])] if design.names is None else design.names
    return np.asarray(names, object)


def _levels(column: Category, raw: RawColumns, given: Factor | int) -> tuple[list[Any], Array]:
    """Those of X, and its codes. A file's reader leaves levels that are numbers as numbers, and
    makes numbers of a column that is empty."""
    if isinstance(given, Factor):
        return given.levels, raw.codes(given)
    values, codes = np.unique(raw.numbers(given, allows_missing=True), return_inverse=True)
    levels = [None if np.isnan(x) else int(x) if x.is_integer() else x for x in values.tolist()]
    has_numbers = all(isinstance(level, int | float | None) for level in column.levels)
    if levels != [None] and not (has_numbers and raw.design.names is not None):
        raise TypeError(
            f"column '{column.name}' was categorical at fit, but holds numbers in X; give it as "
            "text, or as a categorical column of a frame"
        )
    return levels, codes


def _recoded(
    column: Category, levels: list[Any], given: Array, imputes: bool, unknown: str
) -> Array:
    """Each row's code among the fitted levels."""
    codes, unseen = [column.code(level) for level in levels], []
    for k in np.flatnonzero(np.bincount(given, minlength=len(levels))).tolist():
        if not column.was_seen(codes[k]):
            if is_blank(levels[k]) and not imputes:
                raise missing_level(column.name, int(np.argmax(given == k)))
            unseen.append(levels[k])
    report_unseen(column, unseen, unknown)
    recoded: Array = np.array(codes, np.int32)[given]
    return recoded
