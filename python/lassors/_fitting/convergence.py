"""What a user is told when a fit is not certified, or has no finite optimum."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

import numpy as np

from lassors._checks.warn import warn
from lassors._fitting.paths import has_minimizer, is_separated
from lassors._fitting.runaway import restricted, runs_away

if TYPE_CHECKING:
    from lassors._fitting.drift import Drift
    from lassors._fitting.problem import Problem
    from lassors._fitting.settings import Settings
    from lassors._lassors import _Path


class ConvergenceWarning(UserWarning):
    """A fit missed its tolerance, or has no minimizer. The message says what to change."""

    __module__ = "lassors"


_SEVERAL = "several columns together"
# A warning names no more columns than this.
_MOST_NAMED = 5

_category: ContextVar[type[Warning]] = ContextVar("category", default=ConvergenceWarning)


@contextmanager
def warn_as(category: type[Warning]) -> Iterator[None]:
    """Makes the fits of this thread warn with another class, as the estimators need."""
    token = _category.set(category)
    try:
        yield
    finally:
        _category.reset(token)


def report(problem: Problem, paths: list[_Path], *, automatic_grid: bool) -> None:
    """Warns about the path on all rows and those of the folds, at most once for each cause."""
    if message := _no_minimizer(problem, paths[0], automatic_grid):
        warn(message, _category.get())
    report_misses(problem.settings, paths)


def report_misses(settings: Settings, paths: list[_Path]) -> None:
    """Warns once if any fit missed its tolerance, and once if any refit did."""
    if message := _short_refits(paths):
        warn(message, _category.get())
    for path in paths:
        if False in path["converged"].tolist():
            if settings.is_exact:
                warn(_not_converged(paths, path, settings), _category.get())
            return


def report_drift(problem: Problem, drift: Drift | None) -> None:
    """Warns about the folds in which unpenalized coefficients run away."""
    if drift is None:
        return
    names = [_name(problem, j) for j in drift.columns[:_MOST_NAMED]]
    if len(drift.columns) > _MOST_NAMED:
        names.append(f"{len(drift.columns) - _MOST_NAMED} more")
    rows = f"{drift.n_rows} test row{'s' * (drift.n_rows > 1)}"
    outcome = (
        f"The errors leave out {rows} whose loss would be arbitrary at every alpha"
        if drift.is_left_out
        else f"The loss of {rows} is arbitrary at every alpha, and so is the choice"
    )
    warn(
        f"In {drift.n_folds} of the folds the objective has no minimizer, as unpenalized "
        f"coefficients run away, chiefly on {', '.join(names)}. {outcome}. To mend it, give such "
        "columns a penalty_factor over 0, or merge rare levels.",
        _category.get(),
    )


def _name(problem: Problem, column: int) -> str:
    names = problem.design.names
    return f"column {column}" if names is None else f"column '{names[column]}'"


def _no_minimizer(problem: Problem, path: _Path, automatic_grid: bool) -> str | None:
    """About the first fit whose coefficients nothing holds back, or next to nothing."""
    settings, cause = problem.settings, problem.loss.runaway_cause
    is_bounded = has_minimizer(problem, path).tolist()
    if False in is_bounded:
        i = is_bounded.index(False)
        alpha, j = path["alphas"][i], path["runaway"][i]
        is_alone = j >= 0 and runs_away(restricted(problem, np.array([j])))
        column = None if j < 0 else _name(problem, j) if is_alone else _SEVERAL
        if is_alone and j in problem.unpenalized:
            advice = "give that column a penalty_factor over 0, or drop it"
        elif j in problem.unpenalized and runs_away(restricted(problem, problem.unpenalized)):
            advice = "give the unpenalized columns a penalty_factor over 0, or drop some"
        elif alpha == 0:
            advice = "raise alpha"
        else:
            advice = "raise alpha, or add a ridge term with l1_ratio < 1"
        return (
            f"{cause(column)}. At alpha={alpha:.3g} the objective has no minimizer, and the "
            f"size of the coefficients is arbitrary: {advice}."
        )
    # An automatic grid that ends at saturation has done its job.
    if problem.loss.separated and not (automatic_grid and settings.penalty.is_l1):
        separated = path["alphas"][is_separated(problem, path)]
        if len(separated):
            return (
                f"{cause(None)}, at alpha={separated[0]:.3g}. Only the penalty holds the "
                "coefficients back: raise alpha."
            )
    return None


def _short_refits(paths: list[_Path]) -> str | None:
    short = [path["alphas"][path["short_refit"]] for path in paths if path["short_refit"].any()]
    if not short:
        return None
    count = sum(map(len, short))
    subject = "An unpenalized refit" if count == 1 else f"{count} unpenalized refits"
    return (
        f"{subject} for relax did not converge, first at alpha={short[0][0]:.3g}, so the relaxed "
        "coefficients there are approximate. To mend it, loosen tol, raise alpha or drop columns "
        "that nearly repeat others."
    )


def _not_converged(paths: list[_Path], example: _Path, settings: Settings) -> str:
    missed = sum(int((~path["converged"]).sum()) for path in paths)
    total = sum(len(path["alphas"]) for path in paths)
    i = int(np.argmin(example["converged"]))
    subject = "The fit" if total == 1 else f"{missed} of {total} fits"
    if len(paths) > 1:
        subject += ", the folds' included,"
    gap, n_iter = example["gap"][i], example["n_iter"][i]
    certificate = ("" if np.isnan(gap) else f"gap={gap:.3g}, ") + f"kkt={example['kkt'][i]:.3g}"
    if example["stalled"][i]:
        cause = " Rounding error left no further progress, so more iterations would not help."
        advice = ["loosen tol", "raise alpha", "drop columns that nearly repeat others"]
    else:
        cause, advice = "", ["raise max_iter", "loosen tol"]
    if settings.solver is not None:
        advice.append("use solver='auto'")
    if not settings.standardize:
        advice.append("put the columns on one scale")
    return (
        f"{subject} did not converge to tol={settings.tol:g}: at alpha={example['alphas'][i]:.3g}, "
        f"{certificate} after {n_iter} iteration{'s' * int(n_iter != 1)}.{cause} "
        f"To mend it, {', '.join(advice[:-1])} or {advice[-1]}."
    )
