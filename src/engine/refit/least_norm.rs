//! Among the coefficients that give one predictor, those of least norm as the penalty sees them.
//!
//! That is the least `|b|` within the bounds that has `A b = A b0`, for any `A` with the columns'
//! null space. It is `A'z` cut to the bounds, and Newton's method finds `z`: in one step if no bound
//! is met.

use crate::design::Columns;
use crate::engine::plan::steps::can_factor;
use crate::engine::restricted::Restricted;
use crate::engine::working::{WorkingSet, positions_where};
use crate::kernels::{axpy, dot};
use crate::linalg::{Cholesky, Symmetric, add_outer_products};
use crate::penalty::Bounds;
use crate::problem::gram_of;
use crate::runtime::{checkpoint, memory};

/// Newton's steps, and the halvings of each. Where they are not enough, the minimizer stays as it is.
const MOST_STEPS: usize = 50;
const MOST_HALVINGS: i32 = 60;
/// The error allowed in `A b`, as a share of its norm.
const ACCURACY: f64 = 1e-10;
/// A move under this share of the norm is that error, and must not take a coefficient off 0 or a bound.
const BLUR: f64 = 1e-9;
/// The change that this may leave in the residual, as a share of the null model's.
const SAME_RESIDUAL: f64 = 1e-7;
/// Once bounds are met, this share of the whole matrix's diagonal keeps Newton's system definite.
const DAMPING: f64 = 1e-9;
/// The columns in one product, between checks for Ctrl-C.
const BLOCK: usize = 128;

/// `A`, stored by columns.
struct Conditions {
    rows: usize,
    entries: Vec<f64>,
}

/// The set's coefficients of least norm. None if they are the only ones, or the system is too large.
pub fn of(restricted: &Restricted) -> Option<Vec<f64>> {
    if restricted.is_independent() {
        return None;
    }
    let (set, correlations) = (restricted.set(), restricted.correlations());
    let (problem, outputs) = (set.problem(), set.problem().outputs());
    let slots = positions_where(set.len(), |slot| set.coordinates()[slot] < problem.p);
    let columns: Vec<usize> = slots.iter().map(|&slot| set.coordinates()[slot]).collect();
    let mut conditions = Conditions::of(set, &slots, restricted.squared_gram())?;
    let units: Vec<f64> = columns.iter().map(|&j| problem.scaling.unit[j]).collect();
    for (column, unit) in conditions.entries.chunks_mut(conditions.rows).zip(&units) {
        column.iter_mut().for_each(|entry| *entry /= unit);
    }
    let whole = conditions.kernel(&vec![true; slots.len()]);
    let mut values = memory::copy(set.coefficients());
    for k in 0..outputs {
        let position = |a: usize| slots[a] * outputs + k;
        let start: Vec<f64> = (0..slots.len()).map(|a| values[position(a)] * units[a]).collect();
        // A coefficient that is pressed against its bound is there in every minimizer.
        let range = |a: usize| {
            let (bounds, at) = (problem.bounds(columns[a]), position(a));
            let is_pressed = values[at] == bounds.towards(correlations[at])
                && correlations[at].abs() > SAME_RESIDUAL * problem.response.null_rms;
            let fixed = Bounds { lower: start[a], upper: start[a] };
            if is_pressed { fixed } else { bounds.times(units[a]) }
        };
        let bounds: Vec<Bounds> = (0..slots.len()).map(range).collect();
        let blur = BLUR * dot(&start, &start).sqrt();
        for (a, least) in conditions.least(&whole, &bounds, &start)?.into_iter().enumerate() {
            let is_at_bound = (least - bounds[a].towards(least)).abs() <= blur;
            values[position(a)] = match () {
                _ if (least - start[a]).abs() <= blur => continue,
                _ if least.abs() <= blur => 0.0,
                _ if is_at_bound => problem.bounds(columns[a]).towards(least),
                _ => least / units[a],
            };
        }
    }
    keeps_residual(set, &values).then_some(values)
}

/// A Gram matrix takes columns that nearly depend on each other for dependent, and large
/// coefficients can tell them apart.
fn keeps_residual(set: &WorkingSet, values: &[f64]) -> bool {
    let (problem, response) = (set.problem(), &set.problem().response);
    let residual = |values: &[f64]| match problem.data.moments() {
        Some(_) => problem.fit_point(&set.point_of(values)).residual,
        None => set.fit_one(values).residual,
    };
    !response.has_rows()
        || response.distance(&residual(values), &residual(set.coefficients()))
            <= SAME_RESIDUAL * response.null_rms
}

