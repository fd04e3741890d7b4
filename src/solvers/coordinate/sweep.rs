//! One sweep of coordinate updates that keeps the residual current.
//!
//! Under the squared loss each update is exact. Under the others it is a proximal step,
//! `b_j = soft(b_j - (grad_j + h'(b_j)) / L_j, alpha / L_j)`, on the loss's quadratic model at the
//! start of the sweep. So the loss is evaluated once a sweep, and a sparse column costs only its
//! entries. A sweep that fails to descend is taken again with more curvature.

use super::held::Held;
use crate::design::Column;
use crate::kernels::{axpy, dot};
use crate::penalty::Term;
use crate::problem::{Fitted, Problem};
use crate::runtime::checkpoint;
use crate::runtime::memory::{self, Aligned};
use crate::solvers::iterate::{Iterate, product_of_differences, proximal_step};

/// After a sweep that descends, the damping falls slowly. After one that fails it rises fast, as
/// each failure wastes a sweep.
const DAMPING_FALL: f64 = 0.5;
const DAMPING_RISE: f64 = 8.0;
/// Some damping always stays, so that no row's curvature is 0.
const LEAST_DAMPING: f64 = 1e-12;
/// A failure raises the damping at least to this, as less would hardly change the model.
const RETRY_DAMPING: f64 = 1e-4;
/// Past this, no damping will descend, and more could overflow.
const MOST_DAMPING: f64 = 1e200;
/// Keeps one over a curvature finite.
const LEAST_CURVATURE: f64 = 1e-290;
/// The part of the model's descent that a sweep must keep. As in Armijo's rule, it is small.
const SUFFICIENT_DESCENT: f64 = 0.1;
/// A descent under this share of the loss has too few digits to be read from two of its values.
const LEAST_VISIBLE_DESCENT: f64 = 1e-10;
/// Values read between checkpoints: about a millisecond.
const WORK_PER_CHECKPOINT: usize = 1 << 20;
/// The work of an update besides reading its column, so that empty columns count too.
const WORK_PER_UPDATE: usize = 16;

pub struct Sweeper<'a> {
    problem: &'a Problem<'a>,
    is_exact: bool,
    /// Each row's weight times its curvature, and the one value if all are equal.
    metric: Aligned,
    uniform: Option<f64>,
    damping: f64,
    /// The model's residual.
    residual: Aligned,
    weighted: Aligned,
    /// The new value of each coordinate in the sweep.
    values: Vec<f64>,
    trial: Fitted,
}

/// Over one sweep, the sums of `(L_j step)^2` and of `L_j step^2`.
#[derive(Default)]
struct Movement {
    gradient: f64,
    descent: f64,
}

