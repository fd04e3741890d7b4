//! Cyclic coordinate descent with Anderson acceleration, for a large support of sparse columns.
//!
//! A sweep is a map from one point to the next. After each, the last few points are mixed with the
//! weights that make the same mix of their steps shortest (Anderson 1965), and the mix is kept if
//! the objective is lower there. That gains about as much as conjugate gradients would, and needs
//! no fixed support.
//!
//! A sweep waits for memory that it finds by index, so one that serves several quadratics with the
//! same matrix costs little more than one that serves a single one.

use std::array::from_fn;

use super::sparse::{Centred, SparseMatrix};
use super::{Effort, GramSource, Minimizer, Subproblem, Watcher};
use crate::design::SparseGram;
use crate::engine::plan::cost::Size;
use crate::kernels::axpy;
use crate::linalg::Anderson;
use crate::runtime::memory::Aligned;
use crate::runtime::{checkpoint, count_reads, for_chunks};

/// The quadratics that one sweep can serve.
const LANES: usize = 4;
/// The sweeps that are mixed. More gain little.
const MEMORY: usize = 6;
/// Sweeps without a new least violation, after which rounding has the last word.
const MOST_IDLE: usize = 100;
/// Their rate is judged from this many on.
const LEAST_JUDGED: usize = 30;

#[derive(Default)]
pub struct Sweeps {
    matrix: SparseMatrix,
    is_current: bool,
}

/// The violations of one quadratic: the aim, the first, and the least with the sweep that met it.
struct Lane {
    tolerance: f64,
    first: f64,
    least: (f64, usize),
}

impl Lane {
    fn new(Subproblem { quadratic, limits }: &Subproblem) -> Self {
        let tolerance = (limits.tolerance)(quadratic.l1_norm());
        Self { tolerance, first: 0.0, least: (f64::INFINITY, 0) }
    }

    fn goes_on(&mut self, violation: f64, sweep: usize) -> bool {
        self.first = if sweep == 1 { violation } else { self.first };
        self.least = if violation < self.least.0 { (violation, sweep) } else { self.least };
        violation > self.tolerance && sweep < self.least.1 + MOST_IDLE
    }

    /// The digits still to gain, over those gained.
    fn share_left(&self) -> f64 {
        (self.least.0 / self.tolerance).ln() / (self.first / self.least.0).ln().max(1.0)
    }
}

impl Sweeps {
    pub fn on_gram() -> Self {
        let mut sweeps = Self::default();
        sweeps.matrix.gram = Some(SparseGram::default());
        sweeps
    }

    /// Minimizes up to `L` quadratics. The watcher is told of a single one.
    fn run<const L: usize>(&self, subproblems: &mut [Subproblem], watcher: Watcher) -> Effort {
        subproblems.iter_mut().for_each(|subproblem| subproblem.quadratic.start_at_guess());
        let (problem, mut point) = Centred::<L>::new(&self.matrix, subproblems);
        let (mut effort, mut anderson) = (Effort::default(), Anderson::<L>::new(MEMORY));
        let mut lanes: Vec<Lane> = subproblems.iter().map(Lane::new).collect();
        let (limits, mut is_open) = (subproblems[0].limits, from_fn(|k| k < lanes.len()));
        while effort.is_within(&limits) && is_open.contains(&true) {
            checkpoint();
            let mut swept = point.clone();
            let violations = problem.sweep(&mut swept, is_open);
            effort.add_round(self.matrix.sweep_cost() * (LANES - 1 + L) / LANES);
            for (k, lane) in lanes.iter_mut().enumerate() {
                is_open[k] = is_open[k] && lane.goes_on(violations[k], effort.rounds);
            }
            // Progress only slows. If even this rate needs more work than is allowed, a factor is due.
            let rest = effort.work as f64 * lanes[0].share_left();
            if is_open[0] && effort.rounds >= LEAST_JUDGED && rest > limits.most_work as f64 {
                effort.work = limits.most_work;
            }
            let mut step = Aligned::collect(swept[..problem.len()].iter().copied());
            axpy(-1.0, &point, &mut step);
            let swept = anderson.mix(swept, step, &mut point);
            problem.keep_signs(&mut point, swept);
            let rises = problem.rise(swept, &point);
            for k in (0..L).filter(|&k| !(is_open[k] && rises[k] < 0.0)) {
                let rows = point.as_chunks_mut::<L>().0.iter_mut();
                rows.zip(swept.as_chunks::<L>().0).for_each(|(out, swept)| out[k] = swept[k]);
            }
            if L == 1 {
                problem.write(&point, subproblems);
                watcher(subproblems[0].quadratic.coefficients);
            }
        }
        problem.write(&point, subproblems);
        if limits.is_final {
            problem.correlate(&mut point, subproblems);
        }
        effort
    }
}

impl Minimizer for Sweeps {
    fn extend(&mut self, _: GramSource, _: Size) {
        self.clear();
    }

    fn clear(&mut self) {
        self.is_current = false;
    }

    fn retain(&mut self, _: &[bool]) {
        self.clear();
    }

    fn has_gram(&self) -> bool {
        self.matrix.gram.is_some()
    }

    fn batch_size(&self) -> usize {
        2 * LANES
    }

    /// Two threads can each take half of the subproblems.
    fn minimize(&mut self, source: GramSource, batch: &mut [Subproblem], watch: Watcher) -> Effort {
        if !std::mem::replace(&mut self.is_current, true) {
            self.matrix.compute(source);
        }
        let run = |half: &mut [Subproblem], watch: Watcher| match half.len() {
            1 => self.run::<1>(half, watch),
            2 => self.run::<2>(half, watch),
            _ => self.run::<LANES>(half, watch),
        };
        let effort = if batch.len() == 1 {
            run(batch, watch)
        } else {
            let (a, b) = batch.split_at_mut(batch.len().div_ceil(2));
            let mut halves = [(a, Effort::default()), (b, Effort::default())];
            let cost = MEMORY * self.matrix.sweep_cost();
            for_chunks(&mut halves, 1, cost, |_, half| half[0].1 = run(half[0].0, &mut |_| {}));
            let [a, b] = halves.map(|(_, effort)| effort);
            Effort { rounds: a.rounds.max(b.rounds), work: a.work + b.work }
        };
        count_reads(effort.work);
        effort
    }
}
