//! Newton's quadratic model of the loss, on the coefficients that may move: its *variables*.
//!
//! Its Hessian is an older one for as long as that is cheaper. It is renewed once the extra steps
//! that it has caused have cost more than new ones would have.

use std::cell::OnceCell;

use super::search::{Damping, Searched};
use crate::engine::plan::cost::ExtraWork;
use crate::engine::plan::{Route, steps};
use crate::engine::quadratic::{
    Estimate, GramSource, Limits, NOISE_SHARE, Quadratic, Router, Subproblem,
};
use crate::engine::tuning::ALWAYS_FACTORED;
use crate::engine::working::{WorkingSet, renumbered};
use crate::linalg::{max_abs, retain_marked};
use crate::loss::{Diagonal, Hessian};
use crate::problem::{Layout, Problem};
use crate::runtime::memory::{self, Aligned};

/// A Hessian is trusted while the true curvature along a step is within these multiples of its own.
/// A step outside them is charged as this many extra steps.
const TRUSTED: [f64; 2] = [0.5, 1.6];
const STEPS_A_MISS: usize = 8;
/// The model is rebuilt when it has this many more variables than twice the support.
const MOST_IDLE: usize = 500;
/// The violators that may join in one step, beyond half the support. The worst stand in for the rest.
const LEAST_JOINING: usize = 100;
/// A block joins early once it is within this share of its threshold. Tall columns are read once for
/// all that join together. Projected Newton pays next to nothing for a variable that stays at 0,
/// and a whole step for one that it lacked.
const EARLY_ON_TALL: f64 = 0.25;
const EARLY_IF_PROJECTED: f64 = 0.03;
/// A Hessian is renewed once extra steps have cost this many renewals, as that saves only some.
const PATIENCE: usize = 2;
/// The rounds that a model may always take: by a factor, and by an iterative minimizer.
const FACTORED_ROUNDS: usize = 6;
const ITERATIVE_ROUNDS: usize = 1000;
/// A greedy round lets in one variable, or takes one through a piece of its penalty. So it may take
/// this many for each variable, and for this many more variables than there are.
const GREEDY_ROUNDS: usize = 4;
const SPARE_VARIABLES: usize = 5;

/// The model at one alpha, whose gradient at the anchor is minus the anchor's correlations.
/// The vectors have an entry for each held coefficient.
#[derive(Clone, Copy)]
pub struct Anchored<'v> {
    pub penalty: &'v Layout<'v>,
    pub anchor: &'v Estimate,
    pub residual: Option<&'v [f64]>,
    pub start: &'v [f64],
    /// See [`Limits`].
    pub tolerance: f64,
    pub for_gap: bool,
}

/// A block that is not in the model.
struct Outsider<'l> {
    members: &'l [usize],
    /// How far its correlations pass its threshold. Infinite if it must join.
    excess: f64,
    threshold: f64,
}

pub struct QuadraticModel {
    /// Each variable's place among the held coefficients, and whether each of those is a variable.
    positions: Vec<usize>,
    is_variable: Vec<bool>,
    hessian: Box<dyn Hessian>,
    largest_curvature: OnceCell<f64>,
    reciprocals: OnceCell<Vec<f64>>,
    damping: Damping,
    router: Router,
    /// No step has been taken with this Hessian yet.
    is_fresh: bool,
    is_outdated: bool,
    /// The work of the steps that a newer Hessian might have saved.
    extra_work: ExtraWork,
}

impl QuadraticModel {
    pub fn new(problem: &Problem, route: Route) -> Self {
        Self {
            positions: Vec::new(),
            is_variable: Vec::new(),
            hessian: Box::new(Diagonal(Aligned::default())),
            largest_curvature: OnceCell::new(),
            reciprocals: OnceCell::new(),
            damping: Damping::new(problem),
            router: Router::new(route),
            is_fresh: false,
            is_outdated: true,
            extra_work: ExtraWork::default(),
        }
    }

    pub fn positions(&self) -> &[usize] {
        &self.positions
    }

    /// The variables' entries of a vector that has one for each held coefficient.
    pub fn pick(&self, values: &[f64]) -> Vec<f64> {
        self.positions.iter().map(|&at| values[at]).collect()
    }

    /// The reverse of [`QuadraticModel::pick`].
    pub fn put(&self, values: &[f64], out: &mut [f64]) {
        self.positions.iter().zip(values).for_each(|(&at, &value)| out[at] = value);
    }

    pub fn hessian(&self) -> &dyn Hessian {
        &*self.hessian
    }

