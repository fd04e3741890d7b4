//! PSNA (Huang, Jiao, Lu, Shi, Yang and Yang 2022): semismooth Newton steps along the path.
//!
//! With `d` minus the gradient of the loss and the ridge term, one step is
//!
//! ```text
//! A = {j: |b_j + d_j| > alpha},   s = sign(b_A + d_A)
//! b = 0 outside A;   (X_A'WX_A + ridge) b_A = X_A'Wy - (1 - shift) alpha s
//! ```
//!
//! Conjugate gradients solve the system from the last `b_A`, without forming its matrix. Such steps
//! can cycle or meet a singular system. The safeguarded form keeps one only if it lowers the
//! objective, and otherwise descends by a coordinate sweep and Newton steps within an orthant.

use super::held::{Held, share};
use super::sweep::Sweeper;
use crate::certificate::Leverage;
use crate::linalg::{ConjugateGradients, Outcome, max_abs};
use crate::problem::{Fitted, Problem};
use crate::runtime::{checkpoint, memory};
use crate::solvers::iterate::Iterate;
use crate::solvers::run::{Continuation, Run};
use crate::solvers::{Request, Sink, Solver, Trace};

/// The default cap for each alpha. Only a fit that keeps needing the safeguard comes near it.
const MAX_ROUNDS: usize = 10_000;
/// In one round, the most systems that conjugate gradients may fail to finish. Each is costly, and
/// drops only one coefficient.
const MOST_UNFINISHED: usize = 3;
/// Each alpha as a share of the last, on the way to the first one that is wanted. A grid of 100
/// alphas over four decades has steps of about this size.
const PUBLISHED_RATIO: f64 = 0.912;
/// With the safeguard, longer steps are safe, and take fewer systems in all.
const SAFEGUARDED_RATIO: f64 = 0.8;
/// The violation left at an alpha on the way, as a share of the threshold. Newton steps need a
/// start with nearly the right support.
const PASSING_ACCURACY: f64 = 0.01;
/// A system is solved to this share of its right side, which is as good as a direct solve.
const SYSTEM_TOLERANCE: f64 = 1e-10;
/// And to this share of the violation that `tol` allows, so that the certificate can hold.
const CERTIFICATE_MARGIN: f64 = 0.1;
/// Shares of the correlations' rounding error that do not count as a system's residual, and as a
/// violation. Both are under 1, so that what is left passes the certificate.
const RESIDUAL_NOISE: f64 = 0.25;
const VIOLATION_NOISE: f64 = 0.5;
/// Conjugate gradients need one step for each unknown, and rounding can double that.
const STEPS_PER_UNKNOWN: usize = 2;
const EXTRA_STEPS: usize = 10;
/// A support over n is trimmed by Newton steps, one coefficient a system, while its excess is at
/// most `n / ROWS_PER_EXCESS + EXTRA_EXCESS`. Sweeps are slow to remove the last few.
const ROWS_PER_EXCESS: usize = 10;
const EXTRA_EXCESS: usize = 5;

pub struct Psna {
    pub shift: f64,
    /// The paper's form takes at most this many steps an alpha. Without it, steps are safeguarded.
    pub newton_steps: Option<usize>,
}

impl Solver for Psna {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let route = match self.newton_steps {
            // The paper's form depends on the grid, so it keeps to the one that it is given.
            Some(steps) => {
                Continuation { first_ratio: PUBLISHED_RATIO, ..Continuation::direct(steps) }
            }
            None => Continuation {
                first_ratio: SAFEGUARDED_RATIO,
                ratio: SAFEGUARDED_RATIO,
                accuracy: PASSING_ACCURACY,
                cap: MAX_ROUNDS,
            },
        };
        let run = Run::new(problem, request, trace, route);
        let mut state = PsnaState::new(&run);
        run.follow(sink, |run, at| match self.newton_steps {
            Some(steps) => state.as_published(run, at, self.shift, steps),
            None => state.safeguarded(run, at),
        });
    }
}

struct PsnaState<'a> {
    problem: &'a Problem<'a>,
    held: Held<'a>,
    sweeper: Sweeper<'a>,
    solver: ConjugateGradients,
    /// The system's coordinates, their signs, and its solution with that solution's fit.
    active: Vec<usize>,
    signs: Vec<f64>,
    values: Vec<f64>,
    trial: Fitted,
    residual: Vec<f64>,
    diagonal: Vec<f64>,
}

impl<'a> PsnaState<'a> {
    fn new(run: &Run<'a, '_>) -> Self {
        let (problem, len) = (run.problem, run.problem.p + 1);
        let [signs, values, residual, diagonal] = [(); 4].map(|()| memory::with_capacity(len));
        Self {
            problem,
            held: Held::new(run),
            sweeper: Sweeper::new(problem),
            solver: ConjugateGradients::default(),
            active: memory::with_capacity(len),
            signs,
            values,
            trial: Fitted::zeros(problem.n),
            residual,
            diagonal,
        }
    }

