//! The choices that Newton's method on blocks makes, by the same model of cost.

use super::{BLOCKED, Size, can_factor, solves_a_factor};
use crate::design::Columns;
use crate::engine::working::WorkingSet;

/// Whether the squared loss of blocks is quicker on the held columns' Gram matrix than on the rows.
pub fn prefers_gram(set: &WorkingSet) -> bool {
    let size = Size::of(Columns(&set.columns()), set.problem().n);
    size.product() <= 2 * size.pass && can_factor(size.variables, set)
}

/// With fewer values in them, copies of columns and rays cost more than they save.
const LEAST_COPIED: usize = 20_000;
/// Rays are worth making from this many columns each, on average.
const COLUMNS_A_RAY: usize = 3;

/// Whether the held columns are dense, and the budget has room for them again.
fn can_copy(set: &WorkingSet) -> bool {
    let has_room =
        set.room_with(&[]).is_ok_and(|room| room >= size_of::<f64>() * set.problem().n * set.len());
    has_room && Columns(&set.columns()).is_dense()
}

/// Whether Newton's matrix on some variables, which use these slots, is quicker from copies in
/// single precision. Those serve every output, whether it has a variable or not.
pub fn prefers_single_precision(set: &WorkingSet, slots: &[usize], variables: usize) -> bool {
    let problem = set.problem();
    let is_full = slots.len() * (3 + problem.outputs()) <= BLOCKED * variables;
    is_full && variables * problem.n >= LEAST_COPIED && can_copy(set)
}

/// Whether it is quicker with each row's outputs side by side.
pub fn prefers_lanes(set: &WorkingSet) -> bool {
    let (outputs, columns) = (set.problem().outputs(), set.columns());
    // An entry takes six words for each eight outputs, and those are counted in 32 bits.
    let entries = Columns(&columns).stored() * outputs.div_ceil(8);
    let fits = |room: usize| 24 * entries <= room && u32::try_from(entries).is_ok();
    outputs > 1 && !Columns(&columns).is_dense() && set.room_with(&[]).is_ok_and(fits)
}

/// Whether the blocks' rays are far fewer than their columns.
pub fn prefers_rays(set: &WorkingSet) -> bool {
    let (problem, active) = (set.problem(), set.n_active());
    let leaders = || set.active().filter(|&j| problem.groups().members(j)[0] == j).count();
    problem.outputs() == 1
        && active * problem.n >= COLUMNS_A_RAY * LEAST_COPIED
        && active >= COLUMNS_A_RAY * leaders()
        && can_copy(set)
}

/// The iterations of conjugate gradients that a Newton step on blocks takes under a fresh factor.
const FACTORED_ITERATIONS: usize = 2;
/// One in this many of a factor's rows is replaced in a typical step.
const ROWS_A_CHANGE: usize = 16;
/// Reads for each entry of a matrix that is assembled, and for each row in a product with a
/// Hessian that is not diagonal.
const READS_AN_ENTRY: usize = 8;

/// What preconditions a Newton step on blocks.
pub enum Verdict {
    Diagonal,
    /// The factor, with some rows replaced, or made anew.
    Follow,
    Renew,
}

/// What those steps have cost beyond what they would have under a fresh factor, and the reverse.
#[derive(Default)]
pub struct Rent {
    paid: usize,
    regret: usize,
    /// Of a new factor, and of one iteration.
    price: usize,
    iteration: usize,
    /// What the present step may still spend for nothing.
    allowance: usize,
    /// The iterations of the present step, and of a typical one under the diagonal.
    spent: usize,
    usual: usize,
}

impl Rent {
    /// Begins a step on some variables. A product with the Hessian has the first cost under the
    /// diagonal, and the second under a factor. That, if there is one, has `changed` rows to
    /// replace. The Gram matrix has `known` rows.
    pub fn decide(
        &mut self,
        set: &WorkingSet,
        variables: usize,
        products: [usize; 2],
        changed: Option<usize>,
        known: usize,
    ) -> Verdict {
        let (problem, solve) = (set.problem(), variables * variables);
        if !can_factor(variables, set) {
            *self = Self { price: usize::MAX, ..Self::default() };
            return Verdict::Diagonal;
        }
        let loss = problem.model.loss;
        let (new_rows, applied) = match loss.by_rows() {
            _ if loss.is_quadratic() => ((variables / loss.outputs()).saturating_sub(known), 0),
            Some(_) => (variables, 0),
            None => (variables, READS_AN_ENTRY * problem.predictor_len()),
        };
        let gram_row = products[1] / (2 * BLOCKED) + applied;
        let row = 2 * solve / BLOCKED + READS_AN_ENTRY * variables;
        let [plain, exact] = products.map(|product| product + 4 * READS_AN_ENTRY * variables);
        let (factored, spent) = (exact + solve, std::mem::take(&mut self.spent));
        self.paid = self.paid.saturating_sub(self.allowance);
        self.price = new_rows * gram_row + (solves_a_factor(variables) + READS_AN_ENTRY) * solve;
        (self.iteration, self.allowance) = (factored, FACTORED_ITERATIONS * factored);
        let mut renews = self.paid >= self.price;
        if let Some(changed) = changed {
            renews |= changed * row > self.price;
            let cost = spent * factored + if renews { self.price } else { changed * row };
            self.regret = (self.regret + cost).saturating_sub(self.usual * plain);
            if self.regret > 2 * self.price {
                (self.paid, renews) = (0, false);
            } else if !renews {
                return Verdict::Follow;
            }
        } else {
            (self.usual, self.regret) = (spent.max((self.usual + spent) / 2), 0);
        }
        if renews {
            self.paid = 0;
            return Verdict::Renew;
        }
        self.allowance += factored + (variables * row + self.price) / ROWS_A_CHANGE;
        self.iteration = plain;
        Verdict::Diagonal
    }

    /// Counts an iteration. Says whether a new factor is now due.
    pub fn pay(&mut self) -> bool {
        self.spent += 1;
        self.paid += self.iteration.saturating_sub(self.allowance);
        self.allowance = self.allowance.saturating_sub(self.iteration);
        self.allowance == 0 && self.paid >= self.price
    }
}
