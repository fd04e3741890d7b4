//! The best norms for blocks whose directions are fixed.
//!
//! A gap feels a block's violation to first order along the block, and only to second order across
//! it. So a rough Newton step is enough if the norms are then made exact. With fixed directions
//! each group of one output is a single column, its *ray*, and that problem is far smaller.

use super::rough::{Rough, copy_of};
use crate::design::{Column, Columns};
use crate::engine::working::WorkingSet;
use crate::linalg::{ConjugateGradients, max_abs};
use crate::penalty::{Bounds, Term};
use crate::problem::{Bundle, Fitted, Layout, Place};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint};

/// Newton steps on the rays, and iterations for each. Where more are needed, whole steps do better.
const MOST_STEPS: usize = 3;
const MOST_ITERATIONS: usize = 60;
/// Each step is solved to this share of the violation that is wanted.
const AIM: f64 = 0.7;

/// A ray, or a coefficient that is a block of its own.
struct Variable<'a> {
    term: Term<'a>,
    value: f64,
    slot: usize,
}

fn ray_of(set: &WorkingSet, bundle: Bundle, values: &[f64], size: f64) -> Column {
    let (columns, shares): (Vec<&Column>, Vec<f64>) = bundle
        .places()
        .map(|place| (set.column(place.slot), values[place.position] / size))
        .unzip();
    let mut ray = Aligned::zeros(set.problem().n);
    Columns(&columns).add_to(&shares, &mut ray);
    Column::Dense(ray)
}

/// Moves `values` until no violation along a ray is over `violation`, or nearly, and returns their
/// rows. The problem has one output, dense columns and a convex penalty.
pub fn settle(
    set: &WorkingSet,
    layout: &Layout,
    values: &mut [f64],
    damping: f64,
    violation: f64,
) -> Fitted {
    let (problem, response) = (set.problem(), &set.problem().response);
    let bundles: Vec<(Bundle, f64)> = layout
        .bundles()
        .map(|bundle| (bundle, bundle.norm(values)))
        .filter(|&(_, size)| size > 0.0)
        .collect();
    let rays = runtime::map(bundles.len(), problem.n * set.n_active(), |k| {
        let ray = ray_of(set, bundles[k].0, values, bundles[k].1);
        (copy_of(&ray), ray)
    });
    let along = |&(bundle, size): &(Bundle, f64)| {
        let mut term =
            Term { threshold: bundle.term.threshold, bounds: Bounds::POSITIVE, ..Term::FREE };
        bundle.places().for_each(|Place { slot, position }| {
            term.threshold += layout.terms[slot].threshold * values[position].abs() / size;
            term.ridge += layout.terms[slot].ridge * (values[position] / size).powi(2);
        });
        Variable { term, value: size, slot: 0 }
    };
    let mut variables: Vec<Variable> = bundles.iter().map(along).collect();
    let single = |&slot: &usize| Variable { term: layout.terms[slot], value: values[slot], slot };
    variables
        .extend(layout.singles.iter().map(single).filter(|v| v.value != 0.0 || v.term.is_smooth()));
    let singles = || variables[rays.len()..].iter().map(|variable| set.column(variable.slot));
    let columns: Vec<&Column> = rays.iter().map(|(_, ray)| ray).chain(singles()).collect();
    let copies: Vec<_> = singles().map(copy_of).collect();
    let copies: Vec<&[_]> =
        rays.iter().map(|(copy, _)| &copy[..]).chain(copies.iter().map(|c| &c[..])).collect();
    let (m, columns) = (variables.len(), Columns(&columns));
    let mut rough = Rough::new(&copies, (0..m).collect(), problem.n, 1);

    let measure = |sizes: &[f64]| {
        let mut fitted = response.null.clone();
        columns.combine(sizes, &mut [&mut fitted.eta]);
        response.evaluate(&mut fitted);
        let penalty: f64 = variables.iter().zip(sizes).map(|(v, &size)| v.term.value(size)).sum();
        (fitted.loss + penalty, fitted)
    };
    let mut sizes = memory::collect(variables.iter().map(|variable| variable.value));
    let (mut objective, mut fitted) = measure(&sizes);
    for _ in 0..MOST_STEPS {
        checkpoint();
        let mut descent = memory::zeros(m);
        columns.dots(&fitted.residual, &mut descent);
        let moves: Vec<bool> = (0..m).map(|a| !variables[a].term.rests(sizes[a])).collect();
        for a in 0..m {
            descent[a] =
                if moves[a] { descent[a] - variables[a].term.derivative(sizes[a]) } else { 0.0 };
        }
        if max_abs(descent.iter().copied()) <= violation {
            break;
        }
        let hessian = response.loss.hessian(response.rows(), &fitted.eta, damping);
        let mean = crate::linalg::total(hessian.diagonal()).max(f64::MIN_POSITIVE);
        let square = |column: &Column| {
            crate::linalg::sum(column.values(), hessian.diagonal(), |x, h| h * x * x)
        };
        let diagonal = memory::collect(
            (0..m).map(|a| square(columns.0[a]) + variables[a].term.ridge + f64::EPSILON * mean),
        );
        let apply = |vector: &[f64], out: &mut [f64]| {
            rough.multiply(|moves| hessian.apply(moves), mean, vector, out);
            for a in 0..m {
                out[a] = if moves[a] { out[a] + variables[a].term.ridge * vector[a] } else { 0.0 };
            }
        };
        let mut step = memory::zeros(m);
        ConjugateGradients::default().solve(
            apply,
            &diagonal,
            &mut step,
            &mut descent,
            AIM * violation,
            MOST_ITERATIONS,
        );
        let trial = memory::collect(
            (0..m).map(|a| variables[a].term.on_side_of(sizes[a], sizes[a] + step[a])),
        );
        let (lower, rows) = measure(&trial);
        if !(lower <= objective * (1.0 + 4.0 * f64::EPSILON)) {
            break;
        }
        (objective, fitted, sizes) = (lower, rows, trial);
    }
    for ((bundle, size), new) in bundles.iter().zip(&sizes) {
        bundle
            .places()
            .for_each(|place| values[place.position] = 0.0 + values[place.position] * (new / size));
    }
    variables
        .iter()
        .zip(sizes)
        .skip(rays.len())
        .for_each(|(variable, size)| values[variable.slot] = size);
    fitted
}
