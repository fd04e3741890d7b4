"""One answer for a categorical column that has no penalty.

Its indicators sum to 1 in every row, so a number can move from all its levels to the intercept and
change no fitted value. Where the solver leaves that number depends on the order of the levels, and
it decides what an unseen level predicts. Here it is set so that the levels have a weighted mean
of 0, or as near to that as their bounds allow.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lassors._checks.types import Floats, Fold, Ints
from lassors._fitting import paths
from lassors._matrices.design import Coefficients, Design

if TYPE_CHECKING:
    from lassors._fitting.problem import Problem
    from lassors._lassors import _Path


class _Levels(NamedTuple):
    """Those of one categorical column that have weight. The others stay at 0, as unseen ones do."""

    columns: Ints
    shares: Floats
    lower: Floats
    upper: Floats
    is_penalized: bool

    def room(self, coef: Floats) -> tuple[Floats, Floats]:
        """The least and the most that can be taken from each row of their coefficients."""
        return (coef - self.upper).max(axis=1), (coef - self.lower).min(axis=1)


def centre_levels(
    problem: Problem,
    blends: list[list[_Path]],
    folds: Sequence[Fold | None],
    max_features: int | None,
) -> list[list[_Path]]:
    """Each blend has a path for each of `folds`, where None is all rows."""
    factors = problem.penalty_factor
    has_free = factors is not None and any(
        not factors[factor.start : factor.stop].all() for factor in problem.design.factors
    )
    if not (has_free or (problem.design.factors and 0 in blends[0][0]["alphas"])):
        return blends
    indicators = list(_indicators(problem.design))
    centred: list[list[_Path]] = [[] for _ in blends]
    for i, fold in enumerate(folds):
        weights = _weights(problem, None if fold is None else fold[0])
        levels = [_weighted(problem, start, matrix.T @ weights) for start, matrix in indicators]
        is_unseen = fold is not None and _has_unseen(problem, indicators, levels, fold[1])
        for blend, done in zip(blends, centred, strict=True):
            path = _centre_path(problem, blend[i], levels)
            if fold is not None and is_unseen:
                path["test_loss"] = _test_loss(problem, path, fold)
            done.append(path)
    return [_within(blend, max_features) for blend in centred]


def _indicators(design: Design) -> Iterator[tuple[int, Any]]:
    """Each categorical column's first place in X, and its sparse indicators."""
    for part, columns in design.parts():
        for factor in design.factors:
            begin, end = np.searchsorted(columns, [factor.start, factor.stop])
            if begin < end:
                yield factor.start, part.data[:, begin:end]


def _weights(problem: Problem, rows: Ints | None) -> Floats:
    """Of every row of X, in a set that may leave it out or repeat it."""
    n_rows, weights = problem.design.shape[0], problem.rows.weights
    counts = np.ones(n_rows) if rows is None else np.bincount(rows, minlength=n_rows)
    return np.asarray(counts if weights is None else counts * weights, np.float64)


def _weighted(problem: Problem, start: int, totals: Floats) -> _Levels:
    """From the total weight of each level."""
    columns, settings = start + np.flatnonzero(totals), problem.settings
    ones = np.ones(len(columns))
    lower, upper = (0.0 if settings.positive else -np.inf) * ones, np.inf * ones
    if settings.bounds is not None:
        lower, upper = settings.bounds.lower[columns], settings.bounds.upper[columns]
    factors = ones if problem.penalty_factor is None else problem.penalty_factor[columns]
    lower[np.isinf(factors)] = upper[np.isinf(factors)] = 0.0
    return _Levels(columns, totals[totals > 0] / totals.sum(), lower, upper, bool(factors.any()))


def _centre_path(problem: Problem, path: _Path, levels: list[_Levels]) -> _Path:
    """At an alpha of 0, no column has a penalty."""
    length, n_penalized = len(path["alphas"]), np.count_nonzero(path["alphas"])
    free = [one for one in levels if not one.is_penalized]
    upper = _centre(problem, paths.cut(path, 0, int(n_penalized)), free)
    return paths.join(upper, _centre(problem, paths.cut(path, int(n_penalized), length), levels))


