//! Cyclic coordinate descent with Anderson acceleration, for a large support of sparse columns.
//!
//! A sweep is a map from one point to the next. After each, the last few points are mixed with the
//! weights that make the same mix of their steps shortest (Anderson 1965), and the mix is kept if
//! the objective is lower there. That gains about as much as conjugate gradients would, and needs
//! no fixed support.
//!
//! A sweep waits for memory that it finds by index, so one that serves several quadratics with the
//! same matrix costs little more than one that serves a single one.

use std::collections::VecDeque;

use super::sparse::{Centred, LANES, SparseForm, SparseQuadratic, SweptPoint};
use super::{Effort, GramSource, Minimizer, Subproblem, Watcher};
use crate::engine::plan::cost::Size;
use crate::kernels::{add_many, dot};
use crate::linalg::Cholesky;
use crate::runtime::{checkpoint, count_reads, for_chunks, memory};

/// The sweeps that are mixed. More gain little.
const MEMORY: usize = 6;
/// Keeps nearly parallel steps from giving huge weights.
const REGULARIZATION: f64 = 1e-9;
/// Sweeps without a new least violation, after which rounding has the last word.
const MOST_IDLE: usize = 100;

pub struct Sweeps {
    matrix: SparseQuadratic,
}

/// A sweep's result, and the way there.
struct Swept {
    point: SweptPoint,
    step: Vec<f64>,
    /// The step's products with those before it and with itself.
    products: VecDeque<f64>,
}

/// The descent on one quadratic.
struct Accelerated<'d> {
    problem: Centred<'d>,
    point: SweptPoint,
    /// The values before the last sweep, and the largest violation that it met.
    before: Vec<f64>,
    violation: f64,
    sweeps: VecDeque<Swept>,
    tolerance: f64,
    least: f64,
    idle: usize,
}

impl Accelerated<'_> {
    fn is_over(&self) -> bool {
        self.violation <= self.tolerance || self.idle == MOST_IDLE
    }

    /// Follows a sweep.
    fn accelerate(&mut self) {
        self.idle = if self.violation < self.least { 0 } else { self.idle + 1 };
        self.least = self.least.min(self.violation);
        if self.is_over() {
            return;
        }
        if self.sweeps.len() == MEMORY {
            self.sweeps.pop_front();
            self.sweeps.iter_mut().for_each(|swept| _ = swept.products.pop_front());
        }
        let step = memory::collect(
            self.point.values.iter().zip(&self.before).map(|(after, before)| after - before),
        );
        let steps = self.sweeps.iter().map(|swept| &swept.step).chain([&step]);
        let products = steps.map(|other| dot(other, &step)).collect();
        self.sweeps.push_back(Swept { point: self.point.clone(), step, products });
        if let Some(mut mixed) = self.mix() {
            self.problem.keep_signs(&mut mixed, &self.point.values);
            if self.problem.rise(&self.point, &mixed) < 0.0 {
                self.point = mixed;
            }
        }
        self.before.copy_from_slice(&self.point.values);
    }

    fn mix(&self) -> Option<SweptPoint> {
        let (sweeps, mut factor) = (&self.sweeps, Cholesky::default());
        let entry = |a: usize, b: usize| {
            sweeps[a.max(b)].products[a.min(b)] * if a == b { 1.0 + REGULARIZATION } else { 1.0 }
        };
        let taken = factor.append(sweeps.len(), |_, _| 0.0, entry, |a| entry(a, a));
        let mut weights = vec![1.0; taken.len()];
        factor.solve(&mut weights);
        let total: f64 = weights.iter().sum();
        let mixed = |part: fn(&SweptPoint) -> &Vec<f64>| {
            let mut out = memory::zeros(part(&self.point).len());
            add_many(
                taken
                    .iter()
                    .zip(&weights)
                    .map(|(&a, weight)| (&part(&sweeps[a].point)[..], weight / total)),
                &mut out,
            );
            out
        };
        (taken.len() > 1 && total.is_normal()).then(|| SweptPoint {
            values: mixed(|point| &point.values),
            image: mixed(|point| &point.image),
        })
    }
}

impl Sweeps {
    pub fn new(storage: SparseForm) -> Self {
        Self { matrix: SparseQuadratic::new(storage) }
    }

