"""Draws a problem and a neighbour with one more option, and compares what they cost.

    python benches/cliffs.py [--pairs 40] [--seed 0] [--option NAME ...]

Each line has the neighbour's time and counted reads over the problem's, beside the ratio that the
option's arithmetic explains. Times are CPU seconds on one thread. Reads are exact, and the same on
any machine. A pair's number is its seed: `--seed N --pairs 1`, with the same options, repeats it.
"""

import argparse
import logging
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from problems import one_hot, simulate, word_counts

import lassors

LOSSES = ("squared", "logistic", "poisson", "cox")
RESPONSES, FOLDS = 8, 5
# A pair is marked once its time is this many times what its option explains, and can be felt.
CLIFF, FELT_SECONDS = 3.0, 0.05


class Drawn(NamedTuple):
    name: str
    X: Any
    y: np.ndarray
    loss: str
    rng: np.random.Generator


class Option(NamedTuple):
    explained: float
    arguments: Callable[[Drawn], dict[str, Any]]
    losses: tuple[str, ...] = LOSSES
    function: Callable[..., Any] = lassors.fit_path


class Cost(NamedTuple):
    seconds: float
    reads: int
    converged: bool


def signal(X: Any, rng: np.random.Generator) -> np.ndarray:
    """Of 15 early columns, which in text are the common words. It has variance 1."""
    values = X[:, rng.choice(40, 15, replace=False)] @ rng.standard_normal(15)
    return (values - values.mean()) / values.std()


def responses(drawn: Drawn) -> np.ndarray:
    others = [draw_y(drawn.X, "squared", drawn.rng) for _ in range(RESPONSES - 1)]
    return np.column_stack([drawn.y, *others])


def classes(drawn: Drawn) -> np.ndarray:
    return np.argmax([draw_y(drawn.X, "squared", drawn.rng) for _ in range(4)], axis=0)


def columns(drawn: Drawn) -> np.ndarray:
    return np.arange(drawn.X.shape[1])


OPTIONS = {
    "weights": Option(1, lambda d: {"sample_weight": d.rng.gamma(4, size=len(d.y))}),
    "standardize": Option(1, lambda d: {"standardize": True}),
    "unpenalized": Option(1, lambda d: {"penalty_factor": columns(d) >= 3}),
    "positive": Option(1, lambda d: {"positive": True}),
    "bounds": Option(1, lambda d: {"bounds": (-0.1, 0.1)}),
    "elastic-net": Option(2, lambda d: {"l1_ratio": 0.5}),
    "groups": Option(2, lambda d: {"feature_groups": columns(d) // 4}),
    "relax": Option(2, lambda d: {"relax": 1}),
    "huber": Option(5, lambda d: {"loss": "huber"}, ("squared",)),
    "classes": Option(4, lambda d: {"y": classes(d), "loss": "multinomial"}, ("logistic",)),
    "joint": Option(RESPONSES, lambda d: {"y": responses(d)}, ("squared",)),
    "separate": Option(RESPONSES, lambda d: {"y": responses(d), "joint": False}, ("squared",)),
    "folds": Option(FOLDS + 1, lambda d: {"cv": FOLDS}, function=lassors.fit_cv),
    "patience": Option(FOLDS + 1, lambda d: {"cv": FOLDS, "patience": 5}, function=lassors.fit_cv),
}


def draw_x(rng: np.random.Generator) -> tuple[str, Any]:
    def near(size: int) -> int:
        return round(size * 2 ** rng.uniform(-0.5, 0.5))

    kind, seed = rng.choice(["wide", "square", "tall", "words", "levels"]), int(rng.integers(1000))
    if kind == "words":
        return kind, word_counts(near(1000), near(4000), 40, seed)[0]
    if kind == "levels":
        return kind, one_hot(near(10_000), [near(10), near(30), near(150)], rng)
    n, p = {"wide": (200, 4000), "square": (800, 300), "tall": (10_000, 70)}[kind]
    return kind, simulate(near(n), near(p), rng.uniform(0, 0.9), 1, seed)[0]


def draw_y(X: Any, loss: str, rng: np.random.Generator) -> np.ndarray:
    eta = signal(X, rng)
    if loss == "logistic":
        return eta + rng.logistic(size=len(eta)) > 0
    if loss == "poisson":
        return rng.poisson(np.exp(np.clip(eta, -4, 4) / 2))
    if loss == "cox":
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, len(eta))
        return np.column_stack([np.minimum(event, censoring), event < censoring])
    return eta + rng.standard_normal(len(eta))


class Reads(logging.Handler):
    total = 0

    def emit(self, record: Any) -> None:
        self.total += record.work["reads"]


def cost(function: Callable[..., Any], drawn: Drawn, arguments: dict[str, Any]) -> Cost:
    given = {"y": drawn.y, "loss": drawn.loss, "n_threads": 1, "progress": False} | arguments
    logger, reads = logging.getLogger("lassors.work"), Reads()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(reads)
    start = time.process_time()
    result = function(drawn.X, **given)
    seconds = time.process_time() - start
    logger.removeHandler(reads)
    return Cost(seconds, reads.total, bool(getattr(result, "path", result).converged.all()))


def compare(number: int, names: list[str]) -> bool:
    """Prints one pair, and says whether it is a cliff."""
    rng = np.random.default_rng(number)
    kind, X = draw_x(rng)
    option = OPTIONS[name := rng.choice(names)]
    loss = str(rng.choice(option.losses))
    drawn = Drawn(f"{kind} {X.shape[0]} x {X.shape[1]}", X, draw_y(X, loss, rng), loss, rng)
    plain = min(cost(lassors.fit_path, drawn, {}) for _ in range(2))
    varied = cost(option.function, drawn, option.arguments(drawn))
    is_slow = varied.seconds > max(CLIFF * option.explained * plain.seconds, FELT_SECONDS)
    remark = "  cliff" * is_slow + "  unconverged" * (not varied.converged)
    print(
        f"{number:>5} {drawn.name:<22}{loss:<10}{name:<13}{1e3 * plain.seconds:8.1f}"
        f"{varied.seconds / plain.seconds:8.1f}{varied.reads / max(plain.reads, 1):8.1f}"
        f"{option.explained:11g}{remark}",
        flush=True,
    )
    return bool(remark)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--pairs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0, help="the number of the first pair")
    parser.add_argument("--option", nargs="+", choices=OPTIONS, default=list(OPTIONS))
    given = parser.parse_args()
    warnings.simplefilter("ignore", lassors.ConvergenceWarning)
    print(f"{'pair':>5} {'X':<22}{'loss':<10}{'option':<13}      ms    time   reads  explained")
    numbers = range(given.seed, given.seed + given.pairs)
    print(f"{sum(compare(number, given.option) for number in numbers)} of {given.pairs} are marked")


if __name__ == "__main__":
    main()
