//! Proximal Newton on the working set, for any loss. The gradient is always exact, and the Hessian
//! is that of a [`Model`].

use super::super::inner::{Guess, NOISE_SHARE, Orders, Quadratic};
use super::super::route::LARGEST_GRAM;
use super::super::working::WorkingSet;
use super::history::History;
use super::model::Model;
use super::search::Line;
use super::secants::Secants;
use super::{Goal, Method, Observer, Slots, Solved};
use crate::design::Columns;
use crate::linalg::{max_abs, retain_marked};
use crate::penalty::Term;
use crate::problem::{Evidence, Fitted, Problem};
use crate::runtime::memory;

/// Steps in a row without progress, after which the Hessian is renewed, and after which rounding
/// has the last word.
const STALLS_TO_RENEW: usize = 2;
const MOST_STALLS: usize = 6;
/// A step has made progress if it leaves under this share of the least violation so far.
const PROGRESS: f64 = 0.9;
/// A model is solved to this share of the present violation.
const FORCING: f64 = 0.01;
/// The slots outside the model are looked at every so many steps, and at the end.
const STEPS_A_LOOK: usize = 4;
/// Under MCP and SCAD, a step that is cut below this length may not have been downhill at all.
const FAILED_STEP: f64 = 0.1;
/// The rounds that an iterative route may take on one model.
const ITERATIVE_ROUNDS: usize = 30;

pub struct Newton {
    fitted: Fitted,
    trial: Fitted,
    /// At the set's coefficients. In a solve, those outside the model may lag.
    correlations: Vec<f64>,
    history: History,
    model: Model,
    secants: Secants,
    last_step_failed: bool,
}

/// How near some slots are to the optimum.
struct Assessment {
    /// A certificate is worth trying.
    is_close: bool,
    violation: f64,
}

impl Newton {
    pub fn new(problem: &Problem) -> Self {
        Self {
            fitted: problem.response.null.clone(),
            trial: Fitted::zeros(problem.predictor_len()),
            correlations: Vec::new(),
            history: History::default(),
            model: Model::new(problem),
            secants: Secants::default(),
            last_step_failed: false,
        }
    }

    /// Brings these slots' correlations up to date.
    fn correlate(&mut self, set: &WorkingSet, slots: &[usize]) {
        let mut products: Vec<f64> = memory::zeros(slots.len());
        Columns(&set.columns_of(slots)).dots(&self.fitted.residual, &mut products);
        slots.iter().zip(products).for_each(|(&slot, product)| self.correlations[slot] = product);
    }

    fn slots<'s, 'a>(&'s self, set: &'s WorkingSet, terms: &'s [Term<'a>]) -> Slots<'s, 'a> {
        let (coordinates, coefficients) = (set.coordinates(), set.coefficients());
        Slots { coordinates, terms, coefficients, correlations: &self.correlations }
    }

    /// With no `tol`, only rounding level is close.
    fn assess(
        &self,
        set: &WorkingSet,
        terms: &[Term],
        slots: &[usize],
        alpha: f64,
        tol: Option<f64>,
    ) -> Assessment {
        let (problem, blocks) = (set.problem(), self.slots(set, terms).some(slots));
        let violation = max_abs(blocks.clone().map(|block| block.violation));
        let is_close = match tol {
            Some(tol) => problem.may_converge(alpha, tol, blocks),
            None => violation <= problem.response.noise(blocks.map(|block| block.size).sum()),
        };
        Assessment { is_close, violation }
    }

    /// The variables at the minimum of the model.
    fn minimize_model(
        &mut self,
        set: &WorkingSet,
        terms: &[Term],
        guess: Option<Guess>,
        tolerance: f64,
    ) -> Vec<f64> {
        let (model, is_convex) = (&mut self.model, set.problem().is_convex());
        let (anchor, mut base) = (model.pick(set.coefficients()), model.pick(&self.correlations));
        self.secants.before_solve(terms, &anchor, &mut base);
        let guess = match guess {
            Some(guess) => {
                let guess = Guess {
                    coefficients: model.pick(&guess.coefficients),
                    correlations: model.pick(&guess.correlations),
                };
                // Make the model agree with the guess, which corrects an old Hessian along the path.
                let back: Vec<f64> =
                    anchor.iter().zip(&guess.coefficients).map(|(now, then)| now - then).collect();
                base.copy_from_slice(&guess.correlations);
                model.subtract_product(set, &back, &mut base);
                guess
            }
            None => Guess { coefficients: anchor.clone(), correlations: base.clone() },
        };
        let orders = Orders {
            tolerance: &|_| tolerance,
            most_rounds: match model.route().is_direct() {
                true if is_convex => 2 + model.size(set).rounds_a_step(),
                // A greedy round lets in one variable, or takes one through a piece.
                true => 20 + 4 * anchor.len(),
                false => ITERATIVE_ROUNDS,
            },
            guess: is_convex.then_some(&guess),
            greedy: !is_convex,
            is_final: false,
        };
        let (mut target, mut correlations) = (anchor.clone(), base.clone());
        let mut quadratic = Quadratic {
            terms,
            anchor: &anchor,
            base: &base,
            coefficients: &mut target,
            correlations: &mut correlations,
        };
        model.minimize(set, &mut quadratic, orders);
        self.secants.after_solve(&anchor, &mut target);
        target
    }

    /// Takes the `count`th step at this alpha, and says whether the objective fell.
    fn step(
        &mut self,
        set: &mut WorkingSet,
        terms: &[Term],
        guess: Option<Guess>,
        tolerance: f64,
        count: usize,
    ) -> bool {
        let problem = set.problem();
        let likely = guess.as_ref().map_or(&self.correlations, |guess| &guess.correlations);
        if self.model.prepare(set, terms, likely, &self.fitted.eta) {
            self.secants.clear();
        }
        let (mut terms, from) = (self.model.pick(terms), self.model.pick(set.coefficients()));
        // The way to a distant minimum of a concave model can start uphill. On the penalty's
        // tangent the model is convex, so some part of its step must descend.
        if self.last_step_failed && !problem.is_convex() {
            terms.iter_mut().zip(&from).for_each(|(term, &value)| *term = term.tangent(value));
        }
        let to = self.minimize_model(set, &terms, guess, tolerance);
        let before = self.model.pick(&self.correlations);
        let columns = set.columns_of(self.model.slots());
        let line = Line {
            columns: Columns(&columns),
            terms: &terms,
            hessian: self.model.hessian(),
            from: &from,
            to: &to,
        };
        let outcome = line.search(problem, &mut self.fitted, &mut self.trial, 0.0);
        self.last_step_failed = outcome.length < FAILED_STEP;
        let mut after: Vec<f64> = memory::zeros(from.len());
        Columns(&columns).dots(&self.fitted.residual, &mut after);
        if outcome.length > 0.0 && self.model.route().is_direct() && problem.is_convex() {
            self.secants.push(&terms, [&from, &outcome.values], [&before, &after]);
        }
        self.model.record(&outcome, self.model.size(set), count);
        let mut coefficients = set.coefficients().to_vec();
        self.model.put(&outcome.values, &mut coefficients);
        self.model.put(&after, &mut self.correlations);
        set.move_to(&coefficients);
        outcome.has_fallen
    }
}

