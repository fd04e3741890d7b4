//! A loss of the user's, through the checks of `lassors._losses.custom`.

use numpy::PyArray1;
use pyo3::prelude::*;

use crate::loss::{External, Formulas, Method, Typical};
use crate::python::arrays::receive;
use crate::python::interpreter::{attribute, call, call_back};
use crate::runtime::checkpoint;

pub struct Callbacks(Py<PyAny>);

pub fn wrap(object: &Bound<PyAny>) -> PyResult<External<Callbacks>> {
    let (intercept, value, residual, curvature) = attribute(object, "typical")?.extract()?;
    let formulas = Callbacks(attribute(object, "formulas")?.unbind());
    Ok(External::new(formulas, Typical { intercept, value, residual, curvature }))
}

impl Formulas for Callbacks {
    fn compute(&self, method: Method, y: &[f64], eta: &[f64], out: &mut [f64]) {
        let name = match method {
            Method::Value => "value",
            Method::Derivative => "derivative",
            Method::Probe => "probe",
            Method::Curvature => "curvature",
        };
        checkpoint();
        call_back(|py| {
            let arrays = (PyArray1::from_slice(py, y), PyArray1::from_slice(py, eta));
            receive(&call(&attribute(self.0.bind(py), name)?, arrays)?, out)
        });
    }

    fn refuse(&self, y: f64, [start, end]: [f64; 2]) {
        call_back(|py| call(&attribute(self.0.bind(py), "refuse")?, (y, start, end)).map(drop));
    }
}
