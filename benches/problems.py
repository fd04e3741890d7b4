"""The benchmarks' problems, and a judge of accuracy that trusts no solver."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Problem:
    """A path with an intercept, on the columns as they are."""

    X: Any
    y: np.ndarray
    alphas: np.ndarray
    loss: str = "squared"
    gamma: float | None = None  # MCP where it is set

    def shortfall(self, coef: np.ndarray, intercept: np.ndarray, best: np.ndarray) -> float:
        """The worst error along the path, as a multiple of what is allowed."""
        if coef.shape != (len(self.alphas), self.X.shape[1]):
            return np.inf
        eta, y = self.X @ coef.T + intercept, self.y[:, None]
        if self.gamma is not None:
            pull = (y - eta).T @ self.X / len(y)
            slope = np.clip(self.alphas[:, None] - abs(coef) / self.gamma, 0, None)
            off = np.where(coef != 0, abs(pull - slope * np.sign(coef)), abs(pull) - slope)
            return float(np.max(off.max(axis=1) / self.alphas)) / 1e-2
        if self.loss == "squared":
            loss, null = np.mean((y - eta) ** 2, axis=0) / 2, y.var() / 2
        else:
            shares = np.array([y.mean(), 1 - y.mean()])
            loss = np.mean(np.logaddexp(0, (1 - 2 * y) * eta), axis=0)
            null = -shares @ np.log(shares)
        return float(np.max(loss + self.alphas * abs(coef).sum(axis=1) - best) / null) / 1e-6


def simulate(n: int, p: int, rho: float, signals: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Raw columns, of unequal means and spreads, with correlation `rho` between neighbours."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((p, n))
    for j in range(1, p):
        X[j] = rho * X[j - 1] + np.sqrt(1 - rho**2) * X[j]
    signal = rng.standard_normal(signals) @ X[rng.choice(p, signals, replace=False)]
    X *= rng.uniform(0.5, 2, (p, 1))
    X += rng.normal(0, 3, (p, 1))
    return X.T, 10 + signal + signal.std() / 3 * rng.standard_normal(n)


def word_counts(n: int, p: int, words: int, seed: int) -> tuple[Any, np.ndarray]:
    """Sparse columns whose frequencies fall as those of words do."""
    rng = np.random.default_rng(seed)
    columns = (p ** rng.random(n * words)).astype(np.int32) - 1
    rows = np.repeat(np.arange(n, dtype=np.int32), words)
    X = sparse.csc_matrix((np.ones(n * words), (rows, columns)), shape=(n, p)).log1p()
    signal = X[:, :1000] @ (rng.standard_normal(1000) * (rng.random(1000) < 0.2))
    return X, signal + signal.std() / 2 * rng.standard_normal(n)


def load(name: str) -> tuple[Any, np.ndarray]:
    with np.load(Path(os.environ["LASSORS_DATA"], f"{name}.npz")) as file:
        if "X" in file:
            return np.asfortranarray(file["X"], float), file["y"]
        parts = file["data"].astype(float), file["indices"], file["indptr"]
        return sparse.csc_matrix(parts, shape=tuple(file["shape"])), file["y"]


def pose(
    data: tuple[Any, np.ndarray],
    eps: float,
    *,
    count: int = 100,
    standardize: bool = False,
    loss: str = "squared",
    gamma: float | None = None,
) -> Problem:
    """`count` alphas that end at `eps` times the largest useful one."""
    X, y = data
    if standardize:
        X = np.asfortranarray((X - X.mean(axis=0)) / X.std(axis=0))
    y = (y > y.mean()).astype(float) if loss == "logistic" else y / y.std()
    top = abs(X.T @ (y - y.mean())).max() / len(y)
    return Problem(X, y, top * np.geomspace(eps, 1, count)[::-1], loss, gamma)


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "wide, 300 x 30,000": lambda: pose(simulate(300, 30_000, 0.6, 25, 1), 0.01),
    "large support, 2,500 x 6,000": lambda: pose(simulate(2500, 6000, 0.5, 600, 2), 0.01),
    "tall, 60,000 x 150": lambda: pose(simulate(60_000, 150, 0.7, 40, 3), 1e-4),
    "one alpha, 800 x 15,000": lambda: pose(simulate(800, 15_000, 0.5, 40, 4), 0.05, count=1),
    "logistic, 600 x 8,000": lambda: pose(simulate(600, 8000, 0.5, 30, 5), 0.05, loss="logistic"),
    "MCP, 500 x 8,000": lambda: pose(
        simulate(500, 8000, 0.5, 30, 6), 0.05, standardize=True, gamma=3.0
    ),
    "sparse, 8,000 x 50,000": lambda: pose(word_counts(8000, 50_000, 100, 7), 0.005),
}
if "LASSORS_DATA" in os.environ:
    PROBLEMS |= {
        "riboflavin, 71 x 4,088": lambda: pose(load("riboflavin"), 0.01),
        "scheetz, 120 x 18,975": lambda: pose(load("scheetz"), 0.01),
        "mice, 1,814 x 10,346": lambda: pose(load("mice"), 0.1),
        "colon, logistic, 62 x 2,000": lambda: pose(
            load("colon"), 0.01, standardize=True, loss="logistic"
        ),
        "IMDB, sparse, 5,000 x 22,190": lambda: pose(load("imdb_tfidf"), 0.02),
    }
