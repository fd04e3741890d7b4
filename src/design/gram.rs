//! Weighted products of gathered columns with each other.

use super::columns::rows_within;
use super::tiles::TALL_ROWS;
use super::{Column, Columns};
use crate::kernels::{prefetch, sparse_dot};
use crate::runtime::{self, for_chunks, memory};

/// Fewer columns leave the tiles of a Gram product mostly empty.
const LEAST_TILED: usize = 12;

/// New dense columns are packed in blocks of at most this many values, to bound the extra memory.
const DENSE_BLOCK_VALUES: usize = 4 << 20;
/// The most columns in such a block: the kernel takes them in two passes, and more gain nothing.
const DENSE_BLOCK_COLUMNS: usize = 48;
/// New columns in a block where some are sparse. Each is a task, and their products stay cached.
const SPARSE_BLOCK_COLUMNS: usize = 128;
/// Pairs of dense columns that are multiplied, from registers, in the time of reading one column.
/// Only half of all pairs are needed, which is counted in.
const PAIRS_PER_READ: usize = 24;
/// The same beside sparse columns, where they are taken eight at a time.
const MIXED_PAIRS_PER_READ: usize = 16;
/// Going to the list of one row, which is seldom in the cache.
const ROW_VISIT_COST: usize = 30;
/// Adding an entry to such a list.
const ROW_PUSH_COST: usize = 20;
/// A bound on what an entry adds to the lists: a list's first allocation, with its header.
const BYTES_PER_ENTRY: usize = 64;
/// A column's entries in each band of rows that repay searching for the band.
const ENTRIES_PER_BAND: usize = 64;
/// At least two bands, to share them; and few, as each passes over all new columns.
const LEAST_BANDS: usize = 2;
const MOST_BANDS: usize = 16;
/// How many rows ahead a list is loaded, and how many of its cache lines: about a typical list.
const PREFETCH_ROWS: usize = 4;
const PREFETCH_LINES: usize = 4;

/// A value in a row's list. It is packed, as reading these is most of the work.
#[derive(Clone, Copy)]
#[repr(C, packed(2))]
struct Entry {
    column: u16,
    value: f64,
}

/// Computes the Gram matrix of a growing list of columns.
///
/// Two sparse columns meet only in the rows that they share. So the sparse columns are also kept by
/// rows, and a new one visits just its own.
#[derive(Default)]
pub struct GramBuilder {
    /// Each row's entries, by column.
    rows: Vec<Vec<Entry>>,
    /// The columns that are in `rows`, or are dense.
    indexed: usize,
    /// The first columns' weighted sums.
    means: Vec<f64>,
}

impl Columns<'_> {
    /// The work of a whole Gram matrix, in the unit of [`Columns::cost`].
    pub fn gram_cost(self, n: usize) -> usize {
        if self.is_dense() {
            return self.cost() * self.0.len() / PAIRS_PER_READ;
        }
        // Only sparse columns go by rows. A dense one meets their entries, and the other dense ones.
        let dense = self.0.iter().filter(|column| column.as_dense().is_some()).count();
        let sparse = self.stored() - dense * n;
        sparse * (sparse / n + ROW_VISIT_COST)
            + dense * (2 * sparse + dense * n / MIXED_PAIRS_PER_READ)
    }

    fn cross_weighted(self, others: &[&Column], weights: &[f64]) -> Vec<f64> {
        if others.len() > 1 && self.is_dense() {
            let others: Vec<&[f64]> = others.iter().map(|column| column.values()).collect();
            return self.cross_dense(&others, Some(weights));
        }
        let weighted = runtime::map(others.len(), 2 * others.len() * weights.len(), |k| {
            others[k].weighted(weights)
        });
        self.cross(&weighted.iter().map(|v| &v[..]).collect::<Vec<_>>())
    }
}

impl GramBuilder {
    /// Must be called when the weights change, or when columns are removed or reordered.
    pub fn reset(&mut self) {
        self.rows.iter_mut().for_each(Vec::clear);
        self.indexed = 0;
        self.means.clear();
    }

