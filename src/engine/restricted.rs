//! The problem restricted to the working set.
//!
//! Under the squared loss it is one quadratic ([`super::squared`]), and under the others a sequence
//! of them ([`super::newton`]). Where a Gram matrix lacks the digits, Newton's method goes on with
//! steps by QR.

use super::newton::Newton;
use super::plan::{Route, steps};
use super::quadratic::Router;
use super::quantile::QuantileLoss;
use super::squared::SquaredLoss;
use super::working::{Cache, WorkingSet};
use crate::certificate::Certificate;
use crate::design::Kind;
use crate::linalg::Symmetric;
use crate::penalty::Bounds;
use crate::problem::{Fitted, Point, Problem};
use crate::runtime::memory::{self, Aligned};
use crate::solvers::Refit;

/// Newton's method needs few steps by QR, but under the Huber loss it must find the rows inside delta.
const MOST_QR_STEPS: usize = 200;
/// The relative error allowed in a loss that comes from moments.
const LOSS_ACCURACY: f64 = 1e-10;

/// Told the point after each iteration.
pub type Observer<'a> = Option<&'a mut dyn FnMut(Point)>;

#[derive(Clone, Copy)]
pub struct Goal {
    pub tol: f64,
    /// Go on to rounding level, where that is affordable.
    pub refine: bool,
    pub max_iterations: usize,
}

/// A solution on the working set. Its certificate covers the held columns.
pub struct Solved {
    pub alpha: f64,
    pub point: Point,
    pub certificate: Certificate,
    pub iterations: usize,
    /// It took all the iterations that it was allowed.
    pub exhausted: bool,
    /// The predictor and residual, unless nothing will need them.
    pub fitted: Option<Fitted>,
    /// The vector that the dual point was made from, if that is not the residual.
    pub theta: Option<Aligned>,
    pub refit: Option<Refit>,
}

impl Solved {
    pub fn new(
        set: &WorkingSet,
        alpha: f64,
        values: &[f64],
        certificate: Certificate,
        iterations: usize,
    ) -> Self {
        let mut values = memory::copy(values);
        centre(set, alpha, &mut values, |bounds| bounds == Bounds::NONE);
        let (point, fitted, theta, refit) = (set.point_of(&values), None, None, None);
        Self { alpha, point, certificate, iterations, exhausted: false, fitted, theta, refit }
    }

    /// Only a solution that is checked against other columns is sure to have one.
    pub fn residual(&self) -> &[f64] {
        &self.fitted.as_ref().expect("a solution that is checked has its rows").residual
    }

    /// The vector that the dual point was made from.
    pub fn dual_vector(&self) -> &[f64] {
        self.theta.as_deref().unwrap_or_else(|| self.residual())
    }
}

/// A loss may not see a number that is added to all of a column's coefficients. Where no penalty
/// does either, this brings their sum near 0, in the columns whose bounds are `chosen`.
pub fn centre(set: &WorkingSet, alpha: f64, values: &mut [f64], chosen: fn(Bounds) -> bool) {
    let problem = set.problem();
    if !problem.model.loss.ignores_common_shift() {
        return;
    }
    for (&j, own) in set.coordinates().iter().zip(values.chunks_mut(problem.outputs())) {
        if chosen(problem.bounds(j)) && problem.term(j, alpha).is_unpenalized() {
            problem.bounds(j).centre(own);
        }
    }
}

/// A way to solve on the working set. It is told of every change to that set.
pub trait Method {
    /// Slots were added, from `first`.
    fn added(&mut self, set: &WorkingSet, first: usize);

    /// The coefficients that are not marked were dropped.
    fn retain(&mut self, keep: &[bool]);

    /// The coefficients were moved.
    fn jumped(&mut self, set: &WorkingSet);

    /// `X'r` for each held coefficient, at the set's coefficients.
    fn correlations(&self) -> &[f64];

    fn router(&self) -> &Router;

    /// The unpenalized minimizer on the present support, if it costs next to nothing.
    fn refit(&self, _set: &WorkingSet) -> Option<Refit> {
        None
    }

    /// Solves some of the first of these alphas together, where that is quicker than one by one.
    fn solve_together(&mut self, set: &mut WorkingSet, alphas: &[f64], goal: Goal) -> Vec<Solved>;

    fn solve(
        &mut self,
        set: &mut WorkingSet,
        alpha: f64,
        goal: Goal,
        observer: &mut Observer,
    ) -> Solved;
}

pub struct Restricted<'a> {
    set: WorkingSet<'a>,
    method: Box<dyn Method>,
}

impl<'a> Restricted<'a> {
    pub fn new(problem: &'a Problem<'a>, memory_budget: usize) -> Self {
        let method: Box<dyn Method> = match problem.model.loss.as_quantile() {
            Some(loss) => Box::new(QuantileLoss::new(problem, loss)),
            None if problem.model.loss.is_quadratic() => Box::new(SquaredLoss::new(problem)),
            None => Box::new(Newton::new(problem, Route::Factored)),
        };
        Self { set: WorkingSet::new(problem, memory_budget), method }
    }

