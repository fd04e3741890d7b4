//! An exact active-set method on a Gram matrix and an updated Cholesky factor.
//!
//! Each *member* of the active set lies in one piece of its term. On those pieces the objective is a
//! quadratic, and one solve with the factor gives its minimum. A round lets in the worst violators,
//! and moves towards that minimum ([`moves`]).

mod members;
mod moves;

use super::{
    Effort, GramSource, Minimizer, NOISE_SHARE, PlainFactor, Quadratic, Subproblem, Watcher,
};
use crate::design::GramBuilder;
use crate::engine::plan::cost::Size;
use crate::kernels::{add_many, dot};
use crate::linalg::{Symmetric, max_abs};
use crate::runtime::{checkpoint, for_chunks};
use members::{Entrant, Members};
use moves::{descend, exchange};

/// A product with the Gram matrix that reads fewer values stays on one thread.
const LEAST_SHARED: usize = 20_000;
/// A round lets in this many zeros, plus a third of the members. More would mostly leave again.
const LEAST_ENTERING: usize = 8;
/// A round that only refines the last must cut the error to this share, or the factor has drifted.
const REFINED: f64 = 0.5;
/// Members' errors under this share of the tolerance are rounding, and are taken as 0.
const IGNORED: f64 = 0.25;

#[derive(Default)]
pub struct Factored {
    gram: Symmetric,
    builder: GramBuilder,
    members: Members,
}

/// The state of the members at the start of a round.
#[derive(Clone, Copy)]
struct Standing {
    tolerance: f64,
    /// They are at their minimum.
    is_settled: bool,
    greedy: bool,
}

impl Minimizer for Factored {
    fn extend(&mut self, source: GramSource, _: Size) {
        source.extend_gram(&mut self.gram, &mut self.builder);
    }

    fn gram(&self) -> Option<&Symmetric> {
        Some(&self.gram)
    }

    fn clear(&mut self) {
        self.gram.clear();
        self.builder.reset();
        self.members.clear();
    }

    fn retain(&mut self, keep: &[bool]) {
        let kept: Vec<usize> = (0..keep.len()).filter(|&j| keep[j]).collect();
        if kept.len() < keep.len() {
            self.members.retain(keep);
            self.builder.reset();
            self.gram.keep(&kept);
        }
    }

    fn factor(&self) -> Option<PlainFactor<'_>> {
        self.members.plain_factor()
    }

    fn subtract_product(&self, _: GramSource, step: &[f64], out: &mut [f64]) {
        match step.len() - out.len() {
            0 => self.subtract_whole_product(step, out),
            first => (first..).zip(out).for_each(|(j, out)| *out -= dot(self.gram.column(j), step)),
        }
    }

    fn minimize(&mut self, source: GramSource, batch: &mut [Subproblem], watch: Watcher) -> Effort {
        let Subproblem { quadratic, limits } = &mut batch[0];
        // Letting in one variable at a time, the worst violator, is what keeps MCP and SCAD sparse.
        let greedy = !source.set.problem().is_convex();
        self.members.retire_if_stale();
        self.members.match_pieces(quadratic);
        // A blocked variable violates only by rounding, and may not enter until another has moved.
        let mut blocked = vec![false; self.gram.size()];
        let (mut last_error, mut has_refactored) = (f64::INFINITY, false);
        for round in 0..limits.most_rounds {
            checkpoint();
            let tolerance = (limits.tolerance)(quadratic.l1_norm());
            let mut errors: Vec<f64> = self.members.errors(quadratic, 0).collect();
            let error = max_abs(errors.iter().copied());
            let is_settled = error <= tolerance;
            // While the members have far to go, a zero's gradient says little.
            let entry_correlations = match quadratic.guess {
                Some(guess) if round == 0 && !is_settled => Some(&*guess.correlations),
                _ if is_settled || (round > 0 && !greedy) => Some(&*quadratic.correlations),
                _ => None,
            };
            let standing = Standing { tolerance, is_settled, greedy };
            let entrants = self.entrants(quadratic, entry_correlations, standing, &blocked);
            if entrants.is_empty() {
                if is_settled || (error > REFINED * last_error && has_refactored) {
                    return Effort { rounds: round, work: 0 };
                }
                if error > REFINED * last_error {
                    self.members.clear();
                    (last_error, has_refactored) = (f64::INFINITY, true);
                    continue;
                }
            }

            let before = self.members.len();
            let pick = |values: &[f64]| -> Vec<f64> {
                entrants.iter().map(|entrant| values[entrant.variable]).collect()
            };
            let starts = pick(quadratic.coefficients);
            let refused = self.members.admit(&self.gram, &entrants);
            // Leading zeros halve the solve.
            if error <= IGNORED * tolerance {
                errors.fill(0.0);
            }
            errors.extend(self.members.errors(quadratic, before));
            let aim = REFINED * tolerance;
            let any_left = descend(&self.gram, &mut self.members, quadratic, errors, aim);
            last_error = if entrants.is_empty() && !any_left { error } else { f64::INFINITY };

            let is_stuck = pick(quadratic.coefficients) == starts;
            // Under a concave penalty, rounding can keep some entrant moving while others are refused.
            let exchanges = (is_stuck || greedy) && !refused.is_empty();
            if exchanges {
                // A long direction must not hide a violation, so only rounding error is excused.
                let noise = NOISE_SHARE * source.set.problem().response.noise(quadratic.l1_norm());
                // The first that can move does so.
                let moves =
                    |&j: &usize| exchange(&self.gram, &mut self.members, quadratic, j, noise);
                match refused.iter().any(moves) {
                    true => blocked.fill(false),
                    false => refused.iter().for_each(|&j| blocked[j] = true),
                }
            } else if is_stuck && is_settled {
                // In exact arithmetic some entrant moves.
                entrants.iter().for_each(|entrant| blocked[entrant.variable] = true);
            } else if !is_stuck {
                blocked.fill(false);
            }
            if limits.is_final || round + 1 < limits.most_rounds {
                let is_trusted = !limits.is_final && !is_stuck && !exchanges;
                let has_most = 2 * self.members.len() > self.gram.size();
                self.update_correlations(quadratic, is_trusted && has_most);
            }
            watch(quadratic.coefficients);
        }
        Effort { rounds: limits.most_rounds, work: 0 }
    }
}

