//! X as Python holds it, and as a [`Design`] for the length of one call.

use ndarray::{Dimension, Ix1, Ix2};
use numpy::{PyArray, PyArrayMethods, PyReadonlyArray, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use super::arrays::{Floats, Ints, Opener, indices_below, optional, values};
use super::genotypes::PackedCalls;
use super::operator::Operator;
use super::remote::Remote;
use crate::design::{Column, Dense, Pick, Repeated, Sparse, Stack};
use crate::kernels::{Element, Index};

enum Storage {
    Dense(Py<PyUntypedArray>),
    Remote(Py<PyAny>),
    /// Data, indices and indptr.
    Sparse([Py<PyUntypedArray>; 3]),
    Operator(Py<PyAny>),
    /// With the values of missing calls, unless those are the variants' means.
    Genotypes(Py<PackedCalls>, Option<Vec<f64>>),
    /// The parts, and the one that has each column.
    Stack(Vec<Py<Matrix>>, Vec<usize>),
    /// A matrix, and the columns of it that follow it again.
    Repeated(Py<Matrix>, Vec<usize>),
}

/// Each part of a stack is borrowed one call deeper, so their number is limited.
const MOST_PARTS: usize = 256;

#[pyclass(frozen, module = "lassors._lassors")]
pub struct Matrix {
    storage: Storage,
    #[pyo3(get)]
    pub shape: (usize, usize),
}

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

/// Borrows the `rest` of a stack's parts, when those before them are already `opened`.
fn open_stack<R>(
    py: Python,
    rest: &[Py<Matrix>],
    mut opened: Vec<Opener>,
    owners: &[usize],
    work: &mut dyn FnMut(Opener) -> PyResult<R>,
) -> PyResult<R> {
    let Some((next, rest)) = rest.split_first() else {
        let designs = move || opened.into_iter().map(|open| shortened(open)()).collect();
        return work(Box::new(move || Box::new(Stack::new(designs(), owners))));
    };
    next.get().open(py, &mut |open| {
        let opened = opened.drain(..).map(shortened).chain([shortened(open)]).collect();
        open_stack(py, rest, opened, owners, work)
    })
}

fn open_repeated<R>(
    py: Python,
    matrix: &Matrix,
    originals: &[usize],
    work: &mut dyn FnMut(Opener) -> PyResult<R>,
) -> PyResult<R> {
    matrix.open(py, &mut |open| {
        let open = shortened(open);
        work(Box::new(move || Box::new(Repeated::new(open(), originals))))
    })
}

/// The same opener, for part of its life.
fn shortened<'short, 'long: 'short>(open: Opener<'long>) -> Opener<'short> {
    Box::new(move || open())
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
    fn genotypes(calls: Py<PackedCalls>, fills: Option<Floats>) -> PyResult<Self> {
        let shape = calls.get().shape();
        let fills = optional(&fills, shape.1, "fills")?;
        if !fills.unwrap_or_default().iter().all(|fill| (0.0..=2.0).contains(fill)) {
            return Err(PyValueError::new_err(
                "a missing call must stand for a number from 0 to 2",
            ));
        }
        Ok(Self { storage: Storage::Genotypes(calls, fills.map(<[f64]>::to_vec)), shape })
    }

    #[staticmethod]
    fn stack(parts: Vec<Py<Matrix>>, owners: Ints) -> PyResult<Self> {
        let (owners, mut widths) =
            (indices_below(&owners, parts.len(), "owners")?, vec![0; parts.len()]);
        owners.iter().for_each(|&owner| widths[owner] += 1);
        let n = parts.first().map_or(0, |part| part.get().shape.0);
        let fits = |(part, width): (&Py<Matrix>, usize)| {
            let Matrix { storage, shape } = part.get();
            *shape == (n, width)
                && matches!(
                    storage,
                    Storage::Dense(_) | Storage::Sparse(_) | Storage::Genotypes(..)
                )
        };
        if !(1..=MOST_PARTS).contains(&parts.len()) || !parts.iter().zip(widths).all(fits) {
            let needs = "dense, sparse or genotype parts of one height, which own their columns";
            return Err(PyValueError::new_err(format!("a stack needs 1 to {MOST_PARTS} {needs}")));
        }
        Ok(Self { shape: (n, owners.len()), storage: Storage::Stack(parts, owners.to_vec()) })
    }

    /// This matrix, and then those columns of it again.
    fn with_repeats(this: Bound<Self>, originals: Ints) -> PyResult<Self> {
        let (n, p) = this.get().shape;
        let originals = indices_below(&originals, p, "originals")?.to_vec();
        Ok(Self {
            shape: (n, p + originals.len()),
            storage: Storage::Repeated(this.unbind(), originals),
        })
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
        match &self.storage {
            Storage::Operator(_) => 1,
            Storage::Repeated(matrix, _) => matrix.get().threads(wanted),
            _ => wanted,
        }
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
            Storage::Genotypes(calls, fills) => Some(calls.get().open(py, fills.as_deref(), work)),
            Storage::Stack(parts, owners) => Some(open_stack(py, parts, Vec::new(), owners, work)),
            Storage::Repeated(matrix, originals) => {
                Some(open_repeated(py, matrix.get(), originals, work))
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
