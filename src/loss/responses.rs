//! The squared loss, summed over several responses. y has them one after another.

use super::{Diagonal, Fitted, Hessian, Loss, RowLoss, Rows, Scaled, Shape, Squared};
use crate::runtime::memory::Aligned;

pub struct Responses {
    pub count: usize,
}

/// The rows of each response.
fn each(rows: Rows<'_>) -> impl Iterator<Item = Rows<'_>> {
    rows.y.chunks(rows.weights.len()).map(move |y| Rows { y, ..rows })
}

impl Shape for Responses {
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

    fn is_quadratic(&self) -> bool {
        true
    }
}

impl Loss for Responses {
    fn outputs(&self) -> usize {
        self.count
    }

    fn evaluate(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let n = rows.weights.len();
        let parts = each(rows).zip(eta.chunks(n).zip(residual.chunks_mut(n)));
        parts.map(|(rows, (eta, residual))| Squared.evaluate_band(rows, eta, residual)).sum()
    }

    fn hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian> {
        let mut entries = Aligned::zeros(eta.len());
        self.curvatures(rows, eta, damping, &mut entries);
        Box::new(Diagonal(entries))
    }

    fn curvatures(&self, rows: Rows, _eta: &[f64], _damping: f64, out: &mut [f64]) {
        out.chunks_mut(rows.weights.len()).for_each(|out| out.copy_from_slice(rows.weights));
    }

    fn dual_metric(&self, rows: Rows, fitted: &Fitted, _per_weight: &[f64]) -> Box<dyn Hessian> {
        self.hessian(rows, &fitted.eta, 0.0)
    }

    fn fenchel_gap(&self, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
        let (n, Scaled { theta, scale, per_weight, .. }) = (rows.weights.len(), dual);
        let square = |(residual, theta)| {
            crate::linalg::sum_of_three([residual, theta, per_weight], |r, theta, per_weight| {
                (r - scale * theta) * per_weight * (r - scale * theta)
            })
        };
        0.5 * fitted.residual.chunks(n).zip(theta.chunks(n)).map(square).sum::<f64>()
    }

    fn best_intercepts(&self, rows: Rows, offset: &[f64]) -> Vec<f64> {
        let parts = each(rows).zip(offset.chunks(rows.weights.len()));
        parts.flat_map(|(rows, offset)| Squared.best_intercepts(rows, offset)).collect()
    }

    fn falls_along(&self, _rows: Rows, _direction: &[f64], _tolerance: f64) -> bool {
        false
    }
}
