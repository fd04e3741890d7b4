//! The bindings. They check lengths and move arrays; they hold no numerics.

mod blocks;
mod matrix;
mod minimize;
mod operator;
mod remote;
mod solve;
mod solvers;

use pyo3::create_exception;
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::kernels::{self, Level};
use crate::runtime::{self, Error, Flaw};

#[global_allocator]
static ALLOCATOR: runtime::Recycler = runtime::Recycler;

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

/// Runs `work` with the GIL released, while watching for signals and reporting progress.
fn run<T: Send>(
    py: Python,
    threads: usize,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce() -> T + Send,
) -> PyResult<T> {
    let poll = move |done: usize, total: usize| {
        Python::attach(|py| {
            py.check_signals()?;
            progress.iter().try_for_each(|progress| progress.call1(py, (done, total)).map(drop))
        })
        .map_err(Error::from)
    };
    Ok(py.detach(|| runtime::run(threads, Some(Box::new(poll)), work))?)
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
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("BadEntry", module.py().get_type::<BadEntry>())?;
    module.add_class::<matrix::Matrix>()?;
    blocks::register(module)?;
    module.add_function(wrap_pyfunction!(solve::solve, module)?)?;
    module.add_function(wrap_pyfunction!(solve::predict, module)?)?;
    module.add_function(wrap_pyfunction!(minimize::minimize, module)?)?;
    module.add_function(wrap_pyfunction!(simd_levels, module)?)?;
    module.add_function(wrap_pyfunction!(set_simd_level, module)?)?;
    Ok(())
}
