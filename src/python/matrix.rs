//! X as Python holds it, and as a [`Design`] for the length of one call.

use ndarray::{Dimension, Ix1, Ix2};
use numpy::{PyArray, PyArrayMethods, PyReadonlyArray, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use super::arrays::values;
use super::operator::Operator;
use super::remote::Remote;
use crate::design::{Column, Dense, Design, Pick, Sparse};
use crate::kernels::{Element, Index};

enum Storage {
    Dense(Py<PyUntypedArray>),
    Remote(Py<PyAny>),
    /// Data, indices and indptr.
    Sparse([Py<PyUntypedArray>; 3]),
    Operator(Py<PyAny>),
}

#[pyclass(frozen, module = "lassors._lassors")]
pub struct Matrix {
    storage: Storage,
    #[pyo3(get)]
    pub shape: (usize, usize),
}

/// Makes the design. It runs inside the call, as checking a sparse matrix is real work.
pub type Opener<'a> = Box<dyn FnOnce() -> Box<dyn Design + 'a> + Send + 'a>;

/// Borrows the array, if it has this type and number of dimensions.
fn borrow<'py, T: numpy::Element, D: Dimension>(
    array: &Bound<'py, PyUntypedArray>,
) -> Option<PyResult<PyReadonlyArray<'py, T, D>>> {
    Some(array.cast::<PyArray<T, D>>().ok()?.try_readonly().map_err(PyErr::from))
}

/// Columns of a Python object that is a [`Matrix`].
fn read_columns(matrix: &Bound<PyAny>, picks: &[Pick]) -> PyResult<Vec<Column>> {
    let py = matrix.py();
    matrix.cast::<Matrix>()?.get().open(py, &mut |open| Ok(py.detach(|| open().gather(picks))))
}

#[pymethods]
impl Matrix {
    #[staticmethod]
    fn dense(x: Bound<PyUntypedArray>) -> PyResult<Self> {
        let &[n @ (1..), p @ (1..)] = x.shape() else {
            return Err(PyValueError::new_err(
                "X must have two dimensions, and neither may be empty",
            ));
        };
        Ok(Self { storage: Storage::Dense(x.unbind()), shape: (n, p) })
    }

    #[staticmethod]
    fn remote(source: Bound<PyAny>) -> PyResult<Self> {
        let shape = source.getattr("shape")?.extract()?;
        Ok(Self { storage: Storage::Remote(source.unbind()), shape })
    }

    #[staticmethod]
    fn sparse(
        data: Py<PyUntypedArray>,
        indices: Py<PyUntypedArray>,
        indptr: Bound<PyUntypedArray>,
        n_rows: usize,
    ) -> PyResult<Self> {
        if n_rows == 0 || indptr.len() < 2 {
            return Err(PyValueError::new_err("X must have at least one row and one column"));
        }
        let shape = (n_rows, indptr.len() - 1);
        Ok(Self { storage: Storage::Sparse([data, indices, indptr.unbind()]), shape })
    }

    #[staticmethod]
    fn operator(source: Bound<PyAny>) -> PyResult<Self> {
        let shape = source.getattr("shape")?.extract()?;
        Ok(Self { storage: Storage::Operator(source.unbind()), shape })
    }
}

impl Matrix {
    /// The threads that a fit may use. An operator's code stays on the calling thread.
    pub fn threads(&self, wanted: usize) -> usize {
        if matches!(self.storage, Storage::Operator(_)) { 1 } else { wanted }
    }

    /// Borrows the arrays while `work` runs.
    pub fn open<R>(&self, py: Python, work: &mut dyn FnMut(Opener) -> PyResult<R>) -> PyResult<R> {
        let result = match &self.storage {
            Storage::Dense(x) => (self.open_dense::<f64, R>(x.bind(py), work))
                .or_else(|| self.open_dense::<f32, R>(x.bind(py), work))
                .or_else(|| self.open_dense::<i8, R>(x.bind(py), work))
                .or_else(|| self.open_dense::<u8, R>(x.bind(py), work)),
            Storage::Remote(source) => {
                let remote = Remote { source, shape: self.shape, read_columns };
                Some(work(Box::new(move || Box::new(remote))))
            }
            Storage::Operator(source) => {
                let operator = Operator { source, shape: self.shape };
                Some(work(Box::new(move || Box::new(operator))))
            }
            Storage::Sparse(parts) => {
                let parts = parts.each_ref().map(|part| part.bind(py));
                (self.open_sparse::<f64, i32, R>(parts, work))
                    .or_else(|| self.open_sparse::<f64, i64, R>(parts, work))
                    .or_else(|| self.open_sparse::<f32, i32, R>(parts, work))
                    .or_else(|| self.open_sparse::<f32, i64, R>(parts, work))
            }
        };
        result.unwrap_or_else(|| {
            Err(PyTypeError::new_err("X is stored in a type that the core does not read"))
        })
    }

    fn open_dense<T: Element + numpy::Element, R>(
        &self,
        x: &Bound<PyUntypedArray>,
        work: &mut dyn FnMut(Opener) -> PyResult<R>,
    ) -> Option<PyResult<R>> {
        let (n, p) = self.shape;
        Some(borrow::<T, Ix2>(x)?.and_then(|x| {
            let (data, row_major) = (values(&x)?, !x.is_fortran_contiguous());
            work(Box::new(move || Box::new(Dense::new(data, n, p, row_major))))
        }))
    }

    fn open_sparse<T: Element + numpy::Element, I: Index + numpy::Element, R>(
        &self,
        [data, indices, indptr]: [&Bound<PyUntypedArray>; 3],
        work: &mut dyn FnMut(Opener) -> PyResult<R>,
    ) -> Option<PyResult<R>> {
        let (data, indices, indptr) =
            (borrow::<T, Ix1>(data)?, borrow::<I, Ix1>(indices)?, borrow::<I, Ix1>(indptr)?);
        let n = self.shape.0;
        Some(data.and_then(|data| {
            let (indices, indptr) = (indices?, indptr?);
            let (data, indices, indptr) = (values(&data)?, values(&indices)?, values(&indptr)?);
            work(Box::new(move || Box::new(Sparse::new(data, indices, indptr, n))))
        }))
    }
}
