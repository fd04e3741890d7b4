//! The duality gap and the stationarity bound.
//!
//! - [`dual`] makes a feasible dual point from a residual.
//! - [`gap`] adds up the gap at that point.
//! - [`rounding`] has the one rule for rounding error.
//! - [`verdict`] says whether the result meets a tolerance.
//!
//! All take some *blocks* of the problem, which include every nonzero and every unpenalized one. A
//! certificate covers the problem restricted to those, and [`Certificate::extend`] carries it to others.

mod dual;
mod gap;
mod rounding;
mod verdict;

use std::sync::OnceLock;

pub use dual::Dual;
pub use gap::Gap;
pub use rounding::DEPENDENT;
pub use verdict::{Certificate, Leverage, RidgeSums};

use crate::design::Column;
use crate::loss::Fitted;
use crate::penalty::Block;
use crate::problem::Problem;

/// Certifies the fits of one problem, and keeps what a path's certificates need again and again.
pub struct Certifier<'a> {
    pub problem: &'a Problem<'a>,
    unpenalized_columns: OnceLock<Vec<Column>>,
    conditioning: rounding::Conditioning,
}

impl<'a> Certifier<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        Self { problem, unpenalized_columns: OnceLock::new(), conditioning: Default::default() }
    }
}

/// What is known of the vector that a dual point is made from. The blocks have its correlations.
#[derive(Clone, Copy)]
pub enum Evidence<'a> {
    /// The fit's residual.
    Rows(&'a Fitted),
    /// The same, where only the value of a squared loss is known, so that nothing can be projected.
    SquaredLoss(f64),
    /// The residual of Newton's model, and the loss's share of its gap.
    Model { fitted: &'a Fitted, theta: &'a [f64], loss_gap: f64 },
    /// A vector that was never formed: a bound on that share, for each scaling of it.
    Bounded { loss: f64, loss_gap: &'a dyn Fn(f64) -> f64 },
}

impl Evidence<'_> {
    fn loss(self) -> f64 {
        match self {
            Self::Rows(fitted) | Self::Model { fitted, .. } => fitted.loss,
            Self::SquaredLoss(loss) | Self::Bounded { loss, .. } => loss,
        }
    }
}

/// Sums and extremes over the blocks.
#[derive(Clone, Copy)]
struct Totals {
    /// The largest.
    violation: f64,
    l1_norm: f64,
    penalty: f64,
    /// The gap of the residual itself, if that is feasible and there is no ridge term.
    plain_gap: f64,
    /// The least threshold over 0, and the blocks that have none.
    least_threshold: f64,
    without_threshold: usize,
}

impl Totals {
    const NONE: Self = Self {
        violation: 0.0,
        l1_norm: 0.0,
        penalty: 0.0,
        plain_gap: 0.0,
        least_threshold: f64::INFINITY,
        without_threshold: 0,
    };

    /// The intercept, whose index is `p`, is not counted among the blocks without a threshold.
    fn of<'a>(blocks: impl Iterator<Item = Block<'a>>, p: usize) -> Self {
        blocks.fold(Self::NONE, |sums, block| {
            let (penalty, threshold) = (block.penalty(), block.term.threshold);
            let is_least = (threshold > 0.0) & (threshold < sums.least_threshold);
            Self {
                violation: if block.violation > sums.violation {
                    block.violation
                } else {
                    sums.violation
                },
                l1_norm: sums.l1_norm + block.size,
                penalty: sums.penalty + penalty,
                plain_gap: sums.plain_gap + (penalty - block.alignment).abs(),
                least_threshold: if is_least { threshold } else { sums.least_threshold },
                without_threshold: sums.without_threshold
                    + usize::from(threshold == 0.0 && block.index < p),
            }
        })
    }
}
