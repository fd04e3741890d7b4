//! Substitution with a lower triangular matrix stored by columns, eight columns at a time, so that
//! every vector access below a diagonal block is aligned if the columns are.

use std::array::from_fn;

kernel! {
    /// Solves `L x = b` in place for each of the vectors of length `k` stacked in `b`.
    pub fn forward_substitute[][](simd: S, matrix: &[f64], stride: usize, k: usize, b: &mut [f64]) {
        for j in (0..k).step_by(8) {
            let width = 8.min(k - j);
            let columns: [&[f64]; 8] = from_fn(|c| &matrix[(j + c.min(width - 1)) * stride..][j..k]);
            let reciprocals: [f64; 8] = from_fn(|c| 1.0 / columns[c][c.min(width - 1)]);
            for x in b.chunks_exact_mut(k) {
                let (head, rest) = x[j..].split_at_mut(width);
                if head.iter().all(|&x| x == 0.0) {
                    continue;
                }
                let Some(head) = head.first_chunk_mut::<8>() else {
                    for c in 0..width {
                        head[c] *= reciprocals[c];
                        (c + 1..width).for_each(|i| head[i] -= columns[c][i] * head[c]);
                    }
                    continue;
                };
                let mut solved = *head;
                for c in 0..8 {
                    solved[c] *= reciprocals[c];
                    let column = &columns[c][..8];
                    (c + 1..8).for_each(|i| solved[i] -= column[i] * solved[c]);
                }
                *head = solved;
                let whole = rest.len() - rest.len() % S::LANES;
                for i in (0..whole).step_by(S::LANES) {
                    // SAFETY: `rest` has `whole` values or more, and each column 8 more than `rest`.
                    unsafe {
                        let mut sum = simd.load(rest.as_ptr().add(i));
                        for c in 0..8 {
                            sum = simd.mul_add(simd.load(columns[c].as_ptr().add(8 + i)), simd.splat(-solved[c]), sum);
                        }
                        simd.store(rest.as_mut_ptr().add(i), sum);
                    }
                }
                for i in whole..rest.len() {
                    (0..8).for_each(|c| rest[i] -= columns[c][8 + i] * solved[c]);
                }
            }
        }
    }
}

kernel! {
    /// Solves `L' x = b` in place.
    pub fn back_substitute[][](simd: S, matrix: &[f64], stride: usize, x: &mut [f64]) {
        let k = x.len();
        for j in (0..k).step_by(8).rev() {
            let width = 8.min(k - j);
            let columns: [&[f64]; 8] = from_fn(|c| &matrix[(j + c.min(width - 1)) * stride..][j..k]);
            let (head, rest) = x[j..].split_at_mut(width);
            let Some(head) = head.first_chunk_mut::<8>() else {
                for c in (0..width).rev() {
                    (c + 1..width).for_each(|i| head[c] -= columns[c][i] * head[i]);
                    head[c] /= columns[c][c];
                }
                continue;
            };
            let reciprocals: [f64; 8] = from_fn(|c| 1.0 / columns[c][c]);
            let (mut sums, whole) = ([simd.splat(0.0); 8], rest.len() - rest.len() % S::LANES);
            for i in (0..whole).step_by(S::LANES) {
                // SAFETY: `rest` has `whole` values or more, and each column 8 more than `rest`.
                unsafe {
                    let known = simd.load(rest.as_ptr().add(i));
                    for c in 0..8 {
                        sums[c] = simd.mul_add(simd.load(columns[c].as_ptr().add(8 + i)), known, sums[c]);
                    }
                }
            }
            let totals = [simd.sums([sums[0], sums[1], sums[2], sums[3]]), simd.sums([sums[4], sums[5], sums[6], sums[7]])];
            let mut solved: [f64; 8] = from_fn(|c| head[c] - totals[c / 4][c % 4]);
            for i in whole..rest.len() {
                (0..8).for_each(|c| solved[c] -= columns[c][8 + i] * rest[i]);
            }
            for i in (0..8).rev() {
                solved[i] *= reciprocals[i];
                (0..i).for_each(|c| solved[c] -= columns[c][i] * solved[i]);
            }
            *head = solved;
        }
    }
}
