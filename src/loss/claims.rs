//! Every loss is held to what it claims. A new [`RowLoss`] needs a line in `row_losses`.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::cox::{Cox, RiskSets, Table, Ties};
use super::*;
use crate::kernels::dot;
use crate::linalg::Random;

/// A loss that claims nothing, with another's rows.
struct Unclaimed<L>(L);

impl<L: RowLoss> Shape for Unclaimed<L> {
    fn typical_curvature(&self, size: f64) -> f64 {
        self.0.typical_curvature(size)
    }
}

impl<L: RowLoss> RowLoss for Unclaimed<L> {
    fn at(&self, y: f64, eta: f64) -> Row {
        self.0.at(y, eta)
    }

    fn curvature(&self, y: f64, eta: f64, damping: f64) -> f64 {
        self.0.curvature(y, eta, damping)
    }

    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        self.0.intercept_bracket(rows, offset)
    }

    fn recession_direction(&self, y: f64) -> f64 {
        self.0.recession_direction(y)
    }
}

/// A loss as a user would give it.
struct Outside<L>(L);

impl<L: RowLoss> Formulas for Outside<L> {
    fn compute(&self, method: Method, y: &[f64], eta: &[f64], out: &mut [f64]) {
        for ((&y, &eta), out) in y.iter().zip(eta).zip(out) {
            *out = match method {
                Method::Value => self.0.at(y, eta).value,
                Method::Derivative | Method::Probe => -self.0.at(y, eta).residual,
                Method::Curvature => self.0.curvature(y, eta, 0.0),
            };
        }
    }

    fn refuse(&self, y: f64, ends: [f64; 2]) {
        panic!("a convex loss was refused at {y} between {ends:?}");
    }
}

/// In its tail, the third derivative is about `eta` times the second.
const PROBIT: Binomial<Probit> = Binomial { link: Probit, is_binary: true };

/// Each loss with a `y` of each kind that it takes, made from a `share` in (0, 1).
fn row_losses(share: f64) -> Vec<(Box<dyn Both>, f64)> {
    let (label, size) = (share.round(), (6.0 * share - 3.0).exp());
    let power = 1.05 + 0.9 * (7.0 * share).fract();
    let dispersion = 1e-6 * 1e8f64.powf((13.0 * share).fract());
    vec![
        (Box::new(Squared), 6.0 * share - 3.0),
        (Box::new(Huber { delta: 0.7 }), 6.0 * share - 3.0),
        (Box::new(Logistic), label),
        (Box::new(Proportions), label),
        (Box::new(Proportions), share),
        (Box::new(Poisson), 0.0),
        (Box::new(Poisson), size),
        (Box::new(Gamma), size),
        (Box::new(Tweedie { power }), 0.0),
        (Box::new(Tweedie { power }), size),
        (Box::new(NegativeBinomial { dispersion }), 0.0),
        (Box::new(NegativeBinomial { dispersion }), size),
        (Box::new(PROBIT), label),
        (Box::new(Binomial { link: Probit, is_binary: false }), share),
        (Box::new(Binomial { link: Cloglog, is_binary: true }), label),
        (Box::new(Binomial { link: Cloglog, is_binary: false }), share),
        (Box::new(Unclaimed(PROBIT)), label),
    ]
}

trait Both: RowLoss + Loss {}
impl<L: RowLoss> Both for L {}

/// A loss on some rows.
struct Case {
    loss: Box<dyn Loss>,
    y: Vec<f64>,
    weights: Vec<f64>,
    prepared: Vec<f64>,
}

impl Case {
    fn new(loss: Box<dyn Loss>, y: Vec<f64>, weights: Vec<f64>) -> Self {
        Self { prepared: loss.prepare(&y, &weights), loss, y, weights }
    }

