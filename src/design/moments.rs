//! Weighted means and centred cross products of `[X Y]`: all that least squares needs of tall data.
//!
//! Sets of rows combine by the pairwise formula of Chan, Golub and LeVeque, which only adds. So a
//! fold's training moments are merged from groups of rows, and nothing is lost to subtraction.

use std::ops::Range;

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

/// The moments of the `p` columns of X, followed by any number of responses.
#[derive(Clone)]
pub struct Moments {
    pub p: usize,
    pub weight: f64,
    /// A value that each column takes. The mean is `shift + mean`, which one number may not hold.
    pub shift: Vec<f64>,
    pub mean: Vec<f64>,
    /// The first `p` columns of `sum_i w_i (z_i - mean)(z_i - mean)'`, used from the diagonal down,
    /// and then the rest of its diagonal. No fit needs the product of two different responses.
    pub products: Vec<f64>,
}

impl Moments {
    pub fn empty(p: usize, responses: usize) -> Self {
        Self {
            p,
            weight: 0.0,
            shift: memory::zeros(p + responses),
            mean: memory::zeros(p + responses),
            products: memory::zeros(Self::products_len(p, responses)),
        }
    }

    pub fn products_len(p: usize, responses: usize) -> usize {
        p * (p + responses) + responses
    }

    pub fn responses(&self) -> usize {
        self.mean.len() - self.p
    }

    /// Where `products` has those of column `j` with itself and with the columns after it.
    #[inline]
    pub(super) fn place_of(&self, j: usize) -> Range<usize> {
        let (p, q) = (self.p, self.mean.len());
        if j < p { j * q + j..(j + 1) * q } else { p * q + j - p..p * q + j - p + 1 }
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
            let place = self.place_of(j);
            let column = self.products[place.clone()].iter_mut().zip(&other.products[place]);
            column
                .zip(&apart[j..])
                .for_each(|((sum, other), apart)| *sum += other + factor * apart);
            self.mean[j] += share * apart[j];
        }
        self.weight = weight;
    }

    /// The weighted covariance of two columns, which are not two different responses.
    #[inline]
    pub fn covariance(&self, i: usize, j: usize) -> f64 {
        debug_assert!(i == j || i.min(j) < self.p);
        let (low, high) = (i.min(j), i.max(j));
        let at = if low < self.p { low * self.mean.len() + high } else { self.place_of(low).start };
        self.products[at] / self.weight
    }

    /// The weighted mean of a column, less `center`.
    #[inline]
    pub fn mean_less(&self, j: usize, center: f64) -> f64 {
        (self.shift[j] - center) + self.mean[j]
    }

    /// The weighted variance of `X v`.
    pub fn variance_of(&self, v: &[f64]) -> f64 {
        let term = |j: usize| {
            let column = &self.products[self.place_of(j)][..self.p - j];
            v[j] * (2.0 * dot(column, &v[j..]) - column[0] * v[j])
        };
        (0..self.p).filter(|&j| v[j] != 0.0).map(term).sum::<f64>() / self.weight
    }
}
