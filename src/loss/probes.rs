//! A sum over rows' share of the duality gap, from residuals alone, with all rows evaluated at once.
//!
//! Let `r(x)` be a row's residual once its predictor has moved a distance `x` in the direction that
//! takes the residual towards `theta`. The row's gap is the integral of `|theta - r(x)|` up to where
//! they meet. By convexity the integrand falls, so any probes that end beyond that point give an upper
//! sum. One probe a little past Newton's step is usually enough, and gives about twice the truth.

use super::{DOMAIN_ROUNDING, Fitted, Scaled};
use crate::runtime::memory;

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

/// A row whose residual has not yet passed `theta`.
struct Open {
    row: usize,
    /// The last probe's distance, and by how much its residual fell short.
    near: f64,
    shortfall: f64,
}

/// The gap of the rows whose `theta` was passed, and the other rows.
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
    // A change within the rounding error of a residual counts as none.
    let noise = |i: usize| DOMAIN_ROUNDING * (residual[i].abs() + weights[i] * sizes.residual);
    let change = |i: usize| {
        let change = dual.scale * theta[i] - residual[i];
        if change.abs() <= noise(i) || weights[i] == 0.0 { 0.0 } else { change }
    };
    // The residual falls as the predictor rises.
    let mut probe: Vec<f64> = memory::collect((0..n).map(|i| {
        let size = change(i).abs();
        let newton = (size + noise(i)) / curvatures[i].abs();
        let distance = (newton * (OVERSHOOT + (size / residual[i].abs()).min(1.0)))
            .min(sizes.predictor)
            .max(DOMAIN_ROUNDING * eta[i].abs());
        if size > 0.0 { eta[i] - distance.copysign(change(i)) } else { eta[i] }
    }));
    let (mut found, mut gap, mut left) = (memory::zeros(n), 0.0, Vec::new());
    let mut open: Vec<Open> = Vec::new();
    for round in 1..=MOST_PROBES {
        residuals_at(&probe, &mut found);
        let earlier = std::mem::take(&mut open);
        let mut advance = |Open { row, near, shortfall }: Open| {
            let (far, side) = ((probe[row] - eta[row]).abs(), change(row).signum());
            let remains = side * (dual.scale * theta[row] - found[row]);
            gap += shortfall * (far - near);
            // A residual that stays put over a long way is at the edge of the dual's domain.
            let is_stuck = far >= sizes.predictor && remains >= shortfall;
            match remains {
                ..=0.0 => {}
                _ if remains.is_nan() || is_stuck || round == MOST_PROBES => left.push(row),
                _ => {
                    probe[row] = eta[row] - side * GROWTH * far;
                    open.push(Open { row, near: far, shortfall: remains });
                }
            }
        };
        let first = (0..if round == 1 { n } else { 0 }).map(|row| Open {
            row,
            near: 0.0,
            shortfall: change(row).abs(),
        });
        first.filter(|row| row.shortfall != 0.0).chain(earlier).for_each(&mut advance);
        if open.is_empty() {
            break;
        }
    }
    (if gap.is_nan() { f64::INFINITY } else { gap }, left)
}
