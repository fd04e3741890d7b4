//! The loss and its gradient at several points, in one pass over tall columns.
//!
//! Memory is the limit there, so each band of rows is read once, for the predictors, the residuals
//! and the correlations of all the points, and no vector of all the rows is ever written.

use std::ops::Range;

use crate::design::{Columns, Compressed};
use crate::engine::working::WorkingSet;
use crate::kernels::{add_lanes, axpy, dot, dot_lanes, vectorized};
use crate::linalg::{max_abs, total};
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

/// The largest norms of a row.
#[derive(Clone, Copy)]
struct RowNorms {
    sum: f64,
    euclidean: f64,
}

/// What is kept of a working set that holds every column.
pub struct Tall {
    norms: RowNorms,
    /// The slots that are read by columns, which are dense, and those that are read by rows.
    by_columns: Vec<usize>,
    by_rows: Vec<usize>,
    /// The stored entries of the latter, and their shifts.
    rows: Compressed,
    shifts: Vec<f64>,
}

/// The products of one part of the rows with the points, and with their residuals.
trait BandProducts {
    /// Adds to each point's predictor on a band.
    fn predict(&mut self, band: Range<usize>, etas: &mut [&mut [f64]]);
    /// Adds a band's share to the correlations.
    fn correlate(&mut self, band: Range<usize>, residuals: &[&[f64]]);
    fn correlation(&self, slot: usize, point: usize) -> f64;
}

struct ByColumns<'p> {
    columns: Columns<'p>,
    values: &'p [f64],
    count: usize,
    sums: Vec<f64>,
}

impl BandProducts for ByColumns<'_> {
    fn predict(&mut self, band: Range<usize>, etas: &mut [&mut [f64]]) {
        self.columns.combine_band(band.start, self.values, etas);
    }

    fn correlate(&mut self, band: Range<usize>, residuals: &[&[f64]]) {
        self.columns.add_cross_band(band.start, residuals, &mut self.sums);
    }

    fn correlation(&self, slot: usize, point: usize) -> f64 {
        self.sums[slot * self.count + point]
    }
}

/// The points lie side by side, in `L` lanes.
struct ByRows<'p, const L: usize> {
    rows: &'p Compressed,
    shifts: &'p [f64],
    values: Aligned,
    /// What the shifts take from every row's predictor, and the sum of each residual.
    lowered: [f64; L],
    totals: [f64; L],
    sums: Aligned,
}

impl<'p, const L: usize> ByRows<'p, L> {
    fn new(rows: &'p Compressed, shifts: &'p [f64], values: &[f64]) -> Self {
        let m = shifts.len();
        let lowered = std::array::from_fn(|k| {
            values.chunks(m).nth(k).map_or(0.0, |point| dot(point, shifts))
        });
        let values =
            Aligned::from_fn(L * m, |at| values.get(at % L * m + at / L).copied().unwrap_or(0.0));
        Self { rows, shifts, values, lowered, totals: [0.0; L], sums: Aligned::zeros(L * m) }
    }
}

