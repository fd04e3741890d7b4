//! How each column is centred and scaled.

use super::{Model, Response};
use crate::design::{Design, LARGEST, Moments, Sums, refuse_flaws};
use crate::runtime::{Error, Flaw, fail, memory};

pub struct Scaling {
    /// The weighted mean with an intercept, else 0.
    pub center: Vec<f64>,
    /// One over the weighted root mean square about `center`. It is 0 for a column that is left
    /// out: one that is 0 once centred, or has an infinite penalty factor.
    pub inverse: Vec<f64>,
    /// What the penalty sees of a scaled coefficient of 1.
    pub unit: Vec<f64>,
    /// The scaled column's product with the null model's weighted residual.
    pub correlation: Vec<f64>,
}

impl Scaling {
    /// Ends the call if the sums show a value of X that cannot be used.
    pub fn new(sums: Sums, model: &Model, design: &dyn Design, response: &Response) -> Self {
        Self::from_sums(sums, model, design, response.null.residual.iter().sum())
    }

    /// `total` is the sum of the vector that `sums.target` was taken with.
    fn from_sums(sums: Sums, model: &Model, design: &dyn Design, total: f64) -> Self {
        let Sums { mut shift, mut first, mut second, mut target } = sums;
        let mut checked = false;
        for j in 0..shift.len() {
            let mean = shift[j] + first[j];
            let variance = (second[j] - first[j] * first[j]).max(0.0);
            let (center, square) =
                if model.fit_intercept { (mean, variance) } else { (0.0, variance + mean * mean) };
            // Under any likely weights, a value over the limit puts this sum over the bound here.
            if !(second[j] + mean * mean < 1e-30 * LARGEST * LARGEST)
                && !std::mem::replace(&mut checked, true)
            {
                refuse_flaws(design);
            }
            let varies = second[j] != 0.0 || first[j] != 0.0 || target[j] != 0.0;
            let floor = 1.0 / (LARGEST * LARGEST);
            if (varies && second[j] < floor)
                || (!model.fit_intercept && mean != 0.0 && square < floor)
            {
                fail(Error::BadEntry { flaw: Flaw::Tiny, row: 0, column: j });
            }
            let included =
                square > 0.0 && model.penalty_factor.is_none_or(|factors| factors[j].is_finite());
            let inverse = if included { 1.0 / square.sqrt() } else { 0.0 };
            let unit = match included {
                false => 1.0,
                true if !model.standardize || variance == 0.0 => inverse,
                true if model.fit_intercept => 1.0,
                true => variance.sqrt() * inverse,
            };
            target[j] = (target[j] + (shift[j] - center) * total) * inverse;
            (shift[j], first[j], second[j]) = (center, inverse, unit);
        }
        Self { center: shift, inverse: first, unit: second, correlation: target }
    }

    /// As [`Scaling::new`], from the moments of X and of y less its offset.
    pub fn from_moments(
        moments: &Moments,
        model: &Model,
        design: &dyn Design,
        response: &Response,
    ) -> Self {
        let p = design.shape().1;
        let (first, residual) =
            (memory::copy(&moments.mean[..p]), moments.mean_less(p, response.intercept));
        let sums = Sums {
            shift: memory::copy(&moments.shift[..p]),
            second: memory::collect((0..p).map(|j| moments.covariance(j, j) + first[j] * first[j])),
            target: memory::collect((0..p).map(|j| moments.covariance(j, p) + first[j] * residual)),
            first,
        };
        Self::from_sums(sums, model, design, residual)
    }
}
