//! The inverse of Newton's system for joint responses, from two matrices with a row for each column.
//!
//! All outputs share `M = G + diag(stiffness + ridge)`, and each block takes `stiffness u u'` from
//! that. Woodbury's identity leaves `C = diag(1 / stiffness) - U' M^-1 U` to invert.

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, Side};

use super::face::Face;
use super::factor::{DAMPING, stiffness};
use super::products::{Operator, distinct};
use crate::runtime::memory;

pub struct JointFactor {
    shared: Llt<f64>,
    capacitance: Llt<f64>,
    /// Each variable's row and output, each row's block, and the blocks' directions by row.
    cells: Vec<(usize, usize)>,
    blocks: Vec<Option<usize>>,
    directions: Mat<f64>,
}

impl JointFactor {
    /// The matrix must have its Gram matrix. None if rounding leaves no factor.
    pub fn new(face: &Face, matrix: &Operator, outputs: usize) -> Option<Self> {
        let (columns, places) = distinct(&face.variables, outputs, matrix.diagonal().len());
        let cells = memory::collect(places.iter().map(|place| (place / outputs, place % outputs)));
        let m = columns.len();
        memory::require(6 * size_of::<f64>() * m * m.max(outputs));
        let (mut added, mut blocks) = (vec![0.0; m], vec![None; m]);
        let mut directions = Mat::<f64>::zeros(m, outputs);
        for (a, &(row, k)) in cells.iter().enumerate() {
            added[row] = face.ridges[a] + DAMPING * face.curvatures[a];
            directions[(row, k)] = face.directions[a];
        }
        // A block past its concave penalty's last knot has no stiffness to take away.
        let stiff: Vec<_> = face.blocks.iter().filter(|block| block.stiffness > 0.0).collect();
        for (b, block) in stiff.iter().enumerate() {
            cells[block.range.clone()].iter().for_each(|&(row, _)| blocks[row] = Some(b));
        }
        let own = |row: usize| added[row] + blocks[row].map_or(0.0, |b| stiffness(face, stiff[b]));
        let gram = |i: usize, j: usize| matrix.entry(columns[j] * outputs, columns[i] * outputs);
        let entry = |i: usize, j: usize| gram(i, j) + if i == j { own(i) } else { 0.0 };
        let shared = Mat::from_fn(m, m, entry).llt(Side::Lower).ok()?;

        let (inverse, cosines) = (shared.inverse(), &directions * directions.transpose());
        let mut capacitance = Mat::<f64>::zeros(stiff.len(), stiff.len());
        let rows = || blocks.iter().enumerate().filter_map(|(row, &b)| Some((row, b?)));
        for (j, b) in rows() {
            capacitance[(b, b)] += cosines[(j, j)] / stiffness(face, stiff[b]);
            rows().for_each(|(i, a)| capacitance[(a, b)] -= inverse[(i, j)] * cosines[(i, j)]);
        }
        let capacitance = capacitance.llt(Side::Lower).ok()?;
        Some(Self { shared, capacitance, cells, blocks, directions })
    }

    pub fn solve(&self, residual: &[f64], out: &mut [f64]) {
        let Self { shared, capacitance, cells, blocks, directions } = self;
        let mut right = Mat::<f64>::zeros(directions.nrows(), directions.ncols());
        cells.iter().zip(residual).for_each(|(&cell, &r)| right[cell] = r);
        let (first, mut along) = (shared.solve(&right), Mat::zeros(capacitance.L().nrows(), 1));
        let in_blocks = || cells.iter().filter_map(|&cell| Some((cell, (blocks[cell.0]?, 0))));
        in_blocks().for_each(|(cell, b)| along[b] += directions[cell] * first[cell]);
        capacitance.solve_in_place(&mut along);
        in_blocks().for_each(|(cell, b)| right[cell] += directions[cell] * along[b]);
        shared.solve_in_place(&mut right);
        out.iter_mut().zip(cells).for_each(|(out, &cell)| *out = right[cell]);
    }
}
