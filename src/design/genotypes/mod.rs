//! Genotypes as a PLINK `.bed` file holds them: variant after variant, at two bits a call.
//!
//! The codes 0, 2 and 3 are two copies of the counted allele, one and none. Code 1 is a missing call,
//! which stands for a number that the variant is given, such as its mean.

mod screen;

use std::borrow::Cow;
use std::sync::OnceLock;

use super::{
    Column, Design, FlawedEntry, Kind, Pick, Query, RowWeights, Screen, Sketch, Sums, heaviest_row,
};
use crate::kernels::{axpy, count_codes, dot, prefetch, unpack_calls, weighted_sums};
use crate::runtime::memory::{self, Aligned, CACHE_LINE};
use crate::runtime::{self, checkpoint, for_chunks};

/// Calls in one task: about a tenth of a millisecond of work.
const TASK: usize = 1 << 18;
/// The calls that are unpacked at once. They and their rows' weights stay in the first cache.
const RUN: usize = 1024;
/// The fewest variants in a task, which share the loading of those weights.
const LEAST_VARIANTS: usize = 16;
/// Unpacking a call and using it, in reads.
const CALL_COST: usize = 2;

/// The stored calls, and which of their samples are the rows.
#[derive(Clone, Copy)]
pub struct Calls<'a> {
    pub bytes: &'a [u8],
    pub stored: usize,
    /// None for all, in order. One may repeat.
    pub samples: Option<&'a [usize]>,
}

/// What is known of a variant over the rows.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// Of the calls that are not missing, or 0 if all are.
    pub mean: f64,
    pub missing: f64,
}

pub struct Genotypes<'a> {
    calls: Calls<'a>,
    /// Each variant's value for a missing call, in [0, 2], and how many rows have one.
    fills: &'a [f64],
    missing: &'a [f64],
    codings: OnceLock<screen::Codings>,
}

impl<'a> Calls<'a> {
    fn stride(self) -> usize {
        self.stored.div_ceil(4)
    }

    pub fn shape(self) -> (usize, usize) {
        (self.samples.map_or(self.stored, <[usize]>::len), self.bytes.len() / self.stride())
    }

    fn variant(self, j: usize) -> &'a [u8] {
        &self.bytes[j * self.stride()..][..self.stride()]
    }

    fn code(self, j: usize, row: usize) -> usize {
        let sample = self.samples.map_or(row, |samples| samples[row]);
        usize::from(self.variant(j)[sample / 4] >> (2 * (sample % 4)) & 3)
    }

    fn task_variants(self) -> usize {
        (TASK / self.stored).max(LEAST_VARIANTS)
    }

    fn cost(self) -> usize {
        4 * CALL_COST * self.bytes.len()
    }

    /// One value a stored sample, from one a row.
    fn spread(self, values: &[f64]) -> Cow<'_, [f64]> {
        let Some(samples) = self.samples else { return Cow::Borrowed(values) };
        let mut spread: Vec<f64> = memory::zeros(self.stored);
        samples.iter().zip(values).for_each(|(&sample, value)| spread[sample] += value);
        Cow::Owned(spread)
    }

    pub fn tallies(self) -> Vec<Tally> {
        let (n, p) = self.shape();
        // A sample's number of rows is split into binary digits, each with a mask.
        let uses = self.spread(&memory::collect((0..n).map(|_| 1.0))).into_owned();
        let digits = (uses.iter().copied().fold(1.0, f64::max) as usize).ilog2() + 1;
        let mask = |digit: u32| {
            let mut mask: Vec<u8> = memory::zeros(self.stride());
            for (sample, &uses) in uses.iter().enumerate() {
                mask[sample / 4] |= ((uses as usize >> digit & 1) as u8) << (2 * (sample % 4));
            }
            mask
        };
        let (masks, mut tallies): (Vec<Vec<u8>>, _) =
            ((0..digits).map(mask).collect(), memory::collect((0..p).map(|_| Tally::default())));
        for_chunks(&mut tallies, 4 * self.task_variants(), self.bytes.len(), |first, tallies| {
            for (j, tally) in (first..).zip(tallies) {
                let mut counts = [0; 3];
                for (digit, mask) in masks.iter().enumerate() {
                    let found = count_codes(self.variant(j), mask);
                    (0..3).for_each(|code| counts[code] += found[code] << digit);
                }
                let [missing, one, none] = counts.map(|count| count as f64);
                let called = n as f64 - missing;
                *tally = Tally { mean: (2.0 * (called - none) - one) / called.max(1.0), missing };
            }
        });
        tallies
    }
}

impl<'a> Genotypes<'a> {
    pub fn new(calls: Calls<'a>, fills: &'a [f64], missing: &'a [f64]) -> Self {
        Self { calls, fills, missing, codings: OnceLock::new() }
    }

