//! The functions of [`crate::inference`]. The stub, `_lassors.pyi`, documents them.

use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Floats, Ints, indices_below, sized};
use super::matrix::Matrix;
use super::task::{Parts, Task};
use crate::design::{Coefficients, Design};
use crate::inference::{self, Clusters, Information, Measures, Nodewise, Plugin, Survival};
use crate::loss::Rows;
use crate::path::Job;
use crate::runtime::memory;

type Table<'py> = PyResult<Bound<'py, PyArray2<f64>>>;

/// X, and how to run on it.
#[derive(FromPyObject)]
struct Call<'py> {
    matrix: PyRef<'py, Matrix>,
    n_threads: usize,
    progress: Option<Bound<'py, PyAny>>,
}

impl<'py> Call<'py> {
    /// The numbers that `work` returns, as a table with that many rows.
    fn table(&self, rows: usize, work: impl Fn(&dyn Design) -> Vec<f64> + Sync) -> Table<'py> {
        let (py, threads) = (self.matrix.py(), self.matrix.threads(self.n_threads));
        let values = self.matrix.open(py, &mut |open| {
            let progress = self.progress.clone().map(Bound::unbind);
            super::run(py, threads, progress, || work(&*open()))
        })?;
        let width = values.len().checked_div(rows).unwrap_or(0);
        PyArray1::from_vec(py, values).reshape([rows, width])
    }

    fn columns<'a>(&self, columns: &'a Ints) -> PyResult<&'a [usize]> {
        let columns = indices_below(columns, self.matrix.shape.1, "columns")?;
        match columns.is_sorted_by(|a, b| a < b) {
            true => Ok(columns),
            false => Err(PyValueError::new_err("columns must increase")),
        }
    }

    fn clusters<'a>(&self, labels: &'a Option<Ints>) -> PyResult<Clusters<'a>> {
        let n = self.matrix.shape.0;
        match labels.as_ref().map(|labels| indices_below(labels, n, "clusters")).transpose()? {
            Some(labels) if labels.len() != n => {
                Err(PyValueError::new_err("clusters must have one label a row"))
            }
            labels => Ok(Clusters { labels }),
        }
    }
}

/// A task's one job, which has weights.
fn job_of<'a>(task: &'a Task, parts: &'a Parts, call: &Call) -> PyResult<(Job<'a>, &'a [f64])> {
    let mut jobs = Vec::new();
    task.add_jobs(parts, call.matrix.shape, &mut jobs)?;
    match jobs[..] {
        [job @ Job { weights: Some(weights), .. }] if job.model.loss.outputs() == 1 => {
            Ok((job, weights))
        }
        _ => Err(PyValueError::new_err("the task must have one job, one output, and weights")),
    }
}

/// A fit, with the derivatives of its summed loss.
#[derive(FromPyObject)]
struct Local<'py> {
    task: Task<'py>,
    eta: Floats<'py>,
    residual: Floats<'py>,
    curvature: Floats<'py>,
    center: Floats<'py>,
    clusters: Option<Ints<'py>>,
}

impl<'py> Local<'py> {
    fn table(
        &self,
        call: &Call<'py>,
        rows: usize,
        work: impl Fn(&dyn Design, &Information) -> Vec<f64> + Sync,
    ) -> Table<'py> {
        let ((n, p), clusters) = (call.matrix.shape, call.clusters(&self.clusters)?);
        let parts = self.task.parts(p)?;
        let (Job { y, model, .. }, weights) = job_of(&self.task, &parts, call)?;
        let (eta, residual) = (sized(&self.eta, n, "eta")?, sized(&self.residual, n, "residual")?);
        let (curvature, center) =
            (sized(&self.curvature, n, "curvature")?, sized(&self.center, p, "center")?);
        call.table(rows, |design| {
            let prepared = model.loss.prepare(y, weights);
            let rows = Rows { y, weights, prepared: &prepared };
            let survival = model.loss.by_risk_sets().map(|cox| Survival::new(cox, rows, eta));
            work(design, &Information { residual, curvature, survival, center, clusters })
        })
    }
}

