//! The part of the likelihood that depends on the weights alone.

use super::sets::{RiskSets, Ties};
use crate::runtime::memory;

/// The loss is `constant + sum_k weights[k] ln(survivors + shares[k] deaths) - sum w y eta`, where
/// `survivors` and `deaths` are the two sums of risks at the term's time. Deaths of no weight leave
/// terms of weight 0.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    pub weights: &'a [f64],
    pub shares: &'a [f64],
    pub constant: f64,
}

impl<'a> Terms<'a> {
    /// `weights`, `shares` and `constant` in one vector, which is the loss's `Rows::prepared`.
    pub fn pack(sets: &RiskSets, row_weights: &[f64]) -> Vec<f64> {
        let count = sets.n_terms();
        let (mut packed, mut constant) = (memory::zeros(2 * count + 1), 0.0);
        let (weights, shares) = packed.split_at_mut(count);
        for time in 0..sets.times.len() {
            let deaths = sets.deaths_at(time).map(|row| row_weights[row]).filter(|&w| w > 0.0);
            let total: f64 = deaths.clone().sum();
            let most = if sets.ties == Ties::Efron { usize::MAX } else { 1 };
            let used = deaths.take(most).count();
            for (k, term) in sets.terms_at(time).take(used).enumerate() {
                (weights[term], shares[term]) =
                    (total / used as f64, (used - k) as f64 / used as f64);
                constant -= weights[term] * (total.ln() + shares[term].ln());
            }
        }
        packed[2 * count] = constant;
        packed
    }

    pub fn unpack(packed: &'a [f64]) -> Self {
        let count = packed.len() / 2;
        Self {
            weights: &packed[..count],
            shares: &packed[count..2 * count],
            constant: packed[2 * count],
        }
    }
}
