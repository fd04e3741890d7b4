//! The line search of Newton's method, and the damping that follows from it.

use crate::kernels::{axpy, dot};
use crate::loss::Hessian;
use crate::problem::{Basis, Fitted, Layout, Problem, residual_norm};
use crate::runtime::checkpoint;
use crate::runtime::memory::Aligned;

/// Enough cuts to take a step down to rounding error.
const MOST_CUTS: usize = 60;
/// The share of the promised fall that a step must keep (Armijo's rule).
const KEPT_PROMISE: f64 = 0.01;
/// A fall under this share of the objective is rounding error.
const UNRESOLVED: f64 = 1e-12;
/// On a quadratic, a step that is twice the best one gains nothing. This leaves a margin.
const LONGEST_USEFUL: f64 = 1.8;
/// One cut leaves at least this share of a step.
const DEEPEST_CUT: f64 = 0.1;
/// A step that is cut below this length came from a poor model, and may not have been downhill at all.
const FAILED: f64 = 0.1;

/// A step is stretched by this factor at a time, and so by up to about a million.
const STRETCH: f64 = 4.0;
const MOST_STRETCHES: i32 = 10;

/// Keeps the curvature of every weighted row positive.
const LEAST_DAMPING: f64 = 1e-10;
/// The range of the damping after a step that was cut.
const RAISED_DAMPING: [f64; 2] = [1e-4, 1e6];
const MOST_RAISE: f64 = 100.0;
/// What a full step leaves of the damping.
const RELAXATION: f64 = 0.25;

/// How much of a safe curvature is added to the Hessian, as in Levenberg and Marquardt's method.
#[derive(Clone, Copy)]
pub struct Damping(f64);

impl Damping {
    pub fn new(problem: &Problem) -> Self {
        Self(problem.model.loss.initial_damping().max(LEAST_DAMPING))
    }

    pub fn get(self) -> f64 {
        self.0
    }

    /// After a step of this length with a fresh Hessian.
    pub fn adapt(&mut self, length: f64) {
        let [least, most] = RAISED_DAMPING;
        self.0 = match length {
            1.0 => (RELAXATION * self.0).max(LEAST_DAMPING),
            _ => (self.0 * (2.0 / length).min(MOST_RAISE)).clamp(least, most),
        };
    }
}

/// A step of some variables towards the minimum of a model.
pub struct Line<'l> {
    pub basis: &'l Basis<'l>,
    pub penalty: &'l Layout<'l>,
    pub hessian: &'l dyn Hessian,
    pub from: &'l [f64],
    pub to: &'l [f64],
    /// Large coefficients may cancel in the predictor, which blurs the objective.
    pub has_cancellation: bool,
}

pub struct Searched {
    /// The share of the step that was taken, and the values there.
    pub length: f64,
    pub values: Vec<f64>,
    /// The curvature met along the step, over the model's.
    pub ratio: f64,
    /// Whether the objective fell by more than rounding error.
    pub has_fallen: bool,
}

impl Searched {
    pub fn has_failed(&self) -> bool {
        self.length < FAILED
    }
}

impl Line<'_> {
    /// After a whole step, goes on along it while the objective falls. A step on the tangent of a
    /// concave penalty is far too short where the true curvature is near 0.
    pub fn stretch(
        &self,
        problem: &Problem,
        fitted: &mut Fitted,
        trial: &mut Fitted,
        values: &mut Vec<f64>,
    ) {
        for length in (1..=MOST_STRETCHES).map(|count| STRETCH.powi(count)) {
            let mut further = self.at(length);
            self.penalty.stop_at_kinks(values, &mut further);
            let step: Vec<f64> = further.iter().zip(&*values).map(|(to, from)| to - from).collect();
            trial.eta.copy_from_slice(&fitted.eta);
            self.basis.combine(&step, &mut trial.eta);
            problem.response.evaluate(trial);
            let before = fitted.loss + self.penalty.value(values);
            if !(trial.loss + self.penalty.value(&further) < (1.0 - UNRESOLVED) * before) {
                return;
            }
            std::mem::swap(fitted, trial);
            *values = further;
        }
    }

    fn at(&self, length: f64) -> Vec<f64> {
        let value = |(&from, &to): (&f64, &f64)| {
            if length == 1.0 { to } else { from + length * (to - from) }
        };
        self.from.iter().zip(self.to).map(value).collect()
    }

    /// Goes as far as the objective falls, and moves `fitted` there. `trial` is scratch.
    pub fn search(&self, problem: &Problem, fitted: &mut Fitted, trial: &mut Fitted) -> Searched {
        let step: Vec<f64> = self.to.iter().zip(self.from).map(|(to, from)| to - from).collect();
        let mut change = Aligned::zeros(fitted.eta.len());
        self.basis.combine(&step, &mut change);
        let (before, slope) = (self.penalty.value(self.from), dot(&change, &fitted.residual));
        let (start, promised) =
            (fitted.loss + before, (slope + before - self.penalty.value(self.to)).max(0.0));
        trial.residual.copy_from_slice(&change);
        self.hessian.apply(&mut trial.residual);
        let modelled = dot(&change, &trial.residual);
        // Under a huge ridge term a step can be too short for the residuals to show its curvature.
        let response = &problem.response;
        let slope_noise = f64::EPSILON * response.null_rms * response.norm(&change);
        let mut rounding = UNRESOLVED * start + response.loss_noise();
        if self.has_cancellation {
            let l1_norm: f64 = self.to.iter().map(|value| value.abs()).sum();
            rounding += f64::EPSILON * l1_norm * residual_norm(&fitted.residual, &response.weights);
        }

        let mut length: f64 = 1.0;
        for _ in 0..MOST_CUTS {
            checkpoint();
            trial.eta.copy_from_slice(&fitted.eta);
            axpy(length, &change, &mut trial.eta);
            problem.response.evaluate(trial);
            let values = self.at(length);
            let fall = start - trial.loss - self.penalty.value(&values);
            let bend = slope - dot(&change, &trial.residual);
            let is_measured = !(bend.abs() <= slope_noise);
            let ratio = if is_measured { bend / (length * modelled) } else { 1.0 };
            // Near the optimum the objective's change is rounding error, but the slope's is not.
            let is_resolved = !(fall.abs() <= rounding);
            // A concave step may start uphill. A sliver of it would only leave tiny nonzeros, whose
            // violations then hide the true ones.
            if !is_resolved && length < FAILED && self.penalty.is_concave() {
                break;
            }
            let overshoot = ratio * length;
            let is_good = match is_resolved {
                true => fall > KEPT_PROMISE * length * promised,
                false => !(overshoot > LONGEST_USEFUL),
            };
            if is_good {
                std::mem::swap(fitted, trial);
                return Searched { length, values, ratio, has_fallen: is_resolved };
            }
            length *= if overshoot > 2.0 { (1.0 / overshoot).max(DEEPEST_CUT) } else { 0.5 };
        }
        let values = self.from.to_vec();
        Searched { length: 0.0, values, ratio: f64::INFINITY, has_fallen: false }
    }
}
