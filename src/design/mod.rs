//! The matrix X, however it is stored, and the few questions that solvers ask of it.
//!
//! Constants here that give a size in values, rows or columns only split work into pieces: large
//! enough to repay a task, and small enough for a cache or to share among threads. Those named
//! `_COST` estimate work for `runtime::for_each`, in units of one dense value read.

mod columns;
mod compressed;
mod dense;
mod genotypes;
mod gram;
mod moments;
mod predict;
mod repeated;
mod sketch;
mod sparse;
mod stack;
mod tall;
mod tiles;
mod walk;

use std::sync::{Arc, OnceLock};

pub use columns::{Column, Columns, split_into_bands};
pub use compressed::{Compressed, SparseGram};
pub use dense::Dense;
pub use genotypes::{Calls, Genotypes};
pub use gram::GramBuilder;
pub use moments::{Moments, RowGroups};
pub use predict::predict as predict_centered;
pub use repeated::Repeated;
pub use sketch::Sketch;
pub use sparse::Sparse;
pub use stack::Stack;

pub use crate::kernels::RowWeights;
use crate::runtime::{Error, Flaw, fail, memory};

/// Values over this size are refused, and so are spreads under its reciprocal: their squares
/// would leave the range of `f64`.
pub const LARGEST: f64 = 1e130;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Dense,
    Sparse,
    /// Only multiplies.
    Operator,
    /// Held elsewhere: every question is a round of messages.
    Remote,
}

/// For each column, the sums over rows of `weight * d`, `weight * d^2` and `target * d`, where
/// `d = x - shift`. The shift is a value that the column takes under the weights, so the sums of a
/// constant column are exactly 0.
#[derive(Clone, Default)]
pub struct Sums {
    pub shift: Vec<f64>,
    pub first: Vec<f64>,
    pub second: Vec<f64>,
    pub target: Vec<f64>,
}

impl Sums {
    pub fn zeros(p: usize) -> Self {
        let [shift, first, second, target] = [(); 4].map(|()| memory::zeros(p));
        Self { shift, first, second, target }
    }

    pub fn bytes(p: usize) -> usize {
        4 * size_of::<f64>() * p
    }

    /// A clone that ends the call, and not the process, if memory runs out.
    pub fn copy(&self) -> Self {
        memory::require(Self::bytes(self.shift.len()));
        self.clone()
    }
}

/// Which columns could violate the optimality conditions at any of several solutions?
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub center: &'a [f64],
    /// The weighted residual of each solution, one output after another.
    pub vectors: &'a [&'a [f64]],
    /// What each solution's products are divided by. Positive.
    pub levels: &'a [f64],
    /// Only positive products matter.
    pub one_sided: bool,
    /// Whether a column's products with several outputs count by their norm, or by the largest.
    pub joint: bool,
}

/// The answer to a [`Query`], with `g = (x_j - center_j)' vector / level`. With several outputs, `g`
/// is the size of all theirs.
pub struct Screen<'a> {
    /// Starts at 0, and is raised to at least the greatest `|g|`, or `g` if one-sided.
    pub worst: &'a mut [f64],
    /// Set to about the last solution's `g`.
    pub last: &'a mut [f64],
}

impl Screen<'_> {
    /// The answers for each `width` columns in turn.
    fn split(&mut self, width: usize) -> impl Iterator<Item = Screen<'_>> {
        let parts = self.worst.chunks_mut(width).zip(self.last.chunks_mut(width));
        parts.map(|(worst, last)| Screen { worst, last })
    }
}

impl Query<'_> {
    pub fn outputs(&self) -> usize {
        self.vectors.len() / self.levels.len()
    }

    /// A column's `worst` and `last`, from its exact products with the vectors of several outputs.
    #[inline]
    fn reduce_outputs(&self, products: &[f64], worst: &mut f64, last: &mut f64) {
        for (products, level) in products.chunks(self.outputs()).zip(self.levels) {
            let sizes = products.iter().map(|&g| if self.one_sided { g.max(0.0) } else { g.abs() });
            *last = self.finish(sizes.fold(0.0, |total, size| self.join(total, size / level)));
            *worst = worst.max(*last);
        }
    }

    /// The same for any number of outputs.
    #[inline]
    fn reduce_any(&self, products: &[f64], worst: &mut f64, last: &mut f64) {
        match self.vectors.len() == self.levels.len() {
            true => self.reduce(products.iter().copied(), worst, last),
            false => self.reduce_outputs(products, worst, last),
        }
    }

    /// Takes one more output's size into a total, which [`Query::finish`] makes a size again.
    #[inline]
    fn join(&self, total: f64, size: f64) -> f64 {
        if self.joint { total + size * size } else { total.max(size) }
    }

    #[inline]
    fn finish(&self, total: f64) -> f64 {
        if self.joint { total.sqrt() } else { total }
    }

    /// A column's `worst` and `last`, from its exact products with the vectors of one output.
    #[inline]
    fn reduce(&self, products: impl Iterator<Item = f64>, worst: &mut f64, last: &mut f64) {
        for (product, level) in products.zip(self.levels) {
            *last = product / level;
            *worst = worst.max(if self.one_sided { *last } else { last.abs() });
        }
    }
}

