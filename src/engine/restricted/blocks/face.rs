//! The coefficients that one Newton step may move, and the penalty's second-order model on them.
//!
//! Away from 0 a block's norm is smooth. Along the block's own direction `u` it has only the
//! penalty's curvature, and across it the *stiffness* `slope / norm`. A block that enters is given
//! the direction of its pull, and the stiffness of the norm that it would reach alone.

use std::ops::Range;

use crate::penalty::{Bounds, Term};
use crate::problem::{Bundle, Layout, Place};
use crate::runtime::memory;

/// The most times the loss's curvature that a stiffness may be, beyond which it would round that away.
const STIFFEST: f64 = 1e8;
/// This share of the loss's own curvature is added to it, so that no system is singular.
const DAMPING: f64 = 1e-13;

/// The point that a step starts from, by position.
#[derive(Clone, Copy)]
pub struct Start<'s> {
    pub values: &'s [f64],
    pub correlations: &'s [f64],
    /// About the diagonal of the loss's Hessian. It is positive.
    pub curvatures: &'s [f64],
}

/// Which resting coefficients and zero blocks may move.
#[derive(Clone, Copy)]
pub struct Gate<'g> {
    /// Their violation must be over this.
    pub least: f64,
    /// Positions that may not, in increasing order. One bars its whole block if that is 0.
    pub barred: &'g [usize],
}

/// A block of several coefficients.
pub struct Cone {
    /// Its variables.
    pub range: Range<usize>,
    pub stiffness: f64,
    /// The norm, and the one that the stiffness is of.
    pub size: f64,
    pub reference: f64,
    slope: f64,
    /// The penalty's curvature along the block's direction, which is never positive.
    bend: f64,
    /// The stiffness is over the loss's curvature, so that a step across is best taken as a turn.
    pub turns: bool,
}

/// One entry a *variable*: a coefficient that may move.
#[derive(Default)]
pub struct Face {
    pub positions: Vec<usize>,
    pub values: Vec<f64>,
    /// The interval on which the variable's own term is smooth.
    pub ranges: Vec<[f64; 2]>,
    /// Minus the objective's gradient.
    pub descent: Vec<f64>,
    /// The diagonal of the loss's Hessian, and the ridge term.
    pub curvatures: Vec<f64>,
    pub ridges: Vec<f64>,
    /// The variables that have a concave term of their own, and its curvature.
    bends: Vec<(usize, f64)>,
    /// In a cone, its direction. Variables that are in none come first.
    pub directions: Vec<f64>,
    pub cones: Vec<Cone>,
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

impl Gate<'_> {
    fn admits(self, position: usize, violation: f64) -> bool {
        violation > self.least && self.barred.binary_search(&position).is_err()
    }
}

impl Face {
    pub fn new(layout: &Layout, start: Start, gate: Gate) -> Self {
        let room = || memory::with_capacity::<f64>(start.values.len());
        let [values, descent, curvatures, ridges, directions] = [(); 5].map(|()| room());
        let (positions, ranges) =
            (memory::with_capacity(start.values.len()), memory::with_capacity(start.values.len()));
        let mut face = Self {
            positions,
            values,
            ranges,
            descent,
            curvatures,
            ridges,
            directions,
            ..Self::default()
        };
        layout.single_places().for_each(|Place { slot, position }| {
            let (term, value) = (&layout.terms[slot], start.values[position]);
            let violation = || term.violation(value, start.correlations[position]);
            if !term.rests(value) || gate.admits(position, violation()) {
                face.push(term, position, start);
            }
        });
        layout.bundles().for_each(|bundle| face.push_cone(layout, bundle, start, gate));
        face
    }

    pub fn len(&self) -> usize {
        self.positions.len()
    }

