//! A SciPy `LinearOperator` as a [`Design`], through the checks of `lassors._operator`.

use numpy::PyArray1;
use pyo3::prelude::*;

use super::arrays::receive;
use super::interpreter::{attribute, call, call_back};
use crate::design::{
    Coefficients, Column, Design, FlawedEntry, Kind, Pick, RowWeights, Sketch, Sums,
};
use crate::kernels::{axpy, dot};
use crate::runtime::checkpoint;
use crate::runtime::memory::{self, Aligned};

pub struct Operator<'a> {
    pub source: &'a Py<PyAny>,
    pub shape: (usize, usize),
}

impl Operator<'_> {
    fn product(&self, method: &str, v: &[f64], out: &mut [f64]) {
        checkpoint();
        call_back(|py| {
            let method = attribute(self.source.bind(py), method)?;
            receive(&call(&method, (PyArray1::from_slice(py, v),))?, out)
        });
    }
}

impl Design for Operator<'_> {
    fn kind(&self) -> Kind {
        Kind::Operator
    }

    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn survey(&self, rows: &[RowWeights], _: bool) -> (Vec<Sums>, Option<Sketch>) {
        let mut all: Vec<Sums> = rows.iter().map(|_| Sums::zeros(self.shape.1)).collect();
        call_back(|py| {
            let array = |values| PyArray1::from_slice(py, values);
            let sets: Vec<_> =
                rows.iter().map(|set| (array(set.weights), array(set.target))).collect();
            let found = call(&attribute(self.source.bind(py), "survey")?, (sets,))?;
            for (k, Sums { shift, first, second, target }) in all.iter_mut().enumerate() {
                for (part, out) in [shift, first, second, target].into_iter().enumerate() {
                    receive(&found.get_item((k, part))?, out)?;
                }
            }
            Ok(())
        });
        (all, None)
    }

    fn multiply(&self, center: &[f64], coef: &[f64], out: &mut [f64]) {
        self.product("multiply", coef, out);
        let shift = dot(center, coef);
        out.iter_mut().for_each(|out| *out -= shift);
    }

    fn correlate(&self, center: &[f64], v: &[f64], out: &mut [f64]) {
        self.product("correlate", v, out);
        axpy(-v.iter().sum::<f64>(), center, out);
    }

    fn gather(&self, picks: &[Pick]) -> Vec<Column> {
        let mut unit = memory::zeros(self.shape.1);
        memory::collect(picks.iter().map(|pick| {
            let mut column = Aligned::zeros(self.shape.0);
            unit[pick.index] = 1.0;
            self.product("multiply", &unit, &mut column);
            unit[pick.index] = 0.0;
            column.iter_mut().for_each(|x| *x = (*x - pick.center) * pick.scale);
            Column::Dense(column)
        }))
    }

    /// Every product is checked as it arrives.
    fn find_flaw(&self) -> Option<FlawedEntry> {
        None
    }

    fn predict(&self, coef: Coefficients) -> Vec<f64> {
        let (n, p) = self.shape;
        let mut out = memory::zeros(n.saturating_mul(coef.starts.len() - 1));
        let mut dense = memory::zeros(p);
        for (out, range) in out.chunks_mut(n).zip(coef.starts.windows(2)) {
            dense.fill(0.0);
            (range[0]..range[1]).for_each(|k| dense[coef.indices[k]] = coef.values[k]);
            self.product("multiply", &dense, out);
        }
        out
    }
}
