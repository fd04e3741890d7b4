//! Fits that have no minimizer.
//!
//! Call a coefficient *flat* where the penalty on it has no slope. If the loss falls for ever along
//! some direction of the flat coefficients, so does the objective. [`separated`] looks for one under
//! a sum over rows, and [`monotone`] under the Cox and multinomial losses.

mod monotone;
mod separated;

use super::{Basis, Cell, Entry, Point, Problem};
use crate::design::Column;
use crate::loss::RowLoss;
use crate::runtime::memory::Aligned;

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
        let escapes = |loss: &dyn RowLoss| {
            self.response.y.iter().any(|&y| loss.recession_direction(y) != 0.0)
        };
        has_flat
            && !self.model.loss.is_shift_invariant()
            && self.model.loss.by_rows().is_none_or(escapes)
    }

    /// For each fit that has no minimizer, the column most like the direction in which it runs away.
    pub fn runaways(&self, suspects: &[Suspect]) -> Vec<Option<usize>> {
        let mut used: Vec<usize> =
            suspects.iter().flat_map(|fit| self.columns_of(&fit.point)).collect();
        used.extend(self.model.fit_intercept.then_some(self.p));
        used.sort_unstable();
        used.dedup();
        let gathered = self.gather(&used);
        let column =
            |index: usize| &gathered[used.partition_point(|&j| j < index / self.outputs())];

        // The answer depends only on which coefficients are flat.
        let (mut last_flat, mut answer) = (Vec::new(), None);
        let examine = |fit: &Suspect| {
            let mut flat = self.flat_coefficients(fit);
            let coordinates: Vec<usize> = flat.iter().map(|entry| entry.index).collect();
            // Fewer columns have no more directions. A monotone search costs a Hessian.
            let is_cleared = answer.is_none()
                && self.model.loss.by_rows().is_none()
                && coordinates.iter().all(|j| last_flat.binary_search(j).is_ok());
            if coordinates != last_flat && !is_cleared {
                let moves = self.escape(fit, &mut flat, &column);
                answer = moves.and_then(|moves| self.most_like(&moves, fit.alpha, &flat, &column));
                last_flat = coordinates;
            }
            answer
        };
        let mut answers: Vec<Option<usize>> = suspects.iter().rev().map(examine).collect();
        answers.reverse();
        answers
    }

    /// Whether one fit has no minimizer, given each coordinate's column.
    pub fn runs_away<'c>(&self, fit: &Suspect, column: &dyn Fn(usize) -> &'c Column) -> bool {
        self.escape(fit, &mut self.flat_coefficients(fit), column).is_some()
    }

    /// The flat coordinates and their values, with the intercept even where it has not moved.
    fn flat_coefficients(&self, fit: &Suspect) -> Vec<Entry> {
        let outputs = self.outputs();
        let mut flat =
            if self.has_blocks() { self.flat_in_blocks(fit) } else { fit.point.entries().to_vec() };
        flat.retain(|&Entry { index, value }| {
            let term = match self.has_blocks() {
                true => self.own_term(index / outputs, fit.alpha),
                false => self.term(index, fit.alpha),
            };
            term.ridge == 0.0 && term.derivative(value) == 0.0
        });
        for index in (self.p * outputs..(self.p + 1) * outputs).filter(|_| self.model.fit_intercept)
        {
            if let Err(at) = flat.binary_search_by_key(&index, |entry| entry.index) {
                flat.insert(at, Entry { index, value: 0.0 });
            }
        }
        flat
    }

    /// The nonzero coefficients whose block's term has no slope.
    fn flat_in_blocks(&self, fit: &Suspect) -> Vec<Entry> {
        let (layout, mut values) = self.layout_of(fit.alpha, &fit.point);
        let nonzero: Vec<usize> = (0..values.len()).filter(|&at| values[at] != 0.0).collect();
        for place in layout.single_places() {
            if layout.terms[place.slot].derivative(values[place.position]) != 0.0 {
                values[place.position] = 0.0;
            }
        }
        for bundle in layout.bundles() {
            if bundle.term.derivative(bundle.norm(&values)) != 0.0 {
                bundle.places().for_each(|place| values[place.position] = 0.0);
            }
        }
        let entries = fit.point.entries().iter().zip(nonzero);
        entries.filter(|&(_, at)| values[at] != 0.0).map(|(entry, _)| *entry).collect()
    }

    /// The entries' columns, each as it acts on its output.
    fn basis_of<'c>(&self, entries: &[Entry], column: &dyn Fn(usize) -> &'c Column) -> Basis<'c> {
        let cell = |entry: &Entry| Cell {
            column: column(entry.index),
            output: entry.index % self.outputs(),
        };
        Basis::new(entries.iter().map(cell).collect(), self.n, self.outputs())
    }

    /// The moves of the rows along a direction in which the loss falls for ever.
    fn escape<'c>(
        &self,
        fit: &Suspect,
        flat: &mut Vec<Entry>,
        column: &dyn Fn(usize) -> &'c Column,
    ) -> Option<Aligned> {
        if flat.len() > MOST_FLAT || flat.iter().all(|entry| entry.index / self.outputs() == self.p)
        {
            return None;
        }
        match self.model.loss.by_rows() {
            None => self.monotone_direction(fit, flat, column),
            Some(_) => self.separating_direction(fit, flat, column),
        }
    }

    fn predictor_of<'c>(&self, fit: &Suspect, column: &dyn Fn(usize) -> &'c Column) -> Aligned {
        let values: Vec<f64> = fit.point.entries().iter().map(|entry| entry.value).collect();
        let mut eta = Aligned::zeros(self.predictor_len());
        self.basis_of(fit.point.entries(), column).combine(&values, &mut eta);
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
        let (outputs, weights) = (self.outputs(), &self.response.weights);
        let weighted = Aligned::from_fn(moves.len(), |at| moves[at] * weights[at % self.n]);
        let mut products = vec![0.0; flat.len()];
        self.basis_of(flat, column).dots(&weighted, &mut products);
        let like = |(entry, value): (&Entry, f64)| Entry { index: entry.index / outputs, value };
        let mut likeness: Vec<Entry> = flat.iter().zip(products).map(like).collect();
        // Where columns depend on each other, the plain culprit may have been left at 0.
        if alpha == 0.0 || self.unpenalized.len() * outputs > flat.len() {
            let all = self.correlations(&weighted).into_iter().enumerate();
            let all = all.map(|(index, value)| Entry { index: index / outputs, value });
            likeness.extend(all.filter(|entry| self.term(entry.index, alpha).is_unpenalized()));
        }
        likeness.retain(|entry| entry.index < self.p);
        let best = likeness.into_iter().max_by(|a, b| a.value.abs().total_cmp(&b.value.abs()));
        best.map(|entry| entry.index)
    }
}
