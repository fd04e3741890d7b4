//! The loss as a function of the held coefficients.
//!
//! It is evaluated on the rows. Under the squared loss, the Gram matrix of the held columns stands
//! in for them while it is the smaller of the two.

use super::products::Products;
use super::rough::Copies;
use crate::design::{Column, Columns};
use crate::engine::route::prefers_gram;
use crate::engine::working::{WorkingSet, positions_where};
use crate::kernels::dot;
use crate::linalg::{sum_of_three, total};
use crate::loss::Hessian;
use crate::problem::{Basis, Cell, Fitted, Place};
use crate::runtime::for_chunks;
use crate::runtime::memory::{self, Aligned};

/// A difference of two losses that is under this share of them has lost too many digits.
const CLOSE: f64 = 1e-7;
/// It is still right to within this share, even for a loss that is itself a small difference.
const BLUR: f64 = 1e-11;
/// The slots in one task: some microseconds of work.
const TASK_SLOTS: usize = 64;
/// No curvature is taken to be under this share of that of the squared loss, times the loss's scale.
const LEAST_CURVATURE: f64 = 1e-14;

/// The loss at a point, and what it takes to go on from there.
#[derive(Clone, Default)]
pub struct Level {
    /// On the Gram matrix, it has only the loss.
    pub fitted: Fitted,
    /// By position. On the rows, a trial has none until it is accepted.
    pub correlations: Vec<f64>,
}

pub struct Surface {
    pub products: Products,
    pub copies: Copies,
    pub is_on_gram: bool,
    /// By position, the correlations at the null model. Only the Gram matrix needs them.
    null_correlations: Vec<f64>,
    /// Each slot's weighted sum of squares.
    squares: Vec<f64>,
}

/// The held columns, as they act at these positions.
pub fn basis_of<'s>(set: &'s WorkingSet, positions: &[usize]) -> Basis<'s> {
    let (n, outputs) = (set.problem().n, set.problem().outputs());
    let cell = |&at: &usize| Cell { column: set.column(at / outputs), output: at % outputs };
    Basis::new(memory::collect(positions.iter().map(cell)), n, outputs)
}

/// By position, the products of columns with each output's part of a vector.
fn correlate(columns: &[&Column], vector: &[f64], n: usize) -> Vec<f64> {
    Columns(columns).cross(&vector.chunks(n).collect::<Vec<_>>())
}

/// `sum_i weights[i] x_i^2`, where the weights sum to `total`.
fn weighted_square(column: &Column, weights: &[f64], total: f64) -> f64 {
    let Column::Sparse { rows, values, shift } = column else {
        return crate::linalg::sum(column.values(), weights, |x, w| w * x * x);
    };
    let (mut sum, mut stored) = (0.0, 0.0);
    for (&i, x) in rows.iter().zip(values) {
        sum += weights[i as usize] * ((x - shift) * (x - shift));
        stored += weights[i as usize];
    }
    sum + shift * shift * (total - stored).max(0.0)
}

impl Surface {
    pub fn new(is_quadratic: bool) -> Self {
        let (null_correlations, squares) = (Vec::new(), Vec::new());
        Self {
            products: Products::default(),
            copies: Copies::default(),
            is_on_gram: is_quadratic,
            null_correlations,
            squares,
        }
    }

    /// Takes in the slots from `first`, and brings the level up to date.
    pub fn added(&mut self, set: &WorkingSet, first: usize, level: &mut Level) {
        let (response, n, columns) = (&set.problem().response, set.problem().n, set.columns());
        let new = &columns[first..];
        self.squares
            .extend(new.iter().map(|column| weighted_square(column, &response.weights, 1.0)));
        self.is_on_gram &= prefers_gram(set);
        if self.is_on_gram {
            self.products.learn_columns(set);
            self.null_correlations.extend(correlate(new, &response.null.residual, n));
        }
        match level.fitted.eta.is_empty() {
            true => *level = self.level_at(set, set.coefficients()),
            false => level.correlations.extend(correlate(new, &level.fitted.residual, n)),
        }
    }

    /// `keep` marks slots, and `kept` their positions.
    pub fn retain(&mut self, keep: &[bool], kept: &[bool]) {
        self.products.retain(keep, kept);
        self.copies.retain(keep);
        crate::linalg::retain_marked(&mut self.squares, keep);
        crate::linalg::retain_marked(&mut self.null_correlations, kept);
    }

