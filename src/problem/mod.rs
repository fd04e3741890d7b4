//! A design, a loss and a penalty together.
//!
//! Solvers work in scaled coordinates. Column `j` is centred, if that changes no fit, and divided
//! by its weighted root mean square, so every column has weighted norm 1. The penalty is carried
//! over exactly, so this changes the conditioning and not the problem. Coordinate `p` is the
//! intercept, as a step from the null model's; a full vector of coefficients has `p + 1` entries.
//!
//! With K outputs, column `j` has the coordinates from `j * K`, and so does the intercept as column `p`.

mod basis;
mod entry;
mod groups;
mod layout;
mod point;
mod products;
mod response;
mod runaway;
mod scaling;
mod units;

pub use basis::{Basis, Cell};
pub use groups::{Grouping, Groups, Pull, entry_lambda, net_pull};
pub use layout::{Blocks, Layout, Norm};
pub use point::{Entry, Point};
pub use response::{Response, residual_norm};
pub use runaway::{Suspect, Trail};
pub use scaling::Scaling;

pub use crate::loss::Fitted;
pub use products::{extend_gram, gram_of};

use rustc_hash::FxHashSet;

use crate::data::Data;
use crate::design::{Column, Design, Pick, Query, RowWeights, Screen};
use crate::linalg;
use crate::loss::{Hessian, Loss};
use crate::penalty::{Block, Bounds, Concave, L1, Penalty, Term};
use crate::runtime::memory::{self, Aligned};

/// Keeps a product of extreme settings finite. Nothing passes such a threshold.
const STRONGEST: f64 = 1e300;

/// What is fitted, apart from the data.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub loss: &'a dyn Loss,
    pub penalty: &'a dyn Penalty,
    pub l1_ratio: f64,
    pub fit_intercept: bool,
    pub standardize: bool,
    pub positive: bool,
    /// Each column's own range, in the user's units. It must agree with `positive`, and one that
    /// holds only 0 leaves its column out.
    pub limits: Option<&'a [Bounds]>,
    pub penalty_factor: Option<&'a [f64]>,
    pub grouping: Grouping<'a>,
}

impl Grouping<'_> {
    /// Whether the penalty acts on the norm of several coefficients.
    pub fn has_norms(self) -> bool {
        self.joint || self.labels.is_some()
    }
}

impl Model<'_> {
    /// Whether columns are centred, which then changes no fit.
    pub fn centers(&self) -> bool {
        self.fit_intercept || self.loss.ignores_constant()
    }

    /// Whether the penalty has no kink and no bound.
    pub fn is_plain_ridge(&self) -> bool {
        self.l1_ratio == 0.0 && !self.positive && self.limits.is_none()
    }

    /// A range that holds every coefficient but the intercept.
    #[inline]
    pub fn bounds(&self) -> Bounds {
        if self.positive { Bounds::POSITIVE } else { Bounds::NONE }
    }
}

pub struct Problem<'a> {
    pub n: usize,
    pub p: usize,
    pub model: Model<'a>,
    pub design: &'a dyn Design,
    pub data: Data<'a>,
    pub response: Response<'a>,
    pub scaling: Scaling,
    /// Only where the model has blocks.
    groups: Option<Groups>,
    /// The columns that are unpenalized at every alpha, the intercept among them.
    pub unpenalized: Vec<usize>,
    has_penalized: bool,
    needs_gap: bool,
    /// The penalty, unless it is convex.
    concave: Option<&'a dyn Penalty>,
}

impl<'a> Problem<'a> {
    pub fn new(
        model: Model<'a>,
        design: &'a dyn Design,
        data: Data<'a>,
        response: Response<'a>,
        mut scaling: Scaling,
    ) -> Self {
        let (n, p) = design.shape();
        let groups = model.has_blocks().then(|| Groups::new(&model, &scaling));
        groups.iter().for_each(|groups| scaling.share_units(groups));
        let factors = model.penalty_factor.unwrap_or_default().iter().enumerate();
        let mut unpenalized: Vec<usize> = factors
            .filter(|&(j, &factor)| factor == 0.0 && scaling.inverse[j] > 0.0)
            .map(|(j, _)| j)
            .collect();
        let has_penalized =
            scaling.inverse.iter().filter(|&&inverse| inverse > 0.0).count() > unpenalized.len();
        unpenalized.extend(model.fit_intercept.then_some(p));
        Self {
            n,
            p,
            model,
            design,
            data,
            response,
            scaling,
            groups,
            unpenalized,
            has_penalized,
            needs_gap: true,
            concave: Some(model.penalty).filter(|penalty| !penalty.is_l1()),
        }
    }

    /// Whether coordinate `j` takes part. One that does not has a column of zeros, and stays 0.
    #[inline]
    pub fn includes(&self, j: usize) -> bool {
        if j == self.p { self.model.fit_intercept } else { self.scaling.inverse[j] > 0.0 }
    }

