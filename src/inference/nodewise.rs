//! The directions of the debiased Lasso (Zhang and Zhang 2014; van de Geer et al. 2014).
//!
//! Column j's is the residual of its Lasso on the other columns, in the metric H. That Lasso is the
//! scaled one (Sun and Zhang 2012): its alpha is `rate` times the root mean square of its residual.
//! A path goes down until it passes that point, or until it has too many columns.

use std::ops::ControlFlow;

use super::quadratic::Quadratic;
use super::regressions::{Regression, Regressions, factors_without};
use super::{Information, Measures, in_batches, raw_columns};
use crate::data::Kept;
use crate::design::{Coefficients, Design, predict_centered};
use crate::path::{Job, Path};
use crate::problem::{Model, Problem};
use crate::runtime::{self, memory};
use crate::solvers::{Request, Sink, Solution, Solver, Trace};

/// Ends another solver's path at the first fit that is past the scaled Lasso's alpha.
struct Scaled<'a> {
    solver: &'a dyn Solver,
    rate: f64,
}

impl Scaled<'_> {
    /// How far alpha is over the scaled Lasso's for a fit that has this loss.
    fn excess(&self, alpha: f64, loss: f64) -> f64 {
        alpha - self.rate * (2.0 * loss.max(0.0)).sqrt()
    }

    /// The coefficients of the direction: 1 for the column, less those of the scaled Lasso. Between
    /// two alphas, the Lasso is taken to be linear, which it is but for its kinks.
    fn direction(&self, column: usize, path: &Path) -> Vec<(usize, f64)> {
        let excess = |k: usize| self.excess(path.alphas[k], path.losses[k]);
        let blend = match path.alphas.len().checked_sub(1) {
            None => vec![],
            Some(last) if last == 0 || excess(last) > 0.0 => vec![(last, 1.0)],
            Some(last) => {
                let share = excess(last - 1) / (excess(last - 1) - excess(last));
                vec![(last - 1, 1.0 - share), (last, share)]
            }
        };
        let mut entries = vec![(column, 1.0)];
        for (k, share) in blend {
            let stored = path.starts[k]..path.starts[k + 1];
            entries.extend(stored.map(|at| (path.indices[at], -share * path.values[at])));
        }
        entries.sort_by_key(|&(index, _)| index);
        let merge = |same: &[(usize, f64)]| (same[0].0, same.iter().map(|entry| entry.1).sum());
        entries.chunk_by(|a, b| a.0 == b.0).map(merge).collect()
    }
}

impl Solver for Scaled<'_> {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let mut alphas = request.alphas.iter();
        self.solver.solve(problem, request, trace, &mut |solution: Solution| {
            let loss = solution.certificate.loss;
            let goes_on = alphas.next().is_some_and(|&alpha| self.excess(alpha, loss) > 0.0);
            sink(solution)?;
            if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
    }

    fn uses_sketch(&self) -> bool {
        self.solver.uses_sketch()
    }

    fn uses_moments(&self) -> bool {
        self.solver.uses_moments()
    }
}

/// The measures of each of those columns, whose indices increase. `template` is a standardized
/// least-squares job, whose weights are the information's curvature.
pub fn nodewise(
    design: &dyn Design,
    information: &Information,
    template: Job,
    rate: f64,
    columns: &[usize],
) -> Vec<Measures> {
    let ((n, p), center) = (design.shape(), information.center);
    let solver = Scaled { solver: template.solver, rate };
    let metric = information.survival.as_ref().map(|survival| Quadratic::new(&survival.hessian));
    let model = match &metric {
        Some(loss) => Model { loss, fit_intercept: false, ..template.model },
        None => template.model,
    };
    let (template, mut kept) = (Job { solver: &solver, model, ..template }, Kept::default());
    let mut regressions = Regressions::new(design, &mut kept, template, columns.len());
    in_batches(columns, 3 * n + p, |batch| {
        let mut targets = raw_columns(design, batch);
        let centre = |targets: &mut [Vec<f64>]| {
            for (x, &j) in targets.iter_mut().zip(batch) {
                x.iter_mut().for_each(|x| *x -= center[j]);
            }
        };
        // Least squares takes its own intercept out, and shared moments are of the raw columns.
        if metric.is_some() {
            centre(&mut targets);
        }
        let factors: Vec<_> =
            batch.iter().map(|&j| factors_without(&template, p, Some(j))).collect();
        let regression = |k: usize| Regression {
            column: Some(batch[k]),
            y: &targets[k],
            factors: &factors[k],
            grid: template.grid,
        };
        let paths = regressions.fit(&(0..batch.len()).map(regression).collect::<Vec<_>>());
        if metric.is_none() {
            centre(&mut targets);
        }

        let (mut starts, mut entries) = (vec![0], Vec::new());
        for (&column, path) in batch.iter().zip(&paths) {
            entries.extend(solver.direction(column, path));
            starts.push(entries.len());
        }
        let indices = memory::collect(entries.iter().map(|entry| entry.0));
        let values = memory::collect(entries.iter().map(|entry| entry.1));
        let coef = Coefficients { starts: &starts, indices: &indices, values: &values };
        let directions = predict_centered(design, Some(center), coef);
        runtime::map_jobs(batch.len(), |k| {
            information.measure(&directions[k * n..][..n], &targets[k])
        })
    })
}
