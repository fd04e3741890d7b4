//! The pass that extends a batch's certificates from the working set to the whole problem.

use super::engine::{Engine, Pending};
use super::knots;
use crate::design::{Column, Columns, Screen};
use crate::runtime::memory::{self, Aligned};

/// What a check found.
pub struct Verdict {
    /// How many solutions, from the first, hold for the whole problem.
    pub accepted: usize,
    /// Columns that violate at some solution, worst first.
    pub violators: Vec<usize>,
}

impl Engine<'_, '_> {
    /// Screens every column against the batch, and returns those that it cannot clear, worst first.
    pub(super) fn screen(&mut self, batch: &[Pending]) -> Vec<usize> {
        let problem = self.problem;
        let vectors: Vec<&[f64]> = batch.iter().map(|pending| &*pending.fitted.residual).collect();
        let levels: Vec<f64> = batch.iter().map(|pending| self.level(pending.alpha)).collect();
        let knots = knots::choose(
            &vectors,
            &levels,
            &problem.response.weights,
            self.pace.slack * self.forecast.as_ref().map_or(0.0, |forecast| forecast.least_factor),
        );
        let (scanned, scanned_levels): (Vec<&[f64]>, Vec<f64>) =
            knots.positions.iter().map(|&k| (vectors[k], levels[k])).unzip();
        let forecast = self.forecast.as_mut().expect("a problem that is screened has a forecast");
        problem.screen(
            &scanned,
            &scanned_levels,
            Screen { worst: &mut self.worst, last: forecast.record(levels[levels.len() - 1]) },
        );
        self.passes += 1;

        // The dual point is not quite the residual, and a column must be clear for both.
        let shift = batch
            .iter()
            .zip(&levels)
            .map(|(pending, level)| pending.certificate.dual.shift / level)
            .fold(0.0, f64::max);
        let shift = shift + knots.distance;
        let inverse = &problem.scaling.inverse;
        let mut suspects: Vec<(f64, usize)> = Vec::new();
        let blocks =
            self.worst.chunks(16).zip(forecast.to_score.chunks(16)).zip(inverse.chunks(16));
        for (first, ((worst, to_score), inverse)) in (0..).step_by(16).zip(blocks) {
            // `worst + shift / inverse <= 1 / to_score`, without dividing.
            let clear = |((worst, to_score), inverse): ((&f64, &f64), &f64)| {
                (*to_score == 0.0) | ((worst * inverse + shift) * to_score <= *inverse)
            };
            let marks = worst.iter().zip(to_score).zip(inverse).map(clear);
            if !marks.clone().fold(true, |all, clear| all & clear) {
                let unclear = marks
                    .enumerate()
                    .filter(|&(k, clear)| !clear && !self.working.holds(first + k));
                memory::reserve(&mut suspects, 16);
                suspects.extend(unclear.map(|(k, _)| (worst[k] * to_score[k], first + k)));
            }
        }
        if batch.len() > 2 {
            self.pace.adapt_slack(suspects.len());
        }

        suspects.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        suspects.into_iter().map(|suspect| suspect.1).collect()
    }

    /// Reads the suspects exactly, a limited number at a time, until the batch's fate is known.
    pub(super) fn examine(&mut self, batch: &mut [Pending], suspects: &[usize]) -> Verdict {
        let problem = self.problem;
        let room = self.request.memory_budget
            / 4
            / suspects.first().map_or(1, |&j| problem.design.column_bytes(j).max(1));
        let most =
            (if batch.len() == 1 && !self.pace.is_costly { 32 } else { self.pace.least_suspects }
                + self.working.len())
            .min(room.max(8));
        let mut kept = suspects[..most.min(suspects.len())].to_vec();
        if self.pace.is_costly && !kept.is_empty() {
            // The next candidates come in the same round.
            kept.extend(self.likely_next(batch.len()).into_iter().take(room));
        }
        // Most suspects were suspects last time too, and are still at hand.
        kept.sort_unstable();
        if self.spare.len() > (2 * most).min(room) {
            self.spare.retain(|j, _| kept.binary_search(j).is_ok());
        }
        self.fetch(kept);
        let mut verdict = Verdict { accepted: batch.len(), violators: Vec::new() };
        for (round, suspects) in suspects.chunks(most).enumerate() {
            self.fetch(suspects.to_vec());
            let columns: Vec<&Column> = suspects.iter().map(|j| &self.spare[j]).collect();
            let vectors: Vec<&Aligned> =
                batch.iter().map(|pending| &pending.fitted.residual).collect();
            let products = Columns(&columns).cross(&vectors);
            for (&j, products) in suspects.iter().zip(products.chunks(batch.len())) {
                let holds = |(pending, &product): (&mut Pending, &f64)| {
                    pending.certificate.extend(problem, &problem.term(j, pending.alpha), product)
                };
                if let Some(first) =
                    batch.iter_mut().zip(products).map(holds).position(|holds| !holds)
                {
                    verdict.accepted = verdict.accepted.min(first);
                    verdict.violators.push(j);
                } else if round > 0 {
                    self.spare.remove(&j);
                }
            }
            // With this many violators, solving again is cheaper than reading on.
            if suspects.len() == most
                && (verdict.accepted == 0 || 2 * verdict.violators.len() > most)
            {
                verdict.accepted = 0;
                break;
            }
        }
        verdict
    }

    /// Makes sure that the columns are among the spare ones.
    fn fetch(&mut self, mut coordinates: Vec<usize>) {
        coordinates.retain(|&j| !self.spare.contains_key(&j) && !self.working.holds(j));
        coordinates.sort_unstable();
        coordinates.dedup();
        self.spare.extend(coordinates.iter().copied().zip(self.problem.gather(&coordinates)));
    }
}
