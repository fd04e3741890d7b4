//! The penalty on one coefficient.

use super::{Penalty, Piece};

/// `pen(unit * x; threshold / unit) + ridge * x^2 / 2`, for `x >= 0` only if `positive`.
#[derive(Clone, Copy)]
pub struct Term<'a> {
    /// The slope at 0.
    pub threshold: f64,
    pub ridge: f64,
    pub positive: bool,
    /// Under MCP or SCAD with a threshold above 0: the shape, and `unit`.
    pub concave: Option<(&'a dyn Penalty, f64)>,
}

impl Term<'_> {
    /// No penalty and no constraint.
    pub const FREE: Self = Self { threshold: 0.0, ridge: 0.0, positive: false, concave: None };

    #[inline]
    pub fn is_unpenalized(&self) -> bool {
        self.threshold == 0.0 && self.ridge == 0.0
    }

    /// Whether the term has no kink and no bound at 0.
    #[inline]
    pub fn is_smooth(&self) -> bool {
        self.threshold == 0.0 && !self.positive
    }

    /// The pieces for `x >= 0`, ridge included.
    fn concave_pieces(&self, shape: &dyn Penalty, unit: f64) -> impl Iterator<Item = Piece> {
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

    #[inline]
    pub fn value(&self, x: f64) -> f64 {
        let size = x.abs();
        match self.concave {
            None => size * (self.threshold + 0.5 * self.ridge * size),
            _ if size == 0.0 => 0.0,
            Some((shape, unit)) => {
                let area = |piece: Piece| {
                    let end = piece.end.min(size);
                    (end - piece.start) * piece.derivative(0.5 * (piece.start + end))
                };
                self.concave_pieces(shape, unit)
                    .take_while(|piece| piece.start < size)
                    .map(area)
                    .sum()
            }
        }
    }

    /// The piece that `x` moves in when it goes the way of `direction`'s sign.
    #[inline]
    pub fn piece(&self, x: f64, direction: f64) -> Piece {
        let start = if self.is_smooth() { f64::NEG_INFINITY } else { 0.0 };
        let mut piece =
            Piece { start, end: f64::INFINITY, slope: self.threshold, curvature: self.ridge };
        let sign = if x == 0.0 { direction } else { x }.signum();
        if let Some((shape, unit)) = self.concave {
            let holds = |piece: &Piece| {
                x.abs() < piece.end || (x.abs() == piece.end && direction * sign < 0.0)
            };
            piece = self.concave_pieces(shape, unit).find(holds).unwrap_or(piece);
        }
        match sign < 0.0 && !self.positive {
            true => Piece { start: -piece.end, end: -piece.start, slope: -piece.slope, ..piece },
            false => piece,
        }
    }

    /// The derivative at `x`, which is not 0.
    #[inline]
    pub fn derivative(&self, x: f64) -> f64 {
        match self.concave {
            None => self.threshold.copysign(x) + self.ridge * x,
            Some(_) => self.piece(x, x).derivative(x),
        }
    }

    /// How hard `correlation`, minus the loss's derivative, pulls a zero coefficient.
    #[inline]
    pub fn pull(&self, correlation: f64) -> f64 {
        if self.positive { correlation } else { correlation.abs() }
    }

    /// The distance from `correlation` to the subdifferential at `x`.
    #[inline]
    pub fn violation(&self, x: f64, correlation: f64) -> f64 {
        if x == 0.0 {
            (self.pull(correlation) - self.threshold).max(0.0)
        } else {
            (correlation - self.derivative(x)).abs()
        }
    }

    /// Soft thresholding of `z` by `step * threshold`, within the sign constraint.
    #[inline]
    pub fn shrink(&self, z: f64, step: f64) -> f64 {
        let size = self.pull(z) - step * self.threshold;
        if size > 0.0 { size.copysign(z) } else { 0.0 }
    }

    /// The coordinate update: the minimizer over `u` of
    /// `curvature (u - x)^2 / 2 - correlation (u - x) + value(u)`, at any positive curvature, but
    /// that a zero coefficient stays unless its correlation passes the threshold.
    #[inline]
    pub fn update(&self, x: f64, correlation: f64, curvature: f64) -> f64 {
        let z = curvature * x + correlation;
        let Some((shape, unit)) = self.concave else {
            return self.shrink(z, 1.0) / (curvature + self.ridge);
        };
        let pull = self.pull(z);
        if pull <= 0.0 || (x == 0.0 && pull <= self.threshold) {
            return 0.0;
        }
        // Compare the local minima. Each is 0, or where the derivative rises through 0 in a piece.
        let (mut best, mut least) = (0.0, if pull <= self.threshold { 0.0 } else { f64::INFINITY });
        let mut falling = pull > self.threshold;
        for piece in self.concave_pieces(shape, unit) {
            let bend = curvature + piece.curvature;
            let falls_on = piece.end.is_finite() && piece.slope + bend * piece.end < pull;
            if falling && !falls_on {
                let size = ((pull - piece.slope) / bend).max(piece.start).min(piece.end);
                let objective = size * (0.5 * curvature * size - pull) + self.value(size);
                if objective < least {
                    (best, least) = (size, objective);
                }
            }
            falling = falls_on;
        }
        if best > 0.0 { best.copysign(z) } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::penalty::{Mcp, Scad};

    #[test]
    fn values_match_the_closed_forms() {
        let term = |shape| Term { threshold: 2.0, concave: Some((shape, 1.0)), ..Term::FREE };
        assert!((term(&Mcp(3.0)).value(-3.0) - 4.5).abs() < 1e-14);
        assert!((term(&Mcp(3.0)).value(9.0) - 6.0).abs() < 1e-14);
        assert!((term(&Scad(3.0)).value(4.0) - 7.0).abs() < 1e-14);
        assert!((term(&Scad(3.0)).value(7.0) - 8.0).abs() < 1e-14);
    }

    #[test]
    fn the_update_beats_a_grid_at_any_curvature() {
        let shapes: [Option<&dyn Penalty>; 3] = [None, Some(&Mcp(3.0)), Some(&Scad(3.7))];
        for (shape, curvature) in
            shapes.into_iter().flat_map(|shape| [0.05, 0.3, 2.0].map(|v| (shape, v)))
        {
            let term = Term {
                threshold: 0.8,
                ridge: 0.01,
                positive: false,
                concave: shape.map(|s| (s, 1.3)),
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
