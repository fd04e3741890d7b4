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

pub use factored::Factored;
pub use iterative::Iterative;

use super::working::WorkingSet;
use crate::design::Column;
use crate::loss::Hessian;
use crate::penalty::Term;

/// The share of the noise that a solver aims for, so that a fresh computation stays within it.
pub const NOISE_SHARE: f64 = 0.25;

/// What `G` is made from. A solver's *variables* are these slots of the working set, in this order.
#[derive(Clone, Copy)]
pub struct Curvature<'s> {
    pub set: &'s WorkingSet<'s>,
    pub slots: &'s [usize],
    pub hessian: &'s dyn Hessian,
}

impl<'s> Curvature<'s> {
    fn columns(self) -> Vec<&'s Column> {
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
    /// Minus the quadratic's gradient there.
    pub correlations: &'q mut [f64],
}

impl Quadratic<'_> {
    /// The way from the anchor to the point.
    fn step(&self) -> Vec<f64> {
        let mut step = self.coefficients.to_vec();
        step.iter_mut().zip(self.anchor).for_each(|(step, anchor)| *step -= anchor);
        step
    }

    fn l1_norm(&self) -> f64 {
        self.coefficients.iter().map(|value| value.abs()).sum()
    }
}

#[derive(Clone, Copy)]
pub struct Orders<'o> {
    /// The violation to reach, given the sum of the coefficients' sizes.
    pub tolerance: &'o dyn Fn(f64) -> f64,
    pub most_rounds: usize,
    pub guess: Option<&'o Guess>,
    /// Let in one column at a time, the worst violator. This is what keeps MCP and SCAD sparse.
    pub greedy: bool,
    /// The quadratic is the problem itself and no mere model, so its correlations must end exact.
    pub is_final: bool,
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
    /// rounding allows no more. Returns how many.
    fn minimize(
        &mut self,
        curvature: Curvature,
        quadratic: &mut Quadratic,
        orders: Orders,
        watcher: Watcher,
    ) -> usize;
}
