//! Fits that have no minimizer.
//!
//! Call a coefficient *flat* where the penalty on it has no slope. If the loss falls for ever along
//! some direction of the flat coefficients, so does the objective. [`separated`] looks for one under
//! a sum over rows, and [`monotone`] under the Cox loss.

mod monotone;
mod separated;

use super::{Entry, Point, Problem};
use crate::design::{Column, Columns};
use crate::loss::RowLoss;
use crate::runtime::memory::{self, Aligned};

/// A row is still if it moves by less than this share of the greatest move.
const STILL: f64 = 1e-6;
/// How often a direction that fails its check is found again.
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
            && self.model.loss.by_rows().is_none_or(escapes)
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
            // Fewer columns have no more directions. Under the Cox loss each search costs a Hessian.
            let is_cleared = answer.is_none()
                && self.model.loss.by_risk_sets().is_some()
                && coordinates.iter().all(|j| last_flat.binary_search(j).is_ok());
            if coordinates != last_flat && !is_cleared {
                answer = self.runaway(fit, flat, &column);
                last_flat = coordinates;
            }
            answer
        };
        let mut answers: Vec<Option<usize>> = suspects.iter().rev().map(examine).collect();
        answers.reverse();
        answers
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
        let moves = match self.model.loss.by_risk_sets() {
            Some(cox) => self.monotone_direction(cox, fit, &mut flat, column),
            None => self.separating_direction(fit, &mut flat, column),
        };
        self.most_like(&moves?, fit.alpha, &flat, column)
    }

    fn predictor_of<'c>(&self, fit: &Suspect, column: &dyn Fn(usize) -> &'c Column) -> Aligned {
        let (columns, values): (Vec<&Column>, Vec<f64>) =
            fit.point.entries().iter().map(|entry| (column(entry.index), entry.value)).unzip();
        let mut eta = Aligned::zeros(self.n);
        Columns(&columns).combine(&values, &mut [&mut eta]);
        self.response.add_offset(&mut eta);
        eta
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
