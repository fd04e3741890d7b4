//! The loop over batches of alphas: choose candidates, solve, check, and hand over what holds.

mod candidates;
mod check;
mod forecast;
mod pace;
mod schedule;
mod segments;

use crate::certificate::Certifier;
use crate::engine::plan::{Plan, Route};
use crate::engine::restricted::{Restricted, Solved};
use crate::engine::working::Cache;
use crate::problem::{Point, Problem};
use crate::runtime;
use crate::solvers::stages::Homotopy;
use crate::solvers::{Request, Sink, Solution, Trace};
use candidates::Ranking;
use check::Checked;
use forecast::Forecast;
use pace::Pace;
use schedule::Schedule;

/// An objective has fallen if it is under this share of the last one.
const FALLEN: f64 = 1.0 - 1e-6;

pub struct Engine<'a, 't> {
    problem: &'a Problem<'a>,
    request: Request<'a>,
    restricted: Restricted<'a>,
    schedule: Schedule<'a>,
    pace: Pace,
    /// None while all columns are held.
    forecast: Option<Forecast>,
    cache: Cache,
    scratch: Vec<f64>,
    /// The passes over X so far, for the trace.
    passes: usize,
    trace: Option<&'t mut Trace>,
}

impl<'a, 't> Engine<'a, 't> {
    pub fn new(
        problem: &'a Problem<'a>,
        plan: Plan,
        request: Request<'a>,
        trace: Option<&'t mut Trace>,
    ) -> Self {
        let pace = Pace::new(problem);
        let holds_all = plan.holds_all();
        let waypoints = schedule::waypoints(problem, &request, &pace, holds_all);
        let Homotopy { warm_start, stages } = Homotopy::new(problem, &request, waypoints);
        let mut engine = Self {
            problem,
            request,
            restricted: Restricted::new(problem, request.memory_budget),
            schedule: Schedule::new(problem, stages),
            pace,
            forecast: None,
            cache: Cache::default(),
            scratch: Vec::new(),
            passes: 1,
            trace,
        };
        engine.restricted.add(problem.unpenalized.iter().copied(), &mut engine.cache);
        if holds_all || !engine.schedule.can_screen(0) {
            let reading = if holds_all { plan.reading } else { Route::AllColumns };
            reading.record();
            engine.hold_all();
        } else {
            plan.reading.record();
            engine.forecast = Some(Forecast::new(problem, request.origin));
        }
        let start = warm_start.unwrap_or(&request.origin.point);
        if !start.is_zero() {
            engine.restricted.add(problem.columns_of(start), &mut engine.cache);
            engine.restricted.jump(start);
        }
        engine
    }

    fn hold_all(&mut self) {
        self.restricted.hold_all(&mut self.cache);
        self.forecast = None;
    }

    pub fn run(mut self, sink: Sink) {
        let (mut violators, mut may_evict) = (Vec::new(), true);
        let (mut last_accepted, mut last_failure) = (self.restricted.set().point(), f64::INFINITY);
        while self.schedule.next < self.schedule.stages.len() {
            if self.forecast.is_some() && !self.schedule.can_screen(self.schedule.next) {
                self.hold_all();
            }
            self.hold_candidates(&violators, may_evict);
            let mut batch = self.solve_batch();
            let verdict = self.check(&mut batch);
            self.pace.adapt_length(batch.len(), verdict.accepted);
            violators = verdict.violators;

            let rejected = batch.split_off(verdict.accepted);
            may_evict = !batch.is_empty();
            if let Some(last) = batch.last().filter(|_| !self.problem.is_convex()) {
                last_accepted.clone_from(&last.point);
            }
            for Solved { point, certificate, iterations, exhausted, refit, .. } in batch {
                let stalled = !certificate.converged() && !exhausted;
                let solution = Solution { point, certificate, iterations, stalled, refit };
                if self.schedule.finish(iterations).wanted && sink(solution).is_break() {
                    return;
                }
            }
            let Some(failed) = rejected.first() else { continue };
            self.schedule.spent = failed.iterations;
            // The local optimum depends on the way there, so a concave fit takes it again.
            if !self.problem.is_convex() {
                self.restricted.jump(&last_accepted);
            } else if rejected.len() > 1 {
                self.restricted.jump(&failed.point);
            }
            // Evicting columns cannot cycle for as long as the objective falls.
            let objective = failed.certificate.objective();
            may_evict =
                self.problem.is_convex() && (may_evict || objective < FALLEN * last_failure);
            last_failure = objective;
        }
    }

