//! The variables that one round may move, and the penalty's second-order model on them.
//!
//! Away from 0, `pen(|b|)` is smooth. With `u = b / |b|`, its Hessian is
//!
//! ```text
//! pen''(|b|) u u'  +  stiffness (I - u u'),      stiffness = pen'(|b|) / |b|
//! ```
//!
//! A block that enters takes `u` from its correlations, and `|b|` from the norm that it would reach
//! alone.

use std::ops::Range;

use crate::engine::quadratic::violations::Pooled;
use crate::engine::tuning::WIDE_DIAGONAL;
use crate::penalty::{Bounds, Term};
use crate::problem::{Layout, Norm};
use crate::runtime::memory;

/// The most times the loss's curvature that a stiffness may be, beyond which it would round that away.
const STIFFEST: f64 = 1e8;
/// This share of the loss's own curvature is added to it, so that no system is singular.
const DAMPING: f64 = 1e-13;

/// The point that a round starts from, by variable.
#[derive(Clone, Copy)]
pub struct FaceStart<'s> {
    pub values: &'s [f64],
    pub correlations: &'s [f64],
    /// About the diagonal of `G`. It is positive.
    pub curvatures: &'s [f64],
}

/// Which variables may join the face.
#[derive(Clone, Copy)]
pub struct Admission<'a> {
    /// One that is at a kink or on a bound must have a violation over this.
    pub least: f64,
    /// Those that may not, in increasing order. One bars its whole block if that is 0.
    pub barred: &'a [usize],
}

/// A block of several coefficients on the face.
pub struct FreeBlock {
    /// Its places in the face's vectors.
    pub range: Range<usize>,
    pub stiffness: f64,
    /// Its norm, and the one that the stiffness is taken at.
    pub size: f64,
    pub reference: f64,
    /// `pen'` and `pen''` there. The second is never positive.
    slope: f64,
    concavity: f64,
    /// The stiffness is over the loss's curvature, so a step across `u` is best taken as a rotation.
    pub rotates: bool,
}

/// The vectors have one entry for each variable that may move. Single coefficients come first.
#[derive(Default)]
pub struct Face {
    pub variables: Vec<usize>,
    pub values: Vec<f64>,
    /// The interval on which the variable's own term is smooth.
    pub ranges: Vec<[f64; 2]>,
    /// Minus the objective's gradient.
    pub descent: Vec<f64>,
    /// The diagonal of `G`, and the ridge term.
    pub curvatures: Vec<f64>,
    pub ridges: Vec<f64>,
    /// For single coefficients: one over the ridge term where that is the whole penalty, and otherwise 0.
    per_ridges: Vec<f64>,
    /// The places of the variables that have a concave term of their own, and its curvature.
    concavities: Vec<(usize, f64)>,
    /// In a block, the entry of `u`.
    pub directions: Vec<f64>,
    pub blocks: Vec<FreeBlock>,
}

/// For a few entries, where a kernel's call would cost more than its work.
#[inline(always)]
fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest), mut sums) = (a.as_chunks::<2>(), b.as_chunks::<2>(), [0.0; 2]);
    for (a, b) in a.iter().zip(b) {
        sums = [sums[0] + a[0] * b[0], sums[1] + a[1] * b[1]];
    }
    sums[0] + sums[1] + a_rest.first().zip(b_rest.first()).map_or(0.0, |(a, b)| a * b)
}

impl Admission<'_> {
    fn admits(self, variable: usize, violation: f64) -> bool {
        violation > self.least && !self.bars(variable)
    }

    fn bars(self, variable: usize) -> bool {
        self.barred.binary_search(&variable).is_ok()
    }
}

impl Face {
    pub fn new(penalty: &Layout, start: FaceStart, admission: Admission) -> Self {
        let mut face = Self::default();
        let Self { values, descent, curvatures, ridges, directions, .. } = &mut face;
        let len = start.values.len();
        for vector in [values, descent, curvatures, ridges, directions] {
            memory::reserve(vector, len);
        }
        (face.variables, face.ranges) = (memory::with_capacity(len), memory::with_capacity(len));
        for at in penalty.singles() {
            let (term, value) = (&penalty.terms[at], start.values[at]);
            let moves = match term.rests(value) {
                true => admission.admits(at, term.violation(value, start.correlations[at])),
                false => !(term.threshold == 0.0 && admission.bars(at)),
            };
            if moves {
                face.push(term, at, start);
                let is_ridged = term.is_smooth() && term.ridge.is_normal();
                face.per_ridges.push(if is_ridged { 1.0 / term.ridge } else { 0.0 });
            }
        }
        penalty.norms().for_each(|norm| face.push_block(penalty, norm, start, admission));
        face
    }

