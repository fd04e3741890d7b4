//! A sum over rows' share of the duality gap, from residuals alone, with all rows evaluated at once.
//!
//! Let `r(x)` be a row's residual once its predictor has moved a distance `x` in the direction that
//! takes the residual towards `theta`. The row's gap is the integral of `|theta - r(x)|` up to where
//! they meet. By convexity the integrand falls, so any probes that end beyond that point give an upper
//! sum. One probe a little past Newton's step is usually enough, and gives about twice the truth.

use super::{DOMAIN_ROUNDING, Fitted, Scaled};
use crate::kernels::elementary::clip;
use crate::kernels::vectorized;
use crate::linalg::sum_of_three;
use crate::runtime::memory::Aligned;

/// The first probe is this multiple of Newton's step, and more where the residual has far to go.
const OVERSHOOT: f64 = 1.1;
/// Each later one is this many times as far.
const GROWTH: f64 = 4.0;
const MOST_PROBES: usize = 6;

/// The usual sizes of a change of the predictor, and of a residual before its weight.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub predictor: f64,
    pub residual: f64,
}

/// At least the gap of the rows whose `theta` was passed, and the other rows.
///
/// `curvatures` are those at `fitted`, and `residuals_at(eta, out)` may leave NaN. Both carry the weights.
pub fn upper_sums(
    weights: &[f64],
    fitted: &Fitted,
    dual: Scaled,
    curvatures: &[f64],
    sizes: Sizes,
    residuals_at: impl Fn(&[f64], &mut [f64]),
) -> (f64, Vec<usize>) {
    let n = weights.len();
    let (eta, residual, theta) = (&fitted.eta[..n], &fitted.residual[..n], &dual.theta[..n]);
    let (curvatures, scale) = (&curvatures[..n], dual.scale);
    let [mut probe, mut shortfalls, mut found] = [(); 3].map(|()| Aligned::zeros(n));
    let [probe, shortfalls, found] = [&mut probe[..n], &mut shortfalls[..n], &mut found[..n]];
    vectorized(
        #[inline(always)]
        || {
            for i in 0..n {
                // A change within the rounding error of a residual counts as none.
                let noise = DOMAIN_ROUNDING * (residual[i].abs() + weights[i] * sizes.residual);
                let change = scale * theta[i] - residual[i];
                let is_none = (change.abs() <= noise) | (weights[i] == 0.0);
                let newton = (change.abs() + noise) / curvatures[i].abs();
                let stretch = OVERSHOOT + clip((change / residual[i]).abs(), 0.0, 1.0);
                let least = DOMAIN_ROUNDING * eta[i].abs();
                let distance = clip(newton * stretch, least, sizes.predictor + least);
                // The residual falls as the predictor rises.
                probe[i] = if is_none { eta[i] } else { eta[i] - distance.copysign(change) };
                shortfalls[i] = if is_none { 0.0 } else { change };
            }
        },
    );
    // A shortfall is `theta` less the residual at the last probe but one, and 0 once that has passed it.
    let mut gap = sum_of_three([shortfalls, eta, probe], |shortfall, eta, probe| {
        if shortfall == 0.0 { 0.0 } else { shortfall * (eta - probe) }
    });
    let (mut open, mut left) = (Vec::new(), Vec::new());
    for round in 1..=MOST_PROBES {
        residuals_at(probe, found);
        let remains = |i: usize| scale * theta[i] - found[i];
        let is_open =
            |i: &usize| (shortfalls[*i] != 0.0) & !(remains(*i) * shortfalls[*i].signum() <= 0.0);
        open = if round == 1 {
            (0..n).filter(is_open).collect()
        } else {
            open.into_iter().filter(is_open).collect()
        };
        open.retain(|&i| {
            let moved = eta[i] - probe[i];
            // A residual that stays put over a long way is at the edge of the dual's domain.
            let is_stuck =
                moved.abs() >= sizes.predictor && remains(i).abs() >= shortfalls[i].abs();
            if remains(i).is_nan() || is_stuck || round == MOST_PROBES {
                left.push(i);
                return false;
            }
            let farther = eta[i] - GROWTH * moved;
            gap += remains(i) * (probe[i] - farther);
            (probe[i], shortfalls[i]) = (farther, remains(i));
            true
        });
        if open.is_empty() {
            break;
        }
    }
    (if gap.is_nan() { f64::INFINITY } else { gap }, left)
}
