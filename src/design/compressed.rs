//! Sparse columns packed end to end, and sparse Gram matrices.

use super::{Column, Columns};
use crate::kernels::{add_lanes, axpy, dot, dot_lanes, prefetch, sparse_add};
use crate::runtime::{for_chunks, memory};

/// The columns in one task.
const TASK_COLUMNS: usize = 32;
/// A row is fetched this many entries before it is needed.
const PREFETCHED: usize = 12;
/// The reads that one entry costs where it is found by an index.
const READS_AN_ENTRY: usize = 4;

/// Sparse vectors, called lines, one after another.
#[derive(Default)]
pub struct Compressed {
    ends: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

/// The weighted sum of a column's stored entries, and of their squares.
#[derive(Clone, Copy, Default)]
pub struct ScaledColumn {
    pub total: f64,
    pub square: f64,
}

struct NewLine<'l> {
    indices: &'l mut [u32],
    values: &'l mut [f64],
    sums: ScaledColumn,
}

impl Compressed {
    pub fn stored(&self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    fn line(&self, j: usize) -> (&[u32], &[f64]) {
        let range = if j == 0 { 0 } else { self.ends[j - 1] }..self.ends[j];
        (&self.indices[range.clone()], &self.values[range])
    }

    /// Line `j`'s products with `L` vectors that lie side by side. A line that is as long as a single
    /// vector needs no indices.
    #[inline(always)]
    pub fn dot<const L: usize>(&self, j: usize, vectors: &[[f64; L]]) -> [f64; L] {
        match self.line(j) {
            (_, values) if L == 1 && values.len() == vectors.len() => {
                [dot(values, vectors.as_flattened()); L]
            }
            (indices, values) => dot_lanes(indices, values, vectors),
        }
    }

    /// Adds line `j`, times each factor, to such vectors.
    #[inline(always)]
    pub fn add<const L: usize>(&self, j: usize, factors: [f64; L], vectors: &mut [[f64; L]]) {
        match self.line(j) {
            (_, values) if L == 1 && values.len() == vectors.len() => {
                axpy(factors[0], values, vectors.as_flattened_mut())
            }
            (indices, values) => add_lanes(indices, values, factors, vectors),
        }
    }

    fn clear(&mut self) {
        self.ends.clear();
        self.indices.clear();
        self.values.clear();
    }

    fn reserve(&mut self, entries: usize) {
        memory::reserve(&mut self.indices, entries);
        memory::reserve(&mut self.values, entries);
    }

    fn append(&mut self, other: &Self) {
        self.reserve(other.stored());
        self.ends.extend(other.ends.iter().map(|end| end + self.values.len()));
        self.indices.extend(&other.indices);
        self.values.extend(&other.values);
    }

    /// Makes a line of each column's stored entries, each times the root of its row's weight.
    pub fn set_scaled(&mut self, columns: &[&Column], weights: &[f64]) -> Vec<ScaledColumn> {
        let roots = memory::collect(weights.iter().map(|weight| weight.sqrt()));
        let stored = Columns(columns).stored();
        self.reserve(stored.saturating_sub(self.stored()));
        self.ends.clear();
        self.indices.resize(stored, 0);
        self.values.resize(stored, 0.0);
        let (mut indices, mut values, mut end) = (&mut self.indices[..], &mut self.values[..], 0);
        let mut lines = memory::with_capacity(columns.len());
        for length in columns.iter().map(|column| column.values().len()) {
            let (indices, values) = (
                indices.split_off_mut(..length).unwrap_or_default(),
                values.split_off_mut(..length).unwrap_or_default(),
            );
            lines.push(NewLine { indices, values, sums: ScaledColumn::default() });
            end += length;
            self.ends.push(end);
        }
        for_chunks(&mut lines, TASK_COLUMNS, READS_AN_ENTRY * stored, |first, lines| {
            for (line, column) in lines.iter_mut().zip(&columns[first..]) {
                match column {
                    Column::Dense(_) => (0..).zip(&mut *line.indices).for_each(|(i, out)| *out = i),
                    Column::Sparse { rows, .. } => line.indices.copy_from_slice(rows),
                }
                let (mut total, mut square) = (0.0, 0.0);
                for ((out, &i), x) in
                    line.values.iter_mut().zip(&*line.indices).zip(column.values())
                {
                    *out = x * roots[i as usize];
                    (total, square) = (total + *out * roots[i as usize], square + *out * *out);
                }
                line.sums = ScaledColumn { total, square };
            }
        });
        lines.into_iter().map(|line| line.sums).collect()
    }

    /// The stored entries of columns of `n` rows, as one line a row.
    pub fn by_rows(columns: &[&Column], n: usize) -> Self {
        let mut ends: Vec<usize> = memory::zeros(n);
        columns.iter().for_each(|column| column.for_stored(|i, _| ends[i] += 1));
        // Each row's end starts as its start, and moves as the row fills.
        let mut stored = 0;
        ends.iter_mut().for_each(|end| stored += std::mem::replace(end, stored));
        let (mut indices, mut values) = (memory::zeros(stored), memory::zeros(stored));
        for (j, column) in columns.iter().enumerate() {
            column.for_stored(|i, x| {
                (indices[ends[i]], values[ends[i]]) = (j as u32, x);
                ends[i] += 1;
            });
        }
        Self { ends, indices, values }
    }
}

/// Computes `S'WS` for the stored entries `S` of some columns, under one set of weights after another.
#[derive(Default)]
pub struct SparseGram {
    rows: Compressed,
    /// Those of the columns that `rows` was made from.
    labels: Vec<usize>,
}

impl SparseGram {
    /// Sets `out` to the matrix. Equal `labels` mean equal columns.
    pub fn compute(
        &mut self,
        columns: &[&Column],
        labels: &[usize],
        weights: &[f64],
        out: &mut Compressed,
    ) -> Vec<ScaledColumn> {
        if self.labels != labels {
            self.rows = Compressed::by_rows(columns, weights.len());
            self.labels = labels.to_vec();
        }
        let (rows, m) = (&self.rows, columns.len());
        let mut sums = vec![ScaledColumn::default(); m];
        let mut tasks: Vec<_> =
            sums.chunks_mut(TASK_COLUMNS).map(|sums| (sums, Compressed::default())).collect();
        let cost = READS_AN_ENTRY * rows.stored() * (1 + rows.stored() / weights.len());
        for_chunks(&mut tasks, 1, cost, |task, own| {
            let ((sums, lines), mut products) = (&mut own[0], vec![0.0; m]);
            for (j, sums) in (task * TASK_COLUMNS..).zip(sums.iter_mut()) {
                let mut later = columns[j].rows().iter().skip(PREFETCHED);
                columns[j].for_stored(|i, x| {
                    if let Some((indices, values)) =
                        later.next().map(|&row| rows.line(row as usize))
                    {
                        prefetch::<1, _>(indices);
                        prefetch::<1, _>(values);
                    }
                    let (indices, values) = rows.line(i);
                    sparse_add(indices, values, 0, weights[i] * x, &mut products);
                    sums.total += weights[i] * x;
                });
                sums.square = products[j];
                lines.reserve(m);
                for (k, product) in
                    products.iter_mut().enumerate().filter(|(_, product)| **product != 0.0)
                {
                    lines.indices.push(k as u32);
                    lines.values.push(std::mem::take(product));
                }
                lines.ends.push(lines.values.len());
            }
        });
        out.clear();
        tasks.iter().for_each(|(_, lines)| out.append(lines));
        sums
    }
}
