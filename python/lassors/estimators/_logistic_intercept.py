"""How far a binary fit's probabilities would move if its intercept were penalized, as in liblinear.

Both answers come from the fit in hand. The penalty is that of a coefficient `intercept / scaling`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit

from lassors._checks.types import Floats
from lassors.estimators._logistic_sample import Sample

# Conjugate gradients stop at this residual, in standard deviations of the columns. Where columns
# add up to nearly a constant, which lets the intercept move far, that leaves a residual of about 1.
_RESIDUAL = 0.05
# More would cost as much as a fit.
_MOST_STEPS = 100


class BinaryFit(NamedTuple):
    sample: Sample
    C: float
    l1_ratio: float
    coef: Floats
    intercept: float

    def bound(self, scaling: float) -> float:
        """No row's probability moves by more.

        The two fits' optimality conditions give `sum_i w_i dp_i deta_i <= slope * |intercept|`,
        and `dp_i deta_i >= 4 dp_i^2`.
        """
        weights = self._weights()
        least = float(weights[weights > 0].min())
        return math.sqrt(self._slope(scaling) * abs(self.intercept) / (4 * least))

    def estimate(self, scaling: float, eta: Floats) -> float:
        """The largest move to first order, on the fit's support. Infinite where it is not found.

        With h the rows' curvatures, m the columns' means under h and H the Hessian of the centred
        columns, the predictor moves by `slope * (1 - (X - m) H^-1 m) / sum(h)`.
        """
        design, weights = self.sample.design, self._weights()
        variances = expit(eta) * expit(-eta)
        total = float(weights @ variances)
        if design.kind not in ("dense", "sparse") or not total > 0:
            return math.inf
        is_used = self.coef != 0
        X = design.data if is_used.all() else design.data[:, is_used]
        ridge = (1 - self.l1_ratio) / self.C / total
        leverage = _from_means(X, weights * variances / total, ridge) if X.shape[1] else 0.0
        if leverage is None:
            return math.inf
        moved = eta - math.copysign(self._slope(scaling), self.intercept) * (1 - leverage) / total
        return float(np.abs(expit(moved) - expit(eta))[weights > 0].max())

    def _weights(self) -> Floats:
        weights = self.sample.weights
        return self.sample.scale * (np.ones(len(self.sample.codes)) if weights is None else weights)

    def _slope(self, scaling: float) -> float:
        """Of the intercept's penalty, over C."""
        ridge = (1 - self.l1_ratio) * abs(self.intercept) / scaling
        return (self.l1_ratio + ridge) / scaling / self.C


def _from_means(X: Any, shares: Floats, ridge: float) -> Floats | None:
    """`(X - m) (V + ridge I)^-1 m`, for the columns' means m and covariance V under the shares."""
    if X.dtype.kind != "f":
        return None

    def times(matrix: Any, vector: Floats) -> Floats:
        """In X's own precision, so that it is not copied."""
        return np.asarray(matrix @ vector.astype(X.dtype), np.float64)

    transposed = X.T
    means = times(transposed, shares)
    with np.errstate(all="ignore"):
        if sparse.issparse(X):
            squares = times(transposed.power(2), shares)
        else:
            squares = np.einsum("ij,ij,i->j", X, X, shares.astype(X.dtype))
        diagonal = squares - means**2 + ridge
    # A variance that is under this share of the mean square has lost half its digits.
    if not (diagonal > math.sqrt(np.finfo(X.dtype).eps) * squares).all():
        return None
    units = 1 / np.sqrt(diagonal)

    def centred(scaled: Floats) -> Floats:
        centred: Floats = times(X, units * scaled) - means @ (units * scaled)
        return centred

    def hessian(scaled: Any) -> Floats:
        weighted = shares * centred(scaled)
        products = times(transposed, weighted) - means * weighted.sum()
        product: Floats = units * (products + ridge * units * scaled)
        return product

    operator = LinearOperator((len(means),) * 2, matvec=hessian, dtype=np.float64)
    with np.errstate(all="ignore"):  # a singular system leaves numbers that are not finite
        scaled, missed = cg(operator, units * means, atol=_RESIDUAL, maxiter=_MOST_STEPS)
    return None if missed else centred(scaled)
