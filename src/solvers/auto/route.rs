//! The choice of route, and the one model of cost behind it.
//!
//! Costs are in *reads*: the time to read one value of a dense column from cache and use it once.
//! They follow from shapes and counts, never from a clock, so no result depends on the machine's load.

use super::inner::{Factored, Iterative, Minimizer};
use super::working::WorkingSet;
use crate::design::{Columns, Design, Kind, Sketch};
use crate::problem::Model;

/// The most columns whose Gram matrix is kept and factored: 430 MB in all.
pub const LARGEST_GRAM: usize = 6000;
/// With no more columns than this, all are held from the start and nothing is screened.
pub const ALL_AT_ONCE: usize = 64;
/// So few variables are factored whatever the columns are like.
const ALWAYS_FACTORED: usize = 200;
/// The passes over the columns that an iterative route spends on one product with a Gram matrix.
const PASSES_A_PRODUCT: usize = 20;
/// The passes that it spends on a whole alpha.
const PASSES_AN_ALPHA: usize = 62;
/// The multiplications that a blocked factorization does in the time of one read.
const BLOCKED: usize = 8;
/// Reads for each row in an evaluation of a loss with an exponential.
const READS_A_ROW: usize = 10;
/// Reads for each variable in the bookkeeping of one Newton step.
const READS_A_VARIABLE: usize = 150;

/// The size of a quadratic.
#[derive(Clone, Copy)]
pub struct Size {
    pub variables: usize,
    pub rows: usize,
    /// The cost of a product with all the columns, and of their Gram matrix.
    pub pass: usize,
    pub gram: usize,
}

impl Size {
    pub fn of(columns: Columns, rows: usize) -> Self {
        Self {
            variables: columns.0.len(),
            rows,
            pass: columns.cost() + rows,
            gram: columns.gram_cost(rows),
        }
    }

    /// A product with the Gram matrix, or a solve with its factor.
    fn product(self) -> usize {
        self.variables * self.variables
    }

    fn factor(self) -> usize {
        self.variables * self.product() / (6 * BLOCKED)
    }

    /// One Newton step with a Hessian that is at hand.
    pub fn newton_step(self) -> usize {
        2 * (self.pass + self.product())
            + READS_A_ROW * self.rows
            + READS_A_VARIABLE * self.variables
    }

    /// A new Hessian, its Gram matrix and its factor.
    pub fn renewal(self) -> usize {
        let bookkeeping = READS_A_ROW * self.rows + READS_A_VARIABLE * self.variables;
        self.gram + self.factor() + 2 * (self.product() + bookkeeping)
    }

    /// The rounds on Newton's model that cost as much as one more step on the rows.
    pub fn rounds_a_step(self) -> usize {
        (self.pass + READS_A_ROW * self.rows) / (self.product() + 1)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Factored,
    Iterative,
}

impl Route {
    /// The route for a quadratic in these slots of the working set.
    pub fn choose(set: &WorkingSet, slots: &[usize]) -> Self {
        let problem = set.problem();
        if problem.moments.is_some() || slots.len() <= ALWAYS_FACTORED {
            return Self::Factored;
        }
        let size = Size::of(Columns(&set.columns_of(slots)), problem.n);
        // A ridge term changes with alpha, and each change means a new factor.
        let refactors_too_long =
            problem.model.l1_ratio < 1.0 && size.factor() > PASSES_AN_ALPHA * size.pass;
        let is_affordable =
            size.variables <= LARGEST_GRAM && size.product() <= PASSES_A_PRODUCT * size.pass;
        if is_affordable && !refactors_too_long { Self::Factored } else { Self::Iterative }
    }

    pub fn minimizer(self) -> Box<dyn Minimizer> {
        match self {
            Self::Factored => Box::<Factored>::default(),
            Self::Iterative => Box::<Iterative>::default(),
        }
    }

    /// Whether it solves to rounding level at no extra cost, and pays dearly for a new Hessian.
    pub fn is_direct(self) -> bool {
        self == Self::Factored
    }
}

/// What the first pass over X is for.
#[derive(Clone, Copy)]
pub struct FirstPass<'a> {
    pub design: &'a dyn Design,
    pub model: Model<'a>,
    /// The last alpha over the first.
    pub reach: f64,
    pub max_features: Option<usize>,
    pub folds: usize,
    /// The sets of rows whose moments would be kept.
    pub row_groups: usize,
    pub memory_budget: usize,
}

/// A path that goes this far down is expected to use most columns.
const DEEP: f64 = 2e-3;
/// The columns whose Gram matrix costs about as much as the passes of one screened path.
const COLUMNS_A_PATH: usize = 100;
/// With this many rows a column, gathering and screening cost more than the Gram matrix of up to
/// four times as many columns.
const VERY_TALL: usize = 20;
/// With this many, moments are much smaller than the columns that they replace.
const TALL: usize = 4;
/// Moments of this many bytes are allowed under any budget.
const SMALL_MOMENTS: usize = 64 << 20;

impl FirstPass<'_> {
    /// Whether one Gram matrix costs less than the columns and checks that it replaces.
    pub fn prefers_moments(&self) -> bool {
        let ((n, p), kind) = (self.design.shape(), self.design.kind());
        let is_offered =
            matches!(kind, Kind::Dense | Kind::Remote) && self.model.loss.is_quadratic();
        if !is_offered || n < p || p > LARGEST_GRAM {
            return false;
        }
        let uses_most = !(self.reach > DEEP) && self.max_features.is_none_or(|most| 2 * most > p);
        let columns_are_costly = kind == Kind::Remote || 8 * n * p > self.memory_budget;
        // Beside each group's moments there are their sum, the scaled Gram matrix and its factor.
        let fits = 8 * p * p * (3 + self.row_groups) <= self.memory_budget.max(SMALL_MOMENTS);
        fits && (p <= COLUMNS_A_PATH * (1 + self.folds)
            || uses_most
            || (n >= VERY_TALL * p && p <= 4 * COLUMNS_A_PATH)
            || (n >= TALL * p && columns_are_costly))
    }

    pub fn prefers_sketch(&self) -> bool {
        let (n, p) = self.design.shape();
        self.model.l1_ratio > 0.0 && p > ALL_AT_ONCE && Sketch::bytes(n, p) <= self.memory_budget
    }
}
