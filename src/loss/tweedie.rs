//! Half the Tweedie deviance, for a power `q` between 1 and 2.
//!
//! With `a = y exp((1 - q) eta)`, `b = exp((2 - q) eta)` and `g = y^(2 - q)`, a row's loss is
//! `(a - g) / (q - 1) + (b - g) / (2 - q)`, and its residual is `a - b`.

use super::{Floor, Row, RowLoss, Rows, Shape};
use crate::kernels::{LARGEST_ETA, exponentials, vectorized};
use crate::linalg::sum;
use crate::runtime::memory;

/// The rows that go through the kernel at once.
const RUN: usize = 256;
/// Where `|a - b| / g` is under this, two terms of a series are more accurate than the formula above.
const NEAR: f64 = 1e-4;
/// Newton's method finds a dual point's predictor to rounding in far fewer steps.
const MOST_STEPS: usize = 100;

pub struct Tweedie {
    pub power: f64,
}

impl Tweedie {
    /// `q - 1` and `2 - q`: the rates at which `a` falls and `b` grows.
    #[inline(always)]
    fn rates(&self) -> [f64; 2] {
        [self.power - 1.0, 2.0 - self.power]
    }

    fn terms(&self, y: f64, eta: f64) -> [f64; 2] {
        let [down, up] = self.rates();
        [y * (-down * eta).min(LARGEST_ETA).exp(), (up * eta).min(LARGEST_ETA).exp()]
    }

    #[inline(always)]
    fn row(&self, [a, b]: [f64; 2], g: f64) -> Row {
        let ([down, up], residual) = (self.rates(), a - b);
        let share = residual / g;
        let series = 0.5 * residual * share * (1.0 - 2.0 / 3.0 * (down - up) * share);
        let whole = (a - g) * (1.0 / down) + (b - g) * (1.0 / up);
        Row { value: if share.abs() < NEAR { series } else { whole }, residual }
    }

    /// The predictor at which a row with `y` over 0 has this residual.
    fn predictor_at(&self, y: f64, theta: f64) -> f64 {
        // The equation is `log a = log(b + theta)`, or for a negative `theta` `log(a - theta) = log b`.
        // Either side is nearly a line, and their difference is convex or concave, so Newton's
        // method converges from anywhere.
        let ([down, up], mut eta) = (self.rates(), y.ln());
        for _ in 0..MOST_STEPS {
            let [a, b] = self.terms(y, eta);
            let (left, right) = (a - theta.min(0.0), b + theta.max(0.0));
            let step = (left / right).ln() / (down * a / left + up * b / right);
            eta += step;
            if !(step.abs() > 1e-13 * (1.0 + eta.abs())) {
                break;
            }
        }
        eta
    }
}

impl Shape for Tweedie {
    fn has_conjugate(&self) -> bool {
        true
    }

    fn is_self_concordant(&self) -> bool {
        true
    }

    fn typical_curvature(&self, size: f64) -> f64 {
        size.powf(2.0 - self.power)
    }

    fn prepare(&self, y: &[f64], _weights: &[f64]) -> Vec<f64> {
        memory::collect(y.iter().map(|&y| if y > 0.0 { y.powf(2.0 - self.power) } else { 0.0 }))
    }
}

impl RowLoss for Tweedie {
    fn at(&self, y: f64, eta: f64) -> Row {
        self.row(self.terms(y, eta), y.powf(2.0 - self.power))
    }

    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        let ([down, up], [a, b]) = (self.rates(), self.terms(y, eta));
        down * a + up * b + damping * a.max(b)
    }

    fn evaluate_band(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let ([down, up], mut loss) = (self.rates(), 0.0);
        let [mut falling, mut rising] = [[0.0; RUN]; 2];
        for (top, residual) in (0..).step_by(RUN).zip(residual.chunks_mut(RUN)) {
            let len = residual.len();
            let (Rows { y, weights, prepared }, eta) = (rows.band(top, len), &eta[top..top + len]);
            let (values, rising) = (&mut falling[..len], &mut rising[..len]);
            exponentials(eta, -down, values);
            exponentials(eta, up, rising);
            loss += vectorized(
                #[inline(always)]
                || {
                    for i in 0..len {
                        let row = self.row([y[i] * values[i], rising[i]], prepared[i]);
                        (values[i], residual[i]) = (row.value, weights[i] * row.residual);
                    }
                    sum(values, weights, |value, weight| value * weight)
                },
            );
        }
        loss
    }

    /// The curvature is `(q - 1) a + (2 - q) b`. It is at least each of these lines in the residual,
    /// the first because `g` is a geometric mean of `a` and `b`.
    #[inline]
    fn curvature_floor(&self, _y: f64, g: f64, residual: f64) -> Option<Floor> {
        let ([down, up], larger) = (self.rates(), |a: f64, b: f64| if a > b { a } else { b });
        Floor::self_concordant(larger(
            g + (down - up) * residual,
            larger(down * residual, -up * residual),
        ))
    }

    fn recession_direction(&self, y: f64) -> f64 {
        if y == 0.0 { -1.0 } else { 0.0 }
    }

    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        let ([down, up], [a, b]) = (self.rates(), self.terms(y, eta));
        if y == 0.0 {
            return match theta {
                ..0.0 => (b + theta - theta * (-theta).ln()) / up + theta * eta,
                0.0 => b / up,
                _ => f64::INFINITY,
            };
        }
        // The Bregman divergence from the predictor that has this residual, term by term.
        let other = self.predictor_at(y, theta);
        let part = |here: f64, there: f64, change: f64| match change.abs() < 1.0 {
            true => there * (change.exp_m1() - change),
            false => here - there - there * change,
        };
        let [a_there, b_there] = self.terms(y, other);
        part(a, a_there, down * (other - eta)) / down + part(b, b_there, up * (eta - other)) / up
    }

    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        let [down, up] = self.rates();
        let falling = rows.log_mean_exp(|i| rows.y[i].ln() - down * offset[i]);
        [falling - rows.log_mean_exp(|i| up * offset[i]); 2]
    }
}
