//! The regression problem as a [`Composite`], and its constants of smoothness.

use super::{Composite, LEAST_LIPSCHITZ, SEARCH_FACTOR, STEP_ROUNDING, Stepper, accepts_by_value};
use crate::kernels::dot;
use crate::linalg::{largest_eigenvalue, sum};
use crate::runtime::memory::{self, Aligned};
use crate::solvers::iterate::{Iterate, extend, product_of_differences, proximal_step};
use crate::solvers::run::Run;

/// Power iteration comes at the largest eigenvalue from below, so its estimate is raised.
const EIGENVALUE_MARGIN: f64 = 1.005;
/// The least `Lf`, as a share of the largest column's curvature. It matters only where no column
/// takes part, and keeps the step finite there.
const LEAST_EIGENVALUE: f64 = 1e-3;
/// A line search lowers `L` to no less than this share of the first. Where the loss is flat, it
/// would otherwise fall until steps overflow.
const LEAST_SEARCH_SHARE: f64 = 1e-12;

impl Composite for Run<'_, '_> {
    fn inner(&self, [a, b]: [&[f64]; 2], [c, d]: [&[f64]; 2]) -> f64 {
        if self.is_rescaled() {
            return product_of_differences([a, b], [c, d]);
        }
        (0..a.len()).map(|j| (a[j] - b[j]) * (c[j] - d[j]) / self.norm(j).powi(2)).sum()
    }

    /// The predictor is linear in the coefficients, and under the squared loss so is the gradient.
    fn extrapolate(&mut self, at: &Iterate, previous: &Iterate, momentum: f64, out: &mut Iterate) {
        extend(&at.x, &previous.x, momentum, &mut out.x);
        extend(&at.fitted.eta, &previous.fitted.eta, momentum, &mut out.fitted.eta);
        self.problem.response.evaluate(&mut out.fitted);
        if self.problem.model.loss.is_quadratic() {
            extend(&at.correlation, &previous.correlation, momentum, &mut out.correlation);
        } else {
            self.correlate(out);
        }
    }

    fn descend(&mut self, from: &Iterate, lipschitz: f64, to: &mut Iterate) {
        let (model, step, p) = (&self.problem.model, 1.0 / lipschitz, self.problem.p);
        let inputs = from.x.iter().zip(&from.correlation);
        if self.problem.is_convex() && self.is_rescaled() {
            // `proximal_step`, without branches. Soft thresholding takes away the part of z
            // that is within the threshold.
            let floor = if model.positive { f64::INFINITY } else { 0.0 };
            let terms = self.threshold.iter().zip(&self.ridge);
            for ((out, (x, c)), (threshold, ridge)) in to.x.iter_mut().zip(inputs).zip(terms) {
                let (z, high) = (x + step * c, step * threshold);
                let (low, within) = (-high - floor, if z < high { z } else { high });
                *out = (z - if within > low { within } else { low }) / (1.0 + step * ridge);
            }
            to.x[p] = from.x[p] + step * from.correlation[p];
        } else {
            for (j, (out, (&x, &c))) in to.x.iter_mut().zip(inputs).enumerate() {
                let lipschitz = lipschitz / self.norm(j).powi(2);
                let stays = x == 0.0 && c.abs() <= self.threshold[j];
                *out = if stays { 0.0 } else { proximal_step(&self.term(j), x, c, lipschitz) };
            }
        }
        self.predict(to);
    }

    /// The concave part of a penalty lies under its tangent, so only the loss is tested.
    fn accepts(&self, from: &Iterate, to: &Iterate, lipschitz: f64, length: f64) -> bool {
        if !self.problem.model.loss.is_quadratic()
            && let Some(verdict) = accepts_by_value(from, to, lipschitz, length)
        {
            return verdict;
        }
        // `(grad f(x+) - grad f(w))'d <= L |d|^2`, on the rows, with room for rounding in them.
        let (before, after) = (&from.fitted, &to.fitted);
        let bend =
            product_of_differences([&before.residual, &after.residual], [&after.eta, &before.eta]);
        let fits = |length: f64| bend <= lipschitz * length * length;
        let size = || {
            let rows = sum(&before.eta, &self.problem.response.weights, |eta, w| w * eta * eta);
            rows.sqrt() + dot(&from.x, &from.x).sqrt()
        };
        after.loss.is_finite() && (fits(length) || fits(length + STEP_ROUNDING * size()))
    }

