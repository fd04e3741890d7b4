//! `y / mu - log(y / mu) - 1`, with `mu = exp(eta)`: half the deviance. It is the Poisson loss of a
//! count of 1 whose predictor is `log y - eta`.

use super::{Floor, Poisson, Row, RowLoss, Rows, Shape};
use crate::kernels::{self, LARGEST_ETA};
use crate::runtime::memory;

/// The rows that go through the kernel at once.
const RUN: usize = 256;

pub struct Gamma;

impl Shape for Gamma {
    fn has_conjugate(&self) -> bool {
        true
    }

    fn is_self_concordant(&self) -> bool {
        true
    }

    fn typical_curvature(&self, _size: f64) -> f64 {
        1.0
    }

    fn prepare(&self, y: &[f64], _weights: &[f64]) -> Vec<f64> {
        memory::collect(y.iter().map(|y| y.ln()))
    }
}

impl RowLoss for Gamma {
    fn at(&self, y: f64, eta: f64) -> Row {
        let Row { value, residual } = Poisson.at(1.0, y.ln() - eta);
        Row { value, residual: -residual }
    }

    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let ratio = y * (-eta).min(LARGEST_ETA).exp();
        ratio + damping * ratio.max(1.0)
    }

    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let (mut mirrored, mut loss) = ([0.0; RUN], 0.0);
        for (top, residual) in (0..).step_by(RUN).zip(residual.chunks_mut(RUN)) {
            let (len, band) = (residual.len(), rows.band(top, residual.len()));
            let each = band.prepared.iter().zip(&eta[top..]);
            mirrored.iter_mut().zip(each).for_each(|(out, (log_y, eta))| *out = log_y - eta);
            loss += kernels::poisson(
                [&[1.0; RUN], &[0.0; RUN], &mirrored[..len], band.weights],
                residual,
            );
            residual.iter_mut().for_each(|residual| *residual = -*residual);
        }
        loss
    }

    #[inline]
    fn curvature_floor(&self, _y: f64, _prepared: f64, residual: f64) -> Option<Floor> {
        Floor::self_concordant(1.0 + residual)
    }

    fn recession_direction(&self, _y: f64) -> f64 {
        0.0
    }

    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        Poisson.row_gap(1.0, y.ln() - eta, -theta)
    }

    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        [rows.log_mean_exp(|i| rows.prepared[i] - offset[i]); 2]
    }
}
