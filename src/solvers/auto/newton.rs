//! Proximal Newton on the working set, for any loss.
//!
//! The gradient is always exact. The Hessian is an older one for as long as that is cheaper: it is
//! renewed once the extra steps that it has caused cost more than a new one would.

use super::LARGEST_GRAM;
use super::factored::{Quadratic, Rounds};
use super::iterative::Iterative;
use super::secants::Secants;
use super::working::{Goal, Observer, WorkingSet};
use crate::design::{Column, Columns};
use crate::kernels::{axpy, dot};
use crate::linalg::{max_abs, sum};
use crate::penalty::Term;
use crate::problem::{Certificate, Fitted, Problem, Residual};
use crate::runtime::checkpoint;
use crate::runtime::memory::Aligned;

/// Keeps the curvature of every weighted row positive.
const LEAST_DAMPING: f64 = 1e-10;
/// Steps in a row without progress, after which rounding has the last word.
const MOST_STALLS: usize = 6;

pub struct Newton {
    pub fitted: Fitted,
    trial: Fitted,
    /// The weighted curvatures that the model was built with.
    curvature: Aligned,
    damping: f64,
    /// Steps since the model was built, and the work that they might have been spared.
    age: usize,
    debt: usize,
    outdated: bool,
    secants: Secants,
}

impl Newton {
    pub fn new(problem: &Problem, fitted: Fitted) -> Self {
        let damping = problem.model.loss.initial_damping().max(LEAST_DAMPING);
        let (trial, curvature) = (Fitted::zeros(problem.n), Aligned::zeros(problem.n));
        Self {
            fitted,
            trial,
            curvature,
            damping,
            age: 0,
            debt: 0,
            outdated: true,
            secants: Secants::default(),
        }
    }

    fn renew(&mut self, problem: &Problem) {
        let response = &problem.response;
        response.loss.curvatures(
            &response.y,
            &self.fitted.eta,
            &response.weights,
            self.damping,
            &mut self.curvature,
        );
        (self.age, self.debt, self.outdated) = (0, 0, false);
        self.secants.clear();
    }

    /// Moves `beta` towards `target` as far as the objective falls. Returns the fall, if it moved.
    fn search(
        &mut self,
        problem: &Problem,
        columns: Columns,
        terms: &[Term],
        beta: &mut [f64],
        target: &[f64],
    ) -> Option<f64> {
        let step: Vec<f64> =
            target.iter().zip(&*beta).map(|(target, beta)| target - beta).collect();
        let mut change = Aligned::zeros(problem.n);
        columns.combine(&step, &mut [&mut change]);
        let value = |j: usize, length: f64| {
            if length == 1.0 { target[j] } else { beta[j] + length * step[j] }
        };
        let penalty =
            |length: f64| (0..step.len()).map(|j| terms[j].value(value(j, length))).sum::<f64>();
        let (before, after) = (penalty(0.0), penalty(1.0));
        let (start, slope) = (self.fitted.loss + before, dot(&change, &self.fitted.residual));
        let promised = (slope + before - after).max(0.0);
        let modelled = sum(&change, &self.curvature, |change, h| h * change * change);

        let mut length: f64 = 1.0;
        for _ in 0..60 {
            checkpoint();
            self.trial.eta.copy_from_slice(&self.fitted.eta);
            axpy(length, &change, &mut self.trial.eta);
            problem.response.evaluate(&mut self.trial);
            let fall =
                start - self.trial.loss - if length == 1.0 { after } else { penalty(length) };
            // The curvature met along the step, over the model's.
            let ratio = (slope - dot(&change, &self.trial.residual)) / (length * modelled);
            // Near the optimum the objective's change is rounding error, but the slope's is not.
            let unresolved = fall.abs() <= 1e-12 * start + problem.response.loss_noise();
            let accepted =
                if unresolved { !(ratio * length > 1.8) } else { fall > 0.01 * length * promised };
            if accepted {
                let values: Vec<f64> = (0..step.len()).map(|j| value(j, length)).collect();
                beta.copy_from_slice(&values);
                std::mem::swap(&mut self.fitted, &mut self.trial);
                self.adapt(length, ratio);
                return Some(if unresolved { 0.0 } else { fall });
            }
            length *= if ratio * length > 2.0 { (1.0 / (ratio * length)).max(0.1) } else { 0.5 };
        }
        self.adapt(0.0, f64::INFINITY);
        None
    }

