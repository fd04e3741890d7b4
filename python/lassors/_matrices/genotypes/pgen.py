"""A `.pgen` file, read into memory by pgenlib, PLINK 2's own reader."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Ints
from lassors._checks.warn import warn
from lassors._matrices.genotypes.calls import bytes_a_variant, pack
from lassors._matrices.genotypes.choices import choose_samples, choose_variants
from lassors._matrices.genotypes.dosages import Dosages, in_blocks
from lassors._matrices.genotypes.packed import Genotypes
from lassors._matrices.genotypes.samples import Samples
from lassors._matrices.genotypes.tables import read_bim, read_fam
from lassors._matrices.genotypes.variants import Variants
from lassors._matrices.names import listed

# pgenlib's value for a missing call or dosage, and its number for the allele REF.
_MISSING, _REF = -9, 0
_REMEDY = (
    "choose fewer samples or variants, or make a .bed file with plink2 --make-bed, which is read "
    "from the disk"
)


def read_pgen(stem: str, samples: Any, variants: Any, dosages: bool) -> Genotypes:
    path, pgenlib = Path(f"{stem}.pgen"), _import_pgenlib(stem)
    path.open("rb").close()  # for Python's own error, if it is absent or may not be read
    all_variants = _read_variants(_beside(stem, "pvar", "pvar.zst", "bim"), pgenlib)
    # A `.pgen` file does not say how many alleles each variant has.
    n_alleles = np.array([2 + alt.count(",") for alt in all_variants.alleles[:, 0]])
    offsets = np.r_[0, n_alleles.cumsum()].astype(np.uintp) if n_alleles.max() > 2 else None
    all_samples = _read_samples(_beside(stem, "psam", "fam"), path, pgenlib, len(n_alleles))
    rows = choose_samples(slice(None) if samples is None else samples, all_samples)
    columns = choose_variants(slice(None) if variants is None else variants, all_variants)
    chosen = all_variants.take(columns), all_samples.take(rows)
    with _naming(path):
        reader = pgenlib.PgenReader(
            os.fsencode(path), len(all_samples), len(n_alleles), allele_idx_offsets=offsets
        )
    with reader:
        source = _Source(path, reader, rows)
        blocks = in_blocks(columns.astype(np.uint32), len(rows))
        if dosages:
            genotypes: Genotypes = Dosages(map(source.dosages, blocks), *chosen, _REMEDY)
        else:
            genotypes = _read_calls(source, blocks, *chosen)
    if several := chosen[0].names[n_alleles[columns] > 2].tolist():
        warn(
            f"{path} has several ALT alleles for {listed(several)}, and they are counted together. "
            "For a column each, split such variants with bcftools norm -m-",
            UserWarning,
        )
    return genotypes


class _Source:
    """Counts of ALT in the chosen samples, with a row for each variant asked for."""

    def __init__(self, path: Path, reader: Any, rows: Ints) -> None:
        self.path, self._reader = path, reader
        # pgenlib takes each sample once, in the file's order.
        self._distinct, order = np.unique(rows, return_inverse=True)
        self._order = slice(None) if np.array_equal(self._distinct, rows) else order
        reader.change_sample_subset(self._distinct.astype(np.uint32))

    def calls(self, variants: Array) -> Array:
        return self._read(self._reader.read_list, variants, np.int8(_MISSING))

    def dosages(self, variants: Array) -> Array:
        return self._read(self._reader.read_dosages_list, variants, np.float32(np.nan))

    def _read(self, method: Any, variants: Array, missing: np.generic) -> Array:
        """Two less the count of REF is the count of all the ALT alleles."""
        counts = np.empty((len(variants), len(self._distinct)), missing.dtype)
        with _naming(self.path):
            method(variants, counts, allele_idx=_REF)
        return np.where(counts == _MISSING, missing, 2 - counts)[:, self._order]


def _read_calls(
    source: _Source, blocks: Iterator[Array], variants: Variants, samples: Samples
) -> Genotypes:
    n, p = len(samples), len(variants.ids)
    require_memory(p * bytes_a_variant(n), f"{p:,} variants of {n:,} calls each", _REMEDY)
    packed, start, has_dosages = np.empty(p * bytes_a_variant(n), np.uint8), 0, False
    for block in blocks:
        calls = source.calls(block)
        # pgenlib does not tell whether a file has dosages, so they are looked for.
        has_dosages = has_dosages or not np.array_equal(
            np.fmax(source.dosages(block), _MISSING), calls
        )
        stop = start + len(block) * bytes_a_variant(n)
        packed[start:stop], start = pack(calls.T, _MISSING), stop
    if has_dosages:
        warn(
            f"{source.path} has dosages, but only its calls were read, and an uncertain call is "
            "missing. Pass dosages=True to use them",
            UserWarning,
        )
    genotypes = object.__new__(Genotypes)
    genotypes._hold(packed, (n, p), variants, samples)
    return genotypes


def _import_pgenlib(stem: str) -> Any:
    try:
        import pgenlib
    except ImportError as error:
        raise ImportError(
            f"reading {stem}.pgen needs pgenlib: pip install pgenlib, as lassors[pgen] does, or "
            "make a .bed file with plink2 --make-bed"
        ) from error
    return pgenlib


def _beside(stem: str, *suffixes: str) -> Path:
    """The first of these files that exists, or else the first."""
    paths = [Path(f"{stem}.{suffix}") for suffix in suffixes]
    return next(filter(Path.exists, paths), paths[0])


def _read_variants(path: Path, pgenlib: Any) -> Variants:
    if path.suffix != ".zst":
        return read_bim(path)
    with _naming(path), pgenlib.PvarReader(os.fsencode(path)) as table:
        numbers = range(table.get_variant_ct())
        alleles = np.empty((len(numbers), 2), object)
        for j in numbers:
            codes = (table.get_allele_code(j, k).decode() for k in range(table.get_allele_ct(j)))
            reference = next(codes)
            alleles[j] = ",".join(codes), reference
        return Variants(
            np.array([table.get_variant_id(j).decode() for j in numbers], object),
            np.array([table.get_variant_chrom(j).decode() for j in numbers], object),
            np.array([table.get_variant_pos(j) for j in numbers], np.int64),
            alleles,
        )


def _read_samples(path: Path, pgen: Path, pgenlib: Any, n_variants: int) -> Samples:
    """Lines that start with `#` are samples only if the `.pgen` file has calls for them."""
    samples = read_fam(path)
    if len(plain := samples.uncommented()) in (0, len(samples)):
        return samples
    try:
        offsets = 2 * np.arange(n_variants + 1, dtype=np.uintp)
        pgenlib.PgenReader(os.fsencode(pgen), len(plain), n_variants, None, offsets).close()
    except RuntimeError:
        return samples
    return plain


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise ValueError(
            f"{path} is damaged or cut short, or does not belong with the files beside it. pgenlib "
            f"says: {' '.join(str(error).split())}"
        ) from None
