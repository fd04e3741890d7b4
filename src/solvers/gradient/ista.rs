//! The proximal gradient method: `x+ = soft(x - grad f(x) / L, alpha / L)`.
//!
//! With homotopy it is PGH (Xiao and Zhang 2013). Under MCP and SCAD it is PISTA (Wang, Liu and
//! Zhang 2014): `f` takes in the penalty's smooth concave part, and the fit follows a path.

use super::regression::StepRule;
use super::{Composite, route};
use crate::problem::Problem;
use crate::solvers::run::{Route, Run};
use crate::solvers::{Request, Sink, Solver, Trace};

pub struct Ista {
    pub homotopy: bool,
    pub line_search: bool,
    pub rescale: bool,
}

impl Solver for Ista {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let route = match problem.is_convex() {
            true => route(self.homotopy),
            // The waypoints choose the local optimum, so they are close and solved well.
            false => Route { first_ratio: 0.95, ratio: 0.9, accuracy: 0.01, ..route(true) },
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
