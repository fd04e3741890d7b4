//! Least squares in a metric that is not diagonal: `(y - eta)' H (y - eta) / 2`, for Cox's Hessian H.
//!
//! The rows' weights are the expected deaths, whose diagonal matrix is at least H.

use std::sync::Arc;

use crate::linalg::{sum_of_three, total};
use crate::loss::{Fitted, Hessian, Loss, Rows, Scaled, Shape};
use crate::runtime::memory::Aligned;

/// Keeps a Gram matrix definite where a column is constant within every risk set.
const METRIC_DAMPING: f64 = 1e-13;

pub struct Quadratic {
    hessian: Arc<dyn Hessian>,
    /// What makes the weights sum to 1.
    scale: f64,
}

impl Quadratic {
    pub fn new(hessian: &Arc<dyn Hessian>) -> Self {
        Self { hessian: Arc::clone(hessian), scale: 1.0 / total(hessian.diagonal()) }
    }

    fn apply(&self, change: &mut [f64]) {
        self.hessian.apply(change);
        change.iter_mut().for_each(|entry| *entry *= self.scale);
    }
}

/// H plus `damping` times the weights.
struct Damped {
    metric: Quadratic,
    damping: f64,
    diagonal: Aligned,
}

impl Hessian for Damped {
    fn apply(&self, change: &mut [f64]) {
        let share = self.damping / (1.0 + self.damping);
        let added = Aligned::from_fn(change.len(), |i| share * self.diagonal[i] * change[i]);
        self.metric.apply(change);
        change.iter_mut().zip(&*added).for_each(|(entry, added)| *entry += added);
    }

    fn apply_to_dual(&self, change: &mut [f64]) {
        self.metric.apply(change);
    }

    fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }
}

impl Shape for Quadratic {
    fn typical_curvature(&self, _size: f64) -> f64 {
        1.0
    }

    fn ignores_constant(&self) -> bool {
        true
    }
}

impl Loss for Quadratic {
    fn outputs(&self) -> usize {
        1
    }

    fn evaluate(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        (0..eta.len()).for_each(|i| residual[i] = rows.y[i] - eta[i]);
        self.apply(residual);
        0.5 * sum_of_three([rows.y, eta, residual], |y, eta, r| (y - eta) * r).max(0.0)
    }

    fn hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian> {
        let mut diagonal = Aligned::zeros(eta.len());
        self.curvatures(rows, eta, damping, &mut diagonal);
        let metric = Self { hessian: Arc::clone(&self.hessian), scale: self.scale };
        Box::new(Damped { metric, damping, diagonal })
    }

    fn curvatures(&self, rows: Rows, _eta: &[f64], damping: f64, out: &mut [f64]) {
        out.iter_mut().zip(rows.weights).for_each(|(out, weight)| *out = (1.0 + damping) * weight);
    }

    fn dual_metric(&self, rows: Rows, fitted: &Fitted, _per_weight: &[f64]) -> Box<dyn Hessian> {
        self.hessian(rows, &fitted.eta, METRIC_DAMPING)
    }

    /// With `theta = residual - H change`, the gap at `s theta` is `d'H d / 2`, where
    /// `d = (1 - s) (y - eta) + s change`.
    fn fenchel_gap(&self, _rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
        let (s, residual) = (dual.scale, &fitted.residual[..]);
        let of_change = match dual.change {
            Some(change) => sum_of_three([change, residual, dual.theta], |change, r, theta| {
                s * change * ((1.0 - s) * r + 0.5 * s * (r - theta))
            }),
            None if dual.theta == residual => 0.0,
            None => f64::INFINITY,
        };
        ((1.0 - s).powi(2) * fitted.loss + of_change).max(0.0)
    }

    fn best_intercepts(&self, _rows: Rows, _offset: &[f64]) -> Vec<f64> {
        vec![0.0]
    }

    fn falls_along(&self, _rows: Rows, _direction: &[f64], _tolerance: f64) -> bool {
        false
    }
}
