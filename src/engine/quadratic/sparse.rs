//! A quadratic in sparse columns, in the form that coordinate descent needs.
//!
//! Let `s_j` be a column's stored entries, `h` the Hessian's diagonal, `mass` its sum and
//! `t_j = h's_j`. Centring reaches every row, so it is never applied. Instead the intercept is kept
//! at its optimum, which leaves the others the matrix `S'HS - t t' / mass`.

use std::array::from_fn;

use super::{GramSource, Quadratic};
use crate::design::{Compressed, ScaledColumn, SparseGram};
use crate::kernels::{add_lanes, dot, dot_lanes, vectorized};
use crate::linalg::{retain_marked, sum, total};
use crate::penalty::Term;
use crate::runtime::for_chunks;
use crate::runtime::memory::{self, Aligned};

/// The quadratics that one sweep can serve. Four cost about 1.3 times as much as one.
pub const LANES: usize = 4;
/// A curvature is a difference, which is known only to this share of its first term.
const CANCELLATION: f64 = 1e-12;
/// Where a column's rows are all fitted perfectly, its curvature vanishes, and rounding error in its
/// correlation would send it anywhere. So a coordinate step takes at least this share of the mean.
const LEAST_CURVATURE: f64 = 1e-11;
/// The reads that one stored entry costs in a sweep, and that one variable does.
const READS_AN_ENTRY: usize = 4;
const READS_A_VARIABLE: usize = 60;
const TASK_VARIABLES: usize = 256;

/// What is stored for each variable: a *line*.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SparseForm {
    /// Its column of `H^(1/2) S`.
    Columns,
    /// Its column of `S'HS`, which for the levels of a few factors is the shorter.
    Gram,
}

#[derive(Clone, Copy)]
struct Variable {
    /// `t_j`, or 0 without an intercept.
    total: f64,
    /// The same over `mass`.
    mean: f64,
    /// Its entry in the intercept's row of `G`.
    overlap: f64,
    /// Its diagonal entry of `S'HS - t t' / mass`.
    curvature: f64,
}

pub struct SparseQuadratic {
    storage: SparseForm,
    lines: Compressed,
    gram: SparseGram,
    variables: Vec<Variable>,
    /// The intercept's line is empty.
    intercept: Option<usize>,
    mass: f64,
    rows: usize,
}

/// Values of the variables. With `d = values - anchor`, `image` is `H^(1/2) S d` or `S'HS d`, followed
/// by `t'd`.
#[derive(Clone)]
pub struct SweptPoint {
    pub values: Vec<f64>,
    pub image: Vec<f64>,
}

/// One problem, with the intercept eliminated.
pub struct Centred<'r> {
    quadratic: &'r SparseQuadratic,
    terms: &'r [Term<'r>],
    anchor: Vec<f64>,
    base: Vec<f64>,
    /// Where the intercept's optimum is while the others are at the anchor.
    free_intercept: f64,
}

impl SparseQuadratic {
    pub fn new(storage: SparseForm) -> Self {
        let (lines, gram) = Default::default();
        Self { storage, lines, gram, variables: Vec::new(), intercept: None, mass: 0.0, rows: 0 }
    }

    pub fn storage(&self) -> SparseForm {
        self.storage
    }

    pub fn sweep_cost(&self) -> usize {
        READS_AN_ENTRY * self.lines.stored() + READS_A_VARIABLE * self.variables.len()
    }

    pub fn clear(&mut self) {
        self.lines.clear();
        self.variables.clear();
        self.intercept = None;
    }

    pub fn retain(&mut self, keep: &[bool]) {
        self.intercept = self.intercept.map(|at| keep[..at].iter().filter(|&&keep| keep).count());
        debug_assert!(
            self.storage == SparseForm::Columns,
            "a sparse Gram matrix keeps its columns"
        );
        self.lines.retain(keep);
        retain_marked(&mut self.variables, keep);
    }

