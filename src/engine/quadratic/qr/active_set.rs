//! Penalized least squares, `|z - A d|^2 / 2 + sum_j term_j(b_j + d_j)`, by an active-set method on
//! orthogonal transformations (after Lawson and Hanson 1974). The terms must be convex.
//!
//! Reflections and rotations keep the members' columns of `A` upper triangular, and act on the other
//! columns and on `z` alike. `z` is kept as the residual at the present point.

use crate::kernels::{axpy, dot};
use crate::penalty::{Piece, Term};
use crate::runtime::checkpoint;

/// A correlation over its threshold by under this share is rounding error.
const TIE: f64 = 1e-12;
/// The same for the slope along a flat direction, as a share of the thresholds that make it.
const FLAT_TIE: f64 = 1e-9;
/// Rounding alone can keep two equal columns changing places. Each may do so this often.
const MOST_EXCHANGES: u8 = 4;
/// The method gives up after this many rounds for each column.
const ROUNDS_A_COLUMN: usize = 30;

pub struct LeastSquares {
    columns: Vec<Vec<f64>>,
    residual: Vec<f64>,
    /// The rounding error in each column, as a norm.
    errors: Vec<f64>,
    members: Vec<Member>,
}

struct Member {
    variable: usize,
    piece: Piece,
}

impl LeastSquares {
    pub fn new(columns: Vec<Vec<f64>>, target: Vec<f64>, errors: Vec<f64>) -> Self {
        Self { columns, residual: target, errors, members: Vec::new() }
    }

    /// Moves `values` to the minimum, and sets `out` to the columns' products with the residual
    /// there, within the penalty's subdifferential. It leaves `out` alone if it gives up.
    pub fn minimize(mut self, terms: &[Term], values: &mut [f64], out: &mut [f64]) {
        let m = terms.len();
        self.append_ridge(terms, values);
        let lasso: Vec<Term> = terms.iter().map(|&term| Term { ridge: 0.0, ..term }).collect();
        let mut moving: Vec<usize> = (0..m).filter(|&j| !lasso[j].rests(values[j])).collect();
        moving.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
        // A free column that other free ones explain has nothing to offer. Its mix of the penalized
        // ones would be rounding error, and an exchange would follow that false slope far away.
        let free: Vec<usize> = moving.extract_if(.., |&mut j| lasso[j].is_free()).collect();
        self.eliminate(&free);
        for j in moving {
            self.admit(j, lasso[j].piece(values[j], values[j]));
        }
        self.descend(values);

        let (mut blocked, mut exchanges) = (vec![false; m], vec![0; m]);
        for _ in 0..ROUNDS_A_COLUMN * (m + 1) {
            let correlations: Vec<f64> =
                self.columns.iter().map(|column| dot(column, &self.residual)).collect();
            let violation = |j: usize| match blocked[j] || lasso[j].is_free() {
                true => 0.0,
                false => lasso[j].violation(values[j], correlations[j]) - TIE * lasso[j].threshold,
            };
            let mut violations: Vec<f64> = (0..m).map(violation).collect();
            self.members.iter().for_each(|member| violations[member.variable] = 0.0);
            let violators = (0..m).filter(|&j| violations[j] > 0.0);
            let Some(j) = violators.max_by(|&a, &b| violations[a].total_cmp(&violations[b])) else {
                let nearest = |j: usize| nearest_subgradient(&terms[j], values[j], correlations[j]);
                return (0..m).for_each(|j| out[j] = nearest(j));
            };
            let (term, before) = (&lasso[j], values[j]);
            let mix = self.admit(j, term.piece(before, term.push(before, correlations[j])));
            if let Some(mix) = mix.filter(|_| exchanges[j] < MOST_EXCHANGES) {
                exchanges[j] += u8::from(self.exchange(j, term, &mix, values));
            }
            self.descend(values);
            if values[j] == before { blocked[j] = true } else { blocked.fill(false) }
        }
    }

    /// Makes members of unpenalized variables, but for those that depend on the ones before.
    pub fn eliminate(&mut self, variables: &[usize]) {
        for &j in variables {
            self.admit(j, Term::FREE.piece(0.0, 1.0));
        }
    }

    /// What the members cannot explain of some columns, and of the residual.
    pub fn beyond_members(&self, variables: &[usize]) -> (Vec<&[f64]>, &[f64]) {
        let top = self.members.len();
        (variables.iter().map(|&j| &self.columns[j][top..]).collect(), &self.residual[top..])
    }

    /// Follows a step of a variable that is no member.
    pub fn shift(&mut self, j: usize, step: f64) {
        axpy(-step, &self.columns[j], &mut self.residual);
    }

    /// A ridge term is one more row, with one entry.
    fn append_ridge(&mut self, terms: &[Term], values: &[f64]) {
        for (j, term) in terms.iter().enumerate().filter(|(_, term)| term.ridge > 0.0) {
            let root = term.ridge.sqrt();
            for (k, column) in self.columns.iter_mut().enumerate() {
                column.push(if k == j { root } else { 0.0 });
            }
            self.residual.push(-root * values[j]);
        }
    }

    /// Solves with the members' triangle, in place.
    fn back_substitute(&self, vector: &mut [f64]) {
        for (a, member) in self.members.iter().enumerate().rev() {
            let column = &self.columns[member.variable];
            vector[a] /= column[a];
            axpy(-vector[a], &column[..a], &mut vector[..a]);
        }
    }

