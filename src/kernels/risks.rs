//! The exponentials and logarithms of the Cox loss.

use super::elementary::ln;
use super::exponential::exp;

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
