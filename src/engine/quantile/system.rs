//! The linear system behind every step, for a change `d` of the coefficients and `e` of the dual:
//!
//! ```text
//! X d + e / stiffness = residual,        P d - X'e = gradient
//! ```
//!
//! `P` is the penalty's [`Curvature`]. The system is factored in the columns, as `X' S X + P` with
//! `S` the rows' stiffness, or in the rows, as `1 / S + X P^-1 X'`, whichever is cheaper.

use crate::design::{Column, Columns};
use crate::linalg::{Cholesky, add_outer_products, total};
use crate::loss::Diagonal;
use crate::problem::gram_of;
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint};

/// This share of each diagonal entry is added to it. That is a proximal term: it shortens steps along
/// dependent columns or rows, and moves no solution.
pub const REGULARIZATION: f64 = 1e-13;
/// Lowers the factor's test for dependent rows to rounding level, as the stiffness spans many decades.
const PIVOT_SIZE: f64 = 1e-5;
/// The values in a block of dense columns whose outer products are added at once.
const BLOCK_VALUES: usize = 1 << 16;

/// A diagonal matrix, plus a [`Bend`] for each group.
pub struct Curvature<'m> {
    pub diagonal: Vec<f64>,
    pub bends: Vec<Bend<'m>>,
}

/// A norm's curvature: `radial` along the unit vector `direction`, and `across` in all others.
pub struct Bend<'m> {
    pub members: &'m [usize],
    pub direction: Vec<f64>,
    pub across: f64,
    pub radial: f64,
}

/// `factor * vector * vector'`, on some of the coefficients.
struct RankOne<'m> {
    members: &'m [usize],
    vector: Vec<f64>,
    factor: f64,
}

impl Curvature<'_> {
    /// The inverse, by the Sherman-Morrison formula, in a form in which nothing cancels.
    fn inverse(&self) -> (Vec<f64>, Vec<RankOne<'_>>) {
        let mut diagonal = memory::collect(self.diagonal.iter().map(|entry| 1.0 / entry));
        let terms = self.bends.iter().map(|Bend { members, direction, across, radial }| {
            let (mut vector, mut pivot) = (direction.clone(), 0.0);
            for (&j, entry) in members.iter().zip(&mut vector) {
                diagonal[j] = 1.0 / (self.diagonal[j] + across);
                pivot += *entry * *entry * (self.diagonal[j] + radial) * diagonal[j];
                *entry *= diagonal[j];
            }
            let factor = if pivot > 0.0 { (across - radial) / pivot } else { 0.0 };
            RankOne { members, vector, factor }
        });
        let terms = terms.collect();
        (diagonal, terms)
    }
}

pub struct System<'s> {
    columns: Columns<'s>,
    stiffness: &'s [f64],
    factor: Cholesky,
    /// The unknowns that the factor has. The others are left at 0.
    kept: Vec<usize>,
    /// `P^-1`, if the factor is in the rows.
    inverse: Option<(Vec<f64>, Vec<RankOne<'s>>)>,
}

pub struct Step {
    pub values: Vec<f64>,
    pub dual: Vec<f64>,
    /// `X d`.
    pub predictor: Vec<f64>,
}

impl<'s> System<'s> {
    pub fn new(columns: Columns<'s>, stiffness: &'s [f64], curvature: &'s mut Curvature) -> Self {
        let (m, k) = (stiffness.len(), columns.0.len());
        runtime::count(|work| work.factorizations += 1);
        let in_rows = 2 * k > 3 * m;
        let size = if in_rows { m } else { k };
        memory::require(3 * size_of::<f64>() * size.saturating_mul(size));
        let mut factor = Cholesky::default();
        let mut factor_of = |lower: &[f64]| {
            let entry = |c: usize, d: usize| lower[c.min(d) * size + c.max(d)];
            factor.append(size, |_, _| 0.0, entry, |c| PIVOT_SIZE * entry(c, c))
        };
        if !in_rows {
            let mut matrix = gram(columns, stiffness);
            for (j, entry) in curvature.diagonal.iter().enumerate() {
                matrix[j * k + j] += entry + REGULARIZATION * matrix[j * k + j].abs();
            }
            for Bend { members, direction, across, radial } in &curvature.bends {
                for (&j, along) in members.iter().zip(direction) {
                    matrix[j * k + j] += across;
                    let each = members.iter().zip(direction);
                    each.for_each(|(&i, x)| matrix[j * k + i] += (radial - across) * along * x);
                }
            }
            let kept = factor_of(&matrix);
            return Self { columns, stiffness, factor, kept, inverse: None };
        }
        let sum = total(stiffness);
        for (entry, column) in curvature.diagonal.iter_mut().zip(columns.0) {
            *entry += REGULARIZATION * column.weighted_square(stiffness, sum);
        }
        let inverse = curvature.inverse();
        let mut matrix = kernel(columns, m, &inverse.0, &inverse.1);
        for (i, stiffness) in stiffness.iter().enumerate() {
            matrix[i * m + i] += 1.0 / stiffness + REGULARIZATION * matrix[i * m + i].abs();
        }
        let kept = factor_of(&matrix);
        Self { columns, stiffness, factor, kept, inverse: Some(inverse) }
    }

