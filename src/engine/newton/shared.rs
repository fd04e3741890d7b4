//! Newton's step for several alphas in one pass, on tall columns under a loss with a curvature floor.
//!
//! The model predicts a solution at each alpha. One pass evaluates them all, and the model then
//! gives each a step `d`. That step is either taken, for another pass, or it proves that it need not
//! be: `theta = r - H X d` is feasible for the dual, and the loss's share of its gap is at most
//!
//! ```text
//! kappa d'Gd / (2 (1 - kappa_of_reach max |X d|))
//! ```
//!
//! where no row's entry of `H` is over `kappa` times its true curvature, or `kappa_of_reach` times the
//! distance in which that could vanish. `theta` is never formed.
//!
//! There is no line search. An alpha whose objective fails to fall is left to the ordinary steps.

use super::model::{Anchored, QuadraticModel};
use super::tall::{Evaluation, Tall, WIDTH};
use crate::certificate::{Certificate, Evidence, Leverage};
use crate::engine::history::History;
use crate::engine::plan::{Route, steps};
use crate::engine::quadratic::Estimate;
use crate::engine::restricted::{Goal, Solved};
use crate::engine::working::WorkingSet;
use crate::kernels::{axpy, dot};
use crate::loss::{Mismatch, Reference};
use crate::problem::Layout;
use crate::runtime;

/// The passes that an alpha may take.
const MOST_PASSES: usize = 5;
/// The largest `kappa_of_reach max |X d|` at which the bound is used.
const LARGEST_MOVE: f64 = 0.7;
/// A Hessian is renewed once it is this many times some row's curvature.
const MOST_MISMATCH: f64 = 8.0;
/// A prediction's violation, over the root of `tol`: the objective's error is of second order in it.
const ROUGH: f64 = 0.015;
/// `scale * theta` is a convex combination of a longer step's dual point and a scaled residual.
/// These weights of the second are tried.
const SPLITS: [f64; 3] = [0.02, 0.15, 0.5];
/// The first two alphas of a path have no guess, so two failures in a row cause no pause.
const FREE_FAILURES: usize = 2;

#[derive(Default)]
pub struct SharedPasses {
    tall: Option<Tall>,
    /// How often it has solved nothing, in a row, and the alphas before it is tried again.
    failures: usize,
    pause: usize,
}

/// One alpha on its way to a solution.
struct Candidate<'a> {
    alpha: f64,
    penalty: Layout<'a>,
    /// The correlations are known once a pass has evaluated it.
    at: Estimate,
    objective: f64,
    certificate: Option<Certificate>,
    passes: usize,
}

/// What a pass found of a candidate. The certificate has no dual point yet.
struct Measured {
    index: usize,
    certificate: Certificate,
    leverage: Leverage,
    mismatch: Mismatch,
}

struct Lookahead<'s, 'a> {
    set: &'s WorkingSet<'a>,
    model: &'s mut QuadraticModel,
    tall: &'s Tall,
    tol: f64,
}

impl SharedPasses {
    /// Solves the first of these alphas, as many as it can, and records them in the history.
    pub fn solve(
        &mut self,
        set: &WorkingSet,
        model: &mut QuadraticModel,
        history: &mut History,
        correlations: &[f64],
        alphas: &[f64],
        goal: Goal,
    ) -> Vec<Solved> {
        let problem = set.problem();
        let applies = problem.model.loss.has_floor()
            && alphas.iter().all(|&alpha| steps::stops_on_second_order(problem, alpha, goal.tol))
            && goal.max_iterations >= MOST_PASSES
            && (model.is_swept() || model.router().minimizer().has_gram());
        if !(applies && steps::shares_passes(set)) {
            return Vec::new();
        }
        if self.pause > 0 {
            self.pause -= 1;
            return Vec::new();
        }
        let tall = self.tall.get_or_insert_with(|| Tall::new(set));
        let mut lookahead = Lookahead { set, model, tall, tol: goal.tol };
        let guesses =
            alphas.iter().take(WIDTH).map_while(|&alpha| history.guess(alpha, correlations));
        let mut candidates = lookahead.predict(alphas, guesses.collect());
        for _ in 0..MOST_PASSES {
            if !lookahead.correct(&mut candidates) {
                break;
            }
        }
        let finish = |Candidate { alpha, at, certificate, passes, .. }| {
            let solved = Solved::new(set, alpha, &at.coefficients, certificate?, passes);
            Route::SharedPasses.record();
            history.record(alpha, &at, None);
            Some(solved)
        };
        let solved: Vec<Solved> = candidates.into_iter().map_while(finish).collect();
        self.failures = if solved.is_empty() { self.failures + 1 } else { 0 };
        self.pause = self.failures.saturating_sub(FREE_FAILURES).pow(2);
        solved
    }
}

