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
    n_bytes: usize,
    stored: usize,
    samples: Option<Vec<usize>>,
    variants: Option<Vec<usize>>,
    means: Vec<f64>,
    missing: Vec<f64>,
}

#[pymethods]
impl PackedCalls {
    #[new]
    #[pyo3(signature = (bytes, stored, samples, n_threads, *, variants=None, tally=true))]
    fn new(
        bytes: Bound<PyArray1<u8>>,
        stored: usize,
        samples: Option<Ints>,
        n_threads: usize,
        variants: Option<Ints>,
        tally: bool,
    ) -> PyResult<Self> {
        let (py, borrowed) = (bytes.py(), bytes.try_readonly()?);
        let (packed, stride) = (values(&borrowed)?, stored.div_ceil(4));
        let n_variants = packed.len().checked_div(stride).unwrap_or(0);
        let samples =
            samples.as_ref().map(|rows| indices_below(rows, stored, "samples")).transpose()?;
        let variants = (variants.as_ref())
            .map(|columns| indices_below(columns, n_variants, "variants"))
            .transpose()?;
        let picks_none = [samples, variants].into_iter().flatten().any(<[usize]>::is_empty);
        if n_variants == 0 || n_variants * stride != packed.len() || picks_none {
            return Err(PyValueError::new_err(
                "genotypes must be one whole variant or more, of one sample or more",
            ));
        }
        let calls = Calls { bytes: packed, stored, samples, variants };
        let (samples, variants, (means, missing)) = super::run(py, n_threads, None, || {
            let (n, p) = calls.shape();
            let counted = if tally {
                calls.tallies().into_iter().map(|tally| (tally.mean, tally.missing)).unzip()
            } else {
                // A screen's bound holds for any count that is at least the true one.
                (memory::zeros(p), memory::collect((0..p).map(|_| n as f64)))
            };
            (samples.map(memory::copy), variants.map(memory::copy), counted)
        })?;
        Ok(Self {
            n_bytes: packed.len(),
            bytes: bytes.unbind(),
            stored,
            samples,
            variants,
            means,
            missing,
        })
    }

    #[getter]
    pub fn shape(&self) -> (usize, usize) {
        (self.samples.as_ref().map_or(self.stored, Vec::len), self.means.len())
    }

    #[getter]
    fn missing<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, &self.missing)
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
        let calls = Calls {
            bytes: values(&bytes)?,
            stored: self.stored,
            samples: self.samples.as_deref(),
            variants: self.variants.as_deref(),
        };
        if calls.bytes.len() != self.n_bytes {
            return Err(PyValueError::new_err("the genotypes have changed size"));
        }
        let (fills, missing) = (fills.unwrap_or(&self.means), &self.missing[..]);
        work(Box::new(move || Box::new(Genotypes::new(calls, fills, missing))))
    }
}
