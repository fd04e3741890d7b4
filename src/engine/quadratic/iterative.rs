//! No Gram matrix, for variables that are too many to factor. In each round, coordinate descent
//! finds the support, and conjugate gradients on the support give the accuracy.

use super::{Curvature, Effort, Job, LEAST_CURVATURE, Minimizer, Quadratic, Watcher};
use crate::design::{Column, Columns};
use crate::kernels::{axpy, dot};
use crate::linalg::{ConjugateGradients, retain_marked};
use crate::loss::Hessian;
use crate::penalty::Piece;
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{checkpoint, for_chunks};

/// The share of the violation that a solve on the support leaves: while that support still changes,
/// when more accuracy would be wasted, and once it has settled.
const LOOSE: f64 = 0.1;
const TIGHT: f64 = 0.01;
const MOST_PRODUCTS: usize = 200;
/// The passes over the columns that a round takes, beside those of conjugate gradients.
const PASSES_A_ROUND: usize = 6;
const MOST_HALVINGS: i32 = 12;
/// Rounds without a new least violation, after which rounding has the last word.
const MOST_IDLE: usize = 30;
/// The values read between checks for Ctrl-C.
const BETWEEN_CHECKS: usize = 1 << 20;
/// A sparse column's curvature is a difference, which is known only to this share of its first term.
const CANCELLATION: f64 = 1e-12;

/// A column's sums under the Hessian's diagonal `h`.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// Of `h` times its stored entries.
    stored: f64,
    /// Its diagonal entry of `G`.
    curvature: f64,
}

#[derive(Default)]
pub struct Iterative {
    sums: Vec<Sums>,
    solver: ConjugateGradients,
}

struct Sweep {
    violation: f64,
    changed_support: bool,
}

/// The columns and the Hessian, with `H X (b - anchor)` for the present point.
struct Rows<'r> {
    columns: &'r [&'r Column],
    hessian: &'r dyn Hessian,
    change: Aligned,
}

/// `H X step`.
fn curved(columns: Columns, hessian: &dyn Hessian, step: &[f64]) -> Aligned {
    let mut change = Aligned::zeros(hessian.diagonal().len());
    columns.combine(step, &mut [&mut change]);
    hessian.apply(&mut change);
    change
}

/// Subtracts from `out` the products of the last columns with `change`.
fn subtract_dots(columns: &[&Column], change: &[f64], out: &mut [f64]) {
    let mut products: Vec<f64> = memory::zeros(out.len());
    Columns(&columns[columns.len() - out.len()..]).dots(change, &mut products);
    axpy(-1.0, &products, out);
}

impl Minimizer for Iterative {
    fn extend(&mut self, curvature: Curvature) {
        let (h, old) = (curvature.hessian.diagonal(), self.sums.len());
        let (columns, total) =
            (curvature.set.columns_of(&curvature.slots[old..]), h.iter().sum::<f64>());
        self.sums.resize(curvature.slots.len(), Sums::default());
        for_chunks(&mut self.sums[old..], 64, Columns(&columns).cost(), |start, sums| {
            for (out, column) in sums.iter_mut().zip(&columns[start..]) {
                let (shift, mut first, mut second) = (column.shift(), 0.0, 0.0);
                column
                    .for_stored(|i, x| (first, second) = (first + h[i] * x, second + h[i] * x * x));
                let curvature = second - shift * (2.0 * first - shift * total);
                *out = Sums {
                    stored: first,
                    curvature: curvature
                        .max(CANCELLATION * second)
                        .max(LEAST_CURVATURE * total)
                        .max(f64::MIN_POSITIVE),
                };
            }
        });
    }

    fn clear(&mut self) {
        self.sums.clear();
    }

    fn retain(&mut self, keep: &[bool]) {
        retain_marked(&mut self.sums, keep);
    }

    fn subtract_product(&self, curvature: Curvature, step: &[f64], out: &mut [f64]) {
        let columns = curvature.columns();
        subtract_dots(&columns, &curved(Columns(&columns), curvature.hessian, step), out);
    }

    fn minimize(&mut self, curvature: Curvature, job: &mut Job, watcher: Watcher) -> Effort {
        let (quadratic, orders) = (&mut job.quadratic, job.orders);
        let (columns, hessian) = (curvature.columns(), curvature.hessian);
        quadratic.start_at(orders.guess);
        let change = curved(Columns(&columns), hessian, &quadratic.step());
        let mut rows = Rows { columns: &columns, hessian, change };
        let (mut effort, mut least, mut idle) = (Effort::default(), f64::INFINITY, 0);
        let pass = Columns(&columns).cost();
        while effort.is_within(&orders) && idle < MOST_IDLE {
            let tolerance = (orders.tolerance)(quadratic.l1_norm());
            let Sweep { violation, changed_support } = self.sweep(&mut rows, quadratic);
            if violation > tolerance {
                let share = if changed_support { LOOSE } else { TIGHT };
                self.step_on_support(
                    &mut rows,
                    quadratic,
                    (share * violation).max(0.5 * tolerance),
                );
            }
            let products = if violation > tolerance { self.solver.iterations } else { 0 };
            effort.add_round((PASSES_A_ROUND + 2 * products) * pass);
            watcher(quadratic.coefficients);
            if violation <= tolerance {
                break;
            }
            idle = if violation < least || changed_support { 0 } else { idle + 1 };
            least = least.min(violation);
        }
        if orders.is_final {
            quadratic.correlations.copy_from_slice(quadratic.base);
            self.subtract_product(curvature, &quadratic.step(), quadratic.correlations);
        }
        effort
    }
}

