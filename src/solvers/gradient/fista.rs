//! FISTA (Beck and Teboulle 2009), with the gradient restart of O'Donoghue and Candès (2015).
//!
//! ```text
//! x+ = soft(w - grad f(w) / L, alpha / L)
//! theta = 1, if restarting and (w - x+)'(x+ - x) > 0
//! theta+ = (1 + sqrt(1 + 4 theta^2)) / 2;   w = x+ + (theta - 1) / theta+ (x+ - x)
//! ```

use super::regression::StepRule;
use super::{Composite, Nesterov, Stepper, ridge, route};
use crate::problem::Problem;
use crate::solvers::iterate::Iterate;
use crate::solvers::run::Run;
use crate::solvers::{Request, Sink, Solver, Trace};

pub struct Fista {
    pub restart: bool,
    pub homotopy: bool,
    pub ridge_start: bool,
    pub line_search: bool,
    pub rescale: bool,
}

impl Solver for Fista {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let mut run =
            Run::new(problem, request, trace, route(self.homotopy)).rescaling(self.rescale);
        let (rule, mut stepper) = StepRule::new(&mut run, self.line_search);
        let mut needs_start = self.ridge_start;
        run.follow(sink, |run, at| {
            if run.is_over(at) {
                return;
            }
            run.offer(at);
            if std::mem::take(&mut needs_start) && run.is_cold {
                ridge::start(run, at, None, |_| 1.0);
            }
            accelerate(run, at, &mut stepper, rule, self.restart);
        });
    }
}

/// Takes at least one step if it may, so that the result has exact zeros.
pub(super) fn accelerate(
    run: &mut Run,
    at: &mut Iterate,
    stepper: &mut Stepper,
    rule: StepRule,
    restart: bool,
) {
    let (mut sequence, mut momentum) = (Nesterov::START, 0.0);
    let mut is_over = !run.has_budget();
    while !is_over {
        is_over = stepper.step(run, at, |_| momentum).is_none() || run.stops_after(at);
        rule.relax(stepper);
        if restart && stepper.went_uphill(run, at) {
            sequence = Nesterov::START;
        }
        momentum = sequence.next_momentum();
    }
}
