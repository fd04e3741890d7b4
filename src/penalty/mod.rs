//! Penalties. Each is an even, piecewise quadratic function with slope `threshold` at 0, and is
//! smooth elsewhere. A [`Term`] applies one to a coefficient, with the ridge mix.

mod shapes;
mod term;

pub use shapes::{L1, Mcp, Scad};
pub use term::Term;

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
}

pub trait Penalty: Sync {
    /// Only L1 is convex.
    fn is_convex(&self) -> bool {
        false
    }

    /// The pieces for sizes from 0 to infinity, in order. Unused ones at the end are empty.
    fn pieces(&self, threshold: f64) -> [Piece; 3];
}
