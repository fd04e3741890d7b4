//! Products with some coefficients of a predictor that has K outputs.

use super::products::AT_ONCE;
use crate::design::{Column, Columns, GramBuilder};
use crate::linalg::Symmetric;
use crate::loss::Hessian;
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint, for_chunks};

/// One read of a column serves this many outputs in the time that reading it again would take.
const OUTPUTS_A_READ: usize = 3;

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
    /// Where most outputs use most columns: those columns, and each cell's place among them.
    shared: Option<Part<'c>>,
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
        let shared = (OUTPUTS_A_READ * cells.len() > shared_reads).then_some(distinct);
        Self { n, cells, parts, shared }
    }

    /// The work of [`Basis::dots`] or of [`Basis::combine`], in reads.
    pub fn cost(&self) -> usize {
        let outputs = self.parts.len();
        let columns = match &self.shared {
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
        if let Some(part) = &self.shared {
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
        if let Some(part) = &self.shared {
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

    pub fn gram(&self, hessian: &dyn Hessian) -> Symmetric {
        let mut gram = Symmetric::default();
        self.extend_gram(&mut gram, &mut GramBuilder::default(), hessian);
        gram
    }
}
