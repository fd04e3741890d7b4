//! Ridge regression by Lanczos's method, in the columns, `(Z'Z + alpha) u = Z'y`, or in the rows,
//! `(Z Z' + alpha) a = y` with `u = Z'a`. Unpenalized columns are first projected out of `Z` and `y`.

use super::{ACCURACY, Outcome, Reached, Scales, rows};
use crate::certificate::{Certificate, Certifier, RidgeSums};
use crate::design::Columns;
use crate::kernels::{axpy, dot, dot_many};
use crate::linalg::{Lanczos, Schur, Shifted, Symmetric, l1_norm, max_abs, sum};
use crate::problem::{Point, Problem};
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

fn solution(point: Point, certificate: Certificate, space: &Lanczos) -> Solution {
    Solution { point, certificate, iterations: space.steps(), stalled: false, refit: None }
}

fn most_steps(len: usize, request: &Request) -> usize {
    MOST_STEPS.min(request.memory_budget / (8 * len)).min(request.max_iter.unwrap_or(MOST_STEPS))
}

/// Products with the Gram matrix of the columns, each times its `stretch`.
struct Gram<'p> {
    problem: &'p Problem<'p>,
    /// The penalized columns, and then the others.
    coordinates: Vec<usize>,
    stretch: Vec<f64>,
    /// Empty unless there are moments.
    matrix: Symmetric,
}

impl<'p> Gram<'p> {
    /// With the elimination of the unpenalized columns, unless they nearly depend on each other.
    fn new(problem: &'p Problem<'p>, scales: &Scales) -> Option<(Self, Schur)> {
        let coordinates = [&scales.coordinates[..], &scales.free].concat();
        let root = |at: usize| scales.ridges.get(at).map_or(1.0, |ridge| ridge.sqrt().recip());
        let stretch = memory::collect((0..coordinates.len()).map(root));
        let mut gram = Self { problem, coordinates, stretch, matrix: Symmetric::default() };
        problem.extend_gram_from_moments(&mut gram.matrix, &gram.coordinates);
        let base: Vec<f64> = scales.free.iter().map(|&j| problem.scaling.correlation[j]).collect();
        let schur = Schur::new(&base, |k| {
            let [mut unit, mut row] = [(); 2].map(|()| memory::zeros(gram.stretch.len()));
            unit[scales.ridges.len() + k] = 1.0;
            gram.apply(&unit, &mut row);
            row
        })?;
        Some((gram, schur))
    }

    fn stretched(&self, v: &[f64]) -> Vec<f64> {
        memory::collect(v.iter().zip(&self.stretch).map(|(v, stretch)| v * stretch))
    }

    /// On as many of the first columns as `v` has entries.
    fn apply(&self, v: &[f64], out: &mut [f64]) {
        let (Self { problem, coordinates, .. }, v) = (self, self.stretched(v));
        if problem.data.moments().is_some() {
            multiply(|j| &self.matrix.column(j)[..v.len()], &v, out);
        } else {
            let [mut whole, mut scratch] = [(); 2].map(|()| memory::zeros(problem.p + 1));
            let mut eta = memory::zeros(problem.n);
            coordinates.iter().zip(v).for_each(|(&j, v)| whole[j] = v);
            problem.multiply(&whole, &mut scratch[..problem.p], &mut eta);
            eta.iter_mut().zip(&problem.response.weights).for_each(|(eta, weight)| *eta *= weight);
            problem.correlate(&eta, &mut scratch);
            out.iter_mut().zip(coordinates).for_each(|(out, &j)| *out = scratch[j]);
        }
        out.iter_mut().zip(&self.stretch).for_each(|(out, stretch)| *out *= stretch);
    }
}

