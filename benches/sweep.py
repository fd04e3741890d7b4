"""Times lassors on problems drawn at random, to find the kinds on which it is weakest.

    python benches/sweep.py --first 100 --count 50 --cache out/sweep.json

A ratio is the other time over ours, so under 1 we are slower. The peer is python-glmnet's old
Fortran, or liblinear for its own kind of fit. It fits our alphas at the loosest tolerance that is
accurate enough.

Where no peer is installed, covers the model or reaches that accuracy, the other time is a floor
of reads and Gram products, which no solver is expected to reach.

To profile one problem: `sweep.draw(seed).fit()`.
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from draws import MAX_SECONDS, MAX_VALUES, draw
from judge import Problem
from lanes import Lane, LaneError, Report
from peers import FORTRAN_GLMNET, PEERS, version, versions
from scipy import sparse
from trials import TOO_SLOW, Trial, best_objectives, qualify

RIVALS = "liblinear", FORTRAN_GLMNET  # the first that covers a problem is its peer
REPEATS, REPEAT_SECONDS = 3, 0.5  # the least of so many runs counts, while they are this quick
LEAST_LIMIT = 0.2  # seconds that a peer always gets: to cut it shorter saves nothing
CALL_SECONDS = 1e-3  # added to the floor, or the smallest problems would always seem the worst
AGREEMENT = 0.01  # of the allowed error, between our objective and the recomputed one
WORST = 10


@dataclass
class Outcome:
    seed: int
    name: str
    seconds: float = np.nan
    against: str = "floor"
    theirs: float = np.nan
    is_bound: bool = False  # the peer needs at least `theirs`
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # in our own result

    @property
    def ratio(self) -> float:
        return self.theirs / self.seconds

    def __str__(self) -> str:
        if np.isnan(self.seconds):
            return f"{self.seed:>5}  FAULT: {'; '.join(self.faults)}  {self.name}"
        ratio = f"{'>' * self.is_bound}{self.ratio:.{3 if self.against == 'floor' else 2}f}x"
        notes = "; ".join(self.notes + [f"FAULT: {fault}" for fault in self.faults])
        return (
            f"{self.seed:>5}{ratio:>9}{1e3 * self.seconds:9.1f} ms  "
            f"{self.against:<{len(FORTRAN_GLMNET)}}"
            f"{1e3 * self.theirs:8.1f} ms  {self.name}  [{notes}]"
        )


def least_time(run: Callable[[], float], first: float) -> float:
    times = [first]
    while len(times) < REPEATS and sum(times) < REPEAT_SECONDS:
        times.append(run())
    return min(times)


def floor(problem: Problem, ours: Report) -> float:
    """One read of X, and the work on the columns that are ever nonzero.

    For dense X that is their Gram product, on the shorter side. For sparse X, and under any loss
    but the squared, it is a read of the nonzero ones at each alpha.
    """

    def seconds(call: Callable[[], object]) -> float:
        def run() -> float:
            start = time.perf_counter()
            call()
            return time.perf_counter() - start

        return least_time(run, run())

    X, transpose = problem.X, problem.X.T
    read = seconds(lambda: transpose @ problem.y)
    total = CALL_SECONDS + read
    if sparse.issparse(X):
        return total + read * (ours.times_active @ X.getnnz(axis=0)) / X.nnz
    active = X[:, ours.times_active > 0]
    active = active if active.shape[0] < active.shape[1] else active.T
    total += seconds(lambda: active @ active.T)
    return total + (problem.loss != "squared") * read * ours.times_active.mean()


class Cache:
    """Each problem's best objectives and its peer's trial, in a JSON file if there is one."""

    def __init__(self, file: Path | None) -> None:
        self.file = file
        self.entries = json.loads(file.read_text()) if file and file.exists() else {}

    def store(self, key: str, entry: dict[str, Any]) -> None:
        self.entries[key] = entry
        if self.file:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            draft = self.file.with_name(self.file.name + ".new")
            draft.write_text(json.dumps(self.entries))
            draft.replace(self.file)

    def find(self, key: str, alphas: np.ndarray, limit: float) -> dict[str, Any] | None:
        entry = self.entries.get(key)
        if entry is None or len(entry["alphas"]) != len(alphas):
            return None
        trial = Trial(**entry["trial"])
        # A peer that was cut short runs again if it would now get much longer.
        is_stale = trial.failure == TOO_SLOW and 2 * trial.seconds < limit
        return None if is_stale or not np.allclose(entry["alphas"], alphas, 1e-9, 0) else entry


def try_peer(name: str, problem: Problem, best: np.ndarray, limit: float) -> Trial:
    with Lane(name, problem) as lane:
        trial = qualify(lane, best, limit)
        if trial.failure:
            return trial
        try:
            seconds = least_time(lambda: lane.run(trial.tol, limit, settle=False), trial.seconds)
        except (TimeoutError, LaneError):
            return trial
        return replace(trial, seconds=seconds)


def check(problem: Problem, ours: Report) -> list[str]:
    faults = []
    if not ours.converged.all():
        faults.append(f"not converged at {np.sum(~ours.converged)} alphas")
    disagreement = problem.excess(abs(ours.objectives - ours.claimed), 0)
    if not disagreement <= AGREEMENT:
        faults.append(f"its objective is off by {disagreement:.2g} of the allowed error")
    return faults


def measure(outcome: Outcome, problem: Problem, cache: Cache, options: argparse.Namespace) -> None:
    with Lane("lassors", problem) as lane:
        first = lane.run(None, options.stall)
        outcome.seconds = least_time(lambda: lane.run(None, options.stall, settle=False), first)
        ours = lane.report()
    outcome.faults += check(problem, ours)
    outcome.notes.append(f"{len(ours.alphas)} alphas, {np.count_nonzero(ours.times_active)} used")
    peers = [name for name in RIVALS if version(name) and PEERS[name].covers(problem)]
    if peers and not options.no_peers:
        limit = min(options.patience, max(LEAST_LIMIT, options.enough * outcome.seconds))
        key = f"{outcome.seed}, {problem.name}, {peers[0]}"
        if entry := cache.find(key, ours.alphas, limit):
            best, trial = np.array(entry["best"]), Trial(**entry["trial"])
            outcome.notes.append("peer's time from the cache")
        else:
            best = best_objectives(problem, ours, options.patience)
            trial = try_peer(peers[0], replace(problem, alphas=ours.alphas), best, limit)
            cache.store(key, {"alphas": [*ours.alphas], "best": [*best], "trial": asdict(trial)})
        if not (excess := problem.excess(ours.objectives, best)) <= 1:
            outcome.faults.append(f"over the best objective by {excess:.2g} of the allowed error")
        outcome.notes.append(f"{peers[0]} {trial.failure or 'passed'} at tol {trial.tol:g}")
        if trial.failure in ("", TOO_SLOW):
            outcome.against, outcome.theirs = peers[0], trial.seconds
            outcome.is_bound = trial.failure == TOO_SLOW
            return
    outcome.theirs = floor(problem, ours)


def summarize(outcomes: list[Outcome]) -> None:
    timed = sorted((one for one in outcomes if one.ratio > 0), key=lambda one: one.ratio)
    groups = {
        "a peer": [one for one in timed if one.against != "floor"],
        "the floor": [one for one in timed if one.against == "floor"],
    }
    for title, group in groups.items():
        if group:
            print(f"\nThe worst of {len(group)} against {title}", *group[:WORST], sep="\n")
            bound = "at least " * any(one.is_bound for one in group)
            mean = np.exp(np.mean(np.log([one.ratio for one in group])))
            print(f"Geometric mean: {bound}{mean:.3g}x")
    print()
    for peer in RIVALS:
        if group := [one for one in timed if one.against == peer]:
            slower = [one.seed for one in group if one.ratio < 1 and not one.is_bound]
            print(f"Slower than {peer}: {len(slower)} of {len(group)}", slower or "")
            if unsettled := [one.seed for one in group if one.ratio < 1 and one.is_bound]:
                print(f"  Not settled, as both took longer than the patience: {unsettled}")
    faulty = [one for one in outcomes if one.faults]
    print(f"Faults of lassors: {len(faulty)} of {len(outcomes)}", *faulty, sep="\n")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--first", type=int, default=0, help="the first seed")
    add("--count", type=int, default=100, help="how many problems to run")
    add("--seeds", type=int, nargs="+", help="run these instead")
    add("--glmnet-only", action="store_true", help="pass over problems with another peer or none")
    add("--no-peers", action="store_true", help="time lassors against the floor only")
    add("--cache", type=Path, help="a file that keeps the peers' tolerances and times")
    add("--max-values", type=float, default=MAX_VALUES, help="the cap on stored values of X")
    add("--max-seconds", type=float, default=MAX_SECONDS, help="the cap on glmnet's foreseen time")
    add("--enough", type=float, default=10, help="cut a peer short at this many times our time")
    add("--patience", type=float, default=10, help="or at this many seconds for one run")
    add("--stall", type=float, default=30, help="seconds after which lassors has stalled")
    return parser.parse_args()


def main() -> None:
    options = parse()
    cache, outcomes = Cache(options.cache), []
    print(versions([name for name in RIVALS if version(name) and not options.no_peers]))
    print(f"{'seed':>5}{'ratio':>9}{'lassors':>12}  against")
    try:
        for seed in options.seeds or range(options.first, 2**63):
            if not options.seeds and len(outcomes) == options.count:
                break
            problem = draw(seed, options.max_values, options.max_seconds)
            first = next((name for name in RIVALS if PEERS[name].covers(problem)), None)
            if options.glmnet_only and first != FORTRAN_GLMNET:
                continue
            outcome = Outcome(seed, problem.name)
            try:
                measure(outcome, problem, cache, options)
            except TimeoutError:
                outcome.faults.append(f"stalled for {options.stall:g} s")
            except LaneError as error:
                outcome.faults.append(str(error))
            outcomes.append(outcome)
            print(outcome, flush=True)
    except KeyboardInterrupt:
        print("Interrupted")
    summarize(outcomes)
    raise SystemExit(any(one.faults for one in outcomes))


if __name__ == "__main__":
    main()
