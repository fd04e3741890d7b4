"""The arguments `reference` and `features`: which coefficients there are, and which to report."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lassors._checks.scalars import is_integer
from lassors._checks.types import Array, Ints
from lassors._fitting.calls import penalty_factors
from lassors._fitting.problem import Problem
from lassors._matrices.design import Design
from lassors._matrices.names import origins
from lassors._matrices.tables.columns import Category, Interaction, Number
from lassors._matrices.tables.contrasts import check_reference, contrasts


class Levels(NamedTuple):
    """The columns of a categorical one, and the one among them that is its reference."""

    columns: range
    reference: int


def with_references(problem: Problem, value: object) -> tuple[Problem, list[Levels]]:
    """The same model without the columns of the reference levels. Each other level's coefficient
    is then its difference from the reference, and so is each combination's in an interaction."""
    schema, factors = problem.design.schema, penalty_factors(problem)
    reference, found = check_reference(schema, value), []
    codes: dict[str, int] = {}  # of each categorical column's reference
    for column in schema.built:
        own_factors = factors[column.start : column.stop]
        if isinstance(column, Interaction):
            members = schema.members(column)
            for member, other, own in zip(members, members[::-1], column.codes, strict=True):
                # The other member's own coefficients take up the combinations that are dropped.
                if member.name in codes and not (isinstance(other, Number) and other.cuts):
                    own_factors[np.equal(own, codes[member.name])] = np.inf
        elif column.cuts and isinstance(reference, Mapping) and column.name in reference:
            raise ValueError(
                f"reference names '{column.name}', which has steps; infer reports each step, which "
                "is a band's difference from the one before"
            )
        elif isinstance(column, Category) and np.isfinite(own_factors).all():
            code = contrasts(schema, "first" if column.cuts else reference, column).reference
            assert code is not None
            codes[column.name] = code
            if not column.cuts:
                found.append(Levels(range(column.start, column.stop), column.start + code))
                own_factors[code] = np.inf
    # A column's levels add up to a constant, so a model that has them all has an intercept.
    has_constant = problem.settings.fit_intercept or bool(found and problem.loss.has_intercept)
    settings = problem.settings._replace(fit_intercept=has_constant)
    return problem._replace(settings=settings, penalty_factor=factors), found


def check_features(problem: Problem, value: Any) -> Ints:
    """The columns to report, in order. A raw column stands for all those of it in the model."""
    design, is_allowed = problem.design, problem.is_allowed
    if value is None:
        return np.flatnonzero(is_allowed)
    given = [value] if isinstance(value, str) or is_integer(value) else value
    if not isinstance(given, Iterable) or isinstance(given, set | frozenset | bytes):
        raise TypeError(f"features must list names or positions; got {reprlib.repr(value)}")
    starts = np.flatnonzero(np.diff(origins(design.spans, design.shape[1]), prepend=-1, append=-1))
    by_name: dict[str, range] = {}
    found: list[int] = []
    for feature in given:
        if isinstance(feature, str):
            by_name = by_name or _by_name(design)
            if (columns := by_name.get(feature)) is None:
                raise ValueError(f"features has '{feature}', which is not a column of X")
        else:
            columns = _at_position(feature, starts)
        if not (kept := [j for j in columns if is_allowed[j]]):
            raise ValueError(
                f"features has {feature!r}, which has no coefficient: it is a reference level, or "
                "its penalty_factor is infinite"
            )
        found += kept
    if not found:
        raise ValueError("features is empty; leave it out to report every column")
    distinct, times = np.unique(found, return_counts=True)
    if times.max() > 1:
        name = names_of(design, distinct[times > 1])[0]
        raise ValueError(f"features has '{name}' more than once")
    return np.array(found, np.int64)


def names_of(design: Design, columns: Ints) -> Array:
    if design.names is None:
        return np.array([f"x{j}" for j in columns.tolist()], object)
    return design.names[columns]


def _by_name(design: Design) -> dict[str, range]:
    if design.names is None:
        raise ValueError("features is given by name, but X has no names; pass feature_names")
    single = {name: range(j, j + 1) for j, name in enumerate(design.names)}
    return single | {span.name: range(span.start, span.stop) for span in design.spans}


def _at_position(position: Any, starts: Ints) -> range:
    """`starts` has each raw column's first, and then the end of the last."""
    if not is_integer(position):
        raise TypeError(f"features must list names or positions; got {reprlib.repr(position)}")
    if not -(width := len(starts) - 1) <= position < width:
        raise ValueError(f"features has position {position}, out of range 0 to {width - 1}")
    return range(*starts[int(position) % width :][:2])
