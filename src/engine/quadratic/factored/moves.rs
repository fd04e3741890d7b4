//! The two moves of the active-set method. Each lowers the objective, so no state can recur.

use super::super::Quadratic;
use super::members::{Members, Solve};
use crate::kernels::{axpy, dot};
use crate::linalg::Symmetric;
use crate::penalty::Piece;
use crate::runtime::checkpoint;

/// The rounding error of a curvature that is a difference of Gram entries, for each unit of them.
const FLAT: f64 = 1e-15;

/// Where a move takes one of its variables to the end of its piece.
struct Stop {
    position: usize,
    length: f64,
}

/// Variables that move together, each within its piece.
struct Move<'l> {
    variables: &'l [usize],
    pieces: &'l [Piece],
    direction: &'l [f64],
}

impl Move<'_> {
    fn stop(&self, position: usize, values: &[f64]) -> Stop {
        let length =
            self.pieces[position].reach(values[self.variables[position]], self.direction[position]);
        Stop { position, length }
    }

    fn advance(&self, values: &mut [f64], length: f64) {
        for ((&j, piece), direction) in self.variables.iter().zip(self.pieces).zip(self.direction) {
            values[j] = piece.clamp(values[j] + length * direction);
        }
    }
}

fn along<'l>(members: &'l Members, direction: &'l [f64]) -> Move<'l> {
    Move { variables: members.variables(), pieces: members.pieces(), direction }
}

/// Moves to the minimum over the members that stay within their pieces. The step bends at the ends
/// of pieces, where members stop and leave. `errors` is minus the gradient. Says whether any left.
pub fn descend(
    gram: &Symmetric,
    members: &mut Members,
    quadratic: &mut Quadratic,
    mut errors: Vec<f64>,
    tolerance: f64,
) -> bool {
    let (values, mut any_left) = (&mut *quadratic.coefficients, false);
    loop {
        let Solve { solution: mut direction, product: mut curved } =
            members.solve(&errors, tolerance);
        if !direction.iter().all(|d| d.is_finite()) {
            return any_left;
        }
        let line = along(members, &direction);
        let leaves = |&a: &usize| {
            let (piece, end) = (&line.pieces[a], values[line.variables[a]] + direction[a]);
            (end < piece.start) | (end > piece.end)
        };
        let stops = (0..direction.len()).filter(leaves).map(|a| line.stop(a, values));
        let mut stops: Vec<Stop> = stops.filter(|stop| stop.length < 1.0).collect();
        if stops.is_empty() {
            line.advance(values, 1.0);
            return any_left;
        }
        stops.sort_by(|a, b| a.length.total_cmp(&b.length));

        // Follow the bent path to its first minimum. `curved` is the Hessian times `direction`.
        let (mut at, mut leaving) = (0.0, Vec::new());
        for Stop { position, length } in stops {
            if length > at && !leaving.is_empty() {
                let (slope, curvature) = (dot(&errors, &direction), dot(&curved, &direction));
                if !(slope > 0.0 && slope > curvature * (length - at)) {
                    break;
                }
            }
            if length > at {
                along(members, &direction).advance(values, length - at);
                axpy(at - length, &curved, &mut errors);
                at = length;
            }
            let (variable, step) =
                (members.variables()[position], std::mem::take(&mut direction[position]));
            values[variable] = members.pieces()[position].end_towards(step);
            let column = gram.column(variable);
            curved
                .iter_mut()
                .zip(members.variables())
                .for_each(|(curved, &j)| *curved -= column[j] * step);
            leaving.push(position);
        }
        leaving.sort_unstable();
        leaving.iter().rev().for_each(|&a| _ = errors.remove(a));
        members.delete(&leaving);
        any_left = true;
        checkpoint();
    }
}

/// Moves variable `j`, which the factor would not take, while the members make up for it. That
/// direction starts flat or concave. It is followed through the ends of pieces to its first minimum,
/// or until a coefficient comes to rest. Says whether it moved.
pub fn exchange(
    gram: &Symmetric,
    members: &mut Members,
    quadratic: &mut Quadratic,
    j: usize,
    tolerance: f64,
) -> bool {
    let (column, term, value) =
        (gram.column(j), &quadratic.penalty.terms[j], quadratic.coefficients[j]);
    let step = quadratic.step();
    let correlation_of = |k: usize| quadratic.base[k] - dot(gram.column(k), &step);
    let correlation = correlation_of(j);
    let push = correlation - if value == 0.0 { 0.0 } else { term.derivative(value) };
    let (mut slope, piece, sign) =
        (term.violation(value, correlation), term.piece(value, push), push.signum());
    if slope <= tolerance {
        return false;
    }
    let border: Vec<f64> =
        members.variables().iter().map(|&member| -sign * column[member]).collect();
    let mut direction = members.solve(&border, FLAT * column[j]).solution;
    // The members are only near their minimum, and over a flat direction a false slope goes far.
    for ((member, piece), direction) in members.iter().zip(&direction) {
        let error = correlation_of(member) - piece.derivative(quadratic.coefficients[member]);
        slope += error * direction;
    }
    let square = 1.0 + dot(&direction, &direction);
    if !(slope > tolerance * square.sqrt()) {
        return false;
    }
    let mut curvature = column[j] + piece.curvature - dot(&border, &direction);

    let variables = [members.variables(), &[j]].concat();
    let mut pieces = [members.pieces(), &[piece]].concat();
    direction.push(sign);
    let (values, mut has_moved) = (&mut *quadratic.coefficients, false);
    loop {
        let line = Move { variables: &variables, pieces: &pieces, direction: &direction };
        let stops = (0..variables.len()).map(|a| line.stop(a, values));
        let Some(stop) = stops.min_by(|a, b| a.length.total_cmp(&b.length)) else { break };
        let minimum =
            if curvature > FLAT * square * column[j] { slope / curvature } else { f64::INFINITY };
        let length = minimum.min(stop.length);
        if !length.is_finite() {
            break;
        }
        line.advance(values, length);
        (slope, has_moved) = (slope - curvature * length, true);
        if minimum < stop.length {
            break;
        }
        let (a, term) = (stop.position, &quadratic.penalty.terms[variables[stop.position]]);
        let end = pieces[a].end_towards(direction[a]);
        values[variables[a]] = end;
        if term.rests(end) {
            break;
        }
        let next = term.piece(end, direction[a]);
        curvature += (next.curvature - pieces[a].curvature) * direction[a] * direction[a];
        pieces[a] = next;
    }
    members.match_pieces(quadratic);
    has_moved
}
