//! A ridge term alone under any loss, by L-BFGS on X where it is stored.
//!
//! There is no support to find, so nothing is screened or copied. With `R` for the ridge terms at an
//! alpha of 1, a point is a pair of vectors ([`Lbfgs`]):
//!
//! - In the columns, `[D b | b]`, where `D` is about the Hessian's diagonal.
//! - In the rows, `[a | X b]` with `b = R^-1 X'a`. For a wide X these are far shorter.
//!
//! The unpenalized columns `F` answer each step as Newton's model would, and are fitted exactly at
//! the end. The gap is then `g' R^-1 g / (2 alpha)`, for the gradient `g`.

use super::{Reached, Scales};
use crate::certificate::{Certifier, RidgeSums};
use crate::engine::plan::steps;
use crate::engine::quadratic::NOISE_SHARE;
use crate::engine::tuning::STEPS_AN_ITERATION;
use crate::kernels::{axpy, dot};
use crate::linalg::{Cholesky, Lbfgs, l1_norm, max_abs, paired_dot, sum_of_three, total};
use crate::loss::Hessian;
use crate::problem::{Basis, Cell, Fitted, Point, Problem};
use crate::runtime::{self, memory, memory::Aligned};
use crate::solvers::stages::useful_start;
use crate::solvers::{Request, Sink, Solution};

/// The share of the allowed gap that the steps aim for. The rest is for fitting `F`.
const AIM: f64 = 0.8;
/// Keeps `F'HF` invertible where the loss is linear in most rows.
const DAMPING: f64 = 1e-6;
/// A search ends where the slope is this share of the first. The nearer 0, the fewer the steps.
const LEVEL: f64 = 0.1;
/// Each trial length keeps this share of a bracket from its ends, or is at most this many times the last.
const MARGIN: f64 = 0.1;
const STRETCH: f64 = 4.0;
/// The trials of a search, and the steps towards the fit of `F`.
const MOST_TRIES: usize = 20;

/// The fit that is being moved, and the Hessian there.
struct Descent<'p> {
    problem: &'p Problem<'p>,
    alpha: f64,
    /// `R`, which is 0 where there is no penalty, and `D^-1`, which in the rows is `R^-1`.
    ridges: Vec<f64>,
    per_metric: Vec<f64>,
    in_rows: bool,
    point: Aligned,
    free: Basis<'p>,
    free_values: Vec<f64>,
    fitted: Fitted,
    hessian: Box<dyn Hessian>,
    /// Of `F'HF`.
    factor: Cholesky,
}

fn halves(vector: &[f64]) -> (&[f64], &[f64]) {
    vector.split_at(vector.len() / 2)
}

