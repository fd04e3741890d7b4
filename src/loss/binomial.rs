//! Half the binomial deviance, under any [`Link`]: `-y ln p - (1 - y) ln(1 - p)`, less the entropy of
//! `y`. A row is a success of weight `y` and a failure of weight `1 - y`.

use super::rows::evaluate_in_lanes;
use super::{
    DOMAIN_ROUNDING, Floor, Mismatch, NEGLIGIBLE, Reference, Row, RowLoss, Rows, Shape, Slack,
    row_gaps,
};
use crate::kernels::dot;
use crate::runtime::memory;

/// No probability of a float's size needs a predictor outside these.
const PREDICTORS: [f64; 2] = [-750.0, 750.0];
/// Halvings that close them to rounding.
const HALVINGS: usize = 70;

/// An outcome with under this share of the other's curvature would shorten the reach for little gain.
const LEAST_SHARE: f64 = 0.2;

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

    /// A concave floor stays over its chords to the two ends of the dual's domain.
    #[inline(always)]
    fn floor(&self, is_success: bool, pull: f64) -> Floor {
        let room = self.link.most_pull(is_success) - pull;
        Floor {
            curvature: if room > 0.0 { self.link.floor(is_success, pull) } else { 0.0 },
            reach: if room < pull { room.abs() } else { pull },
        }
    }

    /// Of a proportion. Any way to share a move of its dual value between its success and its
    /// failure bounds the gap. Here each takes its share of the curvature, or none if that is slight.
    #[inline(always)]
    fn slack(&self, y: f64, eta: f64) -> Slack {
        let [up, down] = [self.part(true, y, eta), self.part(false, 1.0 - y, eta)];
        let moves_up = up.floor.curvature > LEAST_SHARE * down.floor.curvature;
        let moves_down = down.floor.curvature > LEAST_SHARE * up.floor.curvature;
        let curvature = if moves_up { up.floor.curvature } else { 0.0 }
            + if moves_down { down.floor.curvature } else { 0.0 };
        let of_up = if moves_up {
            up.floor.reach * (curvature / up.floor.curvature)
        } else {
            f64::INFINITY
        };
        let of_down = if moves_down {
            down.floor.reach * (curvature / down.floor.curvature)
        } else {
            f64::INFINITY
        };
        let reach =
            if curvature > 0.0 { if of_up < of_down { of_up } else { of_down } } else { 0.0 };
        Slack { floor: Floor { curvature, reach }, chi_square: up.chi_square + down.chi_square }
    }

    /// Of one outcome that has this weight.
    #[inline(always)]
    fn part(&self, is_success: bool, weight: f64, eta: f64) -> Slack {
        let pull = self.link.outcome(is_success, eta).residual.abs();
        let Floor { curvature, reach } = self.floor(is_success, pull);
        Slack::new(Floor { curvature: weight * curvature, reach: weight * reach }, weight * pull)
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
        true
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

    #[inline(always)]
    fn curvature_floor(&self, y: f64, _prepared: f64, residual: f64) -> Option<Floor> {
        (self.is_binary | (y == 0.0) | (y == 1.0)).then_some(self.floor(y == 1.0, residual.abs()))
    }

    fn compare(&self, rows: Rows, point: [&[f64]; 2], reference: Reference) -> Mismatch {
        match self.is_binary {
            true => Mismatch::by_residuals(self, rows, point, reference),
            false => Mismatch::of(
                self,
                rows,
                point,
                reference,
                #[inline(always)]
                |y, _, eta, _| self.slack(y, eta),
            ),
        }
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
