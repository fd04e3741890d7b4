"""What the `Sparse*CV` estimators share: the search over alpha, l1_ratio, gamma and relax."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from lassors._checks.scalars import choice, shares
from lassors._checks.types import Floats, MatrixLike
from lassors._fitting.adaptive import adapted
from lassors._fitting.convergence import report_misses, warn_as
from lassors._fitting.cv import fit_cv
from lassors._fitting.folds import make_folds
from lassors._fitting.paths import fit_result
from lassors._fitting.problem import Problem, check_grid
from lassors._fitting.search import Found, check_candidates, check_extend, check_relax, search
from lassors._fitting.validation import Scorer, Validation
from lassors._matrices.design import Design
from lassors._penalties import PENALTIES
from lassors._results.fit import Fit
from lassors._results.metrics import Metric, check_metric
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._scoring import make_scorer
from lassors.estimators._sparse import SparseEstimator, Target, one_or_list

# scikit-learn's, where `fit_cv` has glmnet's.
DEFAULT_EPS = 1e-3

Rule: TypeAlias = Literal["min", "1se"]


class Sample(NamedTuple):
    """The rows that an estimator was given."""

    X: MatrixLike  # as the user gave it, for a splitter or a scorer
    design: Design
    weights: Floats | None  # of the loss
    score_weights: Floats | None  # those without `class_weight`
    strata: object = None


class SearchingEstimator(SparseEstimator):
    def _fit_by_cv(
        self, sample: Sample, targets: list[Target], loss: object, cv: object, groups: object
    ) -> list[Fit]:
        rule = choice("rule", self.rule, get_args(Rule))
        if self.scoring is not None and self.metric is not None:
            raise ValueError("give scoring or metric, not both")
        if sample.design.shape[0] == 1:
            raise ValueError("X has 1 sample, and cross-validation needs more")
        # An estimator lacks the parameters of other losses, so `fit_cv`'s defaults stand in.
        given = {**(fit_cv.__kwdefaults__ or {}), **self._options(fit_cv), "loss": loss}
        given.update(X=sample.design, sample_weight=sample.weights, strata=sample.strata)
        ratios = read_l1_ratios(self.l1_ratio)
        searches, fits = [], []
        with warn_as(ConvergenceWarning):
            for y, offset in targets:
                given.update(y=y, offset=offset)
                found, kept = self._search(sample, check_candidates(given, ratios), cv, groups)
                chosen = found.best if rule == "min" else found.one_se
                searches.append(found)
                fits.append(self._refined(kept, chosen))
        self.result_ = one_or_list(searches)
        self.alphas_ = one_or_list([found.path.alphas for found in searches])
        self.alpha_ = _one_or_array([fit.alpha for fit in fits])
        self.l1_ratio_ = _one_or_array([fit.l1_ratio for fit in fits])
        self.gamma_ = _gammas([(fit.options or {})["gamma"] for fit in fits])
        self.relax_ = _one_or_array([found.relax for found in searches])
        return fits

    def _search(self, sample: Sample, problems: list[Problem], cv: object, groups: object) -> Found:
        """Among problems that differ only in l1_ratio and gamma."""
        first = problems[0]
        folds = make_folds(first, sample.X, cv, groups, self.random_state)
        rows = first.rows._replace(weights=sample.score_weights)
        metric: Metric | Scorer
        if self.scoring is not None:
            metric = make_scorer(self.scoring, sample.X, first, rows)
        else:
            metric = check_metric(self.metric, first.loss, first.settings.n_threads)
            if metric.is_deviance:
                rows = first.rows
        grid = check_grid(first, self.alphas, self.eps, self.max_features, self.max_deviance_ratio)
        extend = check_extend(self.extend, grid, is_default_eps=self.eps == DEFAULT_EPS)
        validation = Validation(
            first,
            folds,
            metric,
            self.progress,
            rows,
            paired=self.paired,
            patience=self.patience,
            keep_predictions=self.keep_predictions,
        )
        validation, problems = adapted(
            validation, problems, self.adaptive, groups, self.random_state
        )
        return search(validation, problems, grid, check_relax(self.relax), extend)

    def _refined(self, problem: Problem, chosen: Fit) -> Fit:
        """A path stops within `tol`. The model that is kept gets `fit`'s last Newton steps."""
        is_exact = problem.loss.is_quadratic and not problem.has_blocks
        if self.solver != "auto" or is_exact or not chosen.converged:
            return chosen
        if (problem.settings.relax or problem.overlap) and not problem.settings.penalty.is_l1:
            return chosen  # a start from summed coefficients may lead to another local optimum
        path = problem.solve_one(chosen.alpha, chosen.coef, False, self.progress)
        report_misses(problem.settings, [path])
        return fit_result(problem, path)

    def _upgrade(self, attributes: dict[str, Any], version: int) -> None:
        super()._upgrade(attributes, version)
        attributes.setdefault("paired", False)
        attributes.setdefault("patience", None)
        attributes.setdefault("adaptive", None)
        attributes.setdefault("keep_predictions", False)
        if version < 2:
            for name, default in ("scoring", None), ("max_deviance_ratio", 0.999), ("extend", None):
                attributes.setdefault(name, default)
            if "alpha_" in attributes:
                n_models = np.size(attributes["alpha_"])
                attributes["l1_ratio_"] = _one_or_array([attributes["l1_ratio"]] * n_models)
        if "alpha_" in attributes:
            attributes.setdefault("relax_", _one_or_array([0.0] * np.size(attributes["alpha_"])))
        if "alpha_" in attributes and "gamma_" not in attributes:
            result = attributes["result_"]
            first = result[0] if isinstance(result, list) else result
            usual = PENALTIES[first.path.penalty].default_gamma
            gamma = None if usual is None else (first.options or attributes)["gamma"] or usual
            attributes["gamma_"] = _gammas([gamma] * np.size(attributes["alpha_"]))


def read_l1_ratios(value: object) -> list[float]:
    return shares("l1_ratio", value)


def _gammas(values: list[float | None]) -> Any:
    """One None stands for all the models under L1."""
    return None if None in values else _one_or_array(values)


def _one_or_array(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else np.array(values)
