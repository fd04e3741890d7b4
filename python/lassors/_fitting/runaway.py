"""Whether the loss falls for ever along some columns alone, and how that moves the rows.

That depends only on those columns and y, so it is asked of a small problem that has no others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lassors._checks.bounds import Bounds
from lassors._checks.types import Floats, Ints
from lassors._fitting.paths import coefficients, predictor
from lassors._fitting.problem import Problem, given_grid
from lassors._matrices.design import Coefficients, Design
from lassors._matrices.kinds import check_design
from lassors._penalties import L1

# Fits go far along a runaway direction at this tolerance, whatever the user's is.
_TOL = 1e-10
# Two ridge terms, as shares of the null model's loss. From one to the other a runaway predictor
# moves by about the log of their ratio, 5, and a finite one by about their size.
_RIDGES = np.array([1e-5, 1e-7])
_RIDGE_TOL = 1e-14
# Newton's method gains about 1 a step along a runaway direction, and needs under 30.
_MOST_ITERATIONS = 200
# Columns with under this share of nonzeros are held as a sparse matrix.
_SPARSE = 0.25


class Runaway(NamedTuple):
    """Every row's predictor at two points along a runaway, and how far each coefficient went."""

    near: Floats
    far: Floats
    steps: Floats


def restricted(problem: Problem, columns: Ints) -> Problem:
    """The problem on those columns alone, with the same bounds and a ridge term for its penalty."""
    bounds = problem.settings.bounds
    settings = problem.settings._replace(
        penalty=L1(l1_ratio=0.0),
        standardize=True,
        solver=None,
        tol=_TOL,
        max_iter=_MOST_ITERATIONS,
        joint=False,
        bounds=None if bounds is None else Bounds(bounds.lower[columns], bounds.upper[columns]),
        relax=0.0,
    )
    design = _columns(problem.design, columns, settings.n_threads)
    return Problem(design, settings, problem.loss, problem.rows, problem.classes, None)


def on_rows(problem: Problem, rows: Ints) -> Problem:
    """The problem with weight on those rows alone. A row that repeats counts that many times."""
    weights = np.bincount(rows, minlength=len(problem.rows.y)).astype(np.float64)
    if problem.rows.weights is not None:
        weights *= problem.rows.weights
    return problem._replace(rows=problem.rows._replace(weights=weights))


def runs_away(problem: Problem) -> bool:
    """Whether a `restricted` problem has no minimizer at alpha 0."""
    (path,) = problem.solve_grid(given_grid(np.zeros(1)), progress=False)
    return bool(path["runaway"][0] >= 0)


def follow_runaway(problem: Problem) -> Runaway:
    """Of a `restricted` problem that has no minimizer."""
    problem = problem._replace(settings=problem.settings._replace(tol=_RIDGE_TOL))
    (null,) = problem.solve_grid(given_grid(np.ones(1)), progress=False)
    (path,) = problem.solve_grid(given_grid(_RIDGES * null["null_loss"]), progress=False)
    eta = predictor(problem, path, np.arange(len(problem.rows.y)))
    near, far = np.split(coefficients(path).to_dense(problem.design.shape[1]), 2)
    return Runaway(eta[..., 0], eta[..., 1], np.linalg.norm(far - near, axis=0))


def chief_columns(problem: Problem, runaway: Runaway, rows: Ints) -> Ints:
    """For each of those rows, the column that moves it farthest from the mean row."""
    design = problem.design
    values = design.take(rows).toarray() if design.kind == "sparse" else design.take(rows)
    columns: Ints = (np.abs(values - design.data.mean(axis=0)) * runaway.steps).argmax(axis=1)
    return columns


def _columns(design: Design, columns: Ints, n_threads: int) -> Design:
    """A copy of those columns, from any kind of matrix."""
    from scipy import sparse

    n_rows, count = design.shape[0], len(columns)
    units = Coefficients(np.arange(count + 1), columns.astype(np.int64), np.ones(count))
    rows, size = np.arange(n_rows), max(design.piece_bytes // (8 * n_rows), 1)
    # Without `rows`, a product checks X first. One piece is enough for that.
    pieces = (
        design.times(units.cut(at, at + size), rows=rows if at else None, n_threads=n_threads)
        for at in range(0, count, size)
    )
    matrix = sparse.hstack([sparse.csc_array(piece) for piece in pieces], format="csc")
    copy = check_design(matrix if matrix.nnz < _SPARSE * n_rows * count else matrix.toarray())
    # An error about one of them must name it as the user knows it.
    copy.names = columns.astype(str) if design.names is None else design.names[columns]
    return copy
