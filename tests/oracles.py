"""The problem of docs/objectives.md in NumPy and cvxpy, sharing no code with the package."""

import warnings
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from families import OWN, SHARES, family_of

LOSSES = ("squared", "logistic", "huber", "poisson")  # those that named solvers may cover
ALL_LOSSES = (*LOSSES, "cox")
AMOUNTS = ("gamma", "tweedie", "proportions")  # the last is the logistic loss, on such a y
PENALTIES = ("l1", "mcp", "scad")
MOST_NEWTON_STEPS = 40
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
    tweedie_power: float = 1.5
    bounds: tuple | None = None
    dispersion: float = 0.5

    @property
    def options(self):
        """Keyword arguments for the three functions."""
        options = {field.name: getattr(self, field.name) for field in fields(self)[2:]}
        if self.loss != "tweedie":
            del options["tweedie_power"]
        if self.loss != "negative_binomial":
            del options["dispersion"]
        if self.bounds is None:
            del options["bounds"]
        return options

    def but(self, **changes):
        return replace(self, **changes)

    def take(self, rows):
        names = ("X", "y", "sample_weight", "offset", "strata")
        return self.but(**{k: v[rows] for k in names if (v := getattr(self, k, None)) is not None})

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
    def limits(self):
        """The lower and the upper one of each column."""
        lower, upper = (np.zeros(self.X.shape[1]) + one for one in self.bounds or (-np.inf, np.inf))
        return np.maximum(lower, 0) if self.positive else lower, upper

    def _room(self, pull):
        """How far from 0 each coefficient may go in the direction of its pull."""
        return np.where(pull > 0, self.limits[1], -self.limits[0])

    def _usable(self, pull):
        """The size of a pull on a zero, unless a limit of 0 bars the way."""
        return np.abs(pull) * (self._room(pull) > 0)

    def _unopposed(self, pull, coef):
        """A pull on nonzero coefficients, unless it presses them against a limit."""
        return np.where((coef * np.sign(pull) >= self._room(pull)), 0, pull)

    def _is_inside(self, coef):
        return (self.limits[0] < coef) & (coef < self.limits[1])

    @cached_property
    def kept(self):
        return np.isfinite(self._factors) & (self.limits[0] < self.limits[1])

    def _strengths(self, alpha):
        """Each column's threshold and ridge weight."""
        strength = alpha * np.where(self.kept, self._factors, 0.0)
        return strength * self.l1_ratio, strength * (1 - self.l1_ratio)

    def _eta(self, coef, intercept):
        X, _, offset, _ = self._rows
        return offset + intercept + X @ coef

    def mean_loss(self, eta):
        _, y, _, w = self._rows
        return w @ row_losses(
            self.loss, y, eta, self.huber_delta, self.tweedie_power, self.dispersion
        )

    @cached_property
    def family(self):
        return family_of(self.loss, self.dispersion)

    @property
    def _power(self):
        return 2.0 if self.loss == "gamma" else self.tweedie_power

    def _derivatives(self, eta):
        """The first and second derivative of each row's loss."""
        y = self._rows[1]
        if self.family:
            return self.family.derivative(y, eta), self.family.curvature(y, eta)
        if self.loss == "logistic":
            one, zero = special.expit(eta), special.expit(-eta)
            return (1 - y) * one - y * zero, one * zero
        if self.loss in ("gamma", "tweedie"):
            q = self._power
            rising, falling = np.exp((2 - q) * eta), np.where(y > 0, y * np.exp((1 - q) * eta), 0)
            return rising - falling, (2 - q) * rising + (q - 1) * falling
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
        if self.loss in ("gamma", "tweedie"):
            falling = special.logsumexp((1 - self._power) * offset, b=w * y)
            return falling - special.logsumexp((2 - self._power) * offset, b=w)
        target = special.logit(w @ y) - offset if self.loss == "logistic" else y - offset
        low, high = target.min(), target.max()
        if self.family:
            reach = 2 * self.family.reach(y)
            low, high = -offset.max() - reach, reach - offset.min()

        def slope(intercept):
            return w @ self._derivatives(offset + intercept)[0]

        if not slope(low) < 0 < slope(high):
            return low if abs(slope(low)) < abs(slope(high)) else high
        return optimize.brentq(slope, low, high, xtol=1e-300, rtol=4 * EPS, maxiter=500, disp=False)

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
        return self._usable(-gradient).max()

    def kkt(self, coef, intercept, alpha):
        slope = self._rows[3] * self._derivatives(self._eta(coef, intercept))[0]
        pull = -(slope @ self._columns) / self.scales
        a, ridge = self._strengths(alpha)
        size = np.abs(coef) * self.scales
        at_zero = np.maximum(self._usable(pull) - a, 0)
        left = pull - np.sign(coef) * (self._penalty(size, a)[1] + ridge * size)
        elsewhere = np.abs(self._unopposed(left, coef))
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
        elif (
            self.loss in ("gamma", "tweedie")
            or (self.loss == "logistic" and (y % 1).any())
            or self.family
        ):
            in_objective += w @ (curvature * error)  # the terms of the formula cancel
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
        tied = free & self._is_inside(coef)
        Z = self._columns[:, tied] / self._sizes[tied]
        Z = np.column_stack([np.ones(len(y)), Z]) if self.fit_intercept else Z
        if Z.size:
            step = np.linalg.lstsq((Z.T * (w * curvature)) @ Z, (w * u) @ Z, rcond=1e-15)[0]
            u = u - curvature * (Z @ step)
        pull = -((w * u) @ columns)
        noise = 1e-13 * np.sqrt(w @ u**2)
        pull, room = self.kept * self._usable(pull), self._room(pull) * self.scales
        if (pull > noise * self._sizes / self.scales)[free & np.isinf(room)].any() or (
            self.fit_intercept and abs(w @ u) > noise
        ):
            return 0.0

        least = np.abs(u).max() / self.huber_delta if self.loss == "huber" else 0
        return best_dual(
            lambda shrink: w @ (u / shrink * offset - self._conjugate(u / shrink)),
            *(pull, room, a, ridge),
            least_shrink=max(least, 1.0),
        )

    def _conjugate(self, v):
        """That of each row's loss."""
        y, entr = self._rows[1], special.entr
        if self.family:
            return self.family.conjugate(y, v)
        if self.loss == "logistic":
            return entr(y) + entr(1 - y) - entr(y + v) - entr((1 - y) - v)
        if self.loss == "poisson":
            return entr(y) - entr(y + v) - v
        if self.loss == "gamma":
            return v * np.log(y) - entr(1 - v) + v
        if self.loss != "tweedie":
            return v * y + v**2 / 2
        eta = np.zeros(len(y))
        for step in 256 / 2.0 ** np.arange(44):  # bisects for the predictor whose slope is v
            eta += np.where(self._derivatives(eta)[0] < v, step, -step)
        found = v * eta - row_losses("tweedie", y, eta, tweedie_power=self._power)
        return np.where(y > 0, found, (-entr(v) - v) / (2 - self._power))

    def gap(self, coef, intercept, alpha):
        return self.objective(coef, intercept, alpha) - self.lower_bound(coef, intercept, alpha)

    def cvxpy_solution(self, alpha):
        """Coefficients and intercept of a convex problem, from Clarabel, or None if it fails.

        No cone holds the probit or the cloglog loss, so under `FAMILIES` it solves Newton's steps.
        """
        if not self.family:
            return self._cvxpy_minimum(alpha, self._cvxpy_loss)
        point, w = (np.zeros(self.X.shape[1]), self.null_intercept), self._rows[3]
        for _ in range(MOST_NEWTON_STEPS):

            def model(cp, eta, start, reach, anchor=self._eta(*point)):  # noqa: B008
                slope, curvature = self._derivatives(anchor)
                step = eta + (start - anchor)
                return (w * slope) @ step + (w * curvature / 2) @ cp.square(step), []

            if (target := self._cvxpy_minimum(alpha, model)) is None:
                return None
            line = (
                tuple(a + (b - a) / 2**cuts for a, b in zip(point, target, strict=True))
                for cuts in range(30)
            )
            before = self.objective(*point, alpha)
            point = next((one for one in line if self.objective(*one, alpha) < before), point)
            if before - self.objective(*point, alpha) < 1e-8 * self.null_objective:
                return point
        return None

    def _cvxpy_minimum(self, alpha, cvxpy_loss):
        import cvxpy as cp

        X, _, offset, w = self._rows
        a, ridge = self._strengths(alpha)
        # The variables are scaled so that the solver sees numbers near 1.
        reach = (np.sqrt(self.null_objective) or 1) if self.loss in ("squared", "huber") else 1
        unit = np.where(self.kept & (self._sizes > 0), reach, 0) / np.maximum(self._sizes, 1e-300)
        z, shift = cp.Variable(len(unit), nonneg=self.positive), cp.Variable()
        eta = (self._columns * unit / reach) @ z + shift * self.fit_intercept
        start = offset + self.null_intercept
        mean_loss, constraints = cvxpy_loss(cp, eta, start, reach)
        per_z = unit * self.scales / reach
        penalty = (a * per_z / reach) @ cp.abs(z) + (ridge * per_z**2 / 2) @ cp.square(z)
        problem = cp.Problem(cp.Minimize(mean_loss + penalty), constraints + self._within(z, unit))
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            except cp.SolverError:
                return None
        if z.value is None:
            return None
        coef = np.clip(unit * z.value, *self.limits)
        if not self.fit_intercept or self.loss == "cox":
            return coef, 0.0
        return coef, self.null_intercept + reach * float(shift.value) - (w @ X) @ coef

    def _within(self, z, unit):
        """The constraints that keep `unit * z` within `bounds`."""
        constraints = []
        for sign, limit in zip((-1, 1), self.limits, strict=True):
            (held,) = np.nonzero(np.isfinite(limit) & (unit > 0))
            if len(held) and self.bounds is not None:
                constraints.append(sign * z[held] <= sign * limit[held] / unit[held])
        return constraints

    def _cvxpy_loss(self, cp, eta, start, reach):
        """The mean loss at `start + reach * eta`, over `reach**2` and up to a constant."""
        _, y, _, w = self._rows
        if self.loss == "gamma":
            losses = cp.exp(np.log(y) - start - eta) + eta
        elif self.loss == "tweedie":
            q, (some,) = self._power, np.nonzero(y)
            falling = cp.exp(np.log(y[some]) + (1 - q) * (eta + start)[some]) / (q - 1)
            return w[some] @ falling + w @ cp.exp((2 - q) * (eta + start)) / (2 - q), []
        elif self.loss == "logistic" and (y % 1).any():
            losses = cp.logistic(eta + start) - cp.multiply(y, eta)
        elif self.loss == "logistic":
            losses = cp.logistic(cp.multiply(1 - 2 * y, eta + start))
        elif self.loss == "poisson":
            losses = cp.exp(eta + start) - cp.multiply(y, eta)
        elif self.loss == "huber":
            losses = cp.huber((y - start) / reach - eta, self.huber_delta / reach) / 2
        else:
            losses = cp.square((y - start) / reach - eta) / 2
        return w @ losses, []

    def least_squares(self):
        """The unpenalized fit under the squared loss, by an SVD. None if it breaks a constraint."""
        X, y, offset, w = self._rows
        if self.loss != "squared":
            return None
        unit = np.where(self.kept & (self._sizes > 0), 1 / np.maximum(self._sizes, 1e-300), 0)
        root, target = np.sqrt(w), y - offset - self.null_intercept
        columns = self._columns * unit * root[:, None]
        coef = unit * np.linalg.lstsq(columns, target * root, rcond=1e-11)[0]
        if not np.array_equal(coef, np.clip(coef, *self.limits)):
            return None
        return coef, (self.null_intercept - (w @ X) @ coef) * self.fit_intercept

    def optimum(self, alpha):
        """The objective at cvxpy's solution: never under the true optimum, and very near it."""
        return self.objective(*self.cvxpy_solution(alpha), alpha)

    def on_support(self, fit):
        """The problem whose solution at an alpha of 0 is the refit of the relaxed Lasso."""
        is_used = np.atleast_2d(fit.coef).any(axis=0) | (self._factors == 0)
        return self.but(penalty="l1", gamma=None, penalty_factor=np.where(is_used, 1.0, np.inf))


