//! The first pass over a dense matrix: column statistics and the 8-bit sketch, in one read.

use std::marker::PhantomData;
use std::mem::MaybeUninit;

use bytemuck::Zeroable;

use super::panel::{Ahead, GROUP, Lanes, RowSink, Rows, Source, TILE_ROWS, Window, read_rows};
use super::simd::{Element, Simd};

/// The steps in a window's range. It is even so that genotypes, 0, 1 and 2, fall on the grid.
const STEPS: f64 = 254.0;
/// Adding this rounds a number of either sign to an integer, and leaves that in the low bits.
pub(super) const ROUNDER: f64 = (3u64 << 51) as f64;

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
    shifted: &'a mut Rows<S>,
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
        // Encoding asks for the rest, so that memory is never idle.
        for _ in 0..(3 * N * S::LANES * size_of::<T>()).div_ceil(512) {
            self.ahead.step(simd, 2);
        }
    }
}

/// Writes the codes of shifted rows, and returns the sum of their squared errors.
/// A code is `round(d / step) - lowest`.
#[inline(always)]
fn encode<S: Simd>(
    simd: S,
    rows: &[S::V],
    [step, per_step, lowest]: [S::V; 3],
    codes: &mut [MaybeUninit<Code>],
    lane: usize,
    ahead: &mut Ahead,
) -> S::V {
    assert!(lane + S::LANES <= GROUP && 4 * codes.len() == rows.len());
    let rounder = simd.splat(ROUNDER);
    let blank = simd.mul_add(lowest, simd.splat(-f64::from(0x0101_0101)), rounder);
    let (back, mut errors) = (simd.sub(simd.splat(0.0), step), [simd.splat(0.0); 2]);
    for (quad, code) in rows.as_chunks::<4>().0.iter().zip(codes) {
        simd.prefetch(code.as_ptr().wrapping_add(128).cast());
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
    shifted: &mut Rows<S>,
    [shift, low, high]: [S::V; 3],
    (n, top): (usize, usize),
    (sketch, group, lane): (&mut SketchParts, usize, usize),
    ahead: &mut Ahead,
) {
    let (count, zero) = (shifted.get().len(), simd.splat(0.0));
    for i in count..count.next_multiple_of(4) {
        shifted.take(simd, i, &[low]);
    }
    // The floors keep every value within 2^20 steps of 0, and a constant column's step over 0.
    let least = simd.mul(simd.max(low, simd.sub(zero, low)), simd.splat(1e-6));
    let step = simd.mul_add(simd.sub(high, low), simd.splat(1.0 / STEPS), simd.splat(1e-200));
    let step = simd.max(step, least);
    let (per_step, rounder) = (simd.div(simd.splat(1.0), step), simd.splat(ROUNDER));
    let lowest = simd.sub(simd.mul_add(low, per_step, rounder), rounder);
    let codes = &mut sketch.codes[group * n.div_ceil(4) + top / 4..][..count.div_ceil(4)];
    let squares = encode(simd, shifted.get(), [step, per_step, lowest], codes, lane, ahead);
    let low = simd.mul_add(lowest, step, shift);
    let grid = &mut sketch.grids[group * n.div_ceil(TILE_ROWS) + top / TILE_ROWS];
    simd.write(&mut grid.low[lane..], low);
    simd.write(&mut grid.step[lane..], step);

    // Shifting and `low` are rounded too, by `b` a value, and `(a + b)^2 <= 1.01 a^2 + 101 b^2`.
    let size = simd.add(simd.max(low, simd.sub(zero, low)), simd.mul(step, simd.splat(2e6)));
    let rounding = simd.mul(size, simd.splat(21.0 * f64::EPSILON));
    let rounding = simd.mul(simd.mul(rounding, rounding), simd.splat(count as f64));
    let errors = &mut sketch.errors[group][lane..][..S::LANES];
    accumulate(simd, errors, [simd.mul(squares, simd.splat(1.01)), rounding]);
    if top + count == n {
        errors.iter_mut().for_each(|error| *error = error.sqrt());
    }
}

kernel! {
    /// Adds the window to `sums`, which holds one entry for each of `rows` for each group in turn,
    /// and writes all of the window's codes to `sketch`, from the group given. Its rows start on a
    /// multiple of [`TILE_ROWS`].
    pub fn survey_window[T: Element][T](
        simd: S,
        source: &Source<T>,
        window: &Window,
        next: &Window,
        rows: &[RowWeights],
        sums: &mut [GroupSums],
        sketch: Option<(&mut SketchParts, usize)>,
    ) {
        let (mut sketch, mut panel) = (sketch, Rows::new());
        // Columns are prefetched as they are read, which leaves the most room for loads in flight.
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
            if let Some((sketch, first)) = &mut sketch {
                let range = [shift, simd.min(low[0], low[1]), simd.max(high[0], high[1])];
                let rows = (source.shape().0, window.rows.start);
                add_to_sketch(simd, &mut panel, range, rows, (sketch, *first + group, lane), &mut ahead);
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
