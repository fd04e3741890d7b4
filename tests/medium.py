"""Seeded problems of 200 to 20,000 rows and 50 to 5,000 columns, over every option.

The property tests' problems are mostly too small to leave the factored route.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal, sparse

from block_oracles import MODELS, block_case, draw_y, offset_for
from oracles import AMOUNTS, SURVIVAL_FORMS, case_of, draw_bounds, in_form

ALL_MODELS = (*MODELS, *AMOUNTS, *MODELS[-2:])  # those of K outputs have the most options
MOST_ENTRIES = 2_000_000  # of X, which the oracles hold densely


def shared_factor(rng, n, p):
    return rng.normal(size=(n, p)) + rng.uniform(0, 2) * rng.normal(size=(n, 1))


def neighbours(rng, n, p):
    rho = rng.uniform(0.2, 0.95)
    X = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(n, p)), axis=1)
    return (X + rng.normal(size=p)) * 10 ** rng.uniform(-0.5, 0.5, p)


def genotypes(rng, n, p):
    return 1.0 * rng.binomial(2, rng.uniform(0.05, 0.5, p), (n, p))


def words(rng, n, p):
    shares = 1 / np.arange(10, p + 10)
    return 1.0 * rng.multinomial(30, shares / shares.sum(), n)


def levels(rng, n, p):
    counts = (5, p // 4, p - p // 4 - 5)
    return (
        np.hstack([rng.integers(count, size=(n, 1)) == np.arange(count) for count in counts]) * 1.0
    )


DESIGNS = (shared_factor, shared_factor, neighbours, genotypes, words, levels)


class Medium(NamedTuple):
    case: object
    X: object  # as it is passed
    eps: float  # how far down the path goes
    relax: float
    name: str


def draw(seed, models=ALL_MODELS):
    rng = np.random.default_rng([seed, 3])
    model, design = models[seed % len(models)], rng.choice(DESIGNS)
    n, p = MOST_ENTRIES, MOST_ENTRIES
    while n * p > MOST_ENTRIES:
        n, p = (int(least * 100 ** rng.random()) for least in (200, 50))
    X = design(rng, n, p)
    eta = X[:, rng.choice(p, 15, replace=False)] @ rng.normal(size=(15, rng.integers(3, 6)))
    y = draw_y(rng, model, (eta - eta.mean(axis=0)) / np.maximum(eta.std(axis=0), 1e-3))

    def sometimes(value, otherwise=None, chance=0.3):
        return value if rng.random() < chance else otherwise

    penalty = sometimes(str(rng.choice(["mcp", "scad"])), "l1", 0.2)
    # A rare column that is unpenalized, or under MCP or SCAD alone, may leave no minimizer.
    has_minimizer = model in ("squared", "huber", "responses", "gamma", "own_robust")
    is_common = (X != 0).sum(axis=0) >= 150
    factors = rng.choice([0.5, 1, 1, 1, 2, np.inf], p)
    factors[np.flatnonzero(is_common | has_minimizer)[:2]] = 0
    l1_ratio = sometimes(rng.choice([0.0, 0.1, 0.5]), 1.0, 0.35)
    options = {
        "penalty": penalty,
        "l1_ratio": l1_ratio if penalty == "l1" or has_minimizer else min(l1_ratio, 0.8),
        "fit_intercept": sometimes(False, True, 0.15) and model != "cox",
        "standardize": sometimes(True, False, 0.5),
        "sample_weight": sometimes(rng.choice([0, 0.3, 1, 1, 1, 4], n)),
        "penalty_factor": sometimes(factors),
        "positive": sometimes(True, False, 0.1),
    }
    groups = sometimes(rng.permutation(p) // rng.integers(2, 9), chance=0.35)
    is_bounded, joint = rng.random() < 0.35, model in MODELS[-2:] and rng.random() < 0.4
    if groups is None and model not in MODELS[-2:]:
        case = case_of(X, y, model, **options)
    else:
        is_alone = np.arange(p) % 2 == 0
        if is_bounded and groups is not None:  # only a block of one coefficient takes finite bounds
            groups = np.where(is_alone, p + np.arange(p), groups)
        within_ratio = sometimes(0.5, 0.0) if penalty == "l1" else 0.0
        blocks = {"feature_groups": groups, "joint": joint, "within_ratio": within_ratio}
        case = block_case(X, y, model, **blocks, **options)
    if is_bounded and not joint:
        lower, upper = draw_bounds(rng, X, rng.choice([0.01, 0.05]))
        if groups is not None:
            lower, upper = np.where(is_alone, lower, -np.inf), np.where(is_alone, upper, np.inf)
        case = case.but(bounds=(lower, upper))
    if rng.random() < 0.25:
        case = case.but(offset=offset_for(case, seed))
    if model == "cox":
        case = in_form(case, rng.choice(list(SURVIVAL_FORMS)), seed)
    store = (
        sparse.csc_array if design in (words, levels) else rng.choice([np.array, np.asfortranarray])
    )
    eps = 1e-3 if n > 10 * p else 0.05
    name = f"{model} on {design.__name__}, {n} x {p}"
    return Medium(case, store(X), eps, sometimes(0.5, 0.0, 0.1), name)
