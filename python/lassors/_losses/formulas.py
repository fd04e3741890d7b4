"""The methods of a user's loss, with what they return checked."""

from __future__ import annotations

import re
import reprlib
import threading
from collections.abc import Callable
from typing import Any, NoReturn, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from lassors._checks.types import Floats

METHODS = ("value", "derivative", "curvature")
# The rounding error allowed in a result, for each unit of the terms that may have cancelled in it.
_ROUNDING = 1e-12
# What stands for a derivative that overflows. Its square is finite.
_STEEP = 1e140
# Steps of the differences, as shares of the predictor's size. The second is only for rows that fail
# at the first, whose curvature may change within it.
_STEPS = (1e-4, 1e-8)
# How NumPy, Cython and Numba refuse an array that cannot be written to.
_READ_ONLY = re.compile("read-?only|not writ", re.IGNORECASE)
# The share by which a curvature may differ from the change of the derivative.
_CURVATURE_SLACK = 1e-3


@runtime_checkable
class Loss(Protocol):
    """A loss of your own, for the argument `loss`. Any object with these three methods is one.

    Each takes y and the linear predictor `eta` as float64 vectors of one length, and returns a
    number for each row. That number may depend only on the row's own y and `eta`, as a call may
    hold any rows. For every real `eta`, the loss must be convex, twice differentiable and at
    least 0.

    An optional method `mean(eta)` gives what `predict` returns, which is otherwise `eta`.
    """

    def value(self, y: Floats, eta: Floats) -> ArrayLike:
        """Each row's loss."""

    def derivative(self, y: Floats, eta: Floats) -> ArrayLike:
        """Its derivative in `eta`."""

    def curvature(self, y: Floats, eta: Floats) -> ArrayLike:
        """Its second derivative in `eta`."""


Loss.__module__ = "lassors"


