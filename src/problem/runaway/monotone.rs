//! Runaways under the multinomial loss, and under Cox's, where they are called a monotone likelihood.
//!
//! A solver that has gone far along such a direction has left almost no curvature there. So the
//! direction is the part of the flat coefficients on which the fit's Hessian is far smaller than the
//! null model's. It is then checked by the loss itself, so there are no false alarms.

use super::{ATTEMPTS, STILL, Suspect};
use crate::design::Column;
use crate::kernels::{axpy, dot};
use crate::linalg::{Cholesky, Symmetric, max_abs};
use crate::problem::{Entry, Problem};
use crate::runtime::memory::Aligned;

/// Directions with under this share of the null model's curvature are kept.
const FADED: f64 = 0.01;
/// Each round leaves about a thirtieth of a direction whose curvature has not faded.
const ROUNDS: usize = 3;
/// Between attempts, the predictor goes this many times the direction further.
const FURTHER: f64 = 4.0;
/// Keeps both Hessians definite.
const DAMPING: f64 = 1e-10;

impl Problem<'_> {
    /// The moves of the rows along a direction of the `flat` coefficients in which the loss falls
    /// for ever. It drops the coefficients that a bound would stop.
    pub(super) fn monotone_direction<'c>(
        &self,
        fit: &Suspect,
        flat: &mut Vec<Entry>,
        column: &dyn Fn(usize) -> &'c Column,
    ) -> Option<Aligned> {
        let (rows, mut eta) = (self.response.rows(), self.predictor_of(fit, column));
        let loss = self.model.loss;
        for attempt in 0..ATTEMPTS {
            flat.retain(|entry| {
                self.bounds(entry.index / self.outputs()).towards(entry.value).is_infinite()
            });
            let basis = self.basis_of(flat, column);
            let mut direction: Vec<f64> = flat.iter().map(|entry| entry.value).collect();
            let mut moves = Aligned::zeros(eta.len());
            basis.combine(&direction, &mut moves);
            let greatest = max_abs(
                (0..moves.len()).filter(|&i| rows.weights[i % self.n] > 0.0).map(|i| moves[i]),
            );
            // A fit that ran away has moved its predictor by far more than this.
            if !(greatest > 1.0) {
                return None;
            }
            if loss.falls_along(rows, &moves, STILL * greatest) {
                return Some(moves);
            }
            if attempt > 0 {
                axpy(FURTHER, &moves, &mut eta);
            }
            let gram_at = |eta: &[f64]| basis.gram(&*loss.hessian(rows, eta, DAMPING));
            keep_faded(&gram_at(&eta), &gram_at(&self.response.null.eta), &mut direction);
            flat.iter_mut().zip(direction).for_each(|(entry, value)| entry.value = value);
        }
        None
    }
}

/// Inverse iteration on the pair of Gram matrices, at the fit and at the null model.
fn keep_faded(fitted: &Symmetric, null: &Symmetric, direction: &mut [f64]) {
    let (entry, mut factor) =
        (|a, b: usize| fitted.column(a)[b] + FADED * null.column(a)[b], Cholesky::default());
    let members = factor.append(direction.len(), |_, _| 0.0, entry, |a| entry(a, a));
    for _ in 0..ROUNDS {
        let product = |&a: &usize| FADED * dot(&null.column(a)[..direction.len()], direction);
        let mut kept: Vec<f64> = members.iter().map(product).collect();
        factor.solve(&mut kept);
        direction.fill(0.0);
        members.iter().zip(kept).for_each(|(&a, value)| direction[a] = value);
    }
}
