//! The loop over batches of alphas: choose candidates, solve, check, and hand over what holds.

use super::forecast::{Forecast, Outlook};
use super::pace::Pace;
use super::spare::Spare;
use super::working::{Goal, WorkingSet};
use super::{ALL_AT_ONCE, MAX_ITERATIONS};
use crate::design::Kind;
use crate::problem::{Certificate, Fitted, Point, Problem};

use crate::solvers::{Request, Sink, Solution, Trace};

/// Under this level every column is taken to violate, and none is screened.
const LEAST_LEVEL: f64 = 1e-200;

/// An alpha to solve at. One that is not wanted is a waypoint on the way down to one that is.
#[derive(Clone, Copy)]
struct Stage {
    alpha: f64,
    wanted: bool,
}

/// A solution on the working set, not yet checked on the rest of X.
pub struct Pending {
    pub alpha: f64,
    pub certificate: Certificate,
    pub fitted: Fitted,
    point: Point,
    iterations: usize,
    exhausted: bool,
}

pub struct Engine<'a, 't> {
    pub(super) problem: &'a Problem<'a>,
    pub(super) request: Request<'a>,
    pub(super) working: WorkingSet<'a>,
    pub(super) forecast: Option<Forecast>,
    pub(super) spare: Spare,
    /// Room for the answer of a screen that has no sketch.
    pub(super) answer: Vec<f64>,
    pub(super) pace: Pace,
    pub(super) passes: usize,
    trace: Option<&'t mut Trace>,
    stages: Vec<Stage>,
    /// The first stage that is not yet done.
    next: usize,
    /// The iterations spent so far towards the next wanted alpha.
    spent: usize,
    batch_length: usize,
    holds_all: bool,
}

impl<'a, 't> Engine<'a, 't> {
    pub fn new(
        problem: &'a Problem<'a>,
        request: Request<'a>,
        trace: Option<&'t mut Trace>,
    ) -> Self {
        let pace = Pace::new(problem);
        Self {
            problem,
            request,
            working: WorkingSet::new(problem, request.memory_budget),
            forecast: None,
            spare: Spare::default(),
            answer: Vec::new(),
            batch_length: pace.first_length(),
            pace,
            passes: 1,
            trace,
            stages: Vec::new(),
            next: 0,
            spent: 0,
            holds_all: false,
        }
    }

    pub(super) fn level(&self, alpha: f64) -> f64 {
        alpha * self.problem.model.l1_ratio
    }

    fn add(&mut self, coordinates: impl IntoIterator<Item = usize>) {
        let mut new: Vec<usize> =
            coordinates.into_iter().filter(|&j| !self.working.holds(j)).collect();
        new.sort_unstable();
        new.dedup();
        self.working.add(&new, &mut self.spare);
    }

    fn hold_all(&mut self) {
        let problem = self.problem;
        self.add((0..=problem.p).filter(|&j| problem.includes(j)));
        self.holds_all = true;
    }

    /// Moves to the warm start if it is of use, else to the origin. Says which.
    fn start(&mut self) -> bool {
        let (problem, origin, alpha) =
            (self.problem, &self.request.origin.point, self.request.alphas[0]);
        self.add(problem.unpenalized.iter().copied());
        if problem.moments.is_some() || problem.p <= ALL_AT_ONCE || !problem.has_penalized() {
            self.hold_all();
        }
        // A convex problem has one optimum, so a start that is worse than 0 is only a burden.
        let is_useful = |point: &&Point| {
            problem.fit_point(point).loss + problem.penalty(alpha, point)
                < problem.response.null.loss
        };
        let warm = self.request.warm_start.filter(|point| !problem.is_convex() || is_useful(point));
        let point = warm.unwrap_or(origin);
        if !point.0.is_empty() {
            self.add(point.0.iter().map(|entry| entry.0));
            self.working.jump(point);
        }
        warm.is_some()
    }

    /// Puts waypoints in each long step down. Under MCP and SCAD they choose the local optimum, so
    /// they are close. Otherwise they only keep the working set small.
    fn plan(&mut self, warm: bool) {
        let (problem, request) = (self.problem, self.request);
        let (ratio, depth): (f64, f64) = match problem.is_convex() {
            true if self.holds_all => (0.0, 1.0),
            true => (if self.pace.is_costly { 0.25 } else { 0.5 }, 1e-5),
            false => (if request.single { 0.95 } else { 0.9 }, 1e-4),
        };
        let top = request.origin.threshold / problem.model.l1_ratio;
        let mut from = if warm { 0.0 } else { top };
        for &alpha in request.alphas {
            let to = alpha.max(depth * top);
            if to < ratio * from && from.is_finite() && self.level(to) > LEAST_LEVEL {
                let steps = ((to / from).ln() / ratio.ln()).ceil();
                let waypoint = |step: usize| Stage {
                    alpha: from * (to / from).powf(step as f64 / steps),
                    wanted: false,
                };
                self.stages.extend((1..steps as usize + usize::from(to > alpha)).map(waypoint));
            }
            self.stages.push(Stage { alpha, wanted: true });
            from = alpha.min(top);
        }
    }

