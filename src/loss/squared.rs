//! `(y - eta)^2 / 2`.

use super::Loss;
use crate::design::heaviest_row;
use crate::kernels::dot;

pub struct Squared;

impl Loss for Squared {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> (f64, f64) {
        (0.5 * (y - eta).powi(2), y - eta)
    }

    fn curvature(&self, _: f64, _: f64, _: f64) -> f64 {
        1.0
    }

    fn curvature_bound(&self) -> Option<f64> {
        Some(1.0)
    }

    fn fenchel_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        0.5 * (y - eta - theta).powi(2)
    }

    fn intercept_bracket(&self, y: &[f64], offset: &[f64], weights: &[f64]) -> (f64, f64) {
        // About one of the values, so that the mean of a constant is exact.
        let pivot = heaviest_row(weights);
        let pivot = y[pivot] - offset[pivot];
        let mean = pivot
            + y.iter()
                .zip(offset)
                .zip(weights)
                .map(|((y, offset), w)| w * (y - offset - pivot))
                .sum::<f64>();
        (mean, mean)
    }

    fn is_shift_invariant(&self) -> bool {
        true
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn evaluate(&self, y: &[f64], eta: &[f64], weights: &[f64], residual: &mut [f64]) -> f64 {
        let mut total = 0.0;
        let mut plain = [0.0; 256];
        for (start, residual) in (0..).step_by(256).zip(residual.chunks_mut(256)) {
            let rows = y[start..].iter().zip(&eta[start..]).zip(&weights[start..]);
            for ((residual, plain), ((y, eta), weight)) in
                residual.iter_mut().zip(&mut plain).zip(rows)
            {
                (*plain, *residual) = (y - eta, weight * (y - eta));
            }
            total += dot(&plain, residual);
        }
        0.5 * total
    }
}
