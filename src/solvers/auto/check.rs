//! The pass that extends a batch's certificates from the working set to the whole problem.

use super::engine::{Engine, Pending};
use super::knots;
use crate::design::{Column, Columns, Screen};
use crate::kernels::{Bounds, digest};
use crate::runtime::for_chunks;
use crate::runtime::memory::{self, Aligned};

/// Some columns' scores, and the suspects among them with their worst scores.
type Task<'a> = (&'a mut [f32], Vec<(f64, usize)>);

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
            problem.response.per_weight(),
            self.pace.slack * self.forecast.as_ref().map_or(0.0, |forecast| forecast.least_factor),
        );
        let (scanned, scanned_levels): (Vec<&[f64]>, Vec<f64>) =
            knots.positions.iter().map(|&k| (vectors[k], levels[k])).unzip();
        self.passes += 1;

        // The dual point is not quite the residual, and a column must be clear for both.
        let shift = batch
            .iter()
            .zip(&levels)
            .map(|(pending, level)| pending.certificate.dual.shift / level)
            .fold(0.0, f64::max);
        let shift = shift + knots.distance;
        let forecast = self.forecast.as_mut().expect("a problem that is screened has a forecast");
        let (scores, to_score) = forecast.record(levels[levels.len() - 1]);
        let width = problem.sketch.map_or(4096, |sketch| sketch.task_columns());
        let mut tasks: Vec<Task> = scores.chunks_mut(width).map(|s| (s, Vec::new())).collect();
        let working = &self.working;
        let visit = |(scores, suspects): &mut Task, first: usize, worst: &[f64], last: &[f64]| {
            let (to_score, inverse) = (&to_score[first..], &problem.scaling.inverse[first..]);
            let mut unclear = Vec::with_capacity(scores.len());
            digest(&Bounds { worst, last, to_score, inverse, shift }, scores, &mut unclear);
            unclear.retain(|&k| !working.holds(first + k as usize));
            let suspect = |&k: &u32| (worst[k as usize] * to_score[k as usize], first + k as usize);
            *suspects = memory::collect(unclear.iter().map(suspect));
        };
        if let Some(sketch) = problem.sketch {
            sketch.scan(problem.query(&scanned, &scanned_levels), &mut tasks, visit);
        } else {
            self.answer.resize(2 * problem.p, 0.0);
            let (worst, last) = self.answer.split_at_mut(problem.p);
            problem.screen(&scanned, &scanned_levels, Screen { worst, last });
            for_chunks(&mut tasks, 1, 4 * problem.p, |index, task| {
                let first = index * width;
                visit(&mut task[0], first, &worst[first..], &last[first..]);
            });
        }
        let mut suspects = memory::with_capacity(tasks.iter().map(|task| task.1.len()).sum());
        tasks.into_iter().for_each(|task| suspects.extend(task.1));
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
                    let term = problem.term(j, pending.alpha);
                    pending.certificate.extend(problem, &term, product)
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