impl<'a> Lookahead<'_, 'a> {
    /// Takes a new Hessian at these coefficients, if one is due.
    fn renew_at(&mut self, coefficients: &[f64]) {
        if self.model.is_due() {
            let (response, fitted) = (&self.set.problem().response, self.set.fit_one(coefficients));
            let (loss, rows) = (response.loss, response.rows());
            self.model.renew(|damping| loss.lasting_hessian(rows, &fitted.eta, damping));
        }
    }

    /// The most that a step which is short enough to certify can move a correlation.
    fn margin(&self) -> f64 {
        let problem = self.set.problem();
        (2.0 * self.tol * problem.response.null.loss * self.model.largest_curvature(problem)).sqrt()
    }

    fn batch_size(&self) -> usize {
        self.model.router().minimizer().batch_size()
    }

    /// The model's minimum at each alpha that has a guess.
    fn predict(&mut self, alphas: &[f64], guesses: Vec<Estimate>) -> Vec<Candidate<'a>> {
        let Some(middle) = guesses.get(guesses.len() / 2) else { return Vec::new() };
        self.renew_at(&middle.coefficients);
        let (set, mut start) = (self.set, self.set.coefficients().to_vec());
        let candidate = |(&alpha, at)| {
            let penalty = set.penalty(alpha);
            Candidate { alpha, penalty, at, objective: f64::INFINITY, certificate: None, passes: 0 }
        };
        let mut candidates: Vec<Candidate> = alphas.iter().zip(guesses).map(candidate).collect();
        for Candidate { penalty, at, .. } in candidates.iter().rev() {
            self.model.admit(set, penalty, at, &start, self.margin());
        }
        let tolerance = ROUGH * self.tol.sqrt() * set.problem().response.null_rms;
        for together in candidates.chunks_mut(self.batch_size()) {
            let models = together.iter().map(|Candidate { penalty, at: anchor, .. }| Anchored {
                penalty,
                anchor,
                residual: None,
                start: &start,
                tolerance,
                for_gap: false,
            });
            let minima = self.model.solve(set, &models.collect::<Vec<_>>(), false);
            for (candidate, minimum) in together.iter_mut().zip(minima) {
                self.model.put(&minimum.coefficients, &mut start);
                candidate.at.coefficients.clone_from(&start);
            }
        }
        candidates
    }

    /// One pass, after which each open candidate is certified or has moved. Says whether any is open.
    fn correct(&mut self, candidates: &mut Vec<Candidate<'a>>) -> bool {
        let measured = self.measure(candidates);
        for together in measured.chunks(self.batch_size()) {
            let model = |measured: &Measured| {
                let Candidate { alpha, penalty, at: anchor, .. } = &candidates[measured.index];
                // No rows are at hand to project the intercept out of, so it must be exact. Sweeps
                // keep it so, and the other minimizers go on to rounding level.
                let needed =
                    self.set.certifier().needed_violation(*alpha, self.tol, measured.leverage);
                let tolerance = if self.model.is_swept() { needed } else { 0.0 };
                let start = &anchor.coefficients;
                Anchored { penalty, anchor, residual: None, start, tolerance, for_gap: true }
            };
            let models: Vec<Anchored> = together.iter().map(model).collect();
            let minima = self.model.solve(self.set, &models, true);
            for (measured, minimum) in together.iter().zip(minima) {
                self.certify_or_step(&mut candidates[measured.index], measured, minimum);
            }
        }
        let failures = candidates.iter().filter(|open| open.certificate.is_none()).count();
        if !measured.is_empty() {
            self.model.record_shared_steps(failures);
        }
        let is_stale = |measured: &Measured| measured.mismatch.kappa() > MOST_MISMATCH;
        if failures > 0 && measured.iter().any(is_stale) {
            self.model.expire();
        }
        failures > 0
    }

    /// Evaluates the open candidates, and drops those from the first whose objective has risen.
    fn measure(&mut self, candidates: &mut Vec<Candidate<'a>>) -> Vec<Measured> {
        let (set, problem, mut measured) = (self.set, self.set.problem(), Vec::new());
        let open: Vec<usize> =
            (0..candidates.len()).filter(|&k| candidates[k].certificate.is_none()).collect();
        let Some(&middle) = open.get(open.len() / 2) else { return measured };
        let Some(loss) = problem.model.loss.by_rows() else { return measured };
        self.renew_at(&candidates[middle].at.coefficients);
        let values: Vec<f64> =
            open.iter().flat_map(|&k| candidates[k].at.coefficients.iter().copied()).collect();
        let (reciprocals, per_weight) = (self.model.reciprocals(), problem.response.per_weight());
        let reference = Reference { reciprocals, per_weight };
        let evaluations = self.tall.evaluate(set, loss, reference, &values);
        runtime::count(|work| work.newton_steps += open.len());
        for (index, evaluation) in open.into_iter().zip(evaluations) {
            let Evaluation { loss, correlations, mismatch } = evaluation;
            let Candidate { alpha, penalty, at, objective, passes, .. } = &mut candidates[index];
            at.correlations = correlations;
            let blocks =
                penalty.blocks(set.coordinates(), &at.coefficients, &at.correlations, false);
            let certificate = set.certifier().measure(*alpha, self.tol, blocks.iter(), loss);
            if !(certificate.objective() < *objective + self.tol * problem.response.null.loss) {
                candidates.truncate(index);
                self.model.expire();
                break;
            }
            (*objective, *passes) = (certificate.objective(), *passes + 1);
            self.model.admit(set, penalty, at, &at.coefficients, self.margin());
            let leverage = Leverage::of_blocks(blocks.iter());
            measured.push(Measured { index, certificate, leverage, mismatch });
        }
        measured
    }

    /// Certifies a candidate by the step to the model's minimum, or else takes that step.
    fn certify_or_step(&self, candidate: &mut Candidate, measured: &Measured, minimum: Estimate) {
        let (set, model, mut certificate) = (self.set, &*self.model, measured.certificate);
        let (Candidate { penalty, at, .. }, mut step) = (&*candidate, minimum.coefficients.clone());
        axpy(-1.0, &model.pick(&at.coefficients), &mut step);
        let square =
            (dot(&step, &model.pick(&at.correlations)) - dot(&step, &minimum.correlations)).abs();
        // A coefficient outside the model has no row of the Gram matrix, so its correlation is
        // widened by all that `theta` can move it.
        let shift = (model.largest_curvature(set.problem()) * square).sqrt();
        let mut widened = at.correlations.clone();
        for (correlation, term) in widened.iter_mut().zip(&penalty.terms) {
            let pull = term.pull(*correlation).max(0.0) + shift;
            *correlation = if term.bounds.upper > 0.0 { pull } else { -pull };
        }
        model.put(&minimum.correlations, &mut widened);
        let (largest_move, loss) = (self.tall.largest_move(&step), certificate.loss);
        let loss_gap = &|scale| taylor_gap(square, largest_move, measured.mismatch, loss, scale);
        let evidence = Evidence::Bounded { loss, loss_gap };
        let blocks = penalty.blocks(set.coordinates(), &at.coefficients, &widened, true);
        set.certifier().tighten(&mut certificate, blocks.iter(), evidence);
        match certificate.converged() {
            true => candidate.certificate = Some(certificate),
            false => model.put(&minimum.coefficients, &mut candidate.at.coefficients),
        }
    }
}

/// The loss's share of the gap at `scale * theta`. `square` is `d'Gd`, and `largest_move` is a bound on
/// `max |X d|`.
fn taylor_gap(square: f64, largest_move: f64, mismatch: Mismatch, loss: f64, scale: f64) -> f64 {
    let (kappa, kappa_of_reach) = (mismatch.kappa(), mismatch.kappa_of_reach());
    let taylor = |stretch: f64| match kappa_of_reach * largest_move * stretch {
        reach if reach <= LARGEST_MOVE => stretch * kappa * square / (2.0 * (1.0 - reach)),
        _ => f64::INFINITY,
    };
    // The gap is convex in the dual point, and is the loss itself at 0. So it is under the mix of
    // the gaps at `theta` and at 0, or of those at a longer step and at a scaled residual.
    let towards_zero = taylor(1.0) + (1.0 - scale) * loss;
    let scaled_residual = (1.0 - scale).powi(2) * mismatch.chi_square();
    let splits = SPLITS.into_iter().filter(|&split| 1.0 - scale < split);
    let mixes = splits.map(|split| taylor(1.0 / (1.0 - split)) + scaled_residual / split);
    mixes.fold(towards_zero, f64::min)
}
