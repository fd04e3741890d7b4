//! Losses that are a weighted sum over rows, with one output.

use super::{Diagonal, Fitted, Hessian, Loss, Rows, Scaled, Shape};
use crate::kernels::vectorized;
use crate::linalg::sum;
use crate::runtime::memory::Aligned;
use crate::runtime::{checkpoint, for_chunks};

/// The parts that threads share the rows in. A fixed count makes the sum the same on any machine.
const BANDS: usize = 16;
/// Fewer rows are not worth sharing.
const LEAST_SHARED: usize = 4096;
/// A row's work, as values read, under the squared loss and under one with an exponential.
const PLAIN_ROW: usize = 3;
const COSTLY_ROW: usize = 12;
/// Where `theta` has moved by under this share of its freedom, a formula without logarithms is used.
const SHORT_MOVE: f64 = 0.5;
/// The rows whose ratios are formed before the least is found.
const RUN: usize = 256;
/// Enough halvings to close any bracket of two floats.
const MOST_HALVINGS: usize = 2000;

/// One row's loss and residual, before its weight.
#[derive(Clone, Copy, Default)]
pub struct Row {
    pub value: f64,
    pub residual: f64,
}

/// One over each entry of some diagonal Hessian, and over each row's weight; 0 for a row of none.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub reciprocals: &'a [f64],
    pub per_weight: &'a [f64],
}

impl Reference<'_> {
    pub fn band(self, top: usize, len: usize) -> Self {
        Self {
            reciprocals: &self.reciprocals[top..top + len],
            per_weight: &self.per_weight[top..top + len],
        }
    }
}

/// How such a Hessian suits the rows at a point.
#[derive(Clone, Copy)]
pub struct Mismatch {
    /// The least ratio of a row's curvature to its entry.
    least: f64,
    /// The sum of each squared residual over its entry.
    pub chi_square: f64,
}

impl Mismatch {
    pub const NONE: Self = Self { least: f64::INFINITY, chi_square: 0.0 };

    /// The most times that an entry is its row's curvature.
    pub fn kappa(self) -> f64 {
        1.0 / self.least
    }

    pub fn join(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), chi_square: self.chi_square + other.chi_square }
    }
}

pub trait RowLoss: Shape {
    fn at(&self, y: f64, eta: f64) -> Row;

    /// The second derivative, plus `damping` times one that is safe for long steps.
    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64;

    /// `loss(eta) + loss*(-theta) + theta eta`: at least 0, and infinite outside the dual's domain.
    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64;

    /// The two ends of an interval that holds the best intercept.
    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2];

    /// The sign of the direction in which the row's loss falls for ever, or 0 if it has a minimum.
    fn escape(&self, _y: f64) -> f64 {
        0.0
    }

    /// How freely a row's `theta` can move from its residual and stay in the dual's domain. Unless
    /// that is a box, this is at most the curvature, which changes no faster than `theta` does; and
    /// a move towards 0 has a gap of at most its square over this.
    #[inline]
    fn dual_freedom(&self, _y: f64, _prepared: f64, _residual: f64) -> f64 {
        1.0
    }

    /// At the point that has these residuals.
    fn mismatch(&self, rows: Rows, residual: &[f64], reference: Reference) -> Mismatch {
        let Reference { reciprocals, per_weight } = reference;
        let len = residual.len();
        let [y, prepared, weights, reciprocals, per_weight] =
            [rows.y, rows.prepared_or_y(), rows.weights, reciprocals, per_weight]
                .map(|values| &values[..len]);
        let mut ratios = [0.0; RUN];
        let mut found = Mismatch::NONE;
        vectorized(
            #[inline(always)]
            || {
                for top in (0..len).step_by(RUN) {
                    let band = top..len.min(top + RUN);
                    let [y, prepared, weights, reciprocals, per_weight, residual] =
                        [y, prepared, weights, reciprocals, per_weight, residual]
                            .map(|values| &values[band.clone()]);
                    for (i, out) in ratios[..y.len()].iter_mut().enumerate() {
                        let ratio =
                            self.dual_freedom(y[i], prepared[i], residual[i] * per_weight[i])
                                * weights[i]
                                * reciprocals[i];
                        *out = if weights[i] > 0.0 { ratio } else { f64::INFINITY };
                    }
                    // Numbers that are not negative are in the order of their bits, whose minimum vectorizes.
                    let least = ratios[..y.len()]
                        .iter()
                        .map(|ratio| ratio.to_bits() as i64)
                        .min()
                        .unwrap_or(0);
                    let chi_square = sum(residual, reciprocals, |r, reciprocal| r * r * reciprocal);
                    found = found
                        .join(Mismatch { least: f64::from_bits(least.max(0) as u64), chi_square });
                }
            },
        );
        found
    }

    /// [`Loss::evaluate`] on some of the rows, on this thread.
    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let mut sums = [0.0; 4];
        for (i, residual) in residual.iter_mut().enumerate() {
            // A row of no weight may overflow, and must not turn the sums to NaN.
            let weight = rows.weights[i];
            let row = if weight > 0.0 { self.at(rows.y[i], eta[i]) } else { Row::default() };
            sums[i % 4] += weight * row.value;
            *residual = weight * row.residual;
        }
        sums.iter().sum()
    }
}

