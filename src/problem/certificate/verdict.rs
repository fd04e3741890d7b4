//! Whether a fit meets its tolerance.

use super::dual::MOST_PROJECTED;
use super::gap::least_gap;
use super::rounding::allowance;
use super::{Dual, Evidence, Gap, Totals};
use crate::penalty::{Block, Term};
use crate::problem::{Point, Problem};
use crate::runtime::memory;

/// The share of the null model's loss by which rounding may raise the gap that counts as converged,
/// however large the coefficients are.
const MOST_EXCUSED: f64 = 1e-10;
/// The same for a `tol` of 0, which asks only for what rounding allows; and the largest `kkt` that
/// counts as rounding error.
const MOST_EXCUSED_AT_ZERO: f64 = 1e-7;
/// What rounding may hide is not worth bounding more tightly once it is this share of the target.
const NEGLIGIBLE: f64 = 1e-3;
/// However small the coefficients, a solver aims for a violation within this many times `tol`.
const LOOSEST_AIM: f64 = 1e3;

#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    pub loss: f64,
    pub penalty: f64,
    /// NaN under MCP and SCAD.
    pub gap: f64,
    /// The largest violation of stationarity, in scaled coordinates.
    pub violation: f64,
    /// The same, free of units.
    pub kkt: f64,
    pub dual: Dual,
    /// A bound on the distance from the optimum. It is `gap`, but that MCP and SCAD may have one
    /// too, where they are convex.
    bound: f64,
    /// The largest bound that counts as converged.
    target: f64,
    /// False if convergence needs a smaller `kkt`.
    is_stationary_enough: bool,
}

impl Certificate {
    pub fn objective(&self) -> f64 {
        self.loss + self.penalty
    }

    pub fn converged(&self) -> bool {
        self.is_stationary_enough && self.bound <= self.target && self.objective().is_finite()
    }

    /// How far the fit may be from the optimum, if the problem is convex at its alpha.
    pub fn distance_bound(&self) -> f64 {
        self.bound
    }

    fn set_bound(&mut self, bound: f64) {
        self.bound = bound;
        self.gap = if self.gap.is_nan() { self.gap } else { bound };
    }

    /// Takes this gap if it is the smaller. Says whether it was.
    pub fn tighten(&mut self, gap: Gap) -> bool {
        let is_smaller = gap.value <= self.bound;
        if is_smaller {
            self.set_bound(gap.value);
            self.dual = gap.dual;
        }
        is_smaller
    }

    /// Replaces a squared loss that came from a Gram matrix by a more accurate value.
    pub fn restate_loss(&mut self, loss: f64) {
        let share = (1.0 - self.dual.scale).powi(2);
        self.set_bound(self.bound + share * (loss - self.loss).max(0.0));
        self.loss = loss;
    }

    /// Extends the certificate to a zero coefficient that it left out. Returns false if it does
    /// not hold for it.
    #[inline]
    pub fn extend(&mut self, problem: &Problem, term: &Term, correlation: f64) -> bool {
        let (pull, dual) = (term.pull(correlation), self.dual);
        let excused = if problem.is_convex() { allowance(term, dual.noise) } else { dual.noise };
        let holds = dual.scale * (pull + dual.shift) <= term.threshold + excused
            && pull - term.threshold <= self.violation.max(dual.noise) + dual.shift;
        if holds && pull - term.threshold > self.violation {
            self.violation = pull - term.threshold;
            self.kkt = problem.kkt(self.violation);
        }
        holds
    }
}

impl<'a> Problem<'a> {
    fn kkt(&self, violation: f64) -> f64 {
        // A perfect null model has no residual to measure by.
        let response = &self.response;
        if response.null_rms > response.noise(0.0) {
            violation / response.null_rms
        } else {
            violation
        }
    }

    /// Whether the gap alone decides convergence. Otherwise stationarity has a say.
    pub fn has_useful_gap(&self, alpha: f64) -> bool {
        self.model.penalty.is_convex() && alpha > 0.0 && self.has_penalized()
    }

    /// Whether there is a gap: under L1, or where nothing is penalized.
    pub fn has_gap(&self, alpha: f64) -> bool {
        self.model.penalty.is_convex() || alpha == 0.0 || !self.has_penalized()
    }

    /// A violation at which the certificate is about to hold.
    pub fn needed_violation(&self, alpha: f64, tol: f64, l1_norm: f64) -> f64 {
        let by_kkt = tol * self.response.null_rms;
        if self.has_useful_gap(alpha) {
            (0.5 * tol * self.response.null.loss / l1_norm).min(LOOSEST_AIM * by_kkt)
        } else {
            by_kkt
        }
    }

