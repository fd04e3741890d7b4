//! An exact active-set method for a quadratic plus a piecewise quadratic penalty:
//!
//! ```text
//! minimize  (b - anchor)' G (b - anchor) / 2 - base' (b - anchor) + sum_j term_j(b_j)
//! ```
//!
//! Each member of the active set lies in one piece of its term. On those pieces the objective is a
//! quadratic, and one solve with the Cholesky factor gives its minimum. The step towards it bends at
//! the ends of pieces, where members stop and leave the set, so the objective never rises.

use crate::design::{Column, Columns, GramBuilder};
use crate::kernels::{add_many, axpy, dot};
use crate::linalg::{Cholesky, Symmetric, max_abs};
use crate::penalty::{Piece, Term};
use crate::runtime::{self, for_chunks};

#[derive(Default)]
pub struct Factored {
    /// `G`, a column a slot.
    gram: Symmetric,
    builder: GramBuilder,
    /// Of `G` on the members, plus their pieces' curvatures.
    factor: Cholesky,
    members: Vec<usize>,
    pieces: Vec<Piece>,
}

pub struct Quadratic<'a> {
    pub terms: &'a [Term<'a>],
    /// Empty for an anchor of 0.
    pub anchor: &'a [f64],
    pub base: &'a [f64],
    pub beta: &'a mut [f64],
    /// Minus the quadratic's gradient at `beta`.
    pub correlation: &'a mut [f64],
}

pub struct Rounds<'a> {
    /// The violation to reach, given the sum of the coefficients' sizes.
    pub tolerance: &'a dyn Fn(f64) -> f64,
    pub most: usize,
    /// A guess at the solution's correlations, which picks the first columns to enter.
    pub hint: Option<&'a [f64]>,
    /// Let in one column at a time, the worst violator. This is what keeps MCP and SCAD sparse.
    pub greedy: bool,
    /// The quadratic is the problem itself and no mere model, so `correlation` is kept exact.
    pub is_final: bool,
}

impl Factored {
    pub fn len(&self) -> usize {
        self.gram.size()
    }

    /// Adds `count` slots. `products[j * count + k]` is the product of the `k`th new one with slot
    /// `j`, for `j` up to and including that one.
    pub fn extend(&mut self, count: usize, products: &[f64]) {
        self.gram.border(count, products);
    }

    /// Adds the slots of `columns` that are not yet in `G`.
    pub fn extend_from_columns(&mut self, columns: &[Column], weights: &[f64]) {
        let columns: Vec<&Column> = columns.iter().collect();
        self.builder.extend(Columns(&columns), self.gram.size(), weights, |count, products| {
            self.gram.border(count, products)
        });
    }

    /// Forgets `G`, and keeps the factor's memory.
    pub fn clear(&mut self) {
        self.gram.clear();
        self.builder.reset();
        self.clear_members();
    }

    fn clear_members(&mut self) {
        self.factor.clear();
        self.members.clear();
        self.pieces.clear();
    }

    /// Keeps the slots that are marked, in order.
    pub fn retain(&mut self, keep: &[bool]) {
        self.remove_members(
            &(0..self.members.len()).filter(|&a| !keep[self.members[a]]).collect::<Vec<_>>(),
        );
        let kept: Vec<usize> = (0..self.len()).filter(|&j| keep[j]).collect();
        self.members.iter_mut().for_each(|member| *member = kept.partition_point(|j| j < member));
        self.builder.reset();
        self.gram.keep(&kept);
    }

    fn remove_members(&mut self, positions: &[usize]) {
        // Past this share, factoring again is the cheaper way.
        if 4 * positions.len() > self.members.len() + 40 {
            return self.clear_members();
        }
        self.delete(positions);
    }

    fn delete(&mut self, positions: &[usize]) {
        if !positions.is_empty() {
            self.factor.delete(positions);
            let mut keep = vec![true; self.members.len()];
            positions.iter().for_each(|&a| keep[a] = false);
            retain_marked(&mut self.members, &keep);
            retain_marked(&mut self.pieces, &keep);
        }
    }

    /// One entry of `G v`.
    pub fn product(&self, slot: usize, v: &[f64]) -> f64 {
        dot(self.gram.column(slot), v)
    }

    /// `out -= G step`.
    pub fn subtract_product(&self, step: &[f64], out: &mut [f64]) {
        let (m, used) = (self.len(), step.iter().filter(|&&step| step != 0.0).count());
        let size = if m * used < 20_000 { m } else { m.div_ceil(2).next_multiple_of(8) };
        for_chunks(&mut out[..m], size, m * used, |start, out| {
            add_many((0..m).zip(step).map(|(j, step)| (&self.gram.column(j)[start..], -step)), out);
        });
    }