impl<'a> Rows<'a> {
    pub fn band(self, top: usize, len: usize) -> Rows<'a> {
        let prepared = self.prepared.get(top..top + len).unwrap_or_default();
        Rows { y: &self.y[top..top + len], weights: &self.weights[top..top + len], prepared }
    }

    /// One value a row, whether the loss prepares any or not.
    fn prepared_or_y(self) -> &'a [f64] {
        if self.prepared.is_empty() { self.y } else { self.prepared }
    }

    /// The logarithm of the weighted mean of `exp(value(row))`, which may be out of range.
    pub(super) fn log_mean_exp(self, value: impl Fn(usize) -> f64) -> f64 {
        let [_, top] = self.range(&value);
        let terms =
            self.weights.iter().enumerate().map(|(i, w)| w * (value(i) - top).min(0.0).exp());
        top + terms.sum::<f64>().ln()
    }

    /// The least and the greatest `value(row)` over rows of positive weight.
    pub(super) fn range(self, value: impl Fn(usize) -> f64) -> [f64; 2] {
        let values = (0..self.weights.len()).filter(|&i| self.weights[i] > 0.0).map(value);
        values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], v| [low.min(v), high.max(v)])
    }
}

/// The sum of `task(top, band)` over bands of `out`, which threads may share.
fn sum_bands(
    out: &mut [f64],
    row_cost: usize,
    task: impl Fn(usize, &mut [f64]) -> f64 + Sync,
) -> f64 {
    let (n, mut sums) = (out.len(), [0.0; BANDS]);
    if n < LEAST_SHARED {
        return task(0, out);
    }
    let height = n.div_ceil(BANDS).next_multiple_of(8);
    let mut parts = out.chunks_mut(height);
    let mut bands = sums.each_mut().map(|sum| (sum, parts.next()));
    for_chunks(&mut bands, 1, n * row_cost, |band, own| {
        if let (sum, Some(part)) = &mut own[0] {
            **sum = task(band * height, part);
        }
    });
    sums.iter().sum()
}

impl<L: RowLoss> Loss for L {
    fn outputs(&self) -> usize {
        1
    }

    fn evaluate(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let cost = if self.is_quadratic() { PLAIN_ROW } else { COSTLY_ROW };
        sum_bands(residual, cost, |top, band| {
            self.evaluate_band(rows.band(top, band.len()), &eta[top..top + band.len()], band)
        })
    }

    fn hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian> {
        let mut entries = Aligned::zeros(eta.len());
        self.curvatures(rows, eta, damping, &mut entries);
        Box::new(Diagonal(entries))
    }

    fn curvatures(&self, rows: Rows, eta: &[f64], damping: f64, out: &mut [f64]) {
        sum_bands(out, COSTLY_ROW, |top, band| {
            for (i, out) in (top..).zip(band) {
                let weight = rows.weights[i];
                *out = if weight > 0.0 {
                    weight * self.curvature(rows.y[i], eta[i], damping)
                } else {
                    0.0
                };
            }
            0.0
        });
    }

    fn dual_metric(&self, rows: Rows, fitted: &Fitted, per_weight: &[f64]) -> Box<dyn Hessian> {
        let residuals =
            fitted.residual.iter().zip(per_weight).map(|(r, per_weight)| r * per_weight);
        let entries = rows.y.iter().zip(rows.prepared_or_y()).zip(rows.weights).zip(residuals);
        Box::new(Diagonal(Aligned::collect(
            entries.map(|(((&y, &prepared), w), r)| w * self.dual_freedom(y, prepared, r)),
        )))
    }

