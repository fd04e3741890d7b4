//! `log(1 + exp(eta)) - y eta`, for `y` 0 or 1.

use super::{DOMAIN_ROUNDING, Floor, Row, RowLoss, Rows, Shape};
use crate::kernels::{self, dot};

pub struct Logistic;

impl Shape for Logistic {
    fn typical_curvature(&self, _size: f64) -> f64 {
        0.25
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn is_self_concordant(&self) -> bool {
        true
    }

    fn curvature_bound(&self) -> Option<f64> {
        Some(0.25)
    }
}

impl RowLoss for Logistic {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> Row {
        let sign = 2.0 * y - 1.0;
        let (margin, small) = (sign * eta, (-eta.abs()).exp());
        let wrong = if margin > 0.0 { small } else { 1.0 } / (1.0 + small);
        Row { value: small.ln_1p() + (-margin).max(0.0), residual: sign * wrong }
    }

    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let small = (-eta.abs()).exp();
        // A row far on the wrong side has a slope but no curvature, so damping follows the slope.
        let wrong = if (2.0 * y - 1.0) * eta > 0.0 { small } else { 1.0 } / (1.0 + small);
        small / (1.0 + small).powi(2) + damping * wrong.sqrt()
    }

    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        kernels::logistic(rows.y, eta, rows.weights, residual)
    }

    #[inline]
    fn curvature_floor(&self, _y: f64, _prepared: f64, residual: f64) -> Option<Floor> {
        Floor::self_concordant(residual.abs() * (1.0 - residual.abs()))
    }

    fn recession_direction(&self, y: f64) -> f64 {
        2.0 * y - 1.0
    }

    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        let wrong = (2.0 * y - 1.0) * theta;
        if !(0.0..=1.0 + DOMAIN_ROUNDING).contains(&wrong) {
            return f64::INFINITY;
        }
        let inside = 0.0 < wrong && wrong < 1.0;
        let entropy =
            if inside { wrong * wrong.ln() + (1.0 - wrong) * (-wrong).ln_1p() } else { 0.0 };
        self.at(y, eta).value + theta * eta + entropy
    }

    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        let zeros: f64 = rows.y.iter().zip(rows.weights).map(|(y, w)| w * (1.0 - y)).sum();
        let logit = dot(rows.y, rows.weights).ln() - zeros.ln();
        rows.range(|i| logit - offset[i])
    }
}
