//! Products between a set of columns and a few vectors, in either direction.
//!
//! The columns are separate allocations, and too many to copy. So they are read where they are,
//! once and in sequence, and only the vectors are packed.

use std::array::from_fn;

use super::simd::{MAX_LANES, Simd};
use super::sparse::Octet;

/// Rows taken at a time: three octets of them stay in the second cache.
const DEPTH: usize = 1024;
/// The most products that one column has in registers: three octets.
const MOST_PRODUCTS: usize = 24;
/// [`cross`] takes 8, 6 or 2 columns at a time, so a multiple of this leaves no short block.
pub const CROSS_COLUMNS: usize = 24;

kernel! {
    /// Sets `out` to up to eight vectors side by side, each row times its weight. Unused places are 0.
    pub fn pack_octets[][](simd: S, vectors: &[&[f64]], weights: Option<&[f64]>, out: &mut [Octet]) {
        let whole = out.len() - out.len() % S::LANES;
        for top in (0..whole).step_by(S::LANES) {
            let weight = match weights {
                Some(weights) => simd.read(&weights[top..]),
                None => simd.splat(1.0),
            };
            for lane in (0..8).step_by(S::LANES) {
                let mut square = [simd.splat(0.0); MAX_LANES];
                for k in 0..S::LANES {
                    if let Some(vector) = vectors.get(lane + k) {
                        square[k] = simd.mul(simd.read(&vector[top..]), weight);
                    }
                }
                simd.transpose(&mut square);
                for k in 0..S::LANES {
                    simd.write(&mut out[top + k].0[lane..], square[k]);
                }
            }
        }
        for i in whole..out.len() {
            let weight = weights.map_or(1.0, |weights| weights[i]);
            out[i] = Octet(from_fn(|k| vectors.get(k).map_or(0.0, |vector| vector[i] * weight)));
        }
    }
}

/// The products of `B` columns at a time with `A` SIMD vectors' worth of octets, from octet `first`.
#[inline(always)]
fn cross_blocked<S: Simd, const A: usize, const B: usize>(
    simd: S,
    columns: &[&[f64]],
    octets: &[Vec<Octet>],
    first: usize,
    count: usize,
    out: &mut [f64],
) {
    let n = octets[0].len();
    let depth = n.div_ceil(n.div_ceil(DEPTH)).next_multiple_of(8);
    let width = (A * S::LANES).min(count - 8 * first);
    for top in (0..n).step_by(depth) {
        let rows = depth.min(n - top);
        let packed: [*const f64; A] = from_fn(|a| {
            let (octet, lane) = (first + a * S::LANES / 8, a * S::LANES % 8);
            octets[octet][top..top + rows].as_ptr().cast::<f64>().wrapping_add(lane)
        });
        for left in (0..columns.len()).step_by(B) {
            // A short block repeats its last column, and the repeats' results are dropped.
            let start = |j: usize| columns[j.min(columns.len() - 1)][top..top + rows].as_ptr();
            let own: [*const f64; B] = from_fn(|b| start(left + b));
            let next: [*const f64; 8] = from_fn(|b| start(left + B + b % B));
            let mut sums = [[simd.splat(0.0); A]; B];
            for i in 0..rows {
                simd.prefetch(next[i % 8].wrapping_add(i).cast());
                // SAFETY: each pointer starts a slice of `rows` values or octets, and a lane's
                // offset leaves a whole vector in its octet.
                unsafe {
                    let mut y = [simd.splat(0.0); A];
                    for a in 0..A {
                        y[a] = simd.load(packed[a].add(8 * i));
                    }
                    for b in 0..B {
                        let x = simd.splat(*own[b].add(i));
                        for a in 0..A {
                            sums[b][a] = simd.mul_add(x, y[a], sums[b][a]);
                        }
                    }
                }
            }
            let mut totals = [[0.0; MOST_PRODUCTS]; B];
            for b in 0..B {
                for a in 0..A {
                    simd.write(&mut totals[b][a * S::LANES..], sums[b][a]);
                }
            }
            for (out, totals) in out[left * count..].chunks_mut(count).zip(&totals) {
                let out = &mut out[8 * first..][..width];
                out.iter_mut().zip(totals).for_each(|(out, total)| *out += total);
            }
        }
    }
}

