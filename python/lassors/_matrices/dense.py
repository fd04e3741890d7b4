"""X as a NumPy array or a memory map."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.numbers import is_missing, to_float64, to_numeric
from lassors._checks.resources import require_memory
from lassors._checks.types import Array
from lassors._matrices.design import Design

# The dtypes that the core reads in place.
_STORED = frozenset(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8)))


class DenseDesign(Design):
    kind = "dense"

    def _prepare(self, X: Array) -> Array:
        if X.dtype not in _STORED:
            if X.dtype != np.bool_:
                numeric = to_numeric("X", missing_as_nan(X))
                return to_float64("X", X) if numeric is X else numeric
            X = X.view(np.uint8)
        flags = X.flags
        if flags.aligned and (flags.c_contiguous or flags.f_contiguous):
            return X
        require_memory(X.nbytes, "a contiguous copy of X")
        return X.copy(order="K")

    def open(self) -> AbstractContextManager[_lassors.Matrix]:
        return nullcontext(_lassors.Matrix.dense(self.data))


def missing_as_nan(array: Array) -> Array:
    """Among objects, None and pandas' NA become NaN, which a fit refuses or fills in."""
    if array.dtype != object or set(map(type, array.flat)) <= {float, int, bool}:
        return array
    return np.where(np.frompyfunc(is_missing, 1, 1)(array).astype(bool), np.nan, array)
