//! Newton's model as least squares, for convex fits on columns that nearly depend on each other,
//! such as raw powers. A Gram matrix squares their condition number, and loses their digits.
//!
//! With `X = Q R` and `Q'HQ = I`, the model of the loss is `|Q'r - R d|^2 / 2`, up to a constant.
//! The correlations at its minimum are exact for an X within rounding error of the user's. They are
//! NaN where the method gives up.

mod active_set;

use super::projected::Projected;
use super::{Effort, GramSource, Minimizer, Quadratic, Subproblem, Watcher};
use crate::certificate::DEPENDENT;
use crate::design::{Column, Columns};
use crate::engine::working::positions_where;
use crate::kernels::{axpy, dot};
use crate::linalg::{Symmetric, reduce_rows, sum, total};
use crate::runtime::memory::{self, Aligned};
use crate::runtime::{self, checkpoint};
use active_set::LeastSquares;

/// Each pass of Gram-Schmidt leaves rounding error of what it was given. Two make a column
/// orthogonal, and a third does so where the first left nothing but that error.
const GRAM_SCHMIDT_PASSES: usize = 3;
/// A Hessian cannot see a vector whose curvature is under this share of what its diagonal gives it.
const UNSEEN: f64 = 1e-13;

pub struct Qr;

/// `R` by columns, and `Q'r`.
struct Reduced {
    columns: Vec<Vec<f64>>,
    target: Vec<f64>,
}

impl Minimizer for Qr {
    fn minimize(&mut self, source: GramSource, batch: &mut [Subproblem], _: Watcher) -> Effort {
        runtime::count(|work| work.factorizations += 1);
        let (GramSource { set, positions, hessian }, quadratic) = (source, &mut batch[0].quadratic);
        let (problem, penalty) = (set.problem(), quadratic.penalty);
        let reduce =
            if problem.model.loss.by_rows().is_some() { by_reflections } else { by_gram_schmidt };
        quadratic.correlations.fill(f64::NAN);
        let reduced = quadratic.residual.and_then(|residual| reduce(source, residual));
        let Some(Reduced { columns, target }) = reduced else { return Effort::default() };
        let mass = total(hessian.diagonal()).sqrt();
        let error = |&at: &usize| {
            DEPENDENT * mass * problem.stored_size(set.coordinates()[at / problem.outputs()])
        };
        let squares = LeastSquares::new(columns, target, positions.iter().map(error).collect());
        if penalty.has_norms() {
            minimize_blocks(squares, source, &mut batch[0]);
        } else {
            squares.minimize(&penalty.terms, quadratic.coefficients, quadratic.correlations);
        }
        Effort { rounds: 1, work: 0 }
    }
}

/// The factor of `H^(1/2) X`, for a diagonal `H` and one output.
fn by_reflections(source: GramSource, residual: &[f64]) -> Option<Reduced> {
    let columns = source.gram_columns();
    let roots = memory::collect(source.hessian.diagonal().iter().map(|h| h.sqrt()));
    let mut columns = reduce_rows(residual.len(), columns.len() + 1, |j, top, out| {
        let Some(column) = columns.get(j) else {
            let target = |(&r, &root): (&f64, &f64)| if root > 0.0 { r / root } else { 0.0 };
            let targets = residual[top..].iter().zip(&roots[top..]).map(target);
            return out.iter_mut().zip(targets).for_each(|(out, z)| *out = z);
        };
        column.copy_rows(top, out);
        out.iter_mut().zip(&roots[top..]).for_each(|(out, root)| *out *= root);
    });
    Some(Reduced { target: columns.pop()?, columns })
}

