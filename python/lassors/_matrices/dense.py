"""X as a NumPy array or a memory map."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.numbers import to_float64, to_numeric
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
                numeric = to_numeric("X", X)
                return to_float64("X", X) if numeric is X else numeric
            X = X.view(np.uint8)
        flags = X.flags
        if flags.aligned and (flags.c_contiguous or flags.f_contiguous):
            return X
        require_memory(X.nbytes, "a contiguous copy of X")
        return X.copy(order="K")

    def open(self) -> AbstractContextManager[_lassors.Matrix]:
        return nullcontext(_lassors.Matrix.dense(self.data))
