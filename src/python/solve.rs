//! `solve` and `predict`. The stub, `_lassors.pyi`, documents them.

use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{Floats, Ints, indices_below, optional, sized, values};
use super::matrix::Matrix;
use super::survival::RiskSets;
use crate::certificate::Certificate;
use crate::design::{Coefficients, refuse_flaws};
use crate::engine::Auto;
use crate::loss::{
    Gamma, Huber, Logistic, Loss, Multinomial, Poisson, Proportions, Responses, Squared, Tweedie,
};
use crate::path::{self, Fold, Grid, Path, StopReason, Task};
use crate::penalty::{Bounds, L1, Mcp, Penalty, Scad};
use crate::problem::{Grouping, Model};
use crate::runtime::{Work, memory};
use crate::solvers::{Solver, Trace};

#[derive(FromPyObject)]
pub struct Settings<'py> {
    loss: String,
    huber_delta: f64,
    tweedie_power: f64,
    penalty: String,
    gamma: f64,
    l1_ratio: f64,
    fit_intercept: bool,
    standardize: bool,
    positive: bool,
    joint: bool,
    within_ratio: f64,
    solver: Option<Bound<'py, PyAny>>,
    tol: f64,
    max_iter: Option<usize>,
    n_threads: usize,
    memory_budget: usize,
}

impl Settings<'_> {
    fn loss(
        &self,
        risk_sets: Option<&RiskSets>,
        y: &[f64],
        outputs: usize,
    ) -> PyResult<Box<dyn Loss>> {
        Ok(match self.loss.as_str() {
            "squared" if outputs > 1 => Box::new(Responses { count: outputs }),
            "multinomial" if outputs > 1 => Box::new(Multinomial { classes: outputs }),
            "squared" => Box::new(Squared),
            "logistic" if y.iter().all(|&y| y == 0.0 || y == 1.0) => Box::new(Logistic),
            "logistic" => Box::new(Proportions),
            "gamma" => Box::new(Gamma),
            "tweedie" => Box::new(Tweedie { power: self.tweedie_power }),
            "huber" => Box::new(Huber { delta: self.huber_delta }),
            "poisson" => Box::new(Poisson),
            "cox" => match risk_sets.filter(|sets| sets.loss.0.n_rows() == y.len()) {
                Some(sets) => Box::new(sets.loss.clone()),
                None => {
                    return Err(PyValueError::new_err("the Cox loss needs the rows' risk sets"));
                }
            },
            other => return Err(PyValueError::new_err(format!("unknown loss {other:?}"))),
        })
    }

    fn penalty(&self) -> PyResult<Box<dyn Penalty>> {
        Ok(match self.penalty.as_str() {
            "l1" => Box::new(L1),
            "mcp" => Box::new(Mcp { gamma: self.gamma }),
            "scad" => Box::new(Scad { gamma: self.gamma }),
            other => return Err(PyValueError::new_err(format!("unknown penalty {other:?}"))),
        })
    }

    fn solver(&self) -> PyResult<Box<dyn Solver>> {
        match &self.solver {
            None => Ok(Box::new(Auto)),
            Some(options) => super::solvers::named(options),
        }
    }
}

fn limits_of(lower: &Floats, upper: &Floats, p: usize) -> PyResult<Vec<Bounds>> {
    let ends = sized(lower, p, "bounds")?.iter().zip(sized(upper, p, "bounds")?);
    let range = |(&lower, &upper): (&f64, &f64)| match lower <= 0.0 && upper >= 0.0 {
        true => Ok(Bounds { lower, upper }),
        false => Err(PyValueError::new_err("bounds must hold 0")),
    };
    ends.map(range).collect()
}

pub fn trace_to_dict<'py>(py: Python<'py>, trace: Trace) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    dict.set_item("objective", PyArray1::from_vec(py, trace.objective))?;
    dict.set_item("gap", PyArray1::from_vec(py, trace.gap))?;
    dict.set_item("seconds", PyArray1::from_vec(py, trace.seconds))?;
    dict.set_item("n_nonzero", PyArray1::from_vec(py, trace.n_nonzero))?;
    dict.set_item("products", PyArray1::from_vec(py, trace.products))?;
    Ok(dict)
}

