//! The quantile loss on the working set, solved exactly.
//!
//! The loss has a kink, so a fit is a pair: coefficients, and a dual value for each row. That dual
//! takes the residual's place in the screen of the columns and in the certificate.
//!
//! - [`convex`] holds a [`band`] of rows and some of the columns, and checks the rest afterwards.
//! - [`interior`] finds the optimal face of that [`program`], and [`face`] the exact solution on it.
//! - MCP and SCAD are a sequence of such problems, each under the penalty's tangent (Zou and Li 2008).

mod band;
mod cone;
mod convex;
mod face;
mod hinge;
mod interior;
mod matrices;
mod program;
mod state;
mod system;

use super::plan::Route;
use super::progress::Progress;
use super::quadratic::Router;
use super::restricted::{Goal, Method, Observer, Solved};
use super::working::WorkingSet;
use crate::kernels::axpy;
use crate::linalg::retain_marked;
use crate::loss::Quantile;
use crate::problem::{Layout, Problem};
use crate::runtime::memory;
use band::Table;
use convex::Steps;
use program::rounding;
use state::{Guess, State};

/// Solves in a row without progress, after which rounding has the last word.
const MOST_STALLS: usize = 2;
/// The path is extended by at most this many times its last step.
const FURTHEST: f64 = 2.0;
/// An alpha under this share of the last one is solved as from cold.
const NEAR: f64 = 0.4;

pub struct QuantileLoss {
    table: Table,
    state: State,
    /// The alpha that the state solves, or infinity.
    alpha: f64,
    /// The solution before that, and its alpha.
    earlier: Option<(f64, Guess)>,
    /// How many rows the last steps down the path had on another side than their guesses.
    crossed: Option<f64>,
    /// How many times wider bands are made than that suggests, as some have been too narrow.
    caution: f64,
    /// No quadratic is minimized. This says that a held column costs a row of a factor.
    router: Router,
}

impl QuantileLoss {
    pub fn new(problem: &Problem, loss: Quantile) -> Self {
        let table = Table::new(problem, loss.slopes());
        let state = State::at(&WorkingSet::new(problem, 0), &table, Vec::new());
        let router = Router::new(Route::Factored);
        Self {
            table,
            state,
            alpha: f64::INFINITY,
            earlier: None,
            crossed: None,
            caution: 1.0,
            router,
        }
    }

    /// Extends the line through the last two solutions, and makes the last the earlier one.
    fn guess(&mut self, alpha: f64, penalty: &Layout) -> Guess {
        let last = self.state.as_guess();
        if !(alpha < self.alpha && self.alpha.is_finite()) {
            return last;
        }
        let mut guess = last.clone();
        if let Some((before, earlier)) = self.earlier.replace((self.alpha, last)) {
            let ahead = ((self.alpha - alpha) / (before - self.alpha)).clamp(0.0, FURTHEST);
            let extend = |to: &mut [f64], last: &[f64], earlier: &[f64]| {
                axpy(ahead, last, to);
                axpy(-ahead, earlier, to);
            };
            extend(&mut guess.values, &self.state.values, &earlier.values);
            extend(&mut guess.eta, &self.state.eta, &earlier.eta);
            penalty.stop_at_kinks(&self.state.values, &mut guess.values);
        }
        guess
    }
}

impl Method for QuantileLoss {
    fn added(&mut self, set: &WorkingSet, first: usize) {
        let State { values, correlations, dual, .. } = &mut self.state;
        values.resize(set.len(), 0.0);
        correlations.resize(set.len(), 0.0);
        set.correlate(first, dual, &mut correlations[first..]);
        self.earlier.iter_mut().for_each(|(_, earlier)| earlier.values.resize(set.len(), 0.0));
        self.table.forget_columns();
    }

    fn retain(&mut self, keep: &[bool]) {
        retain_marked(&mut self.state.values, keep);
        retain_marked(&mut self.state.correlations, keep);
        self.earlier.iter_mut().for_each(|(_, earlier)| retain_marked(&mut earlier.values, keep));
        self.table.forget_columns();
    }

    fn jumped(&mut self, set: &WorkingSet) {
        if set.coefficients() != self.state.values {
            self.state = State::at(set, &self.table, memory::copy(set.coefficients()));
            self.earlier = None;
        }
    }

    fn correlations(&self) -> &[f64] {
        &self.state.correlations
    }

    fn router(&self) -> &Router {
        &self.router
    }

    fn solve_together(&mut self, _: &mut WorkingSet, _: &[f64], _: Goal) -> Vec<Solved> {
        Vec::new()
    }

    fn solve(
        &mut self,
        set: &mut WorkingSet,
        alpha: f64,
        goal: Goal,
        observer: &mut Observer,
    ) -> Solved {
        Route::InteriorPoint.record();
        let (penalty, unit) = (set.penalty(alpha), self.table.unit);
        let mut guess = Some(self.guess(alpha, &penalty));
        let last_alpha = std::mem::replace(&mut self.alpha, alpha);
        let mut stride = if alpha < last_alpha { alpha / last_alpha } else { 1.0 };
        let mut watch =
            |values: &[f64]| observer.iter_mut().for_each(|to| to(set.point_of(values)));
        let mut steps = Steps { taken: 0, most: goal.max_iterations, watch: &mut watch };
        let mut progress = Progress::default();
        let (certificate, fitted) = loop {
            let error = self.state.error(&penalty, unit);
            let must_end = error <= 1.0 || steps.are_spent() || progress.stalls() == MOST_STALLS;
            if must_end || guess.is_none() {
                let (certificate, fitted) = self.state.certify(set, &penalty, alpha, goal.tol);
                let refines = goal.refine && penalty.is_concave();
                if must_end || (certificate.converged() && !refines) {
                    break (certificate, fitted);
                }
            }
            let tangent = penalty.is_concave().then(|| penalty.tangent(&self.state.values));
            let before = self.state.objective(&penalty);
            let start = guess.take().unwrap_or_else(|| self.state.as_guess());
            let near = (stride >= NEAR).then_some(stride);
            self.minimize(set, tangent.as_ref().unwrap_or(&penalty), start, near, &mut steps);
            // A convex problem is solved again only where rounding held the first solve back.
            let fall = before - self.state.objective(&penalty);
            let has_fallen = tangent.is_some() && fall > rounding(unit, &self.state.values);
            progress.record(self.state.error(&penalty, unit), has_fallen);
            stride = 1.0;
        };
        let (iterations, exhausted) = (steps.taken, steps.are_spent());
        if iterations > 0 {
            watch(&self.state.values);
        }
        set.move_to(&self.state.values);
        let solved = Solved::new(set, alpha, &self.state.values, certificate, iterations);
        Solved { exhausted, fitted: Some(fitted), ..solved }
    }
}
