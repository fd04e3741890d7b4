//! The bindings. They check lengths and move arrays; they hold no numerics.
//!
//! Each file uses only those before it: `interpreter`, `arrays`, `moments`; the designs `operator`,
//! `remote` and `genotypes`; `matrix`, `survival`, `paths`; `losses`, `penalties`, `solvers`; `task`;
//! and the functions in `blocks`, `solve`, `inference` and `minimize`.

mod arrays;
mod blocks;
mod genotypes;
mod inference;
mod interpreter;
mod losses;
mod matrix;
mod minimize;
mod moments;
mod operator;
mod paths;
mod penalties;
mod remote;
mod solve;
mod solvers;
mod survival;
mod task;

use numpy::{PyArray1, PyArrayMethods};
use pyo3::create_exception;
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::kernels::{self, Level};
use crate::runtime::{Error, Flaw};
use interpreter::run;

create_exception!(lassors._lassors, BadEntry, PyValueError, "X holds a value that cannot be used.");

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(_) => PyValueError::new_err(error.to_string()),
            Error::BadEntry { flaw, row, column } => {
                let kind = match flaw {
                    Flaw::Nan => "nan",
                    Flaw::Infinity => "infinity",
                    Flaw::Huge => "huge",
                    Flaw::Tiny => "tiny",
                };
                BadEntry::new_err((kind, row, column))
            }
            Error::OutOfMemory(_) | Error::OverBudget { .. } => {
                PyMemoryError::new_err(error.to_string())
            }
            Error::Callback(source) => match source.downcast::<PyErr>() {
                Ok(raised) => *raised,
                Err(other) => PyRuntimeError::new_err(other.to_string()),
            },
            Error::Cancelled | Error::Internal(_) => PyRuntimeError::new_err(error.to_string()),
        }
    }
}

impl From<PyErr> for Error {
    fn from(raised: PyErr) -> Self {
        Error::Callback(Box::new(raised))
    }
}

#[pyfunction]
fn simd_levels() -> Vec<&'static str> {
    Level::available().into_iter().map(Level::name).collect()
}

#[pyfunction]
fn set_simd_level(name: &str) -> PyResult<()> {
    match Level::available().into_iter().find(|level| level.name() == name) {
        Some(level) if kernels::set_level(level) => Ok(()),
        _ => Err(PyValueError::new_err(format!(
            "the SIMD level must be one of {:?} here, got {name:?}",
            simd_levels()
        ))),
    }
}

#[pymodule]
fn _lassors(module: &Bound<PyModule>) -> PyResult<()> {
    if let Some(name) = std::env::var("LASSORS_SIMD").ok().filter(|name| !name.is_empty()) {
        set_simd_level(&name)?;
    }
    // The first use of an array runs Python code, which a daemon thread must not be ended in.
    PyArray1::<f64>::zeros(module.py(), 0, false).try_readonly()?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("BadEntry", module.py().get_type::<BadEntry>())?;
    module.add_class::<matrix::Matrix>()?;
    module.add_class::<survival::RiskSets>()?;
    module.add_class::<genotypes::PackedCalls>()?;
    module.add_class::<solve::Kept>()?;
    module.add_class::<paths::End>()?;
    blocks::register(module)?;
    inference::register(module)?;
    module.add_function(wrap_pyfunction!(solve::solve, module)?)?;
    module.add_function(wrap_pyfunction!(solve::predict, module)?)?;
    module.add_function(wrap_pyfunction!(minimize::minimize, module)?)?;
    module.add_function(wrap_pyfunction!(simd_levels, module)?)?;
    module.add_function(wrap_pyfunction!(set_simd_level, module)?)?;
    Ok(())
}
