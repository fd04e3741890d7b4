"""The data of `estimators.py`: real where LASSORS_DATA has the set, and otherwise generated."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from problems import draw_classes, load, scores, simulate, standardized, text, tf_idf
from scipy import sparse

GENE_SHAPES = {"riboflavin": (71, 4088), "scheetz": (120, 18_975)}  # those of the real sets
NEWSGROUPS = 20


@dataclass(frozen=True)
class Sample:
    name: str
    X: Any
    y: np.ndarray

    def __str__(self) -> str:
        return f"{self.name}, {self.X.shape[0]:,} x {self.X.shape[1]:,}"


def is_at_hand(name: str) -> bool:
    folder = os.environ.get("LASSORS_DATA")
    return bool(folder) and Path(folder, f"{name}.npz").exists()


def genes(name: str) -> Sample:
    if is_at_hand(name):
        X, y = load(name)
        return Sample(name, X, y.astype(float))
    return Sample("generated", *simulate(*GENE_SHAPES[name], 0.6, 10, 1))


def numbers(n: int, p: int) -> Sample:
    X, y = simulate(n, p, 0.5, 30, 2)
    return Sample("generated", np.ascontiguousarray(X), y)


def targets(n: int, p: int, count: int) -> Sample:
    X = standardized(numbers(n, p).X)
    noise = np.random.default_rng(4).standard_normal((n, count))
    return Sample(f"{count} targets", X, 10 * (scores(X, count, 15, 3) + noise))


@cache
def topics() -> Sample:
    """Tf-idf in CSR form, as scikit-learn's vectorizer gives it."""
    if is_at_hand("news_counts"):
        counts, y = load("news_counts")
        return Sample(f"{NEWSGROUPS} newsgroups", sparse.csr_matrix(tf_idf(counts)), y)
    X = text(10_000, 60_000, 150, 5)[0]
    return Sample(
        f"generated text, {NEWSGROUPS} classes", X.tocsr(), draw_classes(X, NEWSGROUPS, 1000, 5)
    )


def two_topics() -> Sample:
    """The first half of the classes against the second."""
    sample = topics()
    return Sample(f"{sample.name} as 2", sample.X, sample.y < NEWSGROUPS // 2)


def reviews() -> Sample:
    name = "IMDB" if is_at_hand("imdb_tfidf") else "generated text"
    X, y = load("imdb_tfidf") if name == "IMDB" else text(5000, 22_000, 130, 6)
    return Sample(name, X.tocsr(), y > y.mean())


def embeddings(n: int, p: int, classes: int) -> Sample:
    """Like a sentence encoder's: float32 rows of norm 1, whose variance is in few directions."""
    rng = np.random.default_rng(7)
    latent = rng.standard_normal((n, p)) / np.sqrt(np.arange(1, p + 1))
    X = latent @ np.linalg.qr(rng.standard_normal((p, p)))[0]
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    y = draw_classes(latent, classes, p, 8)
    return Sample(f"generated embeddings, {classes} classes", X.astype(np.float32), y)
