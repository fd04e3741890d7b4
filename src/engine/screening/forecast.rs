//! Which columns are likely to enter, from the last two passes over X.
//!
//! Between changes of support, a correlation is linear in `lambda = alpha * l1_ratio`, so each is
//! extended along the line through its last two values. A column's score is its correlation over its threshold, so it
//! enters at a score of 1. A column of a group has the score of that group's best block.

use crate::engine::tuning::screening::PEAKS;
use crate::engine::working::WorkingSet;
use crate::kernels::{Blend, scores_over, survey_scores};
use crate::problem::Problem;
use crate::runtime::memory;
use crate::solvers::Origin;

/// About this many threshold factors are sampled. The one at their `1 / FEW` quantile stands for the
/// smallest.
const SAMPLED: usize = 128;
const FEW: usize = 64;
/// Two passes whose lambdas are closer than this share would give a wild slope.
const APART: f64 = 0.98;
/// A line is not followed further than this many times the distance between its two passes.
const FURTHEST: f64 = 4.0;
/// Keeps a score within the range of `f32`.
pub const LARGEST_SCORE: f64 = 1e30;

/// What one pass found.
struct Pass {
    lambda: f64,
    /// With zeros up to a multiple of 8.
    scores: Vec<f32>,
}

pub struct Forecast {
    /// Turns an unscaled column's product, over the lambda, into its score. It is 0 for a column
    /// that is left out or unpenalized.
    to_score: Vec<f64>,
    /// A threshold factor that few columns are under.
    pub least_factor: f64,
    older: Pass,
    newer: Pass,
    positive: bool,
}

/// The scores expected at one lambda.
pub struct Outlook<'a> {
    scores: Blend<'a>,
    /// The greatest score in each of many disjoint sets of columns.
    peaks: Vec<[f64; 8]>,
    /// How many inactive columns should have entered.
    pub entering: usize,
    n_active: usize,
}

impl Forecast {
    pub fn new(problem: &Problem, origin: &Origin) -> Self {
        let (p, inverse) = (problem.p, &problem.scaling.inverse);
        let lambda = origin.threshold.max(f64::MIN_POSITIVE);
        let per_lambda = if origin.threshold > 0.0 { 1.0 / lambda } else { 0.0 };
        let mut to_score = memory::copy(&problem.scaling.unit);
        if problem.model.penalty_factor.is_some() {
            (0..p).for_each(|j| to_score[j] = problem.threshold_factor(j));
        }
        let mut scores: Vec<f32> = memory::zeros(p.next_multiple_of(8));
        let correlation = origin.correlation(problem);
        let columns = to_score.iter_mut().zip(&mut scores).zip(inverse).zip(correlation);
        for (((to_score, score), inverse), correlation) in columns {
            let per_factor = if *to_score > 0.0 { 1.0 / *to_score } else { 0.0 };
            let exact = correlation * per_factor * per_lambda;
            *score = exact.clamp(-LARGEST_SCORE, LARGEST_SCORE) as f32;
            *to_score = inverse * per_factor;
        }
        forget_blocked(problem, &mut scores);
        if problem.has_blocks() {
            scores.fill(0.0);
            for group in problem.groups().each() {
                let score = per_lambda * problem.group_lambda(group, correlation, 0.0);
                group.iter().for_each(|&j| scores[j] = score.min(LARGEST_SCORE) as f32);
            }
        }
        let sample = (0..p).step_by(p.div_ceil(SAMPLED)).map(|j| problem.threshold_factor(j));
        let mut sample: Vec<f64> = sample.collect();
        let rank = sample.len() / FEW;
        Self {
            least_factor: *sample.select_nth_unstable_by(rank, f64::total_cmp).1,
            to_score,
            older: Pass { lambda: f64::NAN, scores: memory::zeros(scores.len()) },
            newer: Pass { lambda, scores },
            positive: problem.model.positive || problem.has_blocks(),
        }
    }

    /// The place for the scores of a new pass at `lambda`, and what turns products into scores.
    pub fn record(&mut self, lambda: f64) -> (&mut [f32], &[f64]) {
        if lambda < APART * self.newer.lambda {
            std::mem::swap(&mut self.older, &mut self.newer);
        }
        self.newer.lambda = lambda;
        (&mut self.newer.scores[..self.to_score.len()], &self.to_score)
    }

    /// Extends the line through the two passes to `lambda`.
    pub fn outlook(&self, lambda: f64, set: &WorkingSet) -> Outlook<'_> {
        let (older, newer, p) = (self.older.lambda, self.newer.lambda, self.to_score.len());
        let are_apart = APART * older > newer;
        let ahead =
            if are_apart { ((newer - lambda) / (older - newer)).min(FURTHEST) } else { 0.0 };
        let of_older = if ahead == 0.0 { 0.0 } else { -ahead * older / lambda };
        let weights = [of_older, (1.0 + ahead) * newer / lambda];
        let sets = [&self.older.scores[..], &self.newer.scores];
        let scores = Blend { sets, weights, one_sided: self.positive };
        let (mut n_active, mut over) = (0, 0);
        for j in set.active().filter(|&j| j < p) {
            (n_active, over) = (n_active + 1, over + usize::from(scores.get(j) > 1.0));
        }
        // The sets are small enough that there are several times more peaks than columns to hold.
        let depth = (p / PEAKS.of(n_active)).max(1);
        let mut peaks = memory::zeros(p.div_ceil(8 * depth));
        let entering = survey_scores(&scores, depth, &mut peaks).saturating_sub(over);
        Outlook { scores, peaks, entering, n_active }
    }
}

/// Takes away the score of each column whose bounds stop it from following its correlation.
pub fn forget_blocked(problem: &Problem, scores: &mut [f32]) {
    for (score, bounds) in scores.iter_mut().zip(problem.model.limits.unwrap_or_default()) {
        if bounds.towards(f64::from(*score)) == 0.0 {
            *score = 0.0;
        }
    }
}

impl Outlook<'_> {
    /// The `count` inactive columns of the best scores, best first. A score of 0 is never among them.
    pub fn best(mut self, count: usize, is_active: impl Fn(usize) -> bool) -> Vec<usize> {
        // Enough peaks are over this cutoff, so enough scores are.
        let (peaks, rank) = (self.peaks.as_flattened_mut(), count + self.n_active);
        let cutoff = match rank < peaks.len() {
            true => *peaks.select_nth_unstable_by_key(rank, |peak| !peak.to_bits()).1,
            false => 0.0,
        };
        // Positive numbers are in the order of their bits, so these keys sort best first.
        let mut keys: Vec<u64> = memory::with_capacity(2 * rank);
        scores_over(&self.scores, cutoff * (1.0 - 1e-9), |j| {
            // Extreme alphas can make a score NaN.
            let score = self.scores.get(j) as f32;
            if score > 0.0 && !is_active(j) {
                memory::reserve(&mut keys, 1);
                keys.push(u64::from(!score.to_bits()) << 32 | j as u64);
            }
        });
        if keys.len() > count {
            keys.select_nth_unstable(count);
            keys.truncate(count);
        }
        keys.sort_unstable();
        keys.into_iter().map(|key| key as u32 as usize).collect()
    }
}
