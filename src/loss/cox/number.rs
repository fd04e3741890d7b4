//! The numbers that risks are summed in.
//!
//! Where a column orders the deaths, the predictor spans thousands, and no common factor keeps every
//! risk set's sum within the range of a float. [`Wide`] numbers then take over.

use std::ops::{Add, Mul};

use bytemuck::Zeroable;

use crate::kernels;
use crate::runtime::memory;

/// The least sum over a risk set that plain floats are used for, as the Hessian divides by its square.
const LEAST_SUM: f64 = 1e-130;

pub trait Number:
    Copy + Zeroable + Add<Output = Self> + Mul<Output = Self> + Send + Sync + 'static
{
    const ONE: Self;

    /// `weights * exp(eta - top)`, where no row of positive weight is over `top`.
    fn risks(eta: &[f64], weights: &[f64], top: f64) -> Vec<Self>;

    /// Whether these sums of risks have all their digits.
    fn can_hold(sums: &[Self]) -> bool;

    fn times(self, factor: f64) -> Self;

    fn reciprocal(self) -> Self;

    fn to_float(self) -> f64;

    fn ln(self) -> f64;

    fn sum_of_logs(values: &[Self], weights: &[f64]) -> f64 {
        values.iter().zip(weights).map(|(value, weight)| weight * value.ln()).sum()
    }
}

impl Number for f64 {
    const ONE: Self = 1.0;

    fn risks(eta: &[f64], weights: &[f64], top: f64) -> Vec<Self> {
        let mut risks = memory::zeros(eta.len());
        kernels::relative_risks(eta, weights, top, &mut risks);
        risks
    }

    fn can_hold(sums: &[Self]) -> bool {
        sums.iter().fold(true, |fine, &sum| fine & (sum >= LEAST_SUM))
    }

    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        self * factor
    }

    #[inline(always)]
    fn reciprocal(self) -> Self {
        1.0 / self
    }

    #[inline(always)]
    fn to_float(self) -> f64 {
        self
    }

    fn ln(self) -> f64 {
        f64::ln(self)
    }

    fn sum_of_logs(values: &[Self], weights: &[f64]) -> f64 {
        kernels::sum_of_logs(values, weights)
    }
}

/// `value * exp(exponent)`.
#[derive(Clone, Copy, Zeroable)]
pub struct Wide {
    value: f64,
    exponent: f64,
}

impl Add for Wide {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        if self.value == 0.0 || other.value == 0.0 {
            return if self.value == 0.0 { other } else { self };
        }
        let (high, low) =
            if self.exponent < other.exponent { (other, self) } else { (self, other) };
        Self { value: high.value + low.value * (low.exponent - high.exponent).exp(), ..high }
    }
}

impl Mul for Wide {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self { value: self.value * other.value, exponent: self.exponent + other.exponent }
    }
}

impl Number for Wide {
    const ONE: Self = Self { value: 1.0, exponent: 0.0 };

    fn risks(eta: &[f64], weights: &[f64], top: f64) -> Vec<Self> {
        let risk = |(eta, &weight): (&f64, &f64)| match weight > 0.0 {
            true => Self { value: 1.0, exponent: eta - top + weight.ln() },
            false => Self::zeroed(),
        };
        memory::collect(eta.iter().zip(weights).map(risk))
    }

    fn can_hold(_: &[Self]) -> bool {
        true
    }

    fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, ..self }
    }

    fn reciprocal(self) -> Self {
        Self { value: 1.0 / self.value, exponent: -self.exponent }
    }

    fn to_float(self) -> f64 {
        if self.value == 0.0 { 0.0 } else { self.value * self.exponent.exp() }
    }

    fn ln(self) -> f64 {
        self.value.ln() + self.exponent
    }
}
