//! Columns copied out of X, centred and scaled, and products with a set of them.

use std::array::from_fn;
use std::ops::Range;

use super::{Coefficients, Design, Kind, Pick};
use crate::kernels::{
    self, Octet, add_many, add_to_each, dot, dot_many, pack_octets, sparse_add, sparse_dot,
    sparse_dot_octet,
};
use crate::linalg;
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, for_chunks};

/// Values that one task reads.
const TASK: usize = 1 << 14;

#[derive(Clone)]
pub enum Column {
    Dense(Aligned),
    /// The stored entries, less `shift` in every row.
    Sparse {
        rows: Vec<u32>,
        values: Vec<f64>,
        shift: f64,
    },
}

impl Column {
    pub fn ones(n: usize) -> Self {
        Self::Dense(Aligned::from_fn(n, |_| 1.0))
    }

    /// The stored entries.
    pub fn values(&self) -> &[f64] {
        match self {
            Self::Dense(values) => values,
            Self::Sparse { values, .. } => values,
        }
    }

    pub fn shift(&self) -> f64 {
        match self {
            Self::Dense(_) => 0.0,
            Self::Sparse { shift, .. } => *shift,
        }
    }

    pub(super) fn as_dense(&self) -> Option<&Aligned> {
        match self {
            Self::Dense(values) => Some(values),
            Self::Sparse { .. } => None,
        }
    }

    /// The product with `v`, whose entries sum to `total`.
    #[inline]
    pub fn dot(&self, v: &[f64], total: f64) -> f64 {
        match self {
            Self::Dense(values) => dot(values, v),
            Self::Sparse { rows, values, shift } => sparse_dot(rows, values, v) - shift * total,
        }
    }

    /// Calls `visit(row, value)` on each stored entry. The shift is left to the caller.
    #[inline]
    pub fn for_stored(&self, mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Dense(values) => values.iter().enumerate().for_each(|(i, &x)| visit(i, x)),
            Self::Sparse { rows, values, .. } => {
                rows.iter().zip(values).for_each(|(&i, &x)| visit(i as usize, x))
            }
        }
    }

    /// Every value, times its row's weight.
    pub fn weighted(&self, weights: &[f64]) -> Aligned {
        if let Self::Dense(values) = self {
            return Aligned::collect(values.iter().zip(weights).map(|(x, w)| x * w));
        }
        let shift = self.shift();
        let mut out = Aligned::collect(weights.iter().map(|w| -shift * w));
        self.for_stored(|i, x| out[i] = (x - shift) * weights[i]);
        out
    }
}

/// The positions of a sparse column's rows that are in a band.
#[inline]
pub(super) fn rows_within(rows: &[u32], band: Range<usize>) -> Range<usize> {
    // The first and the last band have one end that needs no search.
    let position = |row: usize| match rows.last() {
        Some(&last) if row > 0 && row <= last as usize => {
            rows.partition_point(|&i| (i as usize) < row)
        }
        _ if row == 0 => 0,
        _ => rows.len(),
    };
    position(band.start)..position(band.end)
}

/// Up to eight vectors side by side, each row times its weight.
fn pack(vectors: &[&[f64]], weights: Option<&[f64]>) -> Vec<Octet> {
    let mut octets = memory::collect((0..vectors[0].len()).map(|_| Octet([0.0; 8])));
    pack_octets(vectors, weights, &mut octets);
    octets
}

/// Up to eight vectors side by side, and the sum of each.
pub(super) fn octets(vectors: &[&[f64]]) -> (Vec<Octet>, [f64; 8]) {
    let octets = pack(vectors, None);
    let add = |totals: [f64; 8], row: &Octet| from_fn(|k| totals[k] + row.0[k]);
    let totals = octets.iter().fold([0.0; 8], add);
    (octets, totals)
}

