//! A sum over rows that is known only by its value and two derivatives, which code outside the crate
//! computes for all rows at once. It is taken to be convex and at least 0, and to be nothing else.
//!
//! A gap is true only if the derivative is the value's. So each evaluation is checked against the one
//! before: between any two predictors, the slope of a convex function's chord lies between its
//! derivatives at the two ends.

use std::borrow::Cow;
use std::sync::{Mutex, PoisonError};

use super::intercept::{Slope, root_in};
use super::probes::{Sizes, upper_sums};
use super::{Diagonal, Fitted, Hessian, Loss, Rows, Scaled, Shape};
use crate::design::heaviest_row;
use crate::kernels::vectorized;
use crate::linalg::sum;
use crate::runtime::memory::{self, Aligned};

/// The rounding error allowed in a value, for each unit of the terms that may have cancelled in it.
const VALUE_ROUNDING: f64 = 1e-10;
/// The bracket of an intercept grows by this factor, up to this many times: to about 1e130.
const GROWTH: f64 = 4.0;
const MOST_GROWTHS: usize = 216;
/// Under this scale a probe would have far to go, and the bound by the loss itself is about as close.
const LEAST_PROBED_SCALE: f64 = 0.5;
/// A row's loss falls for ever if it falls at a predictor of the first size, where no usual tail has
/// underflowed, and does not rise at these multiples of the predictor's usual size.
const STILL_FALLING: f64 = 3.0;
const NOT_RISING: [f64; 3] = [20.0, 1e3, 1e12];

#[derive(Clone, Copy)]
pub enum Method {
    Value,
    Derivative,
    /// The derivative far from any fit, where it may be NaN.
    Probe,
    Curvature,
}

/// The code outside. Where a row's value is infinite, its derivative may be NaN.
pub trait Formulas: Sync {
    fn compute(&self, method: Method, y: &[f64], eta: &[f64], out: &mut [f64]);

    /// Ends the call: between these predictors, a row's value and derivative do not agree.
    fn refuse(&self, y: f64, ends: [f64; 2]);
}

/// Figures of the null model, which set the scales of steps and of rounding error.
#[derive(Clone, Copy)]
pub struct Typical {
    pub intercept: f64,
    pub value: f64,
    pub residual: f64,
    pub curvature: f64,
}

#[derive(Default)]
struct Evaluation {
    y: Aligned,
    eta: Aligned,
    values: Aligned,
    derivatives: Aligned,
}

pub struct External<F> {
    formulas: F,
    typical: Typical,
    last: Mutex<Evaluation>,
}

/// Damping is left out of products for a dual point, which it could push out of the dual's domain.
struct Damped {
    whole: Diagonal,
    undamped: Diagonal,
}

impl Hessian for Damped {
    fn apply(&self, change: &mut [f64]) {
        self.whole.apply(change);
    }

    fn apply_to_dual(&self, change: &mut [f64]) {
        self.undamped.apply(change);
    }

    fn diagonal(&self) -> &[f64] {
        self.whole.diagonal()
    }

    fn is_diagonal(&self) -> bool {
        true
    }
}

/// A row without weight may be outside the loss's domain, so another stands in for it.
fn counted<'v>(weights: &[f64], values: &'v [f64]) -> Cow<'v, [f64]> {
    if weights.iter().fold(true, |all, &weight| all & (weight > 0.0)) {
        return Cow::Borrowed(values);
    }
    let other = values[heaviest_row(weights)];
    let each = values.iter().zip(weights);
    Cow::Owned(memory::collect(each.map(|(&own, &w)| if w > 0.0 { own } else { other })))
}

impl<F: Formulas> External<F> {
    pub fn new(formulas: F, typical: Typical) -> Self {
        Self { formulas, typical, last: Mutex::default() }
    }

    fn sizes(&self) -> Sizes {
        let Typical { residual, curvature, .. } = self.typical;
        Sizes { predictor: residual / curvature, residual }
    }

