//! Which residuals of a batch need a scan of their own.
//!
//! Between changes of support, the Lasso's residual over lambda moves in a straight line. If it
//! lies within `distance` of the segment between two scanned ones, then no unit column's score there
//! is more than `distance` above its greater score at the two ends.

use crate::kernels::dot;
use crate::runtime;
use crate::runtime::memory::{self, Aligned};

/// A generous bound on the rounding error of a squared distance, as a share of the squares in it.
const ROUNDING: f64 = 1e-8;

pub struct Segments {
    /// Their ends, as places in the batch. The first and the last are among them.
    pub ends: Vec<usize>,
    /// The greatest weighted distance of any other residual from the segment that it lies along.
    pub distance: f64,
}

/// Splits the batch until each residual is within `allowed` of its segment.
pub fn choose(residuals: &[&[f64]], lambdas: &[f64], per_weight: &[f64], allowed: f64) -> Segments {
    let last = residuals.len() - 1;
    if last < 2 || allowed == 0.0 {
        return Segments { ends: (0..=last).collect(), distance: 0.0 };
    }
    // A weighted residual over the root of its weight has the weighted norm as its plain one. Taking
    // differences first keeps the small distances clear of the rounding of large norms.
    let roots = memory::collect(per_weight.iter().map(|per_weight| per_weight.sqrt()));
    let roots = roots.repeat(residuals[0].len() / roots.len());
    let from_first = |residual: &[f64], lambda: f64| {
        let (own, first) = (1.0 / lambda, 1.0 / lambdas[0]);
        let rows = residual.iter().zip(residuals[0]).zip(&roots);
        Aligned::collect(rows.map(|((r, start), root)| (r * own - start * first) * root))
    };
    let points =
        runtime::map(last + 1, 2 * last * roots.len(), |k| from_first(residuals[k], lambdas[k]));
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
    let mut segments = Segments { ends: vec![0], distance: 0.0 };
    let (mut start, mut reached) = (0, 0.0);
    for end in 2..=last {
        let distances: Vec<f64> = (start + 1..end).map(|at| distance(start, at, end)).collect();
        if distances.iter().all(|&distance| distance <= allowed) {
            reached = distances.into_iter().fold(0.0, f64::max);
        } else {
            segments.ends.push(end - 1);
            (segments.distance, start, reached) = (segments.distance.max(reached), end - 1, 0.0);
        }
    }
    segments.ends.push(last);
    Segments { distance: segments.distance.max(reached), ..segments }
}
