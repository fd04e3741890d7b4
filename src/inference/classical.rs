//! Products with the information matrix `X'H X` of centred columns, a few columns at a time.

use super::{Information, Measures, centred_columns, in_batches};
use crate::design::{Coefficients, Column, Columns, Design, RowGroups, predict_centered};
use crate::runtime::{self, memory};

/// `X b` for the rows b of `coef` with these consecutive numbers.
fn directions(design: &dyn Design, center: &[f64], coef: Coefficients, rows: &[usize]) -> Vec<f64> {
    let starts = &coef.starts[rows[0]..=rows[0] + rows.len()];
    predict_centered(design, Some(center), Coefficients { starts, ..coef })
}

fn row_numbers(coef: Coefficients) -> Vec<usize> {
    memory::collect(0..coef.starts.len() - 1)
}

/// For each row b of `coef` in turn, the entries of `X'H X b` at those columns.
pub fn products(
    design: &dyn Design,
    information: &Information,
    columns: &[usize],
    coef: Coefficients,
) -> Vec<f64> {
    let (n, center) = (design.shape().0, information.center);
    in_batches(&row_numbers(coef), n, |batch| {
        let directions = directions(design, center, coef, batch);
        let vectors: Vec<Vec<f64>> = directions.chunks(n).map(|z| information.times(z)).collect();
        let vectors: Vec<&[f64]> = vectors.iter().map(Vec::as_slice).collect();
        let mut by_column = memory::with_capacity(columns.len() * batch.len());
        for block in columns.chunks(super::BATCH_COLUMNS[0].max(batch.len())) {
            runtime::checkpoint();
            let block = centred_columns(design, center, block);
            by_column.extend(Columns(&block.iter().collect::<Vec<&Column>>()).cross(&vectors));
        }
        let entry = |at: usize| by_column[at % columns.len() * batch.len() + at / columns.len()];
        memory::collect((0..by_column.len()).map(entry))
    })
}

/// `X'H X` on those columns.
pub fn gram(design: &dyn Design, information: &Information, columns: &[usize]) -> Vec<f64> {
    let (count, center) = (columns.len(), information.center);
    // Moments take one pass, but are of all the columns, and under a diagonal H. They need a
    // response, and any will do.
    let suits_moments = information.survival.is_none() && 2 * count > design.shape().1;
    let rows = RowGroups { count: 1, labels: &[], weights: information.curvature };
    if let Some([moments]) =
        suits_moments.then(|| design.moments(&rows, &[rows.weights])).flatten().as_deref()
    {
        let mean = |j: usize| moments.mean_less(j, center[j]);
        let entry = |i, j| moments.weight * (moments.covariance(i, j) + mean(i) * mean(j));
        let entries = (0..count * count).map(|at| entry(columns[at / count], columns[at % count]));
        return memory::collect(entries);
    }
    let (starts, values) = (memory::collect(0..count + 1), vec![1.0; count]);
    let units = Coefficients { starts: &starts, indices: columns, values: &values };
    products(design, information, columns, units)
}

/// The measures of the direction `X b`, against itself, for each row b of `coef`.
pub fn measure(
    design: &dyn Design,
    information: &Information,
    coef: Coefficients,
) -> Vec<Measures> {
    let n = design.shape().0;
    in_batches(&row_numbers(coef), n, |batch| {
        let directions = directions(design, information.center, coef, batch);
        runtime::map_jobs(batch.len(), |k| {
            let z = &directions[k * n..][..n];
            information.measure(z, z)
        })
    })
}
