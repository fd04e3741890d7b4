"""`LogisticRegressionCV`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.validation import check_is_fitted

from lassors._checks.scalars import choice, flag, real
from lassors._checks.types import Array, MatrixLike
from lassors._checks.warn import warn
from lassors.estimators._drop_in import route, splitter_router
from lassors.estimators._inputs import split
from lassors.estimators._logistic import LogisticRegression
from lassors.estimators._logistic_penalty import (
    PENALTIES,
    RATIO_OF,
    NoRatios,
    inverse,
    is_deprecated,
    listed,
    read_strengths,
)
from lassors.estimators._logistic_sample import read_sample
from lassors.estimators._logistic_scoring import Scoring, read_scoring, weights_for
from lassors.estimators._logistic_search import Plan, Search, check_folds, search_each


class LogisticRegressionCV(LogisticRegression):
    """A cross-validated `LogisticRegression`, in place of scikit-learn's `LogisticRegressionCV`.

    The defaults are those of scikit-learn 1.9, and `"warn"` and `"deprecated"` raise no warning.

    Parameters
    ----------
    Cs : int or list of float
        The values of `C`, or the length of a geometric grid from 1e-4 to 1e4.
    alphas : int or list of float
        The values of `1 / C`, or that length, as in scikit-learn from 1.10. Give one or the other.
    l1_ratios : list of float, optional
        Each is tried. Without them the penalty is ridge, or what `penalty` says.
    cv : int, splitter or iterable of (train, test) pairs, optional
        A count makes stratified folds, with no shuffle: by default 5, or fewer where no class has
        5 rows.
    penalty : {"l2", "l1", "elasticnet"}, optional
        The older way to choose the penalty. The first two overrule `l1_ratios`.
    scoring : str or callable, optional
        A scikit-learn scorer or its name, which `score` uses too. Accuracy by default.
    refit : bool
        Whether to fit all rows at the penalty with the best mean score. Otherwise the
        coefficients, `C_` and `l1_ratio_` are the means of each fold's best. Where `alphas` were
        given, `alpha_` is the mean, and not `C_`.
    use_legacy_attributes : bool
        Chooses between the two layouts below. True by default.
    fit_intercept, tol, max_iter, class_weight, n_jobs, verbose, multi_class
        As in `LogisticRegression`.
    solver, dual, intercept_scaling, random_state
        Likewise. Under `"liblinear"`, the two models are compared at the chosen penalty.

    Attributes
    ----------
    Cs_, alphas_, l1_ratios_ : ndarray
        The values that were tried. `l1_ratios_` is `[None]` where none were given.
    C_, alpha_, l1_ratio_ : float
        The chosen penalty. In the legacy layout, arrays with an entry for each row of `coef_`.
    scores_ : ndarray of shape (n_folds, n_l1_ratios, n_Cs)
        In the legacy layout, a dict from the class of each row of `coef_` to an array of shape
        (n_folds, n_Cs), with a third axis where `l1_ratios` were given.
    coefs_paths_ : ndarray of shape (n_folds, n_l1_ratios, n_Cs, len(coef_), p + fit_intercept)
        Each fold's coefficients, then its intercept. In the legacy layout, a dict like `scores_`
        whose arrays have that last axis too.
    n_iter_ : ndarray of shape (n_folds, n_l1_ratios, n_Cs)
        In the legacy layout, (1, n_folds, n_Cs), with a fourth axis where `l1_ratios` were given.
    classes_, coef_, intercept_, solver_, n_features_in_, feature_names_in_
        As in `LogisticRegression`, but float64 for any X.
    """

    # The scorer says whether it wants the weights of `score`.
    __metadata_request__score: ClassVar = {"sample_weight": False}

    def __init__(
        self,
        *,
        Cs: int | ArrayLike = 10,
        alphas: int | ArrayLike = 10,
        l1_ratios: ArrayLike | None = "warn",
        fit_intercept: bool = True,
        cv: object = None,
        dual: bool | str = False,
        penalty: str = "deprecated",
        scoring: object = "warn",
        solver: str = "lbfgs",
        tol: float = 1e-6,
        max_iter: int | None = 1000,
        class_weight: str | Mapping[Any, float] | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        refit: bool = True,
        intercept_scaling: float | str = 1.0,
        random_state: int | np.random.RandomState | None = None,
        use_legacy_attributes: bool | str = "warn",
        multi_class: str = "deprecated",
    ) -> None:
        self.Cs = Cs
        self.alphas = alphas
        self.l1_ratios = l1_ratios
        self.fit_intercept = fit_intercept
        self.cv = cv
        self.dual = dual
        self.penalty = penalty
        self.scoring = scoring
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.refit = refit
        self.intercept_scaling = intercept_scaling
        self.random_state = random_state
        self.use_legacy_attributes = use_legacy_attributes
        self.multi_class = multi_class

    def fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> Self:
        """Chooses the penalty by cross-validation, and returns the fitted estimator.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
        y : array of shape (n,)
        sample_weight : float or array of shape (n,), optional
            Weights both the fits and each fold's score.
        **params
            Metadata for the splitter and the scorer. Needs metadata routing to be enabled.
        """
        routed = route(self, "fit", sample_weight, params)
        solver, scorer = self._solver(), read_scoring(self.scoring)
        strengths, is_legacy = read_strengths(self.Cs, self.alphas), self._is_legacy()
        given_ratios, ratios = self._ratios()
        sample = read_sample(self._design_to_fit(X, y), y, sample_weight)
        parts = self._parts(sample.with_class_weight(self.class_weight))
        if len(parts) > 1 and not is_legacy:
            raise ValueError(
                "multi_class='ovr' chooses a C for each class, which needs "
                "use_legacy_attributes=True"
            )
        labels = sample.classes[sample.codes]
        # Stratified folds cannot outnumber the rows of the largest class.
        default = int(np.clip(np.bincount(sample.codes).max(), 2, 5))
        splitter = check_cv(default if self.cv is None else self.cv, labels, classifier=True)
        pairs = split(splitter, sample.design, labels, **routed.splitter.split if routed else {})
        folds = check_folds(pairs, parts[0])
        metadata = routed.scorer.score if routed else weights_for(scorer, sample_weight)

        scoring = Scoring(scorer, metadata, self.multi_class, solver.options["n_threads"])
        plan = Plan(solver, strengths, ratios, folds, scoring, flag("refit", self.refit))
        searches = search_each(parts, plan)
        solver.report([outcome for one in searches for outcome in one.outcomes])

        chosen, n_columns = np.vstack([one.chosen for one in searches]), sample.design.shape[1]
        self.classes_, self.Cs_, self._alphas = sample.classes, strengths.Cs, strengths.alphas
        self.l1_ratios_ = np.asarray([None] if given_ratios is None else given_ratios)
        self.coef_ = chosen[:, :n_columns].copy()
        self.intercept_ = chosen[:, -1].copy() if self.fit_intercept else np.zeros(len(chosen))
        if is_legacy:
            self._keep_by_class(searches, has_ratios=given_ratios is not None)
        else:
            self._keep(searches[0])
        penalties = [(float(one.C), one.l1_ratio) for one in searches]
        is_solved = bool(self.refit) and all(one.outcomes[-1].converged.all() for one in searches)
        self._compare(solver, parts, penalties, is_solved=is_solved)
        return self

    @property
    def alphas_(self) -> Array:
        check_is_fitted(self)
        return self._alphas

    @property
    def alpha_(self) -> Any:
        check_is_fitted(self)
        return self._alpha

    def score(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> float:
        """The score that `scoring` names. `params` need metadata routing to be enabled."""
        routed, scorer = route(self, "score", sample_weight, params), read_scoring(self.scoring)
        metadata = routed.scorer.score if routed else weights_for(scorer, sample_weight)
        return float(scorer(self, X, y, **metadata))

    def get_metadata_routing(self) -> MetadataRouter:
        """Sends the metadata of `fit` on to the splitter, and all of it to the scorer."""
        mapping = MethodMapping().add(caller="fit", callee="score")
        mapping.add(caller="score", callee="score")
        return splitter_router(self).add(scorer=read_scoring(self.scoring), method_mapping=mapping)

    def _is_legacy(self) -> bool:
        """`"warn"` is the default of scikit-learn 1.9, and `"deprecated"` that of 1.10."""
        given = self.use_legacy_attributes
        return given == "warn" or (
            not is_deprecated(given) and flag("use_legacy_attributes", given)
        )

    def _ratios(self) -> tuple[list[Any] | None, list[float]]:
        """`l1_ratios` as given, and as `penalty` leaves them."""
        penalty, given = choice("penalty", self.penalty, PENALTIES), self.l1_ratios
        if given is None or (isinstance(given, str) and given == "warn"):
            if penalty == "elasticnet":
                raise ValueError("l1_ratios must be specified when penalty is 'elasticnet'")
            return None, [RATIO_OF.get(penalty, 0.0)]
        values = listed("l1_ratios", given, "a list of numbers from 0 to 1")
        checked = [real("l1_ratios", ratio, 0.0, 1.0) for ratio in values]
        ratios = [RATIO_OF.get(penalty, ratio) for ratio in checked]
        if ratios != checked:
            warn(f"l1_ratios is ignored, as penalty={penalty!r} overrules it", UserWarning)
        return values, ratios

    def _keep(self, found: Search) -> None:
        self.C_: Any = float(found.C)
        self._alpha: Any = found.alpha
        self.l1_ratio_: Any = found.l1_ratio
        self.coefs_paths_: Any = found.paths.swapaxes(1, 2)
        self.scores_: Any = found.scores.swapaxes(1, 2)
        self.n_iter_ = found.n_iter.swapaxes(1, 2)

    def _keep_by_class(self, searches: list[Search], has_ratios: bool) -> None:
        """The legacy layout, with an entry for each row of `coef_`."""
        ratio_axis = slice(None) if has_ratios else 0
        outputs = [(one, k) for one in searches for k in range(len(one.chosen))]
        self.C_ = np.array([one.C for one, _ in outputs])
        self._alpha = np.array([one.alpha for one, _ in outputs])
        self.l1_ratio_ = np.array([one.l1_ratio for one, _ in outputs])
        if self.refit:  # it is then an entry of `l1_ratios_`, which may hold integers or None
            kind = self.l1_ratios_.dtype
            self.l1_ratio_ = (
                self.l1_ratio_.astype(kind)
                if has_ratios
                else np.full(len(outputs), None).view(NoRatios)
            )
        self.coefs_paths_, self.scores_ = {}, {}
        for label, (one, k) in zip(self.classes_[-len(outputs) :], outputs, strict=True):
            self.coefs_paths_[label] = one.paths[:, :, ratio_axis, k]
            self.scores_[label] = one.scores[:, :, ratio_axis].copy()
        self.n_iter_ = np.array([one.n_iter[:, :, ratio_axis] for one in searches])

    def _upgrade(self, attributes: dict[str, Any], version: int) -> None:
        attributes.setdefault("alphas", 10)
        if "C_" in attributes and "_alpha" not in attributes:
            attributes["_alpha"] = inverse(attributes["C_"])
            attributes["_alphas"] = inverse(attributes["Cs_"])
        if getattr(attributes.get("l1_ratio_"), "dtype", None) == np.dtype(object):
            attributes["l1_ratio_"] = attributes["l1_ratio_"].view(NoRatios)
