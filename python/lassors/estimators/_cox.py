"""`SparseCox` and `SparseCoxCV`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from lassors._checks.types import BoundsLike, ColumnsLike, Floats, GroupsLike, MatrixLike
from lassors._fitting.adaptive import Adaptive
from lassors._losses.base import Given
from lassors._losses.cox import Cox, Ties
from lassors._matrices.design import Design
from lassors._matrices.tables.options import InteractionsLike, Missing, TermsLike, Unknown
from lassors._penalties import PenaltyName
from lassors._results.baseline import require_strata, survival
from lassors._results.fit import Fit
from lassors._results.metrics import MetricLike, concordance
from lassors.estimators._inputs import read_weights
from lassors.estimators._searching import DEFAULT_EPS, Rule, Sample, SearchingEstimator
from lassors.estimators._sparse import Target, read_offsets
from lassors.estimators._survival_curves import SurvivalCurves


class _Cox(SurvivalCurves):
    def decision_function(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Floats:
        """The log of the relative risk, of shape (n,).

        Like every prediction, it needs an `offset` if `fit` had one.
        """
        return self._decision(X, offset, unknown)[:, 0]

    def predict(
        self, X: MatrixLike, *, offset: ArrayLike | None = None, unknown: Unknown = "warn"
    ) -> Floats:
        """The relative risk, of shape (n,). A row with more tends to have its event sooner."""
        eta = self.decision_function(X, offset=offset, unknown=unknown)
        return self._first_fit()._loss.mean(eta)

    def predict_survival(
        self,
        X: MatrixLike,
        times: ArrayLike,
        *,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        unknown: Unknown = "warn",
    ) -> Floats:
        """Each row's survival at each time, of shape (n, t), as `Fit.predict_survival` gives it."""
        eta = self.decision_function(X, offset=offset, unknown=unknown)
        return survival(self._baseline, eta, times, strata)

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """Harrell's C: 1 for a perfect ranking, 0.5 for chance. It needs `strata` if `fit` did."""
        eta = self.decision_function(X, offset=offset)
        require_strata(self._baseline, strata)
        given = Given(y, strata, len(eta), read_weights(sample_weight, len(eta)))
        return concordance(self._first_fit()._loss.rows_to_score(given, None), eta)

    def _read(
        self, X: MatrixLike, y: ArrayLike, sample_weight: object, offset: object
    ) -> tuple[Design, list[Target], Floats | None]:
        design = self._design_to_fit(X, y, sample_weight)
        n_rows = design.shape[0]
        shift = None if offset is None else read_offsets(offset, n_rows, 1)[0]
        return design, [(y, shift)], read_weights(sample_weight, n_rows)

    def _keep(self, fit: Fit) -> Self:
        assert fit._baseline is not None
        self._baseline = fit._baseline
        self._keep_one(fit)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


class SparseCox(_Cox):
    """`lassors.fit` under the Cox loss, as a scikit-learn estimator.

    y is a table of time and event, or of start, stop and event, or scikit-survival's record array.
    The parameters not listed here are the options of `fit`.

    Parameters
    ----------
    alpha : float
        The strength of the penalty, at least 0.
    warm_start
        As in `SparseRegressor`.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
        The log hazard ratios.
    intercept_ : float
        Always 0.
    dual_gap_, n_iter_, result_, n_features_in_, feature_names_in_
        As in `SparseRegressor`.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        ties: Ties = "efron",
        penalty: PenaltyName = "l1",
        gamma: float | None = None,
        l1_ratio: float = 1.0,
        standardize: bool | None = None,
        penalty_factor: ColumnsLike | None = None,
        positive: bool = False,
        bounds: BoundsLike | None = None,
        feature_groups: ColumnsLike | None = None,
        overlapping_groups: GroupsLike | None = None,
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
        self.ties = ties
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.standardize = standardize
        self.penalty_factor = penalty_factor
        self.positive = positive
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.overlapping_groups = overlapping_groups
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
        strata: ArrayLike | None = None,
    ) -> Self:
        """Fits the model, and returns the estimator. The arguments are those of `lassors.fit`."""
        design, targets, weights = self._read(X, y, sample_weight, offset)
        fits = self._fit_at_alpha(
            design, targets, loss=Cox.name, sample_weight=weights, strata=strata
        )
        return self._keep(*fits)


class SparseCoxCV(_Cox, SearchingEstimator):
    """`lassors.fit_cv` under the Cox loss, as a scikit-learn estimator.

    y is as in `SparseCox`. The parameters not listed here are the options of `fit_cv`.

    Parameters
    ----------
    rule, l1_ratio, gamma, relax
        As in `SparseRegressorCV`.
    scoring : callable, optional
        `scoring(model, X, y)` on each fold's test rows, in place of `metric`. More is better, and
        `result_` holds the scores negated. y is the record array if `fit` was given one. The model
        has `coef_`, `predict`, `decision_function` and `score`, but no survival curves.

    Attributes
    ----------
    alpha_, l1_ratio_, gamma_, relax_, alphas_, result_
        As in `SparseRegressorCV`.
    coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        As in `SparseCox`, at `alpha_` on all rows.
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
        ties: Ties = "efron",
        penalty: PenaltyName = "l1",
        gamma: float | ArrayLike | None = None,
        l1_ratio: float | ArrayLike = 1.0,
        standardize: bool | None = None,
        penalty_factor: ColumnsLike | None = None,
        positive: bool = False,
        bounds: BoundsLike | None = None,
        feature_groups: ColumnsLike | None = None,
        overlapping_groups: GroupsLike | None = None,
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
        self.ties = ties
        self.penalty = penalty
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.standardize = standardize
        self.penalty_factor = penalty_factor
        self.positive = positive
        self.bounds = bounds
        self.feature_groups = feature_groups
        self.overlapping_groups = overlapping_groups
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
        strata: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Chooses alpha, and returns the estimator. The arguments are those of `fit_cv`."""
        design, targets, weights = self._read(X, y, sample_weight, offset)
        sample = Sample(X, design, weights, weights, strata)
        return self._keep(*self._fit_by_cv(sample, targets, Cox.name, self.cv, groups))
