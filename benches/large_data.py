"""A 100-alpha path on a file of 4 GB: as a memory map, and as a Dask array on two small workers.

    python benches/large_data.py FOLDER [--rows 1000] [--columns 1000000] [--dtype float32]

The file is written to FOLDER and deleted afterwards. int8 makes genotypes. Linux only.

- The map is fitted in a process whose private memory is capped at 1 GB (`RLIMIT_DATA`). To count
  passes, a thread notes how much of the file is mapped in, and unmaps it, 50 times a second.
- Rounds and their arrays' bytes come from the `lassors.dask` log. Loopback traffic adds every hop
  and Dask's own messages, and whatever else uses the loopback interface at the time.
"""

import argparse
import logging.handlers
import mmap
import os
import re
import resource
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from memory import in_new_process

import lassors

MEMORY_CAP = 10**9
WORKERS, WORKER_MEMORY = 2, 10**9
BLOCK_BYTES = 10**8


def write(path: Path, n: int, p: int, dtype: str) -> Any:
    """Writes independent columns in Fortran order. Returns a y that depends on 20 of them."""
    rng = np.random.default_rng(0)
    X = np.lib.format.open_memmap(path, "w+", dtype, (n, p), fortran_order=True)
    for left in range(0, p, 1000):
        shape = min(1000, p - left), n
        if dtype == "int8":
            bits = rng.integers(4, size=shape, dtype=np.int8)
            X.T[left : left + 1000] = (bits & 1) + (bits >> 1)
        else:
            X.T[left : left + 1000] = rng.standard_normal(shape, np.float32)
    return X[:, np.sort(rng.choice(p, 20, False))] @ rng.normal(size=20) + rng.normal(size=n)


def status(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def on_map(path: Path, y: Any, eps: float) -> tuple[lassors.PathFit, str]:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    X, done = np.load(path, mmap_mode="r"), threading.Event()
    read = peak = 0

    def watch() -> None:
        nonlocal read, peak
        while not done.wait(0.02):
            mapped, peak = status("RssFile"), max(peak, status("RssAnon"))
            X.base.madvise(mmap.MADV_DONTNEED)
            read += mapped - status("RssFile")

    watcher, started = threading.Thread(target=watch), time.perf_counter()
    watcher.start()
    try:
        fit = lassors.fit_path(X, y, eps=eps)
    finally:
        done.set()
        watcher.join()
    return fit, (
        f"memory map: {read / X.nbytes:.1f} passes, {peak / 1e6:.0f} MB of anonymous memory "
        f"(target 1,000), {time.perf_counter() - started:.0f} s"
    )


def load(path: Path, block_info: Any) -> Any:
    return np.load(path, mmap_mode="r")[:, slice(*block_info[None]["array-location"][1])]


def on_cluster(path: Path, y: Any, eps: float) -> tuple[lassors.PathFit, str]:
    import dask.array as da
    import psutil
    from distributed import Client, LocalCluster

    file = np.load(path, mmap_mode="r")
    chunks = da.core.normalize_chunks((-1, BLOCK_BYTES // file[:, 0].nbytes), file.shape)
    X = da.map_blocks(load, path, chunks=chunks, meta=np.empty((0, 0), file.dtype))
    log = logging.handlers.BufferingHandler(10**6)
    logging.getLogger("lassors.dask").addHandler(log)
    logging.getLogger("lassors.dask").setLevel(logging.DEBUG)
    with (
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=WORKER_MEMORY,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, direct_to_workers=True),
    ):
        traffic, started = psutil.net_io_counters(pernic=True)["lo"].bytes_sent, time.perf_counter()
        fit = lassors.fit_path(X, y, eps=eps)
        traffic = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - traffic
        seconds = time.perf_counter() - started
    rounds: list[Any] = [record.args for record in log.buffer]
    moved = Counter[str]()
    for entry in rounds:
        moved[entry["question"]] += entry["sent"] + entry["received"]
    lines = [
        f"Dask, {WORKERS} workers of {WORKER_MEMORY / 1e9:g} GB: {len(rounds)} rounds (target 15), "
        f"{moved.total() / X.nbytes:.1%} of X moved (target 5%), "
        f"{traffic / X.nbytes:.1%} in loopback traffic, {seconds:.0f} s"
    ]
    for question, count in Counter(entry["question"] for entry in rounds).items():
        lines.append(f"  {question}: {count} rounds, {moved[question] / 1e6:.1f} MB")
    return fit, "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--columns", type=int, default=1_000_000)
    parser.add_argument("--dtype", choices=["int8", "float32", "float64"], default="float32")
    parser.add_argument("--eps", type=float, default=1e-2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        path, fits = Path(folder) / "X.npy", []
        y = write(path, options.rows, options.columns, options.dtype)
        print(f"X: {os.path.getsize(path) / 1e9:.1f} GB", flush=True)
        for fit, report in (run(path, y, options.eps) for run in (capped_map, on_cluster)):
            print(f"{report}\n  {len(fit)} alphas, {fit.converged.sum()} converged, ", end="")
            print(f"{fit.n_nonzero[-1]} nonzero at the last", flush=True)
            fits.append(fit)
    print(f"coefficients differ by {abs(fits[0].sparse_coef - fits[1].sparse_coef).max():.1e}")


def capped_map(path: Path, y: Any, eps: float) -> Any:
    return in_new_process(on_map, path, y, eps)


if __name__ == "__main__":
    main()
