//! With `r = y - eta`: `r (level - [r < 0])`, the pinball loss (Koenker and Bassett 1978).
//!
//! It is the greatest `theta r` over the box `level - 1 <= theta <= level`. A row that lies on the
//! fit has every such `theta` as a subgradient, and [`RowLoss::at`] gives it 0.

use super::{DOMAIN_ROUNDING, Row, RowLoss, Rows, Shape};
use crate::runtime::memory;

/// Keeps rounding in a sum of weights from stepping over an exact quantile.
const SLACK: f64 = 1.0 - 1e-12;

#[derive(Clone, Copy)]
pub struct Quantile {
    /// Over 0 and under 1.
    pub level: f64,
}

impl Quantile {
    /// The ends of the dual's box.
    #[inline]
    pub fn slopes(self) -> [f64; 2] {
        [self.level - 1.0, self.level]
    }

    /// The largest scale, up to 1, that keeps every `theta` in the box.
    pub fn largest_scale(self, theta: impl Iterator<Item = f64>) -> f64 {
        let [low, high] = self.slopes();
        let (least, most) = theta.fold((low, high), |(least, most), theta| {
            (if theta < least { theta } else { least }, if theta > most { theta } else { most })
        });
        let scale = (low / least).min(high / most);
        if scale < 1.0 - 0.5 * DOMAIN_ROUNDING { scale } else { 1.0 }
    }
}

impl Shape for Quantile {
    /// That of the loss's expectation, which is the density of y.
    fn typical_curvature(&self, size: f64) -> f64 {
        if size > 0.0 { 1.0 / size } else { 1.0 }
    }

    fn has_conjugate(&self) -> bool {
        true
    }

    fn is_shift_invariant(&self) -> bool {
        true
    }

    fn dual_box(&self) -> f64 {
        self.level.max(1.0 - self.level)
    }

    fn as_quantile(&self) -> Option<Quantile> {
        Some(*self)
    }
}

impl RowLoss for Quantile {
    #[inline]
    fn at(&self, y: f64, eta: f64) -> Row {
        let ([low, high], r) = (self.slopes(), y - eta);
        let slope = if r > 0.0 { high } else { 0.0 } + if r < 0.0 { low } else { 0.0 };
        Row { value: slope * r, residual: slope }
    }

    fn curvature(&self, _y: f64, _eta: f64, _damping: f64) -> f64 {
        0.0
    }

    fn recession_direction(&self, _y: f64) -> f64 {
        0.0
    }

    #[inline]
    fn row_gap(&self, y: f64, eta: f64, theta: f64) -> f64 {
        let ([low, high], margin) = (self.slopes(), 1.0 + DOMAIN_ROUNDING);
        let gap = ((self.at(y, eta).residual - theta) * (y - eta)).abs();
        if (low * margin..=high * margin).contains(&theta) { gap } else { f64::INFINITY }
    }

    /// Both ends are the least value that has `level` of the weight at or under it.
    fn intercept_bracket(&self, rows: Rows, offset: &[f64]) -> [f64; 2] {
        let pair = |i: usize| (rows.y[i] - offset[i], rows.weights[i]);
        let mut pairs = memory::collect((0..offset.len()).map(pair));
        pairs.retain(|&(_, weight)| weight > 0.0);
        let (mut range, mut needed) = (&mut pairs[..], SLACK * self.level);
        while range.len() > 1 {
            let middle = range.len() / 2;
            range.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
            let (lower, upper) = range.split_at_mut(middle);
            let weight = pairwise_weight(lower);
            (range, needed) =
                if weight >= needed { (lower, needed) } else { (upper, needed - weight) };
        }
        [range[0].0; 2]
    }
}

/// A sum whose rounding error stays under [`SLACK`] for any number of rows.
fn pairwise_weight(pairs: &[(f64, f64)]) -> f64 {
    if pairs.len() <= 64 {
        return pairs.iter().map(|&(_, weight)| weight).sum();
    }
    let (first, second) = pairs.split_at(pairs.len() / 2);
    pairwise_weight(first) + pairwise_weight(second)
}
