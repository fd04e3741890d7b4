//! The squared loss: one quadratic in all the slots, about the null model. The rows are not kept.

use super::super::inner::{Curvature, Minimizer, NOISE_SHARE, Orders, Quadratic};
use super::super::route::{LARGEST_GRAM, Route};
use super::super::working::WorkingSet;
use super::history::History;
use super::{Goal, Method, Observer, Slots, Solved};
use crate::design::Columns;
use crate::kernels::dot;
use crate::linalg::retain_marked;
use crate::loss::Diagonal;
use crate::penalty::Term;
use crate::problem::{Certificate, Evidence, Fitted, Problem};
use crate::runtime::memory::Aligned;

/// Where an iterative solve misses its certificate, the next aims for this share of its violation.
const TIGHTER: f64 = 0.1;

pub struct Direct {
    weights: Diagonal,
    /// Every slot, in order.
    slots: Vec<usize>,
    /// The correlations at the null model, and at the set's coefficients.
    base: Vec<f64>,
    correlations: Vec<f64>,
    history: History,
    route: Route,
    minimizer: Box<dyn Minimizer>,
}

impl Direct {
    pub fn new(problem: &Problem) -> Self {
        let weights = if problem.moments.is_some() { &[][..] } else { &problem.response.weights };
        Self {
            weights: Diagonal(Aligned::collect(weights.iter().copied())),
            slots: Vec::new(),
            base: Vec::new(),
            correlations: Vec::new(),
            history: History::default(),
            route: Route::Factored,
            minimizer: Route::Factored.minimizer(),
        }
    }

    fn certify(&self, set: &WorkingSet, terms: &[Term], alpha: f64, tol: f64) -> Certificate {
        let (problem, coefficients) = (set.problem(), set.coefficients());
        let slots = Slots {
            coordinates: set.coordinates(),
            terms,
            coefficients,
            correlations: &self.correlations,
        };
        let explained =
            0.5 * (dot(coefficients, &self.base) + dot(coefficients, &self.correlations));
        let loss = Evidence::SquaredLoss((problem.response.null.loss - explained).max(0.0));
        let certificate = problem.certify(alpha, tol, slots.some(&slots.binding()), loss);
        // An iterative route leaves unpenalized columns a correlation, which only the rows can remove.
        if certificate.converged() || self.route.is_direct() || certificate.dual.scale > 0.0 {
            return certificate;
        }
        problem.certify(alpha, tol, slots.all(), Evidence::Rows(&set.fit_one(coefficients)))
    }
}

impl Method for Direct {
    fn added(&mut self, set: &WorkingSet, first: usize) {
        let problem = set.problem();
        self.slots.extend(first..set.len());
        if problem.moments.is_some() {
            let new = set.coordinates()[first..].iter();
            self.base.extend(new.filter_map(|&j| problem.null_correlation_from_moments(j)));
        } else {
            self.base.resize(set.len(), 0.0);
            let new = set.columns_of(&self.slots[first..]);
            Columns(&new).dots(&problem.response.null.residual, &mut self.base[first..]);
        }
        if self.route.is_direct() {
            let route = Route::choose(set, &self.slots);
            if route != self.route {
                (self.route, self.minimizer) = (route, route.minimizer());
            }
        }
        let curvature = Curvature { set, slots: &self.slots, hessian: &self.weights };
        self.minimizer.extend(curvature);
        self.correlations.extend_from_slice(&self.base[first..]);
        self.minimizer.subtract_product(
            curvature,
            set.coefficients(),
            &mut self.correlations[first..],
        );
    }

    fn retain(&mut self, keep: &[bool]) {
        self.minimizer.retain(keep);
        self.history.retain(keep);
        retain_marked(&mut self.base, keep);
        retain_marked(&mut self.correlations, keep);
        self.slots.truncate(self.base.len());
    }

    fn jumped(&mut self, set: &WorkingSet) {
        self.history.forget();
        self.correlations.copy_from_slice(&self.base);
        let curvature = Curvature { set, slots: &self.slots, hessian: &self.weights };
        self.minimizer.subtract_product(curvature, set.coefficients(), &mut self.correlations);
    }

    fn correlations(&self) -> &[f64] {
        &self.correlations
    }

    fn solve(
        &mut self,
        set: &mut WorkingSet,
        alpha: f64,
        goal: Goal,
        observer: &mut Observer,
    ) -> Solved {
        let (problem, terms) = (set.problem(), set.terms(alpha));
        let guess = self.history.advance(alpha, set.coefficients(), &self.correlations);
        let mut guess = guess.filter(|_| problem.is_convex());
        let mut coefficients = set.coefficients().to_vec();
        let is_exact = self.route.is_direct() || (goal.refine && set.n_active() <= LARGEST_GRAM);
        let (mut share, mut iterations) = (if is_exact { 0.0 } else { 1.0 }, 0);
        let certificate = loop {
            let floor = |l1_norm| NOISE_SHARE * problem.response.noise(l1_norm);
            let aim = |l1_norm| share * problem.needed_violation(alpha, goal.tol, l1_norm);
            let orders = Orders {
                tolerance: &|l1_norm| floor(l1_norm).max(aim(l1_norm)),
                most_rounds: goal.max_iterations - iterations,
                guess: guess.as_ref(),
                greedy: !problem.is_convex(),
                is_final: true,
            };
            let mut quadratic = Quadratic {
                terms: &terms,
                anchor: &[],
                base: &self.base,
                coefficients: &mut coefficients,
                correlations: &mut self.correlations,
            };
            let curvature = Curvature { set, slots: &self.slots, hessian: &self.weights };
            let mut watch = |values: &[f64]| {
                observer.iter_mut().for_each(|observer| observer(set.point_of(values)))
            };
            iterations += self.minimizer.minimize(curvature, &mut quadratic, orders, &mut watch);
            set.move_to(&coefficients);
            let certificate = self.certify(set, &terms, alpha, goal.tol);
            let l1_norm = coefficients.iter().map(|value| value.abs()).sum();
            if certificate.converged()
                || iterations == goal.max_iterations
                || !(aim(l1_norm) > floor(l1_norm))
            {
                break certificate;
            }
            (share, guess) = (share * TIGHTER, None);
        };
        let exhausted = iterations == goal.max_iterations;
        Solved {
            alpha,
            point: set.point(),
            certificate,
            iterations,
            exhausted,
            fitted: Fitted::default(),
        }
    }
}
