//! The adaptive accelerated proximal gradient method, and its homotopy (Lin and Xiao 2014).
//!
//! ```text
//! a  = sqrt(mu / L)
//! w  = x + a (1 - a_previous) / (a_previous (1 + a)) (x - x_previous)
//! x+ = prox(w - grad f(w) / L)
//! ```
//!
//! The convexity parameter `mu` is a guess. The method restarts when the gradient mapping has
//! fallen enough (condition A). If it has not by the time that theory says it must, `mu` was too
//! large (condition B).

use super::{Composite, LEAST_LIPSCHITZ, SEARCH_FACTOR, Stepper, route};
use crate::problem::Problem;
use crate::solvers::iterate::{Iterate, distance};
use crate::solvers::run::Run;
use crate::solvers::{Request, Sink, Solver, Trace};

/// The paper's `theta`: the fall of the gradient mapping between restarts.
const THETA: f64 = 0.1;
/// The paper's `gamma_sc`: what a guess that proved too large is divided by.
const GUESS_DIVISOR: f64 = 10.0;
/// The first guess of `L / mu`. It errs low, as the method can only lower `mu`.
const FIRST_CONDITION: f64 = 100.0;

pub struct Apg {
    pub homotopy: bool,
    pub mu0: Option<f64>,
}

impl Solver for Apg {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let run = Run::new(problem, request, trace, route(self.homotopy));
        let mut method = Adaptive::new(run.stepper(run.column_curvature()), self.mu0);
        run.follow(sink, |run, at| {
            if !run.is_over(at) {
                run.offer(at);
                method.minimize(run, at);
            }
        });
    }
}

/// What one step measured.
#[derive(Clone, Copy)]
struct AcceptedStep {
    /// `M`, the `L` that was accepted.
    lipschitz: f64,
    /// `a`.
    rate: f64,
    /// `G`, the norm of the gradient mapping.
    mapping: f64,
    /// `S`, the local Lipschitz constant of the gradient.
    secant: f64,
}

/// `L` and `mu` carry over from one stage of a homotopy to the next.
pub(super) struct Adaptive {
    stepper: Stepper,
    /// The point of the last restart.
    anchor: Iterate,
    pub mu: f64,
}

impl Adaptive {
    pub fn new(mut stepper: Stepper, mu0: Option<f64>) -> Self {
        let mu = mu0.unwrap_or(stepper.lipschitz / FIRST_CONDITION);
        stepper.lipschitz = stepper.lipschitz.max(mu);
        let anchor = Iterate::zeros(stepper.ahead.x.len(), stepper.ahead.fitted.eta.len());
        Self { stepper, anchor, mu }
    }

    fn step(
        &mut self,
        f: &mut impl Composite,
        at: &mut Iterate,
        last_rate: f64,
    ) -> Option<AcceptedStep> {
        let mu = self.mu;
        let rate = |lipschitz: f64| (mu / lipschitz).sqrt();
        let momentum = |l: f64| rate(l) * (1.0 - last_rate) / (last_rate * (1.0 + rate(l)));
        let length = self.stepper.step(f, at, momentum)?;
        let change = distance(&at.correlation, &self.stepper.ahead.correlation);
        let (lipschitz, secant) =
            (self.stepper.lipschitz, if length > 0.0 { change / length } else { 0.0 });
        let step =
            AcceptedStep { lipschitz, rate: rate(lipschitz), mapping: lipschitz * length, secant };
        (!f.stops_after(at)).then_some(step)
    }

    /// The paper's AdapAPG. It runs until `f` stops it, or the line search fails.
    pub fn minimize(&mut self, f: &mut impl Composite, at: &mut Iterate) {
        let Some(mut reference) = self.step(f, at, 1.0) else { return };
        self.anchor.copy_from(at);
        let (mut rate, mut tau) = (1.0, 1.0);
        while let Some(step) = self.step(f, at, rate) {
            tau *= 1.0 - step.rate;
            // If `mu` is right, the gradient mapping has fallen by at least this factor.
            let promised = 2.0
                * (2.0 * tau).sqrt()
                * (step.lipschitz / self.mu)
                * (1.0 + reference.secant / reference.lipschitz);
            if step.mapping == 0.0 {
                // The step was lost in rounding, so the guesses were far too large.
                self.stepper.lipschitz = (step.lipschitz / GUESS_DIVISOR).max(LEAST_LIPSCHITZ);
                self.mu = self.mu.min(self.stepper.lipschitz);
                self.anchor.copy_from(at);
                (rate, tau) = (1.0, 1.0);
            } else if step.mapping <= THETA * reference.mapping || reference.mapping == 0.0 {
                self.anchor.copy_from(at);
                (reference, rate, tau) = (step, 1.0, 1.0);
            } else if promised <= THETA {
                self.mu /= GUESS_DIVISOR;
                at.copy_from(&self.anchor);
                (rate, tau) = (1.0, 1.0);
            } else {
                rate = step.rate;
                self.stepper.lipschitz = self.mu.max(step.lipschitz / SEARCH_FACTOR);
            }
        }
    }
}
