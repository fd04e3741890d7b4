//! Runaways under a sum over rows.
//!
//! The logistic loss of a row falls for ever as its predictor moves towards its label, and so does
//! the Poisson loss of a count of 0. A direction must move such rows that way, and leave all others still.
//!
//! A solver that meets such a direction has gone far along it. So the rows that it has fitted almost
//! exactly are taken to be those that move, and the direction is the part of the flat coefficients
//! that the other rows cannot see. It is then checked row by row, so there are no false alarms.

use super::{ATTEMPTS, STILL, Suspect};
use crate::design::{Column, Columns};
use crate::linalg::{Cholesky, max_abs};
use crate::loss::Diagonal;
use crate::problem::{Entry, Problem, gram_of};
use crate::runtime::memory::{self, Aligned};

/// A row may be moving if its residual is under this share of the null model's.
const NEARLY_FITTED: f64 = 0.01;

impl Problem<'_> {
    /// The moves of the rows along a direction of the `flat` coefficients in which the loss falls
    /// for ever. It drops the coefficients that a bound would stop.
    pub(super) fn separating_direction<'c>(
        &self,
        fit: &Suspect,
        flat: &mut Vec<Entry>,
        column: &dyn Fn(usize) -> &'c Column,
    ) -> Option<Aligned> {
        let (response, loss) = (&self.response, self.model.loss.by_rows()?);
        let mut still = self.still_rows(fit, column)?;
        for _ in 0..ATTEMPTS {
            let columns: Vec<&Column> = flat.iter().map(|entry| column(entry.index)).collect();
            let mut direction: Vec<f64> = flat.iter().map(|entry| entry.value).collect();
            let moves = hide_from_rows(Columns(&columns), &still, &mut direction);
            let weighted = (0..self.n).filter(|&i| response.weights[i] > 0.0);
            let greatest = max_abs(weighted.clone().map(|i| moves[i]));
            // A fit that ran away has moved its predictor by far more than this.
            if !(greatest > 1.0) {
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
                    || self.bounds(entry.index).towards(step).is_infinite()
            });
            if wrong.is_empty() && flat.len() == before {
                return Some(moves);
            }
            wrong.into_iter().for_each(|i| still[i] = response.weights[i]);
        }
        None
    }

    /// The weights of the rows that must stay still, and 0 for those that may be moving. None if no
    /// row is fitted as closely as a runaway's would be.
    fn still_rows<'c>(
        &self,
        fit: &Suspect,
        column: &dyn Fn(usize) -> &'c Column,
    ) -> Option<Vec<f64>> {
        let (response, loss) = (&self.response, self.model.loss.by_rows()?);
        let eta = self.predictor_of(fit, column);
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
        // weight. The margin is for directions that are spread over many coefficients.
        let margin = 100.0 * fit.point.entries().len() as f64;
        (least <= margin * (fit.violation + response.noise(0.0))).then_some(still)
    }
}

/// Takes from `direction` what the rows of positive weight can see. Returns how it moves each row.
fn hide_from_rows(columns: Columns, weights: &[f64], direction: &mut [f64]) -> Aligned {
    let (gram, mut factor) = (
        gram_of(columns, &Diagonal(Aligned::collect(weights.iter().copied()))),
        Cholesky::default(),
    );
    let members = factor.append(gram.size(), |_, _| 0.0, |a, b| gram.column(a)[b], |_| 1.0);
    let moves = |direction: &[f64]| {
        let mut moves = Aligned::zeros(weights.len());
        columns.combine(direction, &mut [&mut moves]);
        moves
    };
    // The second round removes the rounding error of the first.
    for _ in 0..2 {
        let (mut seen, mut products) = (moves(direction), vec![0.0; direction.len()]);
        seen.iter_mut().zip(weights).for_each(|(seen, weight)| *seen *= weight);
        columns.dots(&seen, &mut products);
        let mut step: Vec<f64> = members.iter().map(|&a| products[a]).collect();
        factor.solve(&mut step);
        members.iter().zip(step).for_each(|(&a, step)| direction[a] -= step);
    }
    moves(direction)
}
