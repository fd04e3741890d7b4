//! Products of one vector with contiguous lines: the columns of a column-major matrix, or the rows
//! of a row-major one. Lines go four at a time, so that the vector is loaded once for all four.

use std::array::from_fn;

use super::simd::{Element, Simd};

/// What is subtracted from the lines as they are read. Centring before multiplying is what keeps a
/// column with a large mean accurate.
pub trait Shift: Copy {
    fn scalar(self, x: f64, line: usize, entry: usize) -> f64;
    fn vector<S: Simd>(self, simd: S, x: S::V, line: usize, entry: usize) -> S::V;
}

#[derive(Clone, Copy)]
pub struct NoShift;

/// One value for each line.
#[derive(Clone, Copy)]
pub struct PerLine<const N: usize>(pub [f64; N]);

/// One value for each position in the lines.
#[derive(Clone, Copy)]
pub struct PerEntry<'a>(pub &'a [f64]);

impl Shift for NoShift {
    #[inline(always)]
    fn scalar(self, x: f64, _: usize, _: usize) -> f64 {
        x
    }
    #[inline(always)]
    fn vector<S: Simd>(self, _: S, x: S::V, _: usize, _: usize) -> S::V {
        x
    }
}

impl<const N: usize> Shift for PerLine<N> {
    #[inline(always)]
    fn scalar(self, x: f64, line: usize, _: usize) -> f64 {
        x - self.0[line]
    }
    #[inline(always)]
    fn vector<S: Simd>(self, simd: S, x: S::V, line: usize, _: usize) -> S::V {
        simd.sub(x, simd.splat(self.0[line]))
    }
}

impl Shift for PerEntry<'_> {
    #[inline(always)]
    fn scalar(self, x: f64, _: usize, entry: usize) -> f64 {
        x - self.0[entry]
    }
    #[inline(always)]
    fn vector<S: Simd>(self, simd: S, x: S::V, _: usize, entry: usize) -> S::V {
        simd.sub(x, simd.read(&self.0[entry..]))
    }
}

/// A shifted vector of line `k` at `entry`, which must leave `S::LANES` values in the line.
#[inline(always)]
unsafe fn shifted<S: Simd, T: Element>(
    simd: S,
    lines: &[&[T]],
    shift: impl Shift,
    k: usize,
    entry: usize,
) -> S::V {
    // SAFETY: the caller vouches for the range.
    shift.vector(simd, unsafe { simd.load(lines[k].as_ptr().add(entry)) }, k, entry)
}

kernel! {
    /// The product of `v` with the start of each shifted line.
    pub fn dot_lines[T: Element, H: Shift, const N: usize][T, H, N](
        simd: S, lines: [&[T]; N], shift: H, v: &[f64],
    ) -> [f64; N] {
        assert!(lines.iter().all(|line| line.len() >= v.len()));
        let mut sums = [[simd.splat(0.0); N]; 2];
        let mut i = 0;
        // SAFETY: each load ends at or before `v.len()`, and no line is shorter.
        unsafe {
            while i + 2 * S::LANES <= v.len() {
                for sums in &mut sums {
                    let weight = simd.load(v.as_ptr().add(i));
                    for k in 0..N {
                        sums[k] = simd.mul_add(shifted(simd, &lines, shift, k, i), weight, sums[k]);
                    }
                    i += S::LANES;
                }
            }
            if i + S::LANES <= v.len() {
                let weight = simd.load(v.as_ptr().add(i));
                for k in 0..N {
                    sums[0][k] = simd.mul_add(shifted(simd, &lines, shift, k, i), weight, sums[0][k]);
                }
                i += S::LANES;
            }
        }
        let mut out = [0.0; N];
        for k in 0..N {
            out[k] = simd.sum(simd.add(sums[0][k], sums[1][k]));
        }
        for i in i..v.len() {
            for k in 0..N {
                out[k] += shift.scalar(lines[k][i].into(), k, i) * v[i];
            }
        }
        out
    }
}

kernel! {
    /// Adds to `out` the start of each shifted line times its factor.
    pub fn add_lines[T: Element, H: Shift, const N: usize][T, H, N](
        simd: S, lines: [&[T]; N], shift: H, factors: [f64; N], out: &mut [f64],
    ) {
        assert!(lines.iter().all(|line| line.len() >= out.len()));
        let mut i = 0;
        while i + S::LANES <= out.len() {
            // SAFETY: each access ends at or before `out.len()`, and no line is shorter.
            unsafe {
                let mut sum = simd.load(out.as_ptr().add(i));
                for k in 0..N {
                    sum = simd.mul_add(shifted(simd, &lines, shift, k, i), simd.splat(factors[k]), sum);
                }
                simd.store(out.as_mut_ptr().add(i), sum);
            }
            i += S::LANES;
        }
        for i in i..out.len() {
            for k in 0..N {
                out[i] += shift.scalar(lines[k][i].into(), k, i) * factors[k];
            }
        }
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    dot_lines([a], NoShift, b)[0]
}

/// `out += factor * x`.
pub fn axpy(factor: f64, x: &[f64], out: &mut [f64]) {
    add_lines([x], NoShift, [factor], out);
}

/// `out[k] = line(k) . v`.
pub fn dot_many<'a>(line: impl Fn(usize) -> &'a [f64], v: &[f64], out: &mut [f64]) {
    let (fours, rest) = out.as_chunks_mut::<4>();
    for (k, out) in fours.iter_mut().enumerate() {
        *out = dot_lines(from_fn(|i| line(4 * k + i)), NoShift, v);
    }
    for (k, out) in rest.iter_mut().enumerate() {
        *out = dot(line(4 * fours.len() + k), v);
    }
}

/// Adds each line times its factor to `out`. A line with a zero factor is not read.
pub fn add_many<'a>(terms: impl Iterator<Item = (&'a [f64], f64)>, out: &mut [f64]) {
    let (mut lines, mut factors, mut count) = ([&[][..]; 4], [0.0; 4], 0);
    for term in terms.filter(|term| term.1 != 0.0) {
        (lines[count], factors[count]) = term;
        count = (count + 1) % 4;
        if count == 0 {
            add_lines(lines, NoShift, factors, out);
        }
    }
    for k in 0..count {
        axpy(factors[k], lines[k], out);
    }
}

/// A Givens rotation.
#[derive(Clone, Copy)]
pub struct Rotation {
    pub cos: f64,
    pub sin: f64,
}

kernel! {
    /// `(a, b) = (cos a + sin b, cos b - sin a)`.
    pub fn rotate[][](simd: S, rotation: Rotation, a: &mut [f64], b: &mut [f64]) {
        let Rotation { cos, sin } = rotation;
        let (along, across, back) = (simd.splat(cos), simd.splat(sin), simd.splat(-sin));
        let b = &mut b[..a.len()];
        let (mut a, mut b) = (a.chunks_exact_mut(S::LANES), b.chunks_exact_mut(S::LANES));
        for (a, b) in (&mut a).zip(&mut b) {
            let (x, y) = (simd.read(a), simd.read(b));
            simd.write(a, simd.mul_add(along, x, simd.mul(across, y)));
            simd.write(b, simd.mul_add(along, y, simd.mul(back, x)));
        }
        for (a, b) in a.into_remainder().iter_mut().zip(b.into_remainder()) {
            (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
        }
    }
}
