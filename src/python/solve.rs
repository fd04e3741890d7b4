//! `solve` and `predict`. The stub, `_lassors.pyi`, documents them.

use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::arrays::{Floats, Ints, indices_below, sized};
use super::matrix::Matrix;
use super::paths::path_to_dict;
use super::task::{Parts, Task};
use crate::data::{self, Prepared};
use crate::design::{Coefficients, refuse_flaws};
use crate::path::{Job, Path, fit_many};
use crate::runtime::memory;

/// What the passes over one X have found, from one call of `solve` to the next.
#[pyclass(module = "lassors._lassors")]
pub struct Kept(data::Kept);

#[pymethods]
impl Kept {
    #[new]
    fn new() -> Self {
        Self(data::Kept::default())
    }
}

#[pyfunction]
#[pyo3(signature = (matrix, tasks, *, kept, n_threads, progress, stacked=false))]
pub fn solve<'py>(
    py: Python<'py>,
    matrix: &Matrix,
    tasks: Vec<Task>,
    mut kept: Option<PyRefMut<Kept>>,
    n_threads: usize,
    mut progress: Option<Py<PyAny>>,
    stacked: bool,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let parts: Vec<Parts> =
        tasks.iter().map(|task| task.parts(matrix.shape.1)).collect::<PyResult<_>>()?;
    let mut jobs = Vec::new();
    for (task, parts) in tasks.iter().zip(&parts) {
        task.add_jobs(parts, matrix.shape, &mut jobs)?;
    }
    let paths = matrix.open(py, &mut |open| {
        let kept = kept.as_mut().map(|kept| &mut kept.0);
        super::run(py, matrix.threads(n_threads), progress.take(), || {
            let (design, mut nothing) = (open(), data::Kept::default());
            fit_many(&mut Prepared::new(&*design, kept.unwrap_or(&mut nothing)), &jobs)
        })
    })?;
    if stacked {
        return Ok(vec![path_to_dict(py, Path::stacked(paths), 0)?]);
    }
    let to_dict = |(path, job): (Path, &Job)| {
        path_to_dict(py, path, job.model.loss.by_risk_sets().map_or(0, |cox| cox.0.times.len()))
    };
    paths.into_iter().zip(&jobs).map(to_dict).collect()
}

#[pyfunction]
#[pyo3(signature = (matrix, indptr, indices, values, *, n_threads, rows=None, check=true))]
#[allow(clippy::too_many_arguments)]
pub fn predict<'py>(
    py: Python<'py>,
    matrix: &Matrix,
    indptr: Ints,
    indices: Ints,
    values: Floats,
    n_threads: usize,
    rows: Option<Ints>,
    check: bool,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (n, p) = matrix.shape;
    let indices = indices_below(&indices, p, "coef")?;
    let starts = indices_below(&indptr, indices.len() + 1, "coef")?;
    let increasing = |range: &[usize]| indices[range[0]..range[1]].is_sorted_by(|a, b| a < b);
    if starts.is_empty() || !starts.is_sorted() || !starts.windows(2).all(increasing) {
        return Err(PyValueError::new_err("coef is not a canonical CSR matrix"));
    }
    let coef = Coefficients { starts, indices, values: sized(&values, indices.len(), "coef")? };
    let rows = rows.as_ref().map(|rows| indices_below(rows, n, "rows")).transpose()?;
    let (count, height) = (starts.len() - 1, rows.map_or(n, <[usize]>::len));
    let product = matrix.open(py, &mut |open| {
        super::run(py, n_threads, None, || {
            let design = &*open();
            if check {
                refuse_flaws(design);
            }
            let Some(rows) = rows else { return design.predict(coef) };
            // A few alphas at a time, so that the rows left out never take much memory.
            let (mut kept, size) = (memory::with_capacity(count * height), ((8 << 20) / n).max(1));
            for first in (0..count).step_by(size) {
                let coef =
                    Coefficients { starts: &starts[first..=count.min(first + size)], ..coef };
                design
                    .predict(coef)
                    .chunks(n)
                    .for_each(|eta| kept.extend(rows.iter().map(|&row| eta[row])));
            }
            kept
        })
    })?;
    PyArray1::from_vec(py, product).reshape([count, height])?.transpose()
}
