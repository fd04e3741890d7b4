//! `log(1 + exp(eta)) - y eta`, for `y` 0 or 1.

use super::{Loss, range};
use crate::kernels::{self, dot};

pub struct Logistic;

impl Loss for Logistic {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> (f64, f64) {
        let sign = 2.0 * y - 1.0;
        let (margin, small) = (sign * eta, (-eta.abs()).exp());
        let wrong = if margin > 0.0 { small } else { 1.0 } / (1.0 + small);
        (small.ln_1p() + (-margin).max(0.0), sign * wrong)
    }

    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let small = (-eta.abs()).exp();
        // A row far on the wrong side has a slope but no curvature, so damping follows the slope.
        let wrong = if (2.0 * y - 1.0) * eta > 0.0 { small } else { 1.0 } / (1.0 + small);
        small / (1.0 + small).powi(2) + damping * wrong.sqrt()
    }

    fn evaluate(&self, y: &[f64], eta: &[f64], weights: &[f64], residual: &mut [f64]) -> f64 {
        kernels::logistic(y, eta, weights, residual)
    }

    #[inline]
    fn dual_freedom(&self, _: f64, residual: f64) -> f64 {
        (residual.abs() * (1.0 - residual.abs())).max(0.0)
    }

    fn escape(&self, y: f64) -> f64 {
        2.0 * y - 1.0
    }

    fn curvature_bound(&self) -> Option<f64> {
        Some(0.25)
    }

    fn fenchel_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        let wrong = (2.0 * y - 1.0) * theta;
        if !(0.0..=1.0 + 8.0 * f64::EPSILON).contains(&wrong) {
            return f64::INFINITY;
        }
        let inside = 0.0 < wrong && wrong < 1.0;
        let entropy =
            if inside { wrong * wrong.ln() + (1.0 - wrong) * (-wrong).ln_1p() } else { 0.0 };
        self.at(y, eta).0 + theta * eta + entropy
    }

    fn intercept_bracket(&self, y: &[f64], offset: &[f64], weights: &[f64]) -> (f64, f64) {
        let zeros: f64 = y.iter().zip(weights).map(|(y, weight)| weight * (1.0 - y)).sum();
        let logit = dot(y, weights).ln() - zeros.ln();
        range(weights, |i| logit - offset[i])
    }
}
