//! Proximal Newton on the working set, for every loss and penalty: guess, step, search, certify.
//!
//! The gradient is always exact. A step goes to the minimum of a quadratic [`model`] plus the whole
//! penalty, by whichever minimizer the plan chooses, and an Armijo [`search`] says how far.
//!
//! The scaled residual is a dual point whose gap is of first order in the gradient's error, and
//! needs about three steps an alpha. The model's own residual after a step `d`, `theta = r - H X d`,
//! meets the KKT conditions of every variable, so its gap is of second order. One step from a good
//! guess is then enough. On tall columns, [`shared`] takes that step for several alphas in one pass.

mod certify;
mod model;
mod search;
mod shared;
mod tall;

use super::history::History;
use super::plan::{Route, steps};
use super::progress::Progress;
use super::quadratic::{Estimate, Router, Violations};
use super::restricted::{Goal, Method, Observer, Solved, centre};
use super::tuning::COLD_RATIO;
use super::working::WorkingSet;
use crate::certificate::Leverage;
use crate::kernels::axpy;
use crate::linalg::retain_marked;
use crate::penalty::Bounds;
use crate::problem::{Fitted, Layout, Problem};
use crate::runtime::{self, memory::Aligned};
use model::{Anchored, QuadraticModel};
use search::{Line, Searched};
use shared::SharedPasses;

/// Steps in a row without progress, after which the Hessian is renewed, and after which rounding
/// has the last word.
const STALLS_TO_RENEW: usize = 2;
const MOST_STALLS: usize = 6;
/// Far from the optimum, a model is solved to this share of the present violation.
const FORCING: f64 = 0.01;
/// From a cold start the model itself is poor, so an iterative minimizer stops at this share.
const COLD_FORCING: f64 = 0.2;
/// The next step is likely to be the last once the loss's share of the gap is under this many
/// times the gap that is allowed.
const NEARLY_DONE: f64 = 100.0;
/// Each later model is solved to at most this share of the present violation, and each failed
/// certificate tightens the aim by as much.
const RETRY: f64 = 0.3;

pub struct Newton {
    /// The predictor and residual at the set's coefficients. Shared passes do not form them.
    fitted: Option<Fitted>,
    /// `X'r` for each held coefficient, at the set's coefficients.
    correlations: Vec<f64>,
    history: History,
    model: QuadraticModel,
    shared: SharedPasses,
    last_alpha: f64,
    last_step_failed: bool,
    /// The last alpha's first step left the model an error within the tolerance.
    one_step_sufficed: bool,
}

/// One alpha's problem.
#[derive(Clone, Copy)]
struct AtAlpha<'t, 'a> {
    set: &'t WorkingSet<'a>,
    penalty: &'t Layout<'a>,
    alpha: f64,
    tol: f64,
    /// Only rounding level will do.
    refines: bool,
    /// The model's residual may serve as the dual point.
    uses_theta: bool,
}

/// The point that is being moved, and scratch for another's predictor and residual.
struct Current {
    at: Estimate,
    fitted: Fitted,
    trial: Fitted,
}

/// A guess at the solution, and its predictor and residual if they are known.
struct Guess {
    estimate: Estimate,
    rows: Option<Fitted>,
}

impl Newton {
    /// `route` is that of the first step.
    pub fn new(problem: &Problem, route: Route) -> Self {
        Self {
            fitted: Some(problem.response.null.clone()),
            correlations: Vec::new(),
            history: History::new(problem, 2 * tall::WIDTH),
            model: QuadraticModel::new(problem, route),
            shared: SharedPasses::default(),
            last_alpha: f64::INFINITY,
            last_step_failed: false,
            one_step_sufficed: true,
        }
    }

    fn take_fitted(&mut self, set: &WorkingSet) -> Fitted {
        self.fitted.take().unwrap_or_else(|| set.fit_one(set.coefficients()))
    }

    /// Brings the model's Hessian and its variables up to date, for a step from the guess if there
    /// is one.
    fn update_model(&mut self, target: AtAlpha, point: &Current, guess: Option<&Guess>) {
        if self.model.is_due() {
            let rows = guess.and_then(|guess| guess.rows.as_ref()).unwrap_or(&point.fitted);
            let response = &target.set.problem().response;
            self.model.renew(|damping| response.loss.hessian(response.rows(), &rows.eta, damping));
        }
        let anchor = guess.map_or(&point.at, |guess| &guess.estimate);
        self.model.admit(target.set, target.penalty, anchor, &point.at.coefficients, 0.0);
    }

