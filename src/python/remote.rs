//! A matrix whose blocks are held elsewhere. Each question is one round, started by a method of a
//! Python object (`lassors._matrices.dask.remote.Remote`).
//!
//! A round runs in the background while the asking thread waits in short steps. So any thread may
//! ask, and Ctrl-C, progress and another fold's failure are all seen during a round.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::arrays::sized;
use super::interpreter::{attribute, call, call_back};
use super::moments::{packed_len, unpack_moments};
use crate::design::{
    Column, Design, FlawedEntry, Kind, Moments, Pick, Query, RowGroups, RowWeights, Screen, Sketch,
    Sums,
};
use crate::runtime::{Flaw, checkpoint, memory};

/// One step of waiting. It is half the time between polls, so that it delays none by much.
const WAIT_SECONDS: f64 = 0.02;

pub struct Remote<'a> {
    pub source: &'a Py<PyAny>,
    pub shape: (usize, usize),
    /// Reads columns from the matrix in memory with which `source` answers a gather.
    pub read_columns: fn(&Bound<PyAny>, &[Pick]) -> PyResult<Vec<Column>>,
}

/// The vectors, one after another.
fn joined<'v>(vectors: impl Iterator<Item = &'v [f64]>) -> Vec<f64> {
    let mut all = Vec::new();
    for vector in vectors {
        memory::reserve(&mut all, vector.len());
        all.extend_from_slice(vector);
    }
    all
}

/// A vector that reaches Python as an array.
struct Array<T>(Vec<T>);

impl<'py, T: numpy::Element> IntoPyObject<'py> for Array<T> {
    type Target = PyArray1<T>;
    type Output = Bound<'py, PyArray1<T>>;
    type Error = std::convert::Infallible;

    fn into_pyobject(self, py: Python<'py>) -> Result<Self::Output, Self::Error> {
        Ok(PyArray1::from_vec(py, self.0))
    }
}

fn array<T: Copy>(values: &[T]) -> Array<T> {
    Array(memory::copy(values))
}

fn call_method(
    object: &Py<PyAny>,
    name: &str,
    arguments: impl for<'py> IntoPyObject<'py, Target = PyTuple>,
) -> Py<PyAny> {
    call_back(|py| Ok(call(&attribute(object.bind(py), name)?, arguments)?.unbind()))
}

impl Remote<'_> {
    fn ask(
        &self,
        question: &str,
        arguments: impl for<'py> IntoPyObject<'py, Target = PyTuple>,
    ) -> Py<PyAny> {
        let round = call_method(self.source, question, arguments);
        let is_answered =
            |py: Python| call(&attribute(round.bind(py), "wait")?, (WAIT_SECONDS,))?.is_truthy();
        while !call_back(is_answered) {
            checkpoint();
        }
        call_method(&round, "result", ())
    }

    /// Asks a question whose answer is `len` numbers.
    fn floats(
        &self,
        question: &str,
        arguments: impl for<'py> IntoPyObject<'py, Target = PyTuple>,
        len: usize,
    ) -> Vec<f64> {
        let answer = self.ask(question, arguments);
        let mut out = memory::with_capacity(len);
        call_back(|py| {
            let answer: PyReadonlyArray1<f64> = answer.bind(py).extract()?;
            out.extend_from_slice(sized(&answer, len, question)?);
            Ok(())
        });
        out
    }
}

impl Design for Remote<'_> {
    fn kind(&self) -> Kind {
        Kind::Remote
    }

    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn survey(&self, rows: &[RowWeights], _sketch: bool) -> (Vec<Sums>, Option<Sketch>) {
        let p = self.shape.1;
        let weights = Array(joined(rows.iter().map(|rows| rows.weights)));
        let targets = Array(joined(rows.iter().map(|rows| rows.target)));
        let sums = self.floats("survey", (weights, targets), rows.len() * 4 * p);
        let unpack = |sums: &[f64]| {
            let [shift, first, second, target] =
                [0, 1, 2, 3].map(|k| memory::copy(&sums[k * p..][..p]));
            Sums { shift, first, second, target }
        };
        (sums.chunks(4 * p).map(unpack).collect(), None)
    }

    fn multiply(&self, center: &[f64], coef: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&self.floats("multiply", (array(center), array(coef)), self.shape.0));
    }

    fn correlate(&self, center: &[f64], v: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&self.floats("correlate", (array(center), array(v)), self.shape.1));
    }

    fn screen(&self, query: Query, out: Screen) {
        let vectors = Array(joined(query.vectors.iter().copied()));
        let arguments =
            (array(query.center), vectors, array(query.levels), query.one_sided, query.joint);
        let answer = self.floats("screen", arguments, 2 * self.shape.1);
        let (worst, last) = answer.split_at(self.shape.1);
        out.worst.iter_mut().zip(worst).for_each(|(out, worst)| *out = out.max(*worst));
        out.last.copy_from_slice(last);
    }

    /// Columns travel as they are stored, and are centred and scaled here.
    fn gather(&self, picks: &[Pick]) -> Vec<Column> {
        if picks.is_empty() {
            return Vec::new();
        }
        let indices = memory::collect(picks.iter().map(|pick| pick.index as i64));
        let answer = self.ask("gather", (Array(indices),));
        let picks =
            memory::collect(picks.iter().enumerate().map(|(index, &pick)| Pick { index, ..pick }));
        call_back(|py| (self.read_columns)(answer.bind(py), &picks))
    }

    fn find_flaw(&self) -> Option<FlawedEntry> {
        let answer = self.ask("find_flaw", ());
        let found: Option<(usize, usize, String)> = call_back(|py| answer.extract(py));
        let (row, column, kind) = found?;
        let flaw = match kind.as_str() {
            "nan" => Flaw::Nan,
            "infinity" => Flaw::Infinity,
            _ => Flaw::Huge,
        };
        Some(FlawedEntry { flaw, row, column })
    }

    fn moments(&self, groups: &RowGroups, responses: &[&[f64]]) -> Option<Vec<Moments>> {
        let (p, y) = (self.shape.1, Array(joined(responses.iter().copied())));
        let arguments = (groups.count, array(groups.labels), array(groups.weights), y);
        let len = groups.count * packed_len(p, responses.len());
        Some(unpack_moments(&self.floats("moments", arguments, len), p, responses.len()))
    }
}
