"""The core's paths: reading, cutting and joining them, and making results of them.

With K outputs, a path's `intercept` is (k, K), and its coefficients have K rows for each alpha.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from lassors._checks.types import Array, Floats, Ints
from lassors._fitting.columns import gather
from lassors._matrices.design import Coefficients
from lassors._results.baseline import Baseline, at_alpha, make_baseline
from lassors._results.fit import Fit, solution
from lassors._results.path import PathFit

if TYPE_CHECKING:
    from lassors._fitting.problem import Grid, Problem
    from lassors._lassors import _Path

_COEFFICIENTS = ("indptr", "indices", "values")


def deviance_ratio(path: _Path) -> Floats:
    """0 where the null model leaves nothing to explain."""
    null_loss = path["null_loss"]
    return 1 - path["loss"] / null_loss if null_loss > 0 else np.zeros_like(path["loss"])


def coefficients(path: _Path) -> Coefficients:
    return Coefficients(path["indptr"], path["indices"], path["values"])


def n_nonzero(path: _Path) -> Ints:
    """The number of columns that each fit uses."""
    if (n_outputs := _n_outputs(path)) == 1:
        return path["indptr"][1:] - path["indptr"][:-1]
    return np.array([len(fit.support()) for fit in coefficients(path).by_fit(n_outputs)], np.int64)


def _n_outputs(path: _Path) -> int:
    return math.prod(path["intercept"].shape[1:])


def has_minimizer(problem: Problem, path: _Path) -> Array:
    """Whether the objective has one near each fit. Otherwise its coefficients are arbitrary."""
    found: Array = path["runaway"] < 0
    penalty = problem.settings.penalty
    if problem.loss.separated and not (penalty.is_l1 or penalty.has_ridge):
        found &= ~is_separated(problem, path)
    return found


def is_separated(problem: Problem, path: _Path) -> Array:
    """Whether each fit is so close to y that only a penalty can keep it finite."""
    return path["loss"] < problem.loss.separated * path["null_loss"]


def cut(path: _Path, start: int, stop: int) -> _Path:
    """The fits from `start` up to `stop`."""
    n_outputs = _n_outputs(path)
    part = {**path, **{name: values[start:stop] for name, values in _by_alpha(path)}}
    part.update(coefficients(path).cut(start * n_outputs, stop * n_outputs)._asdict())
    return cast("_Path", part)


def join(upper: _Path, lower: _Path) -> _Path:
    """One path, which ends as `lower` does."""
    whole: dict[str, Any] = {**lower}
    stored = ("indices", upper["indices"]), ("values", upper["values"])
    for name, values in (*_by_alpha(upper), *stored):
        whole[name] = np.concatenate([values, whole[name]])
    whole["indptr"] = np.concatenate([upper["indptr"][:-1], upper["indptr"][-1] + lower["indptr"]])
    return cast("_Path", whole)


def _by_alpha(path: _Path) -> Iterator[tuple[str, Array]]:
    for name, values in path.items():
        if isinstance(values, np.ndarray) and name not in (*_COEFFICIENTS, "deviations"):
            yield name, values


def pieces(problem: Problem, path: _Path, n_rows: int) -> Iterator[slice]:
    """Ranges of alphas whose predictions for that many rows may be held at once."""
    length = len(path["alphas"])
    size = max(problem.design.piece_bytes // (8 * n_rows * problem.n_outputs), 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def predictor(problem: Problem, path: _Path, rows: Ints) -> Floats:
    """The linear predictor of those rows of X, with alpha last."""
    coef, n_threads = coefficients(path), problem.settings.n_threads
    eta = problem.design.linear(coef, path["intercept"], rows=rows, n_threads=n_threads)
    if problem.rows.offset is not None:
        eta += problem.rows.offset[rows, ..., None]
    return eta


def robust_loss(problem: Problem, path: _Path) -> Floats:
    """The mean loss of each fit, with outliers pulled in where the loss resists them."""
    loss, y, weights = problem.loss, problem.rows.y, problem.rows.weights
    if not loss.resists_outliers:
        return path["loss"]
    kept = np.arange(len(y)) if weights is None else np.flatnonzero(weights)
    rows, means = problem.rows.take(kept), np.empty(len(path["alphas"]))
    for piece in pieces(problem, path, len(kept)):
        eta = predictor(problem, cut(path, piece.start, piece.stop), kept)
        residuals = np.subtract(rows.y[:, None], eta, out=eta)
        means[piece] = loss.robust_means(residuals, rows.weights, path["loss"][piece])
    return means


def fit_result(problem: Problem, path: _Path) -> Fit:
    """Of a path of one alpha."""
    baseline = _baseline(problem, path)
    return Fit(
        **solution(coefficients(path), path["intercept"][0], problem.design.shape[1]),
        alpha=path["alphas"].item(),
        objective=path["objective"].item(),
        gap=path["gap"].item(),
        kkt=path["kkt"].item(),
        converged=path["converged"].item(),
        n_iter=path["n_iter"].item(),
        trace=path["trace"],
        _baseline=None if baseline is None else at_alpha(baseline, 0),
        **_description(problem, path),
    )


def path_result(problem: Problem, path: _Path, grid: Grid) -> PathFit:
    factors = problem.penalty_factor
    return PathFit(
        alphas=path["alphas"],
        intercept=path["intercept"],
        objective=path["objective"],
        gap=path["gap"],
        kkt=path["kkt"],
        converged=path["converged"],
        n_iter=path["n_iter"],
        n_nonzero=n_nonzero(path),
        deviance_ratio=deviance_ratio(path),
        stop_reason=path["stop_reason"],
        _indptr=path["indptr"],
        _indices=path["indices"],
        _values=path["values"],
        _mean_loss=robust_loss(problem, path),
        _has_minimizer=has_minimizer(problem, path),
        _baseline=_baseline(problem, path),
        _n_rows=problem.rows.n_weighted,
        _sample_size=problem.loss.sample_size(problem.rows),
        _n_columns=problem.design.shape[1],
        _max_features=grid.max_features,
        _is_automatic=grid.is_automatic,
        _deviations=_deviations(path),
        _unpenalized=np.empty(0, np.int64) if factors is None else np.flatnonzero(factors == 0),
        **_description(problem, path),
    )


def _deviations(path: _Path) -> Floats | None:
    """Of the columns in use, for plots, if the fit standardized."""
    deviations = path["deviations"]
    return None if deviations is None else deviations[coefficients(path).support()]


def _baseline(problem: Problem, path: _Path) -> Baseline | None:
    """Of survival data. A fold's path has none."""
    follow_up = problem.rows.follow_up
    if follow_up is None or path["log_hazard"] is None:
        return None
    return make_baseline(follow_up, path["log_hazard"])


