//! The one rule for rounding error.
//!
//! A correlation is known only to within its *noise*, `Response::noise`. So one that passes its
//! threshold by no more than that counts as feasible, and the gap pays for the most that this could
//! hide. To first order, that is the excess times the coefficient. [`super::gap`] includes it for the
//! nonzeros, and a zero could take the place of them all. The rest is bounded in the cheapest of
//! three ways:
//!
//! - Scaling the dual point by `1 - noise / threshold` would make it feasible for certain.
//! - Under a ridge term, an excess costs `excess^2 / (2 ridge)`.
//! - Projecting the doubtful columns out would move the dual point by at most `noise / sigma` each,
//!   where `sigma^2` is the least eigenvalue of their Gram matrix.
//!
//! Nearly dependent columns with next to no penalty defeat all three. Their gap is then large,
//! until an orthogonal factorization gives a better one.

use std::sync::{Mutex, PoisonError};

use super::{Certifier, Dual, Totals};
use crate::design::{Column, Columns};
use crate::kernels::dot;
use crate::linalg::{Cholesky, Random, Symmetric, sum};
use crate::penalty::{Block, Term};
use crate::problem::gram_of;
use crate::runtime::memory::{self, Aligned};

/// A column that others explain to within this share of the stored values' size depends on them: the
/// rest is the rounding of those values.
pub const DEPENDENT: f64 = 32.0 * f64::EPSILON;
/// Beyond first order, a threshold this many times the noise hides under 1e-12 of the null model's
/// loss, which is ignored.
const FIRM: f64 = 1e6;
/// An excess of this share of a threshold hides at most the same share of the objective.
pub(super) const FREE_EXCESS: f64 = 1e-10;
/// The most doubtful columns whose Gram matrix is factored. More are taken to be well conditioned.
const MOST_FACTORED: usize = 6000;
/// Steps of inverse iteration. The noise is generous, so the eigenvalue's magnitude is enough.
const EIGENVALUE_STEPS: usize = 4;
/// Steps of iterative refinement in the test for dependence.
const REFINEMENTS: usize = 3;

/// The last set of columns that was factored, as a path asks about one set again and again.
#[derive(Default)]
pub struct Conditioning(Mutex<Option<Factored>>);

struct Factored {
    coordinates: Vec<usize>,
    least_eigenvalue: f64,
}

/// How far a correlation may pass the term's threshold at no price worth counting.
#[inline]
pub(super) fn allowance(term: &Term, noise: f64) -> f64 {
    noise.min(FREE_EXCESS * term.threshold)
}

/// The largest excess of a zero block over its threshold that the dual point has excused.
pub(super) fn excused_excess<'a>(blocks: impl Iterator<Item = Block<'a>>, dual: Dual) -> f64 {
    let zeros = blocks.filter(|block| block.size == 0.0 && block.term.threshold > 0.0);
    let excesses = zeros.map(|block| dual.scale * block.pull - block.term.threshold);
    excesses.filter(|&excess| excess <= dual.noise).fold(0.0, f64::max)
}

impl<'a> Certifier<'a> {
    /// The most that noise in the blocks' correlations can hide, beyond first order. A bound under
    /// `enough` is not improved.
    pub(super) fn hidden_gap(
        &self,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        totals: &Totals,
        noise: f64,
        enough: f64,
    ) -> f64 {
        let firm = FIRM * noise;
        if totals.without_threshold == 0 && totals.least_threshold >= firm {
            return 0.0;
        }
        // The intercept is orthogonal to every other column, so it hides nothing.
        let doubtful = blocks.filter(move |block| {
            block.term.threshold < firm
                && block.width > 0.0
                && block.index < self.problem.p
                && (block.size > 0.0 || block.pull > block.term.threshold - noise)
        });
        let (mut by_scaling, mut by_ridge): (f64, f64) = (0.0, 0.0);
        for Block { term, .. } in doubtful.clone() {
            let scaled = (noise / term.threshold).powi(2) * self.problem.response.null.loss;
            let paid = 2.0 * noise * (noise / term.ridge);
            if scaled < paid { by_scaling = by_scaling.max(scaled) } else { by_ridge += paid }
        }
        let bound = by_scaling + by_ridge;
        if bound <= enough {
            return bound;
        }
        let coordinates = self.problem.whole_groups(doubtful.map(|block| block.index).collect());
        let gain = (coordinates.len() * self.problem.outputs()) as f64
            * self.problem.response.gain_from(noise);
        bound.min(gain / self.least_eigenvalue(coordinates))
    }

