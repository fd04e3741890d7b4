"""One problem's errors on its folds, at any alphas."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.scalars import count, flag
from lassors._checks.types import Floats, Fold, Ints
from lassors._fitting.drift import without_drift
from lassors._fitting.paths import cut, join, pieces, predictor
from lassors._fitting.problem import Grid, Problem
from lassors._fitting.tasks import Task, solve
from lassors._losses.rows import Rows
from lassors._results.metrics import Metric, check_metric

if TYPE_CHECKING:
    from lassors._lassors import _Path


class Scorer(NamedTuple):
    """An error that needs more than predictions: `errors(a fold's path, its test rows)`."""

    name: str
    errors: Callable[[_Path, Ints], Floats]


class Curve(NamedTuple):
    """Paths on one grid, and their errors, each with a line for a fold and a column for an alpha.

    `robust_scores` and `deviance` have outliers pulled in, where the loss resists them.
    """

    paths: list[_Path]  # on all rows, then in each fold; the folds' may lack coefficients
    scores: Floats
    robust_scores: Floats
    deviance: Floats

    @property
    def alphas(self) -> Floats:
        return self.paths[0]["alphas"]

    def cut(self, start: int, stop: int) -> Curve:
        paths = [cut(path, start, stop) for path in self.paths]
        return Curve(paths, *(errors[:, start:stop] for errors in self[1:]))

    def join(self, lower: Curve) -> Curve:
        paths = [join(*pair) for pair in zip(self.paths, lower.paths, strict=True)]
        return Curve(paths, *map(np.hstack, zip(self[1:], lower[1:], strict=True)))


class Choice(NamedTuple):
    mean: Floats
    se: Floats
    best: int
    one_se: int


class Validation:
    """`test_rows` weights the errors otherwise than the problem's rows weight the loss."""

    def __init__(
        self,
        problem: Problem,
        folds: list[Fold],
        metric: Metric | Scorer,
        progress: bool | None,
        test_rows: Rows | None = None,
        *,
        paired: object = False,
        patience: object = None,
        keep_predictions: object = False,
    ) -> None:
        self.problem, self.metric, self.progress = problem, metric, progress
        self._rows = problem.rows if test_rows is None else test_rows
        self.is_paired, self.drift = flag("paired", paired), None
        self.patience = None if patience is None else count("patience", patience)
        self._keeps_predictions = flag("keep_predictions", keep_predictions)
        self._fold_factors: Sequence[Floats] | None = None
        if not (isinstance(metric, Metric) and metric.is_bounded):
            folds, self.drift = without_drift(problem, folds)
        if isinstance(metric, Metric) and not metric.is_deviance:
            folds = _measurable(folds, metric, self._rows)
        self.folds, self._tests = folds, [test for _, test in folds]
        weights = self._rows.weights
        totals = np.array([len(t) if weights is None else weights[t].sum() for t in self._tests])
        self.shares: Floats = totals / totals.sum()
        self._n_disjoint = _n_disjoint(self._tests, len(problem.rows.y))

    def of(self, problem: Problem, fold_factors: Sequence[Floats] | None = None) -> Validation:
        """The same folds and metric, for the same data under another penalty. From here on, each
        fold has its own entry of `fold_factors` for its penalty factors."""
        other = copy(self)
        other.problem, other._fold_factors = problem, fold_factors or self._fold_factors
        return other

    def expect(self, grid: Grid) -> None:
        """Has the next call of the core survey X for this curve too."""
        self.problem.expect(grid, self.folds)

    def measure(self, grid: Grid, after: Sequence[_Path] = ()) -> Curve:
        """The curve on a grid, perhaps below the paths of another. Each fold then goes on from its
        own last fit, as a start from all rows would leak its test rows into it."""
        return self._curve(self._solve(grid, [self.problem.settings.relax], after)[0])

    def measure_blends(
        self, grid: Grid, relax: list[float], after: Sequence[_Path] = ()
    ) -> Iterator[tuple[Validation, Curve]]:
        """This validation at each value of `relax`, with its curve. They share one solve."""
        for value, paths in zip(relax, self._solve(grid, relax, after), strict=True):
            relaxed = self.of(self.problem.relaxed_by(value))
            yield relaxed, relaxed._curve(paths)

    def _solve(self, grid: Grid, relax: list[float], after: Sequence[_Path]) -> list[list[_Path]]:
        """For each value of `relax`: the path on all rows, and then those of the folds."""
        problem, progress = self.problem, self.progress
        if self._fold_factors is None:
            return problem.solve_blends(grid, relax, progress, self.folds, after)
        blends = problem.solve_blends(grid, relax, progress, (), after[:1])
        if not len(alphas := blends[0][0]["alphas"]):
            empty: _Path = {**blends[0][0], "test_loss": np.empty(0)}
            return [paths + [empty] * len(self.folds) for paths in blends]
        reached = grid._replace(alphas=alphas, max_features=None, window=None)
        jobs = problem.task(reached, self.folds, after).jobs[1:]
        tasks = [
            Task(problem._replace(penalty_factor=factors), reached, [job], relax)
            for factors, job in zip(self._fold_factors, jobs, strict=True)
        ]
        for of_fold in solve(tasks, progress):
            for paths, (path,) in zip(blends, of_fold, strict=True):
                paths.append(path)
        return blends

    def predictions(self, curve: Curve) -> Floats | None:
        """Each row's mean linear predictor over the folds that test it, if these are kept."""
        if not self._keeps_predictions:
            return None
        n_rows, n_outputs = len(self._rows.y), self.problem.n_outputs
        shape = (n_rows, *[n_outputs] * (n_outputs > 1), len(curve.alphas))
        require_memory(16 * math.prod(shape), "keep_predictions")
        sums, times = np.zeros(shape), np.zeros(n_rows)
        for path, test in zip(curve.paths[1:], self._tests, strict=True):
            rows = np.unique(test)
            sums[rows] += predictor(self.problem, path, rows)
            times[rows] += 1
        times[times == 0] = np.nan
        return np.divide(sums.T, times, out=sums.T).T

    def _curve(self, paths: list[_Path]) -> Curve:
        fold_paths, metric = paths[1:], self.metric
        if not self._keeps_predictions:
            paths = [paths[0], *map(_without_coefficients, fold_paths)]
        deviance = 2 * np.array([path["test_loss"] for path in fold_paths])
        if not deviance.size or (isinstance(metric, Metric) and metric.is_deviance):
            scores = deviance
        else:
            scores = np.array(list(map(self._errors, fold_paths, self._tests)))
        if not self.problem.loss.resists_outliers:
            return Curve(paths, scores, scores, deviance)
        metrics = [check_metric(None, self.problem.loss, self.problem.settings.n_threads)]
        if isinstance(metric, Metric) and metric.is_linear_far_out:
            if not metric.is_deviance:
                metrics.append(metric)
            robust = self._robust_errors(fold_paths, metrics)
            return Curve(paths, scores, robust[-1], robust[0])
        return Curve(paths, scores, scores, self._robust_errors(fold_paths, metrics)[0])

    def choose(self, curve: Curve) -> Choice:
        mean, se = self.shares @ curve.scores, self.standard_error(curve.robust_scores)
        se[np.isinf(mean)] = np.inf
        best = int(np.argmin(mean))
        margin = se[best]
        if self.is_paired and np.isfinite(mean[best]):
            margin = self.standard_error(curve.robust_scores - curve.robust_scores[:, [best]])
        return Choice(mean, se, best, int(np.argmax(mean <= mean[best] + margin)))

    def standard_error(self, scores: Floats) -> Floats:
        """Of the mean over the folds. A row that is tested again brings no new evidence, so the
        variance is divided by `k - 1` for k disjoint folds, however many there are in all."""
        freedom = self._n_disjoint - 1 if self._n_disjoint > 1 else 1
        # Deviations are squared as shares of the largest, so that no unit of y overflows.
        unit = np.maximum(np.abs(scores).max(axis=0), np.finfo(np.float64).tiny)
        with np.errstate(invalid="ignore"):
            variance = self.shares @ ((scores - self.shares @ scores) / unit) ** 2
            se: Floats = unit * np.sqrt(variance / freedom)
        return se

    def _errors(self, path: _Path, test: Ints) -> Floats:
        parts = (cut(path, one.start, one.stop) for one in pieces(self.problem, path, len(test)))
        if isinstance(metric := self.metric, Scorer):
            return np.concatenate([metric.errors(part, test) for part in parts])
        rows = self._rows.take(test)
        return np.concatenate(
            [metric.errors(rows, predictor(self.problem, part, test)) for part in parts]
        )

    def _robust_errors(self, fold_paths: list[_Path], metrics: list[Metric]) -> Floats:
        """For each metric, fold and alpha. A fold may be too small to tell what is an outlier, so
        the residuals of all are pulled in together."""
        problem, pooled = self.problem, self._rows.take(np.concatenate(self._tests))
        ends = np.cumsum([len(test) for test in self._tests])[:-1]
        errors = np.empty((len(metrics), len(fold_paths), len(fold_paths[0]["alphas"])))
        for piece in pieces(problem, fold_paths[0], len(pooled.y)):
            eta = [
                predictor(problem, cut(path, piece.start, piece.stop), test)
                for path, test in zip(fold_paths, self._tests, strict=True)
            ]
            residuals = problem.loss.pull_in(pooled.y[:, None] - np.vstack(eta), pooled.weights)
            for fold, part in enumerate(np.split(residuals, ends)):
                # The error of predicting `-part` for a y of 0 is that of these residuals.
                zeros = self._rows.take(self._tests[fold])._replace(y=np.zeros(len(part)))
                errors[:, fold, piece] = [metric.errors(zeros, -part) for metric in metrics]
        return errors


