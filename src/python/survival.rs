//! `RiskSets`: a survival table after its one sort. The stub, `_lassors.pyi`, documents it.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Floats, Ints, optional, sized, values};
use crate::loss::cox::{self, Cox, Pairs, Table, Ties};
use crate::loss::{Rows, Shape, normalize};
use crate::runtime::{self, checkpoint, memory};

/// Reads for each row, in a score of one predictor.
const ROW_COST: usize = 20;

#[pyclass(frozen, module = "lassors._lassors")]
pub struct RiskSets {
    pub loss: Cox,
    events: Vec<f64>,
}

impl RiskSets {
    /// `score(weights, predictors)`, with the weights made to sum to 1.
    fn with_rows<'py>(
        &self,
        eta: &PyReadonlyArray2<'py, f64>,
        weights: Option<Floats>,
        n_threads: usize,
        score: impl FnOnce(&[f64], &[&[f64]]) -> Vec<f64> + Send,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let n = self.events.len();
        if eta.shape()[1] != n || !eta.is_c_contiguous() {
            return Err(PyValueError::new_err(format!("eta must be in C order, with {n} columns")));
        }
        let (all, weights) = (values(eta)?, optional(&weights, n, "sample_weight")?);
        let scores = super::run(eta.py(), n_threads, None, || {
            let mut weights = memory::collect((0..n).map(|row| weights.map_or(1.0, |w| w[row])));
            normalize(&mut weights);
            score(&weights, &memory::collect(all.chunks(n)))
        })?;
        Ok(PyArray1::from_vec(eta.py(), scores))
    }
}

fn each(predictors: &[&[f64]], score: impl Fn(&[f64]) -> f64 + Sync) -> Vec<f64> {
    let cost = predictors.iter().map(|eta| ROW_COST * eta.len()).sum();
    runtime::map(predictors.len(), cost, |k| {
        checkpoint();
        score(predictors[k])
    })
}

#[pymethods]
impl RiskSets {
    #[new]
    fn new(
        py: Python,
        stop: Floats,
        event: Floats,
        start: Option<Floats>,
        strata: Option<Ints>,
        efron: bool,
    ) -> PyResult<Self> {
        let (stop, n) = (values(&stop)?, stop.len());
        let (event, start) = (sized(&event, n, "event")?, optional(&start, n, "start")?);
        let strata: Option<&[usize]> =
            strata.as_ref().map(values).transpose()?.map(bytemuck::cast_slice);
        let is_code = |&code: &usize| code < u32::MAX as usize;
        let is_valid = n > 0
            && stop.iter().all(|stop| stop.is_finite())
            && start.is_none_or(|start| start.iter().zip(stop).all(|(start, stop)| start < stop))
            && event.iter().all(|&event| event == 0.0 || event == 1.0)
            && strata.is_none_or(|strata| strata.len() == n && strata.iter().all(is_code));
        if !is_valid {
            return Err(PyValueError::new_err("this is not a valid survival table"));
        }
        let ties = if efron { Ties::Efron } else { Ties::Breslow };
        super::run(py, 1, None, || {
            let sets = cox::RiskSets::new(Table { start, stop, event, strata }, ties);
            Self { loss: Cox(Arc::new(sets)), events: memory::copy(event) }
        })
    }

    #[getter]
    fn times<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, &self.loss.0.times)
    }

    #[getter]
    fn stratum_starts<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i64>> {
        PyArray1::from_slice(py, bytemuck::cast_slice(self.loss.0.stratum_starts()))
    }

    #[pyo3(name = "loss")]
    fn losses<'py>(
        &self,
        eta: PyReadonlyArray2<'py, f64>,
        weights: Option<Floats>,
        n_threads: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        self.with_rows(&eta, weights, n_threads, |weights, predictors| {
            let prepared = &self.loss.prepare(&self.events, weights);
            each(predictors, |eta| {
                self.loss.value(Rows { y: &self.events, weights, prepared }, eta)
            })
        })
    }

    fn concordance<'py>(
        &self,
        eta: PyReadonlyArray2<'py, f64>,
        weights: Option<Floats>,
        n_threads: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        self.with_rows(&eta, weights, n_threads, |weights, predictors| {
            let pairs = Pairs::new(&self.loss.0, weights);
            each(predictors, |eta| pairs.concordance(eta))
        })
    }
}
