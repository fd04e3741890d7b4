"""The published methods, by name. Pass an object, or its name for the defaults, as `solver`.

Each works on columns that are centred (with an intercept) and scaled to a weighted mean square
of 1. The penalty is carried over exactly, so the problem is the same whatever the units of X.
"""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from lassors._checks.saving import Saved
from lassors._checks.scalars import choice, count, flag, real
from lassors._checks.types import MatrixKind
from lassors._losses.base import Loss
from lassors._penalties import Penalty

__all__ = ["Apg", "CoordinateDescent", "Fista", "Hosky", "Ista", "Picasso", "Psna", "SmoothLasso"]

_STARTS = ("zero", "ridge")


class _Solver(Saved):
    """What a method covers. Every one covers the Lasso on dense and sparse X."""

    _name: ClassVar[str]
    _any_loss: ClassVar[bool] = False  # any that `has_named_solvers`
    _ridge: ClassVar[bool] = False
    _concave: ClassVar[bool] = False
    _operators: ClassVar[bool] = False

    @property
    def _exact(self) -> bool:
        """Whether it aims at the solution of the problem that was asked."""
        return True

    def _check(self, name: str, check: Any, *limits: Any, **options: Any) -> None:
        """Replaces a field by its checked, plain value."""
        object.__setattr__(self, name, check(name, getattr(self, name), *limits, **options))

    @classmethod
    def _lacks(cls, loss: Loss, penalty: Penalty, kind: MatrixKind) -> list[str]:
        has_loss = loss.has_named_solvers if cls._any_loss else loss.is_quadratic
        needs = {
            f"loss={loss.name!r}": not has_loss,
            f"penalty={penalty.name!r}": not (penalty.is_l1 or cls._concave),
            "l1_ratio < 1": penalty.has_ridge and not cls._ridge,
            "a LinearOperator": kind == "operator" and not cls._operators,
            "a Dask array": kind == "dask",
        }
        return [need for need, is_lacking in needs.items() if is_lacking]


def _share(name: str, value: object, *, strict: bool = False) -> float:
    """A number from 0, or over 0 if `strict`, and under 1."""
    number = real(name, value, strict=strict)
    if number >= 1:
        raise ValueError(f"{name} must be under 1; got {number!r}")
    return number


@dataclass(frozen=True, kw_only=True)
class Picasso(_Solver):
    """Pathwise coordinate optimization (Zhao, Liu and Zhang 2018), for every penalty.

    It covers the squared, logistic, Huber and Poisson losses. An iteration is one run of the inner
    loop, or 100 sweeps of a longer one.

    Parameters
    ----------
    rule : {"greedy", "randomized", "truncated_cyclic", "cyclic"}
        Which violating coordinates enter: the worst, one at random, or in order each whose
        gradient is over `(1 + delta) * alpha` when its turn comes. `"cyclic"` has `delta = 0`.
    strong_rule : float or None
        At each alpha the active set starts with the gradients of at least
        `(1 - strong_rule) * alpha`. None starts it with the nonzero coefficients alone.
    delta : float
        By how much of alpha a gradient must pass it to enter. This and the inner loop's
        tolerance tighten at each alpha until the certificate holds.
    random_state : int
        The seed of the randomized rule.
    """

    rule: Literal["greedy", "randomized", "truncated_cyclic", "cyclic"] = "greedy"
    strong_rule: float | None = 0.05
    delta: float = 1e-3
    random_state: int = 0

    _name = "picasso"
    _any_loss = _ridge = _concave = True

    def __post_init__(self) -> None:
        self._check("rule", choice, ("greedy", "randomized", "truncated_cyclic", "cyclic"))
        if self.strong_rule is not None:
            self._check("strong_rule", real, 0.0, 1.0)
        self._check("delta", real)
        self._check("random_state", count, 0)


