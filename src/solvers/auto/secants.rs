//! What the last steps showed of the true Hessian, as a correction to an older one.
//!
//! This is the two-loop recursion of L-BFGS (Nocedal 1980) on the support, with the solve of the
//! older model between its loops. It converges as conjugate gradients would.

use crate::kernels::{axpy, dot};
use crate::penalty::Term;

const MEMORY: usize = 6;

#[derive(Default)]
pub struct Secants {
    /// Each step, the change of gradient along it, and their product.
    pairs: Vec<(Vec<f64>, Vec<f64>, f64)>,
    weights: Vec<f64>,
}

impl Secants {
    pub fn clear(&mut self) {
        self.pairs.clear();
    }

    /// Records a step, given the coefficients and the correlations before and after it.
    pub fn push(&mut self, terms: &[Term], before: (Vec<f64>, Vec<f64>), after: (&[f64], &[f64])) {
        let (mut step, mut change) = before;
        for j in 0..step.len() {
            step[j] = after.0[j] - step[j];
            change[j] += terms[j].ridge * step[j] - after.1[j];
        }
        let product = dot(&step, &change);
        if self.pairs.len() == MEMORY {
            self.pairs.remove(0);
        }
        self.pairs.extend((product > 0.0).then_some((step, change, product)));
    }

    /// Takes from `correlation` what the recorded steps can account for.
    pub fn before_solve(&mut self, terms: &[Term], beta: &[f64], correlation: &mut [f64]) {
        self.weights.clear();
        for (step, change, product) in self.pairs.iter().rev() {
            let support = (0..step.len()).filter(|&j| beta[j] != 0.0);
            let weight = support
                .map(|j| step[j] * (correlation[j] - terms[j].derivative(beta[j])))
                .sum::<f64>()
                / product;
            axpy(-weight, change, &mut correlation[..change.len()]);
            self.weights.push(weight);
        }
    }

    /// Adds their share to the model's solution, without changing its signs.
    pub fn after_solve(&self, beta: &[f64], target: &mut [f64]) {
        for ((step, change, product), weight) in self.pairs.iter().zip(self.weights.iter().rev()) {
            let along: f64 = change
                .iter()
                .zip(target.iter().zip(beta))
                .map(|(change, (target, beta))| change * (target - beta))
                .sum();
            for (target, step) in target.iter_mut().zip(step) {
                let moved = *target + (weight - along / product) * step;
                *target = if moved * *target > 0.0 { moved } else { 0.0 };
            }
        }
    }
}