    /// Counts the cost of a step, as values read. Even a new model needs two steps an alpha.
    fn charge(&mut self, core: Columns, steps: usize) {
        let (m, n) = (core.0.len(), self.curvature.len());
        if steps > 2 {
            self.debt += 2 * (core.cost() + m * m) + 10 * n + 150 * m;
        }
        let renewal = core.gram_cost(n) + m * m * m / 48 + 2 * m * m + 20 * n + 300 * m;
        self.outdated |= self.debt > 3 * renewal;
    }

    /// Damps a new model that overshot, trusts one that did not, and retires one that is far off.
    fn adapt(&mut self, length: f64, ratio: f64) {
        if self.age == 0 {
            self.damping = match length {
                1.0 => (0.25 * self.damping).max(LEAST_DAMPING),
                _ => (self.damping * (2.0 / length).min(100.0)).clamp(1e-4, 1e6),
            };
        }
        self.age += 1;
        self.outdated |= length < 1.0 || !(0.5 < ratio && ratio < 1.6);
    }
}

impl WorkingSet<'_> {
    /// `guess` has each slot's likely coefficient and correlation.
    pub(super) fn solve_by_newton(
        &mut self,
        alpha: f64,
        goal: Goal,
        guess: Option<Vec<(f64, f64)>>,
        observer: &mut Observer,
    ) -> (Certificate, usize) {
        let problem = self.problem;
        let mut newton = self.newton.take().expect("the caller checked");
        let (mut factoring, mut guess) = (true, guess);
        let mut terms = self.terms(alpha);
        let refine = goal.refine && self.support(&terms) <= LARGEST_GRAM;
        let tol = if refine { 0.0 } else { goal.tol };

        newton.secants.clear();
        // Correlations are exact on this many slots: after a step, only on the core.
        let mut known = self.len();
        let (mut iterations, mut stalls, mut best) = (0, 0, f64::INFINITY);
        let certificate = loop {
            let exhausted = iterations == goal.max_iterations || stalls == MOST_STALLS;
            // A step down the path is seldom within the tolerance already, so it is not tested.
            let assess = |set: &Self, known: usize| {
                let telling = set.telling(&terms[..known]);
                let entries = telling.iter().map(|&slot| set.entry(&terms, slot));
                let close = match refine || guess.is_some() {
                    true => problem.is_stationary(entries.clone()),
                    false => problem.may_converge(alpha, tol, entries.clone()),
                };
                (close, max_abs(entries.map(|at| at.term.violation(at.value, at.correlation))))
            };
            let (mut close, mut violation) = assess(self, known);
            if known < self.len() && (close || exhausted || stalls > 0 || iterations % 4 == 2) {
                let rest: Vec<&Column> = self.columns[known..].iter().collect();
                Columns(&rest).dots(&newton.fitted.residual, &mut self.correlation[known..]);
                known = self.len();
                let whole = assess(self, known);
                (close, violation) = (close && whole.0, whole.1);
            }
            if close || exhausted {
                let certificate = problem.certify(
                    alpha,
                    goal.tol,
                    (0..self.len()).map(|slot| self.entry(&terms, slot)),
                    Residual::Rows(&newton.fitted),
                );
                if certificate.converged || exhausted {
                    break certificate;
                }
            }
            let l1_norm: f64 = self.beta.iter().map(|beta| beta.abs()).sum();
            // A quadratic loss is its own model, so it can be solved to the end at once.
            let needed = if problem.model.loss.is_quadratic() {
                problem.needed_violation(alpha, tol, l1_norm)
            } else {
                f64::INFINITY
            };
            let tolerance =
                needed.min(0.01 * violation).max(0.25 * problem.response.noise(l1_norm));

            let support = self.support(&terms);
            factoring = factoring
                && (support < 128 || self.is_worth_factoring(self.len().min(support * 3 / 2)));
            let target = if factoring {
                self.prepare_core(&mut newton, &mut terms, &mut guess, known);
                self.minimize_on_core(&terms, guess.take(), &mut newton.secants, tolerance)
            } else {
                (guess, self.factored) = Default::default();
                newton.renew(problem);
                let (mut target, columns) = (self.beta.clone(), self.column_refs());
                Iterative::new(&columns, &terms, &newton.curvature, newton.fitted.residual.clone())
                    .minimize(&mut target, tolerance);
                target
            };
            known = target.len();
            let before = (self.beta[..known].to_vec(), self.correlation[..known].to_vec());
            let columns: Vec<&Column> = self.columns[..known].iter().collect();
            let fall =
                newton.search(problem, Columns(&columns), &terms, &mut self.beta[..known], &target);
            Columns(&columns).dots(&newton.fitted.residual, &mut self.correlation);
            if fall.is_some()
                && factoring
                && problem.is_convex()
                && !problem.model.loss.is_quadratic()
            {
                newton.secants.push(&terms, before, (&self.beta, &self.correlation));
            }
            iterations += 1;

            observer.iter_mut().for_each(|observer| observer(self.point()));

            if factoring {
                newton.charge(Columns(&columns), iterations);
            }
            let progress = fall.is_some_and(|fall| fall > 0.0) || violation < 0.9 * best;
            (stalls, best) = (if progress { 0 } else { stalls + 1 }, best.min(violation));
            newton.outdated |= stalls == 2;
        };

        self.newton = Some(newton);
        (certificate, iterations)
    }

    /// How many coefficients are, or must become, nonzero.
    fn support(&self, terms: &[Term]) -> usize {
        self.beta
            .iter()
            .zip(terms)
            .filter(|(beta, term)| **beta != 0.0 || term.threshold == 0.0)
            .count()
    }

    /// Renews the model if it is due, and brings into the core whatever may move.
    fn prepare_core(
        &mut self,
        newton: &mut Newton,
        terms: &mut [Term],
        guess: &mut Option<Vec<(f64, f64)>>,
        known: usize,
    ) {
        let (support, size) = (self.support(terms), self.factored.len());
        let outdated = newton.outdated && !self.problem.model.loss.is_quadratic();
        if outdated || size == 0 || size > 2 * support + 500 {
            newton.renew(self.problem);
            self.factored.clear();
        }

        let first = self.factored.len();
        let excess =
            |slot: usize, terms: &[Term], guess: &Option<Vec<(f64, f64)>>, correlation: &[f64]| {
                terms[slot].pull(guess.as_ref().map_or(correlation[slot], |guess| guess[slot].1))
                    - terms[slot].threshold
            };
        // Of many violators, the worst are enough for one step.
        let mut excesses: Vec<f64> = (first..known)
            .filter(|&slot| self.beta[slot] == 0.0)
            .map(|slot| excess(slot, terms, guess, &self.correlation))
            .collect();
        let most = support / 2 + 100;
        let least = if excesses.len() > most {
            *excesses.select_nth_unstable_by(most, |a, b| b.total_cmp(a)).1
        } else {
            0.0
        };
        let mut core = first;
        for slot in first..known {
            let excess = excess(slot, terms, guess, &self.correlation);
            if self.beta[slot] != 0.0
                || terms[slot].threshold == 0.0
                || (excess > 0.0 && excess >= least)
            {
                self.swap(core, slot);
                terms.swap(core, slot);
                guess.iter_mut().for_each(|guess| guess.swap(core, slot));
                core += 1;
            }
        }
        self.factored.extend_from_columns(&self.columns[..core], &newton.curvature);
    }

    /// The core's coefficients at the minimum of the model.
    fn minimize_on_core(
        &mut self,
        terms: &[Term],
        guess: Option<Vec<(f64, f64)>>,
        secants: &mut Secants,
        tolerance: f64,
    ) -> Vec<f64> {
        let (m, convex) = (self.factored.len(), self.problem.is_convex());
        let (anchor, mut base) = (&self.beta[..m], self.correlation[..m].to_vec());
        secants.before_solve(terms, anchor, &mut base);
        let hint: Vec<f64> = guess
            .as_ref()
            .map_or_else(|| base.clone(), |guess| guess[..m].iter().map(|guess| guess.1).collect());
        if let Some(guess) = guess {
            // Make the model agree with the guess, which corrects the old Hessian along the path.
            let back: Vec<f64> =
                anchor.iter().zip(&guess).map(|(beta, guess)| beta - guess.0).collect();
            base.copy_from_slice(&hint);
            self.factored.subtract_product(&back, &mut base);
        }
        let pass =
            Columns(&self.columns[..m].iter().collect::<Vec<_>>()).cost() + 15 * self.problem.n;
        let rounds = Rounds {
            tolerance: &|_| tolerance,
            // Rounds on the model are worth what they save in steps on the rows.
            most: if convex { 2 + pass / (m * m + 1) } else { 20 + 4 * m },
            hint: convex.then_some(&hint),
            greedy: !convex,
            is_final: false,
        };
        let (mut target, mut correlation) = (anchor.to_vec(), base.clone());
        let mut model = Quadratic {
            terms: &terms[..m],
            anchor,
            base: &base,
            beta: &mut target,
            correlation: &mut correlation,
        };
        self.factored.minimize(&mut model, rounds, &mut |_| {});
        secants.after_solve(anchor, &mut target);
        target
    }
}
