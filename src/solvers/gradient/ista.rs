//! The proximal gradient method: `x+ = soft(x - grad f(x) / L, alpha / L)`.
//!
//! With homotopy it is PGH (Xiao and Zhang 2013). Under MCP and SCAD it is PISTA (Wang, Liu and
//! Zhang 2014): `f` takes in the penalty's smooth concave part, and the fit follows a path.

use super::regression::StepRule;
use super::{Composite, MAX_ITERATIONS, route};
use crate::problem::Problem;
use crate::solvers::run::{Continuation, Run};
use crate::solvers::{Request, Sink, Solver, Trace};

/// Under MCP and SCAD, the alphas on the way choose the local optimum. So they are close, closest
/// before the first one that is wanted, and each is solved well.
const CONCAVE_ROUTE: Continuation =
    Continuation { first_ratio: 0.95, ratio: 0.9, accuracy: 0.01, cap: MAX_ITERATIONS };

pub struct Ista {
    pub homotopy: bool,
    pub line_search: bool,
    pub rescale: bool,
}

impl Solver for Ista {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let route = match problem.is_convex() {
            true => route(self.homotopy),
            false => CONCAVE_ROUTE,
        };
        let mut run = Run::new(problem, request, trace, route).rescaling(self.rescale);
        let (rule, mut stepper) = StepRule::new(&mut run, self.line_search);
        run.follow(sink, |run, at| {
            let mut is_over = run.is_over(at);
            while !is_over {
                is_over = stepper.step(run, at, |_| 0.0).is_none() || run.stops_after(at);
                rule.relax(&mut stepper);
            }
        });
    }
}
