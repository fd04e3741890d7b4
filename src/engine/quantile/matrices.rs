//! The matrices of a [`super::system`]: the penalty's curvature `P`, `X' S X` and `X P^-1 X'`.

use crate::design::{Column, Columns};
use crate::linalg::add_outer_products;
use crate::loss::Diagonal;
use crate::problem::gram_of;
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint};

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

/// The inverse of a [`Curvature`]: a diagonal matrix, plus a term for each group.
pub struct Inverse<'m> {
    pub diagonal: Vec<f64>,
    terms: Vec<RankOne<'m>>,
}

/// `factor * vector * vector'`, on some of the coefficients.
struct RankOne<'m> {
    members: &'m [usize],
    vector: Vec<f64>,
    factor: f64,
}

impl Curvature<'_> {
    /// The inverse, by the Sherman-Morrison formula, in a form in which nothing cancels.
    pub fn inverse(&self) -> Inverse<'_> {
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
        Inverse { diagonal, terms }
    }

    /// Adds it to a matrix that is stored by columns.
    pub fn add_to(&self, matrix: &mut [f64]) {
        let k = self.diagonal.len();
        self.diagonal.iter().enumerate().for_each(|(j, entry)| matrix[j * k + j] += entry);
        for Bend { members, direction, across, radial } in &self.bends {
            for (&j, along) in members.iter().zip(direction) {
                matrix[j * k + j] += across;
                let each = members.iter().zip(direction);
                each.for_each(|(&i, x)| matrix[j * k + i] += (radial - across) * along * x);
            }
        }
    }
}

impl Inverse<'_> {
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut out =
            memory::collect(vector.iter().zip(&self.diagonal).map(|(v, entry)| v * entry));
        for RankOne { members, vector: own, factor } in &self.terms {
            let along: f64 = members.iter().zip(own).map(|(&j, x)| x * vector[j]).sum();
            members.iter().zip(own).for_each(|(&j, x)| out[j] += factor * along * x);
        }
        out
    }
}

/// At least the lower triangle of `X' S X`, by columns.
pub fn gram(columns: Columns, stiffness: &[f64]) -> Vec<f64> {
    if columns.is_dense() && !columns.0.is_empty() {
        return columns.gram_tall(stiffness);
    }
    let gram = gram_of(columns, &Diagonal(Aligned::collect(stiffness.iter().copied())));
    let mut matrix = memory::with_capacity(gram.size() * gram.size());
    (0..gram.size()).for_each(|j| matrix.extend_from_slice(gram.column(j)));
    matrix
}

/// The lower triangle of `X P^-1 X'`, by columns, for an X of `m` rows.
pub fn kernel(columns: Columns, m: usize, Inverse { diagonal, terms }: &Inverse) -> Vec<f64> {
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
        checkpoint();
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
