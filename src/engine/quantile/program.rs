//! The problem on the held rows and columns, under a convex penalty:
//!
//! ```text
//! minimize  sum_i max(low_i r_i, high_i r_i) + penalty(b),      r = y - X b
//! ```
//!
//! A row's dual value is between `low_i` and `high_i`, and carries the row's weight.

use crate::design::{Column, Columns};
use crate::linalg::l1_norm;
use crate::problem::Layout;
use crate::runtime::checkpoint;
use crate::runtime::memory::{self, Aligned};

/// The rounding error of a residual, or of a gap, for each unit of the numbers that make it.
const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// A sparse column is copied as a dense one if it has an entry in one row of so many.
const SPARSE: usize = 8;
const ABSENT: u32 = u32::MAX;

/// Coefficients, and a dual value for each row.
#[derive(Clone, Default)]
pub struct Pair {
    pub values: Vec<f64>,
    pub dual: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Row {
    pub y: f64,
    pub low: f64,
    pub high: f64,
}

impl Row {
    pub fn width(self) -> f64 {
        self.high - self.low
    }

    /// Whether only a row that lies on the fit can have this dual value.
    pub fn is_inside(self, dual: f64) -> bool {
        (self.low < dual) & (dual < self.high)
    }

    /// Its share of the duality gap.
    pub fn slack(self, residual: f64, dual: f64) -> f64 {
        let (above, below) = ((self.high - dual) * residual, (self.low - dual) * residual);
        if above > below { above } else { below }
    }
}

pub struct Program<'p> {
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    pub penalty: &'p Layout<'p>,
    /// A typical size of y.
    pub unit: f64,
}

/// The rounding error of a residual at these coefficients.
pub fn rounding(unit: f64, values: &[f64]) -> f64 {
    ROUNDING * (unit + l1_norm(values))
}

/// The duality gap to first order, in multiples of [`rounding`], from the rows' share of it.
pub fn error(penalty: &Layout, values: &[f64], correlations: &[f64], slack: f64, unit: f64) -> f64 {
    let mut violation: f64 = 0.0;
    penalty.visit_blocks(values, correlations, |block| violation = violation.max(block.violation));
    let error = slack / rounding(unit, values) + violation / ROUNDING;
    if error.is_nan() { f64::INFINITY } else { error }
}

impl Program<'_> {
    pub fn columns(&self) -> Vec<&Column> {
        memory::collect(self.columns.iter())
    }

    /// The least ridge weight that is not 0, or 0 if there is none.
    pub fn least_ridge(&self) -> f64 {
        let ridges = self.penalty.terms.iter().map(|term| term.ridge);
        ridges.filter(|&ridge| ridge > 0.0).reduce(f64::min).unwrap_or(0.0)
    }

    pub fn residual(&self, values: &[f64]) -> Vec<f64> {
        let mut residual = memory::zeros(self.rows.len());
        Columns(&self.columns()).combine(values, &mut [&mut residual]);
        residual.iter_mut().zip(&self.rows).for_each(|(r, row)| *r = row.y - *r);
        residual
    }

    pub fn correlations(&self, dual: &[f64]) -> Vec<f64> {
        let mut correlations = memory::zeros(self.columns.len());
        Columns(&self.columns()).dots(dual, &mut correlations);
        correlations
    }

    /// Brings a pair within the bounds and the dual's box, and returns its [`error`]. A coefficient
    /// that ties hold at 0 comes out as rounding error, and is made 0.
    pub fn judge(&self, Pair { values, dual }: &mut Pair) -> f64 {
        for (value, term) in values.iter_mut().zip(&self.penalty.terms) {
            let is_noise = value.abs() * term.ridge.max(1.0 / self.unit) < 4.0 * f64::EPSILON;
            *value = if is_noise { 0.0 } else { term.bounds.clamp(*value) };
        }
        dual.iter_mut().zip(&self.rows).for_each(|(u, row)| *u = u.clamp(row.low, row.high));
        let each_row = self.rows.iter().zip(self.residual(values)).zip(&*dual);
        let slack = each_row.map(|((row, r), &u)| row.slack(r, u)).sum();
        error(self.penalty, values, &self.correlations(dual), slack, self.unit)
    }
}

/// The columns' entries in some increasing rows of `n`, and after those the entries of a `last` row.
pub fn take_rows(
    columns: &[&Column],
    rows: &[usize],
    n: usize,
    last: Option<&[f64]>,
) -> Vec<Column> {
    let (m, mut places) = (rows.len() + usize::from(last.is_some()), Vec::new());
    if !Columns(columns).is_dense() {
        places = memory::collect((0..n).map(|_| ABSENT));
        (0..).zip(rows).for_each(|(place, &i)| places[i] = place);
    }
    let take = |(j, column): (usize, &&Column)| {
        checkpoint();
        let last = last.map_or(0.0, |last| last[j]);
        if let Column::Dense(values) = column {
            return Column::Dense(Aligned::from_fn(m, |at| {
                rows.get(at).map_or(last, |&i| values[i])
            }));
        }
        memory::require(2 * size_of_val(column.values()));
        let (mut kept, mut values, shift) = (Vec::new(), Vec::new(), column.shift());
        let mut push = |place: u32, x: f64| {
            if place != ABSENT {
                kept.push(place);
                values.push(x);
            }
        };
        column.for_stored(|i, x| push(places[i], x));
        (rows.len()..m).for_each(|place| push(place as u32, last + shift));
        let (is_sparse, sparse) =
            (SPARSE * kept.len() < m, Column::Sparse { rows: kept, values, shift });
        if is_sparse {
            return sparse;
        }
        let mut dense = Aligned::zeros(m);
        sparse.copy_rows(0, &mut dense);
        Column::Dense(dense)
    };
    memory::collect(columns.iter().enumerate().map(take))
}