    /// Sets `out` to `factor` times each row's weight and result.
    fn weighted(&self, method: Method, factor: f64, rows: Rows, eta: &[f64], out: &mut [f64]) {
        let [y, eta] = [rows.y, eta].map(|values| counted(rows.weights, values));
        self.formulas.compute(method, &y, &eta, out);
        weigh(factor, rows.weights, out);
    }

    /// Compares an evaluation with the last, and keeps it for the next.
    fn check(&self, new: Evaluation) {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let (old, new) = (std::mem::replace(&mut *last, new), &*last);
        let (n, typical) = (new.y.len().min(old.y.len()), self.typical.value);
        let [[y, eta, values, slopes], [old_y, old_eta, old_values, old_slopes]] = [new, &old]
            .map(|at| [&at.y, &at.eta, &at.values, &at.derivatives].map(|all| &all[..n]));
        let wrong = vectorized(
            #[inline(always)]
            || {
                let mut first = usize::MAX;
                for i in 0..n {
                    let (step, rise) = (eta[i] - old_eta[i], values[i] - old_values[i]);
                    let terms = (y[i].abs() + slopes[i].abs() + old_slopes[i].abs())
                        * (1.0 + eta[i].abs() + old_eta[i].abs());
                    let rounding = VALUE_ROUNDING * (typical + values[i] + old_values[i] + terms);
                    let is_off = (rise < old_slopes[i] * step - rounding)
                        | (rise > slopes[i] * step + rounding);
                    first = first.min(if is_off & (y[i] == old_y[i]) { i } else { usize::MAX });
                }
                (first < n).then_some(first)
            },
        );
        if let Some(i) = wrong {
            let (y, ends) = (y[i], [old_eta[i], eta[i]]);
            // The code outside may wait for a thread that wants this lock.
            drop(last);
            self.formulas.refuse(y, ends);
        }
    }
}

fn weigh(factor: f64, weights: &[f64], values: &mut [f64]) {
    for (value, &weight) in values.iter_mut().zip(weights) {
        *value = if weight > 0.0 { factor * weight * *value } else { 0.0 };
    }
}

impl<F: Formulas> Shape for External<F> {
    fn typical_curvature(&self, _size: f64) -> f64 {
        self.typical.curvature
    }

    fn has_conjugate(&self) -> bool {
        true
    }
}

impl<F: Formulas> Loss for External<F> {
    fn outputs(&self) -> usize {
        1
    }

    fn evaluate(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let copy = |values| Aligned::collect(counted(rows.weights, values).iter().copied());
        let [y, eta] = [rows.y, eta].map(copy);
        let [mut values, mut derivatives] = [(); 2].map(|()| Aligned::zeros(y.len()));
        self.formulas.compute(Method::Value, &y, &eta, &mut values);
        self.formulas.compute(Method::Derivative, &y, &eta, &mut derivatives);
        residual.copy_from_slice(&derivatives);
        weigh(-1.0, rows.weights, residual);
        let loss = sum(&values, rows.weights, |value, w| if w > 0.0 { value * w } else { 0.0 });
        self.check(Evaluation { y, eta, values, derivatives });
        loss
    }

    fn hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian> {
        let mut undamped = Aligned::zeros(eta.len());
        self.weighted(Method::Curvature, 1.0, rows, eta, &mut undamped);
        let safe = damping * self.typical.curvature;
        let whole = Aligned::from_fn(eta.len(), |i| undamped[i] + safe * rows.weights[i]);
        Box::new(Damped { whole: Diagonal(whole), undamped: Diagonal(undamped) })
    }

    fn curvatures(&self, rows: Rows, eta: &[f64], damping: f64, out: &mut [f64]) {
        out.copy_from_slice(self.hessian(rows, eta, damping).diagonal());
    }

