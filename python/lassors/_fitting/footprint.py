"""The memory that a path's coefficients take, where that is known before it is solved.

A fit stores only its nonzeros. But no threshold acts under `l1_ratio=0` or on an unpenalized
column, so there every coefficient is stored.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from lassors._checks.resources import require_memory

if TYPE_CHECKING:
    from lassors._fitting.problem import Grid, Problem

# A value and its index, and a quarter more for the solvers at work: 19.5 on a wide ridge search.
_BYTES_A_NONZERO = 20


def require_room(problem: Problem, grid: Grid, relax: list[float], n_folds: int) -> None:
    """Refuses paths that cannot fit."""
    size = _n_dense(problem, grid) * problem.n_outputs
    n_paths = (1 + n_folds) * (1 + len(relax) * any(relax))
    is_ridge = problem.settings.penalty.is_ridge
    cause = "l1_ratio=0 sets none to 0" if is_ridge else "their penalty_factor is 0"
    require_memory(
        _BYTES_A_NONZERO * size * grid.length * n_paths,
        f"{_work(grid, n_folds)}, with {size:,} coefficients in each fit as {cause},",
        f"use {_less(n_folds)}, or an L1 penalty on the columns",
    )


@contextmanager
def naming_the_path(grid: Grid, n_folds: int) -> Iterator[None]:
    """Adds what was being solved to an error of running out of memory."""
    try:
        yield
    except MemoryError as error:
        if "memory_budget" in str(error):  # a limit of the user's, which comes with its own advice
            raise
        detail = f" ({error})" if str(error) else ""
        raise MemoryError(
            f"{_work(grid, n_folds)} ran out of memory{detail}. It holds the nonzero coefficients "
            f"of every fit: use {_less(n_folds)}, a larger l1_ratio, or max_features"
        ) from None


def _work(grid: Grid, n_folds: int) -> str:
    folds = f" on all rows and in {n_folds:,} folds" if n_folds else ""
    return f"a path of {grid.length:,} alphas{folds}"


def _less(n_folds: int) -> str:
    return "fewer alphas, folds or columns" if n_folds else "fewer alphas or columns"


def _n_dense(problem: Problem, grid: Grid) -> int:
    """About how many columns every fit uses. 0 where `max_features` ends such a path at once."""
    settings, factors = problem.settings, problem.penalty_factor
    if not settings.penalty.is_ridge and not len(problem.unpenalized):
        return 0
    shares = 1.0 * problem.is_allowed
    if not settings.penalty.is_ridge:
        shares *= factors == 0
    # About half of the coefficients that have a bound at 0 rest on it.
    if settings.bounds is not None:
        shares[(settings.bounds.lower == 0) | (settings.bounds.upper == 0)] /= 2
    elif settings.positive:
        shares /= 2
    for design, columns in problem.design.parts():
        if design.kind == "sparse":
            shares[columns[np.diff(design.data.indptr) == 0]] = 0
    count = int(shares.sum())
    return count if grid.max_features is None or count <= grid.max_features else 0
