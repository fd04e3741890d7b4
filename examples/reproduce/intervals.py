"""How often 95% intervals cover, and how often pure noise gives a finding.

The first designs follow van de Geer, Bühlmann, Ritov and Dezeure (2014), except that
each replicate draws X and the coefficients anew. The row of real genes needs `riboflavin.npz` in
the folder that LASSORS_DATA names. Run it as `python intervals.py [replicates]`.
"""

import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import Floats, print_table

import lassors

Random = np.random.Generator
GENES = Path(os.environ.get("LASSORS_DATA", "")) / "riboflavin.npz"
# Each replicate estimates every nonzero coefficient, and this many zeros, drawn at random.
N_ZEROS = 25


def neighbours(n: int, p: int, rho: float) -> Callable[[Random], Floats]:
    """Columns j and k have the correlation `rho ** |j - k|`."""

    def draw(rng: Random) -> Floats:
        X = rng.standard_normal((n, p))
        for j in range(1, p):
            X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
        return X

    return draw


def all_pairs(n: int, p: int, rho: float) -> Callable[[Random], Floats]:
    return lambda rng: (
        np.sqrt(1 - rho) * rng.standard_normal((n, p)) + np.sqrt(rho) * rng.standard_normal((n, 1))
    )


@cache
def _genes() -> Floats:
    X = np.load(GENES)["X"].astype(float)
    X = X[:, np.argsort(-X.var(axis=0))[:500]]
    return np.asarray((X - X.mean(axis=0)) / X.std(axis=0))


def genes(rng: Random) -> Floats:
    """The 500 of greatest variance, shuffled, so that any may be the true ones."""
    return rng.permutation(_genes(), axis=1)


def normal(rng: Random, X: Floats, eta: Floats) -> dict[str, Any]:
    return {"y": eta + rng.standard_normal(len(eta))}


def unequal(rng: Random, X: Floats, eta: Floats) -> dict[str, Any]:
    return {"y": eta + np.abs(X[:, 0]) * rng.standard_normal(len(eta)), "robust": True}


def heavy_tails(rng: Random, X: Floats, eta: Floats) -> dict[str, Any]:
    return {"y": eta + rng.standard_t(2, len(eta)), "loss": "huber"}


def logistic(rng: Random, X: Floats, eta: Floats) -> dict[str, Any]:
    return {"y": rng.logistic(size=len(eta)) < eta, "loss": "logistic"}


def poisson(rng: Random, X: Floats, eta: Floats) -> dict[str, Any]:
    return {"y": rng.poisson(np.exp(eta)), "loss": "poisson"}


def cox(rng: Random, X: Floats, eta: Floats) -> dict[str, Any]:
    """About 30% are censored."""
    death, last_seen = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
    return {"y": np.column_stack([np.minimum(death, last_seen), death < last_seen]), "loss": "cox"}


def cox_in_strata(rng: Random, X: Floats, eta: Floats) -> dict[str, Any]:
    """The strata follow the first column, and have hazards 2.7 times apart."""
    strata = np.digitize(X[:, 0] + rng.standard_normal(len(eta)), [-1, 0, 1])
    return cox(rng, X, eta + strata - 1.5) | {"strata": strata}


def cox_entering_late(rng: Random, X: Floats, eta: Floats) -> dict[str, Any]:
    start, given = rng.uniform(0, 1, len(eta)), cox(rng, X, eta)
    wait, event = given["y"].T
    return given | {"y": np.column_stack([start, start + wait, event])}


class Design(NamedTuple):
    columns: Callable[[Random], Floats]
    outcome: Callable[[Random, Floats, Floats], dict[str, Any]]
    n_true: int = 3  # the first columns
    largest: float = 2.0  # their coefficients are uniform from 0 to this

    def draw(self, rng: Random) -> tuple[dict[str, Any], Floats]:
        """The arguments of `infer`, and the true coefficients."""
        X = self.columns(rng)
        truth = np.zeros(X.shape[1])
        truth[: self.n_true] = rng.uniform(0, self.largest, self.n_true)
        return {"X": X, "n_threads": 1, **self.outcome(rng, X, X @ truth)}, truth


