//! `exp(eta) - y - y (eta - log y)`: half the deviance.

use super::{Loss, range};
use crate::kernels::dot;

pub struct Poisson;

/// Beyond this the mean grows along its tangent, which keeps the loss convex and finite. No fit has
/// such a mean: counts end at 1e130.
const LARGEST_ETA: f64 = 340.0;

impl Loss for Poisson {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> (f64, f64) {
        let capped = eta.min(LARGEST_ETA);
        let (mean, excess) = (capped.exp(), capped - y.ln());
        let value = match excess {
            _ if y == 0.0 => mean,
            -1.0..1.0 => y * (excess.exp_m1() - excess),
            _ => mean - y - y * excess,
        };
        (value + (mean - y) * (eta - capped), y - mean)
    }

    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let mean = eta.min(LARGEST_ETA).exp();
        mean + damping * mean.max(y)
    }

    #[inline]
    fn dual_freedom(&self, y: f64, residual: f64) -> f64 {
        (y - residual).max(0.0)
    }

    fn escape(&self, y: f64) -> f64 {
        if y == 0.0 { -1.0 } else { 0.0 }
    }

    fn curvature_bound(&self) -> Option<f64> {
        None
    }

    fn fenchel_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        if theta > y * (1.0 + 8.0 * f64::EPSILON) {
            return f64::INFINITY;
        }
        self.at((y - theta).max(0.0), eta).0
    }

    fn intercept_bracket(&self, y: &[f64], offset: &[f64], weights: &[f64]) -> (f64, f64) {
        let top = range(weights, |i| offset[i]).1;
        let exposure: f64 =
            offset.iter().zip(weights).map(|(offset, w)| w * (offset - top).min(0.0).exp()).sum();
        let best = dot(y, weights).ln() - exposure.ln() - top;
        (best, best)
    }
}
