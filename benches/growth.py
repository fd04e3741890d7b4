"""How a path's time and extra memory grow at ten times the rows, columns, nonzeros or alphas.

    python benches/growth.py

Every path ends at a tenth of its first alpha, so that the supports stay alike. A job that reads
its input once needs a factor of 10 at most.
"""

from memory import dense_problem, in_new_process, measure, sparse_problem

import lassors

# The problem's shape, the number of alphas, and the same with one of them ten times as large.
STEPS = {
    "rows, tall": (((50_000, 100), 100), ((500_000, 100), 100)),
    "rows, wide": (((500, 10_000), 100), ((5_000, 10_000), 100)),
    "columns": (((500, 10_000), 100), ((500, 100_000), 100)),
    "nonzeros": (((50_000, 20_000, 1_000_000), 100), ((50_000, 20_000, 10_000_000), 100)),
    "alphas": (((500, 10_000), 100), ((500, 10_000), 1000)),
}


def cost(shape: tuple[int, ...], alphas: int) -> tuple[float, int]:
    """The best time of three, and the first run's extra bytes."""
    X, y = dense_problem(*shape) if len(shape) == 2 else sparse_problem(*shape)
    runs = [measure(lambda: lassors.fit_path(X, y, alphas=alphas, eps=0.1)) for _ in range(3)]
    return min(seconds for seconds, _ in runs), runs[0][1]


if __name__ == "__main__":
    print(f"{'10 times the':<14}{'ms':>17}{'factor':>8}{'extra MB':>18}{'factor':>8}")
    for name, sizes in STEPS.items():
        (time, memory), (later, more) = (in_new_process(cost, *size) for size in sizes)
        print(
            f"{name:<14}{1e3 * time:7.1f} ->{1e3 * later:7.1f}{later / time:8.1f}"
            f"{memory / 1e6:8.1f} ->{more / 1e6:7.1f}{more / memory:8.1f}",
            flush=True,
        )
