"""`LogisticRegression`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import log_expit, log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from lassors._checks.numbers import is_sparse
from lassors._checks.scalars import choice, count, flag, real
from lassors._checks.types import Array, Floats, MatrixLike
from lassors._checks.warn import warn
from lassors._losses.multinomial import Multinomial
from lassors._matrices.design import Coefficients, Design
from lassors.estimators._drop_in import read_threads, result_dtype, to_csr
from lassors.estimators._export import ExportsToSklearn
from lassors.estimators._inputs import read_drop_in_design
from lassors.estimators._logistic_fits import Solver
from lassors.estimators._logistic_liblinear import compare_with_liblinear
from lassors.estimators._logistic_penalty import PENALTIES, RATIO_OF, is_deprecated, read_strength
from lassors.estimators._logistic_sample import Sample, read_sample

_SOLVERS = (
    *("auto", "lbfgs", "liblinear", "newton-cd", "newton-cd-gram"),
    *("newton-cg", "newton-cholesky", "sag", "saga"),
)


class LogisticRegression(ClassifierMixin, ExportsToSklearn):  # type: ignore[misc]
    """Penalized logistic regression, in place of scikit-learn's `LogisticRegression`.

    Minimizes `C * (the weighted sum of the rows' log losses) + l1_ratio * ||w||_1 +
    (1 - l1_ratio) * ||w||^2 / 2`. Beyond two classes the loss is the multinomial one.

    Parameters
    ----------
    penalty : {"l2", "l1", "elasticnet", None}, optional
        The older way to choose the penalty. `"l2"` and `"l1"` overrule `l1_ratio`, and None
        overrules `C` and `alpha` too. The default, `"deprecated"`, leaves the choice to those.
    C : float
        The weight of the loss against the penalty: over 0, and infinite for no penalty.
    alpha : float
        `1 / C`, as in scikit-learn from 1.10. Give one or the other.
    l1_ratio : float
        From 0 (ridge) to 1 (the Lasso).
    tol : float
        As in `fit`: the duality gap, as a share of the null model's objective.
    fit_intercept : bool
        The intercept is never penalized.
    class_weight : "balanced" or dict, optional
        A weight for each label, which multiplies `sample_weight`. `"balanced"` gives the classes
        equal total weights.
    max_iter : int or None
        The most iterations of the solver.
    verbose : int
        Show a progress bar.
    warm_start : bool
        Start from the last fit's coefficients, where their shape allows.
    n_jobs : int, optional
        The number of threads, as in `ElasticNetCV`.
    multi_class : {"auto", "ovr", "multinomial"}, optional
        As in scikit-learn before 1.8. `"ovr"` fits each class against the rest, and
        `"multinomial"` takes that loss for two classes too. The default acts as `"auto"`.
    solver, dual, intercept_scaling, random_state
        They do not change the model, and every penalty works under every `solver`. `"liblinear"`
        warns where that library's model would have a probability more than 0.05 away.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, p) for two classes, else (n_classes, p)
        float32 where X is, as is `intercept_`.
    intercept_ : ndarray of shape (1,) or (n_classes,)
    n_iter_ : ndarray of shape (1,), or (n_classes,) for several fits under `"ovr"`
    solver_ : str
        `solver`, as given.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        Only where X was a data frame whose column names are all text.
    """

    classes_: Array
    coef_: Any
    n_iter_: Array

    _read_design = staticmethod(read_drop_in_design)

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float | str = 1.0,
        alpha: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool | str = False,
        tol: float = 1e-6,
        fit_intercept: bool = True,
        intercept_scaling: float | str = 1,
        class_weight: str | Mapping[Any, float] | None = None,
        random_state: int | np.random.RandomState | None = None,
        solver: str = "lbfgs",
        max_iter: int | None = 1000,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        multi_class: str = "deprecated",
    ) -> None:
        self.penalty = penalty
        self.C = C
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.dual = dual
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.intercept_scaling = intercept_scaling
        self.class_weight = class_weight
        self.random_state = random_state
        self.solver = solver
        self.max_iter = max_iter
        self.verbose = verbose
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.multi_class = multi_class

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fits the model, and returns the estimator.

        Parameters
        ----------
        X : array, sparse matrix or data frame of shape (n, p)
        y : array of shape (n,)
        sample_weight : float or array of shape (n,), optional
            Not normalized: to double the weights is to double `C`.
        """
        solver, (C, l1_ratio) = self._solver(), self._penalty()
        sample = read_sample(self._design_to_fit(X, y), y, sample_weight)
        if self.class_weight == "balanced":  # under "ovr", each class is balanced with the rest
            parts = [part.with_class_weight("balanced") for part in self._parts(sample)]
        else:
            parts = self._parts(sample.with_class_weight(self.class_weight))
        fits = [
            solver.one(part, C, l1_ratio, start)
            for part, start in zip(parts, self._starts(sample, len(parts)), strict=True)
        ]
        solver.report([one.outcome for one in fits])
        dtype = result_dtype(sample.design)
        self.classes_ = sample.classes
        self.coef_ = np.concatenate([one.coef[0] for one in fits], dtype=dtype)
        self.intercept_ = np.concatenate([one.intercept[0] for one in fits], dtype=dtype)
        self.n_iter_ = np.concatenate([one.n_iter for one in fits])
        is_solved = all(one.outcome.converged.all() for one in fits)
        self._compare(solver, parts, [(C, l1_ratio)] * len(parts), is_solved=is_solved)
        return self

    @property
    def solver_(self) -> str:
        check_is_fitted(self)
        return self.solver

    def decision_function(self, X: MatrixLike) -> Array:
        """`X @ coef_.T + intercept_`: (n,) for the later of two classes, else (n, n_classes)."""
        design = self._design_to_predict(X)
        eta = self._linear(design, read_threads(self.n_jobs))
        dtype = np.result_type(result_dtype(design), getattr(self.coef_, "dtype", float))
        return (eta[:, 0] if eta.shape[1] == 1 else eta).astype(dtype, copy=False)

    def predict(self, X: MatrixLike) -> Array:
        """The likeliest label of each row."""
        eta = self.decision_function(X)
        likeliest = (eta > 0).astype(np.intp) if eta.ndim == 1 else eta.argmax(axis=1)
        labels: Array = np.asarray(self.classes_)[likeliest]
        return labels

    def predict_proba(self, X: MatrixLike) -> Array:
        """Probabilities of shape (n, n_classes), in the order of `classes_`."""
        return softmax(self._logits(X), axis=1)

    def predict_log_proba(self, X: MatrixLike) -> Array:
        """The logarithm of `predict_proba`, finite also where that rounds to 0."""
        return log_softmax(self._logits(X), axis=1)

    def sparsify(self) -> Self:
        """Stores `coef_` in CSR form, and returns the estimator."""
        check_is_fitted(self)
        self.coef_ = to_csr(self.coef_)
        return self

    def densify(self) -> Self:
        """Stores `coef_` as an array again, and returns the estimator."""
        check_is_fitted(self)
        self.coef_ = _dense(self.coef_)
        return self

    def _logits(self, X: MatrixLike) -> Array:
        """The log probabilities, but for a constant in each row."""
        eta = self.decision_function(X)
        if eta.ndim == 1:
            earlier = -eta if self.multi_class == Multinomial.name else np.zeros_like(eta)
            return np.column_stack([earlier, eta])
        return log_expit(eta) if self.multi_class == "ovr" else eta

    def _linear(self, design: Design, n_threads: int | None = None) -> Floats:
        if not is_sparse(self.coef_):
            return super()._linear(design, n_threads)
        rows = sparse.csr_array(self.coef_).sorted_indices()
        indptr, indices = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
        coef = Coefficients(indptr, indices, rows.data.astype(np.float64))
        eta = design.times(coef, n_threads=n_threads)
        eta += self.intercept_
        return eta

    def _solver(self) -> Solver:
        choice("solver", self.solver, _SOLVERS)
        choice("multi_class", self.multi_class, ("auto", "ovr", Multinomial.name, "deprecated"))
        if not is_deprecated(self.dual):
            flag("dual", self.dual)
        self._scaling()
        options = {
            "fit_intercept": flag("fit_intercept", self.fit_intercept),
            "tol": real("tol", self.tol),
            "max_iter": None if self.max_iter is None else count("max_iter", self.max_iter, 0),
            "n_threads": read_threads(self.n_jobs),
            "progress": bool(self.verbose),
        }
        return Solver(options, is_symmetric=self.multi_class == Multinomial.name)

    def _scaling(self) -> float:
        given = self.intercept_scaling
        return 1.0 if is_deprecated(given) else real("intercept_scaling", given, strict=True)

    def _compare(
        self,
        solver: Solver,
        parts: list[Sample],
        penalties: list[tuple[float, float]],
        *,
        is_solved: bool,
    ) -> None:
        """`is_solved` says whether `coef_` is the solution under those penalties."""
        if self.solver == "liblinear":
            starts = np.split(self.coef_, len(parts))
            intercepts = np.split(self.intercept_, len(parts)) if is_solved else None
            compare_with_liblinear(solver, parts, penalties, starts, intercepts, self._scaling())

    def _penalty(self) -> tuple[float, float]:
        """C and l1_ratio, as `penalty` leaves them."""
        C = read_strength(self.C, self.alpha)
        given = 0.0 if self.l1_ratio is None else real("l1_ratio", self.l1_ratio, 0.0, 1.0)
        if self.penalty is None:
            if C not in (1, math.inf) or given:
                name = "C" if self.alpha == 1 else "alpha"
                message = f"Setting penalty=None will ignore the {name} and l1_ratio parameters"
                warn(message, UserWarning)
            return math.inf, 0.0
        penalty = choice("penalty", self.penalty, PENALTIES)
        if penalty == "elasticnet" and self.l1_ratio is None:
            raise ValueError("l1_ratio must be specified when penalty is 'elasticnet'")
        l1_ratio = RATIO_OF.get(penalty, given)
        if given not in (0, l1_ratio):
            warn(f"l1_ratio={given:g} is ignored, as penalty={penalty!r} overrules it", UserWarning)
        return C, l1_ratio

    def _parts(self, sample: Sample) -> list[Sample]:
        """What is fitted separately."""
        return sample.each_against_rest() if self.multi_class == "ovr" else [sample]

    def _starts(self, sample: Sample, n_parts: int) -> list[Array | None]:
        if flag("warm_start", self.warm_start) and hasattr(self, "coef_"):
            coef = _dense(self.coef_)
            if coef.shape == (sample.n_outputs, sample.design.shape[1]):
                return list(np.split(coef, n_parts))
        return [None] * n_parts

    def _upgrade(self, attributes: dict[str, Any], version: int) -> None:
        attributes.setdefault("alpha", 1.0)


def _dense(coef: Any) -> Array:
    return np.asarray(coef.toarray() if is_sparse(coef) else coef)
