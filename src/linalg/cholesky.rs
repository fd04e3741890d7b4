//! A Cholesky factor that gains and loses rows.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, MatMut, MatRef, Par};

use super::Square;
use crate::kernels::{
    Rotation, add_many, axpy, back_substitute, dot, dot_many, forward_substitute, rotate,
};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, for_chunks};

/// A row whose pivot is under this share of its size depends on the rows before it.
const DEPENDENT: f64 = 1e-11;
/// Rows appended in one step.
const BLOCK: usize = 96;

/// `L` with `L L' = A`, stored by columns. Entries above the diagonal are unspecified.
#[derive(Default)]
pub struct Cholesky {
    data: Square,
}

impl Cholesky {
    pub fn len(&self) -> usize {
        self.data.size()
    }

    pub fn is_empty(&self) -> bool {
        self.data.size() == 0
    }

    pub fn clear(&mut self) {
        self.data.resize(0);
    }

    /// Borders `A` with `count` new rows, skipping each that would leave it not positive definite.
    /// Returns the indices of those taken, in order.
    ///
    /// `old(c, i)` is new row `c`'s entry in existing column `i`, `new(c, d)` its entry in the
    /// column of new row `d`, and `size(c)` the scale of its diagonal.
    pub fn append(
        &mut self,
        count: usize,
        old: impl Fn(usize, usize) -> f64 + Sync,
        new: impl Fn(usize, usize) -> f64 + Sync,
        size: impl Fn(usize) -> f64,
    ) -> Vec<usize> {
        let first = self.data.size();
        let mut taken: Vec<usize> = Vec::new();
        for start in (0..count).step_by(BLOCK) {
            runtime::checkpoint();
            let (k, b) = (self.data.size(), BLOCK.min(count - start));
            let mut border: Vec<f64> = memory::zeros(k * b);
            let width = if b > 48 { 24 } else { b.div_ceil(2).max(4) };
            for_chunks(&mut border, k * width, k * k * (2 + b / 8) / 2, |at, border| {
                for (c, row) in (start + at / k..).zip(border.chunks_mut(k)) {
                    (0..first).for_each(|i| row[i] = old(c, i));
                    (first..k).for_each(|i| row[i] = new(c, taken[i - first]));
                }
                self.forward_many(border);
            });
            let mut corner: Vec<f64> =
                (0..b * b).map(|at| new(start + at / b, start + at % b)).collect();
            if b < 4 {
                (0..b * b).for_each(|at| {
                    corner[at] -= dot(&border[at / b * k..][..k], &border[at % b * k..][..k])
                });
            } else {
                let solved = MatRef::from_column_major_slice(&border, k, b);
                let complement = MatMut::from_column_major_slice_mut(&mut corner, b, b);
                matmul(complement, Accum::Add, solved.transpose(), solved, -1.0, Par::Seq);
            }
            let kept = factor_skipping(&mut corner, b, |c| DEPENDENT * size(start + c));

            self.data.resize(k + kept.len());
            for j in 0..k {
                let tail = &mut self.data.column_mut(j)[k..];
                kept.iter().zip(tail).for_each(|(&c, entry)| *entry = border[c * k + j]);
            }
            for (j, &d) in kept.iter().enumerate() {
                let tail = &mut self.data.column_mut(k + j)[k + j..];
                kept[j..].iter().zip(tail).for_each(|(&c, entry)| *entry = corner[d * b + c]);
            }

            taken.extend(kept.iter().map(|c| start + c));
        }
        taken
    }

    /// Removes the rows and columns of `A` at `positions`, which increase.
    ///
    /// Without its deleted rows, `L` has too many columns. Each deleted column is rotated into the
    /// later ones, all in one pass.
    pub fn delete(&mut self, positions: &[usize]) {
        let (old_len, stride) = (self.data.size(), self.data.stride());
        let len = old_len - positions.len();
        let mut spares: Vec<Aligned> = Vec::new();
        for j in 0..old_len {
            runtime::checkpoint_at(j);
            let passed = spares.len();
            let deleted = positions.get(passed) == Some(&j);
            let to = j - passed;
            // Close up the column's remaining rows, in the place that it will have.
            let (mut from_row, mut to_row) = (j, to);
            for &gap in positions[passed..].iter().chain([&old_len]) {
                if to_row != from_row {
                    self.data
                        .copy_within(j * stride + from_row..j * stride + gap, to * stride + to_row);
                }
                (to_row, from_row) = (to_row + gap - from_row, gap + 1);
            }
            let column = &mut self.data[to * stride..][..len];
            if deleted {
                let mut spare = Aligned::zeros(len);
                spare[to..].copy_from_slice(&column[to..]);
                spares.push(spare);
            } else if passed > 0 {
                // Whole cache lines are rotated. The spares are zero above the diagonal.
                let top = to & !7;
                column[top..to].fill(0.0);
                for spare in &mut spares {
                    let (a, b) = (column[to], spare[to]);
                    let norm = (a * a + b * b).sqrt();
                    rotate(
                        Rotation { cos: a / norm, sin: b / norm },
                        &mut column[top..],
                        &mut spare[top..],
                    );
                    spare[to] = 0.0;
                }
            }
        }
        self.data.resize(len);
    }

