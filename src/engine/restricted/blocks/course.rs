//! Where a step leads.
//!
//! Single coefficients and soft cones move in a line. A stiff cone *turns*: its norm moves in a
//! line, and the step across it sets only its direction. Whatever meets 0 or a bound stays there.

use super::face::{Cone, Face};
use crate::runtime::memory;

/// A length within this share of a kink or a bound has reached it.
const REACHED: f64 = 1.0 - 1e-12;

pub struct Course<'c> {
    face: &'c Face,
    step: &'c [f64],
    /// The length at which each variable meets an end of its range, negative if that is the lower.
    ends: Vec<f64>,
    /// The length at which each cone's norm is 0.
    tips: Vec<f64>,
}

impl<'c> Course<'c> {
    pub fn new(face: &'c Face, step: &'c [f64]) -> Self {
        let end = |a: usize, value: f64, step: f64| match step == 0.0 {
            true => f64::INFINITY,
            false => ((face.ranges[a][usize::from(step > 0.0)] - value) / step).copysign(step),
        };
        let mut ends = memory::collect((0..face.len()).map(|a| end(a, face.values[a], step[a])));
        for cone in face.cones.iter().filter(|cone| cone.turns || cone.size == 0.0) {
            let along = face.along(cone, step);
            for a in cone.range.clone() {
                let u = face.directions[a];
                ends[a] = end(a, u * cone.reference, step[a] - along * u);
            }
        }
        let tips = memory::collect(face.cones.iter().map(|cone| face.cone_reach(cone, step)));
        Self { face, step, ends, tips }
    }

    /// The least length over 0 at which the step meets a kink or a bound.
    pub fn first_end(&self) -> f64 {
        let lengths = self.ends.iter().chain(&self.tips).map(|end| end.abs());
        lengths.filter(|&length| length > 0.0).fold(f64::INFINITY, f64::min)
    }

    /// The positions that were let in, and that the step would move the wrong way.
    pub fn refused(&self) -> Vec<usize> {
        let cones = self.face.cones.iter().zip(&self.tips).filter(|&(_, &tip)| tip == 0.0);
        let alone = (0..self.face.len()).filter(|&a| self.ends[a] == 0.0);
        alone
            .chain(cones.map(|(cone, _)| cone.range.start))
            .map(|a| self.face.positions[a])
            .collect()
    }

    /// Sets each variable's position in `out` to where `length` times the step takes it.
    pub fn follow(&self, length: f64, out: &mut [f64]) {
        let Self { face, step, .. } = *self;
        let moved = |a: usize, change: f64| {
            let ([low, high], end) = (face.ranges[a], self.ends[a]);
            0.0 + match length >= REACHED * end.abs() {
                true if end.is_sign_negative() => low,
                true => high,
                false => (face.values[a] + change).clamp(low, high),
            }
        };
        face.singles().for_each(|a| out[face.positions[a]] = moved(a, length * step[a]));
        for (cone, tip) in face.cones.iter().zip(&self.tips) {
            if length >= REACHED * tip {
                cone.range.clone().for_each(|a| out[face.positions[a]] = 0.0);
                continue;
            }
            let along = face.along(cone, step);
            let across = |a: usize| length * (step[a] - along * face.directions[a]);
            let [outwards, sideways] = shares(cone, length * along, across);
            for a in cone.range.clone() {
                out[face.positions[a]] =
                    moved(a, outwards * face.directions[a] + sideways * across(a));
            }
        }
    }
}

/// How much of its direction, and of the step `across` it, a cone gains when its norm is to `grow`.
#[inline]
fn shares(cone: &Cone, grow: f64, across: impl Fn(usize) -> f64) -> [f64; 2] {
    let radius = cone.size + grow;
    if !cone.turns {
        return [grow, if cone.size == 0.0 { (radius / cone.reference).min(1.0) } else { 1.0 }];
    }
    let square = cone.range.clone().map(|a| across(a).powi(2)).sum::<f64>()
        / cone.reference
        / cone.reference;
    let secant = (1.0 + square).sqrt();
    [grow - radius * square / (secant * (1.0 + secant)), radius / (cone.reference * secant)]
}
