//! The KKT violation that a solver should aim for, so that its gap meets `tol`. An aim that is too
//! loose costs another round, and never a wrong certificate.

use super::Certifier;
use crate::penalty::{Block, Term};

/// However small the coefficients, a solver aims for a violation within this many times `tol`.
const LOOSEST_AIM: f64 = 1e3;

/// The share of the target gap that the penalty's terms may take.
const AIM: f64 = 0.7;
/// The square of this is the share that scaling the dual point may cost the loss.
const SCALING_AIM: f64 = 0.3;
/// The largest of many violations is seldom under this many times their root mean square.
pub const LARGEST_OVER_TYPICAL: f64 = 3.0;

/// How a gap grows with a violation `v` in every nonzero coefficient: as `v l1_norm` where the dual
/// point is scaled, and as `v^2 per_ridge / 2` where a ridge term pays for it.
#[derive(Clone, Copy)]
pub struct Leverage {
    pub l1_norm: f64,
    /// The sum of `1 / ridge` over the penalized coefficients that can move.
    pub per_ridge: f64,
    /// The least of their thresholds.
    pub least_threshold: f64,
}

impl Leverage {
    /// For a penalty with no ridge term.
    pub fn plain(l1_norm: f64) -> Self {
        Self { l1_norm, per_ridge: f64::INFINITY, least_threshold: f64::INFINITY }
    }

    /// The empty sum.
    pub const NONE: Self = Self { l1_norm: 0.0, per_ridge: 0.0, least_threshold: f64::INFINITY };

    pub fn of_blocks<'a>(blocks: impl Iterator<Item = Block<'a>>) -> Self {
        let mut sums = Self::NONE;
        let whole = blocks.filter(|block| block.width > 0.0);
        whole.for_each(|block| sums.add(&block.term, block.size));
        sums
    }

    #[inline(always)]
    fn add(&mut self, term: &Term, size: f64) {
        self.l1_norm += size;
        if !term.is_unpenalized() && (size != 0.0 || term.threshold == 0.0) {
            self.per_ridge += 1.0 / term.ridge;
            if term.threshold < self.least_threshold {
                self.least_threshold = term.threshold;
            }
        }
    }
}

impl Certifier<'_> {
    /// A violation at which the certificate is about to hold.
    pub fn needed_violation(&self, alpha: f64, tol: f64, leverage: Leverage) -> f64 {
        let (by_kkt, target) =
            (tol * self.problem.response.null_rms, tol * self.problem.response.null.loss);
        // Scaling by `1 - v / threshold` also costs the loss about the square of that share.
        let by_scaling = (AIM * target / leverage.l1_norm)
            .min(SCALING_AIM * tol.sqrt() * leverage.least_threshold);
        let by_ridge = LARGEST_OVER_TYPICAL * (target / leverage.per_ridge).sqrt();
        if self.problem.has_useful_gap(alpha) {
            by_scaling.max(by_ridge).min(LOOSEST_AIM * by_kkt)
        } else {
            by_kkt
        }
    }
}