    pub fn len(&self) -> usize {
        self.variables.len()
    }

    pub fn n_blocks(&self) -> usize {
        self.singles().len() + self.blocks.len()
    }

    /// The least slope of a term on a norm.
    pub fn least_slope(&self) -> f64 {
        self.blocks.iter().map(|block| block.slope).reduce(f64::min).unwrap_or(0.0)
    }

    #[inline(always)]
    fn push(&mut self, term: &Term, variable: usize, start: FaceStart) {
        let (value, correlation) = (start.values[variable], start.correlations[variable]);
        // A concave term's pieces join smoothly, so only 0 and the bounds stop a step.
        let is_positive = if value == 0.0 { correlation > 0.0 } else { value > 0.0 };
        let Bounds { lower, upper } = term.bounds;
        let (range, mut slope) = match is_positive {
            _ if term.threshold == 0.0 => ([lower, upper], 0.0),
            true => ([0.0, upper], term.threshold),
            false => ([lower, 0.0], -term.threshold),
        };
        slope += term.ridge * value;
        if term.concave.is_some() {
            let piece = term.piece(value, if value == 0.0 { correlation } else { -value });
            slope = piece.derivative(value);
            self.concavities.push((self.len(), piece.curvature - term.ridge));
        }
        self.variables.push(variable);
        self.values.push(value);
        self.ranges.push(range);
        self.descent.push(correlation - slope);
        self.curvatures.push(start.curvatures[variable]);
        self.ridges.push(term.ridge + DAMPING * start.curvatures[variable]);
        self.directions.push(0.0);
    }

    fn push_block(&mut self, penalty: &Layout, norm: Norm, start: FaceStart, admission: Admission) {
        let (size, first) = (norm.of(start.values), self.len());
        let pull = if size == 0.0 { penalty.pull(norm, start.correlations) } else { 0.0 };
        let enters = |&at: &usize| admission.admits(at, pull - norm.term.threshold);
        if size == 0.0 && !norm.members.iter().all(enters) {
            return;
        }
        for &at in norm.members {
            let term = &penalty.terms[at];
            let excess = || term.violation(0.0, start.correlations[at]);
            let joins =
                || if size == 0.0 { excess() > 0.0 } else { admission.admits(at, excess()) };
            if !term.rests(start.values[at]) || joins() {
                self.push(term, at, start);
            }
        }
        let piece = norm.term.piece(size, 1.0);
        let (slope, range, mut curvature) =
            (piece.derivative(size).max(0.0), first..self.len(), 0.0);
        for a in range.clone() {
            let u = if size == 0.0 { self.descent[a] / pull } else { self.values[a] / size };
            self.directions[a] = u;
            self.descent[a] -= slope * u;
            curvature += u * u * (self.curvatures[a] + self.ridges[a]);
        }
        let entry_norm = if size == 0.0 { (pull - slope) / curvature } else { size };
        let reference = entry_norm.max(slope / (STIFFEST * curvature));
        let (stiffness, concavity) = (slope / reference, piece.curvature);
        let rotates = stiffness > curvature;
        let block = FreeBlock { range, stiffness, size, reference, slope, concavity, rotates };
        self.blocks.push(block);
    }

    /// The places of the single coefficients.
    pub fn singles(&self) -> Range<usize> {
        0..self.blocks.first().map_or(self.len(), |block| block.range.start)
    }

    /// `u' vector` within a block.
    #[inline(always)]
    pub fn along(&self, block: &FreeBlock, vector: &[f64]) -> f64 {
        short_dot(&self.directions[block.range.clone()], &vector[block.range.clone()])
    }

    /// Adds the penalty's Hessian times `vector` to `out`. Returns the part of `vector' out` that
    /// is due to concave terms.
    pub fn add_product(&self, vector: &[f64], out: &mut [f64]) -> f64 {
        let mut concave = 0.0;
        for &(a, concavity) in &self.concavities {
            out[a] += concavity * vector[a];
            concave += concavity * vector[a] * vector[a];
        }
        for (out, (v, ridge)) in out.iter_mut().zip(vector.iter().zip(&self.ridges)) {
            *out += ridge * v;
        }
        for block in &self.blocks {
            let (along, range) = (self.along(block, vector), || block.range.clone());
            let radial = (block.concavity - block.stiffness) * along;
            let each = vector[range()].iter().zip(&self.directions[range()]);
            for (out, (v, u)) in out[range()].iter_mut().zip(each) {
                *out += block.stiffness * v + radial * u;
            }
            concave += block.concavity * along * along;
        }
        concave
    }

