//! The moments of every fold, from one pass over X.
//!
//! Rows that all folds treat alike form a group: for k-fold, the k test sets. The pass takes the
//! moments of each group, and a fold's are merged from those.

use std::borrow::Cow;

use crate::design::{Design, Moments, RowGroups};
use crate::runtime::memory;

/// Row indices, in any order. A row that repeats counts that many times. A fold is a vector of
/// weights on the one X, never a copy of its rows.
#[derive(Clone, Copy)]
pub struct Fold<'a> {
    pub train: &'a [usize],
    pub test: &'a [usize],
}

/// A fold that uses a row this many times is not split into groups.
const MOST_USES: usize = 8;

pub struct Partition {
    moments: Vec<Moments>,
    /// For each group and fold, how often its rows are in the training set and in the test set.
    counts: Vec<Vec<[u32; 2]>>,
}

impl Partition {
    /// The most groups.
    pub const MOST: usize = 64;

    /// None where the folds make too many groups, or the design offers no moments.
    pub fn new(
        design: &dyn Design,
        responses: &[&[f64]],
        weights: &[f64],
        folds: &[Fold],
    ) -> Option<Self> {
        let mut labels: Vec<u16> = memory::zeros(if folds.is_empty() { 0 } else { weights.len() });
        let (mut counts, mut uses) = (vec![Vec::new()], memory::zeros::<[u32; 2]>(labels.len()));
        for fold in folds {
            fold.train.iter().for_each(|&row| uses[row][0] += 1);
            fold.test.iter().for_each(|&row| uses[row][1] += 1);
            // The new group of each old one, for each way of using a row.
            let mut groups = vec![[[u16::MAX; MOST_USES]; MOST_USES]; counts.len()];
            let mut refined = Vec::new();
            for (label, uses) in labels.iter_mut().zip(&mut uses) {
                let (old, [train, test]) = (usize::from(*label), std::mem::take(uses));
                let group = groups[old].get_mut(train as usize)?.get_mut(test as usize)?;
                if *group == u16::MAX {
                    if refined.len() == Self::MOST {
                        return None;
                    }
                    *group = refined.len() as u16;
                    refined.push([&counts[old][..], &[[train, test]]].concat());
                }
                *label = *group;
            }
            counts = refined;
        }
        let groups = RowGroups { count: counts.len(), labels: &labels, weights };
        Some(Self { moments: design.moments(&groups, responses)?, counts })
    }

    fn merged(&self, count: impl Fn(usize) -> u32) -> Cow<'_, Moments> {
        if self.moments.len() == 1 && count(0) == 1 {
            return Cow::Borrowed(&self.moments[0]);
        }
        let mut total = Moments::empty(self.moments[0].p, self.moments[0].responses());
        for (group, moments) in self.moments.iter().enumerate() {
            (0..count(group)).for_each(|_| total.merge(moments));
        }
        Cow::Owned(total)
    }

    /// The moments of a fold's training rows, or of all rows.
    pub fn train(&self, fold: Option<usize>) -> Cow<'_, Moments> {
        self.merged(|group| fold.map_or(1, |fold| self.counts[group][fold][0]))
    }

    pub fn test(&self, fold: usize) -> Cow<'_, Moments> {
        self.merged(|group| self.counts[group][fold][1])
    }
}