def best_dual(of_loss, pull, room, a, ridge, least_shrink=1.0):
    """The dual objective at a point that is shrunk to bring some columns within their thresholds.

    `of_loss(shrink)` is the loss's part. A column that passes its threshold pays the conjugate of
    its penalty, which a ridge term or a limit keeps finite. A slight ridge charges much for a small
    excess, so shrinking for all can be better.
    """
    can_pay = (ridge > 0) | np.isfinite(room)
    ratios = pull / np.where(a > 0, a, np.inf)
    values = [0.0]
    for shrink in {np.max(some, initial=least_shrink) for some in (ratios[~can_pay], ratios)}:
        excess = pull / shrink - a
        paying = can_pay & (excess > 0)
        with np.errstate(divide="ignore"):
            size = np.minimum(excess[paying] / ridge[paying], room[paying])
        values.append(of_loss(shrink) - size @ (excess[paying] - ridge[paying] * size / 2))
    return max(values)


class RiskSets(NamedTuple):
    """A line for each event time of each stratum, and a term for each event."""

    dying: np.ndarray  # (lines, rows)
    surviving: np.ndarray  # (lines, rows): at risk, and not dying then
    times: np.ndarray
    strata: np.ndarray
    line: np.ndarray  # of each term
    fraction: np.ndarray  # f_k of each term
    weight: np.ndarray  # W / m of each term


