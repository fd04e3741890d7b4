//! `(y - eta)^2 / 2`.

use super::{Floor, Row, RowLoss, Rows, Shape};
use crate::design::heaviest_row;
use crate::linalg::sum_of_three;

pub struct Squared;

impl Shape for Squared {
    fn typical_curvature(&self, _size: f64) -> f64 {
        1.0
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn is_self_concordant(&self) -> bool {
        true
    }

    fn curvature_bound(&self) -> Option<f64> {
        Some(1.0)
    }

    fn is_shift_invariant(&self) -> bool {
        true
    }

    fn is_quadratic(&self) -> bool {
        true
    }
}

impl RowLoss for Squared {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> Row {
        Row { value: 0.5 * (y - eta).powi(2), residual: y - eta }
    }

    fn curvature(&self, _: f64, _: f64, _: f64) -> f64 {
        1.0
    }

    #[inline]
    fn curvature_floor(&self, _y: f64, _prepared: f64, _residual: f64) -> Option<Floor> {
        Floor::self_concordant(1.0)
    }

    fn recession_direction(&self, _y: f64) -> f64 {
        0.0
    }

    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        0.5 * (y - eta - theta).powi(2)
    }

    fn intercept_bracket(&self, Rows { y, weights, .. }: Rows, offset: &[f64]) -> [f64; 2] {
        // The mean is taken about one of the values, so that the mean of a constant is exact.
        let pivot = heaviest_row(weights);
        let pivot = y[pivot] - offset[pivot];
        [pivot + sum_of_three([y, offset, weights], |y, offset, w| w * (y - offset - pivot)); 2]
    }

    fn evaluate_band(
        &self,
        Rows { y, weights, .. }: Rows,
        eta: &[f64],
        residual: &mut [f64],
    ) -> f64 {
        let rows = y.iter().zip(eta).zip(weights);
        residual.iter_mut().zip(rows).for_each(|(out, ((y, eta), w))| *out = w * (y - eta));
        0.5 * sum_of_three([y, eta, residual], |y, eta, residual| (y - eta) * residual)
    }
}
