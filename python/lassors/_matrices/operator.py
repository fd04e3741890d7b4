"""A SciPy `LinearOperator` as the core sees it: checked products, and its columns' statistics."""

import traceback
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import lassors._lassors as _lassors
from lassors._checks.numbers import LARGEST
from lassors._checks.types import Floats, Ints
from lassors._matrices.design import Design, check_dtype

# With a side this short, X is read whole, a product a line. Otherwise it is probed at random.
EXACT_SIDE = 256
PROBES = 64
# The certificate needs each column's variance not to be underestimated. The mean of the probes is
# under a quarter of it with a chance of about 1e-9.
MARGIN = 4.0


class OperatorDesign(Design):
    kind = "operator"
    has_columns = False

    def _prepare(self, X: Any) -> Any:
        check_dtype(X)
        return X

    def open(self) -> AbstractContextManager[_lassors.Matrix]:
        return nullcontext(_lassors.Matrix.operator(Operator(self.data)))

    def take(self, rows: Ints) -> Any:
        places = np.arange(len(rows)), rows
        chooser = csr_array((np.ones(len(rows)), places), shape=(len(rows), self.shape[0]))
        return aslinearoperator(chooser) @ self.data


class Operator:
    def __init__(self, operator: Any) -> None:
        self._operator = operator
        self.shape = int(operator.shape[0]), int(operator.shape[1])

    def multiply(self, v: Floats) -> Floats:
        return self._product("matvec", v, self.shape[0])

    def correlate(self, v: Floats) -> Floats:
        return self._product("rmatvec", v, self.shape[1])

    def _product(self, method: str, v: Floats, length: int) -> Floats:
        try:
            product = np.asarray(getattr(self._operator, method)(v))
        except (ValueError, NotImplementedError) as error:
            # SciPy's own words for these two faults do not name the operator.
            *_, (frame, _) = traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__") != "scipy.sparse.linalg._interface":
                raise
            if isinstance(error, NotImplementedError):
                raise TypeError(f"X is a LinearOperator without {method}; define it") from error
            raise ValueError(f"X.{method} must return {length} values: {error}") from error
        if product.shape != (length,):
            raise ValueError(f"X.{method} must return {length} values, not shape {product.shape}")
        if product.dtype.kind not in "biuf":
            raise TypeError(f"X.{method} must return real numbers, not dtype {product.dtype}")
        product = np.require(product, np.float64, ["C", "A"])
        if not np.isfinite(product).all():
            entry = int(np.argmin(np.isfinite(product)))
            what = "a missing value (NaN)" if np.isnan(product[entry]) else "infinity"
            raise ValueError(f"X.{method} returned {what} at entry {entry}")
        return product

    def survey(self, sets: list[tuple[Floats, Floats]]) -> Floats:
        """For each (weights, target), a shift for each column, and with `d = x - shift` the sums
        of `weights * d`, `weights * d**2` and `target * d`. A constant column's sums are 0."""
        self._check_adjoint()
        n, p = self.shape
        if min(n, p) > EXACT_SIDE:
            return np.array([self._probe(*rows) for rows in sets])
        weights, targets = np.array(sets).transpose(1, 0, 2)
        read = self._read_columns if p <= n else self._read_rows
        return read(weights, targets)

    def _check_adjoint(self) -> None:
        """With a wrong `rmatvec`, the certificate would vouch for a wrong answer."""
        rng = np.random.default_rng(0)
        u, v = (rng.standard_normal(length) for length in self.shape)
        forward, backward = self.multiply(v.copy()).copy(), self.correlate(u.copy())
        if max(np.abs(forward).max(), np.abs(backward).max()) > LARGEST:
            raise ValueError(f"X gives products over {LARGEST:g} in size; rescale it")
        size = np.linalg.norm(forward) + np.linalg.norm(backward)
        if abs(u @ forward - v @ backward) > 1e-4 * size:
            raise ValueError(
                "X.rmatvec is not the transpose of X.matvec: for random u and v, u @ X.matvec(v) "
                f"is {u @ forward:.6g}, but v @ X.rmatvec(u) is {v @ backward:.6g}"
            )

    def _read_columns(self, weights: Floats, targets: Floats) -> Floats:
        p, pivots = self.shape[1], weights.argmax(axis=1)
        sums = np.zeros((len(weights), 4, p))
        for j in range(p):
            column = self.multiply(_unit(p, j))
            d = column - column[pivots, None]
            sums[:, 0, j] = column[pivots]
            sums[:, 1:, j] = np.sum([weights * d, weights * d * d, targets * d], axis=2).T
        return sums

    def _read_rows(self, weights: Floats, targets: Floats) -> Floats:
        n, p = self.shape
        sums = np.zeros((len(weights), 4, p))
        for k, pivot in enumerate(weights.argmax(axis=1)):
            sums[k, 0] = self.correlate(_unit(n, pivot))
        for i in range(n):
            d = self.correlate(_unit(n, i)) - sums[:, 0]
            sums[:, 1] += weights[:, i, None] * d
            sums[:, 2] += weights[:, i, None] * d * d
            sums[:, 3] += targets[:, i, None] * d
        return sums

    def _probe(self, weights: Floats, target: Floats) -> Floats:
        """For random signs z, a centred column's product with `sqrt(weights) * z` has its variance
        as its mean square."""
        (n, p), rng = self.shape, np.random.default_rng(0)
        mean, roots = self.correlate(weights.copy()).copy(), np.sqrt(weights)
        variance = np.zeros(p)
        for _ in range(PROBES):
            probe = roots * rng.choice([-1.0, 1.0], n)
            variance += self.correlate(probe - weights * probe.sum()) ** 2 / PROBES
        varies = np.sqrt(variance) > 16 * np.finfo(np.float64).eps * np.sqrt(n) * np.abs(mean)
        products = self.correlate(target - weights * target.sum())
        return np.array([mean, np.zeros(p), MARGIN * variance * varies, products * varies])


def _unit(length: int, index: int) -> Floats:
    vector = np.zeros(length)
    vector[index] = 1.0
    return vector