impl Iterative {
    /// Updates each coefficient in turn, under the Hessian's diagonal bound.
    fn sweep(&self, rows: &mut Rows, quadratic: &mut Quadratic) -> Sweep {
        let (h, change) = (rows.hessian.diagonal(), &mut *rows.change);
        // A column's shift reaches every row, so its effect is kept aside: `change - lag * h`.
        let (mut total, mut lag, mass): (f64, f64, f64) =
            (change.iter().sum(), 0.0, h.iter().sum());
        let (mut sweep, mut work) = (Sweep { violation: 0.0, changed_support: false }, 0);
        for (j, (column, sums)) in rows.columns.iter().zip(&self.sums).enumerate() {
            work += column.values().len() + 8;
            if work > BETWEEN_CHECKS {
                checkpoint();
                work = 0;
            }
            let (term, old) = (&quadratic.terms[j], quadratic.coefficients[j]);
            let correlation = quadratic.base[j] - column.dot(change, total) + lag * sums.stored;
            sweep.violation = sweep.violation.max(term.violation(old, correlation));
            let value = term.update(old, correlation, sums.curvature);
            let step = value - old;
            if step != 0.0 && step.is_finite() {
                sweep.changed_support |= value == 0.0 || old == 0.0;
                match column {
                    Column::Dense(x) => change
                        .iter_mut()
                        .zip(h.iter().zip(&**x))
                        .for_each(|(out, (h, x))| *out += step * h * x),
                    Column::Sparse { .. } => column.for_stored(|i, x| change[i] += step * h[i] * x),
                }
                lag += step * column.shift();
                total += step * (sums.stored - column.shift() * mass);
                quadratic.coefficients[j] = value;
            }
        }
        axpy(-lag, h, change);
        if !rows.hessian.is_diagonal() {
            rows.change = curved(Columns(rows.columns), rows.hessian, &quadratic.step());
        }
        sweep
    }

    /// A Newton step on the support, cut back to where the objective falls.
    fn step_on_support(&mut self, rows: &mut Rows, quadratic: &mut Quadratic, tolerance: f64) {
        let (terms, hessian) = (quadratic.terms, rows.hessian);
        let moves = |&j: &usize| !terms[j].rests(quadratic.coefficients[j]);
        let support: Vec<usize> = (0..terms.len()).filter(moves).collect();
        let columns = memory::collect(support.iter().map(|&j| rows.columns[j]));
        let starts = memory::collect(support.iter().map(|&j| quadratic.coefficients[j]));
        let pieces: Vec<Piece> =
            memory::collect(support.iter().zip(&starts).map(|(&j, &x)| terms[j].piece(x, x)));
        // With more variables than rows, most eigenvalues are the ridge term's. Scaling by that alone
        // keeps them equal, so that they cost one iteration in all.
        let is_wide = support.len() > rows.change.len();
        let own_curvature = |(&j, piece): (&usize, &Piece)| match piece.curvature > 0.0 && is_wide {
            true => piece.curvature,
            false => self.sums[j].curvature + piece.curvature.max(0.0),
        };
        let diagonal = memory::collect(support.iter().zip(&pieces).map(own_curvature));
        let m = support.len();
        let mut errors = memory::collect(
            (0..m).map(|a| quadratic.base[support[a]] - pieces[a].derivative(starts[a])),
        );
        subtract_dots(&columns, &rows.change, &mut errors);

        let apply = |v: &[f64], out: &mut [f64]| {
            Columns(&columns).dots(&curved(Columns(&columns), hessian, v), out);
            (0..m).for_each(|a| out[a] += pieces[a].curvature * v[a]);
        };
        let mut direction: Vec<f64> = memory::zeros(m);
        self.solver.solve(
            apply,
            &diagonal,
            &mut direction,
            &mut errors.clone(),
            tolerance,
            MOST_PRODUCTS,
        );

        for length in (0..MOST_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            let values =
                memory::collect((0..m).map(|a| pieces[a].clamp(starts[a] + length * direction[a])));
            let step =
                memory::collect(values.iter().zip(&starts).map(|(value, start)| value - start));
            let mut moved = Aligned::zeros(rows.change.len());
            Columns(&columns).combine(&step, &mut [&mut moved]);
            let mut change = moved.clone();
            hessian.apply(&mut change);
            let bend: f64 =
                step.iter().zip(&pieces).map(|(step, piece)| piece.curvature * step * step).sum();
            if 0.5 * (dot(&moved, &change) + bend) < dot(&errors, &step) {
                support
                    .iter()
                    .zip(values)
                    .for_each(|(&j, value)| quadratic.coefficients[j] = value);
                return axpy(1.0, &change, &mut rows.change);
            }
        }
    }
}
