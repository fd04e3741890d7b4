//! Proximal Newton on the working set, for any loss. The gradient is always exact, and the Hessian
//! is that of a [`Model`].
//!
//! A scaled residual has a gap of first order in the gradient's error, and needs about three steps
//! an alpha. The model's own residual after a step `d`, `theta = r - H X d`, meets the conditions of
//! every variable exactly, so its gap is of second order. One step from a good guess is then enough.

use super::super::route::{LARGEST_GRAM, shares_passes};
use super::super::working::WorkingSet;
use super::ahead::{self, Ahead};
use super::history::History;
use super::model::{Model, Version};
use super::search::Line;
use super::secants::Secants;
use super::tall::{Tall, WIDTH};
use super::{Goal, Method, Observer, Slots, Solved};
use crate::certificate::{Certificate, Evidence};
use crate::design::Columns;
use crate::engine::quadratic::{Guess, NOISE_SHARE};
use crate::kernels::axpy;
use crate::linalg::{max_abs, retain_marked};
use crate::penalty::Term;
use crate::problem::{Fitted, Problem};
use crate::runtime::memory::{self, Aligned};

/// Steps in a row without progress, after which the Hessian is renewed, and after which rounding
/// has the last word.
const STALLS_TO_RENEW: usize = 2;
const MOST_STALLS: usize = 6;
/// A step has made progress if it leaves under this share of the least violation so far.
const PROGRESS: f64 = 0.9;
/// Far from the optimum, a model is solved to this share of the present violation.
const FORCING: f64 = 0.01;
/// The next step is likely to be the last once the model's error is within this many targets.
const NEARLY_DONE: f64 = 100.0;
/// After a failed certificate, a model is solved to at most this share of the present violation.
const RETRY: f64 = 0.3;
/// With fewer variables, a factor whose ridge term is an older one is still taken to rounding level.
const FEW: usize = 200;

/// The solutions that a guess several alphas ahead is made from: a parabola.
const CURVE: usize = 3;

pub struct Newton {
    /// At the set's coefficients, or empty if that is not yet known.
    fitted: Fitted,
    trial: Fitted,
    /// At the same point.
    correlations: Vec<f64>,
    history: History,
    model: Model,
    secants: Secants,
    last_step_failed: bool,
    /// The last alpha's first step left the model an error within the tolerance.
    one_step_sufficed: bool,
    tall: Option<Tall>,
    /// How often [`Ahead`] has solved nothing, in a row, and the alphas before it is tried again.
    failures_ahead: usize,
    pause: usize,
}

/// One alpha's problem.
#[derive(Clone, Copy)]
struct Task<'t, 'a> {
    terms: &'t [Term<'a>],
    alpha: f64,
    tol: f64,
    /// Only rounding level will do.
    refines: bool,
    /// The model's residual may serve as the dual point.
    uses_theta: bool,
}

/// The point that a model is made to agree with, and its rows if they are known.
struct Anchor {
    guess: Guess,
    rows: Option<Fitted>,
}

/// What a step left.
#[derive(Default)]
struct Step {
    has_fallen: bool,
    /// The model's residual, if the whole step was taken.
    theta: Option<Aligned>,
}

impl Newton {
    pub fn new(problem: &Problem) -> Self {
        Self {
            fitted: problem.response.null.clone(),
            trial: Fitted::zeros(problem.predictor_len()),
            correlations: Vec::new(),
            history: History::new(CURVE, 2 * WIDTH),
            model: Model::new(problem),
            secants: Secants::default(),
            last_step_failed: false,
            one_step_sufficed: true,
            tall: None,
            failures_ahead: 0,
            pause: 0,
        }
    }

    fn correlate(&mut self, set: &WorkingSet) {
        Columns(&set.columns()).dots(&self.fitted.residual, &mut self.correlations);
    }

    fn fit_rows(&mut self, set: &WorkingSet) {
        if self.fitted.eta.is_empty() {
            self.fitted = set.fit_one(set.coefficients());
        }
    }