    /// The largest of the Hessian's diagonal entries, each over its row's weight.
    pub fn largest_curvature(&self, problem: &Problem) -> f64 {
        let rows = self.hessian.diagonal().iter().zip(problem.response.per_weight());
        *self.largest_curvature.get_or_init(|| max_abs(rows.map(|(h, per)| h * per)))
    }

    /// One over each entry of the Hessian's diagonal, or 0.
    pub fn reciprocals(&self) -> &[f64] {
        let reciprocal = |&h: &f64| if h > 0.0 { 1.0 / h } else { 0.0 };
        self.reciprocals
            .get_or_init(|| memory::collect(self.hessian.diagonal().iter().map(reciprocal)))
    }

    pub fn router(&self) -> &Router {
        &self.router
    }

    pub fn set_cold(&mut self, is_cold: bool) {
        self.router.is_cold = is_cold;
    }

    pub fn route(&self) -> Route {
        self.router.route()
    }

    pub fn is_swept(&self) -> bool {
        matches!(self.route(), Route::Sweeps | Route::SparseGram)
    }

    /// Whether it is solved to rounding level at next to no extra cost. A large factor is not, if
    /// its ridge term is an older one.
    pub fn is_exact(&self, problem: &Problem) -> bool {
        let is_cheap = problem.model.l1_ratio == 1.0 || self.positions.len() < ALWAYS_FACTORED;
        self.router.is_factored() && is_cheap && steps::is_scalar(problem)
    }

    /// Follows the working set, whose unmarked coefficients were dropped.
    pub fn retain(&mut self, keep: &[bool]) {
        let kept = memory::collect(self.positions.iter().map(|&at| keep[at]));
        self.router.retain(&kept);
        retain_marked(&mut self.positions, &kept);
        retain_marked(&mut self.is_variable, keep);
        let numbers = renumbered(keep);
        self.positions.iter_mut().for_each(|at| *at = numbers[*at]);
    }

    pub fn expire(&mut self) {
        self.is_outdated = true;
    }

    pub fn is_due(&self) -> bool {
        self.is_outdated
    }

    /// Starts again, with no variables, and the Hessian that this makes for the present damping.
    pub fn renew(&mut self, hessian: impl FnOnce(f64) -> Box<dyn Hessian>) {
        self.positions.clear();
        self.is_variable.clear();
        self.router.clear();
        (self.reciprocals, self.largest_curvature, self.extra_work) = Default::default();
        self.hessian = hessian(self.damping.get());
        (self.is_fresh, self.is_outdated) = (true, false);
    }

    /// Takes in the blocks that are not 0 at the anchor or the start, and the worst of those that
    /// come within `margin` of violating at the anchor.
    pub fn admit(
        &mut self,
        set: &WorkingSet,
        penalty: &Layout,
        anchor: &Estimate,
        start: &[f64],
        margin: f64,
    ) {
        self.is_variable.resize(start.len(), false);
        let is_used = |at: usize| anchor.coefficients[at] != 0.0 || start[at] != 0.0;
        let singles: Vec<usize> = penalty.singles().filter(|&at| !self.is_variable[at]).collect();
        let mut outsiders = memory::with_capacity(singles.len());
        for members in singles.chunks(1) {
            let (at, threshold) = (members[0], penalty.terms[members[0]].threshold);
            let excess = match is_used(at) || threshold == 0.0 {
                true => f64::INFINITY,
                false => penalty.terms[at].pull(anchor.correlations[at]) + margin - threshold,
            };
            outsiders.push(Outsider { members, excess, threshold });
        }
        for norm in penalty.norms().filter(|norm| !self.is_variable[norm.members[0]]) {
            let (members, threshold) = (norm.members, norm.term.threshold);
            let excess = match members.iter().any(|&at| is_used(at)) {
                true => f64::INFINITY,
                false => penalty.pull(norm, &anchor.correlations) + margin * norm.width - threshold,
            };
            outsiders.push(Outsider { members, excess, threshold });
        }
        if outsiders.is_empty() {
            return;
        }

        let support = (0..start.len()).filter(|&at| is_used(at)).count();
        let is_needed = outsiders.iter().any(|outsider| outsider.excess > 0.0);
        let early = match () {
            _ if is_needed && steps::shares_passes(set) => EARLY_ON_TALL,
            _ if self.route() == Route::Projected => EARLY_IF_PROJECTED,
            _ => 0.0,
        };
        let is_near = |outsider: &Outsider| outsider.excess + early * outsider.threshold > 0.0;
        let near =
            outsiders.iter().filter(|outsider| is_near(outsider) && outsider.excess.is_finite());
        let mut excesses: Vec<f64> = near.map(|outsider| outsider.excess).collect();
        let (most, mut least) = (support / 2 + LEAST_JOINING, f64::NEG_INFINITY);
        if excesses.len() > most {
            least = *excesses.select_nth_unstable_by(most, |a, b| b.total_cmp(a)).1;
        }
        let joins = |outsider: &Outsider| is_near(outsider) && outsider.excess >= least;
        let count =
            self.positions.len() + outsiders.iter().filter(|outsider| joins(outsider)).count();
        if self.route() != Route::Qr && !steps::wants_every_variable(set, count) {
            outsiders.retain(joins);
            self.is_outdated |= self.positions.len() > 2 * support + MOST_IDLE;
        }
        for &at in outsiders.iter().flat_map(|outsider| outsider.members) {
            self.is_variable[at] = true;
            self.positions.push(at);
        }
        if !outsiders.is_empty() {
            let (positions, hessian) = (&self.positions[..], &*self.hessian);
            self.router.extend(GramSource { set, positions, hessian });
        }
    }

