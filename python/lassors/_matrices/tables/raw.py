"""Reads single raw columns back from a design, and fills in its missing numbers."""

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.numbers import LARGEST
from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.design import Coefficients, Design, Factor, Part


class RawColumns:
    """Those of an X as it was read: numbers, which may be NaN, and an indicator for each level."""

    def __init__(self, design: Design) -> None:
        if design.kind in ("operator", "dask"):
            raise TypeError(
                "missing='impute', terms and interactions need an X whose columns are at hand; "
                f"got {'a Dask array' if design.kind == 'dask' else 'a LinearOperator'}"
            )
        self.design, self._parts = design, design.parts()
        self._owners, self._places = np.empty((2, design.shape[1]), np.int64)
        for number, (_, columns) in enumerate(self._parts):
            self._owners[columns], self._places[columns] = number, np.arange(len(columns))

    def holder(self, column: int) -> Design:
        return self._parts[int(self._owners[column])].design

    def numbers(self, column: int, *, allows_missing: bool) -> Floats:
        """A new array. A missing genotype is its variant's mean."""
        part, j = self.holder(column), int(self._places[column])
        if part.kind == "dense":
            values: Floats = part.data[:, j].astype(np.float64)
        elif part.kind == "sparse":
            values = part.data[:, [j]].toarray()[:, 0].astype(np.float64)
        else:
            values = part.times(Coefficients(np.array([0, 1]), np.array([j]), np.ones(1)))[:, 0]
        is_bad = np.abs(values) > LARGEST if allows_missing else ~(np.abs(values) <= LARGEST)
        if is_bad.any():
            row = int(is_bad.argmax())
            kind = "nan" if np.isnan(values[row]) else "inf" if np.isinf(values[row]) else "huge"
            raise self.design.explain(_lassors.BadEntry(kind, row, column))
        return values

    def codes(self, factor: Factor) -> Array:
        """Each row's place in the factor's levels."""
        matrix, first = self.holder(factor.start).data, self._places[factor.start]
        ends = matrix.indptr[first : first + len(factor.levels) + 1]
        codes = np.empty(self.design.shape[0], np.int32)
        levels = np.arange(len(factor.levels), dtype=np.int32)
        codes[matrix.indices[ends[0] : ends[-1]]] = levels.repeat(np.diff(ends))
        return codes


def imputed(part: Part, fills: Floats) -> Part:
    """With `fills[j]` for each NaN in column j of the whole. A part that has any is copied."""
    design, own = part.design, fills[part.columns]
    if design.kind not in ("dense", "sparse") or np.isnan(own).all():
        return part
    data = design.data
    stored = data if design.kind == "dense" else data.data
    if stored.dtype.kind != "f" or not np.isnan(stored.min(initial=0)):
        return part
    require_memory(9 * stored.size, "a copy of X without missing values")
    # In 32 bits a fill would be rounded, and a record would not predict as its row does.
    filled = data.astype(np.float64) if design.kind == "dense" else data.copy().astype(np.float64)
    if design.kind == "dense":
        np.copyto(filled, own, where=np.isnan(stored))
    else:
        np.copyto(filled.data, own.repeat(np.diff(data.indptr)), where=np.isnan(stored))
    return Part(type(design)(filled), part.columns)


def moved(part: Part, places: Ints) -> Part | None:
    """Its columns at `places[j]` of another whole, without those whose place is -1."""
    design, columns = part.design, places[part.columns]
    if (is_kept := columns >= 0).all():
        return Part(design, columns)
    if not is_kept.any():
        return None
    if design.kind == "dense":
        require_memory(design.data.nbytes, "a copy of X without its banded columns")
    return Part(type(design)(design.data[:, np.flatnonzero(is_kept)]), columns[is_kept])