    /// Every loss, on `n` rows.
    fn all(n: usize, random: &mut Random) -> Vec<Self> {
        let mut weights = draw(n, random, |u| 0.1 + u);
        normalize(&mut weights);
        let (stop, event) = (draw(n, random, |u| (9.0 * u).ceil()), draw(n, random, f64::round));
        let start: Vec<f64> = stop.iter().map(|stop| stop * random.uniform()).collect();
        let cox = |start, ties| {
            let table = Table { start, stop: &stop, event: &event, strata: None };
            (Box::new(Cox(Arc::new(RiskSets::new(table, ties)))) as Box<dyn Loss>, event.clone())
        };
        let mut all: Vec<(Box<dyn Loss>, Vec<f64>)> = vec![
            (Box::new(Responses { count: 2 }), draw(2 * n, random, |u| u)),
            (Box::new(Multinomial { classes: 3 }), draw(n, random, |u| (3.0 * u).floor())),
            cox(None, Ties::Efron),
            cox(None, Ties::Breslow),
            cox(Some(&start), Ties::Efron),
        ];
        let typical = Typical { intercept: 0.0, value: 0.7, residual: 0.5, curvature: 0.25 };
        all.push((Box::new(External::new(Outside(Logistic), typical)), event.clone()));
        all.push((Box::new(External::new(Outside(Poisson), typical)), stop.clone()));
        let by_rows = row_losses(random.uniform()).into_iter();
        all.extend(by_rows.map(|(loss, y)| (loss as Box<dyn Loss>, vec![y; n])));
        all.into_iter().map(|(loss, y)| Self::new(loss, y, weights.clone())).collect()
    }

    fn rows(&self) -> Rows<'_> {
        Rows { y: &self.y, weights: &self.weights, prepared: &self.prepared }
    }

    fn fit(&self, eta: impl Fn(usize) -> f64) -> Fitted {
        let len = self.weights.len() * self.loss.outputs();
        let (eta, mut residual) = (Aligned::from_fn(len, eta), Aligned::zeros(len));
        Fitted { loss: self.loss.evaluate(self.rows(), &eta, &mut residual), eta, residual }
    }

    /// The reported gap at the residual of `there`, and the true one: the Bregman divergence.
    fn gaps(&self, here: &Fitted, there: &Fitted) -> [f64; 2] {
        let per_weight: Vec<f64> = self.weights.iter().map(|weight| 1.0 / weight).collect();
        let theta = &there.residual;
        let dual = Scaled { theta, scale: 1.0, per_weight: &per_weight, change: None };
        let divergence = here.loss - there.loss + dot(theta, &here.eta) - dot(theta, &there.eta);
        [self.loss.fenchel_gap(self.rows(), here, dual), divergence]
    }
}

fn draw(len: usize, random: &mut Random, map: impl Fn(f64) -> f64) -> Vec<f64> {
    (0..len).map(|_| map(random.uniform())).collect()
}

fn is_close(a: f64, b: f64, tolerance: f64) -> bool {
    (a - b).abs() <= tolerance * (1.0 + a.abs())
}

