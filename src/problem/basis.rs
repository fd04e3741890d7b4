//! Products with some coefficients of a predictor that has K outputs.

use super::products::AT_ONCE;
use crate::design::{Column, Columns, GramBuilder};
use crate::linalg::Symmetric;
use crate::loss::{Hessian, Mixture};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint, for_chunks};

/// One read of a column serves this many outputs in the time that reading it again would take.
const OUTPUTS_A_READ: usize = 3;
/// The reads for each entry of a vector or a matrix that is assembled.
const ENTRY_COST: usize = 8;
/// The products with many vectors, of which a Gram matrix needs half, in the time of one read.
const BLOCKED_READS: usize = 16;

/// A column, as it acts on one output.
#[derive(Clone, Copy)]
pub struct Cell<'c> {
    pub column: &'c Column,
    pub output: usize,
}

/// One output's columns, and where their cells are in the list.
#[derive(Default)]
struct Part<'c> {
    columns: Vec<&'c Column>,
    places: Vec<usize>,
}

/// A list of cells. Those of one column should be next to each other.
pub struct Basis<'c> {
    n: usize,
    cells: Vec<Cell<'c>>,
    parts: Vec<Part<'c>>,
    /// The columns, and each cell's place among them.
    distinct: Part<'c>,
    /// Most outputs use most columns, so that each is best read once for all.
    is_shared: bool,
}

/// The work of a Gram matrix under a Hessian that couples the outputs, in reads.
#[derive(Clone, Copy)]
pub struct GramCosts {
    /// For one cell's row, by a product with the Hessian.
    cell: usize,
    /// For all rows, from a Gram matrix of the columns for each pair of outputs.
    pairs: usize,
}

impl GramCosts {
    pub fn prefers_pairs(self, cells: usize) -> bool {
        self.pairs < cells * self.cell
    }

    pub fn least(self, cells: usize) -> usize {
        self.pairs.min(cells * self.cell)
    }
}

impl<'c> Basis<'c> {
    pub fn new(cells: Vec<Cell<'c>>, n: usize, outputs: usize) -> Self {
        memory::require(4 * cells.len() * size_of::<Cell>());
        let mut parts: Vec<Part> = (0..outputs).map(|_| Part::default()).collect();
        let mut distinct = Part::default();
        for (place, cell) in cells.iter().enumerate() {
            parts[cell.output].columns.push(cell.column);
            parts[cell.output].places.push(place);
            if distinct.columns.last().is_none_or(|&last| !std::ptr::eq(last, cell.column)) {
                distinct.columns.push(cell.column);
            }
            distinct.places.push(distinct.columns.len() - 1);
        }
        let shared_reads = distinct.columns.len() * (OUTPUTS_A_READ + outputs);
        let is_shared = OUTPUTS_A_READ * cells.len() > shared_reads;
        Self { n, cells, parts, distinct, is_shared }
    }

