"""`SparseRegressor` and `SparseRegressorCV`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from lassors._checks.tables import n_columns
from lassors._checks.types import BoundsLike, ColumnsLike, Floats, GroupsLike, MatrixLike
from lassors._fitting.adaptive import Adaptive
from lassors._losses import BINOMIAL_LOSSES, LOSSES, RegressionLoss, check_loss
from lassors._losses.base import Given
from lassors._losses.formulas import Loss
from lassors._losses.logistic import Logistic
from lassors._matrices.design import Design
from lassors._matrices.tables.options import InteractionsLike, Missing, TermsLike, Unknown
from lassors._penalties import PenaltyName
from lassors._results.fit import Fit
from lassors._results.metrics import MetricLike
from lassors.estimators._inputs import read_target, read_weights
from lassors.estimators._searching import DEFAULT_EPS, Rule, Sample, SearchingEstimator
from lassors.estimators._sparse import SparseEstimator, Target

_LOSSES = [name for name, kind in LOSSES.items() if not (kind.has_classes or kind.has_times)]


class _Regressor(RegressorMixin, SparseEstimator):  # type: ignore[misc]
    def predict(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Floats:
        """The predicted mean, of shape (n,) or (n, K). It needs an `offset` if `fit` had one."""
        eta = self._decision(X, offset, unknown)
        return self._first_fit()._loss.mean(eta[:, 0] if eta.shape[1] == 1 else eta)

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """The R^2 of the predictions, under every loss. Of several responses, its mean."""
        return float(r2_score(y, self.predict(X, offset=offset), sample_weight=sample_weight))

    def _read(
        self, X: MatrixLike, y: ArrayLike, sample_weight: object, offset: ArrayLike | None
    ) -> tuple[Design, list[Target], Floats | None]:
        takes_proportions = isinstance(self.loss, str) and self.loss in BINOMIAL_LOSSES
        if not takes_proportions:
            check_loss(self.loss, _LOSSES)
        design = self._design_to_fit(X, y, sample_weight)
        n_rows = design.shape[0]
        target = y if n_columns("y", y) > 1 else read_target(y, n_rows)
        weights = read_weights(sample_weight, n_rows)
        if takes_proportions and Logistic().for_y(Given(target, None, n_rows, weights)).has_classes:
            raise ValueError(
                f"loss must be one of {', '.join(map(repr, _LOSSES))}; got {self.loss!r}, which a "
                "regressor takes only for proportions: numbers from 0 to 1, with more than two "
                "values. SparseClassifier fits classes"
            )
        return design, [(target, offset)], weights

    def _keep(self, fit: Fit) -> Self:
        self._keep_one(fit)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        kind = LOSSES.get(self.loss) if isinstance(self.loss, str) else None
        tags.target_tags.positive_only = kind is not None and kind.needs_nonnegative_y
        tags.target_tags.multi_output = kind is not None and kind.takes_responses
        return tags


class SparseRegressor(_Regressor):
    """`lassors.fit` as a scikit-learn regressor.

    Under the squared loss, y may have K columns. The parameters not listed here are the options of
    `fit`.

    Parameters
    ----------
    alpha : float
        The strength of the penalty, at least 0.
    loss : str or Loss
        Any but `"cox"` and `"multinomial"`. Those of two labels only where y holds proportions.
    warm_start : bool
        Start from the last fit's coefficients where their shape allows, in place of `coef_init`.

    Attributes
    ----------
    coef_ : ndarray of shape (p,), or (K, p) for K responses
    intercept_ : float, or ndarray of shape (K,)
    dual_gap_ : float
        A bound on the objective's distance from the optimum. NaN under MCP and SCAD.
    n_iter_ : int
    result_ : Fit
        The whole certificate, and `summary()`.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        Only where X was a data frame whose column names are all text.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        loss: RegressionLoss | Loss = "squared",
        huber_delta: float | None = None,
        tweedie_power: float = 1.5,
        dispersion: float | None = None,
        quantile: float = 0.5,
        penalty: PenaltyName = "l1",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        standardize: bool | None = None,
        penalty_factor: ColumnsLike | None = None,
        positive: bool = False,
        bounds: BoundsLike | None = None,
        feature_groups: ColumnsLike | None = None,
        overlapping_groups: GroupsLike | None = None,
        joint: bool | None = None,
        within_ratio: float = 0.0,
        relax: float = 0.0,
        feature_names: Iterable[str] | None = None,
        missing: Missing = "error",
        terms: TermsLike | None = None,
        interactions: InteractionsLike | None = None,
        solver: object = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_threads: int | None = None,
        memory_budget: int | None = None,
        progress: bool | None = None,
        coef_init: ColumnsLike | None = None,
        trace: bool = False,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.loss = loss
        self.huber_delta = huber_delta
        self.tweedie_power = tweedie_power
        self.dispersion = dispersion
        self.quantile = quantile
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.penalty_factor = penalty_factor
        self.positive = positive
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.overlapping_groups = overlapping_groups
        self.joint = joint
        self.within_ratio = within_ratio
        self.relax = relax
        self.feature_names = feature_names
        self.missing = missing
        self.terms = terms
        self.interactions = interactions
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.memory_budget = memory_budget
        self.progress = progress
        self.coef_init = coef_init
        self.trace = trace
        self.warm_start = warm_start

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fits the model, and returns the estimator. The arguments are those of `lassors.fit`."""
        design, targets, weights = self._read(X, y, sample_weight, offset)
        fits = self._fit_at_alpha(design, targets, n_columns("y", y), sample_weight=weights)
        return self._keep(*fits)


class SparseRegressorCV(_Regressor, SearchingEstimator):
    """`lassors.fit_cv` as a scikit-learn regressor.

    The parameters not listed here are the options of `fit_cv`.

    Parameters
    ----------
    rule : {"min", "1se"}
        Keep the alpha of least error, or the largest within one standard error of it.
    scoring : str or callable, optional
        A scorer of scikit-learn's, in place of `metric`. `result_` holds its scores negated.
    l1_ratio, gamma, relax : float or list of float
        Each combination is tried on the same folds, and the one of least error is kept.
    loss : str or Loss
        Any but `"cox"` and `"multinomial"`. Those of two labels only where y holds proportions.

    Attributes
    ----------
    alpha_ : float
        The alpha that `rule` chose.
    l1_ratio_, gamma_, relax_ : float
        The values that were kept. `alphas_` and `result_` are those of these values.
        `gamma_` is None under `penalty="l1"`.
    alphas_ : ndarray of shape (k,)
    result_ : CVFit
        The path, the error of each fold, and `plot()`. Outside the squared loss, and with groups or
        `joint`, `coef_` is its chosen fit refined to rounding level.
    coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        As in `SparseRegressor`, at `alpha_` on all rows.
    """

    def __init__(
        self,
        *,
        cv: object = 5,
        rule: Rule = "min",
        paired: bool = False,
        metric: MetricLike | None = None,
        scoring: str | Callable[..., float] | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        alphas: int | ArrayLike = 100,
        eps: float | None = DEFAULT_EPS,
        max_features: int | None = None,
        max_deviance_ratio: float = 0.999,
        extend: bool | None = None,
        patience: int | None = None,
        adaptive: Adaptive | None = None,
        keep_predictions: bool = False,
        loss: RegressionLoss | Loss = "squared",
        huber_delta: float | None = None,
        tweedie_power: float = 1.5,
        dispersion: float | None = None,
        quantile: float = 0.5,
        penalty: PenaltyName = "l1",
        gamma: float | ArrayLike | None = None,
        l1_ratio: float | ArrayLike = 1.0,
        fit_intercept: bool = True,
        standardize: bool | None = None,
        penalty_factor: ColumnsLike | None = None,
        positive: bool = False,
        bounds: BoundsLike | None = None,
        feature_groups: ColumnsLike | None = None,
        overlapping_groups: GroupsLike | None = None,
        joint: bool | None = None,
        within_ratio: float = 0.0,
        relax: float | ArrayLike = 0.0,
        feature_names: Iterable[str] | None = None,
        missing: Missing = "error",
        terms: TermsLike | None = None,
        interactions: InteractionsLike | None = None,
        solver: object = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_threads: int | None = None,
        memory_budget: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.cv = cv
        self.rule = rule
        self.paired = paired
        self.metric = metric
        self.scoring = scoring
        self.random_state = random_state
        self.alphas = alphas
        self.eps = eps
        self.max_features = max_features
        self.max_deviance_ratio = max_deviance_ratio
        self.extend = extend
        self.patience = patience
        self.adaptive = adaptive
        self.keep_predictions = keep_predictions
        self.loss = loss
        self.huber_delta = huber_delta
        self.tweedie_power = tweedie_power
        self.dispersion = dispersion
        self.quantile = quantile
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.penalty_factor = penalty_factor
        self.positive = positive
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.overlapping_groups = overlapping_groups
        self.joint = joint
        self.within_ratio = within_ratio
        self.relax = relax
        self.feature_names = feature_names
        self.missing = missing
        self.terms = terms
        self.interactions = interactions
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.memory_budget = memory_budget
        self.progress = progress

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Chooses alpha, and returns the estimator. The arguments are those of `fit_cv`."""
        design, targets, weights = self._read(X, y, sample_weight, offset)
        sample = Sample(X, design, weights, weights)
        return self._keep(*self._fit_by_cv(sample, targets, self.loss, self.cv, groups))
