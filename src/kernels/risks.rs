//! The exponentials and logarithms of the Cox loss.

use super::exponential::exp;

/// Terms that bring the series of `atanh` to rounding level, for arguments within 0.172.
const ATANH_TERMS: usize = 11;
const FRACTION_BITS: u32 = 52;

kernel! {
    /// Sets `out` to `weights * exp(eta - top)`. An entry of `eta` over `top` counts as `top`.
    pub fn relative_risks[][](simd: S, eta: &[f64], weights: &[f64], top: f64, out: &mut [f64]) {
        let whole = eta.len() - eta.len() % S::LANES;
        for i in (0..whole).step_by(S::LANES) {
            let risk = exp(simd, simd.min(simd.splat(0.0), simd.sub(simd.read(&eta[i..]), simd.splat(top))));
            simd.write(&mut out[i..], simd.mul(simd.read(&weights[i..]), risk));
        }
        (whole..eta.len()).for_each(|i| out[i] = weights[i] * (eta[i] - top).min(0.0).exp());
    }
}

/// The logarithm of a positive, normal number, with no branch or call, so that a loop can use vectors.
#[inline(always)]
fn ln(x: f64) -> f64 {
    // With this added, the exponent field changes at the root of 2 and not at 1.
    let (one, least) = (1f64.to_bits(), std::f64::consts::FRAC_1_SQRT_2.to_bits());
    let field = x.to_bits().wrapping_add(one - least) >> FRACTION_BITS;
    let fraction =
        f64::from_bits(x.to_bits().wrapping_sub(field << FRACTION_BITS).wrapping_add(one));
    // The low bits of 2^52 are a whole number.
    let whole = (1u64 << FRACTION_BITS) as f64;
    let exponent =
        f64::from_bits(whole.to_bits() | field) - (whole + (one >> FRACTION_BITS) as f64);
    let ratio = (fraction - 1.0) / (fraction + 1.0);
    let mut series = 0.0;
    for k in (0..ATANH_TERMS).rev() {
        series = series * (ratio * ratio) + 2.0 / (2 * k + 1) as f64;
    }
    exponent * std::f64::consts::LN_2 + ratio * series
}

kernel! {
    /// The sum of `weights * ln(values)`, for positive, normal values.
    pub fn sum_of_logs[][](_simd: S, values: &[f64], weights: &[f64]) -> f64 {
        let ((values, rest), (weights, their_weights)) = (values.as_chunks::<8>(), weights.as_chunks::<8>());
        let mut lanes = [0.0; 8];
        for (values, weights) in values.iter().zip(weights) {
            for k in 0..8 {
                lanes[k] += weights[k] * ln(values[k]);
            }
        }
        rest.iter().zip(their_weights).fold(lanes.iter().sum(), |sum: f64, (&value, weight)| sum + weight * ln(value))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_logarithm_is_accurate_to_rounding() {
        for x in (-3000..3000).flat_map(|k| [1.259f64.powi(k), 1.0 + f64::from(k) * 1e-7]) {
            assert!((super::ln(x) - x.ln()).abs() <= 2.0 * f64::EPSILON * x.ln().abs(), "{x}");
        }
    }
}
