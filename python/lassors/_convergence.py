"""What a user is told when a fit is not certified, or has no finite optimum."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from lassors._lassors import _Path
    from lassors._settings import Settings
    from lassors._types import Floats

SATURATED = 0.999


class ConvergenceWarning(UserWarning):
    """A fit missed its tolerance, or the classes are separable. The message says what to change."""

    __module__ = "lassors"


_category: ContextVar[type[Warning]] = ContextVar("category", default=ConvergenceWarning)


@contextmanager
def warn_as(category: type[Warning]) -> Iterator[None]:
    """Makes the fits of this thread warn with another class, as the estimators need."""
    token = _category.set(category)
    try:
        yield
    finally:
        _category.reset(token)


def deviance_ratio(path: _Path) -> Floats:
    """0 where the null model leaves nothing to explain."""
    null_loss = path["null_loss"]
    return 1 - path["loss"] / null_loss if null_loss > 0 else np.zeros_like(path["loss"])


def report(paths: list[_Path], settings: Settings, *, automatic_grid: bool) -> None:
    """Warns about the path on all rows and those of the folds, at most once for each cause."""
    # An automatic grid that ends at saturation has done its job, if every fit has a minimizer.
    if settings.loss == "logistic" and not (automatic_grid and settings.penalty == "l1"):
        separated = paths[0]["alphas"][deviance_ratio(paths[0]) > SATURATED]
        if len(separated):
            _warn(_separable(separated[0], settings))
    for path in paths:
        if False in path["converged"].tolist():
            if getattr(settings.solver, "_exact", True):
                _warn(_not_converged(paths, path, settings))
            return


def _separable(alpha: float, settings: Settings) -> str:
    if settings.penalty == "l1" or settings.l1_ratio < 1:
        advice = "Only the penalty holds the coefficients back: raise alpha"
    else:
        advice = (
            f"{settings.penalty.upper()} then has no minimizer, and the size of the coefficients "
            "is arbitrary: raise alpha, or add a ridge term with l1_ratio < 1"
        )
    return f"The classes are separable, or nearly so, at alpha={alpha:.3g}. {advice}."


def _not_converged(paths: list[_Path], example: _Path, settings: Settings) -> str:
    missed = sum(int((~path["converged"]).sum()) for path in paths)
    total = sum(len(path["alphas"]) for path in paths)
    i = int(np.argmin(example["converged"]))
    subject = "The fit" if total == 1 else f"{missed} of {total} fits"
    if len(paths) > 1:
        subject += ", the folds' included,"
    gap, n_iter = example["gap"][i], example["n_iter"][i]
    certificate = ("" if np.isnan(gap) else f"gap={gap:.3g}, ") + f"kkt={example['kkt'][i]:.3g}"
    advice = ["raise max_iter", "loosen tol"]
    if settings.solver is not None:
        advice.append("use solver='auto'")
    if not settings.standardize:
        advice.append("put the columns on one scale")
    return (
        f"{subject} did not converge to tol={settings.tol:g}: at alpha={example['alphas'][i]:.3g}, "
        f"{certificate} after {n_iter} iteration{'s' * int(n_iter != 1)}. "
        f"To mend it, {', '.join(advice[:-1])} or {advice[-1]}."
    )


def _warn(message: str) -> None:
    """Warns at the first line outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lassors."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, _category.get(), stacklevel=level)
