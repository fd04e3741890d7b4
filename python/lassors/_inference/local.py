"""The summed loss near a fit: its residual u, which is minus its gradient in the predictor, and its
Hessian H. They come from the loss itself, so any smooth loss has them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import lassors._lassors as _lassors
from lassors._checks.types import Floats, Ints
from lassors._fitting import calls
from lassors._fitting.paths import predictor
from lassors._fitting.problem import Problem
from lassors._inference.estimates import Question

if TYPE_CHECKING:
    from lassors._lassors import _Path

# Residuals under this share of the predictor's size are its rounding error.
ROUNDING = 1e-13


class Measures(NamedTuple):
    """Of a direction z for each column x. `src/inference/information.rs` has the details."""

    score: Floats  # z'u
    overlap: Floats  # z'H x
    information: Floats  # z'H z
    sandwich: Floats  # the sum of the squares of the clusters' shares of z'u
    schoenfeld: Floats  # under the Cox loss, the sum of z's squared Schoenfeld residuals


class Local(NamedTuple):
    """As the core reads it."""

    task: object
    eta: Floats
    residual: Floats
    curvature: Floats  # the diagonal of the expected Hessian; under Cox, the expected deaths
    center: Floats
    clusters: Ints | None

    def with_curvature(self, problem: Problem, curvature: Floats) -> Local:
        """Centring the columns under H projects the intercept out."""
        weights = curvature if curvature.any() else calls.row_weights(problem)
        center, _ = calls.centres_and_spreads(problem, weights)
        return self._replace(curvature=curvature, center=center)

    @property
    def pearson(self) -> float:
        """`sum(u^2 / h)`, over the rows that have curvature."""
        counts = self.curvature > 0
        return float(np.square(self.residual[counts] / np.sqrt(self.curvature[counts])).sum())

    def is_exact(self, intercept: float) -> bool:
        """Whether the fit leaves no residual but rounding error."""
        size = float(self.curvature @ (np.abs(self.eta) + abs(intercept)) ** 2)
        return self.pearson <= ROUNDING**2 * size


def local_at(question: Question, path: _Path) -> Local:
    """At the one fit of a path."""
    problem = question.problem
    rows, task = problem.rows, calls.as_template(problem)
    eta = predictor(problem, path, np.arange(len(rows.y)))[:, 0]
    # A row without weight may lie so far out that its mean overflows.
    eta = np.where(calls.row_weights(problem) > 0, eta, 0.0)
    residual, curvature = calls.call(_lassors.derivatives, problem, task, eta)
    if (typical := problem.loss.expected_y(rows.y, eta)) is not rows.y:
        expected = calls.as_template(problem._replace(rows=rows._replace(y=typical)))
        _, curvature = calls.call(_lassors.derivatives, problem, expected, eta)
    local = Local(task, eta, residual, curvature, np.empty(0), question.clusters)
    return local.with_curvature(problem, curvature)