    /// A waypoint of a convex problem is solved roughly, and its pass only feeds the forecast.
    fn is_rough(&self, stage: Stage) -> bool {
        !stage.wanted && self.problem.is_convex()
    }

    /// The end of a batch that starts at stage `first`.
    fn batch_end(&self, first: usize) -> usize {
        let stages = &self.stages[first..];
        let screened = |stage: &Stage| {
            self.level(stage.alpha) > LEAST_LEVEL
                && !self.is_rough(*stage)
                && !self.is_rough(stages[0])
        };
        let joins = |stage: &&Stage| {
            self.holds_all || (screened(stage) && stage.alpha >= self.pace.span * stages[0].alpha)
        };
        let length = stages.iter().take(self.batch_length).take_while(joins).count().max(1);
        // A few stages are not left for a pass of their own, unless a failed batch would be costly.
        let rest = &stages[length..];
        let absorbed =
            !self.pace.is_costly && 3 * rest.len() <= length && rest.iter().all(screened);
        first + if absorbed { stages.len() } else { length }
    }

    /// The forecast for the end of the batch at `first`.
    fn outlook(&self, first: usize) -> Outlook<'_> {
        let level = self.level(self.stages[self.batch_end(first) - 1].alpha);
        let forecast = self.forecast.as_ref().expect("a problem that is screened has a forecast");
        forecast.outlook(level, self.working.active())
    }

    /// The zero columns most likely to enter, best first, and how many of them to hold.
    fn rank(&self, outlook: Outlook) -> (Vec<usize>, usize) {
        let active = self.working.n_active();
        let held = self.pace.candidates(outlook.entering, active);
        let ranked = outlook.best(self.pace.tolerated(held, active), |j| self.working.is_active(j));
        let held = held.min(ranked.len());
        (ranked, held)
    }

    /// The candidates of the batch after one of `length` stages.
    pub(super) fn likely_next(&self, length: usize) -> Vec<usize> {
        let first = self.next + length;
        if first == self.stages.len() || self.level(self.stages[first].alpha) <= LEAST_LEVEL {
            return Vec::new();
        }
        let (mut ranked, held) = self.rank(self.outlook(first));
        ranked.truncate(held);
        ranked
    }

    /// Holds the violators, and as many likely columns as the budget allows.
    fn choose_candidates(&mut self, violators: &[usize], may_evict: bool) {
        self.forecast.get_or_insert_with(|| Forecast::new(self.problem, self.request.origin));
        let mut outlook = self.outlook(self.next);
        let length = self.batch_end(self.next) - self.next;
        let shorter = self.pace.shorten(length, outlook.entering, &self.working);
        if shorter < length && self.next > 0 {
            self.batch_length = shorter;
            outlook = self.outlook(self.next);
        }
        let (mut ranked, held) = self.rank(outlook);
        // Correlated violators stand in for each other, so the worst of them are enough for now.
        let mut new: Vec<usize> = violators
            .iter()
            .take(16 + held / 4)
            .chain(&ranked[..held])
            .copied()
            .filter(|&j| !self.working.holds(j))
            .collect();
        if self.pace.is_costly && !self.spare.is_empty() {
            new.retain(|j| self.spare.contains_key(j));
        }
        if self.working.room_with(&new).is_err() && may_evict {
            self.working.evict(1, &mut Spare::default(), |_| false);
        } else if may_evict {
            ranked.extend(violators);
            ranked.sort_unstable();
            let least = self.pace.least_evicted(self.working.len());
            self.working.evict(least, &mut self.spare, |j| ranked.binary_search(&j).is_ok());
        }
        while new.len() > 1 && self.working.room_with(&new).is_err() {
            new.truncate(new.len() / 2);
        }
        if !violators.is_empty() || self.working.room_with(&new).is_ok() {
            self.add(new);
        }
    }

    fn solve_batch(&mut self) -> Vec<Pending> {
        let (problem, request, mut spent) = (self.problem, self.request, self.spent);
        let mut batch: Vec<Pending> = Vec::new();
        for index in self.next..self.batch_end(self.next) {
            let stage = self.stages[index];
            // A waypoint leaves half of what remains for the alpha that is wanted.
            let left = request
                .max_iter
                .map(|most| most.saturating_sub(spent) / if stage.wanted { 1 } else { 2 });
            let goal = Goal {
                tol: if stage.wanted {
                    request.tol
                } else {
                    request.tol.max(if self.is_rough(stage) { 1e-2 } else { 1e-4 })
                },
                refine: stage.wanted && request.single,
                max_iterations: left.unwrap_or(MAX_ITERATIONS),
            };
            let (target, passes, tracing) =
                (request.alphas[0], self.passes as f64, self.trace.is_some());
            let mut record = |point: Point| {
                self.trace
                    .iter_mut()
                    .for_each(|trace| trace.record(problem, target, &point, passes))
            };
            let (certificate, iterations) =
                self.working.solve(stage.alpha, goal, &mut tracing.then_some(&mut record));
            spent += iterations;
            let (point, exhausted) = (self.working.point(), iterations == goal.max_iterations);
            let ends = stage.wanted
                && (problem.n_nonzero(&point) > request.max_features
                    || certificate.loss < request.min_loss);
            let fitted =
                self.working.fitted().filter(|_| !self.holds_all).cloned().unwrap_or_default();
            batch.push(Pending {
                alpha: stage.alpha,
                certificate,
                fitted,
                point,
                iterations: spent,
                exhausted,
            });
            spent *= usize::from(!stage.wanted);
            if ends {
                break;
            }
        }
        if self.working.fitted().is_none() && problem.moments.is_none() {
            let fits =
                self.working.fit(&batch.iter().map(|pending| &pending.point).collect::<Vec<_>>());
            for (pending, fitted) in batch.iter_mut().zip(fits) {
                pending.certificate.restate_loss(fitted.loss);
                pending.fitted = fitted;
            }
        }
        if problem.moments.is_some()
            && problem.design.kind() == Kind::Dense
            && problem.response.has_rows()
        {
            // Large coefficients that cancel, or a near-perfect fit, take a loss out of the moments' reach.
            for pending in &mut batch {
                let size = problem.response.null.loss
                    + pending.point.0.iter().map(|entry| entry.1 * entry.1).sum::<f64>();
                if f64::EPSILON * size > 1e-10 * pending.certificate.loss {
                    pending.certificate.restate_loss(problem.fit_point(&pending.point).loss);
                }
            }
        }
        batch
    }

    pub fn run(mut self, sink: Sink) {
        let warm = self.start();
        self.plan(warm);
        let (mut violators, mut advanced) = (Vec::new(), true);
        let (mut last_accepted, mut last_failure) = (self.working.point(), f64::INFINITY);
        while let Some(&stage) = self.stages.get(self.next) {
            if !self.holds_all && self.level(stage.alpha) <= LEAST_LEVEL {
                self.hold_all();
            }
            if !self.holds_all {
                self.choose_candidates(&violators, advanced);
            }
            let mut batch = self.solve_batch();
            let (mut accepted, length) = (batch.len(), batch.len());
            violators.clear();
            if !self.holds_all {
                let suspects = self.screen(&batch);
                if !self.is_rough(stage) {
                    let verdict = self.examine(&mut batch, &suspects);
                    (accepted, violators) = (verdict.accepted, verdict.violators);
                }
            }
            if let Some(failed) = batch.get_mut(accepted).filter(|failed| failed.exhausted) {
                // It can go no further, so it is measured as it stands.
                failed.certificate =
                    self.problem.certify_point(failed.alpha, self.request.tol, &failed.point);
                accepted += 1;
            }

            let rejected = batch.split_off(accepted);
            if let Some(last) = batch.last() {
                last_accepted.clone_from(&last.point);
            }
            for pending in batch {
                let wanted = self.stages[self.next].wanted;
                (self.next, self.spent) =
                    (self.next + 1, if wanted { 0 } else { pending.iterations });

                let solution = Solution {
                    point: pending.point,
                    certificate: pending.certificate,
                    iterations: pending.iterations,
                    stalled: !pending.certificate.converged && !pending.exhausted,
                };
                if wanted && sink(solution).is_break() {
                    return;
                }
            }
            advanced = accepted > 0;
            self.batch_length = self.pace.next_length(self.batch_length, length, accepted);
            if let Some(failed) = rejected.first() {
                self.spent = failed.iterations;
                // The local optimum depends on the way there, so a concave fit takes it again.
                let convex = self.problem.is_convex() || failed.exhausted;
                if !convex || rejected.len() > 1 {
                    self.working.jump(if convex { &failed.point } else { &last_accepted });
                }
                // Columns may go while the objective falls, as no working set can then come round again.
                let objective = failed.certificate.objective();
                advanced = self.problem.is_convex()
                    && (advanced || objective < (1.0 - 1e-6) * last_failure);
                last_failure = objective;
            }
        }
    }
}
