//! The alpha at which a group of columns enters the model.

use std::ops::Range;

use super::{Problem, Pull, entry_lambda};

impl Problem<'_> {
    /// These columns and the rest of their groups, in increasing order.
    pub fn whole_groups(&self, mut columns: Vec<usize>) -> Vec<usize> {
        if self.model.grouping.labels.is_some() {
            let groups = self.groups();
            columns.sort_unstable_by_key(|&j| groups.number(j));
            columns.dedup_by_key(|j| groups.number(*j));
            columns = columns.iter().flat_map(|&j| groups.members(j)).copied().collect();
        }
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The least `alpha * l1_ratio` that holds a block of this group at 0, given how hard its
    /// coefficients are pulled: `pull(column, k)` for each `k` of `outputs`. It is 0 with no penalty.
    #[inline(always)]
    pub fn entry_lambda(
        &self,
        group: &[usize],
        outputs: Range<usize>,
        pull: impl Fn(usize, usize) -> f64 + Copy,
    ) -> f64 {
        let (within, first) = (self.model.grouping.within_ratio, group[0]);
        let threshold = (1.0 - within) * self.groups().weight(first) * self.scaling.unit[first];
        if !(threshold > 0.0) {
            return 0.0;
        }
        if within == 0.0 {
            let mut square = 0.0;
            for &j in group {
                outputs.clone().for_each(|k| square += pull(j, k).max(0.0).powi(2));
            }
            return square.sqrt() / threshold;
        }
        let pulls = group.iter().flat_map(|&j| {
            let own_threshold = within * self.threshold_factor(j);
            outputs.clone().map(move |k| Pull { size: pull(j, k), own_threshold })
        });
        entry_lambda(pulls, threshold)
    }

    /// The outputs of each block of a group.
    pub fn block_outputs(&self) -> impl Iterator<Item = Range<usize>> + Clone + use<> {
        let span = if self.model.grouping.joint { self.outputs() } else { 1 };
        (0..self.outputs()).step_by(span).map(move |first| first..first + span)
    }

    /// The greatest [`Problem::entry_lambda`] of a group's blocks, from every coordinate's
    /// correlation. One within `noise` counts as 0.
    pub fn group_lambda(&self, group: &[usize], correlation: &[f64], noise: f64) -> f64 {
        let pull = |j: usize, k: usize| {
            let pull = self.bounds(j).pull(correlation[j * self.outputs() + k]);
            if pull > noise { pull } else { 0.0 }
        };
        let lambdas = self.block_outputs().map(|outputs| self.entry_lambda(group, outputs, pull));
        lambdas.fold(0.0, f64::max)
    }
}
