//! X in the form that a fit reads it, and what one pass over X prepares for many fits.

mod partition;
mod prepared;

pub use partition::{Fold, Partition};
pub use prepared::{Kept, MomentsShare, Prepared};

use crate::design::{Moments, Sketch};

#[derive(Clone, Copy)]
pub enum Data<'a> {
    /// Columns are gathered from the design as they are needed. A sketch makes screening cheaper.
    Rows { sketch: Option<&'a Sketch> },
    /// The squared loss needs nothing more of X.
    Moments(Regression<'a>),
}

impl<'a> Data<'a> {
    pub fn moments(self) -> Option<Regression<'a>> {
        match self {
            Self::Moments(moments) => Some(moments),
            Self::Rows { .. } => None,
        }
    }

    pub fn sketch(self) -> Option<&'a Sketch> {
        match self {
            Self::Rows { sketch } => sketch,
            Self::Moments(_) => None,
        }
    }
}

/// The moments of `[X y]`, where y has the index `p` and may be any column of `all`. If y is a
/// column of X, the model must leave that column out.
#[derive(Clone, Copy)]
pub struct Regression<'a> {
    pub all: &'a Moments,
    pub response: usize,
}

impl Regression<'_> {
    #[inline]
    fn column(&self, j: usize) -> usize {
        if j == self.all.p { self.response } else { j }
    }

    #[inline]
    pub fn covariance(&self, i: usize, j: usize) -> f64 {
        self.all.covariance(self.column(i), self.column(j))
    }

    /// The weighted mean of a column, less `center`.
    #[inline]
    pub fn mean_less(&self, j: usize, center: f64) -> f64 {
        self.all.mean_less(self.column(j), center)
    }

    /// The weighted variance of `y - X coef`.
    pub fn residual_variance(&self, coef: &[f64]) -> f64 {
        let p = self.all.p;
        let used = (0..p).filter(|&j| coef[j] != 0.0);
        let cross: f64 = used.map(|j| coef[j] * self.covariance(j, p)).sum();
        (self.covariance(p, p) - 2.0 * cross + self.all.variance_of(coef)).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::{Dense, Design, RowGroups};
    use crate::linalg::Random;

    #[test]
    fn any_column_of_the_moments_can_be_the_response() {
        let (n, p, responses, mut random) = (300, 7, 19, Random(2));
        let values: Vec<f64> = (0..n * (p + responses)).map(|_| random.uniform()).collect();
        let columns: Vec<&[f64]> = values.chunks(n).collect();
        let labels: Vec<u16> = (0..n).map(|row| u16::from(row % 3 == 0)).collect();
        let groups = RowGroups { count: 2, labels: &labels, weights: &vec![1.0; n] };
        let design = Dense::new(&values[..n * p], n, p, false);
        let mut parts = design.moments(&groups, &columns[p..]).unwrap();
        let mut all = parts.remove(0);
        all.merge(&parts[0]);
        let coef = [0.5, 0.0, -2.0, 0.0, 0.0, 0.0, 1.0];
        let mean = |values: &[f64]| values.iter().sum::<f64>() / n as f64;
        for (response, y) in columns.iter().enumerate() {
            let regression = Regression { all: &all, response };
            let residual: Vec<f64> = (0..n)
                .map(|i| y[i] - (0..p).map(|j| coef[j] * columns[j][i]).sum::<f64>())
                .collect();
            let squares: Vec<f64> = residual.iter().map(|r| r * r).collect();
            let variance = mean(&squares) - mean(&residual).powi(2);
            assert!((regression.residual_variance(&coef) - variance).abs() < 1e-12);
            assert!((regression.mean_less(p, 0.0) - mean(y)).abs() < 1e-14);
        }
    }
}
