//! The loops over columns behind confidence intervals.
//!
//! Each interval rests on a *direction* z: what is left of its column once the others are regressed
//! out. [`Information`] measures a direction against the loss's derivatives at a fit. The directions
//! come from an inverse (`classical`), from a Lasso of each column on the others (`nodewise`), or
//! from least squares on two plug-in supports (`double_selection`, `plugin`).

mod classical;
mod double_selection;
mod homotopy;
mod information;
mod least_squares;
mod nodewise;
mod plugin;
mod quadratic;
mod regressions;
mod scaled;

pub use classical::{gram, measure, products};
pub use double_selection::double_selection;
pub use information::{Clusters, Information, Measures, Survival};
pub use nodewise::Nodewise;
pub use plugin::Plugin;

use crate::design::{Column, Design, Pick, RowWeights, refuse_flaws};
use crate::loss::{Loss, Rows};
use crate::runtime::{self, memory};

/// The columns of a batch share each pass over X. Their vectors take about this many bytes.
const BATCH_BYTES: usize = 32 << 20;
/// Enough columns to keep a few threads busy, and no more than a pass gains from.
const BATCH_COLUMNS: [usize; 2] = [8, 64];

/// `work` on a batch of the items at a time, each of which holds `values` numbers meanwhile.
/// Batches follow from shapes alone, so no result depends on the threads.
fn in_batches<T, R>(items: &[T], values: usize, mut work: impl FnMut(&[T]) -> Vec<R>) -> Vec<R> {
    let size =
        (BATCH_BYTES / (size_of::<f64>() * values)).clamp(BATCH_COLUMNS[0], BATCH_COLUMNS[1]);
    let mut results = Vec::new();
    for (number, batch) in items.chunks(size).enumerate() {
        runtime::report(number * size, items.len());
        runtime::checkpoint();
        let found = work(batch);
        memory::reserve(&mut results, found.len());
        results.extend(found);
    }
    results
}

/// Those columns, whose indices increase, less their centres.
fn centred_columns(design: &dyn Design, center: &[f64], columns: &[usize]) -> Vec<Column> {
    let pick = |&index: &usize| Pick { center: center[index], ..Pick::raw(index) };
    design.gather(&memory::collect(columns.iter().map(pick)))
}

/// Every value of those columns, whose indices increase.
fn raw_columns(design: &dyn Design, columns: &[usize]) -> Vec<Vec<f64>> {
    let whole = |column: Column| {
        let mut values = memory::zeros(design.shape().0);
        column.copy_rows(0, &mut values);
        values
    };
    let picks = memory::collect(columns.iter().copied().map(Pick::raw));
    design.gather(&picks).into_iter().map(whole).collect()
}

/// Each column's mean and variance, under weights that sum to 1. A constant's variance is exactly 0.
pub fn means_and_variances(design: &dyn Design, weights: &[f64]) -> [Vec<f64>; 2] {
    let sums = design.survey(&[RowWeights { weights, target: weights }], false).0.remove(0);
    if !sums.second.iter().all(|second| second.is_finite()) {
        refuse_flaws(design);
    }
    let columns = 0..design.shape().1;
    [
        memory::collect(columns.clone().map(|j| sums.shift[j] + sums.first[j])),
        memory::collect(columns.map(|j| (sums.second[j] - sums.first[j].powi(2)).max(0.0))),
    ]
}

/// For each of those columns: whether it holds only 0 and 1, and the loss falls for ever as the
/// predictor of its rows of 1 moves one way.
pub fn separated(design: &dyn Design, loss: &dyn Loss, rows: Rows, columns: &[usize]) -> Vec<bool> {
    let is_separated = |mut values: Vec<f64>| {
        let mut weighted = values.iter().zip(rows.weights).filter(|(_, weight)| **weight > 0.0);
        weighted.all(|(&x, _)| x == 0.0 || x == 1.0)
            && (0..2).any(|_| {
                values.iter_mut().for_each(|x| *x = -*x);
                loss.falls_along(rows, &values, 0.0)
            })
    };
    in_batches(columns, design.shape().0, |batch| {
        raw_columns(design, batch).into_iter().map(is_separated).collect()
    })
}
