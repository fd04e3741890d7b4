"""Times the same call on scikit-learn's class and on ours, each at its defaults.

    python benches/estimators.py [WORD ...]

Accuracy is not made equal, so each row also has both scores on the training rows. Where R's glmnet
is found, as in `race.py`, a second table has `fit_cv` against `cv.glmnet`.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import r_glmnet
import samples
from judge import Problem
from lanes import SETTLE_SECONDS
from peers import R_GLMNET, version, versions
from problems import everyday, simulate
from sklearn import linear_model

import lassors

ENOUGH_SECONDS = 3.0  # a pair of calls is not repeated beyond this: noise is then a small share
PREDICTIONS = 200  # in one timing, as one alone is too short for the clock
PREDICTOR_ROWS = 1000  # to train on, where only prediction is timed: its cost is the same
FOLDS = 10  # the default of cv.glmnet

Timer = Callable[[], float]  # makes a call, and gives its seconds


@dataclass(frozen=True)
class Call:
    estimator: str
    sample: Callable[[], samples.Sample]
    options: dict[str, Any] = field(default_factory=dict)
    predicts: bool = False  # time `predict_proba` of one row, and not `fit`

    def __str__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"`{self.estimator}({options})" + (
            ".predict_proba`, one row" if self.predicts else "`"
        )


# scikit-learn 1.8 replaced `penalty` by `l1_ratio`.
L1 = {"penalty": "l1"} if linear_model.LogisticRegression().l1_ratio is None else {"l1_ratio": 1}
CALLS = [
    Call("LassoCV", lambda: samples.genes("scheetz")),
    Call("LassoCV", lambda: samples.numbers(20_000, 300)),
    Call("ElasticNetCV", lambda: samples.genes("riboflavin")),
    Call("Lasso", lambda: samples.targets(1000, 120, 800)),
    Call("LogisticRegression", samples.two_topics),
    Call("LogisticRegression", samples.two_topics, {"C": 1000}),
    Call("LogisticRegression", samples.two_topics, {"C": 10, **L1, "solver": "liblinear"}),
    Call("LogisticRegression", samples.two_topics, {"C": 100, **L1, "solver": "liblinear"}),
    Call("LogisticRegression", samples.topics),
    Call("LogisticRegression", lambda: samples.embeddings(25_000, 512, 2)),
    Call("LogisticRegression", lambda: samples.embeddings(8000, 384, 50)),
    Call("LogisticRegressionCV", samples.reviews),
    Call("LogisticRegression", samples.topics, predicts=True),
]
SEARCHES: dict[str, Callable[[], Problem]] = {
    "squared, 250 x 7,000": lambda: everyday(simulate(250, 7000, 0.5, 25, 1)),
    "logistic, 5,000 x 120": lambda: everyday(simulate(5000, 120, 0.5, 25, 2), "logistic"),
}


def clock(work: Callable[[], object], count: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(count):
        work()
    return (time.perf_counter() - start) / count


def take_turns(ours: Timer, theirs: Timer, repeats: int) -> str:
    """The cells for the two median times and their ratio."""

    def settled(timer: Timer) -> float:
        time.sleep(SETTLE_SECONDS)
        return timer()

    times: list[tuple[float, float]] = []
    while len(times) < repeats and np.sum(times) < ENOUGH_SECONDS:
        times.append((settled(ours), settled(theirs)))
    medians = 1e3 * np.median(times, axis=0)
    cells = [f"{ms:,.0f} ms" if ms >= 10 else f"{ms:.2g} ms" for ms in medians]
    return " | ".join([*cells, f"{medians[1] / medians[0]:.1f}x"])


def compare_classes(call: Call, repeats: int) -> str:
    sample = call.sample()
    X, y = sample.X, sample.y
    models = [getattr(home, call.estimator)(**call.options) for home in (lassors, linear_model)]
    if call.predicts:
        X, y = X[:PREDICTOR_ROWS], y[:PREDICTOR_ROWS]
        works = [partial(model.fit(X, y).predict_proba, X[:1]) for model in models]
    else:
        works = [partial(model.fit, X, y) for model in models]
    timers = [partial(clock, work, PREDICTIONS if call.predicts else 1) for work in works]
    cells = take_turns(*timers, repeats)
    scores = " / ".join(f"{model.score(X, y):.3f}" for model in models)
    return f"| {call} | {sample} | {cells} | {scores} |"


def compare_searches(problem: Problem, glmnet: r_glmnet.Glmnet, repeats: int) -> str:
    """On the same folds and alphas. Each also fits the path on all rows."""
    problem = replace(problem, alphas=problem.fit().alphas)
    folds = np.random.default_rng(0).permutation(len(problem.y)) % FOLDS
    search = partial(lassors.fit_cv, problem.X, problem.y, cv=folds, **problem.options)
    glmnet.load(problem)
    cells = take_turns(partial(clock, search), partial(glmnet.cross_validate, folds), repeats)
    return f"{cells} | {search().best.alpha:.3g} / {glmnet.chosen_alpha():.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="run the calls that have one of these, or fit_cv")
    parser.add_argument("--repeats", type=int, default=3, help="the most runs of a quick call")
    options = parser.parse_args()

    def is_wanted(call: str) -> bool:
        return not options.words or any(word in call for word in options.words)

    warnings.simplefilter("ignore")  # scikit-learn's defaults often stop at `max_iter`
    print(versions([name for name in ("scikit-learn", R_GLMNET) if version(name)]))
    if calls := [call for call in CALLS if is_wanted(str(call))]:
        print("\n| Call | Data | lassors | scikit-learn | Ratio | Training scores |")
        print("|---|---|--:|--:|--:|--:|")
        for call in calls:
            print(compare_classes(call, options.repeats), flush=True)
    if is_wanted("fit_cv") and version(R_GLMNET):
        print(f"\n| {FOLDS} folds | `fit_cv` | `cv.glmnet` | Ratio | Chosen alphas |")
        print("|---|--:|--:|--:|--:|")
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(r_glmnet.Glmnet(Path(folder))) as glmnet,
        ):
            for name, make in SEARCHES.items():
                print(
                    f"| {name} | {compare_searches(make(), glmnet, options.repeats)} |", flush=True
                )


if __name__ == "__main__":
    main()
