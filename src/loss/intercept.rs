//! The null model's intercept: Newton's method, kept inside a shrinking bracket.

use crate::runtime::checkpoint;

/// Enough halvings to close any bracket of two floats.
const MOST_HALVINGS: usize = 2000;

/// Weighted sums over the rows, at one intercept.
pub struct Slope {
    pub residual: f64,
    /// Of the residuals' sizes, which sets the rounding error of their sum.
    pub size: f64,
    pub curvature: f64,
}

/// The intercept at which the residuals sum to 0.
pub fn root_in([mut low, mut high]: [f64; 2], mut slope_at: impl FnMut(f64) -> Slope) -> f64 {
    let mut intercept = 0.5 * (low + high);
    for step in 0..MOST_HALVINGS {
        if !(low < intercept && intercept < high) {
            break;
        }
        checkpoint();
        let Slope { residual, size, curvature } = slope_at(intercept);
        if residual.abs() <= 4.0 * f64::EPSILON * size {
            break;
        }
        *(if residual > 0.0 { &mut low } else { &mut high }) = intercept;
        let newton = intercept + residual / curvature;
        if newton == intercept {
            break;
        }
        // Every eighth step halves the bracket, in case Newton's steps crawl.
        let trusted = low < newton && newton < high && step % 8 != 7;
        intercept = if trusted { newton } else { 0.5 * (low + high) };
    }
    intercept
}