    /// Moves towards a minimum of the model, which was found under the penalty or under its
    /// `tangent`. It does not update the correlations.
    fn search(
        &mut self,
        target: AtAlpha,
        tangent: Option<&Layout>,
        point: &mut Current,
        to: &[f64],
    ) -> Searched {
        let (set, model) = (target.set, &self.model);
        let line = Line {
            basis: &set.basis(model.positions()),
            penalty: &tangent.unwrap_or(target.penalty).subset(model.positions()),
            hessian: model.hessian(),
            from: &model.pick(&point.at.coefficients),
            to,
            has_cancellation: model.route() == Route::Qr,
        };
        let mut searched = line.search(set.problem(), &mut point.fitted, &mut point.trial);
        if tangent.is_some() && self.last_step_failed && searched.length == 1.0 {
            let line = Line { penalty: &target.penalty.subset(model.positions()), ..line };
            line.stretch(set.problem(), &mut point.fitted, &mut point.trial, &mut searched.values);
        }
        self.last_step_failed = searched.has_failed();
        model.put(&searched.values, &mut point.at.coefficients);
        searched
    }

    /// `r - H (eta - eta_anchor)`, where `r` is the residual at the anchor.
    fn model_residual(&self, anchor: &Fitted, eta: &[f64]) -> Aligned {
        let mut theta = anchor.eta.clone();
        axpy(-1.0, eta, &mut theta);
        self.model.hessian().apply_to_dual(&mut theta);
        axpy(1.0, &anchor.residual, &mut theta);
        theta
    }

    /// Steps until a certificate holds, or no more can be done.
    fn iterate(
        &mut self,
        target: AtAlpha,
        point: &mut Current,
        mut guess: Option<Guess>,
        most_steps: usize,
        observer: &mut Observer,
    ) -> Solved {
        let AtAlpha { set, penalty, alpha, tol, uses_theta, .. } = target;
        let (problem, is_qr) = (set.problem(), self.model.route() == Route::Qr);
        let (mut steps, mut progress, mut aim) = (0, Progress::default(), 1.0);
        let mut is_nearly_done = guess.is_some() && self.one_step_sufficed;
        let (certificate, theta) = loop {
            let must_end = steps == most_steps || progress.stalls() == MOST_STALLS;
            let binding = target.blocks(&point.at, false);
            // A step down the path is seldom within the tolerance already, so it is not tested.
            let is_close = || guess.is_none() && target.is_close(&binding, progress.stalls() > 0);
            if !is_qr && (must_end || is_close()) {
                let certificate = target.certify(point);
                if certificate.converged() || must_end {
                    break (certificate, None);
                }
            }

            self.update_model(target, point, guess.as_ref());
            let mut found = Violations::new(uses_theta && self.model.route() == Route::Projected);
            binding.iter().for_each(|block| found.add(&block));
            let mut violation = found.inside().max(found.outside());
            let is_cold = self.model.router().is_cold && !self.model.router().is_factored();
            let forced = violation * if is_cold { COLD_FORCING } else { FORCING };
            let leverage = || Leverage::of_blocks(binding.iter());
            let needed = || aim * set.certifier().needed_violation(alpha, tol, leverage());
            // A final step is solved closely enough for its `theta` to certify.
            let (tolerance, is_final) = match uses_theta.then(needed) {
                _ if is_qr => (0.0, false),
                Some(_) if self.model.is_exact(problem) => (0.0, true),
                Some(needed) if is_nearly_done && steps == 0 => (needed, true),
                Some(needed) if is_nearly_done || forced <= needed => {
                    (needed.min(RETRY * violation), true)
                }
                _ => (forced, false),
            };
            // The way to a distant minimum of a concave model can start uphill. On the penalty's
            // tangent the model is convex, so some part of its step must descend. Coordinate descent
            // would make many such leaps at once, so it always has the tangent.
            let needs_tangent =
                !problem.is_convex() && (self.last_step_failed || self.model.is_swept());
            let tangent = needs_tangent.then(|| penalty.tangent(&point.at.coefficients));
            let model = Anchored {
                penalty: tangent.as_ref().unwrap_or(penalty),
                anchor: guess.as_ref().map_or(&point.at, |guess| &guess.estimate),
                residual: guess.is_none().then_some(&*point.fitted.residual),
                start: &point.at.coefficients,
                tolerance,
                for_gap: uses_theta,
            };
            let minimum = self.model.solve(set, &[model], false).remove(0);
            if is_qr {
                let certificate = target.certify_by_step(point, &self.model, &minimum);
                // Once it holds, a refined fit goes on for as long as that closes the gap.
                let refines = target.refines && progress.stalls() == 0;
                if must_end || (certificate.converged() && !refines) {
                    break (certificate, None);
                }
                violation = certificate.distance_bound();
            }

            let searched = self.search(target, tangent.as_ref(), point, &minimum.coefficients);
            // Reaching or leaving a bound changes a violation, so this comes before the certificate.
            centre(set, alpha, &mut point.at.coefficients, |bounds| bounds != Bounds::NONE);
            // Without `theta`, even a new Hessian needs two steps an alpha.
            self.model.record(&searched, steps > usize::from(!uses_theta));
            steps += 1;
            runtime::count(|work| work.newton_steps += 1);
            observer.iter_mut().for_each(|observer| observer(set.point_of(&point.at.coefficients)));
            progress.record(violation, searched.has_fallen);
            if progress.stalls() == STALLS_TO_RENEW {
                self.model.expire();
            }

            // After a search, `trial` has the predictor and residual from before it.
            let guessed = guess.take().map(|guess| guess.rows);
            let anchor = guessed.as_ref().map_or(Some(&point.trial), Option::as_ref);
            if let Some(anchor) = anchor.filter(|_| uses_theta && searched.length == 1.0) {
                let (mut theta, response) =
                    (self.model_residual(anchor, &point.fitted.eta), &problem.response);
                let (rows, per_weight) = (response.rows(), response.per_weight());
                response.loss.restrain(rows, &point.fitted, per_weight, &mut theta);
                let loss_gap =
                    response.fenchel_gap(&point.fitted, &theta, response.largest_scale(&theta));
                let allowed = tol * response.null.loss;
                is_nearly_done = loss_gap < NEARLY_DONE * allowed;
                if steps == 1 {
                    self.one_step_sufficed = loss_gap <= allowed;
                }
                if loss_gap <= allowed && is_final {
                    let certificate = target.certify_by_theta(point, &mut theta, loss_gap);
                    if certificate.converged() {
                        break (certificate, Some(theta));
                    }
                    aim *= RETRY;
                    continue;
                }
            }
            if is_qr {
                // Large coefficients that cancel would leave a sum of steps too much rounding error.
                point.fitted = set.fit_one(&point.at.coefficients);
            }
            set.correlate(0, &point.fitted.residual, &mut point.at.correlations);
        };
        let solved = Solved::new(set, alpha, &point.at.coefficients, certificate, steps);
        Solved { exhausted: steps == most_steps, theta, ..solved }
    }
}

