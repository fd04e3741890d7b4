//! The link `p = 1 - exp(-t)`, with the hazard `t = exp(eta)`.
//!
//! A failure's loss, pull and curvature are all `t`. A success has the loss `-ln p`, the pull
//! `r = t / (exp(t) - 1)`, and the curvature `r (t + r - 1)`.

use super::{Link, Row};
use crate::kernels::LARGEST_ETA;
use crate::kernels::elementary::{VANISHING, clip, exp, exp_and_m1, ln};

/// Under this hazard, two terms of the series of `t + r - 1` are more accurate than that sum.
const SMALL_HAZARD: f64 = 1e-4;

pub struct Cloglog;

impl Link for Cloglog {
    /// Beyond the range in which `t` is formed, a loss goes on along its tangent.
    #[inline(always)]
    fn outcome(&self, is_success: bool, eta: f64) -> Row {
        let capped = clip(eta, VANISHING, LARGEST_ETA);
        let (hazard, beyond) = (exp(capped), eta - capped);
        let [survival, minus_p] = exp_and_m1(-hazard);
        // What rounding took from a `p` near 1.
        let lost = if survival < 0.5 { (1.0 + minus_p) - survival } else { 0.0 };
        let pull = hazard * survival / -minus_p;
        let success = -lost - ln(-minus_p) - pull * beyond;
        let failure = if beyond < 0.0 { 0.0 } else { hazard };
        Row {
            value: if is_success { success } else { failure + failure * beyond },
            residual: if is_success { pull } else { -failure },
        }
    }

    #[inline(always)]
    fn curvature(&self, is_success: bool, eta: f64, pull: f64) -> f64 {
        let t = exp(clip(eta, f64::MIN, LARGEST_ETA));
        let rate = if t < SMALL_HAZARD { t * (0.5 + t / 12.0) } else { t + pull - 1.0 };
        if is_success { pull * rate } else { pull }
    }

    /// `t + r - 1` is at least `-ln r`, which is at least this Pade approximant. It is within a factor
    /// of 2 for pulls over 0.01.
    #[inline(always)]
    fn floor(&self, is_success: bool, pull: f64) -> f64 {
        let rate = 3.0 * (1.0 - pull) * (1.0 + pull) / (1.0 + pull * (4.0 + pull));
        if is_success { pull * rate } else { pull }
    }

    #[inline(always)]
    fn most_pull(&self, is_success: bool) -> f64 {
        if is_success { 1.0 } else { f64::INFINITY }
    }
}
