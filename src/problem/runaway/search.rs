//! The search for a recession direction. A direction is given by its *moves*: the change of the
//! predictor along it.

use super::Suspect;
use crate::design::Column;
use crate::problem::{Basis, Cell, Entry, Problem};
use crate::runtime::memory::Aligned;

/// A move under this share of the greatest counts as 0.
pub const STILL: f64 = 1e-6;
/// A fit that ran away has moved some row's predictor by far more than this.
pub const LEAST_MOVE: f64 = 1.0;
/// How often a direction that fails its check is found again.
pub const ATTEMPTS: usize = 6;
/// The Gram matrix of more flat columns would cost more than the fit did.
const MOST_FLAT: usize = 2000;

pub struct Search<'s, 'c> {
    pub problem: &'s Problem<'s>,
    /// The column of each coordinate that the fit uses.
    pub column: &'s dyn Fn(usize) -> &'c Column,
    /// Whether a direction that fails its check may be mended, at the cost of Gram matrices.
    pub thorough: bool,
}

impl<'c> Search<'_, 'c> {
    /// Whether some flat coefficient is no intercept, and they are few enough to search.
    pub fn is_worthwhile(&self, flat: &[Entry]) -> bool {
        let intercept = self.problem.p * self.problem.outputs();
        flat.len() <= MOST_FLAT && flat.iter().any(|entry| entry.index < intercept)
    }

    /// The moves of a recession direction. It leaves that direction in `flat`.
    pub fn at_fit(&self, fit: &Suspect, flat: &mut Vec<Entry>) -> Option<Aligned> {
        if !self.is_worthwhile(flat) {
            return None;
        }
        let entries = fit.point.entries();
        let mut eta = self.moves(entries);
        self.problem.response.add_offset(&mut eta);
        self.at_predictor(&eta, fit.violation, entries.len(), flat)
    }

    /// The same, from the fit's predictor, KKT violation and number of nonzero coefficients.
    pub fn at_predictor(
        &self,
        eta: &[f64],
        violation: f64,
        n_nonzero: usize,
        flat: &mut Vec<Entry>,
    ) -> Option<Aligned> {
        match self.problem.model.loss.by_rows() {
            None => self.monotone_direction(eta, flat),
            Some(loss) => {
                let still = self.still_rows(loss, eta, violation, n_nonzero)?;
                self.separating_direction(loss, still, flat)
            }
        }
    }

    /// The change of the predictor that these coefficients make.
    pub fn moves(&self, entries: &[Entry]) -> Aligned {
        let values: Vec<f64> = entries.iter().map(|entry| entry.value).collect();
        let mut moves = Aligned::zeros(self.problem.predictor_len());
        self.basis_of(entries).combine(&values, &mut moves);
        moves
    }

    /// The entries' columns, each as it acts on its output.
    pub fn basis_of(&self, entries: &[Entry]) -> Basis<'c> {
        let outputs = self.problem.outputs();
        let cell = |entry: &Entry| Cell {
            column: (self.column)(entry.index),
            output: entry.index % outputs,
        };
        Basis::new(entries.iter().map(cell).collect(), self.problem.n, outputs)
    }

    /// The flat column whose values are most correlated with `moves`.
    pub fn most_like(&self, moves: &[f64], alpha: f64, flat: &[Entry]) -> Option<usize> {
        let problem = self.problem;
        let (outputs, weights) = (problem.outputs(), &problem.response.weights);
        let weighted = Aligned::from_fn(moves.len(), |at| moves[at] * weights[at % problem.n]);
        let mut products = vec![0.0; flat.len()];
        self.basis_of(flat).dots(&weighted, &mut products);
        let like = |(entry, value): (&Entry, f64)| Entry { index: entry.index / outputs, value };
        let mut likeness: Vec<Entry> = flat.iter().zip(products).map(like).collect();
        // Where columns depend on each other, the one to name may have a coefficient of 0.
        if alpha == 0.0 || problem.unpenalized.len() * outputs > flat.len() {
            let all = problem.correlations(&weighted).into_iter().enumerate();
            let all = all.map(|(index, value)| Entry { index: index / outputs, value });
            likeness.extend(all.filter(|entry| problem.term(entry.index, alpha).is_unpenalized()));
        }
        likeness.retain(|entry| entry.index < problem.p);
        let best = likeness.into_iter().max_by(|a, b| a.value.abs().total_cmp(&b.value.abs()));
        best.map(|entry| entry.index)
    }
}
