//! The relaxed Lasso's refits: for each fit, the unpenalized minimizer on its support.
//!
//! Under the squared loss the engine mostly has these from its own factor. The rest are solved here,
//! at an alpha of 0, on one working set that follows the supports along the path.
//!
//! A support may have no minimizer. Its recession direction then serves every later support that
//! holds the direction's columns.

mod least_norm;

use super::MAX_ITERATIONS;
use super::restricted::{Goal, Restricted, centre};
use crate::engine::working::Cache;
use crate::problem::{Point, Problem, Trail};
use crate::solvers::Refit;

/// A refit has no gap, so its stationarity is taken further than a fit's tolerance asks.
const TOL_SHARE: f64 = 1e-2;
/// A refit that goes on is tested for having no minimizer after so many iterations, and each time
/// that they double.
const ITERATIONS_A_TEST: usize = 8;
/// From so many iterations on, that test spares no cost.
const SLOW: usize = 32;

/// For each fit its refit, or the fit itself if there is no minimizer.
pub fn refits(problem: &Problem, fits: &[&Point], tol: f64, memory_budget: usize) -> Vec<Refit> {
    if fits.is_empty() {
        return Vec::new();
    }
    let problem = &problem.for_refits();
    let support = |fit: &&Point| {
        problem.whole_groups([problem.columns_of(fit), problem.unpenalized.clone()].concat())
    };
    let supports: Vec<Vec<usize>> = fits.iter().map(support).collect();
    let (mut restricted, mut cache) = (Restricted::new(problem, memory_budget), Cache::default());
    restricted.add(problem.unpenalized.iter().copied(), &mut cache);
    let used = problem.whole_groups(fits.iter().flat_map(|fit| problem.columns_of(fit)).collect());
    if problem.data.moments().is_none() && restricted.set().room_with(&used).is_ok() {
        cache.extend(used.iter().copied().zip(problem.gather(&used)));
    }
    let goal = Goal { tol: TOL_SHARE * tol, refine: false, max_iterations: MAX_ITERATIONS };
    let mut refitter = Refitter { restricted, cache, goal, settled: None, recession: None };
    let mut refits: Vec<Refit> = Vec::new();
    // The size of the last support, or part of one, that had a minimizer.
    let (mut solvable, mut is_solved) = (0usize, false);
    for (k, (&fit, support)) in fits.iter().zip(&supports).enumerate() {
        if is_solved && *support == supports[k - 1] {
            refits.push(refits[k - 1].clone());
            continue;
        }
        if refitter.recession.is_some() && !refitter.recedes_on(support) {
            // Supports gain and lose a few columns at each alpha. Those that stay for many alphas
            // are tried first, as a direction among them serves all those alphas.
            let core = lasting(&supports[k..], solvable.midpoint(support.len()));
            if core.len() < support.len() && refitter.solve(&core, fit).is_some() {
                solvable = core.len();
            }
        }
        let refit = if refitter.recedes_on(support) { None } else { refitter.solve(support, fit) };
        is_solved = refit.is_some();
        solvable = if is_solved { support.len() } else { solvable };
        let unrelaxed = || Refit { point: fit.clone(), fall: None, is_short: false };
        refits.push(refit.unwrap_or_else(unrelaxed));
    }
    refits
}

/// The columns common to as many of the first supports as have at least `least` in common.
fn lasting(supports: &[Vec<usize>], least: usize) -> Vec<usize> {
    let mut common = supports[0].clone();
    for support in supports {
        let fewer: Vec<usize> =
            common.iter().copied().filter(|j| support.binary_search(j).is_ok()).collect();
        if fewer.len() < least {
            break;
        }
        common = fewer;
    }
    common
}

struct Refitter<'a> {
    restricted: Restricted<'a>,
    cache: Cache,
    goal: Goal,
    /// The last refit that was plainly a minimizer.
    settled: Option<Point>,
    /// The columns of the last recession direction that was found.
    recession: Option<Vec<usize>>,
}

impl Refitter<'_> {
    fn recedes_on(&self, support: &[usize]) -> bool {
        let holds = |j: &usize| support.binary_search(j).is_ok();
        self.recession.as_ref().is_some_and(|columns| columns.iter().all(holds))
    }

    /// None if there is no minimizer.
    fn solve(&mut self, support: &[usize], fit: &Point) -> Option<Refit> {
        let Self { ref mut restricted, ref mut cache, goal, .. } = *self;
        restricted.add(support.iter().copied(), cache);
        let (set, problem) = (restricted.set(), restricted.set().problem());
        let holds = |j: usize| support.binary_search(&j).is_ok();
        let cut = |point: &Point| -> Point {
            let entries = point.entries().iter().copied();
            entries.filter(|entry| holds(entry.index / problem.outputs())).collect()
        };
        let (fit, may_run_away) = (cut(fit), problem.may_run_away(0.0));
        let loss = |point: &Point| set.fit_one(&set.values_at(point)).loss;
        // Near a runaway, coefficients are large, and a refit is a poor start without one of them.
        let near = self.settled.as_ref().map(cut);
        let near = near.filter(|near| !may_run_away || loss(near) < loss(&fit));
        restricted.jump(&near.unwrap_or(fit));
        restricted.evict(1, cache, holds);
        let mut trail = Trail::new(restricted.set().point());
        let mut most = if may_run_away { ITERATIONS_A_TEST } else { goal.max_iterations };
        let mut spent = 0;
        let reached = loop {
            let mut watch = |point| trail.push(point);
            let observer = &mut may_run_away.then_some(&mut watch as _);
            let solved = restricted.solve(0.0, Goal { max_iterations: most, ..goal }, observer);
            let (set, reached) = (restricted.set(), solved.certificate);
            spent += most;
            let is_over = !solved.exhausted || reached.converged() || spent >= goal.max_iterations;
            let column = |index| set.column(set.slot(index / problem.outputs()));
            if !may_run_away || trail.has_settled(problem, &column) {
                self.settled = Some(solved.point);
            } else if let Some(columns) =
                trail.recession(problem, reached.violation, is_over || spent >= SLOW, &column)
            {
                self.recession = Some(columns);
                return None;
            }
            if is_over {
                break reached;
            }
            most = spent;
        };
        let set = restricted.set();
        let mut values = least_norm::of(restricted).unwrap_or_else(|| set.coefficients().to_vec());
        centre(set, 0.0, &mut values, |_| true);
        let is_short = !(reached.converged() || TOL_SHARE * reached.kkt <= goal.tol);
        Some(Refit { point: set.point_of(&values), fall: None, is_short })
    }
}
