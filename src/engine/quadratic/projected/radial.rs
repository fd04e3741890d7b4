//! The best norms for blocks whose directions are fixed.
//!
//! A gap feels a block's violation to first order along the block, and only to second order across
//! it. So a rough Newton step is enough if the norms are then made exact. With its direction `u`
//! fixed, a group of one output is the single column `X u`, so that system is far smaller.

use super::products::{Effect, FaceProducts};
use crate::design::{Column, Columns};
use crate::engine::plan::Route;
use crate::engine::quadratic::{GramSource, Quadratic};
use crate::kernels::{axpy, dot};
use crate::linalg::{ConjugateGradients, total};
use crate::penalty::{Bounds, Term};
use crate::problem::{Basis, Cell, Norm};
use crate::runtime;
use crate::runtime::memory::{self, Aligned};

/// Where more iterations are needed, whole steps do better.
const MOST_ITERATIONS: usize = 60;

/// The norm of a block, or a coefficient that is a block of its own.
struct Radius<'a> {
    term: Term<'a>,
    value: f64,
    /// The correlation along it at the anchor.
    base: f64,
}

/// Moves the nonzero blocks until no violation along one is over `tolerance`, or nearly, and keeps
/// `image` up to date. The problem has one output, dense columns and a convex penalty.
pub fn step(source: GramSource, quadratic: &mut Quadratic, image: &mut [f64], tolerance: f64) {
    Route::Radial.record();
    let GramSource { set, positions, hessian } = source;
    let Quadratic { penalty, base, ref mut coefficients, .. } = *quadratic;
    let (n, terms) = (set.problem().n, &penalty.terms);
    let norms: Vec<Norm> = penalty.norms().filter(|norm| norm.of(coefficients) > 0.0).collect();
    let singles: Vec<usize> =
        penalty.singles().filter(|&at| !terms[at].rests(coefficients[at])).collect();

    let along = |norm: &Norm| {
        let value = norm.of(coefficients);
        let u = |at: usize| coefficients[at] / value;
        let term = Term {
            threshold: norm.term.threshold + norm.sum(|at| terms[at].threshold * u(at).abs()),
            ridge: norm.sum(|at| terms[at].ridge * u(at) * u(at)),
            bounds: Bounds::POSITIVE,
            concave: None,
        };
        Radius { term, value, base: norm.sum(|at| base[at] * u(at)) }
    };
    let alone = |&at: &usize| Radius { term: terms[at], value: coefficients[at], base: base[at] };
    let radii: Vec<Radius> = norms.iter().map(along).chain(singles.iter().map(alone)).collect();
    let members: usize = norms.iter().map(|norm| norm.members.len()).sum();
    let mixed = runtime::map(norms.len(), n * members, |k| {
        let member = |&at: &usize| (set.column(positions[at]), coefficients[at] / radii[k].value);
        let (columns, shares): (Vec<&Column>, Vec<f64>) =
            norms[k].members.iter().map(member).unzip();
        let mut mix = Aligned::zeros(n);
        Columns(&columns).add_to(&shares, &mut mix);
        Column::Dense(mix)
    });
    let slots: Vec<usize> = singles.iter().map(|&at| positions[at]).collect();
    let columns: Vec<&Column> = mixed.iter().chain(set.columns_of(&slots)).collect();
    let basis =
        || Basis::new(columns.iter().map(|&column| Cell { column, output: 0 }).collect(), n, 1);

    let mut correlations = memory::zeros(radii.len());
    Columns(&columns).dots(image, &mut correlations);
    correlations.iter_mut().zip(&radii).for_each(|(out, radius)| *out = radius.base - *out);
    let mut descent = memory::collect(
        radii.iter().zip(&correlations).map(|(radius, c)| c - radius.term.derivative(radius.value)),
    );
    let mass = total(hessian.diagonal()).max(f64::MIN_POSITIVE);
    let diagonal = memory::collect(columns.iter().zip(&radii).map(|(column, radius)| {
        column.weighted_square(hessian.diagonal(), mass) + radius.term.ridge + f64::EPSILON * mass
    }));
    let mut products = FaceProducts::on_rows(basis(), hessian);
    let apply = |vector: &[f64], out: &mut [f64]| {
        products.multiply(vector, out);
        out.iter_mut()
            .zip(radii.iter().zip(vector))
            .for_each(|(out, (radius, v))| *out += radius.term.ridge * v);
    };
    let mut step = memory::zeros(radii.len());
    ConjugateGradients::default().solve(
        apply,
        &diagonal,
        &mut step,
        &mut descent,
        tolerance,
        MOST_ITERATIONS,
    );

    let ends: Vec<f64> = radii
        .iter()
        .zip(&step)
        .map(|(radius, step)| radius.term.on_side_of(radius.value, radius.value + step))
        .collect();
    step.iter_mut()
        .zip(ends.iter().zip(&radii))
        .for_each(|(step, (end, radius))| *step = end - radius.value);
    let change = Effect::on_rows(&basis(), hessian, &step);
    let rise = |(radius, end): (&Radius, &f64)| {
        radius.term.rise(radius.value.abs(), end.abs() - radius.value.abs())
    };
    let rise: f64 = radii.iter().zip(&ends).map(rise).sum();
    if !(dot(&step, &correlations) - 0.5 * change.curvature > rise) {
        return;
    }
    axpy(1.0, &change.image, image);
    for (norm, (end, radius)) in norms.iter().zip(ends.iter().zip(&radii)) {
        // Adding 0 turns -0 into 0.
        norm.members
            .iter()
            .for_each(|&at| coefficients[at] = 0.0 + coefficients[at] * (end / radius.value));
    }
    singles.iter().zip(&ends[norms.len()..]).for_each(|(&at, &end)| coefficients[at] = end);
}
