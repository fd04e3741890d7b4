"""What it costs to score 1,000 variants out of a million, and to fit on a choice from that file.

    python benches/polygenic.py FOLDER [--samples 4000] [--variants 1000000]

The files are written to FOLDER, and used again if they are there. Each figure stands beside that
of a file that holds only what was chosen, so the difference is the cost of the rest.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import lassors

N_CHOSEN, REPEATS = 1000, 3
HEADER = b"\x6c\x1b\x01"


def write(stem: Path, calls: np.ndarray, n: int, numbers: np.ndarray) -> Path:
    """Variant j has the packed calls in row `j % len(calls)`."""
    if not stem.with_suffix(".fam").exists():
        with stem.with_suffix(".bed").open("wb") as file:
            file.write(HEADER)
            for piece in np.array_split(numbers, -(-len(numbers) // len(calls))):
                file.write(calls[piece % len(calls)])
        stem.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in numbers))
        stem.with_suffix(".fam").write_text("".join(f"0 s{i} 0 0 0 -9\n" for i in range(n)))
    return stem


def seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """The least CPU time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main(folder: Path, n: int, p: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    calls = rng.integers(256, size=(20_011, n // 4), dtype=np.uint8)
    chosen, y = np.sort(rng.choice(p, N_CHOSEN, replace=False)), rng.normal(size=n)
    whole = write(folder / f"{n}x{p}", calls, n, np.arange(p))
    alone = write(folder / f"{n}x{p}-chosen", calls, n, chosen)
    print(f"read_plink of {p:,} variants: {seconds(lambda: lassors.read_plink(whole), 1):.2f} s")

    files = lassors.read_plink(whole), lassors.read_plink(alone)
    fit = lassors.fit(files[1], y, 0.1, l1_ratio=0, n_threads=1)
    path = partial(lassors.fit_path, alphas=20, max_features=50, n_threads=1)
    few, wide = n // 100 * 4, np.arange(min(p, 50_000))
    narrow = write(folder / f"{n}x{p}-few", calls[:, : few // 4].copy(), few, wide)
    rows = {
        "score by ID": (fit.polygenic_score, files),
        "score by position": (partial(fit.polygenic_score, match="position"), files),
        "predict": (fit.predict, files),
        "path on the chosen variants": (
            partial(path, y=y),
            (lassors.read_plink(whole, variants=chosen), files[1]),
        ),
        f"path on {few} samples of {len(wide):,} variants": (
            partial(path, y=y[:few]),
            (
                lassors.read_plink(whole, samples=range(few), variants=wide),
                lassors.read_plink(narrow),
            ),
        ),
    }
    print("| Task | From the whole file | From a file of the choice |\n|---|--:|--:|")
    for task, (work, matrices) in rows.items():
        print(f"| {task} |", *(f"{seconds(partial(work, X)):.3f} s |" for X in matrices))
    print(f"A read of every call: {seconds(files[0].variant_table, 1):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("--variants", type=int, default=1_000_000)
    arguments = parser.parse_args()
    main(arguments.folder, arguments.samples // 4 * 4, arguments.variants)
