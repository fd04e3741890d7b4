"""How a path's time and extra memory grow at ten times the rows, columns, responses and so on.

    python benches/growth.py

Every path ends at a tenth of its first alpha, so that the supports stay alike. A job that reads
its input once needs a factor of 10 at most.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from memory import dense_problem, in_new_process, measure, sparse_problem

import lassors

Call = tuple[Any, Any, dict[str, Any]]


def lasso(shape: tuple[int, ...], alphas: int = 100) -> Call:
    X, y = dense_problem(*shape) if len(shape) == 2 else sparse_problem(*shape)
    return X, y, {"alphas": alphas}


def survival(n: int, kind: str) -> Call:
    X, signal = dense_problem(n, 50)
    rng = np.random.default_rng(1)
    death, leaving = rng.exponential(np.exp(-signal / signal.std())), rng.exponential(2, n)
    stop = np.minimum(death, leaving)
    stop = np.ceil(10 * stop) if kind == "ties" else stop
    start = [stop * rng.uniform(0, 0.9, n)] if kind == "late entry" else []
    strata = np.arange(n) // 20 if kind == "strata" else None
    return X, np.column_stack([*start, stop, death < leaving]), {"loss": "cox", "strata": strata}


def quantile(n: int) -> Call:
    X, signal = dense_problem(n, 20)
    y = signal + np.random.default_rng(1).standard_t(3, n) * (1 + np.abs(X[:, 0]))
    return X, y, {"loss": "quantile", "quantile": 0.9, "alphas": 20}


def responses(count: int) -> Call:
    X, _ = dense_problem(500, 5000)
    rng = np.random.default_rng(1)
    return X, X[:, :20] @ rng.normal(size=(20, count)) + rng.normal(size=(500, count)), {}


# What makes the problem, its arguments, and the same with one of them ten times as large.
STEPS: dict[str, tuple[Callable[..., Call], tuple[Any, ...], tuple[Any, ...]]] = {
    "rows, tall": (lasso, ((50_000, 100),), ((500_000, 100),)),
    "rows, wide": (lasso, ((500, 10_000),), ((5_000, 10_000),)),
    "columns": (lasso, ((500, 10_000),), ((500, 100_000),)),
    "nonzeros": (lasso, ((50_000, 20_000, 1_000_000),), ((50_000, 20_000, 10_000_000),)),
    "alphas": (lasso, ((500, 10_000), 100), ((500, 10_000), 1000)),
    "rows, quantile": (quantile, (10_000,), (100_000,)),
    "rows, quantile, more": (quantile, (100_000,), (1_000_000,)),
    "responses": (responses, (5,), (50,)),
} | {
    f"rows, Cox, {kind}": (survival, (10_000, kind), (100_000, kind))
    for kind in ("plain", "ties", "strata", "late entry")
}


def cost(make: Callable[..., Call], *arguments: Any) -> tuple[float, int]:
    """The best time of three, and the first run's extra bytes."""
    X, y, options = make(*arguments)
    runs = [measure(lambda: lassors.fit_path(X, y, eps=0.1, **options)) for _ in range(3)]
    return min(seconds for seconds, _ in runs), runs[0][1]


if __name__ == "__main__":
    print(f"{'10 times the':<22}{'ms':>17}{'factor':>8}{'extra MB':>18}{'factor':>8}")
    for name, (make, *sizes) in STEPS.items():
        (time, memory), (later, more) = (in_new_process(cost, make, *size) for size in sizes)
        print(
            f"{name:<22}{1e3 * time:7.1f} ->{1e3 * later:7.1f}{later / time:8.1f}"
            f"{memory / 1e6:8.1f} ->{more / 1e6:7.1f}{more / memory:8.1f}",
            flush=True,
        )
