//! A wide ridge problem under any loss, on the principal components of its columns.
//!
//! With `K = U L U'`, the n columns `W^(-1/2) U L^(1/2)` give the same predictors as all of X, at the
//! same penalty. The general engine fits those, and their coefficients `z` give `u = Z' U L^(-1/2) z`.

use std::ops::ControlFlow;

use super::{ACCURACY, Outcome, Reached, Scales, rows};
use crate::certificate::{Certifier, RidgeSums};
use crate::data::Data;
use crate::design::{Dense, Design, RowWeights};
use crate::engine::plan::Plan;
use crate::engine::screening::Engine;
use crate::kernels::{axpy, dot};
use crate::linalg::{Eigen, l1_norm, max_abs, total};
use crate::problem::{Model, Problem, Scaling, residual_norm};
use crate::runtime::memory::{self, Aligned};
use crate::solvers::{Origin, Request, Sink, Solution};

/// An eigenvalue under this share of the largest is rounding error.
const NEGLIGIBLE: f64 = 1e-14;

/// A solution on the components, ready to be taken back.
struct Rotated {
    solution: Solution,
    /// `W^(1/2) U L^(-1/2) z`, and the fit's residual.
    dual: Vec<f64>,
    residual: Aligned,
    free: Vec<f64>,
    intercept_step: f64,
}

pub fn solve(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Outcome {
    let (n, response) = (problem.n, &problem.response);
    let mut reached = Reached::default();
    let Eigen { values, vectors } = Eigen::of(&rows::kernel(problem, scales), n)?;
    let largest = values[n - 1];
    let first = values.partition_point(|&value| value <= NEGLIGIBLE * largest);
    let (values, vectors) = (&values[first..], &vectors[first * n..]);
    if values.is_empty() {
        return None;
    }
    let component =
        |at: usize| vectors[at] * (values[at / n] * response.per_weight()[at % n]).sqrt();
    let (rank, width) = (values.len(), values.len() + scales.free.len());
    let mut components = memory::zeros(n * width);
    let (rotated, carried) = components.split_at_mut(n * rank);
    rotated.iter_mut().enumerate().for_each(|(at, out)| *out = component(at));
    for (column, out) in problem.gather(&scales.free).iter().zip(carried.chunks_mut(n)) {
        column.copy_rows(0, out);
    }

    let design = Dense::new(&components, n, width, false);
    let factors: Vec<f64> = (0..width).map(|k| f64::from(k < rank)).collect();
    let model = Model { standardize: false, penalty_factor: Some(&factors), ..problem.model };
    let rows = RowWeights { weights: &response.weights, target: &response.null.residual };
    let sums = design.survey(&[rows], false).0;
    let scaling = Scaling::new(sums, &model, &design, response);
    let small =
        Problem::new(model, &design, Data::Rows { sketch: None }, response.clone(), scaling);
    let threshold = request.origin.threshold;
    let origin = Origin { threshold, ..crate::engine::origin(&small, request.memory_budget) };

    let mut solved: Vec<Rotated> = Vec::new();
    let mut collect = |solution: Solution| {
        let (mut indices, mut coefficients) = (Vec::new(), Vec::new());
        let intercept = small.unscale(&solution.point, 0, &mut indices, &mut coefficients);
        let (mut dual, mut free) = (memory::zeros(n), vec![0.0; width - rank]);
        for (k, z) in indices.into_iter().zip(coefficients) {
            match values.get(k) {
                Some(value) => axpy(z / value.sqrt(), &vectors[k * n..][..n], &mut dual),
                None => free[k - rank] = z,
            }
        }
        let rounding = f64::EPSILON * largest * dot(&dual, &dual).sqrt();
        if !(rounding <= ACCURACY * response.predictor_scale()) {
            return ControlFlow::Break(());
        }
        dual.iter_mut().zip(&response.weights).for_each(|(dual, weight)| *dual *= weight.sqrt());
        let residual = small.fit_point(&solution.point).residual;
        let ends = solution.certificate.loss < request.min_loss;
        let intercept_step =
            if model.fit_intercept { intercept.raw - response.intercepts[0] } else { 0.0 };
        solved.push(Rotated { solution, dual, residual, free, intercept_step });
        if ends { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let inner = Request { origin: &origin, warm_start: None, max_features: usize::MAX, ..request };
    Engine::new(&small, Plan::new(&small, &inner), inner, None).run(&mut collect);

    let (mut products, size) = (Vec::new(), rows::alphas_at_once(scales));
    for (alphas, solved) in request.alphas.chunks(size).zip(solved.chunks(size)) {
        let vectors: Vec<&[f64]> =
            solved.iter().flat_map(|rotated| [&rotated.dual[..], &rotated.residual[..]]).collect();
        rows::products(problem, scales, &vectors, &mut products);
        let finish = |k: usize| {
            let (rotated, [scaled, correlations]) = (&solved[k], &products.as_chunks::<2>().0[k]);
            let (alpha, inner) = (alphas[k], rotated.solution.certificate);
            let violation =
                max_abs(correlations.iter().zip(scaled).map(|(c, product)| c - alpha * product));
            let intercept_violation =
                if model.fit_intercept { total(&rotated.residual).abs() } else { 0.0 };
            let carried = components[n * rank..].chunks(n).map(|x| dot(x, &rotated.residual));
            let values = &scales.divide(scaled);
            // The components that were dropped could take at most this from the dual's value.
            let norm = residual_norm(&rotated.residual, &response.weights);
            let dropped = NEGLIGIBLE * largest * norm * norm / alpha;
            let sums = RidgeSums {
                loss: inner.loss,
                penalty: inner.penalty,
                l1_norm: l1_norm(values) + l1_norm(&rotated.free),
                violation: max_abs(carried.chain([violation, intercept_violation])),
                gap: inner.distance_bound() + dropped,
            };
            let point = scales.point(problem, values, &rotated.free, rotated.intercept_step);
            let certificate = Certifier::new(problem).certify_ridge(alpha, request.tol, sums);
            Some(Solution { point, certificate, refit: None, ..rotated.solution })
        };
        if !reached.offer(solved.len(), scales, finish, sink) {
            break;
        }
    }
    Some(reached)
}
