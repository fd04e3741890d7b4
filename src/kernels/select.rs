//! Passes over one number a column that pick out a few columns.

use super::simd::{MAX_LANES, Simd};

/// Scores are kept as `f32`, and must stay finite when two are blended.
const LARGEST_SCORE: f64 = 1e30;
/// Scores that are compared before any is visited: one for each bit of a mask.
const MASK_BITS: usize = u32::BITS as usize;

/// Calls `visit` with the position of each set bit.
#[inline(always)]
fn for_bits(mut bits: u32, mut visit: impl FnMut(usize)) {
    while bits != 0 {
        visit(bits.trailing_zeros() as usize);
        bits &= bits - 1;
    }
}

/// What a screen found of some columns, and how their thresholds compare.
pub struct ScreenedColumns<'a> {
    pub worst: &'a [f64],
    pub last: &'a [f64],
    /// Turns a product into a score. It is 0 for a column that cannot violate.
    pub to_score: &'a [f64],
    /// One over each column's norm.
    pub inverse: &'a [f64],
    /// How far a unit column's product may be from what was screened.
    pub shift: f64,
}

kernel! {
    /// Sets `scores` to the last scores, and adds to `unclear` each position whose worst may be over 1.
    pub fn digest[][](simd: S, bounds: &ScreenedColumns, scores: &mut [f32], unclear: &mut Vec<u32>) {
        let ScreenedColumns { worst, last, to_score, inverse, shift } = *bounds;
        for ((score, last), to_score) in scores.iter_mut().zip(last).zip(to_score) {
            *score = (last * to_score).clamp(-LARGEST_SCORE, LARGEST_SCORE) as f32;
        }
        // `worst + shift / inverse <= 1 / to_score` clears a column, and needs no division.
        let whole = scores.len() - scores.len() % S::LANES;
        for i in (0..whole).step_by(S::LANES) {
            let inverse = simd.read(&inverse[i..]);
            let reach = simd.mul_add(simd.read(&worst[i..]), inverse, simd.splat(shift));
            let over = simd.exceeds(simd.mul(reach, simd.read(&to_score[i..])), inverse);
            for_bits(over, |k| unclear.extend((to_score[i + k] != 0.0).then_some((i + k) as u32)));
        }
        let clear = |i: usize| (worst[i] * inverse[i] + shift) * to_score[i] <= inverse[i];
        unclear.extend((whole..scores.len()).filter(|&i| to_score[i] != 0.0 && !clear(i)).map(|i| i as u32));
    }
}

/// Scores that are a weighted sum of two sets. Their length is a multiple of [`MAX_LANES`].
#[derive(Clone, Copy)]
pub struct Blend<'a> {
    pub sets: [&'a [f32]; 2],
    pub weights: [f64; 2],
    /// Take the sum itself and not its size.
    pub one_sided: bool,
}

impl Blend<'_> {
    #[inline(always)]
    fn read<S: Simd>(&self, simd: S, i: usize) -> S::V {
        let first = simd.mul(simd.read(&self.sets[0][i..]), simd.splat(self.weights[0]));
        let sum = simd.mul_add(simd.read(&self.sets[1][i..]), simd.splat(self.weights[1]), first);
        simd.max(sum, simd.mul(sum, simd.splat(if self.one_sided { 1.0 } else { -1.0 })))
    }

    pub fn get(&self, i: usize) -> f64 {
        let sum: f64 = (0..2).map(|k| f64::from(self.sets[k][i]) * self.weights[k]).sum();
        if self.one_sided { sum } else { sum.abs() }
    }
}

kernel! {
    /// Counts the scores over 1. The scores are dealt into sets of `depth`, and `peaks` gets the
    /// greatest of each set.
    pub fn survey_scores[][](simd: S, blend: &Blend, depth: usize, peaks: &mut [[f64; MAX_LANES]]) -> usize {
        let (len, mut count) = (blend.sets[0].len(), 0);
        for (first, peaks) in (0..len).step_by(depth * MAX_LANES).zip(peaks) {
            for lane in (0..MAX_LANES).step_by(S::LANES) {
                let mut peak = simd.splat(0.0);
                for i in (first + lane..len.min(first + depth * MAX_LANES)).step_by(MAX_LANES) {
                    let score = blend.read(simd, i);
                    count += simd.exceeds(score, simd.splat(1.0)).count_ones() as usize;
                    peak = simd.max(score, peak);
                }
                simd.write(&mut peaks[lane..], peak);
            }
        }
        count
    }
}

kernel! {
    /// Calls `visit` with the position of each score over `cutoff`.
    pub fn scores_over[F: FnMut(usize)][F](simd: S, blend: &Blend, cutoff: f64, visit: F) {
        let mut visit = visit;
        for first in (0..blend.sets[0].len()).step_by(MASK_BITS) {
            let mut bits = 0;
            for lane in (0..MASK_BITS.min(blend.sets[0].len() - first)).step_by(S::LANES) {
                bits |= simd.exceeds(blend.read(simd, first + lane), simd.splat(cutoff)) << lane;
            }
            for_bits(bits, |k| visit(first + k));
        }
    }
}
