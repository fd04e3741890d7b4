//! With `r = y - eta`: `r^2 / 2` up to `|r| = delta`, then `delta |r| - delta^2 / 2`.

use super::{Loss, range};

/// Holds `delta`.
pub struct Huber(pub f64);

impl Loss for Huber {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> (f64, f64) {
        let clipped = (y - eta).max(-self.0).min(self.0);
        (clipped * (y - eta - 0.5 * clipped), clipped)
    }

    /// At full damping this is the curvature of the quadratic that lies above the loss.
    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let distance = (y - eta).abs();
        if distance <= self.0 { damping.max(1.0) } else { damping * self.0 / distance }
    }

    fn curvature_bound(&self) -> Option<f64> {
        Some(1.0)
    }

    fn fenchel_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        if theta.abs() > self.0 * (1.0 + 8.0 * f64::EPSILON) {
            return f64::INFINITY;
        }
        let (clipped, theta) = (self.at(y, eta).1, theta.max(-self.0).min(self.0));
        (clipped - theta) * (y - eta - 0.5 * (clipped + theta))
    }

    fn intercept_bracket(&self, y: &[f64], offset: &[f64], weights: &[f64]) -> (f64, f64) {
        range(weights, |i| y[i] - offset[i])
    }

    fn is_shift_invariant(&self) -> bool {
        true
    }

    /// Few rows may be inside `delta`, and then the true Hessian is singular.
    fn initial_damping(&self) -> f64 {
        0.05
    }

    fn dual_box(&self) -> f64 {
        self.0
    }
}
