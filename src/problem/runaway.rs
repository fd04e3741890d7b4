//! Fits that have no minimizer.
//!
//! The logistic loss of a row falls for ever as its predictor moves towards its label, and so does
//! the Poisson loss of a count of 0. Call a coefficient *flat* where the penalty on it has no slope.
//! If some direction of the flat coefficients moves such rows that way and leaves all others still,
//! then the objective falls along it without end.
//!
//! A solver that meets such a direction has gone far along it. So the rows that it has fitted almost
//! exactly are taken to be those that move, and the direction is the part of the flat coefficients
//! that the other rows cannot see. It is then checked row by row, so there are no false alarms.

use super::{Entry, Point, Problem, gram_of};
use crate::design::{Column, Columns};
use crate::linalg::{Cholesky, max_abs};
use crate::loss::{Diagonal, RowLoss};
use crate::runtime::memory::{self, Aligned};

/// A row may be moving if its residual is under this share of the null model's.
const NEARLY_FITTED: f64 = 0.01;
/// A row is still if it moves by less than this share of the greatest move.
const STILL: f64 = 1e-6;
/// The rows that move the wrong way are held still, and the direction is found again, this often.
const ATTEMPTS: usize = 6;
/// The Gram matrix of more flat columns would cost more than the fit did.
const MOST_FLAT: usize = 2000;

/// A fit to examine.
pub struct Suspect {
    pub alpha: f64,
    pub point: Point,
    /// The violation of stationarity that it was left with.
    pub violation: f64,
}

impl Problem<'_> {
    /// Whether any fit of this problem could lack a minimizer at `alpha`.
    pub fn may_run_away(&self, alpha: f64) -> bool {
        let has_flat =
            alpha == 0.0 || !self.is_convex() || self.unpenalized.iter().any(|&j| j < self.p);
        let escapes = |loss: &dyn RowLoss| self.response.y.iter().any(|&y| loss.escape(y) != 0.0);
        has_flat
            && !self.model.loss.is_shift_invariant()
            && self.model.loss.by_rows().is_some_and(escapes)
    }

    /// For each fit that has no minimizer, the column most like the direction in which it runs away.
    pub fn runaways(&self, suspects: &[Suspect]) -> Vec<Option<usize>> {
        let mut used: Vec<usize> = suspects.iter().flat_map(|fit| fit.point.indices()).collect();
        used.extend(self.model.fit_intercept.then_some(self.p));
        used.sort_unstable();
        used.dedup();
        let gathered = self.gather(&used);
        let column = |j: usize| &gathered[used.partition_point(|&other| other < j)];

        // The answer depends only on which coefficients are flat.
        let (mut last_flat, mut answer) = (Vec::new(), None);
        let examine = |fit: &Suspect| {
            let flat = self.flat_coefficients(fit);
            let coordinates: Vec<usize> = flat.iter().map(|entry| entry.index).collect();
            if coordinates != last_flat {
                answer = self.runaway(fit, flat, &column);
                last_flat = coordinates;
            }
            answer
        };
        suspects.iter().map(examine).collect()
    }

    /// The flat coordinates and their values, with the intercept even where it has not moved.
    fn flat_coefficients(&self, fit: &Suspect) -> Vec<Entry> {
        let is_flat = |&Entry { index, value }: &Entry| {
            let term = self.term(index, fit.alpha);
            term.ridge == 0.0 && term.derivative(value) == 0.0
        };
        let mut flat: Vec<Entry> = fit.point.entries().iter().copied().filter(is_flat).collect();
        if self.model.fit_intercept && flat.last().is_none_or(|entry| entry.index < self.p) {
            flat.push(Entry { index: self.p, value: 0.0 });
        }
        flat
    }

    fn runaway<'c>(
        &self,
        fit: &Suspect,
        mut flat: Vec<Entry>,
        column: &dyn Fn(usize) -> &'c Column,
    ) -> Option<usize> {
        if flat.len() > MOST_FLAT || flat.iter().all(|entry| entry.index == self.p) {
            return None;
        }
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
                moves[i].abs() > STILL * greatest && moves[i] * loss.escape(response.y[i]) <= 0.0
            };
            let wrong: Vec<usize> = weighted.filter(is_wrong).collect();
            let mut steps = direction.iter();
            let before = flat.len();
            flat.retain(|entry| {
                let falls = steps.next().is_some_and(|&step| step < -STILL * greatest);
                !(falls && self.model.positive && entry.index < self.p)
            });
            if wrong.is_empty() && flat.len() == before {
                return self.most_like(&moves, fit.alpha, &flat, column);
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
        let (columns, values): (Vec<&Column>, Vec<f64>) =
            fit.point.entries().iter().map(|entry| (column(entry.index), entry.value)).unzip();
        let mut eta = Aligned::zeros(self.n);
        Columns(&columns).combine(&values, &mut [&mut eta]);
        response.add_offset(&mut eta);
        let mut still = memory::copy(&response.weights);
        let mut least = f64::INFINITY;
        for (i, weight) in still.iter_mut().enumerate() {
            let residual = loss.at(response.y[i], eta[i]).residual.abs();
            if loss.escape(response.y[i]) != 0.0 && residual < NEARLY_FITTED * response.null_rms {
                least = least.min(if *weight > 0.0 { residual * weight.sqrt() } else { least });
                *weight = 0.0;
            }
        }
        // The gradient along a direction that moves one row is its residual times the root of its
        // weight. The margin is for directions that are spread over many coefficients.
        let margin = 100.0 * columns.len() as f64;
        (least <= margin * (fit.violation + response.noise(0.0))).then_some(still)
    }

    /// The flat column whose values are most correlated with `moves`.
    fn most_like<'c>(
        &self,
        moves: &[f64],
        alpha: f64,
        flat: &[Entry],
        column: &dyn Fn(usize) -> &'c Column,
    ) -> Option<usize> {
        let weighted = Aligned::from_fn(self.n, |i| moves[i] * self.response.weights[i]);
        let total = weighted.iter().sum();
        let like = |&Entry { index, .. }: &Entry| Entry {
            index,
            value: column(index).dot(&weighted, total),
        };
        let mut likeness: Vec<Entry> = flat.iter().map(like).collect();
        // Where columns depend on each other, the plain culprit may have been left at 0.
        if alpha == 0.0 || self.unpenalized.len() > flat.len() {
            let mut products = memory::zeros(self.p + 1);
            self.correlate(&weighted, &mut products);
            let free = (0..self.p).filter(|&j| self.term(j, alpha).is_unpenalized());
            likeness.extend(free.map(|index| Entry { index, value: products[index] }));
        }
        likeness.retain(|entry| entry.index < self.p);
        let best = likeness.into_iter().max_by(|a, b| a.value.abs().total_cmp(&b.value.abs()));
        best.map(|entry| entry.index)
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
