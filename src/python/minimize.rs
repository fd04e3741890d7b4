//! `minimize`. The stub, `_lassors.pyi`, documents it.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{receive, values};
use super::interpreter::{call, call_back, run};
use super::paths::trace_to_dict;
use crate::solvers::gradient::{Function, Minimize};

struct Callbacks {
    fun: Py<PyAny>,
    prox: Option<Py<PyAny>>,
}

impl Function for Callbacks {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        call_back(|py| {
            let pair = call(self.fun.bind(py), (PyArray1::from_slice(py, x),))?;
            receive(&pair.get_item(1)?, gradient)?;
            pair.get_item(0)?.extract()
        })
    }

    fn prox(&mut self, v: &[f64], step: f64, out: &mut [f64]) -> bool {
        let Some(prox) = &self.prox else { return false };
        call_back(|py| receive(&call(prox.bind(py), (PyArray1::from_slice(py, v), step))?, out));
        true
    }
}

#[pyfunction]
#[pyo3(signature = (fun, x0, *, prox, alpha, tol, max_iter, mu0, lipschitz0, trace))]
#[allow(clippy::too_many_arguments)]
pub fn minimize<'py>(
    py: Python<'py>,
    fun: Py<PyAny>,
    x0: PyReadonlyArray1<f64>,
    prox: Option<Py<PyAny>>,
    alpha: f64,
    tol: f64,
    max_iter: usize,
    mu0: Option<f64>,
    lipschitz0: Option<f64>,
    trace: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let (options, x0) = (Minimize { alpha, tol, max_iter, mu0, lipschitz0, trace }, values(&x0)?);
    let mut callbacks = Callbacks { fun, prox };
    let found = run(py, 1, None, || options.run(&mut callbacks, x0))?;
    let dict = PyDict::new(py);
    dict.set_item("x", PyArray1::from_vec(py, found.x))?;
    dict.set_item("fun", found.objective)?;
    dict.set_item("mapping", found.mapping)?;
    dict.set_item("nit", found.iterations)?;
    dict.set_item("nfev", found.evaluations)?;
    dict.set_item("mu", found.mu)?;
    dict.set_item("trace", found.trace.map(|trace| trace_to_dict(py, trace)).transpose()?)?;
    Ok(dict)
}
