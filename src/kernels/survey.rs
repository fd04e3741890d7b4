//! The first pass over a dense matrix: column statistics and the 8-bit sketch, in one read.

use std::mem::MaybeUninit;

use bytemuck::Zeroable;

use super::panel::{Ahead, GROUP, Lanes, Source, TILE_ROWS, Window, lines_in_quad, load_panel};
use super::simd::{Element, Simd};

/// The largest code. It is even so that genotypes, 0, 1 and 2, fall on the grid.
pub(super) const TOP_CODE: f64 = 254.0;
/// Adding 2^52 rounds a number to an integer, and leaves that in the low bits.
const ROUNDER: f64 = (1u64 << 52) as f64;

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

/// What bounds a group's error in a scan.
#[derive(Clone, Copy)]
pub struct Spread {
    /// The sum of squared differences between the column and its sketch.
    pub error: Lanes,
    pub min: Lanes,
    pub max: Lanes,
}

impl Default for Spread {
    fn default() -> Self {
        Self { error: [0.0; GROUP], min: [f64::INFINITY; GROUP], max: [f64::NEG_INFINITY; GROUP] }
    }
}

/// The part of a sketch that holds some whole groups, one group after another.
pub struct SketchParts<'a> {
    /// `n.div_ceil(4)` a group.
    pub codes: &'a mut [MaybeUninit<Code>],
    /// `n.div_ceil(TILE_ROWS)` a group.
    pub grids: &'a mut [Grid],
    pub spreads: &'a mut [Spread],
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

/// Prefetches `PACE` halves of what it reads.
#[inline(always)]
fn add_sums<S: Simd, T, const PACE: usize>(
    simd: S,
    panel: &[S::V],
    rows: RowWeights,
    lane: usize,
    out: &mut GroupSums,
    ahead: &mut Ahead,
) {
    let shift = simd.read(&out.shift[lane..]);
    let [mut first, mut second, mut target] = [[simd.splat(0.0); 2]; 3];
    macro_rules! add_row {
        ($x:expr, $weight:expr, $target:expr, $k:expr) => {{
            let d = simd.sub($x, shift);
            let weighted = simd.mul(d, simd.splat($weight));
            first[$k] = simd.add(first[$k], weighted);
            second[$k] = simd.mul_add(weighted, d, second[$k]);
            target[$k] = simd.mul_add(d, simd.splat($target), target[$k]);
        }};
    }
    let (eights, rest) = panel.as_chunks::<8>();
    for ((x, weights), targets) in
        eights.iter().zip(rows.weights.as_chunks::<8>().0).zip(rows.target.as_chunks::<8>().0)
    {
        for i in 0..8 {
            add_row!(x[i], weights[i], targets[i], i % 2);
        }
        ahead.step(simd, PACE * lines_in_quad::<S, T>());
    }
    for i in panel.len() - rest.len()..panel.len() {
        add_row!(panel[i], rows.weights[i], rows.target[i], 0);
    }
    accumulate(simd, &mut out.first[lane..], first);
    accumulate(simd, &mut out.second[lane..], second);
    accumulate(simd, &mut out.target[lane..], target);
}

/// The least and the greatest value in each column.
#[inline(always)]
fn extremes<S: Simd>(simd: S, quads: &[[S::V; 4]], ahead: &mut Ahead) -> (S::V, S::V) {
    let (mut low, mut high) = (quads[0], quads[0]);
    for quad in &quads[1..] {
        ahead.step(simd, 1);
        for k in 0..4 {
            (low[k], high[k]) = (simd.min(low[k], quad[k]), simd.max(high[k], quad[k]));
        }
    }
    (
        simd.min(simd.min(low[0], low[1]), simd.min(low[2], low[3])),
        simd.max(simd.max(high[0], high[1]), simd.max(high[2], high[3])),
    )
}

kernel! {
    /// Adds the window to `sums`, which holds one entry for each of `rows` for each group in turn,
    /// and writes all of the window's codes to `sketch`, from the group given. Its rows start on a multiple of [`TILE_ROWS`].
    pub fn survey_window[T: Element][T](
        simd: S,
        source: &Source<T>,
        window: &Window,
        next: &Window,
        rows: &[RowWeights],
        sums: &mut [GroupSums],
        sketch: Option<(&mut SketchParts, usize)>,
    ) {
        let mut sketch = sketch;
        let mut ahead = Ahead::new(source, next);
        let mut panel = [simd.splat(0.0); TILE_ROWS];
        let (n, start, count) = (source.shape().0, window.rows.start, window.rows.len());
        let pace = lines_in_quad::<S, T>().div_ceil(2);
        for offset in (0..window.columns.len().next_multiple_of(GROUP)).step_by(S::LANES) {
            let (group, lane) = (offset / GROUP, offset % GROUP);
            load_panel(simd, source, &window.rows, window.columns.start + offset, &mut panel);
            for (rows, sums) in rows.iter().zip(&mut sums[group * rows.len()..]) {
                let rows = RowWeights { weights: &rows.weights[start..], target: &rows.target[start..] };
                if sketch.is_some() {
                    add_sums::<S, T, 1>(simd, &panel[..count], rows, lane, sums, &mut ahead);
                } else {
                    add_sums::<S, T, 2>(simd, &panel[..count], rows, lane, sums, &mut ahead);
                }
            }
            let Some((sketch, first)) = &mut sketch else { continue };
            let group = *first + group;

            let quads = &panel.as_chunks::<4>().0[..count.div_ceil(4)];
            let (low, high) = extremes(simd, quads, &mut ahead);
            // The floor keeps the reciprocal of a constant column's step finite.
            let step = simd.mul_add(simd.sub(high, low), simd.splat(1.0 / TOP_CODE), simd.splat(1e-200));
            let (per_step, back) = (simd.div(simd.splat(1.0), step), simd.sub(simd.splat(0.0), step));
            let rounder = simd.splat(ROUNDER);
            let mut errors = [simd.splat(0.0); 2];
            let codes = &mut sketch.codes[group * n.div_ceil(4) + start / 4..][..quads.len()];
            for (quad, code) in quads.iter().zip(codes) {
                let mut word = rounder;
                for k in 0..4 {
                    let d = simd.sub(quad[k], low);
                    let code = simd.sub(simd.mul_add(d, per_step, rounder), rounder);
                    let error = simd.mul_add(code, back, d);
                    errors[k % 2] = simd.mul_add(error, error, errors[k % 2]);
                    word = simd.mul_add(code, simd.splat(f64::from(1 << (8 * k))), word);
                }
                // SAFETY: a code has `GROUP` words, and `lane + S::LANES <= GROUP`.
                unsafe { simd.store_low_words(code.as_mut_ptr().cast::<u32>().add(lane), word) };
                ahead.step(simd, pace);
            }
            let grid = &mut sketch.grids[group * n.div_ceil(TILE_ROWS) + start / TILE_ROWS];
            simd.write(&mut grid.low[lane..], low);
            simd.write(&mut grid.step[lane..], step);
            let spread = &mut sketch.spreads[group];
            accumulate(simd, &mut spread.error[lane..], errors);
            let low = simd.min(low, simd.read(&spread.min[lane..]));
            let high = simd.max(high, simd.read(&spread.max[lane..]));
            simd.write(&mut spread.min[lane..], low);
            simd.write(&mut spread.max[lane..], high);
        }
    }
}