class Formulas:
    """The methods may overwrite their arguments. No two of them run at once."""

    def __init__(self, loss: Any) -> None:
        if isinstance(loss, type):
            raise TypeError(f"loss must be an object, not a class; call it: {loss.__name__}()")
        if lacking := [name for name in METHODS if not callable(getattr(loss, name, None))]:
            raise TypeError(
                f"a loss of your own needs the methods {', '.join(METHODS)}; "
                f"{reprlib.repr(loss)} lacks {' and '.join(lacking)}"
            )
        self.loss, self._lock, self._writes = loss, threading.RLock(), False

    def __reduce__(self) -> tuple[Any, ...]:
        return Formulas, (self.loss,)

    def value(self, y: Floats, eta: Floats) -> Floats:
        """Infinite where it overflows."""
        return self._nonnegative("value", y, eta, "must be at least 0")

    def derivative(self, y: Floats, eta: Floats) -> Floats:
        """It may overflow only where the value does. There it is steep, so that no such point
        passes for a solution."""
        found = self._defined("derivative", y, eta)
        if (is_finite := np.isfinite(found)).all():
            return found
        if (is_fault := ~is_finite & np.isfinite(self.value(y, eta))).any():
            raise self._fault("derivative", found, int(is_fault.argmax()), (y, eta))
        return np.where(
            is_finite, found, np.copysign(_STEEP, np.where(np.isnan(found), eta, found))
        )

    def probe(self, y: Floats, eta: Floats) -> Floats:
        """The derivative far from any fit, where it may be NaN."""
        return self._call("derivative", y, eta)[0]

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        found = self._nonnegative("curvature", y, eta, "must be convex")
        # What overflows where the value does not is a flat tail, as in `exp(x) / (1 + exp(x))^2`.
        return found if found.max(initial=0) < np.inf else np.where(np.isinf(found), 0, found)

    def mean(self, eta: Floats) -> Floats:
        return self._defined("mean", eta) if hasattr(self.loss, "mean") else eta

    def refuse(self, y: float, start: float, end: float) -> NoReturn:
        """Of a row whose chord between two predictors is not between its derivatives there."""
        ys, ends = np.full(2, y), np.sort([start, end])
        (low, high), values = self.derivative(ys, ends), self.value(ys, ends)
        raise ValueError(
            f"{self._name('derivative')} disagrees with value, or the loss is not convex: at "
            f"y={y:.9g}, from eta={ends[0]:.9g} to {ends[1]:.9g}, value has the slope "
            f"{np.diff(values)[0] / np.diff(ends)[0]:.6g}, but derivative goes from {low:.6g} to "
            f"{high:.6g}"
        )

    def require_finite(self, y: Floats, eta: Floats) -> None:
        for method in METHODS:
            found = self._call(method, y, eta)[0]
            if not np.isfinite(found).all():
                raise self._fault(method, found, int(np.isfinite(found).argmin()), (y, eta))

    def verify(self, y: Floats, eta: Floats, size: float) -> None:
        """Compares each derivative with differences, at predictors whose usual change is `size`."""
        is_suspect = np.ones(len(y), bool)
        for share in _STEPS:
            ends = [eta + side * share * (size + share * np.abs(eta)) for side in (-1, 1)]
            values, slopes, curvatures = (
                [method(y, end) for end in ends]
                for method in (self.value, self.derivative, self.curvature)
            )
            with np.errstate(all="ignore"):
                width = ends[1] - ends[0]
                terms = np.abs(y) + np.abs(slopes[0]) + (size + np.abs(eta)) * curvatures[0]
                reach = size + np.abs(eta) + np.minimum(np.abs(y), 1)
                rounding = _ROUNDING * (values[0] + np.median(values[0]) + terms * reach)
                rise = values[1] - values[0]
                is_off = (rise < slopes[0] * width - rounding) | (
                    rise > slopes[1] * width + rounding
                )
                bend, rounding = slopes[1] - slopes[0], _ROUNDING * (terms + np.median(terms))
                least, most = np.minimum(*curvatures) * width, np.maximum(*curvatures) * width
                is_suspect &= (bend < (1 - _CURVATURE_SLACK) * least - rounding) | (
                    bend > (1 + _CURVATURE_SLACK) * most + rounding
                )
            if is_off[row := is_off.argmax()]:
                self.refuse(y[row], ends[0][row], ends[1][row])
            if not is_suspect.any():
                return
        row = is_suspect.argmax()
        raise ValueError(
            f"{self._name('curvature')} disagrees with derivative: at y={y[row]:.9g} and "
            f"eta={eta[row]:.9g} it is {curvatures[0][row]:.6g}, but derivative has the slope "
            f"{bend[row] / width[row]:.6g}"
        )

    def _name(self, method: str) -> str:
        return f"loss: {type(self.loss).__name__}.{method}"

    def _call(self, method: str, *arguments: Floats) -> tuple[Floats, bool]:
        """The result, and whether anything overflowed on the way to it."""
        overflows: list[str] = []
        watch = np.errstate(all="ignore", over="call", call=lambda kind, _: overflows.append(kind))
        with self._lock, watch:
            returned = self._run(getattr(self.loss, method), arguments)
            found = np.array(returned, order="C")  # a copy, as the method may reuse its array
        if found.dtype.kind not in "biuf" or (found.dtype.kind == "f" and found.itemsize < 8):
            raise TypeError(
                f"{self._name(method)} must return float64 numbers; got {reprlib.repr(returned)} "
                f"of dtype {found.dtype}"
            )
        if found.shape != arguments[0].shape:
            raise ValueError(
                f"{self._name(method)} must return a number for each row, in shape "
                f"{arguments[0].shape}; got shape {found.shape}"
            )
        return found.astype(np.float64, copy=False), bool(overflows)

    def _run(self, method: Callable[..., object], arguments: tuple[Floats, ...]) -> object:
        """On tall X, copies cost as much as the arithmetic. Only a loss that writes gets them."""
        if not self._writes:
            views = [array.view() for array in arguments]
            for view in views:
                view.flags.writeable = False
            try:
                return method(*views)
            except Exception as error:
                if not _READ_ONLY.search(str(error)):
                    raise
                self._writes = True
        return method(*(array.copy() for array in arguments))

    def _defined(self, method: str, *arguments: Floats) -> Floats:
        found, has_overflowed = self._call(method, *arguments)
        if not has_overflowed and np.isnan(found.min(initial=0)):
            raise self._fault(method, found, int(np.isnan(found).argmax()), arguments)
        return found

    def _nonnegative(self, method: str, y: Floats, eta: Floats, rule: str) -> Floats:
        found = self._defined(method, y, eta)
        if found.min(initial=0) >= 0:
            return found
        found[np.isnan(found)] = np.inf
        usual = np.abs(found[np.isfinite(found)]).max(initial=0)
        terms = np.abs(y) * (np.abs(eta) + np.minimum(np.abs(y), 1)) if method == "value" else 0
        is_negative = found < -_ROUNDING * (usual + terms)
        if is_negative[row := int(is_negative.argmax())]:
            raise self._fault(method, found, row, (y, eta), f", but a loss {rule}")
        return np.maximum(found, 0)

    def _fault(
        self, method: str, found: Floats, row: int, arguments: tuple[Floats, ...], end: str = ""
    ) -> ValueError:
        names = ("y", "eta")[-len(arguments) :]
        place = " and ".join(f"{n}={a[row]:.9g}" for n, a in zip(names, arguments, strict=True))
        shown = "NaN" if np.isnan(found[row]) else f"{found[row]:.6g}"
        return ValueError(f"{self._name(method)} returned {shown} at {place}{end}")
