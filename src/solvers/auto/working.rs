//! The problem restricted to the columns at hand.

use super::LARGEST_GRAM;
use super::factored::{Factored, Quadratic, Rounds, retain_marked};
use super::newton::Newton;
use super::spare::Spare;
use crate::design::{Column, Columns, Moments};
use crate::kernels::dot;
use crate::penalty::Term;
use crate::problem::{Certificate, Coordinate, Fitted, Point, Problem, Residual};
use crate::runtime::{Error, fail, for_chunks, memory};

const NOT_HELD: u32 = 0;

/// Told the point after each iteration.
pub type Observer<'a> = Option<&'a mut dyn FnMut(Point)>;

#[derive(Clone, Copy)]
pub struct Goal {
    pub tol: f64,
    /// Go on to rounding level, where that is affordable.
    pub refine: bool,
    pub max_iterations: usize,
}

/// Each held column has a slot, which indexes the vectors here. The first `factored.len()` slots,
/// the core, are in the Gram matrix. Under the squared loss that is all of them.
pub struct WorkingSet<'a> {
    pub(super) problem: &'a Problem<'a>,
    pub(super) coordinates: Vec<usize>,
    /// Empty where the problem has moments.
    pub(super) columns: Vec<Column>,
    pub(super) beta: Vec<f64>,
    /// Exact at `beta`, between solves.
    pub(super) correlation: Vec<f64>,
    /// The correlations at the null model.
    base: Vec<f64>,
    /// The solution and its correlations one alpha back, or NaN in a slot that was not held.
    pub(super) earlier: Vec<(f64, f64)>,
    /// The alphas of that solution and of this one.
    history: [Option<f64>; 2],
    /// One more than each coordinate's slot.
    slots: Vec<u32>,
    /// The coordinates in increasing order.
    sorted: Vec<usize>,
    pub(super) factored: Factored,
    /// Present while the Gram matrix is not the whole story: for any other loss, or with no Gram matrix.
    pub(super) newton: Option<Newton>,
    memory_budget: usize,
}

impl<'a> WorkingSet<'a> {
    pub fn new(problem: &'a Problem<'a>, memory_budget: usize) -> Self {
        Self {
            problem,
            coordinates: Vec::new(),
            columns: Vec::new(),
            beta: Vec::new(),
            correlation: Vec::new(),
            base: Vec::new(),
            earlier: Vec::new(),
            history: [None; 2],
            slots: memory::zeros(problem.p + 1),
            sorted: Vec::new(),
            factored: Factored::default(),
            newton: (!problem.model.loss.is_quadratic())
                .then(|| Newton::new(problem, problem.response.null.clone())),
            memory_budget,
        }
    }

    pub fn len(&self) -> usize {
        self.coordinates.len()
    }

    #[inline]
    pub fn holds(&self, j: usize) -> bool {
        self.slots[j] != NOT_HELD
    }

    /// Whether `j` is held with a nonzero coefficient.
    #[inline]
    pub fn is_active(&self, j: usize) -> bool {
        self.holds(j) && self.beta[self.slots[j] as usize - 1] != 0.0
    }

    /// The coordinates whose coefficients are not 0.
    pub fn active(&self) -> impl Iterator<Item = usize> {
        self.coordinates
            .iter()
            .zip(&self.beta)
            .filter(|entry| *entry.1 != 0.0)
            .map(|entry| *entry.0)
    }

    pub fn n_active(&self) -> usize {
        self.beta.iter().filter(|&&beta| beta != 0.0).count()
    }

    pub fn correlations(&self) -> impl Iterator<Item = (usize, f64)> {
        self.coordinates.iter().copied().zip(self.correlation.iter().copied())
    }

    pub fn point(&self) -> Point {
        point_of(&self.sorted, &self.slots, &self.beta)
    }

    pub(super) fn column_refs(&self) -> Vec<&Column> {
        memory::collect(self.columns.iter())
    }

    /// The bytes left in the budget if these coordinates were held too.
    pub fn room_with(&self, coordinates: &[usize]) -> Result<usize, Error> {
        let problem = self.problem;
        let held = self
            .coordinates
            .iter()
            .chain(coordinates)
            .filter(|&&j| j < problem.p && problem.moments.is_none());
        let (needed, budget) =
            (held.map(|&j| problem.design.column_bytes(j)).sum(), self.memory_budget);
        budget.checked_sub(needed).ok_or(Error::OverBudget { needed, budget })
    }

