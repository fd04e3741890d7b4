//! The choice of route, and the one model of cost behind it.
//!
//! Costs are in *reads*: the time to read one value of a dense column from cache and use it once.
//! They follow from shapes and counts, never from a clock, so no result depends on the machine's load.
//!
//! An iterative route is cheap while it converges quickly, which cannot be foreseen. So its work is
//! counted, and once that has passed the cost of a factor, a [`Router`] takes the factor. No problem
//! then costs much more than twice the better route.

mod blocks;

pub use blocks::{
    Rent, Verdict, prefers_gram, prefers_lanes, prefers_rays, prefers_single_precision,
};

use super::working::WorkingSet;
use crate::design::{Columns, Kind};
use crate::engine::quadratic::{
    Curvature, Effort, Factored, Iterative, Job, Minimizer, PlainFactor, Storage, Sweeps, Watcher,
};
use crate::problem::Problem;
use crate::solvers::Request;

/// The most columns whose Gram matrix is kept and factored: 430 MB in all.
pub const LARGEST_GRAM: usize = 6000;
/// With no more columns than this, all are held from the start and nothing is screened.
pub const ALL_AT_ONCE: usize = 64;
/// Gram matrices of this many bytes are allowed under any budget.
pub const SMALL_GRAM: usize = 64 << 20;
/// So few variables are factored whatever the columns are like.
const ALWAYS_FACTORED: usize = 200;
/// The multiplications that a blocked factorization does in the time of one read.
const BLOCKED: usize = 8;
/// The products with a Gram matrix, or solves with its factor, that one alpha takes.
const PRODUCTS_AN_ALPHA: usize = 5;
/// A factor is taken at once while a product with it costs under this many passes over dense
/// columns, which are often correlated, or under one pass over sparse ones.
const DENSE_PASSES: usize = 5;
/// With fewer rows, the columns stay in cache from one pass to the next.
const LEAST_SHARED_ROWS: usize = 1000;
/// The times that Newton's method solves with one Hessian, where that is costly.
const MODELS_A_HESSIAN: usize = 6;
/// Reads for each row in an evaluation of a loss with an exponential.
const READS_A_ROW: usize = 10;
/// Reads for each variable in the bookkeeping of one Newton step.
const READS_A_VARIABLE: usize = 150;
/// A path that goes this far down is expected to use most columns of a tall X.
pub const DEEP: f64 = 2e-3;
/// X is tall from this many rows a column, and very tall from this many.
pub const TALL: usize = 4;
pub const VERY_TALL: usize = 20;
/// The most stored entries a row, on average, at which a Gram matrix is likely to be sparse.
const FEW_FACTORS: usize = 16;

/// The size of a quadratic.
#[derive(Clone, Copy, Default)]
pub struct Size {
    pub variables: usize,
    rows: usize,
    /// The cost of a product with all the columns, and of their Gram matrix.
    pass: usize,
    gram: usize,
    is_mostly_full: bool,
}

impl Size {
    pub fn of(columns: Columns, rows: usize) -> Self {
        let (variables, pass, gram) =
            (columns.0.len(), columns.cost() + rows, columns.gram_cost(rows));
        Self {
            variables,
            rows,
            pass,
            gram,
            is_mostly_full: 2 * columns.stored() > variables * rows,
        }
    }

    /// A product with the Gram matrix, or a solve with its factor.
    fn product(self) -> usize {
        self.variables * self.variables
    }

    fn bookkeeping(self) -> usize {
        READS_A_ROW * self.rows + READS_A_VARIABLE * self.variables
    }

    /// A Gram matrix and its factor.
    fn factoring(self) -> usize {
        self.gram + (solves_a_factor(self.variables) + 2) * self.product()
    }

    /// The rounds on Newton's model that cost as much as one more step on the rows.
    pub fn rounds_a_step(self) -> usize {
        (self.pass + READS_A_ROW * self.rows) / (self.product() + 1)
    }
}

/// The solves with a factor of this size that cost as much as making it.
pub fn solves_a_factor(size: usize) -> usize {
    size / (6 * BLOCKED)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Factored,
    Iterative,
    Sweeps(Storage),
}

/// Holds the inner solver that suits a quadratic best, as that grows.
pub struct Router {
    route: Route,
    minimizer: Box<dyn Minimizer>,
    /// None where there are moments in place of columns.
    size: Option<Size>,
    /// What the iterative routes have cost so far, beyond what a factor's upkeep would have.
    excess: usize,
    /// They have proved slow on this problem.
    prefers_factor: bool,
}

