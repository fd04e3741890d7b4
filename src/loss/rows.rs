//! Losses that are a weighted sum over rows, with one output.

use super::intercept::{Slope, root_in};
use super::{
    Diagonal, Fitted, Hessian, Loss, Mismatch, NEGLIGIBLE, Reference, Rows, Scaled, Shape, row_gaps,
};
use crate::kernels::vectorized;
use crate::linalg::{sum, total};
use crate::runtime::for_chunks;
use crate::runtime::memory::Aligned;

/// The rows are cut into this many bands for the threads. A fixed count makes the sum the same on any machine.
const BANDS: usize = 16;
/// Fewer rows than this stay on one thread.
const LEAST_SHARED: usize = 4096;
/// A row's cost, in reads of one value from cache, under the squared loss and under one with an exponential.
const PLAIN_ROW: usize = 3;
const COSTLY_ROW: usize = 12;
/// The rows that go through a loop in SIMD at once.
const RUN: usize = 256;
/// A lasting Hessian leaves out rows with under this share of the mean curvature.
const LEAST_LASTING: f64 = 0.05;

/// One row's loss and residual, before its weight.
#[derive(Clone, Copy, Default)]
pub struct Row {
    pub value: f64,
    pub residual: f64,
}

/// A lower bound on a row's second derivative, as its residual changes: at a distance `t` it is at
/// least `curvature * (1 - t / reach)`.
#[derive(Clone, Copy, Default)]
pub struct Floor {
    pub curvature: f64,
    pub reach: f64,
}

impl Floor {
    /// Under self-concordance the curvature falls no faster than the residual moves.
    #[inline(always)]
    pub fn self_concordant(curvature: f64) -> Option<Self> {
        let curvature = if curvature > 0.0 { curvature } else { 0.0 };
        Some(Self { curvature, reach: curvature })
    }
}

/// A convex function of one row's predictor, with infimum 0. As in [`Shape`], each default is true of
/// every such function, and `claims.rs` checks what overrides one.
pub trait RowLoss: Shape {
    fn at(&self, y: f64, eta: f64) -> Row;

    /// The second derivative, plus `damping` times one that is safe for long steps.
    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64;

    /// The two ends of an interval that holds the best intercept.
    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2];

    /// The sign of the direction in which the row's loss falls for ever, or 0 if it has a minimum.
    fn recession_direction(&self, y: f64) -> f64;

    /// At least `loss(eta) + loss*(-theta) + theta eta`, which is infinite outside the dual's domain.
    /// A loss with a formula for its conjugate gives that, and claims [`Shape::has_conjugate`].
    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        row_gaps::by_convexity(self, y, eta, theta)
    }

    /// Whether [`RowLoss::row_gap`] is so slow, with no floor to spare it, that all rows are better
    /// probed together first.
    fn probes_together(&self) -> bool {
        false
    }

    /// The [`Floor`] at the predictor that has this residual, if that is enough to know it.
    /// `prepared` is the row's value from [`Shape::prepare`]. It also claims that the gap at
    /// `theta = s * residual` is at most `((1 - s) residual)^2 / curvature`, for `s` in [0, 1].
    #[inline]
    fn curvature_floor(&self, _y: f64, _prepared: f64, _residual: f64) -> Option<Floor> {
        None
    }

    /// Compares a stored Hessian with the true one at the point that has this predictor and these
    /// residuals. A loss whose floors depend on the predictor gives them here.
    fn compare(&self, rows: Rows, point: [&[f64]; 2], reference: Reference) -> Mismatch {
        Mismatch::by_residuals(self, rows, point, reference)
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

    /// The prepared values, or `y` as a stand-in of the same length if the loss prepares none.
    pub(super) fn prepared_or_y(self) -> &'a [f64] {
        if self.prepared.is_empty() { self.y } else { self.prepared }
    }

    /// The logarithm of the weighted mean of `exp(value(row))`, even where that mean would overflow.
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

