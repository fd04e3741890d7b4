//! Ridge regression by Lanczos's method on `(Z'Z + alpha) u = Z'y`. Unpenalized columns are first
//! projected out of `Z` and `y`.

use super::{ACCURACY, Reached, Scales};
use crate::certificate::{Certifier, RidgeSums};
use crate::kernels::{dot, dot_many};
use crate::linalg::{Lanczos, Schur, Symmetric, l1_norm, max_abs};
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
            for_chunks(out, TASK_ROWS, v.len() * v.len(), |first, out| {
                dot_many(|j| self.matrix.column(first + j), &v, out)
            });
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

pub fn solve(problem: &Problem, scales: &Scales, request: Request, sink: Sink) -> Option<Reached> {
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
    let room = MOST_STEPS.min(request.memory_budget / size_of_val(&rhs[..]));
    let space = Lanczos::new(apply, &rhs, least, aim, room.min(request.max_iter.unwrap_or(room)));
    let iterations = space.steps();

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
            is_accurate.then_some(Solution {
                point,
                certificate,
                iterations,
                stalled: false,
                refit: None,
            })
        };
        if !reached.offer(alphas.len(), scales, finish, sink) {
            break;
        }
    }
    Some(reached)
}
