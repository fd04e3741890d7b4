//! Newton's method on a QR factorization, for convex fits on columns that nearly depend on each
//! other, such as raw powers. A Gram matrix squares their condition number, and loses their digits.
//!
//! The model's own residual, `theta = r - H X d`, is feasible for the dual, so each step also gives
//! a gap. Under the squared loss that gap is the true distance from the optimum.

use super::super::working::WorkingSet;
use super::orthogonal::LeastSquares;
use super::search::{Damping, Line};
use super::{Goal, Observer, Slots, Solved};
use crate::certificate::{DEPENDENT, Evidence};
use crate::design::{Column, Columns};
use crate::kernels::axpy;
use crate::linalg::reduce_rows;
use crate::loss::Hessian;
use crate::problem::{Fitted, residual_norm};
use crate::runtime::memory::{self, Aligned};

/// The most entries in the factor, and the most multiplications in one factorization: some seconds.
const LARGEST_FACTOR: usize = 2_000_000;
const MOST_WORK: usize = 200_000_000_000;
/// Newton's method needs few steps, but under the Huber loss it must find the rows inside delta.
const MOST_STEPS: usize = 200;
/// Steps in a row that neither lower the objective nor halve the gap.
const MOST_STALLS: usize = 3;

/// Improves a solution on the held columns, or at least its certificate. Returns false if they are
/// too many, or the problem has no rows.
pub fn improve(set: &WorkingSet, solved: &mut Solved, goal: Goal, observer: &mut Observer) -> bool {
    let (problem, m) = (set.problem(), set.len());
    let (response, entries) = (&problem.response, m * m.min(problem.n));
    let fits_budget = problem.data.moments().is_none() || 8 * problem.n * m <= set.memory_budget();
    let is_affordable = entries <= LARGEST_FACTOR && entries.saturating_mul(problem.n) <= MOST_WORK;
    if !(response.has_rows()
        && fits_budget
        && is_affordable
        && !problem.has_blocks()
        && problem.model.loss.by_rows().is_some())
    {
        return false;
    }
    let gathered = if problem.data.moments().is_some() { gather_in_order(set) } else { Vec::new() };
    let columns = if gathered.is_empty() { set.columns() } else { gathered.iter().collect() };
    let (columns, coordinates, terms) =
        (Columns(&columns), set.coordinates(), set.terms(solved.alpha));

    let (mut values, mut damping) = (set.values_at(&solved.point), Damping::new(problem));
    let (mut correlations, mut trial) = (memory::zeros(m), Fitted::zeros(problem.n));
    let (mut least, mut stalls) = (f64::INFINITY, 0);
    for steps in 0..=goal.max_iterations.min(MOST_STEPS) {
        let mut fitted = Fitted::zeros(problem.n);
        columns.combine(&values, &mut [&mut fitted.eta]);
        response.add_offset(&mut fitted.eta);
        response.evaluate(&mut fitted);
        columns.dots(&fitted.residual, &mut correlations);
        let slots = Slots {
            coordinates,
            terms: &terms,
            coefficients: &values,
            correlations: &correlations,
        };
        let mut certificate =
            set.certifier().certify(solved.alpha, goal.tol, slots.all(), Evidence::Rows(&fitted));

        let hessian = problem.model.loss.hessian(response.rows(), &fitted.eta, damping.get());
        let minimum = least_squares(set, columns, &*hessian, &fitted).minimize(&terms, &values);
        if let Some(correlations) = &minimum.correlations {
            let step: Vec<f64> =
                minimum.values.iter().zip(&values).map(|(to, from)| from - to).collect();
            let mut theta = Aligned::zeros(problem.n);
            columns.combine(&step, &mut [&mut theta]);
            hessian.apply(&mut theta);
            axpy(1.0, &fitted.residual, &mut theta);
            let blocks = Slots { correlations, ..slots }.all();
            set.certifier()
                .orthogonal_gap(blocks, &fitted, &theta)
                .map(|gap| certificate.tighten(gap));
        }
        let bound = certificate.distance_bound();
        let was_halved = bound < 0.5 * least;
        if certificate.converged() || (bound <= least && !solved.certificate.converged()) {
            (solved.theta, solved.refit) = (None, None);
            (solved.point, solved.certificate, solved.fitted) =
                (set.point_of(&values), certificate, fitted.clone());
        }
        least = least.min(bound);
        let is_done = certificate.converged() && !(goal.refine && was_halved);
        solved.exhausted = steps == goal.max_iterations;
        if is_done || solved.exhausted || (stalls >= MOST_STALLS && !was_halved) {
            break;
        }

        let l1_norm: f64 = minimum.values.iter().map(|value| value.abs()).sum();
        let blur = f64::EPSILON * l1_norm * residual_norm(&fitted.residual, &response.weights);
        let line =
            Line { columns, terms: &terms, hessian: &*hessian, from: &values, to: &minimum.values };
        let outcome = line.search(problem, &mut fitted, &mut trial, blur);
        damping.adapt(outcome.length);
        stalls = if outcome.has_fallen || was_halved { 0 } else { stalls + 1 };
        values = outcome.values;
        solved.iterations += 1;
        observer.iter_mut().for_each(|observer| observer(set.point_of(&values)));
    }
    true
}

/// The columns of a set that holds none, by slot.
fn gather_in_order(set: &WorkingSet) -> Vec<Column> {
    let mut sorted = set.coordinates().to_vec();
    sorted.sort_unstable();
    let mut columns: Vec<Option<Column>> =
        set.problem().gather(&sorted).into_iter().map(Some).collect();
    set.coordinates()
        .iter()
        .filter_map(|j| columns[sorted.partition_point(|other| other < j)].take())
        .collect()
}

/// Newton's model as `|H^(-1/2) r - H^(1/2) X d|^2 / 2`, turned into as few rows as will hold it.
fn least_squares(
    set: &WorkingSet,
    columns: Columns,
    hessian: &dyn Hessian,
    fitted: &Fitted,
) -> LeastSquares {
    let (problem, m) = (set.problem(), columns.0.len());
    let roots: Vec<f64> = memory::collect(hessian.diagonal().iter().map(|h| h.sqrt()));
    let mut reduced = reduce_rows(problem.n, m + 1, |j, top, out| {
        let roots = &roots[top..];
        match columns.0.get(j) {
            Some(column) => {
                column.copy_rows(top, out);
                out.iter_mut().zip(roots).for_each(|(out, root)| *out *= root);
            }
            None => {
                let target = |(&r, &root): (&f64, &f64)| if root > 0.0 { r / root } else { 0.0 };
                out.iter_mut()
                    .zip(fitted.residual[top..].iter().zip(roots).map(target))
                    .for_each(|(out, z)| *out = z);
            }
        }
    });
    let target = reduced.pop().unwrap_or_default();
    let mass = hessian.diagonal().iter().sum::<f64>().sqrt();
    let errors = set.coordinates().iter().map(|&j| DEPENDENT * mass * problem.stored_size(j));
    LeastSquares::new(reduced, target, errors.collect())
}
