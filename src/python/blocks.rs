//! What a worker computes on one block of a matrix, on one thread. Arrays of several vectors are
//! flat, one vector after another. The stub, `_lassors.pyi`, documents each function.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use super::arrays::{Floats, sized, values};
use super::interpreter::run;
use super::matrix::Matrix;
use super::moments::{pack_moments, packed_len, unpack_moments};
use crate::design::{Columns, Design, Pick, Query, RowGroups, RowWeights, Screen};
use crate::runtime::memory;

type Answer<'py> = PyResult<Bound<'py, PyArray1<f64>>>;

/// Values converted to `f64` at a time, which stay in the second cache.
const STRIP: usize = 1 << 16;
/// The fewest columns in a strip, so that long vectors are not read again for every few columns.
const LEAST_STRIP_WIDTH: usize = 64;

fn on_block<'py>(
    py: Python<'py>,
    block: &Matrix,
    work: impl Fn(&dyn Design) -> Vec<f64> + Sync,
) -> Answer<'py> {
    let answer = block.open(py, &mut |open| run(py, 1, None, || work(&*open())))?;
    Ok(PyArray1::from_vec(py, answer))
}

/// One or more vectors of `len` entries.
fn several<'a>(array: &'a Floats, len: usize, name: &str) -> PyResult<Vec<&'a [f64]>> {
    let count = (values(array)?.len() / len).max(1);
    Ok(sized(array, count * len, name)?.chunks(len).collect())
}

#[pyfunction]
fn block_survey<'py>(
    py: Python<'py>,
    block: &Matrix,
    weights: Floats,
    targets: Floats,
) -> Answer<'py> {
    let (n, p) = block.shape;
    let weights = several(&weights, n, "weights")?;
    let targets = sized(&targets, weights.len() * n, "targets")?.chunks(n);
    let rows: Vec<RowWeights> = weights
        .iter()
        .zip(targets)
        .map(|(weights, target)| RowWeights { weights, target })
        .collect();
    on_block(py, block, |design| {
        let mut packed = memory::with_capacity(rows.len() * 4 * p);
        for sums in design.survey(&rows, false).0 {
            packed.extend([sums.shift, sums.first, sums.second, sums.target].iter().flatten());
        }
        packed
    })
}

#[pyfunction]
fn block_multiply<'py>(
    py: Python<'py>,
    block: &Matrix,
    center: Floats,
    coef: Floats,
) -> Answer<'py> {
    let (n, p) = block.shape;
    let (center, coef) = (sized(&center, p, "center")?, sized(&coef, p, "coef")?);
    on_block(py, block, |design| {
        let mut out = memory::zeros(n);
        design.multiply(center, coef, &mut out);
        out
    })
}

#[pyfunction]
fn block_correlate<'py>(
    py: Python<'py>,
    block: &Matrix,
    center: Floats,
    vectors: Floats,
) -> Answer<'py> {
    let (n, p) = block.shape;
    let (center, vectors) = (sized(&center, p, "center")?, several(&vectors, n, "vectors")?);
    on_block(py, block, |design| {
        let mut out = memory::zeros(p * vectors.len());
        if let [vector] = vectors[..] {
            design.correlate(center, vector, &mut out);
            return out;
        }
        let width =
            (STRIP / design.column_bytes(0).div_ceil(8).max(1)).max(LEAST_STRIP_WIDTH).min(p);
        for (left, out) in (0..).step_by(width).zip(out.chunks_mut(width * vectors.len())) {
            let pick = |index| Pick { center: center[index], ..Pick::raw(index) };
            let columns = design.gather(&(left..p.min(left + width)).map(pick).collect::<Vec<_>>());
            out.copy_from_slice(&Columns(&columns.iter().collect::<Vec<_>>()).cross(&vectors));
        }
        out
    })
}

#[pyfunction]
fn block_screen<'py>(
    py: Python<'py>,
    block: &Matrix,
    center: Floats,
    vectors: Floats,
    levels: Floats,
    one_sided: bool,
    joint: bool,
) -> Answer<'py> {
    let (n, p) = block.shape;
    let (center, vectors) = (sized(&center, p, "center")?, several(&vectors, n, "vectors")?);
    let levels = super::arrays::values(&levels)?;
    if vectors.is_empty() || !vectors.len().is_multiple_of(levels.len()) {
        return Err(pyo3::exceptions::PyValueError::new_err(
            "levels must have one entry a solution",
        ));
    }
    on_block(py, block, |design| {
        let mut out = memory::zeros(2 * p);
        let (worst, last) = out.split_at_mut(p);
        design.screen(
            Query { center, vectors: &vectors, levels, one_sided, joint },
            Screen { worst, last },
        );
        out
    })
}

#[pyfunction]
fn block_moments<'py>(
    py: Python<'py>,
    block: &Matrix,
    count: usize,
    labels: PyReadonlyArray1<u16>,
    weights: Floats,
    y: Floats,
) -> Answer<'py> {
    let (n, labels) = (block.shape.0, values(&labels)?);
    if count == 0 || labels.iter().any(|&label| usize::from(label) >= count) {
        return Err(PyValueError::new_err("labels has a group out of range"));
    }
    let (groups, y) = (
        RowGroups { count, labels, weights: sized(&weights, n, "weights")? },
        several(&y, n, "y")?,
    );
    let packed = on_block(py, block, |design| {
        pack_moments(&design.moments(&groups, &y).unwrap_or_default())
    })?;
    match packed.len()? {
        0 => Err(PyTypeError::new_err("only a dense block has moments")),
        _ => Ok(packed),
    }
}

#[pyfunction]
fn merge_moments<'py>(
    py: Python<'py>,
    n_columns: usize,
    n_responses: usize,
    first: Floats,
    second: Floats,
) -> Answer<'py> {
    let size = packed_len(n_columns, n_responses);
    let len = several(&first, size, "first")?.len() * size;
    let (first, second) = (values(&first)?, sized(&second, len, "second")?);
    let merged = run(py, 1, None, || {
        let mut totals = unpack_moments(first, n_columns, n_responses);
        totals
            .iter_mut()
            .zip(unpack_moments(second, n_columns, n_responses))
            .for_each(|(total, other)| total.merge(&other));
        pack_moments(&totals)
    })?;
    Ok(PyArray1::from_vec(py, merged))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(block_survey, module)?)?;
    module.add_function(wrap_pyfunction!(block_multiply, module)?)?;
    module.add_function(wrap_pyfunction!(block_correlate, module)?)?;
    module.add_function(wrap_pyfunction!(block_screen, module)?)?;
    module.add_function(wrap_pyfunction!(block_moments, module)?)?;
    module.add_function(wrap_pyfunction!(merge_moments, module)?)
}