    /// Of the columns' Gram matrix, less the columns that depend on others. 0 if it is too small to
    /// be found from a Gram matrix.
    fn least_eigenvalue(&self, coordinates: Vec<usize>) -> f64 {
        if coordinates.len() == 1 || coordinates.len() > MOST_FACTORED {
            return 1.0;
        }
        let mut last = self.conditioning.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = last.as_ref().filter(|known| known.coordinates == coordinates) {
            return known.least_eigenvalue;
        }
        let (gram, mut factor) = (self.weighted_gram(&coordinates), Cholesky::default());
        let taken = factor.append(gram.size(), |_, _| 0.0, |a, b| gram.column(a)[b], |_| 1.0);
        let mut least_eigenvalue = 0.0;
        if self.others_are_dependent(&coordinates, &taken, &factor) {
            let mut random = Random(0);
            let mut vector: Vec<f64> = taken.iter().map(|_| random.uniform() - 0.5).collect();
            for _ in 0..EIGENVALUE_STEPS {
                let norm = dot(&vector, &vector).sqrt();
                vector.iter_mut().for_each(|entry| *entry /= norm);
                factor.solve(&mut vector);
                least_eigenvalue = 1.0 / dot(&vector, &vector).sqrt();
            }
        }
        *last = Some(Factored { coordinates, least_eigenvalue });
        least_eigenvalue
    }

    fn weighted_gram(&self, coordinates: &[usize]) -> Symmetric {
        if self.problem.data.moments().is_some() {
            let mut gram = Symmetric::default();
            self.problem.extend_gram_from_moments(&mut gram, coordinates);
            return gram;
        }
        let gathered = self.problem.gather(coordinates);
        let columns: Vec<&Column> = gathered.iter().collect();
        gram_of(Columns(&columns), &self.problem.response.metric())
    }

    /// Whether the columns that a factor has not `taken` depend on those that it has. A Gram matrix
    /// lacks the digits to tell, so one random mix of them is regressed on the others, in the rows.
    fn others_are_dependent(
        &self,
        coordinates: &[usize],
        taken: &[usize],
        factor: &Cholesky,
    ) -> bool {
        if taken.len() == coordinates.len() || !self.problem.response.has_rows() {
            return taken.len() == coordinates.len();
        }
        let (weights, mut random) = (&self.problem.response.weights, Random(0));
        let [mut mix, mut products, mut scratch] =
            [(); 3].map(|()| memory::zeros(self.problem.p + 1));
        coordinates.iter().for_each(|&j| mix[j] = 1.0 + random.uniform());
        taken.iter().for_each(|&a| mix[coordinates[a]] = 0.0);
        let mut rows = Aligned::zeros(self.problem.n);
        self.problem.multiply(&mix, &mut scratch[..self.problem.p], &mut rows);
        for _ in 0..REFINEMENTS {
            rows.iter_mut().zip(weights).for_each(|(row, weight)| *row *= weight);
            self.problem.correlate(&rows, &mut products);
            let mut step: Vec<f64> = taken.iter().map(|&a| products[coordinates[a]]).collect();
            factor.solve(&mut step);
            taken.iter().zip(step).for_each(|(&a, step)| mix[coordinates[a]] -= step);
            mix[self.problem.p] -= products[self.problem.p];
            self.problem.multiply(&mix, &mut scratch[..self.problem.p], &mut rows);
            let stored =
                coordinates.iter().map(|&j| (mix[j] * self.problem.stored_size(j)).powi(2));
            if sum(&rows, weights, |row, w| w * row * row)
                <= DEPENDENT.powi(2) * stored.sum::<f64>()
            {
                return true;
            }
        }
        false
    }
}
