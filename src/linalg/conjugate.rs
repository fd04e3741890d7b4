//! Preconditioned conjugate gradients.

use super::max_abs;
use crate::kernels::{axpy, dot};
use crate::runtime::{self, memory};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Solved,
    /// A direction had next to no curvature, or negative curvature.
    Singular,
    OutOfIterations,
}

/// The method's work vectors, kept between solves.
#[derive(Default)]
pub struct ConjugateGradients {
    direction: Vec<f64>,
    product: Vec<f64>,
    /// The products that the last solve took.
    pub iterations: usize,
}

impl ConjugateGradients {
    /// Improves `x` until no entry of `residual`, which starts as `rhs - A x`, is over `tolerance`.
    /// `apply(v, out)` sets `out = A v`. `diagonal` is positive, and preconditions `A`.
    pub fn solve(
        &mut self,
        mut apply: impl FnMut(&[f64], &mut [f64]),
        diagonal: &[f64],
        x: &mut [f64],
        residual: &mut [f64],
        tolerance: f64,
        max_iterations: usize,
    ) -> Outcome {
        for vector in [&mut self.direction, &mut self.product] {
            vector.clear();
            memory::reserve(vector, x.len());
            vector.resize(x.len(), 0.0);
        }
        self.iterations = 0;
        let mut previous = f64::INFINITY;
        while max_abs(residual.iter().copied()) > tolerance {
            if self.iterations == max_iterations {
                return Outcome::OutOfIterations;
            }
            runtime::checkpoint();
            self.iterations += 1;
            let size: f64 = residual.iter().zip(diagonal).map(|(r, d)| r * r / d).sum();
            let (memory, mut length) = (size / previous, 0.0);
            for ((direction, r), d) in self.direction.iter_mut().zip(&*residual).zip(diagonal) {
                *direction = r / d + memory * *direction;
                length += d * *direction * *direction;
            }
            apply(&self.direction, &mut self.product);
            let curvature = dot(&self.direction, &self.product);
            if !(curvature > 1e-12 * length) {
                return Outcome::Singular;
            }
            axpy(size / curvature, &self.direction, x);
            axpy(-size / curvature, &self.product, residual);
            previous = size;
        }
        Outcome::Solved
    }

    /// The last direction searched. After [`Outcome::Singular`] it is the flat one, downhill.
    pub fn direction(&self) -> &[f64] {
        &self.direction
    }
}
