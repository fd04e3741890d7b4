"""The sweep's problems. A seed and the two caps decide everything about one."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from judge import Problem, spreads
from problems import load, one_hot, text, word_counts
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import expit

Generator = np.random.Generator

ROWS, COLUMNS = (50, 200_000), (10, 50_000)
MAX_VALUES = 1e7  # stored values of X: 80 MB when dense
MAX_SECONDS = 3.0  # foreseen for glmnet
SHAPE_TRIES = 10_000  # enough for any caps that the smallest shapes meet

# Each choice, with its weight.
LAYOUTS = {
    "independent": 2,
    "autoregressive": 3,
    "equicorrelated": 2,
    "low-rank": 2,
    "words": 2,
    "random sparse": 2,
    "one-hot": 2,
    "mixed": 1,  # dense, with both numbers and one-hot columns
}
LOSSES = {"squared": 8, "logistic": 6, "poisson": 3, "huber": 2}
PENALTIES = {"l1": 10, "mcp": 2, "scad": 1}
L1_RATIOS = {1.0: 4, 0.5: 2, 0.1: 1, 0.0: 1}
SINGLE_SHARE = 0.12  # of the problems are one cold fit
TEXT_FIT_EVERY = 25  # such seeds are a logistic fit on text, posed as for liblinear


def pick(rng: Generator, weights: dict[Any, int]) -> Any:
    shares = np.array(list(weights.values())) / sum(weights.values())
    return list(weights)[rng.choice(len(weights), p=shares)]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class Shape:
    layout: str
    n: int
    p: int
    per_row: int  # stored values
    rho: float  # the correlation, in the layouts that have one

    def foreseen_seconds(self, l1_ratio: float) -> float:
        """A rough guess at glmnet's path: a nanosecond a stored value in each sweep."""
        sweeps = 150.0 if self.n < self.p and l1_ratio > 0 else 500.0
        if self.n >= self.p:  # a nearly square X is ill-conditioned at the grid's small alphas
            sweeps *= 1 + 20 * (self.p / self.n) ** 3
        if self.layout in ("equicorrelated", "low-rank"):
            sweeps *= 1 + 10 * self.rho
        if self.per_row < self.p:  # sparse sweeps jump about in memory
            sweeps *= 4
        return 1e-9 * sweeps * self.n * self.per_row

    def __str__(self) -> str:
        detail = f" ({self.per_row} a row)" if self.per_row < self.p else ""
        if self.layout in ("autoregressive", "equicorrelated", "low-rank"):
            detail = f" {self.rho:.2f}"
        return f"{self.n:,} x {self.p:,} {self.layout}{detail}"


