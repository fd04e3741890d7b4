//! What a finished path's predictors give: a fold's test loss, and the Cox model's baseline hazard.

use super::{Job, Path};
use crate::data::{Fold, Regression};
use crate::design::{Coefficients, predict_centered};
use crate::kernels::axpy;
use crate::linalg::{max_abs, total};
use crate::loss::cox::Cox;
use crate::loss::{Rows, Shape, normalize};
use crate::problem::Problem;
use crate::runtime::{checkpoint, for_chunks, memory};

/// The predictor values held at once: enough alphas to share the gathering of their columns.
const PREDICTED_AT_ONCE: usize = 8 << 20;
/// Reads for each row in an evaluation of the loss.
const ROW_COST: usize = 20;
/// The relative error allowed in a loss that comes from moments.
const LOSS_ACCURACY: f64 = 1e-7;

impl Path {
    /// For each alpha, `width` numbers that `measure(eta, out)` finds from the predictor on all rows.
    pub(super) fn measure(
        &self,
        job: &Job,
        problem: &Problem,
        width: usize,
        measure: impl Fn(&[f64], &mut [f64]) + Sync,
    ) -> Vec<f64> {
        let (n, outputs) = (problem.n, job.model.loss.outputs());
        let size = (PREDICTED_AT_ONCE / (n * outputs)).max(1);
        let mut all = memory::zeros(self.alphas.len().saturating_mul(width));
        for (first, outs) in (0..).step_by(size).zip(all.chunks_mut((size * width).max(1))) {
            let coef = Coefficients {
                starts: &self.starts[first * outputs..=(first + outs.len() / width) * outputs],
                indices: &self.indices,
                values: &self.values,
            };
            let mut etas = predict_centered(problem.design, Some(&problem.scaling.center), coef);
            let cost = ROW_COST * etas.len();
            let mut fits =
                memory::collect(etas.chunks_mut(n * outputs).zip(outs.chunks_mut(width)));
            for_chunks(&mut fits, 1, cost, |k, fit| {
                checkpoint();
                let ((eta, out), intercepts) =
                    (&mut fit[0], &self.centered_intercepts[(first + k) * outputs..]);
                for (eta, intercept) in eta.chunks_mut(n).zip(intercepts) {
                    eta.iter_mut().for_each(|eta| *eta += intercept);
                }
                job.offset.iter().for_each(|offset| axpy(1.0, offset, eta));
                measure(eta, out);
            });
        }
        all
    }

    /// The weighted mean loss at each alpha on a fold's test rows.
    pub(super) fn test_loss_on(&self, job: &Job, problem: &Problem, fold: Fold) -> Vec<f64> {
        let (loss, rows) = (job.model.loss, fold.test);
        if let Some(cox) = loss.by_risk_sets() {
            return self.added_loss(cox, job, problem, fold);
        }
        let mut weights = memory::collect(rows.iter().map(|&row| job.weight(row)));
        normalize(&mut weights);
        let n = problem.n;
        let pick = |values: &[f64]| {
            let mut picked = memory::with_capacity(values.len() / n * rows.len());
            values.chunks(n).for_each(|values| picked.extend(rows.iter().map(|&row| values[row])));
            picked
        };
        let y = pick(job.y);
        let prepared = loss.prepare(&y, &weights);
        let test = Rows { y: &y, weights: &weights, prepared: &prepared };
        self.measure(job, problem, 1, |eta, out| {
            let eta = pick(eta);
            out[0] = loss.evaluate(test, &eta, &mut memory::zeros(eta.len()));
        })
    }

    /// The mean squared loss at each alpha, on rows known by their moments. None if large
    /// coefficients cancel so far that the moments lack the digits.
    pub(super) fn squared_loss_on(&self, rows: Regression, center: &[f64]) -> Option<Vec<f64>> {
        let p = center.len();
        let loss = |(range, &intercept): (&[usize], &f64)| {
            let mut coef = vec![0.0; p];
            let (mut bias, mut terms) = (rows.mean_less(p, intercept), 0.0);
            for at in range[0]..range[1] {
                let (j, value) = (self.indices[at], self.values[at]);
                coef[j] = value;
                terms += value * rows.covariance(j, j) * value;
                bias -= value * rows.mean_less(j, center[j]);
            }
            let loss = 0.5 * (rows.residual_variance(&coef) + bias * bias);
            (!(f64::EPSILON * terms > LOSS_ACCURACY * loss)).then_some(loss)
        };
        self.starts.windows(2).zip(&self.centered_intercepts).map(loss).collect()
    }

    /// What the test rows add to the training rows' loss, as they are too few to make risk sets of
    /// their own (Verweij and van Houwelingen 1993).
    fn added_loss(&self, cox: &Cox, job: &Job, problem: &Problem, fold: Fold) -> Vec<f64> {
        let [mut weights, mut test] =
            [fold.train, fold.test].map(|rows| job.weights_of(rows, problem.n));
        let top = max_abs(weights.iter().chain(&test).copied());
        weights.iter_mut().chain(&mut test).for_each(|weight| *weight /= top);
        let train_over_test = total(&weights) / total(&test);
        axpy(1.0, &test, &mut weights);
        normalize(&mut weights);
        let prepared = cox.prepare(job.y, &weights);
        let both = Rows { y: job.y, weights: &weights, prepared: &prepared };
        let mut losses = self.measure(job, problem, 1, |eta, out| out[0] = cox.value(both, eta));
        for (loss, train) in losses.iter_mut().zip(&self.losses) {
            *loss += train_over_test * (*loss - train);
        }
        losses
    }

    /// The Cox model has a baseline hazard in place of an intercept.
    pub(super) fn set_baseline(&mut self, cox: &Cox, job: &Job, problem: &Problem) {
        let (rows, times) = (problem.response.rows(), cox.0.times.len());
        let mut log_hazard =
            self.measure(job, problem, times, |eta, out| cox.log_hazard(rows, eta, out));
        for (log_hazard, intercept) in log_hazard.chunks_mut(times.max(1)).zip(&self.intercepts) {
            log_hazard.iter_mut().for_each(|log_hazard| *log_hazard += intercept);
        }
        self.log_hazard = Some(log_hazard);
    }
}
