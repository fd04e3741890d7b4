//! The logistic loss and its residuals, with the exponential and the logarithm in SIMD.

use super::exponential::{Weighted, exp, polynomial};
use super::simd::{MAX_LANES, Simd};

/// Terms that bring the series of `atanh` to rounding level, for arguments within 1/3.
const ATANH_TERMS: usize = 16;
/// Under this, `atanh(x) / x` is 1. Raising x to it keeps the powers of x from being subnormal.
const LEAST_RATIO: f64 = 1e-20;
/// `min(1, STEP_SLOPE * x)` is 1 for any x over 0 that `exp` can tell from 0, with no branch.
const STEP_SLOPE: f64 = 1e100;

/// The rows whose exponentials are taken before their logarithms. Two short chains of dependent
/// operations overlap better than one long one.
const BLOCK: usize = 256;

/// `exp(-|eta|)`.
#[inline(always)]
fn decay<S: Simd>(simd: S, eta: S::V) -> S::V {
    exp(simd, simd.min(eta, simd.sub(simd.splat(0.0), eta)))
}

/// `small` is the rows' [`decay`].
#[inline(always)]
fn rows<S: Simd>(simd: S, [y, eta, weight, small]: [S::V; 4]) -> Weighted<S::V> {
    let (zero, one, two) = (simd.splat(0.0), simd.splat(1.0), simd.splat(2.0));
    let sign = simd.sub(simd.mul(two, y), one);
    let margin = simd.mul(sign, eta);
    let shortfall = simd.max(zero, simd.sub(zero, margin));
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
        for top in (0..whole).step_by(BLOCK) {
            let end = whole.min(top + BLOCK);
            for i in (top..end).step_by(S::LANES) {
                simd.write(&mut residual[i..], decay(simd, simd.read(&eta[i..])));
            }
            for i in (top..end).step_by(S::LANES) {
                let inputs = [simd.read(&y[i..]), simd.read(&eta[i..]), simd.read(&weights[i..]), simd.read(&residual[i..])];
                let found = rows(simd, inputs);
                total = simd.add(total, found.loss);
                simd.write(&mut residual[i..], found.residual);
            }
        }
        let mut tails = [[0.0; MAX_LANES]; 3];
        for (tail, values) in tails.iter_mut().zip([y, eta, weights]) {
            tail[..y.len() - whole].copy_from_slice(&values[whole..y.len()]);
        }
        let last = simd.read(&tails[1]);
        let found = rows(simd, [simd.read(&tails[0]), last, simd.read(&tails[2]), decay(simd, last)]);
        simd.write(&mut tails[0], found.residual);
        residual[whole..y.len()].copy_from_slice(&tails[0][..y.len() - whole]);
        simd.sum(simd.add(total, found.loss))
    }
}