#[derive(FromPyObject)]
struct PluginFields<'py> {
    task: Task<'py>,
    alpha: f64,
    noise_weights: Floats<'py>,
    center: Floats<'py>,
    spread: Floats<'py>,
}

impl<'py> PluginFields<'py> {
    fn table(
        &self,
        call: &Call<'py>,
        rows: usize,
        work: impl Fn(&Plugin) -> Vec<f64> + Sync,
    ) -> Table<'py> {
        let ((n, p), alpha) = (call.matrix.shape, self.alpha);
        let parts = self.task.parts(p)?;
        let (template, weights) = job_of(&self.task, &parts, call)?;
        let noise_weights = sized(&self.noise_weights, n, "noise_weights")?;
        let (center, spread) =
            (sized(&self.center, p, "center")?, sized(&self.spread, p, "spread")?);
        call.table(rows, |design| {
            work(&Plugin { design, template, alpha, weights, noise_weights, center, spread })
        })
    }
}

/// Dense rows of coefficients on some columns, in CSR form.
struct Combinations<'a> {
    starts: Vec<usize>,
    indices: Vec<usize>,
    values: &'a [f64],
}

impl<'a> Combinations<'a> {
    fn new(columns: &[usize], values: &'a [f64]) -> Self {
        Self {
            starts: (0..=values.len()).step_by(columns.len()).collect(),
            indices: memory::collect((0..values.len()).map(|at| columns[at % columns.len()])),
            values,
        }
    }

    fn coefficients(&self) -> Coefficients<'_> {
        Coefficients { starts: &self.starts, indices: &self.indices, values: self.values }
    }
}

/// The values of whole rows of `width` coefficients, and the number of rows.
fn whole_rows<'a>(coef: &'a Floats, width: usize) -> PyResult<(&'a [f64], usize)> {
    let values = super::arrays::values(coef)?;
    match width > 0 && values.len().is_multiple_of(width) {
        true => Ok((values, values.len() / width)),
        false => Err(PyValueError::new_err("coef must have whole rows")),
    }
}

fn flat(measures: Vec<Measures>) -> Vec<f64> {
    let row = |m: Measures| [m.score, m.overlap, m.information, m.sandwich, m.schoenfeld];
    memory::collect(measures.into_iter().map(row)).into_flattened()
}

#[pyfunction]
fn means_and_variances<'py>(call: Call<'py>, weights: Floats) -> Table<'py> {
    let weights = sized(&weights, call.matrix.shape.0, "weights")?;
    call.table(2, |design| inference::means_and_variances(design, weights).concat())
}

#[pyfunction]
fn derivatives<'py>(call: Call<'py>, task: Task, eta: Floats) -> Table<'py> {
    let (n, p) = call.matrix.shape;
    let (parts, eta) = (task.parts(p)?, sized(&eta, n, "eta")?);
    let (Job { y, model, .. }, weights) = job_of(&task, &parts, &call)?;
    call.table(2, |_| {
        let (prepared, mut both) = (model.loss.prepare(y, weights), memory::zeros(2 * n));
        let (rows, (residual, curvature)) =
            (Rows { y, weights, prepared: &prepared }, both.split_at_mut(n));
        model.loss.evaluate(rows, eta, residual);
        model.loss.curvatures(rows, eta, 0.0, curvature);
        both
    })
}

#[pyfunction]
fn separated<'py>(call: Call<'py>, task: Task, columns: Ints) -> Table<'py> {
    let (parts, columns) = (task.parts(call.matrix.shape.1)?, call.columns(&columns)?);
    let (Job { y, model, .. }, weights) = job_of(&task, &parts, &call)?;
    call.table(1, |design| {
        let prepared = model.loss.prepare(y, weights);
        let found = inference::separated(
            design,
            model.loss,
            Rows { y, weights, prepared: &prepared },
            columns,
        );
        memory::collect(found.into_iter().map(f64::from))
    })
}

