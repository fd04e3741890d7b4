//! How far a point is from the KKT conditions.

use crate::certificate::LARGEST_OVER_TYPICAL;
use crate::penalty::Block;

/// Under MCP and SCAD, one block may enter in a round for each so many that are active. Letting in
/// only the worst violators is what keeps those fits sparse.
const ACTIVE_AN_ENTRANT: usize = 8;
/// Violations within this share of each other are equal.
const TIE: f64 = 1e-9;

/// A gap feels a violation `v` to first order along a block, and only to second order across it.
/// Under a ridge term alone it feels `v^2 / (2 ridge)`. If `for_gap`, violations count so.
#[derive(Default)]
pub struct Violations {
    for_gap: bool,
    /// The largest of an active block, and those of the zero blocks that have one.
    largest: f64,
    entrants: Vec<f64>,
    ridged: Pooled,
    active: usize,
    /// The sum of the blocks' norms.
    pub l1_norm: f64,
}

/// The violations of coefficients that have only a ridge term.
#[derive(Default)]
pub struct Pooled {
    squares: f64,
    weights: f64,
}

impl Pooled {
    #[inline]
    pub fn add(&mut self, violation: f64, per_ridge: f64) {
        self.squares += violation * violation * per_ridge;
        self.weights += per_ridge;
    }

    /// The largest violation that would be typical of their gap.
    pub fn violation(&self) -> f64 {
        if self.weights > 0.0 {
            LARGEST_OVER_TYPICAL * (self.squares / self.weights).sqrt()
        } else {
            0.0
        }
    }
}

impl Violations {
    pub fn new(for_gap: bool) -> Self {
        Self { for_gap, ..Self::default() }
    }

    #[inline]
    pub fn add(&mut self, block: &Block) {
        let Block { term, size, alignment, mut violation, width, .. } = *block;
        if width == 0.0 {
            return;
        }
        if size == 0.0 && term.threshold > 0.0 {
            return self.entrants.extend((violation > 0.0).then_some(violation));
        }
        (self.active, self.l1_norm) = (self.active + 1, self.l1_norm + size);
        if self.for_gap && term.is_smooth() && term.ridge.is_normal() {
            return self.ridged.add(violation, 1.0 / term.ridge);
        }
        if self.for_gap && size > 0.0 {
            let along = alignment / size - term.derivative(size);
            violation = violation.min(along.abs() + 0.5 * violation * violation / term.threshold);
        }
        self.largest = self.largest.max(violation);
    }

    /// Of the active blocks.
    pub fn inside(&self) -> f64 {
        self.largest.max(self.ridged.violation())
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
