"""A `.bed` file: its layout, its map, and whether it is still the file that was mapped."""

import mmap
import os
import zlib
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from lassors._checks.types import Array
from lassors._matrices.genotypes.calls import bytes_a_variant, split_fours

# A `.bed` file starts with two fixed bytes, and one that says that it lists variant after variant.
_MAGIC, _BY_VARIANT, _BY_SAMPLE = b"\x6c\x1b", b"\x01", b"\x00"
_HEADER = _MAGIC + _BY_VARIANT

# Every use of a file reads this many stretches of this many bytes, so they must be few.
_STRETCHES, _STRETCH = 64, 1 << 12
# The variants whose padding is read. A real sample all but surely varies among so many.
_PADDED_VARIANTS = 256


class Stamp(NamedTuple):
    """What tells one state of a file from another. Its time alone may be too coarse, or be kept."""

    size: int
    checksum: int  # of evenly spaced stretches
    modified: int  # in nanoseconds, or 0 where the stretches are the whole file and so say it all

    @classmethod
    def of(cls, file: BinaryIO) -> "Stamp":
        status, checksum = os.fstat(file.fileno()), 0
        step = max(-(-status.st_size // _STRETCHES), _STRETCH)
        for start in range(0, status.st_size, step):
            file.seek(start)
            checksum = zlib.crc32(file.read(_STRETCH), checksum)
        return cls(status.st_size, checksum, 0 if step == _STRETCH else status.st_mtime_ns)


class Bed:
    """A map shows whatever is written to its file, and a read past a cut ends the process."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb", buffering=0) as file:
            _check_header(path, file.read(len(_HEADER)))
            self.stamp = Stamp.of(file)
            self._map = mmap.mmap(file.fileno(), self.stamp.size, access=mmap.ACCESS_READ)
        self.packed = np.frombuffer(self._map, np.uint8, offset=len(_HEADER))

    def check_unchanged(self) -> None:
        try:
            with self.path.open("rb", buffering=0) as file:
                stamp = Stamp.of(file)
        except (FileNotFoundError, PermissionError):  # a map outlives its file's name
            stamp = self.stamp
        size = min(stamp.size, self._map.size())
        if stamp != self.stamp or size < self.stamp.size:
            how = "cut short" if size < self.stamp.size else "modified"
            raise ValueError(
                f"{self.path} has changed since read_plink opened it: it was {how}; read it again"
            )

    def fits(self, n_samples: int, n_variants: int) -> bool:
        return len(self.packed) == n_variants * bytes_a_variant(n_samples)

    def check_shape(self, n_samples: int, n_variants: int) -> None:
        if self.fits(n_samples, n_variants):
            return
        size, expected = self.stamp.size, len(_HEADER) + n_variants * bytes_a_variant(n_samples)
        fault = "is truncated" if size < expected else "is too long"
        raise ValueError(
            f"{self.path} {fault}, or belongs to other .bim and .fam files: it has {size:,} bytes, "
            f"and {n_variants:,} variants of {n_samples:,} samples take {expected:,}"
        )

    def padding(self, n_samples: int) -> Array:
        """What follows the last sample in its byte, for some variants. PLINK writes zeros there."""
        self.check_unchanged()
        last = self.packed.reshape(-1, bytes_a_variant(n_samples))[:, -1:]
        return split_fours(last[:: -(-len(last) // _PADDED_VARIANTS)])[:, (n_samples - 1) % 4 + 1 :]


def _check_header(path: Path, header: bytes) -> None:
    if header == _MAGIC + _BY_SAMPLE:
        raise ValueError(
            f"{path} is sample-major, an old layout; write it again with plink2 --make-bed"
        )
    if header != _HEADER:
        found = f"starts with {header.hex(' ')}" if header else "is empty"
        raise ValueError(
            f"{path} is not a PLINK .bed file, or is truncated: it should start with the bytes "
            f"{_HEADER.hex(' ')}, but {found}"
        )
