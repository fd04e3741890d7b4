//! The way down to the alphas that are wanted, which every solver shares: where to start, and the
//! *waypoints*, alphas that are solved only as steps towards the next.

use super::Request;
use crate::problem::{Point, Problem};
use crate::runtime::memory;

/// Under this product of alpha and `l1_ratio`, thresholds underflow and screen nothing.
pub const LEAST_LAMBDA: f64 = 1e-200;
/// A waypoint this close to the alpha that is wanted would only repeat it.
const SAME_ALPHA: f64 = 1.000_001;

#[derive(Clone, Copy)]
pub struct Stage {
    pub alpha: f64,
    /// False at a waypoint.
    pub wanted: bool,
}

impl Stage {
    /// The iterations that this stage may take, when `spent` have gone towards the next alpha that
    /// is wanted. A waypoint leaves that alpha half of what remains.
    pub fn allowance(self, request: &Request, spent: usize, cap: usize) -> usize {
        let left = |most: usize| most.saturating_sub(spent) / if self.wanted { 1 } else { 2 };
        request.max_iter.map_or(cap, left)
    }
}

#[derive(Clone, Copy)]
pub struct Waypoints {
    /// Each is this share of the alpha before it, on the way to the first that is wanted. With 0
    /// there are none.
    pub first_ratio: f64,
    /// The same, from there on.
    pub ratio: f64,
    /// None is under this share of `alpha_max`.
    pub depth: f64,
    /// Raises the ratio until the steps to each alpha are equal. The papers keep theirs fixed.
    pub are_even: bool,
}

/// Where a path starts, and its stages.
pub struct Homotopy<'a> {
    /// None for the origin.
    pub warm_start: Option<&'a Point>,
    pub stages: Vec<Stage>,
}

/// The request's warm start, if it is of use. A convex problem has one optimum, so a start whose
/// objective is no lower than the null model's is dropped.
pub fn useful_start<'a>(problem: &Problem, request: &Request<'a>) -> Option<&'a Point> {
    let alpha = request.alphas[0];
    let is_solved =
        problem.has_penalized() && alpha * problem.model.l1_ratio > request.origin.threshold;
    let helps = |point: &Point| {
        problem.fit_point(point).loss + problem.penalty(alpha, point) < problem.response.null.loss
    };
    request.warm_start.filter(|point| !problem.is_convex() || (!is_solved && helps(point)))
}

impl<'a> Homotopy<'a> {
    pub fn new(problem: &Problem, request: &Request<'a>, waypoints: Waypoints) -> Self {
        let warm_start = useful_start(problem, request);
        let l1_ratio = problem.model.l1_ratio;
        let top = request.origin.threshold / l1_ratio;
        let mut stages = memory::with_capacity(request.alphas.len());
        let mut from = if warm_start.is_some() { 0.0 } else { top };
        for (index, &alpha) in request.alphas.iter().enumerate() {
            let ratio = if index == 0 { waypoints.first_ratio } else { waypoints.ratio };
            let to = alpha.max(waypoints.depth * top);
            let mut add = |alpha| stages.push(Stage { alpha, wanted: false });
            if to < ratio * from && from.is_finite() && to * l1_ratio > LEAST_LAMBDA {
                if waypoints.are_even {
                    let steps = ((to / from).ln() / ratio.ln()).ceil();
                    let count = steps as usize + usize::from(to > alpha);
                    (1..count).for_each(|step| add(from * (to / from).powf(step as f64 / steps)));
                } else if alpha > 0.0 {
                    let steps =
                        std::iter::successors(Some(from * ratio), |last| Some(last * ratio));
                    steps.take_while(|&next| next > SAME_ALPHA * to).for_each(add);
                }
            }
            stages.push(Stage { alpha, wanted: true });
            from = alpha.min(top);
        }
        Self { warm_start, stages }
    }
}
