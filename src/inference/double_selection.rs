//! Double selection (Belloni, Chernozhukov and Hansen 2014).
//!
//! For column j, y and the column each get a plug-in Lasso on the other columns. The estimate is
//! that of least squares of y on the column and on the union of the two supports.

use super::plugin::{Plugin, Target, union};
use super::regressions::Regressions;
use super::{Clusters, in_batches, raw_columns};
use crate::data::Kept;
use crate::linalg::{sum, sum_of_three};
use crate::runtime::{self, memory};

/// With v the column's residual on the union, and e the final residual. Sums are weighted.
pub struct Selected {
    pub estimate: f64,
    /// `v'v`.
    pub information: f64,
    /// The sum of the squares of the clusters' sums of `v e`.
    pub sandwich: f64,
    /// `e'e`.
    pub noise: f64,
    /// The rank of the union.
    pub rank: usize,
}

/// For each of those columns, whose indices increase.
pub fn double_selection(plugin: &Plugin, clusters: Clusters, columns: &[usize]) -> Vec<Selected> {
    let Plugin { design, template, weights, .. } = *plugin;
    let ((n, p), mut kept) = (design.shape(), Kept::default());
    runtime::report(0, columns.len());
    let mut regressions = Regressions::new(design, &mut kept, template, 2 * columns.len());
    let of_y = |left_out| Target { column: None, y: template.y, left_out };
    // y's support is the same without any column that its rounds never touch.
    let common = plugin.select(&mut regressions, &[of_y(None)]).remove(0);
    in_batches(columns, 4 * n + 5 * p, |batch| {
        let values = raw_columns(design, batch);
        let of_column =
            |k: usize| Target { column: Some(batch[k]), y: &values[k], left_out: Some(batch[k]) };
        let touched: Vec<usize> =
            batch.iter().copied().filter(|j| common.touched.contains(j)).collect();
        let targets = (0..batch.len()).map(of_column).chain(touched.iter().map(|&j| of_y(Some(j))));
        let selections = plugin.select(&mut regressions, &targets.collect::<Vec<_>>());
        let (of_columns, of_ys) = selections.split_at(batch.len());
        runtime::map_jobs(batch.len(), |k| {
            let for_y = touched.binary_search(&batch[k]).map_or(&common, |at| &of_ys[at]);
            let controls = plugin.least_squares(&union(&for_y.support, &of_columns[k].support));
            let (v, mut e) =
                (controls.residual(&plugin.centred(&of_column(k))), controls.residual(template.y));
            let information = sum(&v, weights, |v, w| w * v * v);
            let estimate = sum_of_three([&v, &e, weights], |v, e, w| w * v * e) / information;
            e.iter_mut().zip(&v).for_each(|(e, v)| *e -= estimate * v);
            let scores = memory::collect((0..n).map(|i| weights[i] * v[i] * e[i]));
            Selected {
                estimate,
                information,
                sandwich: clusters.sum_of_squares(&scores),
                noise: sum(&e, weights, |e, w| w * e * e),
                rank: controls.rank(),
            }
        })
    })
}
