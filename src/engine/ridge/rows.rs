//! A wide problem in its rows: the kernel `K = Z Z'`, and the way back to the columns.

use super::Scales;
use crate::design::{Column, Columns, split_into_bands};
use crate::kernels::axpy;
use crate::linalg::{add_outer_products, mirror_lower};
use crate::problem::Problem;
use crate::runtime::{self, checkpoint, memory};

/// The columns that are gathered at once.
const CHUNK: usize = 256;
/// The parts that threads share the columns in. A fixed count makes the sums the same on any machine.
const PARTS: usize = 4;
/// The products that are held at once, and the range of alphas that this allows.
const HELD_PRODUCTS: usize = 3 << 18;
const ALPHAS_AT_ONCE: [usize; 2] = [8, 64];

/// The alphas to take back to the columns in one pass.
pub fn alphas_at_once(scales: &Scales) -> usize {
    let [least, most] = ALPHAS_AT_ONCE;
    (HELD_PRODUCTS / scales.coordinates.len()).clamp(least, most) / least * least
}

/// `K`, whole and by columns.
pub fn kernel(problem: &Problem, scales: &Scales) -> Vec<f64> {
    let (n, p) = (problem.n, scales.coordinates.len());
    let width = p.div_ceil(PARTS);
    let mut parts = runtime::map(PARTS, n * p * n, |part| {
        let [mut sums, mut block] = [n * n, n * CHUNK].map(memory::zeros::<f64>);
        for first in (part * width..p.min((part + 1) * width)).step_by(CHUNK) {
            checkpoint();
            let end = p.min((part + 1) * width).min(first + CHUNK);
            let columns = problem.gather(&scales.coordinates[first..end]);
            for (j, (column, out)) in (first..).zip(columns.iter().zip(block.chunks_mut(n))) {
                column.copy_rows(0, out);
                let scale = scales.ridges[j].sqrt().recip();
                out.iter_mut().for_each(|value| *value *= scale);
            }
            add_outer_products(&mut sums, n, &block[..n * columns.len()]);
        }
        sums
    });
    let mut kernel = parts.swap_remove(0);
    parts.iter().for_each(|part| axpy(1.0, part, &mut kernel));
    let roots: Vec<f64> = problem.response.weights.iter().map(|weight| weight.sqrt()).collect();
    for (column, own) in kernel.chunks_mut(n).zip(&roots) {
        column.iter_mut().zip(&roots).for_each(|(entry, root)| *entry *= own * root);
    }
    mirror_lower(&mut kernel, n);
    kernel
}

/// For each vector, its products with the columns.
pub fn products(problem: &Problem, scales: &Scales, vectors: &[&[f64]], out: &mut Vec<Vec<f64>>) {
    let (p, count) = (scales.coordinates.len(), vectors.len());
    out.resize_with(count, || memory::zeros(p));
    let mut tasks = split_into_bands(out.iter_mut().map(|out| &mut out[..]), p, CHUNK);
    runtime::for_chunks(&mut tasks, 1, problem.n * p * count, |task, outs| {
        let gathered = problem.gather(&scales.coordinates[task * CHUNK..p.min((task + 1) * CHUNK)]);
        let columns: Vec<&Column> = gathered.iter().collect();
        let products = Columns(&columns).cross(vectors);
        for (k, out) in outs[0].iter_mut().enumerate() {
            (0..out.len()).for_each(|j| out[j] = products[j * count + k]);
        }
    });
}