    #[inline(always)]
    fn push(&mut self, term: &Term, position: usize, start: Start) {
        let (value, correlation) = (start.values[position], start.correlations[position]);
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
            self.bends.push((self.len(), piece.curvature - term.ridge));
        }
        self.positions.push(position);
        self.values.push(value);
        self.ranges.push(range);
        self.descent.push(correlation - slope);
        self.curvatures.push(start.curvatures[position]);
        self.ridges.push(term.ridge + DAMPING * start.curvatures[position]);
        self.directions.push(0.0);
    }

    fn push_cone(&mut self, layout: &Layout, bundle: Bundle, start: Start, gate: Gate) {
        let (size, first) = (bundle.norm(start.values), self.len());
        let excess = |place: Place| {
            layout.terms[place.slot].violation(0.0, start.correlations[place.position])
        };
        let mut pull = 0.0;
        if size == 0.0 {
            pull = bundle.places().map(|place| excess(place).powi(2)).sum::<f64>().sqrt();
            let violation = pull - bundle.term.threshold;
            if !bundle.places().all(|place| gate.admits(place.position, violation)) {
                return;
            }
        }
        bundle.places().for_each(|place| {
            let term = &layout.terms[place.slot];
            let joins = || match size == 0.0 {
                true => excess(place) > 0.0,
                false => gate.admits(place.position, excess(place)),
            };
            if !term.rests(start.values[place.position]) || joins() {
                self.push(term, place.position, start);
            }
        });
        let piece = bundle.term.piece(size, 1.0);
        let (slope, range, mut curvature) =
            (piece.derivative(size).max(0.0), first..self.len(), 0.0);
        for a in range.clone() {
            let u = if size == 0.0 { self.descent[a] / pull } else { self.values[a] / size };
            self.directions[a] = u;
            self.descent[a] -= slope * u;
            curvature += u * u * (self.curvatures[a] + self.ridges[a]);
        }
        let reach = if size == 0.0 { (pull - slope) / curvature } else { size };
        let reference = reach.max(slope / (STIFFEST * curvature));
        let (stiffness, bend) = (slope / reference, piece.curvature);
        let turns = stiffness > curvature;
        self.cones.push(Cone { range, stiffness, size, reference, slope, bend, turns });
    }

    /// The variables that are in no cone.
    pub fn singles(&self) -> Range<usize> {
        0..self.cones.first().map_or(self.len(), |cone| cone.range.start)
    }

    #[inline(always)]
    pub fn along(&self, cone: &Cone, vector: &[f64]) -> f64 {
        short_dot(&self.directions[cone.range.clone()], &vector[cone.range.clone()])
    }

    /// Adds the penalty's Hessian times `vector` to `out`. Returns the part of `vector' out` that
    /// is due to concave terms.
    pub fn add_product(&self, vector: &[f64], out: &mut [f64]) -> f64 {
        let mut concave = 0.0;
        for &(a, bend) in &self.bends {
            out[a] += bend * vector[a];
            concave += bend * vector[a] * vector[a];
        }
        for (out, (v, ridge)) in out.iter_mut().zip(vector.iter().zip(&self.ridges)) {
            *out += ridge * v;
        }
        for cone in &self.cones {
            let (along, range) = (self.along(cone, vector), || cone.range.clone());
            let radial = (cone.bend - cone.stiffness) * along;
            for (out, (v, u)) in
                out[range()].iter_mut().zip(vector[range()].iter().zip(&self.directions[range()]))
            {
                *out += cone.stiffness * v + radial * u;
            }
            concave += cone.bend * along * along;
        }
        concave
    }

    /// The inverse of that Hessian's convex part plus the diagonal of the loss's.
    pub fn preconditioner(&self) -> impl Fn(&[f64], &mut [f64]) {
        let mut reciprocals =
            memory::collect(self.curvatures.iter().zip(&self.ridges).map(|(h, ridge)| h + ridge));
        self.singles().for_each(|a| reciprocals[a] = 1.0 / reciprocals[a]);
        // Each cone is a diagonal less a matrix of rank one (Sherman and Morrison).
        let gain = |cone: &Cone| {
            let mut pivot = 0.0;
            for a in cone.range.clone() {
                let own = reciprocals[a];
                reciprocals[a] = 1.0 / (own + cone.stiffness);
                pivot += self.directions[a].powi(2) * own * reciprocals[a];
            }
            cone.stiffness / pivot
        };
        let gains = memory::collect(self.cones.iter().map(gain));
        move |residual, out| {
            out.iter_mut()
                .zip(residual.iter().zip(&reciprocals))
                .for_each(|(out, (r, per))| *out = r * per);
            for (cone, gain) in self.cones.iter().zip(&gains) {
                let along = gain * self.along(cone, out);
                let each = self.directions[cone.range.clone()]
                    .iter()
                    .zip(&reciprocals[cone.range.clone()]);
                out[cone.range.clone()]
                    .iter_mut()
                    .zip(each)
                    .for_each(|(out, (u, per))| *out += along * u * per);
            }
        }
    }

    /// Whether a gradient would leave no violation over `most`. A gap feels the part of one that is
    /// across a cone only to second order, so `for_gap` counts it so.
    pub fn is_within(&self, descent: &[f64], most: f64, for_gap: bool) -> bool {
        let holds = |cone: &Cone| {
            let square = short_dot(&descent[cone.range.clone()], &descent[cone.range.clone()]);
            square.sqrt() <= most
                || (for_gap && self.along(cone, descent).abs() + 0.5 * square / cone.slope <= most)
        };
        descent[self.singles()].iter().all(|r| r.abs() <= most) && self.cones.iter().all(holds)
    }

    /// How many times `step` brings a cone's norm to 0. One that would pass far from 0 has no such end.
    pub fn cone_reach(&self, cone: &Cone, step: &[f64]) -> f64 {
        let along = self.along(cone, step);
        let square = || step[cone.range.clone()].iter().map(|s| s * s).sum::<f64>();
        let ends =
            along < 0.0 && (cone.turns || cone.size == 0.0 || square() <= 2.0 * along * along);
        if ends { -cone.size / along } else { f64::INFINITY }
    }

    /// About twice what it costs to bring the whole step back within the ranges and the cones.
    pub fn overshoot(&self, step: &[f64]) -> f64 {
        let mut cost = 0.0;
        for (a, [low, high]) in self.ranges.iter().enumerate() {
            let end = self.values[a] + step[a];
            cost += self.curvatures[a] * (low - end).max(end - high).max(0.0).powi(2);
        }
        for cone in &self.cones {
            let radius = cone.size + self.along(cone, step);
            if radius < 0.0 && self.cone_reach(cone, step).is_finite() {
                cost += self.curvatures[cone.range.start] * radius * radius;
            }
        }
        cost
    }
}