    /// Solves `L x = b` in place for each of the columns stacked in `b`.
    fn forward_many(&self, b: &mut [f64]) {
        let (k, count) = (self.data.size(), b.len() / self.data.size());
        if count < 4 || k < 64 {
            forward_substitute(&self.data, self.data.stride(), k, b);
        } else {
            let factor =
                MatRef::from_column_major_slice_with_stride(&self.data, k, k, self.data.stride());
            solve_lower_triangular_in_place(
                factor,
                MatMut::from_column_major_slice_mut(b, k, count),
                Par::Seq,
            );
        }
    }

    /// Solves `A x = b` in place.
    pub fn solve(&self, x: &mut [f64]) {
        assert_eq!(x.len(), self.len());
        let (k, stride) = (self.len(), self.data.stride());
        // Most of the work is below the diagonal blocks, where threads can share it.
        let width = if k < 3 * BLOCK { k.max(1) } else { BLOCK };
        let blocks = (0..k).step_by(width).map(|j| (j, k.min(j + width)));
        for (j, end) in blocks.clone() {
            let (block, below) = x[j..].split_at_mut(end - j);
            forward_substitute(&self.data[j * (stride + 1)..], stride, end - j, block);
            let used = block.iter().filter(|&&x| x != 0.0).count();
            for_chunks(
                below,
                (k - end).div_ceil(2).next_multiple_of(8),
                used * (k - end),
                |top, below| {
                    add_many(
                        (j..end).map(|c| (&self.data.column(c)[end + top..], -block[c - j])),
                        below,
                    );
                },
            );
        }
        let mut products = [0.0; BLOCK];
        for (j, end) in blocks.rev() {
            let (block, below) = x[j..].split_at_mut(end - j);
            if end < k {
                for_chunks(&mut products, BLOCK / 2, BLOCK * (k - end), |first, products| {
                    dot_many(|c| &self.data.column(j + first + c)[end..], below, products);
                });
                axpy(-1.0, &products, block);
            }
            back_substitute(&self.data[j * (stride + 1)..], stride, block);
        }
    }
}

/// Factors a small matrix in place, leaving out each column whose pivot is not over its floor.
fn factor_skipping(matrix: &mut [f64], size: usize, floor: impl Fn(usize) -> f64) -> Vec<usize> {
    let mut kept = Vec::with_capacity(size);
    for c in 0..size {
        let (done, rest) = matrix.split_at_mut(c * size);
        let column = &mut rest[c..size];
        for &d in &kept {
            let earlier: &[f64] = &done[d * size + c..(d + 1) * size];
            axpy(-earlier[0], earlier, column);
        }
        if column[0] > floor(c) {
            let scale = 1.0 / column[0].sqrt();
            column.iter_mut().for_each(|entry| *entry *= scale);
            kept.push(c);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A positive definite matrix, but that row 7 repeats row 3.
    fn entry(i: usize, j: usize) -> f64 {
        let [i, j] = [i, j].map(|i| if i == 7 { 3 } else { i });
        0.9f64.powi(i.abs_diff(j) as i32)
    }

    fn extend(factor: &mut Cholesky, rows: &mut Vec<usize>, new: Vec<usize>) {
        let taken = factor.append(
            new.len(),
            |c, i| entry(new[c], rows[i]),
            |c, d| entry(new[c], new[d]),
            |_| 1.0,
        );
        rows.extend(taken.iter().map(|&c| new[c]));
    }

    fn assert_solves(factor: &Cholesky, rows: &[usize]) {
        let truth: Vec<f64> = rows.iter().map(|&i| (i as f64).sin()).collect();
        let product = |&i: &usize| rows.iter().zip(&truth).map(|(&j, x)| entry(i, j) * x).sum();
        let mut x: Vec<f64> = rows.iter().map(product).collect();
        factor.solve(&mut x);
        assert!(x.iter().zip(&truth).all(|(x, t)| (x - t).abs() < 1e-10));
    }

    #[test]
    fn solves_after_appends_and_deletions() {
        let (mut factor, mut rows) = (Cholesky::default(), Vec::new());
        for new in [0..1, 1..10, 10..230, 230..233, 233..420] {
            extend(&mut factor, &mut rows, new.collect());
            assert_solves(&factor, &rows);
        }
        assert_eq!(rows.len(), 419, "only the repeated row is skipped");
        for positions in
            [vec![418], vec![0], vec![5, 6, 7, 100, 415, 416], (1..400).step_by(3).collect()]
        {
            factor.delete(&positions);
            positions.iter().rev().for_each(|&at| _ = rows.remove(at));
            assert_solves(&factor, &rows);
        }
        extend(&mut factor, &mut rows, (500..520).collect());
        assert_solves(&factor, &rows);
    }
}
