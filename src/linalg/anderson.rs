//! Anderson acceleration of a fixed-point iteration, in `L` independent lanes that lie side by side.

use std::array::from_fn;
use std::collections::VecDeque;

use super::{Cholesky, lane_sums};
use crate::kernels::vectorized;
use crate::runtime::memory::Aligned;

/// Keeps nearly parallel steps from giving huge weights.
const REGULARIZATION: f64 = 1e-9;
/// The entries of a mix that are summed at once, so that they stay in the first cache.
const BAND: usize = 1024;

struct Iterate<const L: usize> {
    point: Aligned,
    step: Aligned,
    /// The step's products with itself, and with those before it.
    products: Vec<[f64; L]>,
}

pub struct Anderson<const L: usize> {
    /// Newest first.
    iterates: VecDeque<Iterate<L>>,
    capacity: usize,
    factor: Cholesky,
}

impl<const L: usize> Anderson<L> {
    pub fn new(capacity: usize) -> Self {
        Self { iterates: VecDeque::new(), capacity, factor: Cholesky::default() }
    }

    /// The weights, which sum to 1, of the shortest mix of one lane's steps.
    fn weigh(&mut self, lane: usize, weights: &mut [[f64; L]]) {
        let entry = |a: usize, b: usize| {
            let product = self.iterates[a.min(b)].products[a.abs_diff(b)][lane];
            if a == b { product * (1.0 + REGULARIZATION) } else { product }
        };
        self.factor.clear();
        let taken = self.factor.append(weights.len(), |_, _| 0.0, entry, |a| entry(a, a));
        let mut solved = vec![1.0; taken.len()];
        self.factor.solve(&mut solved);
        match solved.iter().sum::<f64>() {
            total if total.is_normal() => {
                taken.iter().zip(solved).for_each(|(&a, weight)| weights[a][lane] = weight / total)
            }
            _ => weights[0][lane] = 1.0,
        }
    }

    /// Takes the iteration's next point and the step that led there, and sets `out` to the best mix
    /// of the last points. Returns that point.
    pub fn mix(&mut self, point: Aligned, step: Aligned, out: &mut [f64]) -> &[f64] {
        self.iterates.truncate(self.capacity - 1);
        let steps = [&step].into_iter().chain(self.iterates.iter().map(|iterate| &iterate.step));
        let products = steps.map(|other| lane_sums([other, &step], |[a, b]| a * b)).collect();
        self.iterates.push_front(Iterate { point, step, products });
        let mut weights = vec![[0.0; L]; self.iterates.len()];
        (0..L).for_each(|lane| self.weigh(lane, &mut weights));
        vectorized(
            #[inline(always)]
            || {
                for (top, out) in (0..).step_by(BAND).zip(out.chunks_mut(BAND)) {
                    out.fill(0.0);
                    for (iterate, &weights) in self.iterates.iter().zip(&weights) {
                        let rows = iterate.point[top..].as_chunks::<L>().0;
                        for (out, row) in out.as_chunks_mut::<L>().0.iter_mut().zip(rows) {
                            *out = from_fn(|k| out[k] + weights[k] * row[k]);
                        }
                    }
                }
            },
        );
        &self.iterates[0].point
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_steps_find_the_fixed_point_of_a_linear_map_in_two_unknowns() {
        // Two lanes, each with two unknowns: `x -> rate * x + 1`.
        let rates = [0.9, 0.2, -0.5, 0.7];
        let (mut anderson, mut x) = (Anderson::<2>::new(3), [0.0; 4]);
        for _ in 0..3 {
            let next = Aligned::from_fn(4, |i| rates[i] * x[i] + 1.0);
            let step = Aligned::from_fn(4, |i| next[i] - x[i]);
            anderson.mix(next, step, &mut x);
        }
        assert!(x.iter().zip(rates).all(|(x, rate)| (x * (1.0 - rate) - 1.0).abs() < 1e-5));
    }
}
