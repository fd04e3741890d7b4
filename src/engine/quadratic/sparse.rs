//! A quadratic in sparse columns, in the form that coordinate descent needs.
//!
//! Let `s_j` be a column's stored entries, `h` the Hessian's diagonal, `mass` its sum and
//! `t_j = h's_j`. Centring reaches every row, so it is never applied. Instead the intercept is kept
//! at its optimum, which leaves the others the matrix `S'HS - t t' / mass`.
//!
//! Several quadratics with that matrix lie side by side in `L` *lanes*. A *point* is the variables'
//! values, then `t'd` for their step `d` from the anchor, and then the *image* of that step.

use std::array::from_fn;

use super::{GramSource, Subproblem};
use crate::design::{Compressed, SparseGram};
use crate::engine::working::positions_where;
use crate::kernels::vectorized;
use crate::linalg::{lane_sums, total};
use crate::penalty::{Bounds, Term};
use crate::runtime::memory::{self, Aligned};

/// A curvature is a difference, which is known only to this share of its first term.
const CANCELLATION: f64 = 1e-12;
/// Where a column's rows are all fitted perfectly, its curvature vanishes, and rounding error in its
/// correlation would send it anywhere. So a coordinate step takes at least this share of the mean.
const LEAST_CURVATURE: f64 = 1e-11;
/// The reads that one stored entry costs in a sweep, and that one variable does.
const READS_AN_ENTRY: usize = 4;
const READS_A_VARIABLE: usize = 40;

struct Variable {
    /// Its place in the quadratic's vectors.
    index: usize,
    /// `t_j`, or 0 without an intercept, and the same over `mass`.
    total: f64,
    mean: f64,
    /// Its entry in the intercept's row of `G`, over `mass`.
    overlap: f64,
    /// Its diagonal entry of `S'HS - t t' / mass`.
    curvature: f64,
}

#[derive(Default)]
pub struct SparseMatrix {
    /// With this, a variable's line is its column of `S'HS`, which for the levels of a few factors is
    /// short. Otherwise it is its column of `H^(1/2) S`. An image is a sum of lines.
    pub gram: Option<SparseGram>,
    lines: Compressed,
    /// In the order of a sweep, and without the intercept.
    variables: Vec<Variable>,
    intercept: Option<usize>,
    mass: f64,
    image_len: usize,
}

impl SparseMatrix {
    pub fn sweep_cost(&self) -> usize {
        READS_AN_ENTRY * self.lines.stored() + READS_A_VARIABLE * self.variables.len()
    }

    pub fn compute(&mut self, source: GramSource) {
        let (GramSource { set, positions, .. }, h) = (source, source.hessian.diagonal());
        let intercept =
            positions.iter().position(|&slot| set.coordinates()[slot] == set.problem().p);
        // A loop over a few entries is mostly spent on mispredicting its end, unless the last was as long.
        let mut order = positions_where(positions.len(), |at| Some(at) != intercept);
        order.sort_by_cached_key(|&at| set.column(positions[at]).values().len());
        let slots = memory::collect(order.iter().map(|&at| positions[at]));
        let (columns, mass) = (set.columns_of(&slots), total(h));
        let (sums, image_len) = match &mut self.gram {
            Some(gram) => (gram.compute(&columns, &slots, h, &mut self.lines), slots.len()),
            None => (self.lines.set_scaled(&columns, h), h.len()),
        };
        let variable = |k: usize| {
            let (total, square) = (intercept.map_or(0.0, |_| sums[k].total), sums[k].square);
            let least = (CANCELLATION * square).max(LEAST_CURVATURE * mass).max(f64::MIN_POSITIVE);
            let (mean, curvature) = (total / mass, (square - total * total / mass).max(least));
            Variable { index: order[k], total, mean, overlap: mean - columns[k].shift(), curvature }
        };
        self.variables = memory::collect((0..order.len()).map(variable));
        (self.intercept, self.mass, self.image_len) = (intercept, mass, image_len);
    }
}

/// The parts of a point.
struct Parts<'p, const L: usize> {
    values: &'p mut [[f64; L]],
    totals: &'p mut [f64; L],
    image: &'p mut [[f64; L]],
}

/// Up to `L` quadratics, with the intercept eliminated. Lanes beyond them repeat the last.
pub struct Centred<'c, const L: usize> {
    matrix: &'c SparseMatrix,
    terms: [&'c [Term<'c>]; L],
    is_concave: bool,
    bounds: Vec<Bounds>,
    /// These have `L` entries a variable.
    anchor: Vec<[f64; L]>,
    base: Vec<[f64; L]>,
    thresholds: Vec<[f64; L]>,
    ridges: Vec<[f64; L]>,
}

