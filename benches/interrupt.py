"""How soon Ctrl-C is heard: the longest stretch of a fit in which no signal handler ran.

    python benches/interrupt.py

A timer fires every 5 ms. After 2 s its handler raises KeyboardInterrupt, and the time until the
call has returned counts as a stretch too.
"""

import signal
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from memory import dense_problem, sparse_problem

import lassors

SOLVERS = ("auto", "picasso", "psna", "apg", "hosky", "fista", "ista", "cd", "smooth")


def longest_silence(call: Callable[[], object]) -> float:
    heard = [time.perf_counter()]

    def handle(*_: object) -> None:
        heard.append(time.perf_counter())
        if heard[-1] - heard[0] > 2:
            signal.signal(signal.SIGALRM, signal.SIG_IGN)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, handle)
    signal.setitimer(signal.ITIMER_REAL, 0.005, 0.005)
    try:
        call()
        signal.setitimer(signal.ITIMER_REAL, 0)
    except KeyboardInterrupt:
        signal.setitimer(signal.ITIMER_REAL, 0)
    return float(np.diff([*heard, time.perf_counter()]).max())


if __name__ == "__main__":
    warnings.simplefilter("ignore", lassors.ConvergenceWarning)
    wide, tall = dense_problem(3000, 20_000), dense_problem(40_000, 2500)
    text = sparse_problem(100_000, 200_000, 5_000_000)
    calls = {name: partial(lassors.fit_path, *wide, solver=name, eps=1e-3) for name in SOLVERS}
    calls |= {
        "Gram matrix": partial(lassors.fit_path, *tall),
        "large support": partial(lassors.fit, *wide, 1e-3, l1_ratio=0.1),
        "cross-validation": partial(lassors.fit_cv, *wide),
        "logistic": partial(lassors.fit_path, wide[0], wide[1] > 0, loss="logistic"),
        "mcp": partial(lassors.fit_path, *wide, penalty="mcp", eps=1e-3),
        "sparse": partial(lassors.fit_path, *text),
    }
    for name, call in calls.items():
        print(f"{name:<18}{1e3 * longest_silence(call):6.0f} ms", flush=True)
