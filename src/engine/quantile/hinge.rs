//! A term `max(low r, high r)` in the interior-point method.
//!
//! The residual is split as `r = above - below`, and the dual value is `low + width * share`. The
//! central path has `above * (1 - share) = below * share = mu * weight`.

use super::program::Row;

pub struct Hinge {
    pub row: Row,
    /// Its barrier's weight, for each unit of its width.
    pub weight: f64,
    above: f64,
    below: f64,
    share: f64,
    /// `1 - share`, which has its own digits as it nears 0.
    rest: f64,
    /// The step. Between [`Hinge::aim`] and [`Hinge::follow`], as it would be if `share` stayed.
    step: Change,
}

#[derive(Clone, Copy, Default)]
struct Change {
    above: f64,
    below: f64,
    share: f64,
}

/// A step goes to the central path at `mu`. It also makes up for a share, `correction`, of the
/// second-order error of the step that was tried before it.
#[derive(Clone, Copy, Default)]
pub struct Aim {
    pub mu: f64,
    pub correction: f64,
}

/// How far to go along a step, or with [`Hinge::rates`] the reciprocals of that.
#[derive(Clone, Copy, Default)]
pub struct Lengths {
    pub primal: f64,
    pub dual: f64,
}

impl Lengths {
    #[inline]
    pub fn max(self, other: Self) -> Self {
        let larger = |a: f64, b: f64| if b > a { b } else { a };
        Self { primal: larger(self.primal, other.primal), dual: larger(self.dual, other.dual) }
    }
}

impl Hinge {
    /// The point of the central path that has this residual.
    pub fn centered(row: Row, weight: f64, residual: f64, mu: f64) -> Self {
        let (target, ratio) = (mu * weight, residual.abs() / (mu * weight));
        let sum = ratio + (ratio * ratio + 4.0).sqrt();
        let (large, small) = (1.0 + 0.5 * sum, 1.0 + 2.0 / sum);
        let (above, below) = if residual > 0.0 { (large, small) } else { (small, large) };
        Self {
            row,
            weight,
            above: target * above,
            below: target * below,
            share: 1.0 / below,
            rest: 1.0 / above,
            step: Change::default(),
        }
    }

    #[inline]
    pub fn dual(&self) -> f64 {
        let Row { low, high, .. } = self.row;
        if self.share < 0.5 {
            low + (high - low) * self.share
        } else {
            high - (high - low) * self.rest
        }
    }

    /// How fast the dual value moves with the residual.
    #[inline]
    pub fn stiffness(&self) -> f64 {
        self.row.width() * self.rest * self.share
            / (self.above * self.share + self.below * self.rest)
    }

    /// Its share of the gap, after these lengths of the step.
    #[inline]
    pub fn gap(&self, Lengths { primal, dual }: Lengths) -> f64 {
        let Self { above, below, share, rest, step, .. } = *self;
        let products = (above + primal * step.above) * (rest - dual * step.share)
            + (below + primal * step.below) * (share + dual * step.share);
        self.row.width() * products
    }

    /// Starts a step. Returns the right-hand side of this row of the system.
    #[inline]
    pub fn aim(&mut self, residual: f64, aim: Aim) -> f64 {
        let (target, Change { above, below, share }) = (aim.mu * self.weight, self.step);
        let share = aim.correction * share;
        self.step.above = (target + above * share) / self.rest - self.above;
        self.step.below = (target - below * share) / self.share - self.below;
        residual - (self.above + self.step.above) + (self.below + self.step.below)
    }

    /// Completes the step, from the change of the dual value.
    #[inline]
    pub fn follow(&mut self, change: f64) {
        self.step.share = change / self.row.width();
        self.step.above += self.above * (self.step.share / self.rest);
        self.step.below -= self.below * (self.step.share / self.share);
    }

    /// One over the lengths at which the step meets the boundary.
    #[inline]
    pub fn rates(&self) -> Lengths {
        let Change { above, below, share } = self.step;
        Lengths { primal: -above / self.above, dual: share / self.rest }
            .max(Lengths { primal: -below / self.below, dual: -share / self.share })
    }

    #[inline]
    pub fn advance(&mut self, Lengths { primal, dual }: Lengths) {
        let step = std::mem::take(&mut self.step);
        (self.above, self.below) =
            (self.above + primal * step.above, self.below + primal * step.below);
        (self.share, self.rest) = (self.share + dual * step.share, self.rest - dual * step.share);
    }

    /// The end of its range that the dual value is heading for, after a step to `mu = 0`. None if the
    /// residual is heading for 0. Of two numbers whose product is to vanish, the one that does so loses
    /// nearly all of itself in that step, and the other nearly nothing (Tapia's indicator).
    #[inline]
    pub fn limit(&self) -> Option<f64> {
        match self.step.share {
            change if change > 0.5 * self.rest => Some(self.row.high),
            change if -change > 0.5 * self.share => Some(self.row.low),
            _ => None,
        }
    }
}