    /// Calls `store(count, products)` for consecutive blocks of the columns from `start`. In the
    /// block at `first`, `products[j * count + k]` is the weighted product of the columns
    /// `first + k` and `j <= first + k`.
    pub fn extend(
        &mut self,
        columns: Columns,
        start: usize,
        weights: &[f64],
        mut store: impl FnMut(usize, &[f64]),
    ) {
        let dense = columns.is_dense();
        if dense && start == 0 && weights.len() >= TALL_ROWS && columns.0.len() >= LEAST_TILED {
            return store(columns.0.len(), &columns.gram_tall(weights));
        }
        let most = match dense {
            true => (DENSE_BLOCK_VALUES / weights.len()).clamp(8, DENSE_BLOCK_COLUMNS) / 8 * 8,
            false => SPARSE_BLOCK_COLUMNS,
        };
        for first in (start..columns.0.len()).step_by(most) {
            let all = Columns(&columns.0[..columns.0.len().min(first + most)]);
            let new = &all.0[first..];
            let products = match dense {
                true => all.cross_weighted(new, weights),
                false => self.mixed(all, first, weights),
            };
            store(new.len(), &products);
        }
    }

    /// Adds the new sparse columns to the lists of their rows.
    fn index(&mut self, columns: Columns, n: usize) {
        assert!(columns.0.len() <= 1 << u16::BITS);
        if self.rows.is_empty() {
            self.rows = memory::collect((0..n).map(|_| Vec::new()));
        }
        let (first, new) = (self.indexed, Columns(&columns.0[self.indexed..]));
        memory::require(BYTES_PER_ENTRY * new.stored());
        // A band's rows stay in the cache while the columns pass.
        let bands = new.stored() / (ENTRIES_PER_BAND * new.0.len() + 1);
        let height = n.div_ceil(bands.clamp(LEAST_BANDS, MOST_BANDS));
        for_chunks(&mut self.rows, height, ROW_PUSH_COST * new.stored(), |top, band| {
            for (j, column) in (first..).zip(new.0) {
                let Column::Sparse { rows, values, .. } = column else { continue };
                let within = rows_within(rows, top..top + band.len());
                for (&i, &x) in rows[within.clone()].iter().zip(&values[within]) {
                    band[i as usize - top].push(Entry { column: j as u16, value: x });
                }
            }
        });
        self.indexed = columns.0.len();
    }

    /// The products with the columns from `first`, where some are sparse.
    fn mixed(&mut self, columns: Columns, first: usize, weights: &[f64]) -> Vec<f64> {
        self.index(columns, weights.len());
        let (all, new, m) = (columns.0, &columns.0[first..], columns.0.len());
        let dense: Vec<usize> = (0..m).filter(|&j| all[j].as_dense().is_some()).collect();
        // With `x = stored - shift`: `x_j'W x_k = stored_j'W stored_k - shift_j w'stored_k - shift_k w'x_j`.
        let known = self.means.len();
        self.means.resize(m, 0.0);
        Columns(&all[known..]).dots(weights, &mut self.means[known..]);
        let means = &self.means;
        let mut by_new: Vec<f64> = memory::zeros(m * new.len());
        let cost = Columns(new).stored() * (ROW_VISIT_COST + 2 * columns.stored() / weights.len());
        for_chunks(&mut by_new, m, cost, |at, out| {
            let k = first + at / m;
            let Column::Sparse { rows, values, shift } = all[k] else { return };
            let weighted =
                memory::collect(rows.iter().zip(values).map(|(&i, x)| weights[i as usize] * x));
            for (at, (&i, x)) in rows.iter().zip(&weighted).enumerate() {
                if let Some(&next) = rows.get(at + PREFETCH_ROWS) {
                    prefetch::<PREFETCH_LINES, _>(&self.rows[next as usize]);
                }
                let row =
                    self.rows[i as usize].iter().take_while(|entry| entry.column as usize <= k);
                row.for_each(|&Entry { column, value }| out[column as usize] += x * value);
            }
            for &j in dense.iter().take_while(|&&j| j < k) {
                out[j] = sparse_dot(rows, &weighted, all[j].values());
            }
            let total: f64 = weighted.iter().sum();
            (0..=k).for_each(|j| out[j] -= all[j].shift() * total + shift * means[j]);
        });
        let count = new.len();
        let mut out = memory::zeros(m * count);
        for (j, out) in out.chunks_mut(count).enumerate() {
            (0..count).for_each(|k| out[k] = by_new[k * m + j]);
        }
        let dense: Vec<usize> = dense.iter().filter_map(|j| j.checked_sub(first)).collect();
        for dense in dense.chunks(8) {
            let needed = Columns(&all[..=first + dense[dense.len() - 1]]);
            let products =
                needed.cross_weighted(&dense.iter().map(|&k| new[k]).collect::<Vec<_>>(), weights);
            for (out, products) in out.chunks_mut(count).zip(products.chunks(dense.len())) {
                dense.iter().zip(products).for_each(|(&k, &product)| out[k] = product);
            }
        }
        out
    }
}