    /// If the last solve is `trusted`, the members are at their minimum, and only the rest are computed.
    fn update_correlation(&self, model: &mut Quadratic, trusted: bool) {
        let mut step = model.beta.to_vec();
        axpy(-1.0, model.anchor, &mut step[..model.anchor.len()]);
        if !trusted {
            model.correlation.copy_from_slice(model.base);
            return self.subtract_product(&step, model.correlation);
        }
        let mut outside = vec![true; self.len()];
        for (&j, piece) in self.members.iter().zip(&self.pieces) {
            (model.correlation[j], outside[j]) = (piece.derivative(model.beta[j]), false);
        }
        for j in (0..self.len()).filter(|&j| outside[j]) {
            model.correlation[j] = model.base[j] - self.product(j, &step);
        }
    }

    /// Runs rounds until no violation is over the tolerance, and returns how many.
    pub fn minimize(
        &mut self,
        model: &mut Quadratic,
        rounds: Rounds,
        observe: &mut dyn FnMut(&[f64]),
    ) -> usize {
        self.match_pieces(model);
        let mut blocked = vec![false; self.len()];
        let (mut last_residual, mut refactored) = (f64::INFINITY, false);
        for round in 0..rounds.most {
            runtime::checkpoint();
            let tolerance = (rounds.tolerance)(model.beta.iter().map(|b| b.abs()).sum());
            let residuals: Vec<f64> = self.residuals(model, 0).collect();
            let residual = max_abs(residuals.iter().copied());
            let settled = residual <= tolerance;
            // While the members have far to go, a zero's gradient says little.
            let judge = match rounds.hint {
                Some(hint) if round == 0 && !settled => Some(hint),
                _ if settled || (round > 0 && !rounds.greedy) => Some(&*model.correlation),
                _ => None,
            };
            let entering =
                self.entering(model, judge, (tolerance, settled), &blocked, rounds.greedy);
            if entering.is_empty() {
                if settled {
                    return round;
                }
                // This round only refines the last. If that does not help, the factor has drifted.
                if residual > 0.5 * last_residual {
                    if std::mem::replace(&mut refactored, true) {
                        return round;
                    }
                    self.clear_members();
                    last_residual = f64::INFINITY;
                    continue;
                }
            }
            let before = self.members.len();
            let refused = self.admit(&entering);
            let (admitted, start) = (self.members.len() - before, model.beta.to_vec());
            // Leading zeros halve the solve, and these residuals are rounding error.
            let mut residuals =
                if residual <= 0.25 * tolerance { vec![0.0; before] } else { residuals };
            residuals.extend(self.residuals(model, before));
            let dropped = self.descend(model, residuals);
            last_residual = if entering.is_empty() && !dropped { residual } else { f64::INFINITY };
            let stuck = admitted == 0 || entering.iter().all(|&(j, _)| model.beta[j] == start[j]);
            // Under a concave penalty, rounding can keep some member moving while others are refused.
            let exchanges = (stuck || rounds.greedy) && !refused.is_empty();
            if exchanges {
                for j in refused {
                    blocked[j] = !self.exchange(model, j, tolerance);
                    if !blocked[j] {
                        blocked.fill(false);
                        break;
                    }
                }
            } else if stuck && settled {
                // In exact arithmetic some column moves, so these violate by rounding alone.
                entering.iter().for_each(|&(j, _)| blocked[j] = true);
            } else if !stuck {
                blocked.fill(false);
            }
            if rounds.is_final || round + 1 < rounds.most {
                let trusted =
                    !rounds.is_final && !stuck && !exchanges && 2 * self.members.len() > self.len();
                self.update_correlation(model, trusted);
            }
            observe(model.beta);
        }
        rounds.most
    }

    /// Minus the objective's gradient on the members from `first`.
    fn residuals(&self, model: &Quadratic, first: usize) -> impl Iterator<Item = f64> {
        self.members[first..]
            .iter()
            .zip(&self.pieces[first..])
            .map(|(&j, piece)| model.correlation[j] - piece.derivative(model.beta[j]))
    }

    /// After a change of alpha or of the point, drops each member whose piece no longer suits the factor.
    fn match_pieces(&mut self, model: &Quadratic) {
        let mut leaving = Vec::new();
        for (a, (&j, piece)) in self.members.iter().zip(&mut self.pieces).enumerate() {
            let (term, beta) = (&model.terms[j], model.beta[j]);
            let now = term.piece(beta, beta);
            if now.curvature != piece.curvature || (beta == 0.0 && !term.is_smooth()) {
                leaving.push(a);
            }
            *piece = now;
        }
        self.remove_members(&leaving);
    }