fn work_to_dict(py: Python<'_>, work: Work) -> PyResult<Bound<'_, PyDict>> {
    let Work { reads, surveys, screens, newton_steps, factorizations, routes } = work;
    let dict = PyDict::new(py);
    dict.set_item("routes", routes)?;
    dict.set_item("reads", reads)?;
    dict.set_item("surveys", surveys)?;
    dict.set_item("screens", screens)?;
    dict.set_item("newton_steps", newton_steps)?;
    dict.set_item("factorizations", factorizations)?;
    Ok(dict)
}

fn path_to_dict<'py>(py: Python<'py>, path: Path, times: usize) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    macro_rules! put {
        ($($name:literal: $value:expr,)*) => {$(dict.set_item(pyo3::intern!(py, $name), $value)?;)*};
    }
    let floats = |values: Vec<f64>| PyArray1::from_vec(py, values);
    let ints = |values: Vec<usize>| PyArray1::<i64>::from_vec(py, bytemuck::cast_vec(values));
    let field = |get: fn(&Certificate) -> f64| floats(path.certificates.iter().map(get).collect());
    let count = path.alphas.len();
    let by_alpha = |values: Vec<f64>| floats(values).reshape([count, times]);
    put! {
        "objective": field(Certificate::objective),
        "loss": floats(path.losses),
        "gap": field(|certificate| certificate.gap),
        "kkt": field(|certificate| certificate.kkt),
        "converged": PyArray1::from_iter(py, path.certificates.iter().map(|certificate| certificate.converged())),
        "alphas": floats(path.alphas),
        "indptr": ints(path.starts),
        "indices": ints(path.indices),
        "values": floats(path.values),
        "intercept": floats(path.intercepts),
        "n_iter": ints(path.iterations),
        "stalled": PyArray1::from_vec(py, path.stalled),
        "short_refit": PyArray1::from_vec(py, path.short_refits),
        "runaway": PyArray1::from_iter(py, path.runaways.iter().map(|column| column.map_or(-1, |j| j as i64))),
        "null_loss": path.null_loss,
        "stop_reason": match path.stop_reason {
            StopReason::Completed => "completed",
            StopReason::MaxFeatures => "max_features",
            StopReason::Saturated => "saturated",
        },
        "deviations": path.deviations.map(floats),
        "test_loss": path.test_loss.map(floats),
        "log_hazard": path.log_hazard.map(by_alpha).transpose()?,
        "relaxed": path.relaxed.into_iter().map(|path| path_to_dict(py, path, times)).collect::<PyResult<Vec<_>>>()?,
        "work": work_to_dict(py, path.work)?,
        "trace": path.trace.map(|trace| trace_to_dict(py, trace)).transpose()?,
    }
    Ok(dict)
}

