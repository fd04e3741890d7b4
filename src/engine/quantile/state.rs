//! A quantile fit on all the rows and the whole working set.

use super::band::Table;
use super::program::{self, rounding};
use crate::certificate::Certificate;
use crate::design::Columns;
use crate::engine::working::{WorkingSet, positions_where};
use crate::linalg;
use crate::loss::Fitted;
use crate::problem::Layout;
use crate::runtime::memory::{self, Aligned};

/// A sum over so many rows has about the rounding error that a short one is allowed.
const ROWS_A_ROUNDING: f64 = 1e4;

/// Coefficients, and a predictor that is at or near theirs.
#[derive(Clone)]
pub struct Guess {
    pub values: Vec<f64>,
    pub eta: Aligned,
}

#[derive(Clone, Default)]
pub struct State {
    pub values: Vec<f64>,
    pub eta: Aligned,
    pub dual: Vec<f64>,
    /// `X' dual`, for each held column.
    pub correlations: Vec<f64>,
    pub loss: f64,
    /// The rows' share of the duality gap.
    pub slack: f64,
}

impl State {
    pub fn new(
        set: &WorkingSet,
        table: &Table,
        values: Vec<f64>,
        eta: Aligned,
        dual: Vec<f64>,
    ) -> Self {
        let (mut correlations, mut loss, mut slack) = (memory::zeros(values.len()), 0.0, 0.0);
        set.correlate(0, &dual, &mut correlations);
        for ((row, eta), &dual) in table.rows.iter().zip(&*eta).zip(&dual) {
            loss += row.slack(row.y - eta, 0.0);
            slack += row.slack(row.y - eta, dual);
        }
        Self { values, eta, dual, correlations, loss, slack }
    }

    /// With the loss's own subgradient. Rows that lie on the fit share what the intercept needs.
    pub fn at(set: &WorkingSet, table: &Table, values: Vec<f64>) -> Self {
        let (eta, tie) = (predict(set, &values), rounding(table.unit, &values));
        let side = |(row, eta): (&program::Row, &f64)| match row.y - eta {
            residual if residual > tie => row.high,
            residual if residual < -tie => row.low,
            _ => 0.0,
        };
        let mut dual = memory::collect(table.rows.iter().zip(&*eta).map(side));
        if set.problem().model.fit_intercept {
            let tied = positions_where(dual.len(), |i| dual[i] == 0.0);
            let weight: f64 = tied.iter().map(|&i| table.rows[i].width()).sum();
            let level = -linalg::total(&dual) / weight.max(f64::MIN_POSITIVE);
            for (i, row) in tied.into_iter().map(|i| (i, table.rows[i])) {
                dual[i] = (level * row.width()).clamp(row.low, row.high);
            }
        }
        Self::new(set, table, values, eta, dual)
    }

    pub fn as_guess(&self) -> Guess {
        Guess { values: self.values.clone(), eta: self.eta.clone() }
    }

    pub fn objective(&self, penalty: &Layout) -> f64 {
        self.loss + penalty.value(&self.values)
    }

    /// The certificate, and the fit with the dual in the place of its residual, for the screen.
    pub fn certify(
        &self,
        set: &WorkingSet,
        penalty: &Layout,
        alpha: f64,
        tol: f64,
    ) -> (Certificate, Fitted) {
        let residual = Aligned::zeros(self.dual.len());
        let mut fitted = Fitted { eta: self.eta.clone(), residual, loss: 0.0 };
        set.problem().response.evaluate(&mut fitted);
        let blocks = penalty.blocks(set.coordinates(), &self.values, &self.correlations, true);
        let certificate = set.certifier().certify_pair(
            alpha,
            tol,
            blocks.iter(),
            &fitted,
            &self.dual,
            self.slack,
        );
        fitted.residual.copy_from_slice(&self.dual);
        (certificate, fitted)
    }

    /// See [`program::error`]. Up to 1, it is rounding error.
    pub fn error(&self, penalty: &Layout, unit: f64) -> f64 {
        program::error(penalty, &self.values, &self.correlations, self.slack, unit)
            / (1.0 + self.dual.len() as f64 / ROWS_A_ROUNDING)
    }
}

pub fn predict(set: &WorkingSet, values: &[f64]) -> Aligned {
    let mut eta = Aligned::zeros(set.problem().n);
    Columns(&set.columns()).combine(values, &mut [&mut eta]);
    eta
}
