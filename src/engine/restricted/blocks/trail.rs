//! The last solutions of a path, and the guess that they give of the next.

use crate::linalg::retain_marked;
use crate::problem::{Layout, Place};
use crate::runtime::memory;

/// A parabola goes through this many.
const KEPT: usize = 3;
/// No guess is made further ahead than this many times the last step.
const FURTHEST: f64 = 3.0;

struct Mark {
    alpha: f64,
    values: Vec<f64>,
}

/// Newest first.
#[derive(Default)]
pub struct Trail(Vec<Mark>);

impl Trail {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn record(&mut self, alpha: f64, values: &[f64]) {
        self.0.retain(|mark| mark.alpha > alpha);
        self.0.truncate(KEPT - 1);
        self.0.insert(0, Mark { alpha, values: memory::copy(values) });
    }

    pub fn resize(&mut self, len: usize) {
        self.0.iter_mut().for_each(|mark| mark.values.resize(len, 0.0));
    }

    pub fn retain(&mut self, kept: &[bool]) {
        self.0.iter_mut().for_each(|mark| retain_marked(&mut mark.values, kept));
    }

    /// Lagrange's weights on the first `count` marks, for a polynomial in alpha.
    fn weights(&self, count: usize, alpha: f64) -> [f64; KEPT] {
        let marks = &self.0[..count.min(self.0.len())];
        let factor = |own: &Mark, other: &Mark| (alpha - other.alpha) / (own.alpha - other.alpha);
        std::array::from_fn(|k| {
            let others = marks.iter().enumerate().filter(|&(at, _)| at != k);
            marks.get(k).map_or(0.0, |own| others.map(|(_, other)| factor(own, other)).product())
        })
    }

    /// A block that has been in the model for three alphas follows a parabola, and a younger one a
    /// line. None leaves its side of 0.
    pub fn guess(&self, layout: &Layout, alpha: f64) -> Option<Vec<f64>> {
        let [last, before, ..] = &self.0[..] else { return None };
        let curves = [self.weights(2, alpha), self.weights(KEPT, alpha)];
        if !(alpha < last.alpha && -curves[0][1] <= FURTHEST) {
            return None;
        }
        let oldest = &self.0[self.0.len() - 1].values;
        let extend = |is_old: bool, Place { slot, position: at }: Place| {
            // The weights sum to 1 only to within rounding, which would lift it off its bound.
            if layout.terms[slot].rests(last.values[at]) {
                return last.values[at];
            }
            let weights = curves[usize::from(is_old)];
            let value = weights[0] * last.values[at]
                + weights[1] * before.values[at]
                + weights[2] * oldest[at];
            layout.terms[slot].on_side_of(last.values[at], value)
        };
        let mut guess = memory::zeros(last.values.len());
        layout.single_places().for_each(|place| {
            guess[place.position] = extend(oldest[place.position] != 0.0, place);
        });
        for bundle in layout.bundles() {
            let is_old = bundle.norm(oldest) > 0.0;
            bundle.places().for_each(|place| guess[place.position] = extend(is_old, place));
            if !(bundle.sum(|at| guess[at] * last.values[at]) > 0.0) {
                bundle.places().for_each(|place| guess[place.position] = 0.0);
            }
        }
        Some(guess)
    }
}
