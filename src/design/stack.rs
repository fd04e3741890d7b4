//! Matrices side by side. Their columns may be interleaved, as a frame's numbers and categories are.

use std::sync::{Arc, OnceLock};

use super::{Column, Design, FlawedEntry, Kind, Pick, Query, RowWeights, Screen, Sketch, Sums};
use crate::kernels::axpy;
use crate::runtime::memory;

/// A part with no more columns than this is read exactly, and gets no sketch.
const NARROW: usize = 64;

struct Part<'a> {
    design: Box<dyn Design + 'a>,
    /// Its columns' places in the whole, which increase.
    places: Vec<usize>,
    sketch: OnceLock<Arc<Sketch>>,
}

pub struct Stack<'a> {
    parts: Vec<Part<'a>>,
    /// Each column's part.
    owners: &'a [usize],
}

impl Part<'_> {
    fn pick(&self, whole: &[f64]) -> Vec<f64> {
        memory::collect(self.places.iter().map(|&j| whole[j]))
    }

    fn put(&self, own: &[f64], whole: &mut [f64]) {
        self.places.iter().zip(own).for_each(|(&j, &value)| whole[j] = value);
    }

    fn own_index(&self, j: usize) -> usize {
        self.places.partition_point(|&place| place < j)
    }

    fn is_narrow(&self) -> bool {
        self.places.len() <= NARROW
    }
}

impl<'a> Stack<'a> {
    /// The parts have one number of rows, and each owns as many columns as it has.
    pub fn new(designs: Vec<Box<dyn Design + 'a>>, owners: &'a [usize]) -> Self {
        let part = |design: Box<dyn Design + 'a>| Part {
            places: memory::with_capacity(design.shape().1),
            design,
            sketch: OnceLock::new(),
        };
        let mut parts: Vec<Part> = designs.into_iter().map(part).collect();
        owners.iter().enumerate().for_each(|(j, &owner)| parts[owner].places.push(j));
        Self { parts, owners }
    }
}

impl Design for Stack<'_> {
    fn kind(&self) -> Kind {
        let is_sparse = |part: &Part| part.design.kind() == Kind::Sparse;
        if self.parts.iter().any(is_sparse) { Kind::Sparse } else { Kind::Dense }
    }

    fn shape(&self) -> (usize, usize) {
        (self.parts[0].design.shape().0, self.owners.len())
    }

    /// The parts keep their sketches, and [`Design::screen`] uses them.
    fn survey(&self, rows: &[RowWeights], sketch: bool) -> (Vec<Sums>, Option<Sketch>) {
        let mut all: Vec<Sums> = rows.iter().map(|_| Sums::zeros(self.owners.len())).collect();
        for part in &self.parts {
            let (sums, made) = part.design.survey(rows, sketch && !part.is_narrow());
            made.into_iter().for_each(|made| _ = part.sketch.set(Arc::new(made)));
            for (own, whole) in sums.iter().zip(&mut all) {
                part.put(&own.shift, &mut whole.shift);
                part.put(&own.first, &mut whole.first);
                part.put(&own.second, &mut whole.second);
                part.put(&own.target, &mut whole.target);
            }
        }
        (all, None)
    }

    fn multiply(&self, center: &[f64], coef: &[f64], out: &mut [f64]) {
        let mut own = memory::zeros(out.len());
        out.fill(0.0);
        for part in &self.parts {
            part.design.multiply(&part.pick(center), &part.pick(coef), &mut own);
            axpy(1.0, &own, out);
        }
    }

    fn correlate(&self, center: &[f64], v: &[f64], out: &mut [f64]) {
        for part in &self.parts {
            let mut own = memory::zeros(part.places.len());
            part.design.correlate(&part.pick(center), v, &mut own);
            part.put(&own, out);
        }
    }

    fn screen(&self, query: Query, out: Screen) {
        for part in &self.parts {
            let [center, mut worst, mut last] =
                [query.center, out.worst, out.last].map(|whole| part.pick(whole));
            let (query, own) =
                (Query { center: &center, ..query }, Screen { worst: &mut worst, last: &mut last });
            match part.sketch.get() {
                Some(sketch) => sketch.screen(query, own),
                None => part.design.screen(query, own),
            }
            part.put(&worst, out.worst);
            part.put(&last, out.last);
        }
    }

    fn screens_quickly(&self) -> bool {
        let is_quick = |part: &Part| {
            part.is_narrow() || part.sketch.get().is_some() || part.design.screens_quickly()
        };
        self.parts.iter().all(is_quick)
    }

    fn part_sketches(&self) -> Vec<&OnceLock<Arc<Sketch>>> {
        self.parts.iter().map(|part| &part.sketch).collect()
    }

    fn sketch_bytes(&self) -> usize {
        self.parts
            .iter()
            .filter(|part| !part.is_narrow())
            .map(|part| part.design.sketch_bytes())
            .sum()
    }

    fn gather(&self, picks: &[Pick]) -> Vec<Column> {
        let mut own: Vec<Vec<Pick>> = vec![Vec::new(); self.parts.len()];
        for pick in picks {
            let owner = self.owners[pick.index];
            own[owner].push(Pick { index: self.parts[owner].own_index(pick.index), ..*pick });
        }
        let mut gathered: Vec<_> = self
            .parts
            .iter()
            .zip(&own)
            .map(|(part, picks)| part.design.gather(picks).into_iter())
            .collect();
        picks.iter().filter_map(|pick| gathered[self.owners[pick.index]].next()).collect()
    }

    fn column_bytes(&self, index: usize) -> usize {
        let part = &self.parts[self.owners[index]];
        part.design.column_bytes(part.own_index(index))
    }

    fn find_flaw(&self) -> Option<FlawedEntry> {
        let first_in = |part: &Part| {
            let found = part.design.find_flaw()?;
            Some(FlawedEntry { column: part.places[found.column], ..found })
        };
        self.parts.iter().filter_map(first_in).min_by_key(|entry| (entry.row, entry.column))
    }
}
