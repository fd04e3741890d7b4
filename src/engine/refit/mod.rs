//! The relaxed Lasso's refits: for each fit, the unpenalized minimizer on its support.
//!
//! Under the squared loss the engine mostly has these from its own factor. The rest are solved here,
//! at an alpha of 0, on one working set that follows the supports along the path.

mod least_norm;

use super::MAX_ITERATIONS;
use super::restricted::{Goal, Restricted};
use crate::engine::working::Cache;
use crate::problem::{Point, Problem, Suspect};
use crate::solvers::Refit;

/// A refit has no gap, so its stationarity is taken further than a fit's tolerance asks.
const TOL_SHARE: f64 = 1e-2;
/// After each so many iterations, a refit that goes on is tested for having no minimizer.
const ITERATIONS_A_TEST: usize = 8;

pub struct Refitter<'a> {
    problem: &'a Problem<'a>,
    restricted: Restricted<'a>,
    cache: Cache,
    goal: Goal,
    /// The last support that was solved, and its minimizer if it has one.
    last: Option<(Vec<usize>, Option<Refit>)>,
}

impl<'a> Refitter<'a> {
    /// The problem is [`Problem::for_refits`]. The columns of `fits` are read at once, if they fit.
    pub fn new(problem: &'a Problem<'a>, fits: &[&Point], tol: f64, memory_budget: usize) -> Self {
        let mut restricted = Restricted::new(problem, memory_budget);
        restricted.add(problem.unpenalized.iter().copied(), &mut Cache::default());
        let used =
            problem.whole_groups(fits.iter().flat_map(|fit| problem.columns_of(fit)).collect());
        let mut cache = Cache::default();
        if problem.data.moments().is_none() && restricted.set().room_with(&used).is_ok() {
            cache.extend(used.iter().copied().zip(problem.gather(&used)));
        }
        let goal = Goal { tol: TOL_SHARE * tol, refine: false, max_iterations: MAX_ITERATIONS };
        Self { problem, restricted, cache, goal, last: None }
    }

    /// The refit, or the fit itself if there is no minimizer.
    pub fn refit(&mut self, fit: &Point) -> Refit {
        let problem = self.problem;
        let support =
            problem.whole_groups([problem.columns_of(fit), problem.unpenalized.clone()].concat());
        let holds = |j: &usize| support.binary_search(j).is_ok();
        let unchanged = || Refit { point: fit.clone(), fall: None, is_short: false };
        let found = match self.last.take() {
            Some((last, found)) if last == support => found,
            // More columns keep every direction in which the loss falls for ever.
            Some((last, None)) if last.iter().all(holds) => {
                self.last = Some((last, None));
                return unchanged();
            }
            Some((_, Some(near))) if !problem.may_run_away(0.0) => {
                let entries = near
                    .point
                    .entries()
                    .iter()
                    .filter(|entry| holds(&(entry.index / problem.outputs())));
                self.solve(&support, &entries.copied().collect())
            }
            _ => self.solve(&support, fit),
        };
        self.last = Some((support, found.clone()));
        found.unwrap_or_else(unchanged)
    }

    fn solve(&mut self, support: &[usize], start: &Point) -> Option<Refit> {
        let Self { problem, ref mut restricted, ref mut cache, goal, .. } = *self;
        restricted.add(support.iter().copied(), cache);
        restricted.jump(start);
        restricted.evict(1, cache, |j| support.binary_search(&j).is_ok());
        let may_run_away = problem.may_run_away(0.0);
        let (mut spent, mut most) =
            (0, if may_run_away { ITERATIONS_A_TEST } else { goal.max_iterations });
        let reached = loop {
            let solved = restricted.solve(0.0, Goal { max_iterations: most, ..goal }, &mut None);
            let fit = Suspect {
                alpha: 0.0,
                point: solved.point,
                violation: solved.certificate.violation,
            };
            if may_run_away && restricted.runs_away(&fit) {
                return None;
            }
            spent += most;
            if !solved.exhausted || solved.certificate.converged() || spent >= goal.max_iterations {
                break solved.certificate;
            }
            most = spent;
        };
        let set = restricted.set();
        let least = (!restricted.is_independent())
            .then(|| least_norm::of(set, restricted.correlations()))
            .flatten();
        let point = least.map_or_else(|| set.point(), |values| set.point_of(&values));
        let is_short = !(reached.converged() || TOL_SHARE * reached.kkt <= goal.tol);
        Some(Refit { point, fall: None, is_short })
    }
}
