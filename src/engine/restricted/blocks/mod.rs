//! Projected Newton on the working set, for blocks and for several outputs.
//!
//! Each step takes the objective's second-order model on a [`face`]: the nonzero blocks, and those
//! that should enter. It finds a [`direction`], and its [`step`] follows that [`course`] as far as the objective falls, while
//! whatever reaches 0 stays there. So every step descends.
//!
//! - [`surface`]: the loss, on the rows or on a Gram matrix of [`products`].
//! - [`curvature`]: products with its Hessian, which may be [`rough`] or in [`lanes`].
//! - [`rays`]: a short cut to a small gap.
//! - [`factor`]: a preconditioner, for when the diagonal proves too weak.
//! - [`trail`]: where to start, and [`survey`]: when to stop.

mod course;
mod curvature;
mod direction;
mod face;
mod factor;
mod lanes;
mod products;
mod rays;
mod rough;
mod step;
mod surface;
mod survey;
mod trail;

use super::super::route::{LARGEST_GRAM, prefers_rays};
use super::super::working::WorkingSet;
use super::{Goal, Method, Observer, Solved};
use crate::certificate::{Certificate, Evidence};
use crate::linalg::retain_marked;
use crate::penalty::{Block, Bounds};
use crate::problem::{Fitted, Layout, Problem};
use crate::runtime::memory;
use direction::{Accuracy, Directions};
use face::Gate;
use step::{LEAST_DAMPING, Orders, Outcome};
use surface::{Level, Surface};
use survey::Survey;
use trail::Trail;

/// Steps in a row without progress, after which rounding has the last word.
const MOST_STALLS: usize = 8;
/// A step has made progress if it leaves under this share of the least violation so far, or lowers
/// the objective by this share of the null model's.
const PROGRESS: f64 = 0.9;
const FALLEN: f64 = 1e-14;
/// A system is solved to this share of the present violation while blocks enter, and to this once
/// none do.
const ROUGH_FORCING: f64 = 0.03;
const FINE_FORCING: f64 = 1e-3;
/// It aims for this share of the violation that a certificate needs, and one is tried within this
/// many times that violation.
const AIM: f64 = 0.5;
const WORTH_TRYING: f64 = 2.0;
/// After a short step, nothing enters until the face's violation is under this share of theirs.
const SETTLED: f64 = 0.1;
/// Rays are tried in the first few steps, at tolerances far over the rounding of a loss. The
/// violation across them may then take this many halves of what a certificate needs.
const STEPS_ON_RAYS: usize = 3;
const LEAST_TOL_ON_RAYS: f64 = 1e-10;
const ACROSS: f64 = 1.0;
/// After this many steps the level is computed again, before their rounding errors add up.
const STEPS_A_LEVEL: usize = 8;

pub struct Blocks {
    outputs: usize,
    surface: Surface,
    /// At the set's coefficients.
    level: Level,
    directions: Directions,
    trail: Trail,
    damping: f64,
}

impl Blocks {
    pub fn new(problem: &Problem) -> Self {
        let loss = problem.model.loss;
        Self {
            outputs: loss.outputs(),
            surface: Surface::new(loss.is_quadratic()),
            level: Level::default(),
            directions: Directions::default(),
            trail: Trail::default(),
            damping: loss.initial_damping().max(LEAST_DAMPING),
        }
    }

    fn certify<'a>(
        &self,
        set: &WorkingSet<'a>,
        alpha: f64,
        tol: f64,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
    ) -> Certificate {
        let (problem, rows);
        problem = set.problem();
        // Only the rows can have unpenalized columns projected out. The intercept needs no help.
        let evidence = if !self.surface.is_on_gram {
            Evidence::Rows(&self.level.fitted)
        } else if blocks.clone().any(|block| block.term.is_unpenalized() && block.index < problem.p)
        {
            rows = set.fit_one(set.coefficients());
            Evidence::Rows(&rows)
        } else {
            Evidence::SquaredLoss(self.level.fitted.loss)
        };
        set.certifier().certify(alpha, tol, blocks, evidence)
    }

    /// Where the loss cannot see a number added to all of a column's coefficients, and no penalty
    /// or bound can either, makes them sum to 0.
    fn center_free_columns(&self, set: &mut WorkingSet, layout: &Layout) {
        let mut values = memory::copy(set.coefficients());
        for &slot in &layout.singles {
            if layout.terms[slot].is_unpenalized() && layout.terms[slot].bounds == Bounds::NONE {
                let own = &mut values[slot * self.outputs..][..self.outputs];
                let mean = own.iter().sum::<f64>() / self.outputs as f64;
                own.iter_mut().for_each(|value| *value -= mean);
            }
        }
        set.move_to(&values);
    }
}

impl Method for Blocks {
    fn added(&mut self, set: &WorkingSet, first: usize) {
        self.trail.resize(set.coefficients().len());
        self.surface.added(set, first, &mut self.level);
    }

