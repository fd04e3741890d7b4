"""The linear predictor in JSON: the columns with their nonzero coefficients, and the names."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats
from lassors._json.columns import read_category, read_interaction, read_number, write_column
from lassors._json.fields import Field
from lassors._json.labels import require_distinct
from lassors._json.variants import FittedVariants, VariantReader
from lassors._matrices.design import LONGEST_SIDE
from lassors._matrices.matching import Encoding, schema_of
from lassors._matrices.tables.columns import Column, Interaction, Number, Raw
from lassors._matrices.tables.schema import Schema

_KINDS = "number", "category", "variant", "interaction"


def write_predictor(coef: Floats, names: Array | None, encoding: Encoding | None) -> dict[str, Any]:
    """`coef` has a row for each output."""
    width, encoding = coef.shape[1], encoding or {}
    schema, variants = schema_of(width, names, encoding), FittedVariants(width, names, encoding)
    columns = {one.start: one for one in _worth_keeping(schema.described)}
    owners = np.arange(width)
    for start, column in columns.items():
        owners[start : column.stop] = start
    by_start: dict[int, list[list[float]]] = defaultdict(list)
    for j, output in np.argwhere(coef.T).tolist():
        start = int(owners[j])
        by_start[start].append([output, j - start, float(coef[output, j])])
    used = {*columns, *by_start}
    entries = []
    for start in sorted(used | variants.needed(np.array(list(used), np.int64))):
        name = f"x{start}" if names is None else str(names[start])
        if variants.mask[start]:
            entry = variants.write(name, start)
        else:
            entry = write_column(columns.get(start) or Number(name, start))
        entries.append({**entry, "coef": by_start[start]})
    is_unnamed = encoding.get("unnamed", np.zeros(width, bool)) & ~variants.mask
    return {
        "imputes": schema.imputes,
        "columns": entries,
        "n_terms": width,
        "names": None if names is None else list(map(str, names[~variants.mask])),
        "unnamed": np.flatnonzero(is_unnamed).tolist(),
        "variant_ranges": variants.ranges(),
    }


def read_predictor(root: Field, n_outputs: int) -> tuple[Floats, Array | None, Encoding | None]:
    """The arguments of `write_predictor`."""
    width = root["n_terms"].integer(1, LONGEST_SIDE)
    try:
        require_memory(8 * n_outputs * width, "its coefficients")
    except MemoryError as error:
        raise root["n_terms"].fault(f"is too large: an array of {error}") from None
    variants = VariantReader(root["variant_ranges"], width)
    names, is_unnamed = _read_names(root, variants)
    coef, columns = np.zeros((n_outputs, width)), list[Column]()
    raw: dict[str, Raw] = {}
    for field in root["columns"].items():
        column = _read_column(field, columns[-1] if columns else None, raw, variants)
        if names is not None and variants.mask[column.start]:
            names[column.start] = column.name
        _check_name(field, column, names)
        _read_coefficients(field["coef"], coef[:, column.start : column.stop])
        field.refuse_others()
        columns.append(column)
    if columns and isinstance(columns[-1], Interaction) and columns[-1].stop != width:
        raise root["n_terms"].wrong(f"{columns[-1].stop}, where the last interaction ends")

    schema = Schema(width, names, _worth_keeping(columns), root["imputes"].flag())
    encoding = variants.encoding()
    if schema.described or schema.imputes:
        encoding["table"] = schema.to_plain()
    if names is not None and is_unnamed.any():
        encoding["unnamed"] = is_unnamed
    return coef, names, encoding or None


def _worth_keeping(columns: Sequence[Column]) -> list[Column]:
    """Without the numbers of which nothing is known, unless an interaction needs them."""
    members = {name for one in columns if isinstance(one, Interaction) for name in one.members}
    return [one for one in columns if one.name in members or one != Number(one.name, one.start)]


def _read_names(root: Field, variants: VariantReader) -> tuple[Array | None, Array]:
    """With a mask of those that X need not match: the made-up ones, and every variant's."""
    is_unnamed = variants.mask.copy()
    is_unnamed[[item.integer(0, len(is_unnamed) - 1) for item in root["unnamed"].items()]] = True
    if root["names"].value is None and not variants.has_ids:
        return None, is_unnamed
    given = [item.text() for item in root["names"].items(int((~variants.mask).sum()))]
    require_distinct(root["names"], given)
    names = np.empty(len(is_unnamed), object)
    names[~variants.mask] = np.array(given, object)
    names[variants.mask] = np.array([f"variant {j}" for j in np.flatnonzero(variants.mask)], object)
    return names, is_unnamed


def _read_column(
    field: Field, previous: Column | None, raw: dict[str, Raw], variants: VariantReader
) -> Column:
    """It joins `raw`, unless it is an interaction. Those come last, with no gap between them."""
    kind, name, width = field["kind"].choice(_KINDS), field["name"].text(), len(variants.mask)
    start = field["start"].integer(0 if previous is None else previous.stop, width - 1)
    if isinstance(previous, Interaction):
        field["kind"].choice(["interaction"])
        field["start"].integer(previous.stop, previous.stop)
    if name in raw:
        raise field["name"].fault(f"repeats '{name}'")
    column: Column
    if kind == "interaction":
        column = read_interaction(field, name, start, raw)
    elif kind == "variant":
        column = raw[name] = Number(name, start)
    else:
        column = raw[name] = (read_number if kind == "number" else read_category)(
            field, name, start
        )
    if column.stop > width:
        raise field.fault(f"has terms up to {column.stop}, but 'n_terms' is {width}")
    if variants.mask[start : column.stop].any() != (kind == "variant"):
        raise field["kind"].fault(f"is {kind!r}, which 'variant_ranges' contradicts")
    if kind == "variant":
        variants.read(field, start)
    return column


def _check_name(field: Field, column: Column, names: Array | None) -> None:
    is_plain = isinstance(column, Number) and column.is_plain
    if names is None and not is_plain:
        raise field.fault("has terms of its own, so 'names' cannot be null")
    expected = f"x{column.start}" if names is None else names[column.start]
    if is_plain and column.name != expected:
        raise field["name"].wrong(f"'{expected}', to agree with 'names'")


def _read_coefficients(field: Field, coef: Floats) -> None:
    """Into the column's part of `coef`."""
    for triple in field.items():
        output, term, value = triple.items(3)
        place = output.integer(0, len(coef) - 1), term.integer(0, coef.shape[1] - 1)
        if coef[place]:
            raise triple.fault("repeats an output and a term")
        coef[place] = value.number()
