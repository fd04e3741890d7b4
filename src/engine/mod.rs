//! The default engine.
//!
//! It keeps a working set of candidate columns, solves several alphas on those alone, and then asks
//! the rest of X, in one pass, whether any column violates the optimality conditions at any of
//! those solutions. The solutions before the first violation are certified for the whole problem.
//! The violators join the working set, and it goes on from there.
//!
//! - [`engine`]: that loop, over the batches of a [`schedule`].
//! - [`candidates`]: which columns to hold, by a [`forecast`], and how many, by the [`pace`].
//! - [`check`]: the pass over the rest of X, and [`knots`]: which solutions it can skip.
//! - [`working`]: the columns that are held, and [`restricted`]: the problem on them.
//! - [`inner`]: the ways to minimize a penalized quadratic, and [`route`]: the choice among them.
//! - [`refit`]: the relaxed Lasso.
//! - [`ridge`]: the routes for a ridge term alone, which screen nothing.

mod cache;
mod plan;
mod quadratic;
mod refit;
mod restricted;
mod ridge;
mod route;
mod screening;
mod working;

pub use plan::Demand;
pub use refit::Refitter;

use crate::problem::{Point, Problem};
use crate::runtime::memory;
use crate::solvers::{Origin, Request, Sink, Solver, Trace};
use cache::Cache;
use restricted::{Goal, Restricted};
use screening::Engine;

/// The cap on iterations for each alpha. One is a Newton step, or a round of an inner solver.
const MAX_ITERATIONS: usize = 10_000;
/// The same for the unpenalized columns alone, which may have no minimizer.
const ORIGIN_ITERATIONS: usize = 200;

pub struct Auto;

impl Solver for Auto {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let route = route::ridge_route(problem, &request).filter(|_| trace.is_none());
        let done =
            route.map(|route| ridge::solve(problem, route, request, sink)).unwrap_or_default();
        let (alphas, warm_start) =
            (&request.alphas[done.solved..], done.last.as_ref().or(request.warm_start));
        if !(done.is_over || alphas.is_empty()) {
            Engine::new(problem, Request { alphas, warm_start, ..request }, trace).run(sink);
        }
    }

    fn uses_sketch(&self) -> bool {
        true
    }

    fn uses_moments(&self) -> bool {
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
        let mut restricted = Restricted::new(problem, memory_budget);
        restricted.add(problem.unpenalized.iter().copied(), &mut Cache::default());
        let goal = Goal { tol: 0.0, refine: true, max_iterations: ORIGIN_ITERATIONS };
        let mut solved = restricted.solve(0.0, goal, &mut None);
        restricted.fit_rows(std::slice::from_mut(&mut solved));
        if restricted.rescue(&mut solved, goal, &mut None) {
            restricted.jump(&solved.point);
        }
        if problem.data.moments().is_some() {
            origin.correlation = memory::zeros(problem.p + 1);
            restricted.hold_all(&mut Cache::default());
            let held = restricted.set().coordinates().iter().zip(restricted.correlations());
            held.for_each(|(&j, &correlation)| origin.correlation[j] = correlation);
        } else {
            origin.correlation = problem.correlations(&solved.fitted.residual);
        }
        origin.point = solved.point;
    }
    let noise = problem.response.noise(origin.point.l1_norm());
    if problem.has_blocks() {
        let level = |group| problem.group_level(group, origin.correlation(problem), noise);
        return Origin {
            threshold: problem.groups().each().map(level).fold(0.0, f64::max),
            ..origin
        };
    }
    let mut threshold: f64 = 0.0;
    for (j, &correlation) in origin.correlation(problem)[..problem.p].iter().enumerate() {
        let pull = problem.bounds(j).pull(correlation);
        let factor = problem.threshold_factor(j);
        if (pull > threshold * factor) & (pull > noise) & (factor > 0.0) {
            threshold = pull / factor;
        }
    }
    Origin { threshold, ..origin }
}
