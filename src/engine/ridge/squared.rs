//! Ridge regression by Lanczos's method, in the columns, `(Z'Z + alpha) u = Z'y`, or in the rows,
//! `(Z Z' + alpha) a = y` with `u = Z'a`.

use super::{ACCURACY, Reached, Scales, rows};
use crate::certificate::{Certifier, RidgeSums};
use crate::kernels::{dot, dot_many};
use crate::linalg::{Lanczos, Symmetric, max_abs, sum};
use crate::problem::Problem;
use crate::runtime::{for_chunks, memory};
use crate::solvers::{Request, Sink, Solution};

/// The share of the tolerance that a path aims for where each step costs two passes over X.
const AIM: f64 = 1e-2;
/// A residual this small a share of the right-hand side is rounding error.
const SETTLED: f64 = 1e-15;
/// At a huge alpha even 0 meets the tolerance. This share keeps the coefficients' leading digits.
const ROUGHEST: f64 = 1e-4;
/// The most steps: the work of keeping the basis orthogonal grows as their square.
const MOST_STEPS: usize = 1000;
/// The alphas whose coefficients are formed in one pass over the basis.
const AT_ONCE: usize = 16;
const TASK_ROWS: usize = 64;

/// `out = matrix v`, for a symmetric matrix.
fn multiply<'m>(column: impl Fn(usize) -> &'m [f64] + Sync, v: &[f64], out: &mut [f64]) {
    for_chunks(out, TASK_ROWS, v.len() * v.len(), |first, out| {
        dot_many(|j| column(first + j), v, out)
    });
}

fn most_steps(len: usize, request: &Request) -> usize {
    MOST_STEPS.min(request.memory_budget / (8 * len)).min(request.max_iter.unwrap_or(MOST_STEPS))
}

