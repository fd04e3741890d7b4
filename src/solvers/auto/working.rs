//! The columns at hand, and their coefficients.

use super::cache::Cache;
use crate::design::{Column, Columns};
use crate::linalg::retain_marked;
use crate::penalty::Term;
use crate::problem::{Entry, Fitted, Point, Problem};
use crate::runtime::{Error, fail, memory};

const NOT_HELD: u32 = 0;
/// What the solvers' vectors take for each slot, apart from any Gram matrix.
const BYTES_A_SLOT: usize = 256;

/// Each held coordinate has a *slot*, which indexes the vectors here and in the solvers. New ones
/// come last, and the order of the others never changes.
pub struct WorkingSet<'a> {
    problem: &'a Problem<'a>,
    coordinates: Vec<usize>,
    /// Empty where the problem has moments.
    columns: Vec<Column>,
    coefficients: Vec<f64>,
    /// One more than each coordinate's slot.
    slots: Vec<u32>,
    /// The coordinates in increasing order.
    sorted: Vec<usize>,
    is_closed: bool,
    memory_budget: usize,
}

impl<'a> WorkingSet<'a> {
    pub fn new(problem: &'a Problem<'a>, memory_budget: usize) -> Self {
        Self {
            problem,
            coordinates: Vec::new(),
            columns: Vec::new(),
            coefficients: Vec::new(),
            slots: memory::zeros(problem.p + 1),
            sorted: Vec::new(),
            is_closed: false,
            memory_budget,
        }
    }

    pub fn problem(&self) -> &'a Problem<'a> {
        self.problem
    }

    pub fn len(&self) -> usize {
        self.coordinates.len()
    }

    /// Promises that every coordinate is about to be held, and that none will leave.
    pub fn close(&mut self) {
        self.is_closed = true;
    }

    pub fn holds_all(&self) -> bool {
        self.is_closed
    }

    pub fn coordinates(&self) -> &[usize] {
        &self.coordinates
    }

    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// There are none where the problem has moments.
    pub fn columns(&self) -> Vec<&Column> {
        memory::collect(self.columns.iter())
    }

    pub fn columns_of(&self, slots: &[usize]) -> Vec<&Column> {
        memory::collect(slots.iter().map(|&slot| &self.columns[slot]))
    }

    #[inline]
    pub fn holds(&self, j: usize) -> bool {
        self.slots[j] != NOT_HELD
    }

    #[inline]
    fn slot(&self, j: usize) -> usize {
        self.slots[j] as usize - 1
    }

    /// Whether `j` is held with a nonzero coefficient.
    #[inline]
    pub fn is_active(&self, j: usize) -> bool {
        self.holds(j) && self.coefficients[self.slot(j)] != 0.0
    }

    /// The coordinates whose coefficients are not 0.
    pub fn active(&self) -> impl Iterator<Item = usize> {
        let slots = self.coordinates.iter().zip(&self.coefficients);
        slots.filter(|&(_, &value)| value != 0.0).map(|(&j, _)| j)
    }

    pub fn n_active(&self) -> usize {
        self.coefficients.iter().filter(|&&value| value != 0.0).count()
    }

