//! The two moves of the active-set method. Each lowers the objective, so no state can recur.

use super::super::Quadratic;
use super::members::Members;
use crate::kernels::{axpy, dot};
use crate::linalg::Symmetric;
use crate::penalty::Piece;
use crate::runtime::checkpoint;

/// The rounding error of a curvature that is a difference of Gram entries, for each unit of them.
const FLAT: f64 = 1e-15;

/// Moves variables together, each within its piece.
fn advance(variables: &[usize], pieces: &[Piece], along: &[f64], by: f64, values: &mut [f64]) {
    for ((&j, piece), direction) in variables.iter().zip(pieces).zip(along) {
        values[j] = piece.clamp(values[j] + by * direction);
    }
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
        let (mut direction, mut curved) = members.solve(&errors, tolerance);
        if !direction.iter().all(|d| d.is_finite()) {
            return any_left;
        }
        let (variables, pieces) = (members.variables(), members.pieces());
        let leaves = |&a: &usize| {
            let end = values[variables[a]] + direction[a];
            (end < pieces[a].start) | (end > pieces[a].end)
        };
        // The members that the step takes to the ends of their pieces, and at what length.
        let stop = |a: usize| (a, pieces[a].reach(values[variables[a]], direction[a]));
        let stops = (0..direction.len()).filter(leaves).map(stop);
        let mut stops: Vec<(usize, f64)> = stops.filter(|&(_, length)| length < 1.0).collect();
        if stops.is_empty() {
            advance(variables, pieces, &direction, 1.0, values);
            return any_left;
        }
        stops.sort_by(|(_, a), (_, b)| a.total_cmp(b));

        // Follow the bent path to its first minimum. `curved` is the Hessian times `direction`.
        let (mut at, mut leaving) = (0.0, Vec::new());
        for (position, length) in stops {
            if length > at && !leaving.is_empty() {
                let (slope, curvature) = (dot(&errors, &direction), dot(&curved, &direction));
                if !(slope > 0.0 && slope > curvature * (length - at)) {
                    break;
                }
            }
            if length > at {
                advance(variables, pieces, &direction, length - at, values);
                axpy(at - length, &curved, &mut errors);
                at = length;
            }
            let (variable, step) = (variables[position], std::mem::take(&mut direction[position]));
            values[variable] = pieces[position].end_towards(step);
            let column = gram.column(variable);
            curved.iter_mut().zip(variables).for_each(|(curved, &j)| *curved -= column[j] * step);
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
    let (term, value) = (&quadratic.penalty.terms[j], quadratic.coefficients[j]);
    let (column, step) = (gram.column(j), quadratic.step());
    let correlation_of = |k: usize| quadratic.base[k] - dot(gram.column(k), &step);
    let correlation = correlation_of(j);
    let (mut slope, push) = (term.violation(value, correlation), term.push(value, correlation));
    let (piece, sign) = (term.piece(value, push), push.signum());
    if slope <= tolerance {
        return false;
    }
    let border: Vec<f64> = members.iter().map(|(member, _)| -sign * column[member]).collect();
    let (mut direction, _) = members.solve(&border, FLAT * column[j]);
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
        let stop = |a: usize| (a, pieces[a].reach(values[variables[a]], direction[a]));
        let first = (0..variables.len()).map(stop).min_by(|(_, a), (_, b)| a.total_cmp(b));
        let Some((a, reach)) = first else { break };
        let minimum =
            if curvature > FLAT * square * column[j] { slope / curvature } else { f64::INFINITY };
        let length = minimum.min(reach);
        if !length.is_finite() {
            break;
        }
        advance(&variables, &pieces, &direction, length, values);
        (slope, has_moved) = (slope - curvature * length, true);
        if minimum < reach {
            break;
        }
        let term = &quadratic.penalty.terms[variables[a]];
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