@dataclass(frozen=True, eq=False)
class CoxCase(Case):
    """y is time and event, or start, stop and event. Every risk set is written out in full."""

    loss: str = "cox"
    fit_intercept: bool = False
    ties: str = "efron"
    strata: np.ndarray | None = None

    null_intercept = 0.0

    @cached_property
    def _columns(self):
        return self._centred

    def _eta(self, coef, intercept):
        return self._rows[2] + self._centred @ coef

    @cached_property
    def sets(self):
        _, y, _, w = self._rows
        strata = np.zeros(len(self.y)) if self.strata is None else np.asarray(self.strata)
        strata = strata if self.sample_weight is None else strata[self.sample_weight > 0]
        start, stop, dies = y[:, 0] if y.shape[1] == 3 else -np.inf, y[:, -2], y[:, -1] == 1
        lines = sorted(set(zip(strata[dies], stop[dies], strict=True)))
        of, at = (np.array([line[part] for line in lines])[:, None] for part in (0, 1))
        at_risk = (strata == of) & (start < at) & (at <= stop)
        dying = at_risk & dies & (stop == at)
        m = dying.sum(axis=1)
        line = np.repeat(np.arange(len(m)), m)
        k = np.arange(len(line)) - (np.cumsum(m) - m)[line]
        fraction = k / m[line] * (self.ties == "efron")
        weight = (dying @ w)[line] / m[line]
        return RiskSets(dying, at_risk & ~dying, at[:, 0], of[:, 0], line, fraction, weight)

    def _risks(self, eta):
        """Over exp of each line's largest eta: the risks of those who die and who survive, and each
        term's sum of them. Last comes that largest eta."""
        sets = self.sets
        within = np.where(sets.dying | sets.surviving, eta, -np.inf)
        top = within.max(axis=1)
        risks = self._rows[3] * np.exp(within - top[:, None])
        dying, surviving = risks * sets.dying, risks * sets.surviving
        sums = surviving.sum(axis=1)[sets.line] + (1 - sets.fraction) * dying.sum(axis=1)[sets.line]
        return dying, surviving, sums, top

    def _by_line(self, terms):
        return np.add.reduceat(terms, np.flatnonzero(np.diff(self.sets.line, prepend=-1)))

    def mean_loss(self, eta):
        (_, y, _, w), sets = self._rows, self.sets
        if not y[:, -1].any():
            return 0.0
        *_, sums, top = self._risks(eta)
        loglik = (w * y[:, -1]) @ eta - sets.weight @ (np.log(sums) + top[sets.line])
        saturated = -sets.weight @ np.log((sets.dying @ w)[sets.line] * (1 - sets.fraction))
        return max(saturated - loglik, 0.0)

    def _derivatives(self, eta):
        """For each row, over its weight: the gradient, and its expected number of events."""
        (_, y, _, w), sets = self._rows, self.sets
        dying, surviving, sums, _ = self._risks(eta)
        steps = sets.weight / sums
        expected = self._by_line(steps) @ surviving
        expected = (expected + self._by_line(steps * (1 - sets.fraction)) @ dying) / w
        return expected - y[:, -1], expected

    def _hessian(self, eta, Z):
        sets, w = self.sets, self._rows[3]
        dying, surviving, sums, _ = self._risks(eta)
        means = (surviving @ Z)[sets.line] + (1 - sets.fraction[:, None]) * (dying @ Z)[sets.line]
        means /= sums[:, None]
        return (Z.T * (w * self._derivatives(eta)[1])) @ Z - (means.T * sets.weight) @ means

    def rounding(self, coef, intercept):
        X, y, offset, w = self._rows
        error = 64 * EPS * (np.abs(X) @ np.abs(coef) + np.abs(offset) + 1).max()
        expected = self._derivatives(self._eta(coef, intercept))[1]
        in_slope = 2 * error * np.sqrt(w @ expected**2)
        in_kkt = in_slope / self._null_size if self._null_size > 0 else np.inf
        return 2 * error * (w @ y[:, -1]) + 1e-12 * self.null_objective, in_kkt + 1e-12

    def lower_bound(self, coef, intercept, alpha):
        """The loss is over its tangent at any point, and over 0, so over any share of the tangent.
        With that in its place the problem has a closed form."""
        _, _, offset, w = self._rows
        a, ridge = self._strengths(alpha)
        eta = self._eta(coef, intercept)
        # The tangent must be flat along all that is unpenalized: Newton's steps make it so.
        free = self.kept & (a == 0) & (ridge == 0) & (self._sizes > 0)
        tied = free & self._is_inside(coef)
        Z = self._columns[:, tied] / self._sizes[tied]
        for _ in range(3 if Z.size else 0):
            gradient = (w * self._derivatives(eta)[0]) @ Z
            step = Z @ np.linalg.lstsq(self._hessian(eta, Z), gradient, rcond=1e-13)[0]
            eta = eta - step / max(np.abs(step).max(), 1)
        u = self._derivatives(eta)[0]
        pull = -((w * u) @ self._columns) / self.scales
        pull, room = self.kept * self._usable(pull), self._room(pull) * self.scales
        noise = 1e-13 * np.sqrt(w @ u**2)
        if (pull > noise * self._sizes / self.scales)[free & np.isinf(room)].any():
            return 0.0
        height = self.mean_loss(eta) - (w * u) @ (eta - offset)
        return best_dual(lambda shrink: height / shrink, pull, room, a, ridge)

    def _cvxpy_loss(self, cp, eta, start, reach):
        """Each term's log of a sum is a variable, which that sum bounds from below."""
        (_, y, _, w), sets = self._rows, self.sets
        shares = sets.surviving[sets.line] + (1 - sets.fraction[:, None]) * sets.dying[sets.line]
        term, row = np.nonzero(shares)
        logs, linear = cp.Variable(len(shares)), cp.Variable(len(w))
        parts = cp.exp(linear[row] + start[row] + np.log(shares[term, row] * w[row]) - logs[term])
        add_up = sparse.csr_array((np.ones(len(term)), (term, np.arange(len(term)))))
        return sets.weight @ logs - (w * y[:, -1]) @ linear, [add_up @ parts <= 1, linear == eta]

    def optimum(self, alpha):
        """cvxpy needs a cone for each event and row at risk. With no penalty SciPy is quicker."""
        if alpha > 0 or self.positive or self.bounds or not self.kept.all():
            return super().optimum(alpha)
        w, Z = self._rows[3], self._columns
        return optimize.minimize(
            lambda coef: self.objective(coef, 0, 0),
            np.zeros(Z.shape[1]),
            method="trust-exact",
            jac=lambda coef: (w * self._derivatives(self._eta(coef, 0))[0]) @ Z,
            hess=lambda coef: self._hessian(self._eta(coef, 0), Z),
            tol=1e-9,
        ).fun

    def survival(self, coef, new, times):
        """The curves of the rows of another case, as (rows, times)."""
        sets, (X, _, _, w) = self.sets, self._rows
        *_, sums, top = self._risks(self._eta(coef, 0))
        steps = self._by_line(sets.weight / sums) * np.exp(-top)
        eta = (new.X - w @ X) @ coef + (0 if new.offset is None else new.offset)
        strata = np.zeros(len(eta)) if new.strata is None else np.asarray(new.strata)
        hazards = ((strata[:, None] == sets.strata) * steps) @ (sets.times[:, None] <= times)
        return np.exp(-hazards * np.exp(eta)[:, None])

    def deviance(self, coef):
        """Twice the loss, times the sum of the weights."""
        total = len(self.y) if self.sample_weight is None else self.sample_weight.sum()
        return 2 * total * self.objective(coef, 0, 0)

    def concordance(self, coef):
        """Harrell's C, by a count of every pair. None where there is no pair."""
        X, y, offset, w = self._rows
        if not y[:, -1].any():
            return None
        eta = offset + (X * coef).sum(axis=1)  # equal rows get equal values
        pairs = (self.sets.dying.T * 1.0 @ self.sets.surviving) * np.outer(w, w)
        agreement = (1 + np.sign(eta[:, None] - eta)) / 2
        return (pairs * agreement).sum() / pairs.sum() if pairs.any() else None


