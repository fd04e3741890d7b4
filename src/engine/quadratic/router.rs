//! Holds the minimizer that the plan chooses for a quadratic, and changes it as that grows.

use super::factored::Factored;
use super::projected::Projected;
use super::qr::Qr;
use super::sweeps::Sweeps;
use super::{Effort, GramSource, Minimizer, Subproblem, Watcher};
use crate::engine::plan::cost::{ExtraWork, Size};
use crate::engine::plan::{Route, steps};
use crate::engine::tuning::{PASSES_A_SPARSE_GRAM, SHARING_GAIN};

pub struct Router {
    route: Route,
    minimizer: Box<dyn Minimizer>,
    size: Size,
    /// The iterative minimizers' work beyond a factor's upkeep, and whether that has passed its cost.
    extra_work: ExtraWork,
    is_slow: bool,
    /// See [`steps::factor_price`].
    pub is_cold: bool,
}

fn minimizer_for(route: Route) -> Box<dyn Minimizer> {
    match route {
        Route::Factored => Box::<Factored>::default(),
        Route::Sweeps => Box::<Sweeps>::default(),
        Route::SparseGram => Box::new(Sweeps::on_gram()),
        Route::Qr => Box::new(Qr),
        _ => Box::<Projected>::default(),
    }
}

impl Router {
    /// Starts on `route`. [`Router::extend`] may change that, unless it is [`Route::Qr`].
    pub fn new(route: Route) -> Self {
        let ((size, extra_work), minimizer) = (Default::default(), minimizer_for(route));
        Self { route, minimizer, size, extra_work, is_slow: false, is_cold: false }
    }

    pub fn route(&self) -> Route {
        self.route
    }

    pub fn size(&self) -> Size {
        self.size
    }

    pub fn minimizer(&self) -> &dyn Minimizer {
        &*self.minimizer
    }

    /// Whether the minimizer is the active-set method on a Cholesky factor.
    pub fn is_factored(&self) -> bool {
        self.route == Route::Factored
    }

    /// One Newton step with a Hessian that is at hand. With others in the same pass, it costs less.
    pub fn step_cost(&self, is_shared: bool) -> usize {
        let size = self.size;
        let model = if self.is_factored() { size.product } else { size.pass };
        2 * (size.pass / if is_shared { SHARING_GAIN } else { 1 } + model) + size.bookkeeping()
    }

    pub fn renewal_cost(&self) -> usize {
        let size = self.size;
        let matrix = match self.route {
            Route::SparseGram => PASSES_A_SPARSE_GRAM * size.pass,
            Route::Factored => size.factoring(),
            _ => size.gram,
        };
        2 * size.bookkeeping() + matrix
    }

    /// Takes in new variables, on another route if they call for one.
    pub fn extend(&mut self, source: GramSource) {
        if self.route == Route::Qr {
            return;
        }
        self.size = Size::of(source);
        let route = steps::minimizer(source, self.size, self.is_slow, self.is_cold);
        if route != self.route {
            (self.route, self.minimizer) = (route, minimizer_for(route));
        }
        self.minimizer.extend(source, self.size);
    }

    pub fn clear(&mut self) {
        self.minimizer.clear();
    }

    pub fn retain(&mut self, keep: &[bool]) {
        self.minimizer.retain(keep);
    }

    /// Minimizes up to [`Minimizer::batch_size`] quadratics, and changes to a factor if that takes too
    /// long. Returns the rounds. The watcher is told only of a single quadratic.
    pub fn minimize(
        &mut self,
        source: GramSource,
        batch: &mut [Subproblem],
        watch: Watcher,
    ) -> usize {
        self.route.record();
        let (set, problem) = (source.set, source.set.problem());
        let may_change = !matches!(self.route, Route::Factored | Route::Qr)
            && steps::is_scalar(problem)
            && steps::can_factor(self.size.variables, set);
        let price = steps::factor_price(problem, self.size, batch.len(), self.is_cold);
        let most_work = if may_change { self.extra_work.allowance(price) } else { usize::MAX };
        batch.iter_mut().for_each(|subproblem| subproblem.limits.most_work = most_work);
        let Effort { rounds, work } = self.minimizer.minimize(source, batch, watch);
        if may_change {
            self.extra_work.add(work, price.upkeep);
        }
        if work < most_work {
            return rounds;
        }
        self.is_slow = true;
        self.extend(source);
        self.route.record();
        let finish = |subproblem: &mut Subproblem| {
            let Subproblem { quadratic, limits } = subproblem;
            quadratic.correlations.copy_from_slice(quadratic.base);
            self.minimizer.subtract_product(source, &quadratic.step(), quadratic.correlations);
            (limits.most_rounds, quadratic.guess) = (limits.most_rounds - rounds, None);
            self.minimizer.minimize(source, std::slice::from_mut(subproblem), watch).rounds
        };
        rounds + batch.iter_mut().map(finish).max().unwrap_or(0)
    }
}
