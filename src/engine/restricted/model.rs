//! Newton's quadratic model of the loss, on the slots that may move.
//!
//! Its Hessian is an older one for as long as that is cheaper. It is renewed once the extra steps
//! that it has caused have cost more than new ones would have.

use std::cell::OnceCell;

use super::super::route::{Router, shares_passes};
use super::super::working::WorkingSet;
use super::search::{Damping, Outcome};
use crate::engine::quadratic::{Curvature, Guess, Job, NOISE_SHARE, Orders, Quadratic};
use crate::linalg::{max_abs, retain_marked};
use crate::loss::{Diagonal, Hessian};
use crate::penalty::Term;
use crate::problem::Problem;
use crate::runtime::memory::{self, Aligned};

/// A Hessian has missed if the curvature met is outside these multiples of its own. That counts as
/// this many extra steps.
const TRUSTED: [f64; 2] = [0.5, 1.6];
const STEPS_A_MISS: usize = 8;
/// The model is rebuilt when it has this many more variables than twice the support.
const MOST_IDLE: usize = 500;
/// The violators that may join in one step, beyond half the support. The worst stand in for the rest.
const LEAST_JOINING: usize = 100;
/// A slot is about to violate once it is within this share of its threshold.
const EARLY: f64 = 0.25;
/// A new Hessian spares only part of the later steps, so those must first cost this many of them.
const PATIENCE: usize = 2;
/// The rounds that a model may always take: by a factor, and by an iterative route.
const FACTORED_ROUNDS: usize = 6;
const ITERATIVE_ROUNDS: usize = 1000;

/// The model at one alpha, made to have the anchor's correlations there. The vectors have an entry
/// for each slot.
#[derive(Clone, Copy)]
pub struct Version<'v> {
    pub terms: &'v [Term<'v>],
    pub anchor: &'v Guess,
    /// Where the search starts, and the violation that it must reach.
    pub start: &'v [f64],
    pub tolerance: f64,
}

pub struct Model {
    /// The slot of each variable, and whether each slot is one.
    slots: Vec<usize>,
    is_variable: Vec<bool>,
    hessian: Box<dyn Hessian>,
    /// Of any row, before its weight.
    largest_curvature: f64,
    reciprocals: OnceCell<Vec<f64>>,
    damping: Damping,
    router: Router,
    /// No step has been taken with this Hessian yet.
    is_fresh: bool,
    is_outdated: bool,
    /// The cost of the steps that a newer one might have spared.
    extra_work: usize,
}

impl Model {
    pub fn new(problem: &Problem) -> Self {
        Self {
            slots: Vec::new(),
            is_variable: Vec::new(),
            hessian: Box::new(Diagonal(Aligned::default())),
            largest_curvature: 0.0,
            reciprocals: OnceCell::new(),
            damping: Damping::new(problem),
            router: Router::default(),
            is_fresh: false,
            is_outdated: true,
            extra_work: 0,
        }
    }

    pub fn slots(&self) -> &[usize] {
        &self.slots
    }

    /// The slots, of `len`, that are not variables.
    pub fn other_slots(&self, len: usize) -> Vec<usize> {
        (0..len).filter(|&slot| self.is_variable.get(slot) != Some(&true)).collect()
    }

    /// The variables' entries of a vector that has one for each slot.
    pub fn pick<T: Copy>(&self, values: &[T]) -> Vec<T> {
        self.slots.iter().map(|&slot| values[slot]).collect()
    }

    /// The reverse of [`Model::pick`].
    pub fn put(&self, values: &[f64], out: &mut [f64]) {
        self.slots.iter().zip(values).for_each(|(&slot, &value)| out[slot] = value);
    }

    pub fn hessian(&self) -> &dyn Hessian {
        &*self.hessian
    }

    pub fn largest_curvature(&self) -> f64 {
        self.largest_curvature
    }

    /// One over each entry of the Hessian's diagonal, or 0.
    pub fn reciprocals(&self) -> &[f64] {
        let reciprocal = |&h: &f64| if h > 0.0 { 1.0 / h } else { 0.0 };
        self.reciprocals
            .get_or_init(|| memory::collect(self.hessian.diagonal().iter().map(reciprocal)))
    }

    /// A lower bound on the rank of the variables' columns.
    pub fn rank(&self) -> usize {
        self.router.factor().map_or(0, |factor| factor.variables.len())
    }

    pub fn is_direct(&self) -> bool {
        self.router.is_direct()
    }

    /// Follows the working set, whose unmarked slots were dropped.
    pub fn retain(&mut self, keep: &[bool]) {
        let kept = self.pick(keep);
        self.router.retain(&kept);
        retain_marked(&mut self.slots, &kept);
        retain_marked(&mut self.is_variable, keep);
        let staying: Vec<usize> = (0..keep.len()).filter(|&slot| keep[slot]).collect();
        self.slots
            .iter_mut()
            .for_each(|slot| *slot = staying.partition_point(|other| other < slot));
    }

    pub fn expire(&mut self) {
        self.is_outdated = true;
    }

    pub fn is_due(&self) -> bool {
        self.is_outdated
    }

    /// Starts again, with the Hessian at `eta` and no variables.
    pub fn renew(&mut self, set: &WorkingSet, eta: &[f64]) {
        let response = &set.problem().response;
        self.slots.clear();
        self.is_variable.clear();
        self.router.clear();
        self.reciprocals.take();
        self.hessian = response.loss.hessian(response.rows(), eta, self.damping.get());
        self.largest_curvature = max_abs(
            self.hessian.diagonal().iter().zip(response.per_weight()).map(|(h, per)| h * per),
        );
        (self.is_fresh, self.is_outdated, self.extra_work) = (true, false, 0);
    }

