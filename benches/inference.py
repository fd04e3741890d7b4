"""The cost of intervals and of stability selection on riboflavin, in CPU time on one thread.

It needs `riboflavin.npz` in the folder that LASSORS_DATA names. For the comparison with R's stabs
and glmnet, name an Rscript that has them: `python benches/inference.py [Rscript]`.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import lassors

N_SELECTED = 20
STABS = f"""
suppressMessages({{library(stabs); library(glmnet)}})
given <- commandArgs(TRUE)
data <- matrix(readBin(given[1], "double", 1e7), nrow = as.integer(given[2]))
run <- function() stabsel(data[, -1], data[, 1], fitfun = glmnet.lasso, q = {N_SELECTED},
                          cutoff = 0.75, B = 50, papply = lapply)
cat(min(replicate(3, sum(system.time(run())[1:2]))))
"""


def seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main(rscript: str | None = None) -> None:
    data = np.load(Path(os.environ["LASSORS_DATA"]) / "riboflavin.npz")
    X, y = data["X"].astype(float), data["y"].astype(float)
    path = seconds(lambda: lassors.fit_path(X, y, n_threads=1), 50)
    intervals = seconds(lambda: lassors.infer(X, y, n_threads=1), 2)
    print(f"One path: {1e3 * path:.2f} ms")
    print(f"All {X.shape[1]:,} intervals: {intervals:.2f} s, or {intervals / path:,.0f} paths")
    ours = seconds(lambda: lassors.stability_selection(X, y, n_selected=N_SELECTED, n_threads=1), 5)
    print(f"Stability selection: {ours:.3f} s")
    if rscript is not None:
        with tempfile.TemporaryDirectory() as folder:
            np.vstack([y, X.T]).tofile(file := Path(folder) / "data")
            (script := Path(folder) / "stabs.R").write_text(STABS)
            theirs = float(subprocess.check_output([rscript, script, file, str(len(y))]))
        print(f"stabs with glmnet: {theirs:.2f} s, or {theirs / ours:.1f} times as long")


if __name__ == "__main__":
    main(*sys.argv[1:])
