"""A path to 1,000 features on a `.bed` file, beside the same calls as int8, and beside adelie.

    python benches/genotypes.py FOLDER [--samples 20000] [--variants 200000] [--features 1000]

The files are written to FOLDER, and used again if they are there. 2% of the calls are missing, and
ten covariates are unpenalized. Each fit has a process of its own. Linux only.

- The `.bed` time includes `read_plink`, and the pass that finds the means. The file is in the page
  cache. The int8 array is made before the clock starts, with a missing call as the nearest count.
- Memory is the peak of the whole process's anonymous pages, read 100 times a second.
- adelie, where it is installed, gets a smaller file in its own format and the alphas of our path.
"""

import argparse
import importlib.util
import os
import re
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from memory import in_new_process

import lassors

MISSING_SHARE, N_COVARIATES, HERITABILITY = 0.02, 10, 0.5
# The share of the samples whose alleles a variant takes from the one before it, in a block.
LINKAGE, BLOCK = 0.7, 10
CALLS_AT_ONCE = 4_000_000
COUNT_OF_BITS = np.array([2, -9, 1, 0], np.int8)  # adelie's code for a missing call is -9


class Study(NamedTuple):
    folder: Path
    n: int
    p: int
    max_features: int

    def file(self, suffix: str) -> Path:
        return self.folder / f"{self.n}x{self.p}-{self.max_features}.{suffix}"

    def pieces(self) -> Iterator[slice]:
        width = BLOCK * max(CALLS_AT_ONCE // (BLOCK * self.n), 1)
        return (slice(left, min(left + width, self.p)) for left in range(0, self.p, width))


def draw_counts(rng: np.random.Generator, n: int, width: int) -> Any:
    """A row a variant. Frequencies have density 1 / f from 1% to 50%; neighbours correlate."""
    n_blocks = -(-width // BLOCK)
    frequencies = 0.01 * 50 ** rng.random((n_blocks, BLOCK, 1, 1))
    draws = rng.integers(2**16, size=(n_blocks, BLOCK, 2, n), dtype=np.uint16)
    for j in range(1, BLOCK):
        is_linked = rng.integers(256, size=(n_blocks, 2, n), dtype=np.uint8) < int(256 * LINKAGE)
        np.copyto(draws[:, j], draws[:, j - 1], where=is_linked)
    alleles = (draws < (2**16 * frequencies).astype(np.uint16)).view(np.uint8)
    return (alleles[:, :, 0] + alleles[:, :, 1]).reshape(-1, n)[:width]


def write(study: Study) -> None:
    """The three PLINK files, and last the covariates and the responses."""
    if study.file("npz").exists():
        return
    study.folder.mkdir(parents=True, exist_ok=True)
    rng, n, p = np.random.default_rng(0), study.n, study.p
    effects, genetic = np.zeros(p), np.zeros(n)
    causal = rng.choice(p, min(2 * study.max_features, p), replace=False)
    effects[causal] = rng.normal(size=len(causal))
    with study.file("bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for piece in study.pieces():
            counts = draw_counts(rng, n, piece.stop - piece.start)
            used = np.flatnonzero(effects[piece])
            genetic += effects[piece][used] @ counts[used]
            bits = np.zeros((len(counts), 4 * -(-n // 4)), np.uint8)
            bits[:, :n] = 3 - counts - (counts >> 1)
            is_missing = rng.integers(2**16, size=counts.shape, dtype=np.uint16)
            np.copyto(bits[:, :n], 0b01, where=is_missing < int(2**16 * MISSING_SHARE))
            bed.write(bits[:, ::4] | bits[:, 1::4] << 2 | bits[:, 2::4] << 4 | bits[:, 3::4] << 6)
    study.file("bim").write_text("".join(f"1\trs{j}\t0\t{j + 1}\tA\tG\n" for j in range(p)))
    study.file("fam").write_text("".join(f"0\tid{i}\t0\t0\t0\t-9\n" for i in range(n)))
    covariates = rng.normal(size=(N_COVARIATES, n)).T
    trait = np.sqrt(HERITABILITY) * (genetic - genetic.mean()) / genetic.std()
    trait += np.sqrt(1 - HERITABILITY) * rng.normal(size=n)
    trait += covariates @ rng.normal(0, 0.1, N_COVARIATES)
    is_case = 1.0 * (trait > np.quantile(trait, 0.7))
    np.savez(study.file("npz"), covariates=covariates, squared=trait, logistic=is_case)


def unpack(study: Study, *, rounded: bool) -> Any:
    """int8 in Fortran order. A missing call is its variant's rounded mean, or else -9."""
    packed = np.memmap(study.file("bed"), np.uint8, "r", 3).reshape(study.p, -1)
    four_counts = COUNT_OF_BITS[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3].view(np.uint32)
    calls = np.empty((study.p, study.n), np.int8)
    for piece in study.pieces():
        counts = four_counts.take(packed[piece]).view(np.int8)[:, : study.n]
        if rounded:
            is_known = counts >= 0
            means = (counts * is_known).sum(axis=1) / np.count_nonzero(is_known, axis=1)
            np.copyto(counts, means.round().astype(np.int8)[:, None], where=~is_known)
        calls[piece] = counts
    return calls.T


def measure(call: Callable[[], Any]) -> tuple[Any, str]:
    done, peak = threading.Event(), 0

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.01 if peak else 0):
            status = Path("/proc/self/status").read_text()
            peak = max(peak, 1024 * int(re.findall(r"RssAnon:\s+(\d+)", status)[0]))

    watcher, started = threading.Thread(target=watch), time.perf_counter()
    watcher.start()
    try:
        result = call()
    finally:
        seconds = time.perf_counter() - started
        done.set()
        watcher.join()
    return result, f"{seconds:7.2f} s, {peak / 1e6:5.0f} MB of anonymous memory"


def penalty_factors(study: Study) -> Any:
    return np.repeat([0.0, 1.0], [N_COVARIATES, study.p])


def run_lassors(study: Study, loss: str, form: str) -> tuple[lassors.PathFit, str]:
    with np.load(study.file("npz")) as file:
        covariates, y = file["covariates"], file[loss]
    array = unpack(study, rounded=True) if form == "int8" else None
    options = {"penalty_factor": penalty_factors(study), "max_features": study.max_features}

    def fit() -> lassors.PathFit:
        calls = lassors.read_plink(study.file("bed")) if array is None else array
        X = lassors.hstack([covariates, calls])
        return lassors.fit_path(X, y, loss=loss, progress=False, **options)

    path, cost = measure(fit)
    return path, (
        f"{cost}; {len(path)} alphas, {path.converged.sum()} converged, {path.n_nonzero[-1]} "
        f"features at the last; ended by {path.stop_reason}"
    )


def run_adelie(study: Study, loss: str, ours: lassors.PathFit) -> str:
    threads = len(os.sched_getaffinity(0))
    import adelie

    with np.load(study.file("npz")) as file, tempfile.TemporaryDirectory(dir=study.folder) as place:
        covariates, y = np.asfortranarray(file["covariates"]), file[loss]
        stored = adelie.io.snp_unphased(f"{place}/calls.snpdat", read_mode="mmap")
        stored.write(unpack(study, rounded=False), n_threads=threads)

        def fit() -> Any:
            dense = adelie.matrix.dense(covariates, n_threads=threads)
            calls = adelie.matrix.snp_unphased(stored, n_threads=threads)
            return adelie.grpnet(
                adelie.matrix.concatenate([dense, calls], axis=1, n_threads=threads),
                (adelie.glm.gaussian if loss == "squared" else adelie.glm.binomial)(y),
                penalty=penalty_factors(study),
                lmda_path=ours.alphas,
                early_exit=False,
                n_threads=threads,
                progress_bar=False,
            )

        state, cost = measure(fit)
    last = state.betas[-1].toarray().ravel()
    return (
        f"{cost}; {state.betas.shape[0]} alphas, {np.count_nonzero(last)} features at the last, "
        f"within {np.abs(last - ours[-1].coef).max():.1e} of our coefficients"
    )


def compare(study: Study, rival: str) -> None:
    write(study)
    size = study.file("bed").stat().st_size
    print(f"{study.n:,} samples, {study.p:,} variants: {size / 1e9:.2f} GB", flush=True)
    for loss in ("squared", "logistic"):
        path, report = in_new_process(run_lassors, study, loss, ".bed")
        print(f"  {loss:9}{'.bed':7}{report}", flush=True)
        if rival == "adelie":
            report = in_new_process(run_adelie, study, loss, path)
        else:
            report = in_new_process(run_lassors, study, loss, rival)[1]
        print(f"  {loss:9}{rival:7}{report}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=20_000)
    parser.add_argument("--variants", type=int, default=200_000)
    parser.add_argument("--features", type=int, default=1000)
    parser.add_argument("--adelie-samples", type=int, default=10_000)
    parser.add_argument("--adelie-variants", type=int, default=50_000)
    parser.add_argument("--write-only", action="store_true", help="write the large files and stop")
    options = parser.parse_args()
    study = Study(options.folder, options.samples, options.variants, options.features)
    if options.write_only:
        write(study)
        return
    compare(study, "int8")
    if importlib.util.find_spec("adelie") is None:
        print("adelie is not installed")
    else:
        n, p = min(study.n, options.adelie_samples), min(study.p, options.adelie_variants)
        compare(study._replace(n=n, p=p), "adelie")


if __name__ == "__main__":
    main()