impl Default for Router {
    fn default() -> Self {
        Self {
            route: Route::Factored,
            minimizer: Box::<Factored>::default(),
            size: None,
            excess: 0,
            prefers_factor: false,
        }
    }
}

pub fn can_factor(variables: usize, set: &WorkingSet) -> bool {
    // The Gram matrix is whole, and its factor is a triangle.
    variables <= LARGEST_GRAM && 12 * variables * variables <= set.memory_budget().max(SMALL_GRAM)
}

/// Whether all of X is held, and is so tall and sparse that its Gram matrix is likely to be sparse.
fn has_sparse_gram(set: &WorkingSet) -> bool {
    let (problem, columns) = (set.problem(), set.columns());
    let is_tall = problem.n >= VERY_TALL * set.len() && set.len() <= 4 * LARGEST_GRAM;
    is_tall && set.holds_all() && Columns(&columns).stored() <= FEW_FACTORS * problem.n
}

impl Router {
    fn choose(&self, curvature: Curvature) -> Route {
        let (set, variables) = (curvature.set, curvature.slots.len());
        let Some(size) = self.size.filter(|_| variables > ALWAYS_FACTORED) else {
            return Route::Factored;
        };
        let iterative = match size.is_mostly_full || !curvature.hessian.is_diagonal() {
            true => Route::Iterative,
            false if has_sparse_gram(set) => Route::Sweeps(Storage::Gram),
            false => Route::Sweeps(Storage::Columns),
        };
        let is_cheap = match iterative {
            Route::Sweeps(Storage::Gram) => false,
            Route::Sweeps(Storage::Columns) => size.product() <= size.pass + size.bookkeeping(),
            _ => size.product() <= DENSE_PASSES * size.pass,
        };
        if can_factor(variables, set) && (is_cheap || self.prefers_factor) {
            Route::Factored
        } else {
            iterative
        }
    }

    /// Whether it solves to rounding level at no extra cost.
    pub fn is_direct(&self) -> bool {
        self.route == Route::Factored
    }

    /// Whether a new Hessian costs no more than a few passes, so that every step should have one.
    pub fn renews_freely(&self) -> bool {
        matches!(self.route, Route::Iterative | Route::Sweeps(Storage::Columns))
    }

    /// Whether a model of this many variables should have every slot, as new ones mean a new matrix.
    pub fn wants_every_slot(set: &WorkingSet, variables: usize) -> bool {
        variables > ALWAYS_FACTORED && has_sparse_gram(set)
    }

    pub fn size(&self) -> Size {
        self.size.unwrap_or_default()
    }

    /// One Newton step with a Hessian that is at hand. With others in the same pass, it costs less.
    pub fn step_cost(&self, is_shared: bool) -> usize {
        let size = self.size();
        let model = if self.is_direct() { size.product() } else { size.pass };
        2 * (size.pass / if is_shared { TALL } else { 1 } + model) + size.bookkeeping()
    }

    pub fn renewal_cost(&self) -> usize {
        let size = self.size();
        2 * size.bookkeeping()
            + if self.is_direct() { size.factoring() } else { FEW_FACTORS * size.pass }
    }

    /// Takes in new variables, on another route if they call for one.
    pub fn extend(&mut self, curvature: Curvature) {
        let problem = curvature.set.problem();
        self.size = problem
            .data
            .moments()
            .is_none()
            .then(|| Size::of(Columns(&curvature.columns()), problem.n));
        let route = self.choose(curvature);
        if route != self.route {
            self.route = route;
            self.minimizer = match route {
                Route::Factored => Box::<Factored>::default(),
                Route::Iterative => Box::<Iterative>::default(),
                Route::Sweeps(storage) => Box::new(Sweeps::new(storage)),
            };
        }
        self.minimizer.extend(curvature);
    }

    pub fn clear(&mut self) {
        self.minimizer.clear();
    }

    pub fn retain(&mut self, keep: &[bool]) {
        self.minimizer.retain(keep);
    }

    pub fn subtract_product(&self, curvature: Curvature, step: &[f64], out: &mut [f64]) {
        self.minimizer.subtract_product(curvature, step, out);
    }

