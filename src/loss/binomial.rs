//! Half the binomial deviance, under any [`Link`]: `-y ln p - (1 - y) ln(1 - p)`, less the entropy of
//! `y`. A row is a success of weight `y` and a failure of weight `1 - y`.

use super::rows::evaluate_in_lanes;
use super::{DOMAIN_ROUNDING, Floor, NEGLIGIBLE, Row, RowLoss, Rows, Shape, row_gaps};
use crate::kernels::dot;
use crate::runtime::memory;

/// No probability of a float's size needs a predictor outside these.
const PREDICTORS: [f64; 2] = [-750.0, 750.0];
/// Halvings that close them to rounding.
const HALVINGS: usize = 70;

/// A probability `p(eta)` for which `-ln p` and `-ln(1 - p)` are convex.
///
/// A row's *pull* is the size of its residual. The methods have no branch or call, and are always
/// inlined, so that loops over them become SIMD.
pub trait Link: Sync {
    /// The loss and the residual of one success, or of one failure.
    fn outcome(&self, is_success: bool, eta: f64) -> Row;

    /// Their second derivative.
    fn curvature(&self, is_success: bool, eta: f64, pull: f64) -> f64;

    /// A function of the pull that is concave, at least 0, and never over the curvature.
    fn floor(&self, is_success: bool, pull: f64) -> f64;

    /// The least upper bound of the pull.
    fn most_pull(&self, is_success: bool) -> f64;
}

pub struct Binomial<L> {
    pub link: L,
    /// Whether every `y` is 0 or 1.
    pub is_binary: bool,
}

pub(super) fn entropy(y: f64) -> f64 {
    if 0.0 < y && y < 1.0 { -y * y.ln() - (1.0 - y) * (-y).ln_1p() } else { 0.0 }
}

impl<L: Link> Binomial<L> {
    #[inline(always)]
    fn mixed(&self, [successes, failures]: [f64; 2], entropy: f64, eta: f64) -> Row {
        let (success, failure) = (self.link.outcome(true, eta), self.link.outcome(false, eta));
        let value = successes * success.value + failures * failure.value - entropy;
        Row {
            // A perfect fit leaves rounding error of either sign. A NaN must stay one.
            value: if value < 0.0 { 0.0 } else { value },
            residual: successes * success.residual + failures * failure.residual,
        }
    }

    #[inline(always)]
    fn damped(&self, is_success: bool, eta: f64, damping: f64) -> f64 {
        let pull = self.link.outcome(is_success, eta).residual.abs();
        // A row far on the wrong side may have a slope but no curvature, so damping follows the slope.
        self.link.curvature(is_success, eta, pull) + damping * pull + NEGLIGIBLE
    }
}

impl<L: Link> Shape for Binomial<L> {
    fn typical_curvature(&self, _size: f64) -> f64 {
        0.5
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn has_floor(&self) -> bool {
        self.is_binary
    }

    fn prepare(&self, y: &[f64], _weights: &[f64]) -> Vec<f64> {
        if self.is_binary { Vec::new() } else { memory::collect(y.iter().map(|&y| entropy(y))) }
    }
}

impl<L: Link> RowLoss for Binomial<L> {
    fn at(&self, y: f64, eta: f64) -> Row {
        match y == 0.0 || y == 1.0 {
            true => self.link.outcome(y == 1.0, eta),
            false => self.mixed([y, 1.0 - y], entropy(y), eta),
        }
    }

    #[inline(always)]
    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        match self.is_binary {
            true => self.damped(y == 1.0, eta, damping),
            false => {
                y * self.damped(true, eta, damping) + (1.0 - y) * self.damped(false, eta, damping)
            }
        }
    }

    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        match self.is_binary {
            true => evaluate_in_lanes(
                rows,
                eta,
                residual,
                #[inline(always)]
                |y, _, eta| self.link.outcome(y == 1.0, eta),
            ),
            false => evaluate_in_lanes(
                rows,
                eta,
                residual,
                #[inline(always)]
                |y, entropy, eta| self.mixed([y, 1.0 - y], entropy, eta),
            ),
        }
    }

    /// A concave floor stays over its chords to the two ends of the dual's domain.
    #[inline(always)]
    fn curvature_floor(&self, y: f64, _prepared: f64, residual: f64) -> Option<Floor> {
        let (is_success, pull) = (y == 1.0, residual.abs());
        let room = self.link.most_pull(is_success) - pull;
        let floor = Floor {
            curvature: if room > 0.0 { self.link.floor(is_success, pull) } else { 0.0 },
            reach: if room < pull { room.abs() } else { pull },
        };
        self.is_binary.then_some(floor)
    }

    fn probes_together(&self) -> bool {
        !self.is_binary
    }

    fn recession_direction(&self, y: f64) -> f64 {
        if y == 0.0 || y == 1.0 { 2.0 * y - 1.0 } else { 0.0 }
    }

    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        let limit = |share: f64, is_success| match share > 0.0 {
            true => share * self.link.most_pull(is_success),
            false => 0.0,
        };
        let inside = theta.clamp(-limit(1.0 - y, false), limit(y, true));
        match (theta - inside).abs() <= DOMAIN_ROUNDING * inside.abs() + NEGLIGIBLE / f64::EPSILON {
            true => row_gaps::by_convexity(self, y, eta, inside),
            false => f64::INFINITY,
        }
    }

    /// The predictor of the mean `y`, less each offset.
    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        let failures: f64 = rows.y.iter().zip(rows.weights).map(|(y, w)| w * (1.0 - y)).sum();
        let (shares, mut ends) = ([dot(rows.y, rows.weights), failures], PREDICTORS);
        for _ in 0..HALVINGS {
            let middle = 0.5 * (ends[0] + ends[1]);
            ends[usize::from(self.mixed(shares, 0.0, middle).residual <= 0.0)] = middle;
        }
        rows.range(|i| ends[0] - offset[i])
    }
}
