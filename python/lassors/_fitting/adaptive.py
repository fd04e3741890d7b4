"""The adaptive Lasso (Zou 2006): a first search's coefficients set the penalty factors.

Those factors have seen the rows that they came from. So each fold makes a first search of its own,
on its training rows, or its errors would be far too low.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np

from lassors._checks.scalars import choice
from lassors._checks.types import Array, Floats, Fold
from lassors._fitting.calls import penalty_factors
from lassors._fitting.folds import check_groups_of_rows, drawn_folds
from lassors._fitting.paths import coefficients, cut
from lassors._fitting.problem import Problem
from lassors._fitting.runaway import on_rows
from lassors._fitting.search import first_search
from lassors._fitting.validation import Validation
from lassors._penalties import L1

if TYPE_CHECKING:
    from lassors._lassors import _Path

Adaptive: TypeAlias = Literal["ridge", "lasso"]

# A fold's first search reuses the other folds if that makes from 2 to 10, and else draws 5.
_LEAST_FOLDS, _MOST_FOLDS, _DRAWN_FOLDS = 2, 10, 5
# A coefficient under this share of the largest counts as 0, so that no factor overflows.
_NEGLIGIBLE = 1e-100


def adapted(
    validation: Validation,
    candidates: list[Problem],
    adaptive: object,
    groups: object,
    random_state: object,
) -> tuple[Validation, list[Problem]]:
    """The search with the factors of the argument `adaptive`: on all rows, and in each fold."""
    if adaptive is None:
        return validation, candidates
    is_ridge = choice("adaptive", adaptive, get_args(Adaptive)) == "ridge"
    problem, folds = validation.problem, validation.folds
    solver = None if problem.design.has_columns else problem.settings.solver
    settings = problem.settings._replace(penalty=L1(l1_ratio=float(not is_ridge)), solver=solver)
    first, labels = problem._replace(settings=settings), check_groups_of_rows(groups, problem)

    def of_fold(train: Array) -> Floats:
        trained = on_rows(first, train)
        inner = _within(first, folds, train)
        if not _LEAST_FOLDS <= len(inner) <= _MOST_FOLDS:
            inner = drawn_folds(trained, _DRAWN_FOLDS, labels, random_state)
        return _factors(trained, inner, validation)

    factors = _factors(first, folds, validation)
    fold_factors = [of_fold(train) for train, _ in folds]
    candidates = [candidate._replace(penalty_factor=factors) for candidate in candidates]
    return validation.of(candidates[0], fold_factors), candidates


def _within(problem: Problem, folds: Sequence[Fold], rows: Array) -> list[Fold]:
    """The folds that still work when cut down to those rows. They keep the user's groups, strata
    and order of time."""
    is_kept = np.zeros(len(problem.rows.y), bool)
    is_kept[rows] = True
    pairs = ((train[is_kept[train]], test[is_kept[test]]) for train, test in folds)
    fault = problem.loss.training_fault
    return [
        (train, test)
        for train, test in pairs
        if len(train) and len(test) and not fault(problem.rows.y[train], problem.classes, "")
    ]


def _factors(problem: Problem, folds: list[Fold], outer: Validation) -> Floats:
    """Each penalized column's factor, over the size of its first coefficient among the others'."""
    curve, chosen = first_search(problem, folds, outer.progress, outer.patience)
    path, factors = cut(curve.paths[0], chosen.best, chosen.best + 1), penalty_factors(problem)
    is_penalized = (factors > 0) & np.isfinite(factors)
    sizes = _block_sizes(problem, path, is_penalized)[is_penalized]
    sizes /= sizes.max(initial=0.0) or 1.0
    left_out = np.full(len(sizes), np.inf)
    factors[is_penalized] = np.divide(
        factors[is_penalized], sizes, out=left_out, where=sizes > _NEGLIGIBLE
    )
    return factors


def _block_sizes(problem: Problem, path: _Path, is_penalized: Array) -> Floats:
    """Of a path's one fit, for each column: the norm of its block, as scaled for the penalty."""
    if problem.overlap is not None:
        return problem.overlap.block_sizes(path, is_penalized)
    width, groups = len(is_penalized), problem.feature_groups
    _, columns, values = coefficients(path)
    values = values * is_penalized[columns]
    if (deviations := path["deviations"]) is not None:
        values *= deviations[columns]
    blocks, norms = np.arange(width) if groups is None else groups.codes, np.zeros(width)
    np.hypot.at(norms, blocks[columns], values)
    return norms[blocks]
