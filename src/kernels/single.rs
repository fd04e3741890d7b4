//! Products of dense columns with a few vectors, in single precision. They read half the
//! bytes, and no certificate rests on them.

use std::array::from_fn;

use bytemuck::{Pod, Zeroable};

use super::simd::Simd;

/// The columns that pass through all the vectors while they are in the first cache. Every shape
/// below divides it.
const COLUMNS_AT_ONCE: usize = 24;

/// Eight rows of a column or a vector.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Singles(pub [f32; 8]);

impl Singles {
    /// [`vectorized`](super::vectorized), for code that works on these.
    #[inline]
    pub fn vectorized(work: impl FnOnce()) {
        narrowly(work);
    }

    /// A copy, padded with zeros.
    pub fn from_doubles(values: &[f64]) -> Vec<Self> {
        let mut copy = crate::runtime::memory::zeros(values.len().div_ceil(8));
        Self::narrow(values, 1.0, &mut copy);
        copy
    }

    /// A column's sum of squares.
    pub fn square(column: &[Self]) -> f64 {
        let mut square = [0.0];
        dot_singles(&[column], &mut square, column, 1);
        square[0].into()
    }

    /// Sets the first entries of `out` to `factor * values`.
    pub fn narrow(values: &[f64], factor: f64, out: &mut [Self]) {
        let out: &mut [f32] = bytemuck::cast_slice_mut(out);
        out.iter_mut().zip(values).for_each(|(out, value)| *out = (value * factor) as f32);
    }
}

/// `a * b + c`. With no fused instruction, `mul_add` would be a slow call.
#[inline(always)]
fn mul_add<S: Simd>(a: [f32; 8], b: [f32; 8], c: [f32; 8]) -> [f32; 8] {
    let mut out = [0.0; 8];
    for i in 0..8 {
        out[i] = if S::IS_FUSED { a[i].mul_add(b[i], c[i]) } else { a[i] * b[i] + c[i] };
    }
    out
}

/// Calls `visit::<vectors, columns>` on shapes that fill the registers and cover all the vectors.
macro_rules! for_shapes {
    ($visit:ident($simd:expr, $columns:expr, $numbers:expr, $vectors:expr, $count:expr)) => {
        let (len, count) = ($vectors.len() / $count, $count);
        for left in (0..$columns.len()).step_by(COLUMNS_AT_ONCE) {
            let (columns, mut first) = (&$columns[left..], 0);
            while first < count {
                let width = (count - first).div_ceil((count - first).div_ceil(4));
                let at = Corner { number: left * count + first, count, vector: first * len, len };
                match width {
                    4 => $visit::<S, 4, 3>($simd, columns, $numbers, $vectors, at),
                    3 => $visit::<S, 3, 4>($simd, columns, $numbers, $vectors, at),
                    2 => $visit::<S, 2, 6>($simd, columns, $numbers, $vectors, at),
                    _ => $visit::<S, 1, 8>($simd, columns, $numbers, $vectors, at),
                }
                first += width;
            }
        }
    };
}

/// Where a shape starts: among the numbers, `count` a column, and among the vectors of `len`.
#[derive(Clone, Copy)]
struct Corner {
    number: usize,
    count: usize,
    vector: usize,
    len: usize,
}

/// `C` columns from `left`. A short set repeats its last.
#[inline(always)]
fn starts<const C: usize>(columns: &[&[Singles]], left: usize, len: usize) -> [*const Singles; C] {
    from_fn(|c| columns[(left + c).min(columns.len() - 1)][..len].as_ptr())
}

/// Starts loading entry `i` of the next columns. They are too short for the processor to foresee.
#[inline(always)]
fn load_ahead<S: Simd, const C: usize>(simd: S, next: &[*const Singles; C], i: usize) {
    // A cache line has two entries, so half of the columns take each turn.
    for c in 0..C.div_ceil(2) {
        simd.prefetch(next[(2 * c + i % 2).min(C - 1)].wrapping_add(i).cast());
    }
}

