//! `logsumexp(eta) - eta[y]`, with one output a class. y holds the classes' numbers.

use super::{DOMAIN_ROUNDING, Fitted, Hessian, Loss, Mixture, Rows, Scaled, Shape};
use crate::kernels::{dot, relative_risks, sum_of_logs, vectorized};
use crate::linalg::{Cholesky, lane_sums, max_abs, total};
use crate::runtime::checkpoint;
use crate::runtime::memory::{self, Aligned};

/// Rows that are taken through all classes at once, so that their sums stay in the L1 cache.
const BAND: usize = 256;
/// Where a dual probability has moved by under this share of the fitted one, no logarithm is taken.
const SHORT_MOVE: f64 = 0.5;
/// Where the other classes have under this probability, a series keeps the digits that the
/// logarithm of a sum near 1 would lose.
const NEARLY_SURE: f64 = 1e-3;
/// Rounds towards the null model's intercepts. With offsets of a few units, five are enough.
const INTERCEPT_ROUNDS: usize = 200;
/// A slope under this that has stopped falling is the rounding error of its sum.
const NEARLY_FLAT: f64 = 1e-11;
/// Keeps the logarithm of a class's share finite.
const LEAST_SHARE: f64 = 1e-300;

pub struct Multinomial {
    pub classes: usize,
}

/// What the softmax of a band of rows subtracted, and divided by.
struct Normalizers {
    /// Each row's largest predictor, and the sum of `exp(eta - top)` over its classes.
    tops: [f64; BAND],
    sums: [f64; BAND],
}

impl Multinomial {
    /// Sets `out` to the probabilities of the rows from `first`, each times its `factors` entry.
    #[inline(always)]
    fn softmax(&self, eta: &[f64], first: usize, factors: &[f64], out: &mut [f64]) -> Normalizers {
        let (n, len) = (eta.len() / self.classes, factors.len());
        let mut band = Normalizers { tops: [f64::NEG_INFINITY; BAND], sums: [0.0; BAND] };
        let (tops, sums) = (&mut band.tops[..len], &mut band.sums[..len]);
        for eta in eta.chunks(n) {
            for (top, &eta) in tops.iter_mut().zip(&eta[first..]) {
                *top = top.max(eta);
            }
        }
        let mut scratch = [0.0; BAND];
        for (eta, out) in eta.chunks(n).zip(out.chunks_mut(n)) {
            let (eta, out) = (&eta[first..][..len], &mut out[first..][..len]);
            (0..len).for_each(|i| scratch[i] = eta[i] - tops[i]);
            relative_risks(&scratch[..len], &[1.0; BAND][..len], 0.0, out);
            (0..len).for_each(|i| sums[i] += out[i]);
        }
        (0..len).for_each(|i| scratch[i] = factors[i] / sums[i]);
        for out in out.chunks_mut(n) {
            out[first..][..len].iter_mut().zip(&scratch).for_each(|(out, factor)| *out *= factor);
        }
        band
    }

    /// The probabilities, and each row's `logsumexp` if `logs` has room for them.
    fn probabilities(&self, eta: &[f64], logs: &mut [f64]) -> Aligned {
        let (n, mut out) = (eta.len() / self.classes, Aligned::zeros(eta.len()));
        for first in (0..n).step_by(BAND) {
            let ones = &[1.0; BAND][..BAND.min(n - first)];
            let band = vectorized(
                #[inline(always)]
                || self.softmax(eta, first, ones, &mut out),
            );
            for (log, i) in logs.iter_mut().skip(first).zip(0..ones.len()) {
                *log = band.tops[i] + band.sums[i].ln();
            }
        }
        out
    }

    /// Newton's step for the intercepts, from the sums of the residuals.
    fn intercept_step(&self, weights: &[f64], probabilities: &[f64], sums: &[f64]) -> Vec<f64> {
        let classes: Vec<&[f64]> = probabilities.chunks(weights.len()).collect();
        let entry = |a: usize, b: usize| {
            let own = f64::from(a == b);
            crate::linalg::sum_of_three([weights, classes[a], classes[b]], |w, a, b| {
                w * a * (own - b)
            })
        };
        Cholesky::solve_once(entry, |a| entry(a, a), sums)
    }
}

impl Shape for Multinomial {
    fn typical_curvature(&self, _size: f64) -> f64 {
        0.5
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn curvature_bound(&self) -> Option<f64> {
        Some(0.5)
    }

    fn ignores_common_shift(&self) -> bool {
        true
    }
}

impl Loss for Multinomial {
    fn outputs(&self) -> usize {
        self.classes
    }

