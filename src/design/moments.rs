//! Weighted means and centred cross products of `[X y]`: all that least squares needs of tall data.
//!
//! Sets of rows combine by the pairwise formula of Chan, Golub and LeVeque, which only adds. So a
//! fold's training moments are merged from groups of rows, and nothing is lost to subtraction.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};

use crate::kernels::{Element, Source, dot};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint, for_chunks};

/// A partition of the rows.
pub struct RowGroups<'a> {
    pub count: usize,
    /// Each row's group. With one group it may be empty.
    pub labels: &'a [u16],
    pub weights: &'a [f64],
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
}

/// Rows in a tile: enough for the product to run at full speed, few enough to stay in cache.
const TILE: usize = 256;

/// Adds rows of `[X y]` to running sums about a fixed shift.
struct Accumulator<'a, T> {
    source: &'a Source<'a, T>,
    y: &'a [f64],
    weights: &'a [f64],
    tile: Aligned,
}

impl<T: Element> Accumulator<'_, T> {
    fn value(&self, row: usize, j: usize) -> f64 {
        if j < self.source.shape().1 { self.source.get(row, j) } else { self.y[row] }
    }

    /// The median of each column over a few weighted rows, which no outlier moves far from the mean.
    fn shift(&self, rows: &[usize]) -> Vec<f64> {
        let top = rows.iter().fold(0.0, |top: f64, &i| top.max(self.weights[i]));
        let heavy = rows.iter().filter(|&&i| self.weights[i] >= 1e-3 * top);
        let sample: Vec<usize> = heavy.step_by(rows.len().div_ceil(9)).copied().collect();
        let median = |j: usize| {
            let mut values: Vec<f64> = sample.iter().map(|&i| self.value(i, j)).collect();
            *values.select_nth_unstable_by(sample.len() / 2, f64::total_cmp).1
        };
        (0..=self.source.shape().1).map(median).collect()
    }

    /// Adds `Z'Z` to `sums`, where a row of `Z` is `sqrt(w) [x - shift, y - shift, 1]`.
    fn add(&mut self, rows: &[usize], shift: &[f64], sums: &mut [f64]) {
        let (p, count) = (self.source.shape().1, rows.len());
        let roots: Vec<f64> = rows.iter().map(|&i| self.weights[i].sqrt()).collect();
        let tile = if self.source.is_row_major() {
            let stride = (p + 2).next_multiple_of(8);
            for ((out, &i), root) in self.tile.chunks_mut(stride).zip(rows).zip(&roots) {
                let values = self.source.line(i).iter().zip(shift);
                out.iter_mut()
                    .zip(values)
                    .for_each(|(out, (&x, shift))| *out = (x.into() - shift) * root);
                (out[p], out[p + 1]) = ((self.y[i] - shift[p]) * root, *root);
            }
            MatRef::from_row_major_slice_with_stride(&self.tile, count, p + 2, stride)
        } else {
            let consecutive = rows[count - 1] - rows[0] == count - 1;
            for (j, out) in self.tile.chunks_mut(TILE + 8).take(p + 2).enumerate() {
                let out = out.iter_mut().zip(&roots);
                if j < p && consecutive {
                    out.zip(&self.source.line(j)[rows[0]..])
                        .for_each(|((out, root), &x)| *out = (x.into() - shift[j]) * root);
                } else if j < p {
                    let line = self.source.line(j);
                    out.zip(rows)
                        .for_each(|((out, root), &i)| *out = (line[i].into() - shift[j]) * root);
                } else {
                    out.zip(rows).for_each(|((out, root), &i)| {
                        *out = if j == p { self.y[i] - shift[p] } else { 1.0 } * root
                    });
                }
            }
            MatRef::from_column_major_slice_with_stride(&self.tile, count, p + 2, TILE + 8)
        };
        // Strips of columns bound the time between checks for Ctrl-C.
        let q = p + 2;
        for_chunks(sums, 512 * q, 0, |at, sums| {
            checkpoint();
            let (left, width) = (at / q, sums.len() / q);
            let strip = MatMut::from_column_major_slice_mut(sums, q, width);
            let (square, below) = strip.subrows_mut(left, q - left).split_at_row_mut(width);
            let (own, later) = tile.subcols(left, q - left).split_at_col(width);
            let full = BlockStructure::Rectangular;
            matmul(
                square,
                BlockStructure::TriangularLower,
                Accum::Add,
                own.transpose(),
                full,
                own,
                full,
                1.0,
                Par::Seq,
            );
            matmul(below, full, Accum::Add, later.transpose(), full, own, full, 1.0, Par::Seq);
        });
    }

    /// The moments of each group within a range of rows, which is read once and in order.
    fn run(&mut self, groups: &RowGroups, rows: std::ops::Range<usize>) -> Vec<Moments> {
        let q = self.source.shape().1 + 1;
        let group = |i: usize| groups.labels.get(i).map_or(0, |&label| usize::from(label));
        let mut members: Vec<Vec<usize>> = vec![Vec::new(); groups.count];
        memory::require(16 * rows.len());
        rows.clone().for_each(|i| members[group(i)].push(i));
        let shifts: Vec<Vec<f64>> = members
            .iter()
            .map(|rows| if rows.is_empty() { vec![0.0; q] } else { self.shift(rows) })
            .collect();
        let mut sums: Vec<Vec<f64>> =
            members.iter().map(|_| memory::zeros((q + 1) * (q + 1))).collect();
        let mut tiles: Vec<(usize, &[usize])> = Vec::new();
        for (label, rows) in members.iter().enumerate() {
            tiles.extend(rows.chunks(TILE).map(|rows| (label, rows)));
        }
        tiles.sort_unstable_by_key(|(_, rows)| rows[0]);
        for (label, rows) in tiles {
            self.add(rows, &shifts[label], &mut sums[label]);
        }
        sums.into_iter().zip(shifts).map(|(sums, shift)| center(sums, shift)).collect()
    }
}

