//! The active set, and the factor of the objective's Hessian on it.
//!
//! A ridge term changes with alpha, and with it the Hessian's diagonal. The factor is then kept, as a
//! preconditioner for conjugate gradients, until the extra solves have cost as much as a new one.

use super::super::{PlainFactor, Quadratic};
use crate::engine::route::solves_a_factor;
use crate::kernels::{axpy, dot};
use crate::linalg::{Cholesky, Symmetric, max_abs, retain_marked};
use crate::penalty::Piece;

/// Deleting this many members, plus a quarter of all, costs as much as factoring again.
const LEAST_FOR_REFACTOR: usize = 10;

/// Fewer members are simply factored again.
pub const LEAST_STALE: usize = 80;
/// A factor serves while the ridge term is within this factor of its own. Each step of conjugate
/// gradients then gains at least a factor of 3, so this many reach rounding level.
const MOST_STALE: f64 = 4.0;
const MOST_STEPS: usize = 32;
/// Beside its arithmetic, a new factor costs this many solves in copying from the Gram matrix.
const SOLVES_A_REFILL: usize = 12;

/// `solution` times the Hessian is `product`, which is near the vector that was given.
pub struct Solve {
    pub solution: Vec<f64>,
    pub product: Vec<f64>,
}

/// A variable, and the piece that it is to move in.
pub struct Entrant {
    pub variable: usize,
    pub piece: Piece,
}

#[derive(Default)]
pub struct Members {
    /// Of `G` on the members, plus the curvatures that their pieces had when they were `factored`.
    factor: Cholesky,
    variables: Vec<usize>,
    pieces: Vec<Piece>,
    factored: Vec<f64>,
    extra_solves: usize,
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

    pub fn plain_factor(&self) -> Option<PlainFactor<'_>> {
        let is_plain = self.factored.iter().all(|&curvature| curvature == 0.0);
        is_plain.then_some(PlainFactor { variables: &self.variables, cholesky: &self.factor })
    }

    pub fn clear(&mut self) {
        self.factor.clear();
        self.variables.clear();
        self.pieces.clear();
        self.factored.clear();
        self.extra_solves = 0;
    }

    pub fn retire_if_stale(&mut self) {
        if self.extra_solves > solves_a_factor(self.len()) + SOLVES_A_REFILL {
            self.clear();
        }
    }

    /// Multiplies by the inverse of the Hessian, until no entry of the product is off by `tolerance`.
    pub fn solve(&mut self, vector: &[f64], tolerance: f64) -> Solve {
        let mut solution = vector.to_vec();
        self.factor.solve(&mut solution);
        let drifts =
            || self.pieces.iter().zip(&self.factored).map(|(piece, then)| piece.curvature - then);
        if drifts().all(|drift| drift == 0.0) {
            return Solve { solution, product: vector.to_vec() };
        }
        // The factored matrix times a direction follows from the same recurrence as the direction, so
        // the Gram matrix is never read.
        let (mut direction, mut factored_product) = (solution, vector.to_vec());
        let (mut solution, mut rest) = (vec![0.0; vector.len()], vector.to_vec());
        let mut size = dot(&rest, &direction);
        for _ in 0..MOST_STEPS {
            let mut product = factored_product.clone();
            product
                .iter_mut()
                .zip(drifts().zip(&direction))
                .for_each(|(out, (drift, d))| *out += drift * d);
            let length = size / dot(&direction, &product);
            if !length.is_finite() {
                break;
            }
            axpy(length, &direction, &mut solution);
            axpy(-length, &product, &mut rest);
            if max_abs(rest.iter().copied()) <= tolerance {
                break;
            }
            let mut solved = rest.clone();
            self.factor.solve(&mut solved);
            self.extra_solves += 1;
            let last = std::mem::replace(&mut size, dot(&rest, &solved));
            direction.iter_mut().zip(solved).for_each(|(d, solved)| *d = solved + size / last * *d);
            factored_product
                .iter_mut()
                .zip(&rest)
                .for_each(|(out, rest)| *out = rest + size / last * *out);
        }
        Solve {
            solution,
            product: vector.iter().zip(rest).map(|(given, rest)| given - rest).collect(),
        }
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
        let (mut leaving, may_be_stale) = (Vec::new(), self.len() >= LEAST_STALE);
        for (a, (&j, piece)) in self.variables.iter().zip(&mut self.pieces).enumerate() {
            let (term, value) = (&quadratic.terms[j], quadratic.coefficients[j]);
            let now = term.piece(value, value);
            let is_near =
                |then: f64| then < MOST_STALE * now.curvature && now.curvature < MOST_STALE * then;
            let suits = now.curvature == self.factored[a]
                || (may_be_stale && term.concave.is_none() && is_near(self.factored[a]));
            // The oldest rows go stale first, and cost the most to delete. The rest would soon follow.
            if !suits && may_be_stale && term.concave.is_none() && !term.rests(value) {
                return self.clear();
            }
            if !suits || term.rests(value) {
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
            retain_marked(&mut self.factored, &keep);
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
        self.factored.extend(taken.iter().map(|&c| curvature(c)));
        let refused = (0..entrants.len()).filter(|c| taken.binary_search(c).is_err());
        refused.map(|c| entrants[c].variable).collect()
    }
}
