//! The summed loss's first two derivatives at a fit: its residual u and its Hessian H.

use crate::kernels::dot;
use crate::linalg::sum;
use crate::loss::cox::Cox;
use crate::loss::{Hessian, Loss, Rows};
use crate::runtime::memory;

/// Rows whose scores are summed before they are squared.
#[derive(Clone, Copy)]
pub struct Clusters<'a> {
    /// Each row's cluster, under the number of rows. Without them each row is its own.
    pub labels: Option<&'a [usize]>,
}

impl Clusters<'_> {
    pub fn sum_of_squares(self, scores: &[f64]) -> f64 {
        let Some(labels) = self.labels else { return dot(scores, scores) };
        let mut totals: Vec<f64> = memory::zeros(scores.len());
        labels.iter().zip(scores).for_each(|(&label, score)| totals[label] += score);
        dot(&totals, &totals)
    }
}

/// The Cox loss at a predictor. Its Hessian is not diagonal.
pub struct Survival<'a> {
    loss: &'a Cox,
    rows: Rows<'a>,
    eta: &'a [f64],
    pub(super) hessian: std::sync::Arc<dyn Hessian>,
}

impl<'a> Survival<'a> {
    pub fn new(loss: &'a Cox, rows: Rows<'a>, eta: &'a [f64]) -> Self {
        Self { loss, rows, eta, hessian: loss.hessian(rows, eta, 0.0).into() }
    }
}

pub struct Information<'a> {
    pub residual: &'a [f64],
    /// H's diagonal. Under the Cox loss, each row's expected deaths.
    pub curvature: &'a [f64],
    pub survival: Option<Survival<'a>>,
    /// Each column's mean under `curvature`, which projects the intercept out, or 0 if there is none.
    pub center: &'a [f64],
    pub clusters: Clusters<'a>,
}

/// All that an interval needs of a direction z for a column x.
#[derive(Clone, Copy, Default)]
pub struct Measures {
    /// `z'u`.
    pub score: f64,
    /// `z'H x`.
    pub overlap: f64,
    /// `z'H z`.
    pub information: f64,
    /// The sum of the squares of the clusters' shares of the score.
    pub sandwich: f64,
    /// Under the Cox loss, the sum of z's squared Schoenfeld residuals, with weights as counts.
    pub schoenfeld: f64,
}

impl Information<'_> {
    /// `H v`.
    pub(super) fn times(&self, v: &[f64]) -> Vec<f64> {
        let mut product = memory::copy(v);
        match &self.survival {
            Some(survival) => survival.hessian.apply(&mut product),
            None => product.iter_mut().zip(self.curvature).for_each(|(v, h)| *v *= h),
        }
        product
    }

    /// `x` is centred.
    pub(super) fn measure(&self, z: &[f64], x: &[f64]) -> Measures {
        let product = self.times(z);
        let (scores, schoenfeld) = match self.survival {
            None => (memory::collect(z.iter().zip(self.residual).map(|(z, u)| z * u)), 0.0),
            // Lin and Wei's score residual is the Schoenfeld residual less the row's entry of `H z`.
            Some(Survival { loss, rows, eta, .. }) => {
                let mut scores = loss.schoenfeld(rows, eta, z);
                let squares =
                    sum(&scores, rows.weights, |s, w| if w > 0.0 { s * s / w } else { 0.0 });
                scores.iter_mut().zip(&product).for_each(|(score, entry)| *score -= entry);
                (scores, squares)
            }
        };
        Measures {
            score: dot(z, self.residual),
            overlap: dot(&product, x),
            information: dot(&product, z),
            sandwich: self.clusters.sum_of_squares(&scores),
            schoenfeld,
        }
    }
}
