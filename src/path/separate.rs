//! Several responses that no penalty ties together: a path for each, on one grid and one survey.
//!
//! Their solutions are put together alpha by alpha, so the caller sees those of the whole problem.
//! Only that can tell where the path ends. So a response pauses where the end may be near, and goes
//! on if the path does.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use crate::certificate::{Certifier, RidgeSums};
use crate::data::{Data, Partition, Regression};
use crate::design::Moments;
use crate::engine::{self, Auto, Demand};
use crate::loss::Squared;
use crate::problem::{Entry, Model, Point, Problem, Response, Scaling};
use crate::runtime::{self, memory};
use crate::solvers::{Request, Sink, Solution, Solver};

/// Between two pauses a response's support may grow, and its loss fall, by this factor. What it
/// solves past the path's end then costs about as much as what came before.
const STRIDE: usize = 2;

/// How far one response has come.
#[derive(Default)]
struct Progress {
    /// Solutions that the whole path has not yet reached.
    ahead: VecDeque<Solution>,
    /// The last point that it did reach, or the warm start.
    point: Option<Point>,
    loss: Option<f64>,
}

/// As [`Solver::solve`].
pub fn solve(whole: &Problem, request: Request, sink: Sink) {
    let (outputs, certifier) = (whole.outputs(), Certifier::new(whole));
    let partition = shared_moments(whole, &request);
    let moments = partition.as_ref().map(|partition| partition.train(None));
    let mut starts = request.warm_start.map(|start| whole.split_outputs(start).into_iter());
    let start =
        |_| Progress { point: starts.as_mut().and_then(Iterator::next), ..Progress::default() };
    let mut responses = memory::collect((0..outputs).map(start));
    for (index, &alpha) in request.alphas.iter().enumerate() {
        let paused: Vec<usize> = (0..outputs).filter(|&k| responses[k].ahead.is_empty()).collect();
        let runs = runtime::map_jobs(paused.len(), |at| {
            let problem = one_response(whole, paused[at], moments.as_deref());
            runtime::counted(|| resume(&problem, whole, request, index, &responses[paused[at]]))
        });
        for (&k, (ahead, work)) in paused.iter().zip(runs) {
            responses[k].ahead = ahead;
            runtime::count(|total| total.add(&work));
        }
        let parts = memory::collect(responses.iter_mut().map(|response| {
            response.ahead.pop_front().expect("a solver gives a solution for its first alpha")
        }));
        if sink(together(&certifier, alpha, request.tol, &parts)).is_break() {
            return;
        }
        for (response, part) in responses.iter_mut().zip(parts) {
            (response.point, response.loss) = (Some(part.point), Some(part.certificate.loss));
        }
    }
}

fn one_model<'a>(whole: &Problem<'a>) -> Model<'a> {
    Model { loss: &Squared, ..whole.model }
}

/// One Gram matrix and one `X'Y`, if those serve the responses better than the rows.
fn shared_moments(whole: &Problem, request: &Request) -> Option<Partition> {
    let demand = Demand { model: one_model(whole), ..Demand::of(whole, request) };
    demand.prefers_moments(whole.outputs(), 0).then(|| {
        let responses = memory::collect(whole.response.y.chunks(whole.n));
        let top = crate::linalg::max_abs(whole.response.weights.iter().copied());
        let weights = memory::collect(whole.response.weights.iter().map(|weight| weight / top));
        Partition::new(whole.design, &responses, &weights, &[])
    })?
}

/// It has the whole problem's scaled coordinates, and its y is already less the offset.
fn one_response<'a>(whole: &'a Problem, k: usize, moments: Option<&'a Moments>) -> Problem<'a> {
    let (model, y) = (one_model(whole), &whole.response.y[k * whole.n..][..whole.n]);
    let weights = memory::copy(&whole.response.weights);
    let response = Response::new(model.loss, y, weights, None, model.fit_intercept);
    let Scaling { center, inverse, unit, correlation } = &whole.scaling;
    let scaling = Scaling {
        center: memory::copy(center),
        inverse: memory::copy(inverse),
        unit: memory::copy(unit),
        correlation: memory::collect((0..whole.p).map(|j| correlation[j * whole.outputs() + k])),
    };
    let data =
        moments.map_or(whole.data, |all| Data::Moments(Regression { all, response: whole.p + k }));
    Problem::new(model, whole.design, data, response, scaling)
}

/// One response's solutions from the alpha at `index` to its next pause. The first pause comes where
/// it has used its share of `max_features`, or of the loss that may be explained.
fn resume(
    problem: &Problem,
    whole: &Problem,
    request: Request,
    index: usize,
    progress: &Progress,
) -> VecDeque<Solution> {
    let size = progress.point.as_ref().map_or(0, |point| problem.n_nonzero(point));
    let max_features =
        (request.max_features / whole.outputs()).max(STRIDE * size).min(request.max_features);
    let share = request.min_loss / whole.response.null.loss;
    let min_loss = match share > 0.0 {
        true => (share * problem.response.null.loss)
            .min(progress.loss.map_or(f64::INFINITY, |loss| loss / STRIDE as f64)),
        false => f64::NEG_INFINITY,
    };
    // Under MCP and SCAD the way down chooses the local optimum, so it starts at the last alpha.
    let mut repeats = index > 0 && !problem.is_convex();
    let request = Request {
        alphas: &request.alphas[index - usize::from(repeats)..],
        origin: &engine::origin(problem, request.memory_budget),
        warm_start: progress.point.as_ref(),
        max_features: if repeats { request.max_features } else { max_features },
        min_loss,
        relaxes: false,
        ..request
    };
    let mut ahead = VecDeque::new();
    Auto.solve(problem, request, None, &mut |solution| {
        if std::mem::take(&mut repeats) {
            return ControlFlow::Continue(());
        }
        let pauses = problem.n_nonzero(&solution.point) > max_features
            || solution.certificate.loss < min_loss;
        ahead.push_back(solution);
        if pauses { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    ahead
}

/// The objective is a sum over the responses, and so is the gap. The verdict is the whole problem's.
fn together(certifier: &Certifier, alpha: f64, tol: f64, parts: &[Solution]) -> Solution {
    let total = |value: fn(&Solution) -> f64| parts.iter().map(value).sum();
    let sums = RidgeSums {
        loss: total(|part| part.certificate.loss),
        penalty: total(|part| part.certificate.penalty),
        l1_norm: total(|part| part.point.l1_norm()),
        violation: parts.iter().map(|part| part.certificate.violation).fold(0.0, f64::max),
        gap: total(|part| part.certificate.distance_bound()),
    };
    let certificate = certifier.certify_ridge(alpha, tol, sums);
    Solution {
        point: interleaved(parts),
        iterations: parts.iter().map(|part| part.iterations).max().unwrap_or(0),
        stalled: !certificate.converged()
            && parts.iter().all(|part| part.stalled || part.certificate.converged()),
        // Every response is refitted on the columns that any of them uses.
        refit: None,
        certificate,
    }
}

/// The inverse of [`Problem::split_outputs`].
fn interleaved(parts: &[Solution]) -> Point {
    let count = parts.iter().map(|part| part.point.entries().len()).sum();
    let mut entries = memory::with_capacity(count);
    for (k, part) in parts.iter().enumerate() {
        let moved = |entry: &Entry| Entry { index: entry.index * parts.len() + k, ..*entry };
        entries.extend(part.point.entries().iter().map(moved));
    }
    entries.sort_unstable_by_key(|entry: &Entry| entry.index);
    Point::from_entries(entries)
}
