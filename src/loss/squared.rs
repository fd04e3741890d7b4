//! `(y - eta)^2 / 2`.

use super::Loss;
use crate::design::heaviest_row;
use crate::linalg::sum_of_three;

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
        let mean =
            pivot + sum_of_three([y, offset, weights], |y, offset, w| w * (y - offset - pivot));
        (mean, mean)
    }

    fn is_shift_invariant(&self) -> bool {
        true
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn evaluate(&self, y: &[f64], eta: &[f64], weights: &[f64], residual: &mut [f64]) -> f64 {
        let rows = y.iter().zip(eta).zip(weights);
        residual
            .iter_mut()
            .zip(rows)
            .for_each(|(out, ((y, eta), weight))| *out = weight * (y - eta));
        0.5 * sum_of_three([y, eta, residual], |y, eta, residual| (y - eta) * residual)
    }
}
