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
        let tolerance =
            |Subproblem { quadratic, limits }: &Subproblem| (limits.tolerance)(quadratic.l1_norm());
        let (tolerances, limits) =
            (Vec::from_iter(subproblems.iter().map(tolerance)), subproblems[0].limits);
        let (mut effort, mut anderson) = (Effort::default(), Anderson::<L>::new(MEMORY));
        // Each lane's least violation, and the round that found it.
        let (mut is_open, mut best) = (from_fn(|k| k < tolerances.len()), [(f64::INFINITY, 0); L]);
        let mut first = 0.0;
        while effort.is_within(&limits) && is_open.contains(&true) {
            checkpoint();
            let mut swept = point.clone();
            let violations = problem.sweep(&mut swept, is_open);
            effort.add_round(self.matrix.sweep_cost() * (LANES - 1 + L) / LANES);
            for (k, &tolerance) in tolerances.iter().enumerate() {
                best[k] = if violations[k] < best[k].0 {
                    (violations[k], effort.rounds)
                } else {
                    best[k]
                };
                is_open[k] &= violations[k] > tolerance && effort.rounds < best[k].1 + MOST_IDLE;
            }
            // Progress only slows. If this rate needs more work than is left, a factor should take over now.
            first = if effort.rounds == 1 { violations[0] } else { first };
            let share_done = (first / best[0].0).ln() / (first / tolerances[0]).ln();
            let rest = effort.work as f64 * (1.0 / share_done - 1.0);
            if is_open[0]
                && effort.rounds >= LEAST_JUDGED
                && rest.is_finite()
                && rest > limits.most_work as f64
            {
                effort.work = limits.most_work;
            }
            let step = Aligned::collect(
                swept[..problem.len()].iter().zip(&*point).map(|(to, from)| to - from),
            );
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
    fn minimize(
        &mut self,
        source: GramSource,
        subproblems: &mut [Subproblem],
        watcher: Watcher,
    ) -> Effort {
        if !std::mem::replace(&mut self.is_current, true) {
            self.matrix.compute(source);
        }
        let effort = if subproblems.len() == 1 {
            self.run::<1>(subproblems, watcher)
        } else {
            let size = subproblems.len().div_ceil(2);
            let mut halves =
                Vec::from_iter(subproblems.chunks_mut(size).map(|half| (half, Effort::default())));
            for_chunks(&mut halves, 1, MEMORY * self.matrix.sweep_cost(), |_, half| {
                let run = match half[0].0.len() {
                    1 => Self::run::<1>,
                    2 => Self::run::<2>,
                    _ => Self::run::<LANES>,
                };
                half[0].1 = run(self, half[0].0, &mut |_| {});
            });
            let [a, b] = [halves[0].1, halves[1].1];
            Effort { rounds: a.rounds.max(b.rounds), work: a.work + b.work }
        };
        count_reads(effort.work);
        effort
    }
}
