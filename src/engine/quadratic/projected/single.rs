//! Products with `X'HX` from single-precision copies of dense columns, which halve the bytes read.

use crate::kernels::{Singles, add_singles, dot_singles};
use crate::linalg::{sum, total};
use crate::loss::Hessian;
use crate::runtime::{for_chunks, memory};

/// The most rows in a band. Its vectors then stay in the first cache.
const BAND_ROWS: usize = 1024;

/// Some rows, which one thread takes through both products.
struct DenseBand<'c> {
    top: usize,
    rows: usize,
    columns: Vec<&'c [Singles]>,
    vectors: Vec<Singles>,
    products: Vec<f32>,
}

pub struct SingleProducts<'c> {
    bands: Vec<DenseBand<'c>>,
    outputs: usize,
    hessian: &'c dyn Hessian,
    /// About the size of its entries' sum.
    size: f64,
    /// Each variable's place among the columns' products.
    places: Vec<usize>,
    factors: Vec<f32>,
    moves: Vec<f64>,
}

impl<'c> SingleProducts<'c> {
    pub fn new(
        columns: &[&'c [Singles]],
        places: Vec<usize>,
        n: usize,
        hessian: &'c dyn Hessian,
    ) -> Self {
        let (outputs, size) =
            (hessian.diagonal().len() / n, total(hessian.diagonal()).max(f64::MIN_POSITIVE));
        // An even number of bands is shared evenly by two threads.
        let height = n.div_ceil(n.div_ceil(BAND_ROWS).next_multiple_of(2)).next_multiple_of(8);
        let band = |top: usize| {
            let rows = height.min(n - top);
            DenseBand {
                top,
                rows,
                columns: memory::collect(columns.iter().map(|column| &column[top / 8..])),
                vectors: memory::zeros(rows.div_ceil(8) * outputs),
                products: memory::zeros(columns.len() * outputs),
            }
        };
        let (factors, moves) = (memory::zeros(columns.len() * outputs), memory::zeros(n * outputs));
        Self {
            bands: (0..n).step_by(height).map(band).collect(),
            outputs,
            hessian,
            size,
            places,
            factors,
            moves,
        }
    }

    /// The work of a product, in reads.
    fn cost(&self) -> usize {
        self.factors.len() / self.outputs * self.moves.len() / self.outputs * (3 + self.outputs) / 4
    }

    /// `out = X' H X vector`.
    pub fn multiply(&mut self, vector: &[f64], out: &mut [f64]) {
        let (hessian, size) = (self.hessian, self.size);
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
            let DenseBand { columns, vectors, .. } = &mut band[0];
            vectors.fill(Singles([0.0; 8]));
            add_singles(columns, factors, vectors, outputs);
        });
        for DenseBand { top, rows, vectors, .. } in &*bands {
            for (moves, found) in moves.chunks_mut(n).zip(vectors.chunks(rows.div_ceil(8))) {
                let found: &[f32] = bytemuck::cast_slice(found);
                moves[*top..][..*rows].iter_mut().zip(found).for_each(|(out, &x)| *out = x.into());
            }
        }
        hessian.apply(moves);
        for_chunks(bands, 1, cost, |_, band| {
            let DenseBand { top, rows, columns, vectors, products } = &mut band[0];
            for (moves, vector) in moves.chunks(n).zip(vectors.chunks_mut(rows.div_ceil(8))) {
                Singles::narrow(&moves[*top..][..*rows], 1.0 / size, vector);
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
