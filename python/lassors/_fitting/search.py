"""From cross-validated errors to a choice, for `fit_cv` and the estimators."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from lassors._checks.scalars import flag, shares
from lassors._checks.types import Fold
from lassors._fitting.convergence import report, report_drift
from lassors._fitting.extension import extended
from lassors._fitting.footprint import require_room
from lassors._fitting.paths import path_result
from lassors._fitting.patience import measure_blends, until_overfit
from lassors._fitting.problem import Grid, Problem, check_grid, check_problem
from lassors._fitting.tasks import Prepared
from lassors._fitting.validation import Choice, Curve, Validation
from lassors._penalties import penalties_to_try
from lassors._results.cv import CVFit
from lassors._results.metrics import check_metric

# The defaults of `fit_cv`.
_N_ALPHAS = 100
_MAX_DEVIANCE_RATIO = 0.999
# Errors that differ by this share are tied: blends of one and the same fit differ by rounding.
_TIED = 1e-12


class Found(NamedTuple):
    result: CVFit
    problem: Problem  # with the values that were kept


class _Entry(NamedTuple):
    validation: Validation
    curve: Curve
    choice: Choice

    @property
    def error(self) -> float:
        return float(self.choice.mean.min())


def check_candidates(arguments: Mapping[str, Any], l1_ratios: Sequence[float]) -> list[Problem]:
    """A problem for each l1_ratio and gamma, in the order that settles ties. None is relaxed, and
    they share one survey of X."""
    first, *others = (
        {**arguments, **options, "relax": 0.0} for options in penalties_to_try(arguments, l1_ratios)
    )
    problem = check_problem(first, Prepared())
    return [problem, *map(problem.varied, others)]


def check_relax(value: object) -> list[float]:
    """The values to try, in increasing order."""
    return sorted(set(shares("relax", value)))


def check_extend(extend: object, grid: Grid, *, is_default_eps: bool) -> bool:
    """Whether the grid may be extended. One that the user gave never is."""
    if extend is not None:
        return flag("extend", extend) and grid.is_automatic
    is_default = grid.is_automatic and grid.alphas == _N_ALPHAS and is_default_eps
    return is_default and grid.max_deviance_ratio == _MAX_DEVIANCE_RATIO


def search(
    shared: Validation, candidates: list[Problem], grid: Grid, relax: list[float], extend: bool
) -> Found:
    """The candidate with the least error on the folds of `shared`. Ties go to the earlier: among
    the values of gamma, within rounding."""
    for problem in candidates:  # before any is solved
        require_room(problem, grid, relax, len(shared.shares))
    for problem in candidates[1:]:
        shared.of(problem).expect(grid)
    entries = [_best_blend(shared.of(problem), grid, relax, extend) for problem in candidates]
    by_ratio = groupby(entries, lambda entry: entry.validation.problem.settings.penalty.l1_ratio)
    kept = min((_least(list(group)) for _, group in by_ratio), key=lambda entry: entry.error)
    validation, curve, choice = kept
    problem, others = validation.problem, (entry for entry in entries if entry is not kept)
    paths = [path for entry in (kept, *others) for path in entry.curve.paths]
    report(problem, paths, automatic_grid=grid.is_automatic)
    report_drift(problem, shared.drift)
    path = path_result(problem, curve.paths[0], grid)
    result = CVFit(
        path=path,
        scores=curve.scores,
        mean=choice.mean,
        se=choice.se,
        best=path[choice.best],
        one_se=path[choice.one_se],
        metric=validation.metric.name,
        predictions=validation.predictions(curve),
        _is_paired=validation.is_paired,
    )
    return Found(result, problem)


def first_search(
    problem: Problem, folds: list[Fold], progress: bool | None, patience: int | None
) -> tuple[Curve, Choice]:
    """`fit_cv`'s default search, as a step towards another estimate. It gives no warning."""
    metric = check_metric(None, problem.loss, problem.settings.n_threads)
    validation = Validation(problem, folds, metric, progress, patience=patience)
    grid = check_grid(problem, _N_ALPHAS, None, None, _MAX_DEVIANCE_RATIO)
    _, curve, choice = _best_blend(validation, grid, [0.0], extend=True)
    return curve, choice


def _best_blend(candidate: Validation, grid: Grid, relax: list[float], extend: bool) -> _Entry:
    """Each value of `relax` extends the grid as it would alone."""
    entries = []
    for validation, curve in measure_blends(candidate, grid, relax):
        if not len(curve.alphas):
            raise ValueError(
                f"the first fit already has more than max_features={grid.max_features} nonzero "
                "coefficients; raise max_features or the alphas"
            )
        whole = until_overfit(validation, curve)
        if extend:
            whole = until_overfit(validation, extended(validation, grid, whole))
        entries.append(_Entry(validation, whole, validation.choose(whole)))
    return _least(entries)


def _least(entries: list[_Entry]) -> _Entry:
    """The entry of least error. Ties go to the earlier."""
    best = min(entries, key=lambda entry: entry.error)
    tied = (entry for entry in entries if math.isclose(entry.error, best.error, rel_tol=_TIED))
    return next(tied, best)
