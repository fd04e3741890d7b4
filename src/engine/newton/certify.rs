//! The three dual points of Newton's method: the scaled residual, the model's residual after a
//! step, and the model's residual for a step that is not taken.

use super::model::QuadraticModel;
use super::{AtAlpha, Current};
use crate::certificate::{Certificate, Evidence};
use crate::engine::quadratic::{Estimate, NOISE_SHARE};
use crate::kernels::axpy;
use crate::problem::Blocks;
use crate::runtime::memory::{self, Aligned};

impl<'t, 'a> AtAlpha<'t, 'a> {
    /// See [`crate::problem::Layout::blocks`].
    pub(super) fn blocks(self, at: &'t Estimate, all: bool) -> Blocks<'t, 'a> {
        self.penalty.blocks(self.set.coordinates(), &at.coefficients, &at.correlations, all)
    }

    /// Whether these blocks are near enough to the optimum for a certificate to be worth trying.
    pub(super) fn is_close(self, blocks: &Blocks<'_, 'a>, has_stalled: bool) -> bool {
        if !self.refines {
            return self.set.certifier().may_converge(self.alpha, self.tol, blocks.iter());
        }
        let noise = self.set.problem().response.noise(blocks.iter().map(|block| block.size).sum());
        let share = if has_stalled { 1.0 } else { NOISE_SHARE };
        blocks.iter().all(|block| block.violation <= share * noise)
    }

    /// By the scaled residual.
    pub(super) fn certify(self, point: &Current) -> Certificate {
        let (blocks, rows) = (self.blocks(&point.at, true), Evidence::Rows(&point.fitted));
        self.set.certifier().certify(self.alpha, self.tol, blocks.iter(), rows)
    }

    /// By `theta`, which is first made orthogonal to the unpenalized columns. `loss_gap` is the
    /// loss's share of its gap. The same pass brings the point's correlations up to date.
    pub(super) fn certify_by_theta(
        self,
        point: &mut Current,
        theta: &mut Aligned,
        mut loss_gap: f64,
    ) -> Certificate {
        let (Self { set, penalty, alpha, tol, .. }, Current { at, fitted, .. }) = (self, point);
        let (certifier, response) = (set.certifier(), &set.problem().response);
        let binding = self.blocks(at, false);
        let noise = NOISE_SHARE * response.noise(binding.iter().map(|block| block.size).sum());
        let free = binding.iter().filter(|block| block.term.is_unpenalized()).collect();
        let projection = certifier.project(free, fitted, theta, noise);
        if let Some(projection) = projection.filter(|moved| moved.theta[..] != theta[..]) {
            *theta = projection.theta;
            loss_gap = response.fenchel_gap(fitted, theta, 1.0);
        }
        let mut products = memory::zeros(at.correlations.len());
        set.correlate_two([&fitted.residual, theta], [&mut at.correlations, &mut products]);
        let mut certificate =
            certifier.measure(alpha, tol, self.blocks(at, false).iter(), fitted.loss);
        let blocks = penalty.blocks(set.coordinates(), &at.coefficients, &products, true);
        let evidence = Evidence::Model { fitted, theta, loss_gap };
        certifier.tighten(&mut certificate, blocks.iter(), evidence);
        certificate
    }

    /// By the better of the scaled residual and `r - H X d`, where `d` is the step to a minimum
    /// that QR has found. Under the squared loss that gap is the true distance from the optimum.
    pub(super) fn certify_by_step(
        self,
        point: &Current,
        model: &QuadraticModel,
        minimum: &Estimate,
    ) -> Certificate {
        let (Current { at, fitted, .. }, mut certificate) = (point, self.certify(point));
        let (mut step, mut correlations) = (minimum.coefficients.clone(), at.correlations.clone());
        axpy(-1.0, &model.pick(&at.coefficients), &mut step);
        model.put(&minimum.correlations, &mut correlations);
        let mut change = Aligned::zeros(fitted.eta.len());
        self.set.basis(model.positions()).combine(&step, &mut change);
        let mut theta = change.clone();
        model.hessian().apply_to_dual(&mut theta);
        theta.iter_mut().zip(&*fitted.residual).for_each(|(theta, r)| *theta = r - *theta);
        let blocks =
            self.penalty.blocks(self.set.coordinates(), &at.coefficients, &correlations, true);
        let gap = self.set.certifier().orthogonal_gap(blocks.iter(), fitted, &theta, &change);
        gap.map(|gap| certificate.tighten(gap));
        certificate
    }
}
