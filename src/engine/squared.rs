//! The squared loss: one quadratic in all the held coefficients, about the null model. No rows are
//! kept, and no line search is needed.

use super::history::History;
use super::plan::{Route, steps};
use super::quadratic::{
    Estimate, GramSource, Limits, NOISE_SHARE, PlainFactor, Quadratic, Router, Subproblem,
};
use super::restricted::{Goal, Method, Observer, Solved};
use super::tuning::LEAST_REUSED;
use super::working::WorkingSet;
use crate::certificate::{Certificate, Evidence, Leverage};
use crate::kernels::dot;
use crate::linalg::retain_marked;
use crate::loss::Diagonal;
use crate::problem::{Layout, Problem};
use crate::runtime::memory::Aligned;
use crate::solvers::Refit;

/// Where an iterative solve misses its certificate, the next aims for this share of its violation.
const TIGHTER: f64 = 0.3;
/// The solutions that are kept for guesses: enough for a line that reaches every alpha that is solved together.
const HISTORY: usize = 5;

pub struct SquaredLoss {
    weights: Diagonal,
    /// Every held coefficient, in order.
    positions: Vec<usize>,
    /// The correlations at the null model, and at the set's coefficients.
    base: Vec<f64>,
    correlations: Vec<f64>,
    history: History,
    router: Router,
}

/// One alpha on its way to a solution.
struct Attempt<'a> {
    alpha: f64,
    penalty: Layout<'a>,
    /// None if it is to be solved to rounding level.
    leverage: Option<Leverage>,
    guess: Option<Estimate>,
    at: Estimate,
    /// Set once it can go no further, or need not.
    certificate: Option<Certificate>,
}

impl SquaredLoss {
    pub fn new(problem: &Problem) -> Self {
        let weights = &problem.response.weights;
        let len = if problem.data.moments().is_some() { 0 } else { problem.predictor_len() };
        let mut diagonal = Aligned::zeros(len);
        diagonal.chunks_mut(problem.n).for_each(|output| output.copy_from_slice(weights));
        Self {
            weights: Diagonal(diagonal),
            positions: Vec::new(),
            base: Vec::new(),
            correlations: Vec::new(),
            history: History::new(problem, HISTORY),
            router: Router::new(Route::Factored),
        }
    }

    /// Certifies an attempt, and brings its leverage up to date.
    fn certify(&self, set: &WorkingSet, attempt: &mut Attempt, tol: f64) -> Certificate {
        let Attempt { alpha, penalty, at, leverage, .. } = attempt;
        let Estimate { coefficients, correlations } = at;
        let blocks = |all: bool| penalty.blocks(set.coordinates(), coefficients, correlations, all);
        let (problem, binding) = (set.problem(), blocks(false));
        *leverage = leverage.map(|_| Leverage::of_blocks(binding.iter()));
        let explained = 0.5 * (dot(coefficients, &self.base) + dot(coefficients, correlations));
        let loss = Evidence::SquaredLoss((problem.response.null.loss - explained).max(0.0));
        let certificate = set.certifier().certify(*alpha, tol, binding.iter(), loss);
        // An iterative route leaves unpenalized columns a correlation, which only the rows can remove.
        let is_feasible = certificate.converged() || certificate.dual.scale > 0.0;
        if is_feasible || self.router.is_factored() || problem.data.moments().is_some() {
            return certificate;
        }
        let rows = Evidence::Rows(&set.fit_one(coefficients));
        set.certifier().certify(*alpha, tol, blocks(true).iter(), rows)
    }

