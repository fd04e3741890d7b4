//! The one driver behind `fit`, `fit_path` and every fold: the grid, the early stop and the results.

mod folds;
mod predictors;
mod prepare;
mod relaxed;

use std::ops::ControlFlow;

pub use folds::Fold;
use relaxed::Pair;

use crate::certificate::Certificate;
use crate::design::Design;
use crate::engine;
use crate::loss::Loss;
use crate::problem::{Model, Point, Problem, Suspect};
use crate::runtime::{self, Work, memory};
use crate::solvers::{Origin, Request, Solution, Solver, Trace};

/// A ridge term alone makes no coefficient 0, so its grid starts as if it had this share of L1.
const LEAST_L1_RATIO: f64 = 1e-3;
/// The most coefficients of a ridge path that room is made for at once, as it may end early.
const MOST_RESERVED: usize = 1 << 25;

#[derive(Clone, Copy)]
pub enum Grid<'a> {
    /// Decreasing.
    Given(&'a [f64]),
    /// Geometric from `alpha_max` to `eps` times that. It ends after the first fit that explains
    /// more than `max_deviance_ratio` of the null model's loss.
    Automatic { count: usize, eps: f64, max_deviance_ratio: f64 },
}

/// The data and every option of one call.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub design: &'a dyn Design,
    pub y: &'a [f64],
    pub weights: Option<&'a [f64]>,
    pub offset: Option<&'a [f64]>,
    pub model: Model<'a>,
    pub solver: &'a dyn Solver,
    pub grid: Grid<'a>,
    pub max_features: Option<usize>,
    pub coef_init: Option<&'a [f64]>,
    /// The shares of the refits that relaxed paths are wanted for.
    pub relax: &'a [f64],
    pub tol: f64,
    pub max_iter: Option<usize>,
    pub single: bool,
    pub trace: bool,
    pub memory_budget: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum StopReason {
    #[default]
    Completed,
    MaxFeatures,
    Saturated,
}

/// One entry an alpha. Coefficients are in the user's units, as the rows of a CSR matrix. With
/// several outputs, each has a row and an intercept at each alpha.
#[derive(Default)]
pub struct Path {
    pub alphas: Vec<f64>,
    pub starts: Vec<usize>,
    pub indices: Vec<usize>,
    pub values: Vec<f64>,
    pub intercepts: Vec<f64>,
    /// The intercepts that go with centred columns.
    centered_intercepts: Vec<f64>,
    pub certificates: Vec<Certificate>,
    /// Of the coefficients here, which on a relaxed path are not those of the certificates.
    pub losses: Vec<f64>,
    pub iterations: Vec<usize>,
    /// Whether rounding stopped the fit short of its tolerance.
    pub stalled: Vec<bool>,
    /// On a relaxed path, whether the refit stopped short of it.
    pub short_refits: Vec<bool>,
    /// For a fit that has no minimizer, a column that runs away. Folds are not examined.
    pub runaways: Vec<Option<usize>>,
    pub null_loss: f64,
    /// What each column was divided by, if the model standardizes. A fold has none.
    pub deviations: Option<Vec<f64>>,
    pub stop_reason: StopReason,
    /// For a fold, the weighted mean loss on its test rows.
    pub test_loss: Option<Vec<f64>>,
    /// Under the Cox loss, and not for a fold: the logarithm of the cumulative baseline hazard, at
    /// every event time for one alpha after another.
    pub log_hazard: Option<Vec<f64>>,
    pub trace: Option<Trace>,
    /// What ran, and how much. The survey of X is not counted here.
    pub work: Work,
    /// One for each of the task's `relax`. Only those are then finished: they have the test loss, the
    /// baseline hazard and the final intercepts.
    pub relaxed: Vec<Path>,
}

impl Path {
    fn push_point(&mut self, problem: &Problem, point: &Point) {
        if problem.outputs() == 1 {
            return self.push_output(problem, point, 0);
        }
        let points = problem.split_outputs(point);
        points.iter().enumerate().for_each(|(k, point)| self.push_output(problem, point, k));
    }

    /// Calls `finish` on each path that is handed over: the relaxed ones, or else this one.
    fn for_each_final(&mut self, mut finish: impl FnMut(&mut Path)) {
        match self.relaxed.is_empty() {
            true => finish(self),
            false => self.relaxed.iter_mut().for_each(finish),
        }
    }

    /// Gives the intercepts the values that the loss leaves open.
    fn settle_intercepts(&mut self, loss: &dyn Loss) {
        if loss.ignores_constant() {
            self.intercepts.fill(0.0);
        }
        if loss.ignores_common_shift() {
            for intercepts in self.intercepts.chunks_mut(loss.outputs()) {
                let mean = intercepts.iter().sum::<f64>() / intercepts.len() as f64;
                intercepts.iter_mut().for_each(|intercept| *intercept -= mean);
            }
        }
    }

    fn push_output(&mut self, problem: &Problem, point: &Point, output: usize) {
        let intercept = problem.unscale(point, output, &mut self.indices, &mut self.values);
        self.starts.push(self.indices.len());
        self.intercepts.push(intercept.raw);
        self.centered_intercepts.push(intercept.centered);
    }

