"""Runs each solver in a process of its own, as some pin theirs to one core, crash or hang."""

import multiprocessing
import time
import warnings
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from typing import Any, Self

import numpy as np
from judge import Problem
from peers import INSTALLED
from scipy import sparse

START_SECONDS = 120.0  # for imports, and for the peers that compile on their first call
SETTLE_SECONDS = 0.15  # BLAS and OpenMP threads spin for about this long after a run
REFERENCE_TOL = 1e-9  # a thousandth of the accuracy that is asked for

if "forkserver" in multiprocessing.get_all_start_methods():
    CONTEXT: Any = multiprocessing.get_context("forkserver")
    # Imported once for all lanes. Not adelie, which would pin them all to one core.
    CONTEXT.set_forkserver_preload(["lassors", "sklearn.linear_model", "scipy.signal", "glmnet"])
else:
    CONTEXT = multiprocessing.get_context("spawn")


class LaneError(Exception):
    """The solver raised an error, or its process died."""


@dataclass(frozen=True)
class Report:
    """What lassors found, at each alpha."""

    alphas: np.ndarray
    converged: np.ndarray
    claimed: np.ndarray  # the objective that it gave
    objectives: np.ndarray  # the same, recomputed in NumPy
    times_active: np.ndarray  # for each column, the alphas at which it is nonzero


class Peer:
    """The far end of a peer's lane."""

    def __init__(self, name: str, problem: Problem) -> None:
        self.name, self.problem = name, problem
        # Imports and compilation happen on a small problem of the same kind, off the clock.
        X = np.asfortranarray(np.random.default_rng(0).standard_normal((60, 20)))
        X = sparse.csc_matrix(X) if sparse.issparse(problem.X) else X
        alphas = np.array([0.05] if problem.is_single else [0.2, 0.1, 0.05])
        y = np.arange(60.0) % 2 + (problem.loss == "gamma")
        self.solve(replace(problem, X=X, y=y, weights=None, alphas=alphas), 1e-4)

    def solve(self, problem: Problem, tol: float | None) -> Any:
        return INSTALLED[self.name].run(problem, tol)

    def run(self, tol: float | None) -> float:
        self.result = None
        start = time.perf_counter()
        self.result = self.solve(self.problem, tol)
        return time.perf_counter() - start

    def shortfall(self, best: np.ndarray) -> float:
        return self.problem.shortfall(*self.result(), best)


class Own(Peer):
    """The far end of the lane of lassors. `tol=None` is its default."""

    def solve(self, problem: Problem, tol: float | None) -> Any:
        return problem.fit() if tol is None else problem.fit(tol=tol)

    def answer(self) -> tuple[Problem, np.ndarray, np.ndarray]:
        fit, problem = self.result, self.problem
        if problem.alphas is None:
            problem = replace(problem, alphas=fit.alphas)
        return problem, np.atleast_2d(fit.coef), np.atleast_1d(fit.intercept)

    def shortfall(self, best: np.ndarray) -> float:
        problem, coef, intercept = self.answer()
        return problem.shortfall(coef, intercept, best)

    def report(self) -> Report:
        problem, coef, intercept = self.answer()
        return Report(
            problem.alphas,
            np.atleast_1d(self.result.converged),
            np.atleast_1d(self.result.objective),
            problem.objectives(coef, intercept),
            np.count_nonzero(coef, axis=0),
        )


def serve(name: str, problem: Problem, line: Connection) -> None:
    warnings.simplefilter("ignore")
    try:
        solver = (Own if name == "lassors" else Peer)(name, problem)
        line.send(None)
        while True:
            method, arguments = line.recv()
            line.send(getattr(solver, method)(*arguments))
    except Exception as error:
        line.send(LaneError(f"{type(error).__name__}: {error}"))


class Lane:
    """One solver on one problem. After a `TimeoutError` or a `LaneError` it can only be closed."""

    def __init__(self, name: str, problem: Problem) -> None:
        self.name, self.is_ready = name, False
        self.line, far_end = CONTEXT.Pipe()
        self.process = CONTEXT.Process(target=serve, args=(name, problem, far_end), daemon=True)
        self.process.start()
        far_end.close()

    def receive(self, limit: float | None) -> Any:
        if not self.line.poll(limit):
            raise TimeoutError
        try:
            reply = self.line.recv()
        except (EOFError, ConnectionError):
            raise LaneError("its process died") from None
        if isinstance(reply, LaneError):
            raise reply
        return reply

    def ask(self, method: str, *arguments: object, limit: float | None = None) -> Any:
        try:
            self.line.send((method, arguments))
        except ConnectionError:
            raise LaneError("its process died") from None
        return self.receive(limit)

    def run(self, tol: float | None, limit: float, *, settle: bool = True) -> float:
        """Seconds for one whole call. Raises `TimeoutError` after `limit` seconds."""
        if not self.is_ready:
            try:
                self.receive(START_SECONDS)
            except TimeoutError:
                raise LaneError("it did not start") from None
            self.is_ready = True
        time.sleep(SETTLE_SECONDS if settle else 0)
        return self.ask("run", tol, limit=limit)

    def shortfall(self, best: np.ndarray) -> float:
        """The last run's worst error, as a multiple of what is allowed."""
        return self.ask("shortfall", best)

    def report(self) -> Report:
        return self.ask("report")

    def close(self) -> None:
        self.process.kill()
        self.process.join()
        self.line.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass(frozen=True)
class Trial:
    """A peer's loosest tolerance that passes, and its time there."""

    tol: float
    seconds: float
    failure: str = ""  # why none passed; `seconds` is then the least that it would need


TOO_SLOW = "cut short"


def qualify(lane: Lane, best: np.ndarray, limit: float) -> Trial:
    """Goes down the peer's tolerances, with `limit` seconds for each run."""
    seconds = 0.0
    for tol in INSTALLED[lane.name].tolerances:
        try:
            seconds = lane.run(tol, limit)
            if lane.shortfall(best) <= 1:
                return Trial(tol, seconds)
        except TimeoutError:
            return Trial(tol, limit, TOO_SLOW)
        except LaneError as error:
            return Trial(tol, seconds, f"failed, {error}")
    return Trial(tol, seconds, "never accurate")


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
