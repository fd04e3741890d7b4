//! The *stages* of a path, and how they fall into batches. A stage is an alpha that the caller wants,
//! or a waypoint that only leads to one. A *batch* is the stages that share one pass over X.

use std::ops::Range;

use super::pace::Pace;
use crate::engine::MAX_ITERATIONS;
use crate::engine::restricted::Goal;
use crate::problem::Problem;
use crate::solvers::Request;
use crate::solvers::stages::{LEAST_LAMBDA, Stage, Waypoints};

/// The tolerance at a waypoint: of a convex problem, where it only keeps the working set small, and
/// under MCP and SCAD, where it chooses the local optimum.
const ROUGH_TOL: f64 = 1e-2;
const CONCAVE_TOL: f64 = 1e-4;
/// Under MCP and SCAD each waypoint is this share of the one before: on the way to a single fit,
/// which should match a default path's, and between the alphas of a coarse path.
const SINGLE_RATIO: f64 = 0.95;
const CONCAVE_RATIO: f64 = 0.9;
/// No waypoint is under this share of the largest alpha, as the support has settled by then.
const CONVEX_DEPTH: f64 = 1e-5;
const CONCAVE_DEPTH: f64 = 1e-4;

/// The engine's waypoints. They are close under MCP and SCAD, and few where a pass is costly.
pub fn waypoints(problem: &Problem, request: &Request, pace: &Pace, holds_all: bool) -> Waypoints {
    let (ratio, depth) = match problem.is_convex() {
        true if holds_all => (0.0, 1.0),
        true => (pace.sizes().waypoint_ratio, CONVEX_DEPTH),
        false => (if request.single { SINGLE_RATIO } else { CONCAVE_RATIO }, CONCAVE_DEPTH),
    };
    Waypoints { first_ratio: ratio, ratio, depth, are_even: true }
}

pub struct Schedule<'a> {
    problem: &'a Problem<'a>,
    pub stages: Vec<Stage>,
    /// The first stage that is not yet done.
    pub next: usize,
    /// The iterations spent so far towards the next alpha that is wanted.
    pub spent: usize,
}

impl<'a> Schedule<'a> {
    pub fn new(problem: &'a Problem<'a>, stages: Vec<Stage>) -> Self {
        Self { problem, stages, next: 0, spent: 0 }
    }

    /// `alpha * l1_ratio`: the threshold of a column whose penalty factor is 1.
    fn lambda(&self, index: usize) -> f64 {
        self.stages[index].alpha * self.problem.model.l1_ratio
    }

    /// Whether there is such a stage, and its thresholds can screen a column out.
    pub fn can_screen(&self, index: usize) -> bool {
        index < self.stages.len() && self.lambda(index) > LEAST_LAMBDA
    }

    /// A waypoint of a convex problem is solved roughly, and its pass only feeds the forecast.
    pub fn is_rough(&self, index: usize) -> bool {
        !self.stages[index].wanted && self.problem.is_convex()
    }

    pub fn goal(&self, index: usize, request: &Request, spent: usize) -> Goal {
        let stage = self.stages[index];
        let least_tol = match stage.wanted {
            true => 0.0,
            false if self.is_rough(index) => ROUGH_TOL,
            false => CONCAVE_TOL,
        };
        Goal {
            tol: request.tol.max(least_tol),
            refine: stage.wanted && request.single,
            max_iterations: stage.allowance(request, spent, MAX_ITERATIONS),
        }
    }

    /// The alphas of those stages that come before a waypoint.
    pub fn wanted_run(&self, stages: Range<usize>) -> Vec<f64> {
        let run = self.stages[stages].iter().take_while(|stage| stage.wanted);
        run.map(|stage| stage.alpha).collect()
    }

    /// The batch that starts at stage `first`. With every column held, it has room to end on a whole
    /// group of alphas that are solved together.
    pub fn batch(&self, first: usize, pace: &Pace, holds_all: bool) -> Range<usize> {
        let end = self.stages.len();
        let is_checked =
            |index: usize| self.can_screen(index) && !self.is_rough(index) && !self.is_rough(first);
        let is_near =
            |index: usize| self.stages[index].alpha >= pace.sizes().span * self.stages[first].alpha;
        let joins = |&index: &usize| holds_all || (is_checked(index) && is_near(index));
        let most = if holds_all { 2 * pace.longest() } else { pace.length() };
        let length = (first..end).take(most).take_while(joins).count().max(1);
        let mut rest = first + length..end;
        let takes_rest = pace.absorbs(rest.len(), length) && rest.all(is_checked);
        first..if takes_rest { end } else { first + length }
    }

    /// The lambda at which that batch ends, while columns are screened.
    pub fn last_lambda(&self, first: usize, pace: &Pace) -> f64 {
        self.lambda(self.batch(first, pace, false).end - 1)
    }

    /// Ends the next stage, when `spent` iterations have gone towards its alpha. Returns that stage.
    pub fn finish(&mut self, spent: usize) -> Stage {
        let stage = self.stages[self.next];
        (self.next, self.spent) = (self.next + 1, if stage.wanted { 0 } else { spent });
        stage
    }
}
