//! The part of the loss's Gram matrix that has been computed, under one Hessian.
//!
//! Under the squared loss all outputs share it, so it has a row for each column. Otherwise it has
//! one for each coefficient. A *key* is that slot, or that position.

use super::surface::basis_of;
use crate::design::{Columns, GramBuilder};
use crate::engine::working::{WorkingSet, positions_where};
use crate::linalg::{Symmetric, retain_marked};
use crate::loss::Hessian;
use crate::problem::extend_gram;
use crate::runtime::memory;

const UNKNOWN: u32 = u32::MAX;

#[derive(Default)]
pub struct Products {
    gram: Symmetric,
    builder: GramBuilder,
    /// None under the squared loss.
    hessian: Option<Box<dyn Hessian>>,
    keys: Vec<usize>,
    /// Each key's row.
    rows: Vec<u32>,
    /// The positions that share a key.
    sharing: usize,
}

impl Products {
    /// Starts again under this Hessian.
    pub fn renew(&mut self, hessian: Box<dyn Hessian>) {
        self.hessian = Some(hessian);
        self.gram.clear();
        self.builder.reset();
        self.keys.clear();
        self.rows.clear();
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// Under the squared loss: computes every slot's row, in their order.
    pub fn learn_columns(&mut self, set: &WorkingSet) {
        self.learn(set, (0..set.len()).map(|slot| slot * set.problem().outputs()));
    }

    /// Computes the rows that these positions lack.
    pub fn learn(&mut self, set: &WorkingSet, positions: impl Iterator<Item = usize>) {
        self.sharing = if self.hessian.is_none() { set.problem().outputs() } else { 1 };
        self.rows.resize(set.coefficients().len() / self.sharing, UNKNOWN);
        for key in positions.map(|at| at / self.sharing) {
            if self.rows[key] == UNKNOWN {
                self.rows[key] = self.keys.len() as u32;
                self.keys.push(key);
            }
        }
        let Self { gram, builder, keys, .. } = self;
        match &self.hessian {
            _ if gram.size() == keys.len() => {}
            Some(hessian) => basis_of(set, keys).extend_gram(gram, builder, &**hessian),
            None => {
                let weights = set.problem().response.metric();
                extend_gram(gram, builder, Columns(&set.columns_of(keys)), &weights);
            }
        }
    }

    /// Where a known position is: its row, and the output that it has there.
    #[inline]
    pub fn locate(&self, position: usize) -> [u32; 2] {
        [self.rows[position / self.sharing], (position % self.sharing) as u32]
    }

    #[inline]
    pub fn entry(&self, [a, output]: [u32; 2], [b, other]: [u32; 2]) -> f64 {
        if output == other { self.gram.column(a as usize)[b as usize] } else { 0.0 }
    }

    /// After [`Products::learn_columns`]: for each of the slots and each output, the product with a
    /// change of all coefficients.
    pub fn times(&self, set: &WorkingSet, slots: &[usize], change: &[f64]) -> Vec<f64> {
        self.gram.products(slots, change, set.problem().outputs())
    }

    /// `keep` marks slots, and `kept` their positions.
    pub fn retain(&mut self, keep: &[bool], kept: &[bool]) {
        let marks = if self.hessian.is_none() { keep } else { kept };
        self.gram.keep(&positions_where(self.keys.len(), |row| marks[self.keys[row]]));
        self.builder.reset();
        self.keys.retain(|&key| marks[key]);
        let new_keys = renumbered(marks);
        self.keys.iter_mut().for_each(|key| *key = new_keys[*key]);
        retain_marked(&mut self.rows, marks);
        (0..).zip(&self.keys).for_each(|(row, &key)| self.rows[key] = row);
    }
}

/// Each marked item's place once the others are gone.
pub fn renumbered(marks: &[bool]) -> Vec<usize> {
    let mut count = 0;
    memory::collect(marks.iter().map(|&mark| {
        count += usize::from(mark);
        count - usize::from(mark)
    }))
}
