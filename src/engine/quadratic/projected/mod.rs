//! Projected Newton on a quadratic, for blocks and for variables that are too many to factor.
//!
//! Each round takes the penalty's second-order model on a [`face`]: the nonzero blocks, and those
//! that should enter. Conjugate gradients solve Newton's [`system`] there. The round then follows
//! the projection [`arc`] of that step, on which whatever reaches 0 or a bound stays there, as far
//! as the objective falls (Bertsekas 1982).
//!
//! - [`products`]: products with `G`, which may be in [`single`] precision or in [`lanes`]. Exact ones
//!   renew the correlations before those errors matter.
//! - [`factor`] and [`joint`]: preconditioners, for when the diagonal proves too weak.
//! - [`radial`]: a short cut to a small gap.

mod arc;
mod face;
mod factor;
mod joint;
mod lanes;
mod products;
mod radial;
mod single;
mod system;

use super::{
    Effort, GramSource, Minimizer, NOISE_SHARE, Quadratic, Subproblem, Violations, Watcher,
};
use crate::engine::plan::cost::Size;
use crate::engine::plan::steps;
use crate::engine::progress::Progress;
use crate::engine::working::positions_where;
use crate::kernels::{axpy, dot};
use crate::linalg::Symmetric;
use crate::runtime::memory;
use arc::ProjectionArc;
use face::{Admission, Face, FaceStart};
use products::{Operator, Products};
use system::{Accuracy, Direction, Directions};

/// Rounds in a row without progress, after which rounding has the last word.
const MOST_STALLS: usize = 8;
/// A fall under this share of the null model's loss is no progress.
const UNRESOLVED: f64 = 1e-14;
/// Newton's system is solved to this share of the present violation while blocks enter, and to this
/// once none do.
const ROUGH_FORCING: f64 = 0.03;
const FINE_FORCING: f64 = 1e-3;
/// A tolerance for a gap supposes that every block has the largest violation. Conjugate gradients
/// leave most of them far less, so the largest may be this many times that tolerance.
const GAP_LEEWAY: f64 = 2.0;
/// The system is solved to this share of the tolerance, as the penalty is not quite its model.
const AIM: f64 = 0.5;
/// After a short step, nothing enters until the face's violation is under this share of theirs.
const SETTLED: f64 = 0.1;
/// The radial step is tried in this many rounds. Where more are needed, whole steps do better.
const RADIAL_ROUNDS: usize = 3;
/// The correlations are computed afresh once their rounding error may be this share of the violation.
const MOST_DRIFT: f64 = 0.25;

/// A step must gain this share of what its slope promises (Armijo's rule).
const SUFFICIENT: f64 = 0.05;
/// Each trial length is this share of the one before. After this many, the first kink is tried.
const SHORTER: f64 = 0.3;
const TRIALS_BEFORE_KINK: usize = 3;
/// Enough trials to come down by the precision of a float.
const MOST_TRIALS: usize = 32;

#[derive(Default)]
pub struct Projected {
    matrix: Operator,
    directions: Directions,
}

/// The point that is being moved.
struct Moving<'i, 'q> {
    quadratic: &'i mut Quadratic<'q>,
    products: Products<'i>,
    /// About the rounding error that steps have left in the correlations.
    drift: f64,
}

/// A point that has been tried, `G` times the step there, and how far the objective falls.
struct Trial {
    values: Vec<f64>,
    product: Vec<f64>,
    distance: f64,
    fall: f64,
}

enum ArcSearch {
    Whole(Trial),
    Short(Option<Trial>),
    /// These entering variables spoil the direction, which would move them the wrong way.
    Refused(Vec<usize>),
}

impl Projected {
    /// For a `G` that is given.
    pub fn on_gram(gram: Symmetric) -> Self {
        Self { matrix: Operator::given(gram), ..Self::default() }
    }
}

impl Minimizer for Projected {
    fn extend(&mut self, source: GramSource, size: Size) {
        self.matrix.extend(source, size, self.directions.uses_factor());
    }

