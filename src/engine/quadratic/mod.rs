//! The minimizers of a quadratic plus the penalty:
//!
//! ```text
//! (b - anchor)' G (b - anchor) / 2 - base' (b - anchor) + penalty(b),      G = X'HX
//! ```
//!
//! Under the squared loss that is the problem itself, and under the others it is Newton's model. A
//! *correlation* is an entry of minus the quadratic's gradient. Its *pull* is its size in a
//! direction that the bounds allow, and its *push* is its excess over the penalty's slope.
//!
//! - [`factored`]: an exact active-set method on a Cholesky factor, for single coefficients.
//! - [`sweeps`]: coordinate descent, for many sparse columns.
//! - [`projected`]: projected Newton with conjugate gradients, for blocks and for many dense columns.
//! - [`qr`]: for columns so nearly dependent that `G` loses their digits.

mod factored;
mod projected;
mod qr;
mod router;
mod sparse;
mod sweeps;
mod violations;

pub use router::Router;
pub use violations::Violations;

use super::plan::cost::Size;
use super::working::WorkingSet;
use crate::design::{Column, Columns, GramBuilder};
use crate::kernels::axpy;
use crate::linalg::{Cholesky, Symmetric};
use crate::loss::Hessian;
use crate::problem::{Basis, Layout, extend_gram};
use crate::runtime::memory;

/// The share of the noise that a solver aims for, so that a fresh computation stays within it.
pub const NOISE_SHARE: f64 = 0.25;

/// What `G` is made from. A minimizer's *variables* are these coefficients of the working set.
#[derive(Clone, Copy)]
pub struct GramSource<'s> {
    pub set: &'s WorkingSet<'s>,
    pub positions: &'s [usize],
    pub hessian: &'s dyn Hessian,
}

impl<'s> GramSource<'s> {
    pub fn basis(self) -> Basis<'s> {
        self.set.basis(self.positions)
    }

    /// The variables that share one row of the Gram matrix. Under the squared loss every output has
    /// the same matrix, and every coefficient of the set is a variable, in order.
    pub fn sharing(self) -> usize {
        let loss = self.set.problem().model.loss;
        if loss.is_quadratic() { loss.outputs() } else { 1 }
    }

    /// The slot of each row of the Gram matrix.
    fn gram_slots(self) -> impl ExactSizeIterator<Item = usize> {
        let outputs = self.set.problem().outputs();
        let rows = self.positions.iter().step_by(self.sharing());
        rows.map(move |&at| if outputs == 1 { at } else { at / outputs })
    }

    pub fn gram_columns(self) -> Vec<&'s Column> {
        memory::collect(self.gram_slots().map(|slot| self.set.column(slot)))
    }

    /// Subtracts the last entries of `G step` from `out`, with no Gram matrix.
    fn subtract_product(self, step: &[f64], out: &mut [f64]) {
        let last = self.set.basis(&self.positions[step.len() - out.len()..]);
        let mut products = memory::zeros(out.len());
        last.dots(&self.basis().curved(step, self.hessian), &mut products);
        axpy(-1.0, &products, out);
    }

    /// Borders `gram` with the rows that it lacks.
    fn extend_gram(self, gram: &mut Symmetric, builder: &mut GramBuilder) {
        let problem = self.set.problem();
        if gram.size() == self.gram_slots().len() {
            return;
        }
        if problem.data.moments().is_some() {
            let coordinates = self.gram_slots().map(|slot| self.set.coordinates()[slot]);
            problem.extend_gram_from_moments(gram, &memory::collect(coordinates));
        } else if self.sharing() > 1 {
            extend_gram(gram, builder, Columns(&self.gram_columns()), &problem.response.metric());
        } else {
            self.basis().extend_gram(gram, builder, self.hessian);
        }
    }
}

/// Coefficients, and their correlations.
#[derive(Clone, Default)]
pub struct Estimate {
    pub coefficients: Vec<f64>,
    pub correlations: Vec<f64>,
}

