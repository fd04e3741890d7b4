use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::kernels::dot;
use crate::linalg::Random;
use crate::loss::normalize;

/// A random table, with ties, strata, rows of no weight and perhaps late entry.
struct Case {
    start: Vec<f64>,
    stop: Vec<f64>,
    event: Vec<f64>,
    strata: Vec<usize>,
    weights: Vec<f64>,
    prepared: Vec<f64>,
    cox: Cox,
    random: Random,
}

impl Case {
    fn new(seed: u64, is_late: bool) -> Self {
        let mut random = Random(seed);
        let mut draw = |count: usize| (random.uniform() * count as f64) as usize;
        let (n, times, groups) = (2 + draw(150), [1, 3, 10, 1000][draw(4)], 1 + draw(3));
        let ties = [Ties::Efron, Ties::Breslow][draw(2)];
        let stop: Vec<f64> = (0..n).map(|_| draw(times) as f64).collect();
        let start: Vec<f64> = stop
            .iter()
            .map(|stop| if is_late { stop - 1.0 - draw(times) as f64 } else { -1.0 })
            .collect();
        let event: Vec<f64> = (0..n).map(|_| draw(4).min(1) as f64).collect();
        let strata: Vec<usize> = (0..n).map(|_| draw(groups)).collect();
        let mut weights: Vec<f64> =
            (0..n).map(|row| (draw(5) + usize::from(row == 0)) as f64).collect();
        normalize(&mut weights);
        let table =
            Table { start: Some(&start), stop: &stop, event: &event, strata: Some(&strata) };
        let cox = Cox(Arc::new(RiskSets::new(table, ties)));
        let prepared = cox.prepare(&event, &weights);
        Self { start, stop, event, strata, weights, prepared, cox, random }
    }

