//! The projection arc: where each multiple of a step leads.
//!
//! Single coefficients move in a line, and so do blocks of low stiffness. A stiff block rotates: its
//! norm moves in a line, and the step across it sets only its direction. Whatever meets 0 or a bound
//! stays there.

use super::face::{Face, FreeBlock};
use crate::runtime::memory;

/// A length within this share of a kink or a bound has reached it.
const REACHED: f64 = 1.0 - 1e-12;

pub struct ProjectionArc<'c> {
    face: &'c Face,
    step: &'c [f64],
    /// The length at which each variable meets an end of its range, negative if that is the lower.
    ends: Vec<f64>,
    /// The length at which each block's norm is 0.
    zeros: Vec<f64>,
}

impl<'c> ProjectionArc<'c> {
    pub fn new(face: &'c Face, step: &'c [f64]) -> Self {
        let end = |a: usize, value: f64, step: f64| match step == 0.0 {
            true => f64::INFINITY,
            false => ((face.ranges[a][usize::from(step > 0.0)] - value) / step).copysign(step),
        };
        let mut ends = memory::collect((0..face.len()).map(|a| end(a, face.values[a], step[a])));
        for block in face.blocks.iter().filter(|block| block.rotates || block.size == 0.0) {
            let along = face.along(block, step);
            for a in block.range.clone() {
                let u = face.directions[a];
                ends[a] = end(a, u * block.reference, step[a] - along * u);
            }
        }
        let zeros =
            memory::collect(face.blocks.iter().map(|block| face.length_to_zero(block, step)));
        Self { face, step, ends, zeros }
    }

    /// The least length over 0 at which the step meets a kink or a bound.
    pub fn first_kink(&self) -> f64 {
        let lengths = self.ends.iter().chain(&self.zeros).map(|end| end.abs());
        lengths.filter(|&length| length > 0.0).fold(f64::INFINITY, f64::min)
    }

    /// The variables that were let in, and that the step would move the wrong way.
    pub fn refused(&self) -> Vec<usize> {
        let blocks = self.face.blocks.iter().zip(&self.zeros).filter(|&(_, &zero)| zero == 0.0);
        let alone = (0..self.face.len()).filter(|&a| self.ends[a] == 0.0);
        alone
            .chain(blocks.map(|(block, _)| block.range.start))
            .map(|a| self.face.variables[a])
            .collect()
    }

    /// Sets each variable's entry of `out` to where `length` times the step takes it.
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
        face.singles().for_each(|a| out[face.variables[a]] = moved(a, length * step[a]));
        for (block, zero) in face.blocks.iter().zip(&self.zeros) {
            if length >= REACHED * zero {
                block.range.clone().for_each(|a| out[face.variables[a]] = 0.0);
                continue;
            }
            let along = face.along(block, step);
            let across = |a: usize| length * (step[a] - along * face.directions[a]);
            let [outwards, sideways] = shares(block, length * along, across);
            for a in block.range.clone() {
                out[face.variables[a]] =
                    moved(a, outwards * face.directions[a] + sideways * across(a));
            }
        }
    }
}

/// How much of its direction, and of the step `across` it, a block gains when its norm is to `grow`.
#[inline]
fn shares(block: &FreeBlock, grow: f64, across: impl Fn(usize) -> f64) -> [f64; 2] {
    let radius = block.size + grow;
    if !block.rotates {
        return [grow, if block.size == 0.0 { (radius / block.reference).min(1.0) } else { 1.0 }];
    }
    let square = block.range.clone().map(|a| across(a).powi(2)).sum::<f64>()
        / block.reference
        / block.reference;
    let secant = (1.0 + square).sqrt();
    [grow - radius * square / (secant * (1.0 + secant)), radius / (block.reference * secant)]
}