def name_of_loss(loss):
    """The argument `loss` of a model."""
    return ({"proportions": "logistic"} | SHARES | OWN).get(loss, loss)


def case_of(X, y, loss, **options):
    return (CoxCase if loss == "cox" else Case)(X, y, name_of_loss(loss), **options)


# Each of the ways in which survival data differ: ties, strata, and whether rows enter late.
SURVIVAL_FORMS = {
    "efron": ("efron", False, False),
    "breslow": ("breslow", False, False),
    "strata": ("efron", True, False),
    "late": ("efron", False, True),
    "late_strata": ("efron", True, True),
    "late_strata_breslow": ("breslow", True, True),
}


def in_form(case, form, seed=0):
    """A Cox case of time and event, in one of those forms. A start may equal an event time."""
    ties, has_strata, is_late = SURVIVAL_FORMS[form]
    rng, (stop, event) = np.random.default_rng([seed, 1]), case.y.T
    strata = rng.choice(["north", "east", "south"], len(stop)) if has_strata else None
    start = rng.choice(stop, len(stop))
    start = np.where(start < stop, start, stop.min() - 1)
    y = np.column_stack([start, stop, event]) if is_late else case.y
    return case.but(y=y, ties=ties, strata=strata)


def row_losses(loss, y, eta, huber_delta=None, tweedie_power=1.5, dispersion=0.5):
    if family := family_of(loss, dispersion):
        return family.value(y, eta)
    if loss == "logistic":
        entropy = special.entr(y) + special.entr(1 - y)
        return y * np.logaddexp(0, -eta) + (1 - y) * np.logaddexp(0, eta) - entropy
    if loss == "gamma":
        return y * np.exp(-eta) - np.log(y) + eta - 1
    if loss == "tweedie":
        q = tweedie_power
        falling = np.where(y > 0, y * np.exp((1 - q) * eta), 0) / (1 - q)
        return y ** (2 - q) / ((1 - q) * (2 - q)) - falling + np.exp((2 - q) * eta) / (2 - q)
    if loss == "poisson":
        return np.exp(eta) - y - y * eta + special.xlogy(y, y)
    size = np.abs(y - eta)
    inner = np.minimum(size, huber_delta) if loss == "huber" else size
    return inner * (size - inner / 2)


