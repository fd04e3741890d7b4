//! Columns copied out of X, centred and scaled, and products with a set of them.

use std::array::from_fn;
use std::ops::Range;

use super::tiles::TALL_ROWS;
use crate::kernels::{
    self, CROSS_COLUMNS, Octet, add_lanes, add_many, add_to_each, dot, dot_many, pack_octets,
    sparse_add, sparse_dot, sparse_dot_octet,
};
use crate::linalg;
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, for_chunks};

/// Values that one task reads: some microseconds of work, as gathered columns are often few.
const TASK: usize = 1 << 14;
/// The same for a task with many vectors, which must also bring all of those into its cache.
const CROSS_TASK: usize = 64 * TASK;
/// The most columns in such a task, and the fewest tasks, so that threads end at about one time.
const MOST_CROSS_COLUMNS: usize = 2 * CROSS_COLUMNS;
const LEAST_CROSS_TASKS: usize = 8;
/// Output values in a band of rows. They stay in the first cache while all columns pass.
const BAND_VALUES: usize = 2048;
/// In a lower band, starting on each column would cost more than reading it.
const LEAST_BAND_ROWS: usize = 256;
/// A sparse column is searched for each band's rows, so its bands only fit the second cache.
const SPARSE_BAND_ROWS: usize = 1 << 16;
/// A sparse entry also has its row to read, and then a value at a scattered place.
const SPARSE_ENTRY_COST: usize = 3;
/// Outputs, and vectors, whose arithmetic takes as long as reading the column does.
const OUTPUTS_PER_READ: usize = 4;
const VECTORS_PER_READ: usize = 8;

/// So few vectors are quicker one at a time than packed.
const FEW_VECTORS: usize = 3;
/// A sparse column with fewer entries takes longer to search for a band than to add whole.
const SHORT_COLUMN: usize = 200;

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

    /// The rows of a sparse column's entries. A dense one lists none.
    pub fn rows(&self) -> &[u32] {
        match self {
            Self::Dense(_) => &[],
            Self::Sparse { rows, .. } => rows,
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

    /// As [`Column::for_stored`] for a band of rows, which are counted from its top.
    #[inline]
    pub fn for_stored_in(&self, band: Range<usize>, mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Dense(values) => values[band].iter().enumerate().for_each(|(i, &x)| visit(i, x)),
            Self::Sparse { rows, values, .. } => rows_within(rows, band.clone())
                .for_each(|at| visit(rows[at] as usize - band.start, values[at])),
        }
    }

    /// Sets `out` to the values from row `top`.
    pub fn copy_rows(&self, top: usize, out: &mut [f64]) {
        match self {
            Self::Dense(values) => out.copy_from_slice(&values[top..top + out.len()]),
            Self::Sparse { rows, values, shift } => {
                out.fill(-shift);
                let within = rows_within(rows, top..top + out.len());
                sparse_add(&rows[within.clone()], &values[within], top, 1.0, out);
            }
        }
    }

    /// `sum_i weights[i] x_i^2`, where the weights sum to `total`.
    pub fn weighted_square(&self, weights: &[f64], total: f64) -> f64 {
        let Self::Sparse { rows, values, shift } = self else {
            return linalg::sum(self.values(), weights, |x, w| w * x * x);
        };
        let (mut sum, mut stored) = (0.0, 0.0);
        for (&i, x) in rows.iter().zip(values) {
            sum += weights[i as usize] * ((x - shift) * (x - shift));
            stored += weights[i as usize];
        }
        sum + shift * shift * (total - stored).max(0.0)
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

/// The rows, counted from `top`.
#[inline]
fn rows_from<'r>(rows: &'r [u32], top: usize, buffer: &'r mut Vec<u32>) -> &'r [u32] {
    if top == 0 {
        return rows;
    }
    buffer.clear();
    buffer.extend(rows.iter().map(|row| row - top as u32));
    buffer
}

/// Up to eight vectors side by side, each row times its weight.
fn pack(vectors: &[&[f64]], weights: Option<&[f64]>) -> Vec<Octet> {
    let mut octets = Octet::zeros(vectors[0].len());
    pack_octets(vectors, weights, &mut octets);
    octets
}

/// Up to eight vectors, ready for products with sparse columns.
pub(super) struct Packed {
    pub octets: Vec<Octet>,
    /// The sum of each vector, which multiplies a column's shift.
    pub totals: [f64; 8],
}

impl Packed {
    pub fn new(vectors: &[&[f64]]) -> Self {
        let octets = pack(vectors, None);
        let add = |totals: [f64; 8], row: &Octet| from_fn(|k| totals[k] + row.0[k]);
        let totals = octets.iter().fold([0.0; 8], add);
        Self { octets, totals }
    }
}

/// For each band of `height` rows, that part of each vector.
pub fn split_into_bands<'v>(
    vectors: impl ExactSizeIterator<Item = &'v mut [f64]>,
    n: usize,
    height: usize,
) -> Vec<Vec<&'v mut [f64]>> {
    let mut bands: Vec<Vec<&mut [f64]>> =
        (0..n.div_ceil(height)).map(|_| memory::with_capacity(vectors.len())).collect();
    for vector in vectors {
        bands.iter_mut().zip(vector.chunks_mut(height)).for_each(|(band, part)| band.push(part));
    }
    bands
}

