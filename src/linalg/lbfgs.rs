//! L-BFGS: the inverse Hessian that the last few steps suggest (Nocedal 1980).
//!
//! It works in the metric of a positive matrix `M`, which it never multiplies by. Instead each vector
//! `v` comes as `[v | M v]`, and sums of such vectors are such vectors.

use std::collections::VecDeque;

use crate::kernels::{axpy, dot};
use crate::runtime::memory::Aligned;

/// `a' M b`.
pub fn paired_dot(a: &[f64], b: &[f64]) -> f64 {
    dot(&a[..a.len() / 2], &b[b.len() / 2..])
}

/// A step, how much the gradient rose along it, and their product.
struct Secant {
    step: Aligned,
    rise: Aligned,
    curvature: f64,
}

pub struct Lbfgs {
    /// Newest first.
    secants: VecDeque<Secant>,
    capacity: usize,
}

impl Lbfgs {
    pub fn new(capacity: usize) -> Self {
        Self { secants: VecDeque::new(), capacity }
    }

    pub fn clear(&mut self) {
        self.secants.clear();
    }

    pub fn record(&mut self, step: Aligned, rise: Aligned) {
        let curvature = paired_dot(&rise, &step);
        if curvature > 0.0 {
            self.secants.truncate(self.capacity - 1);
            self.secants.push_front(Secant { step, rise, curvature });
        }
    }

    /// Follows the addition of `shift` times the identity to the Hessian.
    pub fn shift(&mut self, shift: f64) {
        for Secant { step, rise, curvature } in &mut self.secants {
            axpy(shift, step, rise);
            *curvature = paired_dot(rise, step);
        }
        self.secants.retain(|secant| secant.curvature > 0.0);
    }

    /// Multiplies by the inverse Hessian, in place.
    pub fn solve(&self, vector: &mut [f64]) {
        let remove = |Secant { step, rise, curvature }: &Secant| {
            let share = paired_dot(vector, step) / curvature;
            axpy(-share, rise, vector);
            share
        };
        let shares: Vec<f64> = self.secants.iter().map(remove).collect();
        if let Some(Secant { rise, curvature, .. }) = self.secants.front() {
            let scale = curvature / paired_dot(rise, rise);
            vector.iter_mut().for_each(|entry| *entry *= scale);
        }
        for (Secant { step, rise, curvature }, share) in self.secants.iter().zip(shares).rev() {
            axpy(share - paired_dot(rise, vector) / curvature, step, vector);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conjugate_steps_give_the_exact_inverse_at_any_shift() {
        // Both the metric and the Hessian are diagonal, so the axes are conjugate.
        let (metric, hessian) = ([2.0, 0.5, 3.0], [1.0, 4.0, 9.0]);
        let paired = |v: [f64; 3]| Aligned::from_fn(6, |i| v[i % 3] * [1.0, metric[i % 3]][i / 3]);
        let mut memory = Lbfgs::new(3);
        for axis in 0..3 {
            let along =
                |length: f64| paired(std::array::from_fn(|i| f64::from(i == axis) * length));
            memory.record(along(1.0), along(hessian[axis]));
        }
        memory.shift(-0.5);
        let mut vector = paired([1.0, 7.0, -17.0]);
        memory.solve(&mut vector);
        let solution = paired([2.0, 2.0, -2.0]);
        assert!(vector.iter().zip(&*solution).all(|(a, b)| (a - b).abs() < 1e-14));
    }
}