    pub fn terms(&self, alpha: f64) -> Vec<Term<'a>> {
        memory::collect(self.coordinates.iter().map(|&j| self.problem.term(j, alpha)))
    }

    pub fn point(&self) -> Point {
        self.point_of(&self.coefficients)
    }

    /// The point that has these values in the slots.
    pub fn point_of(&self, values: &[f64]) -> Point {
        let entry =
            |at: usize| Entry { index: self.sorted[at], value: values[self.slot(self.sorted[at])] };
        let used = positions_where(self.len(), |at| entry(at).value != 0.0);
        used.into_iter().map(entry).collect()
    }

    /// The slots' values at a point whose support is held.
    pub fn values_at(&self, point: &Point) -> Vec<f64> {
        let mut values = memory::zeros(self.len());
        point.entries().iter().for_each(|entry| values[self.slot(entry.index)] = entry.value);
        values
    }

    pub fn move_to(&mut self, values: &[f64]) {
        self.coefficients.copy_from_slice(values);
    }

    pub fn memory_budget(&self) -> usize {
        self.memory_budget
    }

    /// The bytes left in the budget if these coordinates were held too.
    pub fn room_with(&self, coordinates: &[usize]) -> Result<usize, Error> {
        let (problem, budget) = (self.problem, self.memory_budget);
        let all = self.coordinates.iter().chain(coordinates);
        let gathered = all.filter(|&&j| j < problem.p && problem.moments.is_none());
        let needed = gathered.map(|&j| problem.design.column_bytes(j)).sum();
        budget.checked_sub(needed).ok_or(Error::OverBudget { needed, budget })
    }

    /// Takes in increasing coordinates that are not yet held, with coefficients of 0.
    pub fn add(&mut self, coordinates: &[usize], cache: &mut Cache) {
        self.room_with(coordinates).unwrap_or_else(|error| fail(error));
        memory::require(BYTES_A_SLOT * coordinates.len());
        for &j in coordinates {
            self.coordinates.push(j);
            self.slots[j] = self.len() as u32;
        }
        self.coefficients.resize(self.len(), 0.0);
        self.sorted.extend(coordinates);
        self.sorted.sort();
        if self.problem.moments.is_none() {
            let missing: Vec<usize> =
                coordinates.iter().copied().filter(|j| !cache.contains_key(j)).collect();
            let mut gathered = self.problem.gather(&missing).into_iter();
            let columns =
                coordinates.iter().filter_map(|j| cache.remove(j).or_else(|| gathered.next()));
            self.columns.extend(columns);
        }
    }

    /// Marks the slots that must stay, and those whose coordinates are `wanted`.
    pub fn marks(&self, wanted: impl Fn(usize) -> bool) -> Vec<bool> {
        let keeps = |(&j, &value): (&usize, &f64)| {
            value != 0.0
                || j == self.problem.p
                || self.problem.threshold_factor(j) == 0.0
                || wanted(j)
        };
        self.coordinates.iter().zip(&self.coefficients).map(keeps).collect()
    }

    /// Moves the columns of unmarked slots to the cache.
    pub fn retain(&mut self, keep: &[bool], cache: &mut Cache) {
        self.coordinates.iter().for_each(|&j| self.slots[j] = NOT_HELD);
        let leaving =
            self.coordinates.iter().zip(keep).filter(|&(_, &keep)| !keep).map(|(&j, _)| j);
        let mut marks = keep.iter();
        cache.extend(leaving.zip(self.columns.extract_if(.., |_| marks.next() == Some(&false))));
        retain_marked(&mut self.coordinates, keep);
        retain_marked(&mut self.coefficients, keep);
        (1..).zip(&self.coordinates).for_each(|(slot, &j)| self.slots[j] = slot);
        self.sorted.retain(|&j| self.slots[j] != NOT_HELD);
    }

    /// The rows at each of several vectors of the slots' values, which lie one after another.
    pub fn fit(&self, values: &[f64], count: usize) -> Vec<Fitted> {
        let (response, len) = (&self.problem.response, self.problem.predictor_len());
        let mut fits: Vec<Fitted> = (0..count).map(|_| Fitted::zeros(len)).collect();
        let mut etas: Vec<&mut [f64]> = fits.iter_mut().map(|fitted| &mut *fitted.eta).collect();
        Columns(&self.columns()).combine(values, &mut etas);
        for fitted in &mut fits {
            response.add_offset(&mut fitted.eta);
            response.evaluate(fitted);
        }
        fits
    }

    pub fn fit_one(&self, values: &[f64]) -> Fitted {
        self.fit(values, 1).remove(0)
    }
}

/// The positions under `len` that pass a test. It does not branch, as the answers have no pattern.
pub fn positions_where(len: usize, passes: impl Fn(usize) -> bool) -> Vec<usize> {
    let (mut positions, mut count) = (memory::zeros(len), 0);
    for at in 0..len {
        positions[count] = at;
        count += usize::from(passes(at));
    }
    positions.truncate(count);
    positions
}