#[pyfunction]
fn information_gram<'py>(call: Call<'py>, local: Local<'py>, columns: Ints) -> Table<'py> {
    let columns = call.columns(&columns)?;
    local.table(&call, columns.len(), |design, information| {
        inference::gram(design, information, columns)
    })
}

#[pyfunction]
fn information_products<'py>(
    call: Call<'py>,
    local: Local<'py>,
    columns: Ints,
    coef: Floats,
) -> Table<'py> {
    let columns = call.columns(&columns)?;
    let (values, rows) = whole_rows(&coef, columns.len())?;
    local.table(&call, rows, |design, information| {
        let coef = Combinations::new(columns, values);
        inference::products(design, information, columns, coef.coefficients())
    })
}

#[pyfunction]
fn measure_directions<'py>(
    call: Call<'py>,
    local: Local<'py>,
    columns: Ints,
    coef: Floats,
) -> Table<'py> {
    let columns = call.columns(&columns)?;
    let (values, rows) = whole_rows(&coef, columns.len())?;
    local.table(&call, rows, |design, information| {
        flat(inference::measure(
            design,
            information,
            Combinations::new(columns, values).coefficients(),
        ))
    })
}

#[derive(FromPyObject)]
struct NodewiseFields<'py> {
    task: Task<'py>,
    /// A task under the Cox loss, and the predictor at which its Hessian is the metric.
    metric: Option<(Task<'py>, Floats<'py>)>,
    rate: f64,
}

#[pyfunction]
fn nodewise<'py>(
    call: Call<'py>,
    local: Local<'py>,
    fits: NodewiseFields,
    columns: Ints,
) -> Table<'py> {
    let ((n, p), columns, rate) = (call.matrix.shape, call.columns(&columns)?, fits.rate);
    let (other, eta) =
        fits.metric.as_ref().map_or((&local.task, &local.eta), |(task, eta)| (task, eta));
    let (parts, other_parts, eta) = (fits.task.parts(p)?, other.parts(p)?, sized(eta, n, "eta")?);
    let (template, _) = job_of(&fits.task, &parts, &call)?;
    let (Job { y, model, .. }, weights) = job_of(other, &other_parts, &call)?;
    let cox = model.loss.by_risk_sets().filter(|_| fits.metric.is_some());
    local.table(&call, columns.len(), |design, information| {
        let prepared = model.loss.prepare(y, weights);
        let metric =
            cox.map(|cox| Survival::new(cox, Rows { y, weights, prepared: &prepared }, eta));
        let nodewise = Nodewise { template, metric: metric.as_ref(), rate };
        flat(nodewise.measure(design, information, columns))
    })
}

#[pyfunction]
fn plugin_factors<'py>(call: Call<'py>, plugin: PluginFields<'py>) -> Table<'py> {
    plugin.table(&call, 1, |plugin| plugin.factors())
}

#[pyfunction]
fn double_selection<'py>(
    call: Call<'py>,
    plugin: PluginFields<'py>,
    clusters: Option<Ints>,
    columns: Ints,
) -> Table<'py> {
    let (clusters, columns) = (call.clusters(&clusters)?, call.columns(&columns)?);
    plugin.table(&call, columns.len(), |plugin| {
        let found = inference::double_selection(plugin, clusters, columns).into_iter();
        let rows = found.map(|s| [s.estimate, s.information, s.sandwich, s.noise, s.rank as f64]);
        memory::collect(rows).into_flattened()
    })
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(means_and_variances, module)?)?;
    module.add_function(wrap_pyfunction!(derivatives, module)?)?;
    module.add_function(wrap_pyfunction!(separated, module)?)?;
    module.add_function(wrap_pyfunction!(information_gram, module)?)?;
    module.add_function(wrap_pyfunction!(information_products, module)?)?;
    module.add_function(wrap_pyfunction!(measure_directions, module)?)?;
    module.add_function(wrap_pyfunction!(nodewise, module)?)?;
    module.add_function(wrap_pyfunction!(plugin_factors, module)?)?;
    module.add_function(wrap_pyfunction!(double_selection, module)?)
}
