//! The default engine.
//!
//! It keeps a working set of candidate columns, solves several alphas on those alone, and then asks
//! the rest of X, in one pass, whether any column violates the optimality conditions at any of
//! those solutions. The solutions before the first violation are certified for the whole problem.
//! The violators join the working set, and it goes on from there.
//!
//! - [`engine`]: the batches of alphas, and [`check`]: the pass that checks them.
//! - [`forecast`]: which columns to hold next, and [`pace`]: how many, for how long a batch.
//! - [`working`]: the problem on the working set, by [`newton`] for any loss.
//! - [`knots`]: which solutions of a batch that pass can skip.
//! - [`factored`] and [`iterative`]: a penalized quadratic, exactly or without a Gram matrix.

mod check;
mod engine;
mod factored;
mod forecast;
mod iterative;
mod knots;
mod newton;
mod pace;
mod secants;
mod spare;
mod working;

use super::{Origin, Request, Sink, Solver, Trace};
use crate::problem::{Point, Problem};
use crate::runtime::memory;
use engine::Engine;
use working::{Goal, WorkingSet};

/// The most columns whose Gram matrix is kept and factored.
pub const LARGEST_GRAM: usize = 6000;
/// With no more columns than this, all are held from the start and nothing is screened.
pub const ALL_AT_ONCE: usize = 64;
/// The cap on iterations for each alpha. One is a Newton step, or a round of the active-set method.
const MAX_ITERATIONS: usize = 10_000;

pub struct Auto;

impl Solver for Auto {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        Engine::new(problem, request, trace).run(sink);
    }

    fn needs_rows(&self) -> bool {
        false
    }

    fn uses_summaries(&self) -> bool {
        true
    }
}

/// Fits the unpenalized columns, and finds where the path leaves that fit.
pub fn origin(problem: &Problem, memory_budget: usize) -> Origin {
    let mut origin = Origin { point: Point::default(), correlation: Vec::new(), threshold: 0.0 };
    if !problem.has_penalized() {
        return origin;
    }
    if problem.unpenalized.first().is_some_and(|&j| j < problem.p) {
        let mut working = WorkingSet::new(problem, memory_budget);
        working.add(&problem.unpenalized, &mut Default::default());
        working.solve(0.0, Goal { tol: 0.0, refine: true, max_iterations: 200 }, &mut None);
        origin.point = working.point();
        origin.correlation = memory::zeros(problem.p + 1);
        if problem.moments.is_some() {
            let others: Vec<usize> =
                (0..problem.p).filter(|&j| problem.includes(j) && !working.holds(j)).collect();
            working.add(&others, &mut Default::default());
            working.correlations().for_each(|(j, correlation)| origin.correlation[j] = correlation);
        } else {
            problem.correlate(&working.fit(&[&origin.point])[0].residual, &mut origin.correlation);
        }
    }
    let noise = problem.response.noise(origin.point.0.iter().map(|(_, value)| value.abs()).sum());
    let mut threshold: f64 = 0.0;
    for (j, &correlation) in origin.correlation(problem)[..problem.p].iter().enumerate() {
        let (pull, factor) = (
            if problem.model.positive { correlation } else { correlation.abs() },
            problem.threshold_factor(j),
        );
        if (pull > threshold * factor) & (pull > noise) & (factor > 0.0) {
            threshold = pull / factor;
        }
    }
    Origin { threshold, ..origin }
}
