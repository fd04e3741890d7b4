//! Dense factorizations, by faer. They run on the calling thread: faer's own parallel loops would
//! use rayon's global pool, which hangs after `fork`.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::qr::col_pivoting::factor as pivoted;
use faer::{Accum, ColMut, MatMut, MatRef, Par};

use crate::runtime::{checkpoint, memory};

/// The fewest new rows that each factorization of [`reduce_rows`] takes in.
const LEAST_BAND: usize = 512;

/// Runs `work` with scratch memory, which is checked for like any other allocation.
fn with_scratch<R>(request: StackReq, work: impl FnOnce(&mut MemStack) -> R) -> R {
    memory::require(request.unaligned_bytes_required());
    work(MemStack::new(&mut MemBuffer::new(request)))
}

/// Adds `B B'` to the lower triangle of a square matrix of `n` rows. Both are stored by columns.
pub fn add_outer_products(sums: &mut [f64], n: usize, block: &[f64]) {
    let (sums, block) = (
        MatMut::from_column_major_slice_mut(sums, n, n),
        MatRef::from_column_major_slice(block, n, block.len() / n),
    );
    let (lower, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(
        sums,
        lower,
        Accum::Add,
        block,
        whole,
        block.transpose(),
        whole,
        1.0,
        Par::Seq,
    );
}

/// Copies the lower triangle of such a matrix to the upper.
pub fn mirror_lower(matrix: &mut [f64], n: usize) {
    (1..n).for_each(|j| (0..j).for_each(|i| matrix[j * n + i] = matrix[i * n + j]));
}

pub struct Eigen {
    /// Increasing.
    pub values: Vec<f64>,
    /// One after another.
    pub vectors: Vec<f64>,
}

impl Eigen {
    /// Of a symmetric matrix of `n` rows. None if it is not finite.
    pub fn of(matrix: &[f64], n: usize) -> Option<Self> {
        let (mut values, mut vectors) = (memory::zeros(n), memory::zeros(n * n));
        let request = self_adjoint_evd_scratch::<f64>(
            n,
            ComputeEigenvectors::Yes,
            Par::Seq,
            Default::default(),
        );
        let decompose = |stack: &mut MemStack| {
            let (matrix, values) = (
                MatRef::from_column_major_slice(matrix, n, n),
                ColMut::from_slice_mut(&mut values),
            );
            let vectors = MatMut::from_column_major_slice_mut(&mut vectors, n, n);
            self_adjoint_evd(
                matrix,
                values.as_diagonal_mut(),
                Some(vectors),
                Par::Seq,
                stack,
                Default::default(),
            )
            .is_ok()
        };
        (matrix.iter().all(|entry| entry.is_finite()) && with_scratch(request, decompose))
            .then_some(Self { values, vectors })
    }
}

/// The columns of `Q'A`, less its rows of zeros, for an orthogonal `Q` that leaves at most `columns`
/// rows. `fill(j, top, out)` sets `out` to the entries of `A`'s column `j` from row `top`.
///
/// The rows come in bands, so memory does not grow with their number. The factorization is the one
/// with pivots, as faer's other one discards what little is left of a nearly dependent column.
pub fn reduce_rows(
    rows: usize,
    columns: usize,
    fill: impl Fn(usize, usize, &mut [f64]),
) -> Vec<Vec<f64>> {
    let mut reduced = vec![Vec::new(); columns];
    let band = columns.max(LEAST_BAND);
    for top in (0..rows).step_by(band) {
        checkpoint();
        let (old, new) = (reduced[0].len(), band.min(rows - top));
        let (height, kept) = (old + new, columns.min(old + new));
        let mut stacked: Vec<f64> = memory::zeros(height * columns);
        for (j, out) in stacked.chunks_mut(height).enumerate() {
            out[..old].copy_from_slice(&reduced[j]);
            fill(j, top, &mut out[old..]);
        }
        let (mut order, mut places, mut reflections) =
            (vec![0; columns], vec![0; columns], vec![0.0; kept]);
        let request = pivoted::qr_in_place_scratch::<usize, f64>(
            height,
            columns,
            1,
            Par::Seq,
            Default::default(),
        );
        with_scratch(request, |stack| {
            let matrix = MatMut::from_column_major_slice_mut(&mut stacked, height, columns);
            let reflections = MatMut::from_column_major_slice_mut(&mut reflections, 1, kept);
            pivoted::qr_in_place::<usize, f64>(
                matrix,
                reflections,
                &mut order,
                &mut places,
                Par::Seq,
                stack,
                Default::default(),
            );
        });
        for (place, column) in stacked.chunks(height).enumerate() {
            let out = &mut reduced[order[place]];
            *out = memory::zeros(kept);
            let used = kept.min(place + 1);
            out[..used].copy_from_slice(&column[..used]);
        }
    }
    reduced
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::dot;

    #[test]
    fn reduced_rows_keep_the_distance_between_nearly_equal_columns() {
        let entry = |i: usize, j: usize| match j {
            0 => (i as f64).sin(),
            1 => (i as f64).sin() + 1e-12 * (3.0 * i as f64).cos(),
            2 => 0.0,
            _ => 5.0 + (i * j % 7) as f64,
        };
        let rows = 1300;
        let reduced = reduce_rows(rows, 5, |j, top, out| {
            (top..).zip(out).for_each(|(i, out)| *out = entry(i, j))
        });
        assert_eq!(reduced[0].len(), 5);
        for (j, k) in [(0, 0), (0, 3), (2, 2), (3, 4)] {
            let product: f64 = (0..rows).map(|i| entry(i, j) * entry(i, k)).sum();
            assert!((dot(&reduced[j], &reduced[k]) - product).abs() < 1e-9);
        }
        let apart: Vec<f64> = reduced[0].iter().zip(&reduced[1]).map(|(a, b)| a - b).collect();
        assert!((dot(&apart, &apart) / (1e-24 * rows as f64 / 2.0) - 1.0).abs() < 0.01);
    }
}