    /// Steps at least once, and until the set and its signs repeat. A step whose system is singular
    /// has no meaning, and the safeguard's takes its place.
    fn as_published(&mut self, run: &mut Run<'a, '_>, at: &mut Iterate, shift: f64, steps: usize) {
        for _ in 0..steps {
            if !run.has_budget() {
                break;
            }
            let is_solved = self.newton(run, at, shift);
            if is_solved {
                if self.problem.model.positive {
                    let bounded = self.values.iter_mut().zip(&self.active);
                    bounded.filter(|(_, j)| **j < run.problem.p).for_each(|(x, _)| *x = x.max(0.0));
                    self.held.fit(&self.active, |k| self.values[k], &mut self.trial);
                }
                self.accept(at);
            } else {
                self.descend(run, at);
            }
            run.correlate(at);
            run.count(at, true);
            let last = self.active.iter().copied().zip(self.signs.iter().copied());
            if is_solved && newton_set(run, at).eq(last) {
                break;
            }
        }
    }

    fn safeguarded(&mut self, run: &mut Run<'a, '_>, at: &mut Iterate) {
        while !run.is_over(at) {
            if self.newton(run, at, 0.0) && self.is_better(run, at) {
                self.accept(at);
            } else {
                self.descend(run, at);
            }
            run.correlate(at);
            run.count(at, true);
        }
    }

    /// Forms the Newton candidate, and says whether its system could be solved.
    fn newton(&mut self, run: &mut Run, at: &Iterate, shift: f64) -> bool {
        self.choose(newton_set(run, at));
        !self.is_too_wide(run) && self.solve(run, at, shift) == Outcome::Solved
    }

    /// Whether the system is singular by its size alone.
    fn is_too_wide(&self, run: &Run) -> bool {
        self.active.iter().filter(|&&j| run.ridge[j] == 0.0).count() > self.problem.n
    }

    fn choose(&mut self, set: impl Iterator<Item = (usize, f64)>) {
        self.active.clear();
        self.signs.clear();
        for (j, sign) in set {
            self.active.push(j);
            self.signs.push(sign);
        }
    }

    fn is_better(&self, run: &Run, at: &Iterate) -> bool {
        let candidate = self.active.iter().zip(&self.values).map(|(&j, &x)| (run.term(j), x));
        let nonzero = at.x.iter().enumerate().filter(|(_, x)| **x != 0.0);
        let now = at.fitted.loss + nonzero.map(|(j, &x)| run.term(j).value(x)).sum::<f64>();
        candidate.clone().all(|(term, x)| x >= term.bounds.lower)
            && self.trial.loss + candidate.map(|(term, x)| term.value(x)).sum::<f64>() < now
    }

    fn accept(&mut self, at: &mut Iterate) {
        at.x.fill(0.0);
        self.active.iter().zip(&self.values).for_each(|(&j, &value)| at.x[j] = value);
        std::mem::swap(&mut at.fitted, &mut self.trial);
    }

    /// Solves the system on `active` into `values` and `trial`, starting from `at`.
    fn solve(&mut self, run: &mut Run, at: &Iterate, shift: f64) -> Outcome {
        self.held.hold(&self.active);
        let Self { problem, held, active, signs, values, trial, residual, diagonal, .. } = self;
        values.clear();
        values.extend(active.iter().map(|&j| at.x[j]));
        diagonal.clear();
        diagonal.extend(active.iter().map(|&j| 1.0 + run.ridge[j]));
        residual.resize(active.len(), 0.0);
        held.fit(active, |k| values[k], trial);
        held.dots(active, &trial.residual, residual);
        let slope = |k: usize| (1.0 - shift) * run.threshold[active[k]] * signs[k];
        (0..active.len()).for_each(|k| residual[k] -= slope(k) + run.ridge[active[k]] * values[k]);

        let right_side =
            |k| problem.scaling.correlation.get(active[k]).map_or(0.0, |c| c - slope(k));
        let needed = run.certifier.needed_violation(
            run.alpha,
            run.request.tol,
            Leverage::plain(at.l1_norm()),
        );
        let tolerance = (SYSTEM_TOLERANCE * max_abs((0..active.len()).map(right_side)))
            .min(CERTIFICATE_MARGIN * needed)
            .max(RESIDUAL_NOISE * run.noise(at));
        let rows = &mut *trial.eta;
        let apply = |v: &[f64], out: &mut [f64]| {
            rows.fill(0.0);
            held.add(active, |k| v[k], rows);
            rows.iter_mut().zip(&problem.response.weights).for_each(|(row, w)| *row *= w);
            held.dots(active, rows, out);
            (0..v.len()).for_each(|k| out[k] += run.ridge[active[k]] * v[k]);
        };
        let most = STEPS_PER_UNKNOWN * active.len() + EXTRA_STEPS;
        let outcome = self.solver.solve(apply, diagonal, values, residual, tolerance, most);
        held.fit(active, |k| values[k], trial);
        // Three passes are made here, and two in each step of conjugate gradients.
        run.products += (3 + 2 * self.solver.iterations) as f64 * share(problem, active.len());
        outcome
    }