    fn fenchel_gap(&self, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
        const UNKNOWN: f64 = -1.0;
        let Scaled { theta, scale, per_weight, .. } = dual;
        let is_smooth = self.dual_box().is_infinite();
        // The conjugate's second derivative is 1 / freedom, which falls no faster than `theta` moves.
        let taylor = |(&y, &prepared): (&f64, &f64), per_weight: f64, residual: f64, theta: f64| {
            let step = (scale * theta - residual) * per_weight;
            let freedom = self.dual_freedom(y, prepared, residual * per_weight);
            let is_short = is_smooth & (step.abs() < SHORT_MOVE * freedom);
            if is_short { step * (step / (2.0 * freedom - step.abs())) } else { UNKNOWN }
        };
        let each_row = rows
            .y
            .iter()
            .zip(rows.prepared_or_y())
            .zip(per_weight)
            .zip(fitted.residual.iter().zip(theta));
        let mut gaps =
            Aligned::collect(each_row.map(|((row, &per), (&r, &t))| taylor(row, per, r, t)));
        for (i, gap) in gaps.iter_mut().enumerate().filter(|(_, gap)| **gap == UNKNOWN) {
            let theta = scale * theta[i] * per_weight[i];
            *gap = if rows.weights[i] > 0.0 {
                self.row_gap(rows.y[i], fitted.eta[i], theta)
            } else {
                0.0
            };
        }
        sum(&gaps, rows.weights, |gap, weight| gap * weight)
    }

    /// Newton's method, kept inside a shrinking bracket.
    fn best_intercepts(&self, rows: Rows, offset: &[f64]) -> Vec<f64> {
        let Rows { y, weights, .. } = rows;
        let [mut low, mut high] = self.intercept_bracket(rows, offset);
        let mut intercept = 0.5 * (low + high);
        for step in 0..MOST_HALVINGS {
            if !(low < intercept && intercept < high) {
                break;
            }
            checkpoint();
            let (mut slope, mut size, mut curvature) = (0.0, 0.0, 0.0);
            for i in (0..y.len()).filter(|&i| weights[i] > 0.0) {
                let residual = weights[i] * self.at(y[i], offset[i] + intercept).residual;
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
            // Every eighth step halves the bracket, in case Newton's steps crawl.
            let trusted = low < newton && newton < high && step % 8 != 7;
            intercept = if trusted { newton } else { 0.5 * (low + high) };
        }
        vec![intercept]
    }

    fn by_rows(&self) -> Option<&dyn RowLoss> {
        Some(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::loss::{Gamma, Huber, Logistic, Poisson, Proportions, Squared, Tweedie};

    const CASES: [(&dyn RowLoss, f64); 12] = [
        (&Gamma, 2.5),
        (&Proportions, 0.3),
        (&Proportions, 1.0),
        (&Tweedie { power: 1.5 }, 0.0),
        (&Tweedie { power: 1.1 }, 4.0),
        (&Tweedie { power: 1.9 }, 0.2),
        (&Squared, 1.5),
        (&Logistic, 0.0),
        (&Logistic, 1.0),
        (&Huber { delta: 0.7 }, 0.4),
        (&Poisson, 0.0),
        (&Poisson, 3.0),
    ];

    #[test]
    fn derivatives_match_finite_differences() {
        for (loss, y) in CASES {
            for eta in [-4.0, -0.2, 0.9, 3.0] {
                let (above, below) = (loss.at(y, eta + 1e-6), loss.at(y, eta - 1e-6));
                assert!(
                    (loss.at(y, eta).residual + (above.value - below.value) / 2e-6).abs() < 1e-7
                );
                assert!(
                    (loss.curvature(y, eta, 0.0) + (above.residual - below.residual) / 2e-6).abs()
                        < 1e-7
                );
            }
        }
    }

    #[test]
    fn the_kernels_match_the_rows_and_freedom_is_within_the_curvature() {
        let eta: Vec<f64> = (0..301).map(|i| f64::from(i) / 30.0 - 5.0).collect();
        for (loss, y) in CASES {
            let (ys, weights, mut residual) =
                (vec![y; eta.len()], vec![0.5; eta.len()], eta.clone());
            let prepared = loss.prepare(&ys, &weights);
            let rows = Rows { y: &ys, weights: &weights, prepared: &prepared };
            let total = loss.evaluate_band(rows, &eta, &mut residual);
            assert!(
                (total - eta.iter().map(|&eta| 0.5 * loss.at(y, eta).value).sum::<f64>()).abs()
                    < 1e-13 * total
            );
            for (&eta, residual) in eta.iter().zip(residual) {
                assert!((2.0 * residual - loss.at(y, eta).residual).abs() < 1e-11);
                let freedom = loss.dual_freedom(y, rows.prepared_or_y()[0], 2.0 * residual);
                assert!(
                    loss.dual_box().is_finite() || freedom <= loss.curvature(y, eta, 0.0) + 1e-11
                );
            }
        }
    }

    #[test]
    fn the_fenchel_gap_is_the_bregman_divergence() {
        for (loss, y) in CASES {
            for (eta, other) in [(0.3, 0.3), (-2.0, 0.5), (1.0, -3.0), (4.0, 2.0)] {
                let Row { value, residual: theta } = loss.at(y, other);
                let divergence = loss.at(y, eta).value - value + theta * (eta - other);
                assert!((loss.row_gap(y, eta, theta) - divergence).abs() < 1e-12);
            }
        }
    }
}