@dataclass(frozen=True, kw_only=True)
class Psna(_Solver):
    """Pathwise semismooth Newton (Huang et al. 2022), for the Lasso and the elastic net.

    The defaults are a safeguarded form that runs to `tol`. With a shift or a count of steps it is
    the paper's form, which on purpose need not give the Lasso solution: it reports its true `gap`
    and `converged`, and does not warn. An iteration is one Newton step, with its safeguard.

    Parameters
    ----------
    shift : float
        In [0, 1). Active coefficients are shrunk by `(1 - shift) * alpha`, which lessens the bias.
    newton_steps : int, optional
        The paper's form stops when the active set and its signs repeat, or after this many steps
        (by default 50). The paper takes 1.
    """

    shift: float = 0.0
    newton_steps: int | None = None

    _name = "psna"
    _ridge = True

    def __post_init__(self) -> None:
        self._check("shift", _share)
        if self.newton_steps is not None:
            self._check("newton_steps", count)

    @property
    def _exact(self) -> bool:
        return self.shift == 0 and self.newton_steps is None

    @property
    def _steps(self) -> int | None:
        return None if self._exact else self.newton_steps or 50


@dataclass(frozen=True, kw_only=True)
class Apg(_Solver):
    """Adaptive accelerated proximal gradient (Lin and Xiao 2014), for convex penalties.

    An iteration is one accepted step.

    Parameters
    ----------
    homotopy : bool
        Come down from `alpha_max` by factors of 0.8, which keeps the iterates sparse.
    mu0 : float, optional
        The first guess of the convexity parameter, for unit columns. By default a hundredth of
        the loss's curvature along one column, which is 1 under the squared loss.
    """

    homotopy: bool = True
    mu0: float | None = None

    _name = "apg"
    _any_loss = _ridge = _operators = True

    def __post_init__(self) -> None:
        self._check("homotopy", flag)
        if self.mu0 is not None:
            self._check("mu0", real, 1e-100, 1e100)


@dataclass(frozen=True, kw_only=True)
class Hosky(_Solver):
    """A warm-up on a shrinking smooth surrogate (Zhao and Huo 2023), for the Lasso.

    FISTA with restarts finishes it. An iteration is one gradient step of either, or the ridge
    start.

    Parameters
    ----------
    variant : {"scale_free", "paper"}
        The work of the paper's form depends on the units of y.
    t0 : float, optional
        The surrogate's first width, in the units of y. By default `alpha_max` for unit columns,
        or 3 in the paper's form. From the ridge start, the former, doubled until it holds every
        coefficient.
    shrink : float, optional
        Each stage multiplies the width by `1 - shrink`. By default 0.5, or 0.1 in the paper's form.
    start : {"zero", "ridge"}
        The ridge point minimizes the first smoothed problem. `coef_init` overrides either.
    warmup_tol : float
        The warm-up ends at this `tol`, or after 10,000 steps.
    inner_steps : int, optional
        In the paper's form, the steps of each stage. By default a stage ends when its gradient
        certifies the accuracy that the paper asks for.
    rescale : bool
        As in `Fista`. If false, `t0` has the units of the coefficients.
    """

    variant: Literal["scale_free", "paper"] = "scale_free"
    t0: float | None = None
    shrink: float | None = None
    start: Literal["zero", "ridge"] = "zero"
    warmup_tol: float = 1e-2
    inner_steps: int | None = None
    rescale: bool = True

    _name = "hosky"
    _operators = True

    def __post_init__(self) -> None:
        self._check("variant", choice, ("scale_free", "paper"))
        if self.t0 is not None:
            self._check("t0", real, 1e-130, 1e130)
        if self.shrink is not None:
            self._check("shrink", _share, strict=True)
        self._check("start", choice, _STARTS)
        self._check("warmup_tol", real)
        self._check("rescale", flag)
        if self.inner_steps is not None:
            self._check("inner_steps", count)
            if self.variant != "paper":
                raise ValueError("inner_steps needs variant='paper'")

    @property
    def _shrink(self) -> float:
        return self.shrink or (0.1 if self.variant == "paper" else 0.5)