#[pyfunction]
#[pyo3(signature = (
    matrix, y, settings, *, alphas, eps=1e-2, max_deviance_ratio=0.999, max_features=None, single=false,
    weights=None, offset=None, penalty_factor=None, coef_init=None, trace=false, folds=Vec::new(), progress=None,
    risk_sets=None, outputs=1, feature_groups=None, bounds=None, relax=Vec::new(),
))]
#[allow(clippy::too_many_arguments)]
pub fn solve<'py>(
    py: Python<'py>,
    matrix: &Matrix,
    y: Floats,
    settings: Settings,
    alphas: Bound<PyAny>,
    eps: f64,
    max_deviance_ratio: f64,
    max_features: Option<usize>,
    single: bool,
    weights: Option<Floats>,
    offset: Option<Floats>,
    penalty_factor: Option<Floats>,
    coef_init: Option<Floats>,
    trace: bool,
    folds: Vec<(Ints, Ints)>,
    mut progress: Option<Py<PyAny>>,
    risk_sets: Option<&RiskSets>,
    outputs: usize,
    feature_groups: Option<Ints>,
    bounds: Option<(Floats, Floats)>,
    relax: Vec<f64>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let (n, p) = matrix.shape;
    let given =
        alphas.cast::<PyArray1<f64>>().ok().map(|alphas| alphas.try_readonly()).transpose()?;
    let grid = match &given {
        Some(alphas) => Grid::Given(values(alphas)?),
        None => Grid::Automatic { count: alphas.extract()?, eps, max_deviance_ratio },
    };
    let (loss, penalty, solver) =
        (settings.loss(risk_sets, values(&y)?, outputs)?, settings.penalty()?, settings.solver()?);
    let labels = feature_groups
        .as_ref()
        .map(|labels| indices_below(labels, p, "feature_groups"))
        .transpose()?;
    if labels.is_some_and(|labels| labels.len() != p) {
        return Err(PyValueError::new_err("feature_groups must have one label a column"));
    }
    let limits = bounds.map(|(lower, upper)| limits_of(&lower, &upper, p)).transpose()?;
    let model = Model {
        limits: limits.as_deref(),
        grouping: Grouping { labels, joint: settings.joint, within_ratio: settings.within_ratio },
        loss: &*loss,
        penalty: &*penalty,
        l1_ratio: settings.l1_ratio,
        fit_intercept: settings.fit_intercept && !loss.ignores_constant(),
        standardize: settings.standardize,
        positive: limits
            .as_ref()
            .map_or(settings.positive, |limits| limits.iter().all(|range| range.lower == 0.0)),
        penalty_factor: optional(&penalty_factor, p, "penalty_factor")?,
    };
    if settings.solver.is_some() && (model.has_blocks() || limits.is_some()) {
        return Err(PyValueError::new_err(
            "only the default solver takes bounds, groups or several outputs",
        ));
    }
    let outputs = loss.outputs();
    let y = sized(&y, if loss.is_quadratic() { n * outputs } else { n }, "y")?;
    if loss.ignores_common_shift() && !y.iter().all(|y| (0.0..outputs as f64).contains(y)) {
        return Err(PyValueError::new_err("y must hold the numbers of the classes"));
    }
    let coef_init = optional(&coef_init, p * outputs, "coef_init")?;
    let (weights, offset) =
        (optional(&weights, n, "sample_weight")?, optional(&offset, n * outputs, "offset")?);
    let folds = folds.iter().map(|(train, test)| {
        Ok(Fold { train: indices_below(train, n, "cv")?, test: indices_below(test, n, "cv")? })
    });
    let folds: Vec<Fold> = folds.collect::<PyResult<_>>()?;
    let Settings { tol, max_iter, memory_budget, n_threads, .. } = settings;
    let (solver, n_threads) = (&*solver, matrix.threads(n_threads));
    let paths = matrix.open(py, &mut |open| {
        super::run(py, n_threads, progress.take(), || {
            let design = &*open();
            let task = Task {
                design,
                y,
                weights,
                offset,
                model,
                solver,
                grid,
                max_features,
                coef_init,
                relax: &relax,
                tol,
                max_iter,
                single,
                trace,
                memory_budget,
            };
            path::fit(task, &folds)
        })
    })?;
    let times = loss.by_risk_sets().map_or(0, |cox| cox.0.times.len());
    paths.into_iter().map(|path| path_to_dict(py, path, times)).collect()
}

#[pyfunction]
#[pyo3(signature = (matrix, indptr, indices, values, *, n_threads, rows=None, check=true))]
#[allow(clippy::too_many_arguments)]
pub fn predict<'py>(
    py: Python<'py>,
    matrix: &Matrix,
    indptr: Ints,
    indices: Ints,
    values: Floats,
    n_threads: usize,
    rows: Option<Ints>,
    check: bool,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (n, p) = matrix.shape;
    let indices = indices_below(&indices, p, "coef")?;
    let starts = indices_below(&indptr, indices.len() + 1, "coef")?;
    let increasing = |range: &[usize]| indices[range[0]..range[1]].is_sorted_by(|a, b| a < b);
    if starts.is_empty() || !starts.is_sorted() || !starts.windows(2).all(increasing) {
        return Err(PyValueError::new_err("coef is not a canonical CSR matrix"));
    }
    let coef = Coefficients { starts, indices, values: sized(&values, indices.len(), "coef")? };
    let rows = rows.as_ref().map(|rows| indices_below(rows, n, "rows")).transpose()?;
    let (count, height) = (starts.len() - 1, rows.map_or(n, <[usize]>::len));
    let product = matrix.open(py, &mut |open| {
        super::run(py, n_threads, None, || {
            let design = &*open();
            if check {
                refuse_flaws(design);
            }
            let Some(rows) = rows else { return design.predict(coef) };
            // A few alphas at a time, so that the rows left out never take much memory.
            let (mut kept, size) = (memory::with_capacity(count * height), ((8 << 20) / n).max(1));
            for first in (0..count).step_by(size) {
                let coef =
                    Coefficients { starts: &starts[first..=count.min(first + size)], ..coef };
                design
                    .predict(coef)
                    .chunks(n)
                    .for_each(|eta| kept.extend(rows.iter().map(|&row| eta[row])));
            }
            kept
        })
    })?;
    PyArray1::from_vec(py, product).reshape([count, height])?.transpose()
}