/// A dense column from the top of a band on, and its place in the set.
struct DensePart<'a> {
    values: &'a [f64],
    index: usize,
}

/// A set of columns of one length.
#[derive(Clone, Copy)]
pub struct Columns<'a>(pub &'a [&'a Column]);

impl Columns<'_> {
    pub fn stored(self) -> usize {
        self.0.iter().map(|column| column.values().len()).sum()
    }

    pub fn is_dense(self) -> bool {
        self.0.iter().all(|column| column.as_dense().is_some())
    }

    /// The work of one pass, in dense values: a sparse entry costs several.
    pub fn cost(self) -> usize {
        self.stored() * if self.is_dense() { 1 } else { SPARSE_ENTRY_COST }
    }

    /// A multiple of four, as [`dot_many`] takes that many at a time.
    fn task_columns(self) -> usize {
        (TASK * self.0.len() / (self.cost() + 1)).max(1).next_multiple_of(4)
    }

    /// `out[j] = column_j . v`.
    pub fn dots(self, v: &[f64], out: &mut [f64]) {
        let dense = self.is_dense();
        let total = if dense { 0.0 } else { linalg::total(v) };
        for_chunks(&mut out[..self.0.len()], self.task_columns(), self.cost(), |start, out| {
            let columns = &self.0[start..];
            if dense {
                dot_many(|j| columns[j].values(), v, out);
            } else {
                out.iter_mut().zip(columns).for_each(|(out, column)| *out = column.dot(v, total));
            }
        });
    }

    /// [`Columns::dots`] for two vectors, with each column read from memory once.
    pub fn dots_of_two(self, vectors: [&[f64]; 2], outs: [&mut [f64]; 2]) {
        let (dense, size) = (self.is_dense(), self.task_columns());
        let totals = vectors.map(|v| if dense { 0.0 } else { linalg::total(v) });
        let mut tasks = split_into_bands(outs.into_iter(), self.0.len(), size);
        for_chunks(&mut tasks, 1, 2 * self.cost(), |task, outs| {
            let columns = &self.0[task * size..][..outs[0][0].len()];
            for (first, columns) in (0..).step_by(4).zip(columns.chunks(4)) {
                for ((v, total), out) in vectors.into_iter().zip(totals).zip(&mut outs[0]) {
                    let out = &mut out[first..first + columns.len()];
                    match dense {
                        true => dot_many(|j| columns[j].values(), v, out),
                        false => out
                            .iter_mut()
                            .zip(columns)
                            .for_each(|(out, column)| *out = column.dot(v, total)),
                    }
                }
            }
        });
    }

    /// Adds to `out` what [`Columns::cross`] takes from the rows that start at `top`, on this
    /// thread. The columns are dense. There are at most eight vectors, which hold just those rows.
    pub fn add_cross_band(self, top: usize, vectors: &[&[f64]], out: &mut [f64]) {
        let (count, band) = (vectors.len(), top..top + vectors[0].len());
        let columns: Vec<&[f64]> =
            self.0.iter().map(|column| &column.values()[band.clone()]).collect();
        if count > FEW_VECTORS {
            return kernels::cross(&columns, &[pack(vectors, None)], count, out);
        }
        let mut products = vec![0.0; columns.len()];
        for (k, vector) in vectors.iter().enumerate() {
            dot_many(|j| columns[j], vector, &mut products);
            out[k..]
                .iter_mut()
                .step_by(count)
                .zip(&products)
                .for_each(|(out, product)| *out += product);
        }
    }

    /// Adds `sum_j factors[k * len + j] * column_j` to each `outs[k]`.
    pub fn combine(self, factors: &[f64], outs: &mut [&mut [f64]]) {
        let (len, count) = (self.0.len(), outs.len());
        let Some(n) = outs.first().map(|out| out.len()).filter(|_| len > 0) else { return };
        let cost = self.cost() * (OUTPUTS_PER_READ - 1 + count) / OUTPUTS_PER_READ;
        if !self.is_dense() && n <= SPARSE_BAND_ROWS && self.stored() < SHORT_COLUMN * len {
            return self.combine_short(factors, outs, cost);
        }
        let most = match self.is_dense() {
            true => (BAND_VALUES / count).max(LEAST_BAND_ROWS),
            false => SPARSE_BAND_ROWS,
        };
        // An even number of bands is shared evenly by two threads.
        let bands = if cost < TASK { 1 } else { n.div_ceil(most).next_multiple_of(2) };
        let height = n.div_ceil(bands).next_multiple_of(8);
        let mut bands = split_into_bands(outs.iter_mut().map(|out| &mut **out), n, height);
        for_chunks(&mut bands, 1, cost, |band, outs| {
            self.combine_band(band * height, factors, &mut outs[0])
        });
    }

    /// [`Columns::combine`] for one output, on this thread.
    pub fn add_to(self, factors: &[f64], out: &mut [f64]) {
        let (terms, mut shifts) = (|| self.0.iter().zip(factors), 0.0);
        add_many(
            terms().filter_map(|(column, &factor)| Some((&column.as_dense()?[..], factor))),
            out,
        );
        for (column, &factor) in terms() {
            if let Column::Sparse { rows, values, shift } = column {
                sparse_add(rows, values, 0, factor, out);
                shifts += factor * shift;
            }
        }
        if shifts != 0.0 {
            out.iter_mut().for_each(|out| *out -= shifts);
        }
    }

    /// [`Columns::combine`] for short sparse columns. Threads share the outputs, or the columns.
    fn combine_short(self, factors: &[f64], outs: &mut [&mut [f64]], cost: usize) {
        let len = self.0.len();
        let [out] = outs else {
            return for_chunks(outs, 4, cost, |first, outs| {
                self.combine_band(0, &factors[first * len..][..outs.len() * len], outs)
            });
        };
        // The longest columns tend to be held first, so the halves are of equal work.
        let mut left = self.stored() / 2;
        let middle = self
            .0
            .iter()
            .take_while(|column| {
                left.checked_sub(column.values().len()).map(|rest| left = rest).is_some()
            })
            .count();
        let mut other: Vec<f64> = memory::zeros(out.len());
        let mut halves = [(0..middle, &mut **out), (middle..len, &mut other[..])];
        for_chunks(&mut halves, 1, cost, |_, half| {
            let (range, out) = &mut half[0];
            Columns(&self.0[range.clone()]).combine_band(0, &factors[range.clone()], &mut [out]);
        });
        kernels::axpy(1.0, &other, out);
    }

    /// [`Columns::combine`] for the rows from `top`, on this thread.
    pub fn combine_band(self, top: usize, factors: &[f64], outs: &mut [&mut [f64]]) {
        let len = self.0.len();
        let dense = self.0.iter().enumerate().filter_map(|(index, column)| {
            Some(DensePart { values: &column.as_dense()?[top..], index })
        });
        if let [out] = outs {
            add_many(dense.map(|part| (part.values, factors[part.index])), out);
        } else {
            let is_used = |j: usize| (0..outs.len()).any(|k| factors[k * len + j] != 0.0);
            let used: Vec<DensePart> = dense.filter(|part| is_used(part.index)).collect();
            let mut block = vec![[0.0; 8]; outs.len()];
            for used in used.chunks(8) {
                for (block, factors) in block.iter_mut().zip(factors.chunks(len)) {
                    *block = from_fn(|c| used.get(c).map_or(0.0, |part| factors[part.index]));
                }
                add_to_each(&from_fn(|c| used[c.min(used.len() - 1)].values), &block, outs);
            }
        }
        if self.is_dense() {
            return;
        }
        for (outs, factors) in outs.chunks_mut(4).zip(factors.chunks(4 * len)) {
            match outs {
                [_] => self.add_sparse::<1>(top, factors, outs),
                _ => self.add_sparse::<4>(top, factors, outs),
            }
        }
    }

    /// The sparse columns' share of [`Columns::combine_band`], for up to `L` outputs in one pass.
    fn add_sparse<const L: usize>(self, top: usize, factors: &[f64], outs: &mut [&mut [f64]]) {
        let band = top..top + outs[0].len();
        let (mut buffer, mut shifts) = (Aligned::zeros(L * band.len()), [0.0; L]);
        let sums = buffer.as_chunks_mut::<L>().0;
        let mut local = Vec::new();
        kernels::vectorized(
            #[inline(always)]
            || {
                for (j, column) in self.0.iter().enumerate() {
                    let factors: [f64; L] =
                        from_fn(|k| factors.get(k * self.0.len() + j).copied().unwrap_or(0.0));
                    let Column::Sparse { rows, values, shift } = column else { continue };
                    if factors != [0.0; L] {
                        let within = rows_within(rows, band.clone());
                        add_lanes(
                            rows_from(&rows[within.clone()], top, &mut local),
                            &values[within],
                            factors,
                            sums,
                        );
                        (0..L).for_each(|k| shifts[k] += factors[k] * shift);
                    }
                }
            },
        );
        for (k, out) in outs.iter_mut().enumerate() {
            out.iter_mut().zip(&*sums).for_each(|(out, sums)| *out += sums[k] - shifts[k]);
        }
    }

    /// As [`Columns::cross`], for dense columns, and with each row weighted.
    pub(super) fn cross_dense(self, vectors: &[&[f64]], weights: Option<&[f64]>) -> Vec<f64> {
        let (count, n) = (vectors.len(), vectors[0].len());
        if n >= TALL_ROWS {
            return self.cross_tall(vectors, weights);
        }
        let eights: Vec<_> = vectors.chunks(8).collect();
        let octets = runtime::map(eights.len(), 2 * count * n, |k| pack(eights[k], weights));
        let columns = memory::collect(self.0.iter().map(|column| column.values()));
        let mut out: Vec<f64> = memory::zeros(columns.len() * count);
        let size = (columns.len() / LEAST_CROSS_TASKS).min(CROSS_TASK / n);
        let size = size.clamp(1, MOST_CROSS_COLUMNS).next_multiple_of(CROSS_COLUMNS);
        let cost = self.cost() * (VECTORS_PER_READ / 2 + count) / VECTORS_PER_READ;
        for_chunks(&mut out, size * count, cost, |at, out| {
            kernels::cross(&columns[at / count..][..out.len() / count], &octets, count, out);
        });
        out
    }

    /// The products with several vectors: `column_j . vectors[k]` is at `j * vectors.len() + k`.
    pub fn cross(self, vectors: &[&[f64]]) -> Vec<f64> {
        let count = vectors.len();
        if count > 1 && self.is_dense() {
            return self.cross_dense(vectors, None);
        }
        let mut out: Vec<f64> = memory::zeros(self.0.len() * count);
        match vectors {
            [vector] => self.dots(vector, &mut out),
            _ => self.cross_sparse(vectors, &mut out),
        }
        out
    }

    /// As [`Columns::cross`], where some columns are sparse: eight vectors a pass.
    fn cross_sparse(self, vectors: &[&[f64]], out: &mut [f64]) {
        let count = vectors.len();
        for (first, vectors) in (0..).step_by(8).zip(vectors.chunks(8)) {
            let Packed { octets, totals } = Packed::new(vectors);
            for_chunks(out, self.task_columns() * count, 2 * self.cost(), |at, out| {
                for (column, out) in self.0[at / count..].iter().zip(out.chunks_mut(count)) {
                    let products = match column {
                        Column::Dense(values) => kernels::dense_dot_octet(values, &octets),
                        Column::Sparse { rows, values, .. } => {
                            sparse_dot_octet(rows, values, &octets)
                        }
                    };
                    for k in 0..vectors.len() {
                        out[first + k] = products[k] - column.shift() * totals[k];
                    }
                }
            });
        }
    }
}
