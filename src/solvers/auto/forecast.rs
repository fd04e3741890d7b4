//! Which columns are likely to enter, from the last two passes over X.
//!
//! A level is `alpha * l1_ratio`. A column's score is its correlation over its threshold, so it
//! enters at a score of 1.

use crate::problem::Problem;
use crate::runtime::memory;
use crate::solvers::Origin;

pub struct Forecast {
    /// Turns an unscaled column's product, over the level, into its score. It is 0 for a column
    /// that is left out or unpenalized.
    pub to_score: Vec<f64>,
    /// A threshold factor that few columns are under.
    pub least_factor: f64,
    /// The last two passes: each one's level, and the columns' products over it.
    older: (f64, Vec<f64>),
    newer: (f64, Vec<f64>),
    positive: bool,
    /// The least score that was last needed. Few columns pass it, so only those are ranked.
    cutoff: f64,
}

impl Forecast {
    pub fn new(problem: &Problem, origin: &Origin) -> Self {
        let (inverse, correlation) = (&problem.scaling.inverse, origin.correlation(problem));
        let to_score = |j: usize| {
            Some(problem.threshold_factor(j))
                .filter(|&factor| factor > 0.0)
                .map_or(0.0, |factor| inverse[j] / factor)
        };
        let level = origin.threshold.max(f64::MIN_POSITIVE);
        let product = |j: usize| {
            if inverse[j] > 0.0 && origin.threshold > 0.0 {
                correlation[j] / (inverse[j] * level)
            } else {
                0.0
            }
        };
        let newer = (level, memory::collect((0..problem.p).map(product)));
        let to_score = memory::collect((0..problem.p).map(to_score));
        let sample =
            (0..problem.p).step_by(problem.p.div_ceil(128)).map(|j| problem.threshold_factor(j));
        let mut sample: Vec<f64> = sample.collect();
        sample.sort_unstable_by(f64::total_cmp);
        Self {
            least_factor: sample[sample.len() / 64],
            to_score,
            older: (f64::NAN, memory::zeros(problem.p)),
            newer,
            positive: problem.model.positive,
            cutoff: 0.7,
        }
    }

    /// The place for the products of a new pass at `level`.
    pub fn record(&mut self, level: f64) -> &mut [f64] {
        // Two passes at nearly one level would give a wild slope.
        if level < 0.98 * self.newer.0 {
            std::mem::swap(&mut self.older, &mut self.newer);
        }
        self.newer.0 = level;
        &mut self.newer.1
    }

    /// The weights of the two passes in the line through them, at `level`.
    fn weights(&self, level: f64) -> (f64, f64) {
        let (older, newer) = (self.older.0, self.newer.0);
        let ahead =
            if older > 1.01 * newer { ((newer - level) / (older - newer)).min(4.0) } else { 0.0 };
        (if ahead == 0.0 { 0.0 } else { -ahead * older / level }, (1.0 + ahead) * newer / level)
    }

    /// The columns that `eligible` accepts, best score at `level` first. `count` is told how many
    /// of them should enter, and says how many to rank.
    pub fn rank(
        &mut self,
        level: f64,
        eligible: impl Fn(usize) -> bool,
        count: impl Fn(usize) -> usize,
    ) -> Vec<usize> {
        let (older, newer) = self.weights(level);
        let mirror = if self.positive { 1.0 } else { -1.0 };
        let mut cutoff = (0.95 * self.cutoff).min(0.95);
        loop {
            let mut passing: Vec<(f64, usize)> = Vec::new();
            let blocks =
                self.older.1.chunks(16).zip(self.newer.1.chunks(16)).zip(self.to_score.chunks(16));
            for (first, ((a, b), to_score)) in (0..).step_by(16).zip(blocks) {
                let score = |((a, b), to_score): ((&f64, &f64), &f64)| {
                    let score = (older * a + newer * b) * to_score;
                    if score > mirror * score { score } else { mirror * score }
                };
                let scores = a.iter().zip(b).zip(to_score).map(score);
                if scores.clone().fold(false, |any, score| any | (score > cutoff)) {
                    memory::reserve(&mut passing, 16);
                    passing.extend(
                        scores.zip(first..).filter(|&(score, j)| score > cutoff && eligible(j)),
                    );
                }
            }
            let wanted = count(passing.iter().filter(|entry| entry.0 > 1.0).count());
            if passing.len() >= wanted || cutoff == 0.0 {
                let best_first =
                    |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
                if passing.len() > wanted {
                    passing.select_nth_unstable_by(wanted, best_first);
                    passing.truncate(wanted);
                }
                passing.sort_unstable_by(best_first);
                self.cutoff = passing.last().map_or(self.cutoff, |entry| entry.0);
                return passing.into_iter().map(|entry| entry.1).collect();
            }
            cutoff = if cutoff > 0.1 { 0.7 * cutoff } else { 0.0 };
        }
    }
}
