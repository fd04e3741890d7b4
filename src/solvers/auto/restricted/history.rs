//! The last two solutions along the path, and the line through them.

use super::super::inner::Guess;
use crate::linalg::retain_marked;

/// A line is not followed further than this many times the distance between its two solutions.
const FURTHEST: f64 = 2.0;

#[derive(Default)]
pub struct History {
    /// The solution before the present one. Slots that were not held then are missing at the end.
    coefficients: Vec<f64>,
    correlations: Vec<f64>,
    /// The alphas of that solution and of the present one.
    before: Option<f64>,
    last: Option<f64>,
}

impl History {
    pub fn forget(&mut self) {
        (self.before, self.last) = (None, None);
    }

    pub fn retain(&mut self, keep: &[bool]) {
        retain_marked(&mut self.coefficients, keep);
        retain_marked(&mut self.correlations, keep);
    }

    /// Records the present solution, and guesses the one at `alpha`. For the Lasso the guess is
    /// exact until the support changes.
    pub fn advance(
        &mut self,
        alpha: f64,
        coefficients: &[f64],
        correlations: &[f64],
    ) -> Option<Guess> {
        let (before, last) = (self.before.unwrap_or(f64::NAN), self.last.unwrap_or(f64::NAN));
        let ahead = (last - alpha) / (before - last);
        let guess = (last > alpha && before > last && ahead < FURTHEST).then(|| {
            let line = |now: &[f64], then: &[f64], shrink: f64| {
                let known = now.iter().zip(then).map(|(now, then)| now + ahead * (now - then));
                known.chain(now[then.len()..].iter().map(|now| now * shrink)).collect()
            };
            Guess {
                coefficients: line(coefficients, &self.coefficients, 1.0),
                correlations: line(correlations, &self.correlations, alpha / last),
            }
        });
        coefficients.clone_into(&mut self.coefficients);
        correlations.clone_into(&mut self.correlations);
        (self.before, self.last) = (self.last, Some(alpha));
        guess
    }
}