impl<const L: usize> BandProducts for ByRows<'_, L> {
    fn predict(&mut self, band: Range<usize>, etas: &mut [&mut [f64]]) {
        let values = self.values.as_chunks::<L>().0;
        vectorized(
            #[inline(always)]
            || {
                for (at, row) in band.enumerate() {
                    let (indices, entries) = self.rows.line(row);
                    let products = dot_lanes(indices, entries, values);
                    for (k, eta) in (0..L).zip(&mut *etas) {
                        eta[at] += products[k] - self.lowered[k];
                    }
                }
            },
        );
    }

    fn correlate(&mut self, band: Range<usize>, residuals: &[&[f64]]) {
        self.totals.iter_mut().zip(residuals).for_each(|(sum, residual)| *sum += total(residual));
        // Lanes beyond the points repeat the last, and are never read.
        let lanes: [&[f64]; L] =
            std::array::from_fn(|k| &residuals[k.min(residuals.len() - 1)][..band.len()]);
        let sums = self.sums.as_chunks_mut::<L>().0;
        vectorized(
            #[inline(always)]
            || {
                for (at, row) in band.enumerate() {
                    let ((indices, entries), mut factors) = (self.rows.line(row), [0.0; L]);
                    for k in 0..L {
                        factors[k] = lanes[k][at];
                    }
                    add_lanes(indices, entries, factors, sums);
                }
            },
        );
    }

    fn correlation(&self, slot: usize, point: usize) -> f64 {
        self.sums[slot * L + point] - self.shifts[slot] * self.totals[point]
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
            RowNorms { sum: max_abs(sums), euclidean: max_abs(squares).sqrt() }
        });
        let shifts: Vec<f64> = columns.iter().map(|column| column.shift()).collect();
        let norms = RowNorms {
            sum: max_abs(parts.iter().map(|part| part.sum))
                + shifts.iter().map(|shift| shift.abs()).sum::<f64>(),
            euclidean: max_abs(parts.iter().map(|part| part.euclidean))
                + dot(&shifts, &shifts).sqrt(),
        };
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
        (self.norms.sum * max_abs(step.iter().copied()))
            .min(self.norms.euclidean * dot(step, step).sqrt())
    }

    /// Evaluates up to [`WIDTH`] points, whose slots' values lie one after another.
    pub fn evaluate(
        &self,
        set: &WorkingSet,
        loss: &dyn RowLoss,
        reference: Reference,
        values: &[f64],
    ) -> Vec<Evaluation> {
        let (problem, columns) = (set.problem(), set.columns());
        let (m, count, response) = (columns.len(), values.len() / columns.len(), &problem.response);
        let [least, most] = BAND_ROWS;
        let height = if !self.by_rows.is_empty() {
            least
        } else {
            (BAND_VALUES / m).clamp(least, most).next_multiple_of(24)
        };
        let empty =
            || Evaluation { loss: 0.0, correlations: memory::zeros(m), mismatch: Mismatch::NONE };
        let of_points = |slots| values.chunks(m).flat_map(|point| picked(point, slots)).collect();
        let [dense_values, row_values]: [Vec<f64>; 2] =
            [&self.by_columns[..], &self.by_rows].map(of_points);
        let dense = picked(&columns, &self.by_columns);
        let evaluate_part = |index: usize| {
            let mut sets: Vec<(&[usize], Box<dyn BandProducts>)> = Vec::new();
            if !dense.is_empty() {
                let (columns, sums) = (Columns(&dense), memory::zeros(dense.len() * count));
                let products = ByColumns { columns, values: &dense_values, count, sums };
                sets.push((&self.by_columns, Box::new(products)));
            }
            if !self.by_rows.is_empty() {
                let (rows, shifts) = (&self.rows, &self.shifts);
                let products: Box<dyn BandProducts> = match 2 * count <= WIDTH {
                    true => Box::new(ByRows::<{ WIDTH / 2 }>::new(rows, shifts, &row_values)),
                    false => Box::new(ByRows::<WIDTH>::new(rows, shifts, &row_values)),
                };
                sets.push((&self.by_rows, products));
            }
            let mut totals: Vec<Evaluation> = (0..count).map(|_| empty()).collect();
            // The padding keeps the points' vectors from sharing the sets of the cache.
            let (rows, stride) = (part(index, problem.n), height + 8);
            let [mut etas, mut residuals] = [(); 2].map(|()| Aligned::zeros(count * stride));
            for top in rows.clone().step_by(height) {
                checkpoint();
                let len = height.min(rows.end - top);
                let mut etas: Vec<&mut [f64]> =
                    etas.chunks_mut(stride).map(|eta| &mut eta[..len]).collect();
                etas.iter_mut().for_each(|eta| response.copy_offset(top, eta));
                sets.iter_mut()
                    .for_each(|(_, products)| products.predict(top..top + len, &mut etas));
                let (band, reference) = (response.rows().band(top, len), reference.band(top, len));
                for ((total, eta), residual) in
                    totals.iter_mut().zip(etas).zip(residuals.chunks_mut(stride))
                {
                    total.loss += loss.evaluate_band(band, eta, &mut residual[..len]);
                    total.mismatch =
                        total.mismatch.join(loss.compare(band, [eta, &residual[..len]], reference));
                }
                let residuals: Vec<&[f64]> =
                    residuals.chunks(stride).map(|residual| &residual[..len]).collect();
                sets.iter_mut()
                    .for_each(|(_, products)| products.correlate(top..top + len, &residuals));
            }
            for (point, total) in totals.iter_mut().enumerate() {
                for (slots, products) in &sets {
                    for (k, &slot) in slots.iter().enumerate() {
                        total.correlations[slot] = products.correlation(k, point);
                    }
                }
            }
            totals
        };
        let mut totals: Vec<Evaluation> = (0..count).map(|_| empty()).collect();
        for part in
            runtime::map(PARTS, count * (Columns(&columns).cost() + problem.n), evaluate_part)
        {
            for (total, part) in totals.iter_mut().zip(part) {
                (total.loss, total.mismatch) =
                    (total.loss + part.loss, total.mismatch.join(part.mismatch));
                axpy(1.0, &part.correlations, &mut total.correlations);
            }
        }
        totals
    }
}
