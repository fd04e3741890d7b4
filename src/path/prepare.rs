//! The first pass over X, which the path on all rows and the folds share.

use super::folds::{Fold, Partition};
use super::{Grid, Path, Task, trace_path};
use crate::data::Data;
use crate::design::{Moments, RowWeights, Sketch, Sums};
use crate::engine::Demand;
use crate::problem::{Problem, Response, Scaling};
use crate::runtime::{self, memory};

/// Folds of one output whose column statistics are taken in one pass, and held at once.
const FOLDS_A_PASS: usize = 16;

impl<'a> Task<'a> {
    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    fn response(&self, fold: Option<&Fold>) -> Response<'a> {
        let n = self.design.shape().0;
        let weights = match fold {
            None => memory::collect((0..n).map(|row| self.weight(row))),
            Some(fold) => self.weights_of(fold.train),
        };
        Response::new(self.model.loss, self.y, weights, self.offset, self.model.fit_intercept)
    }

    fn on_moments(&self, response: Response<'a>, moments: &'a Moments) -> Problem<'a> {
        let scaling = Scaling::from_moments(moments, &self.model, self.design, &response);
        Problem::new(self.model, self.design, Data::Moments(moments), response, scaling)
    }

    /// The task of a fold: every alpha that the path on all rows reached.
    fn for_folds(self, full: &'a Path, folds: usize) -> Self {
        runtime::expect(full.alphas.len() * (1 + folds));
        Self { grid: Grid::Given(&full.alphas), max_features: None, trace: false, ..self }
    }

    fn demand(&self) -> Demand<'a> {
        let Self { design, model, max_features, memory_budget, .. } = *self;
        Demand { design, model, reach: self.grid.reach(), max_features, memory_budget }
    }
}

pub fn run(task: Task, folds: &[Fold]) -> Vec<Path> {
    let (solver, demand) = (task.solver, task.demand());
    let groups = folds.len().min(Partition::MOST);
    let wants_moments = solver.uses_moments() && demand.prefers_moments(folds.len(), groups);
    let by_moments = wants_moments.then(|| run_on_moments(task, folds)).flatten();
    by_moments.unwrap_or_else(|| {
        run_on_columns(task, folds, solver.uses_sketch() && demand.prefers_sketch())
    })
}

fn run_on_moments(task: Task, folds: &[Fold]) -> Option<Vec<Path>> {
    let partition = Partition::new(&task, folds)?;
    let full = trace_path(task, &task.on_moments(task.response(None), &partition.all()), false);
    let fold_task = task.for_folds(&full, folds.len());
    let mut paths = runtime::map_jobs(folds.len(), |index| {
        let (train, test) = partition.split(index);
        let rowless = Response::from_moments(task.model.loss, &train, task.model.fit_intercept);
        let problem = task.on_moments(rowless, &train);
        let mut path = trace_path(fold_task, &problem, true);
        // Only the rows can take a fit past the rounding error of a Gram matrix.
        if path.stalled.contains(&true) {
            path = trace_path(
                fold_task,
                &task.on_moments(task.response(Some(&folds[index])), &train),
                true,
            );
        }
        let center = &problem.scaling.center;
        path.for_each_final(|path| {
            let by_rows = || path.test_loss_on(&task, &folds[index], center);
            path.test_loss = Some(path.squared_loss_on(&test, center).unwrap_or_else(by_rows));
        });
        path
    });
    paths.insert(0, full);
    Some(paths)
}

fn run_on_columns(task: Task, folds: &[Fold], wants_sketch: bool) -> Vec<Path> {
    let sets: Vec<Option<&Fold>> = [None].into_iter().chain(folds.iter().map(Some)).collect();
    let (mut paths, mut sketch): (Vec<Path>, Option<Sketch>) = (Vec::new(), None);
    let (n, outputs) = (task.design.shape().0, task.model.loss.outputs());
    // Two at least, so that threads can share the folds.
    for sets in sets.chunks((FOLDS_A_PASS / outputs).max(2)) {
        let responses: Vec<Response> = sets.iter().map(|&fold| task.response(fold)).collect();
        let rows: Vec<RowWeights> = responses
            .iter()
            .flat_map(|r| {
                r.null.residual.chunks(n).map(|target| RowWeights { weights: &r.weights, target })
            })
            .collect();
        let (sums, made) = task.design.survey(&rows, paths.is_empty() && wants_sketch);
        sketch = sketch.or(made);
        let mut sums = sums.into_iter();
        let sums = std::iter::repeat_with(|| sums.by_ref().take(outputs).collect::<Vec<_>>());
        let solve =
            |task: Task, (fold, (response, sums)): (Option<&Fold>, (Response, Vec<Sums>))| {
                let scaling = Scaling::new(sums, &task.model, task.design, &response);
                let data = Data::Rows { sketch: sketch.as_ref() };
                let problem = Problem::new(task.model, task.design, data, response, scaling);
                let mut path = trace_path(task, &problem, fold.is_some());
                path.for_each_final(|path| {
                    path.test_loss =
                        fold.map(|fold| path.test_loss_on(&task, fold, &problem.scaling.center));
                });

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
