//! Screening of the rows (Portnoy and Koenker 1997).
//!
//! A row that is far from the fit stays on its side of it, so its dual value `u_i` is known. Only a
//! *band* of rows near a guess is held. The others become one row, `max(0, sum_i u_i r_i)`, which is
//! at most their loss, and equals it where none has crossed. So a solution that leaves them all on
//! their sides is the whole problem's, and any other still has a dual point that is feasible.

use super::program::{Program, Row, rounding, take_rows};
use super::state::Guess;
use crate::design::{Column, Columns};
use crate::engine::working::{WorkingSet, positions_where};
use crate::kernels::dot;
use crate::linalg::Random;
use crate::problem::{Layout, Problem};
use crate::runtime::memory;

/// A row of less weight is left out, as its products would underflow.
const LEAST_WEIGHT: f64 = 1e-100;
/// About this many of a band's rows are sampled to find its edge.
const SAMPLED: usize = 128;

/// All the rows.
pub struct Table {
    /// One of no weight has a width of 0.
    pub rows: Vec<Row>,
    pub n_weighted: usize,
    /// The median size of the values of y that are not 0.
    pub unit: f64,
    /// One over each row's norm in the held columns, or nothing if those have changed. A row's
    /// predictor moves in proportion to that norm.
    steadiness: Vec<f64>,
}

/// Some rows, and the dual values of the others.
pub struct Band {
    pub held: Vec<usize>,
    /// It is 0 in the held rows, and empty if there are no others.
    outside: Vec<f64>,
    /// What the held rows' weights are multiplied by.
    factor: f64,
}

impl Table {
    pub fn new(problem: &Problem, [low, high]: [f64; 2]) -> Self {
        let response = &problem.response;
        let rows =
            memory::collect(response.y.iter().zip(&response.weights).map(|(&y, &weight)| {
                let weight = if weight > LEAST_WEIGHT { weight } else { 0.0 };
                Row { y, low: weight * low, high: weight * high }
            }));
        let weighted = rows.iter().filter(|row| row.width() > 0.0);
        let unit = median_size(weighted.clone().map(|row| row.y), 0.0).unwrap_or(1.0);
        Self { n_weighted: weighted.count(), rows, unit, steadiness: Vec::new() }
    }

    pub fn forget_columns(&mut self) {
        self.steadiness.clear();
    }

    /// The rows that lie on a guess, and about `count` of the next nearest. It also has those that
    /// are `needed`, and those that `dual` puts on the fit.
    pub fn band(
        &mut self,
        set: &WorkingSet,
        Guess { values, eta }: &Guess,
        count: usize,
        dual: &[f64],
        needed: &[usize],
    ) -> Band {
        let (rows, n, tie) = (&self.rows, self.rows.len(), rounding(self.unit, values));
        if count >= self.n_weighted - self.n_weighted / 3 {
            let held = positions_where(n, |i| rows[i].width() > 0.0);
            return Band { held, outside: Vec::new(), factor: 1.0 };
        }
        if self.steadiness.is_empty() {
            let squares = &mut self.steadiness;
            *squares = memory::collect((0..n).map(|_| 1.0));
            set.columns().iter().for_each(|column| column.for_stored(|i, x| squares[i] += x * x));
            squares.iter_mut().for_each(|square| *square = 1.0 / square.sqrt());
        }
        let distance = |i: usize| (rows[i].y - eta[i]).abs() * self.steadiness[i];
        let stride = count.div_ceil(SAMPLED);
        let sample = (0..n).step_by(stride).filter(|&i| rows[i].width() > 0.0).map(distance);
        let mut sample: Vec<f64> = sample.filter(|&distance| distance > tie).collect();
        let edge = match count / stride {
            rank if rank < sample.len() => *sample.select_nth_unstable_by(rank, f64::total_cmp).1,
            _ => f64::INFINITY,
        };
        // A dual value outside the band is 0 only for a row of no weight.
        let mut outside = memory::collect((0..n).map(|i| {
            let (row, is_held) = (rows[i], (distance(i) <= edge) | rows[i].is_inside(dual[i]));
            [row.low, row.high, 0.0, 0.0][usize::from(row.y > eta[i]) + 2 * usize::from(is_held)]
        }));
        needed.iter().for_each(|&i| outside[i] = 0.0);
        let held = positions_where(n, |i| (outside[i] == 0.0) & (rows[i].width() > 0.0));
        outside.truncate(if held.len() < self.n_weighted { n } else { 0 });
        Band { held, outside, factor: 1.0 }
    }

    /// About `count` rows at random, which stand for all.
    pub fn sample(&self, count: usize) -> Band {
        let (mut random, share) = (Random(1), count as f64 / self.n_weighted as f64);
        let is_drawn = |&i: &usize| self.rows[i].width() > 0.0 && random.uniform() < share;
        let held: Vec<usize> = (0..self.rows.len()).filter(is_drawn).collect();
        let weight: f64 = held.iter().map(|&i| self.rows[i].width()).sum();
        Band { held, outside: Vec::new(), factor: 1.0 / weight }
    }
}

impl Band {
    pub fn is_whole(&self) -> bool {
        self.outside.is_empty()
    }

    pub fn program<'p>(
        &self,
        table: &Table,
        problem: &Problem,
        columns: &[&Column],
        penalty: &'p Layout,
    ) -> Program<'p> {
        let mut rows = memory::with_capacity(self.held.len() + 1);
        rows.extend(self.held.iter().map(|&i| table.rows[i]).map(|Row { y, low, high }| Row {
            y,
            low: self.factor * low,
            high: self.factor * high,
        }));
        let last = (!self.is_whole()).then(|| {
            let mut last = memory::zeros(columns.len());
            Columns(columns).dots(&self.outside, &mut last);
            rows.push(Row { y: dot(&problem.response.y, &self.outside), low: 0.0, high: 1.0 });
            last
        });
        let columns = take_rows(columns, &self.held, problem.n, last.as_deref());
        Program { columns, rows, penalty, unit: table.unit }
    }

    /// The rows outside that are on the wrong side of `eta`, by more than `tie`.
    pub fn crossed(&self, table: &Table, eta: &[f64], tie: f64) -> Vec<usize> {
        let is_wrong =
            |&i: &usize| (eta[i] - table.rows[i].y) * self.outside[i] > tie * self.outside[i].abs();
        (0..self.outside.len()).filter(is_wrong).collect()
    }

    /// The program's dual values, from those of all the rows.
    pub fn narrow(&self, dual: &[f64]) -> Vec<f64> {
        self.held.iter().map(|&i| dual[i]).chain((!self.is_whole()).then_some(1.0)).collect()
    }

    /// The dual values of all `n` rows, from the program's.
    pub fn widen(self, dual: &[f64], n: usize) -> Vec<f64> {
        let mut all = if self.is_whole() { memory::zeros(n) } else { self.outside };
        if let Some(&share) = dual.get(self.held.len()).filter(|&&share| share != 1.0) {
            all.iter_mut().for_each(|all| *all *= share);
        }
        self.held.iter().zip(dual).for_each(|(&i, &dual)| all[i] = dual);
        all
    }
}

/// The median size of the values that are over `least` in size.
pub fn median_size(values: impl Iterator<Item = f64>, least: f64) -> Option<f64> {
    let mut sizes: Vec<f64> = values.map(f64::abs).filter(|&size| size > least).collect();
    let middle = sizes.len().checked_sub(1)? / 2;
    Some(*sizes.select_nth_unstable_by(middle, f64::total_cmp).1)
}
