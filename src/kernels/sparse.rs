//! Products with one sparse column. Every row index is checked as it is used.

use bytemuck::{Pod, Zeroable};

use super::simd::{Element, Simd};
use crate::runtime::memory;

/// A type that row indices are stored in.
pub trait Index: Copy + Send + Sync + 'static {
    /// A negative index comes out beyond any length.
    fn get(self) -> usize;
}

macro_rules! index {
    ($($type:ty),*) => {$(
        impl Index for $type {
            #[inline(always)]
            fn get(self) -> usize {
                self as usize
            }
        }
    )*};
}
index!(i32, i64, u32);

/// One row of eight vectors, in one cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Octet(pub [f64; 8]);

impl Octet {
    pub const ZERO: Self = Self([0.0; 8]);

    pub fn zeros(len: usize) -> Vec<Self> {
        memory::collect((0..len).map(|_| Self::ZERO))
    }
}

#[inline]
pub fn sparse_dot<T: Element, I: Index>(rows: &[I], values: &[T], v: &[f64]) -> f64 {
    let mut sums = [0.0; 4];
    let ((rows, last_rows), (values, last_values)) =
        (rows.as_chunks::<4>(), values.as_chunks::<4>());
    for (rows, values) in rows.iter().zip(values) {
        for k in 0..4 {
            sums[k] += values[k].into() * v[rows[k].get()];
        }
    }
    for (row, &value) in last_rows.iter().zip(last_values) {
        sums[0] += value.into() * v[row.get()];
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

/// `out += factor * column`, where `out` starts at row `top`.
#[inline]
pub fn sparse_add<T: Element, I: Index>(
    rows: &[I],
    values: &[T],
    top: usize,
    factor: f64,
    out: &mut [f64],
) {
    for (row, &value) in rows.iter().zip(values) {
        out[row.get().wrapping_sub(top)] += factor * value.into();
    }
}

/// The products of the column with `L` vectors that lie side by side. This and [`add_lanes`] are
/// meant for loops that are [`vectorized`](super::vectorized).
#[inline(always)]
pub fn dot_lanes<const L: usize, T: Element, I: Index>(
    rows: &[I],
    values: &[T],
    vectors: &[[f64; L]],
) -> [f64; L] {
    let mut sums = [[0.0; L]; 4];
    let ((rows, last_rows), (values, last_values)) =
        (rows.as_chunks::<4>(), values.as_chunks::<4>());
    for (rows, values) in rows.iter().zip(values) {
        for k in 0..4 {
            add_scaled(values[k].into(), vectors[rows[k].get()], &mut sums[k]);
        }
    }
    for (row, &value) in last_rows.iter().zip(last_values) {
        add_scaled(value.into(), vectors[row.get()], &mut sums[0]);
    }
    let mut out = [0.0; L];
    for lane in 0..L {
        out[lane] = (sums[0][lane] + sums[1][lane]) + (sums[2][lane] + sums[3][lane]);
    }
    out
}

/// Adds the column, times each factor, to `L` vectors that lie side by side.
#[inline(always)]
pub fn add_lanes<const L: usize, T: Element, I: Index>(
    rows: &[I],
    values: &[T],
    factors: [f64; L],
    vectors: &mut [[f64; L]],
) {
    let ((rows, last_rows), (values, last_values)) =
        (rows.as_chunks::<4>(), values.as_chunks::<4>());
    for (rows, values) in rows.iter().zip(values) {
        for k in 0..4 {
            add_scaled(values[k].into(), factors, &mut vectors[rows[k].get()]);
        }
    }
    for (row, &value) in last_rows.iter().zip(last_values) {
        add_scaled(value.into(), factors, &mut vectors[row.get()]);
    }
}

#[inline(always)]
fn add_scaled<const L: usize>(scale: f64, lanes: [f64; L], out: &mut [f64; L]) {
    for lane in 0..L {
        out[lane] += scale * lanes[lane];
    }
}

#[inline(always)]
fn add_row<S: Simd>(simd: S, value: f64, row: &Octet, sums: &mut [S::V; 4]) {
    for k in 0..8 / S::LANES {
        sums[k] = simd.mul_add(simd.splat(value), simd.read(&row.0[k * S::LANES..]), sums[k]);
    }
}

#[inline(always)]
fn total<S: Simd>(simd: S, sums: [[S::V; 4]; 2]) -> [f64; 8] {
    let mut out = [0.0; 8];
    for k in 0..8 / S::LANES {
        simd.write(&mut out[k * S::LANES..], simd.add(sums[0][k], sums[1][k]));
    }
    out
}

kernel! {
    /// The products of the column with eight vectors, for about the price of one.
    pub fn sparse_dot_octet[T: Element, I: Index][T, I](
        simd: S, rows: &[I], values: &[T], vectors: &[Octet],
    ) -> [f64; 8] {
        let mut sums = [[simd.splat(0.0); 4]; 2];
        let ((rows, last_row), (values, last_value)) = (rows.as_chunks::<2>(), values.as_chunks::<2>());
        for (rows, values) in rows.iter().zip(values) {
            for k in 0..2 {
                add_row(simd, values[k].into(), &vectors[rows[k].get()], &mut sums[k]);
            }
        }
        for (row, &value) in last_row.iter().zip(last_value) {
            add_row(simd, value.into(), &vectors[row.get()], &mut sums[0]);
        }
        total(simd, sums)
    }
}

kernel! {
    /// As [`sparse_dot_octet`], for a column that stores every row.
    pub fn dense_dot_octet[][](simd: S, values: &[f64], vectors: &[Octet]) -> [f64; 8] {
        let mut sums = [[simd.splat(0.0); 4]; 2];
        for (values, rows) in values.chunks(2).zip(vectors.chunks(2)) {
            add_row(simd, values[0], &rows[0], &mut sums[0]);
            if let ([_, value], [_, row]) = (values, rows) {
                add_row(simd, *value, row, &mut sums[1]);
            }
        }
        total(simd, sums)
    }
}
