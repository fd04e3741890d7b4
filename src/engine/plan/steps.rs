//! The choices that depend on the working set, and so are made again as it grows.

use super::Route;
use super::cost::{Price, Size};
use crate::design::Columns;
use crate::engine::quadratic::{GramSource, Router};
use crate::engine::tuning::*;
use crate::engine::working::WorkingSet;
use crate::penalty::Term;
use crate::problem::{Layout, Model, Problem};

/// Whether the factored solver applies. It moves one coefficient at a time, and so cannot take norms.
/// Several responses would give it K copies of one Gram matrix.
///
/// The multinomial optimum is not unique with two classes, or with an unpenalized column that has
/// bounds. This solver would choose one by rounding error, so it is not used there.
pub fn is_scalar(problem: &Problem) -> bool {
    let Model { loss, grouping, positive, limits, .. } = problem.model;
    let has_ties =
        loss.outputs() == 2 || (problem.has_free_columns() && (positive || limits.is_some()));
    !grouping.has_norms() && (loss.outputs() == 1 || !(loss.is_quadratic() || has_ties))
}

pub fn can_factor(variables: usize, set: &WorkingSet) -> bool {
    // The Gram matrix is whole, and its factor is a triangle.
    let bytes = 3 * size_of::<f64>() * variables * variables / 2;
    variables <= LARGEST_GRAM && bytes <= set.memory_budget().max(SMALL_GRAM)
}

/// Whether a single fit is taken on to rounding level. That is cheap with a Gram matrix, and an
/// iterative minimizer would take several times as long as it does to reach the tolerance.
pub fn can_refine(set: &WorkingSet, penalty: &Layout, router: &Router) -> bool {
    let moves =
        |(term, &value): (&Term, &f64)| value != 0.0 || (term.is_smooth() && !penalty.has_norms());
    let variables =
        penalty.terms.iter().zip(set.coefficients()).filter(|&each| moves(each)).count();
    let is_cheap = router.minimizer().has_gram() || router.size().pass <= LARGEST_REFINED_PASS;
    variables <= LARGEST_GRAM && is_cheap
}

/// Whether a fit may stop on a gap that is of second order in its violation. That leaves blocks only
/// half of the tolerance's digits in their coefficients, and a very small tolerance asks for more.
pub fn stops_on_second_order(problem: &Problem, alpha: f64, tol: f64) -> bool {
    problem.has_useful_gap(alpha) && (tol >= LEAST_SECOND_ORDER_TOL || !problem.has_blocks())
}

/// What the factored solver would cost in place of an iterative one, for this many alphas at once.
/// A *cold* solve starts far from its solution, so that its Hessian soon changes.
pub fn factor_price(problem: &Problem, size: Size, alphas: usize, is_cold: bool) -> Price {
    let solves = if is_cold { COLD_SOLVES_A_HESSIAN } else { SOLVES_A_HESSIAN };
    let renewals = if problem.model.loss.is_quadratic() { 0 } else { size.factoring() / solves };
    let upkeep = (PRODUCTS_AN_ALPHA * size.product + renewals) * alphas;
    Price { outlay: size.factoring(), upkeep }
}

/// The minimizer for a quadratic. `is_slow` says that an iterative one has cost more than a factor.
pub fn minimizer(source: GramSource, size: Size, is_slow: bool, is_cold: bool) -> Route {
    let (set, problem) = (source.set, source.set.problem());
    if !is_scalar(problem) {
        return Route::Projected;
    }
    let is_few = size.variables <= ALWAYS_FACTORED && problem.outputs() == 1;
    if is_few || problem.data.moments().is_some() {
        return Route::Factored;
    }
    let passes = if problem.has_free_columns() { PASSES_FOR_FREE_COLUMNS } else { DENSE_PASSES };
    let is_small = size.product <= passes * size.pass;
    let (iterative, is_cheap) = if problem.outputs() > 1 {
        let iterating = PASSES_AN_ALPHA * (size.pass + size.bookkeeping());
        (Route::Projected, factor_price(problem, size, 1, is_cold).upkeep <= iterating)
    } else if size.is_mostly_full || !source.hessian.is_diagonal() {
        (Route::Projected, is_small)
    } else if has_sparse_gram(set) {
        // Sweeps leave unpenalized columns a correlation, which only a pass over the rows removes.
        (Route::SparseGram, problem.has_free_columns() && is_small)
    } else if problem.model.is_plain_ridge() {
        // With no kink to find, conjugate gradients need far fewer passes than sweeps do.
        (Route::Projected, size.product <= size.pass + size.bookkeeping())
    } else {
        let is_lasting =
            !is_cold || size.factoring() <= COLD_SOLVES_A_HESSIAN * PASSES_AN_ALPHA * size.pass;
        (Route::Sweeps, is_lasting && size.product <= size.pass + size.bookkeeping())
    };
    if can_factor(size.variables, set) && (is_cheap || is_slow) {
        Route::Factored
    } else {
        iterative
    }
}

/// Whether all of X is held, and is so tall and sparse that its Gram matrix is likely to be sparse.
fn has_sparse_gram(set: &WorkingSet) -> bool {
    set.holds_all() && are_factors(set.problem().n, set.len(), Columns(&set.columns()).stored())
}

