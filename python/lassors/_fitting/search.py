"""From cross-validated errors to a choice, for `fit_cv` and the estimators."""

import math
from typing import NamedTuple

from lassors._checks.scalars import flag, shares
from lassors._fitting.convergence import report
from lassors._fitting.extension import extended
from lassors._fitting.paths import path_result
from lassors._fitting.problem import Grid
from lassors._fitting.validation import Choice, Curve, Validation
from lassors._results.cv import CVFit

# The defaults of `fit_cv`.
_N_ALPHAS = 100
_MAX_DEVIANCE_RATIO = 0.999
# Errors that differ by this share are tied: blends of one and the same fit differ by rounding.
_TIED = 1e-12


class _Entry(NamedTuple):
    validation: Validation
    curve: Curve
    choice: Choice

    @property
    def error(self) -> float:
        return float(self.choice.mean.min())


def check_relax(value: object) -> list[float]:
    """The values to try, in increasing order."""
    return sorted(set(shares("relax", value)))


def check_extend(extend: object, grid: Grid, *, is_default_eps: bool) -> bool:
    """Whether the grid may be extended. One that the user gave never is."""
    if extend is not None:
        return flag("extend", extend) and grid.is_automatic
    is_default = grid.is_automatic and grid.alphas == _N_ALPHAS and is_default_eps
    return is_default and grid.max_deviance_ratio == _MAX_DEVIANCE_RATIO


def search(candidates: list[Validation], grid: Grid, relax: list[float], extend: bool) -> CVFit:
    """The result of the candidate with the least error. Ties go to the earlier."""
    entries = [_best_blend(candidate, grid, relax, extend) for candidate in candidates]
    entries.sort(key=lambda entry: entry.error)
    validation, curve, choice = entries[0]
    paths = [path for entry in entries for path in entry.curve.paths]
    report(validation.problem, paths, automatic_grid=grid.is_automatic)
    path = path_result(validation.problem, curve.paths[0], grid)
    return CVFit(
        path=path,
        scores=curve.scores,
        mean=choice.mean,
        se=choice.se,
        best=path[choice.best],
        one_se=path[choice.one_se],
        metric=validation.metric.name,
    )


def _best_blend(candidate: Validation, grid: Grid, relax: list[float], extend: bool) -> _Entry:
    """Each value of `relax` extends the grid as it would alone. Ties go to the earlier."""
    entries = []
    for validation, curve in candidate.measure_blends(grid, relax):
        if not len(curve.alphas):
            raise ValueError(
                f"the first fit already has more than max_features={grid.max_features} nonzero "
                "coefficients; raise max_features or the alphas"
            )
        whole = extended(validation, grid, curve) if extend else curve
        entries.append(_Entry(validation, whole, validation.choose(whole)))
    best = min(entries, key=lambda entry: entry.error)
    tied = (entry for entry in entries if math.isclose(entry.error, best.error, rel_tol=_TIED))
    return next(tied, best)
