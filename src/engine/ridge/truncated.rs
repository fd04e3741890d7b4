//! A ridge term alone under any loss of one output, by truncated Newton on X where it is stored.
//!
//! There is no support to find, so nothing is screened or copied. With `F` for the unpenalized
//! columns and `R` for the ridge terms, conjugate gradients solve roughly
//!
//! ```text
//! (X' (H - H F (F'HF)^-1 F'H) X + R) d = g
//! ```
//!
//! The unpenalized columns are fitted exactly after each step, so the gap is `g' R^-1 g / 2`.

use super::{Reached, Scales};
use crate::certificate::{Certifier, Evidence};
use crate::design::{Column, Columns};
use crate::engine::plan::steps;
use crate::engine::quadratic::NOISE_SHARE;
use crate::engine::tuning::{MOST_TRUNCATED_STEPS, WIDE_DIAGONAL};
use crate::kernels::{axpy, dot};
use crate::linalg::{Cholesky, ConjugateGradients, LinearSystem, l1_norm, max_abs, sum, total};
use crate::loss::Hessian;
use crate::problem::{Fitted, Point, Problem, gram_of};
use crate::runtime::{self, memory, memory::Aligned};
use crate::solvers::stages::useful_start;
use crate::solvers::{Request, Sink, Solution};

/// Each system is solved until its residual's gap is this share of the gradient's, or else this
/// share of the gap that is allowed.
const FORCING: f64 = 0.05;
const AIM: f64 = 0.25;
/// The most iterations towards one step. The next step goes on from there.
const MOST_ITERATIONS: usize = 1000;
/// Keeps `F'HF` invertible where the loss is linear in most rows.
const DAMPING: f64 = 1e-6;
/// The halvings of a step, and the steps towards the unpenalized columns' fit.
const MOST_TRIES: usize = 12;

/// Coefficients by coordinate, or a change of them, and the same for the predictor.
struct Direction {
    values: Vec<f64>,
    eta: Aligned,
}

/// The fit that is being moved, and the Hessian there.
struct Descent<'p> {
    problem: &'p Problem<'p>,
    free: Vec<&'p Column>,
    ridges: Vec<f64>,
    values: Vec<f64>,
    fitted: Fitted,
    hessian: Box<dyn Hessian>,
    /// Of `F'HF`.
    factor: Cholesky,
}

struct NewtonSystem<'s> {
    at: &'s Descent<'s>,
    /// One over each ridge term, and over the preconditioner. Both are 0 for the other coordinates.
    per_ridge: Vec<f64>,
    per_diagonal: Vec<f64>,
    aim: f64,
    /// The last residual's product with its preconditioned self.
    size: f64,
    /// [`Descent::complete`] of the step so far, which saves a pass over X.
    completed: (Aligned, Vec<f64>),
}

impl NewtonSystem<'_> {
    fn gap(&self, gradient: &[f64]) -> f64 {
        0.5 * sum(gradient, &self.per_ridge, |g, per| g * g * per)
    }
}

impl LinearSystem for NewtonSystem<'_> {
    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) {
        let each = residual.iter().zip(&self.per_diagonal);
        out.iter_mut().zip(each).for_each(|(out, (r, per))| *out = r * per);
        self.size = dot(residual, out);
    }

    fn multiply(&mut self, direction: &[f64], _: f64, out: &mut [f64]) -> f64 {
        let (eta, free) = self.at.complete(direction, out);
        let mut image = eta.clone();
        self.at.hessian.apply(&mut image);
        self.at.problem.correlate(&image, out);
        let each = direction.iter().zip(&self.at.ridges);
        out.iter_mut().zip(each).for_each(|(out, (d, ridge))| *out += ridge * d);
        let curvature = dot(direction, out);
        if self.size > 0.0 && curvature > 0.0 {
            axpy(self.size / curvature, &eta, &mut self.completed.0);
            axpy(self.size / curvature, &free, &mut self.completed.1);
        }
        0.0
    }

    fn is_solved(&mut self, _: &[f64], residual: &[f64], iterations: usize) -> bool {
        iterations > 0 && self.gap(residual) <= self.aim
    }
}

