"""What the matrices that lassors itself makes have in common: a shape, names, and rows to pick."""

import reprlib
from abc import ABC, abstractmethod
from typing import Any, NoReturn, Self

import numpy as np

from lassors._checks.numbers import to_array
from lassors._checks.types import Array, Ints
from lassors._matrices.design import Design


class Assembled(ABC):
    """An X that has no array. It is indexed by rows, as scikit-learn's model selection needs."""

    ndim = 2
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    feature_names: Array | None

    @abstractmethod
    def _design(self) -> Design: ...

    @abstractmethod
    def _take(self, rows: Ints) -> Self: ...

    @abstractmethod
    def _check_files(self) -> None:
        """Raises if a `.bed` file that it maps has changed."""

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Self:
        if isinstance(key, tuple):
            if len(key) != 2 or not _is_everything(key[1]):
                raise TypeError("only the rows of this matrix can be picked, as in X[rows]")
            key = key[0]
        self._check_files()
        return self._take(check_rows("the index", key, len(self)))

    def __array__(self, dtype: object = None, copy: object = None) -> NoReturn:
        self._check_files()
        raise TypeError(
            f"{self!r} is never made into an array; give it as X to lassors, or to lassors.hstack"
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.shape[0]:,} rows and {self.shape[1]:,} columns>"


def check_rows(name: str, value: object, n_rows: int) -> Ints:
    """A new array of row numbers, from numbers, a mask or a slice, as NumPy reads them."""
    rows = np.arange(n_rows)[value] if isinstance(value, slice) else to_array(name, value)
    if rows.dtype == np.bool_ and rows.ndim == 1:
        if len(rows) != n_rows:
            raise ValueError(f"{name} is a mask of {len(rows)} entries, for {n_rows} rows")
        rows = np.flatnonzero(rows)
    if rows.size == 0:
        raise ValueError(f"{name} picks no rows")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise TypeError(
            f"{name} must be a list of row numbers, or a mask of {n_rows} booleans; "
            f"got {reprlib.repr(value)}"
        )
    for row in (int(rows.min()), int(rows.max())):
        if not -n_rows <= row < n_rows:
            raise ValueError(f"{name} has row {row}, out of range 0 to {n_rows - 1}")
    return rows.astype(np.int64) % n_rows


def _is_everything(key: object) -> bool:
    return key is Ellipsis or (isinstance(key, slice) and key == slice(None))