    /// What each code of a variant stands for, less `center`.
    fn values(&self, j: usize, center: f64) -> [f64; 4] {
        [2.0, self.fills[j], 1.0, 0.0].map(|value| value - center)
    }

    /// Sets `out` to a variant's values from a sample that starts a byte, each less `center`.
    fn unpack(&self, j: usize, top: usize, center: f64, out: &mut [f64]) {
        let bytes = &self.calls.variant(j)[top / 4..];
        prefetch::<{ RUN / 4 / CACHE_LINE }, _>(bytes.get(RUN / 4..).unwrap_or_default());
        unpack_calls(bytes, self.fills[j], center, out);
    }

    /// Calls `visit(k, first sample, values)` on runs of the variants `first + k`, each less its centre.
    fn for_runs(&self, first: usize, centers: &[f64], mut visit: impl FnMut(usize, usize, &[f64])) {
        let mut run = Aligned::zeros(RUN.min(self.calls.stored));
        for (left, centers) in (0..).step_by(LEAST_VARIANTS).zip(centers.chunks(LEAST_VARIANTS)) {
            for top in (0..self.calls.stored).step_by(RUN) {
                let run = &mut run[..RUN.min(self.calls.stored - top)];
                for (k, &center) in (left..).zip(centers) {
                    self.unpack(first + k, top, center, run);
                    visit(k, top, run);
                }
            }
        }
    }

    fn sums(&self, rows: &RowWeights) -> Sums {
        let (pivot, p) = (heaviest_row(rows.weights), self.shape().1);
        let (weights, target) = (self.calls.spread(rows.weights), self.calls.spread(rows.target));
        let mut found: Vec<[f64; 4]> = memory::zeros(p);
        for_chunks(&mut found, self.calls.task_variants(), self.calls.cost(), |first, found| {
            let shift = |j: usize| self.values(j, 0.0)[self.calls.code(j, pivot)];
            let shifts: Vec<f64> = (first..first + found.len()).map(shift).collect();
            self.for_runs(first, &shifts, |k, top, run| {
                let [first, second, third] = weighted_sums(run, &weights[top..], &target[top..]);
                found[k] =
                    [shifts[k], found[k][1] + first, found[k][2] + second, found[k][3] + third];
            });
        });
        let [shift, first, second, target] =
            [0, 1, 2, 3].map(|k| memory::collect(found.iter().map(|sums| sums[k])));
        Sums { shift, first, second, target }
    }
}

