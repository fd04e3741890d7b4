"""Dosages: expected counts of an allele, from 0 to 2, held in memory as float32."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.genotypes.packed import UNREAD, Genotypes
from lassors._matrices.genotypes.samples import Samples
from lassors._matrices.genotypes.variants import Variants

# The values that are converted at a time, so that the copies stay in a cache.
_BLOCK = 1 << 18


def in_blocks(variants: Array, n_samples: int) -> Iterator[Array]:
    size = max(_BLOCK // n_samples, 1)
    return (variants[start : start + size] for start in range(0, len(variants), size))


class Dosages(Genotypes):
    """A missing value is stored as its variant's mean, so that a fit reads a plain array."""

    _variants: Variants
    _listed: Samples

    def __init__(
        self, blocks: Iterable[Array], variants: Variants, listed: Samples, remedy: str = ""
    ) -> None:
        """Each of the `blocks` has a row for each of the next few variants, with NaN if missing."""
        n, p = self.shape = len(listed), len(variants.ids)
        require_memory(p * (4 * n + -(-n // 8)), f"{p:,} variants of {n:,} dosages each", remedy)
        self._name_rows(listed)
        self._variants, self.feature_names = variants, variants.names
        self._values = np.empty((p, n), np.float32)
        self._missing_bits = np.empty((p, -(-n // 8)), np.uint8)
        self._means, self._n_missing = np.empty(p), np.empty(p)
        start = 0
        for block in blocks:
            here, is_missing = slice(start, start + len(block)), np.isnan(block)
            self._n_missing[here] = np.count_nonzero(is_missing, axis=1)
            sums = block.sum(axis=1, dtype=np.float64, where=~is_missing)
            means = (sums / np.maximum(n - self._n_missing[here], 1)).astype(np.float32)
            self._values[here] = np.where(is_missing, means[:, None], block)
            self._means[here], self._missing_bits[here] = means, np.packbits(is_missing, axis=1)
            start = here.stop

    def _read(self, variants: Array, fills: Array | float = np.nan) -> Array:
        is_missing = np.unpackbits(self._missing_bits[variants], axis=1, count=len(self))
        return np.where(is_missing, np.asarray(fills, np.float32), self._values[variants])

    def _counts(self, variant: int) -> Floats:
        return np.asarray(self._read(np.array([variant]))[0], np.float64)

    def _tallies(self, n_threads: int | None = None) -> tuple[Floats, Floats]:
        return self._means.copy(), self._n_missing.copy()

    def _take(self, rows: Ints) -> Self:
        blocks = in_blocks(np.arange(self.shape[1]), max(len(self), len(rows)))
        taken = (self._read(variants)[:, rows] for variants in blocks)
        return type(self)(taken, self._variants, self._listed.take(rows))

    def _pick(self, columns: Ints) -> Self:
        blocks = map(self._read, in_blocks(columns, len(self)))
        return type(self)(blocks, self._variants.take(columns), self._listed)

    def _matrix(self, fills: Floats | None) -> _lassors.Matrix:
        values = self._values
        if fills is not None:
            read = np.flatnonzero(fills != UNREAD)
            if ((fills != self._means) & (self._n_missing > 0))[read].any():
                size = values.nbytes + len(read) * values[0].nbytes
                require_memory(size, "a copy of the dosages with the fitted means")
                values = np.zeros(values.shape, np.float32)  # pages never written take no memory
                for variants in in_blocks(read, len(self)):
                    values[variants] = self._read(variants, fills[variants, None])
        # joblib may hand a worker its arrays unaligned.
        return _lassors.Matrix.dense(np.require(values, None, "A").T)
