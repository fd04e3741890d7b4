//! The duality gap and the KKT violation of a fit.
//!
//! - [`dual`] makes a feasible dual point from a residual, and [`limit`] where there is no minimizer.
//! - [`gap`] adds up the gap at that point.
//! - [`rounding`] bounds what rounding error could hide, with the help of [`conditioning`].
//! - [`verdict`] says whether the result meets `tol`, and [`aim`] how far a solver must go for that.
//! - [`tolerances`] has the numbers that all this rests on.
//!
//! All take some *blocks* of the problem, which include every nonzero and every unpenalized one. A
//! certificate covers the problem restricted to those, and [`Certificate::extend`] carries it to others.

mod aim;
mod conditioning;
mod dual;
mod gap;
mod limit;
mod rounding;
mod tolerances;
mod verdict;

use std::sync::OnceLock;

pub use aim::{LARGEST_OVER_TYPICAL, Leverage};
pub use dual::Dual;
pub use gap::Gap;
pub use tolerances::DEPENDENT;
pub use verdict::{Certificate, RidgeSums};

use crate::design::Column;
use crate::loss::Fitted;
use crate::penalty::Block;
use crate::problem::Problem;

/// Certifies the fits of one problem, and keeps what a path's certificates need again and again.
pub struct Certifier<'a> {
    pub problem: &'a Problem<'a>,
    unpenalized_columns: OnceLock<Vec<Column>>,
    eigenvalues: conditioning::Eigenvalues,
}

impl<'a> Certifier<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        Self { problem, unpenalized_columns: OnceLock::new(), eigenvalues: Default::default() }
    }
}

/// What is known of the vector that a dual point is made from. The blocks have its correlations.
#[derive(Clone, Copy)]
pub enum Evidence<'a> {
    /// The fit's residual.
    Rows(&'a Fitted),
    /// The residual of a squared loss with this value. Without the rows, nothing can be projected.
    SquaredLoss(f64),
    /// A `theta` of the solver's, such as the residual of Newton's quadratic model, and the loss's Fenchel gap there.
    Model { fitted: &'a Fitted, theta: &'a [f64], loss_gap: f64 },
    /// A vector that was never formed: a bound on the loss's Fenchel gap at each multiple of it.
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
    /// The largest KKT violation.
    violation: f64,
    l1_norm: f64,
    penalty: f64,
    /// The gap of the residual itself, if that is feasible and there is no ridge term.
    plain_gap: f64,
    /// The least positive threshold, and the number of blocks whose threshold is 0.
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
