"""`infer`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.scalars import choice, flag, real
from lassors._checks.types import Array, ColumnsLike, Floats, MatrixLike
from lassors._checks.warn import warn
from lassors._fitting import calls
from lassors._fitting.fit import fit
from lassors._fitting.folds import make_generator
from lassors._fitting.habits import explains_habits
from lassors._fitting.problem import Problem, check_problem
from lassors._fitting.tasks import Prepared
from lassors._inference import classical
from lassors._inference.debiased import debiased
from lassors._inference.double_selection import double_selection
from lassors._inference.estimates import Estimates, Question, check_clusters
from lassors._inference.features import check_features, names_of, with_references
from lassors._inference.intervals import Inference
from lassors._losses import LossName
from lassors._losses.cox import Ties
from lassors._losses.formulas import Loss
from lassors._matrices.names import listed
from lassors._matrices.tables.options import InteractionsLike, Missing, TermsLike

Method: TypeAlias = Literal["auto", "classical", "debiased", "double_selection"]
Adjustment: TypeAlias = Literal["holm", "bh"]

# With this many rows for each column, the unpenalized fit has next to no bias.
_ROWS_A_COLUMN = 20


@explains_habits
def infer(
    X: MatrixLike,
    y: ArrayLike,
    features: Iterable[str | int] | str | int | None = None,
    *,
    method: Method = "auto",
    level: float = 0.95,
    adjust: Adjustment | None = "holm",
    robust: bool = False,
    clusters: ArrayLike | None = None,
    reference: Literal["first", "largest"] | Mapping[Any, Any] = "first",
    random_state: int | np.random.RandomState | np.random.Generator | None = 0,
    loss: LossName | Loss = "squared",
    huber_delta: float | None = None,
    tweedie_power: float = 1.5,
    quantile: float = 0.5,
    dispersion: float | None = None,
    ties: Ties = "efron",
    fit_intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    penalty_factor: ColumnsLike | None = None,
    feature_names: Iterable[str] | None = None,
    missing: Missing = "error",
    terms: TermsLike | None = None,
    interactions: InteractionsLike | None = None,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> Inference:
    """Estimates coefficients of the model with all columns, with intervals and p-values.

    It covers each smooth loss of one output. The arguments not listed here are those of `fit`.

    Parameters
    ----------
    features : list of names or positions, optional
        The columns of X to report, in that order. By default all. The others stay in the model.
    method : {"auto", "classical", "debiased", "double_selection"}
        `"classical"` is the unpenalized fit, with Wald intervals. `"debiased"` corrects a
        cross-validated Lasso, and needs a sparse truth but not more rows than columns.
        `"double_selection"`, under the squared loss, is least squares on the column and on the
        columns that a plug-in Lasso keeps for y or for it. `"auto"` is classical where there are
        20 rows for each column (rows of the rarer class; events) and a minimizer, and otherwise
        debiased.
    level : float
        Of the intervals, between 0 and 1.
    adjust : {"holm", "bh", None}
        How p-values are adjusted for the number of features reported. Holm's method bounds the
        chance of any false finding, and Benjamini and Hochberg's their expected share.
    robust : bool
        Take the variance from the residuals (the sandwich, HC0), and not from the loss's model of
        the noise. Double selection, the Huber loss and a loss of your own always do.
    clusters : array of shape (n,), optional
        Rows with the same label may depend on one another. It implies `robust`.
    reference : "first", "largest" or dict
        The level that each categorical column's others are compared with, as in `Fit.effects`.
    random_state : int, Generator, RandomState or None
        Seeds the folds of the debiased Lasso.
    sample_weight : array of shape (n,), optional
        Precisions where the loss has a scale (squared, Gamma, Tweedie), and otherwise numbers of
        rows. The sandwich takes each row as one unit, whatever its weight.
    penalty_factor : array of shape (p,) or dict, optional
        0 marks a control, which every fit keeps. Infinity leaves a column out of the model.

    Returns
    -------
    Inference

    Warns
    -----
    UserWarning
        If a coefficient is not identified, or has no standard error. It is then NaN.
    """
    problem = check_problem({**(fit.__kwdefaults__ or {}), **locals(), "standardize": None})
    used = choice("method", method, get_args(Method))
    adjustment = None if adjust is None else choice("adjust", adjust, get_args(Adjustment))
    if (level := real("level", level, 0.0, 1.0, strict=True)) == 1:
        raise ValueError("level must be under 1; got 1.0")
    random = make_generator(random_state)
    _refuse_uncovered(problem, used)
    settings = problem.settings._replace(standardize=True)
    problem = problem._replace(settings=settings, prepared=Prepared())
    problem, references = with_references(problem, reference)
    reported = check_features(problem, features)

    labels = check_clusters(clusters, problem)
    is_always_robust = used == "double_selection" or not problem.loss.is_likelihood
    is_robust = flag("robust", robust) or labels is not None or is_always_robust
    _, spread = calls.centres_and_spreads(problem, calls.row_weights(problem))
    is_modelled = problem.is_allowed & (spread > 0)
    varies = is_modelled[reported]
    columns = np.sort(reported[varies])
    question = Question(problem, columns, is_modelled, references, is_robust, labels, progress)
    used, found = _answer(question, used, random)

    estimate, se = np.full((2, len(reported)), np.nan)
    places = np.searchsorted(columns, reported[varies])
    estimate[varies], se[varies] = found.estimate[places], found.se[places]
    names = names_of(problem.design, reported)
    _warn_of_gaps(names, estimate, se)
    p_value, reach = _wald(estimate / se, level, found.freedom)
    return Inference(
        features=names,
        estimate=estimate,
        se=se,
        statistic=estimate / se,
        p_value=p_value,
        p_adjusted=_adjusted(p_value, adjustment),
        lower=estimate - reach * se,
        upper=estimate + reach * se,
        level=level,
        method=used,
        _adjust=adjustment,
        _model=_in_words(question),
    )


def _refuse_uncovered(problem: Problem, method: str) -> None:
    loss, instead = problem.loss, "stability_selection covers it"
    if not loss.is_smooth:
        raise ValueError(f"infer needs a smooth loss, and loss={loss.name!r} is not; {instead}")
    if problem.n_outputs > 1:
        raise ValueError(
            f"infer needs a model of one output, and this y has {problem.n_outputs} under "
            f"loss={loss.name!r}; {instead}"
        )
    if not problem.design.has_columns:
        raise TypeError("infer needs the columns of X, and a LinearOperator's are not at hand")
    if method == "double_selection" and not loss.is_quadratic:
        raise ValueError(
            f"method='double_selection' needs loss='squared'; got loss={loss.name!r}, which "
            "method='debiased' covers"
        )


def _answer(question: Question, method: str, random: object) -> tuple[str, Estimates]:
    """The method that is used, and its estimates."""
    is_tall = _sample_size(question.problem) >= _ROWS_A_COLUMN * question.is_modelled.sum()
    used = method if method != "auto" else "classical" if is_tall else "debiased"
    if not len(question.columns):
        return used, Estimates(np.empty(0), np.empty(0))
    if used == "double_selection":
        return used, double_selection(question)
    if used == "classical":
        path = classical.fit_unpenalized(question)
        if method == "classical" or not classical.runs_away(question.problem, path):
            return used, classical.classical(question, path)
    return "debiased", debiased(question, random)


def _sample_size(problem: Problem) -> float:
    """The rows, those of the rarer class, or the events."""
    loss, y, weights = problem.loss, problem.rows.y, calls.row_weights(problem)
    counts = weights if loss.is_likelihood and not loss.has_scale else np.sign(weights)
    if loss.has_times:
        return float(counts @ y)
    is_binomial = "misclassification" in loss.metrics
    return float(min(counts @ y, counts @ (1 - y)) if is_binomial else counts.sum())


def _in_words(question: Question) -> str:
    loss = question.problem.loss
    model = f"{loss.name} loss{loss.detail(question.problem.classes)}"
    if not question.is_robust:
        return model
    return f"{model}, {'robust' if question.clusters is None else 'clustered'} errors"


def _warn_of_gaps(names: Array, estimate: Floats, se: Floats) -> None:
    if (unknown := np.isnan(estimate)).any():
        warn(
            f"The coefficients of {listed(names[unknown].tolist())} are not identified, and are "
            "NaN. Such a column is constant or unused, is determined by others, or separates the "
            "outcomes. To mend it, drop columns that repeat others, or merge rare levels.",
            UserWarning,
        )
    if (unsure := np.isnan(se) & ~unknown).any():
        warn(
            f"The standard errors of {listed(names[unsure].tolist())} are not identified, and are "
            "NaN: the residuals say nothing of the noise. The model fits y exactly, or such a "
            "column's scores cancel within each cluster.",
            UserWarning,
        )


def _wald(statistic: Floats, level: float, freedom: float) -> tuple[Floats, float]:
    """Two-sided p-values, and the half width of an interval in standard errors."""
    from scipy import special

    tail, below = (1 - level) / 2, -np.abs(statistic)
    is_normal = freedom == math.inf
    beyond = special.ndtr(below) if is_normal else special.stdtr(freedom, below)
    quantile = special.ndtri(tail) if is_normal else special.stdtrit(freedom, tail)
    return 2 * np.asarray(beyond, np.float64), -float(quantile)


def _adjusted(p_value: Floats, adjustment: str | None) -> Floats:
    """As R's `p.adjust`, which counts only the p-values that are not NaN."""
    adjusted = p_value.copy()
    if adjustment is None:
        return adjusted
    order = np.argsort(p_value)[: np.count_nonzero(~np.isnan(p_value))]
    ranks, m = np.arange(1, len(order) + 1), len(order)
    if adjustment == "holm":
        steps = np.maximum.accumulate((m + 1 - ranks) * p_value[order])
    else:
        steps = np.minimum.accumulate((m / ranks * p_value[order])[::-1])[::-1]
    adjusted[order] = np.minimum(steps, 1.0)
    return adjusted