    /// The slots to let in, each with its piece: those that belong in the set as they stand, then
    /// the worst of the zeros that violate by `judge`.
    fn entering(
        &self,
        model: &Quadratic,
        judge: Option<&[f64]>,
        (tolerance, settled): (f64, bool),
        blocked: &[bool],
        greedy: bool,
    ) -> Vec<(usize, Piece)> {
        let mut outside: Vec<bool> = blocked.iter().map(|blocked| !blocked).collect();
        self.members.iter().for_each(|&j| outside[j] = false);
        let (mut standing, mut zeros, mut urgent) = (Vec::new(), Vec::new(), false);
        let slots = model.terms.iter().zip(&*model.beta).zip(judge.unwrap_or(model.correlation));
        for (j, (((term, &beta), &pull), outside)) in slots.zip(outside).enumerate() {
            // One test that nearly always fails costs less than several that are hard to predict.
            let violates = term.pull(pull) - term.threshold > tolerance;
            if !(outside & (violates | (beta != 0.0) | (term.threshold == 0.0))) {
                continue;
            }
            if beta != 0.0 || term.is_smooth() {
                let push =
                    model.correlation[j] - if beta == 0.0 { 0.0 } else { term.derivative(beta) };
                urgent |= push.abs() > tolerance;
                standing.push((push.abs(), j, push));
            } else if let Some(judge) = judge {
                let violation = term.pull(judge[j]) - term.threshold;
                zeros.extend((violation > tolerance).then_some((violation, j, judge[j])));
            }
        }
        let worst_first = |a: &(f64, usize, f64), b: &(f64, usize, f64)| b.0.total_cmp(&a.0);
        zeros.sort_by(worst_first);
        zeros.truncate(if greedy {
            usize::from(!urgent)
        } else {
            (self.members.len() + standing.len()) / 3 + 8
        });
        if !urgent && zeros.is_empty() && settled {
            return Vec::new();
        }
        // The largest go first in the factor: they are the least likely to be deleted.
        standing.sort_by(|a, b| model.beta[b.1].abs().total_cmp(&model.beta[a.1].abs()));
        let piece =
            |(_, j, push): (f64, usize, f64)| (j, model.terms[j].piece(model.beta[j], push));
        standing.into_iter().chain(zeros).map(piece).collect()
    }

    /// Appends to the factor. Returns the slots that it would not take, which depend on the members
    /// or would make the quadratic concave.
    fn admit(&mut self, entering: &[(usize, Piece)]) -> Vec<usize> {
        let (gram, members) = (&self.gram, &self.members);
        let column = |c: usize| gram.column(entering[c].0);
        let taken = self.factor.append(
            entering.len(),
            |c, a| column(c)[members[a]],
            |c, d| column(c)[entering[d].0] + if c == d { entering[c].1.curvature } else { 0.0 },
            |c| column(c)[entering[c].0] + entering[c].1.curvature.abs(),
        );
        self.members.extend(taken.iter().map(|&c| entering[c].0));
        self.pieces.extend(taken.iter().map(|&c| entering[c].1));
        (0..entering.len())
            .filter(|c| taken.binary_search(c).is_err())
            .map(|c| entering[c].0)
            .collect()
    }

    /// How far along `direction` member `a` can go within its piece, and where it then is.
    fn reach(piece: &Piece, beta: f64, direction: f64) -> (f64, f64) {
        let end = if direction > 0.0 { piece.end } else { piece.start };
        (
            if direction == 0.0 { f64::INFINITY } else { ((end - beta) / direction).max(0.0) },
            end + 0.0,
        )
    }

    fn advance(&self, beta: &mut [f64], length: f64, direction: &[f64]) {
        for ((&j, piece), direction) in self.members.iter().zip(&self.pieces).zip(direction) {
            beta[j] = piece.clamp(beta[j] + length * direction);
        }
    }

