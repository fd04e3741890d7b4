"""`enet_path` and `lasso_path`."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from lassors._checks.numbers import to_array
from lassors._checks.scalars import choice, flag, real
from lassors._checks.types import MatrixLike
from lassors._fitting.convergence import report, warn_as
from lassors._fitting.paths import path_result
from lassors._fitting.problem import check_problem
from lassors._fitting.tasks import Prepared
from lassors.estimators._base import ConvergenceWarning
from lassors.estimators._drop_in import fit_arguments, make_grids, our_tol, result_dtype
from lassors.estimators._inputs import read_drop_in_design, read_weights

_PARAMS = (
    "tol",
    "max_iter",
    "sample_weight",
    "random_state",
    "selection",
    "do_screening",
)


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
    """The elastic-net path with no intercept, in place of scikit-learn's `enet_path`.

    The objective is that of `ElasticNet`, or for a 2-D y that of `MultiTaskElasticNet`.

    Parameters
    ----------
    X : array, sparse matrix or data frame of shape (n, p)
    y : array of shape (n,) or (n, n_targets)
    l1_ratio : float
        From 0 (ridge) to 1 (the Lasso).
    eps : float
        An automatic grid's last alpha over its first.
    n_alphas : int
        The length of the grid where `alphas` is None.
    alphas : int or array, optional
        The length of a geometric grid, which never ends early, or the values.
    verbose : bool or int
        Show a progress bar.
    return_n_iter : bool
    positive : bool
        Keep the coefficients at 0 or above. For one target only.
    precompute, Xy, copy_X, coef_init, check_input
        Accepted and unused. X is never changed.
    **params
        `tol` and `max_iter`, as in `ElasticNet`, and `sample_weight`. `random_state`, `selection`
        and `do_screening` are accepted and unused.

    Returns
    -------
    alphas : ndarray of shape (k,)
        In decreasing order.
    coefs : ndarray of shape (p, k), or (n_targets, p, k) for a 2-D y
    dual_gaps : ndarray of shape (k,)
    n_iters : list of int
        Only with `return_n_iter=True`.
    """
    for name in params:
        choice("a further argument of path", name, _PARAMS)
    choice("selection", params.get("selection", "cyclic"), ("cyclic", "random"))
    design, target = read_drop_in_design(X), to_array("y", y)
    alphas = n_alphas if alphas is None else alphas
    l1_ratio = real("l1_ratio", l1_ratio, 0.0, 1.0)
    if flag("positive", positive) and target.ndim == 2 and target.shape[1] > 1:
        raise ValueError(
            f"positive=True is not allowed for multi-output y, and y has {target.shape[1]} "
            "columns; fit_path takes both"
        )
    options: dict[str, Any] = {
        "fit_intercept": False,
        "positive": positive,
        "sample_weight": read_weights(params.get("sample_weight"), design.shape[0]),
        "tol": our_tol(params.get("tol", 1e-6)),
        "max_iter": params.get("max_iter", 1000),
        "l1_ratio": l1_ratio,
    }
    problem = check_problem(fit_arguments(design, target, options), Prepared())
    (grid,) = make_grids([problem], alphas, eps)
    paths = problem.solve_grid(grid, bool(verbose))
    with warn_as(ConvergenceWarning):
        report(problem, paths, automatic_grid=False)
    path = path_result(problem, paths[0], grid)
    coefs = path.coef.reshape(len(path), -1).T.reshape(*target.shape[1:], -1, len(path))
    answer = (path.alphas, coefs.astype(result_dtype(design), copy=False), path.gap)
    return (*answer, path.n_iter.tolist()) if return_n_iter else answer


def lasso_path(
    X: MatrixLike,
    y: ArrayLike,
    *,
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
    **params: Any,
) -> tuple[Any, ...]:
    """The Lasso path with no intercept, in place of scikit-learn's `lasso_path`.

    It is `enet_path` with `l1_ratio=1`, and has its other arguments and its results.
    """
    return enet_path(
        X,
        y,
        l1_ratio=1.0,
        eps=eps,
        n_alphas=n_alphas,
        alphas=alphas,
        verbose=verbose,
        return_n_iter=return_n_iter,
        positive=positive,
        **params,
    )
