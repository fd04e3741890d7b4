//! Columns copied out of X, centred and scaled, and products with a set of them.

use super::{Coefficients, Design, Kind, Pick};
use crate::kernels::{
    self, Octet, add_many, dot, dot_many, sparse_add, sparse_dot, sparse_dot_octet,
};
use crate::runtime::for_chunks;
use crate::runtime::memory::{self, Aligned};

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

/// Up to eight vectors side by side, and the sum of each.
pub(super) fn octets(vectors: &[&[f64]]) -> (Vec<Octet>, [f64; 8]) {
    let mut totals = [0.0; 8];
    let row = |i: usize| {
        let row: [f64; 8] = std::array::from_fn(|k| vectors.get(k).map_or(0.0, |v| v[i]));
        (0..8).for_each(|k| totals[k] += row[k]);
        Octet(row)
    };
    (memory::collect((0..vectors[0].len()).map(row)), totals)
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
        let total = if dense { 0.0 } else { v.iter().sum() };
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
        // With several outputs, a few columns serve them all while in the first cache.
        let block = if outs.len() == 1 { len } else { 8 };
        let mut shifts = vec![0.0; outs.len()];
        for (first, columns) in (0..).step_by(block).zip(self.0.chunks(block)) {
            for ((out, factors), total) in outs.iter_mut().zip(factors.chunks(len)).zip(&mut shifts)
            {
                let terms =
                    columns.iter().zip(&factors[first..]).filter(|(_, factor)| **factor != 0.0);
                add_many(
                    terms.clone().filter_map(|(column, &f)| Some((&column.as_dense()?[top..], f))),
                    out,
                );
                for (column, &factor) in terms {
                    if let Column::Sparse { rows, values, shift } = column {
                        let [from, to] = [top, top + out.len()]
                            .map(|row| rows.partition_point(|&i| (i as usize) < row));
                        sparse_add(&rows[from..to], &values[from..to], top, factor, out);
                        *total += factor * shift;
                    }
                }
            }
        }
        for (out, total) in outs.iter_mut().zip(shifts).filter(|(_, total)| *total != 0.0) {
            out.iter_mut().for_each(|out| *out -= total);
        }
    }

    /// The products with several vectors: `column_j . vectors[k]` is at `j * vectors.len() + k`.
    pub fn cross(self, vectors: &[&Aligned]) -> Vec<f64> {
        let count = vectors.len();
        let mut out: Vec<f64> = memory::zeros(self.0.len() * count);
        if count == 1 {
            self.dots(vectors[0], &mut out);
        } else if count > 1 && self.is_dense() {
            let vectors: Vec<&[f64]> = vectors.iter().map(|v| v.padded()).collect();
            let size = (self.0.len() / 4)
                .min(64 * TASK / vectors[0].len())
                .clamp(4, 48)
                .next_multiple_of(4);
            for_chunks(&mut out, size * count, self.cost() * (4 + count) / 8, |at, out| {
                let columns = self.0[at / count..][..out.len() / count].iter();
                let columns: Vec<&[f64]> =
                    columns.filter_map(|column| Some(column.as_dense()?.padded())).collect();
                let mut products = vec![0.0; out.len()];
                kernels::cross(&columns, &vectors, &mut products);
                for (j, out) in out.chunks_mut(count).enumerate() {
                    (0..count).for_each(|k| out[k] = products[k * columns.len() + j]);
                }
            });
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