def _description(problem: Problem, path: _Path) -> dict[str, Any]:
    design, settings, factors = problem.design, problem.settings, problem.penalty_factor
    bounds, groups = settings.bounds, problem.feature_groups
    options = {
        "loss": problem.loss.name,
        "huber_delta": None,
        **problem.loss.options,
        **settings.penalty.options(has_blocks=problem.has_blocks),
        "fit_intercept": settings.fit_intercept,
        "standardize": settings.standardize,
        "penalty_factor": None if factors is None else gather(factors, design),
        "positive": settings.positive,
        "bounds": None if bounds is None else tuple(gather(side, design) for side in bounds),
        "relax": settings.relax,
        **design.table_options,
    }
    if groups is not None:
        options["feature_groups"] = groups.option
    if problem.overlap is not None:
        options["overlapping_groups"] = problem.overlap.option
    if problem.n_outputs > 1:
        options["joint"] = settings.joint
    if not settings.is_exact:  # such a solver has an answer of its own
        options["solver"] = settings.solver
    return {
        "loss": problem.loss.name,
        "penalty": settings.penalty.name,
        "feature_names": design.names,
        "classes": problem.classes,
        "huber_delta": options["huber_delta"],
        "tweedie_power": options.get("tweedie_power"),
        "ties": options.get("ties"),
        "options": options,
        "_encoding": problem.encoding,
        "_groups": None if groups is None else groups.codes,
        "_latent": None if problem.overlap is None else problem.overlap.latent(path),
        "_response_names": problem.rows.response_names,
        "_needs_offset": problem.rows.offset is not None,
    }
