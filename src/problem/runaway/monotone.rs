//! Runaways under the multinomial loss, and under Cox's, where they are called a monotone likelihood.
//!
//! A solver that has gone far along such a direction has left almost no curvature there. So the
//! direction is the part of the flat coefficients on which the fit's Hessian is far smaller than the
//! null model's. It is then checked by the loss itself, so there are no false alarms.

use super::search::{ATTEMPTS, LEAST_MOVE, STILL, Search};
use crate::kernels::{axpy, dot};
use crate::linalg::{Cholesky, Symmetric, max_abs};
use crate::problem::Entry;
use crate::runtime::memory::Aligned;

/// Directions with under this share of the null model's curvature are kept.
const WEAK: f64 = 0.01;
/// Each round leaves about a thirtieth of a direction that still has its curvature.
const ROUNDS: usize = 3;
/// Between attempts, the predictor goes this many times the direction further.
const FURTHER: f64 = 4.0;
/// Keeps both Hessians definite.
const DAMPING: f64 = 1e-10;

impl Search<'_, '_> {
    pub(super) fn monotone_direction(&self, eta: &[f64], flat: &mut Vec<Entry>) -> Option<Aligned> {
        let problem = self.problem;
        let (rows, mut eta) = (problem.response.rows(), Aligned::collect(eta.iter().copied()));
        let loss = problem.model.loss;
        let mut null = Symmetric::default();
        for attempt in 0..ATTEMPTS {
            flat.retain(|entry| {
                problem.bounds(entry.index / problem.outputs()).towards(entry.value).is_infinite()
            });
            let basis = self.basis_of(flat);
            let mut direction: Vec<f64> = flat.iter().map(|entry| entry.value).collect();
            let mut moves = Aligned::zeros(eta.len());
            basis.combine(&direction, &mut moves);
            let greatest = max_abs(
                (0..moves.len()).filter(|&i| rows.weights[i % problem.n] > 0.0).map(|i| moves[i]),
            );
            if !(greatest > LEAST_MOVE) {
                return None;
            }
            if loss.falls_along(rows, &moves, STILL * greatest) {
                return Some(moves);
            }
            if !self.thorough || attempt + 1 == ATTEMPTS {
                break;
            }
            if attempt > 0 {
                axpy(FURTHER, &moves, &mut eta);
            }
            let gram_at = |eta: &[f64]| basis.gram(&*loss.hessian(rows, eta, DAMPING));
            if null.size() != flat.len() {
                null = gram_at(&problem.response.null.eta);
            }
            keep_weakly_curved(&gram_at(&eta), &null, &mut direction);
            flat.iter_mut().zip(direction).for_each(|(entry, value)| entry.value = value);
        }
        None
    }
}

/// Inverse iteration on the pair of Gram matrices, at the fit and at the null model.
fn keep_weakly_curved(fitted: &Symmetric, null: &Symmetric, direction: &mut [f64]) {
    let (entry, mut factor) =
        (|a, b: usize| fitted.column(a)[b] + WEAK * null.column(a)[b], Cholesky::default());
    let members = factor.append(direction.len(), |_, _| 0.0, entry, |a| entry(a, a));
    for _ in 0..ROUNDS {
        let product = |&a: &usize| WEAK * dot(&null.column(a)[..direction.len()], direction);
        let mut kept: Vec<f64> = members.iter().map(product).collect();
        factor.solve(&mut kept);
        direction.fill(0.0);
        members.iter().zip(kept).for_each(|(&a, value)| direction[a] = value);
    }
}
