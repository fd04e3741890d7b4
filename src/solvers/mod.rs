//! Solvers. Each sees a [`Problem`] and a decreasing list of alphas, and hands over one certified
//! solution an alpha.

pub mod coordinate;
pub mod gradient;
mod iterate;
mod run;
pub mod stages;
mod trace;

use std::ops::ControlFlow;

pub use trace::Trace;

use crate::certificate::Certificate;
use crate::problem::{Point, Problem};

pub struct Solution {
    pub point: Point,
    /// Measured on the whole problem.
    pub certificate: Certificate,
    pub iterations: usize,
    /// It did not converge, and more iterations would not help.
    pub stalled: bool,
    /// Only if the request `relaxes`, and the solver has it at hand.
    pub refit: Option<Refit>,
}

/// A minimizer on a fit's support.
#[derive(Clone)]
pub struct Refit {
    pub point: Point,
    /// Under the squared loss, if no bound holds it: how far the loss is under the fit's.
    pub fall: Option<f64>,
    /// Its solver stopped short of the tolerance.
    pub is_short: bool,
}

/// What a solver is asked for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub alphas: &'a [f64],
    /// The fit on the unpenalized columns alone, and every coordinate's correlation there.
    pub origin: &'a Origin,
    pub warm_start: Option<&'a Point>,
    pub tol: f64,
    /// Iterations for each alpha, or the solver's own cap.
    pub max_iter: Option<usize>,
    /// A call of `fit`, whose one solution is worth refining to rounding level.
    pub single: bool,
    /// Refits will be needed.
    pub relaxes: bool,
    /// Bytes that gathered columns may take.
    pub memory_budget: usize,
    /// The path ends at the first solution with more nonzeros, or with less loss, than these.
    pub max_features: usize,
    pub min_loss: f64,
}

/// Where every path starts.
pub struct Origin {
    pub point: Point,
    /// Left empty where the point is the null model, whose correlations the problem has.
    pub correlation: Vec<f64>,
    /// The least `alpha * l1_ratio` at which the point is stationary, or 0 if it always is.
    pub threshold: f64,
}

impl Origin {
    pub fn correlation<'a>(&'a self, problem: &'a Problem) -> &'a [f64] {
        if self.correlation.is_empty() { &problem.scaling.correlation } else { &self.correlation }
    }
}

/// Takes each solution in turn, and says whether more are wanted.
pub type Sink<'a> = &'a mut dyn FnMut(Solution) -> ControlFlow<()>;

pub trait Solver: Sync {
    /// Gives `sink` a solution for each alpha, in order, until it breaks.
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink);

    /// Whether the solver can screen columns on [`crate::data::Data::sketch`].
    fn uses_sketch(&self) -> bool {
        false
    }

    /// Whether it can work from [`crate::data::Data::moments`] alone, without the rows.
    fn uses_moments(&self) -> bool {
        false
    }
}
