//! How far a stored diagonal Hessian is from the true one at another point. A Newton step that used
//! the stored one can still be certified, at a price that grows with their largest ratio.

use super::{Floor, NEGLIGIBLE, RowLoss, Rows};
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

/// How far one row's dual value can move.
#[derive(Clone, Copy)]
pub struct Slack {
    pub floor: Floor,
    /// The gap at `s` times the residual is at most `(1 - s)^2` times this, for `s` in [0, 1].
    pub chi_square: f64,
}

impl Slack {
    #[inline(always)]
    pub fn new(floor: Floor, residual: f64) -> Self {
        let chi_square = residual * (residual / floor.curvature);
        Self { floor, chi_square: if residual == 0.0 { 0.0 } else { chi_square } }
    }
}

/// The stored Hessian against the true one at a point.
#[derive(Clone, Copy)]
pub struct Mismatch {
    /// The least ratios of a row's curvature, and of its reach, to its stored entry.
    least: [f64; 2],
    /// The sum of each squared residual over its stored entry, or else over its curvature.
    by_stored: f64,
    by_curvature: f64,
}

impl Mismatch {
    pub const NONE: Self = Self { least: [f64::INFINITY; 2], by_stored: 0.0, by_curvature: 0.0 };

    /// The largest ratio of a stored entry to its row's curvature. Infinite for a loss that has no
    /// [`Floor`].
    pub fn kappa(self) -> f64 {
        1.0 / self.least[0]
    }

    /// The largest ratio of a stored entry to its row's [`Floor::reach`].
    pub fn kappa_of_reach(self) -> f64 {
        1.0 / self.least[1]
    }

    /// At least the sum of each squared residual over its curvature.
    pub fn chi_square(self) -> f64 {
        self.kappa() * self.by_stored + self.by_curvature
    }

    /// By [`RowLoss::curvature_floor`].
    pub(super) fn by_residuals<L: RowLoss + ?Sized>(
        loss: &L,
        rows: Rows,
        point: [&[f64]; 2],
        reference: Reference,
    ) -> Self {
        Self::of(
            loss,
            rows,
            point,
            reference,
            #[inline(always)]
            |y, prepared, _, residual| {
                Slack::new(
                    loss.curvature_floor(y, prepared, residual).unwrap_or_default(),
                    residual,
                )
            },
        )
    }

    /// `slack(y, prepared, eta, residual)` has no branch or call. Its residual has no weight.
    #[inline(always)]
    pub(super) fn of<L: RowLoss + ?Sized>(
        loss: &L,
        rows: Rows,
        [eta, residual]: [&[f64]; 2],
        reference: Reference,
        slack: impl Fn(f64, f64, f64, f64) -> Slack,
    ) -> Self {
        let Reference { reciprocals, per_weight } = reference;
        let len = residual.len();
        let [y, prepared, weights, reciprocals, per_weight] =
            [rows.y, rows.prepared_or_y(), rows.weights, reciprocals, per_weight]
                .map(|values| &values[..len]);
        let mut found = Mismatch::NONE;
        vectorized(
            #[inline(always)]
            || {
                let [mut ratios, mut reaches, mut squares] = [[0.0; RUN]; 3];
                for top in (0..len).step_by(RUN) {
                    let band = top..len.min(top + RUN);
                    let [y, prepared, weights, reciprocals, per_weight, eta, residual] =
                        [y, prepared, weights, reciprocals, per_weight, eta, residual]
                            .map(|values| &values[band.clone()]);
                    let (len, is_plain) = (y.len().min(RUN), loss.is_self_concordant());
                    for i in 0..len {
                        let Slack { floor: Floor { curvature, reach }, chi_square } =
                            slack(y[i], prepared[i], eta[i], residual[i] * per_weight[i]);
                        // A step does not move the dual value of a row that the Hessian leaves out.
                        let per_entry = weights[i] * reciprocals[i];
                        let moves =
                            (weights[i] > 0.0) & (is_plain | (per_entry < 0.5 / NEGLIGIBLE));
                        ratios[i] = if moves { curvature * per_entry } else { f64::INFINITY };
                        if !is_plain {
                            reaches[i] = if moves { reach * per_entry } else { f64::INFINITY };
                            squares[i] = if weights[i] > 0.0 { chi_square } else { 0.0 };
                        }
                    }
                    found = found.join(match is_plain {
                        true => Mismatch {
                            least: [least(&ratios[..len]); 2],
                            by_stored: sum(residual, reciprocals, |r, per_entry| r * r * per_entry),
                            ..Mismatch::NONE
                        },
                        false => Mismatch {
                            least: [least(&ratios[..len]), least(&reaches[..len])],
                            by_curvature: sum(&squares[..len], weights, |square, w| square * w),
                            ..Mismatch::NONE
                        },
                    });
                }
            },
        );
        found
    }

    pub fn join(self, other: Self) -> Self {
        Self {
            least: [0, 1].map(|k| self.least[k].min(other.least[k])),
            by_stored: self.by_stored + other.by_stored,
            by_curvature: self.by_curvature + other.by_curvature,
        }
    }
}

/// Numbers that are not negative are in the order of their bits, whose minimum vectorizes.
#[inline(always)]
fn least(values: &[f64]) -> f64 {
    let bits = values.iter().map(|value| value.to_bits() as i64).min().unwrap_or(0);
    f64::from_bits(bits.max(0) as u64)
}
