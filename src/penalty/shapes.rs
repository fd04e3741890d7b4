//! L1, MCP (Zhang 2010) and SCAD (Fan and Li 2001), by their derivatives.

use super::{Penalty, Piece};

const INFINITY: f64 = f64::INFINITY;

const fn flat(start: f64) -> Piece {
    Piece { start, end: INFINITY, slope: 0.0, curvature: 0.0 }
}

pub struct L1;

pub struct Mcp {
    /// Over 1.
    pub gamma: f64,
}

pub struct Scad {
    /// Over 2.
    pub gamma: f64,
}

impl Penalty for L1 {
    fn is_l1(&self) -> bool {
        true
    }

    fn pieces(&self, threshold: f64) -> [Piece; 3] {
        [Piece { slope: threshold, ..flat(0.0) }, flat(INFINITY), flat(INFINITY)]
    }
}

impl Penalty for Mcp {
    fn pieces(&self, threshold: f64) -> [Piece; 3] {
        let end = self.gamma * threshold;
        [
            Piece { start: 0.0, end, slope: threshold, curvature: -1.0 / self.gamma },
            flat(end),
            flat(INFINITY),
        ]
    }
}

impl Penalty for Scad {
    fn pieces(&self, threshold: f64) -> [Piece; 3] {
        let (end, bend) = (self.gamma * threshold, 1.0 / (self.gamma - 1.0));
        [
            Piece { start: 0.0, end: threshold, slope: threshold, curvature: 0.0 },
            Piece { start: threshold, end, slope: end * bend, curvature: -bend },
            flat(end),
        ]
    }
}