    /// Whether a Gram matrix of `m` of the columns, and its factor, cost less than iterating on them.
    pub(super) fn is_worth_factoring(&self, m: usize) -> bool {
        let pass = Columns(&self.column_refs()).cost() * m / self.len().max(1) + self.problem.n;
        // A ridge term changes with alpha, and each change means a new factor.
        let refactors = self.problem.model.l1_ratio < 1.0 && m * m * m > 3000 * pass;
        self.problem.moments.is_some()
            || m <= 200
            || (m <= LARGEST_GRAM && m * m <= 20 * pass && !refactors)
    }

    /// Takes in increasing coordinates that are not yet held, with coefficients of 0.
    pub fn add(&mut self, coordinates: &[usize], spare: &mut Spare) {
        if coordinates.is_empty() {
            return;
        }
        let (problem, old) = (self.problem, self.len());
        self.room_with(coordinates).unwrap_or_else(|error| fail(error));
        memory::require(128 * coordinates.len());
        for &j in coordinates {
            self.coordinates.push(j);
            self.slots[j] = self.len() as u32;
        }
        let m = self.len();
        [&mut self.beta, &mut self.correlation, &mut self.base]
            .into_iter()
            .for_each(|values| values.resize(m, 0.0));
        self.earlier.resize(m, (f64::NAN, f64::NAN));
        self.sorted.extend(coordinates);
        self.sorted.sort();
        if let Some(moments) = problem.moments {
            self.extend_from_moments(moments, old);
        } else {
            let missing: Vec<usize> =
                coordinates.iter().copied().filter(|j| !spare.contains_key(j)).collect();
            let mut gathered = problem.gather(&missing).into_iter();
            self.columns.extend(
                coordinates.iter().filter_map(|j| spare.remove(j).or_else(|| gathered.next())),
            );
            let new: Vec<&Column> = self.columns[old..].iter().collect();
            if problem.model.loss.is_quadratic() {
                Columns(&new).dots(&problem.response.null.residual, &mut self.base[old..]);
            }
            if self.newton.is_none() && !self.is_worth_factoring(m) {
                self.factored = Factored::default();
                self.newton =
                    self.fit(&[&self.point()]).pop().map(|fitted| Newton::new(problem, fitted));
            }
            if let Some(newton) = &self.newton {
                return Columns(&new).dots(&newton.fitted.residual, &mut self.correlation[old..]);
            }
            self.factored.extend_from_columns(&self.columns, &problem.response.weights);
        }
        (old..m).for_each(|slot| {
            self.correlation[slot] = self.base[slot] - self.factored.product(slot, &self.beta)
        });
    }

    fn extend_from_moments(&mut self, moments: &Moments, old: usize) {
        let (problem, p) = (self.problem, self.problem.p);
        let scaling = &problem.scaling;
        let mean = |&j: &usize| {
            if j == p { 1.0 } else { moments.mean_less(j, scaling.center[j]) * scaling.inverse[j] }
        };
        let means: Vec<f64> = self.coordinates.iter().map(mean).collect();
        let residual = moments.mean_less(p, problem.response.intercept);
        for slot in old..self.len() {
            let j = self.coordinates[slot];
            self.base[slot] = means[slot] * residual
                + if j < p { moments.covariance(j, p) * scaling.inverse[j] } else { 0.0 };
        }
        let coordinates = &self.coordinates;
        let entry = |slot: usize, other: usize| {
            let (i, j) = (coordinates[slot], coordinates[other]);
            let covariance = if i < p && j < p {
                moments.covariance(i, j) * (scaling.inverse[i] * scaling.inverse[j])
            } else {
                0.0
            };
            covariance + means[slot] * means[other]
        };
        for first in (old..coordinates.len()).step_by(64) {
            let (end, count) =
                (coordinates.len().min(first + 64), 64.min(coordinates.len() - first));
            let mut products: Vec<f64> = memory::zeros(end * count);
            for_chunks(&mut products, 64 * count, 4 * end * count, |at, rows| {
                for (slot, row) in (at / count..).zip(rows.chunks_mut(count)) {
                    (first..).zip(row).for_each(|(other, out)| *out = entry(slot, other));
                }
            });
            self.factored.extend(count, &products);
        }
    }

