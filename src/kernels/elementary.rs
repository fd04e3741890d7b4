//! Elementary functions of one number, with no branch or call. A plain loop over them becomes SIMD
//! inside [`vectorized`](super::vectorized), so a loss needs only one formula for a row and for a band.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::exponential::{EXPONENT_BIAS, LN_2_PARTS, SERIES};

const FRACTION_BITS: u32 = 52;
/// The low bits of `2^52 + k` are the whole number k.
const WHOLE: f64 = (1u64 << FRACTION_BITS) as f64;
/// Under this, [`exp`] is 0. It is about `ln(1e-100)`, so no square of a result is subnormal, and slow.
pub const VANISHING: f64 = -230.0;

/// `2 / (2 k + 3)`. These terms bring the series of `atanh` to rounding level, within 0.172.
const ATANH: [f64; 10] = {
    let (mut series, mut k) = ([0.0; 10], 0);
    while k < series.len() {
        series[k] = 2.0 / (2 * k + 3) as f64;
        k += 1;
    }
    series
};

/// `sum_k coefficients[k] x^k`, as four chains of Horner's rule that run side by side.
#[inline(always)]
pub fn series<const N: usize>(x: f64, coefficients: &[f64; N]) -> f64 {
    let (square, mut chains) = (x * x, [0.0; 4]);
    for k in (0..N).rev() {
        let (chain, term) = (&mut chains[k % 4], coefficients[k]);
        *chain = if k + 4 < N { *chain * (square * square) + term } else { term };
    }
    (chains[0] + chains[1] * x) + (chains[2] + chains[3] * x) * square
}

/// The nearest number to `x` from `low` to `high`. A NaN stays one.
#[inline(always)]
pub fn clip(x: f64, low: f64, high: f64) -> f64 {
    let raised = if x < low { low } else { x };
    if raised > high { high } else { raised }
}

/// `exp(x)` and `exp(x) - 1`, each to its own rounding, for `x` under 709.
#[inline(always)]
pub fn exp_and_m1(x: f64) -> [f64; 2] {
    const TERMS: [f64; 12] = *SERIES.last_chunk().unwrap();
    let bounded = if x < VANISHING { VANISHING } else { x };
    let biased = bounded * LOG2_E + (WHOLE + EXPONENT_BIAS);
    let whole = biased - (WHOLE + EXPONENT_BIAS);
    let rest = bounded - whole * LN_2_PARTS[0] - whole * LN_2_PARTS[1];
    let power = f64::from_bits(biased.to_bits() << FRACTION_BITS);
    let growth = power * (rest + rest * rest * series(rest, &TERMS));
    [if x < VANISHING { 0.0 } else { power + growth }, (power - 1.0) + growth]
}

/// For `x` under 709.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exp_and_m1(x)[0]
}

/// A positive, normal `x` as `2^exponent * fraction`, with the fraction within the root of 2 of 1.
#[inline(always)]
fn split(x: f64) -> [f64; 2] {
    // With this added, the exponent field changes at the root of 2 and not at 1.
    let (one, least) = (1f64.to_bits(), FRAC_1_SQRT_2.to_bits());
    let field = x.to_bits().wrapping_add(one - least) >> FRACTION_BITS;
    let fraction = x.to_bits().wrapping_sub(field << FRACTION_BITS).wrapping_add(one);
    [f64::from_bits(WHOLE.to_bits() | field) - (WHOLE + EXPONENT_BIAS), f64::from_bits(fraction)]
}

/// `2 atanh(ratio) - 2 ratio`.
#[inline(always)]
fn atanh_tail(ratio: f64) -> f64 {
    let square = ratio * ratio;
    ratio * square * series(square, &ATANH)
}

/// For a positive, normal `x`.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let [exponent, fraction] = split(x);
    let ratio = (fraction - 1.0) / (fraction + 1.0);
    exponent * LN_2 + (2.0 * ratio + atanh_tail(ratio))
}

/// `x - ln(1 + x)`, to its own rounding. `whole` is `1 + x`, which the caller knows better near 0.
#[inline(always)]
pub fn ln_shortfall(x: f64, whole: f64) -> f64 {
    let [exponent, fraction] = split(whole);
    let excess = if exponent == 0.0 { x } else { fraction - 1.0 };
    let ratio = excess / (2.0 + excess);
    // `excess - 2 ratio = excess * ratio`, so nothing cancels where the exponent is 0.
    (x - excess - exponent * LN_2) + (excess * ratio - atanh_tail(ratio))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(found: f64, truth: f64, ulps: f64) {
        assert!((found - truth).abs() <= ulps * f64::EPSILON * truth.abs(), "{found} for {truth}");
    }

    #[test]
    fn the_logarithm_is_accurate_to_rounding() {
        for x in (-3000..3000).flat_map(|k| [1.259f64.powi(k), 1.0 + f64::from(k) * 1e-7]) {
            assert_close(ln(x), x.ln(), 2.0);
        }
    }

    #[test]
    fn the_exponential_is_accurate_to_rounding() {
        for x in (-2299..7000).flat_map(|k| [0.1, 1e-4, 1e-12].map(|step| step * f64::from(k))) {
            assert_close(exp(x), x.exp(), 2.0);
            assert_close(exp_and_m1(x)[1], x.exp_m1(), 4.0);
        }
        assert_eq!(exp_and_m1(-1e300), [0.0, -1.0]);
    }

    #[test]
    fn the_shortfall_loses_nothing_near_0() {
        for x in [-1e-6, 1e-9, -1e-30] {
            assert_close(ln_shortfall(x, 1.0 + x), x * x * (0.5 - x / 3.0 + x * x / 4.0), 4.0);
        }
        for whole in [1e-200, 1e-9, 0.5, 0.75, 1.375, 1.5, 7.0, 1e200] {
            assert_close(ln_shortfall(whole - 1.0, whole), whole - 1.0 - whole.ln(), 16.0);
        }
    }
}
