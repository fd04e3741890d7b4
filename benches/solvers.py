"""Times FISTA's iteration against the same one in NumPy, and PICASSO against its authors' pycasso.

    python benches/solvers.py [--threads N]

pycasso is not a dependency; its race is left out unless it is installed.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import lassors
from lassors.datasets import make_apg, make_picasso
from lassors.solvers import Fista

Floats = NDArray[np.float64]
GAMMA = 1.25


def race(*entrants: Callable[[], object], repeats: int = 5) -> list[float]:
    """The median seconds of interleaved runs."""
    seconds = np.zeros((repeats, len(entrants)))
    for repeat, k in np.ndindex(seconds.shape):
        start = time.perf_counter()
        entrants[k]()
        seconds[repeat, k] = time.perf_counter() - start
    return list(np.median(seconds, axis=0))


def numpy_fista(X: Floats, y: Floats, alpha: float, step: float, steps: int) -> Floats:
    """With no stopping test, which ours makes at every step."""
    b = w = np.zeros(X.shape[1])
    theta = 1.0
    for _ in range(steps):
        z = w + (step / len(y)) * ((y - X @ w) @ X)
        new, after = z - np.clip(z, -step * alpha, step * alpha), 0.5 + (0.25 + theta**2) ** 0.5
        b, w, theta = new, new + (theta - 1) / after * (new - b), after
    return b


def our_fista(X: Floats, y: Floats, alpha: float, steps: int) -> None:
    solver = Fista(restart=False, line_search=False)
    with warnings.catch_warnings(action="ignore", category=lassors.ConvergenceWarning):
        fit = lassors.fit(X, y, alpha, solver=solver, fit_intercept=False, tol=0, max_iter=steps)
    assert fit.n_iter == steps


def fista() -> None:
    print("FISTA, microseconds an iteration (a run of 2k steps less one of k)")
    for n, p, steps in ((50, 80, 2000), (250, 1250, 500), (1000, 5000, 100)):
        for order in "FC":
            X, y, _ = make_apg(n, p, n_nonzero=p // 50)
            X = np.asarray(X, order=order)
            step = n / np.linalg.eigvalsh(X @ X.T)[-1]
            runs = partial(our_fista, X, y, 1e-4), partial(numpy_fista, X, y, 1e-4, step)
            times = race(*(partial(run, k * steps) for run in runs for k in (1, 2)))
            ours, theirs = 1e6 * np.diff(times)[::2] / steps
            print(f"  {n} x {p}, {order}: {ours:.1f}, NumPy {theirs:.1f} ({theirs / ours:.2f}x)")


def our_picasso(X: Floats, y: Floats, alphas: Floats, tol: float) -> Floats:
    options = {"penalty": "mcp", "gamma": GAMMA, "standardize": False, "fit_intercept": False}
    return lassors.fit_path(X, y, alphas=alphas, solver="picasso", tol=tol, **options).coef


def their_picasso(X: Floats, y: Floats, alphas: Floats, tol: float) -> Floats:
    import pycasso

    options = {"penalty": "mcp", "gamma": GAMMA, "standardize": False, "useintercept": False}
    solver = pycasso.Solver(X, y, lambdas=alphas, prec=tol, max_ite=10**6, **options)
    solver.train()
    return np.asarray(solver.coef()["beta"])


def violation(X: Floats, y: Floats, alphas: Floats, coef: Floats) -> float:
    pull, alpha = (y - coef @ X.T) @ X / len(y), alphas[:, None]
    slope = np.sign(coef) * np.maximum(alpha - np.abs(coef) / GAMMA, 0)
    return float(((np.abs(pull - slope) - alpha * (coef == 0)) / alpha).max())


def picasso() -> None:
    """pycasso may end its path early. Ours fits the same alphas, at least as accurately."""
    print("PICASSO on its paper's problem; the error is the largest violation over alpha")
    X, y, _ = make_picasso()
    (n, p), layouts = X.shape, (X, np.ascontiguousarray(X))
    grid = np.geomspace(np.abs(X.T @ y).max() / n, 0.5 * np.sqrt(np.log(p) / n), 71)[1:]
    for prec in (1e-5, 1e-7, 1e-9):
        coef = their_picasso(X, y, grid, prec)
        alphas = grid[: len(coef)]
        error = violation(X, y, alphas, coef)
        tols = (10.0**-k for k in range(3, 15))
        tol = next(
            t for t in tols if violation(X, y, alphas, our_picasso(X, y, alphas, t)) <= error
        )
        # Each gets the order of storage that suits it.
        runs = [partial(our_picasso, layout, y, alphas, tol) for layout in layouts]
        runs += [partial(their_picasso, layout, y, grid, prec) for layout in layouts]
        ours, theirs = np.reshape(race(*runs, repeats=3), (2, 2)).min(axis=1)
        times = f"{ours:.3f} s, pycasso {theirs:.3f} s ({theirs / ours:.1f}x)"
        print(f"  prec {prec:g}, {len(alphas)} alphas, error {error:.1g}: {times}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    with threadpool_limits(parser.parse_args().threads):
        fista()
        if find_spec("pycasso"):
            picasso()
