//! How far a point is from stationary.

use crate::certificate::Leverage;
use crate::penalty::Block;

/// Under MCP and SCAD, one block may enter in a step for each so many that are in.
const ACTIVE_AN_ENTRANT: usize = 8;

pub struct Survey {
    /// The largest violation of a nonzero block, as `Face::is_within` counts it.
    pub inside: f64,
    /// Those of the zero blocks that have one.
    entrants: Vec<f64>,
    active: usize,
    pub leverage: Leverage,
}

impl Survey {
    pub fn of<'a>(blocks: impl Iterator<Item = Block<'a>>, for_gap: bool) -> Self {
        let mut survey =
            Self { inside: 0.0, entrants: Vec::new(), active: 0, leverage: Leverage::NONE };
        blocks.for_each(|Block { term, size, alignment, violation, width, .. }| {
            if width == 0.0 {
                return;
            }
            if size == 0.0 && term.threshold > 0.0 {
                survey.entrants.extend((violation > 0.0).then_some(violation));
                return;
            }
            let felt = || {
                let along = alignment / size - term.derivative(size);
                along.abs() + 0.5 * violation * violation / term.threshold
            };
            let violation = if for_gap && size > 0.0 { violation.min(felt()) } else { violation };
            survey.inside = survey.inside.max(violation);
            survey.active += 1;
            survey.leverage.add(&term, size);
        });
        survey
    }

    pub fn outside(&self) -> f64 {
        self.entrants.iter().copied().fold(0.0, f64::max)
    }

    /// The violation that only the best few entrants pass.
    pub fn cutoff(&mut self) -> f64 {
        let most = 1 + self.active / ACTIVE_AN_ENTRANT;
        if self.entrants.len() <= most {
            return 0.0;
        }
        let (better, _, _) = self.entrants.select_nth_unstable_by(most, |a, b| b.total_cmp(a));
        // The least of them is let in whatever its last digits, and so are its equals.
        better.iter().copied().fold(f64::INFINITY, f64::min) * (1.0 - 1e-9)
    }
}
