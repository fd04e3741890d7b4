"""Runs each solver in a process of its own, as some pin theirs to one core, crash or hang."""

import multiprocessing
import os
import signal
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self

import numpy as np
import r_glmnet
from judge import Problem
from peers import PEERS, R_GLMNET
from scipy import sparse

START_SECONDS = 120.0  # for imports, and for the peers that compile on their first call
SETTLE_SECONDS = 0.15  # BLAS and OpenMP threads spin for about this long after a run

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


def miniature(problem: Problem) -> Problem:
    """A small problem of the same kind, on which imports and compilation happen off the clock."""
    rows, rng = np.arange(60.0), np.random.default_rng(0)
    X = np.asfortranarray(rng.standard_normal((len(rows), 20 * problem.group_size)))
    X = sparse.csc_matrix(X) if sparse.issparse(problem.X) else X
    y = rows % (3 if problem.loss == "multinomial" else 2) + (problem.loss == "gamma")
    if problem.y.ndim == 2:  # times and events, which also serve as two responses
        y = np.column_stack([1 + rows / len(rows), y])
    alphas = np.array([0.05] if problem.is_single else [0.2, 0.1, 0.05])
    return replace(problem, X=X, y=y, weights=None, alphas=alphas)


class Peer:
    """The far end of a peer's lane."""

    child: int | None = None  # the id of a process that must end with the lane

    def __init__(self, name: str, problem: Problem, _folder: Path) -> None:
        self.name, self.problem = name, problem
        self.solve(miniature(problem), 1e-4)

    def solve(self, problem: Problem, tol: float | None) -> Any:
        return PEERS[self.name].run(problem, tol)

    def clear(self) -> None:
        self.result = None

    def run(self, tol: float | None) -> float:
        start = time.perf_counter()
        self.result = self.solve(self.problem, tol)
        return time.perf_counter() - start

    def shortfall(self, best: np.ndarray) -> float:
        return self.problem.shortfall(*self.result(), best)


class InR(Peer):
    """The far end of the lane of R's glmnet, which keeps its own time."""

    def __init__(self, _name: str, problem: Problem, folder: Path) -> None:
        self.problem, self.glmnet = problem, r_glmnet.Glmnet(folder)
        self.child, self.result = self.glmnet.process.pid, self.glmnet.answer
        self.glmnet.load(miniature(problem))
        self.glmnet.fit(1e-4)
        self.glmnet.load(problem)

    def clear(self) -> None:
        self.glmnet.clear()

    def run(self, tol: float | None) -> float:
        return self.glmnet.fit(tol)


class Own(Peer):
    """The far end of the lane of lassors. `tol=None` is its default."""

    def solve(self, problem: Problem, tol: float | None) -> Any:
        return problem.fit() if tol is None else problem.fit(tol=tol)

    def answer(self) -> tuple[Problem, np.ndarray, np.ndarray]:
        fit, problem = self.result, self.problem
        if problem.alphas is None:
            problem = replace(problem, alphas=fit.alphas)
        coef = fit.coef.reshape(-1, *problem.coef_shape)
        return problem, coef, np.reshape(fit.intercept, coef.shape[:-1])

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
            coef.reshape(len(coef), -1, coef.shape[-1]).any(axis=1).sum(axis=0),
        )


def serve(name: str, problem: Problem, folder: Path, line: Connection) -> None:
    warnings.simplefilter("ignore")
    try:
        solver = {"lassors": Own, R_GLMNET: InR}.get(name, Peer)(name, problem, folder)
        line.send(solver.child)
        while True:
            method, arguments = line.recv()
            line.send(getattr(solver, method)(*arguments))
    except Exception as error:
        line.send(LaneError(f"{type(error).__name__}: {error}"))


class Lane:
    """One solver on one problem. After a `TimeoutError` or a `LaneError` it can only be closed."""

    def __init__(self, name: str, problem: Problem) -> None:
        self.name, self.is_ready, self.child = name, False, None
        self.folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.line, far_end = CONTEXT.Pipe()
        arguments = name, problem, Path(self.folder.name), far_end
        self.process = CONTEXT.Process(target=serve, args=arguments, daemon=True)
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

    def wait(self) -> None:
        """Returns once the solver has started and is idle."""
        if not self.is_ready:
            try:
                self.child = self.receive(START_SECONDS)
            except TimeoutError:
                raise LaneError("it did not start") from None
            self.is_ready = True

    def run(self, tol: float | None, limit: float, *, settle: bool = True) -> float:
        """Seconds for one whole call. Raises `TimeoutError` after `limit` seconds."""
        self.wait()
        idle_since = time.perf_counter()
        self.ask("clear")
        if settle:
            time.sleep(max(0, idle_since + SETTLE_SECONDS - time.perf_counter()))
        return self.ask("run", tol, limit=limit)

    def shortfall(self, best: np.ndarray) -> float:
        """The last run's worst error, as a multiple of what is allowed."""
        return self.ask("shortfall", best)

    def report(self) -> Report:
        return self.ask("report")

    def close(self) -> None:
        # Left alone, R would finish a fit that was cut short while the next solver is timed.
        if self.child is not None and self.process.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self.child, signal.SIGTERM)
        self.process.kill()
        self.process.join()
        self.line.close()
        self.folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
