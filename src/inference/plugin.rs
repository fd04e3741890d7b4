//! The penalty factors from theory (Belloni, Chen, Chernozhukov and Hansen 2012).
//!
//! Column j's factor is its *loading* `sqrt(mean(x_j^2 e^2))`, where e is the noise. At first e is
//! taken to be the least-squares residual on the few columns most correlated with y. Then each round
//! solves the Lasso, and e becomes the least-squares residual on its support.

use super::least_squares::LeastSquares;
use super::regressions::{Regression, Regressions, factors_without};
use crate::data::Kept;
use crate::design::{Design, RowWeights, Sums};
use crate::linalg::{sum, total};
use crate::loss::normalize;
use crate::path::{Grid, Job};
use crate::runtime::{self, memory};

// These four are the choices of R's package hdm, except that its tolerance is in the units of y.
const FIRST_COLUMNS: usize = 5;
const FIRST_ALPHA_SHARE: f64 = 0.5;
const MOST_ROUNDS: usize = 15;
const SETTLED: f64 = 1e-5;
/// The noise counts as at least this share of y's spread, so that an exact fit keeps a penalty.
const LEAST_NOISE: f64 = 1e-7;

#[derive(Clone, Copy)]
pub struct Plugin<'a> {
    pub design: &'a dyn Design,
    /// A least-squares job that does not standardize. Its factors multiply the loadings.
    pub template: Job<'a>,
    pub alpha: f64,
    /// The template's, which sum to 1.
    pub weights: &'a [f64],
    /// What multiplies each row's `x^2 e^2` in a squared loading.
    pub noise_weights: &'a [f64],
    /// Each column's mean if there is an intercept, and its root mean square about that.
    pub center: &'a [f64],
    pub spread: &'a [f64],
}

pub(super) struct Target<'a> {
    /// The column of X that `y` is. None for the template's own y, which is centred.
    pub column: Option<usize>,
    pub y: &'a [f64],
    pub left_out: Option<usize>,
}

#[derive(Default)]
pub(super) struct Selection {
    /// Those of the last Lasso.
    pub factors: Vec<f64>,
    /// Its columns, with the unpenalized ones.
    pub support: Vec<usize>,
    /// Every column that any round used. Without any other, the rounds would be the same.
    pub touched: Vec<usize>,
    residual: Vec<f64>,
    /// The root mean squares of y and of the residual of the last round.
    size: f64,
    noise: f64,
}

impl<'a> Plugin<'a> {
    /// The penalty factors for the template's y.
    pub fn factors(&self) -> Vec<f64> {
        let mut kept = Kept::default();
        let mut regressions = Regressions::new(self.design, &mut kept, self.template, MOST_ROUNDS);
        let target = Target { column: None, y: self.template.y, left_out: None };
        self.select(&mut regressions, &[target]).remove(0).factors
    }

    /// The targets take their rounds together, and share each pass over X.
    pub(super) fn select(
        &self,
        regressions: &mut Regressions,
        targets: &[Target],
    ) -> Vec<Selection> {
        let mut selections = self.start(targets);
        let mut open: Vec<usize> = (0..targets.len()).collect();
        for round in 0..MOST_ROUNDS {
            if open.is_empty() {
                break;
            }
            self.set_factors(targets, &mut selections, &open);
            let alpha = [self.alpha * if round == 0 { FIRST_ALPHA_SHARE } else { 1.0 }];
            let regression = |&k: &usize| Regression {
                column: targets[k].column,
                y: targets[k].y,
                factors: &selections[k].factors,
                grid: Grid::Given(&alpha),
            };
            let paths = regressions.fit(&open.iter().map(regression).collect::<Vec<_>>());
            let refits = runtime::map_jobs(open.len(), |at| {
                let target = &targets[open[at]];
                let support = self.with_controls(target, &paths[at].indices);
                (self.residual(target, &support), support)
            });
            let mut refits = refits.into_iter();
            open.retain(|&k| {
                let (selection, (residual, support)) = (&mut selections[k], refits.next().unwrap());
                let (before, noise) = (selection.noise, self.root_mean_square(&residual));
                let is_empty = support.iter().all(|&j| self.is_control(j));
                selection.touched.extend(&support);
                (selection.support, selection.residual, selection.noise) =
                    (support, residual, noise);
                let is_settled =
                    (noise - before).abs() <= SETTLED * noise.max(LEAST_NOISE * selection.size);
                !is_empty && (round == 0 || !is_settled)
            });
        }
        selections
    }

