//! A ridge term alone, which leaves no support to find.
//!
//! Let `S` be the diagonal that gives every column the same ridge term, and `Z = W^(1/2) X S`. The
//! penalty is then `alpha |u|^2 / 2` for `b = S u`, which no rotation changes.
//!
//! - [`squared`]: under the squared loss, one Krylov space holds the solution at every alpha.
//! - [`rotated`]: under any other, a wide `Z` is rotated into as many columns as it has rows.
//! - [`quasi_newton`]: where the rows are too many for that, or there are classes, L-BFGS.
//!
//! Each squares the condition number. It stops at the first alpha whose digits that would cost, and
//! leaves the rest to the general engine.

mod quasi_newton;
mod rotated;
mod rows;
mod squared;

use super::plan::Route;
use crate::problem::{Entry, Point, Problem};
use crate::runtime::{self, memory};
use crate::solvers::{Request, Sink, Solution};

/// The most rounding error that a route may put in a residual, as a share of the null model's.
const ACCURACY: f64 = 1e-11;
/// The solutions that threads form at once: few enough that their memory is reused.
const POINTS_AT_ONCE: usize = 4;

/// The penalized columns, and the ridge term that each has for each unit of alpha.
struct Scales {
    coordinates: Vec<usize>,
    ridges: Vec<f64>,
    /// The unpenalized columns, the intercept apart.
    free: Vec<usize>,
}

impl Scales {
    fn new(problem: &Problem) -> Option<Self> {
        let (free, coordinates): (Vec<usize>, Vec<usize>) = (0..problem.p)
            .filter(|&j| problem.includes(j))
            .partition(|j| problem.unpenalized.binary_search(j).is_ok());
        let ridges = memory::collect(coordinates.iter().map(|&j| problem.term(j, 1.0).ridge));
        ridges.iter().all(|ridge| ridge.is_normal()).then_some(Self { coordinates, ridges, free })
    }

    /// The coefficients `S^2 X'a`, from the products `X'a`.
    fn divide(&self, products: &[f64]) -> Vec<f64> {
        memory::collect(products.iter().zip(&self.ridges).map(|(product, ridge)| product / ridge))
    }

    /// The point that has these values in the two kinds of column, and this step of the intercept.
    fn point(&self, problem: &Problem, values: &[f64], free: &[f64], intercept: f64) -> Point {
        let mut entries = memory::with_capacity(values.len() + free.len() + 1);
        let entry = |(&index, &value)| Entry { index, value };
        entries.extend(self.coordinates.iter().zip(values).map(entry));
        for entry in self.free.iter().zip(free).map(entry) {
            entries.insert(entries.partition_point(|other| other.index < entry.index), entry);
        }
        entries.push(Entry { index: problem.p, value: intercept });
        Point::from_entries(entries)
    }
}

/// How far a route got.
#[derive(Default)]
pub struct Reached {
    /// The alphas that were handed over, and the solution at one of the last.
    pub solved: usize,
    pub last: Option<Point>,
    /// No more are wanted.
    pub is_over: bool,
}

/// None if the route could not start.
type Outcome = Option<Reached>;

impl Reached {
    /// Hands over `solution(0..count)` for as long as they exist and are certified. Says whether to go on.
    fn offer(
        &mut self,
        count: usize,
        scales: &Scales,
        solution: impl Fn(usize) -> Option<Solution> + Sync,
        sink: Sink,
    ) -> bool {
        for first in (0..count).step_by(POINTS_AT_ONCE) {
            let len = POINTS_AT_ONCE.min(count - first);
            let solutions =
                runtime::map(len, 8 * len * scales.ridges.len(), |k| solution(first + k));
            for (k, solution) in (first..).zip(solutions) {
                if let Some(solution) = solution.as_ref().filter(|_| k + 1 == count) {
                    self.last = Some(solution.point.clone());
                }
                if !self.take(solution, sink) {
                    return false;
                }
            }
        }
        true
    }

    /// The same for one solution.
    fn take(&mut self, solution: Option<Solution>, sink: Sink) -> bool {
        let certified = solution.filter(|solution| solution.certificate.converged());
        certified.is_some_and(|solution| {
            (self.solved, self.is_over) = (self.solved + 1, sink(solution).is_break());
            !self.is_over
        })
    }
}

/// Solves the first of the alphas, as many as it can.
pub fn solve(problem: &Problem, route: Route, request: Request, sink: Sink) -> Reached {
    let alphas = &request.alphas[..request.alphas.partition_point(|&alpha| alpha > 0.0)];
    let request = Request { alphas, ..request };
    let solve = match route {
        Route::Lanczos => squared::in_columns,
        Route::LanczosInRows => squared::in_rows,
        Route::QuasiNewton => quasi_newton::solve,
        _ => rotated::solve,
    };
    let scales = Scales::new(problem).filter(|_| !alphas.is_empty());
    let reached = scales.and_then(|scales| solve(problem, &scales, request, sink));
    reached.inspect(|_| route.record()).unwrap_or_default()
}
