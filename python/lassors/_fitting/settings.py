"""The options that the three functions share, checked once and carried as one value."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from lassors._checks import resources
from lassors._checks.bounds import Bounds, check_bounds
from lassors._checks.scalars import choice, count, flag, real, to_float
from lassors._fitting.columns import spread_bounds
from lassors._losses import LOSSES, check_loss
from lassors._losses.cox import TIES
from lassors._losses.tweedie import check_power
from lassors._matrices.design import Design

PenaltyName: TypeAlias = Literal["l1", "mcp", "scad"]
PENALTIES = get_args(PenaltyName)

# The default of gamma, and the value that it must exceed.
_GAMMA = {"l1": (0.0, 0.0), "mcp": (3.0, 1.0), "scad": (3.7, 2.0)}

# A larger `n_threads` is cut to this, or to the cores where there are more.
_MOST_THREADS = 64


class Settings(NamedTuple):
    """What the core reads. `huber_delta` is 0 until it is given or taken from the data.

    MCP and SCAD with an infinite `gamma` are the Lasso, so `penalty` is then `"l1"`.
    """

    loss: str
    huber_delta: float
    tweedie_power: float
    ties: str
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
    joint: bool  # counts only with several outputs
    within_ratio: float
    bounds: Bounds | None  # they include `positive`, and are None where it says all
    relax: float
    named_penalty: str  # as the user wrote it

    @property
    def is_exact(self) -> bool:
        """Whether the solver aims at the solution of the problem that was asked."""
        return bool(getattr(self.solver, "_exact", True))


def check_settings(design: Design, given: Mapping[str, Any]) -> Settings:
    """From the arguments of one of the three functions, by name."""
    loss = check_loss(given["loss"])
    named_penalty = choice("penalty", given["penalty"], PENALTIES)
    gamma = _gamma(named_penalty, given["gamma"])
    penalty = "l1" if gamma == math.inf else named_penalty
    l1_ratio = real("l1_ratio", given["l1_ratio"], 0.0, 1.0)
    limits = None if given["bounds"] is None else spread_bounds(given["bounds"], design)
    bounds, positive = check_bounds(
        limits, flag("positive", given["positive"]), design.shape[1], design.names
    )
    standardize = given["standardize"]
    standardize = named_penalty != "l1" if standardize is None else flag("standardize", standardize)
    if standardize and not design.has_columns:
        raise ValueError(
            "a LinearOperator cannot be standardized, as its columns are not at hand: pass "
            "standardize=False (under MCP and SCAD the default is True)"
        )
    joint, within_ratio = given["joint"], real("within_ratio", given["within_ratio"], 0.0, 1.0)
    if within_ratio and penalty != "l1":
        raise ValueError(f"within_ratio needs penalty='l1'; got penalty={penalty!r}")
    huber_delta, max_iter = given["huber_delta"], given["max_iter"]
    settings = Settings(
        loss,
        0.0 if huber_delta is None else real("huber_delta", huber_delta, strict=True),
        check_power(given["tweedie_power"]),
        choice("ties", given["ties"], TIES),
        penalty,
        gamma,
        l1_ratio,
        flag("fit_intercept", given["fit_intercept"]) and LOSSES[loss].has_intercept,
        standardize,
        positive,
        None,
        real("tol", given["tol"]),
        None if max_iter is None else count("max_iter", max_iter),
        check_threads(given["n_threads"]),
        _budget(given["memory_budget"]),
        LOSSES[loss].is_joint if joint is None else flag("joint", joint),
        within_ratio,
        bounds,
        _relax(given["relax"]),
        named_penalty,
    )
    return with_solver(settings, design, given)


def with_solver(
    settings: Settings, design: Design, given: Mapping[str, Any], n_outputs: int = 1
) -> Settings:
    """Checks that the solver covers the problem. Only y tells whether it has several outputs."""
    solver = given["solver"]
    if isinstance(solver, str) and solver == "auto" and design.has_columns:
        return settings
    from lassors.solvers import _resolve

    extras = {
        "bounds other than (0, inf)": settings.bounds is not None,
        "feature_groups": given["feature_groups"] is not None,
        "several responses": n_outputs > 1,
    }
    resolved = _resolve(
        solver,
        loss=settings.loss,
        penalty=settings.penalty,
        l1_ratio=settings.l1_ratio,
        positive=settings.positive,
        matrix_kind=design.kind,
        extras=[name for name, is_asked in extras.items() if is_asked],
    )
    return settings._replace(solver=resolved)


def check_gammas(penalty: object, value: object) -> Sequence[float | None]:
    """The values that a search tries, in decreasing order."""
    name = choice("penalty", penalty, PENALTIES)
    if not _is_list(value):
        return [None if value is None else _gamma(name, value)]
    if name == "l1":
        raise ValueError("a list for gamma needs penalty='mcp' or 'scad'; got penalty='l1'")
    gammas = {_gamma(name, one) for one in np.asarray(value, dtype=object)}
    if not gammas:
        raise ValueError("gamma is empty; give a number, or a list of them")
    return sorted(gammas, reverse=True)


def default_gamma(penalty: str) -> float:
    return _GAMMA[penalty][0]


def _gamma(penalty: str, value: object) -> float:
    default, least = _GAMMA[penalty]
    if value is None:
        return default
    _refuse_list("gamma", value)
    gamma = to_float("gamma", value)
    if not gamma > least:
        raise ValueError(f"gamma must be over {least:g}, or np.inf for the Lasso; got {gamma!r}")
    return gamma


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0  # type: ignore[arg-type]


def _refuse_list(name: str, value: object) -> None:
    if _is_list(value):
        raise TypeError(f"{name} must be one number here; only cross-validation takes a list")


def _relax(relax: object) -> float:
    _refuse_list("relax", relax)
    if relax is True or relax is False:
        raise TypeError(
            f"relax must be a number from 0 to 1, where 1 is the full refit; got {relax}"
        )
    return real("relax", relax, 0.0, 1.0)


def check_threads(n_threads: int | None) -> int:
    if n_threads is None:
        return resources.default_threads()
    return min(count("n_threads", n_threads), max(_MOST_THREADS, resources.usable_cores()))


def _budget(memory_budget: int | None) -> int:
    if memory_budget is None:
        return resources.usable_memory() // 4
    # People write 2e9.
    return count("memory_budget", int(real("memory_budget", memory_budget)), 0)
