//! The Poisson loss and its residuals, with the exponential in SIMD.
//!
//! With `e = eta - log y`, a row's loss is `y (exp(e) - 1 - e)`. Near its minimum that is the tail
//! of the exponential's series, so large counts lose nothing to cancellation.

use super::exponential::{Exponential, Weighted, exponential};
use super::simd::{MAX_LANES, Simd};

/// A smaller count is taken as 0, so that `e` stays in the exponential's range.
pub const LEAST_COUNT: f64 = 1e-150;
/// Beyond this the mean grows along its tangent, which keeps the loss convex and finite. No fit has
/// such a mean: counts end at 1e130.
pub const LARGEST_ETA: f64 = 340.0;

#[inline(always)]
fn rows<S: Simd>(simd: S, [y, log_y, eta, weight]: [S::V; 4]) -> Weighted<S::V> {
    let (zero, one) = (simd.splat(0.0), simd.splat(1.0));
    let over = simd.mul(simd.sub(simd.min(y, one), simd.splat(LEAST_COUNT)), simd.splat(1e300));
    let is_count = simd.min(one, simd.max(zero, over));
    // A count of 0 has the loss `exp(eta)`, which is this formula's first term at a count of 1.
    let unit = simd.mul(weight, simd.add(y, simd.sub(one, is_count)));
    let capped = simd.min(eta, simd.splat(LARGEST_ETA));
    let excess = simd.sub(capped, log_y);
    let Exponential { power, rest, tail } = exponential(simd, excess);
    let whole = simd.sub(power, is_count);
    let slope = simd.mul_add(power, simd.add(rest, tail), whole);
    let linear = simd.add(whole, simd.sub(simd.mul(power, rest), simd.mul(is_count, excess)));
    let value = simd.mul_add(slope, simd.sub(eta, capped), simd.mul_add(power, tail, linear));
    Weighted { loss: simd.mul(unit, value), residual: simd.mul(unit, simd.sub(zero, slope)) }
}

kernel! {
    /// The weighted sum of the loss, from y, its logarithm (0 for a count of 0), `eta` and the
    /// weights. Sets `residual` to each row's residual times its weight.
    pub fn poisson[][](simd: S, inputs: [&[f64]; 4], residual: &mut [f64]) -> f64 {
        let (len, mut total) = (residual.len(), simd.splat(0.0));
        let whole = len - len % S::LANES;
        let [y, log_y, eta, weights] = inputs;
        for i in (0..whole).step_by(S::LANES) {
            let vectors = [simd.read(&y[i..]), simd.read(&log_y[i..]), simd.read(&eta[i..]), simd.read(&weights[i..])];
            let Weighted { loss, residual: slope } = rows(simd, vectors);
            total = simd.add(total, loss);
            simd.write(&mut residual[i..], slope);
        }
        let mut tails = [[0.0; MAX_LANES]; 4];
        for (tail, values) in tails.iter_mut().zip(inputs) {
            tail[..len - whole].copy_from_slice(&values[whole..len]);
        }
        let vectors = [simd.read(&tails[0]), simd.read(&tails[1]), simd.read(&tails[2]), simd.read(&tails[3])];
        let Weighted { loss, residual: slope } = rows(simd, vectors);
        simd.write(&mut tails[0], slope);
        residual[whole..].copy_from_slice(&tails[0][..len - whole]);
        simd.sum(simd.add(total, loss))
    }
}
