//! Losses. Each is convex in the linear predictor `eta`, has infimum 0, and owns its dual.
//!
//! The residual is minus the derivative in `eta`. A dual point `theta` stands where a residual does.

mod huber;
mod logistic;
mod poisson;
mod squared;

pub use huber::Huber;
pub use logistic::Logistic;
pub use poisson::Poisson;
pub use squared::Squared;

use crate::linalg::sum;
use crate::runtime::memory::Aligned;

/// The response, with each row's weight and its reciprocal, or 0.
#[derive(Clone, Copy)]
pub struct Weighted<'a> {
    pub y: &'a [f64],
    pub weights: &'a [f64],
    pub per_weight: &'a [f64],
}

pub trait Loss: Sync {
    /// The value and the residual of one row.
    fn at(&self, y: f64, eta: f64) -> (f64, f64);

    /// The second derivative, plus `damping` times one that is safe for long steps.
    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64;

    /// A bound on the second derivative everywhere, if there is one.
    fn curvature_bound(&self) -> Option<f64>;

    /// `loss(eta) + loss*(-theta) + theta eta`: at least 0, and infinite outside the dual's domain.
    fn fenchel_gap(&self, y: f64, eta: f64, theta: f64) -> f64;

    /// An interval that holds the best intercept. Weights sum to 1.
    fn intercept_bracket(&self, y: &[f64], offset: &[f64], weights: &[f64]) -> (f64, f64);

    /// Whether the loss depends only on `y - eta`.
    fn is_shift_invariant(&self) -> bool {
        false
    }

    fn is_quadratic(&self) -> bool {
        false
    }

    /// The sign of the direction in which the row's loss falls for ever, or 0 if it has a minimum.
    fn escape(&self, _y: f64) -> f64 {
        0.0
    }

    /// The damping that Newton's method starts with.
    fn initial_damping(&self) -> f64 {
        0.0
    }

    /// How freely a row's `theta` can move from its residual and stay in the dual's domain. Unless
    /// that is a box, this is the curvature, and changes no faster than `theta` does.
    #[inline]
    fn dual_freedom(&self, _y: f64, _residual: f64) -> f64 {
        1.0
    }

    /// A bound on `|theta|` that defines the dual's domain, where it is such a box.
    fn dual_box(&self) -> f64 {
        f64::INFINITY
    }

    /// The weighted sum of the loss. Sets `residual` to each row's residual times its weight.
    fn evaluate(&self, y: &[f64], eta: &[f64], weights: &[f64], residual: &mut [f64]) -> f64 {
        let mut sums = [0.0; 4];
        for (i, (((residual, &y), &eta), &weight)) in
            residual.iter_mut().zip(y).zip(eta).zip(weights).enumerate()
        {
            // A row of no weight may overflow, and must not turn the sums to NaN.
            let (value, slope) = if weight > 0.0 { self.at(y, eta) } else { (0.0, 0.0) };
            sums[i % 4] += weight * value;
            *residual = weight * slope;
        }
        sums.iter().sum()
    }

    /// Sets `out` to each row's curvature times its weight.
    fn curvatures(&self, y: &[f64], eta: &[f64], weights: &[f64], damping: f64, out: &mut [f64]) {
        for (((out, &y), &eta), &weight) in out.iter_mut().zip(y).zip(eta).zip(weights) {
            *out = if weight > 0.0 { weight * self.curvature(y, eta, damping) } else { 0.0 };
        }
    }

    /// Each row's [`Loss::dual_freedom`] times its weight, from weighted residuals.
    fn dual_metric(&self, rows: Weighted, residual: &[f64]) -> Aligned {
        let row = |((&y, &w), (&per_weight, &r)): ((&f64, &f64), (&f64, &f64))| {
            w * self.dual_freedom(y, r * per_weight)
        };
        let residuals = rows.per_weight.iter().zip(residual);
        Aligned::collect(rows.y.iter().zip(rows.weights).zip(residuals).map(row))
    }

