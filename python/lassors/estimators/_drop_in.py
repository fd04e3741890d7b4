"""scikit-learn's conventions for the Lasso: its tolerance, dtypes, grid and `path` functions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from lassors._checks.numbers import to_array
from lassors._checks.scalars import choice, real
from lassors._checks.types import Array, Floats, MatrixLike
from lassors._checks.vectors import check_alphas
from lassors._fitting.convergence import warn_as
from lassors._fitting.fit import fit_path
from lassors._matrices.design import Design
from lassors.estimators._base import ConvergenceWarning, LinearEstimator
from lassors.estimators._inputs import SKLEARN_VERSION, read_drop_in_design, read_weights

# scikit-learn takes an alpha_max up to this for 0, and fills its grid with it.
LEAST_ALPHA = float(np.finfo(np.float64).resolution)

_PATH_PARAMS = ("tol", "max_iter", "sample_weight", "random_state", "selection", "do_screening")


class DropIn(RegressorMixin, LinearEstimator):  # type: ignore[misc]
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
            "positive": self.positive,
            "tol": our_tol(self.tol),
            "max_iter": self.max_iter,
        }


def our_tol(tol: object) -> float:
    """scikit-learn's is a share of `||y||^2 / n`, which is twice the null model's objective."""
    return 2 * real("tol", tol)


def result_dtype(design: Design) -> type[np.floating[Any]]:
    return np.float32 if design.data.dtype == np.float32 else np.float64


def make_grid(
    design: Design, y: Array, alphas: object, eps: float, l1_ratio: float, options: dict[str, Any]
) -> Floats:
    """scikit-learn's decreasing alphas. Unlike `fit_path`'s, they never end early."""
    checked = check_alphas(alphas)
    if not isinstance(checked, int):
        return checked
    if l1_ratio == 0:
        raise ValueError(
            "Automatic alpha grid generation is not supported for l1_ratio=0: "
            "give the values in alphas"
        )
    eps = real("eps", eps, 0.0, 1.0, strict=True)
    start = _alpha_max(design, y, {**options, "progress": False}) / l1_ratio
    if start <= LEAST_ALPHA:
        return np.full(checked, LEAST_ALPHA)
    return np.geomspace(start, start * eps, checked)


def _alpha_max(design: Design, y: Array, options: dict[str, Any]) -> float:
    """The Lasso's. The core finds it for every kind of X, and with no copy of a float32 one."""
    alpha = float(fit_path(design, y, alphas=1, **options).alphas[0])
    # A grid starts at 1 also where alpha_max is 0. Only then is the fit at a lower alpha empty.
    if alpha == 1:
        options = {**options, "tol": 0.0, "max_iter": None}
        return float(fit_path(design, y, alphas=[0.5], **options).n_nonzero[0] > 0)
    return alpha


def enet_path(
    X: MatrixLike,
    y: ArrayLike,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: int | ArrayLike | None = None,
    precompute: object = "auto",
    Xy: ArrayLike | None = None,
    copy_X: bool = True,
    coef_init: ArrayLike | None = None,
    verbose: bool | int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    **params: Any,
) -> tuple[Any, ...]:
    """The elastic-net path with no intercept, as `sklearn.linear_model.enet_path` returns it.

    `precompute`, `Xy`, `copy_X`, `coef_init` and `check_input` are accepted and unused. `params`
    may hold `tol` and `max_iter`. Several columns of y mean the multi-task penalty, which lassors
    does not have, so scikit-learn computes that path.

    Returns
    -------
    alphas : ndarray of shape (k,)
    coefs : ndarray of shape (p, k), or (n_targets, p, k) for a 2-D y
    dual_gaps : ndarray of shape (k,)
    n_iters : list of int
        Only with `return_n_iter=True`.
    """
    for name in params:
        choice("a further argument of path", name, _PATH_PARAMS)
    design, target = read_drop_in_design(X), to_array("y", y)
    alphas = n_alphas if alphas is None else alphas
    l1_ratio = real("l1_ratio", l1_ratio, 0.0, 1.0)
    if target.ndim == 2 and target.shape[1] > 1:
        shared = {"l1_ratio": l1_ratio, "eps": eps, "verbose": verbose, "positive": positive}
        answer = _multi_task_path(design, target, alphas, coef_init=coef_init, **shared, **params)
        return answer if return_n_iter else answer[:3]

    options: dict[str, Any] = {
        "fit_intercept": False,
        "positive": positive,
        "sample_weight": read_weights(params.get("sample_weight"), design.shape[0]),
        "tol": our_tol(params.get("tol", 1e-6)),
        "max_iter": params.get("max_iter", 1000),
        "progress": bool(verbose),
    }
    with warn_as(ConvergenceWarning):
        grid = make_grid(design, target, alphas, eps, l1_ratio, options)
        path = fit_path(design, target, alphas=grid, l1_ratio=l1_ratio, **options)
    coefs = path.coef.T.astype(result_dtype(design), copy=False)
    answer = (path.alphas, coefs if target.ndim == 1 else coefs[None], path.gap)
    return (*answer, path.n_iter.tolist()) if return_n_iter else answer


def lasso_path(X: MatrixLike, y: ArrayLike, **arguments: Any) -> tuple[Any, ...]:
    """As `sklearn.linear_model.lasso_path`: `ElasticNet.path` with `l1_ratio=1`."""
    return enet_path(X, y, l1_ratio=1.0, **arguments)


def _multi_task_path(design: Design, y: Array, alphas: object, **arguments: Any) -> tuple[Any, ...]:
    from sklearn import linear_model

    checked = check_alphas(alphas)
    # Before 1.9, the count had an argument of its own.
    is_old = SKLEARN_VERSION < (1, 9)
    arguments["n_alphas" if is_old and isinstance(checked, int) else "alphas"] = checked
    return tuple(linear_model.enet_path(design.data, y, return_n_iter=True, **arguments))
