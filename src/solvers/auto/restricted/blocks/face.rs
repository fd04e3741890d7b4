//! The coefficients that one Newton step may move, and the penalty's second-order model on them.
//!
//! Away from 0 a block's norm is smooth. Along the block's own direction `u` it has only the
//! penalty's curvature, and across it the *stiffness* `slope / norm`. A block that enters is given
//! the direction of its pull, and the stiffness of the norm that it would reach alone.

use std::ops::Range;

use crate::penalty::Term;
use crate::problem::{Bundle, Layout, Place};
use crate::runtime::memory;

/// The most times the loss's curvature that a stiffness may be, beyond which it would round that away.
const STIFFEST: f64 = 1e8;
/// This share of the loss's own curvature is added to it, so that no system is singular.
const DAMPING: f64 = 1e-13;
/// A step that ends within this share of a kink or a bound has reached it.
const REACHED: f64 = 1.0 - 1e-12;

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
    size: f64,
    reference: f64,
    slope: f64,
    /// The penalty's curvature along the block's direction, which is never positive.
    bend: f64,
    /// The stiffness is over the loss's curvature, so that a step across is best taken as a turn.
    turns: bool,
}

/// One entry a *variable*: a coefficient that may move.
#[derive(Default)]
pub struct Face {
    pub positions: Vec<usize>,
    values: Vec<f64>,
    /// The interval on which the variable's own term is smooth.
    ranges: Vec<[f64; 2]>,
    /// Minus the objective's gradient.
    pub descent: Vec<f64>,
    /// The diagonal of the loss's Hessian, the ridge term, and a concave term's curvature.
    pub curvatures: Vec<f64>,
    pub ridges: Vec<f64>,
    bends: Vec<f64>,
    /// In a cone, its direction. Variables that are in none come first.
    pub directions: Vec<f64>,
    pub cones: Vec<Cone>,
}

impl Gate<'_> {
    fn admits(self, position: usize, violation: f64) -> bool {
        violation > self.least && self.barred.binary_search(&position).is_err()
    }
}

