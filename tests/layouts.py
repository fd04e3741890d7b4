"""The ways in which the same numbers may lie in memory."""

import numpy as np
from scipy import sparse


def unaligned(array):
    buffer = np.empty(array.nbytes + 1, np.uint8)
    moved = buffer[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    assert not moved.flags.aligned
    return moved


def record_field(array):
    records = np.zeros(array.shape, [("tag", "i1"), ("value", "f8")])
    records["value"] = array
    return records["value"]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "unaligned": unaligned,
    "big-endian": lambda a: a.astype(">f8"),
    "record field": record_field,
    "read-only": read_only,
    "object": lambda a: a.astype(object),
    "long double": lambda a: a.astype(np.longdouble),
    "list": lambda a: a.tolist(),
    "nothing masked": np.ma.masked_invalid,
}


def untidy(X, build):
    """Each entry as two halves and a stored zero, with the indices of each line shuffled."""
    tidy = build(X)
    line = np.repeat(np.arange(len(tidy.indptr) - 1), 3 * np.diff(tidy.indptr))
    order = np.lexsort((np.random.default_rng(0).random(len(line)), line))
    data = np.outer(tidy.data, [0.5, 0, 0.5]).ravel()[order]
    return build((data, np.repeat(tidy.indices, 3)[order], 3 * tidy.indptr), shape=X.shape)


def sparse_forms(X):
    for format in ("csc", "csr", "coo", "lil", "dok", "bsr"):
        yield format, getattr(sparse, f"{format}_array")(X)
        yield f"{format} matrix", getattr(sparse, f"{format}_matrix")(X)
    yield "untidy csc", untidy(X, sparse.csc_array)
    yield "untidy csr", untidy(X, sparse.csr_matrix)
    yield "untidy coo", untidy(X, sparse.csr_array).tocoo()

    mixed = sparse.csc_array(X)
    mixed.indices = mixed.indices.astype(np.int64)
    mixed.data = LAYOUTS["strided"](mixed.data)
    yield "mixed index types, strided data", mixed

    stale = sparse.csc_array(X)
    assert stale.has_canonical_format  # which SciPy now remembers
    stale.indices[:2], stale.data[:2] = stale.indices[1::-1].copy(), stale.data[1::-1].copy()
    yield "unsorted since it was checked", stale

    padded = sparse.csc_array(X)
    padded.indices, padded.data = np.append(padded.indices, -7), np.append(padded.data, np.nan)
    yield "unused space at the end", padded