    fn evaluate(&self, rows: Rows, eta: &[f64], residual: &mut [f64]) -> f64 {
        let (n, mut loss) = (rows.weights.len(), 0.0);
        vectorized(
            #[inline(always)]
            || {
                for (first, weights) in (0..).step_by(BAND).zip(rows.weights.chunks(BAND)) {
                    let (len, y) = (weights.len(), &rows.y[first..][..weights.len()]);
                    let Normalizers { mut tops, mut sums } =
                        self.softmax(eta, first, weights, residual);
                    // For a row's own class, `1 - p` is the others' sum, which has no cancellation. Choices
                    // are made by arithmetic, as masked stores are very slow on some processors.
                    let mut others = [0.0; BAND];
                    let classes = || (0..self.classes).map(|k| (k as f64, k * n + first));
                    for (class, at) in classes() {
                        let (eta, shares) = (&eta[at..][..len], &residual[at..][..len]);
                        for i in 0..len {
                            let own = f64::from(y[i] == class);
                            others[i] += (1.0 - own) * shares[i];
                            tops[i] -= own * eta[i];
                        }
                    }
                    for (class, at) in classes() {
                        for (i, out) in residual[at..][..len].iter_mut().enumerate() {
                            let own = f64::from(y[i] == class);
                            *out = own * others[i] - (1.0 - own) * *out;
                        }
                    }
                    for i in 0..len {
                        let wrong = others[i] / (weights[i] + f64::MIN_POSITIVE);
                        let series =
                            wrong * (1.0 + wrong * (0.5 + wrong * (1.0 / 3.0 + 0.25 * wrong)));
                        let sure = f64::from(wrong < NEARLY_SURE);
                        tops[i] = sure * series + (1.0 - sure) * tops[i];
                        sums[i] = sure + (1.0 - sure) * sums[i];
                    }
                    loss += dot(weights, &tops[..len]) + sum_of_logs(&sums[..len], weights);
                }
            },
        );
        loss
    }

    fn hessian(&self, rows: Rows, eta: &[f64], damping: f64) -> Box<dyn Hessian> {
        let (n, probabilities) = (rows.weights.len(), self.probabilities(eta, &mut []));
        // A row far from its class has a slope but no curvature, so damping follows the slope.
        let wrong = |i: usize| (1.0 - probabilities[rows.y[i] as usize * n + i]).max(0.0);
        let damped = Aligned::from_fn(n, |i| damping * rows.weights[i] * wrong(i).sqrt());
        let mut diagonal = probabilities.clone();
        for entries in diagonal.chunks_mut(n) {
            for (p, (w, damped)) in entries.iter_mut().zip(rows.weights.iter().zip(&*damped)) {
                *p = w * *p * (1.0 - *p) + damped;
            }
        }
        Box::new(SoftmaxHessian {
            probabilities,
            weights: memory::copy(rows.weights),
            damped,
            diagonal,
        })
    }

    fn curvatures(&self, rows: Rows, eta: &[f64], damping: f64, out: &mut [f64]) {
        out.copy_from_slice(self.hessian(rows, eta, damping).diagonal());
    }

    fn dual_metric(&self, rows: Rows, fitted: &Fitted, _per_weight: &[f64]) -> Box<dyn Hessian> {
        self.hessian(rows, &fitted.eta, 0.0)
    }

