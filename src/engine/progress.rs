//! Whether an iteration still gets anywhere.

/// A step has made progress if it leaves under this share of the least violation so far.
const PROGRESS: f64 = 0.9;

pub struct Progress {
    least: f64,
    stalls: usize,
}

impl Default for Progress {
    fn default() -> Self {
        Self { least: f64::INFINITY, stalls: 0 }
    }
}

impl Progress {
    /// Notes a step: its violation, and whether the objective fell by more than rounding error.
    pub fn record(&mut self, violation: f64, has_fallen: bool) {
        let is_progress = has_fallen || violation < PROGRESS * self.least;
        self.stalls = if is_progress { 0 } else { self.stalls + 1 };
        self.least = self.least.min(violation);
    }

    /// The steps in a row that made none.
    pub fn stalls(&self) -> usize {
        self.stalls
    }
}