def _centre(problem: Problem, path: _Path, free: list[_Levels]) -> _Path:
    """Without an intercept or a baseline hazard, the first of the columns stands in for one."""
    if not free or not len(path["alphas"]):
        return path
    stored = paths.coefficients(path)
    matrix = stored.to_scipy(problem.design.shape[1])
    blocks = [matrix[:, one.columns].toarray() for one in free]
    has_constant = problem.settings.fit_intercept or problem.loss.has_times
    moved = np.zeros(matrix.shape[0])
    for one, coef in list(zip(free, blocks, strict=True))[0 if has_constant else 1 :]:
        shift = np.clip(coef @ one.shares, *one.room(coef))
        if not has_constant:
            shift = -np.clip(-shift, *free[0].room(blocks[0]))
            blocks[0] += shift[:, None]
        coef -= shift[:, None]
        moved += shift
    # Rounding must not carry a level past its bound.
    values = [np.clip(coef, one.lower, one.upper) for one, coef in zip(free, blocks, strict=True)]
    centred = _replace(stored, np.concatenate([one.columns for one in free]), np.hstack(values))
    path = path.copy()
    path["indptr"], path["indices"], path["values"] = centred
    if problem.settings.fit_intercept:
        shifts = moved.reshape(path["intercept"].shape)
        if problem.loss.has_classes and problem.n_outputs > 1:  # these intercepts sum to 0
            shifts = shifts - shifts.mean(axis=1, keepdims=True)
        path["intercept"] = path["intercept"] + shifts
    if path["log_hazard"] is not None:
        path["log_hazard"] = path["log_hazard"] + moved[:, None]
    return path


def _replace(coef: Coefficients, columns: Ints, block: Floats) -> Coefficients:
    """With the values of a dense block in those columns."""
    is_kept = ~np.isin(coef.indices, columns)
    new_rows, places = block.nonzero()
    rows = np.r_[np.arange(len(block)).repeat(np.diff(coef.indptr))[is_kept], new_rows]
    indices = np.r_[coef.indices[is_kept], columns[places]]
    values = np.r_[coef.values[is_kept], block[new_rows, places]]
    order = np.lexsort((indices, rows))
    ends = np.searchsorted(rows[order], np.arange(len(block) + 1)).astype(np.int64)
    return Coefficients(ends, indices[order], values[order])


def _has_unseen(
    problem: Problem, indicators: list[tuple[int, Any]], levels: list[_Levels], test: Ints
) -> bool:
    """Whether a test row has a level that no training row has. Centring moves only such rows."""
    weights = _weights(problem, test)
    return not all(
        np.isin(start + np.flatnonzero(matrix.T @ weights), seen.columns).all()
        for (start, matrix), seen in zip(indicators, levels, strict=True)
    )


def _test_loss(problem: Problem, path: _Path, fold: Fold) -> Floats:
    """As the core defines it. Under the Cox loss it is what the test rows add to the others'."""
    train, test = (_weights(problem, rows) for rows in fold)
    weights = train + test if problem.loss.has_times else test
    kept = np.flatnonzero(weights)
    rows, losses = problem.rows._replace(weights=weights).take(kept), np.empty(len(path["alphas"]))
    for piece in paths.pieces(problem, path, len(kept)):
        eta = paths.predictor(problem, paths.cut(path, piece.start, piece.stop), kept)
        with np.errstate(over="ignore"):  # a fit that diverges may have an infinite error
            losses[piece] = problem.loss.of_fits(rows, eta, problem.settings.n_threads)
    if problem.loss.has_times:
        losses += train.sum() / test.sum() * (losses - path["loss"])
    return losses


def _within(blend: list[_Path], max_features: int | None) -> list[_Path]:
    """The core has counted a fit's columns while one of the levels was still 0."""
    if max_features is None or not (is_over := paths.n_nonzero(blend[0]) > max_features).any():
        return blend
    return [
        {**paths.cut(path, 0, int(is_over.argmax())), "stop_reason": "max_features"}
        for path in blend
    ]