@dataclass(frozen=True, kw_only=True)
class Fista(_Solver):
    """FISTA (Beck and Teboulle 2009), for convex penalties. An iteration is one accepted step.

    Parameters
    ----------
    restart : bool
        Drop the momentum whenever it points uphill.
    homotopy : bool
        As in `Apg`.
    start : {"zero", "ridge"}
        As in `Hosky`. The ridge point counts as an iteration.
    line_search : bool
        Try a step twice as long each time. False gives the textbook's constant step.
    rescale : bool
        False steps along the columns as they are, as the textbook does. That is slow where their
        units differ, but gives better early iterates in problems such as deblurring.
    """

    restart: bool = True
    homotopy: bool = False
    start: Literal["zero", "ridge"] = "zero"
    line_search: bool = True
    rescale: bool = True

    _name = "fista"
    _any_loss = _ridge = _operators = True

    def __post_init__(self) -> None:
        for name in ("restart", "homotopy", "line_search", "rescale"):
            self._check(name, flag)
        self._check("start", choice, _STARTS)


@dataclass(frozen=True, kw_only=True)
class Ista(_Solver):
    """The proximal gradient method, for every penalty and the losses of `Picasso`.

    With homotopy it is PGH. Under MCP and SCAD it is PISTA, which always follows a path. An
    iteration is one accepted step.

    Parameters
    ----------
    homotopy, line_search, rescale : bool
        As in `Fista`.
    """

    homotopy: bool = False
    line_search: bool = True
    rescale: bool = True

    _name = "ista"
    _any_loss = _ridge = _concave = _operators = True

    def __post_init__(self) -> None:
        for name in ("homotopy", "line_search", "rescale"):
            self._check(name, flag)


@dataclass(frozen=True, kw_only=True)
class CoordinateDescent(_Solver):
    """Cyclic coordinate descent on a copy of all the columns, for the Lasso.

    An iteration is one sweep.
    """

    _name = "cd"


@dataclass(frozen=True, kw_only=True)
class SmoothLasso(_Solver):
    """Accelerated gradient descent on the Lasso with a fixed smooth surrogate of `|b|`.

    Its result has no zeros, and on purpose is not the Lasso solution: it reports its true `gap`
    and `converged`, and does not warn. It stops when its own gradient, free of units as `kkt`
    is, is within `tol`. An iteration is one step.

    Parameters
    ----------
    sharpness : float
        The surrogate's derivative is `tanh(sharpness * b / 2)`. The objective ends at most
        `2 * log(2) * alpha * p / sharpness` over the optimum.
    """

    sharpness: float = 100.0

    _name = "smooth"
    _operators = True

    def __post_init__(self) -> None:
        self._check("sharpness", real, 0.0, 1e130, strict=True)

    @property
    def _exact(self) -> bool:
        return False


_BY_NAME: dict[str, type[_Solver]] = {
    kind._name: kind
    for kind in (Picasso, Psna, Apg, Hosky, Fista, Ista, CoordinateDescent, SmoothLasso)
}


def _resolve(
    solver: object,
    *,
    loss: Loss,
    penalty: Penalty,
    matrix_kind: MatrixKind,
    extras: Sequence[str] = (),
) -> _Solver | None:
    """The solver that the core is to run, or None for the default engine.

    `extras` names what no published method covers: bounds, or whatever ties coefficients together.
    """
    if isinstance(solver, str):
        name = choice("solver", solver, ("auto", *_BY_NAME))
        if name == "auto":
            if matrix_kind != "operator" or extras or not loss.has_named_solvers:
                return None
            name = "apg" if penalty.is_l1 else "ista"
        solver = _BY_NAME[name]()
    if not isinstance(solver, _Solver):
        hint = f"; call it, as in {solver.__name__}()" if isinstance(solver, type) else ""
        raise TypeError(
            f"solver must be one of 'auto', {', '.join(map(repr, _BY_NAME))}, or an object from "
            f"lassors.solvers; got {reprlib.repr(solver)}{hint}"
        )
    asked = loss, penalty, matrix_kind
    if lacking := [*solver._lacks(*asked), *extras]:
        named = [name for name, kind in _BY_NAME.items() if not (extras or kind._lacks(*asked))]
        able = ["auto", *named]
        raise ValueError(
            f"solver {solver._name!r} does not cover {' or '.join(lacking)}, which the default "
            f"solver does; the solvers that cover this problem are {', '.join(map(repr, able))}"
        )
    return solver
