//! Harrell's concordance, in `O(n log n)`.

use super::sets::RiskSets;
use crate::runtime::{checkpoint_at, memory};

/// Weights by position, and their sums over ranges. A Fenwick tree would find those as differences,
/// which lose the digits of light rows beside heavy ones.
struct Tree(Vec<f64>);

impl Tree {
    fn set(&mut self, position: usize, weight: f64) {
        let mut node = self.0.len() / 2 + position;
        self.0[node] = weight;
        while node > 1 {
            node /= 2;
            self.0[node] = self.0[2 * node] + self.0[2 * node + 1];
        }
    }

    fn total(&self) -> f64 {
        self.0[1]
    }

    /// The total weight of the positions under `end`, which is less than their number.
    fn below(&self, end: usize) -> f64 {
        let (mut node, mut sum) = (self.0.len() / 2 + end, 0.0);
        while node > 1 {
            sum += if node % 2 == 1 { self.0[node - 1] } else { 0.0 };
            node /= 2;
        }
        sum
    }
}

/// A row starts or stops being one that the deaths are compared with.
#[derive(Clone, Copy)]
struct Change {
    time: u32,
    row: u32,
    weight: f64,
}

/// The comparable pairs among some rows, which do not depend on the predictor.
pub struct Pairs<'a> {
    sets: &'a RiskSets,
    weights: &'a [f64],
    /// In order of time.
    changes: Vec<Change>,
}

impl<'a> Pairs<'a> {
    pub fn new(sets: &'a RiskSets, weights: &'a [f64]) -> Self {
        let mut changes = memory::with_capacity(2 * weights.len());
        for (row, (span, &weight)) in (0..).zip(sets.spans.iter().zip(weights)) {
            let end = span.end - u32::from(span.dies);
            if span.first < end {
                changes.push(Change { time: span.first, row, weight });
                changes.push(Change { time: end, row, weight: 0.0 });
            }
        }
        changes.sort_unstable_by_key(|change| change.time);
        Self { sets, weights, changes }
    }

    /// The weighted share of pairs in which the row that dies has the greater `eta`, with half of
    /// those that tie. NaN if there is no pair.
    pub fn concordance(&self, eta: &[f64]) -> f64 {
        let n = eta.len();
        let mut order = memory::collect(eta.iter().enumerate().map(|(row, eta)| (eta + 0.0, row)));
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        // Each row's position, and those of all the rows that tie with it.
        let (mut positions, mut ties): (Vec<usize>, Vec<[usize; 2]>) =
            (memory::zeros(n), memory::zeros(n));
        let mut first = 0;
        for tied in order.chunk_by(|a, b| a.0 == b.0) {
            for (position, &(_, row)) in (first..).zip(tied) {
                (positions[row], ties[row]) = (position, [first, first + tied.len()]);
            }
            first += tied.len();
        }

        let mut survivors = Tree(memory::zeros(2 * (n + 1).next_power_of_two()));
        let (mut changes, mut agreeing, mut all) = (self.changes.iter().peekable(), 0.0, 0.0);
        for time in 0..self.sets.times.len() {
            checkpoint_at(time);
            while let Some(change) = changes.next_if(|change| change.time as usize <= time) {
                survivors.set(positions[change.row as usize], change.weight);
            }
            for row in self.sets.deaths_at(time) {
                let [lower, not_higher] = ties[row].map(|end| survivors.below(end));
                agreeing += self.weights[row] * 0.5 * (lower + not_higher);
                all += self.weights[row] * survivors.total();
            }
        }
        (agreeing / all).clamp(0.0, 1.0)
    }
}