    /// Moves to `spare` the zero, penalized columns that `wanted` rejects, if there are at least `least`.
    pub fn evict(&mut self, least: usize, spare: &mut Spare, wanted: impl Fn(usize) -> bool) {
        let keeps = |slot: usize| {
            let j = self.coordinates[slot];
            self.beta[slot] != 0.0
                || j == self.problem.p
                || self.problem.threshold_factor(j) == 0.0
                || wanted(j)
        };
        let keep: Vec<bool> = (0..self.len()).map(keeps).collect();
        if keep.iter().filter(|&&keep| !keep).count() < least.max(1) {
            return;
        }
        self.coordinates.iter().for_each(|&j| self.slots[j] = NOT_HELD);
        self.factored.retain(&keep[..self.factored.len()]);
        let (mut marks, leaving) =
            (keep.iter(), self.coordinates.iter().zip(&keep).filter(|entry| !entry.1));
        spare.extend(
            leaving
                .map(|entry| *entry.0)
                .zip(self.columns.extract_if(.., |_| marks.next() == Some(&false))),
        );
        retain_marked(&mut self.coordinates, &keep);
        retain_marked(&mut self.earlier, &keep);
        [&mut self.beta, &mut self.correlation, &mut self.base]
            .into_iter()
            .for_each(|values| retain_marked(values, &keep));
        (1..).zip(&self.coordinates).for_each(|(slot, &j)| self.slots[j] = slot);
        self.sorted.retain(|&j| self.slots[j] != NOT_HELD);
    }

    /// Exchanges two slots outside the core.
    pub(super) fn swap(&mut self, a: usize, b: usize) {
        self.slots.swap(self.coordinates[a], self.coordinates[b]);
        self.coordinates.swap(a, b);
        self.columns.swap(a, b);
        self.earlier.swap(a, b);
        [&mut self.beta, &mut self.correlation, &mut self.base]
            .into_iter()
            .for_each(|values| values.swap(a, b));
    }

    /// The linear predictor, residual and loss of points whose support is held.
    pub fn fit(&self, points: &[&Point]) -> Vec<Fitted> {
        let (m, response) = (self.len(), &self.problem.response);
        let mut factors: Vec<f64> = memory::zeros(points.len() * m);
        for (k, point) in points.iter().enumerate() {
            point
                .0
                .iter()
                .for_each(|&(j, value)| factors[k * m + self.slots[j] as usize - 1] = value);
        }
        let mut fits: Vec<Fitted> = points.iter().map(|_| Fitted::zeros(self.problem.n)).collect();
        let mut etas: Vec<&mut [f64]> = fits.iter_mut().map(|fitted| &mut *fitted.eta).collect();
        Columns(&self.column_refs()).combine(&factors, &mut etas);
        for fitted in &mut fits {
            response.add_offset(&mut fitted.eta);
            response.evaluate(fitted);
        }
        fits
    }

    /// Moves to a point whose support is held.
    pub fn jump(&mut self, point: &Point) {
        self.beta.fill(0.0);
        point.0.iter().for_each(|&(j, value)| self.beta[self.slots[j] as usize - 1] = value);
        self.history = [None; 2];
        if self.newton.is_none() {
            self.correlation.copy_from_slice(&self.base);
            return self.factored.subtract_product(&self.beta, &mut self.correlation);
        }
        let fitted = self.fit(&[point]).remove(0);
        Columns(&self.columns.iter().collect::<Vec<_>>())
            .dots(&fitted.residual, &mut self.correlation);
        if let Some(newton) = &mut self.newton {
            newton.fitted = fitted;
        }
    }

    /// The rows at the current point, if they are being kept.
    pub fn fitted(&self) -> Option<&Fitted> {
        self.newton.as_ref().map(|newton| &newton.fitted)
    }

