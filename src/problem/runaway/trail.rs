//! What the last steps of Newton's method say about a problem with no penalty.
//!
//! Near a minimizer they shrink to nothing. Along a recession direction the loss falls exponentially,
//! so each moves some predictor by about 1, and they tend to that direction.

use super::search::{STILL, Search};
use super::{Suspect, flat_coefficients};
use crate::design::Column;
use crate::linalg::max_abs;
use crate::problem::{Entry, Point, Problem};

/// The steps that are kept. One alone may be short for having an old Hessian.
const STEPS: usize = 2;
/// Steps that move no predictor by this much are not along a recession direction.
const SETTLED: f64 = 0.1;
/// The steps are stretched this many times, so that the rows that they move are fitted almost exactly.
const STRETCH: f64 = 20.0;
/// Above this relative KKT violation, the steps are still mostly towards a finite point.
const EARLY: f64 = 1e-3;

/// A solver's last points, oldest first.
pub struct Trail(Vec<Point>);

impl Trail {
    pub fn new(start: Point) -> Self {
        Self(vec![start])
    }

    pub fn push(&mut self, point: Point) {
        self.0.drain(..self.0.len().saturating_sub(STEPS));
        self.0.push(point);
    }

    fn last(&self) -> &Point {
        &self.0[self.0.len() - 1]
    }

    /// The sum of the steps, in the coefficients that are not 0 at their end.
    fn steps(&self, stretch: f64) -> Point {
        let from = self.0[0].entries();
        let step = |&Entry { index, value }: &Entry| {
            let at = from.binary_search_by_key(&index, |entry| entry.index);
            Entry { index, value: stretch * (value - at.map_or(0.0, |at| from[at].value)) }
        };
        Point::from_entries(self.last().entries().iter().map(step).collect())
    }

    /// Whether the solver is plainly closing on a finite point, given each coordinate's column.
    pub fn has_settled<'c>(&self, problem: &Problem, column: &dyn Fn(usize) -> &'c Column) -> bool {
        let moves = Search { problem, column, thorough: false }.moves(self.steps(1.0).entries());
        self.0.len() > STEPS && max_abs(moves.iter().copied()) < SETTLED
    }

    /// The columns of a recession direction. `violation` is the last point's, and the point itself
    /// is searched around only if it is to be `exhaustive`.
    pub fn recession<'c>(
        &self,
        problem: &Problem,
        violation: f64,
        exhaustive: bool,
        column: &dyn Fn(usize) -> &'c Column,
    ) -> Option<Vec<usize>> {
        let near = |point: Point, violation: f64, thorough: bool| {
            let fit = Suspect { alpha: 0.0, point, violation };
            let mut flat = flat_coefficients(problem, &fit);
            Search { problem, column, thorough }.at_fit(&fit, &mut flat).map(|_| flat)
        };
        let is_late = exhaustive || violation <= EARLY * problem.response.null_rms;
        let mut direction = near(self.last().clone(), f64::INFINITY, false)
            .or_else(|| near(self.steps(STRETCH), f64::INFINITY, is_late))
            .or_else(|| exhaustive.then(|| near(self.last().clone(), violation, true))?)?;
        let least = STILL * max_abs(direction.iter().map(|entry| entry.value));
        direction.retain(|entry| entry.value.abs() > least);
        Some(problem.columns_of(&Point::from_entries(direction)))
    }
}
