"""Genotypes and their files, written out in NumPy; and the same numbers as a stack."""

import numpy as np
from scipy import sparse

import lassors

MISSING = -127


def draw_calls(n, p, seed=0, missing=0.1):
    rng = np.random.default_rng(seed)
    calls = rng.binomial(2, rng.uniform(0.15, 0.85, p), (n, p))
    return np.where(rng.random((n, p)) < missing, MISSING, calls).astype(np.int8)


def imputed(calls, fitted=None):
    """With the means of the fitted calls for the missing ones."""
    known = np.ma.masked_equal(calls if fitted is None else fitted, MISSING)
    return np.where(calls == MISSING, known.mean(axis=0).filled(0), calls)


def turned(calls):
    return np.where(calls == MISSING, calls, 2 - np.maximum(calls, 0))


def bed_bytes(calls):
    n, p = calls.shape
    bits = np.zeros((p, -(-n // 4) * 4, 2), bool)
    bits[:, :n, 0], bits[:, :n, 1] = np.isin(calls.T, [0, MISSING]), np.isin(calls.T, [0, 1])
    return b"\x6c\x1b\x01" + np.packbits(bits, bitorder="little").tobytes()


def write_plink(stem, calls, ids=None, alleles=None, positions=None):
    """Returns the stem."""
    n, p = calls.shape
    ids = [f"rs{j}" for j in range(p)] if ids is None else ids
    alleles = ["AG"] * p if alleles is None else alleles
    positions = range(1, p + 1) if positions is None else positions
    variants = zip(ids, positions, alleles, strict=True)
    bim = "".join(f"1\t{name}\t0\t{place}\t{a}\t{b}\n" for name, place, (a, b) in variants)
    fam = "".join(f"f{i} s{i} 0 0 1 -9\n" for i in range(n))
    for suffix, content in ("bed", bed_bytes(calls)), ("bim", bim.encode()), ("fam", fam.encode()):
        stem.with_name(f"{stem.name}.{suffix}").write_bytes(content)
    return stem


def stacked(X):
    """The columns in up to three storages."""
    stores = np.ascontiguousarray, sparse.csc_array, np.asfortranarray
    parts = zip(stores, np.array_split(X, 3, axis=1), strict=True)
    return lassors.hstack([store(part) for store, part in parts if part.size])


def assembled(kind, X, seed=0):
    """A matrix of that kind and of the shape of X, and its plain array.

    Genotypes follow the ranks of the values that they replace, and so keep their signal.
    """
    rng = np.random.default_rng(seed)
    low, high = np.quantile(X, [0.5, 0.8], axis=0)
    counts = (low < X).astype(np.int8) + (high < X)
    calls = np.where(rng.random(X.shape) < 0.1, MISSING, counts).astype(np.int8)
    if kind == "genotypes" or X.shape[1] < 3:
        return lassors.Genotypes(calls, missing=MISSING), imputed(calls)
    first, second = X.shape[1] // 3, X.shape[1] // 2
    parts = [lassors.Genotypes(calls[:, :first], missing=MISSING), stacked(X[:, second:])]
    parts[1:1] = [counts[:, first:second]] * (first < second)
    plain = np.hstack([imputed(calls[:, :first]), counts[:, first:second], X[:, second:]])
    return lassors.hstack(parts), plain
