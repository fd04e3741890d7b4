//! The settings of the screening loop, tuned on the problems of `benches/`.

/// `share * count + least`, with the share as a fraction.
#[derive(Clone, Copy)]
pub struct Linear([usize; 2], usize);

impl Linear {
    pub fn of(self, count: usize) -> usize {
        let Self([numerator, denominator], least) = self;
        count * numerator / denominator + least
    }
}

/// What depends on the price of a pass over X.
pub struct Sizes {
    /// A batch's last alpha is at least this share of its first: a forecast reaches no further.
    pub span: f64,
    /// Each waypoint to a convex fit is this share of the one before.
    pub waypoint_ratio: f64,
    /// For the active columns: the most that are believed to enter. A forecast far over that is
    /// mostly columns that stand in for each other.
    pub most_entering: Linear,
    /// The zero columns to hold are `held.of(forecast) + surprises.of(active)`. A surprise is a column
    /// that enters though it was not forecast to.
    pub held: Linear,
    pub surprises: Linear,
    /// The zero columns that may stay are the larger of `kept.of(wanted)` and the next `.of(active)`.
    pub kept: Linear,
    pub kept_beside_active: Linear,
    /// For the held columns: the fewest worth evicting, as that moves the whole Gram matrix.
    pub least_evicted: Linear,
}

pub const CHEAP_PASS: Sizes = Sizes {
    span: 0.2,
    waypoint_ratio: 0.5,
    most_entering: Linear([3, 4], 30),
    held: Linear([5, 4], 0),
    surprises: Linear([1, 32], 8),
    kept: Linear([6, 5], 0),
    kept_beside_active: Linear([1, 3], 0),
    least_evicted: Linear([1, 7], 4),
};

pub const COSTLY_PASS: Sizes = Sizes {
    span: 0.1,
    waypoint_ratio: 0.25,
    most_entering: Linear([1, 1], 100),
    held: Linear([3, 1], 0),
    surprises: Linear([1, 2], 100),
    kept: Linear([3, 2], 0),
    kept_beside_active: Linear([3, 5], 0),
    least_evicted: Linear([1, 2], 8),
};

/// The wider X is, the more columns a costly pass is worth: hold
/// `entering * min(p / COLUMNS_A_MARGIN, MOST_MARGIN) + min(p / COLUMNS_A_SURPRISE, MOST_SURPRISES)` more.
pub const COLUMNS_A_MARGIN: usize = 250_000;
pub const MOST_MARGIN: usize = 2;
pub const COLUMNS_A_SURPRISE: usize = 2000;
pub const MOST_SURPRISES: usize = 300;

/// The most alphas in a batch, and the most values in all their residuals.
pub const LONGEST: usize = 32;
pub const RESIDUAL_VALUES: usize = 8 << 20;
/// The first batch has only the null model's correlations to go by, so it is short.
pub const FIRST_LENGTH: usize = 12;
/// The last alphas join a batch that is this many times as long as they are.
pub const ABSORBED: usize = 3;
/// An iterative minimizer reads every held column in each sweep, and a failed batch wastes its
/// sweeps, so its batches are short. A surprise costs it no row of a Gram matrix, so it holds more.
pub const ITERATIVE_LENGTH: usize = 4;
pub const ITERATIVE_SURPRISES: Linear = Linear([1, 8], 8);

/// The new rows of a Gram matrix that cost two passes over X, as a function of `p / held columns`.
pub const GRAM_ROWS_A_PASS: Linear = Linear([6, 1], 32);
/// A cap on those, as a function of the active columns.
pub const MOST_NEW_ROWS: Linear = Linear([1, 2], 24);
/// A batch is shortened once its forecast passes this function of the rows that are allowed.
pub const ROWS_OVERRUN: Linear = Linear([3, 2], 0);
/// It is shortened by at most this factor.
pub const MOST_SHORTENING: usize = 3;

/// Correlated violators stand in for each other, so at most `VIOLATORS.of(candidates)` join.
pub const VIOLATORS: Linear = Linear([1, 4], 16);
/// The columns are split into about `PEAKS.of(active)` sets, whose top scores give a cutoff for the
/// best columns with no full sort.
pub const PEAKS: Linear = Linear([4, 1], 250);

// Scanning only the ends of segments: wide paths with few rows.

/// The slack at first, and at most.
pub const FIRST_SLACK: f64 = 0.1;
pub const MOST_SLACK: f64 = 0.4;
/// Reading one suspect costs as much as scanning this many columns for one more residual.
pub const SCANS_A_SUSPECT: f64 = 100.0;
/// The slack follows the suspects' count to this power, and within these factors a pass.
pub const SLACK_RESPONSE: f64 = 0.4;
pub const SLACK_CHANGE: [f64; 2] = [0.4, 1.5];

/// The suspects that are read at once: after a costly pass; after a cheap one, for the columns of X;
/// and for one alpha, where the first few violators already call for a new solve.
pub const COSTLY_SUSPECTS: usize = 4096;
pub const BATCH_SUSPECTS: Linear = Linear([1, 32], 256);
pub const SINGLE_SUSPECTS: usize = 32;
