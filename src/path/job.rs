//! A job: one path to fit on a prepared X.

use std::ops::Range;

use crate::data::Fold;
use crate::design::Design;
use crate::engine::Demand;
use crate::problem::{Model, Point, Response};
use crate::runtime::memory;
use crate::solvers::{Origin, Solver};

/// A ridge term alone makes no coefficient 0, so its grid starts as if it had this share of L1.
const LEAST_L1_RATIO: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub y: &'a [f64],
    pub weights: Option<&'a [f64]>,
    pub offset: Option<&'a [f64]>,
    /// The path is fitted on the training rows alone, and gets its loss on the test rows.
    pub fold: Option<Fold<'a>>,
    /// With a key, the statistics of X are kept for later jobs that have the same one. Those must
    /// have the same y, weights, offset, fold, loss and `fit_intercept`.
    pub key: Option<usize>,
    /// Nothing is fitted. The job only joins the others' survey, on behalf of a later one.
    pub survey_only: bool,
    pub model: Model<'a>,
    pub solver: &'a dyn Solver,
    pub grid: Grid<'a>,
    /// Only the grid's alphas from the first of these positions up to the second are fitted.
    pub window: Option<(usize, usize)>,
    /// The number of an earlier job, which has the same grid and no leader. This job then fits just
    /// the alphas that the leader reached.
    pub leader: Option<usize>,
    pub max_features: Option<usize>,
    pub start: Start<'a>,
    /// The shares of the refits that relaxed paths are wanted for.
    pub relax: &'a [f64],
    pub tol: f64,
    pub max_iter: Option<usize>,
    /// A call of `fit`, whose one solution is refined to rounding level.
    pub single: bool,
    pub trace: bool,
    pub memory_budget: usize,
}

#[derive(Clone, Copy)]
pub enum Grid<'a> {
    /// Decreasing.
    Given(&'a [f64]),
    /// Geometric from `alpha_max` to `eps` times that. It ends after the first fit that explains
    /// more than `max_deviance_ratio` of the null model's loss.
    Automatic { count: usize, eps: f64, max_deviance_ratio: f64 },
}

#[derive(Clone, Copy)]
pub enum Start<'a> {
    Cold,
    /// In the user's units, one output after another.
    Coefficients(&'a [f64]),
    /// The end of an earlier path of the same rows and model, at an alpha over all of this job's.
    Continue(&'a End),
}

/// A path's last penalized fit, in scaled coordinates.
pub struct End {
    pub(super) alpha: f64,
    pub(super) point: Point,
}

impl<'a> Job<'a> {
    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    /// The weights of all `n` rows, in a set that may leave a row out or repeat it.
    pub(super) fn weights_of(&self, rows: &[usize], n: usize) -> Vec<f64> {
        let mut weights: Vec<f64> = memory::zeros(n);
        rows.iter().for_each(|&row| weights[row] += self.weight(row));
        weights
    }

    pub(super) fn response(&self, n: usize) -> Response<'a> {
        let weights = match self.fold {
            None => memory::collect((0..n).map(|row| self.weight(row))),
            Some(fold) => self.weights_of(fold.train, n),
        };
        Response::new(self.model.loss, self.y, weights, self.offset, self.model.fit_intercept)
    }

    /// The positions in the grid that are to be fitted.
    pub(super) fn positions(&self) -> Range<usize> {
        let (start, end) = self.window.unwrap_or((0, usize::MAX));
        let end = end.min(self.grid.len());
        start.min(end)..end
    }

    pub(super) fn demand(&self, design: &'a dyn Design) -> Demand<'a> {
        let Self { model, max_features, memory_budget, .. } = *self;
        Demand { design, model, reach: self.grid.reach(), max_features, memory_budget }
    }
}

impl Grid<'_> {
    pub(super) fn len(self) -> usize {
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

    pub(super) fn alphas(self, origin: &Origin, l1_ratio: f64) -> Vec<f64> {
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
