"""Records at prediction: a dict for each row, read without a frame and its overhead."""

import math
import numbers
import reprlib
from collections.abc import Mapping, Sequence, Sized
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.numbers import LARGEST, is_missing
from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.categories import built_in
from lassors._matrices.design import Coefficients, Design
from lassors._matrices.tables.columns import Category, Interaction, Number, Raw
from lassors._matrices.tables.learn import missing_level
from lassors._matrices.tables.predicting import is_blank, report_unseen
from lassors._matrices.tables.schema import Schema

# A record's entries are Python objects until those of this many are packed into arrays.
_BATCH = 1024


class Records(Design):
    """The model's columns for some records, by rows. It is only predicted from."""

    kind = "sparse"

    _columns: Ints
    _values: Floats

    def __init__(self, records: Sequence[Any], schema: Schema, unknown: str) -> None:
        self.shape, self.names = (len(records), schema.width), schema.names
        self._schema = schema
        self._unseen: dict[int, dict[Any, None]] = {}  # by `start`, in the order met
        starts = range(0, len(records), _BATCH)
        batches = [self._batch(records[start : start + _BATCH], start) for start in starts]
        sizes, self._columns, self._values = (
            batches[0] if len(batches) == 1 else map(np.concatenate, zip(*batches, strict=True))
        )
        self._ends = sizes.cumsum()
        for column in schema.built if self._unseen else ():
            if isinstance(column, Category):
                report_unseen(column, list(self._unseen.get(column.start, ())), unknown)

    def _prepare(self, X: Any) -> NoReturn:
        raise NotImplementedError

    def open(self) -> AbstractContextManager[_lassors.Matrix]:
        from scipy.sparse import csr_array

        from lassors._matrices.sparse import SparseDesign

        parts = self._values, self._columns, np.concatenate([[0], self._ends])
        return SparseDesign(csr_array(parts, shape=self.shape)).open()

    def times_dense(self, coef: Array, n_threads: int | None = None) -> Floats:
        if self.shape[0] > 1:
            return self.times(Coefficients.from_dense(coef), n_threads=n_threads)
        products: Floats = coef[..., self._columns] @ self._values
        return products.reshape(1, -1)

    def _batch(self, records: Sequence[Any], first: int) -> tuple[Ints, Ints, Floats]:
        """The number of entries of each record, and their columns and values."""
        sizes: list[int] = []
        columns: list[int] = []
        values: list[float] = []
        for row, record in enumerate(records, first):
            entries = self._entries(record, row)
            sizes.append(len(entries))
            columns += entries
            values += entries.values()
        require_memory(16 * len(values) * (1 + first // _BATCH), "reading the records")
        return np.array(sizes, np.int64), np.array(columns, np.int64), np.array(values, np.float64)

    def _entries(self, record: Any, row: int) -> dict[int, float]:
        if not isinstance(record, Mapping):
            raise TypeError(f"X is a list of dicts, but has {reprlib.repr(record)} at row {row}")
        schema, entries = self._schema, {}
        read: dict[str, tuple[int, float]] = {}  # each raw column's code and number
        for column in schema.columns:
            if isinstance(column, Interaction):
                (i, a), (j, b) = (read[name] for name in column.members)
                found = column.entries((i, j), _within_limits(a * b, column.name, row))
            elif isinstance(column, Category):
                code = self._code(column, _value(record, column, row), row)
                read[column.name], found = (code, 1.0), column.entries(code)
            else:
                x, is_filled = _number(column, _value(record, column, row), row)
                read[column.name], found = (0, x), column.entries(x, is_filled)
            for place, value in found:
                entries[column.start + place] = value
        return entries

    def _code(self, column: Category, value: Any, row: int) -> int:
        if type(value) is not str:
            if _is_several(value):
                raise _wrong_type(column, value, row, "one level")
            value = None if is_missing(value) else built_in(value)
        if not column.was_seen(code := column.code(value)):
            if is_blank(value) and not self._schema.imputes:
                raise missing_level(column.name, row)
            self._unseen.setdefault(column.start, {})[value] = None
        return code


def _value(record: Mapping[Any, Any], column: Raw, row: int) -> Any:
    if column.name in record:
        return record[column.name]
    for key, value in record.items():  # a frame's labels need not be text
        if str(key) == column.name:
            return value
    raise ValueError(
        f"X has no key '{column.name}' at row {row}; a record needs every column of the fit, with "
        "None for a missing value"
    )


def _number(column: Number, value: Any, row: int) -> tuple[float, bool]:
    """The value to use, and whether it stands for a missing one."""
    if type(value) is float:
        x = value
    elif not _is_several(value) and is_missing(value):
        x = math.nan
    elif isinstance(value, numbers.Real | np.bool_ | Decimal):
        x = float(value) if abs(value) <= LARGEST else math.inf  # type: ignore[operator]
    else:
        raise _wrong_type(column, value, row, "a number")
    if not math.isnan(x):
        return _within_limits(x, column.name, row), False
    if column.fill is None:
        raise ValueError(
            f"X has a missing value (NaN) at row {row}, column '{column.name}'; only a fit with "
            "missing='impute' fills it in"
        )
    return column.fill, True


def _within_limits(x: float, name: str, row: int) -> float:
    if abs(x) > LARGEST:
        raise ValueError(
            f"X has infinity, or a value over {LARGEST:g} in size, at row {row}, column '{name}'"
        )
    return x


def _is_several(value: object) -> bool:
    """A tuple can be a level."""
    return isinstance(value, Sized) and not isinstance(value, str | bytes | tuple)


def _wrong_type(column: Raw, value: object, row: int, expected: str) -> TypeError:
    advice = "; a dict is one row, so give columns as a data frame" if _is_several(value) else ""
    return TypeError(
        f"X must have {expected} at row {row}, column '{column.name}', but has "
        f"{reprlib.repr(value)}{advice}"
    )
