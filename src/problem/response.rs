//! What belongs to the rows: the response, the weights, the offset and the null model.

use std::borrow::Cow;
use std::sync::OnceLock;

use crate::design::Moments;
use crate::kernels::axpy;
use crate::linalg::{max_abs, sum, total};
use crate::loss::{Loss, Weighted};
use crate::runtime::for_chunks;
use crate::runtime::memory::{self, Aligned};

/// The rounding error allowed in a correlation, for each unit of the numbers that make it.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// The parts that threads share the rows in.
const BANDS: usize = 16;

/// A linear predictor, and what the loss makes of it.
#[derive(Clone, Default)]
pub struct Fitted {
    pub eta: Aligned,
    /// Minus the loss's derivative in each row, times the row's weight.
    pub residual: Aligned,
    pub loss: f64,
}

impl Fitted {
    pub fn zeros(n: usize) -> Self {
        Self { eta: Aligned::zeros(n), residual: Aligned::zeros(n), loss: 0.0 }
    }
}

pub struct Response<'a> {
    pub loss: &'a dyn Loss,
    /// For a loss of `y - eta`, this is already less the offset and the null model's intercept.
    pub y: Cow<'a, [f64]>,
    /// They sum to 1.
    pub weights: Vec<f64>,
    per_weight: OnceLock<Vec<f64>>,
    /// What is added to every linear predictor, unless `y` has absorbed it.
    offset: Option<Vec<f64>>,
    /// The null model's intercept.
    pub intercept: f64,
    pub null: Fitted,
    /// The weighted root mean square of the null model's residual.
    pub null_rms: f64,
    /// How far a residual moves with its linear predictor, and the size of what is added to that.
    sensitivity: f64,
    offset_size: f64,
}

impl<'a> Response<'a> {
    pub fn new(
        loss: &'a dyn Loss,
        y: &'a [f64],
        mut weights: Vec<f64>,
        offset: Option<&[f64]>,
        fit_intercept: bool,
    ) -> Self {
        let n = y.len();
        // Dividing by the largest first keeps the sum in range.
        let top = max_abs(weights.iter().copied());
        weights.iter_mut().for_each(|weight| *weight /= top);
        let total = total(&weights);
        weights.iter_mut().for_each(|weight| *weight /= total);

        let mut offset = offset.map_or_else(|| memory::zeros(n), memory::copy);
        let intercept = if fit_intercept { loss.best_intercept(y, &offset, &weights) } else { 0.0 };
        let (y, offset) = if loss.is_shift_invariant() {
            offset.iter_mut().zip(y).for_each(|(offset, y)| *offset = y - *offset - intercept);
            (Cow::Owned(offset), None)
        } else {
            offset.iter_mut().for_each(|offset| *offset += intercept);
            (Cow::Borrowed(y), Some(offset))
        };
        let mut null = Fitted::zeros(n);
        offset.iter().for_each(|offset| null.eta.copy_from_slice(offset));
        null.loss = loss.evaluate(&y, &null.eta, &weights, &mut null.residual);

        let rms = |values: &[f64]| sum(values, &weights, |v, w| w * v * v).sqrt();
        let null_rms =
            sum(&null.residual, &weights, |r, w| if w > 0.0 { r * (r / w) } else { 0.0 }).sqrt();
        let sensitivity = loss.curvature_bound().unwrap_or_else(|| rms(&y));
        let offset_size = offset.as_deref().map_or(0.0, |offset| 1.0 + rms(offset));
        Self {
            loss,
            y,
            weights,
            per_weight: OnceLock::new(),
            offset,
            intercept,
            null,
            null_rms,
            sensitivity,
            offset_size,
        }
    }

    /// The squared loss on rows known only by their moments. Every vector is empty.
    pub fn from_moments(loss: &'a dyn Loss, moments: &Moments, fit_intercept: bool) -> Self {
        let last = moments.mean.len() - 1;
        let intercept = if fit_intercept { moments.mean_less(last, 0.0) } else { 0.0 };
        let square =
            moments.covariance(last, last).max(0.0) + moments.mean_less(last, intercept).powi(2);
        let null = Fitted { loss: 0.5 * square, ..Fitted::default() };
        Self {
            loss,
            y: Cow::Borrowed(&[]),
            weights: Vec::new(),
            per_weight: OnceLock::new(),
            offset: None,
            intercept,
            null,
            null_rms: square.sqrt(),
            sensitivity: 1.0,
            offset_size: 0.0,
        }
    }

    pub fn has_rows(&self) -> bool {
        !self.weights.is_empty()
    }

    /// One over each weight, or 0 for a row whose weight is too small to count.
    pub fn per_weight(&self) -> &[f64] {
        let reciprocal = |&weight: &f64| if weight > 1e-300 { 1.0 / weight } else { 0.0 };
        self.per_weight.get_or_init(|| memory::collect(self.weights.iter().map(reciprocal)))
    }

    pub fn weighted(&self) -> Weighted<'_> {
        Weighted { y: &self.y, weights: &self.weights, per_weight: self.per_weight() }
    }

    pub fn add_offset(&self, eta: &mut [f64]) {
        self.offset.iter().for_each(|offset| axpy(1.0, offset, eta));
    }

    /// Brings the residual and the loss up to date with `fitted.eta`.
    pub fn evaluate(&self, fitted: &mut Fitted) {
        let evaluate = |top: usize, residual: &mut [f64]| {
            let rows = top..top + residual.len();
            let [y, eta, weights] =
                [&*self.y, &fitted.eta, &self.weights].map(|v| &v[rows.clone()]);
            self.loss.evaluate(y, eta, weights, residual)
        };
        let (n, mut sums) = (self.y.len(), [0.0; BANDS]);
        if n < 4096 {
            fitted.loss = evaluate(0, &mut fitted.residual);
            return;
        }
        let height = n.div_ceil(BANDS).next_multiple_of(8);
        let mut parts = fitted.residual.chunks_mut(height);
        let mut bands = sums.each_mut().map(|sum| (sum, parts.next()));
        let cost = n * if self.loss.is_quadratic() { 3 } else { 12 };
        for_chunks(&mut bands, 1, cost, |band, out| {
            if let (sum, Some(residual)) = &mut out[0] {
                **sum = evaluate(band * height, residual);
            }
        });
        fitted.loss = sums.iter().sum();
    }

    /// The loss that rounding alone gives a perfect null model.
    pub fn loss_noise(&self) -> f64 {
        self.noise(0.0) * (self.noise(0.0) / self.sensitivity)
    }

    /// The rounding error of a correlation at scaled coefficients whose sizes sum to `l1_norm`.
    pub fn noise(&self, l1_norm: f64) -> f64 {
        ROUNDING * (self.null_rms + self.sensitivity * (self.offset_size + l1_norm))
    }
}
