"""A tour of lassors on real and simulated data. `make demo` runs it, and it saves plots in out/."""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_diabetes

import lassors


def save_plots(cv: lassors.CVFit, file: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    cv.path.plot(left)
    cv.plot(right)
    figure.savefig(file, dpi=100)
    print(f"  plots: {file}")


def fit_and_report(X: object, y: object, folds: int) -> lassors.CVFit:
    start = time.perf_counter()
    path = lassors.fit_path(X, y)
    print(f"  path of {len(path.alphas)} alphas: {1e3 * (time.perf_counter() - start):.1f} ms")
    print(f"  converged at {path.converged.sum()} of them, worst duality gap {path.gap.max():.1e}")

    start = time.perf_counter()
    cv = lassors.fit_cv(X, y, cv=folds)
    print(f"  {folds}-fold cross-validation: {1e3 * (time.perf_counter() - start):.1f} ms")
    for name, fit in (("best", cv.best), ("one_se", cv.one_se)):
        print(f"  {name}: alpha {fit.alpha:.3g}, {len(fit.support)} features")
    return cv


def diabetes(out: Path) -> None:
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    print(f"Diabetes, {X.shape[0]} x {X.shape[1]}")
    cv = fit_and_report(X, y, folds=10)
    print("  one_se keeps", ", ".join(X.columns[cv.one_se.support]))
    save_plots(cv, out / "diabetes.png")


def wide(out: Path, n: int = 500, p: int = 50_000, n_true: int = 20) -> None:
    print(f"\nSimulated, {n} x {p:,}, with {n_true} true features")
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    true = rng.choice(p, n_true, replace=False)
    coef = rng.choice([-1.0, 1.0], n_true) * rng.uniform(1.0, 2.0, n_true)
    y = X[:, true] @ coef + rng.standard_normal(n)

    cv = fit_and_report(X, y, folds=5)
    mcp = lassors.fit_path(X, y, penalty="mcp", max_features=100).select("ebic")
    for name, fit in (("the Lasso at one_se", cv.one_se), ("MCP chosen by EBIC", mcp)):
        found = np.isin(fit.support, true).sum()
        print(f"  {name} keeps {found} true features and {len(fit.support) - found} false ones")
    save_plots(cv, out / "wide.png")


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
    folder.mkdir(parents=True, exist_ok=True)
    diabetes(folder)
    wide(folder)
