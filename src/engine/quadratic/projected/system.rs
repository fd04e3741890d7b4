//! Newton's direction on a face, by preconditioned conjugate gradients.

use super::face::{BlockDiagonal, Face};
use super::factor::Factor;
use super::joint::JointFactor;
use super::products::{Operator, Products};
use crate::engine::plan::cost::{ExtraWork, Price};
use crate::engine::plan::{Route, steps};
use crate::engine::quadratic::GramSource;
use crate::engine::tuning::{LARGEST_JOINT, READS_AN_ENTRY};
use crate::kernels::{axpy, dot};
use crate::linalg::{ConjugateGradients, LinearSystem, Outcome};
use crate::runtime::memory;

/// The most iterations towards one direction. The next round goes on from there.
const MOST_ITERATIONS: usize = 400;
/// Iterations end once the overshoot is this many times the gain, as the face is then the wrong one.
const MOST_OVERSHOOT: f64 = 4.0;
/// That test costs as much as the rest of an iteration's bookkeeping, so it is made only this often.
const ITERATIONS_A_TEST: usize = 6;
/// A direction whose curvature is under this share of its convex part has none that can be trusted.
const LEAST_CONVEX: f64 = 1e-6;
/// The vectors, with an entry a variable, that one iteration goes through.
const VECTORS_AN_ITERATION: usize = 4;

/// How closely to solve.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub violation: f64,
    /// See [`Face::is_within`].
    pub for_gap: bool,
    /// Single precision will not do.
    pub is_exact: bool,
}

pub struct Direction {
    pub step: Vec<f64>,
    /// The model has no minimum that way, so a longer step may be better.
    pub is_unbounded: bool,
    /// In reads.
    pub work: usize,
}

struct NewtonSystem<'s, 'w> {
    face: &'s Face,
    matrix: &'s Operator,
    /// Products on the face, unless those on all the variables serve as well.
    products: Option<Products<'s>>,
    whole: &'s mut Products<'w>,
    diagonal: BlockDiagonal<'s>,
    factor: Option<&'s Factor>,
    joint: Option<JointFactor>,
    accuracy: Accuracy,
    /// Along the last direction, without the concave terms.
    convex_curvature: f64,
}

impl LinearSystem for NewtonSystem<'_, '_> {
    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) {
        self.diagonal.solve(residual, out);
        self.factor.iter().for_each(|factor| factor.solve(residual, out));
        self.joint.iter().for_each(|joint| joint.solve(residual, out));
    }

    fn multiply(&mut self, direction: &[f64], _: f64, out: &mut [f64]) -> f64 {
        if let Some(products) = &mut self.products {
            products.multiply(self.matrix, direction, out);
        } else {
            let [mut step, mut found] = [self.matrix.diagonal().len(); 2].map(memory::zeros);
            self.face.variables.iter().zip(direction).for_each(|(&at, &value)| step[at] = value);
            self.whole.multiply(self.matrix, &step, &mut found);
            self.face.variables.iter().zip(out.iter_mut()).for_each(|(&at, out)| *out = found[at]);
        }
        let concave = self.face.add_product(direction, out);
        self.convex_curvature = dot(direction, out) - concave;
        LEAST_CONVEX * self.convex_curvature.max(0.0)
    }

    fn is_solved(&mut self, step: &[f64], residual: &[f64], iterations: usize) -> bool {
        let Self { face, accuracy, .. } = *self;
        let is_tested = iterations.is_multiple_of(ITERATIONS_A_TEST)
            || self.factor.is_some()
            || self.joint.is_some();
        let overshoots = || face.overshoot(step) > MOST_OVERSHOOT * dot(&face.descent, step);
        let is_within = || face.is_within(residual, accuracy.violation, accuracy.for_gap);
        iterations > 0 && (is_within() || (is_tested && overshoots()))
    }
}

#[derive(Default)]
pub struct Directions {
    pub factor: Factor,
    solver: ConjugateGradients,
    extra_work: ExtraWork,
    /// While the factor is in use: the iterations that a round took without it.
    iterations_saved: Option<usize>,
}

impl Directions {
    pub fn uses_factor(&self) -> bool {
        self.iterations_saved.is_some()
    }

    pub fn find(
        &mut self,
        source: GramSource,
        matrix: &mut Operator,
        whole: &mut Products,
        face: &Face,
        accuracy: Accuracy,
    ) -> Direction {
        let (set, m) = (source.set, face.len());
        let product = matrix.cost_on(m) / if whole.is_single() { 2 } else { 1 };
        let iteration = product + VECTORS_AN_ITERATION * READS_AN_ENTRY * m;
        let sharing = source.sharing();
        let is_joint = sharing > 1 && set.problem().model.grouping.joint;
        let (price, order) = match is_joint {
            true => (Price::of_joint(m, sharing, matrix.gram_cost(), iteration), m / sharing),
            false => (Price::of_preconditioner(m, matrix.gram_cost(), iteration), m),
        };
        // The router has a better use for a scalar problem's factor.
        let may_factor = !steps::is_scalar(set.problem())
            && (!is_joint || order <= LARGEST_JOINT)
            && steps::can_factor(order.max(source.positions.len() / sharing), set);
        // The factor's upkeep grows faster with the face than an iteration's cost does.
        let pays = |&saved: &usize| may_factor && price.upkeep <= 2 * saved * iteration;
        self.iterations_saved = self.iterations_saved.filter(pays);
        let (mut most_iterations, mut joint) = (MOST_ITERATIONS, None);
        if self.uses_factor() {
            Route::BlockFactor.record();
            matrix.complete_gram(source);
            match is_joint {
                true => joint = JointFactor::new(face, matrix, sharing),
                false => self.factor.follow(face, matrix),
            }
        } else if may_factor {
            self.factor.clear();
            most_iterations =
                most_iterations.min(self.extra_work.allowance(price) / iteration.max(1) + 1);
        }

        let is_exact = accuracy.is_exact || self.uses_factor();
        // Lanes take long to lay out, and a few more variables cost them next to nothing.
        let is_shared = matches!(whole, Products::Lanes(_)) && !is_exact;
        let mut system = NewtonSystem {
            face,
            matrix,
            products: (!is_shared).then(|| matrix.on(source, &face.variables, is_exact)),
            whole,
            diagonal: face.preconditioner(set.problem().predictor_len()),
            factor: (self.uses_factor() && !is_joint).then_some(&self.factor),
            joint,
            accuracy,
            convex_curvature: 0.0,
        };
        let (mut step, mut residual) = (memory::zeros(m), memory::copy(&face.descent));
        let outcome = self.solver.run(&mut system, &mut step, &mut residual, most_iterations);
        let (flat, convex) = (self.solver.direction(), system.convex_curvature);
        let is_unbounded = outcome == Outcome::Singular && convex > 0.0;
        if is_unbounded {
            axpy(dot(&residual, flat) / convex, flat, &mut step);
        }
        drop(system);

        let work = self.solver.iterations * iteration;
        if may_factor && !self.uses_factor() {
            self.extra_work.add(work, price.upkeep);
            if self.extra_work.has_passed(price.outlay) {
                let cut_short = (price.outlay + price.upkeep) / iteration.max(1);
                let saved = if outcome == Outcome::OutOfIterations { cut_short } else { 0 };
                self.iterations_saved = Some(self.solver.iterations.max(saved));
                self.extra_work = ExtraWork::default();
            }
        }
        Direction { step, is_unbounded, work }
    }
}
