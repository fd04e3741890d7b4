//! The last solutions along the path, and the polynomial in alpha through them.
//!
//! A guess is a mix of those solutions whose weights sum to 1. The predictor is linear in the
//! coefficients, and the correlations are linear in the residual, so a guess keeps both relations
//! exactly. For the Lasso a straight line is itself exact, until the support changes. A block's
//! direction turns, so groups take a parabola, except under the squared loss on wide X, where blocks
//! enter at every alpha. So does Newton's guess several alphas ahead.

use std::collections::VecDeque;

use super::quadratic::Estimate;
use super::working::WorkingSet;
use crate::kernels::{add_many, axpy};
use crate::linalg::retain_marked;
use crate::problem::{Fitted, Problem};
use crate::runtime::memory;

/// A curve is not followed further than this many times the distance between its last two solutions.
const FURTHEST: f64 = 2.5;
/// The solutions that a line goes through, and a parabola.
const LINE: usize = 2;
const PARABOLA: usize = 3;

/// A solution. Coefficients that joined the set since, and whose correlations are not known, are
/// missing at the end.
#[derive(Default)]
struct Node {
    alpha: f64,
    at: Estimate,
    fitted: Option<Fitted>,
}

pub struct History {
    /// Newest first.
    nodes: VecDeque<Node>,
    capacity: usize,
    /// The solutions that a guess goes through: at the next alpha, and further ahead.
    near: usize,
    far: usize,
}

impl History {
    pub fn new(problem: &Problem, capacity: usize) -> Self {
        let is_squared = problem.model.loss.is_quadratic();
        let turns = problem.model.grouping.has_norms() && (problem.n > problem.p || !is_squared);
        let near = if turns { PARABOLA } else { LINE };
        let far = if is_squared { near } else { PARABOLA };
        Self { nodes: VecDeque::new(), capacity, near, far }
    }

    pub fn forget(&mut self) {
        self.nodes.clear();
    }

    pub fn retain(&mut self, keep: &[bool]) {
        let loses_nothing = |node: &Node| {
            node.at.coefficients.iter().zip(keep).all(|(&value, &keep)| keep || value == 0.0)
        };
        self.nodes.retain(|node| node.fitted.is_none() || loses_nothing(node));
        for Node { at, .. } in &mut self.nodes {
            retain_marked(&mut at.coefficients, keep);
            retain_marked(&mut at.correlations, keep);
        }
    }

    /// For each solution whose residual is kept, appends `X'r` for the slots from `first`.
    pub fn extend(&mut self, set: &WorkingSet, first: usize) {
        for Node { at, fitted, .. } in &mut self.nodes {
            let Some(fitted) = fitted else { continue };
            let known = at.correlations.len();
            at.correlations.resize(set.coefficients().len(), 0.0);
            set.correlate(first, &fitted.residual, &mut at.correlations[known..]);
        }
    }

    pub fn record(&mut self, alpha: f64, at: &Estimate, fitted: Option<Fitted>) {
        self.nodes.retain(|node| node.alpha > alpha);
        let oldest = if self.nodes.len() == self.capacity { self.nodes.pop_back() } else { None };
        // Only a guess at the next alpha needs residuals.
        self.nodes.get_mut(self.near - 1).into_iter().for_each(|node| node.fitted = None);
        let mut node = Node { alpha, fitted, ..oldest.unwrap_or_default() };
        node.at.coefficients.clone_from(&at.coefficients);
        node.at.correlations.clone_from(&at.correlations);
        self.nodes.push_front(node);
    }

    pub fn last(&self) -> Option<&Estimate> {
        self.nodes.front().map(|node| &node.at)
    }

    /// Lagrange's weights at `alpha`, on solutions that are about as far apart as it is from the last.
    fn shares(&self, alpha: f64) -> Option<Vec<(&Node, f64)>> {
        let ahead = self.nodes.front()?.alpha - alpha;
        let is_far_enough = |node: &Node| ahead < FURTHEST * (node.alpha - self.nodes[0].alpha);
        let stride = self.nodes.iter().position(is_far_enough).filter(|_| ahead > 0.0)?;
        let count = if stride == 1 { self.near } else { self.far };
        let nodes: Vec<&Node> = self.nodes.iter().step_by(stride).take(count).collect();
        let weight = |node: &Node| {
            let others = nodes.iter().filter(|other| other.alpha != node.alpha);
            others.map(|other| (alpha - other.alpha) / (node.alpha - other.alpha)).product()
        };
        Some(nodes.iter().map(|&node| (node, weight(node))).collect())
    }

    /// The likely solution at `alpha`. Correlations that the history lacks are the present ones,
    /// scaled as the thresholds are.
    pub fn guess(&self, alpha: f64, present: &[f64]) -> Option<Estimate> {
        let shares = self.shares(alpha)?;
        let [mut coefficients, mut correlations] = [(); 2].map(|()| memory::zeros(present.len()));
        for (node, weight) in &shares {
            axpy(*weight, &node.at.coefficients, &mut coefficients[..node.at.coefficients.len()]);
        }
        let known = shares.iter().map(|(node, _)| node.at.correlations.len()).min()?;
        let parts = shares.iter().map(|&(node, weight)| (&node.at.correlations[..], weight));
        add_many(parts, &mut correlations[..known]);
        axpy(alpha / self.nodes[0].alpha, &present[known..], &mut correlations[known..]);
        Some(Estimate { coefficients, correlations })
    }

    /// The same mix of the predictors, and of the residuals, if those are kept.
    pub fn guess_fitted(&self, alpha: f64) -> Option<Fitted> {
        let shares = self.shares(alpha)?;
        let parts = shares.iter().map(|&(node, weight)| Some((node.fitted.as_ref()?, weight)));
        let parts: Vec<(&Fitted, f64)> = parts.collect::<Option<_>>()?;
        let mut rows = Fitted::zeros(parts[0].0.eta.len());
        add_many(parts.iter().map(|&(part, weight)| (&*part.eta, weight)), &mut rows.eta);
        add_many(parts.iter().map(|&(part, weight)| (&*part.residual, weight)), &mut rows.residual);
        Some(rows)
    }
}
