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

use super::tuning::*;
use crate::design::Kind;
use crate::problem::Problem;
use crate::runtime;
use crate::solvers::Request;

/// A method that a fit can use. Each one that runs is named in the fit's counts of work.
#[derive(Clone, Copy, PartialEq, Eq)]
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
    ByRows,
    SinglePrecision,
    Lanes,
    Radial,
}

impl Route {
    fn name(self) -> &'static str {
        match self {
            Self::Moments => "moments",
            Self::AllColumns => "all_columns",
            Self::Sketch => "sketch",
            Self::ExactScreen => "exact_screen",
            Self::Lanczos => "lanczos",
            Self::LanczosInRows => "lanczos_in_rows",
            Self::Rotation => "rotation",
            Self::Newton => "newton",
            Self::SharedPasses => "shared_passes",
            Self::InteriorPoint => "interior_point",
            Self::Factored => "factored",
            Self::Sweeps => "sweeps",
            Self::SparseGram => "sparse_gram",
            Self::Projected => "projected",
            Self::Qr => "qr",
            Self::ReusedFactor => "reused_factor",
            Self::BlockGram => "block_gram",
            Self::BlockFactor => "block_factor",
            Self::ByRows => "by_rows",
            Self::SinglePrecision => "single_precision",
            Self::Lanes => "lanes",
            Self::Radial => "radial",
        }
    }

    /// Notes that it ran.
    pub fn record(self) {
        runtime::count(|work| {
            if !work.routes.contains(&self.name()) {
                work.routes.push(self.name());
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
    let is_plain = model.l1_ratio == 0.0
        && !problem.has_blocks()
        && !problem.response.has_kink()
        && model.penalty.is_l1()
        && !model.positive
        && model.limits.is_none()
        && free <= MOST_FREE_COLUMNS
        && (!problem.has_free_columns() || 2 * size_of::<f64>() * free * p <= room);
    let is_remote = design.kind() == Kind::Remote && problem.data.moments().is_none();
    if !is_plain || is_remote || !problem.has_penalized() || p <= ALL_AT_ONCE {
        return None;
    }
    // Four parts of the kernel are summed, and its decomposition takes as many matrices again.
    let fits = 8 * size_of::<f64>() * n * n <= room;
    if model.loss.is_quadratic() {
        let in_rows = fits && p > n && design.kind() == Kind::Dense && n <= LARGEST_KERNEL;
        return Some(if in_rows { Route::LanczosInRows } else { Route::Lanczos });
    }
    let pass: usize =
        (0..p).map(|j| design.column_bytes(j) / size_of::<f64>() + READS_A_COLUMN).sum();
    let (kernel, decomposition) = (n * n * p / (2 * BLOCKED), n * n * n / 2);
    let path = n * n * PASSES_AN_ALPHA / 2 * request.alphas.len();
    // A cold start costs about as much as four more alphas.
    let pays = kernel + decomposition + path <= PASSES_AN_ALPHA * (request.alphas.len() + 4) * pass;
    (fits && p > n && n <= LARGEST_ROTATED && pays).then_some(Route::Rotation)
}
