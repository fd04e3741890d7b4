//! The columns at hand, and their coefficients.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use crate::certificate::Certifier;
use crate::design::{Column, Columns};
use crate::kernels::Singles;
use crate::linalg::retain_marked;
use crate::problem::{Basis, Cell, Entry, Fitted, Layout, Point, Problem};
use crate::runtime::{self, Error, fail, memory};

const NOT_HELD: u32 = 0;
/// What the solvers' vectors take for each slot, apart from any Gram matrix.
const BYTES_A_SLOT: usize = 256;

/// Columns that were read but are not in the working set, by coordinate.
pub type Cache = FxHashMap<usize, Column>;

/// What is computed from a held column when it is first needed.
#[derive(Default)]
struct Derived {
    square: OnceLock<f64>,
    single_precision: OnceLock<Vec<Singles>>,
}

/// Each held column has a *slot*. New ones come last, and the order of the others never changes.
/// With K outputs, its coefficient for output `k` is at the *position* `slot * K + k`. A group is held
/// whole or not at all.
pub struct WorkingSet<'a> {
    problem: &'a Problem<'a>,
    certifier: Certifier<'a>,
    coordinates: Vec<usize>,
    /// Empty where the problem has moments.
    columns: Vec<Column>,
    derived: Vec<Derived>,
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
            certifier: Certifier::new(problem),
            coordinates: Vec::new(),
            columns: Vec::new(),
            derived: Vec::new(),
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

    pub fn certifier(&self) -> &Certifier<'a> {
        &self.certifier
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

    #[inline]
    pub fn column(&self, slot: usize) -> &Column {
        &self.columns[slot]
    }

    pub fn columns_of(&self, slots: &[usize]) -> Vec<&Column> {
        memory::collect(slots.iter().map(|&slot| &self.columns[slot]))
    }

    #[inline]
    pub fn holds(&self, j: usize) -> bool {
        self.slots[j] != NOT_HELD
    }

    #[inline]
    pub fn slot(&self, j: usize) -> usize {
        self.slots[j] as usize - 1
    }

    #[inline]
    fn is_used(&self, slot: usize) -> bool {
        match self.problem.outputs() {
            1 => self.coefficients[slot] != 0.0,
            outputs => self.coefficients[slot * outputs..][..outputs].iter().any(|&x| x != 0.0),
        }
    }

    /// Whether `j` is held with a nonzero coefficient.
    #[inline]
    pub fn is_active(&self, j: usize) -> bool {
        self.holds(j) && self.is_used(self.slot(j))
    }

    /// The columns that have one.
    pub fn active(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&slot| self.is_used(slot)).map(|slot| self.coordinates[slot])
    }

    pub fn n_active(&self) -> usize {
        match self.problem.outputs() {
            1 => self.coefficients.iter().filter(|&&value| value != 0.0).count(),
            _ => self.active().count(),
        }
    }

    pub fn penalty(&self, alpha: f64) -> Layout<'a> {
        Layout::new(self.problem, &self.coordinates, alpha)
    }

    pub fn point(&self) -> Point {
        self.point_of(&self.coefficients)
    }

    /// The point that has these values in the slots.
    pub fn point_of(&self, values: &[f64]) -> Point {
        let outputs = self.problem.outputs();
        if outputs > 1 {
            let entries = |&j: &usize| {
                let own = values[self.slot(j) * outputs..][..outputs].iter();
                (j * outputs..).zip(own).map(|(index, &value)| Entry { index, value })
            };
            memory::require(size_of::<Entry>() * values.iter().filter(|&&x| x != 0.0).count());
            let entries = self.sorted.iter().flat_map(entries);
            return entries.filter(|entry| entry.value != 0.0).collect();
        }
        let entry =
            |at: usize| Entry { index: self.sorted[at], value: values[self.slot(self.sorted[at])] };
        let used = positions_where(self.len(), |at| entry(at).value != 0.0);
        used.into_iter().map(entry).collect()
    }

    /// The slots' values at a point whose support is held.
    pub fn values_at(&self, point: &Point) -> Vec<f64> {
        let outputs = self.problem.outputs();
        let mut values = memory::zeros(self.coefficients.len());
        let position = |index: usize| match outputs {
            1 => self.slot(index),
            _ => self.slot(index / outputs) * outputs + index % outputs,
        };
        point.entries().iter().for_each(|entry| values[position(entry.index)] = entry.value);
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
        let whole = problem.has_blocks().then(|| problem.whole_groups(coordinates.to_vec()));
        let all = self.coordinates.iter().chain(whole.as_deref().unwrap_or(coordinates));
        let gathered = all.filter(|&&j| j < problem.p && problem.data.moments().is_none());
        let needed = gathered.map(|&j| problem.design.column_bytes(j)).sum();
        budget.checked_sub(needed).ok_or(Error::OverBudget { needed, budget })
    }

    /// Takes in increasing coordinates that are not yet held, with coefficients of 0.
    pub fn add(&mut self, coordinates: &[usize], cache: &mut Cache) {
        self.room_with(coordinates).unwrap_or_else(|error| fail(error));
        memory::require(BYTES_A_SLOT * coordinates.len() * self.problem.outputs());
        for &j in coordinates {
            self.coordinates.push(j);
            self.slots[j] = self.len() as u32;
        }
        self.coefficients.resize(self.len() * self.problem.outputs(), 0.0);
        self.derived.resize_with(self.len(), Derived::default);
        self.sorted.extend(coordinates);
        self.sorted.sort();
        if self.problem.data.moments().is_none() {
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
        let problem = self.problem;
        let must_stay = |j: usize| j == problem.p || problem.threshold_factor(j) == 0.0;
        let keeps = |&j: &usize| self.is_active(j) || must_stay(j) || wanted(j);
        let mut keep: Vec<bool> = self.coordinates.iter().map(keeps).collect();
        if problem.has_blocks() {
            let mut kept = self.coordinates.clone();
            retain_marked(&mut kept, &keep);
            problem.whole_groups(kept).into_iter().for_each(|j| keep[self.slot(j)] = true);
        }
        keep
    }

    /// Moves the columns of unmarked slots to the cache. Returns the marks by position.
    pub fn retain(&mut self, keep: &[bool], cache: &mut Cache) -> Vec<bool> {
        self.coordinates.iter().for_each(|&j| self.slots[j] = NOT_HELD);
        let leaving =
            self.coordinates.iter().zip(keep).filter(|&(_, &keep)| !keep).map(|(&j, _)| j);
        let mut marks = keep.iter();
        cache.extend(leaving.zip(self.columns.extract_if(.., |_| marks.next() == Some(&false))));
        retain_marked(&mut self.coordinates, keep);
        let outputs = self.problem.outputs();
        let kept = memory::collect((0..self.coefficients.len()).map(|at| keep[at / outputs]));
        retain_marked(&mut self.coefficients, &kept);
        retain_marked(&mut self.derived, keep);
        (1..).zip(&self.coordinates).for_each(|(slot, &j)| self.slots[j] = slot);
        self.sorted.retain(|&j| self.slots[j] != NOT_HELD);
        kept
    }

    /// Runs `work` at a point whose support is held, with the columns at hand even where the problem
    /// has moments. The set is then as it was.
    pub fn with_rows_at<R>(&mut self, point: &Point, work: impl FnOnce(&mut Self) -> R) -> R {
        let (values, lacks_columns) = (self.values_at(point), self.columns.len() < self.len());
        if lacks_columns {
            let mut gathered: Cache =
                self.sorted.iter().copied().zip(self.problem.gather(&self.sorted)).collect();
            self.columns.extend(self.coordinates.iter().filter_map(|j| gathered.remove(j)));
        }
        let before = std::mem::replace(&mut self.coefficients, values);
        let result = work(self);
        self.coefficients = before;
        if lacks_columns {
            self.columns.clear();
        }
        result
    }
}