def _n_disjoint(tests: list[Ints], n_rows: int) -> float:
    """How many test sets of the mean size would cover the tested rows once."""
    uses = np.zeros(n_rows, np.int64)
    for test in tests:
        uses[test] += 1  # once, for a row that a test set repeats
    return len(tests) * int(np.count_nonzero(uses)) / int(uses.sum())


def _without_coefficients(path: _Path) -> _Path:
    """A fold's are of no use once it is scored, and under a ridge term they fill the memory."""
    bare = path.copy()
    bare["indptr"] = np.zeros_like(path["indptr"])
    bare["indices"], bare["values"] = np.empty(0, np.int64), np.empty(0)
    return bare


def _measurable(folds: list[Fold], metric: Metric, rows: Rows) -> list[Fold]:
    """The folds on whose test rows the metric is defined. Most metrics need that of them all."""
    faults = [
        metric.fault(rows.take(test), f"the test set of fold {number}")
        for number, (_, test) in enumerate(folds)
    ]
    kept = [fold for fold, fault in zip(folds, faults, strict=True) if fault is None]
    if len(kept) == len(folds) or (kept and metric.skips_folds):
        return kept
    others = ", nor has any other fold" if metric.skips_folds else ""
    raise ValueError(f"{next(filter(None, faults))}{others}; use fewer folds or another metric")
