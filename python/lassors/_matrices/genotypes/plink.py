"""`read_plink`: a `.bed` file, mapped, with the names from its `.bim` and `.fam`."""

from __future__ import annotations

import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lassors._matrices.assembled import check_rows
from lassors._matrices.genotypes.calls import bytes_a_variant
from lassors._matrices.genotypes.packed import Genotypes
from lassors._matrices.genotypes.tables import read_bim, read_fam

# A `.bed` file starts with two fixed bytes, and one that says that it lists variant after variant.
_MAGIC, _BY_VARIANT, _BY_SAMPLE = b"\x6c\x1b", b"\x01", b"\x00"
_HEADER = _MAGIC + _BY_VARIANT


def read_plink(path: str | os.PathLike[str], *, samples: ArrayLike | None = None) -> Genotypes:
    """Opens a PLINK `.bed` file, with its `.bim` and `.fam`, as an X.

    The values are counts of allele 1, the fifth field of the `.bim`. The file is mapped and never
    unpacked, so it may be larger than memory. It must not change while it is in use.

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
    return whole if samples is None else whole._take(check_rows("samples", samples, len(whole)))


class PlinkGenotypes(Genotypes):
    def __init__(self, stem: str) -> None:
        bed, bim, fam = (Path(f"{stem}.{suffix}") for suffix in ("bed", "bim", "fam"))
        _check_header(bed)
        variants, sample_ids = read_bim(bim), read_fam(fam)
        shape = len(sample_ids), len(variants.ids)
        self._hold(_map(bed, *shape), shape, variants, sample_ids)
        listed = variants.ids, variants.alleles.ravel(), sample_ids
        self._stem = stem
        self._checksums = [zlib.crc32(" ".join(names).encode()) for names in listed]

    def __getstate__(self) -> dict[str, Any]:
        return {"stem": self._stem, "checksums": self._checksums, "samples": self._samples}

    def __setstate__(self, state: dict[str, Any]) -> None:
        whole, samples = PlinkGenotypes(state["stem"]), state["samples"]
        if whole._checksums != state["checksums"]:
            raise ValueError(
                f"{whole._stem}.bed has other variants or samples than when it was pickled"
            )
        vars(self).update(vars(whole if samples is None else whole._take(np.array(samples))))


def _check_header(bed: Path) -> None:
    with bed.open("rb") as file:
        header = file.read(len(_HEADER))
    if header == _MAGIC + _BY_SAMPLE:
        raise ValueError(
            f"{bed} is sample-major, an old layout; write it again with plink2 --make-bed"
        )
    if header != _HEADER:
        found = f"starts with {header.hex(' ')}" if header else "is empty"
        raise ValueError(
            f"{bed} is not a PLINK .bed file, or is truncated: it should start with the bytes "
            f"{_HEADER.hex(' ')}, but {found}"
        )


def _map(bed: Path, n_samples: int, n_variants: int) -> NDArray[np.uint8]:
    size, expected = bed.stat().st_size, len(_HEADER) + n_variants * bytes_a_variant(n_samples)
    if size != expected:
        fault = "is truncated" if size < expected else "is too long"
        raise ValueError(
            f"{bed} {fault}, or belongs to other .bim and .fam files: it has {size:,} bytes, and "
            f"{n_variants:,} variants of {n_samples:,} samples take {expected:,}"
        )
    return np.asarray(np.memmap(bed, np.uint8, "r", offset=len(_HEADER)))
