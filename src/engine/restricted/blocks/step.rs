//! One Newton step: its direction, and how far to go.

use super::course::Course;
use super::curvature::Curvature;
use super::direction::{Accuracy, Direction, System};
use super::face::{Face, Gate, Start};
use super::surface::Level;
use super::{Blocks, rays};
use crate::engine::working::WorkingSet;
use crate::kernels::dot;
use crate::problem::{Layout, Place};
use crate::runtime::memory;

/// A step must gain this share of what its slope promises.
const SUFFICIENT: f64 = 0.05;
/// Each trial is this share of the one before. After this many, the first kink is tried.
const SHORTER: f64 = 0.3;
const TRIALS_BEFORE_KINK: usize = 3;
/// Enough trials to come down by the precision of a float.
const MOST_TRIALS: usize = 32;
/// The loss's damping: its floor, its least value after a short step, and its factor a step.
pub const LEAST_DAMPING: f64 = 1e-10;
const RAISED_DAMPING: f64 = 1e-3;
const DAMPING_FACTOR: f64 = 5.0;

#[derive(Clone, Copy)]
pub struct Orders<'g> {
    pub gate: Gate<'g>,
    pub accuracy: Accuracy,
    /// The violation that [`rays`] should leave, if they are to be used.
    pub along_rays: Option<f64>,
    /// Single precision will not do.
    pub is_exact: bool,
}

/// A point that has been tried.
struct Trial {
    values: Vec<f64>,
    level: Level,
    /// Of the objective.
    fall: f64,
}

pub enum Outcome {
    /// The objective fell by this much, in a whole step or in a shorter one.
    Whole(f64),
    Short(f64),
    /// Nothing moved, as these entrants spoil the direction.
    Refused(Vec<usize>),
}

impl Blocks {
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

    pub(super) fn move_if_lower(
        &mut self,
        set: &mut WorkingSet,
        layout: &Layout,
        values: Vec<f64>,
    ) {
        let trial = self.try_values(set, layout, values);
        if trial.fall > 0.0 {
            self.accept(set, trial);
        }
    }

    pub(super) fn step(
        &mut self,
        set: &mut WorkingSet,
        layout: &Layout,
        orders: Orders,
    ) -> Outcome {
        let (problem, eta, damping) = (set.problem(), &self.level.fitted.eta, self.damping);
        let loss = problem.model.loss;
        let make_hessian =
            || (!loss.is_quadratic()).then(|| loss.hessian(problem.response.rows(), eta, damping));
        let hessian = make_hessian();
        let (values, correlations) = (set.coefficients(), &self.level.correlations);
        let may_move = |Place { slot, position }| {
            let term = &layout.terms[slot];
            values[position] != 0.0 || term.pull(correlations[position]) >= term.threshold
        };
        let curvatures = &self.surface.curvatures(set, hessian.as_deref(), may_move);
        let start = Start { values, correlations, curvatures };
        let face = &Face::new(layout, start, orders.gate);
        let curvature = match self.surface.is_on_gram {
            true => Curvature::on_gram(set, &face.positions),
            false => Curvature::on_rows(
                set,
                &face.positions,
                hessian.as_deref(),
                &mut self.surface.copies,
            ),
        };
        let system = &mut System { set, face, curvature, hessian: &make_hessian };
        if orders.is_exact {
            system.curvature.make_exact();
        }
        let direction = self.directions.find(system, &mut self.surface.products, orders.accuracy);
        if let Some(violation) = orders.along_rays {
            let mut values = memory::copy(set.coefficients());
            Course::new(face, &direction.step).follow(1.0, &mut values);
            let fitted = rays::settle(set, layout, &mut values, damping, violation);
            let fall =
                self.level.fitted.loss - fitted.loss - layout.rise(set.coefficients(), &values);
            if fall >= SUFFICIENT * dot(&face.descent, &direction.step) {
                let level = Level { fitted, correlations: Vec::new() };
                self.damping = (self.damping / DAMPING_FACTOR).max(LEAST_DAMPING);
                return Outcome::Whole(self.accept(set, Trial { values, level, fall }));
            }
        }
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
        let (course, slope) =
            (Course::new(face, &direction.step), dot(&face.descent, &direction.step));
        let try_length = |length: f64| {
            let mut values = memory::copy(set.coefficients());
            course.follow(length, &mut values);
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
        let refused = course.refused();
        if !refused.is_empty() {
            return Outcome::Refused(refused);
        }
        let (kink, mut found) = (course.first_end(), None);
        let rounding = f64::EPSILON * f64::EPSILON.sqrt() * set.problem().response.null.loss;
        for count in 1..MOST_TRIALS {
            let tries_kink =
                kink < length && (count > TRIALS_BEFORE_KINK || kink > SHORTER * length);
            length = if tries_kink { kink } else { SHORTER * length };
            let trial = try_length(length);
            // Reaching a kink is progress, however near it was.
            if trial.fall >= SUFFICIENT * length * slope || (tries_kink && trial.fall >= -rounding)
            {
                found = Some(trial);
                break;
            }
        }
        if length < kink {
            self.damping = (self.damping * DAMPING_FACTOR).clamp(RAISED_DAMPING, 1.0);
        }
        Outcome::Short(found.map_or(0.0, |trial| self.accept(set, trial)))
    }
}
