//! A matrix followed by repeats of some of its columns, for groups that overlap. Nothing is stored for
//! a repeat, and each pass reads the matrix once.
//!
//! A repeat has its original's statistics, so it is given the same centre.

use std::sync::{Arc, OnceLock};

use super::{Column, Design, FlawedEntry, Kind, Pick, Query, RowWeights, Screen, Sketch, Sums};
use crate::runtime::memory;

pub struct Repeated<'a> {
    design: Box<dyn Design + 'a>,
    /// The original of each repeat.
    originals: &'a [usize],
    sketch: OnceLock<Arc<Sketch>>,
}

impl<'a> Repeated<'a> {
    pub fn new(design: Box<dyn Design + 'a>, originals: &'a [usize]) -> Self {
        Self { design, originals, sketch: OnceLock::new() }
    }

    /// The matrix's own columns.
    fn width(&self) -> usize {
        self.design.shape().1
    }

    fn original(&self, index: usize) -> usize {
        index.checked_sub(self.width()).map_or(index, |repeat| self.originals[repeat])
    }

    /// Gives each repeat its original's value.
    fn spread(&self, values: &mut [f64]) {
        let (own, repeats) = values.split_at_mut(self.width());
        repeats.iter_mut().zip(self.originals).for_each(|(value, &j)| *value = own[j]);
    }
}

impl Design for Repeated<'_> {
    fn kind(&self) -> Kind {
        self.design.kind()
    }

    fn shape(&self) -> (usize, usize) {
        (self.design.shape().0, self.width() + self.originals.len())
    }

    /// The sketch is of the matrix alone, so it stays here, and [`Design::screen`] uses it.
    fn survey(&self, rows: &[RowWeights], sketch: bool) -> (Vec<Sums>, Option<Sketch>) {
        let (mut all, made) = self.design.survey(rows, sketch);
        made.into_iter().for_each(|made| _ = self.sketch.set(Arc::new(made)));
        for Sums { shift, first, second, target } in &mut all {
            for values in [shift, first, second, target] {
                *values = memory::collect((0..self.shape().1).map(|j| values[self.original(j)]));
            }
        }
        (all, None)
    }

    fn multiply(&self, center: &[f64], coef: &[f64], out: &mut [f64]) {
        let (own, repeats) = coef.split_at(self.width());
        let mut sums = memory::copy(own);
        repeats.iter().zip(self.originals).for_each(|(value, &j)| sums[j] += value);
        self.design.multiply(&center[..self.width()], &sums, out);
    }

    fn correlate(&self, center: &[f64], v: &[f64], out: &mut [f64]) {
        self.design.correlate(&center[..self.width()], v, &mut out[..self.width()]);
        self.spread(out);
    }

    fn screen(&self, query: Query, out: Screen) {
        let query = Query { center: &query.center[..self.width()], ..query };
        let own =
            Screen { worst: &mut out.worst[..self.width()], last: &mut out.last[..self.width()] };
        match self.sketch.get() {
            Some(sketch) => sketch.screen(query, own),
            None => self.design.screen(query, own),
        }
        self.spread(out.worst);
        self.spread(out.last);
    }

    fn screens_quickly(&self) -> bool {
        self.sketch.get().is_some() || self.design.screens_quickly()
    }

    fn part_sketches(&self) -> Vec<&OnceLock<Arc<Sketch>>> {
        [vec![&self.sketch], self.design.part_sketches()].concat()
    }

    fn sketch_bytes(&self) -> usize {
        self.design.sketch_bytes()
    }

    /// Each original is read once, unless its repeats are scaled otherwise.
    fn gather(&self, picks: &[Pick]) -> Vec<Column> {
        let own = |at: usize| Pick { index: self.original(picks[at].index), ..picks[at] };
        let mut gathered: Vec<Option<Column>> = memory::collect(picks.iter().map(|_| None));
        let mut waiting = memory::collect(0..picks.len());
        waiting.sort_by_key(|&at| own(at).index);
        while !waiting.is_empty() {
            let alike = || waiting.chunk_by(|&a, &b| own(a).index == own(b).index);
            let firsts: Vec<Pick> = alike().map(|places| own(places[0])).collect();
            for (places, column) in alike().zip(self.design.gather(&firsts)) {
                let form = |at: usize| [picks[at].center, picks[at].scale].map(f64::to_bits);
                for &at in places[1..].iter().filter(|&&at| form(at) == form(places[0])) {
                    memory::require(self.column_bytes(picks[at].index));
                    gathered[at] = Some(column.clone());
                }
                gathered[places[0]] = Some(column);
            }
            waiting.retain(|&at| gathered[at].is_none());
        }
        gathered.into_iter().flatten().collect()
    }

    fn column_bytes(&self, index: usize) -> usize {
        self.design.column_bytes(self.original(index))
    }

    fn find_flaw(&self) -> Option<FlawedEntry> {
        self.design.find_flaw()
    }

    fn repeats(&self) -> &[usize] {
        self.originals
    }
}
