//! Which residuals of a batch need a scan of their own.
//!
//! Between changes of support, the Lasso's residual over its level moves in a straight line. If it
//! lies within `distance` of the segment between two scanned ones, then no unit column's score there
//! is more than `distance` above its greater score at the two ends.

use crate::kernels::dot;
use crate::runtime;
use crate::runtime::memory::{self, Aligned};

/// A generous bound on the rounding error of a squared distance, as a share of the squares in it.
const ROUNDING: f64 = 1e-8;

pub struct Knots {
    /// Positions in the batch, with the first and the last.
    pub positions: Vec<usize>,
    /// The greatest weighted distance of any other from the segment that it lies along.
    pub distance: f64,
}

/// Splits the batch until each residual is within `allowed` of its segment.
pub fn choose(residuals: &[&[f64]], levels: &[f64], per_weight: &[f64], allowed: f64) -> Knots {
    let last = residuals.len() - 1;
    if last < 2 || allowed == 0.0 {
        return Knots { positions: (0..=last).collect(), distance: 0.0 };
    }
    // A weighted residual over the root of its weight has the weighted norm as its plain one. Taking
    // differences first keeps the small distances clear of the rounding of large norms.
    let roots = memory::collect(per_weight.iter().map(|per_weight| per_weight.sqrt()));
    let roots = roots.repeat(residuals[0].len() / roots.len());
    let from_first = |residual: &[f64], level: f64| {
        let (own, first) = (1.0 / level, 1.0 / levels[0]);
        let rows = residual.iter().zip(residuals[0]).zip(&roots);
        Aligned::collect(rows.map(|((r, start), root)| (r * own - start * first) * root))
    };
    let points =
        runtime::map(last + 1, 2 * last * roots.len(), |k| from_first(residuals[k], levels[k]));
    let mut products = vec![f64::NAN; points.len() * points.len()];
    let mut product = |a: usize, b: usize| {
        let known = &mut products[a.min(b) * points.len() + a.max(b)];
        if known.is_nan() {
            *known = dot(&points[a], &points[b]);
        }
        *known
    };
    let mut distance = |start: usize, at: usize, end: usize| {
        let along =
            product(at, end) - product(at, start) - product(start, end) + product(start, start);
        let length = product(end, end) - 2.0 * product(start, end) + product(start, start);
        let square = product(at, at) - 2.0 * product(start, at) + product(start, start);
        let share = if length > 0.0 { (along / length).clamp(0.0, 1.0) } else { 0.0 };
        let rounding = ROUNDING * (product(start, start) + product(at, at) + product(end, end));
        ((square - share * (2.0 * along - share * length)).abs() + rounding).sqrt()
    };
    let mut knots = Knots { positions: vec![0], distance: 0.0 };
    let (mut start, mut reached) = (0, 0.0);
    for end in 2..=last {
        let distances: Vec<f64> = (start + 1..end).map(|at| distance(start, at, end)).collect();
        if distances.iter().all(|&distance| distance <= allowed) {
            reached = distances.into_iter().fold(0.0, f64::max);
        } else {
            knots.positions.push(end - 1);
            (knots.distance, start, reached) = (knots.distance.max(reached), end - 1, 0.0);
        }
    }
    knots.positions.push(last);
    Knots { distance: knots.distance.max(reached), ..knots }
}