    fn attempt<'a>(&self, set: &WorkingSet<'a>, alpha: f64, goal: Goal) -> Attempt<'a> {
        let (problem, penalty) = (set.problem(), set.penalty(alpha));
        // A factor solves to rounding level at no extra cost, unless its ridge term is an older one.
        // Unpenalized columns need that level, as there may be no rows to project them out of.
        let is_cheap = problem.model.l1_ratio == 1.0
            || !problem.has_useful_gap(alpha)
            || set.n_active() < LEAST_REUSED;
        let has_dense_gram =
            self.router.minimizer().has_gram() && self.router.route() != Route::SparseGram;
        let is_exact = (self.router.is_factored() && is_cheap)
            || (has_dense_gram && problem.has_free_columns())
            || (goal.refine && steps::can_refine(set, &penalty, &self.router));
        let (coefficients, correlations) = (set.coefficients().to_vec(), self.correlations.clone());
        let binding = || penalty.blocks(set.coordinates(), &coefficients, &correlations, false);
        let leverage = (!is_exact).then(|| Leverage::of_blocks(binding().iter()));
        let guess = self.history.guess(alpha, &self.correlations);
        let at = Estimate { coefficients, correlations };
        Attempt { alpha, penalty, leverage, guess, at, certificate: None }
    }

    /// Solves the attempts together, and moves the set to the last.
    fn finish(
        &mut self,
        set: &mut WorkingSet,
        mut attempts: Vec<Attempt>,
        goal: Goal,
        observer: &mut Observer,
    ) -> Vec<Solved> {
        let (problem, mut share, mut iterations) = (set.problem(), 1.0, 0);
        let floor = |l1_norm: f64| NOISE_SHARE * problem.response.noise(l1_norm);
        loop {
            let open = attempts.iter_mut().filter(|attempt| attempt.certificate.is_none());
            let mut open: Vec<&mut Attempt> =
                open.take(self.router.minimizer().batch_size()).collect();
            if open.is_empty() {
                break;
            }
            let certifier = set.certifier();
            let tolerance_of = |attempt: &&mut Attempt| {
                let Attempt { alpha, leverage, .. } = **attempt;
                move |l1_norm| {
                    let now = leverage.map(|known| Leverage { l1_norm, ..known });
                    let aim =
                        now.map_or(0.0, |now| certifier.needed_violation(alpha, goal.tol, now));
                    floor(l1_norm).max(share * aim)
                }
            };
            let tolerances: Vec<_> = open.iter().map(tolerance_of).collect();
            let mut subproblems = Vec::with_capacity(open.len());
            for (attempt, tolerance) in open.iter_mut().zip(&tolerances) {
                let Attempt { alpha, penalty, leverage, guess, at, .. } = &mut **attempt;
                let quadratic = Quadratic {
                    penalty,
                    anchor: None,
                    base: &self.base,
                    residual: None,
                    guess: guess.as_ref(),
                    coefficients: &mut at.coefficients,
                    correlations: &mut at.correlations,
                };
                let for_gap =
                    leverage.is_some() && steps::stops_on_second_order(problem, *alpha, goal.tol);
                let (most_rounds, most_work) = (goal.max_iterations - iterations, usize::MAX);
                let limits = Limits { tolerance, for_gap, most_rounds, most_work, is_final: true };
                subproblems.push(Subproblem { quadratic, limits });
            }
            let source = GramSource { set, positions: &self.positions, hessian: &self.weights };
            let mut watch = |values: &[f64]| {
                observer.iter_mut().for_each(|observer| observer(set.point_of(values)))
            };
            iterations += self.router.minimize(source, &mut subproblems, &mut watch);
            for (attempt, tolerance) in open.into_iter().zip(&tolerances) {
                let certificate = self.certify(set, attempt, goal.tol);
                let l1_norm = || attempt.at.coefficients.iter().map(|value| value.abs()).sum();
                let is_over = certificate.converged()
                    || iterations == goal.max_iterations
                    || tolerance(l1_norm()) <= floor(l1_norm());
                (attempt.certificate, attempt.guess) = (is_over.then_some(certificate), None);
            }
            share *= TIGHTER;
        }
        let conclude = |Attempt { alpha, at, certificate, .. }| {
            if problem.is_convex() {
                self.history.record(alpha, &at, None);
            }
            set.move_to(&at.coefficients);
            self.correlations = at.correlations;
            let solved = Solved::new(set, alpha, &at.coefficients, certificate?, iterations);
            Some(Solved { exhausted: iterations == goal.max_iterations, ..solved })
        };
        attempts.into_iter().filter_map(conclude).collect()
    }

    /// Computes the correlations from position `first` on.
    fn correlate(&mut self, set: &WorkingSet, first: usize) {
        self.correlations.truncate(first);
        self.correlations.extend_from_slice(&self.base[first..]);
        let source = GramSource { set, positions: &self.positions, hessian: &self.weights };
        let out = &mut self.correlations[first..];
        self.router.minimizer().subtract_product(source, set.coefficients(), out);
    }
}

