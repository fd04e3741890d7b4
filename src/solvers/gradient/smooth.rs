//! The smooth Lasso, and the gradient step on a smoothed penalty that HOSKY shares.
//!
//! `|u|` is replaced by `|u| + (2 / a) log(1 + exp(-a |u|))`, whose derivative is `tanh(a u / 2)`.
//!
//! ```text
//! w  = x + max(k - 2, 0) / (k + 1) (x - x_previous)
//! x+ = w - (grad f(w) + alpha tanh(a w / 2)) / (Lf + alpha a / 2)
//! ```

use super::{MAX_ITERATIONS, Stepper};
use crate::problem::Problem;
use crate::solvers::iterate::Iterate;
use crate::solvers::run::{Continuation, Run};
use crate::solvers::{Request, Sink, Solver, Trace};

pub struct SmoothLasso {
    pub sharpness: f64,
}

impl Solver for SmoothLasso {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let mut run = Run::new(problem, request, trace, Continuation::direct(MAX_ITERATIONS));
        let largest = run.largest_curvature();
        let mut stepper = run.stepper(largest);
        let surrogate = |j: usize, x: f64| {
            let half = 0.5 * self.sharpness * problem.scaling.unit[j];
            Surrogate { slope: (half * x).tanh(), bend: half }
        };
        let (tolerance, root) =
            (request.tol * problem.response.null_rms, (problem.p as f64).sqrt());
        run.follow(sink, |run, at| {
            let mut k: f64 = 0.0;
            while run.has_budget() {
                k += 1.0;
                let gradient =
                    stepper.smooth_step(run, at, (k - 2.0).max(0.0) / (k + 1.0), surrogate);
                if gradient <= tolerance + root * run.noise(at) {
                    break;
                }
            }
        });
    }
}

/// What replaces `|x|`, at one point.
#[derive(Default)]
pub(super) struct Surrogate {
    pub slope: f64,
    /// A bound on its curvature everywhere.
    pub bend: f64,
}

impl Stepper {
    /// One counted step, with `surrogate(j, x)` in place of each `|x|`. Each coordinate has the step
    /// size that its own threshold allows.
    /// Returns the norm of the gradient at `w`, less what `positive` holds back.
    pub(super) fn smooth_step(
        &mut self,
        run: &mut Run,
        at: &mut Iterate,
        momentum: f64,
        surrogate: impl Fn(usize, f64) -> Surrogate,
    ) -> f64 {
        self.look_ahead(run, at, momentum);
        let (problem, ahead, mut squares) = (run.problem, &self.ahead, 0.0);
        for (j, out) in self.trial.x.iter_mut().enumerate() {
            let (w, threshold, norm) = (ahead.x[j], run.threshold[j], run.norm(j));
            let Surrogate { slope, bend } =
                if threshold > 0.0 { surrogate(j, w / norm) } else { Surrogate::default() };
            let lipschitz = ((self.lipschitz / norm + threshold * bend) / norm).min(f64::MAX);
            let mut gradient = threshold * slope - ahead.correlation[j];
            *out = w - gradient / lipschitz;
            if *out < 0.0 && problem.model.positive && j < problem.p {
                (*out, gradient) = (0.0, lipschitz * w);
            }
            squares += (norm * gradient).powi(2);
        }
        run.refresh(&mut self.trial);
        self.advance(at);
        run.count(at, true);
        squares.sqrt()
    }
}
