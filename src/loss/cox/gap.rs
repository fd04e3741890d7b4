//! The Cox loss's share of the duality gap.
//!
//! A dual point shares each death out among its risk set, as the fit does by its probabilities, and
//! the gap is the Kullback-Leibler divergence between the two.
//!
//! Where no row enters late, the risk sets are nested and that has a closed form. Let `mu` be a row's
//! expected deaths, and `c` the weight of a term of the likelihood. Let `b` be the expected deaths,
//! before that term, of the rows still at risk: the sum of the residuals of the rows that have left. With primes for the dual
//! point, and `kl(x, y) = x ln(x / y) - x + y`:
//!
//! ```text
//! sum over rows kl(mu', mu) + sum over terms [kl(b', b) - kl(b' + c, b + c)]
//! ```
//!
//! It is bounded here without logarithms, by `kl(x, y) <= (x - y)^2 / (y + min(x, y))`.

use super::sets::RiskSets;
use super::terms::Terms;
use crate::kernels::vectorized;
use crate::linalg::sum_of_three;
use crate::loss::{Fitted, Rows, Scaled};

/// The rounding error of an expected count, as a share of the weight that it is made from.
const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// A stratum's entries of a dual point sum to 0, to within this share of all the weight.
const IMBALANCE: f64 = 1e-12;

pub fn fenchel_gap(sets: &RiskSets, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
    // The gap is convex in the dual point, and at 0 it is the loss.
    let towards_zero = |unscaled: f64| dual.scale * unscaled + (1.0 - dual.scale) * fitted.loss;
    let general = match dual.change {
        Some(change) => towards_zero(of_change(rows, fitted, dual.theta, change)),
        None if dual.theta == &fitted.residual[..] => towards_zero(0.0),
        None => f64::INFINITY,
    };
    if sets.cells.has_late_entry() {
        general
    } else {
        general.min(nested(sets, rows, fitted, dual))
    }
}

/// For `theta = residual - H change`. While `change` spans less than 1, that leaves every share of a
/// death at least 0, and the divergence is under its chi-square, `change' H change`.
fn of_change(rows: Rows, fitted: &Fitted, theta: &[f64], change: &[f64]) -> f64 {
    let [low, high] = rows.range(|row| change[row]);
    match high - low < 1.0 {
        true => {
            sum_of_three([change, &fitted.residual, theta], |e, r, theta| e * (r - theta)).abs()
        }
        false => f64::INFINITY,
    }
}

/// An expected count, at the fit and at the dual point.
#[derive(Clone, Copy)]
struct Expected {
    fit: f64,
    dual: f64,
}

impl Expected {
    #[inline(always)]
    fn plus(self, other: Self, share: f64) -> Self {
        Self { fit: self.fit + share * other.fit, dual: self.dual + share * other.dual }
    }

    /// The distance between the two over their sum, and over the smaller plus `extra`. The first is
    /// infinite for a dual count that is under 0 by more than `noise`.
    #[inline(always)]
    fn ratios(self, noise: f64, extra: f64) -> [f64; 2] {
        let (distance, fit) =
            ((self.dual - self.fit).abs(), if self.fit > 0.0 { self.fit } else { 0.0 });
        let least = if self.dual < fit { self.dual } else { fit };
        let least = if least > 0.0 { least } else { 0.0 };
        let first =
            if self.dual >= -noise { distance / (fit + least + noise) } else { f64::INFINITY };
        [first, distance / (least + extra)]
    }
}

/// The closed form above, for risk sets that are nested.
fn nested(sets: &RiskSets, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
    let (terms, Scaled { theta, scale, .. }) = (Terms::unpack(rows.prepared), dual);
    let mut gap = of_rows(rows, &fitted.residual, dual);
    let residuals = fitted.residual.iter().zip(theta);
    let (zero, add) = (Expected { fit: 0.0, dual: 0.0 }, |a: Expected, b| a.plus(b, 1.0));
    let cells = sets.cells.collect(
        residuals.map(|(&fit, theta)| Expected { fit, dual: scale * theta }),
        zero,
        add,
    );
    let exits = sets.cells.exits(&cells);
    for stratum in sets.cells.strata() {
        let (mut before, mut mass) = (zero, 0.0);
        for time in stratum {
            let ([censored, dead], own) = (exits[time], sets.terms_at(time));
            let (weight, mut taken) = (terms.weights[own.start], 0.0);
            for k in own.take_while(|&k| terms.weights[k] > 0.0) {
                let noise = ROUNDING * (mass + weight);
                let mut ratios = before.plus(dead, 1.0 - terms.shares[k]).ratios(noise, weight);
                if taken > 0.0 {
                    // Under Efron's rule the dead leave in equal parts, one after each term. Those
                    // parts have taken between none and their even share of the expected deaths.
                    let none =
                        before.plus(Expected { fit: 1.0, dual: 1.0 }, taken).ratios(noise, weight);
                    ratios = [ratios[0].max(none[0]), ratios[1].max(none[1])];
                }
                gap += weight * ratios[0] * ratios[1];
                (mass, taken) = (mass + weight, taken + weight);
            }
            before = add(before, add(censored, dead));
        }
        if !(before.dual.abs() <= IMBALANCE) {
            return f64::INFINITY;
        }
    }
    if gap.is_nan() { f64::INFINITY } else { gap }
}

/// The rows' part of the sum.
fn of_rows(rows: Rows, residual: &[f64], dual: Scaled) -> f64 {
    let n = residual.len();
    let (y, weights, theta) = (&rows.y[..n], &rows.weights[..n], &dual.theta[..n]);
    let mut gaps: Vec<f64> = crate::runtime::memory::zeros(n);
    vectorized(
        #[inline(always)]
        || {
            for (i, gap) in gaps[..n].iter_mut().enumerate() {
                let deaths = y[i] * weights[i];
                let expected =
                    Expected { fit: deaths - residual[i], dual: deaths - dual.scale * theta[i] };
                let noise = ROUNDING * weights[i] + f64::MIN_POSITIVE;
                *gap = expected.ratios(noise, 1.0)[0] * (expected.dual - expected.fit).abs();
            }
        },
    );
    crate::linalg::total(&gaps)
}