    /// See [`Minimizer::factor`].
    pub fn factor(&self) -> Option<PlainFactor<'_>> {
        self.minimizer.factor()
    }

    /// The most jobs that [`Router::minimize`] takes at once.
    pub fn lanes(&self) -> usize {
        self.minimizer.lanes()
    }

    /// Minimizes the quadratics, with a change of route if that takes too long. Returns the rounds.
    /// The watcher is told only of a single job.
    pub fn minimize(&mut self, curvature: Curvature, jobs: &mut [Job], watcher: Watcher) -> usize {
        let size = self.size();
        let renewals = if curvature.set.problem().model.loss.is_quadratic() {
            0
        } else {
            size.factoring() / MODELS_A_HESSIAN
        };
        let upkeep = (PRODUCTS_AN_ALPHA * size.product() + renewals) * jobs.len();
        let may_change = !self.is_direct() && can_factor(curvature.slots.len(), curvature.set);
        let most_work = if may_change {
            (size.factoring() + upkeep).saturating_sub(self.excess)
        } else {
            usize::MAX
        };
        jobs[0].orders.most_work = most_work;
        let Effort { rounds, work } = match jobs {
            [job] => self.minimizer.minimize(curvature, job, watcher),
            _ => self.minimizer.minimize_together(curvature, jobs),
        };
        if may_change {
            self.excess = (self.excess + work).saturating_sub(upkeep);
        }
        if work < most_work {
            return rounds;
        }
        self.prefers_factor = true;
        self.extend(curvature);
        let finish = |job: &mut Job| {
            let Job { quadratic, orders } = job;
            quadratic.correlations.copy_from_slice(quadratic.base);
            self.subtract_product(curvature, &quadratic.step(), quadratic.correlations);
            (orders.most_rounds, orders.guess) = (orders.most_rounds - rounds, None);
            self.minimizer.minimize(curvature, job, watcher).rounds
        };
        rounds + jobs.iter_mut().map(finish).max().unwrap_or(0)
    }
}

/// Whether Newton's method should evaluate several alphas in each pass over the held columns: a
/// pass then waits for memory, or at least costs far more than a solve.
pub fn shares_passes(set: &WorkingSet) -> bool {
    set.holds_all() && set.problem().n >= LEAST_SHARED_ROWS.max(TALL * set.len())
}

/// Where a ridge path is solved.
#[derive(Clone, Copy)]
pub enum RidgeRoute {
    Columns,
    Rows,
}

/// The most rows whose kernel costs less than the passes of Lanczos's method on the columns.
const LARGEST_KERNEL: usize = 1500;
/// The most rows whose kernel is decomposed, which cannot be interrupted and takes some 0.2 s.
const LARGEST_DECOMPOSED: usize = 1000;
/// The passes that the general engine spends on one alpha of a ridge path.
const PASSES_AN_ALPHA: usize = 20;

/// None for the general engine.
pub fn ridge_route(problem: &Problem, request: &Request) -> Option<RidgeRoute> {
    let Problem { n, p, model, design, .. } = *problem;
    let is_plain = model.l1_ratio == 0.0
        && !problem.has_blocks()
        && model.penalty.is_l1()
        && !model.positive
        && model.limits.is_none()
        && problem.unpenalized.iter().all(|&j| j == p);
    if !is_plain || !problem.has_penalized() || p <= ALL_AT_ONCE {
        return None;
    }
    if problem.data.moments().is_some() {
        return Some(RidgeRoute::Columns);
    }
    // Each thread has a kernel of its own, and a decomposition takes as many again.
    let fits = 8 * 8 * n * n <= request.memory_budget.max(SMALL_GRAM);
    let is_wide = fits && p > n && design.kind() != Kind::Remote;
    if model.loss.is_quadratic() {
        let in_rows = is_wide && design.kind() == Kind::Dense && n <= LARGEST_KERNEL;
        return (design.kind() != Kind::Remote).then_some(if in_rows {
            RidgeRoute::Rows
        } else {
            RidgeRoute::Columns
        });
    }
    let pass = (0..p).map(|j| design.column_bytes(j) / 8 + READS_A_VARIABLE / TALL).sum::<usize>();
    // The kernel, its decomposition, and the path on a dense square.
    let rotation = n * n * (p / (2 * BLOCKED) + n / 2 + PASSES_AN_ALPHA / 2 * request.alphas.len());
    let pays = rotation <= PASSES_AN_ALPHA * (request.alphas.len() + 4) * pass;
    (is_wide && n <= LARGEST_DECOMPOSED && pays).then_some(RidgeRoute::Rows)
}
