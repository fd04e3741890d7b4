//! A task, as Python gives it: a problem and a grid, with the jobs that share them. The stub,
//! `_lassors.pyi`, documents the fields.

use numpy::PyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Floats, Ints, indices_below, optional, sized, values};
use super::paths::End;
use super::survival::RiskSets;
use super::{losses, penalties, solvers};
use crate::data::Fold;
use crate::engine::Auto;
use crate::loss::Loss;
use crate::path::{Grid, Job, Start};
use crate::penalty::Bounds;
use crate::problem::{Grouping, Model};
use crate::solvers::Solver;

#[derive(FromPyObject)]
pub struct Task<'py> {
    y: Floats<'py>,
    weights: Option<Floats<'py>>,
    offset: Option<Floats<'py>>,
    risk_sets: Option<Bound<'py, RiskSets>>,
    outputs: usize,
    loss: Bound<'py, PyAny>,
    penalty_factor: Option<Floats<'py>>,
    feature_groups: Option<Ints<'py>>,
    settings: Settings<'py>,
    grid: GridFields<'py>,
    relax: Vec<f64>,
    single: bool,
    trace: bool,
    survey_only: bool,
    jobs: Vec<JobFields<'py>>,
}

#[derive(FromPyObject)]
struct Settings<'py> {
    penalty: Bound<'py, PyAny>,
    fit_intercept: bool,
    standardize: bool,
    positive: bool,
    bounds: Option<(Floats<'py>, Floats<'py>)>,
    joint: bool,
    solver: Option<Bound<'py, PyAny>>,
    tol: f64,
    max_iter: Option<usize>,
    memory_budget: usize,
}

#[derive(FromPyObject)]
struct GridFields<'py> {
    #[pyo3(from_py_with = given_or_count)]
    alphas: Alphas<'py>,
    eps: f64,
    max_deviance_ratio: f64,
    max_features: Option<usize>,
    window: Option<(usize, usize)>,
}

enum Alphas<'py> {
    Given(Floats<'py>),
    Count(usize),
}

fn given_or_count<'py>(alphas: &Bound<'py, PyAny>) -> PyResult<Alphas<'py>> {
    Ok(match alphas.is_instance_of::<PyArray1<f64>>() {
        true => Alphas::Given(alphas.extract()?),
        false => Alphas::Count(alphas.extract()?),
    })
}

#[derive(FromPyObject)]
struct JobFields<'py> {
    target: usize,
    fold: Option<(Ints<'py>, Ints<'py>)>,
    key: Option<usize>,
    coef_init: Option<Floats<'py>>,
    end: Option<Bound<'py, End>>,
}

/// What a task's jobs borrow, beside its arrays.
pub struct Parts {
    loss: Box<dyn Loss>,
    penalty: penalties::Mixed,
    solver: Box<dyn Solver>,
    limits: Option<Vec<Bounds>>,
}

fn limits_of((lower, upper): &(Floats, Floats), p: usize) -> PyResult<Vec<Bounds>> {
    let ends = sized(lower, p, "bounds")?.iter().zip(sized(upper, p, "bounds")?);
    let range = |(&lower, &upper): (&f64, &f64)| match lower <= 0.0 && upper >= 0.0 {
        true => Ok(Bounds { lower, upper }),
        false => Err(PyValueError::new_err("bounds must hold 0")),
    };
    ends.map(range).collect()
}