    /// Applies a transformation of the rows to every column, and to the residual.
    fn transform(&mut self, apply: impl Fn(&mut [f64])) {
        self.columns.iter_mut().chain([&mut self.residual]).for_each(|column| apply(column));
    }

    /// Reflects the rows below the triangle, so that column `j` extends it. If a mix of the members
    /// gives that column to within rounding error, it returns the mix instead.
    fn admit(&mut self, j: usize, piece: Piece) -> Option<Vec<f64>> {
        checkpoint();
        let top = self.members.len();
        let (mut mix, mut normal) =
            (self.columns[j][..top].to_vec(), self.columns[j][top..].to_vec());
        self.back_substitute(&mut mix);
        let errors = (0..top).map(|a| (mix[a] * self.errors[self.members[a].variable]).powi(2));
        if !(dot(&normal, &normal) > errors.sum::<f64>() + self.errors[j].powi(2)) {
            return Some(mix);
        }
        let diagonal = -dot(&normal, &normal).sqrt().copysign(normal[0]);
        normal[0] -= diagonal;
        let scale = 1.0 / (diagonal * normal[0]);
        self.transform(|column| {
            axpy(scale * dot(&normal, &column[top..]), &normal, &mut column[top..])
        });
        self.columns[j][top..].fill(0.0);
        self.columns[j][top] = diagonal;
        self.members.push(Member { variable: j, piece });
        None
    }

    /// Drops a member, and rotates the later ones back into a triangle.
    fn delete(&mut self, position: usize) {
        self.members.remove(position);
        for a in position..self.members.len() {
            let j = self.members[a].variable;
            let (upper, lower) = (self.columns[j][a], self.columns[j][a + 1]);
            let (cos, sin) = (upper / upper.hypot(lower), lower / upper.hypot(lower));
            self.transform(|column| {
                (column[a], column[a + 1]) =
                    (cos * column[a] + sin * column[a + 1], cos * column[a + 1] - sin * column[a]);
            });
            self.columns[j][a + 1] = 0.0;
        }
    }

    /// Moves the members along `direction`, by `most` or until one reaches the end of its piece and
    /// leaves. Returns the length, and that member's position.
    fn advance(&self, values: &mut [f64], direction: &[f64], most: f64) -> (f64, Option<usize>) {
        let reach =
            |a: usize| self.members[a].piece.reach(values[self.members[a].variable], direction[a]);
        let stops = (0..direction.len()).filter(|&a| reach(a) < most);
        let first = stops.min_by(|&a, &b| reach(a).total_cmp(&reach(b)));
        let length = first.map_or(most, reach);
        if length.is_finite() {
            for (a, Member { variable, piece }) in self.members.iter().enumerate() {
                let value = piece.clamp(values[*variable] + length * direction[a]);
                values[*variable] =
                    if first == Some(a) { piece.end_towards(direction[a]) } else { value };
            }
        }
        (length, first)
    }

    /// Moves to the minimum over the members that stay within their pieces.
    pub fn descend(&mut self, values: &mut [f64]) {
        loop {
            checkpoint();
            // At the minimum, the residual's top entries give each member its penalty's slope.
            let mut settled: Vec<f64> = Vec::with_capacity(self.members.len());
            for (a, member) in self.members.iter().enumerate() {
                let column = &self.columns[member.variable];
                settled.push((member.piece.slope - dot(&column[..a], &settled)) / column[a]);
            }
            let mut direction: Vec<f64> =
                self.residual.iter().zip(&settled).map(|(now, then)| now - then).collect();
            self.back_substitute(&mut direction);
            let (length, leaving) = self.advance(values, &direction, 1.0);
            for (now, then) in self.residual.iter_mut().zip(settled) {
                *now = (1.0 - length) * *now + length * then;
            }
            let Some(position) = leaving else { return };
            self.delete(position);
        }
    }

    /// Trades the members' `mix` against column `j`, which it equals, as far as the penalty falls.
    /// Says whether it did.
    fn exchange(&mut self, j: usize, term: &Term, mix: &[f64], values: &mut [f64]) -> bool {
        let slopes =
            || self.members.iter().zip(mix).map(|(member, share)| member.piece.slope * share);
        let (correlation, size) = (slopes().sum::<f64>(), slopes().map(f64::abs).sum::<f64>());
        if !(term.violation(values[j], correlation) > FLAT_TIE * (size + term.threshold)) {
            return false;
        }
        let push = term.push(values[j], correlation);
        let (sign, piece) = (push.signum(), term.piece(values[j], push));
        let direction: Vec<f64> = mix.iter().map(|share| -sign * share).collect();
        let (length, leaving) = self.advance(values, &direction, piece.reach(values[j], sign));
        if !length.is_finite() {
            return false;
        }
        if let Some(position) = leaving {
            values[j] = piece.clamp(values[j] + sign * length);
            self.delete(position);
            self.admit(j, piece);
        } else {
            values[j] = piece.end_towards(sign);
        }
        true
    }
}

/// The subgradient at `value` that is nearest to `correlation` plus the ridge term's slope.
fn nearest_subgradient(term: &Term, value: f64, correlation: f64) -> f64 {
    let correlation = correlation + term.ridge * value;
    match term.violation(value, correlation) {
        0.0 => correlation,
        _ if value == 0.0 => term.threshold.copysign(correlation),
        _ => term.derivative(value),
    }
}
