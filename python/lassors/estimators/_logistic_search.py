"""The search of `LogisticRegressionCV` over C and l1_ratio."""

import math
from typing import Any, NamedTuple

import numpy as np

from lassors._checks.resources import require_memory
from lassors._checks.types import Array, Floats, Fold, Ints
from lassors._fitting.tasks import Prepared
from lassors.estimators._logistic_fits import Fits, Outcome, Posed, Solver
from lassors.estimators._logistic_penalty import Strengths
from lassors.estimators._logistic_sample import Sample
from lassors.estimators._logistic_scoring import Scoring


class Plan(NamedTuple):
    """What a search tries, on which folds, and how it chooses."""

    solver: Solver
    strengths: Strengths
    ratios: list[float]
    folds: list[Fold]
    scoring: Scoring
    refit: bool


class Search(NamedTuple):
    """The first three have the axes (folds, Cs, l1_ratios). An intercept follows the p columns."""

    paths: Floats  # then (outputs, p or p + 1)
    scores: Floats
    n_iter: Array
    C: Any
    alpha: float
    l1_ratio: float
    chosen: Floats  # (outputs, p or p + 1)
    outcomes: list[Outcome]


def search_each(samples: list[Sample], plan: Plan) -> list[Search]:
    """A search for each sample. They have one X, and all their fits share its survey.

    A fold's alphas depend on its total weight, so the folds cannot share a grid as in `fit_cv`.
    Each is a problem of its own.
    """
    solver, prepared, Cs = plan.solver, Prepared(), plan.strengths.Cs.astype(np.float64)
    posed = [
        [solver.pose(rows, prepared) for rows in (one, *(one.on_rows(t) for t, _ in plan.folds))]
        for one in samples
    ]
    for whole, *folds in posed:
        for one in [*folds, whole] if plan.refit else folds:
            # The largest share of L1 is the likeliest to want a sketch.
            solver.expect(one, Cs, max(plan.ratios))
    return [_search(whole, folds, plan) for whole, *folds in posed]


def _search(whole: Posed, folds: list[Posed], plan: Plan) -> Search:
    """Ties go to the earlier C, and then to the earlier l1_ratio."""
    sample = whole.sample
    shape = (len(plan.folds), len(plan.strengths.Cs), len(plan.ratios))
    n_columns = sample.design.shape[1]
    width = n_columns + plan.solver.options["fit_intercept"]
    require_memory(8 * math.prod(shape) * sample.n_outputs * width, "coefs_paths_")
    paths = np.empty((*shape, sample.n_outputs, width))
    scores, n_iter, outcomes = np.empty(shape), np.empty(shape, np.int32), []
    Cs = plan.strengths.Cs.astype(np.float64)
    for k, ratio in enumerate(plan.ratios):
        for fold, fits in enumerate(plan.solver.paths(folds, Cs, ratio)):
            paths[fold, :, k], n_iter[fold, :, k] = _joined(fits, width), fits.n_iter
            scores[fold, :, k] = plan.scoring.of_fold(sample, plan.folds[fold][1], fits, ratio)
            outcomes.append(fits.outcome)

    C: Any  # an entry of `Cs` keeps its dtype
    alpha: Any
    if plan.refit:
        i, best = np.unravel_index(scores.sum(axis=0).argmax(), shape[1:])
        C, alpha, l1_ratio = plan.strengths.Cs[i], plan.strengths.alphas[i], plan.ratios[best]
        start = paths[:, i, best, :, :n_columns].mean(axis=0)
        fits = plan.solver.refine(whole, float(C), l1_ratio, start)
        chosen = _joined(fits, width)[0]
        outcomes.append(fits.outcome)
    else:
        of_C, of_ratio = np.unravel_index(scores.reshape(shape[0], -1).argmax(axis=1), shape[1:])
        (C, alpha), l1_ratio = (
            plan.strengths.mean(of_C),
            float(np.take(plan.ratios, of_ratio).mean()),
        )
        chosen = paths[np.arange(shape[0]), of_C, of_ratio].mean(axis=0)
    return Search(paths, scores, n_iter, C, float(alpha), l1_ratio, chosen, outcomes)


def _joined(fits: Fits, width: int) -> Floats:
    """The coefficients, then the intercept where the width has room for it."""
    return np.concatenate([fits.coef, fits.intercept[..., None]], axis=2)[..., :width]


def check_folds(pairs: list[Fold], sample: Sample) -> list[Fold]:
    """Unlike in `fit_cv`, a training set may lack a class."""
    if not pairs:
        raise ValueError("cv gave no folds; a generator can be used only once")
    folds = []
    for number, (train, test) in enumerate(pairs):
        subject = f"cv: the training set of fold {number}"
        rows = _rows(subject, train, len(sample.codes))
        if sample.weights is not None and not sample.weights[rows].any():
            raise ValueError(f"{subject} has no weight")
        folds.append((rows, _rows(f"cv: the test set of fold {number}", test, len(sample.codes))))
    return folds


def _rows(subject: str, given: Any, n_rows: int) -> Ints:
    if np.size(given) == 0:
        raise ValueError(f"{subject} is empty")
    try:
        rows: Ints = np.arange(n_rows, dtype=np.int64)[np.asarray(given)].ravel()
    except IndexError as error:
        raise ValueError(f"{subject} does not pick rows of X: {error}") from None
    if rows.size == 0:
        raise ValueError(f"{subject} is empty")
    return rows
