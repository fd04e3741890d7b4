//! Losses. Each is a convex function of the whole linear predictor, has infimum 0, and owns its dual.
//!
//! With K outputs, the predictor `eta` is K vectors of n rows, one after another. The *residual* is
//! minus the loss's gradient in `eta`, so it carries the rows' weights. A dual point `theta` has the
//! same shape, sign and weights, and at the optimum it is the residual.
//!
//! A loss that is a sum over rows, with one output, implements [`RowLoss`], which makes it a [`Loss`].

mod binomial;
#[cfg(test)]
mod claims;
mod cloglog;
pub mod cox;
mod external;
mod gamma;
mod huber;
mod intercept;
mod logistic;
mod mismatch;
mod multinomial;
mod negative_binomial;
mod poisson;
mod probes;
mod probit;
mod proportions;
mod quantile;
mod responses;
mod row_gaps;
mod rows;
mod squared;
mod tweedie;

pub use binomial::{Binomial, Link};
pub use cloglog::Cloglog;
pub use external::{External, Formulas, Method, Typical};
pub use gamma::Gamma;
pub use huber::Huber;
pub use logistic::Logistic;
pub use mismatch::{Mismatch, Reference, Slack};
pub use multinomial::Multinomial;
pub use negative_binomial::NegativeBinomial;
pub use poisson::Poisson;
pub use probit::Probit;
pub use proportions::Proportions;
pub use quantile::Quantile;
pub use responses::Responses;
pub use rows::{Floor, Row, RowLoss};
pub use squared::Squared;
pub use tweedie::Tweedie;

use crate::linalg::{max_abs, total};
use crate::runtime::memory::Aligned;

/// A dual probability or mean that is outside its range by this share is rounding error, and counts
/// as on the edge.
const DOMAIN_ROUNDING: f64 = 8.0 * f64::EPSILON;
/// A row's curvature or residual that is under this is far below the rounding error of any correlation.
/// A loss whose curvature would vanish gives this one, so that no column's is 0.
const NEGLIGIBLE: f64 = 1e-40;

/// Scales weights to a sum of 1.
pub fn normalize(weights: &mut [f64]) {
    // Dividing by the largest first keeps the sum in range.
    let top = max_abs(weights.iter().copied());
    weights.iter_mut().for_each(|weight| *weight /= top);
    let total = total(weights);
    weights.iter_mut().for_each(|weight| *weight /= total);
}

/// The response, and the weight of each row.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub y: &'a [f64],
    /// They sum to 1.
    pub weights: &'a [f64],
    /// What [`Shape::prepare`] made of `y` and `weights`.
    pub prepared: &'a [f64],
}

/// A linear predictor, with the residual and the loss there.
#[derive(Clone, Default)]
pub struct Fitted {
    pub eta: Aligned,
    pub residual: Aligned,
    pub loss: f64,
}

impl Fitted {
    pub fn zeros(len: usize) -> Self {
        Self { eta: Aligned::zeros(len), residual: Aligned::zeros(len), loss: 0.0 }
    }
}

/// The dual point `scale * theta`.
#[derive(Clone, Copy)]
pub struct Scaled<'a> {
    pub theta: &'a [f64],
    pub scale: f64,
    /// One over each row's weight, or 0 for a row that does not count.
    pub per_weight: &'a [f64],
    /// If it is known: `theta` is the residual less [`Loss::dual_metric`] times this.
    pub change: Option<&'a [f64]>,
}

/// The second derivative of a loss at some predictor, or a matrix that stands in for it.
pub trait Hessian: Send + Sync {
    /// Replaces a change of the predictor by its product with this matrix.
    fn apply(&self, change: &mut [f64]);

    /// The same, for a product that is subtracted from a dual point. Override it to leave out a
    /// damping term that would take that point out of the dual's domain.
    fn apply_to_dual(&self, change: &mut [f64]) {
        self.apply(change);
    }

    /// With one output, the entries of a diagonal matrix that is at least this one, for coordinate
    /// descent. With several outputs, this matrix's own diagonal.
    fn diagonal(&self) -> &[f64];

    /// Whether this matrix equals [`Hessian::diagonal`], so that quicker kernels can serve.
    fn is_diagonal(&self) -> bool {
        false
    }

    /// Its parts, if it has the form of a [`Mixture`].
    fn as_mixture(&self) -> Option<Mixture<'_>> {
        None
    }
}

/// A Hessian whose block for each row is `weight (diag(p) - pp') + damped I`. With no probabilities,
/// and then no damping, it is `weight I`.
#[derive(Clone, Copy, Default)]
pub struct Mixture<'h> {
    pub weights: &'h [f64],
    pub probabilities: &'h [f64],
    pub damped: &'h [f64],
}

/// The Hessian of a sum over rows.
pub struct Diagonal(pub Aligned);

