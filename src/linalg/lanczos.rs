//! Lanczos's method for `(A + shift) x = b`, with `A` symmetric and not negative, at many shifts.
//!
//! The Krylov space of `A` and `b` does not depend on the shift, and in its orthonormal basis `A` is
//! tridiagonal. So each shift costs one tridiagonal solve, and one mix of the basis.

use crate::kernels::{add_many, add_to_each, dot, dot_many};
use crate::runtime::{checkpoint, for_chunks, memory};

/// The entries in one task.
const TASK: usize = 1024;
/// Gram-Schmidt is repeated if it leaves under this share of a vector's squared norm (Kahan's rule).
const CANCELLED: f64 = 0.5;

pub struct Lanczos {
    /// One more than there are steps. The last is 0 if the space is invariant.
    basis: Vec<Vec<f64>>,
    diagonal: Vec<f64>,
    /// The norm of `b`, and then the entries beside the diagonal.
    beside: Vec<f64>,
}

pub struct Shifted {
    pub vector: Vec<f64>,
    /// `b - (A + shift) x` is this multiple of [`Lanczos::next`], to within a norm of `rounding`.
    pub residual: f64,
    pub rounding: f64,
}

impl Lanczos {
    /// Takes steps until the residual at `shift`, and so at any larger one, is within `tolerance`.
    pub fn new(
        mut apply: impl FnMut(&[f64], &mut [f64]),
        b: &[f64],
        shift: f64,
        tolerance: f64,
        most_steps: usize,
    ) -> Self {
        let mut space = Self { basis: Vec::new(), diagonal: Vec::new(), beside: Vec::new() };
        space.push(memory::copy(b));
        // The last pivot of the tridiagonal matrix's factor gives the residual as it goes.
        let (mut pivot, mut residual) = (f64::INFINITY, space.beside[0]);
        while residual > tolerance && space.steps() < most_steps.min(b.len()) {
            checkpoint();
            let (k, mut next) = (space.steps(), memory::zeros(b.len()));
            apply(&space.basis[k], &mut next);
            let diagonal = dot(&next, &space.basis[k]);
            let known = [(&space.basis[k][..], -diagonal)].into_iter();
            add_many(
                known
                    .chain(k.checked_sub(1).map(|last| (&space.basis[last][..], -space.beside[k]))),
                &mut next,
            );
            if space.orthogonalize(&mut next) {
                space.orthogonalize(&mut next);
            }
            space.diagonal.push(diagonal);
            space.push(next);
            pivot = diagonal + shift - space.beside[k] * (space.beside[k] / pivot);
            residual *= space.beside[k + 1] / pivot.abs();
        }
        space
    }

    fn push(&mut self, mut vector: Vec<f64>) {
        let norm = dot(&vector, &vector).sqrt();
        let scale = if norm.is_normal() { 1.0 / norm } else { 0.0 };
        vector.iter_mut().for_each(|entry| *entry *= scale);
        self.basis.push(vector);
        self.beside.push(norm);
    }

    /// Removes what rounding has left of the basis in a vector. Says whether that was most of it.
    fn orthogonalize(&self, vector: &mut [f64]) -> bool {
        let (basis, mut shares) = (&self.basis, vec![0.0; self.basis.len()]);
        let (cost, before) = (basis.len() * vector.len(), dot(vector, vector));
        for_chunks(&mut shares, 8, cost, |first, out| dot_many(|k| &basis[first + k], vector, out));
        for_chunks(vector, TASK, cost, |top, out| {
            add_many(basis.iter().zip(&shares).map(|(known, share)| (&known[top..], -share)), out);
        });
        dot(vector, vector) < CANCELLED * before
    }

    pub fn steps(&self) -> usize {
        self.diagonal.len()
    }

    pub fn next(&self) -> &[f64] {
        &self.basis[self.steps()]
    }

    /// The solution's coordinates in the basis.
    fn coordinates(&self, shift: f64) -> Vec<f64> {
        let steps = self.steps();
        let (mut pivots, mut values) = (vec![0.0; steps], vec![0.0; steps]);
        for k in 0..steps {
            let ratio = if k == 0 { 0.0 } else { self.beside[k] / pivots[k - 1] };
            pivots[k] = self.diagonal[k] + shift - ratio * self.beside[k];
            values[k] = if k == 0 { self.beside[0] } else { -ratio * values[k - 1] };
        }
        for k in (0..steps).rev() {
            values[k] = (values[k]
                - values.get(k + 1).map_or(0.0, |later| self.beside[k + 1] * later))
                / pivots[k];
        }
        values
    }

    pub fn solve(&self, shifts: &[f64]) -> Vec<Shifted> {
        let (steps, len) = (self.steps(), self.basis[0].len());
        let coordinates: Vec<Vec<f64>> =
            shifts.iter().map(|&shift| self.coordinates(shift)).collect();
        let mut vectors: Vec<Vec<f64>> = shifts.iter().map(|_| memory::zeros(len)).collect();
        let mut tasks: Vec<Vec<&mut [f64]>> = (0..len.div_ceil(TASK)).map(|_| Vec::new()).collect();
        for vector in &mut vectors {
            tasks.iter_mut().zip(vector.chunks_mut(TASK)).for_each(|(task, part)| task.push(part));
        }
        for_chunks(&mut tasks, 1, steps * len * shifts.len(), |task, outs| {
            for first in (0..steps).step_by(8) {
                let known =
                    std::array::from_fn(|c| &self.basis[(first + c).min(steps)][task * TASK..]);
                let eight = |values: &Vec<f64>| {
                    std::array::from_fn(|c| values.get(first + c).copied().unwrap_or(0.0))
                };
                add_to_each(
                    &known,
                    &coordinates.iter().map(eight).collect::<Vec<_>>(),
                    &mut outs[0],
                );
            }
        });
        let norm = (0..steps).map(|k| self.diagonal[k] + self.beside[k + 1]).fold(0.0, f64::max);
        let finish = |(vector, coordinates): (Vec<f64>, Vec<f64>)| Shifted {
            residual: coordinates.last().map_or(self.beside[0], |last| -self.beside[steps] * last),
            rounding: f64::EPSILON * norm * dot(&coordinates, &coordinates).sqrt(),
            vector,
        };
        vectors.into_iter().zip(coordinates).map(finish).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stated_residual_is_the_true_one_at_every_shift() {
        let eigenvalue = |i: usize| (i % 40) as f64 * (i % 40) as f64 / 100.0;
        let b: Vec<f64> = (0..90).map(|i| (i as f64).cos()).collect();
        for most_steps in [0, 7, 90] {
            let apply =
                |v: &[f64], out: &mut [f64]| (0..90).for_each(|i| out[i] = eigenvalue(i) * v[i]);
            let space = Lanczos::new(apply, &b, 0.01, 1e-13, most_steps);
            for (shift, solved) in [3.0, 0.01].into_iter().zip(space.solve(&[3.0, 0.01])) {
                for i in 0..90 {
                    let residual = b[i] - (eigenvalue(i) + shift) * solved.vector[i];
                    assert!((residual - solved.residual * space.next()[i]).abs() < 1e-11);
                }
                assert_eq!(solved.residual.abs() <= 1e-13, most_steps == 90);
            }
        }
    }
}
