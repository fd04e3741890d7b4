//! Products with `X'HX` for one output, from a copy of short sparse columns that is stored by rows.
//!
//! A loop over a column of a few entries is mostly spent in starting and ending. The rows of such a
//! matrix are far longer.

use crate::design::{Column, Compressed};
use crate::kernels::{axpy, dot, sparse_add, sparse_dot};
use crate::linalg::total;
use crate::loss::Hessian;
use crate::runtime::{self, for_chunks, memory};

/// The parts that threads share the rows in. A fixed count makes the sums the same on any machine.
const PARTS: usize = 2;
/// The reads that a stored entry costs in one product.
const ENTRY_COST: usize = 2;

pub struct RowCopy {
    /// The held columns that it is a copy of.
    pub slots: Vec<usize>,
    rows: Compressed,
    shifts: Vec<f64>,
}

impl RowCopy {
    pub fn new(slots: Vec<usize>, columns: &[&Column], n: usize) -> Self {
        let shifts = memory::collect(columns.iter().map(|column| column.shift()));
        Self { slots, rows: Compressed::by_rows(columns, None, n), shifts }
    }

    /// `out = X' H X vector`.
    pub fn multiply(&self, hessian: &dyn Hessian, vector: &[f64], out: &mut [f64]) {
        let (n, cost) = (hessian.diagonal().len(), ENTRY_COST * self.rows.stored());
        let (mut moves, height, shift) =
            (memory::zeros(n), n.div_ceil(PARTS), dot(&self.shifts, vector));
        for_chunks(&mut moves, height, cost, |top, moves| {
            for (i, out) in (top..).zip(moves) {
                let (indices, values) = self.rows.line(i);
                *out = sparse_dot(indices, values, vector) - shift;
            }
        });
        hessian.apply(&mut moves);
        let parts = runtime::map(PARTS, cost, |part| {
            let mut sums = memory::zeros(vector.len());
            for i in part * height..n.min((part + 1) * height) {
                let (indices, values) = self.rows.line(i);
                sparse_add(indices, values, 0, moves[i], &mut sums);
            }
            sums
        });
        let total = total(&moves);
        out.iter_mut().zip(&self.shifts).for_each(|(out, shift)| *out = -shift * total);
        parts.iter().for_each(|sums| axpy(1.0, sums, out));
    }
}