    /// `rank` bounds that of `G`.
    pub fn preconditioner(&self, rank: usize) -> BlockDiagonal<'_> {
        let mut reciprocals =
            memory::collect(self.curvatures.iter().zip(&self.ridges).map(|(h, ridge)| h + ridge));
        // With more variables than that, most eigenvalues are the ridge term's. Scaling by that
        // keeps them nearly equal, so that they cost one iteration in all.
        let is_wide = self.blocks.is_empty() && self.len() > rank;
        for a in self.singles() {
            let has_ridge = self.ridges[a] > 2.0 * DAMPING * self.curvatures[a];
            let share = if is_wide && has_ridge { WIDE_DIAGONAL } else { 1.0 };
            reciprocals[a] = 1.0 / (self.ridges[a] + share * self.curvatures[a]);
        }
        let gain = |block: &FreeBlock| {
            let mut pivot = 0.0;
            for a in block.range.clone() {
                let own = reciprocals[a];
                reciprocals[a] = 1.0 / (own + block.stiffness);
                pivot += self.directions[a].powi(2) * own * reciprocals[a];
            }
            block.stiffness / pivot
        };
        let gains = memory::collect(self.blocks.iter().map(gain));
        BlockDiagonal { face: self, reciprocals, gains }
    }

    /// Whether a gradient would leave no violation over `most`, as `Violations` counts them.
    pub fn is_within(&self, descent: &[f64], most: f64, for_gap: bool) -> bool {
        let holds = |block: &FreeBlock| {
            let square = short_dot(&descent[block.range.clone()], &descent[block.range.clone()]);
            square.sqrt() <= most
                || (for_gap
                    && self.along(block, descent).abs() + 0.5 * square / block.slope <= most)
        };
        let mut ridged = Pooled::default();
        let is_small = |(&r, &per_ridge): (&f64, &f64)| {
            ridged.add(r, per_ridge);
            r.abs() <= most || (for_gap && per_ridge > 0.0)
        };
        descent.iter().zip(&self.per_ridges).all(is_small)
            && (!for_gap || ridged.violation() <= most)
            && self.blocks.iter().all(holds)
    }

    /// How many times `step` brings a block's norm to 0. One that would pass far from 0 never gets there.
    pub fn length_to_zero(&self, block: &FreeBlock, step: &[f64]) -> f64 {
        let along = self.along(block, step);
        let square = || step[block.range.clone()].iter().map(|s| s * s).sum::<f64>();
        let ends =
            along < 0.0 && (block.rotates || block.size == 0.0 || square() <= 2.0 * along * along);
        if ends { -block.size / along } else { f64::INFINITY }
    }

    /// About twice what it costs to stop the whole step at the kinks and the bounds.
    pub fn overshoot(&self, step: &[f64]) -> f64 {
        let mut cost = 0.0;
        for (a, [low, high]) in self.ranges.iter().enumerate() {
            let end = self.values[a] + step[a];
            cost += self.curvatures[a] * (low - end).max(end - high).max(0.0).powi(2);
        }
        for block in &self.blocks {
            let radius = block.size + self.along(block, step);
            if radius < 0.0 && self.length_to_zero(block, step).is_finite() {
                cost += self.curvatures[block.range.start] * radius * radius;
            }
        }
        cost
    }
}

/// The inverse of the penalty's convex Hessian plus the diagonal of `G`. Each block of that is a
/// diagonal less a matrix of rank one, which Sherman and Morrison's formula inverts.
pub struct BlockDiagonal<'f> {
    face: &'f Face,
    reciprocals: Vec<f64>,
    gains: Vec<f64>,
}

impl BlockDiagonal<'_> {
    pub fn solve(&self, residual: &[f64], out: &mut [f64]) {
        let Self { face, reciprocals, gains } = self;
        out.iter_mut()
            .zip(residual.iter().zip(reciprocals))
            .for_each(|(out, (r, per))| *out = r * per);
        for (block, gain) in face.blocks.iter().zip(gains) {
            let (along, range) = (gain * face.along(block, out), || block.range.clone());
            let each = face.directions[range()].iter().zip(&reciprocals[range()]);
            out[range()].iter_mut().zip(each).for_each(|(out, (u, per))| *out += along * u * per);
        }
    }
}