DESIGNS = {
    "100 x 500, neighbours at 0.9, 3 true": Design(neighbours(100, 500, 0.9), normal),
    "The same, 15 true": Design(neighbours(100, 500, 0.9), normal, 15),
    "100 x 500, all pairs at 0.8, 3 true": Design(all_pairs(100, 500, 0.8), normal),
    "The same, with 15 true": Design(all_pairs(100, 500, 0.8), normal, 15),
    "71 x 500 real genes": Design(genes, normal),
    "Unequal variances, robust, 100 x 500": Design(neighbours(100, 500, 0.9), unequal),
    "Huber, t(2) noise, 100 x 500": Design(neighbours(100, 500, 0.9), heavy_tails),
    "Logistic, 300 x 600": Design(neighbours(300, 600, 0.5), logistic, largest=1.5),
    "Poisson, 200 x 500": Design(neighbours(200, 500, 0.5), poisson, largest=0.6),
    "Cox, 200 x 500": Design(neighbours(200, 500, 0.5), cox, largest=1.0),
    "Cox, in four strata": Design(neighbours(200, 500, 0.5), cox_in_strata, largest=1.0),
    "Cox, with late entry": Design(neighbours(200, 500, 0.5), cox_entering_late, largest=1.0),
}
NOISE = {
    "100 x 200, neighbours at 0.9": Design(neighbours(100, 200, 0.9), normal, 0),
    "100 x 200, all pairs at 0.8": Design(all_pairs(100, 200, 0.8), normal, 0),
    "71 x 500 real genes": Design(genes, normal, 0),
    "Logistic, 100 x 200": Design(neighbours(100, 200, 0.5), logistic, 0),
    "Poisson, 100 x 200": Design(neighbours(100, 200, 0.5), poisson, 0),
    "Cox, 100 x 200": Design(neighbours(100, 200, 0.5), cox, 0),
}


def coverage(design: Design, replicates: int) -> Floats:
    """The shares of nonzero and of zero coefficients covered, then their mean lengths."""
    rows = []
    for seed in range(replicates):
        rng, n_true = np.random.default_rng(seed), design.n_true
        given, truth = design.draw(rng)
        zeros = n_true + rng.choice(len(truth) - n_true, N_ZEROS, replace=False)
        features = np.concatenate([np.arange(n_true), zeros])
        found = lassors.infer(features=features, method="debiased", **given)
        covers = (found.lower <= truth[features]) & (truth[features] <= found.upper)
        parts = (np.split(values, [n_true]) for values in (covers, found.upper - found.lower))
        rows.append([part.mean() for pair in parts for part in pair])
    return np.asarray(np.mean(rows, axis=0))


def false_findings(design: Design, replicates: int) -> Floats:
    """The share of runs in which Holm's p-values find anything at 5%; the mean number of features
    that stability selection finds; and its bound."""
    rows = []
    for seed in range(replicates):
        given, _ = design.draw(np.random.default_rng(seed))
        found = lassors.infer(method="debiased", **given)
        stable = lassors.stability_selection(pairs=25, random_state=seed, **given)
        rows.append([(found.p_adjusted < 0.05).any(), len(stable.selected), stable.false_positives])
    return np.asarray(np.mean(rows, axis=0))


def _rows(
    designs: dict[str, Design],
    measure: Callable[[Design, int], Floats],
    replicates: int,
    formats: list[str],
) -> list[list[str]]:
    rows = []
    for name, design in designs.items():
        if design.columns is genes and not GENES.exists():
            rows.append([name, *["no data"] * len(formats)])
        else:
            rows.append([name, *map(format, measure(design, replicates), formats)])
    return rows


def main(replicates: int = 200) -> None:
    print_table(
        f"Debiased 95% intervals ({replicates} replicates)",
        ["Design", "Nonzero covered", "Zero covered", "Nonzero length", "Zero length"],
        _rows(DESIGNS, coverage, replicates, [".1%", ".1%", ".2f", ".2f"]),
    )
    print_table(
        f"Pure noise ({replicates} replicates)",
        ["Design", "Runs with a finding by Holm", "Stable features a run", "Their bound"],
        _rows(NOISE, false_findings, replicates, [".1%", ".2f", ".2f"]),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
