//! What belongs to the rows: the response, the weights, the offset and the null model.

use std::borrow::Cow;
use std::sync::OnceLock;

use crate::data::Regression;
use crate::kernels::axpy;
use crate::linalg::{max_abs, sum, sum_of_three};
use crate::loss::{Diagonal, Fitted, Loss, Rows, Scaled, normalize};
use crate::runtime::memory::{self, Aligned};

/// The rounding error allowed in a correlation, for each unit of the numbers that make it.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

#[derive(Clone)]
pub struct Response<'a> {
    pub loss: &'a dyn Loss,
    /// For a loss of `y - eta`, this is already less the offset and the null model's intercept.
    pub y: Cow<'a, [f64]>,
    /// They sum to 1.
    pub weights: Vec<f64>,
    prepared: Vec<f64>,
    per_weight: OnceLock<Vec<f64>>,
    /// What is added to every linear predictor, unless `y` has absorbed it.
    offset: Option<Vec<f64>>,
    /// The null model's intercept for each output.
    pub intercepts: Vec<f64>,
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
        let n = weights.len();
        normalize(&mut weights);
        let prepared = loss.prepare(y, &weights);
        let (len, outputs) = (n * loss.outputs(), loss.outputs());
        let mut offset = offset.map_or_else(|| memory::zeros(len), memory::copy);
        let intercepts = match fit_intercept {
            true => {
                loss.best_intercepts(Rows { y, weights: &weights, prepared: &prepared }, &offset)
            }
            false => vec![0.0; outputs],
        };
        let each_output = offset.chunks_mut(n).zip(&intercepts);
        let (y, offset) = if loss.is_shift_invariant() {
            for ((offset, intercept), y) in each_output.zip(y.chunks(n)) {
                offset.iter_mut().zip(y).for_each(|(offset, y)| *offset = y - *offset - intercept);
            }
            (Cow::Owned(offset), None)
        } else {
            for (offset, intercept) in each_output {
                offset.iter_mut().for_each(|offset| *offset += intercept);
            }
            (Cow::Borrowed(y), Some(offset))
        };
        let mut null = Fitted::zeros(len);
        offset.iter().for_each(|offset| null.eta.copy_from_slice(offset));
        null.loss = loss.evaluate(
            Rows { y: &y, weights: &weights, prepared: &prepared },
            &null.eta,
            &mut null.residual,
        );

        let rms = |values: &[f64]| root_of_sum(values, &weights, |v, w| w * v * v);
        let null_rms = residual_norm(&null.residual, &weights);
        let sensitivity = loss.curvature_bound().unwrap_or_else(|| loss.typical_curvature(rms(&y)));
        let offset_size = offset.as_deref().map_or(0.0, |offset| 1.0 + rms(offset));
        Self {
            loss,
            y,
            weights,
            prepared,
            per_weight: OnceLock::new(),
            offset,
            intercepts,
            null,
            null_rms,
            sensitivity,
            offset_size,
        }
    }

    /// The squared loss on rows known only by their moments. Every vector is empty.
    pub fn from_moments(loss: &'a dyn Loss, moments: Regression, fit_intercept: bool) -> Self {
        let last = moments.all.p;
        let intercept = if fit_intercept { moments.mean_less(last, 0.0) } else { 0.0 };
        let square =
            moments.covariance(last, last).max(0.0) + moments.mean_less(last, intercept).powi(2);
        let null = Fitted { loss: 0.5 * square, ..Fitted::default() };
        Self {
            loss,
            y: Cow::Borrowed(&[]),
            weights: Vec::new(),
            prepared: Vec::new(),
            per_weight: OnceLock::new(),
            offset: None,
            intercepts: vec![intercept],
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

    /// The squared loss's Hessian for one output: the rows' weights.
    pub fn metric(&self) -> Diagonal {
        Diagonal(Aligned::collect(self.weights.iter().copied()))
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows { y: &self.y, weights: &self.weights, prepared: &self.prepared }
    }

    /// The loss's share of the duality gap, at the dual point `scale * theta`.
    pub fn fenchel_gap(&self, fitted: &Fitted, theta: &[f64], scale: f64) -> f64 {
        self.loss.fenchel_gap(self.rows(), fitted, self.scaled(theta, scale))
    }

    pub fn scaled<'s>(&'s self, theta: &'s [f64], scale: f64) -> Scaled<'s> {
        Scaled { theta, scale, per_weight: self.per_weight(), change: None }
    }

    /// The weighted distance between two residuals. No unit column's correlations with them differ
    /// by more.
    pub fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let (n, per_weight) = (self.weights.len(), self.per_weight());
        let square = |(a, b)| sum_of_three([a, b, per_weight], |a, b, per| (a - b) * per * (a - b));
        a.chunks(n).zip(b.chunks(n)).map(square).sum::<f64>().sqrt()
    }

    /// The largest scale, up to 1, that keeps `theta` within the loss's dual box.
    pub fn largest_scale(&self, theta: &[f64]) -> f64 {
        let sizes =
            theta.iter().zip(self.per_weight().iter().cycle()).map(|(theta, per)| theta * per);
        if let Some(quantile) = self.loss.as_quantile() {
            return quantile.largest_scale(sizes);
        }
        let bound = self.loss.dual_box();
        if bound.is_finite() { (bound / max_abs(sizes)).min(1.0) } else { 1.0 }
    }

    /// Sets `eta` to the null model's predictor, for the rows from `top`.
    pub fn copy_offset(&self, top: usize, eta: &mut [f64]) {
        eta.copy_from_slice(&self.null.eta[top..top + eta.len()]);
    }

    pub fn add_offset(&self, eta: &mut [f64]) {
        self.offset.iter().for_each(|offset| axpy(1.0, offset, eta));
    }

    /// Brings the residual and the loss up to date with `fitted.eta`.
    pub fn evaluate(&self, fitted: &mut Fitted) {
        fitted.loss = self.loss.evaluate(self.rows(), &fitted.eta, &mut fitted.residual);
    }

    /// The weighted root mean square of a change of the predictor.
    pub fn norm(&self, change: &[f64]) -> f64 {
        root_of_sum(change, &self.weights, |value, w| w * value * value)
    }

    /// How far a residual moves with its linear predictor.
    pub fn sensitivity(&self) -> f64 {
        self.sensitivity
    }

    /// The loss that rounding alone gives a perfect null model.
    pub fn loss_noise(&self) -> f64 {
        self.gain_from(self.noise(0.0))
    }

    /// The change of the predictor that would move the residual by as much as the null model's.
    pub fn predictor_scale(&self) -> f64 {
        self.null_rms / self.sensitivity
    }

    /// About twice what the loss gains by following this correlation along a unit column. A loss
    /// with a kink may have no curvature to end that move, which is then taken to be the size of y.
    pub fn gain_from(&self, correlation: f64) -> f64 {
        correlation * (if self.has_kink() { 1.0 } else { correlation } / self.sensitivity)
    }

    /// Whether an error in the dual point costs the gap its first power, and not its square.
    pub fn has_kink(&self) -> bool {
        self.loss.as_quantile().is_some()
    }

    /// The rounding error of a correlation at scaled coefficients whose sizes sum to `l1_norm`. At a
    /// kink the dual point is bounded and is not computed from the predictor, so their size adds little.
    pub fn noise(&self, l1_norm: f64) -> f64 {
        let of_predictor = self.sensitivity * (self.offset_size + l1_norm);
        ROUNDING
            * (self.null_rms + if self.has_kink() { of_predictor.min(1.0) } else { of_predictor })
    }
}

/// The root of the sum of `term(value, weight)` over the rows of every output.
fn root_of_sum(values: &[f64], weights: &[f64], term: impl Fn(f64, f64) -> f64 + Copy) -> f64 {
    values.chunks(weights.len()).map(|values| sum(values, weights, term)).sum::<f64>().sqrt()
}

/// The weighted root mean square of the rows' residuals, from their weighted ones.
pub fn residual_norm(residual: &[f64], weights: &[f64]) -> f64 {
    root_of_sum(residual, weights, |r, w| if w > 0.0 { r * (r / w) } else { 0.0 })
}
