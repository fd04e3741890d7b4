//! The loss and its gradient at several points, in one pass over tall columns.
//!
//! Memory is the limit there, so each band of rows is read once, for the predictors, the residuals
//! and the correlations of all the points, and no vector of all the rows is ever written.

use std::array::from_fn;
use std::ops::Range;

use crate::design::{Columns, Compressed};
use crate::engine::working::WorkingSet;
use crate::kernels::{axpy, dot, vectorized};
use crate::linalg::{l1_norm, max_abs, total};
use crate::loss::{Mismatch, Reference, RowLoss};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint};

/// The points in one pass: the lanes of the kernels.
pub const WIDTH: usize = 8;
/// The values of X in one band, so that it stays in the second cache, and the range of its rows.
const BAND_VALUES: usize = 24_000;
const BAND_ROWS: [usize; 2] = [256, 1024];
/// The parts that threads share the rows in. A fixed count makes the sums the same on any machine.
const PARTS: usize = 8;
/// Beside sparse columns, this many dense ones are read where they lie. Fewer join the copy by rows.
const LEAST_DENSE_APART: usize = 8;

/// What a pass found at one point.
pub struct Evaluation {
    pub loss: f64,
    pub correlations: Vec<f64>,
    pub mismatch: Mismatch,
}

impl Evaluation {
    fn add(&mut self, loss: f64, mismatch: Mismatch) {
        (self.loss, self.mismatch) = (self.loss + loss, self.mismatch.join(mismatch));
    }
}

/// What is kept of a working set that holds every column.
pub struct Tall {
    /// The largest L1 and Euclidean norms of a row.
    norms: [f64; 2],
    /// The slots that are read by columns, which are dense, and those that are read by rows.
    by_columns: Vec<usize>,
    by_rows: Vec<usize>,
    /// The stored entries of the latter, and their shifts.
    rows: Compressed,
    shifts: Vec<f64>,
}

/// The products of one part of the rows with `L` points that lie side by side, and with their residuals.
struct ByRows<'p, const L: usize> {
    tall: &'p Tall,
    values: Aligned,
    /// What the shifts take from every row's predictor, and the sum of each residual.
    lowered: [f64; L],
    totals: [f64; L],
    sums: Aligned,
}

impl<'p, const L: usize> ByRows<'p, L> {
    fn new(tall: &'p Tall, points: &[Vec<f64>]) -> Self {
        let lowered = from_fn(|k| points.get(k).map_or(0.0, |point| dot(point, &tall.shifts)));
        let value = |at: usize| points.get(at % L).map_or(0.0, |point| point[at / L]);
        let values = Aligned::from_fn(L * tall.shifts.len(), value);
        Self { tall, lowered, totals: [0.0; L], sums: Aligned::zeros(values.len()), values }
    }

    /// Adds to each point's predictor on a band.
    fn predict(&mut self, band: Range<usize>, etas: &mut [&mut [f64]]) {
        let values = self.values.as_chunks::<L>().0;
        vectorized(
            #[inline(always)]
            || {
                for (at, row) in band.enumerate() {
                    let products = self.tall.rows.dot(row, values);
                    for (k, eta) in (0..L).zip(&mut *etas) {
                        eta[at] += products[k] - self.lowered[k];
                    }
                }
            },
        );
    }

    /// Adds a band's share to the correlations.
    fn correlate(&mut self, band: Range<usize>, residuals: &[&[f64]]) {
        self.totals.iter_mut().zip(residuals).for_each(|(sum, residual)| *sum += total(residual));
        // Lanes beyond the points repeat the last, and are never read.
        let lanes: [&[f64]; L] = from_fn(|k| &residuals[k.min(residuals.len() - 1)][..band.len()]);
        let sums = self.sums.as_chunks_mut::<L>().0;
        vectorized(
            #[inline(always)]
            || {
                for (at, row) in band.enumerate() {
                    self.tall.rows.add(row, from_fn(|k| lanes[k][at]), sums);
                }
            },
        );
    }
}

/// The rows of one part.
fn part(index: usize, n: usize) -> Range<usize> {
    let height = n.div_ceil(PARTS).next_multiple_of(8);
    n.min(index * height)..n.min((index + 1) * height)
}

fn picked<T: Copy>(items: &[T], slots: &[usize]) -> Vec<T> {
    slots.iter().map(|&slot| items[slot]).collect()
}

