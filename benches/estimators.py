"""Times `LassoCV()` against scikit-learn's `LassoCV(n_jobs=2)`, each at its default tolerance.

    LASSORS_DATA=<folder with scheetz.npz> python benches/estimators.py

Without that file it uses simulated data of the same shape, and says so.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import sklearn
from numpy.typing import NDArray
from sklearn import linear_model

import lassors

Floats = NDArray[np.float64]


def load(name: str) -> tuple[str, Floats, Floats]:
    folder = os.environ.get("LASSORS_DATA")
    if folder and (file := Path(folder, f"{name}.npz")).exists():
        with np.load(file) as data:
            return name, data["X"].astype(np.float64), data["y"].astype(np.float64)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((120, 18_975)) + rng.standard_normal((120, 1))
    y = X[:, :10] @ rng.standard_normal(10) + rng.standard_normal(120)
    return f"simulated ({name}.npz is not in LASSORS_DATA)", X, y


def least_seconds(
    model: lassors.LassoCV | linear_model.LassoCV, X: Floats, y: Floats, repeats: int
) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        model.fit(X, y)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", default="scheetz", help="a dense set in LASSORS_DATA")
    parser.add_argument("--repeats", type=int, default=3, help="the least time of these counts")
    arguments = parser.parse_args()

    name, X, y = load(arguments.data)
    print(f"{name}, {X.shape[0]} x {X.shape[1]}; 5 folds, 100 alphas")
    print(f"{'':20}{'seconds':>9}{'alpha_':>12}{'nonzero':>9}{'CV error':>12}{'dual_gap_':>11}")
    models = {
        "lassors": lassors.LassoCV(),
        f"scikit-learn {sklearn.__version__}": linear_model.LassoCV(n_jobs=2),
    }
    seconds = []
    for label, model in models.items():
        seconds.append(least_seconds(model, X, y, arguments.repeats))
        print(
            f"{label:20}{seconds[-1]:9.3f}{model.alpha_:12.5g}{np.count_nonzero(model.coef_):9}"
            f"{model.mse_path_.mean(axis=1).min():12.5g}{model.dual_gap_:11.1e}"
        )
    print(f"ratio: {seconds[1] / seconds[0]:.1f}x")


if __name__ == "__main__":
    main()