impl Task<'_> {
    pub fn parts(&self, p: usize) -> PyResult<Parts> {
        let (settings, risk_sets) = (&self.settings, self.risk_sets.as_ref().map(Bound::get));
        Ok(Parts {
            loss: losses::named(&self.loss, values(&self.y)?, self.outputs, risk_sets)?,
            penalty: penalties::named(&settings.penalty)?,
            solver: match &settings.solver {
                None => Box::new(Auto),
                Some(options) => solvers::named(options)?,
            },
            limits: settings.bounds.as_ref().map(|bounds| limits_of(bounds, p)).transpose()?,
        })
    }

    fn model<'a>(&'a self, parts: &'a Parts, p: usize) -> PyResult<Model<'a>> {
        let (settings, Parts { loss, penalty, limits, .. }) = (&self.settings, parts);
        let labels = self.feature_groups.as_ref();
        let labels = labels.map(|labels| indices_below(labels, p, "feature_groups")).transpose()?;
        if labels.is_some_and(|labels| labels.len() != p) {
            return Err(PyValueError::new_err("feature_groups must have one label a column"));
        }
        let model = Model {
            limits: limits.as_deref(),
            grouping: Grouping {
                labels,
                joint: settings.joint,
                within_ratio: penalty.within_ratio,
            },
            loss: &**loss,
            penalty: &*penalty.shape,
            l1_ratio: penalty.l1_ratio,
            fit_intercept: settings.fit_intercept && !loss.ignores_constant(),
            standardize: settings.standardize,
            positive: limits
                .as_ref()
                .map_or(settings.positive, |limits| limits.iter().all(|range| range.lower == 0.0)),
            penalty_factor: optional(&self.penalty_factor, p, "penalty_factor")?,
        };
        if settings.solver.is_some() && (model.has_blocks() || limits.is_some()) {
            return Err(PyValueError::new_err(
                "only the default solver takes bounds, groups or several outputs",
            ));
        }
        Ok(model)
    }

    fn target(&self, loss: &dyn Loss, n: usize, target: usize) -> PyResult<&[f64]> {
        let len = if loss.is_quadratic() { n * loss.outputs() } else { n };
        let Some(y) = values(&self.y)?.chunks_exact(len).nth(target) else {
            return Err(PyValueError::new_err(format!(
                "y has no {len} entries for target {target}"
            )));
        };
        let classes = 0.0..loss.outputs() as f64;
        if loss.ignores_common_shift() && !y.iter().all(|y| classes.contains(y)) {
            return Err(PyValueError::new_err("y must hold the numbers of the classes"));
        }
        Ok(y)
    }

    /// Appends this task's jobs. The first leads those that have a fold.
    pub fn add_jobs<'a>(
        &'a self,
        parts: &'a Parts,
        (n, p): (usize, usize),
        jobs: &mut Vec<Job<'a>>,
    ) -> PyResult<()> {
        let (model, first) = (self.model(parts, p)?, jobs.len());
        let GridFields { ref alphas, eps, max_deviance_ratio, max_features, window } = self.grid;
        let grid = match alphas {
            Alphas::Given(alphas) => Grid::Given(values(alphas)?),
            &Alphas::Count(count) => Grid::Automatic { count, eps, max_deviance_ratio },
        };
        let (outputs, Settings { tol, max_iter, memory_budget, .. }) =
            (model.loss.outputs(), &self.settings);
        for job in &self.jobs {
            let rows = |rows| indices_below(rows, n, "cv");
            let fold = match &job.fold {
                Some((train, test)) => Some(Fold { train: rows(train)?, test: rows(test)? }),
                None => None,
            };
            let start = match (optional(&job.coef_init, p * outputs, "coef_init")?, &job.end) {
                (Some(coef), _) => Start::Coefficients(coef),
                (None, Some(end)) => Start::Continue(&end.get().0),
                (None, None) => Start::Cold,
            };
            jobs.push(Job {
                y: self.target(model.loss, n, job.target)?,
                weights: optional(&self.weights, n, "sample_weight")?,
                offset: optional(&self.offset, n * outputs, "offset")?,
                fold,
                key: job.key,
                survey_only: self.survey_only,
                model,
                solver: &*parts.solver,
                grid,
                window,
                leader: (fold.is_some() && jobs.len() > first).then_some(first),
                max_features,
                start,
                relax: &self.relax,
                tol: *tol,
                max_iter: *max_iter,
                single: self.single,
                trace: self.trace,
                memory_budget: *memory_budget,
            });
        }
        Ok(())
    }
}