    fn dual_metric(&self, rows: Rows, fitted: &Fitted, _per_weight: &[f64]) -> Box<dyn Hessian> {
        self.hessian(rows, &fitted.eta, 0.0)
    }

    /// As the loss is at least 0, the gap at `s` times a residual is at most `1 - s` times the loss,
    /// for `s` in [0, 1]. That serves the rows that the probes do not settle.
    fn fenchel_gap(&self, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
        let is_residual = std::ptr::eq(dual.theta, &*fitted.residual) && dual.scale <= 1.0;
        let by_loss = if is_residual { (1.0 - dual.scale) * fitted.loss } else { f64::INFINITY };
        if is_residual && dual.scale < LEAST_PROBED_SCALE {
            return by_loss;
        }
        let mut scratch = Aligned::zeros(fitted.eta.len());
        self.weighted(Method::Curvature, 1.0, rows, &fitted.eta, &mut scratch);
        let probe =
            |eta: &[f64], out: &mut [f64]| self.weighted(Method::Probe, -1.0, rows, eta, out);
        let (gap, left) = upper_sums(rows.weights, fitted, dual, &scratch, self.sizes(), probe);
        let share = |i: usize| dual.scale * dual.theta[i] / fitted.residual[i];
        if !left.iter().all(|&i| (0.0..=1.0).contains(&share(i))) {
            return by_loss;
        }
        if !left.is_empty() {
            self.weighted(Method::Value, 1.0, rows, &fitted.eta, &mut scratch);
        }
        by_loss.min(gap + left.iter().map(|&i| (1.0 - share(i)) * scratch[i]).sum::<f64>())
    }

    fn best_intercepts(&self, rows: Rows, offset: &[f64]) -> Vec<f64> {
        let shifted = |intercept: f64| -> Vec<f64> {
            memory::collect(offset.iter().map(|offset| offset + intercept))
        };
        let each_row = |method: Method, factor: f64, intercept: f64| {
            let mut out = memory::zeros(offset.len());
            self.weighted(method, factor, rows, &shifted(intercept), &mut out);
            out
        };
        let end = |side: f64| {
            let at = |count: usize| {
                self.typical.intercept + side * self.sizes().predictor * GROWTH.powi(count as i32)
            };
            let falls =
                |end: f64| side * each_row(Method::Probe, -1.0, end).iter().sum::<f64>() > 0.0;
            (0..MOST_GROWTHS).map(at).find(|&end| !falls(end)).unwrap_or(at(MOST_GROWTHS))
        };
        vec![root_in([end(-1.0), end(1.0)], |intercept| {
            let residuals = each_row(Method::Probe, -1.0, intercept);
            Slope {
                residual: residuals.iter().sum(),
                size: residuals.iter().map(|residual| residual.abs()).sum(),
                curvature: each_row(Method::Curvature, 1.0, intercept).iter().sum(),
            }
        })]
    }

    fn falls_along(&self, rows: Rows, direction: &[f64], tolerance: f64) -> bool {
        let side = |i: usize| match rows.weights[i] > 0.0 && direction[i].abs() > tolerance {
            true => direction[i].signum(),
            false => 0.0,
        };
        let moving: Vec<usize> = (0..direction.len()).filter(|&i| side(i) != 0.0).collect();
        let holds_at = |centre: f64, distance: f64, holds: fn(f64) -> bool| {
            let eta = Aligned::from_fn(direction.len(), |i| centre + side(i) * distance);
            let mut residuals = memory::zeros(eta.len());
            self.weighted(Method::Probe, -1.0, rows, &eta, &mut residuals);
            moving.iter().all(|&i| holds(side(i) * residuals[i]))
        };
        let (centre, size) = (self.typical.intercept, self.sizes().predictor);
        !moving.is_empty()
            && holds_at(0.0, STILL_FALLING, |fall| fall > 0.0)
            && NOT_RISING.iter().all(|far| holds_at(centre, far * size, |fall| !(fall < 0.0)))
    }
}
