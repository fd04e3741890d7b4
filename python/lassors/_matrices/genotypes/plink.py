"""`read_plink`, and a `.bed` file, mapped, with the names from its `.bim` and `.fam`."""

from __future__ import annotations

import errno
import os
import zlib
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from lassors._checks.scalars import flag
from lassors._checks.warn import warn
from lassors._matrices.genotypes.bed import Bed, Stamp
from lassors._matrices.genotypes.choices import choose_samples, choose_variants
from lassors._matrices.genotypes.packed import Genotypes
from lassors._matrices.genotypes.pgen import read_pgen
from lassors._matrices.genotypes.samples import Samples
from lassors._matrices.genotypes.tables import read_bim, read_fam
from lassors._matrices.genotypes.variants import Variants
from lassors._matrices.names import listed


def read_plink(
    path: str | os.PathLike[str],
    *,
    samples: ArrayLike | None = None,
    variants: ArrayLike | None = None,
    dosages: bool = False,
) -> Genotypes:
    """Opens a PLINK `.bed` or `.pgen` file, with its tables of variants and samples, as an X.

    The values are counts of allele 1: the fifth field of a `.bim`, or ALT in a `.pvar`.

    A `.bed` file is mapped and never unpacked, so it may be larger than memory, and choosing from
    it copies no call. If it changes afterwards, any use of the result is an error, but cutting it
    while a fit runs can end the process. Of a `.pgen` file, what is chosen is read into memory.
    That needs pgenlib, which the extra `pgen` installs.

    Parameters
    ----------
    path : str or path
        With or without `.bed` or `.pgen`. Where both files exist, a path with neither means the
        `.bed` file, unless `dosages` is true.
    samples : array of int, of bool or of IDs, optional
        The rows, in the order given: positions from 0, a mask, IIDs or pairs `(FID, IID)`, such as
        a frame of two columns. Numbers are positions, except in a pair or a column named `IID`. By
        default all.
    variants : array of int, of bool or of str, optional
        The columns, likewise. An ID is one of the whole file's `feature_names`.
    dosages : bool, default False
        Whether to read a `.pgen` file's dosages, as float32, and not its calls, at two bits each.
        Leaving dosages unread gets a warning. A `.bed` file has only calls.

    Returns
    -------
    Genotypes
        Its `feature_names` are the variants' IDs, with `chr:pos:a1:a2` for a repeated or `.` one.
        That of a `.bed` file pickles as its path.
    """
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a string or a path; got {type(path).__name__}")
    dosages = flag("dosages", dosages)
    stem, suffix = _find_file(os.path.abspath(os.fsdecode(path)), dosages)
    if suffix == ".pgen":
        return read_pgen(stem, samples, variants, dosages)
    chosen = PlinkGenotypes(stem)._choose(samples, variants)
    chosen._warn_of_oddities()
    return chosen


def _find_file(path: str, dosages: bool) -> tuple[str, str]:
    """The stem and the suffix of the file of calls."""
    suffixes = (".pgen", ".bed") if dosages else (".bed", ".pgen")
    for suffix in suffixes:
        if os.path.exists(path + suffix):
            return path, suffix
    for suffix in suffixes:
        if path.endswith(suffix):
            return path.removesuffix(suffix), suffix
    raise FileNotFoundError(errno.ENOENT, f"There is neither {path}.bed nor {path}.pgen")


class PlinkGenotypes(Genotypes):
    _variants: Variants
    _listed: Samples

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

    def _choose(self, samples: Any, variants: Any) -> PlinkGenotypes:
        rows = self if samples is None else self._take(choose_samples(samples, self._listed))
        return rows if variants is None else rows._pick(choose_variants(variants, self._variants))

    def _warn_of_oddities(self) -> None:
        if len(ignored := self._variants.names[self._variants.positions < 0]):
            warn(
                f"{self._stem}.bim gives a negative position to {listed(ignored.tolist())}. PLINK "
                "ignores such variants, but here they are columns like any other; leave them out "
                "of variants=, or give them a penalty_factor of inf",
                UserWarning,
            )
        padding = self._bed.padding(self._n_stored)
        if (padding != padding[0]).any():
            warn(
                f"{self._stem}.bed seems to hold calls of more samples than the {self._n_stored:,} "
                "of its .fam file; if that has lost a line, the later samples have the wrong IDs",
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
            "variants": self._columns,
            "stamp": tuple(self._bed.stamp),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        whole = PlinkGenotypes(state["stem"])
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
        vars(self).update(vars(whole._choose(state["samples"], state.get("variants"))))


def _without_comments(samples: Samples, bed: Bed, n_variants: int) -> Samples:
    """Lines that start with `#` are samples only if the `.bed` file has calls for them."""
    plain = samples.uncommented()
    if len(plain) == len(samples) or not len(plain) or not bed.fits(len(plain), n_variants):
        return samples
    return (
        samples if bed.fits(len(samples), n_variants) and bed.padding(len(plain)).any() else plain
    )
