//! A ridge term alone under any loss, by L-BFGS on X where it is stored.
//!
//! There is no support to find, so nothing is screened or copied. With `R` for the ridge terms at an
//! alpha of 1, a point is a pair of vectors ([`Lbfgs`]):
//!
//! - In the columns, `[D b | b]`, where `D` is about the Hessian's diagonal.
//! - In the rows, `[a | X b]` with `b = R^-1 X'a`. For a wide X these are far shorter.
//!
//! A few *free* columns `F` are kept apart: the unpenalized ones, and those whose curvature dwarfs the
//! others'. They answer each step as Newton's model would, and are fitted exactly at the end. The
//! gap is then `g' R^-1 g / (2 alpha)`, for the gradient `g`.

use super::{Outcome, Reached, Scales};
use crate::certificate::{Certifier, RidgeSums};
use crate::engine::plan::steps;
use crate::engine::quadratic::NOISE_SHARE;
use crate::engine::tuning::{HEAVY_SHARE, MOST_FREE_CELLS, STEPS_AN_ITERATION};
use crate::kernels::{axpy, dot};
use crate::linalg::{Cholesky, Lbfgs, l1_norm, max_abs, paired_dot, sum_of_three, total};
use crate::loss::Hessian;
use crate::problem::{Basis, Cell, Fitted, Point, Problem};
use crate::runtime::{self, memory, memory::Aligned};
use crate::solvers::stages::useful_start;
use crate::solvers::{Request, Sink, Solution};

/// Columns are heavy only beside this many times as many others.
const LIGHT_A_HEAVY: usize = 8;
/// The share of the allowed gap that the steps aim for. The rest is for fitting `F`.
const AIM: f64 = 0.8;
/// Keeps `F'HF` invertible where the loss is linear in most rows.
const DAMPING: f64 = 1e-6;
/// A search ends where the slope is this share of the first. The nearer 0, the fewer the steps.
const LEVEL: f64 = 0.1;
/// Each trial length keeps this share of a bracket from its ends, or is at most this many times the last.
const MARGIN: f64 = 0.1;
const STRETCH: f64 = 4.0;
/// After this many, a bracket is halved: a row that leaves its flat tail makes the slope a step.
const SECANT_TRIES: usize = 3;
/// The trials of a search, and the steps towards the fit of `F`.
const MOST_TRIES: usize = 50;
/// The runs of steps at one alpha. A later one mends what rounding, or the last fit of `F`, has left.
const MOST_RUNS: usize = 3;

/// The fit that is being moved, and the Hessian there.
struct Descent<'p> {
    problem: &'p Problem<'p>,
    alpha: f64,
    /// `R`, which is 0 where there is no penalty, and `D^-1`, which is 0 in `F` and in the rows is `R^-1`.
    ridges: Vec<f64>,
    per_metric: Vec<f64>,
    in_rows: bool,
    point: Aligned,
    /// The columns of `F`, and their cells with the values there.
    free_columns: &'p [usize],
    free: Basis<'p>,
    free_values: Vec<f64>,
    fitted: Fitted,
    hessian: Box<dyn Hessian>,
    /// Of the objective's Hessian in `F`.
    factor: Cholesky,
}

fn halves(vector: &[f64]) -> (&[f64], &[f64]) {
    vector.split_at(vector.len() / 2)
}

