//! A design, a loss and a penalty together.
//!
//! Solvers work in scaled coordinates. Column `j` is centred, if there is an intercept, and divided
//! by its weighted root mean square, so every column has weighted norm 1. The penalty is carried
//! over exactly, so this changes the conditioning and not the problem. Coordinate `p` is the
//! intercept, as a step from the null model's; a full vector of coefficients has `p + 1` entries.

mod certificate;
mod response;
mod runaway;
mod scaling;

use std::sync::OnceLock;

pub use certificate::{Certificate, Coordinate, Dual, Residual};
pub use response::{Fitted, Response};
pub use runaway::Suspect;
pub use scaling::Scaling;

use crate::design::{Column, Columns, Design, GramBuilder, Moments, Pick, Query, Screen, Sketch};
use crate::linalg::{self, Symmetric};
use crate::loss::Loss;
use crate::penalty::{Penalty, Term};
use crate::runtime::memory;

/// What is fitted, apart from the data.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub loss: &'a dyn Loss,
    pub penalty: &'a dyn Penalty,
    pub l1_ratio: f64,
    pub fit_intercept: bool,
    pub standardize: bool,
    pub positive: bool,
    pub penalty_factor: Option<&'a [f64]>,
}

/// The nonzero scaled coefficients, by increasing coordinate.
#[derive(Clone, Default)]
pub struct Point(pub Vec<(usize, f64)>);

impl Point {
    pub fn from_dense(coefficients: &[f64]) -> Self {
        Self(coefficients.iter().copied().enumerate().filter(|&(_, value)| value != 0.0).collect())
    }

    pub fn to_dense(&self, len: usize) -> Vec<f64> {
        let mut coefficients = memory::zeros(len);
        self.0.iter().for_each(|&(j, value)| coefficients[j] = value);
        coefficients
    }
}

pub struct Problem<'a> {
    pub n: usize,
    pub p: usize,
    pub model: Model<'a>,
    pub design: &'a dyn Design,
    pub sketch: Option<&'a Sketch>,
    /// With these, the squared loss needs nothing more of X.
    pub moments: Option<&'a Moments>,
    pub response: Response<'a>,
    pub scaling: Scaling,
    /// The coordinates that are unpenalized at every alpha, the intercept among them.
    pub unpenalized: Vec<usize>,
    /// Their columns, which certificates need again and again.
    unpenalized_columns: OnceLock<Vec<Column>>,
    has_penalized: bool,
    /// The penalty, unless it is convex.
    concave: Option<&'a dyn Penalty>,
}

impl<'a> Problem<'a> {
    pub fn new(
        model: Model<'a>,
        design: &'a dyn Design,
        response: Response<'a>,
        scaling: Scaling,
    ) -> Self {
        let (n, p) = design.shape();
        let factors = model.penalty_factor.unwrap_or_default().iter().enumerate();
        let mut unpenalized: Vec<usize> = factors
            .filter(|&(j, &factor)| factor == 0.0 && scaling.inverse[j] > 0.0)
            .map(|(j, _)| j)
            .collect();
        let has_penalized =
            scaling.inverse.iter().filter(|&&inverse| inverse > 0.0).count() > unpenalized.len();
        unpenalized.extend(model.fit_intercept.then_some(p));
        let unpenalized_columns = OnceLock::new();
        Self {
            n,
            p,
            model,
            design,
            sketch: None,
            moments: None,
            response,
            scaling,
            unpenalized,
            unpenalized_columns,
            has_penalized,
            concave: Some(model.penalty).filter(|penalty| !penalty.is_convex()),
        }
    }

    /// Whether coordinate `j` takes part. One that does not has a column of zeros, and stays 0.
    #[inline]
    pub fn includes(&self, j: usize) -> bool {
        if j == self.p { self.model.fit_intercept } else { self.scaling.inverse[j] > 0.0 }
    }

    pub fn is_convex(&self) -> bool {
        self.concave.is_none() || self.model.l1_ratio == 0.0
    }

    pub fn has_penalized(&self) -> bool {
        self.has_penalized
    }

    /// The threshold of column `j`, for each unit of `alpha * l1_ratio`.
    #[inline]
    pub fn threshold_factor(&self, j: usize) -> f64 {
        self.factor(j) * self.scaling.unit[j]
    }

    #[inline]
    fn factor(&self, j: usize) -> f64 {
        match self.model.penalty_factor {
            Some(factors) if self.includes(j) => factors[j],
            _ => 1.0,
        }
    }