    fn rows(&self) -> Rows<'_> {
        Rows { y: &self.event, weights: &self.weights, prepared: &self.prepared }
    }

    fn vector(&mut self, size: f64) -> Vec<f64> {
        self.stop.iter().map(|_| size * (self.random.uniform() - 0.5)).collect()
    }

    fn fit(&self, eta: impl ExactSizeIterator<Item = f64>) -> Fitted {
        let mut fitted = Fitted::zeros(self.stop.len());
        fitted.eta.iter_mut().zip(eta).for_each(|(out, eta)| *out = eta);
        fitted.loss = self.cox.evaluate(self.rows(), &fitted.eta, &mut fitted.residual);
        fitted
    }

    fn fit_along(&self, eta: &[f64], length: f64, step: &[f64]) -> Fitted {
        self.fit(eta.iter().zip(step).map(|(eta, step)| eta + length * step))
    }

    fn gap(&self, fitted: &Fitted, theta: &[f64], scale: f64, change: Option<&[f64]>) -> f64 {
        self.cox.fenchel_gap(self.rows(), fitted, Scaled { theta, scale, per_weight: &[], change })
    }

    /// The loss, risk set by risk set.
    fn definition(&self, eta: &[f64]) -> f64 {
        let weighted = || (0..eta.len()).filter(|&i| self.weights[i] > 0.0);
        let mut loss = 0.0;
        for i in weighted().filter(|&i| self.event[i] == 1.0) {
            let time = self.stop[i];
            let is_at_risk = |&j: &usize| {
                self.strata[j] == self.strata[i] && self.start[j] < time && time <= self.stop[j]
            };
            let dies = |&j: &usize| self.event[j] == 1.0 && self.stop[j] == time;
            let dead: Vec<usize> = weighted().filter(is_at_risk).filter(dies).collect();
            let total: f64 = dead.iter().map(|&j| self.weights[j]).sum();
            let rank = dead.partition_point(|&j| j < i) as f64 / dead.len() as f64;
            let share = if self.cox.0.ties == Ties::Efron { 1.0 - rank } else { 1.0 };
            let top = weighted().filter(is_at_risk).map(|j| eta[j]).fold(f64::MIN, f64::max);
            let risk = |j: usize| {
                self.weights[j] * (eta[j] - top).exp() * if dies(&j) { share } else { 1.0 }
            };
            let sum: f64 = weighted().filter(is_at_risk).map(risk).sum();
            loss += total / dead.len() as f64 * (top + (sum / (total * share)).ln())
                - self.weights[i] * eta[i];
        }
        loss
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_loss_and_its_derivatives_are_the_definitions(seed: u64, is_late: bool, spread in 0..3usize) {
        let (mut case, size) = (Case::new(seed, is_late), [2.0, 60.0, 5000.0][spread]);
        let (eta, step, h) = (case.vector(size), case.vector(1.0), 1e-4);
        let [before, at, after] = [-h, 0.0, h].map(|length| case.fit_along(&eta, length, &step));
        prop_assert!((at.loss - case.definition(&eta)).abs() < 1e-13 * size);
        prop_assert!(((before.loss - after.loss) / (2.0 * h) - dot(&at.residual, &step)).abs() < 1e-7);
        let (hessian, mut product) = (case.cox.hessian(case.rows(), &eta, 0.0), step.clone());
        hessian.apply(&mut product);
        for (i, product) in product.iter().enumerate() {
            prop_assert!(((before.residual[i] - after.residual[i]) / (2.0 * h) - product).abs() < 1e-7);
        }
        let bound: f64 = step.iter().zip(hessian.diagonal()).map(|(step, h)| h * step * step).sum();
        prop_assert!(dot(&product, &step) <= bound + 1e-12);
    }

    /// The gap of another predictor's residual is a Bregman divergence.
    #[test]
    fn the_nested_gap_is_true_and_close(seed: u64, spread in 0..2usize, reach in 0..3usize) {
        let mut case = Case::new(seed, false);
        let (eta, step) = (case.vector([2.0, 20.0][spread]), case.vector([0.01, 1.0, 10.0][reach]));
        let [fitted, other] = [0.0, 1.0].map(|length| case.fit_along(&eta, length, &step));
        let exact = fitted.loss - other.loss - dot(&other.residual, &step);
        let bound = case.gap(&fitted, &other.residual, 1.0, None);
        prop_assert!(bound >= exact - 1e-12, "{bound} {exact}");
        if reach == 0 && case.cox.0.ties == Ties::Breslow {
            prop_assert!(bound <= 1.01 * exact + 1e-12, "{bound} {exact}");
        }
    }

    /// By weak duality, a dual point's gap is at least what it promises from any step.
    #[test]
    fn no_step_beats_the_gap(seed: u64, is_late: bool, scale in 0.9..1.0f64) {
        let mut case = Case::new(seed, is_late);
        let (eta, change) = (case.vector(3.0), case.vector(0.5));
        let (fitted, mut theta) = (case.fit(eta.iter().copied()), change.clone());
        case.cox.dual_metric(case.rows(), &fitted, &[]).apply_to_dual(&mut theta);
        theta.iter_mut().zip(&*fitted.residual).for_each(|(theta, r)| *theta = r - *theta);
        for scale in [1.0, scale] {
            let gap = case.gap(&fitted, &theta, scale, Some(&change));
            prop_assert!(gap <= 0.07 + (1.0 - scale) * fitted.loss);
            // Gradient ascent on that promise.
            let mut at = fitted.clone();
            for _ in 0..100 {
                let slope = |i: usize| (at.residual[i] - scale * theta[i]) / (case.weights[i] + 1e-3);
                at = case.fit((0..eta.len()).map(|i| at.eta[i] + 0.2 * slope(i)));
            }
            let moved: f64 = (0..eta.len()).map(|i| scale * theta[i] * (eta[i] - at.eta[i])).sum();
            prop_assert!(gap >= fitted.loss - at.loss + moved - 1e-12);
        }
    }
}