/// Turns sums about `shift`, bordered by a column of ones, into moments about the mean.
fn center(mut sums: Vec<f64>, shift: Vec<f64>) -> Moments {
    let q = shift.len();
    let weight = sums[(q + 1) * (q + 1) - 1];
    let totals: Vec<f64> = (0..q).map(|j| sums[j * (q + 1) + q]).collect();
    let mean: Vec<f64> =
        totals.iter().map(|total| if weight > 0.0 { total / weight } else { 0.0 }).collect();
    for j in 0..q {
        (j..q).for_each(|i| sums[j * q + i] = sums[j * (q + 1) + i] - mean[j] * totals[i]);
    }
    sums.truncate(q * q);
    Moments { weight, shift, mean, products: sums }
}

pub(super) fn of_dense<T: Element>(
    source: &Source<T>,
    groups: &RowGroups,
    y: &[f64],
) -> Vec<Moments> {
    let (n, p) = source.shape();
    // Each part pays for sums of its own, so it has many rows for each group.
    let parts = (n / (groups.count * (16 * TILE).max(4 * p)))
        .clamp(1, (n >> 18).max(16))
        .next_multiple_of(2);
    let size = n.div_ceil(parts).next_multiple_of(TILE);
    let part = |index: usize| {
        let tile = Aligned::zeros(
            (TILE.min(n) + 8).max(if source.is_row_major() { 0 } else { TILE + 8 }) * (p + 10),
        );
        Accumulator { source, y, weights: groups.weights, tile }
            .run(groups, index * size..n.min((index + 1) * size))
    };
    let (parts, mut totals) = (n.div_ceil(size), Vec::<Moments>::new());
    let wave = ((64 << 20) / (8 * groups.count * (p + 1) * (p + 1))).max(runtime::threads());
    for first in (0..parts).step_by(wave) {
        for moments in
            runtime::map(wave.min(parts - first), n * p * (1 + p / 16), |index| part(first + index))
        {
            if totals.is_empty() {
                totals = moments;
            } else {
                totals.iter_mut().zip(&moments).for_each(|(total, moments)| total.merge(moments));
            }
        }
    }
    totals
}

impl Moments {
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