impl Descent<'_> {
    fn free_ridge(&self, cell: usize) -> f64 {
        self.alpha * self.ridges[self.free_columns[cell / self.problem.outputs()]]
    }

    /// Minus the objective's gradient in `F`, under a residual.
    fn free_descent(&self, residual: &[f64]) -> Vec<f64> {
        let mut pulls = self.free_values.clone();
        self.free.dots(residual, &mut pulls);
        (0..pulls.len()).for_each(|a| pulls[a] -= self.free_ridge(a) * self.free_values[a]);
        pulls
    }

    /// None if `F` has no factor.
    fn renew_hessian(&mut self) -> Option<()> {
        let (response, count) = (&self.problem.response, self.free_values.len());
        self.hessian = response.loss.hessian(response.rows(), &self.fitted.eta, DAMPING);
        let gram = self.free.gram(&*self.hessian);
        let ridges: Vec<f64> = (0..count).map(|a| self.free_ridge(a)).collect();
        let entry = |a: usize, b: usize| gram.column(a)[b] + if a == b { ridges[a] } else { 0.0 };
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
        let mut step = self.free_descent(residual);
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
            for ((g, scaled), ((&ridge, &per), b)) in first.iter_mut().zip(second).zip(each) {
                *g -= self.alpha * ridge * b;
                *scaled = *g * per;
                square += if per > 0.0 { *g * *g / ridge } else { 0.0 };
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

    /// The same for a step of the predictor and of `F`, given the other columns' penalty's derivatives.
    fn follow(&mut self, change: &Aligned, free: &[f64], derivatives: [f64; 2]) -> Option<f64> {
        let [mut pull, mut bend] = derivatives;
        for (a, step) in free.iter().enumerate() {
            pull += self.free_ridge(a) * step * self.free_values[a];
            bend += self.free_ridge(a) * step * step;
        }
        let fall = |fitted: &Fitted, at: f64| dot(change, &fitted.residual) - pull - at * bend;
        let mut trial = Fitted { residual: change.clone(), ..Fitted::zeros(change.len()) };
        self.hessian.apply(&mut trial.residual);
        let start = Some(fall(&self.fitted, 0.0)).filter(|&start| start > 0.0)?;
        let mut length = start / (dot(change, &trial.residual) + bend);
        let (mut low, mut high) = ((0.0, start), (f64::INFINITY, 0.0));
        for tries in 0..MOST_TRIES {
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
            let secant = low.1 / (low.1 - high.1);
            let share = if secant > MARGIN { secant.min(1.0 - MARGIN) } else { MARGIN };
            length = match high.0.is_finite() {
                true if tries >= SECANT_TRIES && low.0 > 0.0 => low.0.midpoint(high.0),
                true => low.0 + (high.0 - low.0) * share,
                false => length * (start / (start - found).max(0.0)).min(STRETCH),
            };
        }
        None
    }

    /// Fits `F` until no entry of its gradient is over `tolerance`. None if it cannot.
    fn settle(&mut self, tolerance: f64) -> Option<()> {
        for _ in 0..MOST_TRIES {
            if max_abs(self.free_descent(&self.fitted.residual)) <= tolerance {
                return Some(());
            }
            self.renew_hessian()?;
            let mut change = Aligned::zeros(self.fitted.eta.len());
            let free = self.add_free_step(&self.fitted.residual, &mut change);
            self.follow(&change, &free, [0.0; 2])?;
        }
        None
    }

    /// Fits `F` to rounding level, and certifies the point from its coefficients alone.
    fn conclude(&mut self, certifier: &Certifier, tol: f64, steps: usize) -> Solution {
        let (problem, (first, second)) = (self.problem, halves(&self.point));
        let (&Problem { n, p, ref response, .. }, outputs) = (problem, problem.outputs());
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
        if self.in_rows {
            self.point[n * outputs..].copy_from_slice(&self.fitted.eta);
        }
        self.free.combine(&self.free_values, &mut self.fitted.eta);
        response.add_offset(&mut self.fitted.eta);
        response.evaluate(&mut self.fitted);
        let size = l1_norm(&values) + l1_norm(&self.free_values);
        let noise = response.noise(size);
        let is_settled = self.settle(NOISE_SHARE * noise).is_some();
        for (at, &value) in self.free_values.iter().enumerate() {
            values[at % outputs * (p + 1) + self.free_columns[at / outputs]] = value;
        }
        let (point, alpha) = (Point::from_outputs(&values, outputs), self.alpha);
        let (shift, loss) = (certifier.shift_for_free(noise), self.fitted.loss);
        let gap = noise * l1_norm(&self.free_values) + response.gain_from(shift);
        let gap = if is_settled { gap } else { f64::INFINITY };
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
        let iterations = steps.div_ceil(STEPS_AN_ITERATION);
        Solution { point, certificate, iterations, stalled: false, refit: None }
    }

    /// Steps until the gap is within `aim`, no step can be found, or `most` are taken. Counts them.
    fn minimize(&mut self, secants: &mut Lbfgs, aim: f64, most: usize) -> usize {
        let mut last: Option<(Aligned, Aligned)> = None;
        for count in 0..most {
            let Some(()) = self.renew_hessian() else { return most };
            let (descent, gap) = self.descent();
            if let Some((step, mut before)) = last.take() {
                axpy(-1.0, &descent, &mut before);
                secants.record(step, before);
            }
            let mut step = descent.clone();
            secants.solve(&mut step);
            // At a huge alpha even 0 meets the tolerance, so one step is always tried.
            let length = if count > 0 && gap <= aim { None } else { self.search(&step) };
            let Some(length) = length else { return count };
            runtime::count(|work| work.newton_steps += 1);
            step.iter_mut().for_each(|step| *step *= length);
            last = Some((step, descent));
        }
        most
    }

    fn solve(&mut self, secants: &mut Lbfgs, certifier: &Certifier, tol: f64) -> Solution {
        let most = steps::most_quasi_newton_steps(self.problem);
        let (aim, mut count, mut runs) = (AIM * certifier.gap_target(tol, 0.0, 0.0), 0, 0);
        loop {
            (count, runs) = (count + self.minimize(secants, aim, most - count), runs + 1);
            let solution = self.conclude(certifier, tol, count);
            if solution.certificate.converged() || count == most || runs == MOST_RUNS {
                return solution;
            }
            secants.clear();
        }
    }
}

/// The columns of a wide X that have too large a share of the lighter ones' curvature, such as prices
/// beside words. Each would cost many steps.
fn heavy_columns(problem: &Problem, scales: &Scales) -> Vec<usize> {
    let each = scales.ridges.iter().zip(&scales.coordinates);
    let mut columns = memory::collect(each.map(|(ridge, &j)| (ridge.recip(), j)));
    let most = (MOST_FREE_CELLS / problem.outputs()).min(columns.len() / LIGHT_A_HEAVY);
    let looked_at = if problem.p > problem.n { most } else { 0 };
    let heavier = |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0);
    let (heaviest, next, light) = columns.select_nth_unstable_by(looked_at, heavier);
    heaviest.sort_unstable_by(heavier);
    let mut lighter = next.0 + light.iter().map(|column| column.0).sum::<f64>();
    let last = heaviest.iter().rposition(|&(curvature, _)| {
        lighter += curvature;
        curvature > HEAVY_SHARE * lighter
    });
    heaviest[..last.map_or(0, |last| last + 1)].iter().map(|column| column.1).collect()
}