    /// Moves to the minimum over the members that stay within their pieces. Says whether any left.
    fn descend(&mut self, model: &mut Quadratic, mut residual: Vec<f64>) -> bool {
        let mut dropped = false;
        loop {
            let mut direction = residual.clone();
            self.factor.solve(&mut direction);
            if !direction.iter().all(|d| d.is_finite()) {
                return dropped;
            }
            let reach = |a: usize| {
                (Self::reach(&self.pieces[a], model.beta[self.members[a]], direction[a]), a)
            };
            let leaves = |&a: &usize| {
                let (piece, end) = (&self.pieces[a], model.beta[self.members[a]] + direction[a]);
                (end < piece.start) | (end > piece.end)
            };
            let stops = (0..direction.len()).filter(leaves).map(reach);
            let mut stops: Vec<_> = stops.filter(|((length, _), _)| *length < 1.0).collect();
            if stops.is_empty() {
                self.advance(model.beta, 1.0, &direction);
                return dropped;
            }
            stops.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));

            // Follow the bent path to its first minimum. `bend` is the Hessian times `direction`.
            let (mut bend, mut at, mut leaving) = (residual.clone(), 0.0, Vec::new());
            for ((length, end), a) in stops {
                if length > at && !leaving.is_empty() {
                    let (slope, curvature) = (dot(&residual, &direction), dot(&bend, &direction));
                    if !(slope > 0.0 && slope > curvature * (length - at)) {
                        break;
                    }
                }
                if length > at {
                    self.advance(model.beta, length - at, &direction);
                    axpy(at - length, &bend, &mut residual);
                    at = length;
                }
                model.beta[self.members[a]] = end;
                let (column, step) =
                    (self.gram.column(self.members[a]), std::mem::take(&mut direction[a]));
                bend.iter_mut().zip(&self.members).for_each(|(bend, &j)| *bend -= column[j] * step);
                leaving.push(a);
            }
            leaving.sort_unstable();
            leaving.iter().rev().for_each(|&a| _ = residual.remove(a));
            self.delete(&leaving);
            dropped = true;
            runtime::checkpoint();
        }
    }

    /// Moves slot `j`, which the factor would not take, while the members make up for it. That
    /// direction starts flat or concave, and is followed through the ends of pieces to its first
    /// minimum, or until a coefficient reaches 0. So the objective falls, and no state can recur.
    /// The members must be at their minimum. Says whether it moved.
    fn exchange(&mut self, model: &mut Quadratic, j: usize, tolerance: f64) -> bool {
        let (column, term, beta) = (self.gram.column(j), &model.terms[j], model.beta[j]);
        let correlation = model.base[j] - dot(column, model.beta) + dot(column, model.anchor);
        let push = correlation - if beta == 0.0 { 0.0 } else { term.derivative(beta) };
        let (slope, piece, sign) =
            (term.violation(beta, correlation), term.piece(beta, push), push.signum());
        if slope <= tolerance {
            return false;
        }
        let border: Vec<f64> = self.members.iter().map(|&member| -sign * column[member]).collect();
        let mut direction = border.clone();
        self.factor.solve(&mut direction);
        let size = 1.0 + dot(&direction, &direction);
        if !(slope > tolerance * size.sqrt()) {
            return false;
        }
        let mut curvature = column[j] + piece.curvature - dot(&border, &direction);
        let rounding = 1e-15 * size * column[j];

        // Slot `j` goes last among the movers.
        let slots: Vec<usize> = self.members.iter().copied().chain([j]).collect();
        let mut pieces: Vec<Piece> = self.pieces.iter().copied().chain([piece]).collect();
        direction.push(sign);
        let (mut slope, mut moved) = (slope, false);
        loop {
            let reach = |a: usize| (Self::reach(&pieces[a], model.beta[slots[a]], direction[a]), a);
            let first = (0..slots.len()).map(reach).min_by(|a, b| a.0.0.total_cmp(&b.0.0));
            let Some(((distance, end), a)) = first else { break };
            let minimum = if curvature > rounding { slope / curvature } else { f64::INFINITY };
            let length = minimum.min(distance);
            if !length.is_finite() {
                break;
            }
            for ((&slot, piece), direction) in slots.iter().zip(&pieces).zip(&direction) {
                model.beta[slot] = piece.clamp(model.beta[slot] + length * direction);
            }
            (slope, moved) = (slope - curvature * length, true);
            if minimum < distance {
                break;
            }
            model.beta[slots[a]] = end;
            if end == 0.0 {
                break;
            }
            let next = model.terms[slots[a]].piece(end, direction[a]);
            curvature += (next.curvature - pieces[a].curvature) * direction[a] * direction[a];
            pieces[a] = next;
        }
        self.match_pieces(model);
        moved
    }
}

/// Keeps the items whose mark is set. Items beyond the marks stay.
pub fn retain_marked<T>(items: &mut Vec<T>, keep: &[bool]) {
    let mut marks = keep.iter();
    items.retain(|_| marks.next().is_none_or(|&keep| keep));
}