    /// Makes room for this many coefficients, so that they never move.
    fn reserve(&mut self, count: usize) {
        memory::reserve(&mut self.indices, count);
        memory::reserve(&mut self.values, count);
        memory::prefer_huge_pages(self.indices.spare_capacity_mut());
        memory::prefer_huge_pages(self.values.spare_capacity_mut());
    }
}

impl Grid<'_> {
    fn len(self) -> usize {
        match self {
            Grid::Given(alphas) => alphas.len(),
            Grid::Automatic { count, .. } => count,
        }
    }

    /// The last alpha over the first.
    fn reach(self) -> f64 {
        match self {
            Grid::Given(alphas) => alphas[alphas.len() - 1] / alphas[0],
            Grid::Automatic { eps, .. } => eps,
        }
    }

    fn alphas(self, origin: &Origin, l1_ratio: f64) -> Vec<f64> {
        match self {
            Grid::Given(alphas) => memory::copy(alphas),
            Grid::Automatic { count, eps, .. } => {
                let top = Some(origin.threshold / l1_ratio.max(LEAST_L1_RATIO))
                    .filter(|top| top.is_normal())
                    .unwrap_or(1.0);
                memory::collect(
                    (0..count).map(|k| top * eps.powf(k as f64 / (count - 1).max(1) as f64)),
                )
            }
        }
    }
}

/// The path on all rows, then one for each fold on the same alphas.
pub fn fit(task: Task, folds: &[Fold]) -> Vec<Path> {
    let (n, p) = task.design.shape();
    // Room for the vectors that are too short-lived to be allocated with care.
    memory::require(
        (64 * (n + p) + 256 * task.grid.len()).saturating_mul(task.model.loss.outputs()),
    );
    let has_alpha = !matches!(task.grid, Grid::Given([0.0, ..]));
    let task = Task { model: task.model.simplified(has_alpha), ..task };
    runtime::expect(task.grid.len() * (1 + folds.len()));
    prepare::run(task, folds)
}

fn trace_path(task: Task, problem: &Problem, is_fold: bool) -> Path {
    let (path, work) = runtime::counted(|| follow_path(task, problem, is_fold));
    Path { work, ..path }
}

fn follow_path(task: Task, problem: &Problem, is_fold: bool) -> Path {
    let origin = engine::origin(problem, task.memory_budget);
    let alphas = task.grid.alphas(&origin, task.model.l1_ratio);
    let warm_start = task.coef_init.map(|coef| problem.scale_coefficients(coef));
    let null_loss = problem.response.null.loss;
    let request = Request {
        alphas: &alphas,
        origin: &origin,
        warm_start: warm_start.as_ref(),
        tol: task.tol,
        max_iter: task.max_iter,
        single: task.single,
        relaxes: !task.relax.is_empty(),
        memory_budget: task.memory_budget,
        max_features: task.max_features.unwrap_or(usize::MAX),
        min_loss: match task.grid {
            Grid::Automatic { max_deviance_ratio, .. } if origin.threshold > 0.0 => {
                (1.0 - max_deviance_ratio) * null_loss
            }
            _ => f64::NEG_INFINITY,
        },
    };
    let mut path = Path { starts: vec![0], null_loss, ..Path::default() };
    if task.model.l1_ratio == 0.0 && task.max_features.is_none() {
        path.reserve(alphas.len().saturating_mul(problem.p * problem.outputs()).min(MOST_RESERVED));
    }
    let mut trace = task.trace.then(Trace::default);
    let (mut suspects, mut pairs) = (Vec::new(), Vec::new());
    let mut sink = |solution: Solution| {
        if problem.n_nonzero(&solution.point) > request.max_features {
            path.stop_reason = StopReason::MaxFeatures;
            return ControlFlow::Break(());
        }
        path.push_point(problem, &solution.point);
        path.losses.push(solution.certificate.loss);
        if request.relaxes {
            pairs.push(Pair { fit: solution.point.clone(), refit: solution.refit });
        }
        let alpha = alphas[path.alphas.len()];
        path.alphas.push(alpha);
        path.certificates.push(solution.certificate);
        path.iterations.push(solution.iterations);
        path.stalled.push(solution.stalled);
        if !is_fold && problem.may_run_away(alpha) {
            let violation = solution.certificate.violation;
            suspects.push(Suspect { alpha, point: solution.point, violation });
        }
        runtime::advance(1);
        if solution.certificate.loss < request.min_loss && path.alphas.len() < alphas.len() {
            path.stop_reason = StopReason::Saturated;
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    };
    if !alphas.is_empty() {
        task.solver.solve(problem, request, trace.as_mut(), &mut sink);
    }
    // Alphas decrease, so the suspects are the last fits.
    path.runaways.resize(path.alphas.len() - suspects.len(), None);
    if !suspects.is_empty() {
        path.runaways.extend(problem.runaways(&suspects));
    }
    let cox = task.model.loss.by_risk_sets();
    if request.relaxes {
        // A fold's own loss is of no interest, unless its test loss is found from it.
        path.relaxed = path.relax(&task, problem, pairs, !is_fold || cox.is_some());
    }
    path.for_each_final(|path| {
        path.deviations =
            (task.model.standardize && !is_fold).then(|| problem.scaling.deviations());
        cox.filter(|_| !is_fold).into_iter().for_each(|cox| path.set_baseline(cox, &task, problem));
        path.settle_intercepts(task.model.loss);
    });
    Path { trace, ..path }
}
