"""scikit-learn's logistic objective, put in the core's terms and solved.

It is `C * sum_i w_i loss_i + l1_ratio * ||b||_1 + (1 - l1_ratio) * ||b||^2 / 2`. Divided by
`C * sum_i w_i`, that is `fit`'s objective at `alpha = 1 / (C * sum_i w_i)`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lassors._checks.types import Array, Floats
from lassors._checks.warn import warn
from lassors._fitting.footprint import naming_the_path, require_room
from lassors._fitting.paths import coefficients, has_minimizer, is_separated
from lassors._fitting.problem import Grid, Problem, check_problem, given_grid
from lassors._fitting.tasks import Prepared, solve
from lassors._losses.logistic import Logistic
from lassors._losses.multinomial import Multinomial
from lassors._matrices.design import Coefficients
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._drop_in import fit_arguments
from lassors.estimators._logistic_sample import Sample, weight_in_every_class

if TYPE_CHECKING:
    from lassors._lassors import _Path

_DEFAULT_TOL = 1e-6

# Paths are fitted side by side while their coefficients, a value and an index each, would fit this.
_BYTES_AT_ONCE, _BYTES_A_NONZERO = 256 << 20, 16


class Outcome(NamedTuple):
    """How the fit at each C ended."""

    Cs: Floats
    converged: Array
    stalled: Array  # not converged, and rounding left no progress
    has_minimizer: Array


class Fits(NamedTuple):
    coef: Floats  # (Cs, outputs, p)
    intercept: Floats  # (Cs, outputs)
    n_iter: Array
    outcome: Outcome


class Posed(NamedTuple):
    """A sample in the core's terms. It has no problem where no iteration is allowed."""

    sample: Sample
    arguments: dict[str, Any]
    problem: Problem | None


