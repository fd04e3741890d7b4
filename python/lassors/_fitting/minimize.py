"""`minimize`: adaptive APG on the user's own function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

import lassors._lassors as _lassors
from lassors._checks.numbers import to_array, to_float64, to_numeric
from lassors._checks.scalars import count, flag, real
from lassors._checks.types import Floats


def minimize(
    fun: Callable[[Floats], tuple[float, ArrayLike]],
    x0: ArrayLike,
    *,
    alpha: float = 0.0,
    prox: Callable[[Floats, float], ArrayLike] | None = None,
    tol: float = 1e-8,
    max_iter: int = 10_000,
    mu0: float | None = None,
    lipschitz0: float | None = None,
    trace: bool = False,
) -> OptimizeResult:
    """Minimizes a smooth convex function plus a penalty, by the adaptive APG of Lin and Xiao.

    An exception in `fun` or `prox` reaches the caller unchanged.

    Parameters
    ----------
    fun : callable
        `fun(x)` returns the value and the gradient, in the shape of x. Outside its domain it may
        return infinity or NaN, and the step is shortened.
    x0 : array
        The start, of any shape.
    alpha : float
        The penalty is `alpha * abs(x).sum()`.
    prox : callable, optional
        For a penalty g of your own, in place of `alpha`: `prox(v, step)` returns the minimizer of
        `g(x) + ((x - v)**2).sum() / (2 * step)`.
    tol : float
        Stop when no entry of the gradient mapping is larger.
    max_iter : int
        The most accepted steps.
    mu0 : float, optional
        The first guess of the convexity parameter. By default `lipschitz0 / 100`.
    lipschitz0 : float, optional
        The first guess of the gradient's Lipschitz constant. By default measured near `x0`.
    trace : bool
        Keep each iteration's `objective`, `seconds`, `n_nonzero`, and calls of `fun` as
        `products`. Its `gap` is NaN.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `fun`, `success`, `message`, `nit`, `nfev`, the final `mu`, and `trace`. `fun`
        includes the L1 penalty, but not that of a `prox`, whose value is unknown.
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable; got {type(fun).__name__}")
    if not (prox is None or callable(prox)):
        raise TypeError(f"prox must be callable or None; got {type(prox).__name__}")
    alpha, tol, max_iter = real("alpha", alpha), real("tol", tol), count("max_iter", max_iter)
    if alpha > 0 and prox is not None:
        raise ValueError("give alpha or prox, not both: prox must cover the whole penalty")
    given = to_array("x0", x0)
    start, shape = to_float64("x0", to_numeric("x0", given.ravel())), given.shape
    if not start.size:
        raise ValueError("x0 is empty")
    if not np.isfinite(start).all():
        raise ValueError(f"x0 has NaN or infinity at entry {np.argmin(np.isfinite(start))}")

    def evaluate(x: Floats) -> tuple[float, Floats]:
        pair: Any = fun(x.reshape(shape))
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise TypeError(f"fun must return (value, gradient); got {type(pair).__name__}")
        return _flat("fun's value", pair[0], ()).item(), _flat("fun's gradient", pair[1], shape)

    def project(v: Floats, step: float) -> Floats:
        assert prox is not None
        point = _flat("prox's result", prox(v.reshape(shape), step), shape)
        if np.isfinite(v).all() and not np.isfinite(point).all():
            raise ValueError("prox returned NaN or infinity")
        return point

    found = _lassors.minimize(
        evaluate,
        start,
        prox=None if prox is None else project,
        alpha=alpha,
        tol=tol,
        max_iter=max_iter,
        mu0=None if mu0 is None else real("mu0", mu0, 1e-250, 1e250),
        lipschitz0=None if lipschitz0 is None else real("lipschitz0", lipschitz0, 1e-250, 1e250),
        trace=flag("trace", trace),
    )
    mapping = found.pop("mapping")
    if mapping <= tol:
        message = f"The gradient mapping is {mapping:.3g}, within tol."
    elif found["nit"] == max_iter:
        message = f"Reached max_iter with the gradient mapping at {mapping:.3g}."
    else:
        message = "The line search failed; check that fun is smooth and its gradient is right."
    result = OptimizeResult()
    result.update(found, x=found["x"].reshape(shape), success=mapping <= tol, message=message)
    return result


def _flat(name: str, value: object, shape: tuple[int, ...]) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real, but has dtype {array.dtype}")
    if array.shape != shape and not (shape == () and array.size == 1):
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}")
    return np.require(array.ravel(), np.float64, ["C", "A"])