/// A column to gather, as `(x - center) * scale`.
#[derive(Clone, Copy)]
pub struct Pick {
    pub index: usize,
    pub center: f64,
    pub scale: f64,
}

impl Pick {
    pub fn raw(index: usize) -> Self {
        Self { index, center: 0.0, scale: 1.0 }
    }
}

/// A value of X that cannot be used.
pub struct FlawedEntry {
    pub flaw: Flaw,
    pub row: usize,
    pub column: usize,
}

/// Rows of coefficients, in CSR form.
#[derive(Clone, Copy)]
pub struct Coefficients<'a> {
    pub starts: &'a [usize],
    pub indices: &'a [usize],
    pub values: &'a [f64],
}

pub trait Design: Sync {
    fn kind(&self) -> Kind;

    /// Rows and columns.
    fn shape(&self) -> (usize, usize);

    /// The column sums under each set of weights, in one pass. Weights sum to 1. A dense matrix
    /// also makes its sketch if asked. A NaN or an infinity shows in `second`.
    fn survey(&self, rows: &[RowWeights], sketch: bool) -> (Vec<Sums>, Option<Sketch>);

    /// `out = (X - 1 center') coef`.
    fn multiply(&self, center: &[f64], coef: &[f64], out: &mut [f64]);

    /// `out = (X - 1 center')' v`.
    fn correlate(&self, center: &[f64], v: &[f64], out: &mut [f64]);

    /// `out = Z diag(shares) Z' v` with `Z = X - 1 center'`, for each of the vectors that lie one
    /// after another.
    fn apply_kernel(&self, center: &[f64], shares: &[f64], vectors: &[f64], out: &mut [f64]) {
        let (n, mut products) = (self.shape().0, memory::zeros(shares.len()));
        for (vector, out) in vectors.chunks(n).zip(out.chunks_mut(n)) {
            self.correlate(center, vector, &mut products);
            products.iter_mut().zip(shares).for_each(|(product, share)| *product *= share);
            self.multiply(center, &products, out);
        }
    }

    /// Copies columns, whose indices increase.
    fn gather(&self, picks: &[Pick]) -> Vec<Column>;

    /// The first value, by rows, that is not finite or is over [`LARGEST`].
    fn find_flaw(&self) -> Option<FlawedEntry>;

    /// If its last columns only repeat earlier ones, the original of each.
    fn repeats(&self) -> &[usize] {
        &[]
    }

    /// The bytes that a gathered column takes.
    fn column_bytes(&self, _index: usize) -> usize {
        size_of::<f64>() * self.shape().0
    }

    /// The bytes of the sketch that a survey would make.
    fn sketch_bytes(&self) -> usize {
        if self.kind() == Kind::Dense { Sketch::bytes(self.shape().0, self.shape().1) } else { 0 }
    }

    /// Where a matrix that is made of parts keeps their sketches, which a survey fills.
    fn part_sketches(&self) -> Vec<&OnceLock<Arc<Sketch>>> {
        Vec::new()
    }

    /// Whether a screen costs as little as one on a sketch.
    fn screens_quickly(&self) -> bool {
        matches!(self.kind(), Kind::Sparse | Kind::Operator)
    }

    /// Answers exactly, or with a close bound. A matrix that can serve all the vectors in one pass does so.
    fn screen(&self, query: Query, out: Screen) {
        let (outputs, p) = (query.outputs(), query.center.len());
        let mut products = memory::zeros(outputs * p);
        for (k, vectors) in query.vectors.chunks(outputs).enumerate() {
            for (vector, out) in vectors.iter().zip(products.chunks_mut(p)) {
                self.correlate(query.center, vector, out);
            }
            let (query, mut own) =
                (Query { vectors, levels: &query.levels[k..=k], ..query }, vec![0.0; outputs]);
            for (j, (worst, last)) in out.worst.iter_mut().zip(&mut *out.last).enumerate() {
                (0..outputs).for_each(|output| own[output] = products[output * p + j]);
                query.reduce_any(&own, worst, last);
            }
        }
    }

    /// The moments of `[X Y]` in each group of rows, in one pass, if this matrix offers them.
    fn moments(&self, _groups: &RowGroups, _responses: &[&[f64]]) -> Option<Vec<Moments>> {
        None
    }

    /// `X b` for each row `b` of `coef`, one after another.
    fn predict(&self, coef: Coefficients) -> Vec<f64> {
        predict::predict(self, None, coef)
    }
}

/// Ends the call if X has an unusable value.
pub fn refuse_flaws(design: &dyn Design) {
    if let Some(FlawedEntry { flaw, row, column }) = design.find_flaw() {
        fail(Error::BadEntry { flaw, row, column });
    }
}

#[inline]
fn flaw_of(value: f64) -> Option<Flaw> {
    match value.abs() {
        size if size <= LARGEST => None,
        f64::INFINITY => Some(Flaw::Infinity),
        size if size.is_nan() => Some(Flaw::Nan),
        _ => Some(Flaw::Huge),
    }
}

/// A row of the greatest weight. Its value is within `sqrt(n)` deviations of any column's mean.
pub fn heaviest_row(weights: &[f64]) -> usize {
    (1..weights.len()).fold(0, |best, i| if weights[i] > weights[best] { i } else { best })
}