    #[inline]
    pub fn outputs(&self) -> usize {
        self.response.intercepts.len()
    }

    /// Whether the penalty must be read through a [`Layout`], and not by [`Problem::term`].
    #[inline]
    pub fn has_blocks(&self) -> bool {
        self.groups.is_some()
    }

    #[inline]
    pub fn groups(&self) -> &Groups {
        self.groups.as_ref().expect("only a problem with blocks is asked for its groups")
    }

    /// A number that only the columns of `j`'s group have, with blocks or without.
    #[inline]
    pub fn group_of(&self, j: usize) -> usize {
        self.groups.as_ref().map_or(j, |groups| groups.number(j))
    }

    /// The range of column `j`'s scaled coefficients.
    #[inline]
    pub fn bounds(&self, j: usize) -> Bounds {
        match self.model.limits {
            _ if j == self.p => Bounds::NONE,
            Some(limits) if self.includes(j) => limits[j].times(1.0 / self.scaling.inverse[j]),
            _ => self.model.bounds(),
        }
    }

    /// The same problem with no groups and no gap, whose fits at an alpha of 0 are the refits.
    pub fn for_refits(&self) -> Self {
        let model =
            Model { penalty: &L1, l1_ratio: 1.0, grouping: Grouping::default(), ..self.model };
        let plain =
            Self::new(model, self.design, self.data, self.response.clone(), self.scaling.clone());
        Self { needs_gap: false, ..plain }
    }

    /// A matrix on the rows under which columns depend on each other just as the loss sees them.
    pub fn column_metric(&self) -> Box<dyn Hessian> {
        let response = &self.response;
        match self.model.loss.ignores_constant() {
            true => response.loss.hessian(response.rows(), &response.null.eta, 0.0),
            false => Box::new(response.metric()),
        }
    }

    /// The length of a linear predictor, or of a residual.
    pub fn predictor_len(&self) -> usize {
        self.n * self.model.loss.outputs()
    }

    /// `1 + |centre| / scale`: a bound on the uncentred column's norm over the centred one's.
    /// Centring magnifies rounding error by this factor.
    pub fn stored_size(&self, j: usize) -> f64 {
        if j == self.p {
            1.0
        } else {
            1.0 + (self.scaling.center[j] * self.scaling.inverse[j]).abs()
        }
    }

    pub fn is_convex(&self) -> bool {
        self.concave.is_none() || self.model.l1_ratio == 0.0
    }

    /// Whether any column but the intercept is unpenalized at every alpha.
    pub fn has_free_columns(&self) -> bool {
        self.unpenalized.first().is_some_and(|&j| j < self.p)
    }

    pub fn has_penalized(&self) -> bool {
        self.has_penalized
    }

    /// Whether the gap alone decides convergence. Otherwise stationarity has a say.
    pub fn has_useful_gap(&self, alpha: f64) -> bool {
        self.model.penalty.is_l1() && alpha > 0.0 && self.has_penalized()
    }

    /// Whether there is a gap: under L1, or where nothing is penalized.
    pub fn has_gap(&self, alpha: f64) -> bool {
        self.needs_gap && (self.model.penalty.is_l1() || alpha == 0.0 || !self.has_penalized())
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
        let (unit, l1_ratio) = (self.scaling.unit[j], self.model.l1_ratio);
        let capped = |x: f64| if x < STRONGEST { x } else { STRONGEST };
        let strength = capped(alpha * self.factor(j));
        let threshold = capped(strength * l1_ratio * unit);
        Term {
            threshold,
            ridge: capped(strength * (1.0 - l1_ratio) * unit * unit),
            bounds: self.bounds(j),
            concave: self.concave.filter(|_| threshold > 0.0).map(|shape| Concave { shape, unit }),
        }
    }

