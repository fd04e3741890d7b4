"""scikit-learn's logistic objective, put in the core's terms and solved.

It is `C * sum_i w_i loss_i + l1_ratio * ||b||_1 + (1 - l1_ratio) * ||b||^2 / 2`. Divided by
`C * sum_i w_i`, that is `fit`'s objective at `alpha = 1 / (C * sum_i w_i)`.
"""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.multiclass import check_classification_targets

from lassors._checks.numbers import to_array
from lassors._checks.types import Array, Floats, Ints
from lassors._checks.vectors import check_labels, check_weights, distinct
from lassors._checks.warn import warn
from lassors._fitting.fit import fit
from lassors._fitting.paths import has_minimizer, is_separated, path_result
from lassors._fitting.problem import Grid, check_problem
from lassors._losses.logistic import Logistic
from lassors._losses.multinomial import Multinomial
from lassors._matrices.design import Coefficients, Design
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._class_weight import with_class_weight
from lassors.estimators._inputs import read_target

# scikit-learn keeps a class that has no weight, and its probability tends to 0. The core needs
# weight in each class, so such a one gets this share of the total, too little to move the others.
_TRACE = 1e-12

_DEFAULT_TOL = 1e-6


class Sample(NamedTuple):
    """Rows to classify. A row's weight is `scale * weights[row]`."""

    design: Design
    classes: Array
    codes: Ints  # each row's place in `classes`
    weights: Floats | None
    scale: float

    @property
    def n_outputs(self) -> int:
        return 1 if len(self.classes) == 2 else len(self.classes)

    def with_class_weight(self, class_weight: object) -> Sample:
        if class_weight is None:
            return self
        classes, weights = self.classes, self.weights
        if not isinstance(class_weight, Mapping):
            classes = classes[np.bincount(self.codes, weights) > 0]
        labels = self.classes[self.codes]
        return self._replace(weights=with_class_weight(class_weight, labels, classes, weights))

    def each_against_rest(self) -> list[Sample]:
        """A sample of two classes for each class. Two classes need only the one."""
        if len(self.classes) == 2:
            return [self]
        return [
            self._replace(classes=np.array([-1, 1]), codes=(self.codes == code).astype(np.int64))
            for code in range(len(self.classes))
        ]

    def on_rows(self, rows: Ints) -> Sample:
        """The same X, with weight in these rows only. A row may be there more than once."""
        counts = np.bincount(rows, minlength=len(self.codes)).astype(np.float64)
        return self._replace(weights=counts if self.weights is None else counts * self.weights)


def read_sample(design: Design, y: object, sample_weight: object) -> Sample:
    n_rows = design.shape[0]
    labels = check_labels("y", read_target(y, n_rows), n_rows)
    classes = distinct("y", labels)
    check_classification_targets(labels)
    if len(classes) == 1:
        raise ValueError(
            f"y has only one class, {classes.tolist()[0]!r}; a classifier needs samples of at "
            "least 2 classes"
        )
    codes = np.searchsorted(classes, labels).astype(np.int64)
    if sample_weight is None:
        return Sample(design, classes, codes, None, 1.0)
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_weights(sample_weight, n_rows)
    # `check_weights` may rescale them, but here their size counts against the penalty.
    scale = float(to_array("sample_weight", sample_weight).max())
    return Sample(design, classes, codes, weights / weights.max(), scale)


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


class Solver(NamedTuple):
    options: dict[str, Any]  # of `fit`
    # Whether two classes have the predictors (-eta, eta), both penalized, and not (0, eta).
    is_symmetric: bool

    def one(self, sample: Sample, C: float, l1_ratio: float, start: Array | None) -> Fits:
        """A fit that is taken to rounding level. `start` has a row for each output."""
        return self._solve(sample, np.array([C]), l1_ratio, start, is_single=True)

    def path(self, sample: Sample, Cs: Floats, l1_ratio: float) -> Fits:
        """Fits in the order of `Cs`, whatever that is."""
        order = np.argsort(Cs, kind="stable")
        fits = self._solve(sample, Cs[order], l1_ratio, None, is_single=False)
        back = np.argsort(order)
        outcome = Outcome(*(values[back] for values in fits.outcome))
        return Fits(fits.coef[back], fits.intercept[back], fits.n_iter[back], outcome)

    def _solve(
        self, sample: Sample, Cs: Floats, l1_ratio: float, start: Array | None, is_single: bool
    ) -> Fits:
        if self.options["max_iter"] == 0:
            sample.design.times(Coefficients.from_dense(np.zeros(1)))  # checks the values of X
            return _unmoved(sample, Cs, start)
        is_binary = len(sample.classes) == 2
        total = len(sample.codes) if sample.weights is None else float(sample.weights.sum())
        with np.errstate(over="ignore"):
            alphas = np.minimum(1 / Cs / sample.scale / total, 1e300)
        share = 1.0
        if is_binary and self.is_symmetric:
            # (-b / 2, b / 2) has the log odds of b, its L1 norm, and half its ridge term.
            share, strength = 0.5, (1 + l1_ratio) / 2
            alphas, l1_ratio = alphas * strength, l1_ratio / strength
        arguments = {
            **(fit.__kwdefaults__ or {}),
            **self.options,
            "X": sample.design,
            "y": sample.codes,
            "loss": Logistic.name if is_binary else Multinomial.name,
            "l1_ratio": l1_ratio,
            "sample_weight": _weight_in_every_class(sample),
        }
        problem, progress = check_problem(arguments), arguments["progress"]
        grid = Grid(alphas, 1.0, None, 1.0, tol_share=_tol_share(problem.settings.tol))
        if is_single:
            if start is not None and is_binary:
                start = start[0] / share
            path = problem.solve_one(alphas[0], start, False, progress)
        else:
            (path,) = problem.solve_grid(grid, progress)
        result = path_result(problem, path, grid)
        is_held = has_minimizer(problem, path) & ~(np.isinf(Cs) & is_separated(problem, path))
        return Fits(
            share * result.coef.reshape(len(Cs), -1, sample.design.shape[1]),
            share * result.intercept.reshape(len(Cs), -1),
            np.maximum(result.n_iter, 1).astype(np.int32),
            Outcome(Cs, result.converged, path["stalled"], is_held),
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
    coef = np.zeros((len(Cs), sample.n_outputs, sample.design.shape[1]))
    if start is not None:
        coef[:] = start
    never = np.zeros(len(Cs), bool)
    outcome = Outcome(Cs, converged=never, stalled=never, has_minimizer=~never)
    return Fits(coef, np.zeros(coef.shape[:2]), np.zeros(len(Cs), np.int32), outcome)


def _weight_in_every_class(sample: Sample) -> Floats | None:
    if sample.weights is None:
        return None
    totals = np.bincount(sample.codes, sample.weights)
    if totals.all():
        return sample.weights
    traces = np.where(totals > 0, 0.0, _TRACE * totals.sum() / np.bincount(sample.codes))
    weights: Floats = sample.weights + traces[sample.codes]
    return weights
