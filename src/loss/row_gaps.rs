//! A sum over rows' share of the duality gap: for each row, `loss(eta) + loss*(-theta) + theta eta`.
//!
//! Where `theta` is the residual at another predictor `u`, that is the Bregman divergence
//! `loss(eta) - loss(u) + theta (eta - u)`. It is convex in `theta`, and 0 at the residual of `eta`.

use super::probes::{Sizes, upper_sums};
use super::{Fitted, Floor, Loss, Row, RowLoss, Rows, Scaled};
use crate::linalg::{lane_sums, sum};
use crate::runtime::memory::Aligned;

/// The Taylor bound is used where `theta` is within this share of the reach from the residual.
/// It is then at most 9% over the tightest that the floor gives.
const SHORT_MOVE: f64 = 0.5;
/// The doublings of a step in search of a residual beyond `theta`. They span a factor of 1e19.
const MOST_DOUBLINGS: usize = 64;
/// The halvings of the bracket that follow. Each leaves about a quarter of the bound's excess.
const HALVINGS: usize = 4;

/// The weighted sum over the rows.
pub fn total(loss: &impl RowLoss, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
    const UNKNOWN: f64 = -1.0;
    let Scaled { theta, scale, per_weight, .. } = dual;
    if !loss.has_floor() {
        let gap = |[y, eta, theta, weight, per_weight]: [f64; 5]| {
            let gap = loss.row_gap(y, eta, scale * theta * per_weight);
            if weight > 0.0 { weight * gap } else { 0.0 }
        };
        return lane_sums::<1, 5>([rows.y, &fitted.eta, theta, rows.weights, per_weight], gap)[0];
    }
    // The conjugate's second derivative is one over the curvature.
    let taylor = |(&y, &prepared): (&f64, &f64), per_weight: f64, residual: f64, theta: f64| {
        let step = (scale * theta - residual) * per_weight;
        let Floor { curvature, reach } =
            loss.curvature_floor(y, prepared, residual * per_weight).unwrap_or_default();
        let fall = match loss.is_self_concordant() {
            true => step.abs(),
            false => step.abs() * (curvature / reach),
        };
        match step.abs() < SHORT_MOVE * reach {
            true => step * (step / (2.0 * curvature - fall)),
            false if step == 0.0 => 0.0,
            false => UNKNOWN,
        }
    };
    let each_row = rows
        .y
        .iter()
        .zip(rows.prepared_or_y())
        .zip(per_weight)
        .zip(fitted.residual.iter().zip(theta));
    let mut gaps = Aligned::collect(each_row.map(|((row, &per), (&r, &t))| taylor(row, per, r, t)));
    for (i, gap) in gaps.iter_mut().enumerate().filter(|(_, gap)| **gap == UNKNOWN) {
        let theta = scale * theta[i] * per_weight[i];
        *gap =
            if rows.weights[i] > 0.0 { loss.row_gap(rows.y[i], fitted.eta[i], theta) } else { 0.0 };
    }
    sum(&gaps, rows.weights, |gap, weight| gap * weight)
}

/// The same, for a loss whose predictors and residuals are of about the size of 1.
pub fn by_probes(loss: &impl RowLoss, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
    let mut curvatures = Aligned::zeros(fitted.eta.len());
    loss.curvatures(rows, &fitted.eta, 0.0, &mut curvatures);
    let (sizes, probe) =
        (Sizes { predictor: 1.0, residual: 0.0 }, |eta: &[f64], out: &mut [f64]| {
            loss.evaluate(rows, eta, out);
        });
    let (gap, left) = upper_sums(rows.weights, fitted, dual, &curvatures, sizes, probe);
    let theta = |i: usize| dual.scale * dual.theta[i] * dual.per_weight[i];
    let of_row = |i: usize| rows.weights[i] * loss.row_gap(rows.y[i], fitted.eta[i], theta(i));
    gap + left.into_iter().map(of_row).sum::<f64>()
}

/// See [`Loss::restrain`]. Each row that has a floor is then within reach of the Taylor bound.
pub fn restrain(
    loss: &impl RowLoss,
    rows: Rows,
    fitted: &Fitted,
    per_weight: &[f64],
    theta: &mut [f64],
) {
    let each_row = rows.y.iter().zip(rows.prepared_or_y()).zip(per_weight);
    for (((&y, &prepared), per_weight), (theta, &residual)) in
        each_row.zip(theta.iter_mut().zip(&*fitted.residual))
    {
        let floor = loss.curvature_floor(y, prepared, residual * per_weight);
        let reach = floor.map_or(f64::INFINITY, |floor| floor.reach);
        let is_short = ((*theta - residual) * per_weight).abs() < SHORT_MOVE * reach;
        *theta = if is_short { *theta } else { residual };
    }
}

/// A dual value whose gap is known, and how far from `eta` the predictor with that residual is.
#[derive(Clone, Copy)]
struct Known {
    distance: f64,
    theta: f64,
    gap: f64,
}

/// A bound on one row's gap that needs only convexity: the chord between two dual values on either
/// side of `theta` whose gaps are known. Infinite if `theta` cannot be bracketed.
pub fn by_convexity<L: RowLoss + ?Sized>(loss: &L, y: f64, eta: f64, theta: f64) -> f64 {
    let here = loss.at(y, eta);
    let change = theta - here.residual;
    if change == 0.0 {
        return 0.0;
    }
    // The residual falls as the predictor rises.
    let side = change.signum();
    let probe = |distance: f64| {
        let Row { value, residual } = loss.at(y, eta - side * distance);
        let divergence = here.value - value + residual * side * distance;
        // A short step's divergence is lost to cancellation. This bound on it is not.
        let most = (residual - here.residual).abs() * distance;
        Known { distance, theta: residual, gap: divergence.abs().min(most) }
    };
    let chord = |near: Known, far: Known| {
        near.gap + (theta - near.theta) / (far.theta - near.theta) * (far.gap - near.gap)
    };
    let is_beyond = |known: Known| side * (known.theta - theta) >= 0.0;

    let mut near = Known { distance: 0.0, theta: here.residual, gap: 0.0 };
    let newton = change.abs() / loss.curvature(y, eta, 0.0);
    // No first step is so short that it leaves `eta` as it is, or so long that it overflows.
    let size = 1.0 + eta.abs();
    let mut far = probe(newton.max(f64::EPSILON * size).min(size));
    for _ in 0..MOST_DOUBLINGS {
        if is_beyond(far) {
            break;
        }
        (near, far) = (far, probe(2.0 * far.distance));
    }
    if !is_beyond(far) {
        // The loss has infimum 0, so at a dual value of 0 the gap is the loss itself.
        let zero = Known { distance: f64::INFINITY, theta: 0.0, gap: here.value };
        return if is_beyond(zero) && far.theta.is_finite() {
            chord(far, zero)
        } else {
            f64::INFINITY
        };
    }
    for _ in 0..HALVINGS {
        let middle = probe(0.5 * (near.distance + far.distance));
        *(if is_beyond(middle) { &mut far } else { &mut near }) = middle;
    }
    let gap = chord(near, far);
    if gap.is_nan() { f64::INFINITY } else { gap }
}