impl<'c, const L: usize> Centred<'c, L> {
    /// With the point that the subproblems are at.
    pub fn new<'s: 'c>(matrix: &'c SparseMatrix, batch: &[Subproblem<'s>]) -> (Self, Aligned) {
        let quadratics: [_; L] = from_fn(|k| &batch[k.min(batch.len() - 1)].quadratic);
        let terms = quadratics.map(|quadratic| &quadratic.penalty.terms[..]);
        let lifts = quadratics.map(|q| matrix.intercept.map_or(0.0, |at| q.base[at]));
        let variables = || matrix.variables.iter();
        let of_terms = |field: fn(&Term) -> f64| {
            memory::collect(variables().map(|v| terms.map(|terms| field(&terms[v.index]))))
        };
        let anchor = |v: &Variable| quadratics.map(|q| q.anchor.map_or(0.0, |at| at[v.index]));
        let base = |v: &Variable| from_fn(|k| quadratics[k].base[v.index] - lifts[k] * v.overlap);
        let centred = Self {
            matrix,
            terms,
            is_concave: quadratics[0].penalty.is_concave(),
            bounds: memory::collect(variables().map(|v| terms[0][v.index].bounds)),
            anchor: memory::collect(variables().map(anchor)),
            base: memory::collect(variables().map(base)),
            thresholds: of_terms(|term| term.threshold),
            ridges: of_terms(|term| term.ridge),
        };
        let mut point = Aligned::zeros(L * (matrix.variables.len() + 1 + matrix.image_len));
        let values = centred.parts(&mut point).values.iter_mut().zip(variables());
        values.for_each(|(out, v)| *out = quadratics.map(|q| q.coefficients[v.index]));
        centred.refresh(&mut point);
        (centred, point)
    }

    /// The entries of a point that are values.
    pub fn len(&self) -> usize {
        L * self.bounds.len()
    }

    #[inline(always)]
    fn parts<'p>(&self, point: &'p mut [f64]) -> Parts<'p, L> {
        let (values, rest) = point.as_chunks_mut::<L>().0.split_at_mut(self.bounds.len());
        let (totals, image) = rest.split_at_mut(1);
        Parts { values, totals: &mut totals[0], image }
    }

    /// Moves each variable in turn between its two `ends`: where the image has it, and where it goes.
    #[inline(always)]
    fn update(&self, point: &mut [f64], mut ends: impl FnMut(usize, &Parts<L>) -> [[f64; L]; 2]) {
        let (SparseMatrix { variables, lines, .. }, point) = (self.matrix, self.parts(point));
        vectorized(
            #[inline(always)]
            || {
                for (j, variable) in variables.iter().enumerate() {
                    let [from, to] = ends(j, &point);
                    if from != to {
                        let step = from_fn(|k| to[k] - from[k]);
                        lines.add(j, step, point.image);
                        *point.totals = from_fn(|k| point.totals[k] + step[k] * variable.total);
                        point.values[j] = to;
                    }
                }
            },
        );
    }

    /// Computes a point's image from its values.
    fn refresh(&self, point: &mut [f64]) {
        point[self.len()..].fill(0.0);
        self.update(point, |j, point| [self.anchor[j], point.values[j]]);
    }

    #[inline(always)]
    fn correlation(&self, j: usize, point: &Parts<L>) -> [f64; L] {
        let mean = self.matrix.variables[j].mean;
        let product = match self.matrix.gram {
            Some(_) => point.image[j],
            None => self.matrix.lines.dot(j, point.image),
        };
        from_fn(|k| (self.base[j][k] - product[k]) + mean * point.totals[k])
    }

    /// A variable's best value in each lane, and the curvature there.
    #[inline(always)]
    fn best(&self, j: usize, point: &Parts<L>) -> [[f64; L]; 2] {
        let (from, pulls) = (point.values[j], self.correlation(j, point));
        let Variable { index, curvature, .. } = self.matrix.variables[j];
        let curvatures = self.ridges[j].map(|ridge| curvature + ridge);
        if self.is_concave {
            let update =
                |k: usize| concave_update(&self.terms[k][index], from[k], pulls[k], curvature);
            return [from_fn(update), curvatures];
        }
        let (thresholds, bounds) = (self.thresholds[j], self.bounds[j]);
        let update = |k: usize| {
            let z = curvature * from[k] + pulls[k];
            let shrunk = z - Bounds { lower: -thresholds[k], upper: thresholds[k] }.clamp(z);
            bounds.clamp(shrunk * (1.0 / curvatures[k]))
        };
        [from_fn(update), curvatures]
    }

    /// Updates each variable in turn, in the open lanes. Returns about the largest violation met in each.
    pub fn sweep(&self, point: &mut [f64], is_open: [bool; L]) -> [f64; L] {
        // A step is taken if it is under this, so never if it is not finite.
        let longest = is_open.map(|is_open| if is_open { f64::INFINITY } else { 0.0 });
        let mut worst = [0.0; L];
        self.update(
            point,
            #[inline(always)]
            |j, point| {
                let (from, [to, curvatures]) = (point.values[j], self.best(j, point));
                let sizes: [f64; L] = from_fn(|k| (to[k] - from[k]).abs());
                let found: [f64; L] = from_fn(|k| sizes[k] * curvatures[k]);
                worst = from_fn(|k| if found[k] > worst[k] { found[k] } else { worst[k] });
                [from, from_fn(|k| if sizes[k] < longest[k] { to[k] } else { from[k] })]
            },
        );
        worst
    }

    /// Stops each value where it would pass 0 or a bound, on its way from another point's.
    pub fn keep_signs(&self, point: &mut [f64], other: &[f64]) {
        let other = other.as_chunks::<L>().0;
        self.update(
            point,
            #[inline(always)]
            |j, point| {
                let (values, thresholds, signs) = (point.values[j], self.thresholds[j], other[j]);
                let passes = |k: usize| (thresholds[k] > 0.0) & !(values[k] * signs[k] > 0.0);
                let kept = |k: usize| self.bounds[j].clamp(if passes(k) { 0.0 } else { values[k] });
                [values, from_fn(kept)]
            },
        );
    }

    /// How much higher each objective is at `to`. Differences come first, so that little is lost.
    pub fn rise(&self, from: &[f64], to: &[f64]) -> [f64; L] {
        let [(a, a_rest), (b, b_rest)] = [from, to].map(|point| point.split_at(self.len()));
        let (before, after) = (&a_rest[L..], &b_rest[L..]);
        let stored: [f64; L] = match self.matrix.gram {
            Some(_) => lane_sums([a, b, before, after], |[a, b, x, y]| (b - a) * (x + y)),
            None => lane_sums([before, after], |[x, y]| (y - x) * (y + x)),
        };
        let terms = [&self.base, &self.thresholds, &self.ridges].map(|lanes| lanes.as_flattened());
        let convex = |[a, b, base, threshold, ridge]: [f64; 5]| {
            threshold * (b.abs() - a.abs()) + (b - a) * (0.5 * ridge * (a + b) - base)
        };
        let mut rises: [f64; L] = lane_sums([a, b, terms[0], terms[1], terms[2]], convex);
        for at in 0..if self.is_concave { a.len() } else { 0 } {
            let term = self.terms[at % L][self.matrix.variables[at / L].index];
            let rise = |term: Term| term.rise(a[at].abs(), b[at].abs() - a[at].abs());
            rises[at % L] += rise(term) - rise(Term { concave: None, ..term });
        }
        let centring = |k: usize| (b_rest[k] - a_rest[k]) * (b_rest[k] + a_rest[k]);
        from_fn(|k| rises[k] + 0.5 * (stored[k] - centring(k) / self.matrix.mass))
    }

    /// Moves the subproblems to the point, with the intercept at its optimum.
    pub fn write(&self, point: &[f64], subproblems: &mut [Subproblem]) {
        for (k, Subproblem { quadratic, .. }) in subproblems.iter_mut().enumerate() {
            let mut lowered = 0.0;
            for (j, variable) in self.matrix.variables.iter().enumerate() {
                quadratic.coefficients[variable.index] = point[j * L + k];
                lowered += variable.overlap * (point[j * L + k] - self.anchor[j][k]);
            }
            if let Some(at) = self.matrix.intercept {
                let anchor = quadratic.anchor.map_or(0.0, |anchor| anchor[at]);
                quadratic.coefficients[at] =
                    anchor + quadratic.base[at] / self.matrix.mass - lowered;
            }
        }
    }

    /// Gives the subproblems their exact correlations at the point.
    pub fn correlate(&self, point: &mut [f64], subproblems: &mut [Subproblem]) {
        self.refresh(point);
        subproblems.iter_mut().for_each(|subproblem| subproblem.quadratic.correlations.fill(0.0));
        let point = self.parts(point);
        for (j, Variable { index, .. }) in self.matrix.variables.iter().enumerate() {
            let found = subproblems.iter_mut().zip(self.correlation(j, &point));
            found.for_each(|(subproblem, found)| subproblem.quadratic.correlations[*index] = found);
        }
    }
}

/// A coefficient that is stationary stays, though a concave term may have a lower minimum elsewhere.
#[inline(never)]
fn concave_update(term: &Term, value: f64, pull: f64, curvature: f64) -> f64 {
    if term.violation(value, pull) > 0.0 { term.update(value, pull, curvature) } else { value }
}
