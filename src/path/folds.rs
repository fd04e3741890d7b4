//! Folds. A fold is a vector of weights on the one X, never a copy of its rows.

use super::{Path, Task};
use crate::design::{Moments, RowGroups};
use crate::runtime::memory;

/// Row indices, in any order. A row that repeats counts that many times.
#[derive(Clone, Copy)]
pub struct Fold<'a> {
    pub train: &'a [usize],
    pub test: &'a [usize],
}

impl Task<'_> {
    pub(super) fn weights_of(&self, rows: &[usize]) -> Vec<f64> {
        let mut weights: Vec<f64> = memory::zeros(self.design.shape().0);
        rows.iter().for_each(|&row| weights[row] += self.weight(row));
        weights
    }
}

/// The relative error allowed in a test loss that comes from moments.
const LOSS_ACCURACY: f64 = 1e-7;
/// A fold that uses a row this many times is not split into groups.
const MOST_USES: usize = 8;

/// The moments of each group of rows that all folds treat alike: for k-fold, the k test sets.
pub(super) struct Partition {
    moments: Vec<Moments>,
    /// For each group and fold, how often its rows are in the training set and in the test set.
    counts: Vec<Vec<[u32; 2]>>,
}

impl Partition {
    pub const MOST: usize = 64;

    /// None where the folds make too many groups, or the design offers no moments.
    pub fn new(task: &Task, folds: &[Fold]) -> Option<Self> {
        let n = task.y.len();
        let mut labels: Vec<u16> = memory::zeros(if folds.is_empty() { 0 } else { n });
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
        let top =
            task.weights.map_or(1.0, |weights| crate::linalg::max_abs(weights.iter().copied()));
        let weights = memory::collect((0..n).map(|row| task.weight(row) / top));
        let y = memory::collect(
            (0..n).map(|row| task.y[row] - task.offset.map_or(0.0, |offset| offset[row])),
        );
        let moments = task
            .design
            .moments(&RowGroups { count: counts.len(), labels: &labels, weights: &weights }, &y)?;
        Some(Self { moments, counts })
    }

    fn merged(&self, count: impl Fn(usize) -> u32) -> Moments {
        let mut total = Moments::empty(self.moments[0].mean.len());
        for (group, moments) in self.moments.iter().enumerate() {
            (0..count(group)).for_each(|_| total.merge(moments));
        }
        total
    }

    pub fn all(&self) -> Moments {
        self.merged(|_| 1)
    }

    /// The training and the test moments of a fold.
    pub fn split(&self, fold: usize) -> (Moments, Moments) {
        [0, 1].map(|side| self.merged(|group| self.counts[group][fold][side])).into()
    }
}

impl Path {
    /// The mean squared loss at each alpha, on rows known by their moments. None if large
    /// coefficients cancel so far that the moments lack the digits.
    pub(super) fn squared_loss_on(&self, rows: &Moments, center: &[f64]) -> Option<Vec<f64>> {
        let p = center.len();
        let loss = |(range, &intercept): (&[usize], &f64)| {
            let mut combination = vec![0.0; p + 1];
            combination[p] = 1.0;
            let (mut bias, mut terms) = (rows.mean_less(p, intercept), 0.0);
            for at in range[0]..range[1] {
                let (j, value) = (self.indices[at], self.values[at]);
                combination[j] = -value;
                terms += value * rows.covariance(j, j) * value;
                bias -= value * rows.mean_less(j, center[j]);
            }
            let loss = 0.5 * (rows.variance_of(&combination) + bias * bias);
            (!(f64::EPSILON * terms > LOSS_ACCURACY * loss)).then_some(loss)
        };
        self.starts.windows(2).zip(&self.centered_intercepts).map(loss).collect()
    }
}
