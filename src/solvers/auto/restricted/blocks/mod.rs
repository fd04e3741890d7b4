//! Projected Newton on the working set, for blocks and for several outputs.
//!
//! Each step takes the objective's second-order model on a [`face`]: the nonzero blocks, and those
//! that should enter. It finds a [`direction`], and follows it as far as the objective falls, while
//! whatever reaches 0 stays there. So every step descends.
//!
//! - [`surface`]: the loss, on the rows or on a Gram matrix of [`products`].
//! - [`factor`]: a preconditioner, for when the diagonal proves too weak.
//! - [`trail`]: where to start.

mod direction;
mod face;
mod factor;
mod products;
mod surface;
mod trail;

use super::super::route::LARGEST_GRAM;
use super::super::working::WorkingSet;
use super::{Goal, Method, Observer, Solved};
use crate::kernels::dot;
use crate::linalg::retain_marked;
use crate::penalty::Block;
use crate::problem::{Certificate, Evidence, Fitted, Layout, Leverage, Problem};
use crate::runtime::memory;
use direction::{Accuracy, Direction, Directions, System};
use face::{Face, Gate, Start};
use surface::{Curvature, Level, Surface};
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
/// A step must gain this share of what its slope promises.
const SUFFICIENT: f64 = 0.05;
/// Each trial is this share of the one before. After this many, the first kink is tried.
const SHORTER: f64 = 0.3;
const TRIALS_BEFORE_KINK: usize = 3;
/// Enough trials to come down by the precision of a float.
const MOST_TRIALS: usize = 32;
/// After a short step, nothing enters until the face's violation is under this share of theirs.
const SETTLED: f64 = 0.1;
/// Under MCP and SCAD, one block may enter in a step for each so many that are in.
const ACTIVE_AN_ENTRANT: usize = 8;
/// The loss's damping: its floor, its least value after a short step, and its factor a step.
const LEAST_DAMPING: f64 = 1e-10;
const RAISED_DAMPING: f64 = 1e-3;
const DAMPING_FACTOR: f64 = 5.0;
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

/// How far a point is from stationary.
struct Survey {
    /// The largest violation of a nonzero block, as [`Face::violation`] counts it.
    inside: f64,
    /// Those of the zero blocks that have one.
    entrants: Vec<f64>,
    active: usize,
    leverage: Leverage,
}

impl Survey {
    fn of<'a>(blocks: impl Iterator<Item = Block<'a>>, for_gap: bool) -> Self {
        let mut survey =
            Self { inside: 0.0, entrants: Vec::new(), active: 0, leverage: Leverage::NONE };
        blocks.for_each(|Block { term, size, alignment, violation, width, .. }| {
            if width == 0.0 {
                return;
            }
            if size == 0.0 && term.threshold > 0.0 {
                survey.entrants.extend((violation > 0.0).then_some(violation));
                return;
            }
            let felt = || {
                let along = alignment / size - term.derivative(size);
                along.abs() + 0.5 * violation * violation / term.threshold
            };
            let violation = if for_gap && size > 0.0 { violation.min(felt()) } else { violation };
            survey.inside = survey.inside.max(violation);
            survey.active += 1;
            survey.leverage.add(&term, size);
        });
        survey
    }

    fn outside(&self) -> f64 {
        self.entrants.iter().copied().fold(0.0, f64::max)
    }

    /// The violation that only the best few entrants pass.
    fn cutoff(&mut self) -> f64 {
        let most = 1 + self.active / ACTIVE_AN_ENTRANT;
        if self.entrants.len() <= most {
            return 0.0;
        }
        let (better, _, _) = self.entrants.select_nth_unstable_by(most, |a, b| b.total_cmp(a));
        // The least of them is let in whatever its last digits, and so are its equals.
        better.iter().copied().fold(f64::INFINITY, f64::min) * (1.0 - 1e-9)
    }
}

/// A point that has been tried.
struct Trial {
    values: Vec<f64>,
    level: Level,
    /// Of the objective.
    fall: f64,
}

enum Outcome {
    /// The objective fell by this much, in a whole step or in a shorter one.
    Whole(f64),
    Short(f64),
    /// Nothing moved, as these entrants spoil the direction.
    Refused(Vec<usize>),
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

