//! The first pass over a dense matrix: column statistics and the 8-bit sketch, in one read.

use std::marker::PhantomData;
use std::mem::MaybeUninit;

use bytemuck::Zeroable;

use super::panel::{
    Ahead, GROUP, Lanes, RowSink, Source, TILE_ROWS, Transposed, Window, read_rows,
};
use super::simd::{Element, Simd};
use crate::runtime::memory::CACHE_LINE;

/// The steps in a window's range. It is even so that genotypes, 0, 1 and 2, fall on the grid.
const STEPS: f64 = 254.0;
/// Adding this rounds a number of either sign to an integer, and leaves that in the low bits.
pub(super) const ROUNDER: f64 = (3u64 << 51) as f64;
/// The least step as a share of the lowest value's size. It keeps every value within 2^20 steps of
/// 0, so that four codes are packed into one float exactly.
const LEAST_RELATIVE_STEP: f64 = 1e-6;
/// Added to every step, so that a constant column's is over 0.
const LEAST_STEP: f64 = 1e-200;
/// By [`LEAST_RELATIVE_STEP`], no shifted value is as many steps as this from 0.
const MOST_STEPS_FROM_ZERO: f64 = 2e6;
/// A code's error `a` and the float error `b` add up as `(a + b)^2 <= 1.01 a^2 + 101 b^2`. This is
/// the factor of `a^2`.
const CODE_ERROR_FACTOR: f64 = 1.01;
/// `sqrt(101) b` as a share of a value's size, for two roundings: of its shift and of `low`.
const FLOAT_ERROR: f64 = 21.0 * f64::EPSILON;
/// Codes are loaded 8 kB ahead, so that writing them never waits for memory.
const PREFETCH_CODES: usize = 128;

/// The codes of 4 rows of a group: a word a column, a byte a row.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Code(pub [u32; GROUP]);

/// In one window's rows, a group's values are near `low + step * code`.
#[derive(Clone, Copy, Zeroable)]
pub struct Grid {
    pub low: Lanes,
    pub step: Lanes,
}

/// The part of a sketch that holds some whole groups, one group after another.
pub struct SketchParts<'a> {
    /// `n.div_ceil(4)` a group.
    pub codes: &'a mut [MaybeUninit<Code>],
    /// `n.div_ceil(TILE_ROWS)` a group.
    pub grids: &'a mut [Grid],
    /// A bound on the distance between each column and its sketch: squared, until the last window.
    pub errors: &'a mut [Lanes],
}

/// Where the sketch of a window goes.
pub struct SketchTarget<'s, 'a> {
    pub parts: &'s mut SketchParts<'a>,
    /// The window's first group among those of `parts`.
    pub first_group: usize,
}

/// The weights of one set of statistics, and a vector to correlate the columns with.
#[derive(Clone, Copy)]
pub struct RowWeights<'a> {
    pub weights: &'a [f64],
    pub target: &'a [f64],
}

/// Sums over rows of `weight * d`, `weight * d^2` and `target * d`, with `d = x - shift`.
#[derive(Clone, Copy, Zeroable)]
pub struct GroupSums {
    pub shift: Lanes,
    pub first: Lanes,
    pub second: Lanes,
    pub target: Lanes,
}

#[inline(always)]
fn accumulate<S: Simd>(simd: S, to: &mut [f64], sums: [S::V; 2]) {
    let total = simd.add(simd.read(to), simd.add(sums[0], sums[1]));
    simd.write(to, total);
}

/// Sums over the rows of a window, in two chains.
struct Summing<'a, S: Simd> {
    rows: RowWeights<'a>,
    shift: S::V,
    first: [S::V; 2],
    second: [S::V; 2],
    target: [S::V; 2],
}

impl<'a, S: Simd> Summing<'a, S> {
    #[inline(always)]
    fn new(simd: S, rows: &RowWeights<'a>, window: &Window, shift: &[f64]) -> Self {
        let RowWeights { weights, target } = rows;
        let rows = RowWeights {
            weights: &weights[window.rows.clone()],
            target: &target[window.rows.clone()],
        };
        let [first, second, target] = [[simd.splat(0.0); 2]; 3];
        Self { rows, shift: simd.read(shift), first, second, target }
    }

