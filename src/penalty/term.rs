//! The penalty on one coefficient.

use super::{Penalty, Piece};

/// The range of a coefficient. It holds 0, and more than 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub lower: f64,
    pub upper: f64,
}

impl Bounds {
    pub const NONE: Self = Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY };
    pub const POSITIVE: Self = Self { lower: 0.0, upper: f64::INFINITY };

    /// How hard `correlation`, minus the loss's derivative, pulls a zero coefficient.
    #[inline]
    pub fn pull(self, correlation: f64) -> f64 {
        let up = if self.upper > 0.0 { correlation } else { -correlation };
        let down = if self.lower < 0.0 { -correlation } else { correlation };
        if up > down { up } else { down }
    }

    /// The range of a positive multiple of the coefficient.
    #[inline]
    pub fn times(self, factor: f64) -> Self {
        Self { lower: self.lower * factor, upper: self.upper * factor }
    }

    /// The end that a move in this direction meets.
    #[inline]
    pub fn towards(self, direction: f64) -> f64 {
        if direction > 0.0 { self.upper } else { self.lower }
    }

    #[inline]
    pub fn clamp(self, x: f64) -> f64 {
        let x = if x < self.lower { self.lower } else { x };
        if x > self.upper { self.upper } else { x }
    }

    /// Shifts `values` together, as near to a sum of 0 as the bounds allow.
    pub fn centre(self, values: &mut [f64]) {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let allowed = |shift: f64, b: &f64| shift.max(self.lower - b).min(self.upper - b);
        let shift = values.iter().fold(-mean, allowed);
        values.iter_mut().for_each(|value| *value = self.clamp(*value + shift));
    }
}

/// MCP or SCAD, as it acts on a scaled coefficient.
#[derive(Clone, Copy)]
pub struct Concave<'a> {
    pub shape: &'a dyn Penalty,
    /// What the shape sees of a coefficient of 1.
    pub unit: f64,
}

/// `pen(unit * x; threshold / unit) + ridge * x^2 / 2`, for `x` within the bounds.
#[derive(Clone, Copy)]
pub struct Term<'a> {
    /// The slope at 0.
    pub threshold: f64,
    pub ridge: f64,
    pub bounds: Bounds,
    /// None under L1, and where the threshold is 0.
    pub concave: Option<Concave<'a>>,
}

