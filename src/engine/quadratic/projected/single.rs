//! Products with `X'HX` from single-precision copies of dense columns, which halve the bytes read.

use crate::kernels::{Singles, add_singles, dot_singles};
use crate::linalg::{l1_norm, total};
use crate::loss::Hessian;
use crate::runtime::{for_chunks, memory};

/// The most rows in a band. Its vectors then stay in the first cache.
const BAND_ROWS: usize = 1024;

/// Some rows of the columns from `left`, which one thread takes through both products.
struct DenseBand<'c> {
    top: usize,
    rows: usize,
    left: usize,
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

/// Puts a vector's entries in their places, over a scale that is returned: single precision has a
/// short range.
pub fn scatter(vector: &[f64], places: &[usize], out: &mut [f32]) -> f64 {
    let scale = l1_norm(vector).max(f64::MIN_POSITIVE);
    let per_scale = 1.0 / scale;
    places.iter().zip(vector).for_each(|(&at, value)| out[at] = (value * per_scale) as f32);
    scale
}

impl<'c> SingleProducts<'c> {
    pub fn new(
        columns: &[&'c [Singles]],
        places: Vec<usize>,
        n: usize,
        hessian: &'c dyn Hessian,
    ) -> Self {
        let size = total(hessian.diagonal()).max(f64::MIN_POSITIVE);
        let outputs = hessian.diagonal().len() / n;
        // An even number of bands is shared evenly by two threads. Few rows stay together, as the
        // kernels' loops would be too short, and the columns are halved.
        let (count, width) = match n.div_ceil(BAND_ROWS) {
            1 => (1, columns.len().div_ceil(2).max(1)),
            count => (count.next_multiple_of(2), columns.len().max(1)),
        };
        let height = n.div_ceil(count).next_multiple_of(8);
        let band = |(top, left): (usize, usize)| {
            let (rows, own) = (height.min(n - top), columns[left..].iter().take(width));
            let products = memory::zeros(columns.len() * outputs);
            let vectors = memory::zeros(rows.div_ceil(8) * outputs);
            let columns = memory::collect(own.map(|column| &column[top / 8..]));
            DenseBand { top, rows, left, columns, vectors, products }
        };
        let lefts = |top| (0..columns.len()).step_by(width).map(move |left| (top, left));
        let bands = (0..n).step_by(height).flat_map(lefts).map(band).collect();
        let (factors, moves) = (memory::zeros(columns.len() * outputs), memory::zeros(n * outputs));
        Self { bands, outputs, hessian, size, places, factors, moves }
    }

    /// `out = X' H X vector`.
    pub fn multiply(&mut self, vector: &[f64], out: &mut [f64]) {
        let Self { ref mut bands, ref mut factors, ref mut moves, outputs, hessian, size, .. } =
            *self;
        let (n, scale) = (moves.len() / outputs, scatter(vector, &self.places, factors));
        let cost = factors.len() / outputs * n * (3 + outputs) / 8;
        for_chunks(bands, 1, cost, |_, band| {
            let DenseBand { left, columns, vectors, .. } = &mut band[0];
            vectors.fill(Singles([0.0; 8]));
            add_singles(columns, &factors[*left * outputs..], vectors, outputs);
        });
        moves.fill(0.0);
        for DenseBand { top, rows, vectors, .. } in &*bands {
            for (moves, found) in moves.chunks_mut(n).zip(vectors.chunks(rows.div_ceil(8))) {
                let (moves, found) = (&mut moves[*top..][..*rows], bytemuck::cast_slice(found));
                moves.iter_mut().zip(found).for_each(|(out, &x): (_, &f32)| *out += f64::from(x));
            }
        }
        hessian.apply(moves);
        for_chunks(bands, 1, cost, |_, band| {
            let DenseBand { top, rows, left, columns, vectors, products } = &mut band[0];
            for (moves, vector) in moves.chunks(n).zip(vectors.chunks_mut(rows.div_ceil(8))) {
                Singles::narrow(&moves[*top..][..*rows], 1.0 / size, vector);
            }
            dot_singles(columns, &mut products[*left * outputs..], vectors, outputs);
        });
        out.fill(0.0);
        for DenseBand { products, .. } in &*bands {
            let each = out.iter_mut().zip(&self.places);
            each.for_each(|(out, &at)| *out += f64::from(products[at]) * (scale * size));
        }
    }
}