    /// Returns the rows less the shift.
    #[inline(always)]
    fn add<const N: usize>(&mut self, simd: S, top: usize, rows: &[S::V; N]) -> [S::V; N] {
        let (weights, target) = (&self.rows.weights[top..top + N], &self.rows.target[top..top + N]);
        let mut shifted = *rows;
        for i in 0..N {
            let (d, k) = (simd.sub(rows[i], self.shift), i % 2);
            let weighted = simd.mul(d, simd.splat(weights[i]));
            self.first[k] = simd.add(self.first[k], weighted);
            self.second[k] = simd.mul_add(weighted, d, self.second[k]);
            self.target[k] = simd.mul_add(d, simd.splat(target[i]), self.target[k]);
            shifted[i] = d;
        }
        shifted
    }

    #[inline(always)]
    fn store(&self, simd: S, out: &mut GroupSums, lane: usize) {
        accumulate(simd, &mut out.first[lane..], self.first);
        accumulate(simd, &mut out.second[lane..], self.second);
        accumulate(simd, &mut out.target[lane..], self.target);
    }
}

/// The one read of the matrix itself. It keeps the shifted rows and their range.
struct Reading<'a, S: Simd, T> {
    sums: Summing<'a, S>,
    shifted: &'a mut Transposed<S>,
    low: [S::V; 2],
    high: [S::V; 2],
    ahead: Ahead,
    element: PhantomData<T>,
}

impl<S: Simd, T> RowSink<S> for Reading<'_, S, T> {
    #[inline(always)]
    fn take<const N: usize>(&mut self, simd: S, first: usize, rows: &[S::V; N]) {
        let shifted = self.sums.add(simd, first, rows);
        for i in 0..N {
            self.low[i % 2] = simd.min(self.low[i % 2], shifted[i]);
            self.high[i % 2] = simd.max(self.high[i % 2], shifted[i]);
        }
        self.shifted.take(simd, first, &shifted);
        // Prefetches three quarters as many bytes as were read, two lines a step. `encode` does
        // the last quarter, so that memory is busy during both.
        for _ in 0..(3 * N * S::LANES * size_of::<T>()).div_ceil(4 * 2 * CACHE_LINE) {
            self.ahead.step(simd, 2);
        }
    }
}

/// The code of a shifted value `d` is `round(d / step) - lowest`.
struct Coding<V> {
    step: V,
    per_step: V,
    lowest: V,
}

/// What was subtracted from a window's rows, and the range of what was left.
struct Extent<V> {
    shift: V,
    low: V,
    high: V,
}

/// Where `S::LANES` columns of a window belong in the sketch of a matrix with `n` rows.
struct Position {
    n: usize,
    top: usize,
    group: usize,
    lane: usize,
}

/// Writes the codes of shifted rows, and returns the sum of their squared errors.
#[inline(always)]
fn encode<S: Simd>(
    simd: S,
    rows: &[S::V],
    Coding { step, per_step, lowest }: Coding<S::V>,
    codes: &mut [MaybeUninit<Code>],
    lane: usize,
    ahead: &mut Ahead,
) -> S::V {
    assert!(lane + S::LANES <= GROUP && 4 * codes.len() == rows.len());
    let rounder = simd.splat(ROUNDER);
    // A word is summed as a float, a byte a row. It starts with `lowest` taken from each byte.
    let blank = simd.mul_add(lowest, simd.splat(-f64::from(0x0101_0101)), rounder);
    let (back, mut errors) = (simd.sub(simd.splat(0.0), step), [simd.splat(0.0); 2]);
    for (quad, code) in rows.as_chunks::<4>().0.iter().zip(codes) {
        simd.prefetch(code.as_ptr().wrapping_add(PREFETCH_CODES).cast());
        ahead.step(simd, S::LANES / 4);
        let mut word = blank;
        for k in 0..4 {
            let steps = simd.sub(simd.mul_add(quad[k], per_step, rounder), rounder);
            let error = simd.mul_add(steps, back, quad[k]);
            errors[k % 2] = simd.mul_add(error, error, errors[k % 2]);
            word = simd.mul_add(steps, simd.splat(f64::from(1 << (8 * k))), word);
        }
        // SAFETY: a code has `GROUP` words, and `lane + S::LANES <= GROUP`.
        unsafe { simd.store_low_words(code.as_mut_ptr().cast::<u32>().add(lane), word) };
    }
    simd.add(errors[0], errors[1])
}

