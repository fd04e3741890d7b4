//! The link `p = Phi(eta)`. With the margin `m` equal to `eta` for a success and `-eta` for a failure,
//! a row's loss is `-ln Phi(m)`, its pull `r = phi(m) / Phi(m)`, and its curvature `r (r + m)`.
//!
//! All come from Mills's ratio `Phi(-z) / phi(z)` at `z = |m|`, which neither overflows nor vanishes.

use super::{Link, Row};
use crate::kernels::elementary::{clip, exp, ln, series};

/// `ln(2 pi) / 2`.
const LN_ROOT_TAU: f64 = 0.918_938_533_204_672_8;
/// Keeps the square of a margin finite.
const LARGEST_MARGIN: f64 = 1e150;
/// `t = (z - PIVOT) / (z + PIVOT)` maps every `z` into [-1, 1).
const PIVOT: f64 = 5.0;
/// `(z + PIVOT)` times Mills's ratio, in powers of `t`: the interpolant at 24 Chebyshev points. Its
/// relative error is about 2e-16.
#[rustfmt::skip]
const MILLS: [f64; 24] = [
    1.9280810471531575, -1.66786659518896, 1.2415470615738775, -0.7859110755465564,
    0.4136447157321585, -0.17325473408686237, 0.05212550242204108, -0.007503282824110726,
    -0.001999962068763271, 0.0013658591836822514, -0.00014883252059344195, -0.00012473575030704642,
    4.1812674011026156e-05, 9.975019887056722e-06, -6.940506858753588e-06, -8.364769829555506e-07,
    1.0865133209531299e-06, 9.714014063729512e-08, -1.6895078588786814e-07, -1.7716963082651302e-08,
    2.3233082810126316e-08, 3.314020668482012e-09, -1.9658975117262993e-09, -3.5573872689803867e-10,
];

pub struct Probit;

impl Link for Probit {
    #[inline(always)]
    fn outcome(&self, is_success: bool, eta: f64) -> Row {
        let sign = if is_success { 1.0 } else { -1.0 };
        let z = clip(eta.abs(), 0.0, LARGEST_MARGIN);
        let reciprocal = 1.0 / (z + PIVOT);
        let mills = reciprocal * series((z - PIVOT) * reciprocal, &MILLS);
        let log_density = -0.5 * z * z - LN_ROOT_TAU;
        let density = exp(log_density);
        let tail = density * mills;
        // `Phi(m) = factor * exp(log_scale)`. On the right side, `log_scale` is what rounding took
        // from `1 - tail`.
        let is_right = sign * eta > 0.0;
        let factor = if is_right { 1.0 - tail } else { mills };
        let log_scale = if is_right { (1.0 - factor) - tail } else { log_density };
        let pull = if is_right { density } else { 1.0 } / factor;
        Row { value: -log_scale - ln(factor), residual: sign * pull }
    }

    /// Far on the wrong side `r + m` is lost to cancellation, but the floor and 1 are close together.
    #[inline(always)]
    fn curvature(&self, is_success: bool, eta: f64, pull: f64) -> f64 {
        let margin = if is_success { eta } else { -eta };
        clip(pull * (pull + margin), self.floor(is_success, pull), 1.0)
    }

    /// It is within 15% of the curvature for margins under 2, and `2 / m` of it far beyond.
    #[inline(always)]
    fn floor(&self, _is_success: bool, pull: f64) -> f64 {
        pull / (pull + 0.5)
    }

    #[inline(always)]
    fn most_pull(&self, _is_success: bool) -> f64 {
        f64::INFINITY
    }
}
