//! The one driver behind every fit: [`fit_many`] runs [`Job`]s on one prepared X, and each job
//! gives a [`Path`]. A single fit is a path of one alpha, and a fold is a job.

mod follow;
mod job;
mod many;
mod predictors;
mod relaxed;
mod separate;
mod survey;

pub use job::{End, Grid, Job, Start};
pub use many::fit_many;

use crate::certificate::Certificate;
use crate::loss::Loss;
use crate::problem::{Point, Problem};
use crate::runtime::{Work, memory};
use crate::solvers::Trace;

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
    /// Where a later job can continue this path, if it has a fit.
    pub end: Option<End>,
    /// What ran, and how much. A survey of X counts for the first job that shares it, and its reads for none.
    pub work: Work,
    /// One for each of the job's `relax`. Only those are then finished: they have the test loss, the
    /// baseline hazard and the final intercepts.
    pub relaxed: Vec<Path>,
}

impl Path {
    /// The fits of paths that are neither relaxed nor of folds, one after another, with the sum of
    /// their work. What a path has only one of is left out.
    pub fn stacked(paths: Vec<Path>) -> Path {
        let mut all = Path { starts: vec![0], null_loss: f64::NAN, ..Path::default() };
        all.reserve(paths.iter().map(|path| path.values.len()).sum());
        for path in paths {
            all.starts.extend(path.starts[1..].iter().map(|start| all.values.len() + start));
            macro_rules! append {
                ($($field:ident),*) => {$(all.$field.extend(path.$field);)*};
            }
            append!(alphas, indices, values, intercepts, certificates, losses, iterations);
            append!(stalled, runaways);
            all.work.add(&path.work);
        }
        all
    }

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