impl Descent<'_> {
    /// None if `F` has no factor.
    fn renew_hessian(&mut self) -> Option<()> {
        let (response, count) = (&self.problem.response, self.free_values.len());
        self.hessian = response.loss.hessian(response.rows(), &self.fitted.eta, DAMPING);
        let gram = self.free.gram(&*self.hessian);
        let entry = |a: usize, b: usize| gram.column(a)[b];
        self.factor.clear();
        (self.factor.append(count, |_, _| 0.0, entry, |a| entry(a, a)).len() == count).then_some(())
    }

    /// The model's residual, once the predictor has moved by `change`.
    fn residual_after(&self, change: &Aligned) -> Aligned {
        let mut residual = Aligned::collect(change.iter().map(|change| -change));
        self.hessian.apply(&mut residual);
        axpy(1.0, &self.fitted.residual, &mut residual);
        residual
    }

    /// The best step of `F` against a residual. Its effect is added to `change`.
    fn add_free_step(&self, residual: &[f64], change: &mut [f64]) -> Vec<f64> {
        let mut step = vec![0.0; self.free_values.len()];
        self.free.dots(residual, &mut step);
        self.factor.solve(&mut step);
        self.free.combine(&step, change);
        step
    }

    /// Minus the gradient as a pair, and its gap.
    fn descent(&self) -> (Aligned, f64) {
        let mut change = Aligned::zeros(self.fitted.eta.len());
        self.add_free_step(&self.fitted.residual, &mut change);
        let (theta, mut pair) = (self.residual_after(&change), Aligned::zeros(self.point.len()));
        let ((first, second), (a, b)) =
            (pair.split_at_mut(self.point.len() / 2), halves(&self.point));
        let square = if self.in_rows {
            first.copy_from_slice(&theta);
            axpy(-self.alpha, a, first);
            self.problem.apply_kernel(&self.per_metric, first, second);
            dot(first, second)
        } else {
            self.problem.correlate(&theta, first);
            let each = self.ridges.iter().zip(&self.per_metric).zip(b);
            let mut square = 0.0;
            for ((g, scaled), ((&ridge, per), b)) in first.iter_mut().zip(second).zip(each) {
                *g -= self.alpha * ridge * b;
                *scaled = *g * per;
                square += if ridge > 0.0 { *g * *g / ridge } else { 0.0 };
            }
            square
        };
        (pair, 0.5 * square / self.alpha)
    }

    /// Moves to near the least point along a direction. Returns the length, or None if it cannot.
    fn search(&mut self, direction: &[f64]) -> Option<f64> {
        let (problem, step) = (self.problem, halves(direction).1);
        let mut change = Aligned::zeros(self.fitted.eta.len());
        match self.in_rows {
            true => change.copy_from_slice(step),
            false => problem.multiply(step, &mut memory::zeros(problem.p), &mut change),
        }
        let ridge_product = |other: &[f64]| match self.in_rows {
            true => paired_dot(other, direction),
            false => sum_of_three([step, halves(other).1, &self.ridges], |a, b, r| a * b * r),
        };
        let [pull, bend] = [&self.point, direction].map(|other| self.alpha * ridge_product(other));
        let free = self.add_free_step(&self.residual_after(&change), &mut change);
        let length = self.follow(&change, &free, [pull, bend])?;
        axpy(length, direction, &mut self.point);
        Some(length)
    }

    /// The same for a step of the predictor and of `F`, along which the penalty has these derivatives.
    fn follow(&mut self, change: &Aligned, free: &[f64], [pull, bend]: [f64; 2]) -> Option<f64> {
        let fall = |fitted: &Fitted, at: f64| dot(change, &fitted.residual) - pull - at * bend;
        let mut trial = Fitted { residual: change.clone(), ..Fitted::zeros(change.len()) };
        self.hessian.apply(&mut trial.residual);
        let start = Some(fall(&self.fitted, 0.0)).filter(|&start| start > 0.0)?;
        let mut length = start / (dot(change, &trial.residual) + bend);
        let (mut low, mut high) = ((0.0, start), (f64::INFINITY, 0.0));
        for _ in 0..MOST_TRIES {
            trial.eta.copy_from_slice(&self.fitted.eta);
            axpy(length, change, &mut trial.eta);
            self.problem.response.evaluate(&mut trial);
            let found = fall(&trial, length);
            if found.abs() < LEVEL * start {
                self.fitted = trial;
                axpy(length, free, &mut self.free_values);
                return Some(length);
            }
            *(if found > 0.0 { &mut low } else { &mut high }) = (length, found);
            let share = (low.1 / (low.1 - high.1)).clamp(MARGIN, 1.0 - MARGIN);
            length = match high.0.is_finite() {
                true => low.0 + (high.0 - low.0) * if share.is_nan() { MARGIN } else { share },
                false => length * (start / (start - found).max(0.0)).min(STRETCH),
            };
        }
        None
    }

    /// Fits `F` to rounding level, and certifies the point from its coefficients alone.
    fn conclude(&mut self, certifier: &Certifier, tol: f64, iterations: usize) -> Option<Solution> {
        let (problem, (first, second)) = (self.problem, halves(&self.point));
        let (n, p, response, outputs) =
            (problem.n, problem.p, &problem.response, problem.outputs());
        let correlations = |vectors: &[f64]| {
            let mut out = memory::zeros((p + 1) * outputs);
            let each = out.chunks_mut(p + 1).zip(vectors.chunks(n));
            each.for_each(|(out, vector)| problem.correlate(vector, out));
            out
        };
        let mut values = if self.in_rows { correlations(first) } else { memory::copy(second) };
        for (values, eta) in values.chunks_mut(p + 1).zip(self.fitted.eta.chunks_mut(n)) {
            if self.in_rows {
                values.iter_mut().zip(&self.per_metric).for_each(|(value, per)| *value *= per);
            }
            problem.multiply(values, &mut memory::zeros(p), eta);
        }
        self.free.combine(&self.free_values, &mut self.fitted.eta);
        response.add_offset(&mut self.fitted.eta);
        response.evaluate(&mut self.fitted);
        let size = l1_norm(&values) + l1_norm(&self.free_values);
        let (noise, mut pulls) = (response.noise(size), self.free_values.clone());
        for tries in 0.. {
            self.free.dots(&self.fitted.residual, &mut pulls);
            if max_abs(pulls.iter().copied()) <= NOISE_SHARE * noise {
                break;
            }
            self.renew_hessian().filter(|()| tries < MOST_TRIES)?;
            let mut change = Aligned::zeros(n * outputs);
            let free = self.add_free_step(&self.fitted.residual, &mut change);
            self.follow(&change, &free, [0.0; 2])?;
        }
        for (at, &value) in self.free_values.iter().enumerate() {
            values[at % outputs * (p + 1) + problem.unpenalized[at / outputs]] = value;
        }
        let (point, alpha) = (Point::from_outputs(&values, outputs), self.alpha);
        let (shift, loss) = (certifier.shift_for_free(noise), self.fitted.loss);
        let gap = noise * l1_norm(&self.free_values) + response.gain_from(shift);
        let mut sums = RidgeSums { loss, penalty: 0.0, l1_norm: size, violation: 0.0, gap };
        let each = correlations(&self.fitted.residual).into_iter().zip(values);
        for ((correlation, value), ridge) in each.zip(self.ridges.iter().cycle()) {
            let violation = (correlation - alpha * ridge * value).abs();
            sums.violation = sums.violation.max(violation);
            sums.penalty += 0.5 * alpha * ridge * value * value;
            let own = 0.5 * (violation + noise + shift).powi(2) / (alpha * ridge);
            sums.gap += if *ridge > 0.0 { own } else { 0.0 };
        }
        let certificate = certifier.certify_ridge(alpha, tol, sums);
        Some(Solution { point, certificate, iterations, stalled: false, refit: None })
    }

    /// Steps until the gap is within `aim`, and counts those steps. None if they are too many.
    fn minimize(&mut self, secants: &mut Lbfgs, aim: f64) -> Option<usize> {
        let mut last: Option<(Aligned, Aligned)> = None;
        for count in 0..steps::most_quasi_newton_steps(self.problem) {
            self.renew_hessian()?;
            let (descent, gap) = self.descent();
            if let Some((step, mut before)) = last.take() {
                axpy(-1.0, &descent, &mut before);
                secants.record(step, before);
            }
            let mut step = descent.clone();
            secants.solve(&mut step);
            // At a huge alpha even 0 meets the tolerance, so one step is always tried.
            let length = if count > 0 && gap <= aim { None } else { self.search(&step) };
            let Some(length) = length else { return Some(count) };
            runtime::count(|work| work.newton_steps += 1);
            step.iter_mut().for_each(|step| *step *= length);
            last = Some((step, descent));
        }
        None
    }
}

