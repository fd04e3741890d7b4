//! Weighted least squares on a few columns, which may depend on one another.

use super::centred_columns;
use crate::design::{Column, Columns, Design};
use crate::linalg::Cholesky;
use crate::runtime::memory;

/// The second solve removes the rounding error that a Gram matrix leaves in the first.
const SOLVES: usize = 2;
/// The columns that are weighted at a time, each of which is then dense.
const BLOCK: usize = 16;

pub struct LeastSquares<'a> {
    weights: &'a [f64],
    /// Those that do not depend on earlier ones.
    columns: Vec<Column>,
    factor: Cholesky,
}

impl<'a> LeastSquares<'a> {
    /// On those columns, whose indices increase, less their centres.
    pub fn new(design: &dyn Design, center: &[f64], weights: &'a [f64], support: &[usize]) -> Self {
        let (columns, count) = (centred_columns(design, center, support), support.len());
        let all: Vec<&Column> = columns.iter().collect();
        let of_block = |block: &[Column]| {
            let weighted: Vec<_> = block.iter().map(|column| column.weighted(weights)).collect();
            Columns(&all).cross(&weighted.iter().map(|v| &v[..]).collect::<Vec<_>>())
        };
        let blocks: Vec<Vec<f64>> = columns.chunks(BLOCK).map(of_block).collect();
        let entry = |i: usize, j: usize| {
            let block = &blocks[j / BLOCK];
            block[i * (block.len() / count) + j % BLOCK]
        };
        let mut factor = Cholesky::default();
        let taken = factor.append(count, |_, _| 0.0, entry, |j| entry(j, j));
        let is_taken = |(j, column)| taken.binary_search(&j).ok().map(|_| column);
        let columns = columns.into_iter().enumerate().filter_map(is_taken).collect();
        Self { weights, columns, factor }
    }

    pub fn rank(&self) -> usize {
        self.columns.len()
    }

    /// What the columns leave of a centred vector.
    pub fn residual(&self, y: &[f64]) -> Vec<f64> {
        let (mut residual, mut step) = (memory::copy(y), vec![0.0; self.rank()]);
        let columns: Vec<&Column> = self.columns.iter().collect();
        for _ in 0..if columns.is_empty() { 0 } else { SOLVES } {
            let pull = memory::collect(residual.iter().zip(self.weights).map(|(r, w)| -r * w));
            Columns(&columns).dots(&pull, &mut step);
            self.factor.solve(&mut step);
            Columns(&columns).add_to(&step, &mut residual);
        }
        residual
    }
}
