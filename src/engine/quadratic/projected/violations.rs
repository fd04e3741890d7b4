//! How far a point is from the KKT conditions.

use crate::penalty::Block;
use crate::problem::Layout;

/// Under MCP and SCAD, one block may enter in a round for each so many that are active. Letting in
/// only the worst violators is what keeps those fits sparse.
const ACTIVE_AN_ENTRANT: usize = 8;
/// Violations within this share of each other are equal.
const TIE: f64 = 1e-9;

#[derive(Default)]
pub struct Violations {
    /// The largest of an active block.
    pub inside: f64,
    /// Those of the zero blocks that have one.
    entrants: Vec<f64>,
    active: usize,
    /// The sum of the blocks' norms.
    pub l1_norm: f64,
}

impl Violations {
    /// A gap feels a violation along a block to first order, and one across it only to second
    /// order. `for_gap` counts it so.
    pub fn of(penalty: &Layout, values: &[f64], correlations: &[f64], for_gap: bool) -> Self {
        let mut found = Self::default();
        penalty.visit_blocks(values, correlations, false, |block| {
            let Block { term, size, alignment, mut violation, width, .. } = block;
            if width == 0.0 {
                return;
            }
            if size == 0.0 && term.threshold > 0.0 {
                return found.entrants.extend((violation > 0.0).then_some(violation));
            }
            if for_gap && size > 0.0 {
                let along = alignment / size - term.derivative(size);
                violation =
                    violation.min(along.abs() + 0.5 * violation * violation / term.threshold);
            }
            found.inside = found.inside.max(violation);
            found.active += 1;
            found.l1_norm += size;
        });
        found
    }

    /// The largest of a zero block.
    pub fn outside(&self) -> f64 {
        self.entrants.iter().copied().fold(0.0, f64::max)
    }

    /// The violation that only the worst few entrants pass.
    pub fn cutoff(&mut self) -> f64 {
        let most = 1 + self.active / ACTIVE_AN_ENTRANT;
        if self.entrants.len() <= most {
            return 0.0;
        }
        let (worst, _, _) = self.entrants.select_nth_unstable_by(most, |a, b| b.total_cmp(a));
        worst.iter().copied().fold(f64::INFINITY, f64::min) * (1.0 - TIE)
    }
}
