//! Whether a fit meets its tolerance.

use super::gap::least_gap;
use super::rounding::{allowance, excused_excess};
use super::tolerances::{
    GAP_NOISE, IGNORED_EXCESS, LOSS_ROUNDING, MOST_EXCUSED, MOST_EXCUSED_AT_ZERO, MOST_PROJECTED,
};
use super::{Certifier, Dual, Evidence, Gap, Totals};
use crate::loss::Fitted;
use crate::penalty::{Block, Term};
use crate::problem::{Layout, Point, Problem};
use crate::runtime::memory;

/// What rounding may hide is not worth bounding more tightly once it is this share of the target.
const NEGLIGIBLE: f64 = 1e-3;

/// A fit under a ridge term alone, as measured by a solver that never lists its blocks. The gap
/// includes that solver's rounding error.
#[derive(Clone, Copy)]
pub struct RidgeSums {
    pub loss: f64,
    pub penalty: f64,
    pub l1_norm: f64,
    pub violation: f64,
    pub gap: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    pub loss: f64,
    pub penalty: f64,
    /// NaN under MCP and SCAD.
    pub gap: f64,
    /// The largest violation of stationarity, in scaled coordinates.
    pub violation: f64,
    /// The violation over the root mean square of the null model's residual.
    pub kkt: f64,
    pub dual: Dual,
    /// A bound on the objective's excess over the optimum. Under L1 it is `gap`. MCP and SCAD have
    /// one too where nothing is penalized, though they report no gap.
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

    /// Extends the certificate to a zero block that it left out, or returns false if it cannot be.
    /// It takes the block's [`Block::pull`] under the residual, the same under the vector that the
    /// dual point was made from, and its [`Block::width`].
    #[inline]
    pub fn extend(
        &mut self,
        problem: &Problem,
        term: &Term,
        [pull, dual_pull]: [f64; 2],
        width: f64,
    ) -> bool {
        let (dual, shift) = (self.dual, self.dual.shift * width);
        let excused = if problem.is_convex() { allowance(term, dual.noise) } else { dual.noise };
        let holds = dual.scale * (dual_pull + shift) <= term.threshold + excused
            && dual_pull - term.threshold <= self.violation.max(dual.noise) + shift;
        if holds && pull - term.threshold > self.violation {
            self.violation = pull - term.threshold;
            self.kkt = relative(problem, self.violation);
        }
        holds
    }
}

/// A violation, free of units.
fn relative(problem: &Problem, violation: f64) -> f64 {
    // A perfect null model has no residual to measure by.
    let response = &problem.response;
    if response.null_rms > response.noise(0.0) { violation / response.null_rms } else { violation }
}

impl<'a> Certifier<'a> {
    /// The largest gap that counts as converged.
    pub fn gap_target(&self, tol: f64, noise: f64, l1_norm: f64) -> f64 {
        let null = self.problem.response.null.loss;
        let most = if tol == 0.0 { MOST_EXCUSED_AT_ZERO } else { MOST_EXCUSED };
        let rounding = (GAP_NOISE * noise * l1_norm).min(most * null)
            + LOSS_ROUNDING * null
            + self.problem.response.loss_noise();
        tol * null + rounding
    }

