"""The extra memory of large fits: the peak resident size during the call, less the size before.

    python benches/memory.py

Each case runs in a process of its own. Linux only, as it reads and resets the peak in /proc.
"""

import ctypes
import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import lassors


def measure(call: Callable[[], object]) -> tuple[float, int]:
    """Seconds, and extra bytes at the peak."""

    def status(field: str) -> int:
        return 1024 * int(
            re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]
        )

    # Freed memory that the allocator still holds would hide what the call takes.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before, started = status("VmRSS"), time.perf_counter()
    call()
    return time.perf_counter() - started, status("VmHWM") - before


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def dense_problem(n: int, p: int, order: str = "C") -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) if order == "C" else rng.standard_normal((p, n)).T
    return X, X[:, :20] @ rng.normal(size=20) + rng.normal(size=n)


def sparse_problem(n: int, p: int, nonzeros: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    places = rng.integers(n, size=nonzeros, dtype="i4"), rng.integers(p, size=nonzeros, dtype="i4")
    X = sparse.csc_array((rng.normal(size=nonzeros), places), shape=(n, p))
    return X, X[:, :1000] @ rng.normal(size=1000) + rng.normal(size=n) / 10


def dense_case(function: str, order: str, share: float) -> str:
    X, y = dense_problem(500, 100_000, order)
    seconds, extra = measure(lambda: getattr(lassors, function)(X, y))
    return (
        f"{function}, 500 x 100,000, {order} order: {extra / 1e6:.0f} MB, "
        f"{extra / X.nbytes:.2f} of X (target {share}), {seconds:.1f} s"
    )


def sparse_case() -> str:
    X, y = sparse_problem(100_000, 1_000_000, 10_000_000)
    seconds, extra = measure(lambda: lassors.fit_path(X, y, standardize=True, max_features=2000))
    return (
        "fit_path to 2,000 features, sparse 100,000 x 1,000,000 with 10 million nonzeros: "
        f"{extra / 1e6:.0f} MB (target 1,000), {seconds:.1f} s"
    )


if __name__ == "__main__":
    for function, share in (("fit_path", 0.25), ("fit_cv", 0.5)):
        for order in "CF":
            print(in_new_process(dense_case, function, order, share), flush=True)
    print(in_new_process(sparse_case))
