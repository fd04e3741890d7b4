"""Races lassors, at its defaults, against the peers that are installed, at equal accuracy.

Each peer gets the loosest tolerance at which it is accurate enough. The fastest peer and lassors
then take turns, and each one's median counts.
"""

import argparse
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from judge import Problem
from lanes import TOO_SLOW, Lane, best_objectives, qualify
from peers import INSTALLED
from problems import PROBLEMS

LONGEST_RUN = 600.0  # seconds, for a solver that is known to finish
MARGIN = 1.2  # a peer is cut short at this multiple of the best time, which allows for noise


def race(
    problem: Problem, peers: list[str], repeats: int, patience: float
) -> tuple[float, str, float]:
    """Our seconds, the fastest peer, and its seconds."""
    with ExitStack() as lanes:
        ours = lanes.enter_context(Lane("lassors", problem))
        ours.run(None, LONGEST_RUN, settle=False)
        report = ours.report()
        best = best_objectives(problem, report, LONGEST_RUN)
        if not (report.converged.all() and ours.shortfall(best) <= 1):
            raise SystemExit("lassors missed the accuracy target")
        problem = replace(problem, alphas=report.alphas)
        rival, record = None, None
        for name in (name for name in peers if INSTALLED[name].covers(problem)):
            lane = lanes.enter_context(Lane(name, problem))
            trial = qualify(lane, best, MARGIN * record.seconds if record else patience)
            if trial.failure not in ("", TOO_SLOW):
                print(f"<!-- {name}: {trial.failure} -->")
            if not trial.failure and (record is None or trial.seconds < record.seconds):
                rival, lane, record = lane, rival, trial
            if lane is not None:
                lane.close()
        if rival is None:
            return ours.run(None, LONGEST_RUN), "none", np.nan
        times = [
            (ours.run(None, LONGEST_RUN), rival.run(record.tol, LONGEST_RUN))
            for _ in range(repeats)
        ]
    own, theirs = np.median(times, axis=0)
    return own, rival.name, theirs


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run the problems whose names have one of these")
    parser.add_argument("--skip", nargs="*", default=[], help="but not those with one of these")
    parser.add_argument("--without", nargs="*", default=[], help="peers to leave out")
    parser.add_argument("--only", nargs="+", choices=list(INSTALLED), help="the peers to race")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--patience", type=float, default=20, help="seconds for a run of a peer")
    parser.add_argument("--chart", type=Path, default=Path("out/race.png"))
    options = parser.parse_args()
    peers = [name for name in options.only or INSTALLED if name not in options.without]
    print(f"Peers: {', '.join(peers)}\n")
    print("| Problem | lassors | Fastest peer | Its time | Ratio |\n|---|--:|---|--:|--:|")
    ratios, started = {}, time.perf_counter()
    for name, make in PROBLEMS.items():
        is_wanted = not options.words or any(word in name for word in options.words)
        if is_wanted and not any(word in name for word in options.skip):
            own, rival, theirs = race(make(), peers, options.repeats, options.patience)
            cells = f"{own * 1e3:,.1f} ms | {rival} | {theirs * 1e3:,.0f} ms | {theirs / own:.1f}x"
            if rival == "none":
                cells = f"{own * 1e3:,.1f} ms | none | |"
            print(f"| {name} | {cells} |", flush=True)
            if rival != "none":
                ratios[name] = theirs / own
    if ratios:
        mean = np.exp(np.mean(np.log(list(ratios.values()))))
        print(f"\nGeometric mean {mean:.1f}x. The race took {time.perf_counter() - started:.0f} s.")
        draw(ratios, options.chart)


if __name__ == "__main__":
    main()