    /// Solves the next batch on the working set. Each solution counts all the iterations that have
    /// gone towards its alpha.
    fn solve_batch(&mut self) -> Vec<Solved> {
        let Self { problem, request, ref schedule, ref mut restricted, passes, .. } = *self;
        let (certifier, holds_all) = (&Certifier::new(problem), self.forecast.is_none());
        let mut record = self.trace.as_mut().map(|trace| {
            move |point: Point| trace.record(certifier, request.alphas[0], &point, passes as f64)
        });
        let observer = &mut record.as_mut().map(|record| record as _);
        let stages = schedule.batch(schedule.next, &self.pace, holds_all);

        let (mut batch, mut spent) = (Vec::new(), schedule.spent);
        let mut ahead = Vec::new().into_iter();
        for index in stages.clone() {
            let (stage, goal) = (schedule.stages[index], schedule.goal(index, &request, spent));
            if ahead.len() == 0 && stage.wanted && !goal.refine {
                let alphas = schedule.wanted_run(index..stages.end);
                ahead = restricted.solve_together(&alphas, goal).into_iter();
            }
            let mut solved = ahead.next().unwrap_or_else(|| {
                let solved = restricted.solve(stage.alpha, goal, observer);
                let refit = (request.relaxes && stage.wanted).then(|| restricted.refit()).flatten();
                Solved { refit, ..solved }
            });
            solved.iterations += spent;
            spent = if stage.wanted { 0 } else { solved.iterations };
            let ends_path = problem.n_nonzero(&solved.point) > request.max_features
                || solved.certificate.loss < request.min_loss;
            batch.push(solved);
            let is_full = holds_all && batch.len() >= self.pace.longest() && ahead.len() == 0;
            if is_full || (stage.wanted && ends_path) {
                break;
            }
        }
        restricted.fit_rows(&mut batch);
        let last = stages.start + batch.len() - 1;
        for (index, solved) in stages.zip(&mut batch).filter(|&(k, _)| schedule.stages[k].wanted) {
            let goal = schedule.goal(index, &request, solved.iterations);
            if restricted.rescue(solved, goal, observer) && index == last {
                restricted.jump(&solved.point);
            }
        }
        batch
    }

    /// Extends the batch's certificates to the whole problem, as far as they hold.
    fn check(&mut self, batch: &mut [Solved]) -> Checked {
        let (set, first) = (self.restricted.set(), self.schedule.next);
        let all_hold = Checked { accepted: batch.len(), violators: Vec::new() };
        let Some(forecast) = &mut self.forecast else { return all_hold };
        let suspects = check::screen(batch, set, forecast, &mut self.pace, &mut self.scratch);
        self.passes += 1;
        runtime::count(|work| work.screens += 1);
        if self.schedule.is_rough(first) {
            return all_hold;
        }
        // Where a read is costly, the next batch's candidates come with the suspects.
        let after = first + batch.len();
        let fetches =
            self.pace.is_costly() && !suspects.is_empty() && self.schedule.can_screen(after);
        let ahead = || forecast.outlook(self.schedule.last_lambda(after, &self.pace), set);
        let ranking = fetches.then(|| Ranking::new(ahead(), &self.pace, set));
        let upcoming = ranking.as_ref().map_or(&[][..], Ranking::wanted);
        let mut verdict =
            check::examine(batch, &suspects, upcoming, set, &self.pace, &mut self.cache);
        if let Some(failed) = batch.get_mut(verdict.accepted).filter(|failed| failed.exhausted) {
            // It can go no further, so it is measured as it stands.
            failed.certificate =
                set.certifier().certify_point(failed.alpha, self.request.tol, &failed.point);
            verdict.accepted += 1;
        }
        verdict
    }
}
