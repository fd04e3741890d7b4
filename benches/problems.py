"""The race's problems, and the data that they are made of."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from judge import Problem, spreads
from scipy import sparse
from scipy.special import expit

Data = tuple[Any, np.ndarray]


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


def word_counts(n: int, p: int, words: int, seed: int) -> Data:
    """Sparse columns whose frequencies fall as those of words do."""
    rng = np.random.default_rng(seed)
    columns = (p ** rng.random(n * words)).astype(np.int32) - 1
    rows = np.repeat(np.arange(n, dtype=np.int32), words)
    X = sparse.csc_matrix((np.ones(n * words), (rows, columns)), shape=(n, p)).log1p()
    common = min(p, 1000)
    signal = X[:, :common] @ (rng.standard_normal(common) * (rng.random(common) < 0.2))
    return X, signal + signal.std() / 2 * rng.standard_normal(n)


def load(name: str) -> Data:
    with np.load(Path(os.environ["LASSORS_DATA"], f"{name}.npz")) as file:
        if "X" in file:
            return np.asfortranarray(file["X"], float), file["y"]
        parts = file["data"].astype(float), file["indices"], file["indptr"]
        return sparse.csc_matrix(parts, shape=tuple(file["shape"])), file["y"]


def tf_idf(counts: Any) -> Any:
    """Weights rare words up, and gives each row a norm of 1."""
    rarity = 1 + np.log((1 + counts.shape[0]) / (1 + counts.getnnz(axis=0)))
    X = counts @ sparse.diags(rarity)
    return sparse.csc_matrix(sparse.diags(1 / sparse.linalg.norm(X, axis=1)) @ X)


def text(n: int, p: int, words: int, seed: int) -> Data:
    counts, y = word_counts(n, p, words, seed)
    return tf_idf(counts), y


def one_hot(n: int, levels: list[int], rng: np.random.Generator) -> Any:
    """A column for every level of each factor. The levels are unequally common."""
    codes = [rng.choice(count, n, p=rng.dirichlet(np.full(count, 2.0))) for count in levels]
    columns = np.column_stack(codes) + np.cumsum([0, *levels[:-1]])
    rows = np.repeat(np.arange(n), len(levels))
    return sparse.csc_matrix((np.ones(rows.size), (rows, columns.ravel())), (n, sum(levels)))


def factors(n: int, levels: list[int], seed: int) -> Data:
    rng = np.random.default_rng(seed)
    X = one_hot(n, levels, rng)
    signal = X @ (rng.standard_normal(X.shape[1]) * (rng.random(X.shape[1]) < 0.3))
    return X, signal + signal.std() * rng.standard_normal(n)


def pose(
    data: Data,
    eps: float,
    *,
    count: int = 100,
    standardize: bool = False,
    loss: str = "squared",
    penalty: str = "l1",
) -> Problem:
    """`count` alphas that end at `eps` times the largest useful one."""
    X, y = data
    if standardize:
        X = standardized(X)
    y = (y > y.mean()).astype(float) if loss == "logistic" else y / y.std()
    top = abs(X.T @ (y - y.mean())).max() / len(y)
    return Problem(X, y, top * np.geomspace(eps, 1, count)[::-1], loss, penalty)


def standardized(X: Any) -> Any:
    """Sparse columns are only scaled, which with an intercept gives the same model."""
    if sparse.issparse(X):
        return sparse.csc_matrix(X @ sparse.diags(1 / spreads(X)))
    return np.asfortranarray((X - X.mean(axis=0)) / spreads(X))


def everyday(
    data: Data, loss: str = "squared", l1_ratio: float = 1.0, *, standardize: bool = True
) -> Problem:
    """The default path. Labels and counts are drawn with the data's y as their predictor."""
    X, y = data
    y, rng = (y - y.mean()) / y.std(), np.random.default_rng(0)
    if loss == "logistic":
        y = rng.binomial(1, expit(2 * y - 0.5)).astype(float)
    elif loss == "poisson":
        y = rng.poisson(np.exp(0.7 * y)).astype(float)
    return Problem(standardized(X) if standardize else X, y, None, loss, l1_ratio=l1_ratio)


def scores(X: Any, count: int, signals: int, seed: int) -> np.ndarray:
    """`count` predictors of unit spread, on the same columns. Those of sparse X are common ones."""
    rng = np.random.default_rng(seed)
    stored = X.getnnz(axis=0) if sparse.issparse(X) else np.ones(X.shape[1])
    columns = X[:, rng.choice(len(stored), signals, replace=False, p=stored / stored.sum())]
    return standardized(columns @ rng.standard_normal((signals, count)))