impl Term<'_> {
    /// No penalty and no constraint.
    pub const FREE: Self = Self { threshold: 0.0, ridge: 0.0, bounds: Bounds::NONE, concave: None };

    #[inline]
    pub fn is_unpenalized(&self) -> bool {
        self.threshold == 0.0 && self.ridge == 0.0
    }

    pub fn is_free(&self) -> bool {
        self.is_unpenalized() && self.bounds == Bounds::NONE
    }

    /// Whether the term has no kink and no bound at 0.
    #[inline]
    pub fn is_smooth(&self) -> bool {
        self.threshold == 0.0 && self.bounds.lower < 0.0 && self.bounds.upper > 0.0
    }

    /// Whether `x` is at a kink or a bound, where a small pull does not move it.
    #[inline]
    pub fn rests(&self, x: f64) -> bool {
        (x == 0.0 && self.threshold > 0.0) || x == self.bounds.lower || x == self.bounds.upper
    }

    /// The pieces for `x >= 0`, ridge included.
    fn concave_pieces(&self, Concave { shape, unit }: Concave) -> impl Iterator<Item = Piece> {
        let ridge = self.ridge;
        let pieces =
            shape.pieces(self.threshold / unit).into_iter().filter(|piece| piece.start < piece.end);
        pieces.map(move |piece| Piece {
            start: piece.start / unit,
            end: piece.end / unit,
            slope: piece.slope * unit,
            curvature: piece.curvature * unit * unit + ridge,
        })
    }

    #[inline(always)]
    pub fn value(&self, x: f64) -> f64 {
        let size = x.abs();
        match self.concave {
            Some(concave) if size != 0.0 => self.concave_value(concave, size),
            _ => size * (self.threshold + 0.5 * self.ridge * size),
        }
    }

    /// `value(size + change) - value(size)`, with no cancellation where the change is small.
    #[inline]
    pub fn rise(&self, size: f64, change: f64) -> f64 {
        if self.concave.is_none() {
            return change * (self.threshold + self.ridge * (size + 0.5 * change));
        }
        let piece = self.piece(size, if size == 0.0 { 1.0 } else { change });
        match (piece.start..=piece.end).contains(&(size + change)) {
            true => change * piece.derivative(size + 0.5 * change),
            false => self.value(size + change) - self.value(size),
        }
    }

    fn concave_value(&self, concave: Concave, size: f64) -> f64 {
        let area = |piece: Piece| {
            let end = piece.end.min(size);
            (end - piece.start) * piece.derivative(0.5 * (piece.start + end))
        };
        self.concave_pieces(concave).take_while(|piece| piece.start < size).map(area).sum()
    }

    /// The piece that `x` moves in when it goes the way of `direction`'s sign.
    #[inline]
    pub fn piece(&self, x: f64, direction: f64) -> Piece {
        let Bounds { lower, upper } = self.bounds;
        let start = if self.threshold == 0.0 { f64::NEG_INFINITY } else { 0.0 };
        let mut piece =
            Piece { start, end: f64::INFINITY, slope: self.threshold, curvature: self.ridge };
        let sign = if x == 0.0 { direction } else { x }.signum();
        if let Some(concave) = self.concave {
            let holds = |piece: &Piece| {
                x.abs() < piece.end || (x.abs() == piece.end && direction * sign < 0.0)
            };
            piece = self.concave_pieces(concave).find(holds).unwrap_or(piece);
        }
        if (sign < 0.0 && lower < 0.0) || upper == 0.0 {
            piece = Piece { start: -piece.end, end: -piece.start, slope: -piece.slope, ..piece };
        }
        let start = if piece.start < lower { lower } else { piece.start };
        Piece { start, end: if piece.end > upper { upper } else { piece.end }, ..piece }
    }

    /// The derivative at `x`, which is not 0.
    #[inline(always)]
    pub fn derivative(&self, x: f64) -> f64 {
        match self.concave {
            None => self.threshold.copysign(x) + self.ridge * x,
            Some(_) => self.concave_derivative(x),
        }
    }

    #[inline(never)]
    fn concave_derivative(&self, x: f64) -> f64 {
        self.piece(x, x).derivative(x)
    }

    /// `x`, unless the way there from `from` passes a kink or a bound, where it then stops.
    #[inline]
    pub fn on_side_of(&self, from: f64, x: f64) -> f64 {
        if self.threshold > 0.0 && !(x * from > 0.0) { 0.0 } else { self.bounds.clamp(x) }
    }

    /// The convex term that touches this one at `x` and lies above it, but for a constant.
    pub fn tangent(self, x: f64) -> Self {
        let slope = x.signum() * (self.derivative(x) - self.ridge * x);
        Self {
            threshold: if x == 0.0 { self.threshold } else { slope.max(0.0) },
            concave: None,
            ..self
        }
    }

    /// See [`Bounds::pull`].
    #[inline]
    pub fn pull(&self, correlation: f64) -> f64 {
        self.bounds.pull(correlation)
    }

    /// A correlation's excess over the slope at `x`. At 0 that slope is taken as 0.
    #[inline]
    pub fn push(&self, x: f64, correlation: f64) -> f64 {
        correlation - if x == 0.0 { 0.0 } else { self.derivative(x) }
    }

    /// The distance from `correlation` to the subdifferential at `x`.
    #[inline(always)]
    pub fn violation(&self, x: f64, correlation: f64) -> f64 {
        if x == 0.0 {
            return (self.pull(correlation) - self.threshold).max(0.0);
        }
        (self.unheld(x, correlation) - self.derivative(x)).abs()
    }

    /// The correlation of a nonzero `x`, less the part that a bound resists.
    #[inline(always)]
    pub fn unheld(&self, x: f64, correlation: f64) -> f64 {
        if x != self.bounds.upper && x != self.bounds.lower {
            return correlation;
        }
        let slope = self.derivative(x);
        if (correlation - slope) * x.signum() > 0.0 { slope } else { correlation }
    }

    /// Soft thresholding of `z` by `step * threshold`, to the sides that the bounds allow.
    #[inline]
    pub fn shrink(&self, z: f64, step: f64) -> f64 {
        let size = self.pull(z) - step * self.threshold;
        if size > 0.0 { size.copysign(z) } else { 0.0 }
    }

    /// The coordinate update: the minimizer over `u` of
    /// `curvature (u - x)^2 / 2 - correlation (u - x) + value(u)`, at any positive curvature, but
    /// that a zero coefficient stays unless its correlation passes the threshold.
    #[inline(always)]
    pub fn update(&self, x: f64, correlation: f64, curvature: f64) -> f64 {
        let z = curvature * x + correlation;
        match self.concave {
            None => self.bounds.clamp(self.shrink(z, 1.0) / (curvature + self.ridge)),
            Some(concave) => self.concave_update(concave, x, z, curvature),
        }
    }

    fn concave_update(&self, concave: Concave, x: f64, z: f64, curvature: f64) -> f64 {
        let pull = self.pull(z);
        if pull <= 0.0 || (x == 0.0 && pull <= self.threshold) {
            return 0.0;
        }
        // Compare the local minima. Each is 0, a bound, or where the derivative rises through 0 in a piece.
        let (mut best, mut least) = (0.0, if pull <= self.threshold { 0.0 } else { f64::INFINITY });
        let mut falling = pull > self.threshold;
        let limit = self.bounds.towards(z).abs();
        for piece in self.concave_pieces(concave).take_while(|piece| piece.start < limit) {
            let (bend, end) = (curvature + piece.curvature, piece.end.min(limit));
            let is_falling_at_end = end.is_finite() && piece.slope + bend * end < pull;
            let falls_on = is_falling_at_end && end < limit;
            if !falls_on && (falling || is_falling_at_end) {
                let lowest = ((pull - piece.slope) / bend).max(piece.start).min(end);
                let size = if is_falling_at_end { end } else { lowest };
                let objective = size * (0.5 * curvature * size - pull) + self.value(size);
                if objective < least {
                    (best, least) = (size, objective);
                }
            }
            falling = falls_on;
        }
        if best > 0.0 { self.bounds.clamp(best.copysign(z)) } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::penalty::{Mcp, Scad};

    #[test]
    fn values_match_the_closed_forms() {
        let term = |shape| Term {
            threshold: 2.0,
            concave: Some(Concave { shape, unit: 1.0 }),
            ..Term::FREE
        };
        assert!((term(&Mcp { gamma: 3.0 }).value(-3.0) - 4.5).abs() < 1e-14);
        assert!((term(&Mcp { gamma: 3.0 }).value(9.0) - 6.0).abs() < 1e-14);
        assert!((term(&Scad { gamma: 3.0 }).value(4.0) - 7.0).abs() < 1e-14);
        assert!((term(&Scad { gamma: 3.0 }).value(7.0) - 8.0).abs() < 1e-14);
    }

    #[test]
    fn a_bound_holds_a_coefficient_that_is_pushed_against_it() {
        let term =
            Term { threshold: 1.0, bounds: Bounds { lower: -0.5, upper: 2.0 }, ..Term::FREE };
        assert_eq!([-9.0, 0.5, 2.5, 9.0].map(|z| term.update(0.0, z, 1.0)), [-0.5, 0.0, 1.5, 2.0]);
        assert_eq!([3.0, 0.25].map(|correlation| term.violation(2.0, correlation)), [0.0, 0.75]);
        assert_eq!([1.0, -1.0].map(|side| term.piece(0.0, side).end_towards(side)), [2.0, -0.5]);
    }

    #[test]
    fn the_tangent_has_the_slope_of_the_penalty_on_either_side_of_any_bounds() {
        let concave = Some(Concave { shape: &Mcp { gamma: 4.0 }, unit: 1.0 });
        for (x, lower, upper) in [(2.0, 0.0, 9.0), (-2.0, -9.0, 0.0), (-2.0, -9.0, 1.0)] {
            let term =
                Term { threshold: 1.0, ridge: 0.3, bounds: Bounds { lower, upper }, concave };
            assert!((term.tangent(x).threshold - 0.5).abs() < 1e-15);
        }
    }

    #[test]
    fn the_update_beats_a_grid_at_any_curvature() {
        let shapes: [Option<&dyn Penalty>; 3] =
            [None, Some(&Mcp { gamma: 3.0 }), Some(&Scad { gamma: 3.7 })];
        for (shape, curvature) in
            shapes.into_iter().flat_map(|shape| [0.05, 0.3, 2.0].map(|v| (shape, v)))
        {
            let term = Term {
                threshold: 0.8,
                ridge: 0.01,
                bounds: Bounds::NONE,
                concave: shape.map(|shape| Concave { shape, unit: 1.3 }),
            };
            for correlation in (-20..20).map(|k| f64::from(k) / 10.0) {
                let model = |u: f64| {
                    0.5 * curvature * (u - 1.0).powi(2) - correlation * (u - 1.0) + term.value(u)
                };
                let least = (-5000..5000)
                    .map(|k| model(f64::from(k) / 100.0))
                    .fold(f64::INFINITY, f64::min);
                assert!(model(term.update(1.0, correlation, curvature)) <= least + 1e-12);
            }
        }
    }
}