    /// Takes in the slots that are not 0 at the anchor or the start, and the worst of those that
    /// come within `margin` of violating at the anchor.
    pub fn admit(
        &mut self,
        set: &WorkingSet,
        terms: &[Term],
        anchor: &Guess,
        start: &[f64],
        margin: f64,
    ) {
        let must_move = |slot: usize| {
            anchor.coefficients[slot] != 0.0 || start[slot] != 0.0 || terms[slot].threshold == 0.0
        };
        let support = (0..set.len()).filter(|&slot| must_move(slot)).count();

        let excess = |slot: usize| {
            terms[slot].pull(anchor.correlations[slot]) + margin - terms[slot].threshold
        };
        let mut joining = self.other_slots(set.len());
        if !joining.is_empty() {
            let is_needed = joining.iter().any(|&slot| must_move(slot) || excess(slot) > 0.0);
            // Tall columns are read once for all that join, so those that will soon follow come too.
            let early = if is_needed && shares_passes(set) { EARLY } else { 0.0 };
            joining.retain(|&slot| {
                must_move(slot) || excess(slot) + early * terms[slot].threshold > 0.0
            });
            let mut excesses: Vec<f64> = joining
                .iter()
                .filter(|&&slot| !must_move(slot))
                .map(|&slot| excess(slot))
                .collect();
            let most = support / 2 + LEAST_JOINING;
            if excesses.len() > most {
                let least = *excesses.select_nth_unstable_by(most, |a, b| b.total_cmp(a)).1;
                joining.retain(|&slot| must_move(slot) || excess(slot) >= least);
            }
            if Router::wants_every_slot(set, self.slots.len() + joining.len()) {
                joining = self.other_slots(set.len());
            } else {
                self.is_outdated |= self.slots.len() > 2 * support + MOST_IDLE;
            }
        }
        self.is_variable.resize(set.len(), false);
        joining.iter().for_each(|&slot| self.is_variable[slot] = true);
        self.slots.extend(&joining);
        if !joining.is_empty() {
            self.router.extend(Curvature { set, slots: &self.slots, hessian: &*self.hessian });
        }
    }

    /// How many versions [`Model::solve`] minimizes for little more than the price of one.
    pub fn lanes(&self) -> usize {
        self.router.lanes()
    }

    /// The variables at the minimum of each of up to that many versions. The model's correlations
    /// there are exact if `is_final`.
    pub fn solve(&mut self, set: &WorkingSet, versions: &[Version], is_final: bool) -> Vec<Guess> {
        let problem = set.problem();
        let pick = |coefficients, correlations| Guess {
            coefficients: self.pick(coefficients),
            correlations: self.pick(correlations),
        };
        let terms: Vec<Vec<Term>> =
            versions.iter().map(|version| self.pick(version.terms)).collect();
        let anchors: Vec<Guess> = versions
            .iter()
            .map(|version| pick(&version.anchor.coefficients, &version.anchor.correlations))
            .collect();
        let mut minima: Vec<Guess> = versions
            .iter()
            .map(|version| pick(version.start, &version.anchor.correlations))
            .collect();
        let floored = |&Version { tolerance, .. }: &Version| {
            move |l1_norm| tolerance.max(NOISE_SHARE * problem.response.noise(l1_norm))
        };
        let tolerances: Vec<_> = versions.iter().map(floored).collect();
        let most_rounds = match self.router.is_direct() {
            true if problem.is_convex() => FACTORED_ROUNDS + self.router.size().rounds_a_step(),
            // A greedy round lets in one variable, or takes one through a piece.
            true => 20 + 4 * self.slots.len(),
            false => ITERATIVE_ROUNDS,
        };
        let curvature = Curvature { set, slots: &self.slots, hessian: &*self.hessian };
        let mut jobs = Vec::with_capacity(versions.len());
        for (k, Guess { coefficients, correlations }) in minima.iter_mut().enumerate() {
            let (anchor, base) = (&anchors[k].coefficients, &anchors[k].correlations);
            let quadratic =
                Quadratic { terms: &terms[k], anchor, base, coefficients, correlations };
            if self.router.is_direct() {
                self.router.subtract_product(curvature, &quadratic.step(), quadratic.correlations);
            }
            let (guess, greedy) =
                (problem.is_convex().then_some(&anchors[k]), !problem.is_convex());
            let orders = Orders {
                tolerance: &tolerances[k],
                most_rounds,
                most_work: usize::MAX,
                guess,
                greedy,
                is_final,
            };
            jobs.push(Job { quadratic, orders });
        }
        self.router.minimize(curvature, &mut jobs, &mut |_| {});
        minima
    }

    /// Learns from a step. It is `extra` if a new Hessian might have spared it.
    pub fn record(&mut self, outcome: &Outcome, is_extra: bool) {
        let [least, most] = TRUSTED;
        let is_trusted = outcome.length == 1.0 && least < outcome.ratio && outcome.ratio < most;
        if std::mem::take(&mut self.is_fresh) {
            self.damping.adapt(outcome.length);
        } else if is_extra {
            self.add_extra_work(self.router.step_cost(false));
        }
        if !is_trusted {
            self.add_extra_work(STEPS_A_MISS * self.router.step_cost(false));
        }
        self.is_outdated |= outcome.has_failed() || self.router.renews_freely();
    }

    /// Learns that a pass left this many alphas in need of another.
    pub fn record_shared_steps(&mut self, count: usize) {
        if !std::mem::take(&mut self.is_fresh) {
            self.add_extra_work(count * self.router.step_cost(true));
        }
    }

    fn add_extra_work(&mut self, work: usize) {
        self.extra_work += work;
        self.is_outdated |= self.extra_work > PATIENCE * self.router.renewal_cost();
    }
}
