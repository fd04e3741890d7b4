//! The choices that are made before X is read: moments or rows, whether to screen, and whether
//! responses are solved apart.

use crate::design::{Design, Kind};
use crate::engine::tuning::*;
use crate::problem::{Model, Problem};
use crate::solvers::Request;

/// What a path will ask of X, as far as that is known before reading it.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    pub design: &'a dyn Design,
    pub model: Model<'a>,
    /// The last alpha over the first.
    pub reach: f64,
    pub max_features: Option<usize>,
    pub memory_budget: usize,
}

impl<'a> Demand<'a> {
    pub fn of(problem: &Problem<'a>, request: &Request) -> Self {
        Self {
            design: problem.design,
            model: problem.model,
            reach: request.alphas[request.alphas.len() - 1] / request.alphas[0],
            max_features: Some(request.max_features),
            memory_budget: request.memory_budget,
        }
    }

    fn uses_most_columns(&self) -> bool {
        let is_deep = !(self.reach > DEEP) || self.model.l1_ratio == 0.0;
        is_deep && self.max_features.is_none_or(|most| most > self.design.shape().1 / 2)
    }

    /// Whether the engine can fit this model from moments alone.
    pub fn allows_moments(model: &Model) -> bool {
        model.loss.is_quadratic() && !model.has_blocks()
    }

    /// Whether one Gram matrix costs less than the columns and checks that it replaces in this many
    /// paths. It would be kept for each of `row_groups` sets of rows.
    pub fn prefers_moments(&self, paths: usize, row_groups: usize) -> bool {
        let ((n, p), kind) = (self.design.shape(), self.design.kind());
        let is_offered = matches!(kind, Kind::Dense | Kind::Remote);
        if !is_offered || !Self::allows_moments(&self.model) || n < p || p > LARGEST_GRAM {
            return false;
        }
        let columns_are_costly = kind == Kind::Remote || 8 * n * p > self.memory_budget;
        // Beside each group's moments there are their sum, the scaled Gram matrix and its factor.
        let fits = 8 * p * p * (3 + row_groups) <= self.memory_budget.max(SMALL_GRAM);
        fits && (p <= COLUMNS_A_PATH * paths
            || self.uses_most_columns()
            || (n >= VERY_TALL * p && p <= VERY_TALL_COLUMNS)
            || (n >= TALL * p && columns_are_costly))
    }

    /// Whether to hold every column from the start, and screen none.
    pub fn holds_all(&self) -> bool {
        let ((n, p), kind) = (self.design.shape(), self.design.kind());
        let fits =
            || (0..p).map(|j| self.design.column_bytes(j)).sum::<usize>() <= self.memory_budget;
        let is_local = matches!(kind, Kind::Dense | Kind::Sparse);
        p <= ALL_AT_ONCE || (is_local && n >= TALL * p && self.uses_most_columns() && fits())
    }

    pub fn prefers_sketch(&self) -> bool {
        self.model.l1_ratio > 0.0
            && !self.holds_all()
            && self.design.sketch_bytes() <= self.memory_budget
    }
}

/// Whether several responses are better solved apart. They stay together where a pass over X is costly,
/// where they share a factorization (under a ridge term alone, or with no penalty), and where groups
/// on a tall X would each take the Gram matrix anew.
pub fn solves_responses_apart(problem: &Problem, request: &Request) -> bool {
    let model = problem.model;
    problem.outputs() > 1
        && model.loss.is_quadratic()
        && !model.grouping.joint
        && (model.grouping.labels.is_none() || problem.n < problem.p)
        && model.l1_ratio > 0.0
        && problem.has_penalized()
        && request.alphas.last().is_some_and(|&alpha| alpha > 0.0)
        && matches!(problem.design.kind(), Kind::Dense | Kind::Sparse)
}

/// Whether this many targets that share moments are fitted on those alone. A lone target can afford
/// to check its fit on the rows. Many would spend all their time so.
pub fn skips_rows(targets: usize) -> bool {
    targets >= MANY_TARGETS
}