    /// The safeguard: a sweep over the nonzeros and the violators, then Newton steps on the support,
    /// each cut short where a coefficient reaches 0. Conjugate gradients descend at every step, so
    /// a system that they cannot finish still gives a direction.
    fn descend(&mut self, run: &mut Run<'a, '_>, at: &mut Iterate) {
        let problem = self.problem;
        let moves = |&j: &usize| {
            at.x[j] != 0.0
                || (problem.includes(j) && run.term(j).violation(0.0, at.correlation[j]) > 0.0)
        };
        self.choose((0..=problem.p).filter(moves).map(|j| (j, 0.0)));
        self.held.hold(&self.active);
        self.sweeper.sweep(&self.held, &self.active, |j| run.term(j), at);
        run.products += share(problem, self.active.len());
        let mut unfinished = 0;
        loop {
            checkpoint();
            let support = (0..=problem.p).filter(|&j| at.x[j] != 0.0);
            self.choose(support.map(|j| (j, at.x[j].signum())));
            let most = problem.n + problem.n / ROWS_PER_EXCESS + EXTRA_EXCESS;
            if unfinished == MOST_UNFINISHED || (self.is_too_wide(run) && self.active.len() > most)
            {
                return self.held.fit(&self.active, |k| at.x[self.active[k]], &mut at.fitted);
            }
            let outcome = self.solve(run, at, 0.0);
            unfinished += usize::from(outcome != Outcome::Solved);
            let Self { active, values, residual: direction, .. } = self;
            (0..active.len()).for_each(|k| direction[k] = values[k] - at.x[active[k]]);
            if advance(run, at, active, direction, 1.0) {
                continue;
            }
            if outcome != Outcome::Singular || !slide(run, at, active, self.solver.direction()) {
                return std::mem::swap(&mut at.fitted, &mut self.trial);
            }
        }
    }
}

/// The coordinates of the next Newton system, with their signs.
fn newton_set(run: &Run, at: &Iterate) -> impl Iterator<Item = (usize, f64)> {
    let (problem, noise) = (run.problem, VIOLATION_NOISE * run.noise(at));
    (0..=problem.p).filter_map(move |j| {
        let z = at.x[j] + at.correlation[j] - run.ridge[j] * at.x[j];
        if z.abs() < run.threshold[j] || !problem.includes(j) {
            return None;
        }
        let term = run.term(j);
        match term.is_smooth() {
            true => Some((j, 0.0)),
            false => (term.pull(z) > term.threshold + noise).then_some((j, z.signum())),
        }
    })
}

/// A coefficient reaches the kink at 0 after a step of this length.
#[derive(Clone, Copy)]
struct Crossing {
    coordinate: usize,
    length: f64,
}

/// The first along `direction`.
fn crossing(run: &Run, at: &Iterate, active: &[usize], direction: &[f64]) -> Option<Crossing> {
    let moves = active.iter().zip(direction);
    let closing = moves.filter(|&(&j, d)| at.x[j] * d < 0.0 && !run.term(j).is_smooth());
    let crossings = closing.map(|(&j, d)| Crossing { coordinate: j, length: -at.x[j] / d });
    crossings.min_by(|a, b| a.length.total_cmp(&b.length))
}

/// Moves by `length` along `direction`, or until a coefficient is exactly 0. Says if one is.
fn advance(run: &Run, at: &mut Iterate, active: &[usize], direction: &[f64], length: f64) -> bool {
    let first = crossing(run, at, active, direction).filter(|first| first.length <= length);
    let length = first.map_or(length, |first| first.length);
    for (&j, d) in active.iter().zip(direction) {
        let value = at.x[j] + length * d;
        let has_crossed = value * at.x[j] < 0.0 && !run.term(j).is_smooth();
        at.x[j] = if has_crossed || first.is_some_and(|first| first.coordinate == j) {
            0.0
        } else {
            value
        };
    }
    first.is_some()
}

/// Follows a flat downhill direction until a coefficient is 0, if one comes to 0 nearby.
fn slide(run: &Run, at: &mut Iterate, active: &[usize], direction: &[f64]) -> bool {
    let reach = at.l1_norm() / max_abs(direction.iter().copied());
    let first = crossing(run, at, active, direction).filter(|first| first.length <= reach);
    first.is_some_and(|first| advance(run, at, active, direction, first.length))
}