def draw_shape(
    rng: Generator, layout: str, l1_ratio: float, max_values: float, max_seconds: float
) -> Shape:
    """Log-uniform among the shapes within the caps."""
    rho = rng.uniform(0.2, 0.95 if layout == "autoregressive" else 0.8)
    for _ in range(SHAPE_TRIES):
        n, p = round(log_uniform(rng, *ROWS)), round(log_uniform(rng, *COLUMNS))
        per_row = {
            "words": min(p // 3, log_uniform(rng, 10, 200)),
            "random sparse": max(2, p * log_uniform(rng, 1e-3, 0.2)),
            "one-hot": min(p // 3, log_uniform(rng, 3, 40)),
        }.get(layout, p)
        shape = Shape(layout, n, p, round(per_row), rho)
        # With fewer values than columns, most columns would be empty.
        if p <= n * shape.per_row <= max_values and shape.foreseen_seconds(l1_ratio) <= max_seconds:
            return shape
    raise ValueError("the caps leave no shape to draw")


def draw_levels(rng: Generator, columns: int, count: int) -> list[int]:
    """`count` factors of two levels or more, with `columns` levels in all."""
    return list(2 + rng.multinomial(columns - 2 * count, rng.dirichlet(np.full(count, 0.7))))


def draw_matrix(rng: Generator, shape: Shape) -> Any:
    n, p, rho = shape.n, shape.p, shape.rho
    match shape.layout:
        case "words":
            return word_counts(n, p, shape.per_row, rng.integers(2**32))[0]
        case "one-hot":
            return one_hot(n, draw_levels(rng, p, shape.per_row), rng)
        case "random sparse":
            count = n * shape.per_row
            places = rng.integers(n, size=count), rng.integers(p, size=count)
            return sparse.csc_matrix((rng.standard_normal(count), places), (n, p))
    X = rng.standard_normal((p, n))
    match shape.layout:
        case "autoregressive":
            X[0] /= np.sqrt(1 - rho**2)
            X = lfilter([np.sqrt(1 - rho**2)], [1, -rho], X, axis=0)
        case "equicorrelated":
            X += np.sqrt(rho / (1 - rho)) * rng.standard_normal(n)
        case "low-rank":
            rank = rng.integers(2, 20)
            loadings = rng.normal(0, np.sqrt(rho / (1 - rho) / rank), (p, rank))
            X += loadings @ rng.standard_normal((rank, n))
    X *= rng.lognormal(0, 1, (p, 1))
    X += rng.normal(0, 3, (p, 1))
    if shape.layout == "mixed":
        columns = 2 * p // 3
        X[:columns] = one_hot(n, draw_levels(rng, columns, max(1, columns // 8)), rng).T.toarray()
    return np.asarray(X.T, order=rng.choice(["C", "F"]))


def draw_response(rng: Generator, X: Any, loss: str, strength: float) -> np.ndarray:
    """`strength` is the signal's standard deviation over the noise's, or about that."""
    n, p = X.shape
    stored = X.getnnz(axis=0) if sparse.issparse(X) else np.ones(p)
    count = round(log_uniform(rng, 2, min(np.count_nonzero(stored), n // 2, 1000)))
    chosen = rng.choice(p, count, replace=False, p=stored / stored.sum())
    signal = X[:, chosen] @ (rng.standard_normal(count) / spreads(X[:, chosen]))
    signal = (signal - signal.mean()) / (signal.std() or 1)
    if loss == "logistic":
        y = rng.binomial(1, expit(1.5 * strength * signal - rng.uniform(0, 2))).astype(float)
        y[:2] = 0, 1  # both classes, however few the rows
        return y
    if loss == "poisson":
        # Rare columns give a signal with long tails, which would make absurd counts.
        eta = np.clip(min(strength / 2, 1.2) * signal, -4, 4) + rng.uniform(-1.5, 2)
        return rng.poisson(np.exp(eta)).astype(float)
    noise = rng.standard_t(2.5, n) if loss == "huber" else rng.standard_normal(n)
    y = strength * signal + noise
    # The units of y set the balance of an elastic net's two terms.
    return log_uniform(rng, 0.3, 10) * (y / y.std() + rng.normal(0, 3))


def largest_alpha(X: Any, y: np.ndarray, huber_delta: float | None) -> float:
    """Where the standardized Lasso's path starts; under the Huber loss, about there."""
    pull = y if huber_delta is None else np.clip(y - np.median(y), -huber_delta, huber_delta)
    return float(np.max(abs(X.T @ (pull - pull.mean())) / spreads(X))) / len(y)


def draw_text_fit(rng: Generator, seed: int, max_values: float) -> Problem:
    """Seed 0 is the IMDB reviews at C=100, where `LASSORS_DATA` has them."""
    C = 100 if seed == 0 else rng.choice([1, 10, 100])
    folder = os.environ.get("LASSORS_DATA")
    if seed == 0 and folder and Path(folder, "imdb_tfidf.npz").exists():
        source, (X, y) = "IMDB", load("imdb_tfidf")
    else:
        words = round(log_uniform(rng, 30, 150))
        n = round(min(log_uniform(rng, 1000, 20_000), max(ROWS[0], max_values / words)))
        source, (X, y) = "tf-idf", text(n, round(log_uniform(rng, 5000, COLUMNS[1])), words, seed)
    name = f"{X.shape[0]:,} x {X.shape[1]:,} {source}, logistic, one fit at C={C}"
    labels = (y > y.mean()).astype(float)
    return Problem(X, labels, np.array([1 / (C * len(y))]), "logistic", name=name)


def draw(seed: int, max_values: float = MAX_VALUES, max_seconds: float = MAX_SECONDS) -> Problem:
    """The problem has `X`, `y`, `options` and `name`, and `fit()` solves it with lassors."""
    rng = np.random.default_rng(seed)
    if seed % TEXT_FIT_EVERY == 0:
        return draw_text_fit(rng, seed, max_values)
    layout, loss, penalty, l1_ratio = (
        pick(rng, weights) for weights in (LAYOUTS, LOSSES, PENALTIES, L1_RATIOS)
    )
    if penalty != "l1" and l1_ratio == 0:  # that would be ridge under another name
        l1_ratio = 1.0
    is_single, share = rng.random() < SINGLE_SHARE, log_uniform(rng, 0.01, 0.3)
    strength = log_uniform(rng, 0.5, 8)
    shape = draw_shape(rng, layout, l1_ratio, max_values, max_seconds)
    X = draw_matrix(rng, shape)
    y = draw_response(rng, X, loss, strength)
    # The default of lassors, stated so that the judge knows it.
    delta = float(np.ptp(np.percentile(y, [25, 75]))) / 10 if loss == "huber" else None
    words = [str(shape), f"signal {strength:.1f}", loss, penalty, f"l1_ratio {l1_ratio:g}"]
    if isinstance(X, np.ndarray):
        words.insert(1, "C order" if X.flags.c_contiguous else "F order")
    alphas = None
    if is_single:
        alphas = np.array([share * largest_alpha(X, y, delta) / (l1_ratio or 0.1)])
        words.append(f"one fit at {alphas[0]:.2g}")
    return Problem(X, y, alphas, loss, penalty, l1_ratio, True, delta, ", ".join(words))