/// [`RowLoss::evaluate_band`] in SIMD, by a `row(y, prepared, eta)` that has no branch or call.
#[inline(always)]
pub(super) fn evaluate_in_lanes(
    rows: Rows,
    eta: &[f64],
    residual: &mut [f64],
    row: impl Fn(f64, f64, f64) -> Row,
) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            let (mut values, mut loss) = ([0.0; RUN], 0.0);
            for (top, residual) in (0..).step_by(RUN).zip(residual.chunks_mut(RUN)) {
                let len = residual.len();
                let [y, prepared, weights, eta] = [rows.y, rows.prepared_or_y(), rows.weights, eta]
                    .map(|all| &all[top..top + len]);
                // The results go through local arrays, which cannot overlap the inputs.
                let mut residuals = [0.0; RUN];
                for i in 0..len.min(RUN) {
                    let found = row(y[i], prepared[i], eta[i]);
                    (values[i], residuals[i]) = (found.value, weights[i] * found.residual);
                }
                residual.copy_from_slice(&residuals[..len]);
                loss += sum(&values[..len], weights, |value, weight| value * weight);
            }
            loss
        },
    )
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

    /// Without self-concordance, a short move changes the curvature many times over in a thin tail.
    /// Those rows bear little on a step, so they are left out.
    fn lasting_hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian> {
        let mut entries = Aligned::zeros(eta.len());
        self.curvatures(rows, eta, damping, &mut entries);
        if !self.is_self_concordant() {
            let least = LEAST_LASTING * total(&entries);
            for (entry, weight) in entries.iter_mut().zip(rows.weights) {
                *entry = if *entry < least * weight { NEGLIGIBLE * weight } else { *entry };
            }
        }
        Box::new(Diagonal(entries))
    }

    fn restrain(&self, rows: Rows, fitted: &Fitted, per_weight: &[f64], theta: &mut [f64]) {
        if self.has_floor() && !self.is_self_concordant() {
            row_gaps::restrain(self, rows, fitted, per_weight, theta);
        }
    }

    fn curvatures(&self, rows: Rows, eta: &[f64], damping: f64, out: &mut [f64]) {
        sum_bands(out, COSTLY_ROW, |top, band| {
            let [y, weights, eta] =
                [rows.y, rows.weights, eta].map(|all| &all[top..][..band.len()]);
            vectorized(
                #[inline(always)]
                || {
                    for i in 0..band.len() {
                        let entry = weights[i] * self.curvature(y[i], eta[i], damping);
                        band[i] = if weights[i] > 0.0 { entry } else { 0.0 };
                    }
                },
            );
            0.0
        });
    }

    /// The rows' curvatures, or in a box their weights: a row with no curvature can still move inwards.
    fn dual_metric(&self, rows: Rows, fitted: &Fitted, per_weight: &[f64]) -> Box<dyn Hessian> {
        if self.dual_box().is_finite() {
            return Box::new(Diagonal(Aligned::collect(rows.weights.iter().copied())));
        }
        let residuals =
            fitted.residual.iter().zip(per_weight).map(|(r, per_weight)| r * per_weight);
        let each_row = rows.y.iter().zip(rows.prepared_or_y()).zip(rows.weights);
        let entries = each_row.zip(residuals.zip(&*fitted.eta));
        Box::new(Diagonal(Aligned::collect(entries.map(|(((&y, &prepared), &w), (r, &eta))| {
            let exact = || if w > 0.0 { self.curvature(y, eta, 0.0) } else { 0.0 };
            w * self.curvature_floor(y, prepared, r).map_or_else(exact, |floor| floor.curvature)
        }))))
    }

    fn fenchel_gap(&self, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
        match self.probes_together() {
            true => row_gaps::by_probes(self, rows, fitted, dual),
            false => row_gaps::total(self, rows, fitted, dual),
        }
    }

    fn best_intercepts(&self, rows: Rows, offset: &[f64]) -> Vec<f64> {
        let (mut eta, mut each) = (Aligned::zeros(offset.len()), Aligned::zeros(offset.len()));
        vec![root_in(self.intercept_bracket(rows, offset), |intercept| {
            eta.iter_mut().zip(offset).for_each(|(eta, offset)| *eta = offset + intercept);
            self.evaluate(rows, &eta, &mut each);
            let (residual, size) = (total(&each), each.iter().map(|residual| residual.abs()).sum());
            self.curvatures(rows, &eta, 0.0, &mut each);
            Slope { residual, size, curvature: total(&each) }
        })]
    }

    /// Some row moves, and each that does goes in its own recession direction.
    fn falls_along(&self, rows: Rows, direction: &[f64], tolerance: f64) -> bool {
        let moves = |&i: &usize| rows.weights[i] > 0.0 && direction[i].abs() > tolerance;
        let mut moving = (0..direction.len()).filter(moves).peekable();
        moving.peek().is_some()
            && moving.all(|i| direction[i] * self.recession_direction(rows.y[i]) > 0.0)
    }

    fn by_rows(&self) -> Option<&dyn RowLoss> {
        Some(self)
    }
}
