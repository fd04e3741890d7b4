//! A point with all its coefficients written out, as the named solvers hold it.

use crate::linalg::sum;
use crate::penalty::Term;
use crate::problem::Fitted;
use crate::runtime::memory;

pub struct Iterate {
    pub x: Vec<f64>,
    /// Minus the gradient of the smooth part.
    pub correlation: Vec<f64>,
    /// Of a function that has no rows, only the `loss` is used.
    pub fitted: Fitted,
}

impl Iterate {
    pub fn zeros(len: usize, rows: usize) -> Self {
        Self { x: memory::zeros(len), correlation: memory::zeros(len), fitted: Fitted::zeros(rows) }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.correlation.copy_from_slice(&other.correlation);
        self.fitted.eta.copy_from_slice(&other.fitted.eta);
        self.fitted.residual.copy_from_slice(&other.fitted.residual);
        self.fitted.loss = other.fitted.loss;
    }

    pub fn l1_norm(&self) -> f64 {
        sum(&self.x, &self.x, |x, _| x.abs())
    }
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    sum(a, b, |a, b| (a - b) * (a - b)).sqrt()
}

/// `(a - b)'(c - d)`.
pub fn product_of_differences([a, b]: [&[f64]; 2], [c, d]: [&[f64]; 2]) -> f64 {
    let mut lanes = [0.0; 8];
    let [(a, a_rest), (b, b_rest), (c, c_rest), (d, d_rest)] =
        [a, b, c, d].map(<[f64]>::as_chunks::<8>);
    for ((a, b), (c, d)) in a.iter().zip(b).zip(c.iter().zip(d)) {
        (0..8).for_each(|k| lanes[k] += (a[k] - b[k]) * (c[k] - d[k]));
    }
    (0..a_rest.len()).for_each(|k| lanes[k] += (a_rest[k] - b_rest[k]) * (c_rest[k] - d_rest[k]));
    lanes.iter().sum()
}

/// `out = now + momentum (now - before)`.
pub fn extend(now: &[f64], before: &[f64], momentum: f64, out: &mut [f64]) {
    for ((out, now), before) in out.iter_mut().zip(now).zip(before) {
        *out = now + momentum * (now - before);
    }
}

/// The proximal gradient step on one coefficient. The penalty's concave part `h` goes with the loss:
/// `soft(x + (correlation - h'(x)) / L, threshold / L)`, shrunk by the ridge term.
#[inline]
pub fn proximal_step(term: &Term, x: f64, correlation: f64, lipschitz: f64) -> f64 {
    let concave = match term.concave {
        Some(_) if x != 0.0 => term.derivative(x) - term.threshold.copysign(x) - term.ridge * x,
        _ => 0.0,
    };
    term.shrink(lipschitz * x + correlation - concave, 1.0) / (lipschitz + term.ridge)
}