    /// At least the weighted sum of [`Loss::fenchel_gap`] at `scale * theta`. `residual` and `theta`
    /// are both weighted.
    fn total_fenchel_gap(
        &self,
        rows: Weighted,
        eta: &[f64],
        [residual, theta]: [&[f64]; 2],
        scale: f64,
    ) -> f64 {
        let (Weighted { y, weights, per_weight }, smooth) = (rows, self.dual_box().is_infinite());
        // The conjugate's second derivative is 1 / freedom, so a short step needs no logarithm.
        let short = |((&y, &per_weight), (residual, theta)): ((&f64, &f64), (&f64, &f64))| {
            let step = (scale * theta - residual) * per_weight;
            let freedom = self.dual_freedom(y, residual * per_weight);
            if smooth & (step.abs() < 0.01 * freedom) {
                0.51 * step * (step / freedom)
            } else {
                -1.0
            }
        };
        let mut gaps =
            Aligned::collect(y.iter().zip(per_weight).zip(residual.iter().zip(theta)).map(short));
        for (i, gap) in gaps.iter_mut().enumerate().filter(|(_, gap)| **gap == -1.0) {
            let theta = scale * theta[i] * per_weight[i];
            *gap = if weights[i] > 0.0 { self.fenchel_gap(y[i], eta[i], theta) } else { 0.0 };
        }
        sum(&gaps, weights, |gap, weight| gap * weight)
    }

    /// The intercept of the null model, by Newton's method kept inside a shrinking bracket.
    fn best_intercept(&self, y: &[f64], offset: &[f64], weights: &[f64]) -> f64 {
        let (mut low, mut high) = self.intercept_bracket(y, offset, weights);
        let mut intercept = 0.5 * (low + high);
        for step in 0..2000 {
            if !(low < intercept && intercept < high) {
                break;
            }
            crate::runtime::checkpoint();
            let (mut slope, mut size, mut curvature) = (0.0, 0.0, 0.0);
            for i in (0..y.len()).filter(|&i| weights[i] > 0.0) {
                let residual = weights[i] * self.at(y[i], offset[i] + intercept).1;
                (slope, size) = (slope + residual, size + residual.abs());
                curvature += weights[i] * self.curvature(y[i], offset[i] + intercept, 0.0);
            }
            if slope.abs() <= 4.0 * f64::EPSILON * size {
                break;
            }
            *(if slope > 0.0 { &mut low } else { &mut high }) = intercept;
            let newton = intercept + slope / curvature;
            if newton == intercept {
                break;
            }
            let trusted = low < newton && newton < high && step % 8 != 7;
            intercept = if trusted { newton } else { 0.5 * (low + high) };
        }
        intercept
    }
}

/// The least and the greatest `value(row)` over rows of positive weight.
fn range(weights: &[f64], value: impl Fn(usize) -> f64) -> (f64, f64) {
    let values = (0..weights.len()).filter(|&i| weights[i] > 0.0).map(value);
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| (low.min(v), high.max(v)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const CASES: [(&dyn Loss, f64); 6] = [
        (&Squared, 1.5),
        (&Logistic, 0.0),
        (&Logistic, 1.0),
        (&Huber(0.7), 0.4),
        (&Poisson, 0.0),
        (&Poisson, 3.0),
    ];

    #[test]
    fn derivatives_match_finite_differences() {
        for (loss, y) in CASES {
            for eta in [-4.0, -0.2, 0.9, 3.0] {
                let (above, below) = (loss.at(y, eta + 1e-6), loss.at(y, eta - 1e-6));
                assert!((loss.at(y, eta).1 + (above.0 - below.0) / 2e-6).abs() < 1e-7);
                assert!((loss.curvature(y, eta, 0.0) + (above.1 - below.1) / 2e-6).abs() < 1e-7);
            }
        }
    }

    #[test]
    fn the_fenchel_gap_is_the_bregman_divergence() {
        for (loss, y) in CASES {
            for (eta, other) in [(0.3, 0.3), (-2.0, 0.5), (1.0, -3.0), (4.0, 2.0)] {
                let (value, theta) = loss.at(y, other);
                let divergence = loss.at(y, eta).0 - value + theta * (eta - other);
                assert!((loss.fenchel_gap(y, eta, theta) - divergence).abs() < 1e-12);
            }
        }
    }
}
