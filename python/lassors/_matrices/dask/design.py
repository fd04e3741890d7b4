"""X as a Dask array."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.types import Floats, Ints
from lassors._matrices.dask.remote import Remote
from lassors._matrices.dask.rounds import open_rounds
from lassors._matrices.design import Coefficients, Design, check_dtype


class DaskDesign(Design):
    kind = "dask"
    # Each piece costs a pass over X.
    piece_bytes = 256 << 20

    def __init__(self, X: Any) -> None:
        if np.isnan(X.shape).any():
            raise ValueError("X has chunks of unknown size; call X.compute_chunk_sizes()")
        super().__init__(X)

    def _prepare(self, X: Any) -> Any:
        check_dtype(X)
        return X

    @contextmanager
    def open(self) -> Iterator[_lassors.Matrix]:
        """However the context ends, it leaves nothing on the cluster."""
        with open_rounds(self.data) as rounds:
            yield _lassors.Matrix.remote(Remote(self.data, rounds))

    def _times(self, coef: Coefficients, rows: Ints | None, n_threads: int | None) -> Floats:
        """In one round, which also checks the values of X."""
        X = self.data if rows is None else self.take(rows)
        with open_rounds(X) as rounds:
            product: Floats = Remote(X, rounds).predict(coef.to_scipy(self.shape[1])).result()
        return product