impl Method for SquaredLoss {
    fn added(&mut self, set: &WorkingSet, first: usize) {
        let old = self.positions.len();
        self.positions.extend(old..set.coefficients().len());
        self.base.extend(set.null_correlations(first));
        self.router.extend(GramSource { set, positions: &self.positions, hessian: &self.weights });
        self.correlate(set, old);
    }

    fn retain(&mut self, keep: &[bool]) {
        self.router.retain(keep);
        self.history.retain(keep);
        retain_marked(&mut self.base, keep);
        retain_marked(&mut self.correlations, keep);
        self.positions.truncate(self.base.len());
    }

    fn jumped(&mut self, set: &WorkingSet) {
        self.history.forget();
        self.correlate(set, 0);
    }

    fn correlations(&self) -> &[f64] {
        &self.correlations
    }

    fn router(&self) -> &Router {
        &self.router
    }

    /// One Newton step on the support, if the factor is of just that.
    fn refit(&self, set: &WorkingSet) -> Option<Refit> {
        let PlainFactor { variables, cholesky } = self.router.minimizer().factor()?;
        let (problem, columns) = (set.problem(), set.coordinates());
        let mut values = set.coefficients().to_vec();
        let is_unpenalized =
            |slot: usize| problem.unpenalized.binary_search(&columns[slot]).is_ok();
        // The intercept is already where it should be, in the factor or not.
        let is_used = |&slot: &usize| {
            columns[slot] < problem.p && (values[slot] != 0.0 || is_unpenalized(slot))
        };
        let members = variables.iter().filter(|&&slot| columns[slot] < problem.p);
        let n_used = (0..set.len()).filter(is_used).count();
        if problem.has_blocks() || !members.clone().all(is_used) || members.count() != n_used {
            return None;
        }
        let pulls: Vec<f64> = variables.iter().map(|&slot| self.correlations[slot]).collect();
        let mut step = pulls.clone();
        cholesky.solve(&mut step);
        variables.iter().zip(&step).for_each(|(&slot, step)| values[slot] += step);
        let is_within =
            |&slot: &usize| problem.bounds(columns[slot]).clamp(values[slot]) == values[slot];
        let fall = Some(0.5 * dot(&pulls, &step));
        let refit = || Refit { point: set.point_of(&values), fall, is_short: false };
        variables.iter().all(is_within).then(refit)
    }

    fn solve_together(&mut self, set: &mut WorkingSet, alphas: &[f64], goal: Goal) -> Vec<Solved> {
        let together = self.router.minimizer().batch_size();
        if together == 1 {
            return Vec::new();
        }
        let attempts = alphas.iter().take(together).map(|&alpha| self.attempt(set, alpha, goal));
        let attempts = attempts.take_while(|attempt| attempt.guess.is_some()).collect();
        self.finish(set, attempts, goal, &mut None)
    }

    fn solve(
        &mut self,
        set: &mut WorkingSet,
        alpha: f64,
        goal: Goal,
        observer: &mut Observer,
    ) -> Solved {
        let attempt = self.attempt(set, alpha, goal);
        self.finish(set, vec![attempt], goal, observer).remove(0)
    }
}
