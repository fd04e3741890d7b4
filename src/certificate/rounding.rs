//! What rounding error in the correlations can hide from a gap.
//!
//! A correlation is known only to within its *noise*, `Response::noise`. So one that passes its
//! threshold by no more than that counts as feasible, and the gap is raised by the most that this could
//! hide. To first order, that is the excess times the coefficient. [`super::gap`] includes it for the
//! nonzeros, and a zero coefficient is taken to be able to grow to their whole L1 norm. The rest matters
//! only for *doubtful* blocks, whose thresholds are near the noise. Each takes one of three bounds:
//!
//! - Scaling the dual point by `1 - noise / threshold` would make it feasible for certain.
//! - Under a ridge term, an excess costs `excess^2 / (2 ridge)`.
//! - Projecting some columns out would move the dual point by at most `noise / sigma` each,
//!   where `sigma^2` is the least eigenvalue of their Gram matrix. That adds to the other blocks' noise.
//!
//! Nearly dependent columns with next to no penalty defeat all three. Their gap is then large,
//! until an orthogonal factorization gives a better one.

use super::conditioning::Conditioning;
use super::tolerances::{IGNORED_EXCESS, SAFE_THRESHOLD};
use super::{Certifier, Dual, Totals};
use crate::penalty::{Block, Term};

/// How far a correlation may pass the term's threshold without raising the gap.
#[inline]
pub(super) fn allowance(term: &Term, noise: f64) -> f64 {
    noise.min(IGNORED_EXCESS * term.threshold)
}

/// The largest excess of a zero block over its threshold that was put down to noise.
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
        let has_kink = self.problem.response.has_kink();
        let safe = noise * if has_kink { 1.0 / IGNORED_EXCESS } else { SAFE_THRESHOLD };
        if totals.without_threshold == 0 && totals.least_threshold >= safe {
            return 0.0;
        }
        // The intercept is orthogonal to every other column, so it hides nothing.
        let doubtful = blocks.filter(move |block| {
            block.term.threshold < safe
                && block.width > 0.0
                && block.index < self.problem.p
                && (block.size > 0.0 || block.pull > block.term.threshold - noise)
        });
        let null_loss = self.problem.response.null.loss;
        let scaling = |share: f64| null_loss * if has_kink { share } else { share * share };
        let by_penalty = bound_by_penalty(doubtful.clone(), scaling, |_| noise);
        if by_penalty <= enough {
            return by_penalty;
        }
        // First project out only the blocks whose own penalty is too weak. Under a ridge term those are
        // the unpenalized ones, and the other columns' Gram matrix is never formed.
        let is_weak =
            |block: &Block| bound_by_penalty(std::iter::once(*block), scaling, |_| noise) > enough;
        let (weak, others) =
            (doubtful.clone().filter(is_weak), doubtful.clone().filter(|block| !is_weak(block)));
        let mut bound = by_penalty;
        if weak.clone().next().is_some() && others.clone().next().is_some() {
            let (shift, cost) = self.projection(weak, noise);
            let rest = bound_by_penalty(others, scaling, |block| noise + shift * block.width);
            bound = bound.min(cost + rest);
            if bound <= enough {
                return bound;
            }
        }
        bound.min(self.projection(doubtful, noise).1)
    }

    /// How far a dual point must move to take `noise` out of the correlations of these columns.
    fn shift_for(&self, columns: Vec<usize>, noise: f64) -> (f64, Conditioning) {
        let count = (columns.len() * self.problem.outputs()) as f64;
        let conditioning = self.conditioning(columns);
        (noise * (count / conditioning.least_eigenvalue).sqrt(), conditioning)
    }

    /// The same for the unpenalized columns. No unit column's correlation then moves by more.
    pub fn shift_for_free(&self, noise: f64) -> f64 {
        let free = self.problem.unpenalized.iter().copied().filter(|&j| j < self.problem.p);
        if self.problem.has_free_columns() { self.shift_for(free.collect(), noise).0 } else { 0.0 }
    }

    /// The same for these blocks, and the most that their noise can hide.
    fn projection(
        &self,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        noise: f64,
    ) -> (f64, f64) {
        let columns = self.problem.whole_groups(blocks.clone().map(|block| block.index).collect());
        let (shift, Conditioning { has_dependent, .. }) = self.shift_for(columns, noise);
        // Columns that depend on each other can trade places at no loss, and so shed their ridge terms.
        let ridge = |block: Block| 0.5 * block.term.ridge * block.size * block.size;
        let shed = if has_dependent { blocks.map(ridge).sum() } else { 0.0 };
        (shift, self.problem.response.gain_from(shift) + shed)
    }
}

/// The most that an error in each block's correlations can hide, by scaling or by its ridge term. One
/// scaling serves all the blocks that take it, and `scaling(s)` is the cost of one by `1 - s`.
fn bound_by_penalty<'a>(
    blocks: impl Iterator<Item = Block<'a>>,
    scaling: impl Fn(f64) -> f64,
    error: impl Fn(&Block) -> f64,
) -> f64 {
    let (mut by_scaling, mut by_ridge): (f64, f64) = (0.0, 0.0);
    for block in blocks {
        let (term, error) = (block.term, error(&block));
        let scaled = scaling(error / term.threshold);
        let ridged = 2.0 * error * (error / term.ridge);
        if scaled < ridged { by_scaling = by_scaling.max(scaled) } else { by_ridge += ridged }
    }
    by_scaling + by_ridge
}