    fn retain(&mut self, keep: &[bool]) {
        let kept =
            memory::collect((0..keep.len() * self.outputs).map(|at| keep[at / self.outputs]));
        self.directions.factor.retain(&kept);
        self.surface.retain(keep, &kept);
        self.trail.retain(&kept);
        retain_marked(&mut self.level.correlations, &kept);
    }

    fn jumped(&mut self, set: &WorkingSet) {
        self.trail.clear();
        self.level = self.surface.level_at(set, set.coefficients());
    }

    fn correlations(&self) -> &[f64] {
        &self.level.correlations
    }

    fn is_factored(&self) -> bool {
        true
    }

    fn solve(
        &mut self,
        set: &mut WorkingSet,
        alpha: f64,
        goal: Goal,
        observer: &mut Observer,
    ) -> Solved {
        let problem = set.problem();
        let layout = &Layout::new(problem, set.coordinates(), alpha);
        if set.len() == 0 {
            self.level = self.surface.level_at(set, &[]);
        }
        if let Some(guess) = self.trail.guess(layout, alpha).filter(|_| problem.is_convex()) {
            self.move_if_lower(set, layout, guess);
        }
        let (mut iterations, mut stalls, mut least) = (0, 0, f64::INFINITY);
        let (mut barred, mut was_short, mut ceiling) = (Vec::new(), false, f64::INFINITY);
        let certificate = loop {
            let refines = goal.refine
                && set.coefficients().iter().filter(|&&x| x != 0.0).count() <= LARGEST_GRAM;
            let for_gap = problem.has_useful_gap(alpha) && !refines;
            let blocks = layout.blocks(set.coefficients(), &self.level.correlations);
            let mut survey = Survey::of(blocks.all(), for_gap);
            let (inside, outside) = (survey.inside, survey.outside());
            let (violation, noise) =
                (inside.max(outside), problem.response.noise(survey.leverage.l1_norm));
            let mut needed = match refines {
                true => noise / WORTH_TRYING,
                false => set
                    .certifier()
                    .needed_violation(alpha, goal.tol, survey.leverage)
                    .max(noise)
                    .min(ceiling),
            };
            let must_end = iterations == goal.max_iterations || stalls == MOST_STALLS;
            if must_end || violation <= WORTH_TRYING * needed {
                let certificate = self.certify(set, alpha, goal.tol, blocks.all());
                if must_end || certificate.converged() {
                    break certificate;
                }
                ceiling = violation / (2.0 * WORTH_TRYING);
                needed = needed.min(ceiling);
            }
            let gate = match () {
                _ if was_short && inside > (SETTLED * outside).max(needed) => f64::INFINITY,
                _ if problem.is_convex() => 0.0,
                _ => survey.cutoff(),
            };
            let forcing =
                if outside > gate.max(SETTLED * inside) { ROUGH_FORCING } else { FINE_FORCING };
            let mut accuracy =
                Accuracy { violation: (AIM * needed).max(forcing * violation), for_gap };
            let may_settle = for_gap && goal.tol >= LEAST_TOL_ON_RAYS && iterations < STEPS_ON_RAYS;
            let on_rows = !self.surface.is_on_gram && self.directions.factor.is_empty();
            let along_rays = (may_settle && on_rows && prefers_rays(set)).then_some(needed);
            let across = (ACROSS * needed * survey.leverage.least_threshold).sqrt();
            if along_rays.is_some() && across.is_finite() {
                accuracy = Accuracy { violation: across.max(accuracy.violation), for_gap: false };
            }
            let gate = Gate { least: gate.max(AIM * needed.min(noise)), barred: &barred };
            let outcome =
                self.step(set, layout, Orders { gate, accuracy, along_rays, is_exact: stalls > 0 });
            iterations += 1;
            observer.iter_mut().for_each(|observer| observer(set.point()));
            let fall = match outcome {
                Outcome::Refused(positions) => {
                    barred.extend(positions);
                    barred.sort_unstable();
                    continue;
                }
                Outcome::Whole(fall) | Outcome::Short(fall) => fall,
            };
            was_short = matches!(outcome, Outcome::Short(_));
            barred.clear();
            let has_fallen = fall > FALLEN * problem.response.null.loss;
            stalls = if has_fallen || violation < PROGRESS * least { 0 } else { stalls + 1 };
            least = least.min(violation);
            if iterations % STEPS_A_LEVEL == 0 {
                self.level = self.surface.level_at(set, set.coefficients());
            }
        };
        if problem.model.loss.ignores_common_shift() {
            self.center_free_columns(set, layout);
        }
        self.trail.record(alpha, set.coefficients());
        let needs_rows = !set.holds_all() || goal.refine || !certificate.converged();
        Solved {
            alpha,
            point: set.point(),
            certificate,
            iterations,
            exhausted: iterations == goal.max_iterations,
            fitted: if needs_rows { self.level.fitted.clone() } else { Fitted::default() },
            theta: None,
            refit: None,
        }
    }
}
