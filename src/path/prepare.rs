//! The first pass over X, which the path on all rows and the folds share.

use super::folds::{Fold, Partition};
use super::{Grid, Path, Task, trace_path};
use crate::design::{Kind, Moments, RowWeights, Sketch, Sums};
use crate::problem::{Problem, Response, Scaling};
use crate::runtime::{self, memory};
use crate::solvers::auto;

/// Folds whose column statistics are taken in one pass, and held at once.
const FOLDS_A_PASS: usize = 16;

impl<'a> Task<'a> {
    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    fn response(&self, fold: Option<&Fold>) -> Response<'a> {
        let n = self.y.len();
        let weights = match fold {
            None => memory::collect((0..n).map(|row| self.weight(row))),
            Some(fold) => self.weights_of(fold.train),
        };
        Response::new(self.model.loss, self.y, weights, self.offset, self.model.fit_intercept)
    }

    /// The task of a fold: every alpha that the path on all rows reached.
    fn for_folds(self, full: &'a Path, folds: usize) -> Self {
        runtime::expect(full.alphas.len() * (1 + folds));
        Self { grid: Grid::Given(&full.alphas), max_features: None, trace: false, ..self }
    }

    /// Whether one Gram matrix costs less than the columns and checks that it replaces.
    fn prefers_moments(&self, folds: usize) -> bool {
        let ((n, p), kind) = (self.design.shape(), self.design.kind());
        let offered = matches!(kind, Kind::Dense | Kind::Remote) && self.model.loss.is_quadratic();
        if !offered || !self.solver.uses_summaries() || n < p || p > auto::LARGEST_GRAM {
            return false;
        }
        let reach = match self.grid {
            Grid::Given(alphas) => alphas[alphas.len() - 1] / alphas[0],
            Grid::Automatic { eps, .. } => eps,
        };
        let uses_most = !(reach > 2e-3) && self.max_features.is_none_or(|most| 2 * most > p);
        let columns_are_costly = kind == Kind::Remote || 8 * n * p > self.memory_budget;
        let fits = 8 * p * p * (3 + folds.min(Partition::MOST)) <= self.memory_budget.max(64 << 20);
        fits && (p <= 100 * (1 + folds)
            || uses_most
            || (n >= 20 * p && p <= 400)
            || (n >= 4 * p && columns_are_costly))
    }

    fn prefers_sketch(&self) -> bool {
        let (n, p) = self.design.shape();
        let screens =
            self.solver.uses_summaries() && self.model.l1_ratio > 0.0 && p > auto::ALL_AT_ONCE;
        screens && Sketch::bytes(n, p) <= self.memory_budget
    }
}

pub fn run(task: Task, folds: &[Fold]) -> Vec<Path> {
    let by_moments =
        task.prefers_moments(folds.len()).then(|| run_on_moments(task, folds)).flatten();
    by_moments.unwrap_or_else(|| run_on_columns(task, folds))
}

fn run_on_moments(task: Task, folds: &[Fold]) -> Option<Vec<Path>> {
    let partition = Partition::new(&task, folds)?;
    let solve = |task: Task, fold: Option<&Fold>, moments: &Moments| {
        let response = match fold.is_none() || task.solver.needs_rows() {
            true => task.response(fold),
            false => Response::from_moments(task.model.loss, moments, task.model.fit_intercept),
        };
        let scaling = Scaling::from_moments(moments, &task.model, task.design, &response);
        let mut problem = Problem::new(task.model, task.design, response, scaling);
        problem.moments = Some(moments);
        (trace_path(task, &problem, fold.is_some()), problem.scaling.center)
    };
    let full = solve(task, None, &partition.all()).0;
    let fold_task = task.for_folds(&full, folds.len());
    let mut paths = runtime::map_jobs(folds.len(), |index| {
        let (train, test) = partition.split(index);
        let (mut path, center) = solve(fold_task, Some(&folds[index]), &train);
        path.test_loss = Some(path.squared_loss_on(&test, &center));
        path
    });
    paths.insert(0, full);
    Some(paths)
}

fn run_on_columns(task: Task, folds: &[Fold]) -> Vec<Path> {
    let sets: Vec<Option<&Fold>> = [None].into_iter().chain(folds.iter().map(Some)).collect();
    let (mut paths, mut sketch): (Vec<Path>, Option<Sketch>) = (Vec::new(), None);
    for sets in sets.chunks(FOLDS_A_PASS) {
        let responses: Vec<Response> = sets.iter().map(|&fold| task.response(fold)).collect();
        let rows: Vec<RowWeights> = responses
            .iter()
            .map(|r| RowWeights { weights: &r.weights, target: &r.null.residual })
            .collect();
        let (sums, made) = task.design.survey(&rows, paths.is_empty() && task.prefers_sketch());
        sketch = sketch.or(made);
        let solve = |task: Task, (fold, (response, sums)): (Option<&Fold>, (Response, Sums))| {
            let scaling = Scaling::new(sums, &task.model, task.design, &response);
            let mut problem = Problem::new(task.model, task.design, response, scaling);
            problem.sketch = sketch.as_ref();
            let mut path = trace_path(task, &problem, fold.is_some());
            path.test_loss =
                fold.map(|fold| path.loss_on(&task, fold.test, &problem.scaling.center));
            path
        };
        let mut jobs = sets.iter().copied().zip(responses.into_iter().zip(sums));
        if paths.is_empty() {
            paths.extend(jobs.next().map(|job| solve(task, job)));
        }
        let fold_task = task.for_folds(&paths[0], folds.len());
        let fitted = runtime::map_owned(jobs.collect(), |job| solve(fold_task, job));
        paths.extend(fitted);
    }
    paths
}