def draw_response(rng, loss, eta):
    if family := family_of(loss):
        return family.draw(rng, eta, 8) if loss in SHARES else family.draw(rng, eta)
    if loss == "logistic":
        return 1.0 * (rng.random(len(eta)) < special.expit(eta))
    if loss == "poisson":
        return 1.0 * rng.poisson(np.exp(np.clip(eta / 2, -5, 5)))
    if loss == "proportions":
        return rng.binomial(8, special.expit(eta)) / 8
    if loss == "gamma":
        return np.exp(np.clip(eta / 2, -5, 5)) * rng.gamma(3, 1 / 3, len(eta))
    if loss == "tweedie":  # the sum of a Poisson number of Gamma amounts
        return rng.gamma(2 * draw_response(rng, "poisson", eta), 0.5)
    if loss == "cox":  # times of either sign, on a grid that ties many; a third are censored
        time = np.round(4 * (np.log(rng.exponential(size=len(eta))) - np.clip(eta / 2, -5, 5)))
        return np.column_stack([time, rng.random(len(eta)) < 2 / 3])
    return eta + rng.normal(size=len(eta)) / 2


def make_case(loss="squared", *, n=60, p=8, seed=0, **options):
    """A well-posed problem. X has zeros, and float32 holds its values exactly."""
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) / 2 + 0.3) * rng.uniform(0.7, 1.6, p)
    X = np.where(rng.random((n, p)) < 0.7, X, 0).astype(np.float32).astype(np.float64)
    k = min(p, 3)
    y = draw_response(rng, loss, 0.3 + X[:, :k] @ [1.2, -1.0, 0.8][:k])
    return case_of(X, y, loss, **options)


def draw_bounds(rng, X, size=0.2):
    """Of every kind: none, on one side, on both, and 0 on either side or on both."""
    spread = X.std(axis=0)
    reach = size / np.where(spread > 0, spread, 1)
    lower, upper = reach * rng.choice([0, 0.3, 1, 3, np.inf, np.inf], (2, X.shape[1]))
    return -lower, upper


def assert_truthful(case, fit, tol=1e-6):
    """The fit is feasible, and its objective, `kkt` and `converged` are what NumPy finds."""
    point = fit.coef, fit.intercept, fit.alpha
    assert np.isfinite(np.r_[fit.coef.ravel(), fit.intercept, fit.objective, fit.kkt]).all()
    assert np.array_equal(fit.support, np.flatnonzero(np.atleast_2d(fit.coef).any(axis=0)))
    assert not fit.coef[..., ~case.kept].any()
    assert np.array_equal(fit.coef, np.clip(fit.coef, *case.limits))
    assert not np.any(fit.intercept) or (case.fit_intercept and case.loss != "cox")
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