impl Conditions {
    /// None if the columns are independent. With moments, their Gram matrix is always `known`.
    fn of(set: &WorkingSet, slots: &[usize], known: Option<&Symmetric>) -> Option<Self> {
        let (problem, response) = (set.problem(), &set.problem().response);
        let has_moments = problem.data.moments().is_some();
        let rows = if has_moments { slots.len() } else { slots.len().min(problem.n) };
        let (is_wide, entries) = (rows < slots.len(), rows * slots.len());
        if rows == 0 || !can_factor(rows, set) || (is_wide && 8 * entries > set.memory_budget()) {
            return None;
        }
        if is_wide {
            let mut entries = memory::zeros(entries);
            for (out, column) in entries.chunks_mut(rows).zip(set.columns_of(slots)) {
                column.copy_rows(0, out);
                out.iter_mut().zip(&response.weights).for_each(|(x, w)| *x *= w.sqrt());
            }
            return Some(Self { rows, entries });
        }
        let fresh = || gram_of(Columns(&set.columns_of(slots)), &*problem.column_metric());
        let own = if known.is_some() { Symmetric::default() } else { fresh() };
        let entry = |a: usize, b: usize| match known {
            Some(gram) => gram.column(slots[a])[slots[b]],
            None => own.column(a)[b],
        };
        // Each column is a mix of the independent ones, and that mix is its column of `A`.
        let mut factor = Cholesky::default();
        let taken = factor.append(rows, |_, _| 0.0, entry, |a| entry(a, a));
        if taken.len() == rows || taken.is_empty() {
            return None;
        }
        let mut entries = memory::zeros(taken.len() * rows);
        for (a, mix) in entries.chunks_mut(taken.len()).enumerate() {
            if let Ok(at) = taken.binary_search(&a) {
                mix[at] = 1.0;
                continue;
            }
            checkpoint();
            mix.iter_mut().zip(&taken).for_each(|(out, &b)| *out = entry(a, b));
            factor.solve(mix);
        }
        Some(Self { rows: taken.len(), entries })
    }

    fn times(&self, values: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.rows];
        for (column, &value) in self.entries.chunks(self.rows).zip(values) {
            axpy(value, column, &mut out);
        }
        out
    }

    /// `A A'` on the marked columns, in the lower triangle.
    fn kernel(&self, marks: &[bool]) -> Vec<f64> {
        let mut sums = memory::zeros(self.rows * self.rows);
        for block in positions_where(marks.len(), |a| marks[a]).chunks(BLOCK) {
            checkpoint();
            let columns: Vec<&[f64]> =
                block.iter().map(|a| &self.entries[a * self.rows..][..self.rows]).collect();
            add_outer_products(&mut sums, self.rows, &columns.concat());
        }
        sums
    }

    fn least(&self, whole: &[f64], bounds: &[Bounds], start: &[f64]) -> Option<Vec<f64>> {
        let (rows, target) = (self.rows, self.times(start));
        let cut = |free: &[f64]| -> Vec<f64> {
            free.iter().zip(bounds).map(|(&b, bounds)| bounds.clamp(b)).collect()
        };
        // `A'z`, and whether each entry is within its bounds.
        let (mut free, mut is_within) = (vec![0.0; start.len()], vec![true; start.len()]);
        for _ in 0..MOST_STEPS {
            let (values, mut error) = (cut(&free), target.clone());
            axpy(-1.0, &self.times(&values), &mut error);
            if dot(&error, &error) <= ACCURACY.powi(2) * dot(&target, &target) {
                return Some(values);
            }
            let part = is_within.contains(&false).then(|| self.kernel(&is_within));
            let entry = |a: usize, b: usize| {
                let at = a.min(b) * rows + a.max(b);
                let damping = if a == b { DAMPING * whole[at] } else { 0.0 };
                part.as_ref().map_or(whole[at], |part| part[at] + damping)
            };
            let step = Cholesky::solve_once(entry, |a| whole[a * rows + a], &error);
            let change: Vec<f64> =
                self.entries.chunks(rows).map(|column| dot(column, &step)).collect();
            let moved = |halvings: i32| -> Vec<f64> {
                let length = 0.5f64.powi(halvings);
                free.iter().zip(&change).map(|(b, d)| b + length * d).collect()
            };
            // The dual is concave, so it has risen wherever its slope has not yet turned.
            let slope = dot(&step, &error);
            let has_risen = |to: &Vec<f64>| {
                let mut gained = cut(to);
                axpy(-1.0, &values, &mut gained);
                dot(&gained, &change) <= 1.001 * slope
            };
            free = (0..MOST_HALVINGS).map(moved).find(has_risen)?;
            is_within = free.iter().zip(bounds).map(|(&b, bounds)| bounds.clamp(b) == b).collect();
        }
        None
    }
}
