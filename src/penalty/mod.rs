//! Penalties. Each is a piecewise quadratic function of a block's norm, with slope `threshold` at 0,
//! and is smooth elsewhere. A [`Term`] is one with its strength, its ridge mix and its bounds. On
//! a block of one coefficient, the term has an exact coordinate update.

mod block;
mod shapes;
mod term;

pub use block::Block;
pub use shapes::{L1, Mcp, Scad};
pub use term::{Bounds, Concave, Term};

/// An interval on which a function has the derivative `slope + curvature * x`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Piece {
    pub start: f64,
    pub end: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Piece {
    /// The nearest value in the piece, and never -0. NaN goes to the start.
    #[inline]
    pub fn clamp(&self, x: f64) -> f64 {
        let x = if x > self.start { x } else { self.start };
        0.0 + if x < self.end { x } else { self.end }
    }

    #[inline]
    pub fn derivative(&self, x: f64) -> f64 {
        self.slope + self.curvature * x
    }

    /// The end that a move in this direction meets, and never -0.
    #[inline]
    pub fn end_towards(&self, direction: f64) -> f64 {
        0.0 + if direction > 0.0 { self.end } else { self.start }
    }

    /// How many times `direction` can be added to `x` within the piece.
    #[inline]
    pub fn reach(&self, x: f64, direction: f64) -> f64 {
        let room = self.end_towards(direction) - x;
        if direction == 0.0 { f64::INFINITY } else { (room / direction).max(0.0) }
    }
}

/// A concave, nondecreasing function of a block's norm.
pub trait Penalty: Sync {
    /// Whether it is `threshold * norm`, which has closed forms and a duality gap. A penalty that does
    /// not claim this is certified by stationarity alone.
    fn is_l1(&self) -> bool {
        false
    }

    /// The pieces for norms from 0 to infinity, in order. Unused ones at the end are empty. The
    /// derivative starts at `threshold`, is continuous, and never rises.
    fn pieces(&self, threshold: f64) -> [Piece; 3];
}