    fn slots<'s, 'a>(&'s self, set: &'s WorkingSet, terms: &'s [Term<'a>]) -> Slots<'s, 'a> {
        let (coordinates, coefficients) = (set.coordinates(), set.coefficients());
        Slots { coordinates, terms, coefficients, correlations: &self.correlations }
    }

    /// Whether these slots are near enough to the optimum for a certificate to be worth trying.
    fn is_close(&self, set: &WorkingSet, task: Task, slots: &[usize]) -> bool {
        let (problem, blocks) = (set.problem(), self.slots(set, task.terms).some(slots));
        if !task.refines {
            return set.certifier().may_converge(task.alpha, task.tol, blocks);
        }
        let noise = problem.response.noise(blocks.clone().map(|block| block.size).sum());
        blocks.into_iter().all(|block| block.violation <= noise)
    }

    /// The certificate of the present point, whose dual point is the scaled residual.
    fn certify(&self, set: &WorkingSet, task: Task) -> Certificate {
        set.certifier().certify(
            task.alpha,
            task.tol,
            self.slots(set, task.terms).all(),
            Evidence::Rows(&self.fitted),
        )
    }

    /// The same with `theta`, which is first made orthogonal to the unpenalized columns. The
    /// correlations are brought up to date in any case.
    fn certify_by(
        &mut self,
        set: &WorkingSet,
        task: Task,
        theta: &mut Aligned,
        mut loss_gap: f64,
    ) -> Certificate {
        let (problem, mut products) = (set.problem(), memory::zeros(set.len()));
        let slots = self.slots(set, task.terms);
        let free = (0..set.len())
            .filter(|&slot| task.terms[slot].is_unpenalized())
            .map(|slot| slots.block(slot));
        let noise = NOISE_SHARE
            * problem.response.noise(set.coefficients().iter().map(|value| value.abs()).sum());
        if let Some(projection) = set
            .certifier()
            .project(free.collect(), &self.fitted, theta, noise)
            .filter(|moved| moved.theta[..] != theta[..])
        {
            *theta = projection.theta;
            loss_gap = problem.response.fenchel_gap(&self.fitted, theta, 1.0);
        }
        Columns(&set.columns())
            .dots_of_two([&self.fitted.residual, theta], [&mut self.correlations, &mut products]);
        let slots = self.slots(set, task.terms);
        let mut certificate = set.certifier().measure(
            task.alpha,
            task.tol,
            slots.some(&slots.binding()),
            self.fitted.loss,
        );
        let evidence = Evidence::Model { fitted: &self.fitted, theta, loss_gap };
        set.certifier().tighten(
            &mut certificate,
            Slots { correlations: &products, ..slots }.all(),
            evidence,
        );
        certificate
    }

    /// Takes one step. If it gives a `theta`, it leaves the correlations for the caller to update.
    fn step(
        &mut self,
        set: &mut WorkingSet,
        task: Task,
        anchor: Option<Anchor>,
        tolerance: f64,
        is_extra: bool,
    ) -> Step {
        let (problem, start) = (set.problem(), set.coefficients().to_vec());
        let is_guess = anchor.is_some();
        let Anchor { mut guess, rows } = anchor.unwrap_or_else(|| Anchor {
            guess: Guess { coefficients: start.clone(), correlations: self.correlations.clone() },
            rows: None,
        });
        if self.model.is_due() {
            self.model.renew(set, &rows.as_ref().unwrap_or(&self.fitted).eta);
            self.secants.clear();
        }
        self.model.admit(set, task.terms, &guess, &start, 0.0);
        // The way to a distant minimum of a concave model can start uphill. On the penalty's
        // tangent the model is convex, so some part of its step must descend. Coordinate descent
        // would make many such leaps at once, so it always has the tangent.
        let tangents = (!problem.is_convex() && (self.last_step_failed || !self.model.is_direct()))
            .then(|| {
                task.terms
                    .iter()
                    .zip(&start)
                    .map(|(term, &value)| term.tangent(value))
                    .collect::<Vec<_>>()
            });
        let terms = tangents.as_deref().unwrap_or(task.terms);
        let (own_terms, from) = (self.model.pick(terms), self.model.pick(&start));

        let mut base = self.model.pick(&guess.correlations);
        self.secants.before_solve(&own_terms, &from, &mut base);
        self.model.put(&base, &mut guess.correlations);
        let mut to = self
            .model
            .solve(set, &[Version { terms, anchor: &guess, start: &start, tolerance }], false)
            .remove(0)
            .coefficients;
        self.secants.after_solve(&own_terms, &from, &mut to);

        let columns = set.columns_of(self.model.slots());
        let line = Line {
            columns: Columns(&columns),
            terms: &own_terms,
            hessian: self.model.hessian(),
            from: &from,
            to: &to,
        };
        let mut outcome = line.search(problem, &mut self.fitted, &mut self.trial, 0.0);
        if tangents.is_some() && self.last_step_failed && outcome.length == 1.0 {
            let on_true_terms = Line { terms: &self.model.pick(task.terms), ..line };
            on_true_terms.stretch(problem, &mut self.fitted, &mut self.trial, &mut outcome.values);
        }
        self.last_step_failed = outcome.has_failed();
        // After a step, `trial` has the rows before it.
        let rows = if is_guess { rows.as_ref() } else { Some(&self.trial) };
        let theta = rows.filter(|_| task.uses_theta && outcome.length == 1.0).map(|rows| {
            let mut theta = rows.eta.clone();
            axpy(-1.0, &self.fitted.eta, &mut theta);
            self.model.hessian().apply_to_dual(&mut theta);
            axpy(1.0, &rows.residual, &mut theta);
            theta
        });
        if theta.is_none() {
            let before = self.model.pick(&self.correlations);
            self.correlate(set);
            let after = self.model.pick(&self.correlations);
            if outcome.length > 0.0
                && self.model.is_direct()
                && problem.is_convex()
                && !task.uses_theta
            {
                self.secants.push(&own_terms, [&from, &outcome.values], [&before, &after]);
            }
        }
        self.model.record(&outcome, is_extra);
        let mut coefficients = start;
        self.model.put(&outcome.values, &mut coefficients);
        set.move_to(&coefficients);
        Step { has_fallen: outcome.has_fallen, theta }
    }
}

