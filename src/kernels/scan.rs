//! Bounds on the products of every column with a few vectors, from the sketch alone.
//!
//! With `x` a centred column, `x^` its sketch and `v^` a vector rounded to 16 bits,
//!
//! ```text
//! |x'v - x^'v^| <= ||x - x^|| ||v|| + ||x^|| ||v - v^||
//! ```
//!
//! and `x^'v^` is computed in integers. A window's sum, 256 * 255 * 32767, fits 31 bits.

use std::array::from_fn;

use super::panel::{GROUP, Lanes, TILE_ROWS};
use super::simd::Simd;
use super::survey::{Code, Grid, ROUNDER};
use crate::runtime::memory;

/// The most vectors in one scan: their sums must stay in registers.
pub const MAX_SCAN: usize = 8;

/// What a vector's largest entry is rounded to.
const LARGEST_INTEGER: f64 = i16::MAX as f64;
const LARGEST_CODE: f64 = u8::MAX as f64;
/// Stands for the largest entry of a zero vector, so that one over its unit is finite.
const LEAST_SIZE: f64 = 1e-280;
/// Roundings that a bound goes through besides one for each row, counted generously.
const EXTRA_ROUNDINGS: usize = 100;
/// Codes are loaded a page ahead, as the processor's own prefetching stops at a page's end.
const PREFETCH_BYTES: usize = 4096;

/// Vectors rounded to 16 bits, each to be compared with its own level.
pub struct Rounded {
    count: usize,
    n: usize,
    /// For each 4 rows and each vector: rows 0 and 2 as one word's halves, then rows 1 and 3.
    words: Vec<[i32; 2]>,
    /// For each window and each vector, the sum of its integers.
    totals: Vec<f64>,
    /// What turns an integer product into a share of the level.
    unit: [f64; MAX_SCAN],
    /// `||v||` as a share of the level.
    norm: [f64; MAX_SCAN],
    /// The greatest `sqrt(n) ||v - v^||` as a share of the level, with a margin for float error.
    rounding: f64,
}

impl Rounded {
    pub fn new(vectors: &[&[f64]], levels: &[f64]) -> Self {
        let (count, n) = (vectors.len(), vectors[0].len());
        assert!(count <= MAX_SCAN);
        let mut rounded = Self {
            count,
            n,
            words: memory::zeros(n.div_ceil(4) * count),
            totals: memory::zeros(n.div_ceil(TILE_ROWS) * count),
            unit: [0.0; MAX_SCAN],
            norm: [0.0; MAX_SCAN],
            rounding: 0.0,
        };
        let float_error = (n + EXTRA_ROUNDINGS) as f64 * f64::EPSILON;
        for (k, (vector, level)) in vectors.iter().zip(levels).enumerate() {
            let (quads, rest) = vector.as_chunks::<4>();
            let last = [from_fn(|i| rest.get(i).copied().unwrap_or(0.0))];
            let last = &last[..rest.len().min(1)];
            let larger = |top: [f64; 4], quad: &[f64; 4]| {
                from_fn(|i| if quad[i].abs() > top[i] { quad[i].abs() } else { top[i] })
            };
            let tops = quads.iter().chain(last).fold([LEAST_SIZE; 4], larger);
            let unit = tops.into_iter().fold(0.0, f64::max) / LARGEST_INTEGER;
            let per_unit = 1.0 / unit;
            // Both sums are in units, so that they neither overflow nor underflow.
            let (mut squares, mut errors) = ([0.0; 4], [0.0; 4]);
            for (quad, values) in quads.iter().chain(last).enumerate() {
                let (mut low_bits, mut total) = ([0; 4], 0.0);
                for i in 0..4 {
                    let value = values[i] * per_unit;
                    let whole = value + ROUNDER - ROUNDER;
                    (low_bits[i], total) = ((value + ROUNDER).to_bits() as i32, total + whole);
                    squares[i] += value * value;
                    errors[i] += (value - whole) * (value - whole);
                }
                let word = |i: usize| (low_bits[i] & 0xffff) | (low_bits[i + 2] << 16);
                rounded.words[quad * count + k] = [word(0), word(1)];
                rounded.totals[quad * 4 / TILE_ROWS * count + k] += total;
            }
            let (squares, errors) = (squares.iter().sum(), errors.iter().sum());
            let (norm, error): (f64, f64) = (f64::sqrt(squares), f64::sqrt(errors));
            rounded.unit[k] = unit / level;
            rounded.norm[k] = norm * (1.0 + float_error) * rounded.unit[k];
            let rounding = (n as f64).sqrt() * (error + float_error * norm) * rounded.unit[k];
            rounded.rounding = rounded.rounding.max(rounding);
        }
        rounded
    }
}

/// Some whole groups of a sketch, and how to read them.
pub struct Scan<'a> {
    pub codes: &'a [Code],
    pub grids: &'a [Grid],
    pub errors: &'a [Lanes],
    /// One value a column. The last group may be short.
    pub center: &'a [f64],
    /// Bound `x'v` and not its size.
    pub one_sided: bool,
}

