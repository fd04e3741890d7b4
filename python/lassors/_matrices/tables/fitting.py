"""From the X of a fit to the design that is solved, which carries its schema."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from lassors._checks.types import Array, MatrixLike
from lassors._checks.vectors import check_weights
from lassors._matrices.design import Design, Factor
from lassors._matrices.kinds import check_design, masked_as_missing
from lassors._matrices.names import original_names, with_feature_names
from lassors._matrices.stack import joined
from lassors._matrices.tables.build import build
from lassors._matrices.tables.columns import Category, Column, Interaction, Number
from lassors._matrices.tables.learn import Learner
from lassors._matrices.tables.options import TableOptions, check_options
from lassors._matrices.tables.raw import imputed, moved
from lassors._matrices.tables.schema import Schema


def design_to_fit(arguments: Mapping[str, Any]) -> Design:
    """From `X`, and from `feature_names`, `sample_weight`, `missing`, `terms` and `interactions`
    where they are given. An X that came from here is returned as it is."""
    X = arguments["X"]
    if isinstance(X, Design) and X.learned is not None:
        return X
    options = check_options(arguments)
    design = check_design(masked_as_missing(X) if options.imputes else X)
    design = with_feature_names(design, arguments.get("feature_names"))
    if isinstance(X, Design) and not (design.factors or any(options)):
        return design
    return learned(X, design, options, arguments.get("sample_weight"))


def learned(X: MatrixLike, design: Design, options: TableOptions, sample_weight: object) -> Design:
    """`design_to_fit`, where X has been read as `design`."""
    if options.imputes and not _may_have_gaps(X, design):
        raise TypeError(
            "missing='impute' takes a frame or a dense array, and X is a "
            f"{type(X).__name__}; fill in its missing values first"
        )
    is_nameless = design.names is None
    if not any(options) and (is_nameless or design.kind in ("operator", "dask")):
        return design
    if options.terms or options.interactions:
        names = design.names
        options.check_names(None if names is None else set(original_names(names, design.factors)))
    weights = None if sample_weight is None else check_weights(sample_weight, design.shape[0])
    learner = Learner(design, options, weights)
    schema = learner.learn()
    levels = [one.levels for one in schema.built if isinstance(one, Category)]
    is_as_read = schema.has_only_levels and levels == [factor.levels for factor in design.factors]
    if is_as_read and not options.imputes:
        fitted = copy(design)
    else:
        fitted, schema = _rebuilt(design, schema, learner)
    fitted.learned, fitted.table_options = schema, options.keywords()
    return fitted


def _may_have_gaps(X: MatrixLike, design: Design) -> bool:
    """A frame of categories alone is stored sparse."""
    return design.kind in ("dense", "stack") or bool(design.factors) or hasattr(X, "columns")


def _rebuilt(design: Design, schema: Schema, learner: Learner) -> tuple[Design, Schema]:
    """The numbers that the model keeps as they stand, beside the columns that are built."""
    n_read, factors = design.shape[1], {factor.start: factor for factor in design.factors}
    is_kept, is_open = np.ones(n_read, bool), np.ones(schema.width, bool)
    for column in schema.built:
        keeps_number = isinstance(column, Number) and not column.cuts
        is_open[column.start + keeps_number : column.stop] = False
        if not (keeps_number or isinstance(column, Interaction)):
            source = learner.sources[column.start]
            is_kept[source : factors[source].stop if source in factors else source + 1] = False
    places = np.full(n_read, -1)
    places[is_kept] = np.flatnonzero(is_open)
    kept = (moved(part, places) for part in design.parts())
    parts = [imputed(part, schema.fills) for part in kept if part is not None]
    parts += build(schema, design.shape[0], learner.read)

    unnamed = None
    if schema.built:
        read = design.names
        names = np.empty(schema.width, object)
        names[is_open] = (
            [f"x{j}" for j in np.flatnonzero(is_kept)] if read is None else read[is_kept]
        )
        schema = _named(schema, names)
        was_unnamed = np.ones(n_read, bool) if read is None else design.unnamed
        if was_unnamed is not None:
            unnamed = np.zeros(schema.width, bool)
            unnamed[is_open] = was_unnamed[is_kept]
            for start, source in learner.sources.items():
                unnamed[start] = was_unnamed[source]
    else:
        unnamed = design.unnamed
    categories = (one for one in schema.built if isinstance(one, Category) and not one.cuts)
    one_hot = [Factor(one.name, one.start, one.levels) for one in categories]
    return joined(parts, schema.names, one_hot, unnamed), schema


def _named(schema: Schema, names: Array) -> Schema:
    """Fills in the names of the columns that are built. One that is taken gets a number."""
    taken = {*names, *(one.name for one in schema.described if not isinstance(one, Interaction))}

    def unique(name: str) -> str:
        found, number = name, 1
        while found in taken:
            number += 1
            found = f"{name} ({number})"
        taken.add(found)
        return found

    described: list[Column] = []
    for column in schema.described:
        own = schema.names_of(column)
        if isinstance(column, Interaction):
            is_product, column = own == [column.name], replace(column, name=unique(column.name))
            own = [column.name] if is_product else own
        names[column.start : column.stop] = [
            name if name == column.name else unique(name) for name in own
        ]
        described.append(column)
    return replace(schema, names=names, described=described)
