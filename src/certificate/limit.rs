//! A dual point for a fit that has no minimizer.
//!
//! Where the loss falls for ever along a direction of the unpenalized columns, every feasible dual
//! point is on the edge of its domain: it gives the separated rows' other classes a probability of
//! exactly 0. A projection of the residual lands a little to either side of that edge, and outside it
//! the gap is infinite.
//!
//! So the projection starts from a predictor `u` much further along that direction, where those
//! probabilities, and the metric that would move them, have vanished. For any `u` and `theta`,
//!
//! ```text
//! fenchel_gap(eta, theta) = fenchel_gap(u, theta) + loss(eta) - loss(u) + theta'(eta - u)
//! ```
//!
//! so the gap is true however roughly the direction was found.

use super::tolerances::MOST_PROJECTED;
use super::{Certifier, Gap};
use crate::kernels::{axpy, dot};
use crate::loss::{Fitted, Scaled};
use crate::penalty::Block;
use crate::problem::Entry;

/// The search costs several Gram matrices, so it waits until the unpenalized coefficients' KKT
/// violation is under this share of the null model's residual.
const NEARLY_STATIONARY: f64 = 1e-3;
/// `u` is further by this many times what the fit has gone. A probability of 0.01 becomes 1e-18.
const FURTHER: f64 = 8.0;

impl<'a> Certifier<'a> {
    /// None unless the `free` blocks have a recession direction. The blocks have the correlations of
    /// `vector`.
    pub(super) fn gap_at_limit(
        &self,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        free: Vec<Block>,
        fitted: &Fitted,
        vector: &[f64],
        noise: f64,
    ) -> Option<Gap> {
        let (response, outputs) = (&self.problem.response, self.problem.outputs());
        let violation = free.iter().map(|block| block.violation).fold(0.0, f64::max);
        if free.len() > MOST_PROJECTED || violation > NEARLY_STATIONARY * response.null_rms {
            return None;
        }
        let entry = |block: &Block| Entry {
            index: block.index * outputs + block.output,
            value: block.value,
        };
        let mut flat: Vec<Entry> = free.iter().map(entry).collect();
        flat.sort_unstable_by_key(|entry| entry.index);
        let (indices, columns) = self.columns_of(&free);
        let column = |index: usize| &columns[indices.partition_point(|&j| j < index / outputs)];
        let moves = self.problem.recession_direction(&fitted.eta, violation, flat, &column)?;

        let mut further = fitted.clone();
        axpy(FURTHER, &moves, &mut further.eta);
        response.evaluate(&mut further);
        let projection = self.project(free, &further, &further.residual, noise)?;
        let (theta, change) = (&projection.theta, Some(&*projection.change));
        let along = FURTHER * dot(theta, &moves);
        self.projected_gap(blocks, vector, &projection, noise, |scale| {
            let scaled = Scaled { change, ..response.scaled(theta, scale) };
            let there = response.loss.fenchel_gap(response.rows(), &further, scaled);
            there + (fitted.loss - further.loss).abs() + scale * along.abs()
        })
    }
}
