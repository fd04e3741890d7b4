"""The problem of docs/objectives.md in NumPy and cvxpy, sharing no code with the package."""

import warnings
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

LOSSES = ("squared", "logistic", "huber", "poisson")
PENALTIES = ("l1", "mcp", "scad")
EPS = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Case:
    """A dense float64 X, a numeric y (0 and 1 for classes), and the options of the problem."""

    X: np.ndarray
    y: np.ndarray
    loss: str = "squared"
    huber_delta: float = 0.5
    penalty: str = "l1"
    gamma: float | None = None
    l1_ratio: float = 1.0
    fit_intercept: bool = True
    standardize: bool = False
    sample_weight: np.ndarray | None = None
    offset: np.ndarray | None = None
    penalty_factor: np.ndarray | None = None
    positive: bool = False

    @property
    def options(self):
        """Keyword arguments for the three functions."""
        return {field.name: getattr(self, field.name) for field in fields(self)[2:]}

    def but(self, **changes):
        return replace(self, **changes)

    @cached_property
    def _rows(self):
        """X, y, offset and weights that sum to 1, for the rows that have weight."""
        n = len(self.y)
        w = np.ones(n) if self.sample_weight is None else np.asarray(self.sample_weight, float)
        offset = np.zeros(n) if self.offset is None else self.offset
        return self.X[w > 0], self.y[w > 0], offset[w > 0], w[w > 0] / w.sum()

    @cached_property
    def _centred(self):
        X, _, _, w = self._rows
        shifted = X - X[w.argmax()]  # makes a constant column exactly 0
        return shifted - w @ shifted

    @cached_property
    def _columns(self):
        return self._centred if self.fit_intercept else self._rows[0]

    @cached_property
    def scales(self):
        """The penalty applies to `scales * coef`."""
        deviation = np.sqrt(self._rows[3] @ self._centred**2)
        return np.where(self.standardize & (deviation > 0), deviation, 1.0)

    @cached_property
    def _sizes(self):
        return np.sqrt(self._rows[3] @ self._columns**2)

    @cached_property
    def _factors(self):
        return np.ones(self.X.shape[1]) if self.penalty_factor is None else self.penalty_factor

    @cached_property
    def kept(self):
        return np.isfinite(self._factors)

    def _strengths(self, alpha):
        """Each column's threshold and ridge weight."""
        strength = alpha * np.where(self.kept, self._factors, 0.0)
        return strength * self.l1_ratio, strength * (1 - self.l1_ratio)

    def _eta(self, coef, intercept):
        X, _, offset, _ = self._rows
        return offset + intercept + X @ coef

    def mean_loss(self, eta):
        _, y, _, w = self._rows
        return w @ row_losses(self.loss, y, eta, self.huber_delta)

    def _derivatives(self, eta):
        """The first and second derivative of each row's loss."""
        y = self._rows[1]
        if self.loss == "logistic":
            one, zero = special.expit(eta), special.expit(-eta)
            return np.where(y == 1, -zero, one), one * zero
        if self.loss == "poisson":
            return np.exp(eta) - y, np.exp(eta)
        delta = self.huber_delta if self.loss == "huber" else np.inf
        return np.clip(eta - y, -delta, delta), 1.0 * (np.abs(eta - y) <= delta)

    def _penalty(self, size, a):
        """The value and the slope of the penalty with threshold `a`, at `size` >= 0."""
        if self.penalty == "l1":
            return a * size, a
        if self.penalty == "mcp":
            gamma = self.gamma or 3.0
            t = np.minimum(size, gamma * a)
            return a * t - t**2 / (2 * gamma), a - t / gamma
        gamma = self.gamma or 3.7
        t = np.minimum(size, gamma * a)
        bend = np.maximum(t - a, 0)
        return a * t - bend**2 / (2 * (gamma - 1)), a - bend / (gamma - 1)

    def objective(self, coef, intercept, alpha):
        a, ridge = self._strengths(alpha)
        size = np.abs(coef) * self.scales
        penalty = self._penalty(size, a)[0] + ridge * size**2 / 2
        return self.mean_loss(self._eta(coef, intercept)) + penalty.sum()

    @cached_property
    def null_intercept(self):
        _, y, offset, w = self._rows
        if not self.fit_intercept:
            return 0.0
        if self.loss == "poisson":
            return np.log(w @ y) - special.logsumexp(offset, b=w)
        target = special.logit(w @ y) - offset if self.loss == "logistic" else y - offset
        low, high = target.min(), target.max()

        def slope(intercept):
            return w @ self._derivatives(offset + intercept)[0]

        if not slope(low) < 0 < slope(high):
            return low if abs(slope(low)) < abs(slope(high)) else high
        return optimize.brentq(slope, low, high, xtol=1e-300, rtol=4 * EPS, disp=False)

    @cached_property
    def null_objective(self):
        return self.mean_loss(self._rows[2] + self.null_intercept)

    @cached_property
    def _null_slope(self):
        return self._derivatives(self._rows[2] + self.null_intercept)[0]

    @cached_property
    def _null_size(self):
        return np.sqrt(self._rows[3] @ self._null_slope**2)

    @cached_property
    def alpha_scale(self):
        """`alpha_max` of the Lasso without penalty factors."""
        gradient = (self._rows[3] * self._null_slope) @ self._columns / self.scales
        return (np.maximum(-gradient, 0) if self.positive else np.abs(gradient)).max()

    def kkt(self, coef, intercept, alpha):
        slope = self._rows[3] * self._derivatives(self._eta(coef, intercept))[0]
        pull = -(slope @ self._columns) / self.scales
        a, ridge = self._strengths(alpha)
        size = np.abs(coef) * self.scales
        at_zero = np.maximum((pull if self.positive else np.abs(pull)) - a, 0)
        elsewhere = np.abs(np.sign(coef) * pull - self._penalty(size, a)[1] - ridge * size)
        violation = np.where(coef == 0, at_zero, elsewhere) * self.scales
        counted = self.kept & (self._sizes > 0)
        worst = np.max(violation[counted] / self._sizes[counted], initial=0)
        worst = max(worst, abs(slope.sum()) * self.fit_intercept)
        return worst / self._null_size if self._null_size > 0 else 0.0

    def rounding(self, coef, intercept):
        """How far rounding in the linear predictor can move the objective, and `kkt`."""
        X, y, offset, w = self._rows
        eta = self._eta(coef, intercept)
        error = np.abs(X) @ np.abs(coef) + abs(intercept) + np.abs(offset)
        error = 64 * EPS * (error + (np.abs(y) if self.loss in ("squared", "huber") else 1))
        slope, curvature = self._derivatives(eta)
        if self.loss == "huber":
            curvature = 1.0
        in_objective = w @ (np.abs(slope) * error + curvature * error**2)
        if self.loss == "poisson":
            in_objective += w @ (y * error)
        in_slope = np.sqrt(w @ (curvature * error) ** 2)
        in_kkt = in_slope / self._null_size if self._null_size > 0 else np.inf
        return in_objective + 1e-12 * self.null_objective, in_kkt + 1e-12

    def lower_bound(self, coef, intercept, alpha):
        """The dual objective of a convex problem, at a feasible point made from the residual."""
        _, y, offset, w = self._rows
        a, ridge = self._strengths(alpha)
        columns = self._columns / self.scales
        u, curvature = self._derivatives(self._eta(coef, intercept))
        # The dual point must be orthogonal to all that is unpenalized: a Newton step makes it so.
        free = self.kept & (a == 0) & (ridge == 0) & (self._sizes > 0)
        tied = free & (coef != 0) if self.positive else free
        Z = self._columns[:, tied] / self._sizes[tied]
        Z = np.column_stack([np.ones(len(y)), Z]) if self.fit_intercept else Z
        if Z.size:
            step = np.linalg.lstsq((Z.T * (w * curvature)) @ Z, (w * u) @ Z, rcond=1e-15)[0]
            u = u - curvature * (Z @ step)
        pull = -((w * u) @ columns)
        noise = 1e-13 * np.sqrt(w @ u**2)
        pull = np.where(self.kept, np.maximum(pull, 0) if self.positive else np.abs(pull), 0)
        if (pull > noise * self._sizes / self.scales)[free].any() or (
            self.fit_intercept and abs(w @ u) > noise
        ):
            return 0.0

        def dual(within):
            """Its value once the point is shrunk to bring these columns within their thresholds."""
            shrink = np.max(pull[within] / a[within], initial=1.0)
            if self.loss == "huber":
                shrink = max(shrink, np.abs(u).max() / self.huber_delta)
            v, paying = u / shrink, (ridge > 0) & ~within
            if self.loss == "logistic":
                conjugate = -special.entr(y + v) - special.entr((1 - y) - v)
            elif self.loss == "poisson":
                conjugate = special.entr(y) - special.entr(y + v) - v
            else:
                conjugate = v * y + v**2 / 2
            excess = np.maximum(pull / shrink - a, 0)[paying]
            return w @ (v * offset - conjugate) - np.sum(excess**2 / (2 * ridge[paying]))

        # A slight ridge charges much for a small excess, so shrinking for all can be better.
        return max(dual((a > 0) & (ridge == 0)), dual(a > 0), 0.0)

    def gap(self, coef, intercept, alpha):
        return self.objective(coef, intercept, alpha) - self.lower_bound(coef, intercept, alpha)

    def cvxpy_solution(self, alpha):
        """Coefficients and intercept of a convex problem, from Clarabel, or None if it fails."""
        import cvxpy as cp

        X, y, offset, w = self._rows
        a, ridge = self._strengths(alpha)
        # The variables are scaled so that the solver sees numbers near 1.
        reach = (np.sqrt(self.null_objective) or 1) if self.loss in ("squared", "huber") else 1
        unit = np.where(self.kept & (self._sizes > 0), reach, 0) / np.maximum(self._sizes, 1e-300)
        z, shift = cp.Variable(len(unit), nonneg=self.positive), cp.Variable()
        eta = (self._columns * unit / reach) @ z + shift * self.fit_intercept
        start = offset + self.null_intercept
        if self.loss == "logistic":
            losses = cp.logistic(cp.multiply(1 - 2 * y, eta + start))
        elif self.loss == "poisson":
            losses = cp.exp(eta + start) - cp.multiply(y, eta)
        elif self.loss == "huber":
            losses = cp.huber((y - start) / reach - eta, self.huber_delta / reach) / 2
        else:
            losses = cp.square((y - start) / reach - eta) / 2
        per_z = unit * self.scales / reach
        penalty = (a * per_z / reach) @ cp.abs(z) + (ridge * per_z**2 / 2) @ cp.square(z)
        problem = cp.Problem(cp.Minimize(w @ losses + penalty))
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            except cp.SolverError:
                return None
        if z.value is None:
            return None
        coef = unit * (np.maximum(z.value, 0) if self.positive else z.value)
        if not self.fit_intercept:
            return coef, 0.0
        return coef, self.null_intercept + reach * float(shift.value) - (w @ X) @ coef

    def least_squares(self):
        """The unpenalized fit under the squared loss, by an SVD. None if it breaks a constraint."""
        X, y, offset, w = self._rows
        if self.loss != "squared":
            return None
        unit = np.where(self.kept & (self._sizes > 0), 1 / np.maximum(self._sizes, 1e-300), 0)
        root, target = np.sqrt(w), y - offset - self.null_intercept
        columns = self._columns * unit * root[:, None]
        coef = unit * np.linalg.lstsq(columns, target * root, rcond=1e-11)[0]
        if self.positive and coef.min() < 0:
            return None
        return coef, (self.null_intercept - (w @ X) @ coef) * self.fit_intercept

    def optimum(self, alpha):
        """The objective at cvxpy's solution: never under the true optimum, and very near it."""
        return self.objective(*self.cvxpy_solution(alpha), alpha)


