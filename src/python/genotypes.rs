//! Packed genotypes, as Python holds them.

use numpy::{PyArray1, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Ints, Opener, indices_below, values};
use crate::design::{Calls, Genotypes};
use crate::runtime::memory;

/// Calls at two bits each, with what is known of each variant.
#[pyclass(frozen, module = "lassors._lassors")]
pub struct PackedCalls {
    bytes: Py<PyArray1<u8>>,
    stored: usize,
    samples: Option<Vec<usize>>,
    means: Vec<f64>,
    missing: Vec<f64>,
}

#[pymethods]
impl PackedCalls {
    #[new]
    fn new(
        bytes: Bound<PyArray1<u8>>,
        stored: usize,
        samples: Option<Ints>,
        n_threads: usize,
    ) -> PyResult<Self> {
        let (py, borrowed) = (bytes.py(), bytes.try_readonly()?);
        let samples =
            samples.as_ref().map(|rows| indices_below(rows, stored, "samples")).transpose()?;
        let calls = Calls { bytes: values(&borrowed)?, stored, samples };
        let is_whole = stored > 0 && calls.bytes.len().is_multiple_of(stored.div_ceil(4));
        if !is_whole || calls.bytes.is_empty() || samples.is_some_and(<[usize]>::is_empty) {
            return Err(PyValueError::new_err(
                "genotypes must be whole variants of one sample or more",
            ));
        }
        let (samples, (means, missing)) = super::run(py, n_threads, None, || {
            (
                samples.map(memory::copy),
                calls.tallies().into_iter().map(|tally| (tally.mean, tally.missing)).unzip(),
            )
        })?;
        Ok(Self { bytes: bytes.unbind(), stored, samples, means, missing })
    }

    #[getter]
    pub fn shape(&self) -> (usize, usize) {
        (self.samples.as_ref().map_or(self.stored, Vec::len), self.means.len())
    }

    #[getter]
    fn means<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, &self.means)
    }
}

impl PackedCalls {
    /// Borrows the calls while `work` runs. A missing one is its variant's entry in `fills`, or its mean.
    pub fn open<R>(
        &self,
        py: Python,
        fills: Option<&[f64]>,
        work: &mut dyn FnMut(Opener) -> PyResult<R>,
    ) -> PyResult<R> {
        let bytes = self.bytes.bind(py).try_readonly()?;
        let calls =
            Calls { bytes: values(&bytes)?, stored: self.stored, samples: self.samples.as_deref() };
        if calls.shape() != self.shape() {
            return Err(PyValueError::new_err("the genotypes have changed size"));
        }
        let (fills, missing) = (fills.unwrap_or(&self.means), &self.missing[..]);
        work(Box::new(move || Box::new(Genotypes::new(calls, fills, missing))))
    }
}
