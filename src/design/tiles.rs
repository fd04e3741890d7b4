//! Products of tall, dense columns, a band of rows at a time. Threads share the rows, each column is
//! read from memory once, and nothing of the columns' length is allocated.

use std::ops::Range;

use super::Columns;
use crate::kernels::{self, Ahead, GRAM_ROWS, Octet, Panel, add_gram, axpy, pack_octets};
use crate::runtime::{self, checkpoint, memory};

/// Columns are tall from this many rows.
pub const TALL_ROWS: usize = 2048;
/// The rows whose products with a few vectors are taken at a time.
const BAND_ROWS: usize = 512;
/// The rows of a Gram matrix that are added to between checks for Ctrl-C.
const ROWS_A_CHECK: usize = 480;
/// The most parts that threads share the rows in, and the most sums that all of them hold.
const MOST_PARTS: usize = 8;
const MOST_SUMS: usize = 1 << 18;

/// The sum of `part(rows)` over ranges of `n` rows. Each result has `len` entries.
fn sum_parts(
    n: usize,
    len: usize,
    cost: usize,
    part: impl Fn(Range<usize>) -> Vec<f64> + Sync,
) -> Vec<f64> {
    let count = (MOST_SUMS / len.max(1)).clamp(2, MOST_PARTS) / 2 * 2;
    let height = n.div_ceil(count).next_multiple_of(GRAM_ROWS);
    let parts = runtime::map(n.div_ceil(height), cost, |index| {
        part(index * height..n.min((index + 1) * height))
    });
    let add = |mut sums: Vec<f64>, part: Vec<f64>| {
        axpy(1.0, &part, &mut sums);
        sums
    };
    parts.into_iter().reduce(add).unwrap_or_default()
}

impl Columns<'_> {
    /// As [`Columns::cross`], with each row weighted.
    pub(super) fn cross_tall(self, vectors: &[&[f64]], weights: Option<&[f64]>) -> Vec<f64> {
        let (n, count) = (vectors[0].len(), vectors.len());
        sum_parts(n, self.0.len() * count, self.cost() * count, |rows| {
            let mut out = memory::zeros(self.0.len() * count);
            let mut octets: Vec<Vec<Octet>> =
                vectors.chunks(8).map(|_| Octet::zeros(BAND_ROWS)).collect();
            for top in rows.clone().step_by(BAND_ROWS) {
                checkpoint();
                let band = top..rows.end.min(top + BAND_ROWS);
                for (octets, vectors) in octets.iter_mut().zip(vectors.chunks(8)) {
                    let vectors: Vec<&[f64]> = vectors.iter().map(|v| &v[band.clone()]).collect();
                    octets.truncate(band.len());
                    pack_octets(&vectors, weights.map(|weights| &weights[band.clone()]), octets);
                }
                let columns: Vec<&[f64]> =
                    self.0.iter().map(|column| &column.values()[band.clone()]).collect();
                kernels::cross(&columns, &octets, count, &mut out);
            }
            out
        })
    }

    /// The weighted Gram matrix. The product of columns `j <= k` is at `j * len + k`.
    pub fn gram_tall(self, weights: &[f64]) -> Vec<f64> {
        let (m, size) = (self.0.len(), self.0.len().next_multiple_of(8));
        let mut sums = sum_parts(weights.len(), size * size, self.cost() * m, |rows| {
            let (mut sums, mut idle) = (memory::zeros(size * size), Ahead::IDLE);
            let mut panels: Vec<Panel> =
                memory::collect((0..size / 8).map(|_| [Octet::ZERO; GRAM_ROWS]));
            for top in rows.clone().step_by(GRAM_ROWS) {
                let band = top..rows.end.min(top + GRAM_ROWS);
                let roots: Vec<f64> =
                    weights[band.clone()].iter().map(|weight| weight.sqrt()).collect();
                for (panel, columns) in panels.iter_mut().zip(self.0.chunks(8)) {
                    let eight: [&[f64]; 8] =
                        std::array::from_fn(|k| &columns[k.min(columns.len() - 1)].values()[top..]);
                    pack_octets(&eight, Some(&roots), &mut panel[..band.len()]);
                    eight
                        .iter()
                        .for_each(|column| kernels::prefetch::<4, _>(&column[band.len()..]));
                }
                for first in (0..size).step_by(ROWS_A_CHECK) {
                    checkpoint();
                    add_gram(
                        &panels,
                        band.len(),
                        first..size.min(first + ROWS_A_CHECK),
                        &mut sums,
                        &mut idle,
                    );
                }
            }
            sums
        });
        (1..m).for_each(|j| sums.copy_within(j * size..j * size + m, j * m));
        sums.truncate(m * m);
        sums
    }
}