def row_losses(loss, y, eta, huber_delta=None):
    if loss == "logistic":
        return np.logaddexp(0, np.where(y == 1, -eta, eta))
    if loss == "poisson":
        return np.exp(eta) - y - y * eta + special.xlogy(y, y)
    size = np.abs(y - eta)
    inner = np.minimum(size, huber_delta) if loss == "huber" else size
    return inner * (size - inner / 2)


def draw_response(rng, loss, eta):
    if loss == "logistic":
        return 1.0 * (rng.random(len(eta)) < special.expit(eta))
    if loss == "poisson":
        return 1.0 * rng.poisson(np.exp(np.clip(eta / 2, -5, 5)))
    return eta + rng.normal(size=len(eta)) / 2


def make_case(loss="squared", *, n=60, p=8, seed=0, **options):
    """A well-posed problem. X has zeros, and float32 holds its values exactly."""
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) / 2 + 0.3) * rng.uniform(0.7, 1.6, p)
    X = np.where(rng.random((n, p)) < 0.7, X, 0).astype(np.float32).astype(np.float64)
    k = min(p, 3)
    y = draw_response(rng, loss, 0.3 + X[:, :k] @ [1.2, -1.0, 0.8][:k])
    return Case(X, y, loss, **options)


def assert_truthful(case, fit, tol=1e-6):
    """The fit is feasible, and its objective, `kkt` and `converged` are what NumPy finds."""
    point = fit.coef, fit.intercept, fit.alpha
    assert np.isfinite([*fit.coef, fit.intercept, fit.objective, fit.kkt]).all()
    assert np.array_equal(fit.support, np.flatnonzero(fit.coef))
    assert not fit.coef[~case.kept].any()
    assert fit.coef.min() >= 0 or not case.positive
    assert fit.intercept == 0 or case.fit_intercept
    slack, kkt_slack = case.rounding(fit.coef, fit.intercept)
    objective, kkt = case.objective(*point), case.kkt(*point)
    assert abs(fit.objective - objective) <= 1e-10 * objective + slack
    assert abs(fit.kkt - kkt) <= 1e-3 * kkt + kkt_slack + 1e-10
    if case.penalty != "l1":
        assert np.isnan(fit.gap)
    else:
        assert fit.gap >= 0
    if fit.converged:
        has_gap = case.penalty == "l1" and fit.alpha > 0 and case._factors[case.kept].any()
        if has_gap:
            assert fit.gap <= (tol + 1e-10) * case.null_objective + slack
        else:
            assert kkt <= tol + kkt_slack + 1e-10


def assert_optimal(case, fit, tol=1e-6, optimum=None):
    """The fit converged: to the optimum (cvxpy's by default), or to a stationary point."""
    assert fit.converged
    assert_truthful(case, fit, tol)
    if case.penalty == "l1":
        optimum = case.optimum(fit.alpha) if optimum is None else optimum
        slack = case.rounding(fit.coef, fit.intercept)[0]
        assert fit.objective - optimum <= min(fit.gap, tol * case.null_objective) + slack
        assert optimum - fit.objective <= 1e-7 * case.null_objective + slack + 1e-10