/// The vectors have one entry a variable.
pub struct Quadratic<'q> {
    pub penalty: &'q Layout<'q>,
    /// None for an anchor of 0.
    pub anchor: Option<&'q [f64]>,
    /// The correlations at the anchor, and the residual that they come from, if that is at hand.
    pub base: &'q [f64],
    pub residual: Option<&'q [f64]>,
    /// The likely solution.
    pub guess: Option<&'q Estimate>,
    /// The point to move, and the correlations there. Only the factored solver needs those at the
    /// start.
    pub coefficients: &'q mut [f64],
    pub correlations: &'q mut [f64],
}

impl Quadratic<'_> {
    /// The way from the anchor to the point.
    pub fn step(&self) -> Vec<f64> {
        let mut step = self.coefficients.to_vec();
        let anchor = self.anchor.unwrap_or_default();
        step.iter_mut().zip(anchor).for_each(|(step, anchor)| *step -= anchor);
        step
    }

    /// Moves to the guess, as far as that passes no kink. What is at a kink or on a bound stays
    /// exactly there: a guess is a rounded sum, and would leave it a few ulps away.
    fn start_at_guess(&mut self) {
        let Some(guess) = self.guess else { return };
        let each = self.penalty.terms.iter().zip(&*self.coefficients).zip(&guess.coefficients);
        let mut start = memory::collect(
            each.map(|((term, &value), &likely)| if term.rests(value) { value } else { likely }),
        );
        self.penalty.stop_at_kinks(self.coefficients, &mut start);
        self.coefficients.copy_from_slice(&start);
    }

    fn l1_norm(&self) -> f64 {
        self.coefficients.iter().map(|value| value.abs()).sum()
    }
}

/// When to stop.
#[derive(Clone, Copy)]
pub struct Limits<'l> {
    /// The KKT violation to reach, given the sum of the blocks' norms.
    pub tolerance: &'l (dyn Fn(f64) -> f64 + Sync),
    /// Violations count only as far as they add to a duality gap.
    pub for_gap: bool,
    pub most_rounds: usize,
    /// For an iterative minimizer, in reads.
    pub most_work: usize,
    /// The correlations must end exact, as a certificate will rest on them.
    pub is_final: bool,
}

pub struct Subproblem<'s> {
    pub quadratic: Quadratic<'s>,
    pub limits: Limits<'s>,
}

#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub rounds: usize,
    /// Counted only by the iterative minimizers.
    pub work: usize,
}

impl Effort {
    fn is_within(self, limits: &Limits) -> bool {
        self.rounds < limits.most_rounds && self.work < limits.most_work
    }

    fn add_round(&mut self, work: usize) {
        (self.rounds, self.work) = (self.rounds + 1, self.work + work);
    }
}

/// The Cholesky factor of `G` on some variables, with no penalty's curvature in it.
pub struct PlainFactor<'f> {
    pub variables: &'f [usize],
    pub cholesky: &'f Cholesky,
}

/// Told the coefficients after each round.
pub type Watcher<'w> = &'w mut dyn FnMut(&[f64]);

pub trait Minimizer {
    /// Takes in the variables that it lacks, which are the last.
    fn extend(&mut self, _source: GramSource, _size: Size) {}

    /// Forgets every variable, as the Hessian has changed.
    fn clear(&mut self) {}

    /// Keeps the variables that are marked, in order.
    fn retain(&mut self, _keep: &[bool]) {}

    /// Subtracts the last entries of `G step` from `out`.
    fn subtract_product(&self, source: GramSource, step: &[f64], out: &mut [f64]) {
        source.subtract_product(step, out);
    }

    /// Runs rounds, each of which lowers the objective, until no violation is over the tolerance or
    /// rounding allows no more. It takes up to [`Minimizer::batch_size`] quadratics.
    fn minimize(&mut self, source: GramSource, batch: &mut [Subproblem], watch: Watcher) -> Effort;

    /// Whether it keeps `G` itself, so that a new Hessian costs more than a few passes.
    fn has_gram(&self) -> bool {
        self.gram().is_some()
    }

    /// `G`, if it keeps a row for each variable.
    fn gram(&self) -> Option<&Symmetric> {
        None
    }

    fn factor(&self) -> Option<PlainFactor<'_>> {
        None
    }

    /// How many quadratics with this `G` it can minimize for little more than the price of one.
    fn batch_size(&self) -> usize {
        1
    }
}
