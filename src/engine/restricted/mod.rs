//! The problem restricted to the working set.
//!
//! Under the squared loss it is one quadratic ([`direct`]), and under the others a sequence of them
//! ([`newton`]). Where a Gram matrix lacks the digits, [`precise`] takes over. Groups and
//! several outputs have a method of their own, [`blocks`].

mod ahead;
mod blocks;
mod direct;
mod history;
mod model;
mod newton;
mod orthogonal;
mod precise;
mod search;
mod secants;
mod tall;

use super::cache::Cache;
use super::working::{WorkingSet, positions_where};
use crate::certificate::{Certificate, Leverage};
use crate::design::Kind;
use crate::penalty::{Block, Term};
use crate::problem::{Fitted, Point, Problem, Suspect};
use crate::runtime::memory::Aligned;
use crate::solvers::Refit;
use blocks::Blocks;
use direct::Direct;
use newton::Newton;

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
    /// Empty where the rows were not needed.
    pub fitted: Fitted,
    /// The vector that the dual point was made from, if that is not the residual.
    pub theta: Option<Aligned>,
    pub refit: Option<Refit>,
}

impl Solved {
    /// The vector that the dual point was made from.
    pub fn dual_vector(&self) -> &[f64] {
        self.theta.as_ref().unwrap_or(&self.fitted.residual)
    }
}

/// A way to solve on the working set. It is told of every change to that set.
trait Method {
    /// Slots were added, from `first`.
    fn added(&mut self, set: &WorkingSet, first: usize);

    /// The slots that are not marked were dropped.
    fn retain(&mut self, keep: &[bool]);

    /// The coefficients were moved.
    fn jumped(&mut self, set: &WorkingSet);

    /// Of each slot, at the set's coefficients.
    fn correlations(&self) -> &[f64];

    fn is_factored(&self) -> bool;

    /// A lower bound on the rank of the held columns.
    fn rank(&self) -> usize {
        0
    }

    /// The unpenalized minimizer on the present support, if it costs next to nothing.
    fn refit(&self, _set: &WorkingSet) -> Option<Refit> {
        None
    }

    /// Solves some of the first of these alphas together, where that is quicker than one by one.
    fn solve_ahead(&mut self, _set: &mut WorkingSet, _alphas: &[f64], _goal: Goal) -> Vec<Solved> {
        Vec::new()
    }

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
        let method: Box<dyn Method> = match problem.model.loss.is_quadratic() {
            _ if problem.has_blocks() => Box::new(Blocks::new(problem)),
            true => Box::new(Direct::new(problem)),
            false => Box::new(Newton::new(problem)),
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

    /// Whether each column that joins costs a row of a Gram matrix.
    pub fn is_factored(&self) -> bool {
        self.method.is_factored()
    }

    /// Whether the held columns are known not to depend on each other.
    pub fn is_independent(&self) -> bool {
        self.method.rank() == self.set.len()
    }

    /// The unpenalized minimizer on the present support, if it costs next to nothing.
    pub fn refit(&self) -> Option<Refit> {
        self.method.refit(&self.set)
    }

    /// Whether a fit on the held columns has no minimizer.
    pub fn runs_away(&self, fit: &Suspect) -> bool {
        let (set, problem) = (&self.set, self.set.problem());
        problem.runs_away(fit, &|index| set.column(set.slot(index / problem.outputs())))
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
            self.set.retain(&keep, cache);
            self.method.retain(&keep);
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
    pub fn solve_ahead(&mut self, alphas: &[f64], goal: Goal) -> Vec<Solved> {
        self.method.solve_ahead(&mut self.set, alphas, goal)
    }

    /// Gives a batch of solutions under the squared loss an accurate loss, and their rows if a check
    /// will need those.
    pub fn fit_rows(&self, batch: &mut [Solved]) {
        let problem = self.set.problem();
        if !problem.model.loss.is_quadratic() {
            return;
        }
        // Large coefficients that cancel, or a near-perfect fit, take a loss out of a Gram matrix's reach.
        let is_doubtful = |solved: &Solved| {
            let squares: f64 =
                solved.point.entries().iter().map(|entry| entry.value * entry.value).sum();
            f64::EPSILON * (problem.response.null.loss + squares)
                > LOSS_ACCURACY * solved.certificate.loss
        };
        let is_screened = !self.set.holds_all();
        if problem.data.moments().is_none() {
            let lacking: Vec<&mut Solved> = batch
                .iter_mut()
                .filter(|solved| {
                    solved.fitted.eta.is_empty() && (is_screened || is_doubtful(solved))
                })
                .collect();
            let values: Vec<f64> =
                lacking.iter().flat_map(|solved| self.set.values_at(&solved.point)).collect();
            let fits = self.set.fit(&values, lacking.len());
            for (solved, fitted) in lacking.into_iter().zip(fits) {
                solved.certificate.restate_loss(fitted.loss);
                solved.fitted = fitted;
            }
        } else if problem.design.kind() == Kind::Dense && problem.response.has_rows() {
            for solved in batch.iter_mut().filter(|solved| is_doubtful(solved)) {
                solved.certificate.restate_loss(problem.fit_point(&solved.point).loss);
            }
        }
    }

    /// Takes a convex fit that rounding has stopped further, in at most `goal.max_iterations` more
    /// iterations. Says whether it tried.
    pub fn rescue(&self, solved: &mut Solved, goal: Goal, observer: &mut Observer) -> bool {
        let needs_help =
            !solved.certificate.converged() && self.set.problem().has_gap(solved.alpha);
        needs_help && goal.max_iterations > 0 && precise::improve(&self.set, solved, goal, observer)
    }
}

/// Each slot's term, coefficient and correlation.
#[derive(Clone, Copy)]
struct Slots<'s, 'a> {
    coordinates: &'s [usize],
    terms: &'s [Term<'a>],
    coefficients: &'s [f64],
    correlations: &'s [f64],
}

impl<'s, 'a> Slots<'s, 'a> {
    #[inline(always)]
    fn block(self, slot: usize) -> Block<'a> {
        self.terms[slot].block(
            self.coordinates[slot],
            &[self.coefficients[slot]],
            &[self.correlations[slot]],
        )
    }

    fn leverage(self) -> Leverage {
        Leverage::of(self.terms, self.coefficients)
    }

    fn all(self) -> impl Iterator<Item = Block<'a>> + Clone {
        (0..self.terms.len()).map(
            #[inline(always)]
            move |slot| self.block(slot),
        )
    }

    fn some(self, slots: &[usize]) -> impl Iterator<Item = Block<'a>> + Clone {
        slots.iter().map(
            #[inline(always)]
            move |&slot| self.block(slot),
        )
    }

    /// All but the zeros that are inside their thresholds. With nothing projected, those add
    /// nothing to a certificate.
    fn binding(self) -> Vec<usize> {
        positions_where(self.terms.len(), |slot| {
            let term = &self.terms[slot];
            (self.coefficients[slot] != 0.0)
                | !(term.pull(self.correlations[slot]) < term.threshold)
        })
    }
}
