"""The problems of docs/groups.md in NumPy and cvxpy, sharing no code with the package."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from oracles import ALL_LOSSES, EPS, Case, CoxCase, draw_response, make_case, name_of_loss

# Each loss of one output, and the two kinds of K outputs.
MODELS = (*ALL_LOSSES, "responses", "multinomial")


class Blocks:
    """The penalty on blocks, for a case of any loss. Inside, coefficients are always (K, p)."""

    n_outputs = 1

    @cached_property
    def blocks(self):
        """The outputs and the columns of each."""
        p, outputs = self.X.shape[1], np.arange(self.n_outputs)
        labels = np.arange(p) if self.feature_groups is None else np.asarray(self.feature_groups)
        is_grouped = self.kept & (self._factors > 0)
        groups = [np.flatnonzero(is_grouped & (labels == one)) for one in set(labels[is_grouped])]
        groups += list(np.flatnonzero(self.kept & (self._factors == 0))[:, None])
        parts = [outputs] if self.joint else outputs[:, None]
        return [(part, columns) for columns in groups for part in parts]

    def _thresholds(self, alpha):
        """That of each block's norm, of each column's single coefficients, and its ridge weight."""
        a, ridge = self._strengths(alpha)
        of_blocks = [np.hypot.reduce(a[columns], initial=0.0) for _, columns in self.blocks]
        return (1 - self.within_ratio) * np.array(of_blocks), self.within_ratio * a, ridge

    def objective(self, coef, intercept, alpha):
        of_blocks, single, ridge = self._thresholds(alpha)
        b = np.atleast_2d(coef) * self.scales
        norms = np.array([np.linalg.norm(b[np.ix_(*block)]) for block in self.blocks])
        penalty = self._penalty(norms, of_blocks)[0].sum()
        penalty += (single * np.abs(b) + ridge * b**2 / 2).sum()
        return self.mean_loss(self._eta(coef, intercept)) + penalty

    def _slopes(self, eta):
        """The derivative of the mean loss, as (K, n)."""
        return np.atleast_2d(self._derivatives(eta)[0].T) * self._rows[3]

    @cached_property
    def alpha_scale(self):
        """`alpha_max` of the group Lasso without penalty factors."""
        pull = -self._slopes(self._rows[2] + self.null_intercept) @ self._columns / self.scales
        pull = self._usable(pull)
        blocks = self.but(penalty_factor=None).blocks
        return max(np.linalg.norm(pull[np.ix_(*block)]) / len(block[1]) ** 0.5 for block in blocks)

    def kkt(self, coef, intercept, alpha):
        slopes = self._slopes(self._eta(coef, intercept))
        of_blocks, single, ridge = self._thresholds(alpha)
        b, sizes = np.atleast_2d(coef) * self.scales, self._sizes / self.scales
        pull = -(slopes @ self._columns) / self.scales
        at_zero = np.maximum(self._usable(pull) - single, 0)
        left = np.where(b == 0, at_zero, pull - single * np.sign(b) - ridge * b)
        worst = self.fit_intercept * np.abs(slopes.sum(axis=1)).max()
        is_at_limit = (b != 0) & ~self._is_inside(coef)

        def unopposed(pulls, place):
            return np.where(is_at_limit[place] & (pulls * b[place] > 0), 0, pulls)

        for block, threshold in zip(self.blocks, of_blocks, strict=True):
            place = np.ix_(*block)
            if threshold == 0:  # nothing ties these coefficients, so each counts alone
                counted = sizes[block[1]] > 0
                alone = np.abs(unopposed(left[place], place))[:, counted] / sizes[block[1]][counted]
                worst = max(worst, alone.max(initial=0))
                continue
            if norm := np.linalg.norm(b[place]):
                slope = self._penalty(norm, threshold)[1]
                violation = np.linalg.norm(unopposed(left[place] - slope * b[place] / norm, place))
            else:
                violation = max(np.linalg.norm(left[place]) - threshold, 0)
            if size := sizes[block[1]].max():
                worst = max(worst, violation / size)
        return worst / self._null_size if self._null_size > 0 else 0.0

    def lower_bound(self, coef, intercept, alpha):
        """No objective is negative. A gap is put to the test by rival solutions instead."""
        return 0.0

    def least_squares(self):
        return None

    def optimum(self, alpha):
        return self.objective(*self.cvxpy_solution(alpha), alpha)

    def _cvxpy_minimum(self, alpha, cvxpy_loss):
        import cvxpy as cp

        (X, _, offset, w), n_outputs = self._rows, self.n_outputs
        of_blocks, single, ridge = self._thresholds(alpha)
        # The variables are scaled so that the solver sees numbers near 1.
        reach = (np.sqrt(self.null_objective) or 1) if self.loss in ("squared", "huber") else 1
        unit = np.where(self.kept & (self._sizes > 0), reach, 0) / np.maximum(self._sizes, 1e-300)
        z = cp.Variable((n_outputs, len(unit)), nonneg=self.positive)
        shift = cp.Variable((1, n_outputs))
        eta = (self._columns * unit / reach) @ z.T
        eta += np.full((len(w), 1), 1.0 * self.fit_intercept) @ shift
        start = offset + self.null_intercept
        total, constraints = cvxpy_loss(cp, eta[:, 0] if n_outputs == 1 else eta, start, reach)
        b = z @ np.diag(unit * self.scales / reach)
        total += cp.sum(cp.abs(b) @ single) / reach + cp.sum(cp.square(b) @ ridge) / 2
        for (outputs, columns), threshold in zip(self.blocks, of_blocks, strict=True):
            total += threshold / reach * cp.norm(b[outputs][:, columns], "fro")
        constraints += [one for k in range(n_outputs) for one in self._within(z[k], unit)]
        problem = cp.Problem(cp.Minimize(total), constraints)
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            except cp.SolverError:
                return None
        if z.value is None:
            return None
        coef = np.clip(unit * z.value, *self.limits)
        intercept = np.zeros(n_outputs)
        if self.fit_intercept and self.loss != "cox":
            intercept = self.null_intercept + reach * shift.value[0] - coef @ (w @ X)
        return (coef[0], intercept[0]) if n_outputs == 1 else (coef, intercept)


@dataclass(frozen=True, eq=False)
class GroupCase(Blocks, Case):
    feature_groups: np.ndarray | None = None
    joint: bool = False
    within_ratio: float = 0.0


@dataclass(frozen=True, eq=False)
class GroupCoxCase(Blocks, CoxCase):
    feature_groups: np.ndarray | None = None
    joint: bool = False
    within_ratio: float = 0.0


@dataclass(frozen=True, eq=False)
class OutputsCase(GroupCase):
    """y is (n, K) under the squared loss, and the classes' numbers under the multinomial one."""

    @cached_property
    def n_outputs(self):
        return self.y.shape[1] if self.loss == "squared" else int(self.y.max()) + 1

    @cached_property
    def _rows(self):
        """As in `Case`, with the classes as K columns of 0 and 1."""
        n = len(self.y)
        w = np.ones(n) if self.sample_weight is None else np.asarray(self.sample_weight, float)
        y = self.y if self.loss == "squared" else np.eye(self.n_outputs)[self.y.astype(int)]
        offset = np.zeros(y.shape) if self.offset is None else self.offset
        return self.X[w > 0], y[w > 0], offset[w > 0], w[w > 0] / w.sum()

    def _eta(self, coef, intercept):
        X, _, offset, _ = self._rows
        return offset + intercept + X @ coef.T

    def mean_loss(self, eta):
        _, y, _, w = self._rows
        if self.loss == "squared":
            return w @ ((y - eta) ** 2).sum(axis=1) / 2
        return -w @ (y * special.log_softmax(eta, axis=1)).sum(axis=1)

    def _derivatives(self, eta):
        """The first, and the diagonal of the second."""
        if self.loss == "squared":
            return eta - self._rows[1], np.ones(eta.shape)
        mean = special.softmax(eta, axis=1)
        return mean - self._rows[1], mean * (1 - mean)

    @cached_property
    def null_intercept(self):
        _, y, offset, w = self._rows
        intercept = np.zeros(self.n_outputs)
        if self.fit_intercept and self.loss == "squared":
            return w @ (y - offset)
        for _ in range(5000 * self.fit_intercept):  # scales each class to its share, in turn
            step = np.log(w @ y) - np.log(w @ special.softmax(offset + intercept, axis=1))
            intercept += step - step.mean()
            if np.ptp(step) < 1e-14:
                break
        return intercept

    @cached_property
    def _null_size(self):
        return np.sqrt(self._rows[3] @ (self._null_slope**2).sum(axis=1))

    def rounding(self, coef, intercept):
        X, y, offset, w = self._rows
        error = np.abs(X) @ np.abs(coef.T) + np.abs(intercept) + np.abs(offset)
        error = 64 * EPS * (error + np.abs(y)).max(axis=1, keepdims=True)
        slope, curvature = self._derivatives(self._eta(coef, intercept))
        in_objective = w @ (np.abs(slope) * error + curvature * error**2).sum(axis=1)
        in_slope = np.sqrt(w @ ((2 * curvature * error + EPS * np.abs(y)) ** 2).sum(axis=1))
        in_kkt = in_slope / self._null_size if self._null_size > 0 else np.inf
        return in_objective + 1e-12 * self.null_objective, in_kkt + 1e-12

    def _cvxpy_loss(self, cp, eta, start, reach):
        _, y, _, w = self._rows
        if self.loss == "squared":
            return cp.sum(w @ cp.square((y - start) / reach - eta)) / 2, []
        return w @ cp.log_sum_exp(eta + start, axis=1) - cp.sum(w @ cp.multiply(y, eta)), []


