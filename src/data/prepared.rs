//! A design with its sketch, its column sums and its moments, so that many fits read X once.
//!
//! The sketch is of X alone. Sums and moments also depend on the rows' weights and on the response,
//! so they are kept under a key that stands for those.

use std::collections::HashMap;
use std::sync::Arc;

use super::Partition;
use crate::design::{Design, RowWeights, Sketch, Sums};
use crate::runtime::memory;

/// Sums are kept for later calls while they take no more than this share of the memory budget.
const KEPT_SHARE: f64 = 0.25;

/// One fit's part of the moments that several share.
#[derive(Clone)]
pub struct MomentsShare {
    pub partition: Arc<Partition>,
    /// Its number in the partition, or None for all rows.
    pub fold: Option<usize>,
    /// The column of the moments that is y.
    pub response: usize,
}

/// What the passes over one X have found. It borrows nothing, so it can outlive a call of the core.
#[derive(Default)]
pub struct Kept {
    sketch: Option<Sketch>,
    part_sketches: Vec<Option<Arc<Sketch>>>,
    /// Whether a survey was asked for a sketch. Not every kind of matrix makes one.
    is_sketched: bool,
    /// For each output.
    sums: HashMap<usize, Vec<Sums>>,
    /// The number of `Sums` under all keys.
    sets: usize,
    moments: HashMap<usize, MomentsShare>,
}

pub struct Prepared<'a> {
    pub design: &'a dyn Design,
    kept: &'a mut Kept,
}

impl<'a> Prepared<'a> {
    /// `kept` is empty, or comes from the same X.
    pub fn new(design: &'a dyn Design, kept: &'a mut Kept) -> Self {
        for (place, sketch) in design.part_sketches().into_iter().zip(&kept.part_sketches) {
            sketch.iter().for_each(|sketch| _ = place.set(Arc::clone(sketch)));
        }
        Self { design, kept }
    }

    pub fn sketch(&self) -> Option<&Sketch> {
        self.kept.sketch.as_ref()
    }

    /// The column sums under each set of weights, in one pass. It also makes the sketch, if that is
    /// wanted and is not yet there.
    pub fn survey(&mut self, rows: &[RowWeights], wants_sketch: bool) -> Vec<Sums> {
        let makes_sketch = wants_sketch && !self.kept.is_sketched;
        let (sums, sketch) = self.design.survey(rows, makes_sketch);
        if makes_sketch {
            let parts = self.design.part_sketches().into_iter();
            self.kept.part_sketches = parts.map(|place| place.get().cloned()).collect();
            (self.kept.sketch, self.kept.is_sketched) = (sketch, true);
        }
        sums
    }

    pub fn sums(&self, key: usize) -> Option<&[Sums]> {
        self.kept.sums.get(&key).map(Vec::as_slice)
    }

    /// Whether the sums of this many more sets of weights could be kept.
    pub fn has_room(&self, sets: usize, memory_budget: usize) -> bool {
        let bytes = (self.kept.sets + sets).saturating_mul(Sums::bytes(self.design.shape().1));
        bytes as f64 <= KEPT_SHARE * memory_budget as f64
    }

    /// Keeps a copy, if there is room.
    pub fn keep_sums(&mut self, key: usize, sums: &[Sums], memory_budget: usize) {
        if self.has_room(sums.len(), memory_budget) {
            self.kept.sets += sums.len();
            self.kept.sums.insert(key, memory::collect(sums.iter().map(Sums::copy)));
        }
    }

    pub fn moments(&self, key: usize) -> Option<&MomentsShare> {
        self.kept.moments.get(&key)
    }

    pub fn keep_moments(&mut self, key: usize, share: MomentsShare) {
        self.kept.moments.insert(key, share);
    }
}