    /// The Kullback-Leibler divergence of the dual point's probabilities from the fit's.
    fn fenchel_gap(&self, rows: Rows, fitted: &Fitted, dual: Scaled) -> f64 {
        let (n, Scaled { theta, scale, per_weight, .. }) = (rows.weights.len(), dual);
        let mut gap = 0.0;
        let mut logs: Vec<f64> = Vec::new();
        for k in 0..self.classes {
            let (residual, theta) = (&fitted.residual[k * n..][..n], &theta[k * n..][..n]);
            // These are all times the row's weight.
            let own = |y: f64, weight: f64| if y == k as f64 { weight } else { 0.0 };
            let short_gap = |[y, weight, per_weight, residual, theta]: [f64; 5]| {
                let (fit, step) = (own(y, weight) - residual, residual - scale * theta);
                let gap = step * (step / (2.0 * fit - step.abs()));
                let gap = if step.abs() < SHORT_MOVE * fit { gap } else { f64::INFINITY };
                if per_weight > 0.0 { gap } else { 0.0 }
            };
            let vectors = [rows.y, rows.weights, per_weight, residual, theta];
            let mut far = Vec::new();
            for top in (0..n).step_by(BAND) {
                let band = top..n.min(top + BAND);
                match lane_sums(vectors.map(|vector| &vector[band.clone()]), short_gap) {
                    [sum] if sum.is_finite() => gap += sum,
                    _ => far.push(band),
                }
            }
            for i in far.into_iter().flatten() {
                let (own, short) =
                    (own(rows.y[i], rows.weights[i]), short_gap(vectors.map(|v| v[i])));
                if short.is_finite() {
                    gap += short;
                    continue;
                }
                if logs.is_empty() {
                    logs = memory::zeros(n);
                    self.probabilities(&fitted.eta, &mut logs);
                }
                let (log_p, q) =
                    (fitted.eta[k * n + i] - logs[i], (own - scale * theta[i]) * per_weight[i]);
                if !(q >= -DOMAIN_ROUNDING) {
                    return f64::INFINITY;
                }
                let entropy = if q > 0.0 { q * (q.ln() - log_p - 1.0) } else { 0.0 };
                gap += rows.weights[i] * (entropy + log_p.exp());
            }
        }
        gap
    }

    /// Each round is a step of iterative scaling, which never raises the loss, and then a Newton step
    /// if that lowers it.
    fn best_intercepts(&self, rows: Rows, offset: &[f64]) -> Vec<f64> {
        let (n, mut shares) = (rows.weights.len(), vec![0.0; self.classes]);
        rows.y.iter().zip(rows.weights).for_each(|(&y, weight)| shares[y as usize] += weight);
        let eta_at = |intercepts: &[f64]| {
            let mut eta = Aligned::collect(offset.iter().copied());
            for (eta, intercept) in eta.chunks_mut(n).zip(intercepts) {
                eta.iter_mut().for_each(|eta| *eta += intercept);
            }
            eta
        };
        let mut residual = Aligned::zeros(offset.len());
        let mut measure = |intercepts: &[f64]| {
            let loss = self.evaluate(rows, &eta_at(intercepts), &mut residual);
            (loss, residual.chunks(n).map(total).collect::<Vec<f64>>())
        };
        let (mut intercepts, mut last_slope) = (vec![0.0; self.classes], f64::INFINITY);
        for _ in 0..INTERCEPT_ROUNDS {
            checkpoint();
            let probabilities = self.probabilities(&eta_at(&intercepts), &mut []);
            for (k, fitted) in probabilities.chunks(n).enumerate() {
                let expected = dot(fitted, rows.weights).max(LEAST_SHARE);
                intercepts[k] += shares[k].max(LEAST_SHARE).ln() - expected.ln();
            }
            let (loss, sums) = measure(&intercepts);
            let slope = max_abs(sums.iter().copied());
            if slope <= 8.0 * f64::EPSILON || (slope < NEARLY_FLAT && slope > 0.5 * last_slope) {
                break;
            }
            last_slope = slope;
            let probabilities = self.probabilities(&eta_at(&intercepts), &mut []);
            let step = self.intercept_step(rows.weights, &probabilities, &sums);
            let trial: Vec<f64> = intercepts.iter().zip(&step).map(|(a, b)| a + b).collect();
            if measure(&trial).0 <= loss * (1.0 + 8.0 * f64::EPSILON) {
                intercepts = trial;
            }
        }
        let mean = total(&intercepts) / self.classes as f64;
        intercepts.into_iter().map(|intercept| intercept - mean).collect()
    }