#[inline(always)]
fn add_shape<S: Simd, const B: usize, const C: usize>(
    simd: S,
    columns: &[&[Singles]],
    factors: &[f32],
    vectors: &mut [Singles],
    Corner { number, count, vector, len }: Corner,
) {
    let out = vectors[vector..][..B * len].as_mut_ptr();
    for left in (0..columns.len().min(COLUMNS_AT_ONCE)).step_by(C) {
        let next = starts::<C>(columns, left + C, len);
        let (own, mut splats) = (starts::<C>(columns, left, len), [[[0.0; 8]; C]; B]);
        for c in 0..C {
            for b in 0..B {
                let is_real = left + c < columns.len();
                splats[b][c] =
                    [if is_real { factors[number + (left + c) * count + b] } else { 0.0 }; 8];
            }
        }
        for i in 0..len {
            if B == 1 {
                load_ahead(simd, &next, i);
            }
            // SAFETY: each column has `len` entries, and `out` has `B * len`.
            unsafe {
                let mut sums = [[0.0; 8]; B];
                for b in 0..B {
                    sums[b] = (*out.add(b * len + i)).0;
                }
                for c in 0..C {
                    let x = (*own[c].add(i)).0;
                    for b in 0..B {
                        sums[b] = mul_add::<S>(x, splats[b][c], sums[b]);
                    }
                }
                for b in 0..B {
                    *out.add(b * len + i) = Singles(sums[b]);
                }
            }
        }
    }
}

/// The sums stay in memory between the loop and their reduction, which keeps the loop in vectors.
#[inline(always)]
fn dot_shape<S: Simd, const B: usize, const C: usize>(
    simd: S,
    columns: &[&[Singles]],
    out: &mut [f32],
    vectors: &[Singles],
    Corner { number, count, vector, len }: Corner,
) {
    let vectors = vectors[vector..][..B * len].as_ptr();
    for left in (0..columns.len().min(COLUMNS_AT_ONCE)).step_by(C) {
        let next = starts::<C>(columns, left + C, len);
        let (own, mut sums) = (starts::<C>(columns, left, len), [[[0.0; 8]; B]; C]);
        for i in 0..len {
            if B == 1 {
                load_ahead(simd, &next, i);
            }
            // The inner loop's operands stay in registers beside the sums, so it is the shorter.
            for outer in 0..B.max(C) {
                for inner in 0..B.min(C) {
                    let (b, c) = if B > C { (outer, inner) } else { (inner, outer) };
                    // SAFETY: each column has `len` entries, and `vectors` has `B * len`.
                    let (x, v) = unsafe { ((*own[c].add(i)).0, (*vectors.add(b * len + i)).0) };
                    sums[c][b] = mul_add::<S>(x, v, sums[c][b]);
                }
            }
        }
        let stored = std::hint::black_box(sums);
        for (c, sums) in stored.iter().enumerate().take(columns.len() - left) {
            let out = &mut out[number + (left + c) * count..][..B];
            for b in 0..B {
                let halves: [f32; 4] = from_fn(|i| sums[b][i] + sums[b][i + 4]);
                out[b] = (halves[0] + halves[2]) + (halves[1] + halves[3]);
            }
        }
    }
}

kernel! {
    /// Adds column `j` times `factors[j * count + k]` to the `k`th of `count` vectors, which lie
    /// one after another.
    pub fn add_singles[][](simd: S, columns: &[&[Singles]], factors: &[f32], vectors: &mut [Singles], count: usize) {
        for_shapes!(add_shape(simd, columns, factors, vectors, count));
    }
    is_narrow = true
}

kernel! {
    /// Sets `out[j * count + k]` to column `j`'s product with the `k`th of such vectors.
    pub fn dot_singles[][](simd: S, columns: &[&[Singles]], out: &mut [f32], vectors: &[Singles], count: usize) {
        for_shapes!(dot_shape(simd, columns, out, vectors, count));
    }
    is_narrow = true
}

kernel! {
    fn narrowly[F: FnOnce()][F](_simd: S, work: F) {
        work()
    }
    is_narrow = true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_match_plain_sums_for_any_count() {
        let value = |a: usize, i: usize| ((a * 7 + i * 3) % 11) as f32 - 5.0;
        let line = |a: usize| [0, 8].map(|top| Singles(from_fn(|i| value(a, top + i))));
        let stored: Vec<[Singles; 2]> = (0..29).map(line).collect();
        let columns: Vec<&[Singles]> = stored.iter().map(|column| &column[..]).collect();
        for count in 1..10 {
            let factors: Vec<f32> = (0..29 * count).map(|at| value(at, 1)).collect();
            let (mut vectors, mut out) =
                (vec![Singles([0.0; 8]); 2 * count], vec![0.0; 29 * count]);
            add_singles(&columns, &factors, &mut vectors, count);
            dot_singles(&columns, &mut out, &vectors, count);
            let row = |k: usize, i: usize| {
                (0..29).map(|j| value(j, i) * factors[j * count + k]).sum::<f32>()
            };
            for (at, &found) in out.iter().enumerate() {
                assert_eq!(
                    found,
                    (0..16).map(|i| value(at / count, i) * row(at % count, i)).sum::<f32>()
                );
            }
        }
    }
}
