//! What the last steps showed of the true Hessian, as a correction to an older one.
//!
//! This is the two-loop recursion of L-BFGS (Nocedal 1980) on the support, with the solve of the
//! older model between its loops. It converges as conjugate gradients would.

use crate::kernels::{axpy, dot};
use crate::penalty::Term;

/// The steps that are remembered. An alpha seldom takes more.
const MEMORY: usize = 6;

struct Secant {
    step: Vec<f64>,
    /// Of the gradient, along the step.
    change: Vec<f64>,
    /// Of those two.
    product: f64,
}

#[derive(Default)]
pub struct Secants {
    secants: Vec<Secant>,
    /// What the first loop took of each, newest first.
    weights: Vec<f64>,
}

impl Secants {
    pub fn clear(&mut self) {
        self.secants.clear();
    }

    /// Records a step, given the coefficients and the correlations before and after it.
    pub fn push(&mut self, terms: &[Term], [from, to]: [&[f64]; 2], [before, after]: [&[f64]; 2]) {
        let step: Vec<f64> = to.iter().zip(from).map(|(to, from)| to - from).collect();
        let change: Vec<f64> =
            (0..step.len()).map(|j| before[j] - after[j] + terms[j].ridge * step[j]).collect();
        let product = dot(&step, &change);
        if self.secants.len() == MEMORY {
            self.secants.remove(0);
        }
        self.secants.extend((product > 0.0).then_some(Secant { step, change, product }));
    }

    /// Takes from `correlations` what the recorded steps can account for.
    pub fn before_solve(&mut self, terms: &[Term], values: &[f64], correlations: &mut [f64]) {
        self.weights.clear();
        for Secant { step, change, product } in self.secants.iter().rev() {
            let support = (0..step.len()).filter(|&j| values[j] != 0.0);
            let along =
                support.map(|j| step[j] * (correlations[j] - terms[j].derivative(values[j])));
            let weight = along.sum::<f64>() / product;
            axpy(-weight, change, &mut correlations[..change.len()]);
            self.weights.push(weight);
        }
    }

    /// Adds their share to the model's solution, without changing its signs or leaving its bounds.
    pub fn after_solve(&self, terms: &[Term], values: &[f64], target: &mut [f64]) {
        for (Secant { step, change, product }, weight) in
            self.secants.iter().zip(self.weights.iter().rev())
        {
            let moves = target.iter().zip(values).map(|(target, value)| target - value);
            let along: f64 = change.iter().zip(moves).map(|(change, moved)| change * moved).sum();
            for ((target, step), term) in target.iter_mut().zip(step).zip(terms) {
                if term.rests(*target) {
                    continue;
                }
                let moved = *target + (weight - along / product) * step;
                *target = if moved * *target > 0.0 { term.bounds.clamp(moved) } else { 0.0 };
            }
        }
    }
}