    fn start(&self, targets: &[Target]) -> Vec<Selection> {
        let pulls = runtime::map_jobs(targets.len(), |k| {
            let rest = self.residual(&targets[k], &self.with_controls(&targets[k], &[]));
            memory::collect(rest.iter().zip(self.weights).map(|(e, w)| e * w))
        });
        let rows: Vec<_> =
            pulls.iter().map(|target| RowWeights { weights: self.weights, target }).collect();
        let sums = self.design.survey(&rows, false).0;
        runtime::map_jobs(targets.len(), |k| {
            let (target, pull) = (&targets[k], total(&pulls[k]));
            let Sums { shift, target: products, .. } = &sums[k];
            let correlation = |j: usize| {
                (products[j] + (shift[j] - self.center[j]) * pull).abs() / self.spread[j]
            };
            let mut leading = Vec::with_capacity(FIRST_COLUMNS + 1);
            let is_candidate = |&j: &usize| {
                let factor = self.template.model.penalty_factor.map_or(1.0, |factors| factors[j]);
                self.spread[j] > 0.0
                    && factor > 0.0
                    && factor.is_finite()
                    && Some(j) != target.left_out
            };
            for j in (0..shift.len()).filter(is_candidate) {
                let place = leading.partition_point(|&other| correlation(other) >= correlation(j));
                leading.insert(place, j);
                leading.truncate(FIRST_COLUMNS);
            }
            let touched = self.with_controls(target, &leading);
            let size = self.root_mean_square(&self.centred(target));
            Selection {
                residual: self.residual(target, &touched),
                touched,
                size,
                ..Default::default()
            }
        })
    }

    /// From the residuals of the `open` targets, in one pass over X.
    fn set_factors(&self, targets: &[Target], selections: &mut [Selection], open: &[usize]) {
        let weigh = |&k: &usize| {
            let Selection { residual, size, .. } = &selections[k];
            // In units of y's spread, so that no square overflows.
            let unit = if *size > 0.0 { *size } else { 1.0 };
            let square = |e: f64| (e / unit).abs().max(LEAST_NOISE).powi(2);
            let squares = residual.iter().zip(self.noise_weights).map(|(&e, w)| w * square(e));
            let mut weights = memory::collect(squares);
            let noise = unit * total(&weights).sqrt();
            normalize(&mut weights);
            (weights, noise)
        };
        let weighed: Vec<(Vec<f64>, f64)> = open.iter().map(weigh).collect();
        let rows: Vec<_> =
            weighed.iter().map(|(weights, _)| RowWeights { weights, target: weights }).collect();
        let sums = self.design.survey(&rows, false).0;
        for ((&k, sums), (_, noise)) in open.iter().zip(sums).zip(&weighed) {
            let mut factors =
                factors_without(&self.template, self.center.len(), targets[k].left_out);
            for (j, factor) in factors.iter_mut().enumerate() {
                let (apart, first) = (sums.shift[j] - self.center[j], sums.first[j]);
                let square = (sums.second[j] - first * first).max(0.0) + (apart + first).powi(2);
                // A constant column keeps its factor, as a loading of 0 would call it unpenalized.
                if factor.is_finite() && self.spread[j] > 0.0 {
                    *factor *= noise * square.sqrt();
                }
            }
            selections[k].factors = factors;
        }
    }

    fn is_control(&self, j: usize) -> bool {
        self.template.model.penalty_factor.is_some_and(|factors| factors[j] == 0.0)
    }

    /// Those columns and the unpenalized ones, in order.
    fn with_controls(&self, target: &Target, columns: &[usize]) -> Vec<usize> {
        let is_kept =
            |&j: &usize| self.is_control(j) && self.spread[j] > 0.0 && Some(j) != target.left_out;
        union(&(0..self.center.len()).filter(is_kept).collect::<Vec<_>>(), columns)
    }

    pub(super) fn centred(&self, target: &Target) -> Vec<f64> {
        let center = target.column.map_or(0.0, |j| self.center[j]);
        memory::collect(target.y.iter().map(|y| y - center))
    }

    pub(super) fn least_squares(&self, support: &[usize]) -> LeastSquares<'a> {
        LeastSquares::new(self.design, self.center, self.weights, support)
    }

    fn residual(&self, target: &Target, support: &[usize]) -> Vec<f64> {
        self.least_squares(support).residual(&self.centred(target))
    }

    fn root_mean_square(&self, values: &[f64]) -> f64 {
        sum(values, self.weights, |e, w| w * e * e).sqrt()
    }
}

/// In increasing order.
pub(super) fn union(first: &[usize], second: &[usize]) -> Vec<usize> {
    let mut all = [first, second].concat();
    all.sort_unstable();
    all.dedup();
    all
}