impl<'a> Sweeper<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let (n, weights, loss) = (problem.n, &problem.response.weights, problem.model.loss);
        let is_exact = loss.is_quadratic();
        Self {
            problem,
            is_exact,
            metric: Aligned::from_fn(n, |i| weights[i]),
            uniform: Some(weights[0]).filter(|w| is_exact && weights.iter().all(|v| v == w)),
            damping: loss.initial_damping(),
            residual: Aligned::zeros(n),
            weighted: Aligned::zeros(n),
            values: memory::with_capacity(problem.p + 1),
            trial: Fitted::zeros(if is_exact { 0 } else { n }),
        }
    }

    /// Updates the `active` coordinates in order, and returns how far they moved, in the units of
    /// a gradient. Of the fit, only the residual is sure to be up to date afterwards.
    pub fn sweep(
        &mut self,
        held: &Held,
        active: &[usize],
        term: impl Fn(usize) -> Term<'a>,
        at: &mut Iterate,
    ) -> f64 {
        let response = &self.problem.response;
        while self.damping < MOST_DAMPING {
            if !self.is_exact {
                response.loss.curvatures(
                    response.rows(),
                    &at.fitted.eta,
                    self.damping,
                    &mut self.metric,
                );
            }
            let movement = self.sweep_model(held, active, &term, at);
            if self.is_exact {
                std::mem::swap(&mut at.fitted.residual, &mut self.residual);
            } else if self.descends(held, active, &term, at, movement.descent) {
                std::mem::swap(&mut at.fitted, &mut self.trial);
                self.damping = (DAMPING_FALL * self.damping).max(LEAST_DAMPING);
            } else {
                checkpoint();
                self.damping = (DAMPING_RISE * self.damping).max(RETRY_DAMPING);
                continue;
            }
            active.iter().zip(&self.values).for_each(|(&j, &value)| at.x[j] = value);
            return movement.gradient.sqrt();
        }
        self.damping = 1.0;
        0.0
    }

    fn sweep_model(
        &mut self,
        held: &Held,
        active: &[usize],
        term: impl Fn(usize) -> Term<'a>,
        at: &Iterate,
    ) -> Movement {
        self.residual.copy_from_slice(&at.fitted.residual);
        self.values.clear();
        // A sparse column's shift changes every row alike. That part is kept apart: the residual
        // is `self.residual + common_shift * metric`, and sums to `total`.
        let (mut common_shift, mut total) = (0.0, self.residual.iter().sum::<f64>());
        let metric_sum = if self.is_exact { 1.0 } else { self.metric.iter().sum() };
        let (mut movement, mut work) = (Movement::default(), 0);
        for &j in active {
            let (column, term, x) = (held.column(j), term(j), at.x[j]);
            work += column.values().len() + WORK_PER_UPDATE;
            if work > WORK_PER_CHECKPOINT {
                checkpoint();
                work = 0;
            }
            // The stored entries' product with the metric. It matters only with an intercept, and
            // then the columns are centred under the weights.
            let overlap = match self.is_exact {
                true => column.shift() + f64::from(j == self.problem.p),
                false => column.dot(&self.metric, 0.0),
            };
            let correlation = column.dot(&self.residual, total) + common_shift * overlap;
            if x == 0.0 && term.pull(correlation) <= term.threshold {
                self.values.push(0.0);
                continue;
            }
            let curvature = self.weigh(column, metric_sum);
            let value = match self.is_exact {
                true => term.update(x, correlation, 1.0),
                false => proximal_step(&term, x, correlation, curvature),
            };
            let step = value - x;
            match (column, self.uniform) {
                (Column::Dense(values), Some(w)) => axpy(-step * w, values, &mut self.residual),
                (Column::Dense(_), None) => axpy(-step, &self.weighted, &mut self.residual),
                (Column::Sparse { .. }, _) => {
                    let (residual, metric) = (&mut *self.residual, &*self.metric);
                    column.for_stored(|i, entry| residual[i] -= step * metric[i] * entry);
                }
            }
            common_shift += step * column.shift();
            total -= step * (overlap - column.shift() * metric_sum);
            movement.gradient += (curvature * step).powi(2);
            movement.descent += curvature * step * step;
            self.values.push(value);
        }
        if common_shift != 0.0 {
            axpy(common_shift, &self.metric, &mut self.residual);
        }
        movement
    }

    /// Returns the model's curvature along a column. A dense one is left in `weighted`, times the
    /// metric, where that is needed.
    fn weigh(&mut self, column: &Column, metric_sum: f64) -> f64 {
        let metric = &*self.metric;
        if let (Column::Dense(values), None) = (column, self.uniform) {
            let products = values.iter().zip(metric).map(|(x, h)| x * h);
            self.weighted.iter_mut().zip(products).for_each(|(out, product)| *out = product);
        }
        let curvature = match column {
            _ if self.is_exact => 1.0,
            Column::Dense(values) => dot(values, &self.weighted),
            Column::Sparse { shift, .. } => {
                let (mut stored, mut rest) = (0.0, metric_sum);
                column.for_stored(|i, entry| {
                    stored += metric[i] * (entry - shift).powi(2);
                    rest -= metric[i];
                });
                stored + rest.max(0.0) * shift * shift
            }
        };
        curvature.max(LEAST_CURVATURE)
    }

    /// Fits the new values in `trial`, and says whether they keep a share of the model's descent,
    /// which is at least `descent / 2`.
    fn descends(
        &mut self,
        held: &Held,
        active: &[usize],
        term: impl Fn(usize) -> Term<'a>,
        at: &Iterate,
        descent: f64,
    ) -> bool {
        let (before, after, values) = (&at.fitted, &mut self.trial, &self.values);
        after.eta.copy_from_slice(&before.eta);
        held.add(active, |k| values[k] - at.x[active[k]], &mut after.eta);
        self.problem.response.evaluate(after);
        let pairs = active.iter().zip(values).map(|(&j, &value)| (j, at.x[j], value));
        if !(descent <= LEAST_VISIBLE_DESCENT * before.loss) {
            let added: f64 =
                pairs.map(|(j, old, new)| term(j).value(new) - term(j).value(old)).sum();
            return after.loss - before.loss + added <= -0.5 * SUFFICIENT_DESCENT * descent;
        }
        // The two losses differ by little more than rounding, so the residuals are compared
        // instead. The model's error is half of this product.
        let error =
            product_of_differences([&self.residual, &after.residual], [&after.eta, &before.eta]);
        let (moved, size) = pairs.fold((0.0, 0.0), |(moved, size), (_, old, new)| {
            (moved + (new - old).abs(), size + new.abs())
        });
        error <= (1.0 - SUFFICIENT_DESCENT) * descent + self.problem.response.noise(size) * moved
    }
}
