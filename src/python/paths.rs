//! A path as a dict of arrays. The stub, `_lassors.pyi`, documents its entries.

use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::certificate::Certificate;
use crate::path::{self, Path, StopReason};
use crate::runtime::Work;
use crate::solvers::Trace;

/// Where a path ended, for Python to hand to the job that continues it.
#[pyclass(frozen, module = "lassors._lassors")]
pub struct End(pub path::End);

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

/// `times` is the number of event times, under the Cox loss.
pub fn path_to_dict<'py>(
    py: Python<'py>,
    path: Path,
    times: usize,
) -> PyResult<Bound<'py, PyDict>> {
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
        "end": path.end.map(End),
        "work": work_to_dict(py, path.work)?,
        "trace": path.trace.map(|trace| trace_to_dict(py, trace)).transpose()?,
    }
    Ok(dict)
}