def grouped(n: int, p: int, size: int, seed: int, loss: str = "squared") -> Problem:
    """Groups of `size` correlated neighbours, of which ten have an effect."""
    rng, X = np.random.default_rng(seed + 1), standardized(simulate(n, p, 0.5, 1, seed)[0])
    is_used = rng.permutation(p // size) < 10
    signal = X @ (np.repeat(is_used, size) * rng.standard_normal(p))
    y = signal + signal.std() / 3 * rng.standard_normal(n)
    return replace(everyday((X, y), loss, standardize=False), group_size=size)


def responses(n: int, p: int, count: int, seed: int) -> Problem:
    X = standardized(simulate(n, p, 0.5, 1, seed)[0])
    noise = np.random.default_rng(seed + 1).normal(0, 0.5, (n, count))
    return Problem(X, scores(X, count, 25, seed) + noise, None)


def draw_classes(X: Any, count: int, signals: int, seed: int) -> np.ndarray:
    """The largest score under Gumbel noise is a draw from the multinomial model."""
    noise = np.random.default_rng(seed + 1).gumbel(size=(X.shape[0], count))
    return np.argmax(2 * scores(X, count, signals, seed) + noise, axis=1)


def classes(X: Any, count: int, signals: int, seed: int) -> Problem:
    return Problem(X, draw_classes(X, count, signals, seed), None, "multinomial")


def survival(data: Data, eps: float | None = None) -> Problem:
    """Times in whole days, so with ties. About three in ten are censored."""
    X, y = data
    rng = np.random.default_rng(0)
    death = rng.exponential(365 * np.exp((y.mean() - y) / y.std()))
    end = rng.uniform(0, 4 * 365, len(y))
    outcomes = np.column_stack([np.ceil(np.minimum(death, end)), death <= end])
    return Problem(standardized(X), outcomes, None, "cox", eps=eps)


def claims(loss: str, total: str, weight: str) -> Problem:
    """Car insurance: `total` for each unit of `weight`, on the policies that have any."""
    import pandas as pd

    policies = pd.read_csv(Path(os.environ["LASSORS_DATA"], "claims.csv.gz"))
    policies = policies[policies[weight] > 0]
    categories = ["veh_body", "veh_age", "gender", "area", "agecat"]
    X = pd.get_dummies(policies[["veh_value", *categories]], columns=categories)
    weights = policies[weight].to_numpy(float)
    y = policies[total].to_numpy(float) / weights
    return Problem(np.asfortranarray(X, float), y, None, loss, weights=weights)


LEVELS = [2, 3, 5, 7, 12, 24, 50, 90, 200]

PROBLEMS: dict[str, Callable[[], Problem]] = {
    "wide, 300 x 30,000": lambda: pose(simulate(300, 30_000, 0.6, 25, 1), 0.01),
    "large support, 2,500 x 6,000": lambda: pose(simulate(2500, 6000, 0.5, 600, 2), 0.01),
    "tall, 60,000 x 150": lambda: pose(simulate(60_000, 150, 0.7, 40, 3), 1e-4),
    "one alpha, 800 x 15,000": lambda: pose(simulate(800, 15_000, 0.5, 40, 4), 0.05, count=1),
    "logistic, 600 x 8,000": lambda: pose(simulate(600, 8000, 0.5, 30, 5), 0.05, loss="logistic"),
    "MCP, 500 x 8,000": lambda: pose(
        simulate(500, 8000, 0.5, 30, 6), 0.05, standardize=True, penalty="mcp"
    ),
    "sparse, 8,000 x 50,000": lambda: pose(word_counts(8000, 50_000, 100, 7), 0.005),
    "ridge, wide, 150 x 12,000": lambda: everyday(simulate(150, 12_000, 0.6, 40, 8), l1_ratio=0),
    "ridge, tall, 6,000 x 600": lambda: everyday(simulate(6000, 600, 0.5, 60, 9), l1_ratio=0),
    "elastic net, wide, 400 x 9,000": lambda: everyday(
        simulate(400, 9000, 0.5, 40, 10), l1_ratio=0.5
    ),
    "elastic net, tall, 6,000 x 700": lambda: everyday(
        simulate(6000, 700, 0.5, 60, 11), l1_ratio=0.5
    ),
    "square, 650 x 600": lambda: everyday(simulate(650, 600, 0.4, 40, 12)),
    "text, 3,000 x 15,000": lambda: everyday(text(3000, 15_000, 80, 13), standardize=False),
    "factors, 70,000 x 393": lambda: everyday(factors(70_000, LEVELS, 14)),
    "logistic, tall, 40,000 x 80": lambda: everyday(simulate(40_000, 80, 0.5, 25, 15), "logistic"),
    "logistic, medium, 4,000 x 400": lambda: everyday(simulate(4000, 400, 0.5, 40, 16), "logistic"),
    "logistic, ridge, 100 x 6,000": lambda: everyday(
        simulate(100, 6000, 0.6, 30, 17), "logistic", l1_ratio=0
    ),
    "logistic, text, 4,000 x 18,000": lambda: everyday(
        text(4000, 18_000, 80, 18), "logistic", standardize=False
    ),
    "logistic, factors, 70,000 x 393": lambda: everyday(factors(70_000, LEVELS, 19), "logistic"),
    "Poisson, wide, 400 x 6,000": lambda: everyday(simulate(400, 6000, 0.5, 20, 20), "poisson"),
    "Poisson, tall, 50,000 x 40": lambda: everyday(simulate(50_000, 40, 0.5, 15, 21), "poisson"),
    "groups of 6, 350 x 12,000": lambda: grouped(350, 12_000, 6, 22),
    "groups of 4, logistic, 600 x 4,000": lambda: grouped(600, 4000, 4, 23, "logistic"),
    "5 responses, 200 x 5,000": lambda: responses(200, 5000, 5, 24),
    "4 classes, 400 x 2,000": lambda: classes(
        standardized(simulate(400, 2000, 0.5, 1, 25)[0]), 4, 20, 25
    ),
    "5 classes, text, 1,000 x 4,000": lambda: classes(text(1000, 4000, 60, 26)[0], 5, 200, 26),
    # Further down nearly every death is ranked first in its risk set, and peers take far longer.
    "Cox, wide, 300 x 4,000": lambda: survival(simulate(300, 4000, 0.5, 20, 27), eps=0.05),
    "Cox, tall, 20,000 x 60": lambda: survival(simulate(20_000, 60, 0.5, 20, 28)),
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
        "claims, Poisson, 67,856 x 32": lambda: claims("poisson", "numclaims", "exposure"),
        "claims, Gamma, 4,624 x 32": lambda: claims("gamma", "claimcst0", "numclaims"),
        "claims, Tweedie, 67,856 x 32": lambda: claims("tweedie", "claimcst0", "exposure"),
    }