impl Tall {
    pub fn new(set: &WorkingSet) -> Self {
        let (columns, n) = (set.columns(), set.problem().n);
        let parts = runtime::map(PARTS, 2 * Columns(&columns).cost(), |index| {
            let [mut sums, mut squares]: [Vec<f64>; 2] =
                [(); 2].map(|()| memory::zeros(part(index, n).len()));
            for column in &columns {
                column.for_stored_in(part(index, n), |i, x| {
                    (sums[i], squares[i]) = (sums[i] + x.abs(), squares[i] + x * x)
                });
            }
            [max_abs(sums), max_abs(squares).sqrt()]
        });
        let shifts: Vec<f64> = columns.iter().map(|column| column.shift()).collect();
        let of_shifts = [l1_norm(&shifts), dot(&shifts, &shifts).sqrt()];
        let norms = from_fn(|k| max_abs(parts.iter().map(|part| part[k])) + of_shifts[k]);
        let (mut by_columns, mut by_rows): (Vec<usize>, Vec<usize>) =
            (0..columns.len()).partition(|&slot| Columns(&columns[slot..=slot]).is_dense());
        if !by_rows.is_empty() && by_columns.len() < LEAST_DENSE_APART {
            (by_columns, by_rows) = (Vec::new(), (0..columns.len()).collect());
        }
        let rows = match by_rows.is_empty() {
            true => Compressed::default(),
            false => Compressed::by_rows(&picked(&columns, &by_rows), n),
        };
        Self { norms, rows, shifts: picked(&shifts, &by_rows), by_columns, by_rows }
    }

    /// The most that this step of the coefficients can move any row's predictor.
    pub fn largest_move(&self, step: &[f64]) -> f64 {
        (self.norms[0] * max_abs(step.iter().copied())).min(self.norms[1] * dot(step, step).sqrt())
    }

    /// Evaluates up to [`WIDTH`] points, whose slots' values lie one after another.
    pub fn evaluate(
        &self,
        set: &WorkingSet,
        loss: &dyn RowLoss,
        reference: Reference,
        values: &[f64],
    ) -> Vec<Evaluation> {
        let (columns, n) = (set.columns(), set.problem().n);
        let points: Vec<&[f64]> = values.chunks(columns.len()).collect();
        let is_few = 2 * points.len() <= WIDTH;
        let evaluate = if is_few { Self::on_rows::<{ WIDTH / 2 }> } else { Self::on_rows::<WIDTH> };
        let cost = points.len() * (Columns(&columns).cost() + n);
        let evaluate = |index| evaluate(self, set, part(index, n), &points, (loss, reference));
        let mut parts = runtime::map(PARTS, cost, evaluate).into_iter();
        let mut totals = parts.next().unwrap_or_default();
        for part in parts {
            for (total, part) in totals.iter_mut().zip(part) {
                total.add(part.loss, part.mismatch);
                axpy(1.0, &part.correlations, &mut total.correlations);
            }
        }
        totals
    }

    /// The share of some of the rows.
    fn on_rows<const L: usize>(
        &self,
        set: &WorkingSet,
        rows: Range<usize>,
        points: &[&[f64]],
        (loss, reference): (&dyn RowLoss, Reference),
    ) -> Vec<Evaluation> {
        let (response, count, [least, most]) = (&set.problem().response, points.len(), BAND_ROWS);
        let (dense, has_rows) = (set.columns_of(&self.by_columns), !self.by_rows.is_empty());
        let height = (BAND_VALUES / set.len()).clamp(least, most).next_multiple_of(24);
        let height = if has_rows { least } else { height };
        let of_points = |slots| Vec::from_iter(points.iter().map(|point| picked(point, slots)));
        let mut by_rows = ByRows::<L>::new(self, &of_points(&self.by_rows));
        let values = of_points(&self.by_columns).concat();
        let mut sums = memory::zeros(values.len());
        let empty = |_| Evaluation {
            loss: 0.0,
            correlations: memory::zeros(set.len()),
            mismatch: Mismatch::NONE,
        };
        let mut totals: Vec<Evaluation> = (0..count).map(empty).collect();
        // The padding keeps the points' vectors from sharing the sets of the cache.
        let stride = height + 8;
        let [mut etas, mut residuals] = [(); 2].map(|()| Aligned::zeros(count * stride));
        for top in rows.clone().step_by(height) {
            checkpoint();
            let len = height.min(rows.end - top);
            let mut etas = Vec::from_iter(etas.chunks_mut(stride).map(|eta| &mut eta[..len]));
            etas.iter_mut().for_each(|eta| response.copy_offset(top, eta));
            Columns(&dense).combine_band(top, &values, &mut etas);
            by_rows.predict(top..top + len * usize::from(has_rows), &mut etas);
            let (band, reference) = (response.rows().band(top, len), reference.band(top, len));
            for (k, residual) in residuals.chunks_mut(stride).enumerate() {
                let found = loss.evaluate_band(band, etas[k], &mut residual[..len]);
                totals[k].add(found, loss.compare(band, [etas[k], &residual[..len]], reference));
            }
            let residuals = Vec::from_iter(residuals.chunks(stride).map(|rows| &rows[..len]));
            if !dense.is_empty() {
                Columns(&dense).add_cross_band(top, &residuals, &mut sums);
            }
            if has_rows {
                by_rows.correlate(top..top + len, &residuals);
            }
        }
        for (k, Evaluation { correlations, .. }) in totals.iter_mut().enumerate() {
            for (a, &slot) in self.by_columns.iter().enumerate() {
                correlations[slot] = sums[a * count + k];
            }
            for (a, &slot) in self.by_rows.iter().enumerate() {
                correlations[slot] = by_rows.sums[a * L + k] - self.shifts[a] * by_rows.totals[k];
            }
        }
        totals
    }
}