    /// Whether [`Certifier::certify`] could find convergence. This test allocates nothing and does
    /// not read the rows, so it suits every iteration.
    pub fn may_converge(
        &self,
        alpha: f64,
        tol: f64,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
    ) -> bool {
        let Totals { violation, l1_norm, .. } = Totals::of(blocks.clone(), self.problem.p);
        let noise = self.problem.response.noise(l1_norm);
        if violation <= noise || !self.problem.has_useful_gap(alpha) {
            return violation <= noise || relative(self.problem, violation) <= tol;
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
        let totals = Totals::of(blocks.clone(), self.problem.p);
        let certificate = self.without_dual(alpha, tol, &totals, evidence.loss());
        self.with_gap(certificate, alpha, blocks, evidence, &totals)
    }

    /// The same for a loss with a kink, whose solver chooses the dual point `theta` itself.
    /// It is a subgradient only if its `slack`, the loss's share of the gap, is 0. So the slack counts
    /// as a violation, and makes `kkt` at least its share of the null model's loss.
    pub fn certify_pair(
        &self,
        alpha: f64,
        tol: f64,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        fitted: &Fitted,
        theta: &[f64],
        slack: f64,
    ) -> Certificate {
        let (totals, response) =
            (Totals::of(blocks.clone(), self.problem.p), &self.problem.response);
        let of_slack = slack / response.null.loss.max(f64::MIN_POSITIVE) * response.null_rms;
        let with_slack = Totals { violation: totals.violation.max(of_slack), ..totals };
        let certificate = self.without_dual(alpha, tol, &with_slack, fitted.loss);
        let evidence = Evidence::Model { fitted, theta, loss_gap: slack };
        self.with_gap(certificate, alpha, blocks, evidence, &totals)
    }

    fn with_gap(
        &self,
        mut certificate: Certificate,
        alpha: f64,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        evidence: Evidence,
        totals: &Totals,
    ) -> Certificate {
        if self.problem.has_gap(alpha) {
            let is_found = self.tighten_with(&mut certificate, blocks.clone(), evidence, totals);
            if !is_found && !self.problem.has_useful_gap(alpha) && blocks.count() > MOST_PROJECTED {
                certificate.target = f64::INFINITY;
            }
        }
        certificate
    }

    /// The objective and the stationarity of a fit, with no dual point yet but 0.
    pub fn measure(
        &self,
        alpha: f64,
        tol: f64,
        blocks: impl Iterator<Item = Block<'a>>,
        loss: f64,
    ) -> Certificate {
        self.without_dual(alpha, tol, &Totals::of(blocks, self.problem.p), loss)
    }

    /// Gives a certificate the gap of a dual point made from the evidence, if that is smaller.
    pub fn tighten(
        &self,
        certificate: &mut Certificate,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        evidence: Evidence,
    ) {
        self.tighten_with(
            certificate,
            blocks.clone(),
            evidence,
            &Totals::of(blocks, self.problem.p),
        );
    }

    /// Says whether a feasible dual point was found.
    fn tighten_with(
        &self,
        certificate: &mut Certificate,
        blocks: impl Iterator<Item = Block<'a>> + Clone,
        evidence: Evidence,
        totals: &Totals,
    ) -> bool {
        let Some(mut gap) = self.gap(blocks.clone(), evidence, totals) else { return false };
        // At an objective this small, what rounding hides is not worth a factor.
        let is_small = certificate.bound <= certificate.target;
        let enough = if is_small { f64::INFINITY } else { NEGLIGIBLE * certificate.target };
        if gap.value <= certificate.bound {
            if gap.dual.noise * totals.l1_norm > IGNORED_EXCESS * self.problem.response.null.loss {
                gap.value += excused_excess(blocks.clone(), gap.dual) * totals.l1_norm;
            }
            gap.value += self.hidden_gap(blocks, totals, gap.dual.noise, enough);
            certificate.tighten(gap);
        }
        true
    }

    /// The certificate of the dual point 0, which is always feasible: its gap is the objective.
    fn without_dual(&self, alpha: f64, tol: f64, totals: &Totals, loss: f64) -> Certificate {
        let Totals { violation, l1_norm, penalty, .. } = *totals;
        let (response, kkt, has_gap) = (
            &self.problem.response,
            relative(self.problem, violation),
            self.problem.has_gap(alpha),
        );
        let noise = response.noise(l1_norm);
        // At huge coefficients a gradient is all rounding error, which proves nothing.
        let rounding = noise.min(MOST_EXCUSED_AT_ZERO * response.null_rms + response.noise(0.0));
        Certificate {
            loss,
            penalty,
            gap: if self.problem.model.penalty.is_l1() { loss + penalty } else { f64::NAN },
            violation,
            kkt,
            dual: Dual { shift: 0.0, scale: if has_gap { 0.0 } else { 1.0 }, noise },
            bound: loss + penalty,
            target: if has_gap { self.gap_target(tol, noise, l1_norm) } else { f64::INFINITY },
            is_stationary_enough: self.problem.has_useful_gap(alpha)
                || kkt <= tol
                || violation <= rounding,
        }
    }

    pub fn certify_ridge(&self, alpha: f64, tol: f64, sums: RidgeSums) -> Certificate {
        let RidgeSums { loss, penalty, l1_norm, violation, gap } = sums;
        let totals = Totals { violation, l1_norm, penalty, ..Totals::NONE };
        let mut certificate = self.without_dual(alpha, tol, &totals, loss);
        certificate.tighten(Gap { value: gap, dual: Dual { scale: 1.0, ..certificate.dual } });
        certificate
    }

    /// Certifies a point on the whole problem, with two passes over X.
    pub fn certify_point(&self, alpha: f64, tol: f64, point: &Point) -> Certificate {
        let (outputs, fitted) = (self.problem.outputs(), self.problem.fit_point(point));
        let mut coefficients = point.to_dense((self.problem.p + 1) * outputs);
        let mut correlation = self.problem.correlations(&fitted.residual);
        if self.problem.has_blocks() {
            let kept = memory::collect(
                (0..coefficients.len()).map(|at| self.problem.includes(at / outputs)),
            );
            crate::linalg::retain_marked(&mut coefficients, &kept);
            crate::linalg::retain_marked(&mut correlation, &kept);
            let columns: Vec<usize> =
                (0..=self.problem.p).filter(|&j| self.problem.includes(j)).collect();
            let layout = Layout::new(self.problem, &columns, alpha);
            let blocks = layout.blocks(&columns, &coefficients, &correlation, true);
            return self.certify(alpha, tol, blocks.iter(), Evidence::Rows(&fitted));
        }
        let blocks = self.problem.blocks(alpha, &coefficients, &correlation);
        self.certify(alpha, tol, blocks, Evidence::Rows(&fitted))
    }
}
