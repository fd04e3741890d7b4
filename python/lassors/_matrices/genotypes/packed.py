"""`Genotypes`: calls at two bits each, of which a missing one stands for its variant's mean."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import lassors._lassors as _lassors
from lassors._checks.backends import Backend, DataFrame, make_frame
from lassors._checks.numbers import to_array
from lassors._checks.resources import default_threads
from lassors._checks.scalars import is_integer
from lassors._checks.types import Array, Floats, Ints
from lassors._matrices.assembled import Assembled
from lassors._matrices.design import Design
from lassors._matrices.genotypes.calls import bytes_a_variant, pack, unpack
from lassors._matrices.genotypes.samples import Samples
from lassors._matrices.genotypes.variants import Variants

# In place of the value for a variant's missing calls, where no coefficient will read that variant.
UNREAD = -1.0


class Genotypes(Assembled):
    """Counts of an allele, some of them missing, as an X.

    A missing call stands for its variant's unweighted mean over the samples, or for 0 if none has
    a call. Folds share those means, and predictions use the fitted ones. `X[rows]` picks samples
    without copying any call, and has the means of those samples.

    Parameters
    ----------
    array : int8 or uint8 array of shape (samples, variants)
        Each entry is 0, 1, 2 or `missing`. It may be a memory map. It is read once, and packed
        into a quarter of its size.
    missing : int
        The code of a missing call, such as -127, -1 or 3.

    Attributes
    ----------
    shape : (int, int)
    feature_names, family_ids, sample_ids : ndarray of str, or None
        None unless they come from `read_plink`.
    """

    dtype = np.dtype(np.float64)
    # Older pickles lack these.
    family_ids: Array | None = None
    _listed: Samples | None = None
    _columns: Ints | None = None  # the stored variants that it has, or None for all

    def __init__(self, array: ArrayLike, *, missing: int) -> None:
        counts = to_array("array", array)
        if counts.dtype not in (np.int8, np.uint8):
            raise TypeError(f"array must have dtype int8 or uint8; got {counts.dtype}")
        if counts.ndim != 2 or counts.size == 0:
            raise ValueError(
                "array must have a row for each sample and a column for each variant; got shape "
                f"{counts.shape}"
            )
        if not is_integer(missing):
            raise TypeError(f"missing must be an integer; got {reprlib.repr(missing)}")
        limits = np.iinfo(counts.dtype)
        if 0 <= missing <= 2 or not limits.min <= missing <= limits.max:
            raise ValueError(
                f"missing must be a value of {counts.dtype} other than 0, 1 and 2; got {missing}"
            )
        self._hold(pack(counts, int(missing)), counts.shape, None, None)

    def variant_table(self, backend: Backend | None = None) -> DataFrame:
        """A data frame with a row for each variant, in the order of the columns.

        It has the `chromosome`, the `id` as in `feature_names`, the `position`, `allele1`, which is
        the one counted, and `allele2`. Over these samples, `frequency` is allele 1's (NaN with no
        call), and `missing` is the share with no call. An array's variants are `x0`, `x1` and so
        on, with 0 for the places and the alleles.

        Parameters
        ----------
        backend : {"pandas", "polars"}, optional
            By default pandas.
        """
        self._check_files()
        variants = self._variants or Variants.unknown(
            np.array([f"x{j}" for j in range(self.shape[1])], object)
        )
        means, n_missing = self._tallies()
        return make_frame(variants.table(means, n_missing / len(self)), backend, "variant_table")

    def _hold(
        self,
        packed: NDArray[np.uint8],
        shape: tuple[int, int],
        variants: Variants | None,
        listed: Samples | None,
    ) -> None:
        self.shape = shape
        self._name_rows(listed)
        self.feature_names = None if variants is None else variants.names
        self._bytes, self._n_stored, self._variants = packed, shape[0], variants
        self._samples: Ints | None = None
        self._counted: _lassors.PackedCalls | None = None

    def _name_rows(self, listed: Samples | None) -> None:
        self._listed = listed
        self.sample_ids: Array | None = None if listed is None else listed.ids.copy()
        self.family_ids = None if listed is None else listed.families.copy()

    def _check_files(self) -> None:
        """Calls in memory have none."""

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Surrounds every read of the calls, so that nothing made of a changing file is kept."""
        self._check_files()
        try:
            yield
        finally:
            self._check_files()

    def _open_calls(self, n_threads: int | None, *, tally: bool) -> _lassors.PackedCalls:
        # joblib may hand a worker its arrays unaligned.
        rows, columns = (
            None if picks is None else np.require(picks, None, "A")
            for picks in (self._samples, self._columns)
        )
        threads = n_threads or default_threads()
        with self._reading():
            return _lassors.PackedCalls(
                self._bytes, self._n_stored, rows, threads, variants=columns, tally=tally
            )

    def _calls(self, n_threads: int | None = None) -> _lassors.PackedCalls:
        """The first use reads every call, to find the means."""
        if self._counted is None:
            self._counted = self._open_calls(n_threads, tally=True)
        return self._counted

    def _tallies(self, n_threads: int | None = None) -> tuple[Floats, Floats]:
        """Each variant's mean, and its number of missing calls."""
        calls = self._calls(n_threads)
        return calls.means, calls.missing

    def _counts(self, variant: int) -> Floats:
        number = variant if self._columns is None else self._columns[variant]
        with self._reading():
            stored = unpack(self._bytes.reshape(-1, bytes_a_variant(self._n_stored))[[number]])[0]
        return np.asarray(stored[slice(self._n_stored) if self._samples is None else self._samples])

    def _matrix(self, fills: Floats | None) -> _lassors.Matrix:
        """With `fills` for the missing calls, no variant is read until a coefficient needs it."""
        if fills is None:
            return _lassors.Matrix.genotypes(self._calls(), None)
        calls = self._counted or self._open_calls(1, tally=False)
        return _lassors.Matrix.genotypes(calls, np.where(fills == UNREAD, 0.0, fills))

    def _design(self) -> Design:
        return GenotypeDesign(self, None if self._variants is None else self._variants.names.copy())

    def _view(self, shape: tuple[int, int]) -> Self:
        view = object.__new__(type(self))
        vars(view).update(vars(self), shape=shape, _counted=None)
        return view

    def _take(self, rows: Ints) -> Self:
        taken = self._view((len(rows), self.shape[1]))
        taken._samples = rows if self._samples is None else self._samples[rows]
        taken._name_rows(None if self._listed is None else self._listed.take(rows))
        return taken

    def _pick(self, columns: Ints) -> Self:
        """Those variants."""
        picked = self._view((len(self), len(columns)))
        picked._columns = columns if self._columns is None else self._columns[columns]
        if self._variants is not None:
            picked._variants = self._variants.take(columns)
            picked.feature_names = picked._variants.names
        return picked

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_counted": None}


class GenotypeDesign(Design):
    kind = "genotypes"
    has_calls = True

    data: Genotypes
    _fills: Floats | None = None

    def _prepare(self, X: Genotypes) -> Genotypes:
        X._check_files()
        return X

    @property
    def variants(self) -> Variants | None:
        return self.data._variants

    @property
    def samples(self) -> Samples | None:
        return self.data._listed

    def counts(self, variant: int) -> Floats:
        """One column, with NaN for a missing call."""
        return self.data._counts(variant)

    def means(self, n_threads: int | None = None) -> Floats:
        return self.data._tallies(n_threads)[0]

    def missing_shares(self) -> Floats:
        return self.data._tallies()[1] / self.shape[0]

    def filled(self, fills: Floats) -> Self:
        design = copy(self)
        design._fills = (
            np.where(np.isnan(fills), self.means(), fills) if np.isnan(fills).any() else fills
        )
        return design

    @contextmanager
    def open(self) -> Iterator[_lassors.Matrix]:
        with self.data._reading():
            yield self.data._matrix(self._fills)


# Pickles name the public place, so that this file can move.
Genotypes.__module__ = "lassors"
