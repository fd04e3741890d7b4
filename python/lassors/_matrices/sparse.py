"""From any SciPy sparse matrix to canonical CSC.

SciPy's conversions trust the index arrays and read out of bounds where they are wrong, and it
caches whether a matrix is canonical even when its arrays change later. So the structure is checked
first, and all work is done on a new matrix object: the caller's is only read.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from scipy import sparse

import lassors._lassors as _lassors
from lassors._checks.numbers import LARGEST
from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats
from lassors._matrices.design import Design


class SparseDesign(Design):
    kind = "sparse"

    def _prepare(self, X: Any) -> Any:
        return _to_csc(X)

    def open(self) -> AbstractContextManager[_lassors.Matrix]:
        parts = self.data.data, self.data.indices, self.data.indptr
        return nullcontext(_lassors.Matrix.sparse(*parts, self.shape[0]))


class FewRows(SparseDesign):
    """A CSR matrix that is only predicted from. It stays in that form, so a product with dense
    coefficients reads just those of its entries."""

    @staticmethod
    def suits(X: Any) -> bool:
        """With no more entries than columns, that is less than one pass over the coefficients."""
        is_csr = X.format == "csr" and len(X.shape) == 2
        return bool(is_csr and X.dtype in (np.float64, np.float32) and X.data.size <= X.shape[1])

    def _prepare(self, X: Any) -> Any:
        self._entries = _compressed_parts(X)
        return X

    def open(self) -> AbstractContextManager[_lassors.Matrix]:
        return SparseDesign(self.data).open()

    def times_dense(self, coef: Array, n_threads: int | None = None) -> Floats:
        values, columns, ends = self._entries
        values = values.astype(np.float64)
        if not np.abs(values).max(initial=0.0) <= LARGEST:
            return super().times_dense(coef, n_threads)  # it names the entry
        terms = np.atleast_2d(coef)[:, columns] * values
        require_memory(8 * self.shape[0] * len(terms), "predicting every row")
        products, filled = np.zeros((self.shape[0], len(terms))), ends[1:] > ends[:-1]
        products[filled] = np.add.reduceat(terms, ends[:-1][filled], axis=1).T
        return products


def _to_csc(X: Any) -> Any:
    """A canonical `csc_array` of float64 or float32, which shares X's arrays if X is one."""
    if X.dtype.kind not in "biuf":
        what = "complex numbers" if X.dtype.kind == "c" else "other values"
        raise TypeError(f"X must hold real numbers, but has {what} (dtype {X.dtype})")
    if X.format in ("lil", "dok", "dia"):
        X = _from_builder(X)
    matrix = _from_coo(X) if X.format == "coo" else _from_compressed(X)
    if not matrix.has_canonical_format:
        if X.format == "csc":
            matrix = matrix.copy()
        # Duplicates add up in the stored dtype, as they do in `toarray`.
        matrix.sum_duplicates()
    if matrix.dtype not in (np.float64, np.float32):
        matrix.data = matrix.data.astype(np.float64)
    return matrix


def _from_builder(X: Any) -> Any:
    if X.format == "lil":
        lengths = [len(row) for row in X.rows]
        if len(lengths) != X.shape[0] or lengths != [len(row) for row in X.data]:
            raise _malformed("its lists of indices and of values differ in length")
        return X.tocsr()
    try:
        if X.format == "dia":
            X = sparse.dia_array((X.data, X.offsets), shape=X.shape)
        return X.tocoo()
    except ValueError as error:
        raise _malformed(str(error)) from error


def _from_coo(X: Any) -> Any:
    data = _values(X.data)
    if data.ndim != 1 or not X.row.shape == X.col.shape == data.shape:
        raise _malformed("row, col and data differ in shape")
    _check_range("row", X.row, X.shape[0])
    _check_range("col", X.col, X.shape[1])
    return sparse.coo_array((data, (X.row, X.col)), shape=X.shape).tocsc()


def _from_compressed(X: Any) -> Any:
    """CSC, CSR or BSR."""
    return getattr(sparse, f"{X.format}_array")(_compressed_parts(X), shape=X.shape).tocsc()


def _compressed_parts(X: Any) -> tuple[Array, Array, Array]:
    """Its values, indices and indptr, checked."""
    major, minor = X.shape[::-1] if X.format == "csc" else X.shape
    data, indices, indptr = _values(X.data), np.asarray(X.indices), np.asarray(X.indptr)
    if data.ndim != (3 if X.format == "bsr" else 1) or indices.shape != data.shape[:1]:
        raise _malformed("indices and data differ in shape")
    if X.format == "bsr":
        major, minor = major // max(data.shape[1], 1), minor // max(data.shape[2], 1)
    if indptr.shape != (major + 1,):
        raise _malformed(f"indptr has shape {indptr.shape}, not ({major + 1},)")
    _check_range("indptr", indptr, len(indices) + 1)
    if indptr[0] != 0 or (indptr[1:] < indptr[:-1]).any():
        raise _malformed("indptr must start at 0 and never decrease")
    stored = int(indptr[-1])
    _check_range("indices", indices[:stored], minor)
    narrow = indices.dtype == np.int32 and max(stored, *X.shape) < 2**31
    index_type = np.int32 if narrow else np.int64
    indices, indptr = (np.require(part, index_type, ["C", "A"]) for part in (indices, indptr))
    return data[:stored], indices[:stored], indptr


def _values(data: Array) -> Array:
    """Contiguous, aligned and in a dtype that SciPy computes with."""
    dtype = data.dtype.newbyteorder("=")
    return np.require(data, np.float32 if dtype == np.float16 else dtype, ["C", "A", "E"])


def _check_range(name: str, index: Array, end: int) -> None:
    if index.dtype.kind not in "iu":
        raise _malformed(f"{name} has dtype {index.dtype}, not an integer one")
    if index.size and (index.min() < 0 or index.max() >= end):
        position = np.argmax((index < 0) | (index >= end))
        raise _malformed(f"{name}[{position}] is {index[position]}, out of range 0 to {end - 1}")


def _malformed(cause: str) -> ValueError:
    return ValueError(f"X is not a valid sparse matrix: {cause}")
