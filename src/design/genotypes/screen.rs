//! Bounds on every variant's products with some vectors, in integers.
//!
//! The scan sees `z = 2 - x` on a grid of the variant's own. That is exact but for the missing
//! calls, so with `v^` a vector rounded to 16 bits,
//!
//! ```text
//! |z'v - z^'v^| <= (the fill's error) sqrt(missing calls) ||v|| + 2 sum |v - v^|
//! ```

use super::Genotypes;
use crate::design::{Query, Screen};
use crate::kernels::{BLOCK_CALLS, SCAN_BLOCKS, SCAN_VECTORS, Spread, Variants, scan_calls};
use crate::linalg::{max_abs, total};
use crate::runtime::{self, for_chunks, memory};

/// The most steps of a grid in one allele, so that two alleles fit a byte.
const MOST_STEPS: u32 = 127;
/// The variants that share each loading of the vectors into the first cache.
const TASK_VARIANTS: usize = 128;
/// Stands for the largest entry of a zero vector, so that one over its unit is finite.
const LEAST_SIZE: f64 = 1e-280;

/// For each variant: its table for the scan, one step of its grid, and the distance from its calls.
pub struct Codings {
    tables: Vec<u32>,
    steps: Vec<[f64; 2]>,
}

impl Codings {
    fn new(fills: &[f64], missing: &[f64]) -> Self {
        let mut found: Vec<(u32, [f64; 2])> = memory::collect(fills.iter().map(|_| (0, [0.0; 2])));
        for_chunks(&mut found, 1024, 4 * MOST_STEPS as usize * fills.len(), |first, found| {
            for (j, out) in (first..).zip(found) {
                // Any coarser grid is part of one of these.
                let grids = (MOST_STEPS / 2 + 1..=MOST_STEPS).map(|steps| {
                    let exact = (2.0 - fills[j]) * f64::from(steps);
                    let nearest = (exact + 0.5) as u32;
                    ((exact - f64::from(nearest)).abs(), steps, nearest)
                });
                let best =
                    grids.fold(
                        (f64::INFINITY, 0, 0),
                        |best, grid| if grid.0 < best.0 { grid } else { best },
                    );
                let (error, steps, fill) = best;
                let step = 1.0 / f64::from(steps);
                *out = (
                    fill << 8 | steps << 16 | (2 * steps) << 24,
                    [step, error * step * missing[j].sqrt()],
                );
            }
        });
        let (tables, steps) = found.into_iter().unzip();
        Self { tables, steps }
    }
}

/// What turns a vector's integer products back, and bounds their error.
#[derive(Clone, Copy)]
struct Rounding {
    unit: f64,
    total: f64,
    norm: f64,
    error: f64,
}

impl Genotypes<'_> {
    fn round(&self, vectors: &[&[f64]]) -> (Spread, Vec<Rounding>) {
        let mut spread = Spread::new(vectors.len(), self.calls.n_slots());
        let round = |(k, rows): (usize, &&[f64])| {
            let values = self.calls.spread(rows);
            let unit = max_abs(values.iter().copied()).max(LEAST_SIZE) / f64::from(i16::MAX);
            let mut error = 0.0;
            for (call, value) in values.iter().enumerate() {
                let whole = (value / unit + 0.5f64.copysign(*value)) as i16;
                spread.set(k, call, whole);
                error += (value - f64::from(whole) * unit).abs();
            }
            // In units, so that it neither overflows nor underflows.
            let norm = unit * rows.iter().map(|value| (value / unit).powi(2)).sum::<f64>().sqrt();
            let float_error =
                (rows.len() as f64 + 100.0) * f64::EPSILON * (rows.len() as f64).sqrt() * norm;
            Rounding { unit, total: total(rows), norm, error: 2.0 * (error + 2.0 * float_error) }
        };
        let roundings = vectors.iter().enumerate().map(round).collect();
        (spread, roundings)
    }

    pub(super) fn bound_products(&self, query: Query, mut out: Screen) {
        let codings = match self.codings.get() {
            Some(codings) => codings,
            // Folds may race to make them. Waiting for one would not hear Ctrl-C.
            None => {
                let made = Codings::new(self.fills, self.missing);
                self.codings.get_or_init(|| made)
            }
        };
        let (calls, count) = (self.calls, query.vectors.len());
        let sets: Vec<_> =
            query.vectors.chunks(count.div_ceil(count.div_ceil(SCAN_VECTORS))).collect();
        let rounded =
            runtime::map(sets.len(), 8 * count * calls.n_slots(), |k| self.round(sets[k]));
        let mut tasks: Vec<Screen> = out.split(TASK_VARIANTS).collect();
        for_chunks(&mut tasks, 1, calls.n_bytes() * count, |task, out| {
            let (Screen { worst, last }, first) = (&mut out[0], task * TASK_VARIANTS);
            let read: Vec<_> =
                (first..first + worst.len()).map(|j| calls.read(j, 0..calls.n_slots())).collect();
            let bytes: Vec<&[u8]> = read.iter().map(|bytes| &**bytes).collect();
            let variants = Variants { bytes: &bytes, tables: &codings.tables[first..] };
            let scan = |(spread, _): &(Spread, _)| {
                let mut sums = vec![[0.0; SCAN_VECTORS]; worst.len()];
                for block in (0..calls.n_slots().div_ceil(BLOCK_CALLS)).step_by(SCAN_BLOCKS) {
                    scan_calls(&variants, block, spread, &mut sums);
                }
                sums
            };
            let (found, mut products): (Vec<_>, _) =
                (rounded.iter().map(scan).collect(), Vec::new());
            for (k, (worst, last)) in worst.iter_mut().zip(last.iter_mut()).enumerate() {
                let ([step, distance], top) =
                    (codings.steps[first + k], 2.0 - query.center[first + k]);
                products.clear();
                for (sums, (_, roundings)) in found.iter().zip(&rounded) {
                    for (sum, vector) in sums[k].iter().zip(roundings) {
                        let product = top * vector.total - sum * step * vector.unit;
                        let error = distance * vector.norm + vector.error;
                        products.push(
                            product + if query.one_sided { error } else { error.copysign(product) },
                        );
                    }
                }
                query.reduce_any(&products, worst, last);
            }
        });
    }
}