    /// The penalty on scaled coordinate `j`.
    #[inline]
    pub fn term(&self, j: usize, alpha: f64) -> Term<'a> {
        if j == self.p {
            return Term::FREE;
        }
        // The caps keep a product of extreme settings finite. Nothing passes such a threshold.
        let (unit, l1_ratio) = (self.scaling.unit[j], self.model.l1_ratio);
        let capped = |x: f64| if x < 1e300 { x } else { 1e300 };
        let strength = capped(alpha * self.factor(j));
        let threshold = capped(strength * l1_ratio * unit);
        Term {
            threshold,
            ridge: capped(strength * (1.0 - l1_ratio) * unit * unit),
            positive: self.model.positive,
            concave: self.concave.filter(|_| threshold > 0.0).map(|shape| (shape, unit)),
        }
    }

    pub fn penalty(&self, alpha: f64, point: &Point) -> f64 {
        point.0.iter().map(|&(j, value)| self.term(j, alpha).value(value)).sum()
    }

    /// The nonzero coefficients, the intercept apart.
    pub fn n_nonzero(&self, point: &Point) -> usize {
        point.0.partition_point(|&(j, _)| j < self.p)
    }

    /// Sets `eta` to the linear predictor of `p + 1` coefficients. `scratch` has `p` entries.
    pub fn predict(&self, coefficients: &[f64], scratch: &mut [f64], eta: &mut [f64]) {
        self.multiply(coefficients, scratch, eta);
        self.response.add_offset(eta);
    }

    /// The rows at a point, from X itself.
    pub fn fit_point(&self, point: &Point) -> Fitted {
        let mut fitted = Fitted::zeros(self.n);
        self.predict(&point.to_dense(self.p + 1), &mut memory::zeros(self.p), &mut fitted.eta);
        self.response.evaluate(&mut fitted);
        fitted
    }

    /// As [`Problem::predict`] without the offset, and so linear.
    pub fn multiply(&self, coefficients: &[f64], scratch: &mut [f64], out: &mut [f64]) {
        for ((raw, value), inverse) in
            scratch.iter_mut().zip(coefficients).zip(&self.scaling.inverse)
        {
            *raw = value * inverse;
        }
        self.design.multiply(&self.scaling.center, scratch, out);
        if self.model.fit_intercept {
            out.iter_mut().for_each(|out| *out += coefficients[self.p]);
        }
    }

    /// Sets the `p + 1` entries of `out` to each scaled column's product with `v`. For a weighted
    /// residual, that correlation is minus the gradient of the loss.
    pub fn correlate(&self, v: &[f64], out: &mut [f64]) {
        self.design.correlate(&self.scaling.center, v, &mut out[..self.p]);
        out.iter_mut().zip(&self.scaling.inverse).for_each(|(out, inverse)| *out *= inverse);
        out[self.p] = if self.model.fit_intercept { linalg::total(v) } else { 0.0 };
    }

    pub fn query<'q>(&'q self, vectors: &'q [&'q [f64]], levels: &'q [f64]) -> Query<'q> {
        Query { center: &self.scaling.center, vectors, levels, one_sided: self.model.positive }
    }

    /// Screens the centred, unscaled columns: on the sketch, if there is one.
    pub fn screen(&self, vectors: &[&[f64]], levels: &[f64], out: Screen) {
        let query = self.query(vectors, levels);
        out.worst.fill(0.0);
        match self.sketch {
            Some(sketch) => sketch.screen(query, out),
            None => self.design.screen(query, out),
        }
    }

    /// The scaled columns of increasing coordinates.
    pub fn gather(&self, coordinates: &[usize]) -> Vec<Column> {
        let pick = |&index: &usize| Pick {
            index,
            center: self.scaling.center[index],
            scale: self.scaling.inverse[index],
        };
        let picks = memory::collect(
            coordinates[..coordinates.partition_point(|&j| j < self.p)].iter().map(pick),
        );
        let mut columns = if picks.is_empty() { Vec::new() } else { self.design.gather(&picks) };
        columns.extend((picks.len() < coordinates.len()).then(|| Column::ones(self.n)));
        columns
    }

    /// A warm start from the user's coefficients.
    pub fn scale_coefficients(&self, coef: &[f64]) -> Point {
        let used = (0..self.p).filter(|&j| coef[j] != 0.0 && self.includes(j));
        Point(used.map(|j| (j, coef[j] / self.scaling.inverse[j])).collect())
    }

    /// Appends the user's coefficients to `indices` and `values`. Returns the intercept of the
    /// centred columns, and the user's.
    pub fn unscale(
        &self,
        point: &Point,
        indices: &mut Vec<usize>,
        values: &mut Vec<f64>,
    ) -> (f64, f64) {
        let (coefficients, intercept) = point.0.split_at(self.n_nonzero(point));
        let centered = self.response.intercept + intercept.first().map_or(0.0, |&(_, step)| step);
        memory::reserve(indices, coefficients.len());
        memory::reserve(values, coefficients.len());
        let first = values.len();
        indices.extend(coefficients.iter().map(|entry| entry.0));
        values.extend(coefficients.iter().map(|&(j, value)| value * self.scaling.inverse[j]));
        let shifts = coefficients.iter().zip(&values[first..]);
        let shift: f64 = shifts.map(|(&(j, _), value)| value * self.scaling.center[j]).sum();
        (centered, centered - shift)
    }
}

/// The weighted products of the columns with each other.
fn gram_of(columns: Columns, weights: &[f64]) -> Symmetric {
    let mut gram = Symmetric::default();
    GramBuilder::default().extend(columns, 0, weights, |count, rows| gram.border(count, rows));
    gram
}
