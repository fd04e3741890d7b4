"""The options that the three functions share, checked once and carried as one value."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lassors._checks import resources
from lassors._checks.bounds import Bounds, check_bounds
from lassors._checks.scalars import count, flag, real, refuse_list
from lassors._fitting.columns import spread_bounds
from lassors._losses.base import Loss
from lassors._matrices.design import Design
from lassors._penalties import Penalty, check_penalty

# A larger `n_threads` is cut to this, or to the cores where there are more.
_MOST_THREADS = 64


class Settings(NamedTuple):
    """The penalty, and the options that belong neither to it nor to the loss."""

    penalty: Penalty
    fit_intercept: bool
    standardize: bool
    positive: bool
    solver: object | None
    tol: float
    max_iter: int | None
    n_threads: int
    memory_budget: int
    joint: bool  # counts only with several outputs
    bounds: Bounds | None  # they include `positive`, and are None where it says all
    relax: float

    @property
    def is_exact(self) -> bool:
        """Whether the solver aims at the solution of the problem that was asked."""
        return bool(getattr(self.solver, "_exact", True))


def check_settings(design: Design, loss: Loss, given: Mapping[str, Any]) -> Settings:
    """From the arguments of one of the three functions, by name."""
    penalty = check_penalty(given)
    limits = None if given["bounds"] is None else spread_bounds(given["bounds"], design)
    bounds, positive = check_bounds(
        limits, flag("positive", given["positive"]), design.shape[1], design.names
    )
    standardize = given["standardize"]
    standardize = penalty.standardizes if standardize is None else flag("standardize", standardize)
    if standardize and not design.has_columns:
        raise ValueError(
            "a LinearOperator cannot be standardized, as its columns are not at hand: pass "
            "standardize=False (under MCP and SCAD the default is True)"
        )
    joint, max_iter = given["joint"], given["max_iter"]
    settings = Settings(
        penalty,
        flag("fit_intercept", given["fit_intercept"]) and loss.has_intercept,
        standardize,
        positive,
        None,
        real("tol", given["tol"]),
        None if max_iter is None else count("max_iter", max_iter),
        check_threads(given["n_threads"]),
        _budget(given["memory_budget"]),
        loss.is_joint if joint is None else flag("joint", joint),
        bounds,
        _relax(given["relax"]),
    )
    return with_solver(settings, design, loss, given)


def with_solver(
    settings: Settings, design: Design, loss: Loss, given: Mapping[str, Any], n_outputs: int = 1
) -> Settings:
    """Checks that the solver covers the problem. Only y tells whether it has several outputs."""
    solver = given["solver"]
    if isinstance(solver, str) and solver == "auto" and design.has_columns:
        return settings
    from lassors.solvers import _resolve

    extras = {
        "bounds other than (0, inf)": settings.bounds is not None,
        "feature_groups": given["feature_groups"] is not None,
        "overlapping_groups": given.get("overlapping_groups") is not None,
        "several responses": n_outputs > 1,
    }
    resolved = _resolve(
        solver,
        loss=loss,
        penalty=settings.penalty,
        matrix_kind=design.kind,
        extras=[name for name, is_asked in extras.items() if is_asked],
    )
    return settings._replace(solver=resolved)


def _relax(relax: object) -> float:
    refuse_list("relax", relax)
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
