//! Products of one vector with contiguous lines: the columns of a column-major matrix, or the rows
//! of a row-major one. Lines go several at a time, so that the vector is loaded once for all.

use std::array::from_fn;

use super::simd::{Element, MAX_LANES, Simd};

/// A vector read from here is 1 in its last few lanes, and 0 before.
const RAMP: [[f64; MAX_LANES]; 2] = [[0.0; MAX_LANES], [1.0; MAX_LANES]];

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
            if 0 < i && i < v.len() {
                // The last vector steps back, and gives no weight to what it reads again.
                let (last, ramp) = (v.len() - S::LANES, RAMP.as_flattened());
                let fresh = simd.read(&ramp[MAX_LANES - (i - last)..]);
                let weight = simd.mul(simd.load(v.as_ptr().add(last)), fresh);
                for k in 0..N {
                    sums[1][k] = simd.mul_add(shifted(simd, &lines, shift, k, last), weight, sums[1][k]);
                }
                i = v.len();
            }
        }
        let mut out = [0.0; N];
        if N == 4 {
            let mut four = [simd.splat(0.0); 4];
            for k in 0..N {
                four[k] = simd.add(sums[0][k], sums[1][k]);
            }
            out.copy_from_slice(&simd.sums(four));
        } else {
            for k in 0..N {
                out[k] = simd.sum(simd.add(sums[0][k], sums[1][k]));
            }
        }
        for i in i..v.len() {
            for k in 0..N {
                out[k] += shift.scalar(lines[k][i].into(), k, i) * v[i];
            }
        }
        out
    }
}

/// A vector of `out` plus the lines times their factors, at an `entry` as for [`shifted`].
#[inline(always)]
unsafe fn summed<S: Simd, T: Element, const N: usize>(
    simd: S,
    lines: &[&[T]; N],
    shift: impl Shift,
    factors: &[f64; N],
    out: &[f64],
    entry: usize,
) -> S::V {
    // SAFETY: the caller vouches for the range.
    unsafe {
        let mut sum = simd.load(out.as_ptr().add(entry));
        for k in 0..N {
            sum = simd.mul_add(shifted(simd, lines, shift, k, entry), simd.splat(factors[k]), sum);
        }
        sum
    }
}

kernel! {
    /// Adds to `out` the start of each shifted line times its factor.
    pub fn add_lines[T: Element, H: Shift, const N: usize][T, H, N](
        simd: S, lines: [&[T]; N], shift: H, factors: [f64; N], out: &mut [f64],
    ) {
        assert!(lines.iter().all(|line| line.len() >= out.len()));
        if let Some(last) = out.len().checked_sub(S::LANES) {
            // SAFETY: each access ends at or before `out.len()`, and no line is shorter.
            unsafe {
                // The last vector may overlap the one before, so it is computed first.
                let end = summed(simd, &lines, shift, &factors, out, last);
                for i in (0..last).step_by(S::LANES) {
                    let sum = summed(simd, &lines, shift, &factors, out, i);
                    simd.store(out.as_mut_ptr().add(i), sum);
                }
                return simd.store(out.as_mut_ptr().add(last), end);
            }
        }
        for i in 0..out.len() {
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
    let (mut lines, mut factors, mut count) = ([&[][..]; 8], [0.0; 8], 0);
    terms.for_each(|(line, factor)| {
        // Zeros come at random, so they are overwritten and not branched on.
        (lines[count % 8], factors[count % 8]) = (line, factor);
        count += usize::from(factor != 0.0);
        if count == 8 {
            add_lines(lines, NoShift, factors, out);
            count = 0;
        }
    });
    for first in (0..count).step_by(4) {
        let lines: [_; 4] = from_fn(|k| lines[(first + k).min(count - 1)]);
        let factors = from_fn(|k| if first + k < count { factors[first + k] } else { 0.0 });
        add_lines(lines, NoShift, factors, out);
    }
}
