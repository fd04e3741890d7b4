//! A penalized weighted least-squares step without a Gram matrix, for working sets that are too
//! large or too sparse to factor. Coordinate descent finds the support, and conjugate gradients
//! on the support give the accuracy.

use crate::design::{Column, Columns};
use crate::kernels::dot;
use crate::linalg::ConjugateGradients;
use crate::penalty::{Piece, Term};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{checkpoint, for_chunks};

/// Sweeps in one call. The caller checks its certificate in between.
const MOST_SWEEPS: usize = 30;

pub struct Iterative<'a> {
    columns: &'a [&'a Column],
    terms: &'a [Term<'a>],
    /// The rows' weighted curvatures, `h`.
    curvature: &'a [f64],
    /// For each column, `h` times its stored entries summed, and its diagonal entry of `X'HX`.
    sums: Vec<(f64, f64)>,
    /// The weighted residual of the quadratic model.
    residual: Aligned,
}

impl<'a> Iterative<'a> {
    pub fn new(
        columns: &'a [&'a Column],
        terms: &'a [Term<'a>],
        curvature: &'a [f64],
        residual: Aligned,
    ) -> Self {
        let total: f64 = curvature.iter().sum();
        let mut sums = memory::collect(columns.iter().map(|_| (0.0, 0.0)));
        for_chunks(&mut sums, 64, Columns(columns).cost(), |start, sums| {
            for (out, column) in sums.iter_mut().zip(&columns[start..]) {
                let (shift, mut first, mut second) = (column.shift(), 0.0, 0.0);
                column.for_stored(|i, x| {
                    (first, second) = (first + curvature[i] * x, second + curvature[i] * x * x)
                });
                *out = (
                    first,
                    (second - shift * (2.0 * first - shift * total))
                        .max(1e-12 * second)
                        .max(1e-300),
                );
            }
        });
        Self { columns, terms, curvature, sums, residual }
    }

    /// Moves `beta` until no violation of the model is over `tolerance`, or for a bounded time.
    pub fn minimize(&mut self, beta: &mut [f64], tolerance: f64) {
        let mut solver = ConjugateGradients::default();
        for _ in 0..MOST_SWEEPS {
            let (violation, changes) = self.sweep(beta);
            if violation <= tolerance {
                return;
            }
            // While the support still changes, an exact solve on it is wasted.
            let share = if changes == 0 { 0.01 } else { 0.1 };
            self.step_on_support(&mut solver, beta, (share * violation).max(0.5 * tolerance));
        }
    }

    /// Returns the largest violation met, and how many coefficients became or ceased to be 0.
    fn sweep(&mut self, beta: &mut [f64]) -> (f64, usize) {
        let (h, residual) = (self.curvature, &mut *self.residual);
        // A column's shift reaches every row, so its effect is kept aside: `residual + lag * h`.
        let (mut total, mut lag, weight): (f64, f64, f64) =
            (residual.iter().sum(), 0.0, h.iter().sum());
        let (mut worst, mut changes, mut work): (f64, usize, usize) = (0.0, 0, 0);
        for (j, (column, &(first, diagonal))) in self.columns.iter().zip(&self.sums).enumerate() {
            work += column.values().len() + 8;
            if work > 1 << 20 {
                checkpoint();
                work = 0;
            }
            let correlation = column.dot(residual, total) + lag * first;
            worst = worst.max(self.terms[j].violation(beta[j], correlation));
            let value = self.terms[j].update(beta[j], correlation, diagonal);
            let step = value - beta[j];
            if step != 0.0 && step.is_finite() {
                changes += usize::from(value == 0.0 || beta[j] == 0.0);
                match column {
                    Column::Dense(x) => residual
                        .iter_mut()
                        .zip(h.iter().zip(&**x))
                        .for_each(|(r, (h, x))| *r -= step * h * x),
                    Column::Sparse { .. } => {
                        column.for_stored(|i, x| residual[i] -= step * h[i] * x)
                    }
                }
                lag += step * column.shift();
                total -= step * (first - column.shift() * weight);
                beta[j] = value;
            }
        }
        residual.iter_mut().zip(h).for_each(|(r, h)| *r += lag * h);
        (worst, changes)
    }

    /// A Newton step on the support, cut back to where the model falls.
    fn step_on_support(
        &mut self,
        solver: &mut ConjugateGradients,
        beta: &mut [f64],
        tolerance: f64,
    ) {
        let support: Vec<usize> = (0..beta.len()).filter(|&j| beta[j] != 0.0).collect();
        let columns = memory::collect(support.iter().map(|&j| self.columns[j]));
        let pieces: Vec<Piece> =
            memory::collect(support.iter().map(|&j| self.terms[j].piece(beta[j], beta[j])));
        let diagonal = memory::collect(
            support
                .iter()
                .zip(&pieces)
                .map(|(&j, piece)| self.sums[j].1 + piece.curvature.max(0.0)),
        );
        let (mut gradient, mut direction): (Vec<f64>, Vec<f64>) =
            (memory::zeros(support.len()), memory::zeros(support.len()));
        Columns(&columns).dots(&self.residual, &mut gradient);
        (0..support.len()).for_each(|a| gradient[a] -= pieces[a].derivative(beta[support[a]]));

        let (h, mut change) = (self.curvature, Aligned::zeros(self.curvature.len()));
        let apply = |v: &[f64], out: &mut [f64]| {
            change.fill(0.0);
            Columns(&columns).combine(v, &mut [&mut change]);
            change.iter_mut().zip(h).for_each(|(change, h)| *change *= h);
            Columns(&columns).dots(&change, out);
            (0..v.len()).for_each(|a| out[a] += pieces[a].curvature * v[a]);
        };
        solver.solve(apply, &diagonal, &mut direction, &mut gradient, tolerance, 500);

        for halvings in 0..12 {
            let length = 0.5f64.powi(halvings);
            let value = |a: usize| pieces[a].clamp(beta[support[a]] + length * direction[a]);
            let step = memory::collect((0..support.len()).map(|a| value(a) - beta[support[a]]));
            change.fill(0.0);
            Columns(&columns).combine(&step, &mut [&mut change]);
            let penalty: f64 = (0..support.len())
                .map(|a| step[a] * pieces[a].derivative(beta[support[a]] + 0.5 * step[a]))
                .sum();
            let square: f64 = change.iter().zip(h).map(|(change, h)| h * change * change).sum();
            if 0.5 * square - dot(&change, &self.residual) + penalty < 0.0 {
                let values = memory::collect((0..support.len()).map(value));
                support.iter().zip(values).for_each(|(&j, value)| beta[j] = value);
                self.residual
                    .iter_mut()
                    .zip(change.iter().zip(h))
                    .for_each(|(r, (change, h))| *r -= h * change);
                return;
            }
        }
    }
}
