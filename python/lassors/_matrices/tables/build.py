"""Makes the columns that a schema describes, for a fit and for predictions alike.

Levels and their interactions are sparse. Steps are half full, so they take a byte a value.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Ints
from lassors._matrices.dense import DenseDesign
from lassors._matrices.design import Part
from lassors._matrices.runs import Run, indicators, sparse_part
from lassors._matrices.tables.columns import NO_LEVEL, Category, Interaction, Number, Raw
from lassors._matrices.tables.schema import Schema

# Gives a raw column: its numbers, with NaN for those that are missing, or its codes.
Reader = Callable[[Raw], Array]


class _Block(NamedTuple):
    """Neighbouring dense columns, and the function that writes them, one in each row of `out`."""

    start: int
    width: int
    write: Callable[[Array], None]


def build(schema: Schema, n_rows: int, read: Reader) -> list[Part]:
    """All columns but the numbers that X has as they stand."""
    flags, floats, runs = [], [], []
    for column in schema.built:
        start, width = column.start, column.stop - column.start
        if isinstance(column, Interaction):
            members = schema.members(column)
            if any(isinstance(one, Category) for one in members):
                runs.append(_combinations(column, members, read))
            else:
                floats.append(_Block(start, 1, partial(_write_product, members, read)))
        elif column.cuts:
            flags.append(_Block(start, width, partial(_write_steps, column, read)))
        elif isinstance(column, Category):
            runs.append(indicators(start, width, read(column)))
        else:
            if column.knots:
                write = partial(_write_hinges, column, read)
                floats.append(_Block(start + 1, len(column.knots), write))
            if column.has_indicator:
                flags.append(_Block(column.stop - 1, 1, partial(_write_missing, column, read)))
    dense = ((flags, np.uint8), (floats, np.float64))
    parts = [_dense_part(n_rows, blocks, np.dtype(dtype)) for blocks, dtype in dense if blocks]
    return [*parts, sparse_part(n_rows, runs)] if runs else parts


def combination_keys(members: list[Raw], read: Reader) -> Ints:
    """A number for each row's pair of codes, in their order. Negative where a level is unknown."""
    first, second = (
        read(one).astype(np.int64) if isinstance(one, Category) else np.zeros(1, np.int64)
        for one in members
    )
    is_unknown = (first == NO_LEVEL) | (second == NO_LEVEL)
    return np.where(is_unknown, NO_LEVEL, first * n_codes(members[1]) + second)


def n_codes(column: Raw) -> int:
    return len(column.levels) if isinstance(column, Category) else 1


def _combinations(column: Interaction, members: list[Raw], read: Reader) -> Run:
    first, second = np.array(column.codes, np.int64)
    known, keys = first * n_codes(members[1]) + second, combination_keys(members, read)
    places = np.minimum(known.searchsorted(keys), len(known) - 1)
    run = indicators(column.start, len(known), np.where(known[places] == keys, places, NO_LEVEL))
    for one in members:
        if isinstance(one, Number):
            run = run._replace(values=_filled(one, read(one))[run.rows])
    return run


def _filled(column: Number, x: Array) -> Array:
    return x if column.fill is None else np.where(np.isnan(x), column.fill, x)


def _write_steps(column: Raw, read: Reader, out: Array) -> None:
    given = read(column)
    if isinstance(column, Number):
        is_missing, x = np.isnan(given), _filled(column, given)
    else:
        is_missing = (given == len(column.levels) - 1) & column.has_indicator
        x = np.where(is_missing, NO_LEVEL, given)
    np.greater_equal(x, np.array(column.cuts)[:, None], out=out[: len(column.cuts)].view(bool))
    if column.has_indicator:
        out[-1] = is_missing


def _write_hinges(column: Number, read: Reader, out: Array) -> None:
    np.subtract(_filled(column, read(column)), np.array(column.knots)[:, None], out=out)
    np.maximum(out, 0.0, out=out)


def _write_missing(column: Number, read: Reader, out: Array) -> None:
    out[0] = np.isnan(read(column))


def _write_product(members: list[Raw], read: Reader, out: Array) -> None:
    first, second = (_filled(one, read(one)) for one in members if isinstance(one, Number))
    np.multiply(first, second, out=out[0])


def _dense_part(n_rows: int, blocks: list[_Block], dtype: np.dtype[np.generic]) -> Part:
    columns = np.concatenate([block.start + np.arange(block.width) for block in blocks])
    require_memory(dtype.itemsize * n_rows * len(columns), "the terms of X")
    values, end = np.empty((len(columns), n_rows), dtype), 0
    for block in blocks:
        block.write(values[end : end + block.width])
        end += block.width
    return Part(DenseDesign(values.T), columns)
