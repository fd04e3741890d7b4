//! The active set, and the factor of the objective's Hessian on it.
//!
//! A ridge term changes with alpha, and with it the Hessian's diagonal. The factor is then kept, as a
//! preconditioner for conjugate gradients, until the extra solves have cost as much as a new one.

use super::super::{PlainFactor, Quadratic};
use crate::engine::plan::Route;
use crate::engine::plan::cost::{ExtraWork, solves_a_factor};
use crate::engine::tuning::LEAST_REUSED;
use crate::engine::working::renumbered;
use crate::linalg::{
    Cholesky, ConjugateGradients, LinearSystem, Symmetric, max_abs, retain_marked,
};
use crate::penalty::Piece;
use crate::runtime;

/// Deleting this many members, plus a quarter of all, costs as much as factoring again.
const LEAST_FOR_REFACTOR: usize = 10;

/// A factor serves while the ridge term is within this factor of its own. Each step of conjugate
/// gradients then gains at least a factor of 3, so this many reach rounding level.
const MOST_STALE: f64 = 4.0;
const MOST_STEPS: usize = 32;
/// Beside its arithmetic, a new factor costs this many solves in copying from the Gram matrix.
const SOLVES_A_REFILL: usize = 12;

/// A variable, and the piece that it is to move in.
pub struct Entrant {
    pub variable: usize,
    pub piece: Piece,
}

/// `M + diag(drifts)`, where `M` is the factored matrix. `M` times a direction follows the same
/// recurrence as the direction does, so the Gram matrix is never read.
struct Drifted<'f> {
    factor: &'f Cholesky,
    drifts: Vec<f64>,
    /// The last residual that was preconditioned, and `M` times the last direction.
    residual: Vec<f64>,
    product: Vec<f64>,
    tolerance: f64,
}

impl LinearSystem for Drifted<'_> {
    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) {
        self.residual.copy_from_slice(residual);
        out.copy_from_slice(residual);
        self.factor.solve(out);
    }

    fn multiply(&mut self, direction: &[f64], momentum: f64, out: &mut [f64]) -> f64 {
        for (a, out) in out.iter_mut().enumerate() {
            self.product[a] = self.residual[a] + momentum * self.product[a];
            *out = self.product[a] + self.drifts[a] * direction[a];
        }
        0.0
    }

    fn is_solved(&mut self, _: &[f64], residual: &[f64], iterations: usize) -> bool {
        iterations > 0 && max_abs(residual.iter().copied()) <= self.tolerance
    }
}

#[derive(Default)]
pub struct Members {
    /// The Cholesky factor of `G + diag(factored_curvatures)` on the active set.
    factor: Cholesky,
    variables: Vec<usize>,
    pieces: Vec<Piece>,
    factored_curvatures: Vec<f64>,
    /// In solves with the factor.
    extra_work: ExtraWork,
    solver: ConjugateGradients,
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
        let is_plain = self.factored_curvatures.iter().all(|&curvature| curvature == 0.0);
        is_plain.then_some(PlainFactor { variables: &self.variables, cholesky: &self.factor })
    }

    pub fn clear(&mut self) {
        self.factor.clear();
        self.variables.clear();
        self.pieces.clear();
        self.factored_curvatures.clear();
        self.extra_work = ExtraWork::default();
    }

    pub fn retire_if_stale(&mut self) {
        if self.extra_work.has_passed(solves_a_factor(self.len()) + SOLVES_A_REFILL) {
            self.clear();
        }
    }

    /// Multiplies by the inverse of the Hessian, until no entry of the product is off by `tolerance`.
    /// Returns the solution, and its product with the Hessian.
    pub fn solve(&mut self, vector: &[f64], tolerance: f64) -> (Vec<f64>, Vec<f64>) {
        let Self { factor, pieces, factored_curvatures, solver, .. } = self;
        let mut rest = vector.to_vec();
        let curvatures = pieces.iter().zip(&*factored_curvatures);
        if curvatures.clone().all(|(piece, &then)| piece.curvature == then) {
            factor.solve(&mut rest);
            return (rest, vector.to_vec());
        }
        Route::ReusedFactor.record();
        let drifts = curvatures.map(|(piece, then)| piece.curvature - then).collect();
        let [mut solution, residual, product] = [(); 3].map(|()| vec![0.0; vector.len()]);
        let mut system = Drifted { factor, drifts, residual, product, tolerance };
        solver.run(&mut system, &mut solution, &mut rest, MOST_STEPS);
        self.extra_work.add(solver.iterations, 1);
        (solution, vector.iter().zip(rest).map(|(given, rest)| given - rest).collect())
    }

    /// Minus the objective's gradient on the members from `first`.
    pub fn errors(&self, quadratic: &Quadratic, first: usize) -> impl Iterator<Item = f64> {
        let members = self.variables[first..].iter().zip(&self.pieces[first..]);
        members.map(|(&j, piece)| {
            quadratic.correlations[j] - piece.derivative(quadratic.coefficients[j])
        })
    }

    /// Drops the variables that are not marked, and numbers the others anew.
    pub fn retain(&mut self, keep: &[bool]) {
        let leaving: Vec<usize> = (0..self.len()).filter(|&a| !keep[self.variables[a]]).collect();
        self.delete_or_clear(&leaving);
        let numbers = renumbered(keep);
        self.variables.iter_mut().for_each(|variable| *variable = numbers[*variable]);
    }

    /// After a change of alpha or of the point, drops each member whose piece no longer suits the factor.
    pub fn match_pieces(&mut self, quadratic: &Quadratic) {
        let (mut leaving, may_be_stale) = (Vec::new(), self.len() >= LEAST_REUSED);
        for (a, (&j, piece)) in self.variables.iter().zip(&mut self.pieces).enumerate() {
            let (term, value) = (&quadratic.penalty.terms[j], quadratic.coefficients[j]);
            let now = term.piece(value, value);
            let is_near =
                |then: f64| then < MOST_STALE * now.curvature && now.curvature < MOST_STALE * then;
            let suits = now.curvature == self.factored_curvatures[a]
                || (may_be_stale && term.concave.is_none() && is_near(self.factored_curvatures[a]));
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
            retain_marked(&mut self.factored_curvatures, &keep);
        }
    }

    /// Appends to the factor. Returns the variables that it would not take, which depend on the
    /// members or would make the objective concave.
    pub fn admit(&mut self, gram: &Symmetric, entrants: &[Entrant]) -> Vec<usize> {
        let variables = &self.variables;
        runtime::count(|work| {
            work.factorizations += usize::from(variables.is_empty() && !entrants.is_empty())
        });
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
        self.factored_curvatures.extend(taken.iter().map(|&c| curvature(c)));
        let refused = (0..entrants.len()).filter(|c| taken.binary_search(c).is_err());
        refused.map(|c| entrants[c].variable).collect()
    }
}
