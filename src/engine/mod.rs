//! The default engine.
//!
//! It keeps a working set of candidate columns, solves several alphas on those alone, and then asks
//! the rest of X, in one pass, whether any column violates the optimality conditions at any of
//! those solutions. The solutions before the first violation are certified for the whole problem.
//! The violators join the working set, and it goes on from there.
//!
//! - [`plan`]: every choice of method, by the settings in [`tuning`].
//! - [`screening`]: that loop, over batches of alphas.
//! - [`working`]: the columns that are held, and [`restricted`]: the problem on them.
//! - [`squared`] and [`newton`]: that problem as one [`quadratic`], or as a sequence of them.
//! - [`quantile`]: that problem under a loss with a kink.
//! - [`refit`]: the relaxed Lasso.
//! - [`ridge`]: the routes for a ridge term alone, which screen nothing.

mod history;
mod newton;
mod plan;
mod progress;
mod quadratic;
mod quantile;
mod refit;
mod restricted;
mod ridge;
mod screening;
mod squared;
mod tuning;
mod working;

pub use plan::{Demand, skips_rows, solves_responses_apart};
pub use refit::refits;

use crate::certificate::Certifier;
use crate::problem::{Point, Problem};
use crate::runtime::memory;
use crate::solvers::{Origin, Request, Sink, Solution, Solver, Trace};
use plan::Plan;
use restricted::{Goal, Restricted};
use screening::Engine;
use working::Cache;

/// The cap on iterations for each alpha. One is a minimizer's round under the squared loss, and
/// otherwise a Newton step.
const MAX_ITERATIONS: usize = 10_000;
/// The same for the unpenalized columns alone, which may have no minimizer.
const ORIGIN_ITERATIONS: usize = 200;

pub struct Auto;

impl Solver for Auto {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let (plan, mut trace) = (Plan::new(problem, &request), trace);
        // A ridge route forms no point but the last, so that is its whole trace.
        let mut traced = |solution: Solution| {
            let (alpha, products) = (request.alphas[0], 2.0 * solution.iterations as f64);
            if let Some(trace) = &mut trace {
                trace.record(&Certifier::new(problem), alpha, &solution.point, products);
            }
            sink(solution)
        };
        let done = plan.ridge.map(|route| ridge::solve(problem, route, request, &mut traced));
        let done = done.unwrap_or_default();
        let alphas = &request.alphas[done.solved..];
        let warm_start = done.last.as_ref().or(request.warm_start);
        if !(done.is_over || alphas.is_empty()) {
            Engine::new(problem, plan, Request { alphas, warm_start, ..request }, trace).run(sink);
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
    // At a kink, the null model's subgradient has yet to be chosen.
    if problem.has_free_columns() || problem.response.has_kink() {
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
            origin.correlation = problem.correlations(solved.residual());
        }
        origin.point = solved.point;
    }
    let noise = problem.response.noise(origin.point.l1_norm());
    if problem.has_blocks() {
        let lambda = |group| problem.group_lambda(group, origin.correlation(problem), noise);
        let threshold = problem.groups().each().map(lambda).fold(0.0, f64::max);
        return Origin { threshold, ..origin };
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