#[test]
fn a_loss_that_claims_nothing_has_a_true_gap_in_its_tail() {
    assert!(is_close(PROBIT.at(1.0, -3.0).value, -0.001_349_898_031_630_094_6_f64.ln(), 1e-14));
    let case = Case::new(Box::new(Unclaimed(PROBIT)), vec![1.0], vec![1.0]);
    for there in [2.0, 2.9, 2.999, 3.001, 3.1, 5.0, 50.0] {
        let [gap, truth] = case.gaps(&case.fit(|_| 3.0), &case.fit(|_| there));
        assert!(truth * (1.0 - 1e-8) <= gap && gap < 1.05 * truth, "{gap} for {truth}");
    }
    assert_eq!(Unclaimed(PROBIT).row_gap(1.0, 3.0, -1e-9), f64::INFINITY);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_rows_derivatives_are_as_claimed(share in 0.001..0.999, eta in -5.0..5.0f64) {
        const STEP: f64 = 1e-6;
        for (loss, y) in row_losses(share) {
            let [below, here, above] = [-STEP, 0.0, STEP].map(|step| loss.at(y, eta + step));
            let [before, curvature, after] = [-STEP, 0.0, STEP].map(|step| loss.curvature(y, eta + step, 0.0));
            prop_assert!(here.value >= 0.0);
            prop_assert!(is_close(here.residual, (below.value - above.value) / (2.0 * STEP), 1e-7));
            prop_assert!(is_close(curvature, (below.residual - above.residual) / (2.0 * STEP), 1e-7));
            prop_assert!(curvature <= loss.curvature_bound().unwrap_or(f64::INFINITY));
            prop_assert!(here.residual.abs() <= loss.dual_box());
            if loss.is_self_concordant() {
                prop_assert!((after - before).abs() / (2.0 * STEP) <= curvature * (1.0 + 1e-6));
            }
            if loss.is_quadratic() {
                prop_assert_eq!(here.residual, y - eta);
            }
            let falls_towards = |side: f64| {
                let Row { value, residual } = loss.at(y, 30.0 * side);
                side * residual > 0.0 || value == 0.0
            };
            let direction = f64::from(falls_towards(1.0)) - f64::from(falls_towards(-1.0));
            prop_assert_eq!(loss.recession_direction(y), direction);
        }
    }

    #[test]
    fn a_rows_gap_is_as_claimed(
        share in 0.001..0.999, eta in -5.0..5.0f64, step in -6.0..6.0f64, digits in 0..4, scale in 0.0..1.0f64,
    ) {
        let other = eta + step * 0.1f64.powi(digits);
        for (loss, y) in row_losses(share) {
            let (here, there) = (loss.at(y, eta), loss.at(y, other));
            let truth = here.value - there.value + there.residual * (eta - other);
            let rounding = 1e-13 * (1.0 + here.value + there.value + there.residual.abs());
            let (gap, fallback) = (loss.row_gap(y, eta, there.residual), row_gaps::by_convexity(&*loss, y, eta, there.residual));
            prop_assert!(gap.min(fallback) >= truth - rounding, "{gap} and {fallback} for {truth}");
            prop_assert!(!loss.has_conjugate() || gap == fallback || gap <= truth + rounding);
            prop_assert!(fallback.is_finite());

            let bound = loss.dual_box();
            if bound.is_finite() {
                prop_assert!(loss.row_gap(y, eta, (2.0 * scale - 1.0) * bound).is_finite());
                prop_assert!(loss.row_gap(y, eta, 1.001 * bound.copysign(step)).is_infinite());
            }
            let prepared = loss.prepare(&[y], &[1.0]).pop().unwrap_or(y);
            let floor = loss.curvature_floor(y, prepared, here.residual);
            prop_assert_eq!(floor.is_some(), loss.has_floor() && !loss.probes_together());
            if let Some(Floor { curvature, reach }) = floor {
                prop_assert!(curvature <= loss.curvature(y, eta, 0.0) + 1e-11);
                prop_assert!(!loss.is_self_concordant() || reach == curvature);
                let share = (there.residual - here.residual).abs() / reach;
                prop_assert!(curvature * (1.0 - share) <= loss.curvature(y, other, 0.0) + 1e-11);
                let most = ((1.0 - scale) * here.residual).powi(2) / curvature;
                prop_assert!(loss.row_gap(y, eta, scale * here.residual) <= most + rounding);
            }
        }
    }

    #[test]
    fn a_floor_bounds_the_gap(share in 0.001..0.999, eta in -4.0..4.0f64, step in -1.0..1.0f64, scale in 0.0..1.0f64) {
        for (loss, y) in row_losses(share).into_iter().filter(|(loss, _)| loss.has_floor()) {
            let (here, there) = (loss.at(y, eta), loss.at(y, eta + step));
            let (prepared, ones) = (loss.prepare(&[y], &[1.0]), &[1.0][..]);
            let rows = Rows { y: &[y], weights: ones, prepared: &prepared };
            let reference = Reference { reciprocals: ones, per_weight: ones };
            let found = loss.compare(rows, [&[eta], &[here.residual]], reference);
            let (change, rounding) = ((there.residual - here.residual).abs(), 1e-12 * (1.0 + here.value));
            let reached = change * found.kappa_of_reach();
            let taylor = found.kappa() * change * change / (2.0 - reached);
            let truth = here.value - there.value - there.residual * step;
            prop_assert!(!(reached < 1.0) || truth <= taylor + rounding, "{taylor} for {truth}");
            let most = (1.0 - scale).powi(2) * found.chi_square();
            prop_assert!(!(loss.row_gap(y, eta, scale * here.residual) > most + rounding));
        }
    }

    #[test]
    fn a_whole_loss_is_as_claimed(seed: u64, n in 1..40usize, digits in 0..4) {
        let random = &mut Random(seed);
        for case in Case::all(n, random) {
            let (loss, len) = (&*case.loss, n * case.loss.outputs());
            let [eta, change] = [(); 2].map(|()| draw(len, random, |u| 6.0 * u - 3.0));
            let (here, length) = (case.fit(|i| eta[i]), 0.1f64.powi(digits));
            let [gap, truth] = case.gaps(&here, &case.fit(|i| eta[i] + length * change[i]));
            prop_assert!(gap >= truth - 1e-12, "{gap} for {truth}");
            prop_assert!(!loss.has_conjugate() || digits < 2 || gap <= 20.0 * truth + 1e-3 * length * length, "{gap} for {truth}");

            let is_unchanged = |fitted: Fitted| is_close(fitted.loss, here.loss, 1e-12);
            prop_assert!(!loss.ignores_constant() || is_unchanged(case.fit(|i| eta[i] + 0.7)));
            prop_assert!(!loss.ignores_common_shift() || is_unchanged(case.fit(|i| eta[i] + change[i % n])));
            if loss.is_shift_invariant() {
                let y: Vec<f64> = case.y.iter().zip(&eta).map(|(y, eta)| y - eta).collect();
                let shifted = loss.evaluate(Rows { y: &y, ..case.rows() }, &vec![0.0; len], &mut vec![0.0; len]);
                prop_assert!(is_close(shifted, here.loss, 1e-12));
            }
            if loss.falls_along(case.rows(), &change, 0.0) {
                let far = case.fit(|i| eta[i] + 3.0 * change[i]);
                prop_assert!(far.loss < here.loss && dot(&far.residual, &change) > -1e-15);
            }

            let (hessian, mut product) = (loss.hessian(case.rows(), &eta, 0.0), change.clone());
            hessian.apply(&mut product);
            let diagonal = hessian.diagonal();
            let form = |entry: &dyn Fn(usize) -> f64| (0..len).map(|i| entry(i) * change[i].powi(2)).sum::<f64>() + 1e-12;
            if let Some(bound) = loss.curvature_bound() {
                prop_assert!(dot(&change, &product) <= form(&|i| bound * case.weights[i % n]));
            }
            prop_assert!(len > n || dot(&change, &product) <= form(&|i| diagonal[i]));
            prop_assert!(!hessian.is_diagonal() || (0..len).all(|i| product[i] == diagonal[i] * change[i]));
            if let Some(Mixture { weights, probabilities: p, .. }) = hessian.as_mixture() {
                let mean = |i: usize| (i % n..len).step_by(n).map(|at| p[at] * change[at]).sum::<f64>();
                let entry = |i: usize| weights[i % n] * p[i] * (change[i] - mean(i));
                prop_assert!((0..len).all(|i| is_close(product[i], entry(i), 1e-12)));
            }
        }
    }

    #[test]
    fn the_kernels_match_the_rows(share in 0.001..0.999, n in 1..600usize) {
        let eta = |i: usize| 10.0 * i as f64 / n as f64 - 5.0;
        for (loss, y) in row_losses(share) {
            let rows: Vec<Row> = (0..n).map(|i| loss.at(y, eta(i))).collect();
            let fitted = Case::new(loss, vec![y; n], vec![0.5; n]).fit(eta);
            prop_assert!(is_close(2.0 * fitted.loss, rows.iter().map(|row| row.value).sum(), 1e-13));
            prop_assert!(rows.iter().zip(&*fitted.residual).all(|(row, r)| (row.residual - 2.0 * r).abs() < 1e-11));
        }
    }
}