impl Method for Newton {
    fn added(&mut self, set: &WorkingSet, first: usize) {
        self.correlations.resize(set.len(), 0.0);
        self.correlate(set, &(first..set.len()).collect::<Vec<_>>());
    }

    fn retain(&mut self, keep: &[bool]) {
        self.model.retain(keep);
        self.history.retain(keep);
        retain_marked(&mut self.correlations, keep);
    }

    fn jumped(&mut self, set: &WorkingSet) {
        self.history.forget();
        self.fitted = set.fit_one(set.coefficients());
        Columns(&set.columns()).dots(&self.fitted.residual, &mut self.correlations);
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
        let refines = goal.refine && set.n_active() <= LARGEST_GRAM;
        self.secants.clear();
        let (mut iterations, mut stalls, mut least) = (0, 0, f64::INFINITY);
        let certificate = loop {
            let must_end = iterations == goal.max_iterations || stalls == MOST_STALLS;
            // A step down the path is seldom within the tolerance already, so it is not tested.
            let tol = Some(goal.tol).filter(|_| !refines && guess.is_none());
            let mut standing =
                (iterations > 0).then(|| self.assess(set, &terms, self.model.slots(), alpha, tol));
            let looks = must_end || stalls > 0 || iterations % STEPS_A_LOOK == 2;
            if standing.as_ref().is_some_and(|standing| looks || standing.is_close) {
                self.correlate(set, &self.model.other_slots(set.len()));
                standing = None;
            }
            let Assessment { is_close, violation } = standing.unwrap_or_else(|| {
                self.assess(set, &terms, &self.slots(set, &terms).binding(), alpha, tol)
            });
            if is_close || must_end {
                let blocks = self.slots(set, &terms).all();
                let certificate =
                    problem.certify(alpha, goal.tol, blocks, Evidence::Rows(&self.fitted));
                if certificate.converged() || must_end {
                    break certificate;
                }
            }

            let noise =
                problem.response.noise(set.coefficients().iter().map(|value| value.abs()).sum());
            iterations += 1;
            let tolerance = (FORCING * violation).max(NOISE_SHARE * noise);
            let has_fallen = self.step(set, &terms, guess.take(), tolerance, iterations);
            observer.iter_mut().for_each(|observer| observer(set.point()));
            stalls = if has_fallen || violation < PROGRESS * least { 0 } else { stalls + 1 };
            least = least.min(violation);
            if stalls == STALLS_TO_RENEW {
                self.model.expire();
            }
        };
        let exhausted = iterations == goal.max_iterations;
        Solved {
            alpha,
            point: set.point(),
            certificate,
            iterations,
            exhausted,
            fitted: self.fitted.clone(),
        }
    }
}