/// The same for columns with this many stored entries.
pub fn are_factors(n: usize, columns: usize, stored: usize) -> bool {
    n >= VERY_TALL * columns && columns <= LARGEST_SPARSE_GRAM && stored <= FEW_FACTORS * n
}

/// Whether Newton's model should take in every coefficient, as their Gram matrix is best made whole:
/// a sparse one, or one from pairs of classes.
pub fn wants_every_variable(set: &WorkingSet, variables: usize) -> bool {
    let problem = set.problem();
    if !problem.has_blocks() {
        return variables > ALWAYS_FACTORED && has_sparse_gram(set);
    }
    let is_whole = set.holds_all() && can_factor(set.coefficients().len(), set);
    let costs = || set.basis(&Vec::from_iter(0..set.coefficients().len())).gram_costs();
    is_whole && is_scalar(problem) && costs().prefers_pairs(variables)
}

/// Whether Newton's method should evaluate several alphas in each pass over the held columns: a
/// pass then waits for memory, or at least costs far more than a solve.
pub fn shares_passes(set: &WorkingSet) -> bool {
    set.holds_all() && set.problem().n >= LEAST_SHARED_ROWS.max(TALL * set.len())
}

/// Whether products for blocks are quicker with their Gram matrix than with the rows.
pub fn multiplies_by_gram(source: GramSource, size: Size) -> bool {
    let (set, problem) = (source.set, source.set.problem());
    let is_cheap = match problem.model.loss.is_quadratic() {
        true => 2 * size.product <= FIXED_GRAM_HALF_PASSES * size.pass,
        false => {
            2 * size.product <= RENEWED_GRAM_HALF_PASSES * size.pass
                && size.gram <= SOLVES_A_HESSIAN * PASSES_AN_ALPHA * size.pass
        }
    };
    let fits = can_factor(size.variables / source.sharing(), set);
    problem.data.moments().is_some() || (!is_scalar(problem) && is_cheap && fits)
}

/// The steps of L-BFGS at one alpha, after which the general engine takes over: at most as many as
/// factoring all of X would cost.
pub fn most_quasi_newton_steps(problem: &Problem) -> usize {
    let (most, whole) = (MOST_QUASI_ITERATIONS * STEPS_AN_ITERATION, Size::of_design(problem));
    let factoring =
        || COLD_SOLVES_A_HESSIAN * whole.factoring() / (2 * whole.pass) + PASSES_AN_ALPHA;
    if problem.p > LARGEST_GRAM || problem.has_blocks() { most } else { most.min(factoring()) }
}

/// The steps that L-BFGS remembers, where a point has `len` entries. They cost no more than a pass.
pub fn secants(problem: &Problem, len: usize, memory_budget: usize) -> usize {
    let ([least, most], pass) = (SECANTS, Size::of_design(problem).pass * problem.outputs());
    let room = memory_budget.max(SMALL_GRAM) / (2 * size_of::<f64>() * len);
    (pass / len).clamp(least, most).min(room).max(1)
}

/// Whether products for `variables` in this many dense columns are quicker in single precision. A
/// column's copy serves every output, whether that has a variable or not.
pub fn uses_single_precision(set: &WorkingSet, columns: usize, variables: usize) -> bool {
    let (n, outputs) = (set.problem().n, set.problem().outputs());
    columns * (3 + outputs) <= BLOCKED * variables
        && variables * n >= LEAST_COPIED
        && Columns(&set.columns()).is_dense()
        && set.room_with(&[]).is_ok_and(|room| room >= size_of::<f32>() * n * set.len())
}

/// Whether products with sparse columns are quicker with each row's outputs side by side.
pub fn uses_lanes(set: &WorkingSet) -> bool {
    let outputs = set.problem().outputs();
    // A sparse entry takes 12 bytes for each eight outputs, and those are counted in 32 bits.
    let held = set.columns();
    let entries = Columns(&held).stored() * outputs.div_ceil(8);
    let fits = |room: usize| 12 * entries <= room && u32::try_from(entries).is_ok();
    outputs > 1 && !Columns(&held).is_dense() && set.room_with(&[]).is_ok_and(fits)
}

/// Whether a radial step pays, where `variables` make up this many blocks.
pub fn takes_radial_step(set: &WorkingSet, blocks: usize, variables: usize) -> bool {
    set.problem().outputs() == 1
        && variables * set.problem().n >= LEAST_RADIAL_VALUES
        && variables >= COLUMNS_A_GROUP * blocks
        && uses_single_precision(set, variables, variables)
}

/// Whether the held columns can be factored by QR.
pub fn can_use_qr(set: &WorkingSet) -> bool {
    let (problem, variables) = (set.problem(), set.coefficients().len());
    let (rows, is_coupled) = (problem.predictor_len(), problem.model.loss.by_rows().is_none());
    let entries = variables * variables.min(rows);
    let work = entries.saturating_mul(rows).saturating_mul(if is_coupled { COUPLED_QR } else { 1 });
    // Columns that are not held already are gathered, and a coupled Hessian needs Q itself.
    let copies = usize::from(problem.data.moments().is_some()) + usize::from(is_coupled);
    let fits = copies * size_of::<f64>() * rows * variables <= set.memory_budget();
    let has_rows = problem.response.has_rows() && !problem.response.has_kink();
    has_rows && fits && entries <= LARGEST_QR && work <= MOST_QR_WORK
}