    fn complete(&mut self, at: &mut Iterate) {
        self.correlate(at);
    }

    fn stops_after(&mut self, at: &Iterate) -> bool {
        self.count(at, true);
        self.offer(at);
        self.is_over(at)
    }
}

impl Run<'_, '_> {
    /// `L0`: the loss's curvature along a unit column. Where it has no bound, that at the null model.
    pub(super) fn column_curvature(&self) -> f64 {
        let at_null = || self.null_curvatures().iter().sum::<f64>().max(LEAST_LIPSCHITZ);
        self.problem.model.loss.curvature_bound().unwrap_or_else(at_null)
    }

    /// Each row's weight times its curvature at the null model.
    pub(super) fn null_curvatures(&self) -> Aligned {
        let (response, mut out) = (&self.problem.response, Aligned::zeros(self.problem.n));
        let (loss, eta) = (response.loss, &response.null.eta);
        loss.curvatures(response.rows(), eta, loss.initial_damping(), &mut out);
        out
    }

    /// The largest eigenvalue of `offset I + sign X'WX`, on the columns as the method sees them.
    fn eigenvalue(&mut self, offset: f64, sign: f64) -> f64 {
        let (problem, len) = (self.problem, self.problem.p + 1);
        let (mut rows, mut scaled) = (memory::zeros(problem.n), memory::zeros(len));
        // Relative to the largest column, so that squares stay in range.
        let top = self.norm(problem.p);
        let apply = |v: &[f64], out: &mut [f64]| {
            (0..len).for_each(|j| scaled[j] = self.norm(j) / top * v[j]);
            self.apply_gram(&problem.response.weights, &scaled, &mut rows, out);
            for j in (0..len).filter(|&j| problem.includes(j)) {
                out[j] = offset / (top * top) * v[j] + sign * self.norm(j) / top * out[j];
            }
        };
        top * top * largest_eigenvalue(len, apply)
    }

    /// `Lf`, the largest eigenvalue of `X'WX`, with a margin for its estimate.
    pub(super) fn largest_curvature(&mut self) -> f64 {
        (EIGENVALUE_MARGIN * self.eigenvalue(0.0, 1.0))
            .max(LEAST_EIGENVALUE * self.norm(self.problem.p).powi(2))
    }

    /// `mf`, the smallest eigenvalue of `X'WX`, roughly. It is 0 for wide data.
    pub(super) fn least_curvature(&mut self, largest: f64) -> f64 {
        let is_tall = self.problem.p < self.problem.n;
        if is_tall { (largest - self.eigenvalue(largest, -1.0)).max(0.0) } else { 0.0 }
    }

    pub(super) fn stepper(&self, lipschitz: f64) -> Stepper {
        Stepper::new(self.problem.p + 1, self.problem.n, lipschitz)
    }
}

/// How ISTA and FISTA choose the `L` that a step starts from.
#[derive(Clone, Copy)]
pub enum StepRule {
    /// Half the last one, but no less than `least`.
    Search { least: f64 },
    /// The global constant. It grows only if a step shows it to be too small.
    Fixed,
}

impl StepRule {
    pub(super) fn new(run: &mut Run, line_search: bool) -> (Self, Stepper) {
        let curvature = run.column_curvature();
        let first = curvature * run.norm(run.problem.p).powi(2);
        let (rule, lipschitz) = match line_search {
            true => (Self::Search { least: LEAST_SEARCH_SHARE * first }, first),
            false => (Self::Fixed, curvature * run.largest_curvature()),
        };
        (rule, run.stepper(lipschitz))
    }

    pub(super) fn relax(self, stepper: &mut Stepper) {
        if let Self::Search { least } = self {
            stepper.lipschitz = least.max(stepper.lipschitz / SEARCH_FACTOR);
        }
    }
}