impl Descent<'_> {
    /// `X d + F c` and `c`, which is the unpenalized columns' best answer to `d`.
    fn complete(&self, d: &[f64], scratch: &mut [f64]) -> (Aligned, Vec<f64>) {
        let mut eta = Aligned::zeros(self.problem.n);
        self.problem.multiply(d, &mut scratch[..self.problem.p], &mut eta);
        let mut residual = Aligned::collect(eta.iter().map(|eta| -eta));
        self.hessian.apply(&mut residual);
        let free = self.add_free_step(&residual, &mut eta);
        (eta, free)
    }

    /// Returns `c = (F'HF)^-1 F' residual`, and adds `F c` to `eta`.
    fn add_free_step(&self, residual: &[f64], eta: &mut [f64]) -> Vec<f64> {
        let mut step = Columns(&self.free).cross(&[residual]);
        self.factor.solve(&mut step);
        Columns(&self.free).add_to(&step, eta);
        step
    }

    /// Moves towards the least point of Newton's model along a line, as far as the objective falls.
    fn search(&mut self, Direction { values, eta }: &Direction) {
        let mut trial = Fitted { residual: eta.clone(), ..Fitted::zeros(eta.len()) };
        self.hessian.apply(&mut trial.residual);
        let weighted = memory::collect(values.iter().zip(&self.ridges).map(|(d, r)| d * r));
        let (pull, bend) = (dot(&weighted, &self.values), dot(&weighted, values));
        let slope = |fitted: &Fitted, at: f64| dot(eta, &fitted.residual) - pull - at * bend;
        let start = slope(&self.fitted, 0.0);
        let mut length = start / (dot(eta, &trial.residual) + bend);
        for _ in 0..if length.is_finite() { MOST_TRIES } else { 0 } {
            trial.eta.copy_from_slice(&self.fitted.eta);
            axpy(length, eta, &mut trial.eta);
            self.problem.response.evaluate(&mut trial);
            // Near the optimum the objective's change is rounding error, but the slope's is not.
            let rise = trial.loss - self.fitted.loss + length * (pull + 0.5 * length * bend);
            if rise < 0.0 || slope(&trial, length).abs() < 0.5 * start.abs() {
                self.fitted = trial;
                return axpy(length, values, &mut self.values);
            }
            length *= 0.5;
        }
    }

    /// Fits the unpenalized columns to rounding level, and renews the Hessian. None if it cannot.
    fn settle(&mut self) -> Option<()> {
        let (response, count) = (&self.problem.response, self.free.len());
        let noise = NOISE_SHARE * response.noise(l1_norm(&self.values));
        for _ in 0..MOST_TRIES {
            self.hessian = response.loss.hessian(response.rows(), &self.fitted.eta, DAMPING);
            let gram = gram_of(Columns(&self.free), &*self.hessian);
            let entry = |a: usize, b: usize| gram.column(a)[b];
            self.factor.clear();
            self.factor.append(count, |_, _| 0.0, entry, |a| entry(a, a));
            (self.factor.len() == count).then_some(())?;
            if max_abs(Columns(&self.free).cross(&[&self.fitted.residual])) <= noise {
                return Some(());
            }
            let mut eta = Aligned::zeros(self.problem.n);
            let free = self.add_free_step(&self.fitted.residual, &mut eta);
            self.search(&self.direction(memory::zeros(self.values.len()), (eta, free)));
        }
        None
    }

    fn direction(&self, mut values: Vec<f64>, (eta, free): (Aligned, Vec<f64>)) -> Direction {
        self.problem.unpenalized.iter().zip(free).for_each(|(&j, step)| values[j] = step);
        Direction { values, eta }
    }

    /// None where Newton's steps, or the products for them, are too many.
    fn solve(&mut self, certifier: &Certifier, alpha: f64, tol: f64) -> Option<Solution> {
        let (problem, mut solver) = (self.problem, ConjugateGradients::default());
        let (mut products, mut gradient) =
            (steps::products_before_a_factor(problem), memory::zeros(problem.p + 1));
        for iterations in 0..=MOST_TRUNCATED_STEPS {
            self.settle()?;
            problem.correlate(&self.fitted.residual, &mut gradient);
            let over = |added: f64| {
                let per = |&ridge: &f64| if ridge > 0.0 { 1.0 / (ridge + added) } else { 0.0 };
                memory::collect(self.ridges.iter().map(per))
            };
            let share = if problem.p > problem.n { WIDE_DIAGONAL } else { 1.0 };
            let per_diagonal = over(share * total(self.hessian.diagonal()));
            let (per_ridge, completed) =
                (over(0.0), (Aligned::zeros(problem.n), vec![0.0; self.free.len()]));
            let mut system =
                NewtonSystem { at: self, per_ridge, per_diagonal, aim: 0.0, size: 0.0, completed };
            let each = gradient.iter().zip(self.ridges.iter().zip(&self.values));
            let mut descent = memory::collect(each.map(|(g, (ridge, b))| g - ridge * b));
            let (gap, allowed) = (system.gap(&descent), certifier.gap_target(tol, 0.0, 0.0));
            // At a huge alpha even 0 meets the tolerance, so one step is always taken.
            if iterations > 0 && gap <= allowed {
                let blocks = problem.blocks(alpha, &self.values, &gradient);
                let certificate =
                    certifier.certify(alpha, tol, blocks, Evidence::Rows(&self.fitted));
                let (point, stalled, refit) = (Point::from_dense(&self.values), false, None);
                return Some(Solution { point, certificate, iterations, stalled, refit });
            }
            system.aim = (FORCING * gap).max((AIM * allowed).min(AIM * gap));
            let mut step = memory::zeros(descent.len());
            solver.run(&mut system, &mut step, &mut descent, products.min(MOST_ITERATIONS));
            products = products.checked_sub(solver.iterations + 1)?;
            runtime::count(|work| work.newton_steps += 1);
            let completed = system.completed;
            self.search(&self.direction(step, completed));
        }
        None
    }
}

