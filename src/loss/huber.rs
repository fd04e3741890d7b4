//! With `r = y - eta`: `r^2 / 2` up to `|r| = delta`, then `delta |r| - delta^2 / 2`.

use super::rows::evaluate_in_lanes;
use super::{DOMAIN_ROUNDING, Row, RowLoss, Rows, Shape};

pub struct Huber {
    pub delta: f64,
}

impl Huber {
    #[inline]
    fn clip(&self, value: f64) -> f64 {
        value.max(-self.delta).min(self.delta)
    }
}

impl Shape for Huber {
    fn typical_curvature(&self, _size: f64) -> f64 {
        1.0
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn curvature_bound(&self) -> Option<f64> {
        Some(1.0)
    }

    fn is_shift_invariant(&self) -> bool {
        true
    }

    /// Few rows may be inside `delta`, and then the true Hessian is singular.
    fn initial_damping(&self) -> f64 {
        0.05
    }

    fn dual_box(&self) -> f64 {
        self.delta
    }
}

impl RowLoss for Huber {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> Row {
        let clipped = self.clip(y - eta);
        Row { value: clipped * (y - eta - 0.5 * clipped), residual: clipped }
    }

    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        evaluate_in_lanes(rows, eta, residual, |y, _, eta| self.at(y, eta))
    }

    /// At a damping of 1, this is the curvature of the quadratic that majorizes the loss.
    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let distance = (y - eta).abs();
        if distance <= self.delta { damping.max(1.0) } else { damping * self.delta / distance }
    }

    fn recession_direction(&self, _y: f64) -> f64 {
        0.0
    }

    #[inline]
    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        if theta.abs() > self.delta * (1.0 + DOMAIN_ROUNDING) {
            return f64::INFINITY;
        }
        let (clipped, theta) = (self.clip(y - eta), self.clip(theta));
        (clipped - theta) * (y - eta - 0.5 * (clipped + theta))
    }

    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        rows.range(|i| rows.y[i] - offset[i])
    }
}
