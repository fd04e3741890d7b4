"""From cross-validated errors to a choice, for `fit_cv` and the estimators."""

from lassors._checks.scalars import flag
from lassors._fitting.convergence import report
from lassors._fitting.extension import extended
from lassors._fitting.paths import path_result
from lassors._fitting.problem import Grid
from lassors._fitting.validation import Curve, Validation
from lassors._results.cv import CVFit

# The defaults of `fit_cv`.
_N_ALPHAS = 100
_MAX_DEVIANCE_RATIO = 0.999


def check_extend(extend: object, grid: Grid, *, is_default_eps: bool) -> bool:
    """Whether the grid may be extended. One that the user gave never is."""
    if extend is not None:
        return flag("extend", extend) and grid.is_automatic
    is_default = grid.is_automatic and grid.alphas == _N_ALPHAS and is_default_eps
    return is_default and grid.max_deviance_ratio == _MAX_DEVIANCE_RATIO


def search(candidates: list[Validation], grid: Grid, extend: bool) -> CVFit:
    """The result of the candidate with the least error. Ties go to the earlier."""
    curves = [_curve(candidate, grid, extend) for candidate in candidates]
    choices = [one.choose(curve) for one, curve in zip(candidates, curves, strict=True)]
    winner = min(range(len(choices)), key=lambda i: choices[i].mean.min())
    validation, choice, curve = candidates[winner], choices[winner], curves.pop(winner)
    paths = [path for one in (curve, *curves) for path in one.paths]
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


def _curve(validation: Validation, grid: Grid, extend: bool) -> Curve:
    curve = validation.measure(grid)
    if not len(curve.alphas):
        raise ValueError(
            f"the first fit already has more than max_features={grid.max_features} nonzero "
            "coefficients; raise max_features or the alphas"
        )
    return extended(validation, grid, curve) if extend else curve
