//! The exponential in SIMD, for the losses' kernels.

use super::simd::Simd;

/// Terms that bring the series to rounding level, for arguments within `ln(2) / 2`.
const TERMS: usize = 14;
/// `exp` of this is about 1e-300. Much lower, results would be subnormal, and slow.
const LEAST_EXPONENT: f64 = -690.0;
/// What a float's exponent field holds for `2^0`.
pub const EXPONENT_BIAS: f64 = 1023.0;
/// ln 2 in two parts, the first with trailing zeros, so that multiples of it are exact.
pub const LN_2_PARTS: [f64; 2] = [0.693_359_375, -2.121_944_400_546_905_8e-4];

/// `1 / k!`.
pub const SERIES: [f64; TERMS] = {
    let (mut series, mut k) = ([1.0; TERMS], 1);
    while k < TERMS {
        series[k] = series[k - 1] / k as f64;
        k += 1;
    }
    series
};

/// `exp(x) = power (1 + rest + tail)`, with `rest = x - ln(power)` and `tail` about `rest^2 / 2`.
pub struct Exponential<V> {
    pub power: V,
    pub rest: V,
    pub tail: V,
}

/// A loss at one vector of rows, each times its weight.
pub struct Weighted<V> {
    pub loss: V,
    pub residual: V,
}

/// `sum_k coefficient(k) x^k` for `k < 2 * half`, as two chains that run side by side.
#[inline(always)]
pub fn polynomial<S: Simd>(
    simd: S,
    x: S::V,
    half: usize,
    coefficient: impl Fn(usize) -> f64,
) -> S::V {
    let square = simd.mul(x, x);
    let (mut even, mut odd) =
        (simd.splat(coefficient(2 * half - 2)), simd.splat(coefficient(2 * half - 1)));
    for k in (0..half - 1).rev() {
        even = simd.mul_add(even, square, simd.splat(coefficient(2 * k)));
        odd = simd.mul_add(odd, square, simd.splat(coefficient(2 * k + 1)));
    }
    simd.mul_add(odd, x, even)
}

/// For `x` under 709. It stops falling at [`LEAST_EXPONENT`].
#[inline(always)]
pub fn exponential<S: Simd>(simd: S, x: S::V) -> Exponential<S::V> {
    let x = simd.max(x, simd.splat(LEAST_EXPONENT));
    // Adding 2^52 rounds to an integer, and leaves that in the low bits.
    let rounder = simd.splat((1u64 << 52) as f64 + EXPONENT_BIAS);
    let biased = simd.mul_add(x, simd.splat(std::f64::consts::LOG2_E), rounder);
    let whole = simd.sub(biased, rounder);
    let rest = simd.mul_add(
        whole,
        simd.splat(-LN_2_PARTS[1]),
        simd.mul_add(whole, simd.splat(-LN_2_PARTS[0]), x),
    );
    let series = polynomial(simd, rest, TERMS / 2 - 1, |k| SERIES[k + 2]);
    let tail = simd.mul(simd.mul(rest, rest), series);
    Exponential { power: simd.low_bits_as_exponent(biased), rest, tail }
}

#[inline(always)]
pub fn exp<S: Simd>(simd: S, x: S::V) -> S::V {
    let Exponential { power, rest, tail } = exponential(simd, x);
    simd.mul_add(power, simd.add(rest, tail), power)
}

kernel! {
    /// Sets `out` to `exp(factor * x)`, which stops growing at [`LARGEST_ETA`](super::LARGEST_ETA).
    pub fn exponentials[][](simd: S, x: &[f64], factor: f64, out: &mut [f64]) {
        let whole = x.len() - x.len() % S::LANES;
        for i in (0..whole).step_by(S::LANES) {
            let exponent = simd.mul(simd.read(&x[i..]), simd.splat(factor));
            simd.write(&mut out[i..], exp(simd, simd.min(simd.splat(super::LARGEST_ETA), exponent)));
        }
        (whole..x.len()).for_each(|i| out[i] = (factor * x[i]).min(super::LARGEST_ETA).exp());
    }
}
