//! Lassos of X's own columns on the others. All share one Gram matrix, or one sketch.

use crate::data::{Kept, Prepared};
use crate::design::Design;
use crate::path::{Grid, Job, Path, fit_many};
use crate::problem::Model;
use crate::runtime::memory;

pub struct Regression<'a> {
    /// The column of X whose values `y` holds. None for the template's own y.
    pub column: Option<usize>,
    pub y: &'a [f64],
    /// Infinite for that column.
    pub factors: &'a [f64],
    pub grid: Grid<'a>,
}

pub struct Regressions<'a> {
    prepared: Prepared<'a>,
    /// What all the jobs have in common. It has no offset.
    template: Job<'a>,
    shares_moments: bool,
}

impl<'a> Regressions<'a> {
    /// For about `count` regressions.
    pub fn new(
        design: &'a dyn Design,
        kept: &'a mut Kept,
        template: Job<'a>,
        count: usize,
    ) -> Self {
        let mut prepared = Prepared::new(design, kept);
        let shares_moments = prepared.share_moments(&template, count);
        Self { prepared, template, shares_moments }
    }

    pub fn fit(&mut self, regressions: &[Regression]) -> Vec<Path> {
        let p = self.prepared.design.shape().1;
        let jobs = regressions.iter().map(|&Regression { column, y, factors, grid }| Job {
            y,
            grid,
            key: self.shares_moments.then(|| column.unwrap_or(p)),
            model: Model { penalty_factor: Some(factors), ..self.template.model },
            ..self.template
        });
        fit_many(&mut self.prepared, &memory::collect(jobs))
    }
}

/// The template's penalty factors, with one more column left out.
pub fn factors_without(template: &Job, p: usize, column: Option<usize>) -> Vec<f64> {
    let given = template.model.penalty_factor;
    let mut factors = given.map_or_else(|| memory::collect((0..p).map(|_| 1.0)), memory::copy);
    column.into_iter().for_each(|j| factors[j] = f64::INFINITY);
    factors
}
