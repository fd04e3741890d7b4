//! How long a batch is, and how many zero columns are held for it. A longer batch or more columns
//! save passes over X, and waste work where the forecast is wrong. These choices change the cost,
//! never the answer.

use crate::engine::tuning::screening::*;
use crate::engine::working::WorkingSet;
use crate::problem::Problem;

pub struct Pace {
    p: usize,
    is_costly: bool,
    longest: usize,
    length: usize,
    slack: f64,
    is_iterative: bool,
}

impl Pace {
    pub fn new(problem: &Problem) -> Self {
        let (is_costly, p) =
            (problem.data.sketch().is_none() && !problem.design.screens_quickly(), problem.p);
        let longest = LONGEST.min(RESIDUAL_VALUES / problem.predictor_len()).max(1);
        let (length, slack) =
            if is_costly { (longest, 0.0) } else { (longest.min(FIRST_LENGTH), FIRST_SLACK) };
        Self { p, is_costly, longest, length, slack, is_iterative: false }
    }

    /// Whether a pass over X is costly: it reads a whole dense matrix, or is a round of messages.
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

    pub fn sizes(&self) -> &'static Sizes {
        if self.is_costly { &COSTLY_PASS } else { &CHEAP_PASS }
    }

    /// Whether a batch takes in the `rest` of the stages, as they are too few for a pass of their
    /// own. It does not where a failed batch would be costly.
    pub fn absorbs(&self, rest: usize, length: usize) -> bool {
        !self.is_costly && ABSORBED * rest <= length
    }

    /// The share of a threshold by which a check may widen its bounds, to scan fewer residuals.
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
            _ => BATCH_SUSPECTS.of(self.p),
        }
    }

    /// How many zero columns to hold, when `entering` are forecast to join `active` ones.
    pub fn candidates(&self, entering: usize, active: usize) -> usize {
        let sizes = self.sizes();
        let likely = entering.min(sizes.most_entering.of(active));
        let surprises = if self.is_iterative { ITERATIVE_SURPRISES } else { sizes.surprises };
        let mut count = sizes.held.of(likely) + surprises.of(active);
        if self.is_costly {
            count += likely * (self.p / COLUMNS_A_MARGIN).min(MOST_MARGIN);
            count += (self.p / COLUMNS_A_SURPRISE).min(MOST_SURPRISES);
        }
        count
    }

    /// How many zero columns to leave in the working set, when `wanted` are.
    pub fn tolerated(&self, wanted: usize, active: usize) -> usize {
        self.sizes().kept.of(wanted).max(self.sizes().kept_beside_active.of(active))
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
            self.is_iterative = true;
        }
    }

    /// Shortens a batch in which `entering` columns would enter at `length`, and says whether it
    /// did. A longer batch saves passes, and wastes more Gram rows on columns that never enter.
    pub fn shorten(&mut self, length: usize, entering: usize, set: &WorkingSet) -> bool {
        let gram_rows = GRAM_ROWS_A_PASS.of(self.p / (set.len() + 1));
        let affordable = gram_rows.min(MOST_NEW_ROWS.of(set.n_active()));
        if self.is_costly || entering <= ROWS_OVERRUN.of(affordable) {
            return false;
        }
        let shorter = (length * affordable).div_ceil(entering).max(length / MOST_SHORTENING).max(2);
        if shorter < length {
            self.length = shorter;
        }
        shorter < length
    }
}