pub fn solve(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Option<Reached> {
    let (n, p, response, outputs) = (problem.n, problem.p, &problem.response, problem.outputs());
    let warm_start = useful_start(problem, &request).filter(|_| outputs == 1);
    let (start, in_rows) =
        (warm_start.unwrap_or(&request.origin.point), p > n && warm_start.is_none());
    let (fitted, values) = (problem.fit_point(start), start.to_dense((p + 1) * outputs));
    let (columns, mut ridges) = (problem.gather(&problem.unpenalized), memory::zeros(p + 1));
    scales.coordinates.iter().zip(&scales.ridges).for_each(|(&j, &ridge)| ridges[j] = ridge);
    let cells =
        columns.iter().flat_map(|column| (0..outputs).map(move |output| Cell { column, output }));
    let free_values = problem.unpenalized.iter().flat_map(|j| &values[j * outputs..][..outputs]);
    let mut at = Descent {
        problem,
        alpha: request.alphas[0],
        per_metric: Vec::new(),
        ridges,
        in_rows,
        point: Aligned::zeros(2 * if in_rows { n * outputs } else { p + 1 }),
        free: Basis::new(cells.collect(), n, outputs),
        free_values: free_values.copied().collect(),
        hessian: response.loss.hessian(response.rows(), &fitted.eta, DAMPING),
        fitted,
        factor: Cholesky::default(),
    };
    if warm_start.is_some() {
        scales.coordinates.iter().for_each(|&j| at.point[p + 1 + j] = values[j]);
    }
    let (certifier, mut reached) = (Certifier::new(problem), Reached::default());
    let mut secants = Lbfgs::new(steps::secants(problem, at.point.len(), request.memory_budget));
    let mut before: Option<Aligned> = None;
    for &alpha in request.alphas {
        let shift = alpha - std::mem::replace(&mut at.alpha, alpha);
        match in_rows {
            true => secants.shift(shift),
            false => secants.clear(),
        }
        // On a wide X most curvatures are the ridge term's, and scaling by more would spread them.
        let added = if p > n { 0.0 } else { total(at.hessian.diagonal()) / alpha };
        let per = |&ridge: &f64| if ridge > 0.0 { 1.0 / (ridge + added) } else { 0.0 };
        at.per_metric = memory::collect(at.ridges.iter().map(per));
        // The guess is the best point on the line through the last two solutions.
        if let Some(mut step) = before.replace(at.point.clone()) {
            step.iter_mut().zip(&*at.point).for_each(|(step, now)| *step = now - *step);
            at.search(&step);
        }
        let count = at.minimize(&mut secants, AIM * certifier.gap_target(request.tol, 0.0, 0.0));
        let iterations = count.map(|count| count.div_ceil(STEPS_AN_ITERATION));
        let solution = iterations.and_then(|count| at.conclude(&certifier, request.tol, count));
        reached.last = solution.as_ref().map(|solution| solution.point.clone()).or(reached.last);
        if !reached.take(solution, sink) {
            break;
        }
    }
    Some(reached)
}
