//! The relaxed Lasso: each fit blended with the unpenalized refit on its support.

use super::{Job, Path};
use crate::engine::refits;
use crate::loss::Rows;
use crate::problem::{Point, Problem};
use crate::runtime::{checkpoint, memory};
use crate::solvers::Refit;

/// A penalized fit, and its refit if the solver had that at hand.
pub struct Pair {
    pub fit: Point,
    pub refit: Option<Refit>,
}

impl Path {
    /// This path once for each of the job's shares of the refits. The certificates stay those of
    /// the penalized fits. The losses are the blends' only where they are `measured`.
    pub(super) fn relax(
        &self,
        job: &Job,
        problem: &Problem,
        pairs: Vec<Pair>,
        measured: bool,
    ) -> Vec<Path> {
        let lacking: Vec<&Point> =
            pairs.iter().filter(|pair| pair.refit.is_none()).map(|pair| &pair.fit).collect();
        let mut found = refits(problem, &lacking, job.tol, job.memory_budget).into_iter();
        let complete = |Pair { fit, refit }| Some((fit, refit.or_else(|| found.next())?));
        let pairs: Vec<(Point, Refit)> = pairs.into_iter().filter_map(complete).collect();
        let blend = |&share: &f64| {
            let mut path = Path {
                alphas: self.alphas.clone(),
                starts: vec![0],
                certificates: self.certificates.clone(),
                losses: self.losses.clone(),
                iterations: self.iterations.clone(),
                stalled: self.stalled.clone(),
                runaways: self.runaways.clone(),
                short_refits: pairs
                    .iter()
                    .map(|(_, refit)| refit.is_short && share > 0.0)
                    .collect(),
                null_loss: self.null_loss,
                stop_reason: self.stop_reason,
                ..Path::default()
            };
            path.reserve(
                pairs
                    .iter()
                    .map(|(fit, refit)| fit.entries().len().max(refit.point.entries().len()))
                    .sum(),
            );
            for (fit, refit) in &pairs {
                checkpoint();
                path.push_point(problem, &fit.towards(&refit.point, share));
            }
            if measured && share > 0.0 {
                path.losses = path.blended_losses(job, problem, &pairs, share);
            }
            path
        };
        job.relax.iter().map(blend).collect()
    }

    fn blended_losses(
        &self,
        job: &Job,
        problem: &Problem,
        pairs: &[(Point, Refit)],
        share: f64,
    ) -> Vec<f64> {
        // On the way to its minimum, a squared loss is a parabola.
        let on_parabola = |((_, refit), loss): (&(Point, Refit), &f64)| {
            Some((loss - refit.fall? * share * (2.0 - share)).max(0.0))
        };
        let center = &problem.scaling.center;
        let known: Option<Vec<f64>> = pairs.iter().zip(&self.losses).map(on_parabola).collect();
        known.or_else(|| self.squared_loss_on(problem.data.moments()?, center)).unwrap_or_else(
            || {
                let rows = Rows { y: job.y, ..problem.response.rows() };
                self.measure(job, problem, 1, |eta, out| {
                    out[0] = job.model.loss.evaluate(rows, eta, &mut memory::zeros(eta.len()));
                })
            },
        )
    }
}