class Solver(NamedTuple):
    options: dict[str, Any]  # of `fit`
    # Whether two classes have the predictors (-eta, eta), both penalized, and not (0, eta).
    is_symmetric: bool

    def pose(self, sample: Sample, prepared: Prepared | None = None) -> Posed:
        loss = Logistic.name if len(sample.classes) == 2 else Multinomial.name
        options = self.options | {"loss": loss, "sample_weight": weight_in_every_class(sample)}
        arguments = fit_arguments(sample.design, sample.codes, options)
        problem = None if self.options["max_iter"] == 0 else check_problem(arguments, prepared)
        return Posed(sample, arguments, problem)

    def one(self, sample: Sample, C: float, l1_ratio: float, start: Array | None) -> Fits:
        """A fit that is taken to rounding level. `start` has a row for each output."""
        return self.refine(self.pose(sample), C, l1_ratio, start)

    def refine(self, posed: Posed, C: float, l1_ratio: float, start: Array | None) -> Fits:
        """`one`, for a sample that is already posed."""
        sample, Cs = posed.sample, np.array([C])
        if posed.problem is None:
            return _unmoved(sample, Cs, start)
        problem, grid = self._penalized(posed, Cs, l1_ratio)
        if start is not None and len(sample.classes) == 2:
            start = start[0] / self._share(sample)
        assert not isinstance(grid.alphas, int)
        path = problem.solve_one(grid.alphas[0], start, False, posed.arguments["progress"])
        return self._fits(sample, problem, path, Cs)

    def expect(self, posed: Posed, Cs: Floats, l1_ratio: float) -> None:
        """Has the next call of the core survey X for this sample too."""
        if posed.problem is not None:
            problem, grid = self._penalized(posed, np.sort(Cs), l1_ratio)
            problem.expect(grid)

    def paths(self, samples: Sequence[Posed], Cs: Floats, l1_ratio: float) -> Iterator[Fits]:
        """For each sample, fits in the order of `Cs`, whatever that is."""
        if samples[0].problem is None:
            yield from (_unmoved(posed.sample, Cs, None) for posed in samples)
            return
        order = np.argsort(Cs, kind="stable")
        back, sample = np.argsort(order), samples[0].sample
        path_bytes = _BYTES_A_NONZERO * len(Cs) * sample.n_outputs * sample.design.shape[1]
        size = max(_BYTES_AT_ONCE // path_bytes, 1)
        for some in (samples[at : at + size] for at in range(0, len(samples), size)):
            penalized = (self._penalized(posed, Cs[order], l1_ratio) for posed in some)
            tasks = [problem.task(grid) for problem, grid in penalized]
            for task in tasks:
                require_room(task.problem, task.grid, [0.0], 0)
            with naming_the_path(tasks[0].grid, 0):
                solved = solve(tasks, some[0].arguments["progress"])
            for task in tasks:
                ((path,),) = solved.pop(0)
                fits = self._fits(sample, task.problem, path, Cs[order])
                outcome = Outcome(*(values[back] for values in fits.outcome))
                yield Fits(fits.coef[back], fits.intercept[back], fits.n_iter[back], outcome)

    def _share(self, sample: Sample) -> float:
        """scikit-learn's coefficients, as a share of the core's."""
        return 0.5 if self.is_symmetric and len(sample.classes) == 2 else 1.0

    def _penalized(self, posed: Posed, Cs: Floats, l1_ratio: float) -> tuple[Problem, Grid]:
        """At increasing values of C."""
        sample, arguments, problem = posed
        assert problem is not None
        total = len(sample.codes) if sample.weights is None else float(sample.weights.sum())
        with np.errstate(over="ignore"):
            alphas = np.minimum(1 / Cs / sample.scale / total, 1e300)
        if self._share(sample) < 1:
            # (-b / 2, b / 2) has the log odds of b, its L1 norm, and half its ridge term.
            strength = (1 + l1_ratio) / 2
            alphas, l1_ratio = alphas * strength, l1_ratio / strength
        grid = given_grid(alphas)._replace(tol_share=_tol_share(problem.settings.tol))
        return problem.varied(arguments | {"l1_ratio": l1_ratio}), grid

    def _fits(self, sample: Sample, problem: Problem, path: _Path, Cs: Floats) -> Fits:
        share, n_columns = self._share(sample), sample.design.shape[1]
        is_held = has_minimizer(problem, path) & ~(np.isinf(Cs) & is_separated(problem, path))
        return Fits(
            share * coefficients(path).to_dense(n_columns).reshape(len(Cs), -1, n_columns),
            share * path["intercept"].reshape(len(Cs), -1),
            np.maximum(path["n_iter"], 1).astype(np.int32),
            Outcome(Cs, path["converged"], path["stalled"], is_held),
        )

    def report(self, outcomes: Sequence[Outcome]) -> None:
        """Warns at most once. Separable classes are no fault where a penalty holds the fit."""
        Cs = np.concatenate([one.Cs for one in outcomes])
        missed = ~np.concatenate([one.converged for one in outcomes])
        if not all(one.has_minimizer.all() for one in outcomes):
            warn(
                "The classes are separable, in some rows or in all. With no penalty the objective "
                "has no minimizer, and the size of the coefficients is arbitrary: give a finite C.",
                ConvergenceWarning,
            )
        elif missed.any():
            subject = "The fit" if len(Cs) == 1 else f"{missed.sum()} of {len(Cs)} fits"
            if sum(one.stalled.sum() for one in outcomes) == missed.sum():
                limit, advice = "before rounding error stopped all progress", "loosen tol"
            else:
                limit = f"within max_iter={self.options['max_iter']}"
                advice = "raise max_iter, loosen tol"
            warn(
                f"{subject} did not converge to tol={self.options['tol']:g} {limit}, at "
                f"C={Cs[missed].min():.3g}. To mend it, {advice}, lower C or put the columns on "
                "one scale.",
                ConvergenceWarning,
            )


def _tol_share(tol: float) -> float:
    """scikit-learn's `tol` bounds the gradient, and the gap goes as its square. So that a loose one
    does not blur the scores of a path, its fits aim at that square, but not under the default."""
    return min(max(tol, _DEFAULT_TOL / tol), 1.0) if tol else 1.0


def _unmoved(sample: Sample, Cs: Floats, start: Array | None) -> Fits:
    """What `max_iter=0` leaves: the warm start, or zeros."""
    sample.design.times(Coefficients.from_dense(np.zeros(1)))  # checks the values of X
    coef = np.zeros((len(Cs), sample.n_outputs, sample.design.shape[1]))
    if start is not None:
        coef[:] = start
    never = np.zeros(len(Cs), bool)
    outcome = Outcome(Cs, converged=never, stalled=never, has_minimizer=~never)
    return Fits(coef, np.zeros(coef.shape[:2]), np.zeros(len(Cs), np.int32), outcome)