    /// The variables at the minimum of each model, of which there are at most the minimizer's batch
    /// size. The correlations there are exact if `is_final`.
    pub fn solve(
        &mut self,
        set: &WorkingSet,
        models: &[Anchored],
        is_final: bool,
    ) -> Vec<Estimate> {
        let problem = set.problem();
        let pick = |coefficients, correlations| Estimate {
            coefficients: self.pick(coefficients),
            correlations: self.pick(correlations),
        };
        let (mut penalties, mut anchors, mut minima) = (Vec::new(), Vec::new(), Vec::new());
        for Anchored { penalty, anchor, start, .. } in models {
            penalties.push(penalty.subset(&self.positions));
            anchors.push(pick(&anchor.coefficients, &anchor.correlations));
            minima.push(pick(start, &anchor.correlations));
        }
        let floored = |&Anchored { tolerance, .. }: &Anchored| {
            move |l1_norm| tolerance.max(NOISE_SHARE * problem.response.noise(l1_norm))
        };
        let tolerances: Vec<_> = models.iter().map(floored).collect();
        let most_rounds = match self.router.is_factored() {
            true if problem.is_convex() => FACTORED_ROUNDS + self.router.size().rounds_a_step(),
            true => GREEDY_ROUNDS * (self.positions.len() + SPARE_VARIABLES),
            false => ITERATIVE_ROUNDS,
        };
        let source = GramSource { set, positions: &self.positions, hessian: &*self.hessian };
        let mut subproblems = Vec::with_capacity(models.len());
        for (k, Estimate { coefficients, correlations }) in minima.iter_mut().enumerate() {
            let (anchor, Anchored { residual, for_gap, .. }) = (&anchors[k], models[k]);
            let quadratic = Quadratic {
                penalty: &penalties[k],
                anchor: Some(&anchor.coefficients),
                base: &anchor.correlations,
                residual,
                guess: problem.is_convex().then_some(anchor),
                coefficients,
                correlations,
            };
            if self.router.is_factored() {
                let (minimizer, step) = (self.router.minimizer(), quadratic.step());
                minimizer.subtract_product(source, &step, quadratic.correlations);
            }
            let (tolerance, most_work) = (&tolerances[k], usize::MAX);
            let limits = Limits { tolerance, for_gap, most_rounds, most_work, is_final };
            subproblems.push(Subproblem { quadratic, limits });
        }
        if !self.positions.is_empty() {
            self.router.minimize(source, &mut subproblems, &mut |_| {});
        }
        minima
    }

    /// Learns from a step. It is `extra` if a new Hessian might have spared it.
    pub fn record(&mut self, searched: &Searched, is_extra: bool) {
        let [least, most] = TRUSTED;
        let is_trusted = searched.length == 1.0 && least < searched.ratio && searched.ratio < most;
        if std::mem::take(&mut self.is_fresh) {
            self.damping.adapt(searched.length);
        } else if is_extra {
            self.add_extra_work(self.router.step_cost(false));
        }
        if !is_trusted {
            self.add_extra_work(STEPS_A_MISS * self.router.step_cost(false));
        }
        // With no Gram matrix, a new Hessian costs no more than a few passes.
        self.is_outdated |= searched.has_failed() || !self.router.minimizer().has_gram();
    }

    /// Learns that a shared pass left this many alphas in need of another.
    pub fn record_shared_steps(&mut self, count: usize) {
        if !std::mem::take(&mut self.is_fresh) {
            self.add_extra_work(count * self.router.step_cost(true));
        }
    }

    fn add_extra_work(&mut self, work: usize) {
        self.extra_work.add(work, 0);
        self.is_outdated |= self.extra_work.has_passed(PATIENCE * self.router.renewal_cost());
    }
}
