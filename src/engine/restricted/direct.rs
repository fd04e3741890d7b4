//! The squared loss: one quadratic in all the slots, about the null model. The rows are not kept.

use super::super::route::{LARGEST_GRAM, Router};
use super::super::working::WorkingSet;
use super::history::History;
use super::{Goal, Method, Observer, Slots, Solved};
use crate::certificate::{Certificate, Evidence, Leverage};
use crate::design::Columns;
use crate::engine::quadratic::{
    Curvature, Guess, Job, LEAST_STALE, NOISE_SHARE, Orders, PlainFactor, Quadratic,
};
use crate::kernels::dot;
use crate::linalg::retain_marked;
use crate::loss::Diagonal;
use crate::penalty::Term;
use crate::problem::{Fitted, Problem};
use crate::runtime::memory::Aligned;
use crate::solvers::Refit;

/// Where an iterative solve misses its certificate, the next aims for this share of its violation.
const TIGHTER: f64 = 0.3;

/// The solutions that are kept for guesses: enough for a line that reaches every lane.
const HISTORY: usize = 5;

pub struct Direct {
    weights: Diagonal,
    /// Every slot, in order.
    slots: Vec<usize>,
    /// The correlations at the null model, and at the set's coefficients.
    base: Vec<f64>,
    correlations: Vec<f64>,
    history: History,
    router: Router,
}

/// One alpha on its way to a solution. The vectors have an entry for each slot.
struct Trial<'a> {
    alpha: f64,
    terms: Vec<Term<'a>>,
    /// None if it is to be solved to rounding level.
    leverage: Option<Leverage>,
    guess: Option<Guess>,
    coefficients: Vec<f64>,
    correlations: Vec<f64>,
    /// Set once it can go no further, or need not.
    certificate: Option<Certificate>,
}

impl Direct {
    pub fn new(problem: &Problem) -> Self {
        let weights =
            if problem.data.moments().is_some() { &[][..] } else { &problem.response.weights };
        Self {
            weights: Diagonal(Aligned::collect(weights.iter().copied())),
            slots: Vec::new(),
            base: Vec::new(),
            correlations: Vec::new(),
            history: History::new(2, HISTORY),
            router: Router::default(),
        }
    }

    fn certify(&self, set: &WorkingSet, trial: &Trial, tol: f64) -> Certificate {
        let (problem, Trial { alpha, terms, coefficients, correlations, .. }) =
            (set.problem(), trial);
        let slots = Slots { coordinates: set.coordinates(), terms, coefficients, correlations };
        let explained = 0.5 * (dot(coefficients, &self.base) + dot(coefficients, correlations));
        let loss = Evidence::SquaredLoss((problem.response.null.loss - explained).max(0.0));
        let certificate = set.certifier().certify(*alpha, tol, slots.some(&slots.binding()), loss);
        // An iterative route leaves unpenalized columns a correlation, which only the rows can remove.
        if certificate.converged() || self.router.is_direct() || certificate.dual.scale > 0.0 {
            return certificate;
        }
        set.certifier().certify(
            *alpha,
            tol,
            slots.all(),
            Evidence::Rows(&set.fit_one(coefficients)),
        )
    }

    fn trial<'a>(&self, set: &WorkingSet<'a>, alpha: f64, goal: Goal) -> Trial<'a> {
        let (problem, terms) = (set.problem(), set.terms(alpha));
        // A factor solves to rounding level at no extra cost, unless its ridge term is an older one.
        // Unpenalized columns need that level, as there may be no rows to project them out of.
        let has_free_columns = problem.unpenalized.first().is_some_and(|&j| j < problem.p);
        let is_cheap = problem.model.l1_ratio == 1.0
            || !problem.has_useful_gap(alpha)
            || set.n_active() < LEAST_STALE;
        let is_exact = (self.router.is_direct() && (is_cheap || has_free_columns))
            || (goal.refine && set.n_active() <= LARGEST_GRAM);
        Trial {
            alpha,
            leverage: (!is_exact).then(|| Leverage::of(&terms, set.coefficients())),
            terms,
            guess: self.history.guess(alpha, &self.correlations),
            coefficients: set.coefficients().to_vec(),
            correlations: self.correlations.clone(),
            certificate: None,
        }
    }

    /// Solves the trials together, and moves the set to the last.
    fn finish(
        &mut self,
        set: &mut WorkingSet,
        mut trials: Vec<Trial>,
        goal: Goal,
        observer: &mut Observer,
    ) -> Vec<Solved> {
        let (problem, mut share, mut iterations) = (set.problem(), 1.0, 0);
        let floor = |l1_norm: f64| NOISE_SHARE * problem.response.noise(l1_norm);
        loop {
            let is_open = |trial: &&mut Trial| trial.certificate.is_none();
            let mut open: Vec<&mut Trial> =
                trials.iter_mut().filter(is_open).take(self.router.lanes()).collect();
            if open.is_empty() {
                break;
            }
            let tolerance_of = |trial: &&mut Trial| {
                let (alpha, leverage, certifier) = (trial.alpha, trial.leverage, set.certifier());
                let aim = move |l1_norm| {
                    leverage.map_or(0.0, |known| {
                        certifier.needed_violation(alpha, goal.tol, Leverage { l1_norm, ..known })
                    })
                };
                move |l1_norm| floor(l1_norm).max(share * aim(l1_norm))
            };
            let tolerances: Vec<_> = open.iter().map(tolerance_of).collect();
            let mut jobs = Vec::with_capacity(open.len());
            for (trial, tolerance) in open.iter_mut().zip(&tolerances) {
                let Trial { terms, guess, coefficients, correlations, .. } = &mut **trial;
                let orders = Orders {
                    tolerance,
                    most_rounds: goal.max_iterations - iterations,
                    most_work: usize::MAX,
                    guess: guess.as_ref(),
                    greedy: !problem.is_convex(),
                    is_final: true,
                };
                jobs.push(Job {
                    quadratic: Quadratic {
                        terms,
                        anchor: &[],
                        base: &self.base,
                        coefficients,
                        correlations,
                    },
                    orders,
                });
            }
            let curvature = Curvature { set, slots: &self.slots, hessian: &self.weights };
            let mut watch = |values: &[f64]| {
                observer.iter_mut().for_each(|observer| observer(set.point_of(values)))
            };
            iterations += self.router.minimize(curvature, &mut jobs, &mut watch);
            for (trial, tolerance) in open.into_iter().zip(&tolerances) {
                let certificate = self.certify(set, trial, goal.tol);
                let l1_norm = || trial.coefficients.iter().map(|value| value.abs()).sum();
                let is_over = certificate.converged()
                    || iterations == goal.max_iterations
                    || tolerance(l1_norm()) <= floor(l1_norm());
                (trial.certificate, trial.guess) = (is_over.then_some(certificate), None);
            }
            share *= TIGHTER;
        }
        let conclude = |trial: Trial| {
            let (alpha, exhausted) = (trial.alpha, iterations == goal.max_iterations);
            if problem.is_convex() {
                self.history.record(
                    alpha,
                    &trial.coefficients,
                    &trial.correlations,
                    Fitted::default(),
                );
            }
            set.move_to(&trial.coefficients);
            self.correlations = trial.correlations;
            let (point, certificate) = (set.point(), trial.certificate?);
            Some(Solved {
                alpha,
                point,
                certificate,
                iterations,
                exhausted,
                fitted: Fitted::default(),
                theta: None,
                refit: None,
            })
        };
        trials.into_iter().filter_map(conclude).collect()
    }
}

