//! HOSKY (Zhao and Huo 2023): a warm-up on a surrogate of `|x|` whose width `t` shrinks.
//!
//! ```text
//! f_t(x) = c x^2 / (3 t)                  for |x| <= t
//!        = c (|x| + t^2 / (3 |x|) - t)    beyond
//! ```
//!
//! The paper has `c = (log(1 + t) / t)^2`, and the scale-free form `c = 1`. Accelerated gradient
//! descent solves each smoothed problem roughly. The iterates have no zeros, so FISTA finishes.

use super::regression::StepRule;
use super::smooth::Surrogate;
use super::{MAX_ITERATIONS, Nesterov, Stepper, fista, ridge};
use crate::linalg::max_abs;
use crate::problem::Problem;
use crate::solvers::iterate::Iterate;
use crate::solvers::run::{Continuation, Run};
use crate::solvers::{Request, Sink, Solver, Trace};

/// The warm-up ends after this many steps, which leaves most of the default cap to FISTA.
const MOST_STEPS: usize = 10_000;
/// It also ends when the surrogate's curvature makes steps this many times shorter than FISTA's.
const STIFFEST: f64 = 1e8;
/// The first `t` of the paper's form, where neither the user nor a ridge start gives one.
const PUBLISHED_WIDTH: f64 = 3.0;

pub struct Hosky {
    pub is_scale_free: bool,
    pub t0: Option<f64>,
    /// `h`: each stage multiplies `t` by `1 - h`.
    pub shrink: f64,
    pub ridge_start: bool,
    pub warmup_tol: f64,
    pub rescale: bool,
    /// The paper's form takes this many steps a stage, in place of its certificate.
    pub inner_steps: Option<usize>,
}

impl Solver for Hosky {
    fn solve(&self, problem: &Problem, request: Request, trace: Option<&mut Trace>, sink: Sink) {
        let mut run = Run::new(problem, request, trace, Continuation::direct(MAX_ITERATIONS))
            .rescaling(self.rescale);
        let largest = run.largest_curvature();
        let least = if self.is_scale_free { 0.0 } else { run.least_curvature(largest) };
        let (rule, mut stepper) = StepRule::new(&mut run, true);
        let mut is_first = true;
        run.follow(sink, |run, at| {
            if run.is_over(at) {
                return;
            }
            run.offer(at);
            let t = if std::mem::take(&mut is_first) && self.ridge_start && run.is_cold {
                ridge::start(run, at, self.t0, |t| self.c(t))
            } else {
                let usual =
                    if self.is_scale_free { ridge::natural_width(run) } else { PUBLISHED_WIDTH };
                self.t0.unwrap_or(usual)
            };
            if problem.has_useful_gap(run.alpha) {
                stepper.lipschitz = largest;
                let mut warmup = Warmup::new(self, run, at, &mut stepper, t);
                if self.is_scale_free { warmup.scale_free() } else { warmup.as_published(least) }
            }
            fista::accelerate(run, at, &mut stepper, rule, true);
        });
    }
}

impl Hosky {
    fn c(&self, t: f64) -> f64 {
        if self.is_scale_free { 1.0 } else { (t.ln_1p() / t).powi(2) }
    }
}

struct Warmup<'w, 'a, 't> {
    options: &'w Hosky,
    run: &'w mut Run<'a, 't>,
    at: &'w mut Iterate,
    stepper: &'w mut Stepper,
    t: f64,
    gap: f64,
    steps: usize,
    /// The paper's `lambda` and `lambda p`: the least threshold, and the sum of them all.
    threshold: f64,
    total: f64,
}

impl<'w, 'a, 't> Warmup<'w, 'a, 't> {
    fn new(
        options: &'w Hosky,
        run: &'w mut Run<'a, 't>,
        at: &'w mut Iterate,
        stepper: &'w mut Stepper,
        t: f64,
    ) -> Self {
        let used = (0..run.problem.p).filter(|&j| run.problem.includes(j));
        let thresholds = used.map(|j| run.threshold[j] * run.norm(j)).filter(|&t| t > 0.0);
        let (threshold, total) =
            (thresholds.clone().reduce(f64::min).unwrap_or(0.0), thresholds.sum());
        let gap = run.certify(at).gap;
        Self { options, run, at, stepper, t, gap, steps: 0, threshold, total }
    }

    /// The surrogate's greatest curvature.
    fn bend(&self) -> f64 {
        2.0 * self.options.c(self.t) / (3.0 * self.t)
    }

    fn goes_on(&self) -> bool {
        let enough = self.options.warmup_tol.max(self.run.request.tol);
        self.gap > enough * self.run.problem.response.null.loss
            && self.run.has_budget()
            && self.steps < MOST_STEPS
            && self.threshold * self.bend() < STIFFEST * self.stepper.lipschitz
    }

    /// Returns the norm of the smoothed problem's gradient.
    fn step(&mut self, momentum: f64) -> f64 {
        let (t, c, bend) = (self.t, self.options.c(self.t), self.bend());
        let surrogate = |_, x: f64| {
            let size = x.abs().max(t);
            Surrogate { slope: c * (x / size) * (1.0 - (t / size).powi(2) / 3.0), bend }
        };
        let gradient = self.stepper.smooth_step(self.run, self.at, momentum, surrogate);
        self.run.offer(self.at);
        (self.gap, self.steps) = (self.run.certify(self.at).gap, self.steps + 1);
        gradient
    }

    /// Restarted momentum, which needs no `mu`. A stage ends when the gap is under `lambda p t / 2`,
    /// as it must: at the smoothed problem's minimizer it is at most `3 lambda p t / 8`.
    fn scale_free(&mut self) {
        while self.goes_on() {
            let mut sequence = Nesterov::START;
            loop {
                self.step(sequence.next_momentum());
                if self.stepper.went_uphill(self.run, self.at) {
                    sequence = Nesterov::START;
                }
                if self.gap <= 0.5 * self.total * self.t || !self.goes_on() {
                    break;
                }
            }
            // Every stage whose test already holds is skipped.
            let keep = 1.0 - self.options.shrink;
            let stages = (self.gap / (0.5 * self.total * self.t)).ln() / keep.ln();
            self.t *= keep.powf(stages.floor().max(0.0) + 1.0);
        }
    }

    /// The paper's Algorithm 2. Its three sequences come to the constant momentum
    /// `(1 - a) / (1 + a)`, with `a = sqrt(mu / L)`.
    fn as_published(&mut self, least_curvature: f64) {
        while self.goes_on() {
            let (t, p, bend) = (self.t, self.run.problem.p, self.threshold * self.bend());
            let bound = max_abs((0..p).map(|j| self.at.x[j] / self.run.norm(j))).max(t);
            let mu = least_curvature + bend * (t / bound).powi(3);
            let rate = (mu / (self.stepper.lipschitz + bend)).sqrt();
            let accuracy = self.total * self.options.c(t) * t * t / (3.0 * bound);
            for taken in 1.. {
                let gradient =
                    self.step(if taken == 1 { 0.0 } else { (1.0 - rate) / (1.0 + rate) });
                let ends = match self.options.inner_steps {
                    Some(steps) => taken == steps,
                    None => gradient * gradient <= 2.0 * mu * accuracy,
                };
                if ends || !self.goes_on() {
                    break;
                }
            }
            self.t *= 1.0 - self.options.shrink;
        }
    }
}