    pub fn extend(&mut self, source: GramSource) {
        let (set, h) = (source.set, source.hessian.diagonal());
        if self.variables.len() == source.positions.len() {
            return;
        }
        if self.storage == SparseForm::Gram {
            self.clear();
        }
        let (old, problem) = (self.variables.len(), set.problem());
        (self.mass, self.rows) = (total(h), h.len());
        self.intercept =
            source.positions.iter().position(|&slot| set.coordinates()[slot] == problem.p);
        let columns = source.gram_columns();
        let sums: Vec<ScaledColumn> = match self.storage {
            SparseForm::Columns => self.lines.push_scaled(
                &columns[old..],
                self.intercept.and_then(|at| at.checked_sub(old)),
                h,
            ),
            SparseForm::Gram => {
                self.gram.compute(&columns, source.positions, self.intercept, h, &mut self.lines)
            }
        };
        for (sums, column) in sums.into_iter().zip(&columns[old..]) {
            let total = if problem.model.fit_intercept { sums.total } else { 0.0 };
            let curvature =
                (sums.square - total * total / self.mass).max(CANCELLATION * sums.square);
            let overlap = total - column.shift() * self.mass;
            self.variables.push(Variable {
                total,
                mean: total / self.mass,
                overlap,
                curvature: curvature.max(LEAST_CURVATURE * self.mass).max(f64::MIN_POSITIVE),
            });
        }
    }

    fn image_len(&self) -> usize {
        1 + if self.storage == SparseForm::Gram { self.variables.len() } else { self.rows }
    }

    /// The images of up to `L` steps, side by side.
    fn packed_images<const L: usize>(&self, steps: &[Vec<f64>]) -> Aligned {
        let mut packed = Aligned::zeros(L * self.image_len());
        let images = packed.as_chunks_mut::<L>().0;
        vectorized(
            #[inline(always)]
            || {
                for j in 0..self.variables.len() {
                    let step: [f64; L] =
                        from_fn(|lane| steps.get(lane).map_or(0.0, |step| step[j]));
                    if step != [0.0; L] {
                        self.add(j, step, images);
                    }
                }
            },
        );
        packed
    }

    pub fn images<const L: usize>(&self, steps: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let packed = self.packed_images::<L>(steps);
        (0..steps.len())
            .map(|lane| memory::collect(packed.chunks_exact(L).map(|row| row[lane])))
            .collect()
    }

    /// `G` times each of up to `L` steps.
    pub fn products<const L: usize>(&self, steps: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let packed = self.packed_images::<L>(steps);
        let mut reduced = memory::collect(self.variables.iter().map(|_| [0.0; L]));
        for_chunks(&mut reduced, TASK_VARIABLES, self.sweep_cost() / 2, |first, out| {
            vectorized(
                #[inline(always)]
                || {
                    for (j, out) in (first..).zip(out) {
                        *out = self.product(j, packed.as_chunks::<L>().0);
                    }
                },
            )
        });
        let whole = |(lane, step): (usize, &Vec<f64>)| {
            let overlaps: f64 = self
                .variables
                .iter()
                .zip(step)
                .map(|(variable, step)| variable.overlap * step)
                .sum();
            let lift = self.intercept.map_or(0.0, |at| step[at] + overlaps / self.mass);
            let mut product = memory::collect(
                reduced
                    .iter()
                    .zip(&self.variables)
                    .map(|(reduced, variable)| reduced[lane] + variable.overlap * lift),
            );
            self.intercept.iter().for_each(|&at| product[at] = self.mass * lift);
            product
        };
        steps.iter().enumerate().map(whole).collect()
    }

    #[inline(always)]
    fn add<const L: usize>(&self, j: usize, step: [f64; L], images: &mut [[f64; L]]) {
        let (indices, values) = self.lines.line(j);
        add_lanes(indices, values, step, images);
        let totals = &mut images[images.len() - 1];
        (0..L).for_each(|lane| totals[lane] += step[lane] * self.variables[j].total);
    }

    /// Entry `j` of the reduced matrix times each of the steps that have these images.
    #[inline(always)]
    fn product<const L: usize>(&self, j: usize, images: &[[f64; L]]) -> [f64; L] {
        let (indices, values) = self.lines.line(j);
        let stored = if self.storage == SparseForm::Gram {
            images[j]
        } else {
            dot_lanes(indices, values, images)
        };
        from_fn(|lane| stored[lane] - self.variables[j].mean * images[images.len() - 1][lane])
    }

