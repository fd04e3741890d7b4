//! Weighted means and centred cross products of `[X y]`: all that least squares needs of tall data.
//!
//! Sets of rows combine by the pairwise formula of Chan, Golub and LeVeque, which only adds. So a
//! fold's training moments are merged from groups of rows, and nothing is lost to subtraction.

use crate::kernels::dot;
use crate::runtime::{checkpoint_at, memory};

/// A partition of the rows.
pub struct RowGroups<'a> {
    pub count: usize,
    /// Each row's group. With one group it may be empty.
    pub labels: &'a [u16],
    pub weights: &'a [f64],
}

impl RowGroups<'_> {
    #[inline]
    pub fn label(&self, row: usize) -> usize {
        self.labels.get(row).map_or(0, |&label| usize::from(label))
    }
}

/// The moments of `q` columns, of which y is the last.
#[derive(Clone)]
pub struct Moments {
    pub weight: f64,
    /// A value that each column takes. The mean is `shift + mean`, which one number may not hold.
    pub shift: Vec<f64>,
    pub mean: Vec<f64>,
    /// `sum_i w_i (z_i - mean)(z_i - mean)'`, by columns. Only the lower triangle is used.
    pub products: Vec<f64>,
}

impl Moments {
    pub fn empty(q: usize) -> Self {
        Self {
            weight: 0.0,
            shift: memory::zeros(q),
            mean: memory::zeros(q),
            products: memory::zeros(q * q),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        if self.weight == 0.0 {
            self.shift.copy_from_slice(&other.shift);
        }
        let (q, weight) = (self.mean.len(), self.weight + other.weight);
        let share = if weight > 0.0 { other.weight / weight } else { 0.0 };
        let apart: Vec<f64> = (0..q)
            .map(|j| (other.shift[j] - self.shift[j]) + (other.mean[j] - self.mean[j]))
            .collect();
        for j in 0..q {
            checkpoint_at(j);
            let factor = self.weight * share * apart[j];
            let column =
                self.products[j * q..][j..q].iter_mut().zip(&other.products[j * q..][j..q]);
            column
                .zip(&apart[j..])
                .for_each(|((sum, other), apart)| *sum += other + factor * apart);
            self.mean[j] += share * apart[j];
        }
        self.weight = weight;
    }

    /// The weighted covariance of two columns.
    #[inline]
    pub fn covariance(&self, i: usize, j: usize) -> f64 {
        self.products[i.min(j) * self.mean.len() + i.max(j)] / self.weight
    }

    /// The weighted mean of a column, less `center`.
    #[inline]
    pub fn mean_less(&self, j: usize, center: f64) -> f64 {
        (self.shift[j] - center) + self.mean[j]
    }

    /// The weighted variance of `z'v`.
    pub fn variance_of(&self, v: &[f64]) -> f64 {
        let q = v.len();
        let term = |j: usize| {
            let column = &self.products[j * q..][j..q];
            v[j] * (2.0 * dot(column, &v[j..]) - column[0] * v[j])
        };
        ((0..q).filter(|&j| v[j] != 0.0).map(term).sum::<f64>() / self.weight).max(0.0)
    }
}