    fn clear(&mut self) {
        self.matrix.clear();
        self.directions.factor.clear();
    }

    fn retain(&mut self, keep: &[bool]) {
        self.matrix.retain(keep);
        self.directions.factor.retain(keep);
    }

    fn subtract_product(&self, source: GramSource, step: &[f64], out: &mut [f64]) {
        self.matrix.subtract_product(source, step, out);
    }

    fn has_gram(&self) -> bool {
        self.matrix.has_gram()
    }

    fn minimize(&mut self, source: GramSource, batch: &mut [Subproblem], watch: Watcher) -> Effort {
        let (Subproblem { quadratic, limits }, set) = (&mut batch[0], source.set);
        let (problem, penalty) = (set.problem(), quadratic.penalty);
        quadratic.start_at_guess();
        let all = memory::collect(0..source.positions.len());
        let products = self.matrix.on(source, &all, self.directions.uses_factor());
        let mut at = Moving { quadratic, products, drift: 0.0 };
        at.refresh(source, &self.matrix);
        // Under the squared loss the intercepts are orthogonal to the other columns.
        let is_idle = |variable: usize| {
            let slot = source.positions[variable] / problem.outputs();
            problem.model.loss.is_quadratic() && set.coordinates()[slot] == problem.p
        };
        let intercepts = positions_where(source.positions.len(), is_idle);

        let (mut effort, mut progress) = (Effort::default(), Progress::default());
        let (mut refused, mut was_short): (Vec<usize>, _) = (Vec::new(), false);
        loop {
            let (values, correlations) = (&*at.quadratic.coefficients, &*at.quadratic.correlations);
            let mut found = Violations::new(limits.for_gap);
            penalty.visit_blocks(values, correlations, |block| found.add(&block));
            let (inside, outside) = (found.inside(), found.outside());
            let leeway = if limits.for_gap { GAP_LEEWAY } else { 1.0 };
            let (violation, tolerance) =
                (inside.max(outside), leeway * (limits.tolerance)(found.l1_norm));
            let noise = NOISE_SHARE * problem.response.noise(found.l1_norm);
            let is_over = violation <= tolerance
                || !effort.is_within(limits)
                || progress.stalls() == MOST_STALLS;
            let needed = if is_over && limits.is_final { noise } else { violation.max(tolerance) };
            if at.drift * problem.response.sensitivity() > MOST_DRIFT * needed {
                at.refresh(source, &self.matrix);
                continue;
            } else if is_over {
                return effort;
            }
            let least = match () {
                _ if was_short && inside > (SETTLED * outside).max(tolerance) => f64::INFINITY,
                _ if problem.is_convex() => 0.0,
                _ => found.cutoff(),
            };
            let mut barred = refused.clone();
            barred.extend(intercepts.iter().filter(|&&at| correlations[at].abs() <= noise));
            barred.sort_unstable();
            let start = FaceStart { values, correlations, curvatures: self.matrix.diagonal() };
            let face =
                Face::new(penalty, start, Admission { least: least.max(noise), barred: &barred });

            let is_entering = outside > least.max(SETTLED * inside);
            let forcing = if is_entering { ROUGH_FORCING } else { FINE_FORCING };
            let mut accuracy = Accuracy {
                violation: (AIM * tolerance).max(forcing * violation),
                for_gap: limits.for_gap,
                is_exact: progress.stalls() > 0,
            };
            let is_radial = limits.for_gap
                && effort.rounds < RADIAL_ROUNDS
                && !self.matrix.has_gram()
                && steps::takes_radial_step(set, face.n_blocks(), face.len());
            if is_radial {
                // A violation `v` across a block adds `v^2 / (2 threshold)` to the one along it.
                let across = (AIM * tolerance * face.least_slope()).sqrt();
                (accuracy.violation, accuracy.for_gap) = (accuracy.violation.max(across), false);
            }
            let direction =
                self.directions.find(source, &mut self.matrix, &mut at.products, &face, accuracy);
            effort.add_round(direction.work + self.matrix.cost_on(all.len()));
            if accuracy.is_exact && at.products.is_single() {
                at.products = self.matrix.on(source, &all, true);
            }
            let rounding = f64::EPSILON.powf(1.5) * problem.response.null.loss;
            let search = at.search(&self.matrix, &face, &direction, rounding);
            was_short = matches!(search, ArcSearch::Short(_));
            let fall = match search {
                ArcSearch::Refused(variables) => {
                    refused.extend(variables);
                    watch(at.quadratic.coefficients);
                    continue;
                }
                ArcSearch::Whole(trial) | ArcSearch::Short(Some(trial)) => at.accept(trial),
                ArcSearch::Short(None) => 0.0,
            };
            refused.clear();
            if is_radial && !was_short {
                let values = radial::step(source, at.quadratic, AIM * AIM * tolerance);
                let trial = at.try_point(&self.matrix, values);
                if trial.fall > 0.0 {
                    at.accept(trial);
                }
            }
            progress.record(violation, fall > UNRESOLVED * problem.response.null.loss);
            watch(at.quadratic.coefficients);
        }
    }
}