#[inline(always)]
fn scan_fixed<S: Simd, const B: usize>(
    simd: S,
    scan: &Scan,
    vectors: &Rounded,
    worst: &mut [Lanes],
    last: &mut [Lanes],
) {
    let (quads, windows) = (vectors.n.div_ceil(4), vectors.n.div_ceil(TILE_ROWS));
    let words = vectors.words.as_chunks::<B>().0;
    let totals = vectors.totals.as_chunks::<B>().0;
    // `max(x, mirror * x)` is x itself or its size.
    let mirror = simd.splat(if scan.one_sided { 1.0 } else { -1.0 });
    for (group, ((error, worst), last)) in scan.errors.iter().zip(worst).zip(last).enumerate() {
        let codes = &scan.codes[group * quads..][..quads];
        let grids = &scan.grids[group * windows..][..windows];
        let width = GROUP.min(scan.center.len() - group * GROUP);
        let center: Lanes = match scan.center[group * GROUP..].first_chunk() {
            Some(center) => *center,
            None => from_fn(|k| scan.center[group * GROUP + k.min(width - 1)]),
        };
        for lane in (0..GROUP).step_by(2 * S::LANES) {
            let mut products = [[simd.splat(0.0); 2]; B];
            // A bound on the size of each column's centred values.
            let mut reach = [simd.splat(0.0); 2];
            let blocks = codes.chunks(TILE_ROWS / 4).zip(words.chunks(TILE_ROWS / 4));
            for (((codes, words), grid), totals) in blocks.zip(grids).zip(totals) {
                let mut sums = [simd.splat_word(0); B];
                for (code, words) in codes.iter().zip(words) {
                    simd.prefetch(code.0.as_ptr().cast::<u8>().wrapping_add(PREFETCH_BYTES));
                    // SAFETY: a code has `GROUP` words, and `lane + 2 * S::LANES <= GROUP`.
                    let (even, odd) =
                        simd.split_bytes(unsafe { simd.load_words(code.0.as_ptr().add(lane)) });
                    for k in 0..B {
                        sums[k] = simd.dot_halves(even, simd.splat_word(words[k][0]), sums[k]);
                        sums[k] = simd.dot_halves(odd, simd.splat_word(words[k][1]), sums[k]);
                    }
                }
                for half in 0..2 {
                    let at = lane + half * S::LANES;
                    let low = simd.sub(simd.read(&grid.low[at..]), simd.read(&center[at..]));
                    let step = simd.read(&grid.step[at..]);
                    let high = simd.mul_add(step, simd.splat(LARGEST_CODE), low);
                    reach[half] =
                        simd.max(reach[half], simd.max(high, simd.sub(simd.splat(0.0), low)));
                    for k in 0..B {
                        let product = simd.mul_add(low, simd.splat(totals[k]), products[k][half]);
                        products[k][half] = simd.mul_add(step, simd.widen(sums[k])[half], product);
                    }
                }
            }
            for half in 0..2 {
                let at = lane + half * S::LANES;
                let error = simd.read(&error[at..]);
                let mut bound = simd.splat(0.0);
                for k in 0..B {
                    let share = simd.mul(products[k][half], simd.splat(vectors.unit[k]));
                    let size = simd.max(share, simd.mul(share, mirror));
                    bound = simd.max(bound, simd.mul_add(error, simd.splat(vectors.norm[k]), size));
                    if k == B - 1 {
                        simd.write(&mut last[at..], share);
                    }
                }
                let bound = simd.mul_add(reach[half], simd.splat(vectors.rounding), bound);
                let bound = simd.max(simd.read(&worst[at..]), bound);
                simd.write(&mut worst[at..], bound);
            }
        }
    }
}

kernel! {
    /// Raises `worst[j]` to a bound on `|x_j'v| / level` over all the vectors, and sets `last[j]`
    /// to an estimate of `x_j'v / level` for the last one.
    pub fn scan[][](simd: S, part: &Scan, vectors: &Rounded, worst: &mut [Lanes], last: &mut [Lanes]) {
        match vectors.count {
            1 => scan_fixed::<S, 1>(simd, part, vectors, worst, last),
            2 => scan_fixed::<S, 2>(simd, part, vectors, worst, last),
            3 => scan_fixed::<S, 3>(simd, part, vectors, worst, last),
            4 => scan_fixed::<S, 4>(simd, part, vectors, worst, last),
            5 => scan_fixed::<S, 5>(simd, part, vectors, worst, last),
            6 => scan_fixed::<S, 6>(simd, part, vectors, worst, last),
            7 => scan_fixed::<S, 7>(simd, part, vectors, worst, last),
            _ => scan_fixed::<S, MAX_SCAN>(simd, part, vectors, worst, last),
        }
    }
}