impl Design for Genotypes<'_> {
    fn kind(&self) -> Kind {
        Kind::Dense
    }

    fn shape(&self) -> (usize, usize) {
        self.calls.shape()
    }

    fn survey(&self, rows: &[RowWeights], _sketch: bool) -> (Vec<Sums>, Option<Sketch>) {
        (rows.iter().map(|rows| self.sums(rows)).collect(), None)
    }

    fn multiply(&self, center: &[f64], coef: &[f64], out: &mut [f64]) {
        let used: Vec<usize> = (0..coef.len()).filter(|&j| coef[j] != 0.0).collect();
        let mut sums: Vec<f64> = memory::zeros(self.calls.stored);
        for_chunks(&mut sums, 4 * RUN, CALL_COST * used.len() * self.calls.stored, |top, sums| {
            let mut run = Aligned::zeros(sums.len());
            for used in used.chunks(TASK / RUN) {
                checkpoint();
                for &j in used {
                    self.unpack(j, top, center[j], &mut run);
                    axpy(coef[j], &run, sums);
                }
            }
        });
        let sample = |row: usize| self.calls.samples.map_or(row, |samples| samples[row]);
        out.iter_mut().enumerate().for_each(|(row, out)| *out = sums[sample(row)]);
    }

    fn correlate(&self, center: &[f64], v: &[f64], out: &mut [f64]) {
        let v = self.calls.spread(v);
        for_chunks(out, self.calls.task_variants(), self.calls.cost(), |first, out| {
            out.fill(0.0);
            self.for_runs(first, &center[first..first + out.len()], |k, top, run| {
                out[k] += dot(run, &v[top..top + run.len()]);
            });
        });
    }

    fn screen(&self, query: Query, out: Screen) {
        self.bound_products(query, out);
    }

    fn screens_quickly(&self) -> bool {
        true
    }

    fn sketch_bytes(&self) -> usize {
        0
    }

    fn gather(&self, picks: &[Pick]) -> Vec<Column> {
        let n = self.shape().0;
        runtime::map(picks.len(), CALL_COST * n * picks.len(), |k| {
            let Pick { index, center, scale } = picks[k];
            let values = self.values(index, center).map(|value| value * scale);
            if self.calls.samples.is_some() {
                return Column::Dense(Aligned::from_fn(n, |row| {
                    values[self.calls.code(index, row)]
                }));
            }
            let mut column = Aligned::zeros(n);
            self.unpack(index, 0, center, &mut column);
            column.iter_mut().for_each(|value| *value *= scale);
            Column::Dense(column)
        })
    }

    fn find_flaw(&self) -> Option<FlawedEntry> {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::Dense;
    use crate::kernels::{Level, set_level};
    use crate::linalg::Random;

    const P: usize = 37;

    /// Runs a test on random calls, and on the same as plain numbers.
    fn compare(stored: usize, samples: Option<&[usize]>, test: impl Fn(&Genotypes, &Dense<f64>)) {
        let mut random = Random(stored as u64);
        let mut bytes: Vec<u8> =
            (0..P * stored.div_ceil(4)).map(|_| (256.0 * random.uniform()) as u8).collect();
        bytes[..stored.div_ceil(4)].fill(0b0101_0101);
        let calls = Calls { bytes: &bytes, stored, samples };
        let (n, tallies) = (calls.shape().0, calls.tallies());
        let (fills, missing): (Vec<f64>, Vec<f64>) =
            tallies.iter().map(|tally| (tally.mean, tally.missing)).unzip();
        let plain: Vec<f64> = (0..n * P)
            .map(|at| [2.0, fills[at / n], 1.0, 0.0][calls.code(at / n, at % n)])
            .collect();
        for (column, fill) in plain.chunks(n).zip(&fills) {
            assert!((column.iter().sum::<f64>() / n as f64 - fill).abs() < 1e-12);
        }
        test(&Genotypes::new(calls, &fills, &missing), &Dense::new(&plain, n, P, false));
    }

    fn on_every_shape(test: impl Fn(&Genotypes, &Dense<f64>)) {
        for level in Level::available().into_iter().rev() {
            set_level(level);
            [1, 7, 256, 1027, 2301].into_iter().for_each(|stored| compare(stored, None, &test));
            compare(1301, Some(&[1300, 5, 5, 5, 0, 77, 1024, 77]), &test);
        }
    }

    fn noise(len: usize, seed: u64) -> Vec<f64> {
        let mut random = Random(seed);
        (0..len).map(|_| random.uniform() - 0.4).collect()
    }

    fn assert_near(found: &[f64], wanted: &[f64]) {
        assert!(
            found.len() == wanted.len()
                && found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < 1e-9)
        );
    }

    #[test]
    fn exact_answers_match_the_plain_matrix() {
        on_every_shape(|packed, plain| {
            let (n, center, coef) = (plain.shape().0, noise(P, 1), noise(P, 2));
            let (weights, target) = (vec![1.0 / n as f64; n], noise(n, 3));
            let [found, wanted] = [packed as &dyn Design, plain].map(|design| {
                let (mut rows, mut products) = (vec![0.0; n], vec![0.0; P]);
                design.multiply(&center, &coef, &mut rows);
                design.correlate(&center, &target, &mut products);
                let sums = design
                    .survey(&[RowWeights { weights: &weights, target: &target }], false)
                    .0
                    .remove(0);
                let column = design.gather(&[Pick { index: 3, center: 0.5, scale: 2.0 }]).remove(0);
                [
                    rows,
                    products,
                    sums.shift,
                    sums.first,
                    sums.second,
                    sums.target,
                    column.values().to_vec(),
                ]
                .concat()
            });
            assert_near(&found, &wanted);
        });
    }

    #[test]
    fn a_screen_is_a_close_bound() {
        on_every_shape(|packed, plain| {
            let (n, center) = (plain.shape().0, noise(P, 1));
            let vectors: Vec<Vec<f64>> = (0..12).map(|k| noise(n, 5 + k)).collect();
            let vectors: Vec<&[f64]> = vectors.iter().map(|vector| &vector[..]).collect();
            for (solutions, one_sided, joint) in
                [(12, false, false), (12, true, false), (4, false, true), (4, true, false)]
            {
                let query = Query {
                    center: &center,
                    vectors: &vectors,
                    levels: &[2.0; 12][..solutions],
                    one_sided,
                    joint,
                };
                let [found, exact] = [packed as &dyn Design, plain].map(|design| {
                    let (mut worst, mut last) = (vec![0.0; P], vec![0.0; P]);
                    design.screen(query, Screen { worst: &mut worst, last: &mut last });
                    [worst, last]
                });
                let slack = 2e-3 * n as f64;
                for j in 0..P {
                    assert!(exact[0][j] <= found[0][j] && found[0][j] < exact[0][j] + slack);
                    assert!((exact[1][j] - found[1][j]).abs() < slack);
                }
            }
        });
    }
}
