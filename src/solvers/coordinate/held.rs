//! The columns that a method has copied out of X, and products with some of them.

use crate::design::{Column, Columns, GramBuilder};
use crate::kernels::{add_many, dot_many, sparse_add};
use crate::linalg::{self, retain_marked};
use crate::problem::{Fitted, Problem};
use crate::runtime::{Error, checkpoint, fail, for_chunks, memory};
use crate::solvers::run::Run;

const ABSENT: u32 = u32::MAX;
/// Unwanted columns stay, as they often come back, until there are this many more of them than
/// of wanted ones. That bounds the memory, and the work of extending the Gram matrix.
const EXTRA_COLUMNS: usize = 64;
/// Values that one task reads: some microseconds of work.
const TASK: usize = 1 << 14;
/// Columns added between checkpoints, which are then milliseconds apart on tall data.
const COLUMNS_PER_CHECKPOINT: usize = 1024;

pub struct Held<'a> {
    problem: &'a Problem<'a>,
    budget: usize,
    /// Each coordinate's place in the vectors below.
    slot: Vec<u32>,
    coordinates: Vec<usize>,
    columns: Vec<Column>,
    /// The lower triangle of the first columns' Gram matrix, by rows.
    gram: Vec<Vec<f64>>,
    builder: GramBuilder,
}

impl<'a> Held<'a> {
    pub fn new(run: &Run<'a, '_>) -> Self {
        let (problem, budget) = (run.problem, run.request.memory_budget);
        let slot = memory::collect((0..problem.p + 1).map(|_| ABSENT));
        Self {
            problem,
            budget,
            slot,
            coordinates: vec![],
            columns: vec![],
            gram: vec![],
            builder: GramBuilder::default(),
        }
    }

    fn bytes<'j>(&self, coordinates: impl IntoIterator<Item = &'j usize>) -> usize {
        let columns = coordinates.into_iter().filter(|&&j| j < self.problem.p);
        columns.map(|&j| self.problem.design.column_bytes(j)).sum()
    }

    /// Holds the columns of increasing coordinates. Others stay until they are many.
    pub fn hold(&mut self, wanted: &[usize]) {
        let is_new = |j: &&usize| self.slot[**j] == ABSENT;
        let new: Vec<usize> = wanted.iter().filter(is_new).copied().collect();
        let is_crowded = self.columns.len() > 2 * wanted.len() + EXTRA_COLUMNS;
        if is_crowded
            || (!new.is_empty() && self.bytes(self.coordinates.iter().chain(&new)) > self.budget)
        {
            let needed = self.bytes(wanted);
            if needed > self.budget {
                fail(Error::OverBudget { needed, budget: self.budget });
            }
            self.keep_only(wanted);
        }
        if !new.is_empty() {
            let columns = self.problem.gather(&new);
            new.into_iter().zip(columns).for_each(|(j, column)| self.insert(j, column));
        }
    }

    /// Adds a column that is already gathered.
    pub fn insert(&mut self, j: usize, column: Column) {
        if self.slot[j] == ABSENT {
            memory::reserve(&mut self.coordinates, 1);
            memory::reserve(&mut self.columns, 1);
            self.slot[j] = self.columns.len() as u32;
            self.coordinates.push(j);
            self.columns.push(column);
        }
    }

    fn keep_only(&mut self, wanted: &[usize]) {
        let kept =
            memory::collect(self.coordinates.iter().map(|j| wanted.binary_search(j).is_ok()));
        self.coordinates.iter().for_each(|&j| self.slot[j] = ABSENT);
        retain_marked(&mut self.coordinates, &kept);
        retain_marked(&mut self.columns, &kept);
        retain_marked(&mut self.gram, &kept);
        self.builder.reset();
        self.gram.iter_mut().for_each(|row| retain_marked(row, &kept));
        self.coordinates.iter().enumerate().for_each(|(slot, &j)| self.slot[j] = slot as u32);
    }

    #[inline]
    pub fn column(&self, j: usize) -> &Column {
        &self.columns[self.slot[j] as usize]
    }

    pub fn stored(&self, active: &[usize]) -> usize {
        active.iter().map(|&j| self.column(j).values().len()).sum()
    }

    /// `out[k] = column(active[k]) . v`.
    pub fn dots(&self, active: &[usize], v: &[f64], out: &mut [f64]) {
        let is_dense = active.iter().all(|&j| matches!(self.column(j), Column::Dense(_)));
        let total = if is_dense { 0.0 } else { linalg::total(v) };
        let size = (TASK / v.len()).max(1).next_multiple_of(4);
        for_chunks(&mut out[..active.len()], size, self.stored(active), |start, out| {
            let column = |k: usize| self.column(active[start + k]);
            if is_dense {
                dot_many(|k| column(k).values(), v, out);
            } else {
                out.iter_mut().enumerate().for_each(|(k, out)| *out = column(k).dot(v, total));
            }
        });
    }

    /// `out += sum_k factor(k) column(active[k])`.
    pub fn add(&self, active: &[usize], factor: impl Fn(usize) -> f64, out: &mut [f64]) {
        let mut total_shift = 0.0;
        let chunks = active.chunks(COLUMNS_PER_CHECKPOINT);
        for (first, active) in (0..).step_by(COLUMNS_PER_CHECKPOINT).zip(chunks) {
            if first > 0 {
                checkpoint();
            }
            let terms = (first..).zip(active).map(|(k, &j)| (self.column(j), factor(k)));
            let dense = terms.clone().filter(|(column, _)| matches!(column, Column::Dense(_)));
            add_many(dense.map(|(column, factor)| (column.values(), factor)), out);
            for (column, factor) in terms.filter(|&(_, factor)| factor != 0.0) {
                if let Column::Sparse { rows, values, shift } = column {
                    sparse_add(rows, values, 0, factor, out);
                    total_shift += factor * shift;
                }
            }
        }
        if total_shift != 0.0 {
            out.iter_mut().for_each(|out| *out -= total_shift);
        }
    }

    /// The fit of the coefficients `value(k)` on the columns `active[k]`.
    pub fn fit(&self, active: &[usize], value: impl Fn(usize) -> f64, out: &mut Fitted) {
        out.eta.fill(0.0);
        self.add(active, value, &mut out.eta);
        self.problem.response.add_offset(&mut out.eta);
        self.problem.response.evaluate(out);
    }

    /// Sets `out` to the weighted Gram matrix of `active`. Only new products are computed.
    pub fn gram(&mut self, active: &[usize], out: &mut Vec<f64>) {
        if self.gram.len() < self.columns.len() {
            let (columns, gram) = (memory::collect(self.columns.iter()), &mut self.gram);
            let weights = &self.problem.response.weights;
            self.builder.extend(Columns(&columns), gram.len(), weights, |count, products| {
                let first = gram.len();
                let row = |k: usize| (0..first + k + 1).map(move |j| products[j * count + k]);
                gram.extend((0..count).map(|k| memory::collect(row(k))));
            });
        }
        out.clear();
        memory::reserve(out, active.len() * active.len());
        let slots = active.iter().map(|&j| self.slot[j] as usize);
        for a in slots.clone() {
            out.extend(slots.clone().map(|b| self.gram[a.max(b)][a.min(b)]));
        }
    }
}

/// What a pass over `columns` columns counts for, among products with the whole of X.
pub fn share(problem: &Problem, columns: usize) -> f64 {
    (columns as f64 / problem.p as f64).min(1.0)
}
