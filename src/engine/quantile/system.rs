//! The linear system behind every step, for a change `d` of the coefficients and `e` of the dual:
//!
//! ```text
//! X d + e / stiffness = residual,        P d - X'e = gradient
//! ```
//!
//! `P` is the penalty's [`Curvature`]. The system is solved in the columns, as `X' S X + P` with `S`
//! the rows' stiffness, or in the rows, as `1 / S + X P^-1 X'`, whichever is cheaper. A ridge term
//! bounds `P^-1`, so that conjugate gradients can stand in for a large factor in the rows.

use super::matrices::{Curvature, Inverse, gram, kernel};
use crate::design::Columns;
use crate::kernels::axpy;
use crate::linalg::{Cholesky, ConjugateGradients, max_abs, total};
use crate::runtime::{self, memory};

/// This share of each diagonal entry is added to it. That is a proximal term: it shortens steps along
/// dependent columns or rows, and moves no solution.
pub const REGULARIZATION: f64 = 1e-13;
/// Lowers the factor's test for dependent rows to rounding level, as the stiffness spans many decades.
const PIVOT_SIZE: f64 = 1e-5;
/// Conjugate gradients are used where a factor would cost this many passes over the columns.
const PASSES_A_FACTOR: f64 = 1000.0;
/// They leave the rows' equations this share of `residual`, or at least the second share of the whole
/// right-hand side. Later steps make up for that error.
const ACCURACY: [f64; 2] = [1e-5, 1e-11];
const MOST_ITERATIONS: usize = 3000;

/// The work of factoring a matrix of this size, in reads.
pub fn factor_cost(size: usize) -> f64 {
    (size as f64).powi(3) / 24.0
}

pub struct System<'s> {
    columns: Columns<'s>,
    stiffness: &'s [f64],
    form: Form<'s>,
}

