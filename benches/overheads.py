"""What layouts, options, threads, folds and small sizes cost, each as a ratio of two timings.

The two calls of a ratio take turns, and each one's best time counts.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from problems import simulate
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso

import lassors


def compare(name: str, first: Callable[[], object], second: Callable[[], object]) -> None:
    best, end, turns = [np.inf, np.inf], time.perf_counter() + 1.5, 0
    while turns < 3 or time.perf_counter() < end:
        for side, call in enumerate((first, second)):
            start = time.perf_counter()
            call()
            best[side] = min(best[side], time.perf_counter() - start)
        turns += 1
    times = f"{best[0] * 1e3:.2f} / {best[1] * 1e3:.2f} ms"
    print(f"| {name} | {times} | {best[0] / best[1]:.2f} |", flush=True)


def main() -> None:
    print("| Comparison | Times | Ratio |\n|---|--:|--:|")
    for n, p, signals in (500, 20_000, 20), (1500, 8000, 200), (60_000, 150, 40):
        X, y = simulate(n, p, 0.5, signals, 0)
        # Already standardized, so that the options leave the problem as it is.
        X, y = np.asfortranarray((X - X.mean(axis=0)) / X.std(axis=0)), y - y.mean()
        path, shape = partial(lassors.fit_path, y=y), f"{n:,} x {p:,}"
        plain = partial(path, X)
        weights = np.random.default_rng(0).uniform(0.9, 1.1, n)
        compare(f"{shape}: C / Fortran order", partial(path, np.ascontiguousarray(X)), plain)
        compare(f"{shape}: float32 / float64", partial(path, X.astype(np.float32)), plain)
        compare(
            f"{shape}: intercept, standardization and weights / none",
            partial(plain, standardize=True, sample_weight=weights),
            partial(plain, fit_intercept=False),
        )
        compare(f"{shape}: one thread / two", *(partial(plain, n_threads=k) for k in (1, 2)))
        compare(f"{shape}: ten folds / one path", partial(lassors.fit_cv, X, y, cv=10), plain)
    X, y = load_diabetes(return_X_y=True)
    compare(
        "diabetes: `fit` / scikit-learn's `Lasso.fit`",
        partial(lassors.fit, X, y, 0.1),
        partial(Lasso(0.1).fit, X, y),
    )


if __name__ == "__main__":
    main()
