//! `exp(eta) - y - y (eta - log y)`: half the deviance.

use super::{DOMAIN_ROUNDING, Floor, Row, RowLoss, Rows, Shape};
use crate::kernels::{self, LARGEST_ETA, LEAST_COUNT, dot};
use crate::runtime::memory;

pub struct Poisson;

impl Shape for Poisson {
    fn typical_curvature(&self, size: f64) -> f64 {
        size
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn is_self_concordant(&self) -> bool {
        true
    }

    fn prepare(&self, y: &[f64], _weights: &[f64]) -> Vec<f64> {
        memory::collect(y.iter().map(|&y| if y > LEAST_COUNT { y.ln() } else { 0.0 }))
    }
}

impl RowLoss for Poisson {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> Row {
        let capped = eta.min(LARGEST_ETA);
        let (mean, excess) = (capped.exp(), capped - y.ln());
        let value = match excess {
            _ if y == 0.0 => mean,
            -1.0..1.0 => y * (excess.exp_m1() - excess),
            _ => mean - y - y * excess,
        };
        Row { value: value + (mean - y) * (eta - capped), residual: y - mean }
    }

    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let mean = eta.min(LARGEST_ETA).exp();
        mean + damping * mean.max(y)
    }

    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        kernels::poisson([rows.y, rows.prepared, eta, rows.weights], residual)
    }

    #[inline]
    fn curvature_floor(&self, y: f64, _prepared: f64, residual: f64) -> Option<Floor> {
        Floor::self_concordant(y - residual)
    }

    fn recession_direction(&self, y: f64) -> f64 {
        if y == 0.0 { -1.0 } else { 0.0 }
    }

    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        if theta > y * (1.0 + DOMAIN_ROUNDING) {
            return f64::INFINITY;
        }
        self.at((y - theta).max(0.0), eta).value
    }

    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        [dot(rows.y, rows.weights).ln() - rows.log_mean_exp(|i| offset[i]); 2]
    }
}