impl Method for Direct {
    fn added(&mut self, set: &WorkingSet, first: usize) {
        let problem = set.problem();
        self.slots.extend(first..set.len());
        if problem.data.moments().is_some() {
            let new = set.coordinates()[first..].iter();
            self.base.extend(new.filter_map(|&j| problem.null_correlation_from_moments(j)));
        } else {
            self.base.resize(set.len(), 0.0);
            let new = set.columns_of(&self.slots[first..]);
            Columns(&new).dots(&problem.response.null.residual, &mut self.base[first..]);
        }
        let curvature = Curvature { set, slots: &self.slots, hessian: &self.weights };
        self.router.extend(curvature);
        self.correlations.extend_from_slice(&self.base[first..]);
        self.router.subtract_product(
            curvature,
            set.coefficients(),
            &mut self.correlations[first..],
        );
    }

    fn retain(&mut self, keep: &[bool]) {
        self.router.retain(keep);
        self.history.retain(keep);
        retain_marked(&mut self.base, keep);
        retain_marked(&mut self.correlations, keep);
        self.slots.truncate(self.base.len());
    }

    fn jumped(&mut self, set: &WorkingSet) {
        self.history.forget();
        self.correlations.copy_from_slice(&self.base);
        let curvature = Curvature { set, slots: &self.slots, hessian: &self.weights };
        self.router.subtract_product(curvature, set.coefficients(), &mut self.correlations);
    }

    fn correlations(&self) -> &[f64] {
        &self.correlations
    }

    fn rank(&self) -> usize {
        self.router.factor().map_or(0, |factor| factor.variables.len())
    }

    /// One Newton step on the support, if the factor is of just that.
    fn refit(&self, set: &WorkingSet) -> Option<Refit> {
        let (problem, PlainFactor { variables, cholesky }) = (set.problem(), self.router.factor()?);
        let (columns, mut values) = (set.coordinates(), set.coefficients().to_vec());
        // The intercept is already where it should be, in the factor or not.
        let is_used = |&slot: &usize| {
            columns[slot] < problem.p
                && (values[slot] != 0.0
                    || problem.unpenalized.binary_search(&columns[slot]).is_ok())
        };
        let members = variables.iter().filter(|&&slot| columns[slot] < problem.p);
        if !members.clone().all(is_used)
            || members.count() != (0..set.len()).filter(is_used).count()
        {
            return None;
        }
        let pulls: Vec<f64> = variables.iter().map(|&slot| self.correlations[slot]).collect();
        let mut step = pulls.clone();
        cholesky.solve(&mut step);
        variables.iter().zip(&step).for_each(|(&slot, step)| values[slot] += step);
        let is_within =
            |&slot: &usize| problem.bounds(columns[slot]).clamp(values[slot]) == values[slot];
        let refit = || Refit {
            point: set.point_of(&values),
            fall: Some(0.5 * dot(&pulls, &step)),
            is_short: false,
        };
        variables.iter().all(is_within).then(refit)
    }

    fn is_factored(&self) -> bool {
        self.router.is_direct()
    }

    fn solve_ahead(&mut self, set: &mut WorkingSet, alphas: &[f64], goal: Goal) -> Vec<Solved> {
        if self.router.lanes() == 1 {
            return Vec::new();
        }
        let trials =
            alphas.iter().take(self.router.lanes()).map(|&alpha| self.trial(set, alpha, goal));
        let trials = trials.take_while(|trial| trial.guess.is_some()).collect();
        self.finish(set, trials, goal, &mut None)
    }

    fn solve(
        &mut self,
        set: &mut WorkingSet,
        alpha: f64,
        goal: Goal,
        observer: &mut Observer,
    ) -> Solved {
        let trial = self.trial(set, alpha, goal);
        self.finish(set, vec![trial], goal, observer).remove(0)
    }
}
