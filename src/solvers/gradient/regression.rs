//! The regression problem as a [`Composite`], and its constants of smoothness.

use super::{Composite, Stepper, accepts_by_value};
use crate::kernels::dot;
use crate::linalg::largest_eigenvalue;
use crate::runtime::memory::{self, Aligned};
use crate::solvers::iterate::{Iterate, extend, product_of_differences, proximal_step, sum};
use crate::solvers::run::Run;

impl Composite for Run<'_, '_> {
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
        if self.problem.is_convex() {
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
        after.loss.is_finite() && (fits(length) || fits(length + 16.0 * f64::EPSILON * size()))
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
        let at_null = || self.null_curvatures().iter().sum::<f64>().max(1e-290);
        self.problem.model.loss.curvature_bound().unwrap_or_else(at_null)
    }

    /// Each row's weight times its curvature at the null model.
    pub(super) fn null_curvatures(&self) -> Aligned {
        let (response, mut out) = (&self.problem.response, Aligned::zeros(self.problem.n));
        let (loss, eta) = (response.loss, &response.null.eta);
        loss.curvatures(&response.y, eta, &response.weights, loss.initial_damping(), &mut out);
        out
    }

    /// `Lf`, the largest eigenvalue of `X'WX`, with a margin for its estimate.
    pub(super) fn largest_curvature(&mut self) -> f64 {
        let (problem, mut rows) = (self.problem, memory::zeros(self.problem.n));
        let apply = |v: &[f64], out: &mut [f64]| {
            self.apply_gram(&problem.response.weights, v, &mut rows, out)
        };
        (1.005 * largest_eigenvalue(problem.p + 1, apply)).max(1e-3)
    }

    /// `mf`, the smallest eigenvalue of `X'WX`, roughly. It is 0 for wide data.
    pub(super) fn least_curvature(&mut self, largest: f64) -> f64 {
        let (problem, mut rows) = (self.problem, memory::zeros(self.problem.n));
        if problem.p >= problem.n {
            return 0.0;
        }
        let apply = |v: &[f64], out: &mut [f64]| {
            self.apply_gram(&problem.response.weights, v, &mut rows, out);
            for (j, (out, v)) in out.iter_mut().zip(v).enumerate() {
                *out = if problem.includes(j) { largest * v - *out } else { 0.0 };
            }
        };
        (largest - largest_eigenvalue(problem.p + 1, apply)).max(0.0)
    }

    pub(super) fn stepper(&self, lipschitz: f64) -> Stepper {
        Stepper::new(self.problem.p + 1, self.problem.n, lipschitz)
    }
}

/// How ISTA and FISTA choose the `L` that a step starts from.
#[derive(Clone, Copy)]
pub enum StepRule {
    /// Half the last one, but at least this.
    Search(f64),
    /// The global constant. It grows only if a step shows it to be too small.
    Fixed,
}

impl StepRule {
    pub(super) fn new(run: &mut Run, line_search: bool) -> (Self, Stepper) {
        let curvature = run.column_curvature();
        let (rule, lipschitz) = match line_search {
            true => (Self::Search(1e-12 * curvature), curvature),
            false => (Self::Fixed, curvature * run.largest_curvature()),
        };
        (rule, run.stepper(lipschitz))
    }

    pub(super) fn relax(self, stepper: &mut Stepper) {
        if let Self::Search(least) = self {
            stepper.lipschitz = least.max(0.5 * stepper.lipschitz);
        }
    }
}