impl Method for Newton {
    fn added(&mut self, set: &WorkingSet, first: usize) {
        self.fit_rows(set);
        self.correlations.resize(set.len(), 0.0);
        let new = &set.columns()[first..];
        Columns(new).dots(&self.fitted.residual, &mut self.correlations[first..]);
        self.history.extend(Columns(new));
    }

    fn retain(&mut self, keep: &[bool]) {
        self.model.retain(keep);
        self.history.retain(keep);
        retain_marked(&mut self.correlations, keep);
    }

    fn jumped(&mut self, set: &WorkingSet) {
        self.history.forget();
        self.fitted = set.fit_one(set.coefficients());
        self.correlate(set);
    }

    fn correlations(&self) -> &[f64] {
        &self.correlations
    }

    fn rank(&self) -> usize {
        self.model.rank()
    }

    fn is_factored(&self) -> bool {
        self.model.is_direct()
    }

    fn solve_ahead(&mut self, set: &mut WorkingSet, alphas: &[f64], goal: Goal) -> Vec<Solved> {
        let problem = set.problem();
        let is_smooth = problem.model.loss.is_self_concordant();
        let has_gaps = alphas.iter().all(|&alpha| problem.has_useful_gap(alpha));
        if !(is_smooth
            && has_gaps
            && goal.max_iterations >= ahead::MOST_PASSES
            && shares_passes(set))
        {
            return Vec::new();
        }
        if self.pause > 0 {
            self.pause -= 1;
            return Vec::new();
        }
        let tall = self.tall.get_or_insert_with(|| Tall::new(set));
        let ahead = Ahead { set, model: &mut self.model, tall, tol: goal.tol };
        let solved = ahead.solve(alphas, &mut self.history, &self.correlations);
        self.failures_ahead = if solved.is_empty() { self.failures_ahead + 1 } else { 0 };
        // The first two alphas have no guess, which is no failure.
        self.pause = self.failures_ahead.saturating_sub(2).pow(2);
        if let Some(last) = self.history.last().filter(|_| !solved.is_empty()) {
            set.move_to(&last.coefficients);
            (self.correlations, self.fitted) = (last.correlations, Fitted::default());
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
        let (problem, terms) = (set.problem(), set.terms(alpha));
        let refines = goal.refine && set.n_active() <= LARGEST_GRAM;
        let uses_theta =
            problem.has_useful_gap(alpha) && !refines && problem.model.loss.has_conjugate();
        let task = Task { terms: &terms, alpha, tol: goal.tol, refines, uses_theta };
        let guess = self.history.guess(alpha, &self.correlations).filter(|_| problem.is_convex());
        let mut anchor = guess.map(|guess| Anchor { guess, rows: self.history.guess_rows(alpha) });
        self.fit_rows(set);
        self.secants.clear();

        let (mut iterations, mut stalls, mut least) = (0, 0, f64::INFINITY);
        let (mut theta, mut is_rough): (Option<Aligned>, _) = (None, false);
        let mut is_nearly_done = anchor.is_some() && self.one_step_sufficed;
        let certificate = loop {
            let must_end = iterations == goal.max_iterations || stalls == MOST_STALLS;
            if let Some(vector) = &mut theta {
                let loss_gap = problem.response.fenchel_gap(
                    &self.fitted,
                    vector,
                    problem.response.largest_scale(vector),
                );
                let target = goal.tol * problem.response.null.loss;
                is_nearly_done = loss_gap < NEARLY_DONE * target;
                if iterations == 1 {
                    self.one_step_sufficed = loss_gap <= target;
                }
                if loss_gap <= target && !is_rough {
                    let certificate = self.certify_by(set, task, vector, loss_gap);
                    if certificate.converged() {
                        break certificate;
                    }
                } else {
                    self.correlate(set);
                }
                theta = None;
            }
            let binding = self.slots(set, &terms).binding();
            // A step down the path is seldom within the tolerance already, so it is not tested.
            if must_end || (anchor.is_none() && self.is_close(set, task, &binding)) {
                let certificate = self.certify(set, task);
                if certificate.converged() || must_end {
                    break certificate;
                }
            }

            let slots = self.slots(set, &terms);
            let violation = max_abs(slots.some(&binding).map(|block| block.violation));
            let is_exact = self.model.is_direct()
                && (problem.model.l1_ratio == 1.0 || self.model.slots().len() < FEW);
            is_rough = !is_nearly_done && !is_exact;
            let tolerance = match uses_theta {
                true if is_exact => 0.0,
                true if is_nearly_done => {
                    let needed =
                        set.certifier().needed_violation(alpha, goal.tol, slots.leverage());
                    if iterations == 0 { needed } else { needed.min(RETRY * violation) }
                }
                _ => FORCING * violation,
            };
            // Without `theta`, even a new Hessian needs two steps an alpha.
            let is_extra = iterations > usize::from(!uses_theta);
            let step = self.step(set, task, anchor.take(), tolerance, is_extra);
            (iterations, theta) = (iterations + 1, step.theta);
            observer.iter_mut().for_each(|observer| observer(set.point()));
            stalls = if step.has_fallen || violation < PROGRESS * least { 0 } else { stalls + 1 };
            least = least.min(violation);
            if stalls == STALLS_TO_RENEW {
                self.model.expire();
            }
        };
        if problem.is_convex() {
            self.history.record(alpha, set.coefficients(), &self.correlations, self.fitted.clone());
        }
        let fitted = if set.holds_all() && certificate.converged() && !goal.refine {
            Fitted::default()
        } else {
            self.fitted.clone()
        };
        Solved {
            alpha,
            point: set.point(),
            certificate,
            iterations,
            exhausted: iterations == goal.max_iterations,
            fitted,
            theta,
            refit: None,
        }
    }
}
