//! The duality gap.
//!
//! For a dual point `theta` with correlations `c = X' theta`, it is a sum of terms that are each at
//! least 0, so nothing cancels:
//!
//! ```text
//! [loss(eta) + loss*(-theta) + theta'eta] + sum over blocks [pen(b) + pen*(c) - c'b]
//! ```

use super::dual::Projection;
use super::{Certifier, Dual, Evidence, Totals};
use crate::loss::{Fitted, Scaled};
use crate::penalty::Block;
use crate::problem::residual_norm;

#[derive(Clone, Copy)]
pub struct Gap {
    pub value: f64,
    pub dual: Dual,
}

/// `pen(b) + pen*(c) - c'b`, at its greatest for any `c` within `shift` of the correlations.
#[inline]
fn block_gap(block: &Block, dual: Dual) -> f64 {
    let (term, shift) = (&block.term, dual.shift * block.width);
    let excess = dual.scale * (block.pull + shift) - term.threshold;
    // Without a ridge term, the scale has left no excess but rounding error.
    let has_excess = term.ridge > 0.0 && excess > dual.noise;
    let conjugate = if has_excess { 0.5 * excess * (excess / term.ridge) } else { 0.0 };
    // Only rounding error can make this negative, and its size is then that error's first-order effect.
    (block.penalty() + conjugate + dual.scale * (shift * block.size - block.alignment)).abs()
}

/// The least of `loss_gap(scale)` plus the penalized blocks' gaps, over the scalings of `dual`.
pub(super) fn least_gap<'a>(
    blocks: impl Iterator<Item = Block<'a>> + Clone,
    dual: Dual,
    loss_gap: impl Fn(f64) -> f64,
) -> Option<Gap> {
    let penalized = blocks.filter(|block| !block.term.is_unpenalized());
    let gap_at = |dual: Dual| {
        let value = loss_gap(dual.scale)
            + penalized.clone().map(|block| block_gap(&block, dual)).sum::<f64>();
        (!value.is_nan()).then_some(Gap { value: value.max(0.0), dual })
    };
    dual.scalings(penalized.clone()).filter_map(gap_at).min_by(|a, b| a.value.total_cmp(&b.value))
}

impl<'a> Certifier<'a> {
    /// The gap of a dual point made from the evidence. None if no feasible one is found.
    pub(super) fn gap(
        &self,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        evidence: Evidence,
        totals: &Totals,
    ) -> Option<Gap> {
        let response = &self.problem.response;
        let noise = response.noise(totals.l1_norm);
        let unchanged = Dual { shift: 0.0, scale: 1.0, noise };
        let loss_gap = |scale: f64| match evidence {
            Evidence::Bounded { loss_gap, .. } => loss_gap(scale),
            Evidence::Model { loss_gap, .. } if scale == 1.0 => loss_gap,
            Evidence::Model { fitted, theta, .. } => response.fenchel_gap(fitted, theta, scale),
            _ if scale == 1.0 => 0.0,
            Evidence::Rows(fitted) if !response.loss.is_quadratic() => {
                response.fenchel_gap(fitted, &fitted.residual, scale)
            }
            _ => (1.0 - scale).powi(2) * evidence.loss(),
        };
        let (fitted, vector) = match evidence {
            Evidence::Rows(fitted) => (Some(fitted), &*fitted.residual),
            Evidence::Model { fitted, theta, .. } => (Some(fitted), theta),
            _ => (None, &[][..]),
        };
        let scale = if matches!(evidence, Evidence::Model { .. }) {
            response.largest_scale(vector)
        } else {
            1.0
        };
        if totals.violation <= noise && self.problem.model.l1_ratio == 1.0 && scale == 1.0 {
            return Some(Gap { value: loss_gap(1.0).abs() + totals.plain_gap, dual: unchanged });
        }
        let free = blocks.clone().filter(|block| block.term.is_unpenalized());
        if free.clone().any(|block| block.violation > noise) {
            let (fitted, free) = (fitted?, free.collect::<Vec<_>>());
            let is_residual = matches!(evidence, Evidence::Rows(_));
            let gap = self.project(free.clone(), fitted, vector, noise).and_then(|projection| {
                let change = is_residual.then_some(&*projection.change);
                self.projected_gap(blocks.clone(), vector, &projection, noise, |scale| {
                    let scaled = Scaled { change, ..response.scaled(&projection.theta, scale) };
                    response.loss.fenchel_gap(response.rows(), fitted, scaled)
                })
            });
            if gap.is_some_and(|gap| gap.value.is_finite()) {
                return gap;
            }
            return self.gap_at_limit(blocks, free, fitted, vector, noise).or(gap);
        }
        let remainder: f64 = free.map(|block| block.alignment.abs()).sum();
        least_gap(blocks, Dual { scale, ..unchanged }, |scale| remainder + loss_gap(scale))
    }

    /// The gap of a projection of `vector`, given the loss's Fenchel gap at each multiple of it.
    pub(super) fn projected_gap(
        &self,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        vector: &[f64],
        projection: &Projection,
        noise: f64,
        loss_gap: impl Fn(f64) -> f64,
    ) -> Option<Gap> {
        let (response, theta) = (&self.problem.response, &projection.theta);
        let (shift, scale) = (response.distance(theta, vector), response.largest_scale(theta));
        least_gap(blocks, Dual { shift, scale, noise }, |scale| {
            projection.remainder + loss_gap(scale)
        })
    }

    /// The gap of a `theta` from an orthogonal factorization. The blocks have its correlations, which
    /// are exact for an X within rounding error of the user's, so no error in them can hide anything.
    /// It is the residual less the Hessian times `change`.
    pub fn orthogonal_gap(
        &self,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        fitted: &Fitted,
        theta: &[f64],
        change: &[f64],
    ) -> Option<Gap> {
        let (response, l1_norm) =
            (&self.problem.response, Totals::of(blocks.clone(), self.problem.p).l1_norm);
        // Cancellation in the predictor still leaves an error in the objective itself.
        let cancellation =
            f64::EPSILON * l1_norm * residual_norm(&fitted.residual, &response.weights);
        let free = blocks.clone().filter(|block| block.term.is_unpenalized());
        let remainder: f64 = free.map(|block| block.alignment.abs()).sum();
        let dual = Dual { shift: 0.0, scale: response.largest_scale(theta), noise: 0.0 };
        let gap = least_gap(blocks, dual, |scale| {
            let scaled = Scaled { change: Some(change), ..response.scaled(theta, scale) };
            cancellation + remainder + response.loss.fenchel_gap(response.rows(), fitted, scaled)
        })?;
        let (shift, noise) = (response.distance(theta, &fitted.residual), response.noise(l1_norm));
        Some(Gap { dual: Dual { shift, noise, ..gap.dual }, ..gap })
    }
}