    pub fn solve(&self, residual: &[f64], gradient: &[f64]) -> Step {
        let plus_gradient = |dual: &[f64]| {
            let mut sum = memory::zeros(gradient.len());
            self.columns.dots(dual, &mut sum);
            sum.iter_mut().zip(gradient).for_each(|(sum, gradient)| *sum += gradient);
            sum
        };
        let times_x = |values: &[f64]| {
            let mut predictor = memory::zeros(residual.len());
            if !predictor.is_empty() {
                self.columns.combine(values, &mut [&mut predictor]);
            }
            predictor
        };
        let Some((diagonal, terms)) = &self.inverse else {
            let mut dual = memory::collect(residual.iter().zip(self.stiffness).map(|(r, s)| r * s));
            let values = self.substitute(plus_gradient(&dual));
            let predictor = times_x(&values);
            for (i, dual) in dual.iter_mut().enumerate() {
                *dual = self.stiffness[i] * (residual[i] - predictor[i]);
            }
            return Step { values, dual, predictor };
        };
        let divide = |vector: &[f64]| {
            let mut out = memory::collect(vector.iter().zip(diagonal).map(|(v, entry)| v * entry));
            for RankOne { members, vector: own, factor } in terms {
                let along: f64 = members.iter().zip(own).map(|(&j, x)| x * vector[j]).sum();
                members.iter().zip(own).for_each(|(&j, x)| out[j] += factor * along * x);
            }
            out
        };
        let mut target = times_x(&divide(gradient));
        target.iter_mut().zip(residual).for_each(|(target, r)| *target = r - *target);
        let dual = self.substitute(target);
        let values = divide(&plus_gradient(&dual));
        Step { predictor: times_x(&values), values, dual }
    }

    fn substitute(&self, mut vector: Vec<f64>) -> Vec<f64> {
        let mut kept = memory::collect(self.kept.iter().map(|&at| vector[at]));
        self.factor.solve(&mut kept);
        vector.fill(0.0);
        self.kept.iter().zip(kept).for_each(|(&at, value)| vector[at] = value);
        vector
    }
}

/// At least the lower triangle of `X' S X`, by columns.
fn gram(columns: Columns, stiffness: &[f64]) -> Vec<f64> {
    if columns.is_dense() && !columns.0.is_empty() {
        return columns.gram_tall(stiffness);
    }
    let gram = gram_of(columns, &Diagonal(Aligned::collect(stiffness.iter().copied())));
    let mut matrix = memory::with_capacity(gram.size() * gram.size());
    (0..gram.size()).for_each(|j| matrix.extend_from_slice(gram.column(j)));
    matrix
}

/// The lower triangle of `X P^-1 X'`, by columns, for an X of `m` rows.
fn kernel(columns: Columns, m: usize, diagonal: &[f64], terms: &[RankOne]) -> Vec<f64> {
    let (mut matrix, mut block) = (memory::zeros(m * m), Vec::new());
    let mut add_dense = |matrix: &mut [f64], factor: f64, fill: &dyn Fn(&mut [f64])| {
        let (start, root) = (block.len(), factor.sqrt());
        block.resize(start + m, 0.0);
        fill(&mut block[start..]);
        block[start..].iter_mut().for_each(|entry| *entry *= root);
        if block.len() >= BLOCK_VALUES.max(16 * m) {
            checkpoint();
            add_outer_products(matrix, m, &block);
            block.clear();
        }
    };
    // With `x = stored - shift`, `x x' = stored stored' - shifted 1' - 1 shifted'`.
    let mut shifted: Vec<f64> = memory::zeros(m);
    let mut constant = 0.0;
    for (column, &factor) in columns.0.iter().zip(diagonal) {
        let Column::Sparse { rows, values, shift } = column else {
            add_dense(&mut matrix, factor, &|out| column.copy_rows(0, out));
            continue;
        };
        constant += factor * shift * shift;
        for (at, (&i, x)) in rows.iter().zip(values).enumerate() {
            shifted[i as usize] += factor * shift * x;
            let (own, later) =
                (&mut matrix[i as usize * m..], rows[at..].iter().zip(&values[at..]));
            later.for_each(|(&row, other)| own[row as usize] += factor * x * other);
        }
    }
    for RankOne { members, vector, factor } in terms {
        let group: Vec<&Column> = members.iter().map(|&j| columns.0[j]).collect();
        add_dense(&mut matrix, *factor, &|out| Columns(&group).add_to(vector, out));
    }
    if !block.is_empty() {
        add_outer_products(&mut matrix, m, &block);
    }
    for j in (0..m).filter(|_| constant > 0.0) {
        (j..m).for_each(|i| matrix[j * m + i] += constant - shifted[i] - shifted[j]);
    }
    runtime::count_reads(columns.gram_cost(m.max(1)) * m / columns.0.len());
    matrix
}