enum Form<'s> {
    Columns(Factor),
    Rows(Inverse<'s>, Factor),
    /// In the rows, with a diagonal preconditioner.
    Iterative(Inverse<'s>, Vec<f64>),
}

struct Factor {
    cholesky: Cholesky,
    /// The unknowns that it has. The others are left at 0.
    kept: Vec<usize>,
}

pub struct Step {
    pub values: Vec<f64>,
    pub dual: Vec<f64>,
    /// `X d`.
    pub predictor: Vec<f64>,
}

impl Factor {
    /// Of the matrix whose lower triangle `form` makes, once `add` has added to it.
    fn new(size: usize, form: impl FnOnce() -> Vec<f64>, add: impl FnOnce(&mut [f64])) -> Self {
        runtime::count(|work| work.factorizations += 1);
        memory::require(size.saturating_mul(size).saturating_mul(3 * size_of::<f64>()));
        let (mut lower, mut cholesky) = (form(), Cholesky::default());
        lower.iter_mut().step_by(size + 1).for_each(|own| *own += REGULARIZATION * own.abs());
        add(&mut lower);
        let entry = |c: usize, d: usize| lower[c.min(d) * size + c.max(d)];
        let kept = cholesky.append(size, |_, _| 0.0, entry, |c| PIVOT_SIZE * entry(c, c));
        Self { cholesky, kept }
    }

    fn solve(&self, mut vector: Vec<f64>) -> Vec<f64> {
        let mut kept = memory::collect(self.kept.iter().map(|&at| vector[at]));
        self.cholesky.solve(&mut kept);
        vector.fill(0.0);
        self.kept.iter().zip(kept).for_each(|(&at, value)| vector[at] = value);
        vector
    }
}

impl<'s> System<'s> {
    /// `ridge` is the least ridge weight of a penalized coefficient.
    pub fn new(
        columns: Columns<'s>,
        stiffness: &'s [f64],
        curvature: &'s mut Curvature,
        ridge: f64,
    ) -> Self {
        let (m, k) = (stiffness.len(), columns.0.len());
        let pass = (columns.cost() + m + k) as f64;
        let iterates = ridge > 0.0 && factor_cost(m.min(k)) > PASSES_A_FACTOR * pass;
        if 2 * k <= 3 * m && !iterates {
            let factor = Factor::new(k, || gram(columns, stiffness), |to| curvature.add_to(to));
            return Self { columns, stiffness, form: Form::Columns(factor) };
        }
        let sum = total(stiffness);
        for (entry, column) in curvature.diagonal.iter_mut().zip(columns.0) {
            *entry += REGULARIZATION * column.weighted_square(stiffness, sum);
        }
        let inverse = curvature.inverse();
        let mut diagonal = memory::collect(stiffness.iter().map(|stiffness| 1.0 / stiffness));
        if iterates {
            // Each unpenalized column adds one large eigenvalue, which is best left alone.
            let each = columns.0.iter().zip(&inverse.diagonal);
            for (column, factor) in each.filter(|&(_, factor)| factor * ridge < 2.0) {
                column.for_stored(|i, x| diagonal[i] += factor * x * x);
            }
            return Self { columns, stiffness, form: Form::Iterative(inverse, diagonal) };
        }
        let add = |to: &mut [f64]| (0..m).for_each(|i| to[i * m + i] += diagonal[i]);
        let factor = Factor::new(m, || kernel(columns, m, &inverse), add);
        Self { columns, stiffness, form: Form::Rows(inverse, factor) }
    }

    pub fn solve(&self, residual: &[f64], gradient: &[f64]) -> Step {
        let plus_gradient = |dual: &[f64]| {
            let mut sum = self.correlate(dual);
            axpy(1.0, gradient, &mut sum);
            sum
        };
        let target = |inverse: &Inverse| {
            let mut target = memory::copy(residual);
            axpy(-1.0, &self.predict(&inverse.times(gradient)), &mut target);
            target
        };
        let (inverse, dual) = match &self.form {
            Form::Rows(inverse, factor) => (inverse, factor.solve(target(inverse))),
            Form::Iterative(inverse, diagonal) => {
                let (mut dual, mut target) = (memory::zeros(residual.len()), target(inverse));
                let apply = |dual: &[f64], out: &mut [f64]| {
                    let predictor = self.predict(&inverse.times(&self.correlate(dual)));
                    (0..out.len())
                        .for_each(|i| out[i] = predictor[i] + dual[i] / self.stiffness[i]);
                };
                let size = |vector: &[f64]| max_abs(vector.iter().copied());
                let tolerance = (ACCURACY[0] * size(residual)).max(ACCURACY[1] * size(&target));
                let mut method = ConjugateGradients::default();
                method.solve(apply, diagonal, &mut dual, &mut target, tolerance, MOST_ITERATIONS);
                (inverse, dual)
            }
            Form::Columns(factor) => {
                let each_row = residual.iter().zip(self.stiffness);
                let mut dual = memory::collect(each_row.clone().map(|(r, s)| r * s));
                let values = factor.solve(plus_gradient(&dual));
                let predictor = self.predict(&values);
                for ((dual, moved), (r, s)) in dual.iter_mut().zip(&predictor).zip(each_row) {
                    *dual = s * (r - moved);
                }
                return Step { values, dual, predictor };
            }
        };
        let values = inverse.times(&plus_gradient(&dual));
        Step { predictor: self.predict(&values), values, dual }
    }

    pub fn correlate(&self, dual: &[f64]) -> Vec<f64> {
        let mut correlations = memory::zeros(self.columns.0.len());
        self.columns.dots(dual, &mut correlations);
        correlations
    }

    fn predict(&self, values: &[f64]) -> Vec<f64> {
        let mut predictor = memory::zeros(self.stiffness.len());
        if !predictor.is_empty() {
            self.columns.combine(values, &mut [&mut predictor]);
        }
        predictor
    }
}
