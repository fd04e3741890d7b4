//! The Cox model's negative log partial likelihood, less its infimum. y is 1 for a death.
//!
//! - [`sets`] sorts the times, once for all folds, and [`terms`] adds a fold's weights.
//! - [`cells`] sums over risk sets in linear time, in the numbers of [`number`].
//! - [`hazards`] has the value, the residual, the Hessian and the baseline hazard.
//! - [`gap`] has the dual, and [`concordance`] the score.

mod cells;
mod concordance;
mod gap;
mod hazards;
mod number;
mod sets;
mod terms;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use concordance::Pairs;
pub use sets::{RiskSets, Table, Ties};

use super::{Fitted, Hessian, Loss, Rows, Scaled, Shape};
use terms::Terms;

/// Keeps a Gram matrix definite where a column is constant within every risk set.
const METRIC_DAMPING: f64 = 1e-13;

#[derive(Clone)]
pub struct Cox(pub Arc<RiskSets>);

impl Cox {
    /// The loss, without its residual.
    pub fn value(&self, rows: Rows, eta: &[f64]) -> f64 {
        hazards::at(&self.0, rows, eta).loss()
    }

    /// Sets `out` to the logarithm of the cumulative hazard at each time, for a predictor of 0.
    pub fn log_hazard(&self, rows: Rows, eta: &[f64], out: &mut [f64]) {
        hazards::at(&self.0, rows, eta).log_cumulative(out);
    }

    /// The Schoenfeld residuals of a column, times the rows' weights. A censored row has 0.
    pub fn schoenfeld(&self, rows: Rows, eta: &[f64], column: &[f64]) -> Vec<f64> {
        hazards::at(&self.0, rows, eta).schoenfeld(column)
    }
}

impl Shape for Cox {
    fn typical_curvature(&self, size: f64) -> f64 {
        size
    }

    fn ignores_constant(&self) -> bool {
        true
    }

    fn has_conjugate(&self) -> bool {
        !self.0.cells.has_late_entry()
    }

    fn prepare(&self, _y: &[f64], weights: &[f64]) -> Vec<f64> {
        Terms::pack(&self.0, weights)
    }
}

impl Loss for Cox {
    fn outputs(&self) -> usize {
        1
    }

    fn evaluate(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let mut hazards = hazards::at(&self.0, rows, eta);
        hazards.residuals(residual);
        hazards.loss()
    }

    fn hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian> {
        hazards::at(&self.0, rows, eta).hessian(damping)
    }

    fn curvatures(&self, rows: Rows, eta: &[f64], damping: f64, out: &mut [f64]) {
        out.copy_from_slice(self.hessian(rows, eta, damping).diagonal());
    }

    fn dual_metric(&self, rows: Rows, fitted: &Fitted, _per_weight: &[f64]) -> Box<dyn Hessian> {
        self.hessian(rows, &fitted.eta, METRIC_DAMPING)
    }

    fn fenchel_gap(&self, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
        gap::fenchel_gap(&self.0, rows, fitted, dual)
    }

    fn best_intercepts(&self, _rows: Rows, _offset: &[f64]) -> Vec<f64> {
        vec![0.0]
    }

    /// Every death rises at least as much as any row of its risk set, and some death more than one.
    fn falls_along(&self, rows: Rows, direction: &[f64], tolerance: f64) -> bool {
        let none = [f64::INFINITY, f64::NEG_INFINITY];
        let widen = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let ranges =
            direction.iter().zip(rows.weights).map(|(&m, &w)| if w > 0.0 { [m, m] } else { none });
        let mut cells = self.0.cells.push_down(ranges, none, widen);
        let mut falls = false;
        for &[survivors, deaths] in
            self.0.cells.leaves(&mut cells).iter().filter(|leaf| leaf[1] != none)
        {
            let [lowest, highest] = widen(survivors, deaths);
            if highest - deaths[0] > tolerance {
                return false;
            }
            falls |= deaths[0] - lowest > tolerance;
        }
        falls
    }

    fn by_risk_sets(&self) -> Option<&Cox> {
        Some(self)
    }
}