impl Method for Newton {
    fn added(&mut self, set: &WorkingSet, first: usize) {
        let (fitted, old) = (self.take_fitted(set), self.correlations.len());
        self.correlations.resize(set.coefficients().len(), 0.0);
        set.correlate(first, &fitted.residual, &mut self.correlations[old..]);
        self.history.extend(set, first);
        self.fitted = Some(fitted);
    }

    fn retain(&mut self, keep: &[bool]) {
        self.model.retain(keep);
        self.history.retain(keep);
        retain_marked(&mut self.correlations, keep);
    }

    fn jumped(&mut self, set: &WorkingSet) {
        self.history.forget();
        let fitted = self.fitted.insert(set.fit_one(set.coefficients()));
        self.correlations.resize(set.coefficients().len(), 0.0);
        set.correlate(0, &fitted.residual, &mut self.correlations);
    }

    fn correlations(&self) -> &[f64] {
        &self.correlations
    }

    fn router(&self) -> &Router {
        self.model.router()
    }

    fn solve_together(&mut self, set: &mut WorkingSet, alphas: &[f64], goal: Goal) -> Vec<Solved> {
        let Self { shared, model, history, correlations, .. } = self;
        let solved = shared.solve(set, model, history, correlations, alphas, goal);
        if let Some(last) = history.last().filter(|_| !solved.is_empty()) {
            set.move_to(&last.coefficients);
            (self.correlations, self.fitted) = (last.correlations.clone(), None);
        }
        solved
    }

    fn solve(
        &mut self,
        set: &mut WorkingSet,
        alpha: f64,
        goal: Goal,
        observer: &mut Observer,
    ) -> Solved {
        Route::Newton.record();
        let (problem, penalty) = (set.problem(), &set.penalty(alpha));
        let last_alpha = std::mem::replace(&mut self.last_alpha, alpha);
        if alpha != last_alpha {
            self.model.set_cold(alpha > 0.0 && alpha < COLD_RATIO * last_alpha);
        }
        let is_qr = self.model.route() == Route::Qr;
        let refines =
            goal.refine && (is_qr || steps::can_refine(set, penalty, self.model.router()));
        let has_theta = problem.model.loss.has_conjugate() && !is_qr;
        let uses_theta =
            steps::stops_on_second_order(problem, alpha, goal.tol) && !refines && has_theta;
        let guess = self.history.guess(alpha, &self.correlations).filter(|_| problem.is_convex());
        let guess =
            guess.map(|estimate| Guess { estimate, rows: self.history.guess_fitted(alpha) });
        let coefficients = set.coefficients().to_vec();
        let at = Estimate { coefficients, correlations: std::mem::take(&mut self.correlations) };
        let trial = Fitted::zeros(problem.predictor_len());
        let mut point = Current { at, fitted: self.take_fitted(set), trial };
        let target = AtAlpha { set, penalty, alpha, tol: goal.tol, refines, uses_theta };
        let mut solved = self.iterate(target, &mut point, guess, goal.max_iterations, observer);

        let Current { at, fitted, .. } = point;
        set.move_to(&at.coefficients);
        if problem.is_convex() {
            self.history.record(alpha, &at, Some(fitted.clone()));
        }
        let needs_rows = !set.holds_all() || !solved.certificate.converged() || goal.refine;
        solved.fitted = needs_rows.then(|| fitted.clone());
        (self.correlations, self.fitted) = (at.correlations, Some(fitted));
        solved
    }
}
