"""scikit-learn's conventions, for the drop-ins: its tolerance, dtypes, grid and metadata."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import RegressorMixin
from sklearn.model_selection import KFold
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from lassors._checks.resources import default_threads
from lassors._checks.scalars import choice, is_integer, real
from lassors._checks.types import Array, Floats, Fold, MatrixLike
from lassors._checks.vectors import check_alphas
from lassors._fitting.fit import fit
from lassors._fitting.problem import Grid, Problem, given_grid
from lassors._matrices.design import Design
from lassors._penalties import L1
from lassors._results.fit import Fit
from lassors.estimators._export import ExportsToSklearn
from lassors.estimators._inputs import read_drop_in_design

# scikit-learn takes an alpha_max up to this for 0, and fills its grid with it.
_LEAST_ALPHA = float(np.finfo(np.float64).resolution)


class DropIn(RegressorMixin, ExportsToSklearn):  # type: ignore[misc]
    """A regressor with the results of scikit-learn's coordinate descent estimators."""

    _read_design = staticmethod(read_drop_in_design)

    def predict(self, X: MatrixLike) -> Array:
        """`X @ coef_.T + intercept_`, of shape (n,) or (n, n_targets)."""
        design = self._design_to_predict(X)
        eta = self._linear(design)
        dtype = np.result_type(result_dtype(design), np.asarray(self.coef_))
        return (eta[:, 0] if np.ndim(self.coef_) == 1 else eta).astype(dtype, copy=False)

    def _options(self) -> dict[str, Any]:
        choice("selection", self.selection, ("cyclic", "random"))
        return {
            "fit_intercept": self.fit_intercept,
            "positive": getattr(self, "positive", False),
            "tol": our_tol(self.tol),
            "max_iter": self.max_iter,
        }

    def _keep(self, fit: Fit, y: Array, dtype: type[np.floating[Any]]) -> None:
        """The attributes of one fit to all of y, with an axis for its columns if it has one."""
        intercept = np.asarray(fit.intercept, dtype).reshape(y.shape[1:])[()]
        self.coef_ = fit.coef.astype(dtype).reshape(*y.shape[1:], -1)
        self.intercept_ = intercept if self.fit_intercept else 0.0
        self.dual_gap_: Any = dtype(fit.gap) if y.ndim == 1 else float(fit.gap)
        self.n_iter_: Any = max(fit.n_iter, 1)


def fit_arguments(design: Design, y: Array, options: dict[str, Any]) -> dict[str, Any]:
    """All the arguments of `fit` but alpha, by name."""
    return {**(fit.__kwdefaults__ or {}), **options, "X": design, "y": y}


def our_tol(tol: object) -> float:
    """scikit-learn's is a share of `||y||^2 / n`, which is twice the null model's objective."""
    return 2 * real("tol", tol)


def result_dtype(design: Design) -> type[np.floating[Any]]:
    return np.float32 if design.data.dtype == np.float32 else np.float64


def make_grids(
    problems: Sequence[Problem], alphas: object, eps: float, folds: Sequence[Fold] = ()
) -> list[Grid]:
    """scikit-learn's decreasing alphas for each problem. Unlike `fit_path`'s, they never end early.

    The problems differ only in l1_ratio, and share a `Prepared`. The survey of X that finds
    alpha_max also serves their paths in these folds.
    """
    checked = check_alphas(alphas)
    if not isinstance(checked, int):
        return [given_grid(checked)] * len(problems)
    if any(problem.settings.penalty.is_ridge for problem in problems):
        raise ValueError(
            "Automatic alpha grid generation is not supported for l1_ratio=0: "
            "give the values in alphas"
        )
    grid = Grid(checked, real("eps", eps, 0.0, 1.0, strict=True), None, 1.0)
    problems[0].expect(grid, folds)
    alpha_max = _alpha_max(problems[0], grid)

    def from_start(start: float) -> Floats:
        if start <= _LEAST_ALPHA:
            return np.full(checked, _LEAST_ALPHA)
        return np.geomspace(start, start * grid.eps, checked)

    ratios = (problem.settings.penalty.l1_ratio for problem in problems)
    return [given_grid(from_start(alpha_max / ratio)) for ratio in ratios]


def _alpha_max(problem: Problem, grid: Grid) -> float:
    """The Lasso's. The core finds it for every kind of X, and with no copy of a float32 one."""
    settings = problem.settings._replace(penalty=L1())
    (path,) = problem._replace(settings=settings).solve_grid(grid._replace(alphas=1), False)
    # A grid starts at 1 also where alpha_max is 0. Only then is the fit at a lower alpha empty.
    if path["alphas"][0] == 1:
        exact = problem._replace(settings=settings._replace(tol=0.0, max_iter=None))
        (path,) = exact.solve_grid(given_grid(np.array([0.5])), False)
        return float(len(path["values"]) > 0)
    return float(path["alphas"][0])


def read_threads(n_jobs: Any) -> int | None:
    if n_jobs is None:
        return None
    if not is_integer(n_jobs) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}")
    return int(n_jobs if n_jobs > 0 else max(default_threads() + 1 + n_jobs, 1))


def to_csr(coef: Any) -> Any:
    """As a matrix, or as an array where scikit-learn is set to return those."""
    wants_array = get_config().get("sparse_interface") == "sparray"
    return (sparse.csr_array if wants_array else sparse.csr_matrix)(coef)


def route(estimator: object, method: str, sample_weight: object, params: dict[str, Any]) -> Any:
    """The metadata for each of the estimator's parts, or None where routing is not enabled."""
    if get_config()["enable_metadata_routing"]:
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return process_routing(estimator, method, **weights, **params)
    if params:
        raise ValueError(
            f"Passing {', '.join(params)} to {type(estimator).__name__}.{method} is only supported "
            "if enable_metadata_routing=True, which sklearn.set_config sets"
        )
    return None


def splitter_router(estimator: Any) -> MetadataRouter:
    """Sends the metadata of `fit` on to the estimator's `cv`."""
    # `check_cv` would use up a generator of folds. Those ask for no metadata, like KFold.
    splitter = estimator.cv if hasattr(estimator.cv, "split") else KFold()
    mapping = MethodMapping().add(caller="fit", callee="split")
    router = MetadataRouter(owner=type(estimator).__name__).add_self_request(estimator)
    return router.add(splitter=splitter, method_mapping=mapping)