    /// The part of column `j`'s penalty that acts on each of its coefficients alone.
    pub fn own_term(&self, j: usize, alpha: f64) -> Term<'a> {
        let term = self.term(j, alpha);
        Term { threshold: self.model.grouping.within_ratio * term.threshold, concave: None, ..term }
    }

    /// The part that acts on the norm of each of its blocks.
    pub fn norm_term(&self, j: usize, alpha: f64) -> Term<'a> {
        if j == self.p {
            return Term::FREE;
        }
        let (unit, share) = (self.scaling.unit[j], 1.0 - self.model.grouping.within_ratio);
        let strength = (alpha * self.groups().weight(j)).min(STRONGEST);
        let threshold = (strength * self.model.l1_ratio * share * unit).min(STRONGEST);
        let concave = self.concave.filter(|_| threshold > 0.0).map(|shape| Concave { shape, unit });
        Term { threshold, ridge: 0.0, bounds: self.bounds(j), concave }
    }

    pub fn penalty(&self, alpha: f64, point: &Point) -> f64 {
        if self.has_blocks() {
            let (layout, values) = Layout::of_point(self, alpha, point);
            return layout.value(&values);
        }
        point.entries().iter().map(|entry| self.term(entry.index, alpha).value(entry.value)).sum()
    }

    /// Each of `p + 1` coefficients as a block of its own, for one output and no groups.
    pub fn blocks(
        &self,
        alpha: f64,
        values: &[f64],
        correlation: &[f64],
    ) -> impl Iterator<Item = Block<'a>> + Clone {
        let block = move |j| self.term(j, alpha).block(j, &[values[j]], &[correlation[j]]);
        (0..=self.p).filter(|&j| self.includes(j)).map(block)
    }

    /// The columns that a point uses, with the intercept if it has moved.
    pub fn columns_of(&self, point: &Point) -> Vec<usize> {
        let mut columns: Vec<usize> = point.indices().map(|index| index / self.outputs()).collect();
        columns.dedup();
        columns
    }

    /// The columns that a point uses, the intercept apart. A column and its repeats count as one.
    pub fn n_nonzero(&self, point: &Point) -> usize {
        if let repeats @ [_, ..] = self.design.repeats() {
            let original =
                |j: usize| j.checked_sub(self.p - repeats.len()).map_or(j, |k| repeats[k]);
            let columns = self.columns_of(point).into_iter().filter(|&j| j < self.p);
            return columns.map(original).collect::<FxHashSet<_>>().len();
        }
        match self.outputs() {
            1 => point.entries().partition_point(|entry| entry.index < self.p),
            _ => self.columns_of(point).partition_point(|&j| j < self.p),
        }
    }

    /// Each output's coefficients, indexed by column.
    pub fn split_outputs(&self, point: &Point) -> Vec<Point> {
        let (outputs, mut parts) = (self.outputs(), vec![Vec::new(); self.outputs()]);
        memory::require(2 * size_of_val(point.entries()));
        for &Entry { index, value } in point.entries() {
            parts[index % outputs].push(Entry { index: index / outputs, value });
        }
        parts.into_iter().map(Point::from_entries).collect()
    }

    /// Sets `eta` to the linear predictor of `p + 1` coefficients. `scratch` has `p` entries.
    pub fn predict(&self, coefficients: &[f64], scratch: &mut [f64], eta: &mut [f64]) {
        self.multiply(coefficients, scratch, eta);
        self.response.add_offset(eta);
    }

    /// The predictor and residual at a point, from X itself.
    pub fn fit_point(&self, point: &Point) -> Fitted {
        let mut fitted = Fitted::zeros(self.predictor_len());
        if self.outputs() == 1 {
            self.predict(&point.to_dense(self.p + 1), &mut memory::zeros(self.p), &mut fitted.eta);
        } else {
            let (columns, outputs) = (self.columns_of(point), self.outputs());
            let gathered = self.gather(&columns);
            let cell = |entry: &Entry| Cell {
                column: &gathered[columns.partition_point(|&j| j < entry.index / outputs)],
                output: entry.index % outputs,
            };
            let basis =
                Basis::new(memory::collect(point.entries().iter().map(cell)), self.n, outputs);
            basis.combine(
                &memory::collect(point.entries().iter().map(|entry| entry.value)),
                &mut fitted.eta,
            );
            self.response.add_offset(&mut fitted.eta);
        }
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

    /// `out = Z diag(shares) Z' v` for the scaled columns `Z`, and each output of `vector`.
    pub fn apply_kernel(&self, shares: &[f64], vector: &[f64], out: &mut [f64]) {
        let each = self.scaling.inverse.iter().zip(shares);
        let shares = Aligned::collect(each.map(|(inverse, share)| inverse * share * inverse));
        self.design.apply_kernel(&self.scaling.center, &shares, vector, out);
    }

    /// [`Problem::correlate`] for all outputs, by coordinate, in one pass.
    pub fn correlations(&self, residual: &[f64]) -> Vec<f64> {
        let (outputs, weights) = (self.outputs(), &self.response.weights);
        let mut out = memory::zeros((self.p + 1) * outputs);
        if outputs == 1 {
            self.correlate(residual, &mut out);
            return out;
        }
        let sets: Vec<RowWeights> =
            residual.chunks(self.n).map(|target| RowWeights { weights, target }).collect();
        self.scaling.correlations_from(&self.design.survey(&sets, false).0, residual, &mut out);
        if self.model.fit_intercept {
            out[self.p * outputs..]
                .iter_mut()
                .zip(&sets)
                .for_each(|(out, set)| *out = linalg::total(set.target));
        }
        out
    }

    pub fn query<'q>(&'q self, vectors: &'q [&'q [f64]], levels: &'q [f64]) -> Query<'q> {
        Query {
            center: &self.scaling.center,
            vectors,
            levels,
            one_sided: self.model.positive,
            joint: self.model.grouping.joint,
        }
    }

    /// Screens the centred, unscaled columns: on the sketch, if there is one.
    pub fn screen(&self, query: Query, out: Screen) {
        out.worst.fill(0.0);
        match self.data.sketch() {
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
}
