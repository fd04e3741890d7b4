"""Races lassors, at its defaults, against the peers that are installed, at equal accuracy.

Each peer gets the loosest tolerance at which it is accurate enough. The fastest peer and lassors
then take turns, and each one's median counts. Every solver has a process of its own, as some pin
theirs to one core.
"""

import argparse
import multiprocessing
import time
import warnings
from contextlib import closing
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from peers import INSTALLED, run_lassors
from problems import PROBLEMS, Problem

PATIENCE = 60.0  # seconds for one run of a peer


def answer_requests(name: str, problem: Problem, best: np.ndarray, line: Connection) -> None:
    warnings.simplefilter("ignore")
    run = run_lassors if name == "lassors" else INSTALLED[name].run
    # Imports and compilation happen on a corner of the problem, off the clock.
    corner = problem.X[:60, :50]
    corner = np.asfortranarray(corner) if isinstance(corner, np.ndarray) else corner
    run(replace(problem, X=corner, y=np.arange(60.0) % 2), 1e-4)
    line.send(None)
    while True:
        tol, judge = line.recv()
        start = time.perf_counter()
        answer = run(problem, tol)
        line.send(time.perf_counter() - start)
        line.send(not judge or problem.shortfall(*answer(), best) <= 1)


class Lane:
    """One solver in its own process."""

    def __init__(self, name: str, problem: Problem, best: np.ndarray) -> None:
        self.name, self.tol = name, 0.0
        self.line, far_end = multiprocessing.Pipe()
        arguments = name, problem, best, far_end
        self.process = multiprocessing.Process(target=answer_requests, args=arguments, daemon=True)
        self.process.start()
        far_end.close()
        self.line.recv()

    def run(self, limit: float = 10 * PATIENCE, judge: bool = False) -> tuple[float, bool]:
        """Seconds, and whether the answer is accurate enough."""
        self.line.send((self.tol, judge))
        if not self.line.poll(limit):
            raise TimeoutError
        return self.line.recv(), self.line.recv()

    def qualify(self, limit: float) -> float:
        """Seconds at the loosest tolerance that passes, or infinity."""
        try:
            for tol in INSTALLED[self.name].tolerances:
                self.tol = tol
                seconds, accurate = self.run(limit, judge=True)
                if accurate:
                    return seconds
        except (TimeoutError, EOFError):
            pass
        return np.inf

    def close(self) -> None:
        self.process.kill()
        self.process.join()


def lower_bounds(problem: Problem) -> np.ndarray:
    """The optimum at each alpha is at least a certified objective less its gap."""
    import lassors

    path = lassors.fit_path(
        problem.X, problem.y, alphas=problem.alphas, loss=problem.loss, tol=1e-10
    )
    return path.objective - path.gap


def race(problem: Problem, peers: list[str], repeats: int) -> tuple[float, str, float]:
    """Our seconds, the fastest peer, and its seconds."""
    best = lower_bounds(problem)
    rival, record = None, PATIENCE
    for name in (name for name in peers if INSTALLED[name].covers(problem)):
        lane = Lane(name, problem, best)
        seconds = lane.qualify(1.2 * record)
        if seconds < record:
            (rival, lane), record = (lane, rival), seconds
        if lane is not None:
            lane.close()
    with closing(Lane("lassors", problem, best)) as ours:
        if not ours.run(judge=True)[1]:
            raise SystemExit("lassors missed the accuracy target")
        if rival is None:
            return ours.run()[0], "none", np.nan
        with closing(rival):
            times = []
            for _ in range(repeats):
                theirs = rival.run()[0]
                time.sleep(0.3)  # BLAS and OpenMP threads spin for a while after a run
                times.append((ours.run()[0], theirs))
    own, theirs = np.median(times, axis=0)
    return own, rival.name, theirs


def draw(ratios: dict[str, float], file: Path) -> None:
    from matplotlib.figure import Figure

    names = sorted(ratios, key=ratios.__getitem__)
    figure = Figure(figsize=(7.5, 0.8 + 0.3 * len(names)), layout="constrained")
    axes = figure.subplots()
    axes.bar_label(axes.barh(names, [ratios[name] for name in names]), fmt="%.1fx", padding=3)
    axes.set_xlabel("Times faster than the fastest peer, at equal accuracy")
    axes.spines[["top", "right"]].set_visible(False)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the problems whose names have one of these")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--chart", type=Path, default=Path("out/race.png"))
    parser.add_argument("--without", nargs="*", default=[], help="peers to leave out")
    options = parser.parse_args()
    peers = [name for name in INSTALLED if name not in options.without]
    multiprocessing.set_start_method("spawn")
    print(f"Peers: {', '.join(peers)}\n")
    print("| Problem | lassors | Fastest peer | Its time | Ratio |\n|---|--:|---|--:|--:|")
    ratios = {}
    for name, make in PROBLEMS.items():
        if not options.words or any(word in name for word in options.words):
            own, rival, theirs = race(make(), peers, options.repeats)
            cells = f"{own * 1e3:,.1f} ms | {rival} | {theirs * 1e3:,.0f} ms | {theirs / own:.1f}x"
            print(f"| {name} | {cells} |", flush=True)
            if rival != "none":
                ratios[name] = theirs / own
    if ratios:
        print(f"\nGeometric mean {np.exp(np.mean(np.log(list(ratios.values())))):.1f}x")
        draw(ratios, options.chart)


if __name__ == "__main__":
    main()
