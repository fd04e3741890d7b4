//! The logistic loss and its residuals, with the exponential and the logarithm in SIMD.

use super::simd::{MAX_LANES, Simd};

/// Terms that bring the exponential's series to rounding level, for arguments within `ln(2) / 2`.
const EXP_TERMS: usize = 14;
/// The same for the series of `atanh`, for arguments within 1/3.
const ATANH_TERMS: usize = 16;
/// `exp` of this is about 1e-300. Much lower, results would be subnormal, and slow.
const LEAST_EXPONENT: f64 = -690.0;
/// Under this, `atanh(x) / x` is 1. Raising x to it keeps the powers of x from being subnormal.
const LEAST_RATIO: f64 = 1e-20;
/// `min(1, STEP_SLOPE * x)` is 1 for any x over 0 that `exp` can tell from 0, with no branch.
const STEP_SLOPE: f64 = 1e100;
/// What a float's exponent field holds for `2^0`.
const EXPONENT_BIAS: f64 = 1023.0;

/// `1 / k!`.
const EXP_SERIES: [f64; EXP_TERMS] = {
    let (mut series, mut k) = ([1.0; EXP_TERMS], 1);
    while k < EXP_TERMS {
        series[k] = series[k - 1] / k as f64;
        k += 1;
    }
    series
};

/// `sum_k coefficient(k) x^k` for `k < 2 * half`, as two chains that run side by side.
#[inline(always)]
fn polynomial<S: Simd>(simd: S, x: S::V, half: usize, coefficient: impl Fn(usize) -> f64) -> S::V {
    let square = simd.mul(x, x);
    let (mut even, mut odd) =
        (simd.splat(coefficient(2 * half - 2)), simd.splat(coefficient(2 * half - 1)));
    for k in (0..half - 1).rev() {
        even = simd.mul_add(even, square, simd.splat(coefficient(2 * k)));
        odd = simd.mul_add(odd, square, simd.splat(coefficient(2 * k + 1)));
    }
    simd.mul_add(odd, x, even)
}

/// `exp(x)` for `x <= 0`. It stops falling at [`LEAST_EXPONENT`].
#[inline(always)]
fn exp<S: Simd>(simd: S, x: S::V) -> S::V {
    // ln 2 in two parts, the first with trailing zeros, so that multiples of it are exact.
    const LN_2: [f64; 2] = [0.693_359_375, -2.121_944_400_546_905_8e-4];
    let x = simd.max(x, simd.splat(LEAST_EXPONENT));
    // Adding 2^52 rounds to an integer, and leaves that in the low bits.
    let rounder = simd.splat((1u64 << 52) as f64 + EXPONENT_BIAS);
    let biased = simd.mul_add(x, simd.splat(std::f64::consts::LOG2_E), rounder);
    let power = simd.sub(biased, rounder);
    let rest =
        simd.mul_add(power, simd.splat(-LN_2[1]), simd.mul_add(power, simd.splat(-LN_2[0]), x));
    simd.mul(
        polynomial(simd, rest, EXP_TERMS / 2, |k| EXP_SERIES[k]),
        simd.low_bits_as_exponent(biased),
    )
}

/// Of one vector of rows, each times its weight.
struct Weighted<V> {
    loss: V,
    residual: V,
}

#[inline(always)]
fn rows<S: Simd>(simd: S, y: S::V, eta: S::V, weight: S::V) -> Weighted<S::V> {
    let (zero, one, two) = (simd.splat(0.0), simd.splat(1.0), simd.splat(2.0));
    let sign = simd.sub(simd.mul(two, y), one);
    let margin = simd.mul(sign, eta);
    let shortfall = simd.max(zero, simd.sub(zero, margin));
    let small = exp(simd, simd.min(margin, simd.sub(zero, margin)));
    // One division serves both quotients. `log(1 + e) = 2 atanh(e / (2 + e))`.
    let (once, twice) = (simd.add(one, small), simd.add(two, small));
    let reciprocal = simd.div(one, simd.mul(once, twice));
    let ratio = simd.mul(small, simd.mul(once, reciprocal));
    let bounded = simd.max(ratio, simd.splat(LEAST_RATIO));
    let series =
        polynomial(simd, simd.mul(bounded, bounded), ATANH_TERMS / 2, |k| 2.0 / (2 * k + 1) as f64);
    let on_wrong_side = simd.min(one, simd.mul(shortfall, simd.splat(STEP_SLOPE)));
    let wrong = simd.mul(simd.max(small, on_wrong_side), simd.mul(twice, reciprocal));
    Weighted {
        loss: simd.mul(weight, simd.mul_add(ratio, series, shortfall)),
        residual: simd.mul(simd.mul(weight, sign), wrong),
    }
}

kernel! {
    /// The weighted sum of the loss. Sets `residual` to each row's residual times its weight.
    pub fn logistic[][](simd: S, y: &[f64], eta: &[f64], weights: &[f64], residual: &mut [f64]) -> f64 {
        let mut total = simd.splat(0.0);
        let whole = y.len() - y.len() % S::LANES;
        for i in (0..whole).step_by(S::LANES) {
            let found = rows(simd, simd.read(&y[i..]), simd.read(&eta[i..]), simd.read(&weights[i..]));
            total = simd.add(total, found.loss);
            simd.write(&mut residual[i..], found.residual);
        }
        let mut tails = [[0.0; MAX_LANES]; 3];
        for (tail, values) in tails.iter_mut().zip([y, eta, weights]) {
            tail[..y.len() - whole].copy_from_slice(&values[whole..y.len()]);
        }
        let found = rows(simd, simd.read(&tails[0]), simd.read(&tails[1]), simd.read(&tails[2]));
        simd.write(&mut tails[0], found.residual);
        residual[whole..y.len()].copy_from_slice(&tails[0][..y.len() - whole]);
        simd.sum(simd.add(total, found.loss))
    }
}
