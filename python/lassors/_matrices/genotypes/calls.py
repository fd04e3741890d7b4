"""Counts of an allele, a byte each: packing them as a `.bed` file does, and noticing missing ones.

A variant takes `ceil(n / 4)` bytes, with the first sample in the lowest two bits.
"""

import numpy as np
from numpy.typing import NDArray

from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats
from lassors._checks.warn import warn

# The two bits for 0, 1 and 2 copies, for a missing call, and a mark for any other value.
_COPIES, _MISSING, _INVALID = (0b11, 0b10, 0b00), 0b01, 0b100

# The calls that are packed at a time, and the most of them that lie along the array's memory.
_TILE, _TILE_SIDE = 1 << 18, 1 << 12

# How bed-reader writes a missing call as int8.
_USUAL_MISSING = -127
# A larger array is judged by this many stretches of this many bytes, evenly spaced.
_STRETCHES, _STRETCH = 1024, 1 << 14


def bytes_a_variant(n_samples: int) -> int:
    return -(-n_samples // 4)


def pack(counts: Array, missing: int) -> NDArray[np.uint8]:
    """The bytes of every variant in turn, from an int8 or uint8 array of any layout."""
    n, p = counts.shape
    bits_of = np.full(256, _INVALID, np.uint8)
    bits_of[:3], bits_of[missing] = _COPIES, _MISSING
    require_memory(p * bytes_a_variant(n), "packing the genotypes")
    packed = np.zeros((p, bytes_a_variant(n)), np.uint8)
    is_by_rows = abs(counts.strides[0]) > abs(counts.strides[1])
    height = 4 * bytes_a_variant(_TILE // min(p, _TILE_SIDE) if is_by_rows else _TILE_SIDE)
    width = max(_TILE // min(height, n), 1)
    for top in range(0, n, height):
        band, faults = counts[top : top + height].view(np.uint8), []
        for left in range(0, p, width):
            tile = band[:, left : left + width]
            bits = bits_of.take(tile).T if is_by_rows else bits_of.take(tile.T)
            if bits.max() == _INVALID:
                row, column = np.argwhere(bits.T == _INVALID)[0]
                faults.append((top + row, left + column))
            packed[left : left + width, top // 4 : (top + height) // 4] = _join_fours(bits)
        if faults:
            row, column = min(faults)
            raise ValueError(
                f"array has {counts[row, column]} at row {row}, column {column}; a call must be 0, "
                f"1, 2 or the missing code, {missing}"
            )
    return packed.ravel()


def _join_fours(bits: Array) -> Array:
    joined = bits[:, ::4].copy(order="K")
    for place in (1, 2, 3):
        later = bits[:, place::4]
        joined[:, : later.shape[1]] |= later << 2 * place
    return joined


def split_fours(packed: Array) -> Array:
    """The two bits of each call, with a row of bytes becoming a row four times as long."""
    shifts = np.array([0, 2, 4, 6], np.uint8)
    return np.asarray(packed[..., None] >> shifts & 0b11).reshape(len(packed), -1)


def unpack(packed: Array) -> Floats:
    """The counts in each row of bytes, with NaN for a missing call."""
    counts = np.full(4, np.nan)
    counts[list(_COPIES)] = 0, 1, 2
    return np.asarray(counts[split_fours(packed)])


def warn_of_missing_calls(X: Array) -> None:
    """Where a contiguous array looks like genotypes whose missing calls would count as numbers."""
    if X.dtype != np.int8:
        return
    seen = X.ravel("K")
    if seen.size > _STRETCHES * _STRETCH:
        seen = seen[: seen.size - seen.size % _STRETCHES].reshape(_STRETCHES, -1)[:, :_STRETCH]
    if seen.min() != _USUAL_MISSING or seen.max() > 2:
        return
    if np.count_nonzero(seen < 0) == np.count_nonzero(seen == _USUAL_MISSING):
        warn(
            f"X holds {_USUAL_MISSING} among 0, 1 and 2, and it is taken as a number. If it marks "
            f"a missing call, pass lassors.Genotypes(X, missing={_USUAL_MISSING})",
            UserWarning,
        )
