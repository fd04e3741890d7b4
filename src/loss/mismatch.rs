//! How far a stored diagonal Hessian is from the true one at another point. A Newton step that used
//! the stored one can still be certified, at a price that grows with their largest ratio.

use super::{RowLoss, Rows};
use crate::kernels::vectorized;
use crate::linalg::sum;

/// The rows whose ratios are formed before the least is found.
const RUN: usize = 256;

/// One over each entry of the stored Hessian, and one over each row's weight. Both are 0 for a row
/// of no weight.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub reciprocals: &'a [f64],
    pub per_weight: &'a [f64],
}

impl Reference<'_> {
    pub fn band(self, top: usize, len: usize) -> Self {
        Self {
            reciprocals: &self.reciprocals[top..top + len],
            per_weight: &self.per_weight[top..top + len],
        }
    }
}

/// The stored Hessian against the true one at a point.
#[derive(Clone, Copy)]
pub struct Mismatch {
    /// The least ratio of a row's curvature to its stored entry.
    least: f64,
    /// The sum of each squared residual over its stored entry.
    pub chi_square: f64,
}

impl Mismatch {
    pub const NONE: Self = Self { least: f64::INFINITY, chi_square: 0.0 };

    /// The largest ratio of a stored entry to its row's curvature. Infinite for a loss that claims no
    /// [`RowLoss::curvature_floor`].
    pub fn kappa(self) -> f64 {
        1.0 / self.least
    }

    #[inline]
    pub(super) fn of<L: RowLoss + ?Sized>(
        loss: &L,
        rows: Rows,
        residual: &[f64],
        reference: Reference,
    ) -> Self {
        let Reference { reciprocals, per_weight } = reference;
        let len = residual.len();
        let [y, prepared, weights, reciprocals, per_weight] =
            [rows.y, rows.prepared_or_y(), rows.weights, reciprocals, per_weight]
                .map(|values| &values[..len]);
        let mut ratios = [0.0; RUN];
        let mut found = Mismatch::NONE;
        vectorized(
            #[inline(always)]
            || {
                for top in (0..len).step_by(RUN) {
                    let band = top..len.min(top + RUN);
                    let [y, prepared, weights, reciprocals, per_weight, residual] =
                        [y, prepared, weights, reciprocals, per_weight, residual]
                            .map(|values| &values[band.clone()]);
                    for (i, out) in ratios[..y.len()].iter_mut().enumerate() {
                        let ratio = loss
                            .curvature_floor(y[i], prepared[i], residual[i] * per_weight[i])
                            .unwrap_or(0.0)
                            * weights[i]
                            * reciprocals[i];
                        *out = if weights[i] > 0.0 { ratio } else { f64::INFINITY };
                    }
                    // Numbers that are not negative are in the order of their bits, whose minimum vectorizes.
                    let least = ratios[..y.len()]
                        .iter()
                        .map(|ratio| ratio.to_bits() as i64)
                        .min()
                        .unwrap_or(0);
                    let chi_square = sum(residual, reciprocals, |r, reciprocal| r * r * reciprocal);
                    found = found
                        .join(Mismatch { least: f64::from_bits(least.max(0) as u64), chi_square });
                }
            },
        );
        found
    }

    pub fn join(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), chi_square: self.chi_square + other.chi_square }
    }
}