/// The same for any `H`, which is needed only as an inner product. None if the loss has a slope
/// along a direction in which it has no curvature.
fn by_gram_schmidt(source: GramSource, residual: &[f64]) -> Option<Reduced> {
    let GramSource { set, positions, hessian } = source;
    let (problem, mut basis, mut columns) = (set.problem(), Vec::<Column>::new(), Vec::new());
    let curved = |vector: &Aligned| {
        let mut product = vector.clone();
        hessian.apply_to_dual(&mut product);
        product
    };
    for &at in positions {
        checkpoint();
        let (slot, output) = (at / problem.outputs(), at % problem.outputs());
        let (mut rest, mut column) = (Aligned::zeros(residual.len()), vec![0.0; basis.len()]);
        set.column(slot).copy_rows(0, &mut rest[output * problem.n..][..problem.n]);
        let diagonal_square = |vector: &[f64]| sum(vector, hessian.diagonal(), |v, h| h * v * v);
        let stored_size = problem.stored_size(set.coordinates()[slot]);
        let error = DEPENDENT * stored_size * diagonal_square(&rest).sqrt();
        let (known, mut shares): (Vec<&Column>, _) = (basis.iter().collect(), column.clone());
        for _ in 0..GRAM_SCHMIDT_PASSES {
            Columns(&known).dots(&curved(&rest), &mut shares);
            axpy(1.0, &shares, &mut column);
            shares.iter_mut().for_each(|share| *share = -*share);
            Columns(&known).add_to(&shares, &mut rest);
        }
        let square = dot(&rest, &curved(&rest));
        if square > (UNSEEN * diagonal_square(&rest)).max(error * error) {
            rest.iter_mut().for_each(|value| *value /= square.sqrt());
            column.push(square.sqrt());
            basis.push(Column::Dense(rest));
        } else if dot(&rest, residual).abs() > problem.response.noise(0.0) * stored_size {
            return None;
        }
        columns.push(column);
    }
    columns.iter_mut().for_each(|column| column.resize(basis.len(), 0.0));
    Some(Reduced { columns, target: basis.iter().map(|q| dot(q.values(), residual)).collect() })
}

/// Eliminates the free variables, which are the ones that no penalty keeps apart, and minimizes over
/// the rest on their Gram matrix.
fn minimize_blocks(mut squares: LeastSquares, source: GramSource, subproblem: &mut Subproblem) {
    let Subproblem { quadratic, limits } = subproblem;
    let (penalty, mut is_free) = (quadratic.penalty, vec![false; source.positions.len()]);
    penalty.singles().for_each(|at| is_free[at] = penalty.terms[at].is_free());
    squares.eliminate(&positions_where(is_free.len(), |at| is_free[at]));
    let rest = positions_where(is_free.len(), |at| !is_free[at]);

    let (columns, target) = squares.beyond_members(&rest);
    let products = |a: &&[f64]| columns.iter().map(|b| dot(a, b)).collect::<Vec<_>>();
    let mut gram = Symmetric::default();
    gram.border(rest.len(), &columns.iter().flat_map(products).collect::<Vec<_>>());
    let pick = |values: &[f64]| memory::collect(rest.iter().map(|&at| values[at]));
    let (anchor, base) = (pick(quadratic.coefficients), products(&target));
    let (mut coefficients, mut correlations) = (anchor.clone(), base.clone());
    let positions = memory::collect(rest.iter().map(|&at| source.positions[at]));
    let reduced = Quadratic {
        penalty: &penalty.subset(&rest),
        anchor: Some(&anchor),
        base: &base,
        residual: None,
        guess: None,
        coefficients: &mut coefficients,
        correlations: &mut correlations,
    };
    let reduced = &mut [Subproblem { quadratic: reduced, limits: *limits }];
    let source = GramSource { positions: &positions, ..source };
    Projected::on_gram(gram).minimize(source, reduced, &mut |_| {});

    quadratic.correlations.fill(0.0);
    for (a, &at) in rest.iter().enumerate() {
        squares.shift(at, coefficients[a] - anchor[a]);
        quadratic.coefficients[at] = coefficients[a];
        quadratic.correlations[at] = correlations[a];
    }
    squares.descend(quadratic.coefficients);
}