    /// The level at a point, with no error from earlier steps.
    pub fn level_at(&self, set: &WorkingSet, values: &[f64]) -> Level {
        let null = &set.problem().response.null;
        let mut fitted = if self.is_on_gram { Fitted::default() } else { null.clone() };
        fitted.loss = null.loss;
        let correlations =
            if self.is_on_gram { self.null_correlations.clone() } else { Vec::new() };
        let (mut level, _) = self.moved(set, &Level { fitted, correlations }, values);
        self.complete(set, &mut level);
        level
    }

    /// The level after a change of the coefficients, and how far the loss has fallen.
    pub fn moved(&self, set: &WorkingSet, from: &Level, change: &[f64]) -> (Level, f64) {
        if self.is_on_gram {
            let mut correlations = self.products.times(set, &memory::collect(0..set.len()), change);
            correlations
                .iter_mut()
                .zip(&from.correlations)
                .for_each(|(new, old)| *new = old - *new);
            let fall = sum_of_three([&correlations, &from.correlations, change], |a, b, d| {
                0.5 * (a + b) * d
            });
            let fitted = Fitted { loss: (from.fitted.loss - fall).max(0.0), ..Fitted::default() };
            return (Level { fitted, correlations }, fall);
        }
        let (positions, mut fitted) = (
            positions_where(change.len(), |at| change[at] != 0.0),
            Fitted::zeros(from.fitted.eta.len()),
        );
        let values = memory::collect(positions.iter().map(|&at| change[at]));
        let mut moves = Aligned::zeros(fitted.eta.len());
        basis_of(set, &positions).combine(&values, &mut moves);
        let starts = from.fitted.eta.iter().zip(&*moves);
        fitted.eta.iter_mut().zip(starts).for_each(|(eta, (start, change))| *eta = start + change);
        set.problem().response.evaluate(&mut fitted);
        let mut fall = from.fitted.loss - fitted.loss;
        // The trapezoid rule keeps its digits, and is exact to second order.
        let scale = set.problem().response.null.loss.max(from.fitted.loss);
        if fall.abs() <= CLOSE * scale {
            let by_slopes =
                0.5 * (dot(&fitted.residual, &moves) + dot(&from.fitted.residual, &moves));
            let rounding = BLUR * scale;
            fall = by_slopes.clamp(fall - rounding, fall + rounding);
        }
        (Level { fitted, correlations: Vec::new() }, fall)
    }

    /// Gives an accepted level its correlations.
    pub fn complete(&self, set: &WorkingSet, level: &mut Level) {
        if !self.is_on_gram {
            level.correlations = correlate(&set.columns(), &level.fitted.residual, set.problem().n);
        }
    }

    /// By position, about the diagonal of the loss's Hessian in the coefficients. A dense column, or
    /// one that may not move, is given the mean of the rows' curvatures, which saves a pass.
    pub fn curvatures(
        &self,
        set: &WorkingSet,
        hessian: Option<&dyn Hessian>,
        may_move: impl Fn(Place) -> bool + Sync,
    ) -> Vec<f64> {
        let (problem, outputs) = (set.problem(), set.problem().outputs());
        let rows: Vec<&[f64]> =
            hessian.map_or(&[][..], Hessian::diagonal).chunks(problem.n).collect();
        let totals: Vec<f64> = rows.iter().map(|rows| total(rows)).collect();
        let least = LEAST_CURVATURE * problem.response.sensitivity();
        let mut curvatures = memory::zeros(set.len() * outputs);
        let columns = set.columns();
        let cost = if hessian.is_none() || Columns(&columns).is_dense() {
            0
        } else {
            Columns(&columns).cost()
        };
        for_chunks(&mut curvatures, TASK_SLOTS * outputs, cost, |first, curvatures| {
            for (slot, out) in (first / outputs..).zip(curvatures.chunks_mut(outputs)) {
                let (square, column) = (self.squares[slot], set.column(slot));
                let is_sparse = matches!(column, Column::Sparse { .. });
                for (k, out) in out.iter_mut().enumerate() {
                    let curvature = match hessian {
                        None => square,
                        _ if is_sparse
                            && may_move(Place { slot, position: slot * outputs + k }) =>
                        {
                            weighted_square(column, rows[k], totals[k])
                        }
                        _ => square * totals[k],
                    };
                    *out = curvature.max(least * square).max(f64::MIN_POSITIVE);
                }
            }
        });
        curvatures
    }
}
