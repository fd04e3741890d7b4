//! The choices that depend on the working set, and so are made again as it grows.

use super::Route;
use super::cost::{Price, Size};
use crate::design::Columns;
use crate::engine::quadratic::Curvature;
use crate::engine::tuning::*;
use crate::engine::working::WorkingSet;
use crate::problem::{Model, Problem};

/// Whether the factored solver applies. It moves one coefficient at a time, and so cannot take norms.
/// Several responses would give it K copies of one Gram matrix.
///
/// Where classes can share a column's effect at no cost, it gives all to some of them, and rounding
/// picks which. That is every column with two classes, and an unpenalized one within bounds.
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

/// Whether a single fit is taken on to rounding level.
pub fn can_refine(set: &WorkingSet) -> bool {
    set.coefficients().iter().filter(|&&value| value != 0.0).count() <= LARGEST_GRAM
}

/// Whether a fit may stop on a gap that is of second order in its violation. That leaves blocks only
/// half of the tolerance's digits in their coefficients, and a very small tolerance asks for more.
pub fn stops_on_second_order(problem: &Problem, alpha: f64, tol: f64) -> bool {
    problem.has_useful_gap(alpha) && (tol >= LEAST_SECOND_ORDER_TOL || !problem.has_blocks())
}

/// What the factored solver would cost in place of an iterative one, for this many alphas at once.
pub fn factor_price(problem: &Problem, size: Size, alphas: usize) -> Price {
    let renewals =
        if problem.model.loss.is_quadratic() { 0 } else { size.factoring() / SOLVES_A_HESSIAN };
    Price {
        outlay: size.factoring(),
        upkeep: (PRODUCTS_AN_ALPHA * size.product + renewals) * alphas,
    }
}

/// The minimizer for a quadratic. `is_slow` says that an iterative one has cost more than a factor.
pub fn minimizer(curvature: Curvature, size: Size, is_slow: bool) -> Route {
    let (set, problem) = (curvature.set, curvature.set.problem());
    if !is_scalar(problem) {
        return Route::Projected;
    }
    let is_few = size.variables <= ALWAYS_FACTORED && problem.outputs() == 1;
    if is_few || problem.data.moments().is_some() {
        return Route::Factored;
    }
    let (iterative, is_cheap) = if problem.outputs() > 1 {
        (Route::Projected, factor_price(problem, size, 1).upkeep <= PASSES_AN_ALPHA * size.pass)
    } else if size.is_mostly_full || !curvature.hessian.is_diagonal() {
        (Route::Projected, size.product <= DENSE_PASSES * size.pass)
    } else if has_sparse_gram(set) {
        (Route::SparseGram, false)
    } else {
        (Route::Sweeps, size.product <= size.pass + size.bookkeeping())
    };
    if can_factor(size.variables, set) && (is_cheap || is_slow) {
        Route::Factored
    } else {
        iterative
    }
}

/// Whether all of X is held, and is so tall and sparse that its Gram matrix is likely to be sparse.
fn has_sparse_gram(set: &WorkingSet) -> bool {
    let problem = set.problem();
    let is_tall = problem.n >= VERY_TALL * set.len() && set.len() <= LARGEST_SPARSE_GRAM;
    is_tall && set.holds_all() && Columns(&set.columns()).stored() <= FEW_FACTORS * problem.n
}

/// Whether Newton's model should take in every coefficient, as more would mean a new sparse matrix.
pub fn wants_every_variable(set: &WorkingSet, variables: usize) -> bool {
    variables > ALWAYS_FACTORED && !set.problem().has_blocks() && has_sparse_gram(set)
}

/// Whether Newton's method should evaluate several alphas in each pass over the held columns: a
/// pass then waits for memory, or at least costs far more than a solve.
pub fn shares_passes(set: &WorkingSet) -> bool {
    set.holds_all() && set.problem().n >= LEAST_SHARED_ROWS.max(TALL * set.len())
}

/// Whether products for blocks are quicker with their Gram matrix than with the rows.
pub fn multiplies_by_gram(curvature: Curvature, size: Size) -> bool {
    let (set, problem) = (curvature.set, curvature.set.problem());
    let is_cheap = match problem.model.loss.is_quadratic() {
        true => 2 * size.product <= FIXED_GRAM_HALF_PASSES * size.pass,
        false => {
            2 * size.product <= RENEWED_GRAM_HALF_PASSES * size.pass
                && size.gram <= SOLVES_A_HESSIAN * PASSES_AN_ALPHA * size.pass
        }
    };
    let fits = can_factor(size.variables / curvature.sharing(), set);
    problem.data.moments().is_some() || (!is_scalar(problem) && is_cheap && fits)
}

/// Whether products with sparse columns are quicker with each row's outputs side by side.
pub fn uses_lanes(set: &WorkingSet) -> bool {
    let outputs = set.problem().outputs();
    // A sparse entry takes 24 bytes for each eight outputs, and those are counted in 32 bits.
    let held = set.columns();
    let entries = Columns(&held).stored() * outputs.div_ceil(8);
    let fits = |room: usize| 24 * entries <= room && u32::try_from(entries).is_ok();
    outputs > 1 && !Columns(&held).is_dense() && set.room_with(&[]).is_ok_and(fits)
}

/// Whether a radial step pays, where `variables` make up this many blocks.
pub fn takes_radial_step(set: &WorkingSet, blocks: usize, variables: usize) -> bool {
    set.problem().outputs() == 1
        && variables * set.problem().n >= LEAST_RADIAL_VALUES
        && variables >= COLUMNS_A_GROUP * blocks
        && Columns(&set.columns()).is_dense()
        && set.room_with(&[]).is_ok_and(|room| room >= size_of::<f64>() * set.problem().n * blocks)
}

/// The most entries in a QR factor, and the most multiplications in making it: some seconds.
const LARGEST_QR: usize = 2_000_000;
const MOST_QR_WORK: usize = 200_000_000_000;
/// How many times slower those multiplications are under a Hessian that couples the rows.
const COUPLED_QR: usize = 20;

/// Whether the held columns can be factored by QR.
pub fn can_use_qr(set: &WorkingSet) -> bool {
    let (problem, variables) = (set.problem(), set.coefficients().len());
    let (rows, is_coupled) = (problem.predictor_len(), problem.model.loss.by_rows().is_none());
    let entries = variables * variables.min(rows);
    let work = entries.saturating_mul(rows).saturating_mul(if is_coupled { COUPLED_QR } else { 1 });
    // Columns that are not held already are gathered, and a coupled Hessian needs Q itself.
    let copies = usize::from(problem.data.moments().is_some()) + usize::from(is_coupled);
    let fits = copies * size_of::<f64>() * rows * variables <= set.memory_budget();
    problem.response.has_rows() && fits && entries <= LARGEST_QR && work <= MOST_QR_WORK
}