def block_case(X, y, model, **options):
    if model == "responses":
        return OutputsCase(X, y, "squared", **{"joint": True} | options)
    kind = {"multinomial": OutputsCase, "cox": GroupCoxCase}.get(model, GroupCase)
    return kind(X, y, name_of_loss(model), **options)


def draw_y(rng, model, eta):
    """From K columns of linear predictors. A model of one output takes the first."""
    if model == "responses":
        return eta + rng.normal(size=eta.shape) / 2
    if model != "multinomial":
        return draw_response(rng, model, eta[:, 0])
    y, n_classes = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1), eta.shape[1]
    y[:n_classes] = np.arange(n_classes)
    return 1.0 * y


def interleaved(p):
    """Groups of one to four columns, which are not neighbours."""
    return np.random.default_rng(p).permutation(np.repeat(np.arange(p), 1 + np.arange(p) % 4)[:p])


def make_block_case(model, *, n=60, p=8, n_outputs=3, seed=0, **options):
    """A well-posed problem on `make_case`'s X. A model of one output has groups by default."""
    rng, X = np.random.default_rng([seed, 2]), make_case(n=n, p=p, seed=seed).X
    y = draw_y(rng, model, 0.3 + X[:, :3] @ rng.choice([-1.0, -0.5, 0.5, 1.0], (3, n_outputs)))
    if model not in MODELS[-2:]:
        options.setdefault("feature_groups", interleaved(p))
    return block_case(X, y, model, **options)


def offset_for(case, seed=1):
    n_outputs = getattr(case, "n_outputs", 1)
    shape = (len(case.y), n_outputs)[: 1 + (n_outputs > 1)]
    return np.random.default_rng(seed).normal(size=shape) / 2


def draw_overlap(rng, p, largest=5):
    """Groups by name. Some columns are in several, and some in none."""
    sizes = rng.integers(1, min(largest, p) + 1, max(2 * p // (largest + 1), 2))
    return {f"g{k}": rng.choice(p, size, replace=False) for k, size in enumerate(sizes)}


def repeated(case, groups):
    """The case on an X that repeats each column for each of its groups, and each copy's column."""
    members = list(groups.values())
    members += list(np.setdiff1d(np.arange(case.X.shape[1]), np.concatenate(members))[:, None])
    columns, factors = np.concatenate(members), case.penalty_factor
    return case.but(
        X=case.X[:, columns],
        feature_groups=np.repeat(np.arange(len(members)), [len(one) for one in members]),
        penalty_factor=None if factors is None else factors[columns],
    ), columns


def with_overlap(case, groups):
    """The keyword arguments of a case of blocks, with these groups in place of its own."""
    return case.options | {"feature_groups": None, "overlapping_groups": groups}