    pub(super) fn terms(&self, alpha: f64) -> Vec<Term<'a>> {
        memory::collect(self.coordinates.iter().map(|&j| self.problem.term(j, alpha)))
    }

    /// A slot, for a certificate.
    #[inline]
    pub(super) fn entry(&self, terms: &[Term<'a>], slot: usize) -> Coordinate<'a> {
        Coordinate {
            index: self.coordinates[slot],
            term: terms[slot],
            value: self.beta[slot],
            correlation: self.correlation[slot],
        }
    }

    /// The slots that have a term, less the zeros within their thresholds. With nothing projected,
    /// those add nothing to a certificate.
    pub(super) fn telling(&self, terms: &[Term]) -> Vec<usize> {
        let (beta, correlation) = (&self.beta[..terms.len()], &self.correlation[..terms.len()]);
        positions_where(terms.len(), |slot| {
            (beta[slot] != 0.0) | !(terms[slot].pull(correlation[slot]) <= terms[slot].threshold)
        })
    }

    /// The coefficients and correlations at `alpha`, in a line from the last two solutions. For the
    /// Lasso this is exact until the support changes.
    fn extrapolate(&mut self, alpha: f64) -> Option<Vec<(f64, f64)>> {
        let now = self.beta.iter().copied().zip(self.correlation.iter().copied());
        let guess = match self.history {
            [Some(before), Some(last)]
                if before > last && last > alpha && last - alpha < 2.0 * (before - last) =>
            {
                let ahead = (last - alpha) / (before - last);
                let line = |((beta, correlation), &(b, c)): ((f64, f64), &(f64, f64))| match b
                    .is_nan()
                {
                    true => (beta, correlation * (alpha / last)),
                    false => (beta + ahead * (beta - b), correlation + ahead * (correlation - c)),
                };
                Some(now.clone().zip(&self.earlier).map(line).collect())
            }
            _ => None,
        };
        self.earlier.clear();
        self.earlier.extend(now);
        self.history = [self.history[1], Some(alpha)];
        guess
    }

    /// Solves at `alpha` from the current point. The certificate covers the held columns.
    pub fn solve(
        &mut self,
        alpha: f64,
        goal: Goal,
        observer: &mut Observer,
    ) -> (Certificate, usize) {
        let guess = self.extrapolate(alpha).filter(|_| self.problem.is_convex());
        if self.newton.is_some() {
            return self.solve_by_newton(alpha, goal, guess, observer);
        }
        let (problem, terms) = (self.problem, self.terms(alpha));
        let hint: Option<Vec<f64>> =
            guess.map(|guess| guess.iter().map(|&(_, correlation)| correlation).collect());
        let rounds = Rounds {
            tolerance: &|l1_norm| 0.25 * problem.response.noise(l1_norm),
            most: goal.max_iterations,
            hint: hint.as_deref(),
            greedy: !problem.is_convex(),
            is_final: true,
        };
        let mut model = Quadratic {
            terms: &terms,
            anchor: &[],
            base: &self.base,
            beta: &mut self.beta,
            correlation: &mut self.correlation,
        };
        let mut observe = |beta: &[f64]| {
            observer
                .iter_mut()
                .for_each(|observer| observer(point_of(&self.sorted, &self.slots, beta)))
        };
        let iterations = self.factored.minimize(&mut model, rounds, &mut observe);
        let explained = 0.5 * (dot(&self.beta, &self.base) + dot(&self.beta, &self.correlation));
        let loss = Residual::SquaredLoss((problem.response.null.loss - explained).max(0.0));
        let telling = self.telling(&terms);
        let entries = telling.iter().map(|&slot| self.entry(&terms, slot));
        (problem.certify(alpha, goal.tol, entries, loss), iterations)
    }
}

fn point_of(sorted: &[usize], slots: &[u32], beta: &[f64]) -> Point {
    let value = |at: usize| beta[slots[sorted[at]] as usize - 1];
    let used = positions_where(sorted.len(), |at| value(at) != 0.0);
    Point(used.into_iter().map(|at| (sorted[at], value(at))).collect())
}

/// The positions under `len` that pass a test. It does not branch, as the answers have no pattern.
fn positions_where(len: usize, passes: impl Fn(usize) -> bool) -> Vec<usize> {
    let (mut positions, mut count) = (memory::zeros(len), 0);
    for at in 0..len {
        positions[count] = at;
        count += usize::from(passes(at));
    }
    positions.truncate(count);
    positions
}
