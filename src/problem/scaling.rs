//! How each column is centred and scaled.

use super::{Groups, Model, Response};
use crate::data::Regression;
use crate::design::{Design, LARGEST, Sums, refuse_flaws};
use crate::runtime::{Error, Flaw, fail, memory};

/// Under any likely weights, one value of size `LARGEST` puts a column's mean square over this.
const MODEST_SQUARE: f64 = 1e-30 * LARGEST * LARGEST;
const LEAST_SQUARE: f64 = 1.0 / (LARGEST * LARGEST);

#[derive(Clone)]
pub struct Scaling {
    /// The weighted mean where the model centres its columns, else 0.
    pub center: Vec<f64>,
    /// One over the weighted root mean square about `center`. It is 0 for a column that is left
    /// out: one that is 0 once centred, has an infinite penalty factor, or is bounded to 0.
    pub inverse: Vec<f64>,
    /// What the penalty sees of a scaled coefficient of 1.
    pub unit: Vec<f64>,
    /// Each scaled column's products with the null model's weighted residuals, output by output.
    pub correlation: Vec<f64>,
}

impl Scaling {
    /// From the sums for each output. It ends the call if they show a value of X that cannot be used.
    pub fn new(
        mut sums: Vec<Sums>,
        model: &Model,
        design: &dyn Design,
        response: &Response,
    ) -> Self {
        let residual = &response.null.residual;
        if sums.len() == 1 {
            return Self::from_sums(sums.remove(0), model, design, residual.iter().sum());
        }
        let scaling = Self::from_sums(sums[0].clone(), model, design, 0.0);
        let mut correlation = memory::zeros(sums.len() * design.shape().1);
        scaling.correlations_from(&sums, residual, &mut correlation);
        Self { correlation, ..scaling }
    }

    /// Sets `out` to each scaled column's products with the outputs of `vector`, from their sums.
    pub(super) fn correlations_from(&self, sums: &[Sums], vector: &[f64], out: &mut [f64]) {
        for (k, (Sums { shift, target, .. }, part)) in
            sums.iter().zip(vector.chunks(vector.len() / sums.len())).enumerate()
        {
            let total = crate::linalg::total(part);
            for (j, (center, inverse)) in self.center.iter().zip(&self.inverse).enumerate() {
                out[j * sums.len() + k] = (target[j] + (shift[j] - center) * total) * inverse;
            }
        }
    }

    /// What the penalty sees of a user's coefficient of 1, or 0 for a column that is left out.
    pub fn deviations(&self) -> Vec<f64> {
        let deviation =
            |(unit, &inverse): (&f64, &f64)| if inverse > 0.0 { unit / inverse } else { 0.0 };
        memory::collect(self.unit.iter().zip(&self.inverse).map(deviation))
    }

    /// Gives each group's columns one unit, as its penalty is on a plain norm. Their own norms are
    /// then at most 1.
    pub(super) fn share_units(&mut self, groups: &Groups) {
        let outputs = self.correlation.len() / self.unit.len();
        for group in groups.each().filter(|group| group.len() > 1) {
            let unit = group.iter().map(|&j| self.unit[j]).fold(f64::INFINITY, f64::min);
            for &j in group {
                let share = unit / std::mem::replace(&mut self.unit[j], unit);
                self.inverse[j] *= share;
                self.correlation[j * outputs..][..outputs].iter_mut().for_each(|c| *c *= share);
            }
        }
    }

    /// `total` is the sum of the vector that `sums.target` was taken with.
    fn from_sums(sums: Sums, model: &Model, design: &dyn Design, total: f64) -> Self {
        let Sums { mut shift, mut first, mut second, mut target } = sums;
        let (p, centers) = (shift.len(), model.centers());
        let (shifts, firsts, seconds, targets) =
            (&shift[..p], &first[..p], &second[..p], &target[..p]);
        // No loop here branches on the data, so the compiler can use vectors.
        let mean_square = |j: usize| (shifts[j] + firsts[j]) * (shifts[j] + firsts[j]);
        let is_modest = |j: usize| seconds[j] + mean_square(j) < MODEST_SQUARE;
        let is_tiny = |j: usize| {
            let varies = (seconds[j] != 0.0) | (firsts[j] != 0.0) | (targets[j] != 0.0);
            let has_tiny_mean = (shifts[j] + firsts[j] != 0.0) & (mean_square(j) < LEAST_SQUARE);
            (seconds[j] < LEAST_SQUARE) & (varies | (!centers & has_tiny_mean))
        };
        if !(0..p).fold(true, |fine, j| fine & is_modest(j) & !is_tiny(j)) {
            refuse_flaws(design);
            if let Some(column) = (0..p).position(is_tiny) {
                fail(Error::BadEntry { flaw: Flaw::Tiny, row: 0, column });
            }
        }
        let is_left_out = |&j: &usize| {
            model.penalty_factor.is_some_and(|factors| !factors[j].is_finite())
                || model.limits.is_some_and(|limits| limits[j].lower == limits[j].upper)
        };
        for j in (0..p).filter(is_left_out) {
            // Such a column is made constant, which leaves it out.
            shift[j] = if centers { shift[j] + first[j] } else { 0.0 };
            (first[j], second[j]) = (0.0, 0.0);
        }
        let standardize = model.standardize;
        let columns = shift.iter_mut().zip(&mut first).zip(second.iter_mut().zip(&mut target));
        for ((shift, first), (second, target)) in columns {
            let (mean, variance) = (*shift + *first, *second - *first * *first);
            let variance = if variance > 0.0 { variance } else { 0.0 };
            let (center, square) =
                if centers { (mean, variance) } else { (0.0, variance + mean * mean) };
            let inverse = 1.0 / square.sqrt();
            let unit = match (standardize, centers) {
                (false, _) => inverse,
                (true, true) => 1.0,
                (true, false) => inverse * if variance > 0.0 { variance.sqrt() } else { 1.0 },
            };
            let (inverse, unit) = if square > 0.0 { (inverse, unit) } else { (0.0, 1.0) };
            *target = (*target + (*shift - center) * total) * inverse;
            (*shift, *first, *second) = (center, inverse, unit);
        }
        Self { center: shift, inverse: first, unit: second, correlation: target }
    }

    /// As [`Scaling::new`], from the moments of X and of y less its offset.
    pub fn from_moments(
        moments: Regression,
        model: &Model,
        design: &dyn Design,
        response: &Response,
    ) -> Self {
        let p = design.shape().1;
        let (first, residual) =
            (memory::copy(&moments.all.mean[..p]), moments.mean_less(p, response.intercepts[0]));
        let sums = Sums {
            shift: memory::copy(&moments.all.shift[..p]),
            second: memory::collect((0..p).map(|j| moments.covariance(j, j) + first[j] * first[j])),
            target: memory::collect((0..p).map(|j| moments.covariance(j, p) + first[j] * residual)),
            first,
        };
        Self::from_sums(sums, model, design, residual)
    }
}
