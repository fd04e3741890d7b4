//! Genotypes as a PLINK `.bed` file holds them: variant after variant, at two bits a call.
//!
//! The codes 0, 2 and 3 are two copies of the counted allele, one and none. Code 1 is a missing call,
//! which stands for a number that the variant is given, such as its mean.

mod calls;
mod screen;

use std::sync::OnceLock;

pub use self::calls::Calls;
use self::calls::{CALL_COST, LEAST_VARIANTS, TASK};
use super::{
    Column, Design, FlawedEntry, Kind, Pick, Query, RowWeights, Screen, Sketch, Sums, heaviest_row,
};
use crate::kernels::{axpy, dot, prefetch, unpack_calls, weighted_sums};
use crate::runtime::memory::{self, Aligned, CACHE_LINE};
use crate::runtime::{self, checkpoint, for_chunks};

/// The calls that are unpacked at once. They and their rows' weights stay in the first cache.
const RUN: usize = 1024;

pub struct Genotypes<'a> {
    calls: Calls<'a>,
    /// Each variant's value for a missing call, in [0, 2], and how many rows have one.
    fills: &'a [f64],
    missing: &'a [f64],
    codings: OnceLock<screen::Codings>,
}

impl<'a> Genotypes<'a> {
    pub fn new(calls: Calls<'a>, fills: &'a [f64], missing: &'a [f64]) -> Self {
        Self { calls, fills, missing, codings: OnceLock::new() }
    }

    /// What each code of a variant stands for, less `center`.
    fn values(&self, j: usize, center: f64) -> [f64; 4] {
        [2.0, self.fills[j], 1.0, 0.0].map(|value| value - center)
    }

    /// Sets `out` to a variant's values from a slot that starts a byte, each less `center`.
    fn unpack(&self, j: usize, top: usize, center: f64, out: &mut [f64]) {
        let bytes = &*self.calls.read(j, top..top + out.len());
        prefetch::<{ RUN / 4 / CACHE_LINE }, _>(bytes.get(RUN / 4..).unwrap_or_default());
        unpack_calls(bytes, self.fills[j], center, out);
    }

    /// Calls `visit(k, first slot, values)` on runs of the variants `first + k`, each less its centre.
    fn for_runs(&self, first: usize, centers: &[f64], mut visit: impl FnMut(usize, usize, &[f64])) {
        let mut run = Aligned::zeros(RUN.min(self.calls.n_slots()));
        for (left, centers) in (0..).step_by(LEAST_VARIANTS).zip(centers.chunks(LEAST_VARIANTS)) {
            for top in (0..self.calls.n_slots()).step_by(RUN) {
                let run = &mut run[..RUN.min(self.calls.n_slots() - top)];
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
        let mut sums: Vec<f64> = memory::zeros(self.calls.n_slots());
        for_chunks(
            &mut sums,
            4 * RUN,
            CALL_COST * used.len() * self.calls.n_slots(),
            |top, sums| {
                let mut run = Aligned::zeros(sums.len());
                for used in used.chunks(TASK / RUN) {
                    checkpoint();
                    for &j in used {
                        self.unpack(j, top, center[j], &mut run);
                        axpy(coef[j], &run, sums);
                    }
                }
            },
        );
        let slots = self.calls.slots_of_rows();
        for (row, out) in out.iter_mut().enumerate() {
            *out = sums[slots.map_or(row, |slots| slots[row])];
        }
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
    fn compare(
        stored: usize,
        samples: Option<&[usize]>,
        is_picked: bool,
        test: impl Fn(&Genotypes, &Dense<f64>),
    ) {
        let mut random = Random(stored as u64);
        let picks: Vec<usize> = (0..P).map(|j| j * j % (2 * P)).collect();
        let (variants, n_stored) = if is_picked { (Some(&picks[..]), 2 * P) } else { (None, P) };
        let mut bytes: Vec<u8> =
            (0..n_stored * stored.div_ceil(4)).map(|_| (256.0 * random.uniform()) as u8).collect();
        bytes[..stored.div_ceil(4)].fill(0b0101_0101);
        let calls = Calls { bytes: &bytes, stored, samples, variants };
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
            [1, 7, 256, 1027, 2301]
                .into_iter()
                .for_each(|stored| compare(stored, None, false, &test));
            compare(1027, None, true, &test);
            // The first two are gathered, and the last is not.
            compare(1301, Some(&[1300, 5, 5, 5, 0, 77, 1024, 77]), false, &test);
            let many: Vec<usize> = (0..1101).map(|row| row * row % 1301).collect();
            compare(15_000, Some(&many), true, &test);
            compare(1301, Some(&many), true, &test);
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