    /// In every row the own class rises at least as much as any other, and in some row more.
    fn falls_along(&self, rows: Rows, direction: &[f64], tolerance: f64) -> bool {
        let (n, mut falls) = (rows.weights.len(), false);
        for i in (0..n).filter(|&i| rows.weights[i] > 0.0) {
            for k in 0..self.classes {
                let lead = direction[rows.y[i] as usize * n + i] - direction[k * n + i];
                if lead < -tolerance {
                    return false;
                }
                falls |= lead > tolerance;
            }
        }
        falls
    }
}

/// Each row's `weight (diag(p) - pp')`, plus a multiple of the identity.
struct SoftmaxHessian {
    probabilities: Aligned,
    weights: Vec<f64>,
    damped: Aligned,
    diagonal: Aligned,
}

impl SoftmaxHessian {
    /// The product, with this many times the damping.
    fn multiply(&self, change: &mut [f64], damping: f64) {
        let n = self.weights.len();
        vectorized(
            #[inline(always)]
            || {
                for (first, weights) in (0..).step_by(BAND).zip(self.weights.chunks(BAND)) {
                    let (len, mut means) = (weights.len(), [0.0; BAND]);
                    let (means, damped) = (&mut means[..len], &self.damped[first..][..len]);
                    for (p, change) in self.probabilities.chunks(n).zip(change.chunks(n)) {
                        let (p, change) = (&p[first..][..len], &change[first..][..len]);
                        for i in 0..len {
                            means[i] += p[i] * change[i];
                        }
                    }
                    for (p, change) in self.probabilities.chunks(n).zip(change.chunks_mut(n)) {
                        let (p, change) = (&p[first..][..len], &mut change[first..][..len]);
                        for i in 0..len {
                            let centred = change[i] - means[i];
                            change[i] =
                                weights[i] * p[i] * centred + damping * damped[i] * change[i];
                        }
                    }
                }
            },
        );
    }
}

impl Hessian for SoftmaxHessian {
    fn apply(&self, change: &mut [f64]) {
        self.multiply(change, 1.0);
    }

    /// Each row of a dual point must sum to 0, which damping would undo.
    fn apply_to_dual(&self, change: &mut [f64]) {
        self.multiply(change, 0.0);
    }

    fn as_mixture(&self) -> Option<Mixture<'_>> {
        Some(Mixture {
            weights: &self.weights,
            probabilities: &self.probabilities,
            damped: &self.damped,
        })
    }

    fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Random;

    const N: usize = 300;
    const LOSS: Multinomial = Multinomial { classes: 3 };

    fn predictor(seed: u64) -> Aligned {
        let mut random = Random(seed);
        Aligned::collect((0..3 * N).map(|_| 8.0 * random.uniform() - 4.0))
    }

    fn with_rows(test: impl Fn(Rows)) {
        let y: Vec<f64> = (0..N).map(|i| (i % 7 % 3) as f64).collect();
        test(Rows { y: &y, weights: &[1.0 / N as f64; N], prepared: &[] });
    }

    fn fit(rows: Rows, eta: Aligned) -> Fitted {
        let mut residual = Aligned::zeros(eta.len());
        Fitted { loss: LOSS.evaluate(rows, &eta, &mut residual), eta, residual }
    }

    #[test]
    fn derivatives_match_finite_differences() {
        with_rows(|rows| {
            let (eta, mut change) = (predictor(1), predictor(2));
            let moved =
                |step: f64| fit(rows, Aligned::from_fn(3 * N, |i| eta[i] + step * change[i]));
            let (here, above, below) = (moved(0.0), moved(1e-6), moved(-1e-6));
            assert!((dot(&here.residual, &change) + (above.loss - below.loss) / 2e-6).abs() < 1e-8);
            LOSS.hessian(rows, &eta, 0.0).apply(&mut change);
            for i in 0..3 * N {
                assert!((change[i] + (above.residual[i] - below.residual[i]) / 2e-6).abs() < 1e-9);
            }
        });
    }

    #[test]
    fn the_fenchel_gap_is_a_close_bound_on_the_bregman_divergence() {
        with_rows(|rows| {
            let (here, there) = (fit(rows, predictor(1)), fit(rows, predictor(2)));
            let along = dot(&there.residual, &here.eta) - dot(&there.residual, &there.eta);
            let divergence = here.loss - there.loss + along;
            let per_weight = &[N as f64; N];
            let dual = Scaled { theta: &there.residual, scale: 1.0, per_weight, change: None };
            let gap = LOSS.fenchel_gap(rows, &here, dual);
            assert!(divergence <= gap + 1e-12 && gap < 1.01 * divergence);
        });
    }

    #[test]
    fn the_best_intercepts_leave_no_slope() {
        with_rows(|rows| {
            let offset = predictor(3);
            let intercepts = LOSS.best_intercepts(rows, &offset);
            let null = fit(rows, Aligned::from_fn(3 * N, |i| offset[i] + intercepts[i / N]));
            assert!(null.residual.chunks(N).all(|residual| total(residual).abs() < 1e-14));
            assert!(total(&intercepts).abs() < 1e-14);
        });
    }
}
