//! Linear algebra that the solvers share.

mod anderson;
mod cholesky;
mod conjugate;
mod dense;
mod lanczos;
mod lbfgs;
mod power;
mod random;
mod schur;
mod symmetric;

pub use anderson::Anderson;
pub use cholesky::Cholesky;
pub use conjugate::{ConjugateGradients, LinearSystem, Outcome};
pub use dense::{Eigen, add_outer_products, mirror_lower, reduce_rows};
pub use lanczos::{Lanczos, Shifted};
pub use lbfgs::{Lbfgs, paired_dot};
pub use power::largest_eigenvalue;
pub use random::Random;
pub use schur::Schur;
pub use symmetric::Symmetric;

use std::array::from_fn;

use crate::kernels::vectorized;

/// The largest size of an entry.
pub fn max_abs(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |top, value| if value.abs() > top { value.abs() } else { top })
}

/// The largest of the values that have weight, in lanes that the compiler can vectorize.
pub fn largest(values: &[f64], weights: &[f64]) -> f64 {
    let larger = |top: f64, value: f64, weight: f64| {
        if (value > top) & (weight > 0.0) { value } else { top }
    };
    let ((values, rest), (weights, their_weights)) =
        (values.as_chunks::<8>(), weights.as_chunks::<8>());
    let mut lanes = [f64::NEG_INFINITY; 8];
    for (values, weights) in values.iter().zip(weights) {
        (0..8).for_each(|k| lanes[k] = larger(lanes[k], values[k], weights[k]));
    }
    let top = lanes.into_iter().fold(f64::NEG_INFINITY, f64::max);
    rest.iter().zip(their_weights).fold(top, |top, (&value, &weight)| larger(top, value, weight))
}

/// The sum of `term(a[i], b[i])`, in lanes that the compiler can vectorize.
#[inline(always)]
pub fn sum(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|k| lanes[k] += term(a[k], b[k]));
    }
    lanes.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum::<f64>()
}

/// As [`sum`], for three vectors.
#[inline]
pub fn sum_of_three([a, b, c]: [&[f64]; 3], term: impl Fn(f64, f64, f64) -> f64) -> f64 {
    let [(a, a_rest), (b, b_rest), (c, c_rest)] = [a, b, c].map(<[f64]>::as_chunks::<8>);
    let mut lanes = [0.0; 8];
    for ((a, b), c) in a.iter().zip(b).zip(c) {
        (0..8).for_each(|k| lanes[k] += term(a[k], b[k], c[k]));
    }
    let rest = a_rest.iter().zip(b_rest).zip(c_rest).map(|((&a, &b), &c)| term(a, b, c));
    lanes.iter().sum::<f64>() + rest.sum::<f64>()
}

/// The same for each of `L` sets of vectors that lie side by side, and any number in a set.
pub fn lane_sums<const L: usize, const N: usize>(
    vectors: [&[f64]; N],
    term: impl Fn([f64; N]) -> f64,
) -> [f64; L] {
    let parts = vectors.map(|vector| vector[..vectors[0].len()].as_chunks::<8>());
    let mut sums = vectorized(
        #[inline(always)]
        || {
            let mut sums = [0.0; 8];
            for at in 0..parts[0].0.len() {
                let eights: [[f64; 8]; N] = from_fn(|v| parts[v].0[at]);
                for k in 0..8 {
                    sums[k] += term(from_fn(|v| eights[v][k]));
                }
            }
            sums
        },
    );
    (0..parts[0].1.len()).for_each(|k| sums[k] += term(from_fn(|v| parts[v].1[k])));
    from_fn(|lane| sums[lane..].iter().step_by(L).sum())
}

pub fn l1_norm(values: &[f64]) -> f64 {
    sum(values, values, |value, _| value.abs())
}

pub fn total(values: &[f64]) -> f64 {
    sum(values, values, |value, _| value)
}

/// Keeps the items whose mark is set. Items beyond the marks stay.
pub fn retain_marked<T>(items: &mut Vec<T>, keep: &[bool]) {
    let mut marks = keep.iter();
    items.retain(|_| marks.next().is_none_or(|&keep| keep));
}
