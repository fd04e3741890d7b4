//! How much to stake on each pass over X. These choices change the cost, never the answer, and
//! depend only on shapes and counts. The numbers were tuned on the problems of `benches/`.

use crate::engine::working::WorkingSet;
use crate::problem::Problem;

/// The most alphas in a batch, and the most values in all their residuals.
const LONGEST: usize = 32;
const RESIDUAL_VALUES: usize = 8 << 20;
/// The first batch has only the null model's correlations to go by, so it is short.
const FIRST_LENGTH: usize = 12;
/// An iterative route reads every candidate in each sweep, and a failed batch wastes its sweeps,
/// so its batches are short.
const ITERATIVE_LENGTH: usize = 4;
/// One column is held against surprises for each so many active ones. Under a factor each costs a
/// Gram row; under an iterative route, only its entries.
const ACTIVE_A_SURPRISE: usize = 32;
const ITERATIVE_ACTIVE_A_SURPRISE: usize = 8;

/// The slack at first, and at most.
const FIRST_SLACK: f64 = 0.1;
const MOST_SLACK: f64 = 0.4;
/// Reading one suspect costs as much as scanning this many columns for one more residual.
const SCANS_A_SUSPECT: f64 = 100.0;
/// The slack follows the suspects' count to this power, and within these factors a pass.
const SLACK_RESPONSE: f64 = 0.4;
const SLACK_CHANGE: [f64; 2] = [0.4, 1.5];

/// The suspects that are read at once: after a costly pass, after a cheap one for a batch, and for
/// one alpha, where the first few violators already call for a new solve.
const COSTLY_SUSPECTS: usize = 4096;
const BATCH_SUSPECTS: usize = 256;
const SINGLE_SUSPECTS: usize = 32;

pub struct Pace {
    p: usize,
    is_costly: bool,
    longest: usize,
    length: usize,
    slack: f64,
    active_a_surprise: usize,
}

impl Pace {
    pub fn new(problem: &Problem) -> Self {
        let (is_costly, p) =
            (problem.data.sketch().is_none() && !problem.design.screens_quickly(), problem.p);
        let longest = LONGEST.min(RESIDUAL_VALUES / problem.predictor_len()).max(1);
        let (length, slack) =
            if is_costly { (longest, 0.0) } else { (longest.min(FIRST_LENGTH), FIRST_SLACK) };
        Self { p, is_costly, longest, length, slack, active_a_surprise: ACTIVE_A_SURPRISE }
    }

    /// Whether a pass reads a whole dense matrix, or is a round of messages.
    pub fn is_costly(&self) -> bool {
        self.is_costly
    }

    pub fn longest(&self) -> usize {
        self.longest
    }

    /// The most stages in the next batch.
    pub fn length(&self) -> usize {
        self.length
    }

    /// A batch's last alpha is at least this share of its first: a forecast reaches no further.
    pub fn span(&self) -> f64 {
        if self.is_costly { 0.1 } else { 0.2 }
    }

    /// Whether a batch takes in the `rest` of the stages, as they are too few for a pass of their
    /// own. It does not where a failed batch would be costly.
    pub fn absorbs(&self, rest: usize, length: usize) -> bool {
        !self.is_costly && 3 * rest <= length
    }

    /// The share of a threshold that a check may give away, to scan fewer residuals.
    pub fn slack(&self) -> f64 {
        self.slack
    }

    pub fn adapt_slack(&mut self, suspects: usize) {
        let room = (self.p as f64 / SCANS_A_SUSPECT + 1.0) / (suspects as f64 + 1.0);
        let [least, most] = SLACK_CHANGE;
        self.slack = (self.slack * room.powf(SLACK_RESPONSE).clamp(least, most)).min(MOST_SLACK);
    }

    /// The suspects to read at once, beyond as many as are held, for a batch of this length.
    pub fn suspects(&self, length: usize) -> usize {
        match length {
            _ if self.is_costly => COSTLY_SUSPECTS,
            1 => SINGLE_SUSPECTS,
            _ => BATCH_SUSPECTS + self.p / 32,
        }
    }

    /// How many zero columns to hold, when `entering` are forecast to join `active` ones. A forecast
    /// far over the active count is mostly columns that stand in for each other.
    pub fn candidates(&self, entering: usize, active: usize) -> usize {
        if !self.is_costly {
            let (likely, surprises) =
                (entering.min(3 * active / 4 + 30), active / self.active_a_surprise + 8);
            return 5 * likely / 4 + surprises;
        }
        // The wider X is, the more extra columns one pass is worth.
        let (likely, margin) = (entering.min(active + 100), (3 + self.p / 250_000).min(5));
        let surprises = active / 2 + 100 + (self.p / 2000).min(300);
        margin * likely + surprises
    }

    /// How many zero columns to leave in the working set, when `wanted` are.
    pub fn tolerated(&self, wanted: usize, active: usize) -> usize {
        match self.is_costly {
            true => (3 * wanted / 2).max(3 * active / 5),
            false => (6 * wanted / 5).max(active / 3),
        }
    }

    /// The fewest of `len` columns that are worth evicting, as that moves the whole Gram matrix.
    /// Those that came from afar are kept longer.
    pub fn least_evicted(&self, len: usize) -> usize {
        if self.is_costly { len / 2 + 8 } else { len / 7 + 4 }
    }

    /// Plans the next length, after `accepted` of a batch of `length` held.
    pub fn adapt_length(&mut self, length: usize, accepted: usize) {
        self.length = match accepted == length {
            true => (self.length + self.length.div_ceil(2)).min(self.longest),
            false => (accepted + length).div_ceil(2),
        };
    }

    /// Plans the next batch for an iterative route.
    pub fn limit_for_sweeps(&mut self) {
        if !self.is_costly {
            self.length = self.longest.min(ITERATIVE_LENGTH);
            self.active_a_surprise = ITERATIVE_ACTIVE_A_SURPRISE;
        }
    }

    /// Shortens a batch in which `entering` columns would enter at `length`, and says whether it
    /// did. A longer batch saves passes, and wastes more Gram rows on columns that never enter.
    pub fn shorten(&mut self, length: usize, entering: usize, set: &WorkingSet) -> bool {
        let gram_rows_a_pass = 16 + 3 * self.p / (set.len() + 1);
        let affordable = (2 * gram_rows_a_pass).min(set.n_active() / 2 + 24);
        if self.is_costly || 2 * entering <= 3 * affordable {
            return false;
        }
        let shorter = (length * affordable).div_ceil(entering).max(length / 3).max(2);
        if shorter < length {
            self.length = shorter;
        }
        shorter < length
    }
}