kernel! {
    /// Adds column `j`'s product with vector `k`, of `count` in `octets`, to `out[j * count + k]`.
    pub fn cross[][](simd: S, columns: &[&[f64]], octets: &[Vec<Octet>], count: usize, out: &mut [f64]) {
        let out = &mut out[..columns.len() * count];
        let mut first = 0;
        while first < octets.len() && !octets[0].is_empty() {
            // Each shape fills the registers of its level. Four octets go as two and two, as one
            // alone would leave most of them idle.
            let taken = match (S::LANES, octets.len() - first) {
                (8, 2 | 4) => 2,
                (8, 3..) => 3,
                _ => 1,
            };
            match (S::LANES, taken) {
                (8, 3) => cross_blocked::<S, 3, 8>(simd, columns, octets, first, count, out),
                (8, 2) => cross_blocked::<S, 2, 8>(simd, columns, octets, first, count, out),
                (8, _) => cross_blocked::<S, 1, 8>(simd, columns, octets, first, count, out),
                (4, _) => cross_blocked::<S, 2, 6>(simd, columns, octets, first, count, out),
                _ => cross_blocked::<S, 4, 2>(simd, columns, octets, first, count, out),
            }
            first += taken;
        }
    }
}

/// Adds `V` vectors of rows from `i`, of the `N` columns from `first`, to every output.
#[inline(always)]
fn add_rows<S: Simd, const N: usize, const V: usize>(
    simd: S,
    columns: &[&[f64]; 8],
    first: usize,
    factors: &[[f64; 8]],
    outs: &mut [&mut [f64]],
    i: usize,
) {
    let mut x = [[simd.splat(0.0); V]; N];
    for c in 0..N {
        let rows = &columns[first + c][i..i + V * S::LANES];
        for v in 0..V {
            x[c][v] = simd.read(&rows[v * S::LANES..]);
        }
    }
    for (out, factors) in outs.iter_mut().zip(factors) {
        let out = &mut out[i..i + V * S::LANES];
        for v in 0..V {
            let mut sum = simd.read(&out[v * S::LANES..]);
            for c in 0..N {
                sum = simd.mul_add(x[c][v], simd.splat(factors[first + c]), sum);
            }
            simd.write(&mut out[v * S::LANES..], sum);
        }
    }
}

kernel! {
    /// Adds `sum_c factors[k][c] * columns[c]` to each `outs[k]`, which have one length.
    pub fn add_to_each[][](simd: S, columns: &[&[f64]; 8], factors: &[[f64; 8]], outs: &mut [&mut [f64]]) {
        let (len, mut i) = (outs[0].len(), 0);
        // Three vectors of each column stay in registers: of eight columns with AVX-512, else of four.
        while i + 3 * S::LANES <= len {
            if S::LANES == 8 {
                add_rows::<S, 8, 3>(simd, columns, 0, factors, outs, i);
            } else {
                add_rows::<S, 4, 3>(simd, columns, 0, factors, outs, i);
                add_rows::<S, 4, 3>(simd, columns, 4, factors, outs, i);
            }
            i += 3 * S::LANES;
        }
        while i + S::LANES <= len {
            add_rows::<S, 8, 1>(simd, columns, 0, factors, outs, i);
            i += S::LANES;
        }
        for i in i..len {
            let row = columns.map(|column| column[i]);
            for (out, factors) in outs.iter_mut().zip(factors) {
                out[i] += (0..4).map(|c| row[c] * factors[c] + row[c + 4] * factors[c + 4]).sum::<f64>();
            }
        }
    }
}