    pub fn set(&self) -> &WorkingSet<'a> {
        &self.set
    }

    /// The correlations of every held coefficient, in the order of the set's.
    pub fn correlations(&self) -> &[f64] {
        self.method.correlations()
    }

    /// Whether batches should limit new columns: under the factored solver, and with blocks.
    pub fn columns_are_costly(&self) -> bool {
        self.method.router().is_factored() || self.set.problem().has_blocks()
    }

    /// Whether the held columns are known not to depend on each other.
    pub fn is_independent(&self) -> bool {
        let factor = self.method.router().minimizer().factor();
        factor.is_some_and(|factor| factor.variables.len() == self.set.coefficients().len())
    }

    /// The held columns' Gram matrix under the rows' weights, if the factored solver has it.
    pub fn squared_gram(&self) -> Option<&Symmetric> {
        let is_squared = self.set.problem().model.loss.is_quadratic();
        self.method.router().minimizer().gram().filter(|_| is_squared)
    }

    /// The unpenalized minimizer on the present support, if it costs next to nothing.
    pub fn refit(&self) -> Option<Refit> {
        self.method.refit(&self.set)
    }

    /// Holds these columns too, with the rest of their groups.
    pub fn add(&mut self, coordinates: impl IntoIterator<Item = usize>, cache: &mut Cache) {
        let new = coordinates.into_iter().filter(|&j| !self.set.holds(j)).collect();
        let new = self.set.problem().whole_groups(new);
        if !new.is_empty() {
            let first = self.set.len();
            self.set.add(&new, cache);
            self.method.added(&self.set, first);
        }
    }

    /// Holds every coordinate, for good.
    pub fn hold_all(&mut self, cache: &mut Cache) {
        let problem = self.set.problem();
        self.set.close();
        self.add((0..=problem.p).filter(|&j| problem.includes(j)), cache);
    }

    /// Moves to the cache the zero, penalized columns that are not `wanted`, if there are at least `least`.
    pub fn evict(&mut self, least: usize, cache: &mut Cache, wanted: impl Fn(usize) -> bool) {
        let keep = self.set.marks(wanted);
        if keep.iter().filter(|&&keep| !keep).count() >= least.max(1) {
            self.method.retain(&self.set.retain(&keep, cache));
        }
    }

    /// Moves to a point whose support is held.
    pub fn jump(&mut self, point: &Point) {
        self.set.move_to(&self.set.values_at(point));
        self.method.jumped(&self.set);
    }

    /// Solves at `alpha` from the present point.
    pub fn solve(&mut self, alpha: f64, goal: Goal, observer: &mut Observer) -> Solved {
        self.method.solve(&mut self.set, alpha, goal, observer)
    }

    /// Solves some of the first of these alphas together, or none.
    pub fn solve_together(&mut self, alphas: &[f64], goal: Goal) -> Vec<Solved> {
        self.method.solve_together(&mut self.set, alphas, goal)
    }

    /// Gives a batch of solutions under the squared loss an accurate loss, and their residuals if a
    /// check will need those.
    pub fn fit_rows(&self, batch: &mut [Solved]) {
        let problem = self.set.problem();
        if !problem.model.loss.is_quadratic() {
            return;
        }
        // Large coefficients that cancel, or a near-perfect fit, take a loss out of a Gram matrix's reach.
        let is_doubtful = |solved: &Solved| {
            let squares = solved.point.entries().iter().map(|entry| entry.value * entry.value);
            let error = f64::EPSILON * (problem.response.null.loss + squares.sum::<f64>());
            error > LOSS_ACCURACY * solved.certificate.loss
        };
        if problem.data.moments().is_none() {
            let mut lacking: Vec<_> =
                batch.iter_mut().filter(|solved| solved.fitted.is_none()).collect();
            lacking.retain(|solved| !self.set.holds_all() || is_doubtful(solved));
            let values: Vec<f64> =
                lacking.iter().flat_map(|solved| self.set.values_at(&solved.point)).collect();
            let fits = self.set.fit(&values, lacking.len());
            for (solved, fitted) in lacking.into_iter().zip(fits) {
                solved.certificate.restate_loss(fitted.loss);
                solved.fitted = Some(fitted);
            }
        } else if problem.design.kind() == Kind::Dense && problem.response.has_rows() {
            for solved in batch.iter_mut().filter(|solved| is_doubtful(solved)) {
                solved.certificate.restate_loss(problem.fit_point(&solved.point).loss);
            }
        }
    }

    /// Takes a convex fit that rounding has stopped further by QR, in at most `goal.max_iterations`
    /// more steps. Says whether it tried.
    pub fn rescue(&mut self, solved: &mut Solved, goal: Goal, observer: &mut Observer) -> bool {
        let (problem, set) = (self.set.problem(), &mut self.set);
        let needs_help = !solved.certificate.converged() && problem.has_gap(solved.alpha);
        if !(needs_help && goal.max_iterations > 0 && steps::can_use_qr(set)) {
            return false;
        }
        let capped = Goal { max_iterations: goal.max_iterations.min(MOST_QR_STEPS), ..goal };
        let found = set.with_rows_at(&solved.point, |set| {
            let mut newton = Newton::new(problem, Route::Qr);
            newton.jumped(set);
            newton.solve(set, solved.alpha, capped, observer)
        });
        let iterations = solved.iterations + found.iterations;
        let exhausted = found.iterations == goal.max_iterations;
        let (old, new) = (solved.certificate, found.certificate);
        if new.converged() || new.distance_bound() <= old.distance_bound() {
            *solved = found;
        }
        (solved.iterations, solved.exhausted) = (iterations, exhausted);
        true
    }
}
