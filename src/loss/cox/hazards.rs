//! The risk sets' sums at one predictor, and all that follows from them.

use std::sync::Arc;

use super::number::{Number, Wide};
use super::sets::RiskSets;
use super::terms::Terms;
use crate::linalg::{largest, sum_of_three};
use crate::loss::{Hessian, Rows};
use crate::runtime::memory::{self, Aligned};

pub trait Hazards {
    fn loss(&self) -> f64;

    /// Sets `out` to each row's deaths less its expected deaths, both weighted.
    fn residuals(&mut self, out: &mut [f64]);

    /// Sets `out` to the logarithm of the cumulative hazard at each time, for a predictor of 0.
    fn log_cumulative(&mut self, out: &mut [f64]);

    fn hessian(self: Box<Self>, damping: f64) -> Box<dyn Hessian>;

    /// Each death's value less its risk set's mean, times its weight. Other rows have 0.
    fn schoenfeld(&self, values: &[f64]) -> Vec<f64>;
}

pub fn at<'a>(sets: &'a Arc<RiskSets>, rows: Rows<'a>, eta: &'a [f64]) -> Box<dyn Hazards + 'a> {
    match RiskSums::<f64>::new(sets, rows, eta) {
        sums if f64::can_hold(&sums.totals) => Box::new(sums),
        _ => Box::new(RiskSums::<Wide>::new(sets, rows, eta)),
    }
}

struct RiskSums<'a, N> {
    sets: &'a Arc<RiskSets>,
    rows: Rows<'a>,
    terms: Terms<'a>,
    eta: &'a [f64],
    /// The largest `eta` among rows of positive weight. A risk is `weight * exp(eta - top)`.
    top: f64,
    risks: Vec<N>,
    /// Each term's sum of risks, whose logarithm is in the loss, or 1 if the term has no weight.
    totals: Vec<N>,
    cells: Vec<N>,
}

impl<'a, N: Number> RiskSums<'a, N> {
    fn new(sets: &'a Arc<RiskSets>, rows: Rows<'a>, eta: &'a [f64]) -> Self {
        let (terms, top) = (Terms::unpack(rows.prepared), largest(eta, rows.weights));
        let risks = N::risks(eta, rows.weights, top);
        let mut cells = sets.cells.push_down(risks.iter().copied(), N::zeroed(), N::add);
        let mut totals = memory::zeros(terms.weights.len());
        for (time, &[survivors, deaths]) in sets.cells.leaves(&mut cells).iter().enumerate() {
            for k in sets.terms_at(time) {
                let total = survivors + deaths.times(terms.shares[k]);
                totals[k] = if terms.weights[k] > 0.0 { total } else { N::ONE };
            }
        }
        Self { sets, rows, terms, eta, top, risks, totals, cells }
    }

    /// Sets the leaves to the hazard's step at each time, for the survivors and for the deaths.
    fn set_steps(&mut self) {
        for (time, leaf) in self.sets.cells.leaves(&mut self.cells).iter_mut().enumerate() {
            *leaf = self.sets.terms_at(time).fold([N::zeroed(); 2], |[survivors, deaths], k| {
                let step = self.totals[k].reciprocal().times(self.terms.weights[k]);
                [survivors + step, deaths + step.times(self.terms.shares[k])]
            });
        }
    }

    /// Each row's expected deaths, times its weight.
    fn expected(&mut self) -> impl ExactSizeIterator<Item = f64> {
        self.set_steps();
        let hazards = self.sets.cells.pull_up(&mut self.cells, N::zeroed(), N::add);
        hazards.zip(&self.risks).map(|(hazard, &risk)| (risk * hazard).to_float())
    }
}

