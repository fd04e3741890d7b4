//! Which coefficients enter together.

use super::{Model, Scaling};
use crate::runtime::memory;

/// Newton's method reaches an entry lambda to rounding in far fewer steps.
const LAMBDA_STEPS: usize = 50;

/// How the user has grouped the coefficients.
#[derive(Clone, Copy, Default)]
pub struct Grouping<'a> {
    /// Each column's group, as a number under `p`.
    pub labels: Option<&'a [usize]>,
    /// Whether a column's coefficients for all outputs are in one block.
    pub joint: bool,
    /// The share of the threshold that acts on single coefficients.
    pub within_ratio: f64,
}

impl Model<'_> {
    /// Whether coefficients come in blocks, or a column has several.
    pub fn has_blocks(&self) -> bool {
        self.loss.outputs() > 1 || self.grouping.labels.is_some()
    }

    /// The same model, without a grouping that changes no fit. `has_alpha` says whether any alpha
    /// is over 0.
    pub fn simplified(self, has_alpha: bool) -> Self {
        let Grouping { labels, joint, within_ratio } = self.grouping;
        let has_pair = |labels: &&[usize]| {
            let mut is_seen: Vec<bool> = memory::zeros(labels.len());
            let mut grouped = (0..labels.len()).filter(|&j| self.stays_in_group(j));
            grouped.any(|j| std::mem::replace(&mut is_seen[labels[j]], true))
        };
        let (labels, joint) = (labels.filter(has_pair), joint && self.loss.outputs() > 1);
        let acts = has_alpha && self.l1_ratio > 0.0 && within_ratio < 1.0;
        let grouping = match acts && (joint || labels.is_some()) {
            true => Grouping { labels, joint, within_ratio },
            false => Grouping::default(),
        };
        Self { grouping, ..self }
    }

    /// A column that is unpenalized or excluded is a group of its own, whatever its label.
    fn stays_in_group(&self, j: usize) -> bool {
        self.penalty_factor.is_none_or(|factors| factors[j] > 0.0 && factors[j].is_finite())
    }
}

/// The columns of one problem, by group. Each is in one, perhaps alone, and so is the intercept.
pub struct Groups {
    group_of: Vec<u32>,
    /// Where each group's members start, and where the last ends.
    starts: Vec<usize>,
    /// The columns that take part in the fit, group after group, in increasing order within each.
    members: Vec<usize>,
    /// For each group, the Euclidean norm of its columns' penalty factors, constant columns included.
    weights: Vec<f64>,
}

impl Groups {
    pub(super) fn new(model: &Model, scaling: &Scaling) -> Self {
        const UNSEEN: u32 = u32::MAX;
        let p = scaling.inverse.len();
        let mut numbers = memory::collect((0..p).map(|_| UNSEEN));
        let (mut group_of, mut weights) = (memory::zeros(p + 1), memory::with_capacity(p + 1));
        for j in 0..=p {
            let labels = model.grouping.labels.filter(|_| j < p && model.stays_in_group(j));
            let mut alone = UNSEEN;
            let number = labels.map_or(&mut alone, |labels| &mut numbers[labels[j]]);
            if *number == UNSEEN {
                *number = weights.len() as u32;
                weights.push(0.0);
            }
            group_of[j] = *number;
            let factor = if j < p { model.penalty_factor.map_or(1.0, |f| f[j]) } else { 0.0 };
            weights[*number as usize] = factor.hypot(weights[*number as usize]);
        }
        let mut members = memory::collect(0..p + 1);
        members.retain(|&j| scaling.inverse.get(j).is_none_or(|&inverse| inverse > 0.0));
        members.sort_by_key(|&j| group_of[j]);
        let mut starts: Vec<usize> = memory::zeros(weights.len() + 1);
        members.iter().for_each(|&j| starts[group_of[j] as usize + 1] += 1);
        (1..starts.len()).for_each(|group| starts[group] += starts[group - 1]);
        Self { group_of, starts, members, weights }
    }

    /// A number that only the columns of `j`'s group have.
    #[inline]
    pub fn number(&self, j: usize) -> usize {
        self.group_of[j] as usize
    }

    /// The columns of `j`'s group.
    #[inline]
    pub fn members(&self, j: usize) -> &[usize] {
        &self.members[self.starts[self.number(j)]..self.starts[self.number(j) + 1]]
    }

    #[inline]
    pub fn weight(&self, j: usize) -> f64 {
        self.weights[self.number(j)]
    }

    /// The columns of each group that has any, the intercept's apart.
    pub fn each(&self) -> impl Iterator<Item = &[usize]> {
        let ranges = self.starts[..self.starts.len() - 1].windows(2);
        ranges.map(|range| &self.members[range[0]..range[1]]).filter(|group| !group.is_empty())
    }
}

/// A zero coefficient of a block: the size of its correlation, in the directions that its bounds allow,
/// and the part of the threshold that acts on it alone.
#[derive(Clone, Copy)]
pub struct Pull {
    pub size: f64,
    pub own_threshold: f64,
}

/// The norm of the correlations, after soft thresholding by `lambda` times their own thresholds.
#[inline]
pub fn net_pull(pulls: impl Iterator<Item = Pull>, lambda: f64) -> f64 {
    pulls.map(|pull| (pull.size - lambda * pull.own_threshold).max(0.0).powi(2)).sum::<f64>().sqrt()
}

/// The least multiple of the thresholds that holds a block at 0: the root of
/// `net_pull(lambda) = lambda * threshold`. `threshold`, on the block's norm, is over 0.
#[inline]
pub fn entry_lambda(pulls: impl Iterator<Item = Pull> + Clone, threshold: f64) -> f64 {
    // The net pull less the threshold is convex and falls, so Newton's steps rise to its root.
    let mut lambda = 0.0;
    for _ in 0..LAMBDA_STEPS {
        let net = net_pull(pulls.clone(), lambda);
        let share = |pull: Pull| (pull.size - lambda * pull.own_threshold).max(0.0) / net;
        let slope: f64 = pulls.clone().map(|pull| share(pull) * pull.own_threshold).sum();
        let next = lambda + (net - lambda * threshold) / (slope + threshold);
        if !(next > lambda) {
            break;
        }
        lambda = next;
    }
    lambda
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_enters_where_its_net_pull_meets_the_threshold() {
        let pulls = |own| [5.0, 6.0, 1.5].map(|size| Pull { size, own_threshold: own }).into_iter();
        // At a lambda of 2, the pulls pass their own thresholds by 3, 4 and nothing.
        assert!((entry_lambda(pulls(1.0), 2.5) - 2.0).abs() < 1e-14);
        assert!((entry_lambda(pulls(0.0), 2.0) - 63.25f64.sqrt() / 2.0).abs() < 1e-14);
    }
}