/// Products with the held columns.
impl WorkingSet<'_> {
    /// The columns, as they act at these positions.
    pub fn basis(&self, positions: &[usize]) -> Basis<'_> {
        let (n, outputs) = (self.problem.n, self.problem.outputs());
        let cell = |&at: &usize| match outputs {
            1 => Cell { column: &self.columns[at], output: 0 },
            _ => Cell { column: &self.columns[at / outputs], output: at % outputs },
        };
        Basis::new(memory::collect(positions.iter().map(cell)), n, outputs)
    }

    /// A column's weighted sum of squares. It is 1, unless its group shares one scale.
    pub fn square(&self, slot: usize) -> f64 {
        let square = || self.columns[slot].weighted_square(&self.problem.response.weights, 1.0);
        if self.problem.has_blocks() { *self.derived[slot].square.get_or_init(square) } else { 1.0 }
    }

    /// Copies of dense columns.
    pub fn in_single_precision(&self, slots: &[usize]) -> Vec<&[Singles]> {
        let known = |slot: usize| &self.derived[slot].single_precision;
        let convert = |slot: usize| Singles::from_doubles(self.columns[slot].values());
        let copy = |slot: usize| &known(slot).get_or_init(|| convert(slot))[..];
        let new = positions_where(slots.len(), |k| known(slots[k]).get().is_none());
        runtime::for_each(new.len(), 2 * new.len() * self.problem.n, |k| _ = copy(slots[new[k]]));
        memory::collect(slots.iter().map(|&slot| copy(slot)))
    }

    /// Sets `out` to `X' vector` by position, for the slots from `first`.
    pub fn correlate(&self, first: usize, vector: &[f64], out: &mut [f64]) {
        let columns = memory::collect(self.columns[first..].iter());
        if self.problem.outputs() == 1 {
            return Columns(&columns).dots(vector, out);
        }
        let parts: Vec<&[f64]> = vector.chunks(self.problem.n).collect();
        out.copy_from_slice(&Columns(&columns).cross(&parts));
    }

    /// The same for two vectors and every slot, with each column read once.
    pub fn correlate_two(&self, vectors: [&[f64]; 2], outs: [&mut [f64]; 2]) {
        let (columns, outputs) = (self.columns(), self.problem.outputs());
        if outputs == 1 {
            return Columns(&columns).dots_of_two(vectors, outs);
        }
        let parts: Vec<&[f64]> =
            vectors.iter().flat_map(|vector| vector.chunks(self.problem.n)).collect();
        for (at, products) in Columns(&columns).cross(&parts).chunks(outputs).enumerate() {
            outs[at % 2][at / 2 * outputs..][..outputs].copy_from_slice(products);
        }
    }

    /// The correlations at the null model, for the slots from `first`.
    pub fn null_correlations(&self, first: usize) -> Vec<f64> {
        let (problem, new) = (self.problem, &self.coordinates[first..]);
        if problem.data.moments().is_some() {
            return new.iter().filter_map(|&j| problem.null_correlation_from_moments(j)).collect();
        }
        let mut correlations = memory::zeros(new.len() * problem.outputs());
        self.correlate(first, &problem.response.null.residual, &mut correlations);
        correlations
    }

    /// The predictor and residual at each of several vectors of the slots' values, which lie one after another.
    pub fn fit(&self, values: &[f64], count: usize) -> Vec<Fitted> {
        let (response, len) = (&self.problem.response, self.problem.predictor_len());
        let mut fits: Vec<Fitted> = (0..count).map(|_| Fitted::zeros(len)).collect();
        let (n, m, outputs) = (self.problem.n, self.len(), self.problem.outputs());
        let mut etas: Vec<&mut [f64]> =
            fits.iter_mut().flat_map(|fitted| fitted.eta.chunks_mut(n)).collect();
        let by_output =
            |at: usize| values[(at / (m * outputs) * m + at % m) * outputs + at / m % outputs];
        let turned = (outputs > 1).then(|| memory::collect((0..values.len()).map(by_output)));
        Columns(&self.columns()).combine(turned.as_deref().unwrap_or(values), &mut etas);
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

/// Each marked item's place once the others are gone.
pub fn renumbered(marks: &[bool]) -> Vec<usize> {
    let mut count = 0;
    memory::collect(marks.iter().map(|&mark| {
        count += usize::from(mark);
        count - usize::from(mark)
    }))
}