impl Factored {
    /// `out -= G step`.
    fn subtract_whole_product(&self, step: &[f64], out: &mut [f64]) {
        let (m, used) = (self.gram.size(), step.iter().filter(|&&step| step != 0.0).count());
        let size = if m * used < LEAST_SHARED { m } else { m.div_ceil(2).next_multiple_of(8) };
        for_chunks(out, size, m * used, |start, out| {
            add_many((0..m).zip(step).map(|(j, step)| (&self.gram.column(j)[start..], -step)), out);
        });
    }

    /// If the last solve is trusted, the members are at their minimum, and only the rest are computed.
    fn update_correlations(&self, quadratic: &mut Quadratic, is_trusted: bool) {
        let step = quadratic.step();
        if !is_trusted {
            quadratic.correlations.copy_from_slice(quadratic.base);
            return self.subtract_whole_product(&step, quadratic.correlations);
        }
        let mut is_outside = vec![true; step.len()];
        for (j, piece) in self.members.iter() {
            quadratic.correlations[j] = piece.derivative(quadratic.coefficients[j]);
            is_outside[j] = false;
        }
        for j in (0..step.len()).filter(|&j| is_outside[j]) {
            quadratic.correlations[j] = quadratic.base[j] - dot(self.gram.column(j), &step);
        }
    }

    /// The variables to let in: those that belong in the set as they stand, then the worst of the
    /// zeros that violate under `entry_correlations`. Without those, no zero enters.
    fn entrants(
        &self,
        quadratic: &Quadratic,
        entry_correlations: Option<&[f64]>,
        standing: Standing,
        blocked: &[bool],
    ) -> Vec<Entrant> {
        let Quadratic { penalty, coefficients, correlations, .. } = quadratic;
        let terms = &penalty.terms;
        let Standing { tolerance, is_settled, greedy } = standing;
        let mut is_outside: Vec<bool> = blocked.iter().map(|blocked| !blocked).collect();
        self.members.iter().for_each(|(j, _)| is_outside[j] = false);
        // Each variable comes with its push.
        let (mut nonzeros, mut zeros, mut is_urgent) = (Vec::new(), Vec::new(), false);
        let variables =
            terms.iter().zip(&**coefficients).zip(entry_correlations.unwrap_or(correlations));
        for (j, (((term, &value), &pull), is_outside)) in variables.zip(is_outside).enumerate() {
            // One test that nearly always fails costs less than several that are hard to predict.
            let violates = term.pull(pull) - term.threshold > tolerance;
            if !(is_outside & (violates | (value != 0.0) | (term.threshold == 0.0))) {
                continue;
            }
            if value != 0.0 || term.is_smooth() {
                let violates = term.violation(value, correlations[j]) > tolerance;
                is_urgent |= violates;
                if violates || !term.rests(value) {
                    nonzeros.push((j, term.push(value, correlations[j])));
                }
            } else if violates && entry_correlations.is_some() {
                zeros.push((j, (term.pull(pull) - term.threshold).copysign(pull)));
            }
        }
        zeros.sort_by(|(_, a), (_, b)| b.abs().total_cmp(&a.abs()));
        zeros.truncate(match greedy {
            true => usize::from(!is_urgent),
            false => (self.members.len() + nonzeros.len()) / 3 + LEAST_ENTERING,
        });
        if !is_urgent && zeros.is_empty() && is_settled {
            return Vec::new();
        }
        // The largest go first in the factor: they are the least likely to be deleted.
        let size = |j: usize| coefficients[j].abs();
        nonzeros.sort_by(|&(a, _), &(b, _)| size(b).total_cmp(&size(a)));
        let piece = |j: usize, push: f64| terms[j].piece(coefficients[j], push);
        let enter = |(variable, push)| Entrant { variable, piece: piece(variable, push) };
        nonzeros.into_iter().chain(zeros).map(enter).collect()
    }
}
