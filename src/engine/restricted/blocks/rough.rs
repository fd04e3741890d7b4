//! Newton's matrix from single-precision copies of dense columns.

use crate::design::Column;
use crate::engine::working::WorkingSet;
use crate::kernels::{Singles, add_singles, dot_singles};
use crate::linalg::sum;
use crate::runtime::{self, for_chunks, memory};

/// The most rows in a band. Its vectors then stay in the first cache.
const BAND_ROWS: usize = 1024;

/// Each slot's copy, or nothing if none has been needed.
#[derive(Default)]
pub struct Copies(Vec<Vec<Singles>>);

impl Copies {
    /// Copies those of the slots that lack it.
    pub fn make(&mut self, set: &WorkingSet, slots: &[usize]) {
        self.0.resize(set.len(), Vec::new());
        let new: Vec<usize> =
            slots.iter().copied().filter(|&slot| self.0[slot].is_empty()).collect();
        let copies = runtime::map(new.len(), 2 * new.len() * set.problem().n, |k| {
            copy_of(set.column(new[k]))
        });
        new.into_iter().zip(copies).for_each(|(slot, copy)| self.0[slot] = copy);
    }

    pub fn of(&self, slots: &[usize]) -> Vec<&[Singles]> {
        memory::collect(slots.iter().map(|&slot| &self.0[slot][..]))
    }

    pub fn retain(&mut self, keep: &[bool]) {
        crate::linalg::retain_marked(&mut self.0, keep);
    }
}

/// A dense column, padded with zeros.
pub fn copy_of(column: &Column) -> Vec<Singles> {
    let mut copy: Vec<Singles> = memory::zeros(column.values().len().div_ceil(8));
    narrow(column.values(), 1.0, &mut copy);
    copy
}

fn narrow(values: &[f64], factor: f64, out: &mut [Singles]) {
    let out: &mut [f32] = bytemuck::cast_slice_mut(out);
    out.iter_mut().zip(values).for_each(|(out, value)| *out = (value * factor) as f32);
}

/// Some rows, which one thread takes through both products.
struct Band<'c> {
    top: usize,
    rows: usize,
    columns: Vec<&'c [Singles]>,
    vectors: Vec<Singles>,
    products: Vec<f32>,
}

pub struct Rough<'c> {
    bands: Vec<Band<'c>>,
    outputs: usize,
    /// Each variable's place among the columns' products.
    places: Vec<usize>,
    factors: Vec<f32>,
    moves: Vec<f64>,
}

impl<'c> Rough<'c> {
    pub fn new(columns: &[&'c [Singles]], places: Vec<usize>, n: usize, outputs: usize) -> Self {
        // An even number of bands is shared evenly by two threads.
        let height = n.div_ceil(n.div_ceil(BAND_ROWS).next_multiple_of(2)).next_multiple_of(8);
        let band = |top: usize| {
            let rows = height.min(n - top);
            Band {
                top,
                rows,
                columns: memory::collect(columns.iter().map(|column| &column[top / 8..])),
                vectors: memory::zeros(rows.div_ceil(8) * outputs),
                products: memory::zeros(columns.len() * outputs),
            }
        };
        let (factors, moves) = (memory::zeros(columns.len() * outputs), memory::zeros(n * outputs));
        Self { bands: (0..n).step_by(height).map(band).collect(), outputs, places, factors, moves }
    }

    /// The work of a product, in reads.
    pub fn cost(&self) -> usize {
        self.factors.len() / self.outputs * self.moves.len() / self.outputs * (3 + self.outputs) / 4
    }

    /// `out = X' H X vector`, where `hessian` multiplies by `H` and has entries of about `size`.
    pub fn multiply(
        &mut self,
        hessian: impl Fn(&mut [f64]),
        size: f64,
        vector: &[f64],
        out: &mut [f64],
    ) {
        let (outputs, cost, n) = (self.outputs, self.cost() / 2, self.moves.len() / self.outputs);
        // Single precision has a short range, so everything is brought near 1.
        let scale = sum(vector, vector, |v, _| v.abs()).max(f64::MIN_POSITIVE);
        let per_scale = 1.0 / scale;
        self.places
            .iter()
            .zip(vector)
            .for_each(|(&at, v)| self.factors[at] = (v * per_scale) as f32);
        let Self { bands, factors, moves, .. } = self;
        for_chunks(bands, 1, cost, |_, band| {
            let Band { columns, vectors, .. } = &mut band[0];
            vectors.fill(Singles([0.0; 8]));
            add_singles(columns, factors, vectors, outputs);
        });
        for Band { top, rows, vectors, .. } in &*bands {
            for (moves, found) in moves.chunks_mut(n).zip(vectors.chunks(rows.div_ceil(8))) {
                let found: &[f32] = bytemuck::cast_slice(found);
                moves[*top..][..*rows].iter_mut().zip(found).for_each(|(out, &x)| *out = x.into());
            }
        }
        hessian(moves);
        for_chunks(bands, 1, cost, |_, band| {
            let Band { top, rows, columns, vectors, products } = &mut band[0];
            for (moves, vector) in moves.chunks(n).zip(vectors.chunks_mut(rows.div_ceil(8))) {
                narrow(&moves[*top..][..*rows], 1.0 / size, vector);
            }
            dot_singles(columns, products, vectors, outputs);
        });
        let Some((sums, others)) = bands.split_first_mut() else { return };
        for band in others {
            sums.products.iter_mut().zip(&band.products).for_each(|(sum, part)| *sum += part);
        }
        for (out, &at) in out.iter_mut().zip(&self.places) {
            *out = f64::from(sums.products[at]) * (scale * size);
        }
    }
}
