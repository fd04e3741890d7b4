"""Quantile regression in NumPy and cvxpy, sharing no code with the package."""

import warnings
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from block_oracles import GroupCase
from oracles import EPS, make_case


@dataclass(frozen=True, eq=False)
class QuantileCase(GroupCase):
    loss: str = "quantile"
    quantile: float = 0.5

    @classmethod
    def like(cls, case, quantile):
        """The data and options of a case of the squared loss."""
        given = {field.name: getattr(case, field.name) for field in fields(case)}
        return cls(**given | {"loss": "quantile", "quantile": quantile})

    def mean_loss(self, eta):
        residuals = self._rows[1] - eta
        return self._rows[3] @ (residuals * (self.quantile - (residuals < 0)))

    def _derivatives(self, eta):
        return (self._rows[1] < eta) - self.quantile, np.zeros(len(eta))

    @cached_property
    def null_intercept(self):
        _, y, offset, w = self._rows
        order = np.argsort(y - offset)
        middle = np.searchsorted(np.cumsum(w[order]), self.quantile * (1 - 1e-12))
        return (y - offset)[order[middle]] * self.fit_intercept

    def rounding(self, coef, intercept):
        """How far rounding in the linear predictor can move the objective."""
        X, y, offset, w = self._rows
        sizes = np.abs(X) @ np.abs(coef) + abs(intercept) + np.abs(offset) + np.abs(y)
        return 64 * EPS * (w @ sizes) + 1e-12 * self.null_objective

    def tangent_at(self, coef, alpha):
        """`_thresholds`, for the convex penalty that touches this one at `coef`."""
        of_blocks, single, ridge = self._thresholds(alpha)
        return np.maximum(self._penalty(self._norms(coef), of_blocks)[1], 0), single, ridge

    def convex_objective(self, coef, intercept, thresholds):
        (of_blocks, single, ridge), b = thresholds, coef * self.scales
        penalty = of_blocks @ self._norms(coef) + single @ np.abs(b) + ridge @ b**2 / 2
        return self.mean_loss(self._eta(coef, intercept)) + penalty

    def _norms(self, coef):
        b = coef * self.scales
        return np.array([np.linalg.norm(b[columns]) for _, columns in self.blocks])

    def convex_solution(self, thresholds):
        """Coefficients and intercept from Clarabel, or None if it fails."""
        import cvxpy as cp

        (X, y, offset, w), (of_blocks, single, ridge) = self._rows, thresholds
        # The variables are scaled so that the solver sees numbers near 1.
        reach = self.null_objective or 1
        unit = np.where(self.kept & (self._sizes > 0), reach, 0) / np.maximum(self._sizes, 1e-300)
        z, shift = cp.Variable(len(unit), nonneg=self.positive), cp.Variable()
        r = (y - offset - self.null_intercept) / reach - (self._columns * unit / reach) @ z
        r -= shift * self.fit_intercept
        per_z, single = unit * self.scales / reach, single.copy()
        total = w @ cp.pos(r) - (1 - self.quantile) * (w @ r)
        for (_, columns), threshold in zip(self.blocks, of_blocks, strict=True):
            if len(columns) == 1:
                single[columns] += threshold
            elif threshold:
                total += cp.norm(cp.multiply(threshold * per_z[columns], z[columns]))
        total += (single * per_z) @ cp.abs(z) + (reach * ridge * per_z**2 / 2) @ cp.square(z)
        problem = cp.Problem(cp.Minimize(total), self._within(z, unit))
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
            except cp.SolverError:
                return None
        if z.value is None:
            return None
        coef = np.clip(unit * z.value, *self.limits)
        intercept = self.null_intercept + reach * float(shift.value or 0) - (w @ X) @ coef
        return coef, intercept * self.fit_intercept


def make_quantile_case(quantile=0.3, **options):
    blocks = {
        name: options.pop(name) for name in ("feature_groups", "within_ratio") if name in options
    }
    return QuantileCase.like(make_case(**options), quantile).but(**blocks)


def assert_true(case, fit, tol=1e-6):
    """The fit is feasible and its objective is right. No point of cvxpy's is better by more than
    its gap, or under MCP and SCAD better under the tangent than a converged fit's `kkt` allows.
    Returns how far the fit is over that point."""
    point = fit.coef, fit.intercept
    assert np.isfinite(np.r_[fit.coef, fit.intercept, fit.objective, fit.kkt]).all()
    assert not fit.coef[~case.kept].any()
    assert np.array_equal(fit.coef, np.clip(fit.coef, *case.limits))
    assert case.fit_intercept or fit.intercept == 0
    objective, slack = case.objective(*point, fit.alpha), case.rounding(*point)
    assert abs(fit.objective - objective) <= 1e-10 * objective + slack
    assert np.isnan(fit.gap) if case.penalty != "l1" else fit.gap >= 0
    if fit.converged and case.penalty == "l1":
        assert fit.gap <= (tol + 1e-7 * (tol == 0) + 1e-10) * case.null_objective + slack

    tangent = case.tangent_at(fit.coef, fit.alpha)
    if (rival := case.convex_solution(tangent)) is None:
        return None
    excess = case.convex_objective(*point, tangent) - case.convex_objective(*rival, tangent)
    allowed = fit.gap
    if case.penalty != "l1":
        # A slope of `kkt` along each unit column, and that share of the null loss in the rows.
        distance = np.abs(fit.coef - rival[0]) @ case._sizes
        distance += abs(case._rows[3] @ (case._eta(*point) - case._eta(*rival)))
        allowed = fit.kkt * (distance + case.null_objective)
    assert excess <= allowed + slack + case.rounding(*rival) + 1e-10 * objective
    return excess


def assert_exact(case, fit):
    """The fit converged, and is as good as cvxpy's to nine digits."""
    assert fit.converged
    excess = assert_true(case, fit)
    assert abs(excess) <= 1e-9 * case.null_objective + case.rounding(fit.coef, fit.intercept)