    /// The largest gap that counts as converged.
    pub fn gap_target(&self, tol: f64, noise: f64, l1_norm: f64) -> f64 {
        let null = self.response.null.loss;
        let most = if tol == 0.0 { MOST_EXCUSED_AT_ZERO } else { MOST_EXCUSED };
        let rounding = (4.0 * noise * l1_norm).min(most * null)
            + 64.0 * f64::EPSILON * null
            + self.response.loss_noise();
        tol * null + rounding
    }

    /// Whether [`Problem::certify`] could find convergence. This test allocates nothing and does
    /// not read the rows, so it suits every iteration.
    pub fn may_converge(
        &self,
        alpha: f64,
        tol: f64,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
    ) -> bool {
        let Totals { violation, l1_norm, .. } = Totals::of(blocks.clone());
        let noise = self.response.noise(l1_norm);
        if violation <= noise || !self.has_useful_gap(alpha) {
            return violation <= noise || self.kkt(violation) <= tol;
        }
        let gap = least_gap(blocks, Dual { shift: 0.0, scale: 1.0, noise }, |_| 0.0);
        gap.is_some_and(|gap| gap.value <= self.gap_target(tol, noise, l1_norm))
    }

    /// Certifies the problem restricted to `blocks`.
    pub fn certify(
        &self,
        alpha: f64,
        tol: f64,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        evidence: Evidence,
    ) -> Certificate {
        let totals = Totals::of(blocks.clone());
        let mut certificate = self.without_dual(alpha, tol, &totals, evidence.loss());
        if !self.has_gap(alpha) {
            return certificate;
        }
        if let Some(mut gap) = self.gap(blocks.clone(), evidence, &totals) {
            // At an objective this small, what rounding hides is not worth a factor.
            let enough = match certificate.bound <= certificate.target {
                true => f64::INFINITY,
                false => NEGLIGIBLE * certificate.target,
            };
            if gap.value <= certificate.bound {
                gap.value += self.hidden_gap(blocks.clone(), gap.dual.noise, enough);
                certificate.tighten(gap);
            }
        } else if !self.has_useful_gap(alpha) && blocks.count() > MOST_PROJECTED {
            certificate.target = f64::INFINITY;
        }
        certificate
    }

    /// The certificate of the dual point 0, which is always feasible: its gap is the objective.
    fn without_dual(&self, alpha: f64, tol: f64, totals: &Totals, loss: f64) -> Certificate {
        let Totals { violation, l1_norm, penalty, .. } = *totals;
        let (response, kkt, has_gap) = (&self.response, self.kkt(violation), self.has_gap(alpha));
        let noise = response.noise(l1_norm);
        // At huge coefficients a gradient is all rounding error, which proves nothing.
        let rounding = noise.min(MOST_EXCUSED_AT_ZERO * response.null_rms + response.noise(0.0));
        Certificate {
            loss,
            penalty,
            gap: if self.model.penalty.is_convex() { loss + penalty } else { f64::NAN },
            violation,
            kkt,
            dual: Dual { shift: 0.0, scale: if has_gap { 0.0 } else { 1.0 }, noise },
            bound: loss + penalty,
            target: if has_gap { self.gap_target(tol, noise, l1_norm) } else { f64::INFINITY },
            is_stationary_enough: self.has_useful_gap(alpha) || kkt <= tol || violation <= rounding,
        }
    }

    /// Certifies a point on the whole problem, with two passes over X.
    pub fn certify_point(&self, alpha: f64, tol: f64, point: &Point) -> Certificate {
        let (coefficients, fitted) = (point.to_dense(self.p + 1), self.fit_point(point));
        let mut correlation = memory::zeros(self.p + 1);
        self.correlate(&fitted.residual, &mut correlation);
        let blocks = self.blocks(alpha, &coefficients, &correlation);
        self.certify(alpha, tol, blocks, Evidence::Rows(&fitted))
    }

    /// Every block, from vectors of `p + 1` entries.
    pub fn blocks(
        &self,
        alpha: f64,
        values: &[f64],
        correlation: &[f64],
    ) -> impl Iterator<Item = Block<'a>> + Clone {
        let block = move |j| self.term(j, alpha).block(j, &[values[j]], &[correlation[j]]);
        (0..=self.p).filter(|&j| self.includes(j)).map(block)
    }
}
