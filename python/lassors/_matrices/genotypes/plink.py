"""`read_plink`: a `.bed` file, mapped, with the names from its `.bim` and `.fam`."""

from __future__ import annotations

import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.warn import warn
from lassors._matrices.assembled import check_rows
from lassors._matrices.genotypes.bed import Bed, Stamp
from lassors._matrices.genotypes.packed import Genotypes
from lassors._matrices.genotypes.samples import Samples
from lassors._matrices.genotypes.tables import read_bim, read_fam
from lassors._matrices.genotypes.variants import Variants
from lassors._matrices.names import listed


def read_plink(path: str | os.PathLike[str], *, samples: ArrayLike | None = None) -> Genotypes:
    """Opens a PLINK `.bed` file, with its `.bim` and `.fam`, as an X.

    The values are counts of allele 1, the fifth field of the `.bim`. The file is mapped and never
    unpacked, so it may be larger than memory. If it changes afterwards, any use of the result is an
    error, but cutting it while a fit runs can end the process.

    A model that was fitted on such a file predicts on another by matching variants by ID, and
    turns those whose alleles are swapped. That file needs only the variants that the model uses.

    Parameters
    ----------
    path : str or path
        With or without `.bed`.
    samples : array of int or of bool, optional
        The rows to use, by their numbers from 0 in any order, or as a mask. By default all.

    Returns
    -------
    Genotypes
        Its `feature_names` are the variants' IDs, with `chr:pos:a1:a2` for a repeated or `.` one.
        Its `sample_ids` are the second field of the `.fam`. It pickles as its path.
    """
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a string or a path; got {type(path).__name__}")
    stem = os.path.abspath(os.fsdecode(path))
    if not os.path.exists(f"{stem}.bed"):
        stem = stem.removesuffix(".bed")
    whole = PlinkGenotypes(stem)
    whole._warn_of_oddities()
    return whole if samples is None else whole._take(check_rows("samples", samples, len(whole)))


class PlinkGenotypes(Genotypes):
    _variants: Variants

    def __init__(self, stem: str) -> None:
        self._stem, self._bed = stem, Bed(Path(f"{stem}.bed"))
        variants = read_bim(Path(f"{stem}.bim"))
        samples = _without_comments(read_fam(Path(f"{stem}.fam")), self._bed, len(variants.ids))
        shape = len(samples), len(variants.ids)
        self._bed.check_shape(*shape)
        self._hold(self._bed.packed, shape, variants, samples)
        # Older pickles hold the first three alone.
        texts = variants.ids, variants.alleles.ravel(), samples.ids
        texts_since = samples.families, variants.chromosomes
        self._checksums = [zlib.crc32(" ".join(one).encode()) for one in (*texts, *texts_since)]
        self._checksums.append(zlib.crc32(variants.positions.astype("<i8").tobytes()))

    def _warn_of_oddities(self) -> None:
        if len(ignored := self._variants.names[self._variants.positions < 0]):
            warn(
                f"{self._stem}.bim gives a negative position to {listed(ignored.tolist())}. PLINK "
                "ignores such variants, but here they are columns like any other; drop them with "
                "plink2 --make-bed, or give them a penalty_factor of inf",
                UserWarning,
            )
        padding = self._bed.padding(len(self))
        if (padding != padding[0]).any():
            warn(
                f"{self._stem}.bed seems to hold calls of more samples than the {len(self):,} of "
                "its .fam file; if that has lost a line, the later samples have the wrong IDs",
                UserWarning,
            )

    def _check_files(self) -> None:
        self._bed.check_unchanged()

    def __getstate__(self) -> dict[str, Any]:
        self._check_files()
        return {
            "stem": self._stem,
            "checksums": self._checksums,
            "samples": self._samples,
            "stamp": tuple(self._bed.stamp),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        whole, samples = PlinkGenotypes(state["stem"]), state["samples"]
        path, now = whole._bed.path, whole._bed.stamp
        if whole._checksums[: len(state["checksums"])] != state["checksums"]:
            raise ValueError(f"{path} has other variants or samples than when it was pickled")
        then = Stamp(*state.get("stamp", now))
        if then.checksum != now.checksum:
            raise ValueError(f"{path} has changed since it was pickled; read it again")
        if then.modified != now.modified:  # as it does in a copy, which must still open
            warn(
                f"{path} has another time of modification than when it was pickled. It looks the "
                "same, but only a part of it was compared",
                UserWarning,
            )
        vars(self).update(vars(whole if samples is None else whole._take(np.array(samples))))


def _without_comments(samples: Samples, bed: Bed, n_variants: int) -> Samples:
    """Lines that start with `#` are samples only if the `.bed` file has calls for them."""
    plain = samples.take(np.array([family[0] != "#" for family in samples.families]))
    if len(plain) == len(samples) or not len(plain) or not bed.fits(len(plain), n_variants):
        return samples
    return (
        samples if bed.fits(len(samples), n_variants) and bed.padding(len(plain)).any() else plain
    )