    /// Updates each variable in turn, in up to `L` problems. Returns the largest violation met in each.
    pub fn sweep<const L: usize>(
        &self,
        problems: &[&Centred],
        points: &mut [&mut SweptPoint],
    ) -> [f64; L] {
        let mut packed = Aligned::zeros(L * self.image_len());
        let images = packed.as_chunks_mut::<L>().0;
        for (lane, point) in points.iter().enumerate() {
            images.iter_mut().zip(&point.image).for_each(|(row, &value)| row[lane] = value);
        }
        let mut worst = [0.0; L];
        vectorized(
            #[inline(always)]
            || {
                for (j, variable) in self.variables.iter().enumerate() {
                    let (products, mut steps) = (self.product(j, images), [0.0; L]);
                    for (lane, (problem, point)) in (0..L).zip(problems.iter().zip(&mut *points)) {
                        let (term, value, correlation) = (
                            &problem.terms[j],
                            &mut point.values[j],
                            problem.base[j] - products[lane],
                        );
                        let violation = term.violation(*value, correlation);
                        if violation > 0.0 {
                            let new = term.update(*value, correlation, variable.curvature);
                            worst[lane] =
                                if violation > worst[lane] { violation } else { worst[lane] };
                            if new.is_finite() {
                                (steps[lane], *value) = (new - *value, new);
                            }
                        }
                    }
                    if steps != [0.0; L] {
                        self.add(j, steps, images);
                    }
                }
            },
        );
        for (lane, point) in points.iter_mut().enumerate() {
            point.image.iter_mut().zip(&*images).for_each(|(out, row)| *out = row[lane]);
        }
        worst
    }

    pub fn reduce<'r>(&'r self, quadratic: &Quadratic<'r>) -> Centred<'r> {
        let mut anchor = quadratic.anchor.unwrap_or_default().to_vec();
        anchor.resize(self.variables.len(), 0.0);
        let lift = self.intercept.map_or(0.0, |at| quadratic.base[at] / self.mass);
        let mut base: Vec<f64> = quadratic
            .base
            .iter()
            .zip(&self.variables)
            .map(|(base, variable)| base - lift * variable.overlap)
            .collect();
        self.intercept.iter().for_each(|&at| base[at] = 0.0);
        let free_intercept = self.intercept.map_or(0.0, |at| anchor[at] + lift);
        Centred { quadratic: self, terms: &quadratic.penalty.terms, anchor, base, free_intercept }
    }
}

impl Centred<'_> {
    /// Sets `out` to the point's values, with the intercept at its optimum.
    pub fn write(&self, point: &SweptPoint, out: &mut [f64]) {
        out.copy_from_slice(&point.values);
        if let Some(at) = self.quadratic.intercept {
            let steps = point.values.iter().zip(&self.anchor).map(|(value, anchor)| value - anchor);
            let overlaps: f64 = steps
                .zip(&self.quadratic.variables)
                .map(|(step, variable)| step * variable.overlap)
                .sum();
            out[at] = self.free_intercept - overlaps / self.quadratic.mass;
        }
    }

    /// Stops each value where it would pass 0 or a bound, on its way from `from`.
    pub fn keep_signs(&self, point: &mut SweptPoint, from: &[f64]) {
        for (j, ((value, term), &from)) in
            point.values.iter_mut().zip(self.terms).zip(from).enumerate()
        {
            let kept = term.on_side_of(from, *value);
            if kept != *value {
                self.quadratic.add(j, [kept - *value], point.image.as_chunks_mut().0);
                *value = kept;
            }
        }
    }

    /// How much higher the objective is at `to`. Differences come first, so that little is lost.
    pub fn rise(&self, from: &SweptPoint, to: &SweptPoint) -> f64 {
        let last = from.image.len() - 1;
        let step: Vec<f64> =
            to.values.iter().zip(&from.values).map(|(to, from)| to - from).collect();
        let (before, after) = (&from.image[..last], &to.image[..last]);
        let stored = match self.quadratic.storage {
            SparseForm::Columns => {
                sum(before, after, |before, after| (after - before) * (after + before))
            }
            SparseForm::Gram => dot(&step, before) + dot(&step, after),
        };
        let centring = (to.image[last] - from.image[last]) * (to.image[last] + from.image[last])
            / self.quadratic.mass;
        let penalties = self.terms.iter().zip(from.values.iter().zip(&to.values));
        let penalty: f64 =
            penalties.map(|(term, (&from, &to))| term.value(to) - term.value(from)).sum();
        0.5 * (stored - centring) - dot(&step, &self.base) + penalty
    }
}