impl<N: Number> Hazards for RiskSums<'_, N> {
    fn loss(&self) -> f64 {
        let Self { rows, terms, eta, top, .. } = *self;
        let own = sum_of_three([rows.y, rows.weights, eta], |y, w, eta| y * w * (eta - top));
        let loss = terms.constant + N::sum_of_logs(&self.totals, terms.weights) - own;
        if loss < 0.0 { 0.0 } else { loss }
    }

    fn residuals(&mut self, out: &mut [f64]) {
        let deaths = self.rows.y.iter().zip(self.rows.weights);
        for ((out, expected), (y, weight)) in out.iter_mut().zip(self.expected()).zip(deaths) {
            *out = y * weight - expected;
        }
    }

    fn log_cumulative(&mut self, out: &mut [f64]) {
        self.set_steps();
        let steps = self.sets.cells.leaves(&mut self.cells);
        for stratum in self.sets.cells.strata() {
            let mut hazard = N::zeroed();
            for time in stratum {
                hazard = hazard + steps[time][0];
                out[time] = hazard.ln() - self.top;
            }
        }
    }

    fn schoenfeld(&self, values: &[f64]) -> Vec<f64> {
        let Self { sets, rows, terms, .. } = *self;
        let weighted = self.risks.iter().zip(values).map(|(risk, &value)| risk.times(value));
        let mut cells = sets.cells.push_down(weighted, N::zeroed(), N::add);
        let mut residuals = memory::zeros(values.len());
        for (time, &[survivors, deaths]) in sets.cells.leaves(&mut cells).iter().enumerate() {
            // Under Efron's ties, the mean is the average of those of the time's terms.
            let (mut sum, mut weight) = (0.0, 0.0);
            for k in sets.terms_at(time).filter(|&k| terms.weights[k] > 0.0) {
                let total = survivors + deaths.times(terms.shares[k]);
                sum += terms.weights[k] * (total * self.totals[k].reciprocal()).to_float();
                weight += terms.weights[k];
            }
            for row in sets.deaths_at(time).filter(|&row| rows.weights[row] > 0.0) {
                residuals[row] = rows.weights[row] * (values[row] - sum / weight);
            }
        }
        residuals
    }

    fn hessian(mut self: Box<Self>, damping: f64) -> Box<dyn Hessian> {
        let (expected, Rows { y, weights, .. }) = (Aligned::collect(self.expected()), self.rows);
        // A death that was not expected has a slope but no curvature, so damping follows the slope.
        let safe = |i: usize| (weights[i] * expected[i].max(y[i] * weights[i])).sqrt();
        let Self { sets, terms, totals, risks, .. } = *self;
        let coupling = |time: usize| {
            sets.terms_at(time).fold([N::zeroed(); 3], |sums, k| {
                let (inverse, share) = (totals[k].reciprocal(), terms.shares[k]);
                let part = (inverse * inverse).times(terms.weights[k]);
                [sums[0] + part, sums[1] + part.times(share), sums[2] + part.times(share * share)]
            })
        };
        Box::new(RiskSetHessian {
            sets: Arc::clone(sets),
            couplings: memory::collect((0..sets.times.len()).map(coupling)),
            damped: Aligned::from_fn(risks.len(), |i| expected[i] + damping * safe(i)),
            expected,
            risks,
        })
    }
}

/// The Hessian: the diagonal of the expected deaths, less the products of the risk sets' means.
struct RiskSetHessian<N> {
    sets: Arc<RiskSets>,
    risks: Vec<N>,
    /// At each time: of survivors with survivors, survivors with deaths, and deaths with deaths.
    couplings: Vec<[N; 3]>,
    expected: Aligned,
    damped: Aligned,
}

impl<N: Number> RiskSetHessian<N> {
    fn multiply(&self, diagonal: &[f64], change: &mut [f64]) {
        let (layout, zero) = (&self.sets.cells, N::zeroed());
        let values = self.risks.iter().zip(&*change).map(|(risk, &change)| risk.times(change));
        let mut cells = layout.push_down(values, zero, N::add);
        for (leaf, &[both_live, one_dies, both_die]) in
            layout.leaves(&mut cells).iter_mut().zip(&self.couplings)
        {
            let [survivors, deaths] = *leaf;
            *leaf = [
                both_live * survivors + one_dies * deaths,
                one_dies * survivors + both_die * deaths,
            ];
        }
        let means = layout.pull_up(&mut cells, zero, N::add).zip(&self.risks);
        for ((change, entry), (mean, &risk)) in change.iter_mut().zip(diagonal).zip(means) {
            *change = entry * *change - (risk * mean).to_float();
        }
    }
}

impl<N: Number> Hessian for RiskSetHessian<N> {
    fn apply(&self, change: &mut [f64]) {
        self.multiply(&self.damped, change);
    }

    /// Without the damping, which would leave a stratum's entries with a sum that is not 0.
    fn apply_to_dual(&self, change: &mut [f64]) {
        self.multiply(&self.expected, change);
    }

    fn diagonal(&self) -> &[f64] {
        &self.damped
    }
}