/// A set of columns of one length.
#[derive(Clone, Copy)]
pub struct Columns<'a>(pub &'a [&'a Column]);

impl Columns<'_> {
    pub fn stored(self) -> usize {
        self.0.iter().map(|column| column.values().len()).sum()
    }

    pub(super) fn is_dense(self) -> bool {
        self.0.iter().all(|column| column.as_dense().is_some())
    }

    /// The work of one pass, in dense values: a sparse entry costs several.
    pub fn cost(self) -> usize {
        self.stored() * if self.is_dense() { 1 } else { 3 }
    }

    fn task_columns(self, values: usize) -> usize {
        (values * self.0.len() / (self.cost() + 1)).max(1).next_multiple_of(4)
    }

    /// `out[j] = column_j . v`.
    pub fn dots(self, v: &[f64], out: &mut [f64]) {
        let dense = self.is_dense();
        let total = if dense { 0.0 } else { linalg::total(v) };
        for_chunks(&mut out[..self.0.len()], self.task_columns(TASK), self.cost(), |start, out| {
            let columns = &self.0[start..];
            if dense {
                dot_many(|j| columns[j].values(), v, out);
            } else {
                out.iter_mut().zip(columns).for_each(|(out, column)| *out = column.dot(v, total));
            }
        });
    }

    /// Adds `sum_j factors[k * len + j] * column_j` to each `outs[k]`.
    pub fn combine(self, factors: &[f64], outs: &mut [&mut [f64]]) {
        let (len, count) = (self.0.len(), outs.len());
        let Some(n) = outs.first().map(|out| out.len()).filter(|_| len > 0) else { return };
        let cost = self.cost() * (3 + count) / 4;
        // A sparse column is searched for each band's rows, so sparse sets have few bands.
        let most = if self.is_dense() { (2048 / count).clamp(256, 2048) } else { 1 << 16 };
        let bands = if cost < TASK { 1 } else { n.div_ceil(most).next_multiple_of(2) };
        let height = n.div_ceil(bands).next_multiple_of(8);
        let mut bands: Vec<Vec<&mut [f64]>> =
            (0..n.div_ceil(height)).map(|_| Vec::with_capacity(count)).collect();
        for out in outs {
            bands.iter_mut().zip(out.chunks_mut(height)).for_each(|(band, part)| band.push(part));
        }
        for_chunks(&mut bands, 1, cost, |band, outs| {
            self.combine_band(band * height, factors, &mut outs[0])
        });
    }

    fn combine_band(self, top: usize, factors: &[f64], outs: &mut [&mut [f64]]) {
        let len = self.0.len();
        let dense = self.0.iter().enumerate().filter_map(|(j, c)| Some((&c.as_dense()?[top..], j)));
        if let [out] = outs {
            add_many(dense.map(|(column, j)| (column, factors[j])), out);
        } else {
            let is_used = |j: usize| (0..outs.len()).any(|k| factors[k * len + j] != 0.0);
            let used: Vec<(&[f64], usize)> = dense.filter(|entry| is_used(entry.1)).collect();
            let mut block = vec![[0.0; 8]; outs.len()];
            for used in used.chunks(8) {
                for (block, factors) in block.iter_mut().zip(factors.chunks(len)) {
                    *block = from_fn(|c| used.get(c).map_or(0.0, |entry| factors[entry.1]));
                }
                add_to_each(&from_fn(|c| used[c.min(used.len() - 1)].0), &block, outs);
            }
        }
        if self.is_dense() {
            return;
        }
        for (out, factors) in outs.iter_mut().zip(factors.chunks(len)) {
            let mut total = 0.0;
            for (column, &factor) in self.0.iter().zip(factors).filter(|term| *term.1 != 0.0) {
                if let Column::Sparse { rows, values, shift } = column {
                    let within = rows_within(rows, top..top + out.len());
                    sparse_add(&rows[within.clone()], &values[within], top, factor, out);
                    total += factor * shift;
                }
            }
            if total != 0.0 {
                out.iter_mut().for_each(|out| *out -= total);
            }
        }
    }

    /// As [`Columns::cross`], for dense columns, and with each row weighted.
    pub(super) fn cross_dense(self, vectors: &[&[f64]], weights: Option<&[f64]>) -> Vec<f64> {
        let (count, n) = (vectors.len(), vectors[0].len());
        let eights: Vec<_> = vectors.chunks(8).collect();
        let octets = runtime::map(eights.len(), 2 * count * n, |k| pack(eights[k], weights));
        let columns = memory::collect(self.0.iter().map(|column| column.values()));
        let mut out: Vec<f64> = memory::zeros(columns.len() * count);
        let size = (columns.len() / 8).min(64 * TASK / n).clamp(1, 48).next_multiple_of(24);
        for_chunks(&mut out, size * count, self.cost() * (4 + count) / 8, |at, out| {
            kernels::cross(&columns[at / count..][..out.len() / count], &octets, count, out);
        });
        out
    }

    /// The products with several vectors: `column_j . vectors[k]` is at `j * vectors.len() + k`.
    pub fn cross(self, vectors: &[&Aligned]) -> Vec<f64> {
        let count = vectors.len();
        if count > 1 && self.is_dense() {
            return self.cross_dense(&vectors.iter().map(|v| &v[..]).collect::<Vec<_>>(), None);
        }
        let mut out: Vec<f64> = memory::zeros(self.0.len() * count);
        if count == 1 {
            self.dots(vectors[0], &mut out);
        } else {
            for (first, vectors) in (0..).step_by(8).zip(vectors.chunks(8)) {
                let vectors: Vec<&[f64]> = vectors.iter().map(|v| &v[..]).collect();
                let (octets, totals) = octets(&vectors);
                for_chunks(
                    &mut out,
                    self.task_columns(TASK) * count,
                    2 * self.cost(),
                    |at, out| {
                        for (column, out) in self.0[at / count..].iter().zip(out.chunks_mut(count))
                        {
                            let products = match column {
                                Column::Dense(values) => kernels::dense_dot_octet(values, &octets),
                                Column::Sparse { rows, values, .. } => {
                                    sparse_dot_octet(rows, values, &octets)
                                }
                            };
                            (0..vectors.len()).for_each(|k| {
                                out[first + k] = products[k] - column.shift() * totals[k]
                            });
                        }
                    },
                );
            }
        }
        out
    }
}

