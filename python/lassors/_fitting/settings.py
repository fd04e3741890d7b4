"""The options that the three functions share, checked once and carried as one value."""

from typing import NamedTuple

from lassors._checks import resources
from lassors._checks.scalars import choice, count, flag, real
from lassors._checks.types import MatrixKind
from lassors._losses import LOSSES

PENALTIES = ("l1", "mcp", "scad")

# The default of gamma, and the value that it must exceed.
_GAMMA = {"l1": (0.0, 0.0), "mcp": (3.0, 1.0), "scad": (3.7, 2.0)}

# A larger `n_threads` is cut to this, or to the cores where there are more.
_MOST_THREADS = 64


class Settings(NamedTuple):
    """What the core reads. `huber_delta` is 0 until it is given or taken from the data."""

    loss: str
    huber_delta: float
    penalty: str
    gamma: float
    l1_ratio: float
    fit_intercept: bool
    standardize: bool
    positive: bool
    solver: object | None
    tol: float
    max_iter: int | None
    n_threads: int
    memory_budget: int

    @property
    def is_exact(self) -> bool:
        """Whether the solver aims at the solution of the problem that was asked."""
        return bool(getattr(self.solver, "_exact", True))


def check_settings(
    matrix_kind: MatrixKind,
    *,
    loss: str,
    huber_delta: float | None,
    penalty: str,
    gamma: float | None,
    l1_ratio: float,
    fit_intercept: bool,
    standardize: bool | None,
    positive: bool,
    solver: object,
    tol: float,
    max_iter: int | None,
    n_threads: int | None,
    memory_budget: int | None,
) -> Settings:
    loss = choice("loss", loss, LOSSES)
    penalty = choice("penalty", penalty, PENALTIES)
    l1_ratio = real("l1_ratio", l1_ratio, 0.0, 1.0)
    positive = flag("positive", positive)
    standardize = penalty != "l1" if standardize is None else flag("standardize", standardize)
    if standardize and matrix_kind == "operator":
        raise ValueError(
            "a LinearOperator cannot be standardized, as its columns are not at hand: pass "
            "standardize=False (under MCP and SCAD the default is True)"
        )
    if isinstance(solver, str) and solver == "auto" and matrix_kind != "operator":
        solver = None
    else:
        from lassors.solvers import _resolve

        solver = _resolve(
            solver,
            loss=loss,
            penalty=penalty,
            l1_ratio=l1_ratio,
            positive=positive,
            matrix_kind=matrix_kind,
        )
    default_gamma, least_gamma = _GAMMA[penalty]
    return Settings(
        loss,
        0.0 if huber_delta is None else real("huber_delta", huber_delta, strict=True),
        penalty,
        default_gamma if gamma is None else real("gamma", gamma, least_gamma, strict=True),
        l1_ratio,
        flag("fit_intercept", fit_intercept),
        standardize,
        positive,
        solver,
        real("tol", tol),
        None if max_iter is None else count("max_iter", max_iter),
        _threads(n_threads),
        _budget(memory_budget),
    )


def _threads(n_threads: int | None) -> int:
    if n_threads is None:
        return resources.default_threads()
    return min(count("n_threads", n_threads), max(_MOST_THREADS, resources.usable_cores()))


def _budget(memory_budget: int | None) -> int:
    if memory_budget is None:
        return resources.usable_memory() // 4
    # People write 2e9.
    return count("memory_budget", int(real("memory_budget", memory_budget)), 0)
