"""Finds the best objectives, and the loosest tolerance at which a peer comes near enough."""

from dataclasses import dataclass, replace

import numpy as np
from judge import Problem
from lanes import Lane, LaneError, Report
from peers import PEERS

REFERENCE_TOL = 1e-9  # a thousandth of the accuracy that is asked for
TOO_SLOW = "cut short"
# What one step of tolerance is taken to gain at most. A step is tenfold, and an objective's error
# goes with the tolerance or with its square.
MOST_GAIN = 100.0


@dataclass(frozen=True)
class Trial:
    """A peer's loosest tolerance that passes, and its time there."""

    tol: float
    seconds: float
    failure: str = ""  # why none passed; `seconds` is then the least that it would need


def qualify(lane: Lane, best: np.ndarray, limit: float, to_beat: float = np.inf) -> Trial:
    """Goes down the peer's tolerances, with `limit` seconds for each run.

    It leaps over those that the last error rules out, and goes back to them if the leap passes.
    It gives up once a run that is not yet accurate takes longer than `to_beat`.
    """
    tolerances = PEERS[lane.name].tolerances
    passed, failed, place, seconds = None, -1, 0, 0.0
    while failed < place < len(tolerances):
        tol = tolerances[place]
        try:
            seconds = lane.run(tol, limit)
            shortfall = lane.shortfall(best)
        except TimeoutError:
            return Trial(tol, limit, TOO_SLOW)
        except LaneError as error:
            return Trial(tol, seconds, f"failed, {error}")
        if shortfall <= 1:
            passed, place = Trial(tol, seconds), place - 1
        elif passed:
            break
        elif seconds > to_beat:
            return Trial(tol, seconds, TOO_SLOW)
        else:
            steps = np.log(shortfall) / np.log(MOST_GAIN) if np.isfinite(shortfall) else 1
            failed, place = place, min(place + int(np.ceil(steps)), len(tolerances) - 1)
    return passed or Trial(tol, seconds, "never accurate")


def best_objectives(problem: Problem, ours: Report, limit: float) -> np.ndarray:
    """The objectives of a far tighter fit, or those of `ours` where that takes too long."""
    if problem.gamma is not None:
        return ours.objectives
    with Lane("lassors", replace(problem, alphas=ours.alphas)) as lane:
        try:
            lane.run(REFERENCE_TOL, limit, settle=False)
        except TimeoutError:
            return ours.objectives
        return np.minimum(lane.report().objectives, ours.objectives)
