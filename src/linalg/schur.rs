//! Elimination of the last few unknowns of a symmetric system, which leaves its Schur complement.
//!
//! In `[A C'; C G] [x; f] = [b; c]`, let `T' G T = I`, `B = T' C` and `q = T' c`. Then
//! `(A - B'B) x = b - B'q`, and `f = T (q - B x)`.

use super::Eigen;
use crate::kernels::{axpy, dot};
use crate::runtime::{checkpoint, memory};

/// Beyond this condition number, `G` leaves too few digits in `f`.
const WORST_CONDITION: f64 = 1e6;

#[derive(Default)]
pub struct Schur {
    /// The columns of `T`, the rows of `B`, and `q`.
    pub whitening: Vec<Vec<f64>>,
    cross: Vec<Vec<f64>>,
    explained: Vec<f64>,
    /// That of `G`, or 0 if nothing is eliminated.
    pub condition: f64,
    /// The trace of `B'B`, with each row's part times the factor by which it magnifies an error in `G`.
    pub magnified_trace: f64,
}

impl Schur {
    /// `row(k)` is row `k` of `[C G]`. None if `G` is singular, or nearly so.
    pub fn new(c: &[f64], row: impl FnMut(usize) -> Vec<f64>) -> Option<Self> {
        let (count, mut schur) = (c.len(), Self::default());
        let rows: Vec<Vec<f64>> = (0..count).map(row).collect();
        let Some(len) = rows.first().map(|row| row.len() - count) else { return Some(schur) };
        let corner: Vec<f64> = rows.iter().flat_map(|row| &row[len..]).copied().collect();
        let Eigen { values, vectors } = Eigen::of(&corner, count)?;
        let largest = values[count - 1];
        if !(WORST_CONDITION * values[0] > largest) {
            return None;
        }
        schur.condition = largest / values[0];
        for (value, vector) in values.iter().zip(vectors.chunks(count)) {
            checkpoint();
            let mix: Vec<f64> = vector.iter().map(|entry| entry / value.sqrt()).collect();
            let mut cross = memory::zeros(len);
            mix.iter().zip(&rows).for_each(|(&share, row)| axpy(share, &row[..len], &mut cross));
            schur.magnified_trace += dot(&cross, &cross) * largest / value;
            schur.explained.push(dot(&mix, c));
            schur.cross.push(cross);
            schur.whitening.push(mix);
        }
        Some(schur)
    }

    /// Turns `A x` into `(A - B'B) x`.
    pub fn reduce_product(&self, x: &[f64], product: &mut [f64]) {
        self.cross.iter().for_each(|row| axpy(-dot(row, x), row, product));
    }

    /// Turns `b` into `b - B'q`, and returns `q'q`.
    pub fn reduce_rhs(&self, b: &mut [f64]) -> f64 {
        self.cross.iter().zip(&self.explained).for_each(|(row, q)| axpy(-q, row, b));
        dot(&self.explained, &self.explained)
    }

    /// `f`.
    pub fn eliminated(&self, x: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.explained.len()];
        for ((mix, row), q) in self.whitening.iter().zip(&self.cross).zip(&self.explained) {
            axpy(q - dot(row, x), mix, &mut values);
        }
        values
    }

    /// The rounding error that elimination adds to the residual at an `x` of this norm.
    pub fn rounding(&self, norm: f64) -> f64 {
        let (root, q) = (self.magnified_trace.sqrt(), &self.explained);
        f64::EPSILON * root * (root * norm + (self.condition * dot(q, q)).sqrt())
    }
}
