//! Runaways under a sum over rows.
//!
//! The logistic loss of a row falls for ever as its predictor moves towards its label, and so does
//! the Poisson loss of a count of 0. A direction must move such rows that way, and leave all others still.
//!
//! A solver that meets such a direction has gone far along it. So the rows that it has fitted almost
//! exactly are taken to be those that move, and the direction is the part of the flat coefficients
//! in the null space of the other rows. It is then checked row by row, so there are no false alarms.

use super::search::{ATTEMPTS, LEAST_MOVE, STILL, Search};
use crate::design::{Column, Columns};
use crate::linalg::{Cholesky, max_abs};
use crate::loss::{Diagonal, RowLoss};
use crate::problem::{Entry, gram_of};
use crate::runtime::memory::{self, Aligned};

/// A row may be moving if its residual is under this share of the null model's.
const NEARLY_FITTED: f64 = 0.01;
/// A direction that is spread over many coefficients has a slope of up to their number times the
/// largest KKT violation. This much more is allowed, as a search in vain costs only time.
const MARGIN: f64 = 100.0;

impl Search<'_, '_> {
    pub(super) fn separating_direction(
        &self,
        loss: &dyn RowLoss,
        mut still: Vec<f64>,
        flat: &mut Vec<Entry>,
    ) -> Option<Aligned> {
        let (problem, response) = (self.problem, &self.problem.response);
        let holds_rows = still.iter().any(|&weight| weight > 0.0);
        for attempt in 0..if self.thorough { ATTEMPTS } else { 1 } {
            let columns: Vec<&Column> =
                flat.iter().map(|entry| (self.column)(entry.index)).collect();
            let mut direction: Vec<f64> = flat.iter().map(|entry| entry.value).collect();
            if self.thorough && (holds_rows || attempt > 0) {
                into_null_space(Columns(&columns), &still, &mut direction);
            }
            let moves = moves_of(Columns(&columns), &direction, problem.n);
            let weighted = (0..problem.n).filter(|&i| response.weights[i] > 0.0);
            let greatest = max_abs(weighted.clone().map(|i| moves[i]));
            if !(greatest > LEAST_MOVE) {
                return None;
            }
            let is_wrong = |&i: &usize| {
                moves[i].abs() > STILL * greatest
                    && moves[i] * loss.recession_direction(response.y[i]) <= 0.0
            };
            let wrong: Vec<usize> = weighted.filter(is_wrong).collect();
            let mut steps = direction.iter();
            let before = flat.len();
            flat.retain(|entry| {
                let step = steps.next().copied().unwrap_or(0.0);
                step.abs() <= STILL * greatest
                    || problem.bounds(entry.index).towards(step).is_infinite()
            });
            if wrong.is_empty() && flat.len() == before {
                flat.iter_mut().zip(direction).for_each(|(entry, value)| entry.value = value);
                return Some(moves);
            }
            wrong.into_iter().for_each(|i| still[i] = response.weights[i]);
        }
        None
    }

    /// The weights of the rows that must stay still, and 0 for those that may be moving. None if no
    /// row is fitted as closely as a runaway's would be.
    pub(super) fn still_rows(
        &self,
        loss: &dyn RowLoss,
        eta: &[f64],
        violation: f64,
        n_nonzero: usize,
    ) -> Option<Vec<f64>> {
        let response = &self.problem.response;
        let mut still = memory::copy(&response.weights);
        let mut least = f64::INFINITY;
        for (i, weight) in still.iter_mut().enumerate() {
            let residual = loss.at(response.y[i], eta[i]).residual.abs();
            if loss.recession_direction(response.y[i]) != 0.0
                && residual < NEARLY_FITTED * response.null_rms
            {
                least = least.min(if *weight > 0.0 { residual * weight.sqrt() } else { least });
                *weight = 0.0;
            }
        }
        // The gradient along a direction that moves one row is its residual times the root of its
        // weight.
        let margin = MARGIN * n_nonzero as f64;
        (least <= margin * (violation + response.noise(0.0))).then_some(still)
    }
}

fn moves_of(columns: Columns, direction: &[f64], n: usize) -> Aligned {
    let mut moves = Aligned::zeros(n);
    columns.combine(direction, &mut [&mut moves]);
    moves
}

/// Projects `direction` into the null space of the rows of positive weight.
fn into_null_space(columns: Columns, weights: &[f64], direction: &mut [f64]) {
    let (gram, mut factor) = (
        gram_of(columns, &Diagonal(Aligned::collect(weights.iter().copied()))),
        Cholesky::default(),
    );
    let members = factor.append(gram.size(), |_, _| 0.0, |a, b| gram.column(a)[b], |_| 1.0);
    // The second round removes the rounding error of the first.
    for _ in 0..2 {
        let (mut seen, mut products) =
            (moves_of(columns, direction, weights.len()), vec![0.0; direction.len()]);
        seen.iter_mut().zip(weights).for_each(|(seen, weight)| *seen *= weight);
        columns.dots(&seen, &mut products);
        let mut step: Vec<f64> = members.iter().map(|&a| products[a]).collect();
        factor.solve(&mut step);
        members.iter().zip(step).for_each(|(&a, step)| direction[a] -= step);
    }
}
