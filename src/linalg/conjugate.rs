//! Preconditioned conjugate gradients for `A x = b`, with `A` symmetric.

use super::{max_abs, sum};
use crate::kernels::{axpy, dot};
use crate::runtime::{self, memory};

/// A direction is flat if its curvature is under this share of the diagonal's.
const FLAT: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Solved,
    /// A direction had next to no curvature, or negative curvature.
    Singular,
    OutOfIterations,
}

pub trait LinearSystem {
    /// Sets `out = M^-1 residual`, for a positive definite `M` that is near `A`.
    fn precondition(&mut self, residual: &[f64], out: &mut [f64]);

    /// Sets `out = A direction`, and returns the curvature under which that direction is flat. The
    /// direction is the last preconditioned residual, plus `momentum` times the one before.
    fn multiply(&mut self, direction: &[f64], momentum: f64, out: &mut [f64]) -> f64;

    fn is_solved(&mut self, x: &[f64], residual: &[f64], iterations: usize) -> bool;
}

/// A system that its diagonal preconditions.
struct Jacobi<'d, F> {
    apply: F,
    diagonal: &'d [f64],
    tolerance: f64,
}

impl<F: FnMut(&[f64], &mut [f64])> LinearSystem for Jacobi<'_, F> {
    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) {
        out.iter_mut()
            .zip(residual.iter().zip(self.diagonal))
            .for_each(|(out, (r, d))| *out = r / d);
    }

    fn multiply(&mut self, direction: &[f64], _: f64, out: &mut [f64]) -> f64 {
        (self.apply)(direction, out);
        FLAT * sum(direction, self.diagonal, |v, d| d * v * v)
    }

    fn is_solved(&mut self, _: &[f64], residual: &[f64], _: usize) -> bool {
        max_abs(residual.iter().copied()) <= self.tolerance
    }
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
    /// Improves `x`, and keeps `residual`, which starts as `b - A x`, up to date.
    pub fn run(
        &mut self,
        system: &mut impl LinearSystem,
        x: &mut [f64],
        residual: &mut [f64],
        max_iterations: usize,
    ) -> Outcome {
        let Self { direction, product, iterations } = self;
        for vector in [&mut *direction, &mut *product] {
            vector.clear();
            memory::reserve(vector, x.len());
            vector.resize(x.len(), 0.0);
        }
        *iterations = 0;
        let mut previous = f64::INFINITY;
        while !system.is_solved(x, residual, *iterations) {
            if *iterations == max_iterations {
                return Outcome::OutOfIterations;
            }
            runtime::checkpoint();
            *iterations += 1;
            system.precondition(residual, product);
            let size = dot(residual, product);
            let momentum = size / previous;
            direction.iter_mut().zip(&*product).for_each(|(d, z)| *d = z + momentum * *d);
            let flat = system.multiply(direction, momentum, product);
            let curvature = dot(direction, product);
            if !(size > 0.0 && curvature > flat) {
                return Outcome::Singular;
            }
            axpy(size / curvature, direction, x);
            axpy(-size / curvature, product, residual);
            previous = size;
        }
        Outcome::Solved
    }

    /// [`ConjugateGradients::run`] until no entry of the residual is over `tolerance`.
    /// `apply(v, out)` sets `out = A v`. `diagonal` is positive, and preconditions `A`.
    pub fn solve(
        &mut self,
        apply: impl FnMut(&[f64], &mut [f64]),
        diagonal: &[f64],
        x: &mut [f64],
        residual: &mut [f64],
        tolerance: f64,
        max_iterations: usize,
    ) -> Outcome {
        self.run(&mut Jacobi { apply, diagonal, tolerance }, x, residual, max_iterations)
    }

    /// The last direction searched. After [`Outcome::Singular`] it is the flat one, downhill.
    pub fn direction(&self) -> &[f64] {
        &self.direction
    }
}