    /// Minimizes up to `L` quadratics. The watcher is told of the first.
    fn run<const L: usize>(&self, subproblems: &mut [Subproblem], watcher: Watcher) -> Effort {
        subproblems.iter_mut().for_each(|subproblem| subproblem.quadratic.start_at_guess());
        let steps: Vec<Vec<f64>> =
            subproblems.iter().map(|subproblem| subproblem.quadratic.step()).collect();
        let mut descents: Vec<Accelerated> = Vec::new();
        for (subproblem, image) in subproblems.iter().zip(self.matrix.images::<L>(&steps)) {
            let (values, tolerance) = (
                subproblem.quadratic.coefficients.to_vec(),
                (subproblem.limits.tolerance)(subproblem.quadratic.l1_norm()),
            );
            descents.push(Accelerated {
                problem: self.matrix.reduce(&subproblem.quadratic),
                before: values.clone(),
                point: SweptPoint { values, image },
                violation: f64::INFINITY,
                sweeps: VecDeque::new(),
                tolerance,
                least: f64::INFINITY,
                idle: 0,
            });
        }
        let mut effort = Effort::default();
        while effort.is_within(&subproblems[0].limits) && !descents.iter().all(Accelerated::is_over)
        {
            checkpoint();
            let mut open: Vec<&mut Accelerated> =
                descents.iter_mut().filter(|descent| !descent.is_over()).collect();
            let (problems, mut points): (Vec<&Centred>, Vec<&mut SweptPoint>) =
                open.iter_mut().map(|descent| (&descent.problem, &mut descent.point)).unzip();
            let violations = match points.len() {
                1 => self.matrix.sweep::<1>(&problems, &mut points).to_vec(),
                _ => self.matrix.sweep::<L>(&problems, &mut points).to_vec(),
            };
            open.iter_mut()
                .zip(violations)
                .for_each(|(descent, violation)| descent.violation = violation);
            let cost = self.matrix.sweep_cost();
            open.iter_mut().for_each(|descent| descent.accelerate());
            effort.add_round(cost + (open.len() - 1) * cost / LANES);
            descents[0].problem.write(&descents[0].point, subproblems[0].quadratic.coefficients);
            watcher(subproblems[0].quadratic.coefficients);
        }
        for (subproblem, descent) in subproblems.iter_mut().zip(&descents) {
            descent.problem.write(&descent.point, subproblem.quadratic.coefficients);
        }
        if subproblems[0].limits.is_final {
            let steps: Vec<Vec<f64>> =
                subproblems.iter().map(|subproblem| subproblem.quadratic.step()).collect();
            for (subproblem, product) in
                subproblems.iter_mut().zip(self.matrix.products::<L>(&steps))
            {
                let differences = subproblem
                    .quadratic
                    .base
                    .iter()
                    .zip(product)
                    .map(|(base, product)| base - product);
                subproblem
                    .quadratic
                    .correlations
                    .iter_mut()
                    .zip(differences)
                    .for_each(|(out, value)| *out = value);
            }
        }
        effort
    }
}

impl Minimizer for Sweeps {
    fn extend(&mut self, source: GramSource, _: Size) {
        self.matrix.extend(source);
    }

    fn clear(&mut self) {
        self.matrix.clear();
    }

    fn retain(&mut self, keep: &[bool]) {
        self.matrix.retain(keep);
    }

    fn subtract_product(&self, _: GramSource, step: &[f64], out: &mut [f64]) {
        let product = self.matrix.products::<1>(&[step.to_vec()]).remove(0);
        let last = &product[step.len() - out.len()..];
        out.iter_mut().zip(last).for_each(|(out, product)| *out -= product);
    }

    fn minimize(&mut self, _: GramSource, subproblem: &mut Subproblem, watcher: Watcher) -> Effort {
        let effort = self.run::<1>(std::slice::from_mut(subproblem), watcher);
        count_reads(effort.work);
        effort
    }

    fn has_gram(&self) -> bool {
        self.matrix.storage() == SparseForm::Gram
    }

    fn batch_size(&self) -> usize {
        2 * LANES
    }

    /// Two threads can each take half of the subproblems.
    fn minimize_together(&mut self, _: GramSource, subproblems: &mut [Subproblem]) -> Effort {
        let most_work = subproblems[0].limits.most_work;
        let mut halves: Vec<_> = subproblems
            .chunks_mut(subproblems.len().div_ceil(2))
            .map(|subproblems| (subproblems, Effort::default()))
            .collect();
        for_chunks(&mut halves, 1, MEMORY * self.matrix.sweep_cost(), |_, half| {
            let (subproblems, effort) = &mut half[0];
            subproblems[0].limits.most_work = most_work;
            *effort = if subproblems.len() == 1 {
                self.run::<1>(subproblems, &mut |_| {})
            } else {
                self.run::<LANES>(subproblems, &mut |_| {})
            };
        });
        let efforts = || halves.iter().map(|&(_, effort)| effort);
        let work = efforts().map(|effort| effort.work).sum();
        count_reads(work);
        Effort { rounds: efforts().map(|effort| effort.rounds).max().unwrap_or(0), work }
    }
}
