//! Fits that have no minimizer, and so *run away*.
//!
//! Call a coefficient *flat* where the penalty on it has no slope. If the loss falls for ever along
//! some direction of the flat coefficients, so does the objective: it is a *recession direction*.
//!
//! - [`flat`] lists a fit's flat coefficients.
//! - [`search`] looks for such a direction among them: by [`separated`] under a sum over rows, and by
//!   [`monotone`] under the Cox and multinomial losses.
//! - [`trail`] tells from a solver's last steps whether to search, and where.

mod flat;
mod monotone;
mod search;
mod separated;
mod trail;

use super::{Entry, Point, Problem};
use crate::design::Column;
use crate::loss::RowLoss;
use crate::runtime::memory::Aligned;
use flat::flat_coefficients;
use search::Search;
pub use trail::Trail;

/// A fit that may have run away.
pub struct Suspect {
    pub alpha: f64,
    pub point: Point,
    /// Its largest KKT violation.
    pub violation: f64,
}

impl Problem<'_> {
    /// Whether any fit of this problem could lack a minimizer at `alpha`.
    pub fn may_run_away(&self, alpha: f64) -> bool {
        let has_flat =
            alpha == 0.0 || !self.is_convex() || self.unpenalized.iter().any(|&j| j < self.p);
        has_flat && loss_may_recede(self)
    }

    /// For each fit that has no minimizer, the column most like the direction in which it runs away.
    pub fn runaways(&self, suspects: &[Suspect]) -> Vec<Option<usize>> {
        columns_to_blame(self, suspects)
    }

    /// The change of the predictor along a recession direction of the `flat` coefficients, if a fit
    /// with this predictor and this KKT violation has gone far along one.
    pub fn recession_direction<'c>(
        &self,
        eta: &[f64],
        violation: f64,
        mut flat: Vec<Entry>,
        column: &dyn Fn(usize) -> &'c Column,
    ) -> Option<Aligned> {
        let (search, n_nonzero) = (Search { problem: self, column, thorough: true }, flat.len());
        let is_possible = search.is_worthwhile(&flat) && loss_may_recede(self);
        is_possible.then(|| search.at_predictor(eta, violation, n_nonzero, &mut flat))?
    }
}

/// Whether the loss could fall for ever along any direction at all.
fn loss_may_recede(problem: &Problem) -> bool {
    let (loss, y) = (problem.model.loss, &problem.response.y);
    let in_some_row = |loss: &dyn RowLoss| y.iter().any(|&y| loss.recession_direction(y) != 0.0);
    !loss.is_quadratic() && loss.by_rows().is_none_or(in_some_row)
}

fn columns_to_blame(problem: &Problem, suspects: &[Suspect]) -> Vec<Option<usize>> {
    let mut used: Vec<usize> =
        suspects.iter().flat_map(|fit| problem.columns_of(&fit.point)).collect();
    used.extend(problem.model.fit_intercept.then_some(problem.p));
    used.sort_unstable();
    used.dedup();
    let gathered = problem.gather(&used);
    let column = |index: usize| &gathered[used.partition_point(|&j| j < index / problem.outputs())];
    let search = Search { problem, column: &column, thorough: true };

    // The answer depends only on which coefficients are flat.
    let (mut last_flat, mut answer) = (Vec::new(), None);
    let examine = |fit: &Suspect| {
        let mut flat = flat_coefficients(problem, fit);
        let coordinates: Vec<usize> = flat.iter().map(|entry| entry.index).collect();
        // A subset of coefficients that had no such direction has none. That spares a monotone
        // search its Hessians.
        let is_cleared = answer.is_none()
            && problem.model.loss.by_rows().is_none()
            && coordinates.iter().all(|j| last_flat.binary_search(j).is_ok());
        if coordinates != last_flat && !is_cleared {
            let moves = search.at_fit(fit, &mut flat);
            answer = moves.and_then(|moves| search.most_like(&moves, fit.alpha, &flat));
            last_flat = coordinates;
        }
        answer
    };
    let mut answers: Vec<Option<usize>> = suspects.iter().rev().map(examine).collect();
    answers.reverse();
    answers
}
