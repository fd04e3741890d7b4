//! Adaptive APG on a function that the caller supplies.

use super::apg::Adaptive;
use super::{Composite, STEP_ROUNDING, Stepper, accepts_by_value};
use crate::kernels::dot;
use crate::linalg::max_abs;
use crate::penalty::Term;
use crate::runtime::{Error, checkpoint, fail, memory};
use crate::solvers::Trace;
use crate::solvers::iterate::{Iterate, distance, extend, product_of_differences};

/// The step that measures the first `L`, as a share of the point's size: short enough to be local,
/// and long enough for the two gradients to differ in many digits.
const PROBE_STEP: f64 = 1e-4;

/// A smooth convex function, perhaps with a proximal map that replaces the L1 penalty's.
pub trait Function {
    /// Returns the value and sets the gradient. Outside the domain either may be not finite.
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64;

    /// Sets `out`, and returns true, if the function has a proximal map of its own.
    fn prox(&mut self, v: &[f64], step: f64, out: &mut [f64]) -> bool;
}

#[derive(Clone, Copy)]
pub struct Minimize {
    pub alpha: f64,
    pub tol: f64,
    pub max_iter: usize,
    pub mu0: Option<f64>,
    pub lipschitz0: Option<f64>,
    pub trace: bool,
}

pub struct Minimized {
    pub x: Vec<f64>,
    pub objective: f64,
    /// The gradient mapping's largest entry at the last step.
    pub mapping: f64,
    pub iterations: usize,
    pub evaluations: usize,
    pub mu: f64,
    pub trace: Option<Trace>,
}

struct Search<'a> {
    function: &'a mut dyn Function,
    options: Minimize,
    /// The gradient step, before the proximal map.
    moved: Vec<f64>,
    trial_mapping: f64,
    result: Minimized,
}

impl Minimize {
    pub fn run(self, function: &mut dyn Function, x0: &[f64]) -> Minimized {
        let result = Minimized {
            x: Vec::new(),
            objective: f64::NAN,
            mapping: f64::INFINITY,
            iterations: 0,
            evaluations: 0,
            mu: f64::NAN,
            trace: self.trace.then(Trace::default),
        };
        let moved = memory::zeros(x0.len());
        let mut search = Search { function, options: self, moved, trial_mapping: 0.0, result };
        let mut at = Iterate::zeros(x0.len(), 0);
        at.x.copy_from_slice(x0);
        search.evaluate(&mut at);
        if !at.fitted.loss.is_finite() {
            fail(Error::Invalid("fun must give a finite value and gradient at x0".into()));
        }
        let lipschitz = self.lipschitz0.unwrap_or_else(|| search.secant(&at));
        let mut method = Adaptive::new(Stepper::new(x0.len(), 0, lipschitz), self.mu0);
        method.minimize(&mut search, &mut at);
        Minimized { objective: search.objective(&at), x: at.x, mu: method.mu, ..search.result }
    }
}

impl Search<'_> {
    /// A point outside the domain gets an infinite value.
    fn evaluate(&mut self, at: &mut Iterate) {
        at.fitted.loss = f64::INFINITY;
        if at.x.iter().all(|x| x.is_finite()) {
            let value = self.function.evaluate(&at.x, &mut at.correlation);
            self.result.evaluations += 1;
            at.correlation.iter_mut().for_each(|entry| *entry = -*entry);
            if value.is_finite() && at.correlation.iter().all(|entry| entry.is_finite()) {
                at.fitted.loss = value;
            }
        }
    }

    fn objective(&self, at: &Iterate) -> f64 {
        at.fitted.loss + self.options.alpha * at.l1_norm()
    }

    /// A first `L`: how fast the gradient changes over a short step downhill.
    fn secant(&mut self, at: &Iterate) -> f64 {
        let mut near = Iterate::zeros(at.x.len(), 0);
        let step = PROBE_STEP * max_abs(at.x.iter().copied()).max(1.0)
            / max_abs(at.correlation.iter().copied());
        near.x.iter_mut().enumerate().for_each(|(j, x)| *x = at.x[j] + step * at.correlation[j]);
        self.evaluate(&mut near);
        let secant = distance(&near.correlation, &at.correlation) / distance(&near.x, &at.x);
        if near.fitted.loss.is_finite() && secant.is_normal() { secant } else { 1.0 }
    }
}

impl Composite for Search<'_> {
    fn extrapolate(&mut self, at: &Iterate, previous: &Iterate, momentum: f64, out: &mut Iterate) {
        extend(&at.x, &previous.x, momentum, &mut out.x);
        self.evaluate(out);
    }

    /// The gradient mapping `L (x+ - w)` is taken as the gradient plus the proximal map's part, so
    /// that a step too small to change `w` does not pass for convergence.
    fn descend(&mut self, from: &Iterate, lipschitz: f64, to: &mut Iterate) {
        let (step, pulls) = (1.0 / lipschitz, &from.correlation);
        self.moved.iter_mut().enumerate().for_each(|(j, v)| *v = from.x[j] + step * pulls[j]);
        let all = 0..pulls.len();
        self.trial_mapping = if self.function.prox(&self.moved, step, &mut to.x) {
            max_abs(all.map(|j| pulls[j] + lipschitz * (to.x[j] - self.moved[j])))
        } else {
            let term = Term { threshold: self.options.alpha, ..Term::FREE };
            to.x.iter_mut().zip(&self.moved).for_each(|(x, &v)| *x = term.shrink(v, step));
            max_abs(all.map(|j| match to.x[j] {
                0.0 => lipschitz * from.x[j],
                x => pulls[j] - term.derivative(x),
            }))
        };
        self.evaluate(to);
    }

    fn accepts(&self, from: &Iterate, to: &Iterate, lipschitz: f64, length: f64) -> bool {
        // With `bend = (grad f(x+) - grad f(w))'d`, the excess `f(x+) - f(w) - grad f(w)'d` is half
        // of it for a quadratic, and at most all of it for any convex f. So gradients can accept a
        // step that failed only by noise in the values.
        let share = match accepts_by_value(from, to, lipschitz, length) {
            Some(true) => return true,
            Some(false) => 0.5,
            None => 1.0,
        };
        let bend = product_of_differences([&from.correlation, &to.correlation], [&to.x, &from.x]);
        let rounding = STEP_ROUNDING * dot(&from.x, &from.x).sqrt();
        to.fitted.loss.is_finite() && bend.abs() <= share * lipschitz * (length + rounding).powi(2)
    }

    fn complete(&mut self, _: &mut Iterate) {
        self.result.mapping = self.trial_mapping;
    }

    fn stops_after(&mut self, at: &Iterate) -> bool {
        checkpoint();
        let objective = self.objective(at);
        let result = &mut self.result;
        result.iterations += 1;
        if let Some(trace) = &mut result.trace {
            let n_nonzero = || at.x.iter().filter(|&&x| x != 0.0).count();
            trace.push(result.evaluations as f64, || (objective, f64::NAN, n_nonzero()));
        }
        result.mapping <= self.options.tol || result.iterations >= self.options.max_iter
    }
}
