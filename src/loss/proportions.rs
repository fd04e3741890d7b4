//! The logistic loss for `y` anywhere in [0, 1], less the entropy of `y`. A row is a success of
//! weight `y` and a failure of weight `1 - y`.

use super::binomial::entropy;
use super::{DOMAIN_ROUNDING, Floor, Logistic, Row, RowLoss, Rows, Shape};
use crate::kernels::{self, dot};
use crate::runtime::memory;

/// The rows that go through the kernel at once.
const RUN: usize = 256;

pub struct Proportions;

impl Shape for Proportions {
    fn typical_curvature(&self, size: f64) -> f64 {
        Logistic.typical_curvature(size)
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn is_self_concordant(&self) -> bool {
        true
    }

    fn curvature_bound(&self) -> Option<f64> {
        Logistic.curvature_bound()
    }

    fn prepare(&self, y: &[f64], _weights: &[f64]) -> Vec<f64> {
        memory::collect(y.iter().map(|&y| entropy(y)))
    }
}

impl RowLoss for Proportions {
    fn at(&self, y: f64, eta: f64) -> Row {
        let (success, failure) = (Logistic.at(1.0, eta), Logistic.at(0.0, eta));
        Row {
            value: (y * success.value + (1.0 - y) * failure.value - entropy(y)).max(0.0),
            residual: y * success.residual + (1.0 - y) * failure.residual,
        }
    }

    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        y * Logistic.curvature(1.0, eta, damping)
            + (1.0 - y) * Logistic.curvature(0.0, eta, damping)
    }

    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let ([mut shares, mut failing], mut total) = ([[0.0; RUN]; 2], 0.0);
        for (top, residual) in (0..).step_by(RUN).zip(residual.chunks_mut(RUN)) {
            let len = residual.len();
            let (Rows { y, weights, prepared }, eta) = (rows.band(top, len), &eta[top..top + len]);
            let (shares, failing) = (&mut shares[..len], &mut failing[..len]);
            (0..len).for_each(|i| shares[i] = weights[i] * y[i]);
            let mut loss = kernels::logistic(&[1.0; RUN][..len], eta, shares, residual);
            (0..len).for_each(|i| shares[i] = weights[i] * (1.0 - y[i]));
            loss += kernels::logistic(&[0.0; RUN][..len], eta, shares, failing);
            (0..len).for_each(|i| residual[i] += failing[i]);
            // A perfect fit leaves rounding error of either sign. A NaN must stay one.
            let loss = loss - dot(weights, prepared);
            total += if loss < 0.0 { 0.0 } else { loss };
        }
        total
    }

    #[inline]
    fn curvature_floor(&self, y: f64, _prepared: f64, residual: f64) -> Option<Floor> {
        Floor::self_concordant((y - residual) * ((1.0 - y) + residual))
    }

    fn recession_direction(&self, y: f64) -> f64 {
        if y == 0.0 || y == 1.0 { Logistic.recession_direction(y) } else { 0.0 }
    }

    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        if y == 0.0 || y == 1.0 {
            return Logistic.row_gap(y, eta, theta);
        }
        let share = y - theta;
        match (-DOMAIN_ROUNDING..=1.0 + DOMAIN_ROUNDING).contains(&share) {
            true => self.at(share.clamp(0.0, 1.0), eta).value,
            false => f64::INFINITY,
        }
    }

    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        Logistic.intercept_bracket(rows, offset)
    }
}
