//! How much to stake on each pass over X. These choices change the cost, never the answer, and
//! depend only on shapes and counts.

use super::working::WorkingSet;
use crate::design::Kind;
use crate::problem::Problem;

pub struct Pace {
    p: usize,
    /// A pass reads a whole dense matrix, or is a round of messages.
    pub is_costly: bool,
    /// The most alphas in a batch.
    pub longest: usize,
    /// A batch's last alpha is at least this share of its first.
    pub span: f64,
    /// Suspects that are always worth reading at once.
    pub least_suspects: usize,
    /// The share of a threshold that a check may give away to scan fewer residuals.
    pub slack: f64,
}

impl Pace {
    pub fn new(problem: &Problem) -> Self {
        let (kind, p) = (problem.design.kind(), problem.p);
        let is_costly = kind == Kind::Remote || (kind == Kind::Dense && problem.sketch.is_none());
        let (longest, span, least_suspects) =
            if is_costly { (32, 0.1, 4096) } else { (32, 0.2, 256 + p / 32) };
        let longest = longest.min((8 << 20) / problem.n).max(1);
        let slack = if is_costly { 0.0 } else { 0.1 };
        Self { p, is_costly, longest, span, least_suspects, slack }
    }

    pub fn first_length(&self) -> usize {
        if self.is_costly { self.longest } else { self.longest.min(12) }
    }

    /// How many zero columns to leave in the working set, when `held` are wanted.
    pub fn tolerated(&self, held: usize, active: usize) -> usize {
        match self.is_costly {
            true => (3 * held / 2).max(3 * active / 5),
            false => (6 * held / 5).max(active / 3),
        }
    }

    /// The fewest of `len` columns that are worth evicting. Those that came from afar are kept longer.
    pub fn least_evicted(&self, len: usize) -> usize {
        if self.is_costly { len / 2 + 8 } else { len / 7 + 4 }
    }

    /// Reading a suspect costs as much as scanning some tens of columns for one more residual.
    pub fn adapt_slack(&mut self, suspects: usize) {
        let room = (self.p as f64 / 100.0 + 1.0) / (suspects as f64 + 1.0);
        self.slack = (self.slack * room.powf(0.4).clamp(0.4, 1.5)).min(0.4);
    }

    /// How many zero columns to hold, when `entering` are forecast to join `active` ones.
    pub fn candidates(&self, entering: usize, active: usize) -> usize {
        match self.is_costly {
            // The wider X is, the more spare columns one pass is worth.
            true => {
                (3 + self.p / 250_000).min(5) * entering.min(active + 100)
                    + active / 2
                    + 100
                    + (self.p / 2000).min(300)
            }
            false => 5 * entering.min(3 * active / 4 + 30) / 4 + active / 32 + 8,
        }
    }

    /// The length to plan next, after `accepted` of a batch of `length` held.
    pub fn next_length(&self, planned: usize, length: usize, accepted: usize) -> usize {
        if accepted == length {
            (planned + planned.div_ceil(2)).min(self.longest)
        } else {
            (accepted + length).div_ceil(2)
        }
    }

    /// The length for a batch in which `entering` columns would enter at `length`. A longer batch
    /// saves passes, and wastes more rows of the Gram matrix on columns that never enter.
    pub fn shorten(&self, length: usize, entering: usize, working: &WorkingSet) -> usize {
        let rows_a_pass = 16 + 3 * self.p / (working.len() + 1);
        let affordable = (2 * rows_a_pass).min(working.n_active() / 2 + 24);
        match self.is_costly || 2 * entering <= 3 * affordable {
            true => length,
            false => (length * affordable).div_ceil(entering).max(length / 3).max(2),
        }
    }
}
