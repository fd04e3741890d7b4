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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn each_penalty_is_as_claimed(threshold in 0.01..10.0f64, gamma in 2.01..50.0) {
            for penalty in [&L1 as &dyn Penalty, &Mcp { gamma }, &Scad { gamma }] {
                let pieces = penalty.pieces(threshold);
                let (mut end, mut slope) = (0.0, threshold);
                for piece in pieces.iter().take_while(|piece| piece.start < piece.end) {
                    prop_assert!(piece.start == end && piece.curvature <= 0.0);
                    prop_assert!((piece.derivative(end) - slope).abs() < 1e-13);
                    (end, slope) = (piece.end, piece.derivative(piece.end.min(f64::MAX)));
                }
                prop_assert!(end == INFINITY && slope >= 0.0);
                prop_assert_eq!(penalty.is_l1(), slope == threshold);
            }
        }
    }
}