    fn shared(&self) -> Option<&Part<'c>> {
        self.is_shared.then_some(&self.distinct)
    }

    /// The work of [`Basis::dots`] or of [`Basis::combine`], in reads.
    pub fn cost(&self) -> usize {
        let outputs = self.parts.len();
        let columns = match self.shared() {
            Some(part) => {
                Columns(&part.columns).cost() * (OUTPUTS_A_READ + outputs) / OUTPUTS_A_READ
            }
            None => self.parts.iter().map(|part| Columns(&part.columns).cost()).sum(),
        };
        columns + self.n * outputs
    }

    /// Each cell's product with its output's part of `vector`.
    pub fn dots(&self, vector: &[f64], out: &mut [f64]) {
        let (n, outputs) = (self.n, self.parts.len());
        if let [part] = &self.parts[..] {
            return Columns(&part.columns).dots(vector, out);
        }
        if let Some(part) = self.shared() {
            let products = Columns(&part.columns).cross(&vector.chunks(n).collect::<Vec<_>>());
            for (out, (cell, place)) in out.iter_mut().zip(self.cells.iter().zip(&part.places)) {
                *out = products[place * outputs + cell.output];
            }
            return;
        }
        let products = runtime::map(outputs, self.cost(), |k| {
            Columns(&self.parts[k].columns).cross(&[&vector[k * n..][..n]])
        });
        for (part, products) in self.parts.iter().zip(products) {
            part.places.iter().zip(products).for_each(|(&place, product)| out[place] = product);
        }
    }

    /// Adds each cell times its value to a predictor.
    pub fn combine(&self, values: &[f64], out: &mut [f64]) {
        if let [part] = &self.parts[..] {
            return Columns(&part.columns).combine(values, &mut [out]);
        }
        if let Some(part) = self.shared() {
            let len = part.columns.len();
            let mut factors = memory::zeros(len * self.parts.len());
            for (value, (cell, place)) in values.iter().zip(self.cells.iter().zip(&part.places)) {
                factors[cell.output * len + place] = *value;
            }
            let mut outs: Vec<&mut [f64]> = out.chunks_mut(self.n).collect();
            return Columns(&part.columns).combine(&factors, &mut outs);
        }
        for_chunks(out, self.n, self.cost(), |at, out| {
            let Part { columns, places } = &self.parts[at / self.n];
            let factors = memory::collect(places.iter().map(|&place| values[place]));
            Columns(columns).add_to(&factors, out);
        });
    }

    /// The Hessian times the sum of the cells, each times its value.
    pub fn curved(&self, values: &[f64], hessian: &dyn Hessian) -> Aligned {
        let mut moves = Aligned::zeros(self.n * self.parts.len());
        self.combine(values, &mut moves);
        hessian.apply(&mut moves);
        moves
    }

    /// Borders `gram` with the cells that it lacks.
    pub fn extend_gram(
        &self,
        gram: &mut Symmetric,
        builder: &mut GramBuilder,
        hessian: &dyn Hessian,
    ) {
        if let [part] = &self.parts[..] {
            return super::extend_gram(gram, builder, Columns(&part.columns), hessian);
        }
        let (n, len) = (self.n, self.n * self.parts.len());
        let is_cheaper =
            |_: &Mixture| self.gram_costs().prefers_pairs(self.cells.len() - gram.size());
        if let Some(mixture) = hessian.as_mixture().filter(is_cheaper) {
            return self.extend_by_pairs(gram, mixture, hessian.diagonal());
        }
        for first in (gram.size()..self.cells.len()).step_by(AT_ONCE) {
            checkpoint();
            let count = AT_ONCE.min(self.cells.len() - first);
            let products = runtime::map(count, 4 * count * len, |c| {
                let (cell, mut product) = (self.cells[first + c], Aligned::zeros(len));
                cell.column.copy_rows(0, &mut product[cell.output * n..][..n]);
                hessian.apply(&mut product);
                product
            });
            let mut rows = memory::zeros((first + count) * count);
            for (k, Part { columns, places }) in self.parts.iter().enumerate() {
                let known = places.partition_point(|&place| place < first + count);
                let vectors: Vec<&[f64]> = products.iter().map(|v| &v[k * n..][..n]).collect();
                let found = Columns(&columns[..known]).cross(&vectors);
                for (place, found) in places.iter().zip(found.chunks(count)) {
                    rows[place * count..][..count].copy_from_slice(found);
                }
            }
            gram.border(count, &rows);
        }
    }

    pub fn gram_costs(&self) -> GramCosts {
        let (columns, n, outputs) = (Columns(&self.distinct.columns), self.n, self.parts.len());
        let one = columns.gram_cost(n) + ENTRY_COST * (n + columns.0.len().pow(2));
        let cell = outputs * (columns.cost() / BLOCKED_READS + ENTRY_COST * n);
        GramCosts { cell, pairs: outputs * (outputs + 1) / 2 * one }
    }

    /// The entries for two classes are the columns' Gram matrix under that entry of each row's Hessian.
    fn extend_by_pairs(&self, gram: &mut Symmetric, mixture: Mixture, diagonal: &[f64]) {
        let (n, old, Part { columns, places }) = (self.n, gram.size(), &self.distinct);
        let count = self.cells.len() - old;
        let mut rows = memory::zeros(self.cells.len() * count);
        let (mut pair, mut builder) = (Symmetric::default(), GramBuilder::default());
        let class = |k: usize| &mixture.probabilities[k * n..][..n];
        for (k, l) in (0..self.parts.len()).flat_map(|k| (0..=k).map(move |l| (k, l))) {
            checkpoint();
            let each = mixture.weights.iter().zip(class(k)).zip(class(l));
            let (weights, sign) = match k == l {
                true => (Aligned::collect(diagonal[k * n..][..n].iter().copied()), 1.0),
                false => (Aligned::collect(each.map(|((w, a), b)| w * a * b)), -1.0),
            };
            pair.clear();
            builder.reset();
            builder.extend(Columns(columns), 0, &weights, |count, rows| pair.border(count, rows));
            let (ours, theirs) = (&self.parts[k].places, &self.parts[l].places);
            for (a, b) in ours.iter().flat_map(|&a| theirs.iter().map(move |&b| (a, b))) {
                if let Some(new) = a.max(b).checked_sub(old) {
                    rows[a.min(b) * count + new] = sign * pair.column(places[a])[places[b]];
                }
            }
        }
        gram.border(count, &rows);
    }

    pub fn gram(&self, hessian: &dyn Hessian) -> Symmetric {
        let mut gram = Symmetric::default();
        self.extend_gram(&mut gram, &mut GramBuilder::default(), hessian);
        gram
    }
}