impl Moving<'_, '_> {
    fn refresh(&mut self, source: GramSource, matrix: &Operator) {
        let step = self.quadratic.step();
        self.quadratic.correlations.copy_from_slice(self.quadratic.base);
        if step.iter().any(|&step| step != 0.0) {
            matrix.subtract_product(source, &step, self.quadratic.correlations);
        }
        self.drift = 0.0;
    }

    fn try_point(&mut self, matrix: &Operator, values: Vec<f64>) -> Trial {
        let Quadratic { penalty, coefficients, correlations, .. } = &*self.quadratic;
        let (mut step, mut product) = (memory::copy(&values), memory::zeros(values.len()));
        axpy(-1.0, coefficients, &mut step);
        self.products.multiply(matrix, &step, &mut product);
        let gain = dot(&step, correlations) - 0.5 * dot(&step, &product);
        let (fall, distance) =
            (gain - penalty.rise(coefficients, &values), dot(&step, &step).sqrt());
        Trial { values, product, distance, fall }
    }

    /// Returns the fall.
    fn accept(&mut self, trial: Trial) -> f64 {
        self.quadratic.coefficients.copy_from_slice(&trial.values);
        axpy(-1.0, &trial.product, self.quadratic.correlations);
        let precision = if self.products.is_single() { f32::EPSILON.into() } else { f64::EPSILON };
        self.drift += precision * trial.distance;
        trial.fall
    }

    /// Looks along the arc for a point where the objective has fallen enough. A rise within
    /// `rounding` is none.
    fn search(
        &mut self,
        matrix: &Operator,
        face: &Face,
        direction: &Direction,
        rounding: f64,
    ) -> ArcSearch {
        let arc = ProjectionArc::new(face, &direction.step);
        let slope = dot(&face.descent, &direction.step);
        let mut try_length = |length: f64| {
            let mut values = memory::copy(self.quadratic.coefficients);
            arc.follow(length, &mut values);
            self.try_point(matrix, values)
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
            return ArcSearch::Whole(trial);
        }
        let refused = arc.refused();
        if !refused.is_empty() {
            return ArcSearch::Refused(refused);
        }
        let kink = arc.first_kink();
        ArcSearch::Short((1..MOST_TRIALS).find_map(|count| {
            let is_kink = kink < length && (count > TRIALS_BEFORE_KINK || kink > SHORTER * length);
            length = if is_kink { kink } else { SHORTER * length };
            let trial = try_length(length);
            // Reaching a kink is progress, however near it was.
            let is_good =
                trial.fall >= SUFFICIENT * length * slope || (is_kink && trial.fall >= -rounding);
            is_good.then_some(trial)
        }))
    }
}
