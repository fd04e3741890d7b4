//! Every choice of method. It follows from shapes and counted work, never from a clock, so no
//! result depends on the machine's load or on the number of threads.
//!
//! - [`demand`]: before X is read, whether to take its moments or a sketch.
//! - [`Plan`]: before the first alpha, how the path is followed.
//! - [`steps`]: as the working set grows, how each quadratic is minimized, by the prices in [`cost`].

pub mod cost;
mod demand;
pub mod steps;

pub use demand::{Demand, skips_rows, solves_responses_apart};

use self::cost::Size;
use super::tuning::*;
use crate::design::Kind;
use crate::problem::Problem;
use crate::runtime;
use crate::solvers::Request;

/// A method that a fit can use. Each one that runs is named in the fit's counts of work.
#[derive(Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Route {
    // How X is read.
    Moments,
    AllColumns,
    Sketch,
    ExactScreen,
    // A ridge term alone.
    Lanczos,
    LanczosInRows,
    Rotation,
    QuasiNewton,
    // Any loss but the squared one.
    Newton,
    SharedPasses,
    // The quantile loss.
    InteriorPoint,
    // The minimizers of a quadratic.
    Factored,
    Sweeps,
    SparseGram,
    Projected,
    Qr,
    // What those may use.
    ReusedFactor,
    BlockGram,
    BlockFactor,
    SinglePrecision,
    Lanes,
    Radial,
}

impl Route {
    /// Notes that it ran.
    pub fn record(self) {
        runtime::count(|work| {
            if !work.routes.contains(&self.into()) {
                work.routes.push(self.into());
            }
        });
    }
}

/// How a path is followed.
#[derive(Clone, Copy)]
pub struct Plan {
    /// The route for a ridge term alone, which solves the alphas that it has the digits for.
    pub ridge: Option<Route>,
    /// How the other alphas read X.
    pub reading: Route,
}

impl Plan {
    pub fn new(problem: &Problem, request: &Request) -> Self {
        let reading = if problem.data.moments().is_some() {
            Route::Moments
        } else if Demand::of(problem, request).holds_all() || !problem.has_penalized() {
            Route::AllColumns
        } else if problem.data.sketch().is_some() {
            Route::Sketch
        } else {
            Route::ExactScreen
        };
        Self { ridge: ridge_route(problem, request), reading }
    }

    pub fn holds_all(self) -> bool {
        matches!(self.reading, Route::Moments | Route::AllColumns)
    }
}

fn ridge_route(problem: &Problem, request: &Request) -> Option<Route> {
    let Problem { n, p, model, design, .. } = *problem;
    let (free, room) = (problem.unpenalized.len(), request.memory_budget.max(SMALL_GRAM));
    let is_plain = model.is_plain_ridge()
        && !problem.response.has_kink()
        && model.penalty.is_l1()
        && free <= MOST_FREE_COLUMNS
        && (!problem.has_free_columns() || 2 * size_of::<f64>() * free * p <= room);
    let is_remote = design.kind() == Kind::Remote && problem.data.moments().is_none();
    if !is_plain || is_remote || !problem.has_penalized() || p <= ALL_AT_ONCE {
        return None;
    }
    let (whole, alphas) = (Size::of_design(problem), request.alphas.len());
    let (is_sparse, is_dense) = (design.kind() == Kind::Sparse, design.kind() == Kind::Dense);
    let is_refined = request.single && p <= LARGEST_GRAM && whole.pass <= LARGEST_REFINED_PASS;
    let has_steps = request.max_iter.is_none_or(|most| most > MOST_QUASI_ITERATIONS);
    let iterative = (has_steps && !is_refined).then_some(Route::QuasiNewton);
    if problem.has_blocks() {
        // Only a sparse X has a quick product for classes. Responses do better by conjugate gradients.
        let is_suited = !model.loss.is_quadratic() && free * problem.outputs() <= MOST_FREE_COLUMNS;
        return iterative.filter(|_| is_suited && is_sparse && p > n);
    }
    // Four parts of the kernel are summed, and its decomposition takes as many matrices again.
    let has_kernel = p > n && 8 * size_of::<f64>() * n * n <= room;
    if model.loss.is_quadratic() {
        let in_rows = has_kernel && is_dense && n <= LARGEST_KERNEL;
        return Some(if in_rows { Route::LanczosInRows } else { Route::Lanczos });
    }
    let (kernel, decomposition) = (n * n * p / (2 * BLOCKED), n * n * n / 2);
    let rotating = kernel + decomposition + n * n * PASSES_AN_ALPHA / 2 * alphas;
    // A cold start costs about as much as four more alphas.
    let iterating = PASSES_AN_ALPHA * (alphas + 4) * (whole.pass + READS_A_COLUMN * p);
    if has_kernel && n <= LARGEST_ROTATED && rotating <= iterating {
        return Some(Route::Rotation);
    }
    let factoring = || {
        whole.factoring() * (2 * COLD_SOLVES_A_HESSIAN + alphas / SOLVES_A_HESSIAN)
            + PRODUCTS_AN_ALPHA * whole.product * alphas
    };
    let has_sparse_gram = model.loss.by_rows().is_some() && steps::are_factors(n, p, whole.pass);
    let pays = || p > LARGEST_GRAM || iterating < factoring();
    iterative.filter(|_| (is_dense || is_sparse) && !has_sparse_gram && pays())
}