/// `(X - 1 center') b` for each row `b` of `coef`, one after another. Only the columns that are
/// used are read, a few at a time.
pub fn predict(
    design: &(impl Design + ?Sized),
    center: Option<&[f64]>,
    coef: Coefficients,
) -> Vec<f64> {
    let (n, count) = (design.shape().0, coef.starts.len() - 1);
    let mut used = memory::copy(&coef.indices[coef.starts[0]..coef.starts[count]]);
    used.sort_unstable();
    used.dedup();
    let mut out = memory::zeros(n.saturating_mul(count));
    let mut outs: Vec<&mut [f64]> = out.chunks_mut(n).collect();
    let mut cursors = coef.starts[..count].to_vec();
    let values_at_once = if design.kind() == Kind::Remote { 64 << 20 } else { 4 << 20 };
    for used in used.chunks((values_at_once / n.max(count)).max(8)) {
        let pick = |&index: &usize| Pick {
            center: center.map_or(0.0, |center| center[index]),
            ..Pick::raw(index)
        };
        let columns = design.gather(&used.iter().map(pick).collect::<Vec<_>>());
        let mut factors = memory::zeros(count * used.len());
        for (k, cursor) in cursors.iter_mut().enumerate() {
            for (j, &index) in used.iter().enumerate() {
                if *cursor < coef.starts[k + 1] && coef.indices[*cursor] == index {
                    factors[k * used.len() + j] = coef.values[*cursor];
                    *cursor += 1;
                }
            }
        }
        let columns: Vec<&Column> = columns.iter().collect();
        for (outs, factors) in outs.chunks_mut(8).zip(factors.chunks(8 * used.len())) {
            Columns(&columns).combine(factors, outs);
        }
    }
    out
}
