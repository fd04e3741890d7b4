//! The inner solvers. Each minimizes a quadratic plus the penalty:
//!
//! ```text
//! (b - anchor)' G (b - anchor) / 2 - base' (b - anchor) + sum_j term_j(b_j),      G = X'HX
//! ```
//!
//! Under the squared loss that is the problem itself, and under the others it is Newton's model.
//! [`super::route`] chooses among them.

mod factored;
mod iterative;
mod sparse;
mod sweeps;

pub use factored::{Factored, LEAST_STALE};
pub use iterative::Iterative;
pub use sparse::Storage;
pub use sweeps::Sweeps;

use super::working::WorkingSet;
use crate::design::Column;
use crate::linalg::Cholesky;
use crate::loss::Hessian;
use crate::penalty::Term;

/// The share of the noise that a solver aims for, so that a fresh computation stays within it.
pub const NOISE_SHARE: f64 = 0.25;

/// Where a column's rows are all fitted perfectly, its curvature vanishes, and rounding error in its
/// correlation would send it anywhere. So a coordinate step takes at least this share of the mean.
const LEAST_CURVATURE: f64 = 1e-11;

/// What `G` is made from. A solver's *variables* are these slots of the working set, in this order.
#[derive(Clone, Copy)]
pub struct Curvature<'s> {
    pub set: &'s WorkingSet<'s>,
    pub slots: &'s [usize],
    pub hessian: &'s dyn Hessian,
}

impl<'s> Curvature<'s> {
    pub fn columns(self) -> Vec<&'s Column> {
        self.set.columns_of(self.slots)
    }
}

/// Likely values of each variable at the solution.
pub struct Guess {
    pub coefficients: Vec<f64>,
    pub correlations: Vec<f64>,
}

/// One entry a variable.
pub struct Quadratic<'q> {
    pub terms: &'q [Term<'q>],
    /// Empty for an anchor of 0.
    pub anchor: &'q [f64],
    /// The correlations at the anchor.
    pub base: &'q [f64],
    /// The point to move.
    pub coefficients: &'q mut [f64],
    /// Minus the quadratic's gradient there. Only a factored solver needs it at the start.
    pub correlations: &'q mut [f64],
}

impl Quadratic<'_> {
    /// The way from the anchor to the point.
    pub fn step(&self) -> Vec<f64> {
        let mut step = self.coefficients.to_vec();
        step.iter_mut().zip(self.anchor).for_each(|(step, anchor)| *step -= anchor);
        step
    }

    /// Moves to the guess, as far as that changes no sign.
    fn start_at(&mut self, guess: Option<&Guess>) {
        let likely = guess.map_or(&[][..], |guess| &guess.coefficients);
        for ((value, term), &likely) in self.coefficients.iter_mut().zip(self.terms).zip(likely) {
            *value = term.on_side_of(*value, likely);
        }
    }

    fn l1_norm(&self) -> f64 {
        self.coefficients.iter().map(|value| value.abs()).sum()
    }
}

#[derive(Clone, Copy)]
pub struct Orders<'o> {
    /// The violation to reach, given the sum of the coefficients' sizes.
    pub tolerance: &'o (dyn Fn(f64) -> f64 + Sync),
    pub most_rounds: usize,
    /// For an iterative solver, in the unit of [`super::route`].
    pub most_work: usize,
    pub guess: Option<&'o Guess>,
    /// Let in one column at a time, the worst violator. This is what keeps MCP and SCAD sparse.
    pub greedy: bool,
    /// The quadratic is the problem itself and no mere model, so its correlations must end exact.
    pub is_final: bool,
}

pub struct Job<'j> {
    pub quadratic: Quadratic<'j>,
    pub orders: Orders<'j>,
}

#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub rounds: usize,
    /// Counted only by the iterative solvers.
    pub work: usize,
}

impl Effort {
    fn is_within(self, orders: &Orders) -> bool {
        self.rounds < orders.most_rounds && self.work < orders.most_work
    }

    fn add_round(&mut self, work: usize) {
        (self.rounds, self.work) = (self.rounds + 1, self.work + work);
    }
}

pub struct PlainFactor<'f> {
    pub variables: &'f [usize],
    pub cholesky: &'f Cholesky,
}

/// Told the coefficients after each round.
pub type Watcher<'w> = &'w mut dyn FnMut(&[f64]);

pub trait Minimizer {
    /// Takes in the variables that it lacks, which are the last.
    fn extend(&mut self, curvature: Curvature);

    /// Forgets every variable, as the Hessian has changed.
    fn clear(&mut self);

    /// Keeps the variables that are marked, in order.
    fn retain(&mut self, keep: &[bool]);

    /// Subtracts the last entries of `G step` from `out`.
    fn subtract_product(&self, curvature: Curvature, step: &[f64], out: &mut [f64]);

    /// Runs rounds, each of which lowers the objective, until no violation is over the tolerance or
    /// rounding allows no more.
    fn minimize(&mut self, curvature: Curvature, job: &mut Job, watcher: Watcher) -> Effort;

    /// The factor of `G` on some variables, if one is at hand with no penalty's curvature in it.
    fn factor(&self) -> Option<PlainFactor<'_>> {
        None
    }

    /// How many quadratics with this `G` it can minimize for little more than the price of one.
    fn lanes(&self) -> usize {
        1
    }

    /// Minimizes at most that many, within the first one's limits.
    fn minimize_together(&mut self, curvature: Curvature, jobs: &mut [Job]) -> Effort {
        self.minimize(curvature, &mut jobs[0], &mut |_| {})
    }
}