impl Hessian for Diagonal {
    fn apply(&self, change: &mut [f64]) {
        change.iter_mut().zip(&*self.0).for_each(|(change, entry)| *change *= entry);
    }

    fn diagonal(&self) -> &[f64] {
        &self.0
    }

    fn is_diagonal(&self) -> bool {
        true
    }
}

/// What solvers and certificates may assume of a loss.
///
/// Each default is true of every convex loss. To override one is to make a *claim*, which buys a
/// shortcut, and which `claims.rs` checks.
pub trait Shape: Sync {
    /// The size of a row's second derivative at a good fit of a `y` with this root mean square. It
    /// sets the scale of rounding error.
    fn typical_curvature(&self, size: f64) -> f64;

    /// A bound on a row's second derivative everywhere, if there is one.
    fn curvature_bound(&self) -> Option<f64> {
        None
    }

    /// Whether the loss depends only on `y - eta`.
    fn is_shift_invariant(&self) -> bool {
        false
    }

    /// Whether adding a number to every row's predictor changes nothing. There is then no intercept,
    /// and columns are always centred.
    fn ignores_constant(&self) -> bool {
        false
    }

    /// Whether adding a number to all of one row's outputs changes nothing.
    fn ignores_common_shift(&self) -> bool {
        false
    }

    /// Whether [`Loss::fenchel_gap`] is close to the true value at any dual point, and quick to find.
    fn has_conjugate(&self) -> bool {
        false
    }

    /// Whether it is a sum over rows whose third derivative is never larger in size than the second.
    /// Its [`Floor`] then has one number for the curvature and the reach.
    fn is_self_concordant(&self) -> bool {
        false
    }

    /// Whether [`RowLoss::compare`] finds a [`Floor`] for each row. A Taylor bound then stands in for
    /// the conjugate.
    fn has_floor(&self) -> bool {
        self.is_self_concordant()
    }

    /// Whether it is the squared loss.
    fn is_quadratic(&self) -> bool {
        false
    }

    /// The quantile loss, if it is that. It has a kink, so it has a method of its own, and its dual
    /// box is not symmetric.
    fn as_quantile(&self) -> Option<Quantile> {
        None
    }

    /// What every evaluation needs, such as each row's logarithm of y, or nothing.
    fn prepare(&self, _y: &[f64], _weights: &[f64]) -> Vec<f64> {
        Vec::new()
    }

    /// The damping that Newton's method starts with. It bears on speed alone.
    fn initial_damping(&self) -> f64 {
        0.0
    }

    /// If the dual's domain is the box `|theta| <= bound * weight`, that bound. A dual point is then
    /// scaled into the box, where otherwise one outside the domain has an infinite gap.
    fn dual_box(&self) -> f64 {
        f64::INFINITY
    }
}

pub trait Loss: Shape {
    /// The number of linear predictors that each row has.
    fn outputs(&self) -> usize;

    /// The loss at `eta`. It also sets `residual`.
    fn evaluate(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64;

    /// The Hessian at `eta`, plus `damping` times one that is safe for long steps.
    fn hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian>;

    /// One that stays near the true Hessian while the predictor moves. It may leave out some rows.
    fn lasting_hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian> {
        self.hessian(rows, eta, damping)
    }

    /// Gives each row in which `theta` is far from the residual, or outside the dual's domain, its
    /// residual instead. It bears on speed alone.
    fn restrain(&self, _rows: Rows, _fitted: &Fitted, _per_weight: &[f64], _theta: &mut [f64]) {}

    /// Sets `out` to the [`Hessian::diagonal`] of [`Loss::hessian`], with no allocation.
    fn curvatures(&self, rows: Rows, eta: &[f64], damping: f64, out: &mut [f64]);

    /// The matrix `M` by which a residual is made orthogonal to columns, as `residual - M X d`. Any
    /// gives a true gap. A good one moves a row less, the nearer it is to the edge of the dual's domain.
    fn dual_metric(&self, rows: Rows, fitted: &Fitted, per_weight: &[f64]) -> Box<dyn Hessian>;

    /// At least `loss(eta) + loss*(-theta) + theta'eta`, which is infinite outside the dual's domain.
    fn fenchel_gap(&self, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64;

    /// The null model's intercept for each output.
    fn best_intercepts(&self, rows: Rows, offset: &[f64]) -> Vec<f64>;

    /// Whether the loss falls for ever as the predictor moves along `direction`. Entries that differ
    /// by no more than `tolerance` count as equal.
    fn falls_along(&self, rows: Rows, direction: &[f64], tolerance: f64) -> bool;

    /// The loss as a sum over rows, if it is one.
    fn by_rows(&self) -> Option<&dyn RowLoss> {
        None
    }

    /// The loss as a sum over risk sets, if it is one.
    fn by_risk_sets(&self) -> Option<&cox::Cox> {
        None
    }
}
