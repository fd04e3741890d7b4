//! Newton's quadratic model of the loss, on the slots that may move.
//!
//! Its Hessian is an older one for as long as that is cheaper. It is renewed once the extra steps
//! that it has caused cost more than new ones would have.

use super::super::inner::{Curvature, Minimizer, Orders, Quadratic};
use super::super::route::{Route, Size};
use super::super::working::WorkingSet;
use super::search::{Damping, Outcome};
use crate::design::Columns;
use crate::linalg::retain_marked;
use crate::loss::{Diagonal, Hessian};
use crate::penalty::Term;
use crate::problem::Problem;
use crate::runtime::memory::Aligned;

/// The steps that an alpha takes even with a new Hessian.
const UNAVOIDABLE_STEPS: usize = 2;
/// A new Hessian spares only part of the later steps, so those must first cost this many of them.
const PATIENCE: usize = 3;
/// A Hessian is renewed at once if the curvature met is outside these multiples of its own.
const TRUSTED: [f64; 2] = [0.5, 1.6];
/// The model is rebuilt when it has this many more variables than twice the support.
const MOST_IDLE: usize = 500;
/// The violators that may join in one step, beyond half the support. The worst stand in for the rest.
const LEAST_JOINING: usize = 100;

pub struct Model {
    /// The slot of each variable, and whether each slot is one.
    slots: Vec<usize>,
    is_variable: Vec<bool>,
    hessian: Box<dyn Hessian>,
    damping: Damping,
    route: Route,
    minimizer: Box<dyn Minimizer>,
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
            damping: Damping::new(problem),
            route: Route::Factored,
            minimizer: Route::Factored.minimizer(),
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

    pub fn route(&self) -> Route {
        self.route
    }

    pub fn size(&self, set: &WorkingSet) -> Size {
        Size::of(Columns(&set.columns_of(&self.slots)), set.problem().n)
    }

    /// Follows the working set, whose unmarked slots were dropped.
    pub fn retain(&mut self, keep: &[bool]) {
        let kept = self.pick(keep);
        self.minimizer.retain(&kept);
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

    /// Takes in the slots that must move, and the worst of those that violate at these
    /// correlations. Takes a new Hessian at `eta` if one is due, and says whether it did.
    pub fn prepare(
        &mut self,
        set: &WorkingSet,
        terms: &[Term],
        correlations: &[f64],
        eta: &[f64],
    ) -> bool {
        let (problem, coefficients) = (set.problem(), set.coefficients());
        let must_move = |slot: usize| coefficients[slot] != 0.0 || terms[slot].threshold == 0.0;
        let support = (0..set.len()).filter(|&slot| must_move(slot)).count();
        let renews = self.is_outdated
            || !self.route.is_direct()
            || self.slots.len() > 2 * support + MOST_IDLE;
        if renews {
            self.slots.clear();
            self.is_variable.clear();
            self.minimizer.clear();
            self.hessian =
                problem.model.loss.hessian(problem.response.rows(), eta, self.damping.get());
            (self.is_fresh, self.is_outdated, self.extra_work) = (true, false, 0);
        }
        let excess = |slot: usize| terms[slot].pull(correlations[slot]) - terms[slot].threshold;
        let mut joining = self.other_slots(set.len());
        joining.retain(|&slot| must_move(slot) || excess(slot) > 0.0);
        let mut excesses: Vec<f64> =
            joining.iter().filter(|&&slot| !must_move(slot)).map(|&slot| excess(slot)).collect();
        let most = support / 2 + LEAST_JOINING;
        if excesses.len() > most {
            let least = *excesses.select_nth_unstable_by(most, |a, b| b.total_cmp(a)).1;
            joining.retain(|&slot| must_move(slot) || excess(slot) >= least);
        }
        self.is_variable.resize(set.len(), false);
        joining.iter().for_each(|&slot| self.is_variable[slot] = true);
        self.slots.extend(&joining);
        if !joining.is_empty() {
            let route = Route::choose(set, &self.slots);
            if route != self.route {
                (self.route, self.minimizer) = (route, route.minimizer());
            }
            self.minimizer.extend(Curvature { set, slots: &self.slots, hessian: &*self.hessian });
        }
        renews
    }

    /// `out -= G step`.
    pub fn subtract_product(&self, set: &WorkingSet, step: &[f64], out: &mut [f64]) {
        let curvature = Curvature { set, slots: &self.slots, hessian: &*self.hessian };
        self.minimizer.subtract_product(curvature, step, out);
    }

    pub fn minimize(&mut self, set: &WorkingSet, quadratic: &mut Quadratic, orders: Orders) {
        let curvature = Curvature { set, slots: &self.slots, hessian: &*self.hessian };
        self.minimizer.minimize(curvature, quadratic, orders, &mut |_| {});
    }

    /// Learns from a step, which was the `steps`th at its alpha.
    pub fn record(&mut self, outcome: &Outcome, size: Size, steps: usize) {
        if std::mem::take(&mut self.is_fresh) {
            self.damping.adapt(outcome.length);
        }
        if steps > UNAVOIDABLE_STEPS {
            self.extra_work += size.newton_step();
        }
        let [least, most] = TRUSTED;
        let is_trusted = outcome.length == 1.0 && least < outcome.ratio && outcome.ratio < most;
        self.is_outdated |= !is_trusted || self.extra_work > PATIENCE * size.renewal();
    }
}