/// Sketches one window of `S::LANES` columns, from its shifted rows and their range.
#[inline(always)]
fn add_to_sketch<S: Simd>(
    simd: S,
    shifted: &mut Transposed<S>,
    Extent { shift, low, high }: Extent<S::V>,
    sketch: &mut SketchParts,
    Position { n, top, group, lane }: Position,
    ahead: &mut Ahead,
) {
    let (count, zero) = (shifted.get().len(), simd.splat(0.0));
    for i in count..count.next_multiple_of(4) {
        shifted.take(simd, i, &[low]);
    }
    let least = simd.mul(simd.max(low, simd.sub(zero, low)), simd.splat(LEAST_RELATIVE_STEP));
    let step = simd.mul_add(simd.sub(high, low), simd.splat(1.0 / STEPS), simd.splat(LEAST_STEP));
    let step = simd.max(step, least);
    let (per_step, rounder) = (simd.div(simd.splat(1.0), step), simd.splat(ROUNDER));
    let lowest = simd.sub(simd.mul_add(low, per_step, rounder), rounder);
    let codes = &mut sketch.codes[group * n.div_ceil(4) + top / 4..][..count.div_ceil(4)];
    let squares =
        encode(simd, shifted.get(), Coding { step, per_step, lowest }, codes, lane, ahead);
    let low = simd.mul_add(lowest, step, shift);
    let grid = &mut sketch.grids[group * n.div_ceil(TILE_ROWS) + top / TILE_ROWS];
    simd.write(&mut grid.low[lane..], low);
    simd.write(&mut grid.step[lane..], step);

    let size = simd
        .add(simd.max(low, simd.sub(zero, low)), simd.mul(step, simd.splat(MOST_STEPS_FROM_ZERO)));
    let rounding = simd.mul(size, simd.splat(FLOAT_ERROR));
    let rounding = simd.mul(simd.mul(rounding, rounding), simd.splat(count as f64));
    let errors = &mut sketch.errors[group][lane..][..S::LANES];
    accumulate(simd, errors, [simd.mul(squares, simd.splat(CODE_ERROR_FACTOR)), rounding]);
    if top + count == n {
        errors.iter_mut().for_each(|error| *error = error.sqrt());
    }
}

kernel! {
    /// Adds the window to `sums`, which holds one entry for each of `rows` for each group in turn,
    /// and writes all of the window's codes to `sketch`. Its rows start on a multiple of
    /// [`TILE_ROWS`].
    pub fn survey_window[T: Element][T](
        simd: S,
        source: &Source<T>,
        window: &Window,
        next: &Window,
        rows: &[RowWeights],
        sums: &mut [GroupSums],
        sketch: Option<SketchTarget>,
    ) {
        let (mut sketch, mut panel) = (sketch, Transposed::new());
        // `read_rows` prefetches a column-major matrix itself, and more loads would only queue.
        let mut ahead = Ahead::new(source, &if source.is_row_major() { next.clone() } else { Window::default() });
        for offset in (0..window.columns.len().next_multiple_of(GROUP)).step_by(S::LANES) {
            let (group, lane, column) = (offset / GROUP, offset % GROUP, window.columns.start + offset);
            let sums = &mut sums[group * rows.len()..][..rows.len()];
            let mut reading = Reading::<S, T> {
                sums: Summing::new(simd, &rows[0], window, &sums[0].shift[lane..]),
                shifted: &mut panel,
                low: [simd.splat(f64::INFINITY); 2],
                high: [simd.splat(f64::NEG_INFINITY); 2],
                ahead,
                element: PhantomData,
            };
            read_rows(simd, source, window, column, &mut reading);
            reading.sums.store(simd, &mut sums[0], lane);
            let Reading { low, high, sums: Summing { shift, .. }, .. } = reading;
            ahead = reading.ahead;
            if let Some(SketchTarget { parts, first_group }) = &mut sketch {
                let extent = Extent { shift, low: simd.min(low[0], low[1]), high: simd.max(high[0], high[1]) };
                let (n, _) = source.shape();
                let position = Position { n, top: window.rows.start, group: *first_group + group, lane };
                add_to_sketch(simd, &mut panel, extent, parts, position, &mut ahead);
            }
            if rows.len() > 1 {
                read_rows(simd, source, window, column, &mut panel);
            }
            for (rows, sums) in rows.iter().zip(sums).skip(1) {
                let mut summing = Summing::new(simd, rows, window, &sums.shift[lane..]);
                let (eights, rest) = panel.get().as_chunks::<8>();
                for (k, eight) in eights.iter().enumerate() {
                    summing.add(simd, 8 * k, eight);
                }
                for (k, &row) in rest.iter().enumerate() {
                    summing.add(simd, 8 * eights.len() + k, &[row]);
                }
                summing.store(simd, sums, lane);
            }
        }
    }
}