pub fn solve(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Outcome {
    let (n, p, response, outputs) = (problem.n, problem.p, &problem.response, problem.outputs());
    let warm_start = useful_start(problem, &request).filter(|_| outputs == 1);
    let start = warm_start.unwrap_or(&request.origin.point);
    let in_rows = p > n && warm_start.is_none();
    let (fitted, values) = (problem.fit_point(start), start.to_dense((p + 1) * outputs));
    let mut free_columns = [heavy_columns(problem, scales), problem.unpenalized.clone()].concat();
    free_columns.sort_unstable();
    let (columns, mut ridges) = (problem.gather(&free_columns), memory::zeros(p + 1));
    scales.coordinates.iter().zip(&scales.ridges).for_each(|(&j, &ridge)| ridges[j] = ridge);
    let cells =
        columns.iter().flat_map(|column| (0..outputs).map(move |output| Cell { column, output }));
    let free_values = free_columns.iter().flat_map(|j| &values[j * outputs..][..outputs]);
    let mut at = Descent {
        problem,
        alpha: request.alphas[0],
        per_metric: Vec::new(),
        ridges,
        in_rows,
        point: Aligned::zeros(2 * if in_rows { n * outputs } else { p + 1 }),
        free_columns: &free_columns,
        free: Basis::new(cells.collect(), n, outputs),
        free_values: free_values.copied().collect(),
        hessian: response.loss.hessian(response.rows(), &fitted.eta, DAMPING),
        fitted,
        factor: Cholesky::default(),
    };
    if warm_start.is_some() {
        at.point[p + 1..].copy_from_slice(&values);
        free_columns.iter().for_each(|&j| at.point[p + 1 + j] = 0.0);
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
        free_columns.iter().for_each(|&j| at.per_metric[j] = 0.0);
        // The guess is the best point on the line through the last two solutions.
        let has_factor = at.factor.len() == at.free_values.len();
        if let Some(mut step) = before.replace(at.point.clone()).filter(|_| has_factor) {
            step.iter_mut().zip(&*at.point).for_each(|(step, now)| *step = now - *step);
            at.search(&step);
        }
        let solution = at.solve(&mut secants, &certifier, request.tol);
        reached.last = Some(solution.point.clone());
        if !reached.take(Some(solution), sink) {
            break;
        }
    }
    Some(reached)
}
