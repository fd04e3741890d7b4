//! The best norms for blocks whose directions are fixed.
//!
//! A gap feels a block's violation to first order along the block, and only to second order across
//! it. So a rough Newton step is enough if the norms are then made exact. With its direction `u`
//! fixed, a group of one output is the single column `X u`, so that system is far smaller.

use super::single::SingleProducts;
use crate::engine::plan::Route;
use crate::engine::quadratic::{GramSource, Quadratic};
use crate::kernels::{Singles, add_singles};
use crate::linalg::{ConjugateGradients, total};
use crate::runtime::{self, memory};

/// Where more iterations are needed, whole steps do better.
const MOST_ITERATIONS: usize = 60;

/// The point at which no nonzero block has a violation over `tolerance` along itself, or nearly. The
/// problem has one output, dense columns and a convex penalty.
pub fn step(source: GramSource, quadratic: &Quadratic, tolerance: f64) -> Vec<f64> {
    Route::Radial.record();
    let GramSource { set, positions, hessian } = source;
    let Quadratic { penalty, coefficients: values, correlations, .. } = quadratic;
    let (n, terms, mass) = (set.problem().n, &penalty.terms, total(hessian.diagonal()));
    // Each block's members and the threshold on their norm. A single coefficient is a block of one.
    let singles: Vec<usize> =
        penalty.singles().filter(|&at| !terms[at].rests(values[at])).collect();
    let norms = penalty.norms().filter(|norm| norm.of(values) > 0.0);
    let norms = norms.map(|norm| (norm.members, norm.term.threshold));
    let blocks: Vec<(&[usize], f64)> = norms.chain(singles.chunks(1).map(|at| (at, 0.0))).collect();

    let [mut directions, mut ends] = [(); 2].map(|()| memory::copy(values));
    let [mut descent, mut ridges, mut diagonal, mut step] =
        [(); 4].map(|()| memory::zeros(blocks.len()));
    for (k, &(members, threshold)) in blocks.iter().enumerate() {
        let size = members.iter().map(|&at| values[at] * values[at]).sum::<f64>().sqrt();
        descent[k] = -threshold;
        for &at in members {
            let u = if size > 0.0 { values[at] / size } else { 1.0 };
            directions[at] = u;
            descent[k] += u * (correlations[at] - terms[at].derivative(values[at]));
            ridges[k] += u * u * terms[at].ridge;
        }
    }
    let mix = |k: usize| {
        let slots: Vec<usize> = blocks[k].0.iter().map(|&at| positions[at]).collect();
        let shares: Vec<f32> = blocks[k].0.iter().map(|&at| directions[at] as f32).collect();
        let mut column: Vec<Singles> = memory::zeros(n.div_ceil(8));
        add_singles(&set.in_single_precision(&slots), &shares, &mut column, 1);
        (Singles::square(&column) / n as f64, column)
    };
    let mixed = runtime::map(blocks.len(), n * values.len() / 2, mix);
    (0..blocks.len()).for_each(|k| diagonal[k] = (mixed[k].0 + f64::EPSILON) * mass + ridges[k]);
    let columns = memory::collect(mixed.iter().map(|(_, column)| &column[..]));
    let mut products = SingleProducts::new(&columns, (0..columns.len()).collect(), n, hessian);
    let apply = |vector: &[f64], out: &mut [f64]| {
        products.multiply(vector, out);
        (0..out.len()).for_each(|k| out[k] += ridges[k] * vector[k]);
    };
    let mut solver = ConjugateGradients::default();
    solver.solve(apply, &diagonal, &mut step, &mut descent, tolerance, MOST_ITERATIONS);
    for (&(members, _), step) in blocks.iter().zip(step) {
        members.iter().for_each(|&at| ends[at] += step * directions[at]);
    }
    penalty.stop_at_kinks(values, &mut ends);
    ends
}