pub fn solve(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Option<Reached> {
    let (response, free) = (&problem.response, problem.gather(&problem.unpenalized));
    let start = useful_start(problem, &request).unwrap_or(&request.origin.point);
    let fitted = problem.fit_point(start);
    let mut at = Descent {
        problem,
        free: free.iter().collect(),
        ridges: memory::zeros(problem.p + 1),
        values: start.to_dense(problem.p + 1),
        hessian: response.loss.hessian(response.rows(), &fitted.eta, DAMPING),
        fitted,
        factor: Cholesky::default(),
    };
    let (certifier, mut reached) = (Certifier::new(problem), Reached::default());
    let mut before: Option<Vec<f64>> = None;
    for &alpha in request.alphas {
        let each = scales.coordinates.iter().zip(&scales.ridges);
        each.for_each(|(&j, ridge)| at.ridges[j] = alpha * ridge);
        // The guess is the best point on the line through the last two solutions. The difference of
        // their predictors could be all rounding error, which a long step would take for a gain.
        if let Some(mut values) = before.replace(memory::copy(&at.values)) {
            axpy(-1.0, &at.values, &mut values);
            let mut eta = Aligned::zeros(problem.n);
            problem.multiply(&values, &mut memory::zeros(problem.p), &mut eta);
            at.search(&Direction { values, eta });
        }
        if !reached.take(at.solve(&certifier, alpha, request.tol), sink) {
            break;
        }
    }
    Some(Reached { last: Some(Point::from_dense(&at.values)), ..reached })
}
