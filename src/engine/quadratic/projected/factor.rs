//! A Cholesky factor of Newton's system, as the preconditioner of later ones.
//!
//! It follows the face by deleting and appending rows. A block that has rotated, or whose stiffness
//! has changed, is deleted and appended again.

use super::face::{Face, FreeBlock};
use super::products::Operator;
use crate::engine::working::{positions_where, renumbered};
use crate::linalg::Cholesky;
use crate::runtime::{self, memory};

const ABSENT: usize = usize::MAX;
/// This share of the loss's curvature is added to the diagonal, so that every row has a pivot.
pub const DAMPING: f64 = 1e-10;
/// The most times that curvature that a stiffness may be, so that rounding leaves the damping alone.
const STIFFEST: f64 = 1e5;
/// A block is stale once its matrix has changed by this factor, beyond this share of that curvature.
const STALE_FACTOR: f64 = 2.5;
const STALE_SHARE: f64 = 0.1;
/// Replacing one row in this many costs as much as a new factor.
const ROWS_A_RENEWAL: usize = 6;

/// What a row of the factor was made from.
#[derive(Clone, Copy)]
struct FactorRow {
    variable: usize,
    direction: f64,
    stiffness: f64,
}

#[derive(Default)]
pub struct Factor {
    cholesky: Cholesky,
    rows: Vec<FactorRow>,
    /// Each row's place in the last face that it followed.
    places: Vec<usize>,
}

pub fn stiffness(face: &Face, block: &FreeBlock) -> f64 {
    block.stiffness.min(STIFFEST * face.curvatures[block.range.start])
}

impl Factor {
    pub fn clear(&mut self) {
        self.cholesky.clear();
        self.rows.clear();
    }

    fn delete(&mut self, rows: &[usize]) {
        self.cholesky.delete(rows);
        let mut row = 0..;
        self.rows.retain(|_| row.next().is_some_and(|row| rows.binary_search(&row).is_err()));
    }

    pub fn retain(&mut self, keep: &[bool]) {
        self.delete(&positions_where(self.rows.len(), |row| !keep[self.rows[row].variable]));
        let numbers = renumbered(keep);
        self.rows.iter_mut().for_each(|row| row.variable = numbers[row.variable]);
    }

    /// `row_of` has each variable's row.
    fn is_stale(&self, face: &Face, block: &FreeBlock, row_of: &[usize]) -> bool {
        let (mut cosine, mut old) = (0.0, 0.0);
        for a in block.range.clone() {
            let Some(row) = self.rows.get(row_of[face.variables[a]]) else { return true };
            (cosine, old) = (cosine + row.direction * face.directions[a], row.stiffness);
        }
        let (new, floor) =
            (stiffness(face, block), STALE_SHARE * face.curvatures[block.range.start]);
        let (low, high) = (new.min(old) + floor, new.max(old) + floor);
        high > STALE_FACTOR * low || high * (1.0 - cosine * cosine) > (STALE_FACTOR - 1.0) * floor
    }

    /// Deletes the rows that do not suit the face. Returns the places that then lack one.
    fn delete_stale(&mut self, face: &Face, variables: usize) -> Vec<usize> {
        let mut row_of = memory::collect((0..variables).map(|_| ABSENT));
        self.rows.iter().enumerate().for_each(|(at, row)| row_of[row.variable] = at);
        let mut joining: Vec<usize> =
            face.singles().filter(|&a| row_of[face.variables[a]] == ABSENT).collect();
        let stale = face.blocks.iter().filter(|block| self.is_stale(face, block, &row_of));
        joining.extend(stale.flat_map(|block| block.range.clone()));
        joining.iter().for_each(|&a| row_of[face.variables[a]] = ABSENT);
        let mut stays = vec![false; self.rows.len()];
        let rows = face.variables.iter().map(|&variable| row_of[variable]);
        rows.filter(|&row| row != ABSENT).for_each(|row| stays[row] = true);
        let leaving = positions_where(stays.len(), |row| !stays[row]);
        if self.rows.is_empty() || ROWS_A_RENEWAL * leaving.len() > self.rows.len() {
            runtime::count(|work| work.factorizations += 1);
            self.clear();
            return memory::collect(0..face.len());
        }
        self.delete(&leaving);
        joining
    }

    /// Makes the factor suit this face. The matrix must have its Gram matrix.
    pub fn follow(&mut self, face: &Face, matrix: &Operator) {
        let variables = matrix.diagonal().len();
        let joining = self.delete_stale(face, variables);
        // For each place: the first place of its block, and that block's stiffness.
        let mut blocks = memory::collect((0..face.len()).map(|a| (a, 0.0)));
        for block in &face.blocks {
            blocks[block.range.clone()].fill((block.range.start, stiffness(face, block)));
        }
        let variable = |c: usize| face.variables[joining[c]];
        let size =
            |c: usize| matrix.entry(variable(c), variable(c)).max(face.curvatures[joining[c]]);
        let entry = |c: usize, d: usize| {
            let ((a, b), mut entry) =
                ((joining[c], joining[d]), matrix.entry(variable(c), variable(d)));
            if blocks[a].0 == blocks[b].0 {
                entry +=
                    blocks[a].1 * (f64::from(a == b) - face.directions[a] * face.directions[b]);
            }
            if a == b { entry + face.ridges[a] + DAMPING * size(c) } else { entry }
        };
        let old = |c: usize, row: usize| matrix.entry(variable(c), self.rows[row].variable);
        let taken = self.cholesky.append(joining.len(), old, entry, size);
        self.rows.extend(taken.into_iter().map(|c| joining[c]).map(|a| FactorRow {
            variable: face.variables[a],
            direction: face.directions[a],
            stiffness: blocks[a].1,
        }));
        let mut place_of: Vec<usize> = memory::zeros(variables);
        face.variables.iter().enumerate().for_each(|(a, &variable)| place_of[variable] = a);
        self.places = self.rows.iter().map(|row| place_of[row.variable]).collect();
    }

    /// Solves for the variables that have a row, and leaves the others in `out` as they are.
    pub fn solve(&self, residual: &[f64], out: &mut [f64]) {
        let mut solved = memory::collect(self.places.iter().map(|&a| residual[a]));
        self.cholesky.solve(&mut solved);
        self.places.iter().zip(solved).for_each(|(&a, value)| out[a] = value);
    }
}
