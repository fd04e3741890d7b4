"""Races lassors, at its defaults, against the peers that are installed, at equal accuracy.

Each peer gets the loosest tolerance at which it is accurate enough. The fastest peer and lassors
then take turns, and each one's median counts. R's glmnet takes part if the Rscript that
LASSORS_RSCRIPT names, or else the one on PATH, has it.
"""

import argparse
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from judge import Problem
from lanes import Lane, LaneError
from peers import PEERS, version, versions
from problems import PROBLEMS
from trials import TOO_SLOW, Trial, best_objectives, qualify

LONGEST_RUN = 600.0  # seconds, for a solver that is known to finish
MARGIN = 1.2  # a peer is cut short at this multiple of the best time, which allows for noise


@dataclass
class Result:
    own: float = np.nan  # seconds; NaN if lassors missed the accuracy target
    rival: str | None = None
    theirs: float = np.nan
    trials: dict[str, Trial] = field(default_factory=dict)

    def cells(self) -> str:
        if np.isnan(self.own):
            return "missed the accuracy target | | |"
        if self.rival is None:
            return f"{self.own * 1e3:,.1f} ms | none | |"
        times = f"{self.own * 1e3:,.1f} ms | {self.rival} | {self.theirs * 1e3:,.0f} ms"
        return f"{times} | {self.theirs / self.own:.1f}x"


def fastest(
    lanes: list[Lane], best: np.ndarray, patience: float
) -> tuple[Lane | None, dict[str, Trial]]:
    """The winner's lane, which alone stays open, and every peer's trial."""
    trials, rival, record = {}, None, np.inf
    for lane in lanes:  # none may still be starting while another is timed
        try:
            lane.wait()
        except LaneError as error:
            trials[lane.name] = Trial(np.nan, np.nan, f"failed, {error}")
    for lane in (lane for lane in lanes if lane.is_ready):
        trial = trials[lane.name] = qualify(lane, best, min(MARGIN * record, patience), record)
        if not trial.failure and trial.seconds < record:
            rival, lane, record = lane, rival, trial.seconds
        if lane is not None:
            lane.close()
    return rival, trials


def race(problem: Problem, peers: list[str], repeats: int, patience: float) -> Result:
    with ExitStack() as stack:
        ours = stack.enter_context(Lane("lassors", problem))
        ours.run(None, LONGEST_RUN, settle=False)
        report = ours.report()
        posed = replace(problem, alphas=report.alphas)
        # The peers start side by side, and while the untimed reference is fitted.
        lanes = [stack.enter_context(Lane(n, posed)) for n in peers if PEERS[n].covers(posed)]
        best = best_objectives(problem, report, LONGEST_RUN)
        if not (report.converged.all() and ours.shortfall(best) <= 1):
            return Result()
        rival, trials = fastest(lanes, best, patience)
        if rival is None:
            return Result(ours.run(None, LONGEST_RUN), trials=trials)
        times = [
            (ours.run(None, LONGEST_RUN), rival.run(trials[rival.name].tol, LONGEST_RUN))
            for _ in range(repeats)
        ]
    own, theirs = np.median(times, axis=0)
    return Result(own, rival.name, theirs, trials)


def draw(ratios: dict[str, float], file: Path) -> None:
    """On a log scale, where the weakest ratios can be read beside the strongest."""
    from matplotlib.figure import Figure

    names = sorted(ratios, key=ratios.__getitem__)
    values = np.array([ratios[name] for name in names])
    figure = Figure(figsize=(8, 0.8 + 0.26 * len(names)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(names, values - 1, left=1, color=np.where(values < 1, "C3", "C0"))
    axes.bar_label(bars, [f"{value:.1f}x" for value in values], padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xscale("log")
    ticks = [step * 10.0**power for power in range(-2, 4) for step in (1, 2, 5)]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.set_xlim(1 if values.min() >= 1 else values.min() / 1.6, 1.5 * max(values.max(), 1))
    axes.set_ylim(-0.7, len(names) - 0.3)
    axes.set_xlabel("Times faster than the fastest peer, at equal accuracy")
    axes.spines[["top", "right"]].set_visible(False)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=100)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the problems whose names have one of these")
    parser.add_argument("--skip", nargs="*", default=[], help="but not those with one of these")
    parser.add_argument(
        "--without", nargs="+", default=[], choices=list(PEERS), help="leave these out"
    )
    parser.add_argument("--only", nargs="+", choices=list(PEERS), help="the peers to race")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--patience", type=float, default=20, help="seconds for a run of a peer")
    parser.add_argument("--chart", type=Path, default=Path("out/race.png"))
    parser.add_argument("--trials", action="store_true", help="log each peer's trial to stderr")
    return parser.parse_args()


def main() -> None:
    options = parse()
    wanted = [
        name for name in PEERS if name in (options.only or PEERS) and name not in options.without
    ]
    peers = [name for name in wanted if version(name)]
    print(versions(peers))
    if missing := [name for name in wanted if name not in peers]:
        print(f"Not installed: {', '.join(missing)}.")
    print("\n| Problem | lassors | Fastest peer | Its time | Ratio |\n|---|--:|---|--:|--:|")
    results, notes, started = {}, [], time.perf_counter()
    for name, make in PROBLEMS.items():
        is_wanted = not options.words or any(word in name for word in options.words)
        if not is_wanted or any(word in name for word in options.skip):
            continue
        result = results[name] = race(make(), peers, options.repeats, options.patience)
        print(f"| {name} | {result.cells()} |", flush=True)
        for peer, trial in result.trials.items():
            if trial.failure not in ("", TOO_SLOW):
                notes.append(f"- {name}: {peer}: {trial.failure}")
            if options.trials:
                outcome = f"{trial.failure or 'passed'} at {trial.tol:g}, {trial.seconds:.3f} s"
                print(f"{name}: {peer} {outcome}", file=sys.stderr)
    if notes:
        print("", *notes, sep="\n")
    if ratios := {name: one.theirs / one.own for name, one in results.items() if one.rival}:
        mean = np.exp(np.mean(np.log(list(ratios.values()))))
        print(f"\nGeometric mean {mean:.1f}x. The race took {time.perf_counter() - started:.0f} s.")
        draw(ratios, options.chart)
    raise SystemExit(any(np.isnan(one.own) for one in results.values()))


if __name__ == "__main__":
    main()