    fn try_values(&self, set: &WorkingSet, layout: &Layout, values: Vec<f64>) -> Trial {
        let change =
            memory::collect(values.iter().zip(set.coefficients()).map(|(to, from)| to - from));
        let (level, fall) = self.surface.moved(set, &self.level, &change);
        Trial { fall: fall - layout.rise(set.coefficients(), &values), values, level }
    }

    fn accept(&mut self, set: &mut WorkingSet, trial: Trial) -> f64 {
        set.move_to(&trial.values);
        self.level = trial.level;
        self.surface.complete(set, &mut self.level);
        trial.fall
    }

    fn step(
        &mut self,
        set: &mut WorkingSet,
        layout: &Layout,
        gate: Gate,
        accuracy: Accuracy,
    ) -> Outcome {
        let (problem, eta, damping) = (set.problem(), &self.level.fitted.eta, self.damping);
        let loss = problem.model.loss;
        let make_hessian =
            || (!loss.is_quadratic()).then(|| loss.hessian(problem.response.rows(), eta, damping));
        let hessian = make_hessian();
        let curvatures = &self.surface.curvatures(set, hessian.as_deref());
        let start = Start {
            values: set.coefficients(),
            correlations: &self.level.correlations,
            curvatures,
        };
        let face = &Face::new(layout, start, gate);
        let curvature = Curvature::new(&self.surface, set, &face.positions, hessian.as_deref());
        let system = System { set, face, curvature, hessian: &make_hessian };
        let direction = self.directions.find(&system, &mut self.surface.products, accuracy);
        self.search(set, layout, face, direction)
    }

    /// Moves along a direction to where the objective has fallen enough.
    fn search(
        &mut self,
        set: &mut WorkingSet,
        layout: &Layout,
        face: &Face,
        direction: Direction,
    ) -> Outcome {
        let (step, slope) = (&direction.step, dot(&face.descent, &direction.step));
        let try_length = |length: f64| {
            let mut values = memory::copy(set.coefficients());
            face.follow(step, length, &mut values);
            self.try_values(set, layout, values)
        };
        let (mut trial, mut length) = (try_length(1.0), 1.0);
        if trial.fall >= SUFFICIENT * slope {
            for _ in 0..if direction.is_unbounded { MOST_TRIALS } else { 0 } {
                length /= SHORTER;
                let longer = try_length(length);
                if !(longer.fall > trial.fall) {
                    break;
                }
                trial = longer;
            }
            self.damping = (self.damping / DAMPING_FACTOR).max(LEAST_DAMPING);
            return Outcome::Whole(self.accept(set, trial));
        }
        let refused = face.refused(step);
        if !refused.is_empty() {
            return Outcome::Refused(refused);
        }
        let (kink, mut found) = (face.first_end(step), None);
        for count in 1..MOST_TRIALS {
            let tries_kink =
                kink < length && (count > TRIALS_BEFORE_KINK || kink > SHORTER * length);
            length = if tries_kink { kink } else { SHORTER * length };
            let trial = try_length(length);
            // Reaching a kink is progress, however near it was.
            if trial.fall >= SUFFICIENT * length * slope || (tries_kink && trial.fall >= 0.0) {
                found = Some(trial);
                break;
            }
        }
        if length < kink {
            self.damping = (self.damping * DAMPING_FACTOR).clamp(RAISED_DAMPING, 1.0);
        }
        Outcome::Short(found.map_or(0.0, |trial| self.accept(set, trial)))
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
        problem.certify(alpha, tol, blocks, evidence)
    }

    /// Where the loss cannot see a number added to all of a column's coefficients, and no penalty
    /// or bound can either, makes them sum to 0.
    fn center_free_columns(&self, set: &mut WorkingSet, layout: &Layout) {
        let mut values = memory::copy(set.coefficients());
        for &slot in &layout.singles {
            if layout.terms[slot].is_unpenalized()
                && layout.terms[slot].bounds == crate::penalty::Bounds::NONE
            {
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
            let trial = self.try_values(set, layout, guess);
            if trial.fall > 0.0 {
                self.accept(set, trial);
            }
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
                false => problem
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
            let accuracy = Accuracy { violation: (AIM * needed).max(forcing * violation), for_gap };
            let gate = Gate { least: gate.max(AIM * needed.min(noise)), barred: &barred };
            let outcome = self.step(set, layout, gate, accuracy);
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
        }
    }
}