pub fn in_columns(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Outcome {
    let ((gram, schur), response) = (Gram::new(problem, scales)?, &problem.response);
    let stretch = &gram.stretch[..scales.ridges.len()];
    let base = memory::collect(scales.coordinates.iter().map(|&j| problem.scaling.correlation[j]));
    let apply = |v: &[f64], out: &mut [f64]| {
        gram.apply(v, out);
        schur.reduce_product(v, out);
    };
    let (mut rhs, least) = (gram.stretched(&base), request.alphas[request.alphas.len() - 1]);
    let explained_by_free = schur.reduce_rhs(&mut rhs);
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
    let largest = max_abs(space.next().iter().zip(stretch).map(|(next, stretch)| next / stretch));
    for alphas in request.alphas.chunks(AT_ONCE) {
        let solutions = space.solve(alphas);
        let finish = |k: usize| {
            let (alpha, solved) = (alphas[k], &solutions[k]);
            let u = &solved.vector;
            let (values, free, square) = (gram.stretched(u), schur.eliminated(u), dot(u, u));
            let rounding = solved.rounding + schur.rounding(square.sqrt());
            let explained = dot(u, &rhs) + alpha * square + solved.residual * dot(u, space.next());
            let sums = RidgeSums {
                loss: (response.null.loss - 0.5 * (explained + explained_by_free)).max(0.0),
                penalty: 0.5 * alpha * square,
                l1_norm: l1_norm(&values) + l1_norm(&free),
                violation: solved.residual.abs() * largest,
                gap: (solved.residual.abs() + rounding).powi(2) / (2.0 * alpha),
            };
            // The loss is a difference, so it must not be far under its terms.
            let is_accurate = rounding / least_stretch <= ACCURACY * response.null_rms
                && f64::EPSILON * (response.null.loss + dot(&free, &free)) <= ACCURACY * sums.loss;
            let certificate = Certifier::new(problem).certify_ridge(alpha, request.tol, sums);
            let point = scales.point(problem, &values, &free, 0.0);
            is_accurate.then(|| solution(point, certificate, &space))
        };
        if !reached.offer(alphas.len(), scales, finish, sink) {
            break;
        }
    }
    Some(reached)
}

pub fn in_rows(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Outcome {
    let (n, response, (gram, schur)) = (problem.n, &problem.response, Gram::new(problem, scales)?);
    let kernel = rows::kernel(problem, scales);
    let trace: f64 = (0..n).map(|i| kernel[i * n + i]).sum();
    let roots = memory::collect(response.weights.iter().map(|weight| weight.sqrt()));
    let by_roots = |v: &[f64]| memory::collect(v.iter().zip(&roots).map(|(v, root)| v * root));
    let free = problem.gather(&scales.free);
    let orthonormal = |mix: &Vec<f64>| {
        let mut column = memory::zeros(n);
        Columns(&free.iter().collect::<Vec<_>>()).combine(mix, &mut [&mut column]);
        by_roots(&column)
    };
    let basis: Vec<Vec<f64>> = schur.whitening.iter().map(orthonormal).collect();
    let projected = |mut v: Vec<f64>| {
        basis.iter().for_each(|column| axpy(-dot(column, &v), column, &mut v));
        v
    };
    let rhs = projected(by_roots(&response.y));
    let apply = |v: &[f64], out: &mut [f64]| {
        multiply(|j| &kernel[j * n..][..n], &projected(v.to_vec()), out);
        out.copy_from_slice(&projected(out.to_vec()));
    };
    // The basis is orthonormal only to within the rounding error times the condition number.
    let leak = (schur.condition * schur.magnified_trace * trace).sqrt();
    let error = |solved: &Shifted| {
        let leaked =
            leak * dot(&solved.vector, &solved.vector).sqrt() + schur.condition * response.null_rms;
        solved.residual.abs() + solved.rounding + f64::EPSILON * leaked
    };
    let least = request.alphas[request.alphas.len() - 1];
    let space =
        Lanczos::new(apply, &rhs, least, SETTLED * response.null_rms, most_steps(n, &request));

    let (mut reached, mut products) = (Reached::default(), Vec::new());
    for alphas in request.alphas.chunks(rows::alphas_at_once(scales)) {
        // The weighted residual is `alpha a` plus that of the system, which no unit column sees more of.
        let mut solutions = space.solve(alphas);
        let is_accurate = |solved: &&Shifted| error(solved) <= ACCURACY * response.null_rms;
        solutions.truncate(solutions.iter().take_while(is_accurate).count());
        let weighted: Vec<Vec<f64>> =
            solutions.iter().map(|solved| by_roots(&projected(solved.vector.clone()))).collect();
        if !solutions.is_empty() {
            let vectors: Vec<&[f64]> = weighted.iter().map(Vec::as_slice).collect();
            rows::products(problem, scales, &vectors, &mut products);
        }
        let finish = |k: usize| {
            let (alpha, solved) = (alphas[k], &solutions[k]);
            let (values, error) = (scales.divide(&products[k]), error(solved));
            let free = schur.eliminated(&gram.stretched(&products[k]));
            let sums = RidgeSums {
                loss: 0.5 * sum(&solved.vector, &solved.vector, |a, _| (alpha * a) * (alpha * a)),
                penalty: 0.5 * alpha * dot(&values, &products[k]),
                l1_norm: l1_norm(&values) + l1_norm(&free),
                violation: error,
                gap: trace * error * error / (2.0 * alpha),
            };
            let certificate = Certifier::new(problem).certify_ridge(alpha, request.tol, sums);
            Some(solution(scales.point(problem, &values, &free, 0.0), certificate, &space))
        };
        if !reached.offer(solutions.len(), scales, finish, sink) || solutions.len() < alphas.len() {
            break;
        }
    }
    Some(reached)
}