impl Face {
    pub fn new(layout: &Layout, start: Start, gate: Gate) -> Self {
        memory::require(10 * size_of_val(start.values));
        let mut face = Self::default();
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

    fn push(&mut self, term: &Term, position: usize, start: Start) {
        let (value, correlation) = (start.values[position], start.correlations[position]);
        let piece = term.piece(value, if value == 0.0 { correlation } else { -value });
        // A concave term's pieces join smoothly, so only 0 and the bounds stop a step.
        let side = Term { concave: None, ..*term }.piece(value, correlation);
        self.positions.push(position);
        self.values.push(value);
        self.ranges.push([side.start, side.end]);
        self.descent.push(correlation - piece.derivative(value));
        self.curvatures.push(start.curvatures[position]);
        self.ridges.push(term.ridge + DAMPING * start.curvatures[position]);
        self.bends.push(piece.curvature - term.ridge);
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

    #[inline]
    fn along(&self, cone: &Cone, vector: &[f64]) -> f64 {
        let pairs = self.directions[cone.range.clone()].iter().zip(&vector[cone.range.clone()]);
        pairs.map(|(u, v)| u * v).sum()
    }

    /// Adds the penalty's Hessian times `vector` to `out`. Returns the part of `vector' out` that
    /// is due to concave terms.
    pub fn add_product(&self, vector: &[f64], out: &mut [f64]) -> f64 {
        let mut concave = 0.0;
        for (out, (v, (ridge, bend))) in
            out.iter_mut().zip(vector.iter().zip(self.ridges.iter().zip(&self.bends)))
        {
            *out += (ridge + bend) * v;
            concave += bend * v * v;
        }
        for cone in &self.cones {
            let along = self.along(cone, vector);
            for a in cone.range.clone() {
                let radial = along * self.directions[a];
                out[a] += cone.stiffness * (vector[a] - radial) + cone.bend * radial;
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
                cone.range
                    .clone()
                    .for_each(|a| out[a] += along * self.directions[a] * reciprocals[a]);
            }
        }
    }

    /// The largest violation that a gradient would leave. A gap feels the part of it that is
    /// across a cone only to second order, so `for_gap` counts it so.
    pub fn violation(&self, descent: &[f64], for_gap: bool) -> f64 {
        let of_cone = |cone: &Cone| {
            let square: f64 = descent[cone.range.clone()].iter().map(|r| r * r).sum();
            let felt = || self.along(cone, descent).abs() + 0.5 * square / cone.slope;
            if for_gap { square.sqrt().min(felt()) } else { square.sqrt() }
        };
        crate::linalg::max_abs(
            descent[self.singles()].iter().copied().chain(self.cones.iter().map(of_cone)),
        )
    }

    /// How many times `step` can be added to a variable within its range.
    #[inline]
    fn reach(&self, a: usize, step: f64) -> f64 {
        let end = self.ranges[a][usize::from(step > 0.0)];
        if step == 0.0 { f64::INFINITY } else { ((end - self.values[a]) / step).abs() }
    }

    /// The same for a cone, until its norm is 0. One that would pass far from 0 has no such end.
    fn cone_reach(&self, cone: &Cone, step: &[f64]) -> f64 {
        let along = self.along(cone, step);
        let square = || step[cone.range.clone()].iter().map(|s| s * s).sum::<f64>();
        let ends =
            along < 0.0 && (cone.turns || cone.size == 0.0 || square() <= 2.0 * along * along);
        if ends { -cone.size / along } else { f64::INFINITY }
    }

    /// The least length over 0 at which a step meets a kink or a bound.
    pub fn first_end(&self, step: &[f64]) -> f64 {
        let cones = self.cones.iter().map(|cone| self.cone_reach(cone, step));
        let reaches = (0..self.len()).map(|a| self.reach(a, step[a])).chain(cones);
        reaches.filter(|&reach| reach > 0.0).fold(f64::INFINITY, f64::min)
    }

    /// The positions that were let in, and that the step would move the wrong way.
    pub fn refused(&self, step: &[f64]) -> Vec<usize> {
        let (mut refused, is_refused) = (Vec::new(), |&a: &usize| self.reach(a, step[a]) == 0.0);
        refused.extend(self.singles().filter(is_refused));
        for cone in &self.cones {
            match cone.size == 0.0 {
                true => refused.extend((self.along(cone, step) < 0.0).then_some(cone.range.start)),
                false => refused.extend(cone.range.clone().filter(is_refused)),
            }
        }
        refused.into_iter().map(|a| self.positions[a]).collect()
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

    /// Sets each variable's position in `out` to where `length` times the step takes it.
    pub fn follow(&self, step: &[f64], length: f64, out: &mut [f64]) {
        let mut set = |a: usize, value: f64| {
            let [low, high] = self.ranges[a];
            let has_ended = length >= REACHED * self.reach(a, step[a]);
            let value = if has_ended { step[a] * f64::INFINITY } else { value };
            out[self.positions[a]] = 0.0 + value.clamp(low, high);
        };
        self.singles().for_each(|a| set(a, self.values[a] + length * step[a]));
        let mut ended = Vec::new();
        for cone in &self.cones {
            if length >= REACHED * self.cone_reach(cone, step) {
                ended.push(cone.range.clone());
                continue;
            }
            let along = self.along(cone, step);
            let across = |a: usize| length * (step[a] - along * self.directions[a]);
            let radius = cone.size + length * along;
            // The shares of the direction, and of the step across it, that are added.
            let (mut outwards, mut sideways) = (length * along, 1.0);
            if cone.turns {
                let square: f64 =
                    cone.range.clone().map(|a| (across(a) / cone.reference).powi(2)).sum();
                let secant = (1.0 + square).sqrt();
                outwards -= radius * square / (secant * (1.0 + secant));
                sideways = radius / (cone.reference * secant);
            } else if cone.size == 0.0 {
                sideways = (radius / cone.reference).min(1.0);
            }
            for a in cone.range.clone() {
                set(a, self.values[a] + (outwards * self.directions[a] + sideways * across(a)));
            }
        }
        ended.into_iter().flatten().for_each(|a| out[self.positions[a]] = 0.0);
    }
}
