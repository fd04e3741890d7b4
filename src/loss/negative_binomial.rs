//! Half the negative binomial deviance, for a mean `mu = exp(eta)` and a variance `mu + k mu^2`.
//!
//! It is the logistic loss of `y` successes and `1 / k` failures at the odds `k mu`. With the residual
//! `r = (y - mu) / (1 + k mu)`, the model expects `y - r` and `1 / k + r` of them. So the loss is
//!
//! ```text
//! y s(-r / y) + s(k r) / k,    s(x) = x - ln(1 + x)
//! ```
//!
//! Neither term is negative, so nothing cancels at any count or dispersion.

use super::rows::evaluate_in_lanes;
use super::{DOMAIN_ROUNDING, Floor, Row, RowLoss, Rows, Shape};
use crate::kernels::elementary::{VANISHING, clip, exp, ln_shortfall};
use crate::kernels::{LARGEST_ETA, LEAST_COUNT, dot};

pub struct NegativeBinomial {
    /// `k`, which is over 0.
    pub dispersion: f64,
}

/// What the model expects of a row.
struct Expected {
    residual: f64,
    /// `y - r`.
    successes: f64,
    /// `1 + k r`: the failures, as a share of those that the row has.
    failures: f64,
    /// How far `eta` is outside the range in which `mu` is formed. There the loss follows its tangent.
    beyond: f64,
}

/// The Poisson loss of a count whose mean is `count + excess`. The caller knows both well.
#[inline(always)]
fn divergence(count: f64, mean: f64, excess: f64) -> f64 {
    let per_count = 1.0 / if count > LEAST_COUNT { count } else { 1.0 };
    let shortfall = ln_shortfall(excess * per_count, mean * per_count);
    if count > LEAST_COUNT { count * shortfall } else { mean }
}

impl NegativeBinomial {
    #[inline(always)]
    fn expected(&self, y: f64, eta: f64) -> Expected {
        let (k, capped) = (self.dispersion, clip(eta, VANISHING, LARGEST_ETA));
        let mean = exp(capped);
        let shrink = 1.0 / (1.0 + k * mean);
        let failures = (1.0 + k * y) * shrink;
        let (residual, successes) = ((y - mean) * shrink, mean * failures);
        Expected { residual, successes, failures, beyond: eta - capped }
    }
}

impl Shape for NegativeBinomial {
    fn typical_curvature(&self, size: f64) -> f64 {
        size / (1.0 + self.dispersion * size)
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn is_self_concordant(&self) -> bool {
        true
    }
}

impl RowLoss for NegativeBinomial {
    #[inline(always)]
    fn at(&self, y: f64, eta: f64) -> Row {
        let (k, Expected { residual, successes, failures, beyond }) =
            (self.dispersion, self.expected(y, eta));
        let value = divergence(y, successes, -residual)
            + ln_shortfall(k * residual, failures) * (1.0 / k)
            - residual * beyond;
        Row { value: if value < 0.0 { 0.0 } else { value }, residual }
    }

    #[inline(always)]
    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let Expected { residual, successes, failures, .. } = self.expected(y, eta);
        let curvature = successes * (failures / (1.0 + self.dispersion * y));
        // Far from y on either side a row has a slope but no curvature, so damping follows the slope.
        curvature + damping * (curvature + residual.abs())
    }

    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        evaluate_in_lanes(
            rows,
            eta,
            residual,
            #[inline(always)]
            |y, _, eta| self.at(y, eta),
        )
    }

    #[inline(always)]
    fn curvature_floor(&self, y: f64, _prepared: f64, residual: f64) -> Option<Floor> {
        let k = self.dispersion;
        Floor::self_concordant((y - residual) * ((1.0 + k * residual) / (1.0 + k * y)))
    }

    fn recession_direction(&self, y: f64) -> f64 {
        if y == 0.0 { -1.0 } else { 0.0 }
    }

    /// The same loss, of `y - theta` successes and `1 / k + theta` failures.
    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        let (k, Expected { residual, successes, failures, beyond }) =
            (self.dispersion, self.expected(y, eta));
        if theta > y * (1.0 + DOMAIN_ROUNDING) || k * theta < -1.0 - DOMAIN_ROUNDING {
            return f64::INFINITY;
        }
        let change = theta - residual;
        divergence(y - theta, successes, change)
            + divergence(1.0 + k * theta, failures, -k * change) / k
            + (change * beyond).abs()
    }

    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        let log_mean = dot(rows.y, rows.weights).ln();
        rows.range(|i| log_mean - offset[i])
    }
}
