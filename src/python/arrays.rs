//! NumPy arrays as slices, with their lengths and ranges checked.

use ndarray::Dimension;
use numpy::{PyArrayMethods, PyReadonlyArray, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::design::Design;

pub type Floats<'py> = PyReadonlyArray1<'py, f64>;
pub type Ints<'py> = PyReadonlyArray1<'py, i64>;

/// Makes a design from borrowed arrays. It runs inside the call, as checking a sparse matrix is real work.
pub type Opener<'a> = Box<dyn FnOnce() -> Box<dyn Design + 'a> + Send + 'a>;

/// The values of a contiguous array, in the order of memory.
pub fn values<'a, T: numpy::Element, D: Dimension>(
    array: &'a PyReadonlyArray<T, D>,
) -> PyResult<&'a [T]> {
    match array.len() {
        0 => Ok(&[]),
        _ if array.data().is_aligned() => Ok(array.as_slice()?),
        _ => Err(PyValueError::new_err("arrays must be aligned")),
    }
}

pub fn sized<'a>(array: &'a Floats, len: usize, name: &str) -> PyResult<&'a [f64]> {
    let values = values(array)?;
    match values.len() == len {
        true => Ok(values),
        false => {
            Err(PyValueError::new_err(format!("{name} has {} entries, not {len}", values.len())))
        }
    }
}

pub fn optional<'a>(
    array: &'a Option<Floats>,
    len: usize,
    name: &str,
) -> PyResult<Option<&'a [f64]>> {
    array.as_ref().map(|array| sized(array, len, name)).transpose()
}

/// The array as indices, each of them under `end`.
pub fn indices_below<'a>(array: &'a Ints, end: usize, name: &str) -> PyResult<&'a [usize]> {
    let indices: &[usize] = bytemuck::cast_slice(values(array)?);
    match indices.iter().fold(true, |fine, &index| fine & (index < end)) {
        true => Ok(indices),
        false => Err(PyValueError::new_err(format!("{name} has an index out of range"))),
    }
}

/// Copies a vector that Python code has returned.
pub fn receive(vector: &Bound<PyAny>, out: &mut [f64]) -> PyResult<()> {
    let array: PyReadonlyArray1<f64> = vector.extract()?;
    let values = values(&array)?;
    if values.len() != out.len() {
        let message = format!("expected {} values, got {}", out.len(), values.len());
        return Err(PyValueError::new_err(message));
    }
    out.copy_from_slice(values);
    Ok(())
}
