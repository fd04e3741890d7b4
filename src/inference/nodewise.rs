//! The directions of the debiased Lasso (Zhang and Zhang 2014; van de Geer et al. 2014).
//!
//! Column j's is the residual of its scaled Lasso on the other columns, in a metric. Where that has
//! more columns than `max_features`, it is the last fit on the grid that does not.

use super::homotopy::Standardized;
use super::quadratic::Quadratic;
use super::regressions::{Regression, Regressions, factors_without};
use super::scaled::{Fit, ScaledLasso, UntilPassed, last_fits};
use super::{Information, Measures, Survival, in_batches, raw_columns};
use crate::data::Kept;
use crate::design::{Coefficients, Design, predict_centered};
use crate::path::Job;
use crate::problem::Model;
use crate::runtime::{self, memory};

pub struct Nodewise<'a> {
    /// A least-squares job that standardizes, on an automatic grid. Its weights are the metric's
    /// diagonal, and its penalty factors are 0, 1 or infinite.
    pub template: Job<'a>,
    /// Its Hessian is the metric, if that is not diagonal.
    pub metric: Option<&'a Survival<'a>>,
    pub rate: f64,
}

impl Nodewise<'_> {
    /// The measures of each of those columns, whose indices increase.
    pub fn measure(
        &self,
        design: &dyn Design,
        information: &Information,
        columns: &[usize],
    ) -> Vec<Measures> {
        let ((n, p), center) = (design.shape(), information.center);
        let lasso = ScaledLasso { rate: self.rate };
        let solver = UntilPassed { solver: self.template.solver, lasso };
        let metric = self.metric.map(|survival| Quadratic::new(&survival.hessian));
        let model = match &metric {
            Some(loss) => Model { loss, fit_intercept: false, ..self.template.model },
            None => self.template.model,
        };
        let (template, mut kept) =
            (Job { solver: &solver, model, ..self.template }, Kept::default());
        let copy = Standardized::new(design, &template);
        let count = if copy.is_some() { 0 } else { columns.len() };
        let mut regressions = Regressions::new(design, &mut kept, template, count);
        in_batches(columns, 4 * n + p, |batch| {
            let raw = raw_columns(design, batch);
            let centre =
                |(x, &j): (&Vec<f64>, &usize)| memory::collect(x.iter().map(|x| x - center[j]));
            let centred: Vec<Vec<f64>> = raw.iter().zip(batch).map(centre).collect();
            // Least squares takes its own intercept out, and shared moments are of the raw columns.
            let targets = if metric.is_some() { &centred } else { &raw };

            let mut fits: Vec<Option<Vec<Fit>>> =
                runtime::map_jobs(batch.len(), |k| copy.as_ref()?.last_fits(batch[k], lasso));
            let open: Vec<usize> = (0..batch.len()).filter(|&k| fits[k].is_none()).collect();
            let factors: Vec<_> =
                open.iter().map(|&k| factors_without(&template, p, Some(batch[k]))).collect();
            let left = open.iter().zip(&factors).map(|(&k, factors)| Regression {
                column: Some(batch[k]),
                y: &targets[k],
                factors,
                grid: template.grid,
            });
            for (&k, path) in open.iter().zip(regressions.fit(&left.collect::<Vec<_>>())) {
                fits[k] = Some(last_fits(&path));
            }

            let residuals =
                batch.iter().zip(fits.iter().flatten()).map(|(&j, fits)| lasso.residual(j, fits));
            let directions = combine(design, center, residuals);
            runtime::map_jobs(batch.len(), |k| {
                information.measure(&directions[k * n..][..n], &centred[k])
            })
        })
    }
}

/// `X b`, with X centred, for each list of b's entries in turn.
fn combine(
    design: &dyn Design,
    center: &[f64],
    rows: impl Iterator<Item = Vec<(usize, f64)>>,
) -> Vec<f64> {
    let (mut starts, mut entries) = (vec![0], Vec::new());
    for row in rows {
        memory::reserve(&mut entries, row.len());
        entries.extend(row);
        starts.push(entries.len());
    }
    let indices = memory::collect(entries.iter().map(|entry| entry.0));
    let values = memory::collect(entries.iter().map(|entry| entry.1));
    let coef = Coefficients { starts: &starts, indices: &indices, values: &values };
    predict_centered(design, Some(center), coef)
}
