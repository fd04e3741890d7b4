//! Gram matrices: `X' (H x_j)` for each column `j` under a loss's Hessian `H`, or from moments.

use super::Problem;
use crate::data::Regression;
use crate::design::{Columns, GramBuilder};
use crate::linalg::Symmetric;
use crate::loss::Hessian;
use crate::runtime::for_chunks;
use crate::runtime::memory::{self, Aligned};

/// The new columns whose products with a Hessian are held at once: three sets of eight vectors.
pub(super) const AT_ONCE: usize = 24;
/// The same for rows of the Gram matrix that are copied from moments.
const COPIED_AT_ONCE: usize = 64;

/// Borders `gram` with the columns that it lacks.
pub fn extend_gram(
    gram: &mut Symmetric,
    builder: &mut GramBuilder,
    columns: Columns,
    hessian: &dyn Hessian,
) {
    if hessian.is_diagonal() {
        let weights = hessian.diagonal();
        return builder
            .extend(columns, gram.size(), weights, |count, rows| gram.border(count, rows));
    }
    for first in (gram.size()..columns.0.len()).step_by(AT_ONCE) {
        let end = columns.0.len().min(first + AT_ONCE);
        let product = |j: usize| {
            let mut product = Aligned::zeros(hessian.diagonal().len());
            Columns(&columns.0[j..=j]).combine(&[1.0], &mut [&mut product]);
            hessian.apply(&mut product);
            product
        };
        let products: Vec<Aligned> = (first..end).map(product).collect();
        let products: Vec<&[f64]> = products.iter().map(|product| &**product).collect();
        gram.border(end - first, &Columns(&columns.0[..end]).cross(&products));
    }
}

pub fn gram_of(columns: Columns, hessian: &dyn Hessian) -> Symmetric {
    let mut gram = Symmetric::default();
    extend_gram(&mut gram, &mut GramBuilder::default(), columns, hessian);
    gram
}

impl Problem<'_> {
    /// The weighted mean of a scaled column.
    fn mean_from(&self, moments: Regression, j: usize) -> f64 {
        if j == self.p {
            1.0
        } else {
            moments.mean_less(j, self.scaling.center[j]) * self.scaling.inverse[j]
        }
    }

    /// A coordinate's correlation at the null model, if there are moments.
    pub fn null_correlation_from_moments(&self, j: usize) -> Option<f64> {
        let (moments, p) = (self.data.moments()?, self.p);
        let covariance =
            if j < p { moments.covariance(j, p) * self.scaling.inverse[j] } else { 0.0 };
        Some(
            covariance
                + self.mean_from(moments, j) * moments.mean_less(p, self.response.intercepts[0]),
        )
    }

    /// Borders `gram` with the coordinates that it lacks, if there are moments.
    pub fn extend_gram_from_moments(&self, gram: &mut Symmetric, coordinates: &[usize]) {
        let Some(moments) = self.data.moments() else { return };
        let (p, inverse) = (self.p, &self.scaling.inverse);
        let means: Vec<f64> = coordinates.iter().map(|&j| self.mean_from(moments, j)).collect();
        // The intercept has no spread. It stands in for any column, at a scale of 0.
        let scale = |&j: &usize| if j < p { (j, inverse[j]) } else { (0, 0.0) };
        let scales = memory::collect(coordinates.iter().map(scale));
        for first in (gram.size()..coordinates.len()).step_by(COPIED_AT_ONCE) {
            let end = coordinates.len().min(first + COPIED_AT_ONCE);
            let count = end - first;
            let mut products: Vec<f64> = memory::zeros(end * count);
            for_chunks(&mut products, COPIED_AT_ONCE * count, 4 * end * count, |at, rows| {
                for (a, row) in (at / count..).zip(rows.chunks_mut(count)) {
                    let (i, own) = scales[a];
                    // Only the lower triangle is read.
                    let others = scales[first..].iter().zip(&means[first..]).zip(row);
                    for ((&(j, scale), mean), out) in others.skip(a.saturating_sub(first)) {
                        *out = moments.all.covariance(i, j) * (own * scale) + means[a] * mean;
                    }
                }
            });
            gram.border(count, &products);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::Column;
    use crate::linalg::Random;

    /// `I - 11' / n`, for 11 rows.
    struct Centering;

    impl Hessian for Centering {
        fn apply(&self, change: &mut [f64]) {
            let mean = change.iter().sum::<f64>() / change.len() as f64;
            change.iter_mut().for_each(|change| *change -= mean);
        }

        fn diagonal(&self) -> &[f64] {
            &[1.0; 11]
        }
    }

    #[test]
    fn a_hessian_need_not_be_diagonal() {
        let (n, m, mut random) = (11, 30, Random(1));
        let values: Vec<Vec<f64>> =
            (0..m).map(|_| (0..n).map(|_| random.uniform()).collect()).collect();
        let columns: Vec<Column> =
            values.iter().map(|x| Column::Dense(Aligned::from_fn(n, |i| x[i]))).collect();
        let gram = gram_of(Columns(&columns.iter().collect::<Vec<_>>()), &Centering);
        for (j, k) in (0..m).flat_map(|j| (0..m).map(move |k| (j, k))) {
            let sums = [j, k].map(|j| values[j].iter().sum::<f64>());
            let product: f64 = (0..n).map(|i| values[j][i] * values[k][i]).sum();
            assert!((gram.column(j)[k] - (product - sums[0] * sums[1] / n as f64)).abs() < 1e-13);
        }
    }
}
