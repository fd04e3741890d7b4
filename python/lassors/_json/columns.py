"""The field `columns`: how a raw column, or a pair of them, gives its terms."""

from collections.abc import Mapping
from typing import Any

from lassors._json.fields import Field
from lassors._json.labels import read_label, require_distinct, write_label
from lassors._matrices.tables.columns import Category, Column, Interaction, Number, Raw

# The shares of the training weight are sums, and may pass 1 by their rounding.
_MOST_SHARE = 1 + 1e-6


def write_column(column: Column) -> dict[str, Any]:
    """Without the fields that are empty, false or null."""
    own: dict[str, Any]
    if isinstance(column, Number):
        kind = "number"
        own = {
            "cuts": column.cuts,
            "knots": column.knots,
            "fill": column.fill,
            "has_indicator": column.has_indicator,
            "limits": column.limits,
        }
    elif isinstance(column, Category):
        kind = "category"
        own = {"levels": [write_label(one, "levels") for one in column.levels], "cuts": column.cuts}
    else:
        kind, own = "interaction", {"members": column.members, "codes": column.codes}
    own["shares"] = column.shares
    given = {name: value for name, value in own.items() if value or type(value) is float}
    return {"kind": kind, "name": column.name, "start": column.start, **given}


def read_number(field: Field, name: str, start: int) -> Number:
    cuts, knots = field.get("cuts", []).increasing(), field.get("knots", []).increasing()
    if cuts and knots:
        raise field["knots"].fault("cannot stand beside 'cuts'")
    has_indicator = field.get("has_indicator", False).flag()
    fill = field["fill"].number() if has_indicator or "fill" in field.value else None
    limits = [end.number() for end in field["limits"].items(2)] if "limits" in field.value else None
    n_bands = len(cuts or knots) + 1 + has_indicator
    shares = _read_shares(field, n_bands)
    return Number(name, start, cuts, knots, fill, has_indicator, limits, shares)


def read_category(field: Field, name: str, start: int) -> Category:
    *given, last = field["levels"].items(least=1)
    levels = [*map(read_label, given), None if last.value is None else read_label(last)]
    require_distinct(field["levels"], levels)
    cuts = [cut.integer(0, len(levels) - 1) for cut in field.get("cuts", []).items()]
    field.get("cuts", []).require_order(cuts)
    return Category(name, start, levels, cuts, _read_shares(field, len(levels)))


def read_interaction(field: Field, name: str, start: int, raw: Mapping[str, Raw]) -> Interaction:
    """`raw` has the columns before it, by name."""
    members, sides = field["members"].items(2), field["codes"].items(2)
    n_terms, codes = len(sides[0].items(least=1)), []
    for member, side in zip(members, sides, strict=True):
        if (column := raw.get(member.text())) is None:
            raise member.wrong("the name of an earlier column")
        n_codes = len(column.levels) if isinstance(column, Category) else 1
        codes.append([code.integer(0, n_codes - 1) for code in side.items(n_terms)])
    field["codes"].require_order(list(zip(*codes, strict=True)))
    names = [member.text() for member in members]
    return Interaction(name, start, names, codes, _read_shares(field, n_terms))


def _read_shares(field: Field, length: int) -> list[float] | None:
    if "shares" not in field.value:
        return None
    return [share.number(0, _MOST_SHARE) for share in field["shares"].items(length)]
