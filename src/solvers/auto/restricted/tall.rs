//! The loss and its gradient at several points, in one pass over tall columns.
//!
//! Memory is the limit there, so each band of rows is read once, for the predictors, the residuals
//! and the correlations of all the points, and no vector of all the rows is ever written.

use super::super::working::WorkingSet;
use crate::design::Columns;
use crate::kernels::axpy;
use crate::linalg::max_abs;
use crate::loss::{Mismatch, Reference, RowLoss};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint};

/// The values of X in one band, so that it stays in the second cache, and the range of its rows.
const BAND_VALUES: usize = 24_000;
const BAND_ROWS: [usize; 2] = [256, 1024];
/// A sparse column must be searched for each band, which takes as long as this many rows do.
const ROWS_A_SEARCH: usize = 16;
/// The parts that threads share the rows in. A fixed count makes the sums the same on any machine.
const PARTS: usize = 8;

/// What a pass found at one point.
pub struct Evaluation {
    pub loss: f64,
    pub correlations: Vec<f64>,
    pub mismatch: Mismatch,
}

/// The largest norms of a row of the held columns.
#[derive(Clone, Copy)]
pub struct RowNorms {
    sum: f64,
    euclidean: f64,
}

impl RowNorms {
    pub fn of(set: &WorkingSet) -> Self {
        let (columns, n) = (set.columns(), set.problem().n);
        let height = n.div_ceil(PARTS);
        let parts = runtime::map(PARTS, 2 * Columns(&columns).cost(), |part| {
            let rows = n.min(part * height)..n.min((part + 1) * height);
            let [mut sums, mut squares]: [Vec<f64>; 2] =
                [(); 2].map(|()| memory::zeros(rows.len()));
            for column in &columns {
                column.for_stored_in(rows.clone(), |i, x| {
                    (sums[i], squares[i]) = (sums[i] + x.abs(), squares[i] + x * x)
                });
            }
            Self { sum: max_abs(sums), euclidean: max_abs(squares).sqrt() }
        });
        let shifts = || columns.iter().map(|column| column.shift().abs());
        Self {
            sum: max_abs(parts.iter().map(|part| part.sum)) + shifts().sum::<f64>(),
            euclidean: max_abs(parts.iter().map(|part| part.euclidean))
                + shifts().map(|shift| shift * shift).sum::<f64>().sqrt(),
        }
    }

    /// The most that this step of the coefficients can move any row's predictor.
    pub fn reach(self, step: &[f64]) -> f64 {
        let length = step.iter().map(|step| step * step).sum::<f64>().sqrt();
        (self.sum * max_abs(step.iter().copied())).min(self.euclidean * length)
    }
}

/// Evaluates `count` points, whose slots' values lie one after another.
pub fn evaluate(
    set: &WorkingSet,
    loss: &dyn RowLoss,
    reference: Reference,
    values: &[f64],
    count: usize,
) -> Vec<Evaluation> {
    let (problem, columns) = (set.problem(), set.columns());
    let (n, m, response) = (problem.n, columns.len(), &problem.response);
    let [least, most] = BAND_ROWS;
    let part_height = n.div_ceil(PARTS).next_multiple_of(8);
    let height = match Columns(&columns).is_dense() {
        true => (BAND_VALUES / m).clamp(least, most).next_multiple_of(24),
        false => (ROWS_A_SEARCH * m).max(most / 2).min(part_height),
    };

    let empty =
        || Evaluation { loss: 0.0, correlations: memory::zeros(m), mismatch: Mismatch::NONE };
    let part = |index: usize| {
        let rows = n.min(index * part_height)..n.min((index + 1) * part_height);
        let mut totals: Vec<Evaluation> = (0..count).map(|_| empty()).collect();
        let [mut etas, mut residuals] = [(); 2].map(|()| Aligned::zeros(count * height));
        let mut products: Vec<f64> = memory::zeros(m * count);
        for top in rows.clone().step_by(height) {
            checkpoint();
            let len = height.min(rows.end - top);
            let mut etas: Vec<&mut [f64]> =
                etas.chunks_mut(height).map(|eta| &mut eta[..len]).collect();
            etas.iter_mut().for_each(|eta| response.copy_offset(top, eta));
            Columns(&columns).combine_band(top, values, &mut etas);
            let (band, reference) = (response.rows().band(top, len), reference.band(top, len));
            for ((total, eta), residual) in
                totals.iter_mut().zip(etas).zip(residuals.chunks_mut(height))
            {
                total.loss += loss.evaluate_band(band, eta, &mut residual[..len]);
                total.mismatch =
                    total.mismatch.join(loss.mismatch(band, &residual[..len], reference));
            }
            let residuals: Vec<&[f64]> =
                residuals.chunks(height).map(|residual| &residual[..len]).collect();
            Columns(&columns).add_cross_band(top, &residuals, &mut products);
        }
        for (k, total) in totals.iter_mut().enumerate() {
            total
                .correlations
                .iter_mut()
                .zip(products[k..].iter().step_by(count))
                .for_each(|(out, product)| *out = *product);
        }
        totals
    };
    let mut totals: Vec<Evaluation> = (0..count).map(|_| empty()).collect();
    for part in runtime::map(PARTS, count * (Columns(&columns).cost() + n), part) {
        for (total, part) in totals.iter_mut().zip(part) {
            (total.loss, total.mismatch) =
                (total.loss + part.loss, total.mismatch.join(part.mismatch));
            axpy(1.0, &part.correlations, &mut total.correlations);
        }
    }
    totals
}
