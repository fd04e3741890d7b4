//! Power iteration.

use super::Random;
use crate::kernels::dot;
use crate::runtime::{checkpoint, memory};

/// The largest eigenvalue of a positive semidefinite matrix, from below. `apply(v, out)` sets
/// `out = A v`. The start is seeded.
pub fn largest_eigenvalue(len: usize, mut apply: impl FnMut(&[f64], &mut [f64])) -> f64 {
    let mut random = Random(0);
    let mut vector = memory::collect((0..len).map(|_| random.uniform() - 0.5));
    let mut product = memory::zeros(len);
    let (mut norm, mut estimate) = (dot(&vector, &vector).sqrt(), 0.0);
    for step in 0..200 {
        checkpoint();
        vector.iter_mut().for_each(|entry| *entry /= norm);
        apply(&vector, &mut product);
        std::mem::swap(&mut vector, &mut product);
        norm = dot(&vector, &vector).sqrt();
        let gain = norm - std::mem::replace(&mut estimate, norm);
        // A large eigenvalue that the start barely touches needs some steps to show.
        if norm == 0.0 || (step >= 20 && gain <= 1e-4 * norm) {
            break;
        }
    }
    estimate
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_one_large_eigenvalue_among_many() {
        let apply = |v: &[f64], out: &mut [f64]| {
            out.copy_from_slice(v);
            out[77] *= 1.5;
        };
        assert!((largest_eigenvalue(100_000, apply) - 1.5).abs() < 1e-3);
        assert_eq!(largest_eigenvalue(5, |_, out| out.fill(0.0)), 0.0);
    }
}
