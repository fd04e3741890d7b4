//! The active set, and the factor of the objective's Hessian on it.

use super::super::Quadratic;
use crate::linalg::{Cholesky, Symmetric, retain_marked};
use crate::penalty::Piece;

/// Deleting this many members, plus a quarter of all, costs as much as factoring again.
const LEAST_FOR_REFACTOR: usize = 10;

/// A variable, and the piece that it is to move in.
pub struct Entrant {
    pub variable: usize,
    pub piece: Piece,
}

#[derive(Default)]
pub struct Members {
    /// Of `G` on the members, plus their pieces' curvatures.
    factor: Cholesky,
    variables: Vec<usize>,
    pieces: Vec<Piece>,
}

impl Members {
    pub fn len(&self) -> usize {
        self.variables.len()
    }

    pub fn variables(&self) -> &[usize] {
        &self.variables
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Piece)> {
        self.variables.iter().copied().zip(&self.pieces)
    }

    pub fn clear(&mut self) {
        self.factor.clear();
        self.variables.clear();
        self.pieces.clear();
    }

    /// Multiplies by the inverse of the Hessian.
    pub fn solve(&self, vector: &mut [f64]) {
        self.factor.solve(vector);
    }

    /// Minus the objective's gradient on the members from `first`.
    pub fn errors(&self, quadratic: &Quadratic, first: usize) -> impl Iterator<Item = f64> {
        let members = self.variables[first..].iter().zip(&self.pieces[first..]);
        members.map(|(&j, piece)| {
            quadratic.correlations[j] - piece.derivative(quadratic.coefficients[j])
        })
    }

    /// Drops the variables that are not marked, and numbers the others by their place in `kept`.
    pub fn retain(&mut self, keep: &[bool], kept: &[usize]) {
        let leaving: Vec<usize> = (0..self.len()).filter(|&a| !keep[self.variables[a]]).collect();
        self.delete_or_clear(&leaving);
        self.variables
            .iter_mut()
            .for_each(|variable| *variable = kept.partition_point(|j| j < variable));
    }

    /// After a change of alpha or of the point, drops each member whose piece no longer suits the factor.
    pub fn match_pieces(&mut self, quadratic: &Quadratic) {
        let mut leaving = Vec::new();
        for (a, (&j, piece)) in self.variables.iter().zip(&mut self.pieces).enumerate() {
            let (term, value) = (&quadratic.terms[j], quadratic.coefficients[j]);
            let now = term.piece(value, value);
            if now.curvature != piece.curvature || term.rests(value) {
                leaving.push(a);
            }
            *piece = now;
        }
        self.delete_or_clear(&leaving);
    }

    fn delete_or_clear(&mut self, positions: &[usize]) {
        match positions.len() > self.len() / 4 + LEAST_FOR_REFACTOR {
            true => self.clear(),
            false => self.delete(positions),
        }
    }

    /// The positions increase.
    pub fn delete(&mut self, positions: &[usize]) {
        if !positions.is_empty() {
            self.factor.delete(positions);
            let mut keep = vec![true; self.len()];
            positions.iter().for_each(|&a| keep[a] = false);
            retain_marked(&mut self.variables, &keep);
            retain_marked(&mut self.pieces, &keep);
        }
    }

    /// Appends to the factor. Returns the variables that it would not take, which depend on the
    /// members or would make the objective concave.
    pub fn admit(&mut self, gram: &Symmetric, entrants: &[Entrant]) -> Vec<usize> {
        let variables = &self.variables;
        let column = |c: usize| gram.column(entrants[c].variable);
        let curvature = |c: usize| entrants[c].piece.curvature;
        let taken = self.factor.append(
            entrants.len(),
            |c, a| column(c)[variables[a]],
            |c, d| column(c)[entrants[d].variable] + if c == d { curvature(c) } else { 0.0 },
            |c| column(c)[entrants[c].variable] + curvature(c).abs(),
        );
        self.variables.extend(taken.iter().map(|&c| entrants[c].variable));
        self.pieces.extend(taken.iter().map(|&c| entrants[c].piece));
        let refused = (0..entrants.len()).filter(|c| taken.binary_search(c).is_err());
        refused.map(|c| entrants[c].variable).collect()
    }
}