pub fn in_columns(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Reached {
    let (Scales { coordinates, ridges }, response) = (scales, &problem.response);
    let stretch = memory::collect(ridges.iter().map(|ridge| ridge.sqrt().recip()));
    let base = memory::collect(coordinates.iter().map(|&j| problem.scaling.correlation[j]));
    let times = |v: &[f64]| memory::collect(v.iter().zip(&stretch).map(|(v, stretch)| v * stretch));
    let mut gram = Symmetric::default();
    problem.extend_gram_from_moments(&mut gram, coordinates);
    let [mut whole, mut scratch] = [(); 2].map(|()| memory::zeros(problem.p + 1));
    let mut eta = memory::zeros(response.weights.len());
    let apply = |v: &[f64], out: &mut [f64]| {
        let v = times(v);
        if problem.data.moments().is_some() {
            multiply(|j| gram.column(j), &v, out);
        } else {
            coordinates.iter().zip(v).for_each(|(&j, v)| whole[j] = v);
            problem.multiply(&whole, &mut scratch[..problem.p], &mut eta);
            eta.iter_mut().zip(&response.weights).for_each(|(eta, weight)| *eta *= weight);
            problem.correlate(&eta, &mut scratch);
            out.iter_mut().zip(coordinates).for_each(|(out, &j)| *out = scratch[j]);
        }
        out.iter_mut().zip(&stretch).for_each(|(out, stretch)| *out *= stretch);
    };
    let (rhs, least) = (times(&base), request.alphas[request.alphas.len() - 1]);
    // A residual `e` of the system has the gap `|e|^2 / (2 alpha)`.
    let is_rough = problem.data.moments().is_none() && !request.single;
    let aim =
        if is_rough { (2.0 * least * AIM * request.tol * response.null.loss).sqrt() } else { 0.0 };
    let norm = dot(&rhs, &rhs).sqrt();
    let aim = aim.min(ROUGHEST * norm).max(SETTLED * norm);
    let space = Lanczos::new(apply, &rhs, least, aim, most_steps(rhs.len(), &request));

    let (mut reached, least_stretch) =
        (Reached::default(), stretch.iter().copied().fold(f64::INFINITY, f64::min));
    // The residual at every alpha is a multiple of the next vector of the basis.
    let violations =
        memory::collect(space.next().iter().zip(&stretch).map(|(next, stretch)| next / stretch));
    let largest = max_abs(violations.iter().copied());
    for alphas in request.alphas.chunks(AT_ONCE) {
        let solutions = space.solve(alphas);
        let finish = |k: usize| {
            let (alpha, solved) = (alphas[k], &solutions[k]);
            let values = times(&solved.vector);
            let (square, error) =
                (dot(&solved.vector, &solved.vector), solved.rounding / least_stretch);
            let explained = 0.5
                * (dot(&values, &base)
                    + alpha * square
                    + solved.residual * dot(&values, &violations));
            let sums = RidgeSums {
                loss: (response.null.loss - explained).max(0.0),
                penalty: 0.5 * alpha * square,
                l1_norm: sum(&values, &values, |value, _| value.abs()),
                violation: solved.residual.abs() * largest,
                gap: (solved.residual.abs() + solved.rounding).powi(2) / (2.0 * alpha),
            };
            // The loss is a difference, so it must not be far under the null model's.
            let is_accurate = error <= ACCURACY * response.null_rms
                && f64::EPSILON * response.null.loss <= ACCURACY * sums.loss;
            let (point, certificate) = (
                scales.point(problem, &values, 0.0),
                Certifier::new(problem).certify_ridge(alpha, request.tol, sums),
            );
            is_accurate.then_some(Solution {
                refit: None,
                point,
                certificate,
                iterations: space.steps(),
                stalled: false,
            })
        };
        if !reached.offer(alphas.len(), scales, finish, sink) {
            break;
        }
    }
    reached
}

pub fn in_rows(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Reached {
    let (n, response) = (problem.n, &problem.response);
    let kernel = rows::kernel(problem, scales);
    let trace: f64 = (0..n).map(|i| kernel[i * n + i]).sum();
    let roots = memory::collect(response.weights.iter().map(|weight| weight.sqrt()));
    let rhs = memory::collect(response.y.iter().zip(&roots).map(|(y, root)| y * root));
    let apply = |v: &[f64], out: &mut [f64]| multiply(|j| &kernel[j * n..][..n], v, out);
    let least = request.alphas[request.alphas.len() - 1];
    let space =
        Lanczos::new(apply, &rhs, least, SETTLED * response.null_rms, most_steps(n, &request));

    let (mut reached, mut products) = (Reached::default(), Vec::new());
    for alphas in request.alphas.chunks(rows::alphas_at_once(scales)) {
        // The weighted residual is `alpha a` plus that of the system, which no unit column sees more of.
        let mut solutions = space.solve(alphas);
        let accurate = solutions.iter().take_while(|solved| {
            solved.residual.abs() + solved.rounding <= ACCURACY * response.null_rms
        });
        solutions.truncate(accurate.count());
        let weighted: Vec<Vec<f64>> = solutions
            .iter()
            .map(|solved| solved.vector.iter().zip(&roots).map(|(a, root)| a * root).collect())
            .collect();
        if !solutions.is_empty() {
            rows::products(
                problem,
                scales,
                &weighted.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                &mut products,
            );
        }
        let finish = |k: usize| {
            let (alpha, solved) = (alphas[k], &solutions[k]);
            let (values, error) =
                (scales.divide(&products[k]), solved.residual.abs() + solved.rounding);
            let sums = RidgeSums {
                loss: 0.5 * sum(&solved.vector, &solved.vector, |a, _| (alpha * a) * (alpha * a)),
                penalty: 0.5 * alpha * dot(&values, &products[k]),
                l1_norm: sum(&values, &values, |value, _| value.abs()),
                violation: error,
                gap: trace * error * error / (2.0 * alpha),
            };
            let (point, certificate) = (
                scales.point(problem, &values, 0.0),
                Certifier::new(problem).certify_ridge(alpha, request.tol, sums),
            );
            Some(Solution {
                point,
                certificate,
                iterations: space.steps(),
                stalled: false,
                refit: None,
            })
        };
        if !reached.offer(solutions.len(), scales, finish, sink) {
            break;
        }
        if solutions.len() < alphas.len() {
            break;
        }
    }
    reached
}
