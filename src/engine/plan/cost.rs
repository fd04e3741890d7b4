//! What the operations on a quadratic cost, in reads.

use crate::design::Columns;
use crate::engine::quadratic::GramSource;
use crate::engine::tuning::{
    BLOCKED, FACTORED_ITERATIONS, READS_A_ROW, READS_A_VARIABLE, READS_AN_ENTRY, ROWS_A_CHANGE,
};
use crate::problem::Problem;

/// The size of a quadratic.
#[derive(Clone, Copy, Default)]
pub struct Size {
    pub variables: usize,
    /// The length of a predictor.
    rows: usize,
    /// One product with all the columns, making their Gram matrix, and one product with that.
    pub pass: usize,
    pub gram: usize,
    pub product: usize,
    pub is_mostly_full: bool,
}

impl Size {
    pub fn of(source: GramSource) -> Self {
        let (problem, variables) = (source.set.problem(), source.positions.len());
        let (n, rows, sharing) = (problem.n, problem.predictor_len(), source.sharing());
        let known = Self::of_gram(variables, sharing);
        if problem.data.moments().is_some() {
            return known;
        }
        let columns = source.gram_columns();
        let columns = Columns(&columns);
        let pass = if rows == n { columns.cost() + n } else { source.basis().cost() };
        let gram = match rows / sharing == n {
            true => columns.gram_cost(n),
            false => source.basis().gram_costs().least(variables),
        };
        let is_mostly_full = 2 * columns.stored() > columns.0.len() * n;
        Self { rows, pass, gram, is_mostly_full, ..known }
    }

    /// All of X, with one output.
    pub fn of_design(problem: &Problem) -> Self {
        let Problem { n, p, design, .. } = *problem;
        let stored: usize = (0..p).map(|j| design.column_bytes(j) / size_of::<f64>()).sum();
        let is_mostly_full = 2 * stored > n * p;
        let gram = stored * (stored / n) / if is_mostly_full { 3 * BLOCKED } else { 1 };
        Self { rows: n, pass: stored + n, gram, is_mostly_full, ..Self::of_gram(p, 1) }
    }

    /// Where there is only a Gram matrix, each of whose rows serves `sharing` variables.
    pub fn of_gram(variables: usize, sharing: usize) -> Self {
        // One read of the matrix serves about three outputs.
        let product = (variables / sharing).pow(2) * sharing.div_ceil(3);
        Self { variables, product, ..Self::default() }
    }

    /// Of one Newton step: the loss, and the vectors that have an entry a variable.
    pub fn bookkeeping(self) -> usize {
        READS_A_ROW * self.rows + READS_A_VARIABLE * self.variables
    }

    /// A Gram matrix and its factor.
    pub fn factoring(self) -> usize {
        self.gram + (solves_a_factor(self.variables) + 2) * self.product
    }

    /// The rounds on Newton's model that cost as much as one more step on the rows.
    pub fn rounds_a_step(self) -> usize {
        (self.pass + READS_A_ROW * self.rows) / (self.product + 1)
    }
}

/// The solves with a factor of this order that cost as much as making it.
pub fn solves_a_factor(order: usize) -> usize {
    order / (6 * BLOCKED)
}

/// What a factor costs at first, and then in each solve.
#[derive(Clone, Copy)]
pub struct Price {
    pub outlay: usize,
    pub upkeep: usize,
}

impl Price {
    /// Of a factor that preconditions this many variables of blocks. `gram` is the cost of the
    /// Gram matrix, if that must be made for it, and `product` that of an exact product.
    pub fn of_preconditioner(variables: usize, gram: usize, product: usize) -> Self {
        let solve = variables * variables;
        let outlay = gram + (solves_a_factor(variables) + READS_AN_ENTRY) * solve;
        let row = 2 * solve / BLOCKED + READS_AN_ENTRY * variables;
        let changes = (variables * row + outlay) / ROWS_A_CHANGE;
        Self { outlay, upkeep: FACTORED_ITERATIONS * (product + solve) + changes }
    }

    /// The same for joint responses, whose factors have a row a column, and are new in each round.
    pub fn of_joint(variables: usize, outputs: usize, gram: usize, product: usize) -> Self {
        let square = (variables / outputs).pow(2);
        let factors = (6 * solves_a_factor(variables / outputs) + 2 * READS_AN_ENTRY) * square;
        let upkeep = factors + FACTORED_ITERATIONS * (product + square * outputs / 2);
        Self { outlay: gram + upkeep, upkeep }
    }
}

/// The one rule for when to make a factor, or a new one.
///
/// How slowly an iteration converges cannot be foreseen. So its work is counted, and the factor is
/// made once the work that it would have saved has passed its cost. The total is then at most about
/// twice that of the better choice, as in the ski-rental problem.
#[derive(Default)]
pub struct ExtraWork(usize);

impl ExtraWork {
    /// The work that the next solve may take before the factor is due.
    pub fn allowance(&self, price: Price) -> usize {
        (price.outlay + price.upkeep).saturating_sub(self.0)
    }

    /// Counts a solve, which would have cost `upkeep` with the factor.
    pub fn add(&mut self, work: usize, upkeep: usize) {
        self.0 = (self.0 + work).saturating_sub(upkeep);
    }

    pub fn has_passed(&self, outlay: usize) -> bool {
        self.0 > outlay
    }
}
