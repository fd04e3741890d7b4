//! One job's path: where it starts, its alphas, the early stop and the results.

use std::borrow::Cow;
use std::ops::ControlFlow;

use super::relaxed::Pair;
use super::{End, Grid, Job, Path, Start, StopReason, separate};
use crate::engine;
use crate::problem::{Entry, Point, Problem, Suspect};
use crate::runtime::{self, memory};
use crate::solvers::{Request, Solution, Trace};

/// The most coefficients of a ridge path that room is made for at once, as it may end early.
const MOST_RESERVED: usize = 1 << 25;

fn warm_start(start: Start, problem: &Problem) -> Option<Point> {
    match start {
        Start::Cold => None,
        // On moments, a convex problem is solved from cold in less time than it takes to read X
        // and learn whether a start would help.
        Start::Continue(_) if problem.is_convex() && problem.data.moments().is_some() => None,
        Start::Coefficients(coef) => Some(problem.scale_coefficients(coef)),
        Start::Continue(end) => {
            // A second survey may round the scales otherwise, and with them the bounds.
            let within_bounds = |&Entry { index, value }: &Entry| Entry {
                index,
                value: problem.bounds(index / problem.outputs()).clamp(value),
            };
            Some(Point::from_entries(memory::collect(
                end.point.entries().iter().map(within_bounds),
            )))
        }
    }
}

pub fn follow_path(job: &Job, problem: &Problem) -> Path {
    let is_fold = job.fold.is_some();
    let origin = engine::origin(problem, job.memory_budget);
    let grid = job.grid.alphas(&origin, job.model.l1_ratio);
    let positions = job.positions();
    let (alphas, remaining) = (&grid[positions.clone()], grid.len() - positions.start);
    // Under MCP and SCAD the way down chooses the local optimum. The solver is asked for the last
    // path's last alpha again, so that it takes its usual short steps from there.
    let (asked, mut repeats) = match job.start {
        Start::Continue(end) if !problem.is_convex() => {
            (Cow::Owned([&[end.alpha], alphas].concat()), true)
        }
        _ => (Cow::Borrowed(alphas), false),
    };
    let warm_start = warm_start(job.start, problem);
    let null_loss = problem.response.null.loss;
    let request = Request {
        alphas: &asked,
        origin: &origin,
        warm_start: warm_start.as_ref(),
        tol: job.tol,
        max_iter: job.max_iter,
        single: job.single,
        relaxes: !job.relax.is_empty(),
        memory_budget: job.memory_budget,
        max_features: job.max_features.unwrap_or(usize::MAX),
        min_loss: match job.grid {
            Grid::Automatic { max_deviance_ratio, .. } if origin.threshold > 0.0 => {
                (1.0 - max_deviance_ratio) * null_loss
            }
            _ => f64::NEG_INFINITY,
        },
    };
    let mut path = Path { starts: vec![0], null_loss, ..Path::default() };
    if job.model.l1_ratio == 0.0 && job.max_features.is_none() {
        path.reserve(alphas.len().saturating_mul(problem.p * problem.outputs()).min(MOST_RESERVED));
    }
    let mut trace = job.trace.then(Trace::default);
    let (mut suspects, mut pairs) = (Vec::new(), Vec::new());
    let mut sink = |solution: Solution| {
        if problem.n_nonzero(&solution.point) > request.max_features {
            path.stop_reason = StopReason::MaxFeatures;
            return ControlFlow::Break(());
        }
        if std::mem::take(&mut repeats) {
            return ControlFlow::Continue(());
        }
        path.push_point(problem, &solution.point);
        path.losses.push(solution.certificate.loss);
        if request.relaxes {
            pairs.push(Pair { fit: solution.point.clone(), refit: solution.refit });
        }
        let alpha = alphas[path.alphas.len()];
        path.alphas.push(alpha);
        path.certificates.push(solution.certificate);
        path.iterations.push(solution.iterations);
        path.stalled.push(solution.stalled);
        if !is_fold && problem.may_run_away(alpha) {
            let violation = solution.certificate.violation;
            suspects.push(Suspect { alpha, point: solution.point.clone(), violation });
        }
        path.end = Some(End { alpha, point: solution.point });
        runtime::advance(1);
        if solution.certificate.loss < request.min_loss && path.alphas.len() < remaining {
            path.stop_reason = StopReason::Saturated;
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    };
    // A trace is of one solver's iterations.
    if !job.trace && engine::solves_responses_apart(problem, &request) {
        separate::solve(problem, request, &mut sink);
    } else if !alphas.is_empty() {
        job.solver.solve(problem, request, trace.as_mut(), &mut sink);
    }
    // A trace's dual points come from the coefficients alone, which at a kink leave them open.
    if let (Some(trace), [certificate]) = (&mut trace, &path.certificates[..])
        && problem.response.has_kink()
    {
        trace.tighten_last(certificate.gap);
    }
    // Alphas decrease, so the suspects are the last fits.
    path.runaways.resize(path.alphas.len() - suspects.len(), None);
    if !suspects.is_empty() {
        path.runaways.extend(problem.runaways(&suspects));
    }
    let cox = job.model.loss.by_risk_sets();
    if request.relaxes {
        // A fold's own loss is of no interest, unless its test loss is found from it.
        path.relaxed = path.relax(job, problem, pairs, !is_fold || cox.is_some());
    }
    path.for_each_final(|path| {
        path.deviations = (job.model.standardize && !is_fold).then(|| problem.scaling.deviations());
        cox.filter(|_| !is_fold).into_iter().for_each(|cox| path.set_baseline(cox, job, problem));
        path.settle_intercepts(job.model.loss);
    });
    Path { trace, ..path }
}
