"""Genotypes and their files, written out in NumPy; and the same numbers as a stack."""

import shutil
import subprocess

import numpy as np
import pytest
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
    variants = _variants(p, ids, alleles, positions)
    bim = "".join(f"1\t{name}\t0\t{place}\t{a}\t{b}\n" for name, place, (a, b) in variants)
    fam = "".join(f"f{i} s{i} 0 0 1 -9\n" for i in range(n))
    for suffix, content in ("bed", bed_bytes(calls)), ("bim", bim.encode()), ("fam", fam.encode()):
        stem.with_name(f"{stem.name}.{suffix}").write_bytes(content)
    return stem


def write_pgen(stem, dosages, ids=None, alleles=None, positions=None):
    """As `write_plink`, from calls or from floats with NaN where missing. Skips without pgenlib."""
    pgenlib, (n, p) = pytest.importorskip("pgenlib"), dosages.shape
    are_calls = dosages.dtype == np.int8
    with pgenlib.PgenWriter(f"{stem}.pgen".encode(), n, p, dosage_present=not are_calls) as writer:
        rows = np.where(dosages.T >= 0, dosages.T, -9).copy(order="C")
        (writer.append_biallelic_batch if are_calls else writer.append_dosages_batch)(rows)
    variants = _variants(p, ids, alleles, positions)
    pvar = "".join(f"1\t{place}\t{name}\t{b}\t{a}\n" for name, place, (a, b) in variants)
    psam = "".join(f"f{i}\ts{i}\t1\n" for i in range(n))
    stem.with_suffix(".pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + pvar)
    stem.with_suffix(".psam").write_text("#FID\tIID\tSEX\n" + psam)
    return stem


def _variants(p, ids, alleles, positions):
    ids = [f"rs{j}" for j in range(p)] if ids is None else ids
    alleles = ["AG"] * p if alleles is None else alleles
    return zip(ids, range(1, p + 1) if positions is None else positions, alleles, strict=True)


def values(X):
    """As the core reads them: a model with a response for each column predicts the matrix."""
    model = lassors.SparseRegressor().fit(np.eye(2, X.shape[1]), np.eye(2))
    model.coef_, model.intercept_ = np.eye(X.shape[1]), 0.0
    return model.predict(X).reshape(X.shape)


def plink2(folder, arguments):
    """Skips without it."""
    if shutil.which("plink2") is None:
        pytest.skip("needs plink2")
    command = ["plink2", *arguments.split(), "--threads", "1", "--memory", "640"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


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
