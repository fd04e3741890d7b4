//! The last solutions along the path, and the curve through them.
//!
//! A guess is a mix of those solutions whose weights sum to 1. The predictor is linear in the
//! coefficients, and the correlations are linear in the residual, so a guess keeps both relations
//! exactly. For the Lasso a straight line is itself exact, until the support changes.

use std::collections::VecDeque;

use crate::design::Columns;
use crate::engine::quadratic::Guess;
use crate::kernels::{add_many, axpy};
use crate::linalg::retain_marked;
use crate::problem::Fitted;
use crate::runtime::memory;

/// A curve is not followed further than this many times the distance between its last two solutions.
const FURTHEST: f64 = 2.5;

/// A solution. Slots that were added since, and whose correlations are not known, are missing at the end.
#[derive(Default)]
struct Sample {
    alpha: f64,
    coefficients: Vec<f64>,
    correlations: Vec<f64>,
    /// Empty if the rows are not kept.
    fitted: Fitted,
}

/// One solution's part in a guess.
struct Share<'h> {
    sample: &'h Sample,
    weight: f64,
}

pub struct History {
    /// Newest first.
    samples: VecDeque<Sample>,
    /// The solutions that a curve to a distant alpha goes through, and those that are kept to choose
    /// them from. The next alpha is reached by a straight line.
    order: usize,
    capacity: usize,
}

impl History {
    pub fn new(order: usize, capacity: usize) -> Self {
        Self { samples: VecDeque::new(), order, capacity }
    }

    pub fn forget(&mut self) {
        self.samples.clear();
    }

    pub fn retain(&mut self, keep: &[bool]) {
        let loses_nothing = |sample: &Sample| {
            sample.coefficients.iter().zip(keep).all(|(&value, &keep)| keep || value == 0.0)
        };
        self.samples.retain(|sample| sample.fitted.eta.is_empty() || loses_nothing(sample));
        for sample in &mut self.samples {
            retain_marked(&mut sample.coefficients, keep);
            retain_marked(&mut sample.correlations, keep);
        }
    }

    /// Gives the solutions that have rows their correlations with these new columns.
    pub fn extend(&mut self, columns: Columns) {
        for sample in self.samples.iter_mut().filter(|sample| !sample.fitted.eta.is_empty()) {
            let first = sample.correlations.len();
            sample.correlations.resize(first + columns.0.len(), 0.0);
            columns.dots(&sample.fitted.residual, &mut sample.correlations[first..]);
        }
    }

    pub fn record(
        &mut self,
        alpha: f64,
        coefficients: &[f64],
        correlations: &[f64],
        fitted: Fitted,
    ) {
        self.samples.retain(|sample| sample.alpha > alpha);
        let oldest =
            if self.samples.len() == self.capacity { self.samples.pop_back() } else { None };
        // Only a line through the last two solutions needs their rows.
        self.samples.get_mut(1).into_iter().for_each(|sample| sample.fitted = Fitted::default());
        let mut sample = Sample { alpha, fitted, ..oldest.unwrap_or_default() };
        coefficients.clone_into(&mut sample.coefficients);
        correlations.clone_into(&mut sample.correlations);
        self.samples.push_front(sample);
    }

    pub fn last(&self) -> Option<Guess> {
        let Sample { coefficients, correlations, .. } = self.samples.front()?;
        Some(Guess { coefficients: coefficients.clone(), correlations: correlations.clone() })
    }

    /// Lagrange's weights at `alpha`, on solutions that are about as far apart as it is from the last.
    fn shares(&self, alpha: f64) -> Option<Vec<Share<'_>>> {
        let ahead = self.samples.front()?.alpha - alpha;
        let is_far_enough =
            |sample: &Sample| ahead < FURTHEST * (sample.alpha - self.samples[0].alpha);
        let stride = self.samples.iter().position(is_far_enough).filter(|_| ahead > 0.0)?;
        let nodes: Vec<&Sample> = self
            .samples
            .iter()
            .step_by(stride)
            .take(if stride == 1 { 2 } else { self.order })
            .collect();
        let share = |sample: &Sample| {
            let others = nodes.iter().filter(|other| other.alpha != sample.alpha);
            others.map(|other| (alpha - other.alpha) / (sample.alpha - other.alpha)).product()
        };
        Some(nodes.iter().map(|sample| Share { sample, weight: share(sample) }).collect())
    }

    /// The likely solution at `alpha`, given the present correlations.
    pub fn guess(&self, alpha: f64, correlations: &[f64]) -> Option<Guess> {
        let (shares, len) = (self.shares(alpha)?, correlations.len());
        let mut guess =
            Guess { coefficients: memory::zeros(len), correlations: memory::zeros(len) };
        for Share { sample, weight } in &shares {
            axpy(
                *weight,
                &sample.coefficients,
                &mut guess.coefficients[..sample.coefficients.len()],
            );
        }
        let known = shares.iter().map(|share| share.sample.correlations.len()).min()?;
        add_many(
            shares.iter().map(|share| (&share.sample.correlations[..], share.weight)),
            &mut guess.correlations[..known],
        );
        let shrink = alpha / self.samples[0].alpha;
        guess.correlations[known..]
            .iter_mut()
            .zip(&correlations[known..])
            .for_each(|(out, now)| *out = shrink * now);
        Some(guess)
    }

    /// The same mix of the predictors, and of the residuals, if those are kept.
    pub fn guess_rows(&self, alpha: f64) -> Option<Fitted> {
        let shares = self
            .shares(alpha)
            .filter(|shares| shares.iter().all(|share| !share.sample.fitted.eta.is_empty()))?;
        let mut rows = Fitted::zeros(shares[0].sample.fitted.eta.len());
        add_many(
            shares.iter().map(|share| (&*share.sample.fitted.eta, share.weight)),
            &mut rows.eta,
        );
        add_many(
            shares.iter().map(|share| (&*share.sample.fitted.residual, share.weight)),
            &mut rows.residual,
        );
        Some(rows)
    }
}
